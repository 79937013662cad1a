"""Moments of weighted samples: constant in size, merged with `+`, and safe from underflow."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarekit.core.statistic import Statistic
from rarekit.core.terms import TOP, centre, weigh

# The largest terms are kept for this many leading columns, to judge the tail of the weights.
_TOP_COLUMNS = 4
# An estimator more skewed than this rests on about four samples.
_DOUBTFUL_SKEW = 0.5
# Terms with a Pareto shape over 1/2 have no variance; the margin allows for noise in the fit.
_DOUBTFUL_SHAPE = 0.65
_FEW_HITS = 20


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over samples of one or more columns of terms, each `value * weight`.

    Column i is held in units of `exp(log_scale[i])`, its largest term. `second[i, j]` and
    `third[i, j]` are the centred sums of `d_i d_j` and `d_i^2 d_j`. `Tally()` is the empty one,
    which a run returns if its budget allows no sample: its statistics are "not reached" and it has
    no extras. `evaluations` is given only by samplers whose cost varies.
    """

    count: int = 0
    log_scale: np.ndarray = field(default_factory=_nothing)
    means: np.ndarray = field(default_factory=_nothing)
    second: np.ndarray = field(default_factory=_nothing)
    third: np.ndarray = field(default_factory=_nothing)
    absolute: np.ndarray = field(default_factory=_nothing)
    hits: np.ndarray = field(default_factory=_nothing)
    negatives: np.ndarray = field(default_factory=_nothing)
    top: np.ndarray = field(default_factory=_nothing)
    extras: Mapping[str, Any] = field(default_factory=dict)
    evaluations: int | None = None

    @classmethod
    def of(
        cls,
        values: Any,
        log_weights: Any = None,
        extras: Mapping[str, Any] | None = None,
        evaluations: int | None = None,
    ) -> "Tally":
        """Tally values of shape (n,) or (n, k), with log weights of shape (n,) or (n, k).

        A term whose value is zero is zero whatever its weight. Any other NaN is an error.
        """
        rows = np.asarray(values, dtype=float)
        terms = np.array(rows.reshape(len(rows), -1).T, order="C")
        count = terms.shape[1]
        log_scale, top = np.zeros(len(terms)), np.empty((len(terms), TOP))
        if log_weights is not None:
            logs = np.require(np.reshape(log_weights, (count, -1)).T, float, ["C", "W"])
            log_scale[:] = [weigh(row, logs[i % len(logs)]) for i, row in enumerate(terms)]
        largest, means, absolute, hits, negatives = np.array(list(map(centre, terms, top))).T
        if np.isnan(largest).any():
            raise FloatingPointError("a sample's value or weight is NaN or infinite")
        return cls(
            count,
            log_scale + [math.log(size) if size else -math.inf for size in largest],
            means,
            terms @ terms.T,
            (terms * terms) @ terms.T,
            absolute,
            hits.astype(int),
            negatives.astype(int),
            top[:_TOP_COLUMNS],
            extras or {},
            evaluations,
        )

    def __add__(self, other: "Tally") -> "Tally":
        if not self.count or not other.count:
            return self if self.count else other
        log_scale = np.maximum(self.log_scale, other.log_scale)
        a, b = self._rescaled(log_scale), other._rescaled(log_scale)
        # The pairwise updates of Pébay (2008), which do not cancel as raw moments would.
        count = a.count + b.count
        step = b.means - a.means
        cross = np.outer(step, step) * (a.count * b.count / count)
        mixed = (a.count * b.second - b.count * a.second) / count
        third = step[:, None] * (cross * ((a.count - b.count) / count) + 2 * mixed)
        third += a.third + b.third + np.outer(np.diag(mixed), step)
        extras = {**a.extras, **b.extras}
        extras.update({key: a.extras[key] + b.extras[key] for key in a.extras if key in b.extras})
        return Tally(
            count,
            log_scale,
            a.means + step * (b.count / count),
            a.second + b.second + cross,
            third,
            a.absolute + b.absolute,
            a.hits + b.hits,
            a.negatives + b.negatives,
            np.sort(np.hstack([a.top, b.top]))[:, -TOP:],
            extras,
            None if a.evaluations is None else a.evaluations + (b.evaluations or 0),
        )

    def mean(self, column: int = 0) -> Statistic:
        """The mean of a column."""
        if not self.count or not self.hits[column]:
            return Statistic.not_reached()
        statistic = self._statistic(
            self.means[column], [column], np.ones(1), self.log_scale[column]
        )
        return replace(
            statistic,
            bounds=(-math.inf if self.negatives[column] else 0.0, math.inf),
            magnitude=self.absolute[column] / self.count,
            doubt=statistic.doubt or self._heavy_tail(column),
        )

    def ratio(self, top: int, bottom: int) -> Statistic:
        """The ratio of two columns' means."""
        if not self.count or not self.means[bottom]:
            return Statistic.not_reached(lower=-math.inf)
        if not self.hits[top]:
            return Statistic.not_reached()
        value = self.means[top] / self.means[bottom]
        gradient = np.array([1.0, -value]) / self.means[bottom]
        log_scale = self.log_scale[top] - self.log_scale[bottom]
        statistic = self._statistic(value, [top, bottom], gradient, log_scale)
        # Only hits say anything about a ratio, and a lone one shows no spread at all.
        hits = int(self.hits[bottom])
        doubt = statistic.doubt or self._heavy_tail(top)
        if hits < _FEW_HITS:
            doubt = f"This rests on only {hits} of the samples. Allow a larger budget."
        return replace(
            statistic,
            spread=statistic.spread * math.sqrt(hits / (hits - 1)) if hits > 1 else math.inf,
            dof=max(hits - 1, 1),
            magnitude=float(self.absolute[top] / self.absolute[bottom]),
            doubt=doubt,
        )

    def function(self, f: Callable[[np.ndarray], float]) -> Statistic:
        """A smooth function of the columns' means, in plain units, by the delta method."""
        if not self.count or not self.hits.any():
            return Statistic.not_reached(lower=-math.inf)
        unit = np.exp(self.log_scale)
        steps = np.maximum(
            1e-2 * np.sqrt(np.diag(self.second)) / self.count, 1e-9 * abs(self.means)
        )
        gradient = np.zeros(len(steps))
        for i in np.flatnonzero(steps):
            step = np.where(np.arange(len(steps)) == i, steps[i], 0.0)
            change = f((self.means + step) * unit) - f((self.means - step) * unit)
            gradient[i] = change / (2 * steps[i])
        used, size = np.flatnonzero(gradient), np.abs(gradient).max() or 1.0
        value = f(self.means * unit)
        statistic = self._statistic(value / size, used.tolist(), gradient[used] / size, 0.0)
        return replace(statistic, centre=float(value), spread=statistic.spread * size)

    def weight_diagnostics(self, column: int = 0) -> dict[str, float]:
        """How evenly a column's terms share its sum; `cv` is the per-sample relative spread."""
        if not self.count or not self.hits[column]:
            return {"samples": self.count, "hits": 0}
        squares = self.second[column, column] + self.count * self.means[column] ** 2
        return {
            "samples": self.count,
            "hits": int(self.hits[column]),
            "cv": self.mean(column).rel_error * math.sqrt(self.count),
            "effective_samples": float(self.absolute[column] ** 2 / squares),
            "largest_share": float(1 / self.absolute[column]),
            "negative_share": float(self.negatives[column] / self.hits[column]),
            "pareto_shape": self._pareto_shape(column),
        }

    def _statistic(
        self, value: float, columns: Sequence[int], gradient: np.ndarray, log_scale: float
    ) -> Statistic:
        if self.count < 2:
            lone = "One sample gives no error bar. Allow a larger budget."
            return Statistic(float(value), math.inf, float(log_scale), doubt=lone)
        block = np.ix_(columns, columns)
        squares = max(float(gradient @ self.second[block] @ gradient), 0.0)
        skew = 0.0
        # With more columns `third` lacks terms; with no real spread it holds rounding noise.
        noise = 1e-8 * gradient**2 @ np.diag(self.second[block])
        noise += 1e-24 * self.count * gradient**2 @ self.means[list(columns)] ** 2
        if len(columns) <= 2 and squares > noise:
            third = self.third[block]
            cubes = 3 * gradient**2 @ third @ gradient - 2 * gradient**3 @ np.diag(third)
            skew = float(cubes / squares**1.5)
        doubt = None
        if abs(skew) > _DOUBTFUL_SKEW:
            doubt = (
                "A few samples dominate the error bar, so it may be too small. "
                "Ask for a smaller rtol with a larger budget, or compare with another method."
            )
        spread = math.sqrt(squares / (self.count - 1) / self.count)
        return Statistic(float(value), spread, float(log_scale), skew, self.count - 1, doubt=doubt)

    def _pareto_shape(self, column: int) -> float:
        """Hill's estimate from the largest terms; NaN when they are too few to be a tail."""
        if not 0 <= column < len(self.top) or self.hits[column] < 10 * TOP:
            return math.nan
        top = np.maximum(self.top[column], 1e-300)
        return float(np.log(top / top.min()).sum() / (TOP - 1))

    def _heavy_tail(self, column: int) -> str | None:
        shape = self._pareto_shape(column)
        if (
            shape > _DOUBTFUL_SHAPE
            and (self.top[column] ** 2).sum() > self.second[column, column] / 2
        ):
            return (
                f"The weights have a heavy tail (Pareto shape {shape:.1f}), so the error bar may "
                "be too small. Ask for a smaller rtol, or compare with another method."
            )
        return None

    def _rescaled(self, log_scale: np.ndarray) -> "Tally":
        factor = np.exp(self.log_scale - np.where(log_scale == -np.inf, 0, log_scale))
        pairs = np.outer(factor, factor)
        return replace(
            self,
            means=self.means * factor,
            second=self.second * pairs,
            third=self.third * pairs * factor[:, None],
            absolute=self.absolute * factor,
            top=self.top * factor[:_TOP_COLUMNS, None],
        )
