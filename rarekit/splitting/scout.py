"""A look at the event with inflated inputs, to find regions that the score does not lead to."""

import warnings

import numpy as np
from scipy import special

from rarekit.core import Figure, Run, Tally
from rarekit.splitting.collecting import Points
from rarekit.splitting.event import Event
from rarekit.splitting.problem import Problem


def scout(
    run: Run, problem: Problem, event: Event, log_probability: float, size: int
) -> tuple[Figure, Points]:
    """The hits among normals so wide that an event this rare is common, and their estimate.

    In more than a few dimensions the estimate is far too low, so it serves only as a floor.
    """
    size = min(size, run.remaining // 4, 2**22 // problem.dim)
    depth = -special.ndtri_exp(min(log_probability, -1.0))
    scale = min(max(depth / 1.5, 1.5), 5.0)
    z = scale * run.stream().normal((problem.dim, size))
    run.spend(size)
    # These inputs are far outside any that matter, so a model may fail on them.
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            heights = event.sign * problem._evaluate(z) if size else np.zeros(0)
    except Exception:
        heights = np.full(size, np.nan)
    hits = heights >= event.level
    log_weights = problem.dim * np.log(scale) - (z * z).sum(axis=0) * (1 - scale**-2) / 2
    figure = Tally.of(hits, log_weights).mean() if size else Figure.not_reached()
    return figure, Points.even(z.compress(hits, axis=1), heights[hits])
