"""A look at the event with inflated inputs, to find regions that the score does not lead to."""

import warnings

import numpy as np
from scipy import special

from rarekit.core import Run
from rarekit.general.collecting import Points
from rarekit.general.event import Event
from rarekit.general.problem import Problem


def scout(
    run: Run, problem: Problem, event: Event, log_probability: float, size: int
) -> tuple[float, Points]:
    """The hits among normals so wide that an event this rare is common, and a log floor.

    The floor is their importance sampling estimate without its largest term, so it rarely exceeds
    the probability by much. In more than a few dimensions it is far too low.
    """
    size = min(size, run.remaining // 4, 2**22 // problem.normals)
    depth = -special.ndtri_exp(min(log_probability, -1.0))
    scale = min(max(depth / 1.5, 1.5), 5.0)
    z = scale * run.stream().normal((problem.normals, size))
    run.spend(size)
    # These inputs are far outside any that matter, so a model may fail on them.
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            heights = event.sign * problem.evaluate(z) if size else np.zeros(0)
    except Exception:
        heights = np.full(size, np.nan)
    hits = heights >= event.level
    log_weights = problem.normals * np.log(scale) - (z * z).sum(axis=0) * (1 - scale**-2) / 2
    floor = np.logaddexp.reduce(np.sort(log_weights[hits])[:-1]) - np.log(max(size, 1))
    return float(floor), Points.even(z.compress(hits, axis=1), heights[hits])
