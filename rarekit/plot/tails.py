"""Figures that show how far a tail formula is from the truth."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from rarekit.core import Estimate, checks
from rarekit.plot.style import axes, colour

_MARKERS = "os^Dv<>"
_ROLES = ("formula", "thesis", "importance", "lognormal", "broken")


def formula_error(
    simulated: Sequence[Estimate],
    log_formulas: ArrayLike | Mapping[str, ArrayLike],
    *,
    ax: Axes | None = None,
) -> Axes:
    """Formula over simulation, against the simulated probability as the tail deepens.

    The band around 1 is the simulation's 95% interval.

    Parameters
    ----------
    simulated : list of Estimate
        A simulated probability for each level.
    log_formulas : array or dict
        The formula's log probability at each level, or a dict from labels to such arrays.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> mix = rk.tails.LogNormalMixture(rk.tails.Gamma(2, 2), cov=[[0.09, 0.03], [0.03, 0.06]])
    >>> levels = [0.1, 0.01, 0.001]
    >>> simulated = [mix.cdf(x, rng=1) for x in levels]
    >>> ax = rk.plot.formula_error(simulated, mix.asymptotic_logcdf(levels))
    """
    if not len(simulated) or not all(isinstance(one, Estimate) for one in simulated):
        raise TypeError("simulated must be a list of Estimates, one for each level")
    logs = checks.array("the simulated log values", [one.log_value for one in simulated])
    named = log_formulas if isinstance(log_formulas, Mapping) else {"formula": log_formulas}
    curves = {name: checks.array(str(name), values, logs.shape) for name, values in named.items()}
    order = np.argsort(-logs)
    decades = -logs[order] / np.log(10)
    band = np.exp(1.96 * np.array([one.rel_error for one in simulated]))[order]

    ax = axes(ax)
    ax.fill_between(decades, 1 / band, band, color=colour("simulation"), alpha=0.25, linewidth=0)
    ax.plot(decades, np.ones(len(order)), color=colour("simulation"), label="simulation")
    for i, (name, values) in enumerate(curves.items()):
        ax.plot(
            decades,
            np.exp(np.clip(values - logs, -600, 600))[order],
            marker=_MARKERS[i % len(_MARKERS)],
            markersize=4,
            color=colour(_ROLES[i % len(_ROLES)]),
            label=str(name).replace("$", r"\$"),
        )
    if decades[-1] > 10 * decades[0] > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda depth, _: f"$10^{{{0 - depth:g}}}$"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(yscale="log", xlabel="simulated probability", ylabel="formula / simulation")
    low, high = ax.get_ylim()
    if high < 300 * low:
        ax.yaxis.set_major_locator(MaxNLocator(6) if high < 8 * low else LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend()
    return ax
