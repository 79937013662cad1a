"""Weighted outcomes in constant memory: exceedance probabilities, VaR and expected shortfall.

Outcomes are binned by their leading bits, as many as keep the number of occupied bins bounded, so
no grid has to be chosen. Each bin remembers its smallest and largest outcome: a bin where the two
agree is an atom, and ties are then exact. For a lower tail, negate the outcomes.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from rarekit.core.statistic import Statistic

_MAX_BINS = 16_384
# Outcomes wait unsorted until there are this many, which makes `+` cheap.
_MAX_WAITING = 32_768
# A bin holds the sums of w^p (x - low)^k for these (p, k).
_POWERS = tuple((p, k) for p in (1, 2, 3) for k in range(p + 1))
_FIRST, _SECOND = _POWERS.index((1, 0)), _POWERS.index((2, 0))
# A tail probability this close to the level counts as equal to it.
_ROUNDING = 1e-12
# The normal scores of a 95% interval's ends, and of the furthest value that is still plausible.
_USUAL_SCORE, _FAR_SCORE = 1.96, 3.5
_UNBOUNDED = (-math.inf, math.inf)
_FEW_SAMPLES = (
    "Too few samples lie on one side of this quantile to bound it. Allow a larger budget."
)

Bounds = tuple[float, float]


class _Bins(NamedTuple):
    """Sorted bins. Weights are in units of exp(log_scale), the largest in each bin."""

    low: np.ndarray
    high: np.ndarray
    log_scale: np.ndarray
    sums: np.ndarray
    dropped_bits: int


_NO_BINS = _Bins(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((len(_POWERS), 0)), 0)


class Boundary(NamedTuple):
    """The tail is everything above `high`, and `share` of what lies from `low` to `high`."""

    low: float
    high: float
    share: float


@dataclass(frozen=True, eq=False)
class TailTable:
    """The upper tail of a weighted sample, estimated as P(X > x) = sum(w 1{X > x}) / count.

    Tables of independent samples merge with `+`, and `TailTable()` is the empty one. A tail
    probability is passed as its logarithm, so it may lie far below the smallest float. `bounds`
    are the least and greatest outcomes possible.

    Examples
    --------
    >>> table = TailTable.of(np.arange(1000) % 10)
    >>> table.quantile(math.log(0.25)).value, round(table.shortfall(math.log(0.25)).value, 9)
    (7.0, 8.2)
    """

    count: int = 0
    _binned: _Bins = _NO_BINS
    _waiting: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(cls, outcomes: Any, log_weights: Any = None) -> "TailTable":
        """A table of one block. Outcomes of no weight are counted but not kept."""
        pairs = np.zeros((2, len(outcomes)))
        pairs[0] += outcomes  # Adding to zero turns -0.0 into 0.0.
        pairs[1] = 0.0 if log_weights is None else log_weights
        kept = pairs[:, ~(pairs == -np.inf).any(axis=0)]
        if not np.isfinite(kept).all():
            raise FloatingPointError("a sample's outcome or weight is NaN or infinite")
        return cls(pairs.shape[1], _NO_BINS, (kept,))

    def __add__(self, other: "TailTable") -> "TailTable":
        binned = _merge([self._binned, other._binned])
        table = TailTable(self.count + other.count, binned, self._waiting + other._waiting)
        if sum(pairs.shape[1] + 64 for pairs in table._waiting) > _MAX_WAITING:
            return TailTable(table.count, table._bins)
        return table

    def exceedance(self, threshold: float) -> Statistic:
        """P(X >= threshold)."""
        start = np.searchsorted(self._bins.high, threshold)
        low, high, log_scale = (column[start:] for column in self._bins[:3])
        if not len(low):
            return Statistic.not_reached()
        share = np.ones(len(low))
        if low[0] < high[0] and low[0] < threshold:
            share[0] = max((high[0] - threshold) / (high[0] - low[0]), 1e-3)
        unit = np.exp(log_scale - log_scale.max())
        sums = self._bins.sums[:, start:]
        moments = [share * unit**p @ sums[_POWERS.index((p, 0))] for p in (1, 2, 3)]
        return self._mean(moments, log_scale.max()).within(0.0, 1.0)

    def quantile(self, log_probability: float, bounds: Bounds = _UNBOUNDED) -> Statistic:
        """VaR: the smallest v with P(X > v) <= probability.

        The interval holds every v at which a confidence band for P(X > v) contains the
        probability. That needs no density, so it holds with ties too.
        """
        if not len(self._bins.low):
            return Statistic.not_reached(bounds[1], bounds[0])
        band = _Band(self._bins, self.count, log_probability, bounds)
        value = band.crossing(0.0)
        if not math.isfinite(value):
            return replace(Statistic.not_reached(self._bins.low[0], bounds[0]), doubt=_FEW_SAMPLES)
        stderr = (band.crossing(_USUAL_SCORE) - band.crossing(-_USUAL_SCORE)) / (2 * _USUAL_SCORE)
        # On a lattice the 95% interval can be a point while the next atom is still plausible.
        reach = max(band.crossing(_FAR_SCORE) - value, value - band.crossing(-_FAR_SCORE))
        stderr = max(stderr, reach / 4, band.resolution)
        doubt = None if math.isfinite(stderr) else _FEW_SAMPLES
        statistic = Statistic.of(value, stderr, interval=partial(_interval, band), doubt=doubt)
        return replace(statistic, bounds=bounds)

    def shortfall(self, log_probability: float, bounds: Bounds = _UNBOUNDED) -> Statistic:
        """Expected shortfall: VaR + E[(X - VaR)+] / probability.

        This is least at the true VaR (Rockafellar and Uryasev, 2002), so the error of VaR adds
        nothing to first order.
        """
        var = self.quantile(log_probability, bounds)
        start = np.searchsorted(self._bins.high, var.value, "right")
        low, high, log_scale = (column[start:] for column in self._bins[:3])
        if not len(low) or not var.reached:
            return var
        sums = self._bins.sums[:, start:].copy()
        gap, blur = low - var.value, 0.0
        if gap[0] < 0:  # VaR splits this bin, whose outcomes are taken as evenly spread.
            above = high[0] - var.value
            sums[:, 0] *= [0 if k else above / (high[0] - low[0]) for _, k in _POWERS]
            gap[0] = above / 2
            blur = _Band(self._bins, self.count, log_probability, bounds).resolution
        sums = _moved(sums, gap, np.exp(log_scale - log_scale.max()))
        moments = [sums[_POWERS.index((p, p))].sum() for p in (1, 2, 3)]
        excess = self._mean(moments, log_scale.max() - log_probability)
        stderr = math.hypot(excess.stderr, blur)
        statistic = Statistic.of(var.value + excess.value, stderr, skew=excess.skew, dof=excess.dof)
        return statistic.within(*bounds)

    def boundary(self, log_probability: float) -> Boundary:
        """The outcomes tied with VaR, and the share of them that completes the probability."""
        band = _Band(self._bins, self.count, log_probability, _UNBOUNDED)
        i = band.index
        share = (1 - band.tail[i + 1]) / band.mass[i]
        return Boundary(float(band.low[i]), float(band.high[i]), float(np.clip(share, 0, 1)))

    @cached_property
    def _bins(self) -> _Bins:
        if not self._waiting:
            return self._binned
        outcomes, log_weights = np.hstack(self._waiting)
        single = np.array([[k == 0] for _, k in _POWERS], dtype=float)
        sums = np.broadcast_to(single, (len(_POWERS), len(outcomes)))
        return _merge([self._binned, _Bins(outcomes, outcomes, log_weights, sums, 0)], always=True)

    def _mean(self, moments: list[float], log_scale: float) -> Statistic:
        """The mean of terms whose first three powers have these sums."""
        first, second, third = (float(moment) / self.count for moment in moments)
        if self.count < 2:
            return Statistic(first, math.inf, log_scale, doubt=_FEW_SAMPLES)
        variance = max(second - first**2, 0.0)
        skew = 0.0
        if variance > 1e-8 * second:
            skew = (third - 3 * first * second + 2 * first**3) / variance**1.5 / self.count**0.5
        spread = math.sqrt(variance / (self.count - 1))
        return Statistic(first, spread, float(log_scale), skew, self.count - 1)


class _Band:
    """Wilson's band for the tail probability at each bin's edge, in units of the level."""

    def __init__(self, bins: _Bins, count: int, log_probability: float, bounds: Bounds) -> None:
        self.low, self.high, self.bounds = bins.low, bins.high, bounds
        unit = np.exp(np.clip(bins.log_scale - log_probability - math.log(count), -300, 300))
        self.mass = unit * bins.sums[_FIRST]
        # Entry i covers bin i and all above it; the last entry covers nothing.
        self.tail = np.append(np.cumsum(self.mass[::-1])[::-1], 0.0)
        squares = np.append(np.cumsum((unit**2 * bins.sums[_SECOND])[::-1])[::-1], 0.0)
        self.variance = np.maximum(squares - self.tail**2 / count, 0.0)
        # What one more hit would add: this keeps the band open where nothing was seen.
        hit = self.variance[:-1] / self.tail[:-1]
        self.hit = np.append(hit, squares[-2] / self.tail[-2])
        self.index = i = int(np.argmax(self.tail[1:] <= 1 + _ROUNDING))
        self.resolution = float((self.high[i] - self.low[i]) * min(self.mass[i], 1.0) / 4)

    def crossing(self, z: float, outwards: bool = False) -> float:
        """Where the estimate plus z standard errors meets the level, nearest to VaR."""
        pull = z * self.hit / 2
        edge = self.tail + z * (pull + np.sqrt(self.variance + pull**2))
        over = edge > 1 + _ROUNDING
        if z > 0 and over[self.index :].any():
            start = self.index + int(np.argmax(over[self.index :]))
            if over[start:].all():
                return self.bounds[1]
            i = start + int(np.argmin(over[start:])) - 1
        elif over[: self.index + 1].any():
            i = int(np.flatnonzero(over[: self.index + 1])[-1])
        else:
            return self.bounds[0]
        if outwards:
            return float(self.high[i] if z > 0 else self.low[i])
        share = (edge[i] - 1) / max(edge[i] - edge[i + 1], 1e-300)
        return float(self.low[i] + min(share, 1.0) * (self.high[i] - self.low[i]))


def _interval(band: _Band, level: float) -> Bounds:
    z = float(ndtri(0.5 + level / 2))
    return band.crossing(-z, outwards=True), band.crossing(z, outwards=True)


def _merge(parts: list[_Bins], always: bool = False) -> _Bins:
    parts = [part for part in parts if len(part.low)]
    if len(parts) < (1 if always else 2):
        return parts[0] if parts else _NO_BINS
    order = np.argsort(np.concatenate([part.low for part in parts]), kind="stable")
    low, high, log_scale, sums = (
        np.concatenate([part[column] for part in parts], axis=-1)[..., order] for column in range(4)
    )
    bits = low.view(np.int64)
    # Read as integers, negative floats run backwards. Two keys agree above their highest change.
    keys = np.where(bits < 0, bits ^ np.int64(2**63 - 1), bits).view(np.uint64)
    changes = keys[1:] ^ keys[:-1]
    dropped = max(part.dropped_bits for part in parts)
    while np.count_nonzero(changes >> np.uint64(dropped)) >= _MAX_BINS:
        dropped += 1
    opens = np.append(True, changes >> np.uint64(dropped) != 0)
    starts, owner = np.flatnonzero(opens), np.cumsum(opens) - 1
    largest = np.maximum.reduceat(log_scale, starts)
    sums = _moved(sums, low - low[starts][owner], np.exp(log_scale - largest[owner]))
    totals = np.add.reduceat(sums, starts, axis=1)
    return _Bins(low[starts], np.maximum.reduceat(high, starts), largest, totals, dropped)


def _moved(sums: np.ndarray, gap: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The sums with each weight multiplied by `unit` and each distance lengthened by `gap`."""
    moved = np.array(sums, order="C")
    for p in (1, 2, 3):
        rows = moved[_POWERS.index((p, 0)) :][: p + 1]
        rows *= unit**p
        for step in range(p):  # Pascal's triangle expands (distance + gap)^k.
            for k in range(p, step, -1):
                rows[k] += gap * rows[k - 1]
    return moved
