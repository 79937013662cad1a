"""A portfolio of assets whose log prices are normal given a common random variance."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import Estimate, Options, Risk, Run, Statistic, Tally, checks, estimator
from rarekit.core.blocks import Draw
from rarekit.proposal.aiming import climb, refine, tail_probabilities
from rarekit.tails.common import log_level, one_log_level, probability, warn_of_formula
from rarekit.tails.mixing import MOST_DRAWS, Mixing
from rarekit.tails.mixture_formulas import Asymptotics
from rarekit.tails.mixture_sampler import MixtureSampler, ValueLoss
from rarekit.tails.mixture_tilts import Parameters, chernoff_tilt, thesis_tilt

_MOST_ASSETS = 1000
_MOST_LEVELS = 10_000
# Before a ratio's error is believed, the probability under it must be known this well.
_RATIO_RTOL = 0.05
_METHODS = ("auto", "chernoff", "thesis", "crude")


class LogNormalMixture:
    """X = sum_i exp(Y_i), with Y = shift + T drift + sqrt(T) N(0, cov) and T from `mixing`.

    The ``asymptotic_`` methods are the formulas of Genin (2018, chapter 4) for x -> 0. They take
    arrays, need x < 1, and are often off by a factor of 2 or 3 at usual levels. The other methods
    simulate, at any level. Give ``log_x=`` for a level too small for a float.

    Parameters
    ----------
    mixing : Gamma, IntegratedCIR or CustomMixing
    cov : (n, n) array
        Positive definite, for at most 1,000 assets.
    drift, shift : number or (n,) array
        Holdings enter `shift` as logarithms, so there are no short positions.

    Examples
    --------
    >>> import math
    >>> import rarekit as rk
    >>> mix = rk.tails.LogNormalMixture(rk.tails.Gamma(1, 1), cov=[[1, 0], [0, 1]])
    >>> print(f"{math.exp(mix.asymptotic_logcdf(0.05)):.1e} {mix.cdf(0.05, rng=1).value:.1e}")
    2.0e-04 1.4e-04
    """

    def __init__(
        self, mixing: Mixing, cov: ArrayLike, drift: ArrayLike = 0.0, shift: ArrayLike = 0.0
    ) -> None:
        if not isinstance(mixing, Mixing):
            raise TypeError(
                f"mixing must be a Gamma, IntegratedCIR or CustomMixing, not {mixing!r}; "
                "wrap a log density or a SciPy law in CustomMixing"
            )
        size = len(np.atleast_1d(checks.array("cov", cov)))
        checks.integer("the number of assets", size, high=_MOST_ASSETS)
        self.mixing, self.cov = mixing, checks.covariance("cov", cov)
        self.drift = checks.array("drift", drift, (size,))
        self.shift = checks.array("shift", shift, (size,), low=-700, high=150)
        self._model = Parameters(mixing, self.cov, self.drift, self.shift)

    def __repr__(self) -> str:
        return f"LogNormalMixture({self.mixing!r}, {len(self.cov)} assets)"

    @cached_property
    def _tail(self) -> Asymptotics:
        return Asymptotics(self.mixing, self.cov, self.drift, self.shift)

    @property
    def active_set(self) -> tuple[int, ...]:
        """The assets that the formulas keep: all of them under the thesis's Assumption A1.

        The others fall even further in a crash, so their share of what is left tends to zero.
        """
        return tuple(self._tail.active.tolist())

    @property
    def exponent(self) -> float:
        """The power F in P[X <= x] ~ x^F."""
        return self._tail.exponent

    @property
    def dirichlet(self) -> np.ndarray:
        """Parameters of the limit law of the shares exp(Y_i) / X; zero outside the active set."""
        a = np.zeros(len(self.cov))
        a[self._tail.active] = self._tail.dirichlet
        return a

    def asymptotic_logcdf(self, x: ArrayLike | None = None, *, log_x: Any = None) -> Any:
        """log P[X <= x] by Theorem 4.3, on the active set."""
        return self._tail.logcdf(self._depth(x, log_x))[()]

    def asymptotic_logpdf(self, x: ArrayLike | None = None, *, log_x: Any = None) -> Any:
        """The log density of X by Theorem 4.3: F / x times the distribution function."""
        depth = self._depth(x, log_x)
        return (self._tail.logcdf(depth) + depth + math.log(self.exponent))[()]

    def asymptotic_quantile(self, p: ArrayLike) -> Any:
        """The value x with P[X <= x] = p, by Corollary 4.5. VaR is today's value less this."""
        levels = checks.array("p", p)
        for extreme in (levels.min(), levels.max()):
            checks.probability("p", extreme)
        depth = self._tail.depth_at(np.log(levels))
        warn_of_formula(self._tail.doubt(-math.log(levels.max()) / self.exponent))
        with np.errstate(over="ignore"):
            return np.exp(-depth)[()]

    def asymptotic_log_laplace(
        self, u: ArrayLike, x: ArrayLike | None = None, *, given: str = "<=", log_x: Any = None
    ) -> Any:
        """log E[exp(u' Y) | X <= x], or given X = x with ``given="="``, by Corollary 4.4."""
        u, below = checks.array("u", u, (len(self.cov),)), _is_below(given)
        a = self.dirichlet
        if (bad := np.where(a > 0, a + u <= 0, u != 0)).any():
            i = bad.argmax()
            allowed = f"above {-a[i]:g}" if a[i] else "0, as that asset is not in the active set"
            raise ValueError(f"u[{i}] must be {allowed}, not {u[i]:g}")
        return self._tail.log_laplace(u[self._tail.active], self._depth(x, log_x), below)[()]

    def asymptotic_stress(self, x: ArrayLike, *, given: str = "<=") -> np.ndarray:
        """E[exp(Y_i) | X <= x], or given X = x, along a last axis of assets.

        These are x a_i / (F + 1) and x a_i / F, where a is `dirichlet` and F is `exponent`.
        """
        weights = self.dirichlet / (self.exponent + _is_below(given))
        return np.multiply.outer(np.exp(-self._depth(x, None)), weights)

    def tilt(
        self, x: float | None = None, *, method: str = "chernoff", log_x: float | None = None
    ) -> np.ndarray:
        """The u of the tilt exp(u' Y) that a sampler uses for P[X <= x]."""
        level, method = one_log_level("x", x, log_x), checks.choice("method", method, _METHODS)
        if method == "crude" or level >= self._model.log_centre():
            return np.zeros(len(self.cov))
        if method == "thesis":
            return thesis_tilt(self._model, self._tail, level)
        return chernoff_tilt(self._model, level)

    def sample(self, size: int, *, rng: Any = None) -> np.ndarray:
        """Plain draws of the log values Y, of shape (size, n)."""
        size = checks.integer("size", size, high=MOST_DRAWS // len(self.cov))
        with Run(rng=rng) as run:
            t = self.mixing.sampler(0.0, 0.0)(run.stream(), size)[0][:, None]
            normals = run.stream().normal((size, len(self.cov)))
            return (
                self.shift + t * self.drift + np.sqrt(t) * normals @ np.linalg.cholesky(self.cov).T
            )

    @estimator
    def cdf(
        self,
        x: float | None = None,
        *,
        method: str = "auto",
        log_x: float | None = None,
        **options: Unpack[Options],
    ) -> Estimate:
        """P[X <= x], by simulation.

        "thesis" and "chernoff" draw under the tilt exp(u' Y), with the u of Genin (2018, section
        4.5) or of a Chernoff bound. "auto" takes the second, integrates out the normal that moves
        all assets alike, and narrows the law of the assets' ratios where the event confines them.
        "crude" is plain Monte Carlo.
        """
        level = one_log_level("x", x, log_x)
        with Run(**options) as run:
            sampler, draw, name = self._plan(level, method, with_values=False)
            tally = run.sample(draw, block=sampler.block, statistics=_hits)
            facts = sampler.facts() | tally.weight_diagnostics()
            return run.estimate(probability(tally), method=name, diagnostics=facts)

    @estimator
    def stress(
        self,
        x: float | None = None,
        *,
        method: str = "auto",
        log_x: float | None = None,
        **options: Unpack[Options],
    ) -> tuple[Estimate, ...]:
        """E[exp(Y_i) | X <= x] for each asset, by simulation: its holding's value in the crash.

        `rtol` applies to each value, so ask for a small one to read off small losses.
        """
        level = one_log_level("x", x, log_x)

        def values(tally: Tally) -> list[Statistic]:
            ratios = (tally.ratio(1 + i, 0).within(0.0) for i in range(len(self.cov)))
            return [replace(ratio, log_scale=ratio.log_scale + level) for ratio in ratios]

        with Run(**options) as run:
            sampler, draw, name = self._plan(level, method, with_values=True)
            # A ratio can look precise while a few weights carry both of its sums.
            tally = run.sample(
                draw, block=sampler.block, statistics=_hits, rtol=max(run.rtol, _RATIO_RTOL)
            )
            tally = run.sample(draw, block=sampler.block, statistics=values, start=tally)
            facts = (
                sampler.facts()
                | tally.weight_diagnostics()
                | {"log_probability": tally.mean().log_value}
            )
            return tuple(run.estimate(f, method=name, diagnostics=facts) for f in values(tally))

    @estimator
    def quantile(self, p: float, **options: Unpack[Options]) -> Estimate:
        """The value x with P[X <= x] = p, by simulation under a Chernoff tilt."""
        p = checks.probability("p", p)
        with Run(**options) as run:
            (rung,), _ = climb(ValueLoss(self._model, 0.0), [p], run)
            rung.grow(run, shortfall=False)
            value = rung.statistics(shortfall=False)[0].affine(-1.0)
            return run.estimate(value, method="chernoff", diagnostics=rung.sampler.tilted.facts())

    @estimator
    def risk(
        self,
        levels: Iterable[float] | float = (0.99, 0.999),
        *,
        initial: float | None = None,
        **options: Unpack[Options],
    ) -> Risk:
        """VaR and expected shortfall of the loss `initial - X`, by simulation.

        Each confidence level has its own tilt and meets `rtol` on the loss. `initial` is today's
        value, by default the sum of exp(shift).

        Examples
        --------
        >>> from rarekit.tails import Gamma
        >>> mix = LogNormalMixture(Gamma(2, 2), cov=0.01)
        >>> print(f"{mix.risk(0.999, rng=1, rtol=0.002).var[0.999].value:.2f}")
        0.32
        """
        given: Any = list(levels) if np.iterable(levels) else [levels]
        tails = tail_probabilities(given, most=_MOST_LEVELS)
        if min(tails) < 0.5:
            raise ValueError(f"levels must be confidence levels such as 0.99, not {levels!r}")
        start = np.exp(self.shift).sum() if initial is None else checks.number("initial", initial)
        var, es = {}, {}
        with Run(**options) as run:
            rungs, _ = climb(ValueLoss(self._model, float(start)), list(tails.values()), run)
            refine(rungs, run)
            for level in map(float, given):
                rung = rungs[list(tails).index(level)]
                facts = rung.sampler.tilted.facts()
                var[level], es[level] = rung.estimates(run, "chernoff", **facts)
        return Risk(None, var, es, initial=float(start))

    def _plan(
        self, log_x: float, method: str, with_values: bool
    ) -> tuple[MixtureSampler, Draw, str]:
        u = self.tilt(log_x=log_x, method=method)
        if method == "auto":
            sampler = MixtureSampler(self._model, u, narrow_at=log_x)
            return sampler, partial(sampler.conditional, log_x, with_values), "conditional"
        sampler = MixtureSampler(self._model, u)
        return sampler, partial(sampler.indicator, log_x, with_values), method

    def _depth(self, x: Any, log_x: Any) -> np.ndarray:
        depth = np.asarray(-log_level("x", x, log_x))
        if depth.min() <= 0:
            raise ValueError(
                f"the formulas need x < 1, not log x = {-depth.min() + 0:g}; measure values in "
                "units of the portfolio's starting value, or simulate"
            )
        warn_of_formula(self._tail.doubt(float(depth.min())))
        return depth


def _is_below(given: str) -> bool:
    return checks.choice("given", given, ("<=", "=")) == "<="


def _hits(tally: Tally) -> list[Statistic]:
    return [probability(tally)]
