"""The options, and the one form that they all take once spots and rates are known."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import checks, logsumexp
from rarekit.levy.model import LevyProcess

MAX_STEPS = 100_000
# The dual problem holds one assets-by-assets matrix for each step.
MAX_STEPS_TIMES_ASSETS_SQUARED = 10**7


@dataclass(frozen=True)
class _European:
    strike: float
    maturity: float
    weights: ArrayLike | None = None

    def __post_init__(self) -> None:
        _check_terms(self)


class Put(_European):
    """Pays max(strike - basket, 0) at maturity.

    Parameters
    ----------
    strike, maturity : float
        The strike, and the time to maturity in years.
    weights : array, optional
        The units of each asset in the basket: one of each by default, and none negative.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.levy.Put(strike=80, maturity=0.5)
    Put(strike=80.0, maturity=0.5, weights=None)
    """


class Call(_European):
    """Pays max(basket - strike, 0) at maturity.

    Parameters
    ----------
    strike, maturity : float
        The strike, and the time to maturity in years.
    weights : array, optional
        The units of each asset in the basket: one of each by default, and none negative.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.levy.Call(strike=120, maturity=1, weights=[0.5, 0.5])
    Call(strike=120.0, maturity=1.0, weights=(0.5, 0.5))
    """


@dataclass(frozen=True)
class AsianPut:
    """Pays max(strike - average, 0), for the basket's arithmetic average over equal steps.

    Parameters
    ----------
    strike, maturity : float
        The strike, and the time to maturity in years.
    steps : int
        The number of equal steps.
    average : {"right", "left", "trapezoid"}
        Average the end of each step, its start (so today's price counts), or the mean of the two.
    weights : array, optional
        The units of each asset in the basket: one of each by default, and none negative.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.levy.AsianPut(strike=80, maturity=1, steps=252).average
    'right'
    """

    strike: float
    maturity: float
    steps: int
    average: str = "right"
    weights: ArrayLike | None = None

    def __post_init__(self) -> None:
        _check_terms(self)
        object.__setattr__(self, "steps", checks.integer("steps", self.steps, 1, MAX_STEPS))
        checks.choice("average", self.average, ("right", "left", "trapezoid"))


Option = Put | Call | AsianPut


def _check_terms(option: Any) -> None:
    object.__setattr__(option, "strike", checks.number("strike", option.strike, 0))
    object.__setattr__(option, "maturity", checks.positive("maturity", option.maturity))
    if option.weights is not None:
        weights = checks.array("weights", option.weights, (None,), low=0)
        if not weights.any():
            raise ValueError("weights must not all be zero")
        object.__setattr__(option, "weights", tuple(weights.tolist()))


@dataclass(frozen=True)
class Claim:
    """Pays exp(log_unit) max(1 - A, 0) in today's money, or max(A - 1, 0) if it is a call.

    A is the sum over dates j and assets i of exp(log_terms[j, i] + X_i((j + 1) step)).
    """

    model: LevyProcess
    log_terms: np.ndarray
    step: float
    log_unit: float
    call: bool

    @property
    def log_forward(self) -> float:
        """log E[A]."""
        return float(logsumexp(self.log_terms))

    @property
    def forward_shares(self) -> np.ndarray:
        return np.exp(self.log_terms - self.log_forward)

    @property
    def held(self) -> np.ndarray:
        """The assets whose weight is not zero."""
        return np.flatnonzero(np.isfinite(self.log_terms[0]))

    def opposite(self) -> "Claim":
        return replace(self, call=not self.call)

    def shifted(self, log_factor: float) -> "Claim":
        return replace(self, log_terms=self.log_terms + log_factor)

    def log_growth(self, tilts: np.ndarray) -> np.ndarray:
        """log E exp(sum of tilt . increment), for tilts of shape (..., steps, assets)."""
        return self.step * self.model.cumulant_at(tilts).sum(axis=-1)

    def relative_variance(self) -> float:
        """Var[A] / E[A]^2 for a single date, which heavy tails can make infinite."""
        axes, shares = np.eye(self.model.assets)[self.held], self.forward_shares[0, self.held]
        logs = self.step * np.array([self.model.cumulant_at(axis + axes) for axis in axes])
        return float(shares @ np.expm1(logs) @ shares) if logs.max() < 700 else math.inf


def claim_of(
    model: LevyProcess, option: Option, spot: ArrayLike, rate: float, dividend: ArrayLike
) -> Claim | float:
    """Check the arguments, and give the claim, or the price if nothing about it is random."""
    if not isinstance(model, LevyProcess):
        raise TypeError(f"model must be a model of rarekit.levy, not {model!r}")
    if not isinstance(option, Option):
        raise TypeError(f"option must be a Put, a Call or an AsianPut, not {option!r}")
    spots, rate = _per_asset("spot", spot, model), checks.number("rate", rate)
    checks.positive("spot", spots.min())
    yields = _per_asset("dividend", dividend, model)
    holdings = spots * _per_asset("weights", option.weights or 1.0, model)
    for name, value in (("rate", abs(rate)), ("dividend", np.abs(yields).max())):
        if value * option.maturity > 100:
            raise ValueError(
                f"{name} times maturity must be at most 100 in size, not "
                f"{value * option.maturity:g}: rates are fractions a year, maturities are years"
            )
    today, shares = _averaging(option)
    if len(shares) * model.assets**2 > MAX_STEPS_TIMES_ASSETS_SQUARED:
        raise ValueError(
            f"steps times the square of the number of assets must be at most "
            f"{MAX_STEPS_TIMES_ASSETS_SQUARED:,}, not {len(shares) * model.assets**2:,}"
        )
    strike, log_discount = option.strike - today * holdings.sum(), -rate * option.maturity
    if isinstance(option, Call) and strike == 0:
        return float(holdings @ np.exp(-yields * option.maturity))
    if strike <= 0 or not len(shares):
        return max(float(strike), 0.0) * math.exp(log_discount)
    step = option.maturity / getattr(option, "steps", 1)
    dates = step * np.arange(1, len(shares) + 1)[:, None]
    with np.errstate(divide="ignore"):
        log_terms = np.log(shares[:, None]) + (np.log(holdings) - math.log(strike))
    log_terms += (rate - yields) * dates
    if abs(logsumexp(log_terms)) > 300:
        raise ValueError(f"strike must be within a factor 1e130 of the spot, not {option.strike:g}")
    return Claim(model, log_terms, step, math.log(strike) + log_discount, isinstance(option, Call))


def _per_asset(name: str, value: ArrayLike, model: LevyProcess) -> np.ndarray:
    array = checks.array(name, value)
    if array.shape not in ((), (model.assets,)):
        raise ValueError(
            f"{name} must have one entry for each of the model's assets, of which there are "
            f"{model.assets}, not shape {array.shape}"
        )
    return np.broadcast_to(array, (model.assets,))


def _averaging(option: Option) -> tuple[float, np.ndarray]:
    """The weight of today's price, and those of the later dates that count."""
    if not isinstance(option, AsianPut):
        return 0.0, np.ones(1)
    share, shares = 1 / option.steps, np.full(option.steps, 1 / option.steps)
    if option.average == "left":
        return share, shares[:-1]
    if option.average == "trapezoid":
        return share / 2, np.append(shares[:-1], share / 2)
    return 0.0, shares
