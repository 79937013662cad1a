"""A first guess at the height that a score reaches with a given probability."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import special

from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.event import Event
from rarekit.general.ladder import KEEP, climb
from rarekit.general.task import Probe, Task
from rarekit.proposal import modes


def height_guesser(task: Task, aim: float) -> Callable[[float], float]:
    """A function from log probabilities near `aim` or above it to heights.

    It takes the higher of two guesses, since each overlooks what the other sees: a short climb,
    and a typical point moved along the gradient or along one input.
    """
    run, sign = task.run, task.event.sign
    probe = Probe(Task(run, task.problem, Event(sign, 0.0)), run.remaining / 4)
    ray = None
    with suppress(Stopped):
        ray = _best_ray(probe, _depth(aim), run.stream().generator)
    size = tuning.LARGEST_SHORT_CLIMB
    affordable = tuning.SHORT_CLIMB_SHARE * run.remaining / (2 + aim / math.log(KEEP))
    curve = [(-math.inf, 0.0, 0.0)]
    if ray is None or affordable > tuning.SMALLEST_CLIMB:
        size = int(np.clip(affordable, 1 / KEEP, size))
        ladder = climb(
            run, task.problem, task.event, size, depth=aim, most=run.remaining / 3, patient=False
        )
        curve += ladder.curve
        if ladder.obstacle == "plateau":
            curve.append((ladder.stuck_at, ladder.log_probability, 0.0))
    heights, logs, _ = np.array(curve).T

    def height(log_probability: float) -> float:
        if log_probability >= 0:
            return -math.inf
        climbed = float(heights[logs >= log_probability][-1])
        with suppress(Stopped):
            if ray is not None and log_probability < math.log(tuning.COMMON):
                point = ray[0] + _depth(log_probability) * ray[1]
                return float(np.fmax(climbed, probe.at(point[:, None])[0]))
        return climbed

    return height


def _depth(log_probability: float) -> float:
    return float(-special.ndtri_exp(min(log_probability, math.log(0.5))))


def _best_ray(
    probe: Probe, depth: float, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The start and direction along which a step of `depth` raises the score most."""
    base, _ = modes.typical(probe, modes.Tilt.none(probe.dim), generator)
    axes, signs = np.tile(np.arange(probe.dim), 2), np.repeat([1.0, -1.0], probe.dim)
    pushed = np.nan_to_num(probe.pushed(base, axes, signs * depth - base[axes]), nan=-np.inf)
    best = int(pushed.argmax())
    direction = signs[best] * (np.arange(probe.dim) == axes[best])
    if (slopes := modes.gradient(probe, np.zeros(probe.dim))).any():
        slopes /= np.abs(slopes).max()
        slopes /= np.linalg.norm(slopes)
        if probe.at((base + (depth - slopes @ base) * slopes)[:, None])[0] > pushed[best]:
            direction = slopes
    return base - (direction @ base) * direction, direction
