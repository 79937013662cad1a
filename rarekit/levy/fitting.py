"""Fitting a built-in model to quotes.

A fit needs prices that are smooth in the parameters, so nothing is simulated here: given its clock
each model is lognormal, and Black's formula is summed over the clock's law.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from rarekit.black_scholes import implied_vol
from rarekit.core import checks
from rarekit.levy.families import Brownian, Merton, NormalInverseGaussian, VarianceGamma
from rarekit.levy.quotes import Quotes

Fitted = VarianceGamma | NormalInverseGaussian | Merton

_NODES = 300
_DEPTH = 90.0  # the clock's law is cut where its logarithm has fallen by this much
_LEAST_LOG_PRICE = math.log(1e-30)  # well above what that cut leaves out
_NO_TIME = 1e-12  # a clock that has run this share of its mean moves no price
_OUTLIER = 0.01  # a miss of over one point of volatility counts by its size, not its square
_NO_MODEL = 10.0  # the miss, in volatility, of parameters that give no finite forward
_MOST_STEPS, _STEP = 100, 1e-7  # of a search; and of its finite differences


@dataclass(frozen=True)
class Calibration:
    """A fitted `model`, its usual parameters as `settings`, and the `quotes` that it was fitted to.

    `errors` holds the model's implied volatility less each quote's.
    """

    model: Fitted
    settings: dict[str, float]
    quotes: Quotes
    errors: np.ndarray

    @property
    def rms_error(self) -> float:
        """The root mean square of `errors`."""
        return math.sqrt(np.mean(self.errors**2))

    def implied_vol(self, strike: ArrayLike, maturity: ArrayLike) -> np.ndarray:
        """The model's smile, by quadrature. NaN where a price is below 1e-30 of the spot."""
        strike, maturity = np.broadcast_arrays(strike, maturity)
        ratio = _over_forward(self.quotes, strike, maturity)
        logs = _log_prices(self.model, ratio, maturity)
        return implied_vol(
            np.where(logs > _LEAST_LOG_PRICE, logs, np.nan), 1.0, ratio, maturity, call=ratio > 1
        )


def _time_changed(family: Any) -> Callable[..., Fitted]:
    return lambda vol, nu, skew: family(1 / nu, skew, vol**2)


def _starts(*shapes: tuple[float, ...]) -> Callable[[float], list[list[float]]]:
    """Starts from the quotes' typical volatility, which scales all but the clock's entry."""
    return lambda vol: [[vol * x if k != 1 else x for k, x in enumerate(one)] for one in shapes]


# For each model: how to make it, the starts of the search, and the lower and upper bounds.
_CLOCK_SEARCH = _starts((1, 0.1, -0.5), (0.8, 1, -0.5)), ([1e-3, 1e-4, -20], [10, 50, 20])
_SEARCHES: dict[str, tuple[Any, ...]] = {
    "variance_gamma": (_time_changed(VarianceGamma), *_CLOCK_SEARCH),
    "nig": (_time_changed(NormalInverseGaussian), *_CLOCK_SEARCH),
    "merton": (
        Merton,
        _starts((0.8, 0.2, -1, 0.8), (0.7, 3, -0.2, 0.3), (0.8, 0.5, 0.5, 0.6)),
        ([1e-3, 1e-4, -3, 1e-3], [10, 100, 1, 2]),
    ),
    "brownian": (Brownian, _starts((1,)), ([1e-3], [10])),
}


def fit(quotes: Quotes, model: str = "variance_gamma") -> Calibration:
    """The model whose implied volatilities are nearest to the quotes', by robust least squares.

    Parameters
    ----------
    quotes : Quotes
        From `read_quotes`.
    model : {"variance_gamma", "nig", "merton", "brownian"}

    Examples
    --------
    >>> import numpy as np
    >>> import rarekit as rk
    >>> strikes, vols = np.array([80, 90, 100, 110]), np.array([0.24, 0.22, 0.2, 0.185])
    >>> found = rk.levy.fit(rk.levy.Quotes(strikes, np.ones(4), vols, spot=100))
    >>> list(found.settings), found.rms_error < 0.002
    (['sigma', 'nu', 'theta'], True)
    """
    if not isinstance(quotes, Quotes):
        raise TypeError(f"quotes must come from rk.levy.read_quotes, not be {quotes!r}")
    checks.choice("model", model, _SEARCHES)
    build, starts, bounds = _SEARCHES[model]
    if (count := len(set(zip(quotes.strike, quotes.maturity)))) < len(bounds[0]):
        raise ValueError(f"{model} has {len(bounds[0])} parameters, but there are {count} quotes")

    ratio = _over_forward(quotes, quotes.strike, quotes.maturity)

    def log_prices(x: np.ndarray) -> np.ndarray:
        try:
            return _log_prices(build(*x), ratio, quotes.maturity)
        except ValueError:
            return np.full(len(ratio), np.nan)

    def misses(*points: np.ndarray) -> np.ndarray:
        logs = [log_prices(x) for x in points]
        vols = implied_vol(logs, 1.0, ratio, quotes.maturity, call=ratio > 1)
        return np.nan_to_num(vols - quotes.implied_vol, nan=_NO_MODEL)

    def slopes(x: np.ndarray) -> np.ndarray:
        # Inverting Black's formula is the slow part, and one call serves all the differences.
        here, *near = misses(x, *(x + _STEP * np.eye(len(x))))
        return np.transpose(near - here) / _STEP

    settings = {"loss": "soft_l1", "f_scale": _OUTLIER, "x_scale": "jac", "max_nfev": _MOST_STEPS}
    searches = (
        optimize.least_squares(lambda x: misses(x)[0], start, slopes, bounds, **settings)
        for start in np.clip(starts(float(np.median(quotes.implied_vol))), *bounds)
    )
    best = min(searches, key=lambda search: search.cost)
    return Calibration(build(*best.x), _usual(model, *best.x.tolist()), quotes, best.fun)


def _usual(model: str, *x: float) -> dict[str, float]:
    if model == "nig":
        vol, nu, skew = x
        beta, gamma = skew / vol**2, 1 / (vol * math.sqrt(nu))
        return {"alpha": math.hypot(beta, gamma), "beta": beta, "delta": gamma * vol**2}
    names = "sigma nu theta" if model == "variance_gamma" else "vol jump_rate jump_mean jump_vol"
    return dict(zip(names.split(), x))


def _over_forward(market: Quotes, strike: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    return strike / market.spot * np.exp((market.dividend - market.rate) * maturity)


def _log_prices(model: Fitted, ratio: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    """Of the options out of the money on a forward of 1, undiscounted."""
    price = np.empty(ratio.shape)
    for time in np.unique(maturity):
        weights, growth, variance = _lognormals(model, time)
        moneyness = ratio[maturity == time][:, None]
        side, deviation = np.where(moneyness > 1, 1, -1), np.sqrt(variance)
        upper = (growth - np.log(moneyness)) / deviation + deviation / 2
        asset = special.ndtr(side * upper) @ np.exp(weights + growth)
        cash = special.ndtr(side * (upper - deviation)) @ np.exp(weights)
        price[maturity == time] = side[:, 0] * (asset - moneyness[:, 0] * cash)
    return np.log(np.maximum(price, np.finfo(float).tiny))


def _lognormals(model: Fitted, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each value of the clock: its log probability, the log forward, and the log's variance."""
    if isinstance(model, Merton):
        cov, smooth, mean = model.jump_vol[0] ** 2, model.vol[0] ** 2, model.jump_rate * time
        growth = model.jump_mean[0] + cov / 2
        most = mean * math.exp(max(growth, 0))  # calls weigh each jump by its growth
        clock = np.arange(most + math.sqrt(2 * _DEPTH * most) + _DEPTH / 2)
        weights = special.xlogy(clock, mean) - mean - special.gammaln(clock + 1)
    else:
        cov, smooth = model.cov[0, 0], 0.0
        growth = model.skew[0] + cov / 2
        clock, weights = _continuous_clock(model, time, max(growth, 0))
    forwards = (model.drift[0] + smooth / 2) * time + growth * clock
    return weights, forwards, smooth * time + cov * clock


def _continuous_clock(model: Any, time: float, growth: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that are even in log time, and their log weights under the trapezoid rule."""
    rate, is_gamma = model.clock_rate, isinstance(model, VarianceGamma)
    reach = _DEPTH / rate
    longest = time + reach + math.sqrt(reach * (reach + 2 * time))
    shape, shortest = rate * time, time**2 / longest
    if is_gamma:
        shortest = max(special.gammaincinv(shape, math.exp(-_DEPTH)) / rate, _NO_TIME * time)
    stretch = 1 / (1 - growth / rate * (1 if is_gamma else 2))  # calls weigh long clocks more
    clock = np.geomspace(shortest, longest * stretch, _NODES)
    step = math.log(clock[1] / clock[0])
    if not is_gamma:
        density = np.log(rate * time**2 / (2 * np.pi * clock)) / 2
        return clock, density - rate * (clock - time) ** 2 / (2 * clock) + math.log(step)
    weights = shape * np.log(rate * clock) - rate * clock - special.gammaln(shape) + math.log(step)
    weights[0] -= math.log(-math.expm1(-shape * step))  # it stands for all the nodes below it
    return clock, weights
