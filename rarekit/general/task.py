"""What a call asks, and the metered access to its score that exploring uses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rarekit.core import Run, Stream
from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.event import Event
from rarekit.general.problem import Problem
from rarekit.general.schedule import Schedule
from rarekit.general.shaker import lanes_for
from rarekit.proposal.modes import pushed_points


@dataclass(frozen=True)
class Task:
    """One event of one problem, with the run that pays for it."""

    run: Run
    problem: Problem
    event: Event
    schedule: Schedule = field(default_factory=Schedule)

    @property
    def dim(self) -> int:
        return self.problem.normals

    @property
    def adaptive(self) -> bool:
        """Whether a proposal may be fitted, which it may not if the user named another method."""
        return self.schedule.method in ("auto", "importance")

    @property
    def care(self) -> float:
        """The precision that exploring aims at."""
        return min(self.run.rtol, tuning.LOOSEST_RTOL)

    @property
    def effort(self) -> float:
        """The unit in which exploring spends evaluations. It follows rtol and the budget."""
        return min(self._wanted_effort, tuning.EFFORT_SHARE * self.run.remaining)

    @property
    def cramped(self) -> bool:
        """Whether the budget, and not rtol, limits exploring."""
        return self.effort < self._wanted_effort / 2

    @property
    def _wanted_effort(self) -> float:
        return max(self.care, tuning.TIGHTEST_RTOL) ** -2


class Probe:
    """How far chosen points are past the event's level: a `Surface` with an allowance.

    It raises `Stopped` rather than overspend. The points may be far outside any that matter, so a
    model may fail on them, and gets NaN.
    """

    def __init__(self, task: Task, allowance: float) -> None:
        self.dim, self.left, self._task = task.dim, allowance, task

    def at(self, z: np.ndarray) -> np.ndarray:
        return self._evaluate(partial(_columns, z), z.shape[1])

    def pushed(
        self,
        point: np.ndarray,
        axes: np.ndarray,
        steps: np.ndarray,
        normal: np.ndarray | None = None,
    ) -> np.ndarray:
        return self._evaluate(partial(_pushed, point, axes, steps, normal), len(axes))

    def _evaluate(self, build: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
        run, lanes = self._task.run, lanes_for(self.dim)
        if count > min(self.left, run.remaining) or run.out_of_time:
            raise Stopped
        self.left -= count
        run.spend(count)
        margins = partial(_margins, self._task.problem, self._task.event, build)
        parts = [slice(first, first + lanes) for first in range(0, count, lanes)]
        if len(parts) > 1:
            return np.concatenate(run.map(margins, parts))
        return margins(None, parts[0]) if parts else np.zeros(0)


def _margins(
    problem: Problem,
    event: Event,
    build: Callable[[slice], np.ndarray],
    stream: Stream | None,
    part: slice,
) -> np.ndarray:
    if stream is not None:
        stream.check()
    z = build(part)
    try:
        with np.errstate(all="ignore"):
            return event.sign * problem.evaluate(z) - event.level
    except Stopped:
        raise
    except Exception:
        return np.full(z.shape[1], np.nan)


def _columns(z: np.ndarray, part: slice) -> np.ndarray:
    return np.ascontiguousarray(z[:, part])


def _pushed(
    point: np.ndarray, axes: np.ndarray, steps: np.ndarray, normal: np.ndarray | None, part: slice
) -> np.ndarray:
    return pushed_points(point, axes[part], steps[part], normal)
