"""A number with its error bar, on a scale that cannot underflow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from scipy import special

Interval = Callable[[float], tuple[float, float]]

# Past this skew Hall's cubic folds over inside the 95% range, and the interval would jump.
_LARGEST_SKEW = 0.42


@dataclass(frozen=True)
class Statistic:
    """The number `centre * exp(log_scale)`, with standard error `spread * exp(log_scale)`.

    `skew` is the estimator's own skewness, `dof` the degrees of freedom of its error, `bounds`
    what the truth cannot leave, and `interval` a picklable replacement for the usual interval.
    `magnitude` is the mean absolute term, and `doubt` a reason not to trust the error.
    """

    centre: float
    spread: float
    log_scale: float = 0.0
    skew: float = 0.0
    dof: float = math.inf
    bounds: tuple[float, float] = (-math.inf, math.inf)
    interval: Interval | None = None
    magnitude: float = 0.0
    doubt: str | None = None

    @classmethod
    def exact(cls, value: float) -> Self:
        """A value known without sampling."""
        return cls(float(value), 0.0)

    @classmethod
    def of(
        cls,
        value: float,
        stderr: float,
        *,
        skew: float = 0.0,
        dof: float = math.inf,
        interval: Interval | None = None,
        doubt: str | None = None,
    ) -> Self:
        """A value whose error was derived elsewhere."""
        return cls(float(value), float(stderr), skew=skew, dof=dof, interval=interval, doubt=doubt)

    @classmethod
    def not_reached(cls, upper: float = math.inf, lower: float = 0.0) -> Self:
        """No sample counted, so only bounds are known. Zero hits is not 0 ± 0."""
        bound = f" It is at most about {upper:.2g}." if math.isfinite(upper) else ""
        doubt = (
            f"The event was not reached, so there is no estimate.{bound} "
            "Check that it can happen, or allow a larger budget."
        )
        return cls(0.0, math.inf, bounds=(lower, upper), doubt=doubt)

    @classmethod
    def binomial(cls, hits: int, count: int) -> Self:
        """A frequency, with Jeffreys' interval."""
        if hits == 0:
            return cls.not_reached(-math.expm1(math.log(0.025) / count) if count else 1.0)
        share = hits / count
        # All hits does not prove certainty, so the error stays that of one miss.
        spread = math.sqrt(share * max(count - hits, 1)) / count
        interval = partial(_jeffreys, hits, count)
        return cls(share, spread, skew=(1 - share) / math.sqrt(hits), interval=interval)

    @property
    def value(self) -> float:
        return self._unscaled(self.centre)

    @property
    def stderr(self) -> float:
        return self._unscaled(self.spread)

    @property
    def log_value(self) -> float:
        """The logarithm of the absolute value."""
        return math.log(abs(self.centre)) + self.log_scale if self.centre else -math.inf

    @property
    def rel_error(self) -> float:
        if self.spread == 0:
            return 0.0
        return self.spread / abs(self.centre) if self.centre and self.reached else math.inf

    @property
    def reached(self) -> bool:
        return math.isfinite(self.spread)

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """Student's interval, bent for skew by the transformation of Hall (1992)."""
        if self.interval is not None:
            low, high = self.interval(level)
        elif not self.reached:
            low, high = self.bounds
        else:
            t = float(special.stdtrit(min(self.dof, 1e9), 0.5 + level / 2))
            skew = max(-_LARGEST_SKEW, min(self.skew, _LARGEST_SKEW))
            low, high = (
                self._unscaled(self.centre - self.spread * _hall(z, skew)) for z in (t, -t)
            )
        floor, ceiling = self.bounds
        return float(min(max(low, floor), ceiling)), float(max(min(high, ceiling), floor))

    def within(self, low: float = -math.inf, high: float = math.inf) -> "Statistic":
        """The same statistic, for a quantity known to lie between two bounds."""
        low, high = max(low, self.bounds[0]), min(high, self.bounds[1])
        if self.reached and not low <= self.value <= high:
            return replace(
                self._in_plain_units(min(max(self.value, low), high)), bounds=(low, high)
            )
        return replace(self, bounds=(low, high))

    def affine(self, factor: float = 1.0, shift: float = 0.0) -> "Statistic":
        """The statistic of `factor * x + shift`, for a nonzero factor."""
        moved = self._in_plain_units(self.value + shift / factor) if shift else self
        sign = math.copysign(1.0, factor)
        low, high = sorted(factor * bound + shift for bound in self.bounds)
        return replace(
            moved,
            centre=moved.centre * factor,
            spread=moved.spread * abs(factor),
            magnitude=moved.magnitude * abs(factor),
            skew=self.skew * sign,
            bounds=(low, high),
            interval=self.interval and partial(_moved_interval, self.interval, factor, shift),
        )

    def _in_plain_units(self, value: float) -> "Statistic":
        return replace(self, centre=value, spread=self.stderr, log_scale=0.0, magnitude=0.0)

    def _unscaled(self, scaled: float) -> float:
        if scaled == 0 or not math.isfinite(scaled):
            return scaled
        if abs(self.log_scale) < 700:
            return scaled * math.exp(self.log_scale)
        exponent = math.log(abs(scaled)) + self.log_scale
        return math.copysign(math.exp(exponent) if exponent < 709 else math.inf, scaled)


def _hall(z: float, skew: float) -> float:
    """The studentised error that corresponds to the symmetric quantile z."""
    root = math.cbrt(1 + skew * (z - skew / 6))
    return 3 * (z - skew / 6) / (root * root + root + 1)


def _jeffreys(hits: int, count: int, level: float) -> tuple[float, float]:
    tail = (1 - level) / 2
    if hits == count:
        return tail ** (1 / count), 1.0
    low, high = special.betaincinv(hits + 0.5, count - hits + 0.5, [tail, 1 - tail])
    return low, high


def _moved_interval(
    interval: Interval, factor: float, shift: float, level: float
) -> tuple[float, float]:
    low, high = sorted(factor * end + shift for end in interval(level))
    return low, high
