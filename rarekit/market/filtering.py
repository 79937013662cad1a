"""A volatility filter, with Pareto tails for what it leaves (McNeil and Frey, 2000)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rarekit import fast

WINDOW = 2_500  # days in a fit; using all history tripled the failed backtests
PERSISTENCE = 0.99  # fitting it as well gave worse forecasts out of sample
TAIL_SHARE = 0.05
# A negative shape would put a ceiling on losses, and from 1 on the shortfall is infinite.
MAX_SHAPE = 0.9
_STARTS = ((0.06, 0.5), (0.15, 0.5))  # a slow and a quick reaction, in case of two maxima
# Of shape / scale, in units of the mean excess: from an exponential tail to one past MAX_SHAPE.
_LOG_RATIOS = (-12, 6)
_NODES = 101  # of the quadrature between the tail and a level short of it
# Far beyond any real path. They keep those that a rare-event search tries from overflowing.
_HUGE, _FURTHEST_NORMAL = 1e50, 37.0


class ParetoTail(NamedTuple):
    """Values pass `threshold` with the chance `share`, by a generalised Pareto excess."""

    share: float
    threshold: float
    shape: float
    scale: float

    def excess(self, level: float) -> float:
        """E[max(value - level, 0)], for a level at or past the threshold."""
        growth = 1 + self.shape * (level - self.threshold) / self.scale
        return self.share * self.scale * growth ** (1 - 1 / self.shape) / (1 - self.shape)


def fit_tail(rising: np.ndarray) -> ParetoTail:
    """The maximum-likelihood tail of sorted values. Its shape is above 0, if only just."""
    count = int(TAIL_SHARE * len(rising))
    threshold = float(rising[-count - 1])
    excesses = rising[-count:] - threshold
    unit = max(float(excesses.mean()), 1e-12)  # the largest values may all be equal

    def profile(log_ratio: float) -> tuple[float, float, float]:
        """Given shape / scale, the best shape is a mean (Grimshaw, 1993)."""
        ratio = math.exp(log_ratio) / unit
        mean = max(float(np.log1p(ratio * excesses).sum()) / count, 1e-9)
        shape = min(mean, MAX_SHAPE)
        return math.log(shape / ratio) + (1 + 1 / shape) * mean, shape, shape / ratio

    best = optimize.minimize_scalar(
        lambda x: profile(x)[0], bounds=_LOG_RATIOS, method="bounded", options={"xatol": 1e-3}
    )
    return ParetoTail(count / len(rising), threshold, *profile(best.x)[1:])


@dataclass(frozen=True, eq=False, repr=False)
class FilteredFit:
    """Daily returns ``r = sqrt(v) z``, with independent residuals z and the variance

    ``v' = 0.01 long_run + 0.99 ((1 - reaction) v + 2 reaction c r^2)``,

    where c is `downside` after a loss and ``1 - downside`` after a gain.

    Attributes
    ----------
    reaction, downside, long_run : float
    variance : float
        That of the day after the fitted history.
    residuals : array
        Those of the history, sorted.
    losses, gains : ParetoTail
        The tails of -z and of z.
    """

    reaction: float
    downside: float
    long_run: float
    variance: float
    residuals: np.ndarray

    @cached_property
    def losses(self) -> ParetoTail:
        return fit_tail(-self.residuals[::-1])

    @cached_property
    def gains(self) -> ParetoTail:
        return fit_tail(self.residuals)

    def variances(self, returns: np.ndarray, first: float) -> np.ndarray:
        """The variance before each return, starting from `first`, and then after the last."""
        return _variances(returns, first, self.reaction, self.downside, self.long_run)

    def shocks(self, normals: np.ndarray) -> np.ndarray:
        """The residuals that stand at the same quantiles as these standard normals."""
        tails = np.array([self.losses, self.gains])
        return _shocks(normals.ravel(), self.residuals, tails).reshape(normals.shape)

    def one_day(self, chances: Iterable[float], ceiling: float = math.inf) -> np.ndarray:
        """Rows of VaR and of ES at a volatility of 1, if no loss can exceed `ceiling`."""
        tail, found = self.losses, []
        beyond = tail.excess(max(ceiling, tail.threshold)) if ceiling < math.inf else 0.0
        for chance in chances:
            # Short of the tail, the residuals from its threshold to VaR are added by quadrature.
            nodes = np.linspace(tail.share, chance, _NODES) if chance > tail.share else [chance]
            losses = -self.shocks(special.ndtri(nodes))
            start, var = losses[0], losses[-1]
            excess = tail.excess(start) + nodes[0] * (start - var)
            excess += np.trapezoid(losses - var, nodes)
            found.append(
                (var, var + (excess - beyond) / chance) if var < ceiling else [ceiling] * 2
            )
        return np.transpose(found)

    def returns(self, shocks: np.ndarray, first: float) -> np.ndarray:
        """A path of returns for each row of residuals, starting from the variance `first`."""
        days = np.ascontiguousarray(shocks.T)
        return _paths(days, first, self.reaction, self.downside, self.long_run).T

    def to_dict(self) -> dict[str, float]:
        """The filter's parameters, and those of the tail of losses."""
        found = {"days": len(self.residuals), "reaction": self.reaction, "downside": self.downside}
        _, threshold, shape, scale = self.losses
        return found | {"threshold": threshold, "shape": round(shape, 4), "scale": scale}

    def __repr__(self) -> str:
        return f"FilteredFit({', '.join(f'{name}={x:.4g}' for name, x in self.to_dict().items())})"


def fit_filter(returns: np.ndarray, near: FilteredFit | None = None) -> FilteredFit:
    """Fit by the normal likelihood, which needs no law for the residuals; then sort those."""
    long_run = float(np.mean(returns**2))
    scaled = returns / math.sqrt(long_run)
    searches = (
        optimize.fmin_l_bfgs_b(_deviance, start, args=(scaled,), bounds=[(0, 1)] * 2, pgtol=1e-4)
        for start in (_STARTS if near is None else [(near.reaction, near.downside)])
    )
    reaction, downside = map(float, min(searches, key=lambda search: search[1])[0])
    v = _variances(returns, long_run, reaction, downside, long_run)
    return FilteredFit(reaction, downside, long_run, v[-1], np.sort(returns / np.sqrt(v[:-1])))


def compounded_loss(returns: np.ndarray, ceiling: float) -> np.ndarray:
    """The loss over each row of daily returns, with the weights restored every day.

    No day loses more than `ceiling`. Over several days, trading stops once the capital is gone.
    """
    if returns.shape[1] == 1:
        return np.minimum(-returns[:, 0], ceiling)
    return _compounded(np.ascontiguousarray(returns.T), max(1 - ceiling, 0.0))


@fast.inline
def _next(v: float, r: float, reaction: float, downside: float, long_run: float) -> float:
    side = downside if r < 0 else 1 - downside
    recent = (1 - reaction) * v + 2 * reaction * side * r * r
    return (1 - PERSISTENCE) * long_run + PERSISTENCE * recent


@fast.kernel
def _variances(
    returns: np.ndarray, first: float, reaction: float, downside: float, long_run: float
) -> np.ndarray:
    v = np.full(len(returns) + 1, first)
    for t in range(len(returns)):
        v[t + 1] = _next(v[t], returns[t], reaction, downside, long_run)
    return v


@fast.kernel
def _deviance(parameters: np.ndarray, returns: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean of log v + r^2 / v and its gradient, for returns with a mean square of 1."""
    reaction, downside = parameters[0], parameters[1]
    v, by_reaction, by_downside = 1.0, 0.0, 0.0  # the variance and its derivatives
    total, gradient, memory = 0.0, np.zeros(2), PERSISTENCE * (1 - reaction)
    for r in returns:
        total += math.log(v) + r * r / v
        slope = (1 - r * r / v) / v
        gradient[0] += slope * by_reaction
        gradient[1] += slope * by_downside
        side = downside if r < 0 else 1 - downside
        by_reaction = memory * by_reaction + PERSISTENCE * (2 * side * r * r - v)
        by_downside = memory * by_downside - PERSISTENCE * 2 * reaction * r * abs(r)
        v = _next(v, r, reaction, downside, 1.0)
    return total / len(returns), gradient / len(returns)


@fast.kernel
def _shocks(normals: np.ndarray, residuals: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """The sorted residuals, interpolated so as to meet each Pareto tail at its threshold."""
    size, share, shocks = len(residuals), tails[0, 0], np.empty(len(normals))
    for k in range(len(normals)):
        shocks[k] = fast.ndtr(normals[k])  # in a loop of its own, which vectorises
    for k, chance in enumerate(shocks):
        if share <= chance <= 1 - share:
            place = size * share + (chance - share) * (size - 1 / (1 - 2 * share))
            below = int(place)
            shocks[k] = residuals[below] + (place - below) * (
                residuals[below + 1] - residuals[below]
            )
        else:
            _, threshold, shape, scale = tails[int(chance > share)]
            depth = math.log(share) - fast.log_ndtr(-min(abs(normals[k]), _FURTHEST_NORMAL))
            shock = min(threshold + scale * math.expm1(shape * depth) / shape, _HUGE)
            shocks[k] = shock if chance > share else -shock
    return shocks


@fast.kernel
def _paths(
    shocks: np.ndarray, first: float, reaction: float, downside: float, long_run: float
) -> np.ndarray:
    days, paths = shocks.shape
    returns, v = np.empty((days, paths)), np.full(paths, first)
    for t in range(days):
        for k in range(paths):
            returns[t, k] = r = math.sqrt(v[k]) * shocks[t, k]
            v[k] = min(_next(v[k], r, reaction, downside, long_run), _HUGE)
    return returns


@fast.kernel
def _compounded(returns: np.ndarray, floor: float) -> np.ndarray:
    growth = np.ones(returns.shape[1])
    for day in returns:
        for k in range(len(day)):
            growth[k] = min(growth[k] * max(1 + day[k], floor), _HUGE)
    return 1 - growth
