"""The tail curve and the levels of an estimate for a `Problem`."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rarekit.core import Estimate
from rarekit.plot.style import axes, colour


def tail_curve(estimate: Estimate, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The probability of passing each threshold up to the one asked for, with a 95% band."""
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
    """For each level: the share of points that passed it, and the shaker's rho and acceptance."""
    found, ax = _diagnostics(estimate), axes(ax)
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


def _diagnostics(estimate: Estimate) -> Any:
    if "tail_curve" not in getattr(estimate, "diagnostics", ()):
        raise TypeError("estimate must come from rk.probability, rk.expectation or rk.quantile")
    return estimate.diagnostics
