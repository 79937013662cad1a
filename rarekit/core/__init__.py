"""What every estimator shares: seeding, stopping, workers, progress and error bars. Internal."""

from rarekit.core import checks
from rarekit.core.arithmetic import logsumexp
from rarekit.core.estimate import Estimate, EstimateWarning
from rarekit.core.options import Options, estimator
from rarekit.core.risk import Breakdown, Risk
from rarekit.core.run import Run
from rarekit.core.statistic import Statistic
from rarekit.core.stream import Stream
from rarekit.core.tally import Tally

__all__ = [
    "Breakdown",
    "Estimate",
    "EstimateWarning",
    "Options",
    "Risk",
    "Run",
    "Statistic",
    "Stream",
    "Tally",
    "checks",
    "estimator",
    "logsumexp",
]
