"""What the built-in models' scenarios look like."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter
from numpy.typing import ArrayLike

from rarekit.core import checks
from rarekit.models import Basket, Firms, FractionalSABR, Smile
from rarekit.models.base import BuiltInModel
from rarekit.plot.style import axes, colour

_LABELS = {
    "price": "price",
    "pnl": "P&L as the trader values it",
    "vol": "volatility",
    "delta": "shares held",
    "defaults": "firms in default",
    "value": "value of the basket",
}
_LINES, _MOST_NUMBERS = 12, 2_000_000


def paths(
    model: BuiltInModel,
    scenarios: ArrayLike,
    quantity: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw scenarios against the range that nine in ten ordinary outcomes stay in.

    Parameters
    ----------
    model : Hedging, Firms, FractionalSABR or Basket
    scenarios : (n, dim) array
        The result of `rk.scenarios` for that model.
    quantity : str, optional
        A key of ``model.paths``: by default the defaults for `Firms`, otherwise the price. The
        price of `Firms` is the median firm's; a `Basket` shows each asset's return.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> hedging = rk.models.Hedging()
    >>> losses = rk.scenarios(hedging, below=-1, size=20, rng=1)
    >>> ax = rk.plot.paths(hedging, losses, "pnl")
    """
    if not isinstance(model, BuiltInModel):
        raise TypeError(f"model must be one of rk.models, not {model!r}")
    most = max(_MOST_NUMBERS // model.dim, 20)
    stressed = model.paths(checks.array("scenarios", np.atleast_2d(scenarios)[:most]))
    ordinary = model.paths(np.random.default_rng(0).standard_normal((min(most, 1000), model.dim)))
    time = stressed.pop("time")
    default = "defaults" if isinstance(model, Firms) else "price"
    quantity = checks.choice("quantity", quantity or default, stressed)
    ax, rare, usual = axes(ax), stressed[quantity], ordinary[quantity]
    label = _LABELS[quantity]
    if rare.ndim == 3 and isinstance(model, Basket):
        return _returns(ax, rare, usual)
    if rare.ndim == 3:
        rare, usual = np.median(rare, axis=1), np.median(usual, axis=1)
        label = "median firm's value"
    time, shade = time[: rare.shape[1]], colour("splitting")
    low, high = np.quantile(usual, [0.05, 0.95], axis=0)
    ax.fill_between(time, low, high, color=colour("crude"), alpha=0.3, lw=0, label="ordinary, 90%")
    ax.plot(time, rare[:_LINES].T, color=shade, lw=0.8, alpha=0.45)[0].set_label("scenarios")
    ax.plot(time, np.median(rare, axis=0), color=shade, lw=2.5, label="their median")
    if isinstance(model, Firms) and quantity in ("defaults", "price"):
        level = model.defaults if quantity == "defaults" else model.barrier
        name = f"{model.defaults} defaults" if quantity == "defaults" else "barrier"
        ax.axhline(level, color=colour("threshold"), ls="--", lw=1, label=name)
    if isinstance(model, FractionalSABR):
        ax.set_yscale("log")
    ax.set(xlabel="time (years)", ylabel=label)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, fontsize="small")
    return ax


def _returns(ax: Axes, rare: np.ndarray, usual: np.ndarray) -> Axes:
    assets = np.arange(rare.shape[1])
    for prices, offset, method, label in [
        (usual, -0.1, "crude", "ordinary: median, 90%"),
        (rare, 0.1, "splitting", "scenarios: median, 90%"),
    ]:
        low, middle, high = np.quantile(
            prices[..., 1] / prices[..., 0] - 1, [0.05, 0.5, 0.95], axis=0
        )
        spread = [middle - low, high - middle]
        ax.errorbar(assets + offset, middle, spread, fmt="o", color=colour(method), label=label)
    ax.set(xlabel="asset", ylabel="return", xlim=(-0.6, len(assets) - 0.4))
    ax.set_xticks(assets[:: len(assets) // 12 + 1])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, fontsize="small")
    return ax


def wing(smile: Smile, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the implied volatilities from `rk.models.smile`, with 95% intervals, by strike.

    Parameters
    ----------
    smile : Smile
        The result of `rk.models.smile`.
    label : str, optional
        The curve's name, for a legend.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> ax = rk.plot.wing(rk.models.smile(rk.models.FractionalSABR(), [10, 20, 40], rng=1))
    """
    if not isinstance(smile, Smile):
        raise TypeError(f"smile must be the result of rk.models.smile, not {smile!r}")
    ax = axes(ax)
    points = sorted(
        (strike, vol.value, *vol.ci())
        for strike, vol in zip(smile.strikes, smile.vols)
        if np.isfinite(vol.stderr)
    )
    strikes, vols, low, high = np.reshape(points, (-1, 4)).T
    ax.errorbar(strikes, vols, [vols - low, high - vols], fmt="o-", ms=3, label=label)
    ax.set(xscale="log", xlabel="strike", ylabel="implied volatility")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda strike, _: f"{strike:g}"))
    if label is not None:
        ax.legend()
    return ax
