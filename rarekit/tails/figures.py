"""Reading levels from arguments, and probabilities from tallies."""

from typing import Any

import numpy as np

from rarekit.core import Figure, Tally, checks

_FEW_MISSES = 30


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


def probability(tally: Tally) -> Figure:
    """The mean of the first column, as a probability."""
    figure = tally.mean()
    if figure.reached and tally.count * (1 - figure.value) < min(_FEW_MISSES, tally.count / 2):
        # The complement is too rare for its spread to show, so allow for one more miss.
        figure = Figure.of(figure.value, float(np.hypot(figure.stderr, 1 / tally.count)))
    return figure.within(0.0, 1.0)
