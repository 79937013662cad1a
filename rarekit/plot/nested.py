"""The regression behind a nested estimate."""

import numpy as np
from matplotlib.axes import Axes

from rarekit.core import Estimate
from rarekit.plot.style import axes, colour

_BINS = 12


def inner_fit(estimate: Estimate, *, ax: Axes | None = None) -> Axes:
    """Draw the fitted E[R | x] against the score, with binned means of the inner draws.

    The fit is a curve if it depends on the score alone, and otherwise a cloud. To draw it against
    anything else, call ``estimate.diagnostics["fit"]`` on inputs from `rk.scenarios`.

    Parameters
    ----------
    estimate : Estimate
        The result of `rk.nested.expectation`, by regression.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: x[:, 0], dim=1)
    >>> inner = lambda x, rng: x[:, 0] + rng.standard_normal(len(x))
    >>> found = rk.nested.expectation(problem, inner, lambda x, mean: mean**2, above=4, rng=1)
    >>> ax = rk.plot.inner_fit(found)
    """
    fit = getattr(estimate, "diagnostics", {}).get("fit")
    if fit is None:
        raise ValueError("estimate has no fit: pass a regression from rk.nested.expectation")
    ax, sample = axes(ax), fit.sample
    fitted = fit.at(sample.variables, sample.scores)
    ax.plot(sample.scores, fitted, ".", ms=2, color=colour("regression"), label="fit at each state")
    points = []
    for rows in np.array_split(np.argsort(sample.scores), min(_BINS, len(fitted))):
        shares, means = sample.visits[rows] / sample.visits[rows].sum(), sample.means[rows]
        error = np.linalg.norm(shares * (means - shares @ means))
        points.append((shares @ sample.scores[rows], shares @ means, 2 * error))
    label = "inner draws: mean ± 2 errors"
    scores, centres, bars = np.transpose(points)
    ax.errorbar(scores, centres, bars, fmt="o", ms=4, lw=1, color=colour("crude"), label=label)
    ax.set(xlabel="score", ylabel="E[R | x]")
    ax.legend()
    return ax
