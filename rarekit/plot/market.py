"""Figures of a fitted market model beside the history that it came from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from rarekit.plot.style import axes, colour

if TYPE_CHECKING:
    from rarekit.core import Risk
    from rarekit.market import Backtest


def loss_tail(
    losses: ArrayLike, model: Risk, lognormal: Risk | None = None, *, ax: Axes | None = None
) -> Axes:
    """The chance of each loss or worse: in history, and by the VaR of one or two models.

    Points to the right of a curve are losses which that model finds too unlikely.

    Parameters
    ----------
    losses : array
        The result of `rk.market.historical_losses`.
    model, lognormal : Risk
        A mixture's `risk` at many levels, and optionally that of the log-normal model.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> prices = rk.market.simulated_prices(rng=1)
    >>> risk = rk.market.fit(prices).mixture().risk([0.9, 0.99, 0.999], initial=1, rng=1)
    >>> ax = rk.plot.loss_tail(rk.market.historical_losses(prices), risk)
    """
    ax = axes(ax)
    worst = np.sort(np.asarray(losses, dtype=float))[::-1]
    chances = np.arange(1, len(worst) + 1) / len(worst)
    shown = chances <= 1 - min(model.var)
    ax.plot(worst[shown], chances[shown], ".", ms=4, color=colour("history"), label="History")
    curves = (
        (model, "Variance gamma", "simulation", "-"),
        (lognormal, "Log-normal", "lognormal", "--"),
    )
    for risk, label, method, dashes in curves:
        if risk is not None:
            levels = sorted(risk.var)
            var = [risk.var[level].value for level in levels]
            ax.plot(var, 1 - np.array(levels), dashes, color=colour(method), label=label)
    ax.set(xlabel="Loss", ylabel="Chance of this loss or worse", yscale="log")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="upper right")
    return ax


def backtest(test: Backtest, level: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Each period's loss, the VaR forecast at `level`, and the breaches.

    Parameters
    ----------
    test : Backtest
        The result of `rk.market.backtest`.
    level : float, optional
        One of the backtest's levels. By default, the highest.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> prices = rk.market.simulated_prices(rng=1)[:1500]
    >>> ax = rk.plot.backtest(rk.market.backtest(prices, model="filtered"), level=0.99)
    """
    level = max(test.var.columns) if level is None else level
    if level not in test.var.columns:
        raise ValueError(f"level must be one of {list(test.var.columns)}, not {level}")
    ax, var, losses = axes(ax), test.var[level], test.losses
    breaches = losses[losses > var]
    ax.vlines(losses.index, 0, losses.clip(lower=0), color=colour("crude"), lw=0.6, label="Loss")
    label = f"{100 * level:.10g}% VaR forecast"
    ax.step(var.index, var, where="post", lw=0.9, color=colour("simulation"), label=label)
    label = f"Breaches: {len(breaches)}, against {len(losses) * (1 - level):.1f} expected"
    ax.plot(breaches.index, breaches, "o", ms=3.5, color=colour("warning"), label=label)
    ax.set(ylabel="Loss", ylim=(0, None))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, columnspacing=1.2, borderpad=0)
    return ax


def crash_losses(
    assets: Sequence[str], falls: ArrayLike, stderr: ArrayLike = 0.0, *, ax: Axes | None = None
) -> Axes:
    """Each asset's expected fall in the crash, the largest on top, with 95% intervals.

    Parameters
    ----------
    assets : sequence of str
        The assets' names.
    falls, stderr : array
        Each one's expected fall as a fraction of its price, and the standard error of that.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> ax = rk.plot.crash_losses(["Bank", "Utility"], falls=[0.12, 0.05], stderr=0.002)
    """
    ax, sizes = axes(ax), np.asarray(falls, dtype=float)
    order = np.argsort(sizes)
    errors = 1.96 * np.broadcast_to(stderr, sizes.shape)[order]
    ax.barh(range(len(order)), sizes[order], xerr=errors, color=colour("simulation"))
    ax.set_yticks(range(len(order)), [assets[k] for k in order], parse_math=False)
    ax.set(xlabel="Expected fall in price", ylim=(-0.7, len(order) - 0.3))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(visible=False, axis="y")
    return ax
