"""The reverse stress test: each way to lose, with its likeliest point."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import numpy as np
from scipy import special

from rarekit.core import Options, Run, Statistic, checks, estimator
from rarekit.core.run import warn_user
from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.choose import Choice
from rarekit.general.collecting import Measure, gather
from rarekit.general.design_table import DesignPoint, DesignPoints
from rarekit.general.diagnostics import diagnostics
from rarekit.general.event import Event
from rarekit.general.pipeline import solve
from rarekit.general.problem import Problem, check_problem
from rarekit.general.sample import Question
from rarekit.general.search import Ways, search
from rarekit.general.task import Probe, Task
from rarekit.proposal import modes

# A descent ends at this angle, which fixes beta to about six digits.
_TOLERANCE, _ITERATIONS = 1e-3, 60
# A descent that ends with point and gradient less aligned than this has met a kink or noise.
_SMOOTH = 0.999
# A count or a sample has no slope between its jumps, so its gradient needs this many deviations.
_STEP_OVER_JUMPS = 0.75
# Points closer than this cosine are one way. Descents on a rough score scatter far more.
_SAME, _SAME_IF_ROUGH = 0.99, 0.5
# A rough score has countless local design points, and the list would never end.
_MOST_ROUGH = 8
# The second-order formula costs the square of the number of inputs.
_MOST_CURVED_INPUTS = 300
# Where 1 + beta * curvature is this near zero, the likeliest points form a ridge.
_RIDGE = 0.02
# The formulas are called poor when their sum misses the simulation by this factor.
_POOR = 2.0


@estimator
def design_points(
    problem: Problem,
    *,
    above: float | None = None,
    below: float | None = None,
    most: int = 20,
    **options: Unpack[Options],
) -> DesignPoints:
    """The ways in which the score passes a threshold, likeliest first.

    Parameters
    ----------
    problem : Problem
        The model.
    above, below : float
        The threshold. Give one of them.
    most : int
        List at most this many ways, up to 1,000.
    **options
        The common options. `rtol` applies to the simulation that gives each way's share.

    Returns
    -------
    DesignPoints
        A tuple. Each item has `x`, `beta`, `importance`, `form`, `sorm` and `share`. The tuple
        also has the event's simulated `probability`, and `warnings`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarekit as rk
    >>> problem = rk.Problem(lambda x: np.maximum(x[:, 0] / 4, x[:, 1] / 5), dim=2)
    >>> ways = rk.design_points(problem, above=1, rng=1)
    >>> [round(way.beta, 3) for way in ways]
    [4.0, 5.0]
    >>> print(ways[0])
    x[0] = 4 (100%)
    """
    event = Event.of(above, below)
    most = checks.integer("most", most, 1, 1000)
    check_problem(problem)
    with Run(**options) as run:
        problem.check(run)
        finder = _Finder(Task(run, problem, event), most)
        solved = solve(finder.task, finder.question)
        tally, chance = solved.sample.tally, solved.probability
        estimate = run.estimate(chance, method=solved.method, diagnostics=diagnostics(solved))
    hits, unknown = tally.count and tally.hits[0], Statistic(math.nan, math.nan)
    points = [
        _described(problem, found, finder.side, tally.ratio(k, 0) if hits else unknown)
        for k, found in enumerate(finder.found, 1)
    ]
    notes = _warnings(points, finder, estimate.value if estimate.rel_error < 0.2 else math.nan)
    for text in notes:
        warn_user(text)
    return DesignPoints.of(points, estimate, notes)


@dataclass(frozen=True)
class _Found:
    """A design point. `log_factor` is the log of SORM over FORM, or NaN if it is not known."""

    z: np.ndarray
    smooth: bool
    log_factor: float

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.z))


class _Finder:
    """Exact design points, from the search's rough ones and then from simulated hits.

    `side` is -1 if the medians lie in the event. The point sought is then the nearest way out.
    """

    def __init__(self, task: Task, most: int) -> None:
        self.task, self.most, self.side, self.cut_short = task, most, 1.0, False
        self.found: list[_Found] = []
        self.unlisted = Ways()
        self._generator, self._facing = task.run.stream().generator, task
        with suppress(Stopped):
            if Probe(task, 1).at(np.zeros((task.dim, 1)))[0] > 0:
                self.side = -1.0
                self._facing = replace(task, event=Event(-task.event.sign, -task.event.level))
        ways = search(self._facing, tuning.SIDE_SHARE * task.run.remaining)
        order = np.argsort(-ways.log_masses, kind="stable")
        self._add(map(ways.centre, order), patience=most)
        if len(self.found) == most:
            self.unlisted = ways

    def question(self, choice: Choice) -> Question:
        """Look for more ways among the sampler's hits, and then ask for each way's share."""
        run, sampler = self.task.run, choice.sampler
        assert sampler is not None
        hits = choice.fit.hits if choice.fit else None
        with suppress(Stopped):
            if hits is None and run.remaining > tuning.ROUND_EVALUATIONS:
                hits = gather(run, sampler, tuning.FEWEST_DRAWS, tuning.USUAL_CHAINS)[1]
        if hits and self.side > 0:
            z = hits.resampled(self._generator, tuning.USUAL_CHAINS).z
            self._add((z[:, _progress(self._points, z).argmin()] for _ in range(self.most)), 1)
        owners = partial(_owners, self._points, self.unlisted)
        return Question(Measure(owners, len(self.found)) if self.found else None)

    @property
    def _points(self) -> np.ndarray:
        return np.array([found.z for found in self.found]).reshape(-1, self.task.dim)

    def _add(self, starts: Iterable[np.ndarray], patience: int) -> None:
        """Descend from each start, until the list is full or too many lead nowhere new."""
        probe = Probe(self._facing, self.task.run.remaining / 2)
        try:
            for start in starts:
                if len(self.found) == (self.most if self.side > 0 else 1) or not patience:
                    break
                if sum(not found.smooth for found in self.found) >= _MOST_ROUGH:
                    break
                if not start.any() or (found := self._descend(probe, start)) is None:
                    patience -= 1
                    continue
                self._keep(probe, found)
        except Stopped:
            self.cut_short = True
        self.found.sort(key=lambda found: round(found.distance, 4))

    def _descend(self, probe: Probe, start: np.ndarray) -> _Found | None:
        stepped = any(marginal.stepped for marginal in self.task.problem.marginals)
        step = _STEP_OVER_JUMPS if stepped else None
        descent = modes.descend(
            probe, start, self._generator, self._known, _TOLERANCE, _ITERATIONS, step
        )
        if descent.point is None or self._known(descent.point):
            return None
        smooth = descent.alignment > _SMOOTH and not stepped
        return _Found(descent.point, smooth, 0.0 if descent.flat else math.nan)

    def _known(self, point: np.ndarray) -> bool:
        return any(
            found.z @ point / found.distance / np.linalg.norm(point)
            > (_SAME if found.smooth else _SAME_IF_ROUGH)
            for found in self.found
        )

    def _keep(self, probe: Probe, last: _Found) -> None:
        """List a point, with its second-order factor. If it is a saddle, go down both sides."""
        self.found.append(last)
        if not last.smooth or last.log_factor == 0 or probe.dim > _MOST_CURVED_INPUTS:
            return
        curvatures, directions = modes.curvatures(probe, last.z)
        stiffness = 1 + last.distance * curvatures
        if not np.isfinite(stiffness).all():
            self.found[-1] = replace(last, smooth=False)
        elif stiffness.min(initial=1) < -_RIDGE:
            self.found.pop()
            for step in last.distance / 2 * np.outer([1, -1], directions[:, 0]):
                found = self._descend(probe, last.z + step)
                if found and found.distance < last.distance and len(self.found) < self.most:
                    self._keep(probe, found)
        elif stiffness.min(initial=1) > _RIDGE:
            self.found[-1] = replace(last, log_factor=float(-np.log(stiffness).sum() / 2))


def _progress(points: np.ndarray, z: np.ndarray) -> np.ndarray:
    """How far each column of z has come towards the way that it is nearest: 1 on its boundary."""
    return (points @ z / np.square(points).sum(axis=1)[:, None]).max(axis=0, initial=-np.inf)


def _owners(points: np.ndarray, unlisted: Ways, z: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """(hits, ways): 1 for the way that each hit belongs to, unless that is an unlisted one."""
    along = points @ z / np.square(points).sum(axis=1)[:, None]
    listed = (along.max(axis=0) > tuning.CONVERGED) | ~unlisted.members(z).any(axis=0)
    return ((along.argmax(axis=0) == np.arange(len(points))[:, None]) & listed).T.astype(float)


def _described(problem: Problem, found: _Found, side: float, share: Statistic) -> DesignPoint:
    z, copula = found.z[:, None], problem.copula
    # The gradient in the dependent normals (Der Kiureghian, 2005) gives an idle input no share.
    slopes = copula.elliptical(z) if copula.singular else copula.solve(copula.elliptical(z))
    squares = np.square(slopes[:, 0])
    beyond = special.log_ndtr(-found.distance) + np.array([0.0, found.log_factor])
    form, sorm = np.exp(np.minimum(beyond, 0)) if side > 0 else -np.expm1(np.minimum(beyond, 0))
    return DesignPoint(
        np.array(problem.inputs(z)[0]),
        found.z,
        problem.names or tuple(f"x[{i}]" for i in range(problem.dim)),
        side * found.distance,
        squares / max(squares.sum(), 1e-300),
        float(form),
        float(sorm),
        float(share.value),
        float(share.stderr),
        found.smooth,
    )


def _warnings(points: list[DesignPoint], finder: _Finder, chance: float) -> list[str]:
    notes = []
    if finder.cut_short:
        notes.append("The budget ended the search, so some ways or their SORM may be missing.")
    if not points:
        return [*notes, "No design point was found. The score may never pass the threshold."]
    if finder.side < 0:
        notes.append(
            "The inputs' medians lie in the event. The point is the nearest way out of it."
        )
    if rough := [str(k) for k, point in enumerate(points, 1) if not point.smooth]:
        notes.append(
            f"The score is too rough for FORM and SORM at way {', '.join(rough)}: it has a kink, "
            "a jump or noise there. The point is only the likeliest that was found."
        )
    if not finder.cut_short and any(point.smooth and math.isnan(point.sorm) for point in points):
        notes.append(
            f"SORM is not computed for a curved score of over {_MOST_CURVED_INPUTS} inputs."
            if finder.task.dim > _MOST_CURVED_INPUTS
            else "SORM does not apply where a whole ridge of points is about equally likely."
        )
    listed = sum(point.share for point in points)
    if listed < 1 - finder.task.run.rtol:
        notes.append(f"These ways hold {listed:.0%} of the probability. Raise most= to see more.")
    formulas = sum(point.form if math.isnan(point.sorm) else point.sorm for point in points)
    if formulas > _POOR * listed * chance or _POOR * formulas < listed * chance:
        notes.append(
            f"The formulas give {formulas:.2g} for these ways, and simulation gives "
            f"{listed * chance:.2g}. The boundary is too curved for them, so use the simulation."
        )
    return notes
