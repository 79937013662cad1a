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
    """Paths from `rarekit.diffusion.paths`, grey where they missed, with the barriers drawn.

    Parameters
    ----------
    paths : list of Path
        The result of `rk.diffusion.paths`.
    above, below : float, optional
        The barriers to draw.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> rate = rk.diffusion.CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
    >>> spikes = rk.diffusion.paths(rate, 1, above=0.3, size=10, rng=1)
    >>> ax = rk.plot.diffusion_paths(spikes, above=0.3)
    """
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

    Parameters
    ----------
    process, horizon
        As for `rk.diffusion.extremes`.
    levels : array
        The barriers. Those over the start are reached from below, and the others from above.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    **options
        The options of every estimator, such as `rng` and `rtol`. They apply to each level.

    Examples
    --------
    >>> import rarekit as rk
    >>> rate = rk.diffusion.CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
    >>> ax = rk.plot.barrier_curve(rate, 1, [0.1, 0.2, 0.3], rng=1)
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
