"""How far a forecast may be off because its model was fitted to one history."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from rarekit.core import Estimate, Statistic, Stream
from rarekit.market.filtering import TAIL_SHARE, FilteredFit, fit_filter

REFITS = 100
# Refits of the model's own histories cannot see that its form is wrong, and their band alone held
# the truth too seldom. These two standard errors, in logarithms, are added for that. They were
# calibrated on simulated markets; studies/market_band.py measures the coverage.
_FILTER_ERROR = 0.04  # the volatility follows another rule
_TAIL_ERROR = 0.005  # the tail thickens past the data: upwards only, times the squared depth
_ONE_SIGMA = 0.6827  # the level of an interval that reaches one standard error each way


def refit(model: FilteredFit, returns: np.ndarray, stream: Stream) -> list[FilteredFit]:
    """Fits to histories drawn from `model`, each with its own view of the day after `returns`."""
    histories = model.returns(model.shocks(stream.normal((REFITS, len(returns)))), model.long_run)
    fits = (fit_filter(history, near=model) for history in np.ascontiguousarray(histories))
    return [replace(fit, variance=fit.variances(returns, fit.long_run)[-1]) for fit in fits]


def band(value: float, noise: float, draws: np.ndarray, chance: float, ceiling: float) -> Statistic:
    """A figure with the error of its fit, from its simulation error and its value in each refit."""
    if value <= 0 or draws.min() <= 0:  # over years, the drift can outgrow the risk
        spread = math.hypot(_spread(draws - value), noise, _FILTER_ERROR * value)
        return Statistic.of(value, spread).within(high=ceiling)
    down = math.hypot(_spread(np.log(draws / value)), noise / value, _FILTER_ERROR)
    up = math.hypot(down, _TAIL_ERROR * math.log(TAIL_SHARE / chance) ** 2)
    interval = partial(_interval, value, down, up)
    return Statistic.of(value, value * (down + up) / 2, interval=interval).within(high=ceiling)


def at_ceiling(ceiling: float, commoner: Estimate | None) -> Statistic:
    """A figure at the largest possible loss. Under another fit it is at least a commoner one."""
    interval = partial(_down_to, commoner, ceiling)
    low, _ = interval(_ONE_SIGMA)
    return Statistic.of(ceiling, ceiling - low, interval=interval).within(high=ceiling)


def _down_to(commoner: Estimate | None, ceiling: float, level: float) -> tuple[float, float]:
    return 0.0 if commoner is None else commoner.ci(level)[0], ceiling


def _spread(errors: np.ndarray) -> float:
    """Their standard deviation about zero if they are normal, but less swayed by a wild refit."""
    return math.sqrt(math.pi / 2) * float(np.abs(errors).mean())


def _interval(value: float, down: float, up: float, level: float) -> tuple[float, float]:
    z = special.ndtri(0.5 + level / 2)
    return value * math.exp(-z * down), value * math.exp(z * up)
