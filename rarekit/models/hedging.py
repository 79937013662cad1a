"""The P&L of a delta hedge that uses the wrong volatility."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarekit.black_scholes import log_price
from rarekit.core import checks
from rarekit.fast import exp, kernel, ndtr
from rarekit.fast.intrinsics import polynomial
from rarekit.models.base import WIDTH, BuiltInModel

MAX_STEPS = 100_000

# Taylor's series gives exp to rounding for steps this small, with no range reduction to pay for.
_SMALL_STEP = 0.25
_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))
_NO_RECORD = np.empty((0, 0, 0))


class Hedging(BuiltInModel):
    """A trader sells a call and delta-hedges it, unaware that volatility rises after a fall.

    The score is the final P&L: the premium, plus the hedge's gains, less the call's payoff. The
    price takes exact lognormal steps at a zero rate. Step i (from 0) has volatility ``vol_high``
    if ``i >= window`` and the price is below the mean of the ``window`` prices before it, and
    ``vol_low`` otherwise. Premium and deltas are Black and Scholes', at ``vol_low``.
    This is section 3.1 of Agarwal et al. (2017). Input i is the normal that drives step i.

    Parameters
    ----------
    spot, strike, maturity : float
        Today's price, and the terms of the call (maturity in years).
    vol_low, vol_high : float
        The trader's volatility, and the market's after a fall.
    steps : int
        Price steps to maturity, at most 100,000.
    rebalance_every : int
        Steps between trades. The last holding period may be shorter.
    window : int
        Past prices in the moving average.

    Examples
    --------
    >>> import numpy as np
    >>> import rarekit as rk
    >>> model = rk.models.Hedging()
    >>> print(f"{model.score(np.zeros((1, 50)))[0]:.3f}")  # A quiet year: most of the premium.
    0.635
    """

    def __init__(
        self,
        spot: float = 10.0,
        strike: float = 10.0,
        maturity: float = 1.0,
        vol_low: float = 0.2,
        vol_high: float = 0.27,
        steps: int = 50,
        rebalance_every: int = 5,
        window: int = 4,
    ) -> None:
        self.spot = checks.positive("spot", spot)
        self.strike = checks.positive("strike", strike)
        self.maturity = checks.positive("maturity", maturity)
        self.vol_low = checks.positive("vol_low", vol_low)
        self.vol_high = checks.positive("vol_high", vol_high)
        self.steps = checks.integer("steps", steps, 1, MAX_STEPS)
        self.rebalance_every = checks.integer("rebalance_every", rebalance_every, 1, MAX_STEPS)
        self.window = checks.integer("window", window, 1, MAX_STEPS)
        self._premium = float(self._call(self.spot, self.maturity))
        super().__init__(self.steps)

    def paths(self, x: ArrayLike) -> dict[str, np.ndarray]:
        """The year that each row of ``x`` describes.

        Returns
        -------
        dict
            ``time`` (steps + 1); ``price`` and ``pnl``, the book as the trader values it
            (n, steps + 1); ``vol`` and ``delta``, which hold during each step (n, steps).
        """
        z = self._columns(x)
        record = np.empty((3, self.steps, z.shape[1]))
        self._simulate(z, record)
        time = np.linspace(0, self.maturity, self.steps + 1)
        price = np.insert(record[0].T, 0, self.spot, axis=1)
        delta = record[2].T
        gains = np.insert(np.cumsum(delta * np.diff(price), axis=1), 0, 0.0, axis=1)
        owed = np.maximum(price - self.strike, 0.0)
        owed[:, :-1] = self._call(price[:, :-1], self.maturity - time[:-1])
        vol = record[1].T / math.sqrt(self.maturity / self.steps)
        pnl = self._premium + gains - owed
        return {"time": time, "price": price, "pnl": pnl, "vol": vol, "delta": delta}

    def _call(self, price: ArrayLike, remaining: ArrayLike) -> np.ndarray:
        return np.exp(log_price(price, self.strike, remaining, self.vol_low, call=True))

    def evaluate(self, z: np.ndarray) -> np.ndarray:
        return self._simulate(z, _NO_RECORD)

    def _simulate(self, z: np.ndarray, record: np.ndarray) -> np.ndarray:
        root_dt = math.sqrt(self.maturity / self.steps)
        low, high = self.vol_low * root_dt, self.vol_high * root_dt
        window = min(self.window, self.steps)
        return _pnl(
            z,
            self.spot,
            self.strike,
            self._premium,
            low,
            high,
            self.rebalance_every,
            window,
            record,
        )


@kernel
def _pnl(
    z: np.ndarray,
    spot: float,
    strike: float,
    premium: float,
    low: float,
    high: float,
    rebalance_every: int,
    window: int,
    record: np.ndarray,
) -> np.ndarray:
    """``low`` and ``high`` are per step. A non-empty ``record`` gets prices, vols and deltas."""
    steps, n = z.shape
    out = np.empty(n)
    state = np.empty((5, WIDTH))
    price, moneyness, total, held, cash = state[0], state[1], state[2], state[3], state[4]
    recent = np.empty((window, WIDTH))
    largest = max(low, high)
    small_normal = _SMALL_STEP / largest - 0.5 * largest
    for first in range(0, n, WIDTH):
        width = min(WIDTH, n - first)
        price[:], moneyness[:], cash[:] = spot, math.log(spot / strike), premium
        total[:], held[:], recent[:] = 0.0, 0.0, 0.0
        for step in range(steps):
            if step % rebalance_every == 0:
                deviation = low * math.sqrt(steps - step)
                inverse = 1.0 / deviation
                for lane in range(width):
                    delta = ndtr(moneyness[lane] * inverse + 0.5 * deviation)
                    cash[lane] -= (delta - held[lane]) * price[lane]
                    held[lane] = delta
            after_fall = high if step >= window else low
            if record.size:
                for lane in range(width):
                    fallen = price[lane] * window < total[lane]
                    record[1, step, first + lane] = after_fall if fallen else low
                    record[2, step, first + lane] = held[lane]
            normals, oldest = z[step, first : first + width], recent[step % window]
            large = 0
            for lane in range(width):
                now, normal = price[lane], normals[lane]
                vol = after_fall if now * window < total[lane] else low
                total[lane] += now - oldest[lane]
                oldest[lane] = now
                move = vol * (normal - 0.5 * vol)
                moneyness[lane] += move
                price[lane] = now * polynomial(move, _SERIES)
                large += abs(normal) > small_normal
            if large:
                for lane in range(width):
                    exact = strike * exp(moneyness[lane])
                    price[lane] = exact if abs(normals[lane]) > small_normal else price[lane]
            if record.size:
                for lane in range(width):
                    record[0, step, first + lane] = price[lane]
        result = out[first : first + width]
        for lane in range(width):
            result[lane] = cash[lane] + held[lane] * price[lane] - max(price[lane] - strike, 0.0)
    return out
