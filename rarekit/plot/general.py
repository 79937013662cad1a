"""The tail curve, the levels and the design points of a `Problem`."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
from scipy import special

from rarekit.core import Estimate, checks
from rarekit.general.design_table import DesignPoints
from rarekit.plot.style import axes, colour

# The palette has this many colours, and a thinner part of a bar cannot be seen.
_NAMED_INPUTS, _VISIBLE_SHARE = 6, 0.005


def tail_curve(estimate: Estimate, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The probability of passing each threshold up to the one asked for, with a 95% band.

    Parameters
    ----------
    estimate : Estimate
        The result of `rk.probability`, `rk.expectation` or `rk.quantile`.
    label : str, optional
        The curve's name, for a legend.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: x.sum(axis=1), dim=4)
    >>> ax = rk.plot.tail_curve(rk.probability(problem, above=10, rng=1))
    """
    found = _diagnostics(estimate)
    curve, shade = found["tail_curve"], colour(estimate.method)
    thresholds, logs = np.asarray(curve["threshold"]), np.asarray(curve["log_probability"])
    margin = 1.96 * np.asarray(curve["rel_error"])
    lines = [logs, logs - margin, np.minimum(logs + margin, 0)]
    ax = axes(ax)
    if len(logs) and lines[1].min() < -690:  # Floats end here, so plot exponents instead.
        middle, low, high = (line / math.log(10) for line in lines)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:.0f}}}$"))
    else:
        middle, low, high = map(np.exp, lines)
        ax.set_yscale("log")
    ax.fill_between(thresholds, low, high, color=shade, alpha=0.2, linewidth=0)
    ax.plot(thresholds, middle, color=shade, label=label)
    ax.axvline(found["threshold"], color=colour("threshold"), linestyle=":", linewidth=1.2)
    if len(logs) and thresholds[-1] == found["threshold"]:
        ax.plot(thresholds[-1:], middle[-1:], "o", color=shade)
    ax.set_xlabel("threshold")
    ax.set_ylabel(f"P(score {'≥' if found['side'] == 'above' else '≤'} threshold)")
    return ax


def levels(estimate: Estimate, *, ax: Axes | None = None) -> Axes:
    """For each level: the share of points that passed it, and the shaker's rho and acceptance.

    Parameters
    ----------
    estimate : Estimate
        The result of `rk.probability`, `rk.expectation` or `rk.quantile`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: x.sum(axis=1), dim=4)
    >>> ax = rk.plot.levels(rk.probability(problem, above=10, method="splitting", rng=1))
    """
    found, ax = _diagnostics(estimate), axes(ax)
    if not len(found["levels"]):
        ax.text(0.5, 0.5, "This estimate needed no levels.", ha="center", transform=ax.transAxes)
    for key, label, marker, method in (
        ("rho", "shaker's ρ", "^", "ips"),
        ("acceptance", "moves accepted", "s", "pop"),
        ("level_probabilities", "share passing the level", "o", "splitting"),
    ):
        ax.plot(found["levels"], found[key], marker=marker, ms=4, color=colour(method), label=label)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.set(
        xlabel="level sought",
        ylabel="share or correlation",
        ylim=(min(0, *found["rho"], 0) - 0.03, 1.05),
    )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, columnspacing=1)
    return ax


def design_points(ways: DesignPoints, *, most: int = 6, ax: Axes | None = None) -> Axes:
    """A bar for each way to lose, as long as its share, and divided by the inputs' importance.

    Parameters
    ----------
    ways : DesignPoints
        The result of `rk.design_points`.
    most : int
        Draw at most this many ways.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: abs(x[:, 0] + x[:, 1] / 2), 2, names=["rates", "spreads"])
    >>> ax = rk.plot.design_points(rk.design_points(problem, above=5, rng=1))
    """
    if not isinstance(ways, DesignPoints):
        raise TypeError("ways must come from rk.design_points")
    ax, shown = axes(ax), ways[: checks.integer("most", most, 1)]
    if not shown:
        ax.text(0.5, 0.5, "No way to lose was found.", ha="center", transform=ax.transAxes)
        return ax
    # With no simulation to share out the probability, the first-order formula does.
    shares = np.array([way.share for way in shown])
    if np.isnan(shares).any():
        shares = special.softmax(special.log_ndtr([-way.beta for way in shown]))
    parts = shares[:, None] * np.array([way.importance for way in shown])
    main = np.argsort(-parts.sum(axis=0), kind="stable")[:_NAMED_INPUTS]
    main = main[parts[:, main].max(axis=0) > _VISIBLE_SHARE * shares.max()]
    rows, left = np.arange(len(shown)), np.zeros(len(shown))
    bars, labels = [], [shown[0].names[i].replace("$", r"\$") for i in main]
    for k, i in enumerate(main):
        bars.append(ax.barh(rows, parts[:, i], 0.6, left, color=f"C{k}"))
        left = left + parts[:, i]
    if (shares - left).max() > _VISIBLE_SHARE * shares.max():
        bars.append(ax.barh(rows, shares - left, 0.6, left, color=colour("none")))
        labels.append("other inputs")
    ax.set_yticks(rows, [f"way {k}\nβ = {way.beta:.2f}" for k, way in enumerate(shown, 1)])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="share of the probability", ylim=(len(shown) - 0.5, -0.5))
    ax.grid(axis="y", visible=False)
    ax.legend(bars, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1)
    return ax


def _diagnostics(estimate: Estimate) -> Any:
    if "tail_curve" not in getattr(estimate, "diagnostics", ()):
        raise TypeError("estimate must come from rk.probability, rk.expectation or rk.quantile")
    return estimate.diagnostics
