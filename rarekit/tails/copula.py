"""Risks with any marginal laws, joined by a Gaussian copula."""

import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarekit.core import Estimate, Options, Run, Statistic, checks, estimator
from rarekit.tails.common import LOG_POOR, log_level, one_log_level, probability, warn_of_formula
from rarekit.tails.copula_formulas import Face, Mills, PowerLaws, local_form, log_simplex
from rarekit.tails.margins import CallMargin, WeibullMargin, margin
from rarekit.tails.orthant import OrthantSampler
from rarekit.tails.small_sums import SumSampler

_MOST_RISKS = 500
_DEEPEST_SCORE = 1500.0
# When the local and Mills forms are this close, the inactive risks have stopped mattering.
_AGREEMENT = 0.15
# A risk within this many standard deviations of changing the active set is on its edge.
_EDGE = 0.1
# A probability over a tenth is not in the tail.
_LOG_COMMON = -2.3

_Doubted = tuple[np.ndarray, str | None]


class GaussianCopula:
    """X_i = F_i^-1(Phi(Z_i)), where Z is standard normal with the given correlation.

    The ``asymptotic_`` methods are the formulas of Genin (2018, chapter 5) and sharper forms of
    them, and take arrays of levels. `joint_tail` and `sum_cdf` simulate, for any marginals.

    Parameters
    ----------
    marginals : sequence of frozen scipy.stats laws or CallValue
        At most 500.
    correlation : (n, n) array or number
        Positive definite. A number is the correlation of every pair.

    Examples
    --------
    >>> import math
    >>> from scipy import stats
    >>> import rarekit as rk
    >>> joint = rk.tails.GaussianCopula([stats.pareto(2), stats.pareto(3)], 0.5)
    >>> formula = math.exp(joint.asymptotic_log_joint_tail([300, 150]))
    >>> print(f"{formula:.1e} {joint.joint_tail([300, 150], rng=1).value:.1e}")
    8.2e-09 8.6e-09
    """

    def __init__(self, marginals: Iterable[Any], correlation: ArrayLike) -> None:
        if not isinstance(marginals, Iterable) or isinstance(marginals, str):
            raise TypeError(f"marginals must be a list with one law per risk, not {marginals!r}")
        self.marginals = tuple(marginals)
        size = checks.integer("the number of marginals", len(self.marginals), high=_MOST_RISKS)
        self.correlation = checks.correlation("correlation", correlation, size)
        self._margins = [margin(law, f"marginals[{i}]") for i, law in enumerate(self.marginals)]
        self._mills = Mills(self.correlation)
        self._floor = math.fsum(margin.lower for margin in self._margins)

    def __repr__(self) -> str:
        return f"GaussianCopula({len(self.marginals)} risks)"

    def active_set(self, thresholds: ArrayLike | None = None) -> tuple[int, ...]:
        """The risks whose thresholds decide `joint_tail`; those drag the others past theirs.

        Without thresholds, the limit as a common one grows, which needs power tails.
        """
        if thresholds is None:
            return tuple(self._upper_laws.active.tolist())
        scores = self._scores(checks.array("thresholds", thresholds, (len(self._margins),)))
        return tuple(Face(self.correlation, self._finite(scores)).active.tolist())

    def sum_active_set(self) -> tuple[int, ...]:
        """The risks that decide `sum_cdf` as z falls to the least possible sum."""
        return tuple(self._lower_laws.active.tolist())

    def asymptotic_log_joint_tail(
        self, thresholds: ArrayLike, *, form: str = "mills", level: ArrayLike | None = None
    ) -> Any:
        """log P[X_i > thresholds_i for all i], with the risks along the last axis.

        "mills" uses exact normal thresholds and Mills' ratios, takes any margins, and is exact
        under independence. "theorem" is Theorem 5.2, for power tails. It writes the thresholds as
        `level` times constants; `level` must exceed 1 and defaults to their geometric mean.
        """
        form = checks.choice("form", form, ("mills", "theorem"))
        if level is not None and form != "theorem":
            raise TypeError("level applies only to form='theorem'")
        points, size = checks.array("thresholds", thresholds), len(self._margins)
        shape = points.shape[:-1]
        points = checks.array("thresholds", points, (*shape, size)).reshape(-1, size).T
        if form == "mills":
            f = self._finite(self._scores(points))
            values = self._mills(f)[0]
            doubt = self._mills.doubt(f[:, [values.argmax()]])
        else:
            values, doubt = self._theorem(log_level("thresholds", points, None), level, shape)
            top = [int(values.argmax())]
            sharper = self._mills(self._finite(self._scores(points[:, top])))[0]
            doubt = doubt or _disagreement(values[top], sharper)
        return _checked(values, doubt).reshape(shape)[()]

    def asymptotic_log_sum_cdf(
        self, z: ArrayLike | None = None, *, form: str = "auto", log_z: Any = None
    ) -> Any:
        """log P[sum of X_i <= z], for continuous margins that are bounded below.

        "local" fits powers to the Mills form of the joint law where the sum is likeliest. Three
        forms need margins that start like a power: "mills" is the Mills form times the limit's
        constant, "corollary" is Corollary 5.5, and "proposition" is 5.7 for calls or 5.8 for
        Weibull laws, both corrected. "auto" is the most accurate: the local form, except that
        with inactive risks it takes the Mills form once the two agree to 15%.
        """
        form = checks.choice("form", form, ("auto", "local", "mills", "corollary", "proposition"))
        for one in self._margins:
            if one.discrete or one.lower == -math.inf:
                raise ValueError(
                    f"the formulas need continuous laws that are bounded below, and {one.name} "
                    "is not; use sum_cdf"
                )
        rooms = self._log_rooms(z, log_z)
        logs = rooms.ravel()
        local = partial(local_form, self._mills, self._sum_thresholds, len(self._margins))
        if form in ("auto", "local"):
            values, doubt = local(logs)
            powers = all(one.lower_index for one in self._margins)
            if form == "auto" and powers and len(self.sum_active_set()) < len(self._margins):
                limit = self._sum_limit("mills", logs)[0]
                values = np.where(np.abs(limit - values) < _AGREEMENT, limit, values)
        else:
            (values, doubt), top = self._sum_limit(form, logs), [int(logs.argmax())]
            sharper, its_doubt = local(logs[top], rough=True)
            doubt = doubt or its_doubt or _disagreement(values[top], sharper)
        return _checked(values, doubt).reshape(rooms.shape)[()]

    @estimator
    def joint_tail(self, thresholds: ArrayLike, **options: Unpack[Options]) -> Estimate:
        """P[X_i > thresholds_i for all i], by the minimax tilting of Botev (2017)."""
        points = checks.array("thresholds", thresholds, (len(self._margins),))
        scores = self._scores(points)
        with Run(**options) as run:
            binding = np.flatnonzero(scores > -math.inf)
            if any(point >= one.upper for point, one in zip(points, self._margins)):
                return run.estimate(Statistic.exact(0.0), method="exact")
            if not len(binding):
                return run.estimate(Statistic.exact(1.0), method="exact")
            for one, score in zip(self._margins, scores):
                if score > one.map.depths[1]:
                    run.warn(one.doubt(1, one.name))
            block = self.correlation[np.ix_(binding, binding)]
            return _sample(run, OrthantSampler(block, self._finite(scores)[binding]), "minimax")

    @estimator
    def sum_cdf(
        self, z: float | None = None, *, log_z: float | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """P[sum of X_i <= z], by importance sampling from a mixture of Gaussians.

        Give ``log_z=`` for a level too small for a float.
        """
        if z is None or log_z is not None:
            level = math.exp(min(log_z := one_log_level("z", z, log_z), 700))
        else:
            level = checks.number("z", z)
        with Run(**options) as run:
            room = level - self._floor
            atom = all(one.discrete for one in self._margins)
            if self._floor == -math.inf:
                log_room = None
            elif log_z is not None and self._floor == 0:
                log_room = log_z
            elif room > 0 or (room == 0 and atom):
                log_room = math.log(room or 1e-9)
            else:
                return run.estimate(Statistic.exact(0.0), method="exact")
            if level >= sum(one.upper for one in self._margins):
                return run.estimate(Statistic.exact(1.0), method="exact")
            sampler = SumSampler(self._margins, self.correlation, level, log_room)
            for one, score in zip(self._margins, sampler.likeliest):
                if score < -one.map.depths[0]:
                    run.warn(one.doubt(-1, one.name))
            return _sample(run, sampler, "importance", components=sampler.components)

    @cached_property
    def _upper_laws(self) -> PowerLaws:
        return self._power_laws("upper")

    @cached_property
    def _lower_laws(self) -> PowerLaws:
        return self._power_laws("lower")

    def _power_laws(self, side: str) -> PowerLaws:
        indices = [getattr(one, f"{side}_index") for one in self._margins]
        if None in indices:
            other = "form='mills' and thresholds" if side == "upper" else "the default form"
            raise ValueError(
                f"the limit needs power tails, but the {side} tail of "
                f"marginals[{indices.index(None)}] is not one; use {other}, or simulate"
            )
        return PowerLaws(self.correlation, np.array(indices))

    def _scores(self, points: np.ndarray) -> np.ndarray:
        return np.array([one.to_normal(row) for one, row in zip(self._margins, points)])

    def _finite(self, scores: np.ndarray) -> np.ndarray:
        if not scores.max() < _DEEPEST_SCORE:
            place = np.argwhere(~(scores < _DEEPEST_SCORE))[0]
            raise ValueError(
                f"the level is outside the range of marginals[{place[0]}], or so far into its "
                "tail that the probability underflows"
            )
        return np.maximum(scores, -1e4)

    def _sum_thresholds(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores, slopes = zip(*(one.score(row) for one, row in zip(self._margins, logs)))
        return self._finite(-np.array(scores)), np.array(slopes)

    def _log_rooms(self, z: Any, log_z: Any) -> np.ndarray:
        """The logarithm of z less the least possible sum."""
        if self._floor == 0:
            return log_level("z", z, log_z)
        given = np.exp(log_level("z", z, log_z)) if z is None else checks.array("z", z)
        if given.min() <= self._floor:
            raise ValueError(f"z must be above the least sum {self._floor:g}, not {given.min():g}")
        return np.log(given - self._floor)

    def _theorem(self, logs: np.ndarray, level: Any, shape: tuple[int, ...]) -> _Doubted:
        laws = self._upper_laws
        given = None if level is None else checks.array("level", level, shape)
        depth = logs.mean(axis=0) if given is None else log_level("level", given, None).ravel()
        doubt = _edge(laws, depth, "level > 1")
        scores = self._finite(self._scores(np.tile(np.exp(depth), (len(logs), 1))))
        common = laws.theorem(special.log_ndtr(-scores[laws.active]), depth)
        return common - laws.powers @ (logs[laws.active] - depth), doubt

    def _sum_limit(self, form: str, logs: np.ndarray) -> _Doubted:
        laws = self._lower_laws
        doubt = None if form == "mills" else _edge(laws, -logs, "z < 1")
        active: list[Any] = [self._margins[i] for i in laws.active]
        if form != "proposition":
            f = self._sum_thresholds(np.tile(logs, (len(self._margins), 1)))[0]
            if form == "mills":
                joint = self._mills(f)[0]
            else:
                joint = laws.theorem(special.log_ndtr(-f[laws.active]), -logs)
            return joint + log_simplex(laws.powers), doubt
        if all(isinstance(one, WeibullMargin) for one in active):
            return laws.weibull_sum(np.array([one.log_scale for one in active]), -logs), doubt
        if all(isinstance(one, CallMargin) for one in active):
            c, d = np.array([one.law.lemma_constants() for one in active]).T
            return laws.call_sum(c, d, -logs), doubt
        raise ValueError("form='proposition' needs margins that are all Weibull or all CallValue")


def _sample(run: Run, sampler: OrthantSampler | SumSampler, method: str, **facts: int) -> Estimate:
    tally = run.sample(sampler.draw, block=sampler.block, statistics=lambda t: [probability(t)])
    diagnostics = tally.weight_diagnostics() | facts
    return run.estimate(probability(tally), method=method, diagnostics=diagnostics)


def _edge(laws: PowerLaws, depth: np.ndarray, needed: str) -> str | None:
    if depth.min() <= 0:
        raise ValueError(f"this form needs {needed}; change the units, or use the default form")
    if laws.nearness(float(depth.min())) < _EDGE:
        return f"a risk is on the edge of the active set {laws.active.tolist()}"
    return None


def _disagreement(value: np.ndarray, sharper: np.ndarray) -> str | None:
    far = abs(value - sharper).max() > LOG_POOR
    return "it differs from the default form by more than a factor of 5" if far else None


def _checked(values: np.ndarray, doubt: str | None) -> np.ndarray:
    warn_of_formula(
        doubt or ("the level is not in the tail" if values.max() > _LOG_COMMON else None)
    )
    return values
