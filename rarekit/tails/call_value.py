"""The law of a Black-Scholes call's value at a date before its maturity."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from rarekit import black_scholes
from rarekit.core import checks
from rarekit.tails.common import log_level


class CallValue:
    """The value at `horizon` of `quantity` calls, in the Black-Scholes model with zero rates.

    The stock is then spot exp(drift horizon + vol sqrt(horizon) Z): `drift` is that of the log
    price. The methods are those of a frozen SciPy law, and stay right where the value underflows.
    Near zero, P[value <= x] is roughly x^index, with index = (maturity - horizon) / horizon.

    Parameters
    ----------
    strike, maturity : float
        The calls' strike, and their maturity in years from today.
    vol, drift, spot : float
        The stock's volatility, the drift of its log price, and its price today.
    horizon : float
        When the calls are valued, which must be before their maturity.
    quantity : float
        The number of calls.

    Examples
    --------
    >>> import rarekit as rk
    >>> call = rk.tails.CallValue(strike=1.0, maturity=1.0, vol=0.3, horizon=0.8)
    >>> print(f"{call.index:.2f} {call.logcdf(1e-16):.3f} {call.asymptotic_logcdf(1e-16):.3f}")
    0.25 -9.640 -9.636
    """

    def __init__(
        self,
        *,
        strike: float,
        maturity: float,
        vol: float,
        horizon: float,
        drift: float = 0.0,
        spot: float = 1.0,
        quantity: float = 1.0,
    ) -> None:
        self.strike, self.spot = checks.positive("strike", strike), checks.positive("spot", spot)
        self.maturity = checks.positive("maturity", maturity)
        self.horizon = checks.positive("horizon", horizon)
        self.vol, self.drift = checks.positive("vol", vol), checks.number("drift", drift)
        self.quantity = checks.positive("quantity", quantity)
        if self.horizon >= self.maturity:
            raise ValueError(f"horizon must be before the maturity {maturity}, not {horizon}")
        self.index = (self.maturity - self.horizon) / self.horizon
        self._vol_before = self.vol * math.sqrt(self.horizon)
        self._vol_after = self.vol * math.sqrt(self.maturity - self.horizon)
        self._moneyness = math.log(self.spot / self.strike) + self.drift * self.horizon
        self._log_notional = math.log(self.quantity * self.strike)

    def __repr__(self) -> str:
        names = ("strike", "maturity", "vol", "horizon", "drift", "spot", "quantity")
        return f"CallValue({', '.join(f'{name}={getattr(self, name):g}' for name in names)})"

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def logcdf(self, x: ArrayLike) -> Any:
        return special.log_ndtr(self._score_of(x))

    def logsf(self, x: ArrayLike) -> Any:
        return special.log_ndtr(-self._score_of(x))

    def cdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logcdf(x))

    def sf(self, x: ArrayLike) -> Any:
        return np.exp(self.logsf(x))

    def pdf(self, x: ArrayLike) -> Any:
        log_x = np.log(np.clip(x, 1e-320, 1e290))
        z, slope = self.normal_score(log_x)
        return np.greater(x, 0) * slope * np.exp(-z * z / 2 - log_x) / math.sqrt(2 * math.pi)

    def ppf(self, q: ArrayLike) -> Any:
        return np.exp(self.log_value_at(special.ndtri(q)))

    def isf(self, q: ArrayLike) -> Any:
        return np.exp(self.log_value_at(-special.ndtri(q)))

    def asymptotic_logcdf(self, x: ArrayLike | None = None, *, log_x: Any = None) -> Any:
        """log P[value <= x] as x -> 0: Lemma 5.6 of Genin (2018), with its constant corrected."""
        depth = -log_level("x", x, log_x)
        if depth.min() <= 0:
            raise ValueError(f"the formula needs x < 1, not {np.exp(-depth.min()):g}")
        c, d = self.lemma_constants()
        power = np.log(depth) - depth + c * np.sqrt(2 * depth) - d - c * c / 2
        return (self.index * power - np.log(4 * math.pi * self.index * depth) / 2)[()]

    def lemma_constants(self) -> tuple[float, float]:
        """The c and d of Lemma 5.6."""
        s = self._vol_after
        d = self._log_notional + math.log(s / math.sqrt(8 * math.pi))
        return s / 2 - self._moneyness / s, d

    def log_value_at(self, z: np.ndarray) -> np.ndarray:
        """The logarithm of the value when the stock's normal is z."""
        moneyness = np.clip(self._moneyness + self._vol_before * np.nan_to_num(z), -700, 700)
        logs = black_scholes.log_price(np.exp(moneyness), 1.0, 1.0, self._vol_after, call=True)
        return np.where(np.isfinite(z), self._log_notional + logs, z)

    def normal_score(self, log_x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `log_value_at`, and its derivative."""
        inside = np.clip(log_x, self._inverse.x[0], self._inverse.x[-1])
        return self._inverse(inside), self._inverse(inside, 1)

    def _score_of(self, x: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore"):
            log_x = np.log(np.maximum(x, 0.0))
        return np.where(np.isinf(log_x), log_x, self.normal_score(log_x)[0])

    @cached_property
    def _inverse(self) -> CubicHermiteSpline:
        s = self._vol_after
        ends = np.arcsinh([-min(2000, 700 / s), 700 / s])
        moneyness = s * np.sinh(np.linspace(ends[0], ends[1], 4000))
        z = (moneyness - self._moneyness) / self._vol_before
        logs = self.log_value_at(z)
        log_stock_part = self._log_notional + moneyness + special.log_ndtr(moneyness / s + s / 2)
        return CubicHermiteSpline(logs, z, np.exp(logs - log_stock_part) / self._vol_before)
