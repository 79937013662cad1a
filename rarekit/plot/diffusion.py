"""Figures for the extremes of a diffusion."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes

from rarekit.core import Options, checks
from rarekit.diffusion import Path, extremes
from rarekit.diffusion.processes import Process
from rarekit.plot.style import axes, colour


def diffusion_paths(
    paths: Sequence[Path],
    *,
    above: float | None = None,
    below: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Paths from `rarekit.diffusion.paths`, grey where they missed, with the barriers drawn."""
    if not len(paths) or not all(isinstance(path, Path) for path in paths):
        raise TypeError("paths must be the list that rarekit.diffusion.paths returns")
    ax = axes(ax)
    for touched, label, method in ((False, "missed", "crude"), (True, "touched", "steering")):
        for count, path in enumerate(path for path in paths if path.touched == touched):
            name = None if count else label
            ax.plot(path.times, path.values, color=colour(method), lw=0.7, alpha=0.7, label=name)
    for count, level in enumerate(level for level in (above, below) if level is not None):
        ax.axhline(level, color=colour("threshold"), ls="--", label=None if count else "barrier")
    ax.set(xlabel="time", ylabel="value")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return ax


def barrier_curve(
    process: Process,
    horizon: float,
    levels: Any,
    *,
    ax: Axes | None = None,
    **options: Unpack[Options],
) -> Axes:
    """The chance of touching each level within the horizon, with its 95% interval.

    Levels over the start are reached from below, and the others from above. The options are
    those of `rarekit.diffusion.extremes`, and apply to each level.
    """
    levels = np.sort(checks.array("levels", levels, (None,)))
    found = [
        extremes(process, horizon, above=level, **options)
        if level >= process.start
        else extremes(process, horizon, below=level, **options)
        for level in levels
    ]
    ax = axes(ax)
    low, high = np.transpose([estimate.ci() for estimate in found])
    ax.plot(levels, [estimate.value for estimate in found], ".-", color=colour("steering"))
    ax.vlines(levels, low, high, color=colour("steering"))
    ax.set(yscale="log", xlabel="level", ylabel=f"probability of a touch by time {horizon:g}")
    return ax
