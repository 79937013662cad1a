"""What both models share: reading levels, warning of a formula, and a probability's error."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rarekit.core import Statistic, Tally, checks
from rarekit.core.run import warn_user

# Formulas warn when the terms they neglect are estimated at more than this factor.
LOG_POOR = math.log(5)
# Terms this skewed to the left have rare shortfalls, of which this many may be unseen.
_LEFT_SKEW, _UNSEEN = -0.3, 1.5


def warn_of_formula(reason: str | None) -> None:
    """Warn that a formula is poor, if there is a reason to think so."""
    if reason:
        warn_user(f"The asymptotic formula may be far off: {reason}. Simulate instead.")


def log_level(name: str, value: Any, log_value: Any) -> np.ndarray:
    """The logarithm of a positive level, given either as `name` or as `log_name`."""
    if (value is None) == (log_value is None):
        raise TypeError(f"give exactly one of {name} and log_{name}")
    if value is None:
        return checks.array(f"log_{name}", log_value, low=-1e6, high=1e6)
    levels = checks.array(name, value)
    if levels.min() <= 0:
        raise ValueError(f"{name} must be positive, not {levels.min():g}")
    return np.log(levels)


def one_log_level(name: str, value: Any, log_value: Any) -> float:
    """The same, for an estimator, which takes one level at a time."""
    logs = log_level(name, value, log_value)
    if logs.ndim:
        raise TypeError(f"{name} must be one number, not an array of shape {logs.shape}")
    return float(logs)


def probability(tally: Tally) -> Statistic:
    """The mean of the first column, as a probability."""
    statistic = tally.mean()
    if statistic.reached and (statistic.rel_error * tally.count < 1 or statistic.skew < _LEFT_SKEW):
        # Nearly equal terms can hide rare shortfalls, so allow for one or two more than were seen.
        spread = float(np.hypot(statistic.spread, _UNSEEN * statistic.centre / tally.count))
        statistic = replace(statistic, spread=spread, skew=0.0, doubt=None)
    return statistic.within(0.0, 1.0)
