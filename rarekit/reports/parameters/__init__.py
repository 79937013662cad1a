"""What a template declares, and the reading and checking of the values given for it."""
