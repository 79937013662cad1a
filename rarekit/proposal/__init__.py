"""What every subject needs to build a sampler for a rare event. Internal."""
