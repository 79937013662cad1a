"""A price whose log volatility is a fractional Brownian motion."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import checks
from rarekit.core.arithmetic import symmetric_root
from rarekit.fast import exp, kernel
from rarekit.models.base import BuiltInModel

MAX_STEPS = 2000


class FractionalSABR(BuiltInModel):
    """The fractional SABR model of section 3.3 of Agarwal et al. (2017). The score is S(T).

    At a zero rate, ``dS / S = sigma dZ`` and
    ``sigma(t) = vol exp(vol_of_vol BH(t) - vol_of_vol^2 t^(2 hurst) / 2)``. The fractional
    Brownian motion BH is Mandelbrot and van Ness's integral, from minus infinity, of a Brownian
    motion that has correlation ``leverage`` with Z. BH and Z have their exact joint law on the
    grid, and log S takes Euler steps with the volatility at the start of each.

    The first ``steps`` inputs are the increments of Z. As many again drive the rest of BH.

    Parameters
    ----------
    spot, vol : float
        Today's price and volatility.
    vol_of_vol : float
        The standard deviation of the log volatility a year ahead.
    hurst : float
        In (0, 1). Below 1/2 the volatility is rough; 1/2 is the ordinary SABR model.
    leverage : float
        In (-1, 1).
    maturity, steps : float, int
        The horizon in years, and the number of steps, at most 2,000.

    See Also
    --------
    smile : Option prices, implied volatilities and the slope of the wing.

    Examples
    --------
    >>> import numpy as np
    >>> import rarekit as rk
    >>> model = rk.models.FractionalSABR()
    >>> print(f"{model.score(np.zeros((1, model.dim)))[0]:.2f}")
    39.10
    """

    def __init__(
        self,
        spot: float = 40.0,
        vol: float = 0.235,
        vol_of_vol: float = 0.5,
        hurst: float = 0.15,
        leverage: float = -0.3,
        maturity: float = 1.0,
        steps: int = 100,
    ) -> None:
        self.spot = checks.positive("spot", spot)
        self.vol = checks.positive("vol", vol)
        self.vol_of_vol = checks.number("vol_of_vol", vol_of_vol, 0)
        self.hurst = checks.probability("hurst", hurst)
        self.leverage = checks.number("leverage", leverage)
        self.maturity = checks.positive("maturity", maturity)
        self.steps = checks.integer("steps", steps, 1, MAX_STEPS)
        if not -1 < self.leverage < 1:
            raise ValueError(f"leverage must be strictly between -1 and 1, not {leverage!r}")
        self._volatility = Volatility(self, self.leverage)
        super().__init__(2 * self.steps)

    def paths(self, x: ArrayLike) -> dict[str, np.ndarray]:
        """``time`` (steps + 1), and ``price`` and ``vol`` (n, steps + 1) for each row of ``x``."""
        z = self._columns(x)
        vol = np.exp(self._volatility.log_median + (self._volatility.factor @ z).T)
        deviation = vol[:, :-1] * math.sqrt(self.maturity / self.steps)
        growth = np.cumsum(deviation * (z[: self.steps].T - deviation / 2), axis=1)
        price = self.spot * np.exp(np.insert(growth, 0, 0.0, axis=1))
        return {"time": self._volatility.time.copy(), "price": price, "vol": vol}

    def evaluate(self, z: np.ndarray) -> np.ndarray:
        shock, variance = self._volatility.integrals(z)
        return self.spot * np.exp(shock - variance / 2)


class Volatility:
    """log sigma at each `time` is `log_median + factor @ z`.

    The first `steps` inputs are the increments of a Brownian motion Z, which has correlation
    `leverage` with the one behind the volatility.
    """

    def __init__(self, model: FractionalSABR, leverage: float) -> None:
        self.time = time = np.linspace(0, model.maturity, model.steps + 1)
        self.log_median = math.log(model.vol) - model.vol_of_vol**2 / 2 * time ** (2 * model.hurst)
        self.factor = model.vol_of_vol * fractional_factor(time, model.hurst, leverage)
        self._log_step = self.log_median[:-1] + math.log(model.maturity / model.steps) / 2

    def deviations(self, z: np.ndarray) -> np.ndarray:
        """(steps, n): sigma sqrt(dt) at the start of each step."""
        return np.exp(self._log_step[:, None] + self.factor[:-1] @ z)

    def integrals(self, z: np.ndarray) -> np.ndarray:
        """The sums of sigma dZ and of sigma^2 dt."""
        return _sums(self._log_step, self.factor[:-1] @ z, z)


def fractional_factor(time: np.ndarray, hurst: float, leverage: float) -> np.ndarray:
    """The matrix F for which BH(time) = F z, where z starts with the scaled increments of Z."""
    t, s, power = time[1:, None], time[None, :], hurst + 0.5
    constant = 2 * hurst * math.gamma(1.5 - hurst) / (math.gamma(power) * math.gamma(2 - 2 * hurst))
    with_z = leverage * math.sqrt(constant) / power * (t**power - np.maximum(t - s, 0) ** power)
    explained = np.diff(with_z, axis=1) / np.sqrt(np.diff(time))
    own = (t ** (2 * hurst) + t.T ** (2 * hurst) - np.abs(t - t.T) ** (2 * hurst)) / 2
    rest = symmetric_root(own - explained @ explained.T)  # Singular for hurst near 1.
    return np.insert(np.hstack([explained, rest]), 0, 0.0, axis=0)


@kernel
def _sums(centre: np.ndarray, log_vol: np.ndarray, z: np.ndarray) -> np.ndarray:
    steps, n = log_vol.shape
    out = np.zeros((2, n))
    shock, variance = out[0], out[1]
    for step in range(steps):
        middle, row, normals = centre[step], log_vol[step], z[step]
        for lane in range(n):
            deviation = exp(middle + row[lane])
            shock[lane] += deviation * normals[lane]
            variance[lane] += deviation * deviation
    return out
