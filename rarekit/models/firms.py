"""Defaults among many firms that share a market factor and a stochastic volatility."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import checks
from rarekit.fast import kernel
from rarekit.general.problem import MAX_DIM
from rarekit.models.base import WIDTH, BuiltInModel


class Firms(BuiltInModel):
    """Identical firms, each of which defaults if its value is at the barrier or below on a date.

    The score is the ``defaults``-th smallest, over firms, of the lowest value / ``barrier`` on
    the dates after today. So ``score <= 1`` exactly when at least ``defaults`` firms default,
    and ``score <= c`` is the same event for a barrier c times as high. In one step::

        vol'   = vol + reversion (vol_mean - vol) dt + vol_of_vol sqrt(max(vol, 0)) dW
        log S' = log S + (rate - vol^2 / 2) dt + vol dW_i
        dW_i   = leverage dW + sqrt(correlation - leverage^2) dZ + sqrt(1 - correlation) dE_i

    This is section 3.2 of Agarwal et al. (2017). The inputs are ``steps`` normals for W, as many
    for Z, then as many for each firm's E in turn: (firms + 2) steps in all, at most 100,000.

    Parameters
    ----------
    firms, defaults : int
        The number of firms, and how many of them must default.
    spot, barrier : float
        Each firm's value today, and the lower value at which it defaults.
    rate : float
        The growth rate of a firm's value.
    correlation : float
        Between any two firms' shocks: from ``leverage**2`` to 1.
    vol, reversion, vol_mean, vol_of_vol : float
        The start, speed of reversion, long-run mean and volatility of the volatility.
    leverage : float
        The correlation between a firm's shock and the volatility's.
    maturity, steps : float, int
        The horizon in years, and the number of dates. More dates catch more defaults.

    Examples
    --------
    >>> import numpy as np
    >>> import rarekit as rk
    >>> model = rk.models.Firms()
    >>> print(model.dim, f"{model.score(np.zeros((1, model.dim)))[0]:.2f}")
    6350 2.45
    """

    def __init__(
        self,
        firms: int = 125,
        defaults: int = 101,
        spot: float = 90.0,
        barrier: float = 36.0,
        rate: float = 0.06,
        correlation: float = 0.1,
        vol: float = 0.4,
        reversion: float = 3.5,
        vol_mean: float = 0.4,
        vol_of_vol: float = 0.7,
        leverage: float = -0.06,
        maturity: float = 1.0,
        steps: int = 50,
    ) -> None:
        self.firms = checks.integer("firms", firms, 1)
        self.defaults = checks.integer("defaults", defaults, 1)
        self.spot = checks.positive("spot", spot)
        self.barrier = checks.positive("barrier", barrier)
        self.rate = checks.number("rate", rate)
        self.correlation = checks.number("correlation", correlation, 0, 1)
        self.vol = checks.positive("vol", vol)
        self.reversion = checks.number("reversion", reversion, 0)
        self.vol_mean = checks.number("vol_mean", vol_mean, 0)
        self.vol_of_vol = checks.number("vol_of_vol", vol_of_vol, 0)
        self.leverage = checks.number("leverage", leverage, -1, 1)
        self.maturity = checks.positive("maturity", maturity)
        self.steps = checks.integer("steps", steps, 1)
        self._check_together()
        super().__init__((self.firms + 2) * self.steps)

    def _check_together(self) -> None:
        if self.defaults > self.firms:
            raise ValueError(f"defaults must be at most firms = {self.firms}, not {self.defaults}")
        if self.barrier >= self.spot:
            raise ValueError(f"barrier must be below spot = {self.spot:g}, not {self.barrier:g}")
        if self.correlation < self.leverage**2 - 1e-12:
            raise ValueError(
                f"correlation must be at least leverage**2 = {self.leverage**2:g}, which the "
                f"firms share through the volatility's shock, not {self.correlation:g}"
            )
        if self.reversion * self.maturity > self.steps:
            raise ValueError(
                f"steps must be at least reversion * maturity = {self.reversion * self.maturity:g}"
                f", or each step takes the volatility past its mean, not {self.steps}"
            )
        if (self.firms + 2) * self.steps > MAX_DIM:
            raise ValueError(
                f"(firms + 2) * steps must be at most {MAX_DIM:,}, "
                f"not firms={self.firms} and steps={self.steps}"
            )

    def paths(self, x: ArrayLike) -> dict[str, np.ndarray]:
        """The year that each row of ``x`` describes.

        Returns
        -------
        dict
            ``time`` (steps + 1); ``price``, the firms' values (n, firms, steps + 1); ``vol`` and
            ``defaults``, the number so far (n, steps + 1).
        """
        z = self._columns(x)
        vol, shared, scale = self._market(z)
        moves = shared + scale * z[2 * self.steps :].reshape(self.firms, self.steps, -1)
        growth = np.insert(np.cumsum(moves, axis=1), 0, 0.0, axis=1).transpose(2, 0, 1)
        price = self.spot * np.exp(growth)
        return {
            "time": np.linspace(0, self.maturity, self.steps + 1),
            "price": price,
            "vol": vol.T,
            "defaults": (np.minimum.accumulate(price, axis=2) <= self.barrier).sum(axis=1),
        }

    def evaluate(self, z: np.ndarray) -> np.ndarray:
        _, shared, scale = self._market(z)
        lowest = _lowest(z[2 * self.steps :], shared, scale)
        lowest.partition(self.defaults - 1, axis=1)
        return self.spot / self.barrier * np.exp(lowest[:, self.defaults - 1])

    def _market(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The volatility; the part of each log step that firms share; the scale of their own."""
        steps, dt = self.steps, self.maturity / self.steps
        vol = _vol_path(
            z[:steps], self.vol, self.reversion * dt, self.vol_mean, self.vol_of_vol * math.sqrt(dt)
        )
        market = math.sqrt(max(self.correlation - self.leverage**2, 0.0))
        shock = self.leverage * z[:steps] + market * z[steps : 2 * steps]
        deviation = vol[:-1] * math.sqrt(dt)
        shared = self.rate * dt + deviation * (shock - 0.5 * deviation)
        return vol, shared, deviation * math.sqrt(1 - self.correlation)


@kernel
def _vol_path(z: np.ndarray, start: float, pull: float, mean: float, noise: float) -> np.ndarray:
    steps, n = z.shape
    vol = np.empty((steps + 1, n))
    vol[0] = start
    for step in range(steps):
        before, after, normals = vol[step], vol[step + 1], z[step]
        for lane in range(n):
            now = before[lane]
            after[lane] = (
                now + pull * (mean - now) + noise * math.sqrt(max(now, 0.0)) * normals[lane]
            )
    return vol


@kernel
def _lowest(own: np.ndarray, shared: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Each firm's lowest log growth, (n, firms)."""
    steps, n = shared.shape
    firms = own.shape[0] // steps
    out = np.empty((n, firms))
    level, low = np.empty(WIDTH), np.empty(WIDTH)
    for first in range(0, n, WIDTH):
        width = min(WIDTH, n - first)
        for firm in range(firms):
            level[:width], low[:width] = 0.0, math.inf
            for step in range(steps):
                normals = own[firm * steps + step, first : first + width]
                drift, size = (
                    shared[step, first : first + width],
                    scale[step, first : first + width],
                )
                for lane in range(width):
                    now = level[lane] + drift[lane] + size[lane] * normals[lane]
                    level[lane] = now
                    low[lane] = low[lane] if low[lane] < now else now
            for lane in range(width):
                out[first + lane, firm] = low[lane]
    return out
