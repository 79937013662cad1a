"""Figures of a loan book's risk: how large the losses are, who causes them, and in what economy."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from rarekit.plot.style import axes, colour

if TYPE_CHECKING:
    from rarekit.credit import Risk


def exceedance_curve(
    risk: Risk, *, label: str | None = None, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """The chance of each loss or worse with its 95% band, and a dot at each VaR.

    Parameters
    ----------
    risk : Risk
        The result of `rk.credit.risk`.
    label, color : str, optional
        The curve's name in the legend, and its colour.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> risk = rk.credit.risk(rk.credit.sample_book(), levels=[0.999], rng=1)
    >>> ax = rk.plot.exceedance_curve(risk, label="Gaussian copula")
    """
    ax, curve, color = axes(ax), risk.curve, color or colour("simulation")
    # An enumerated curve lists its jumps; a simulated one is read off a grid.
    style = "default" if curve["stderr"].any() else "steps-pre"
    ax.plot(curve["loss"], curve["probability"], color=color, label=label, drawstyle=style, lw=1.2)
    if style == "default":
        ax.fill_between(curve["loss"], curve["low"], curve["high"], color=color, alpha=0.3, lw=0)
    tails = 1 - np.array(risk.levels)
    ax.plot([risk.var[level].value for level in risk.levels], tails, "o", ms=5, color=color)
    ax.set(xlabel="Loss", ylabel="Chance of this loss or worse", yscale="log")
    ax.set_ylim(tails.min() / 15, 1.5)
    ax.xaxis.set_major_formatter(lambda amount, _: _short(amount))
    if label:
        ax.legend(loc="upper right")
    return ax


def risk_shares(
    names: Iterable[object],
    risk: ArrayLike,
    exposure: ArrayLike,
    stderr: ArrayLike = 0.0,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Shares of expected shortfall, with 95% intervals, beside shares of exposure.

    Parameters
    ----------
    names : sequence
        A name for each pair of bars. The first is drawn on top.
    risk, exposure : array
        Each name's share of the book's expected shortfall and of its exposure, as fractions.
    stderr : float or array
        The standard errors of `risk`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> ax = rk.plot.risk_shares(["Energy", "Retail"], risk=[0.7, 0.3], exposure=[0.4, 0.6])
    """
    ax = axes(ax)
    rows = _name_rows(ax, names)
    errors, shade = _half_widths(stderr, len(rows)), colour("simulation")
    ax.barh(rows - 0.2, risk, 0.4, xerr=errors, color=shade, label="Share of expected shortfall")
    ax.barh(rows + 0.2, exposure, 0.4, color=colour("crude"), label="Share of exposure")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
    return ax


def factor_scenario(
    names: Iterable[object], means: ArrayLike, stderr: ArrayLike = 0.0, *, ax: Axes | None = None
) -> Axes:
    """Each factor's mean in the tail, from a `Risk`'s `scenario`, with 95% intervals.

    Parameters
    ----------
    names : sequence
        The factors' names.
    means, stderr : array
        Their means in the tail, in standard deviations, and the standard errors of those.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> ax = rk.plot.factor_scenario(["Energy", "Retail"], means=[-3.1, -1.4], stderr=0.05)
    """
    ax = axes(ax)
    rows = _name_rows(ax, names)
    ax.barh(rows, means, 0.7, xerr=_half_widths(stderr, len(rows)), color=colour("simulation"))
    ax.axvline(0, color=colour("exact"), lw=0.8)
    ax.set_xlabel("Mean in the tail, in standard deviations")
    return ax


def _name_rows(ax: Axes, names: Iterable[object]) -> np.ndarray:
    lines = [" ".join(str(name).split()) for name in names]
    labels = [line if len(line) <= 30 else line[:29] + "…" for line in lines]
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(visible=False, axis="y")
    return np.arange(len(labels))


def _half_widths(stderr: ArrayLike, size: int) -> np.ndarray:
    return 1.96 * np.broadcast_to(np.asarray(stderr, dtype=float), size)


def _short(amount: float) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if abs(amount) >= size:
            return f"{amount / size:,.9g}{suffix}"
    return f"{amount:,.9g}"
