"""Black's formula and its inverse in logarithms, for prices too small to subtract or store.

Prices are undiscounted (divide a present value by the discount factor first), and all arguments
broadcast. Internal: the option reports and notebooks use it to draw smiles.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.optimize import elementwise

__all__ = ["implied_vol", "log_price"]

Array = NDArray[np.float64]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_LOG_TOTAL_VOL_RANGE = (-60.0, 4.0)


def log_price(
    forward: ArrayLike, strike: ArrayLike, maturity: ArrayLike, vol: ArrayLike, *, call: ArrayLike
) -> Array:
    """Log of the undiscounted price of a call (``call=True``) or a put.

    Examples
    --------
    >>> print(f"{log_price(100, 1000, 1, 0.02, call=True):.2f}")
    -6635.94
    """
    forward, strike = _positive("forward", forward), _positive("strike", strike)
    total_vol = _positive("vol", vol) * np.sqrt(_positive("maturity", maturity))
    log_fraction = _log_fraction(np.abs(np.log(forward / strike)), total_vol)
    log_time_value = np.log(np.minimum(forward, strike)) + log_fraction
    return np.asarray(np.logaddexp(log_time_value, _log_intrinsic(forward, strike, call)))[()]


def implied_vol(
    log_price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    call: ArrayLike,
) -> Array:
    """The volatility at which Black's formula gives ``exp(log_price)``.

    It is 0 for a price equal to the intrinsic value, and NaN for one that no volatility gives:
    below the intrinsic value, or at least the forward (a call) or the strike (a put).
    Pass the out-of-the-money option where you can; the other buries the time value in rounding.

    Examples
    --------
    >>> print(f"{implied_vol(-6635.94, 100, 1000, 1, call=True):.4f}")
    0.0200
    """
    forward, strike = _positive("forward", forward), _positive("strike", strike)
    maturity = _positive("maturity", maturity)
    quoted = np.asarray(log_price, dtype=float)
    log_intrinsic = _log_intrinsic(forward, strike, call)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        target = quoted + np.log(-np.expm1(log_intrinsic - quoted))
    target = target - np.log(np.minimum(forward, strike))
    solvable = np.isfinite(target) & (target < 0)
    root = elementwise.find_root(
        _mismatch,
        _LOG_TOTAL_VOL_RANGE,
        args=(np.abs(np.log(forward / strike)), np.where(solvable, target, -1.0)),
    )
    vol = np.where(solvable & root.success, np.exp(root.x) / np.sqrt(maturity), np.nan)
    return np.where(quoted == log_intrinsic, 0.0, vol)[()]


def _mismatch(log_total_vol: Array, distance: Array, target: Array) -> Array:
    # The log price falls like -1/vol^2; arcsinh makes that nearly linear in log(vol).
    return np.arcsinh(_log_fraction(distance, np.exp(log_total_vol))) - np.arcsinh(target)


def _log_fraction(distance: Array, total_vol: Array) -> Array:
    """Log of the out-of-the-money price over min(forward, strike), at |log(forward / strike)|.

    With a = distance / s - s / 2 and Mills' ratio R, the fraction is phi(a) (R(a) - R(a + s)).
    """
    a = distance / total_vol - total_vol / 2
    log_density = -0.5 * (a * a + np.log(2 * np.pi))
    with np.errstate(all="ignore"):
        log_ratio = np.log(_mills(a + total_vol) / _mills(a))
        wide = special.log_ndtr(-a) + np.log1p(-np.exp(log_ratio))
        # Over a short interval the difference cancels, so integrate -R' across it instead.
        points = a[..., None] + total_vol[..., None] * (1 + _NODES) / 2
        narrow = log_density + np.log(total_vol / 2) + np.log(_mills_slope(points) @ _WEIGHTS)
    return np.where(total_vol < 0.25 * np.maximum(1, a), narrow, wide)


def _mills(x: Array) -> Array:
    return np.asarray(np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2)))


def _mills_slope(x: Array) -> Array:
    """-R'(x) = 1 - x R(x), by its asymptotic series where the subtraction cancels."""
    y = 1 / (x * x)
    series = y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y))))
    return np.where(x > 60, series, 1 - x * _mills(x))


def _log_intrinsic(forward: Array, strike: Array, call: ArrayLike) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(np.where(call, forward - strike, strike - forward), 0.0))


def _positive(name: str, value: ArrayLike) -> Array:
    array = np.asarray(value, dtype=float)
    if not np.all(np.isfinite(array) & (array > 0)):
        raise ValueError(f"{name} must be positive and finite, got {value!r}")
    return array
