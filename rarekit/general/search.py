"""Look directly for the ways to lose: one input at a time, wide normals, and descents."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from rarekit.core import Statistic
from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.collecting import Points
from rarekit.general.task import Probe, Task
from rarekit.proposal import modes
from rarekit.proposal.frames import TurnedLaw, TurnedSurface, principal_frame, span
from rarekit.proposal.mixture import Law, Mixture
from rarekit.proposal.modes import Surface, Tilt
from rarekit.proposal.shifts import Jumps, Shifts
from rarekit.proposal.subspace import FEW_DIMENSIONS
from rarekit.proposal.weights import hedged

# A gradient that adds less than this to the span of the others adds only rounding and bias.
_NEW_DIRECTION = 0.05
_MOST_DIRECTIONS = 12


@dataclass(frozen=True)
class Region:
    """A way to lose: the law that covers it, and its design point if it has one."""

    law: Tilt
    point: np.ndarray | None = None
    flat: bool = False
    converged: bool = True


@dataclass(frozen=True)
class Pushes:
    """The inputs that reach the event alone when set to `values`, the others following `rest`."""

    axes: np.ndarray
    values: np.ndarray
    rest: Tilt

    @property
    def log_masses(self) -> np.ndarray:
        return special.log_ndtr(-np.abs(self.values)) - self.rest.depth**2 / 2


@dataclass(frozen=True)
class Ways:
    """What the search found.

    `gradients` are the unit gradients that it met, and `stalled` the hits from which a descent
    failed. `unsearched` is the odds that a small budget hid part of the event from it. `turned`
    holds more ways, in the coordinates of the columns of `frame`.
    """

    regions: tuple[Region, ...] = ()
    pushes: tuple[Pushes, ...] = ()
    gradients: tuple[np.ndarray, ...] = ()
    stalled: tuple[np.ndarray, ...] = ()
    unsearched: float = 0.0
    frame: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    turned: "Ways | None" = None

    @property
    def log_masses(self) -> np.ndarray:
        """A rough log probability of each region, each jump and each turned way."""
        regions = [region.law.log_mass for region in self.regions]
        turned = self.turned.log_masses if self.turned else np.zeros(0)
        return np.concatenate([regions, *(pushes.log_masses for pushes in self.pushes), turned])

    @property
    def depth(self) -> float | None:
        """The event's rarity in standard deviations, as far as the search can tell."""
        logs = self.log_masses
        return float(-special.ndtri_exp(min(logs.max(), -1.0))) if len(logs) else None

    @property
    def rough(self) -> bool:
        """Whether the score defeated the descents, so that points must show the event's shape."""
        if not any(region.converged for region in self.regions):
            return self.turned is None or self.turned.rough
        return bool(self.stalled) and len(self.stalled[0]) > FEW_DIMENSIONS

    def centre(self, way: int) -> np.ndarray:
        """A typical point of one way, counting as `log_masses` does."""
        if way < len(self.regions):
            region = self.regions[way]
            return region.law.mean if region.point is None else region.point
        way -= len(self.regions)
        for pushes in self.pushes:
            if way < len(pushes.axes):
                point = pushes.rest.mean.copy()
                point[pushes.axes[way]] = pushes.values[way]
                return point
            way -= len(pushes.axes)
        assert self.turned is not None
        return self.frame @ self.turned.centre(way)

    def members(self, z: np.ndarray) -> np.ndarray:
        """(ways, n): whether each point lies beyond each region's tangent plane, or each jump."""
        rows = [np.zeros((0, z.shape[1]), bool)]
        for centre in map(self.centre, range(len(self.regions))):
            radius = float(np.linalg.norm(centre))
            rows.append((centre @ z >= radius * (radius - tuning.SLACK))[None])
        for pushes in self.pushes:
            values = pushes.values[:, None]
            rows.append(z[pushes.axes] * np.sign(values) >= np.abs(values) - tuning.SLACK)
        if self.turned:
            rows.append(self.turned.members(self.frame.T @ z))
        return np.vstack(rows)

    def explains(self, z: np.ndarray) -> np.ndarray:
        """Whether each point belongs to a design point, or to a jump that needs no help."""
        located = tuple(region for region in self.regions if region.point is not None)
        alone = tuple(pushes for pushes in self.pushes if pushes.rest.depth < 1)
        known = Ways(located, alone).members(z).sum(axis=0) > 0
        return known | self.turned.explains(self.frame.T @ z) if self.turned else known

    def directions(self) -> np.ndarray | None:
        """Orthonormal columns that the score is known to depend on.

        A score of a few linear forms has all its gradients in their span. If the gradients keep
        adding directions, only the regions' own are kept.
        """
        if self.rough:
            return None
        if self.turned and self.frame.shape[1] <= _MOST_DIRECTIONS:
            return self.frame
        basis = _span(self.gradients)
        if basis is None or basis.shape[1] >= min(len(self.gradients), _MOST_DIRECTIONS):
            best = sorted(self.regions, key=lambda region: region.law.depth)
            basis = _span([region.law.mean for region in best if region.converged])
        return None if basis is None else basis[:, :_MOST_DIRECTIONS]

    def proposal(self, part: float = 1.0, floor: float = -math.inf) -> Mixture | None:
        """One mixture for the ways with a log mass over `floor`, at `part` of their distance."""
        logs = self.log_masses
        if not (logs > floor).any():
            return None
        masses = np.exp(logs - logs.max()) * (logs > max(logs.max() - tuning.NEGLIGIBLE, floor))
        sizes = np.cumsum([len(self.regions), *(len(pushes.axes) for pushes in self.pushes)])
        of_regions, *of_pushes, of_turned = np.split(masses, sizes)
        laws: list[tuple[Law, float]] = []
        if len(kept := np.flatnonzero(of_regions)):
            laws.append((_shifts([self.regions[k] for k in kept], part), of_regions.sum()))
        for pushes, mine in zip(self.pushes, of_pushes):
            if len(kept := np.flatnonzero(mine)):
                jumps = Pushes(pushes.axes[kept], pushes.values[kept], pushes.rest)
                laws.append((_jumps(jumps, part), mine.sum()))
        if self.turned and of_turned.any() and (law := self.turned.proposal(part)):
            laws.append((TurnedLaw(self.frame, law), of_turned.sum()))
        parts, totals = zip(*laws)
        return Mixture(parts, hedged(np.array(totals)))


def search(task: Task, allowance: float) -> Ways:
    """Search from cheap to costly. A step that the allowance cannot pay for is left out."""
    return _Searcher(task, Probe(task, allowance), Ways()).search()


def follow(task: Task, ways: Ways, hits: Points) -> Ways:
    """The ways, with any new ones that descents from these hits lead to."""
    searcher = _Searcher(task, Probe(task, tuning.SIDE_SHARE * task.run.remaining), ways)
    searcher.from_hits(hits.z)
    return searcher.ways


class _Searcher:
    """The steps of a search, each adding to `ways`. Given a `frame`, it works in that."""

    def __init__(self, task: Task, meter: Probe, ways: Ways, frame: np.ndarray | None = None):
        self.ways, self._task, self._effort, self._meter = ways, task, task.effort, meter
        self._probe: Surface = meter if frame is None else TurnedSurface(meter, frame)
        self._generator = task.run.stream().generator
        # The tilt that all inputs share, where none of them jumps.
        self._body: Tilt | None = None

    def search(self) -> Ways:
        for step in (self.from_origin, self.in_frame, self.one_at_a_time, self.wide_normals):
            try:
                step()
            except Stopped:
                self.ways = replace(self.ways, unsearched=math.inf)
        return self.ways

    def from_origin(self) -> None:
        """Move each input a little both ways, and follow the slope to the event."""
        dim = self._probe.dim
        value, slopes, bends = modes.differences(self._probe, np.zeros(dim))
        many = dim > FEW_DIMENSIONS
        if many or value >= 0 or (dim > 1 and not self._task.cramped):
            self._body = law = modes.tilt(self._probe, value, slopes, bends, self._generator)
            if law is not None and ((many and law.curvature > modes.CURVED) or value >= 0):
                self._add(Region(law))
        if value < 0 and slopes.any():
            slopes = slopes / (size := np.abs(slopes).max())
            length = float(np.linalg.norm(slopes))
            self._descend(slopes / length * min(-value / size / length, tuning.REACH))

    def in_frame(self) -> None:
        """If many inputs interact and bend the boundary, search along the axes of that bend."""
        flat = any(region.flat for region in self.ways.regions)
        if flat or self._probe is not self._meter or self._probe.dim <= FEW_DIMENSIONS:
            return
        allowance = min(self._meter.left / 2, tuning.FRAME_EVALUATIONS)
        if (frame := principal_frame(self._probe, self._generator, allowance)) is None:
            return
        turned = _Searcher(self._task, self._meter, Ways(), frame).search()
        if not turned.rough:
            self.ways = Ways(unsearched=turned.unsearched, frame=frame, turned=turned)

    def one_at_a_time(self) -> None:
        """Set each input in turn far out, with more and more help from the others."""
        dim, depth, body = self._probe.dim, self.ways.depth, self._body
        reach = tuning.FURTHEST_REACH
        if depth is not None:
            reach = min(max(tuning.REACH, depth + tuning.REACH_BEYOND), reach)
        axes, values = np.tile(np.arange(dim), 2), np.repeat([reach, -reach], dim)
        rises = np.full(2 * dim, np.inf)
        for part in (0.0,) if body is None else (_least_part(body), *tuning.HELP):
            rest = (body or Tilt.none(dim)).scaled(part)
            base, margin = modes.typical(self._probe, rest, self._generator)
            # Only an input that raised the score by the gap that is left can close it.
            tried = np.flatnonzero(rises >= -margin) if margin < 0 else np.zeros(0, int)
            reached = self._probe.pushed(base, axes[tried], values[tried] - base[axes[tried]])
            # A model that fails out there may still reach the event on the way.
            inside = ~(reached < 0)
            rises[tried] = np.where(inside, -np.inf, reached - margin)
            which = tried[inside]
            ends, excess = self._bisect(base, axes[which], values[which], reached[inside])
            # The likeliest jumps are tried again, since the event may run from them to the body.
            found = np.flatnonzero(excess >= 0)
            again = found[np.argsort(np.abs(ends[found]))[: tuning.MOST_HELPED]]
            rises[which[again]] = np.inf
            if body is not None and part in tuning.HELP:
                for k in found[np.argsort(-excess[found])[: tuning.MOST_HELPED]]:
                    if excess[k] > tuning.OVERSHOOT * -margin:
                        self._with_least_help(axes[which[k]], ends[k], body, part)
                        rises[which[k]] = -np.inf
            if len(found):
                centres = ends[found] - np.sign(ends[found]) * tuning.JUMP_PRECISION / 2
                self._add_pushes(Pushes(axes[which[found]], centres, rest))
        if self.ways.pushes and not (self.ways.regions or self.ways.turned):
            pushes = self.ways.pushes[0]
            best = pushes.log_masses.argmax()
            self._descend(pushes.values[best] * (np.arange(dim) == pushes.axes[best]), anew=True)

    def wide_normals(self) -> None:
        """Draw normals so wide that the event is common, and descend from unexplained hits."""
        dim, depth = self._probe.dim, self.ways.depth or tuning.USUAL_DEPTH
        size = np.clip(tuning.WIDE_SHARE * self._meter.left, tuning.FEWEST_WIDE, tuning.MOST_WIDE)
        size = int(min(size, 2**23 / dim) // len(tuning.WIDE_SCALES))
        # A symmetric score hides a second region exactly opposite the first.
        batches = [-r.point[:, None] * 1.1 for r in self.ways.regions if r.point is not None]
        for share in tuning.WIDE_SCALES:
            batches.append(
                max(share * depth, 1 + share) * self._generator.standard_normal((dim, size))
            )
        hits = np.hstack([z[:, self._probe.at(z) >= 0] for z in batches])
        untried = self.from_hits(hits)
        scarce = hits.shape[1] < tuning.ENOUGH_WIDE_HITS and self._task.cramped
        if untried or scarce:
            # The least share of such hits that the known ways explain, by the binomial interval.
            explained = Statistic.binomial(hits.shape[1] - untried, hits.shape[1]).ci()[0]
            odds = 1 / explained - 1 if explained else math.inf
            self.ways = replace(self.ways, unsearched=self.ways.unsearched + odds)

    def from_hits(self, hits: np.ndarray) -> int:
        """Descend from hits that no known way explains. Returns how many the allowance left."""
        probe, fruitless = self._meter, 0
        spare = tuning.FRUITLESS_EFFORTS * self._effort + tuning.FRUITLESS_GRADIENTS * len(hits)
        hits = hits[:, ~self.ways.explains(hits)]
        while hits.size and fruitless < tuning.FRUITLESS_DESCENTS and spare > 0:
            # A hit that is ordinary in every direction known to matter must have another cause.
            known = _span(self.ways.gradients)
            first = int(np.square(hits if known is None else known.T @ hits).sum(axis=0).argmin())
            start, before = hits[:, first], probe.left
            try:
                fruitful = self._descend(start)
            except Stopped:
                return hits.shape[1]
            fruitless, spare = (
                (0, spare) if fruitful else (fruitless + 1, spare - before + probe.left)
            )
            alike = start @ hits > tuning.CONVERGED * np.linalg.norm(start) * np.linalg.norm(
                hits, axis=0
            )
            hits = hits[:, ~(alike | self.ways.explains(hits))]
        return 0

    def _descend(self, start: np.ndarray, anew: bool = False) -> bool:
        """Add the region that a descent finds. True if it is a design point that matters."""

        def known(point: np.ndarray) -> bool:
            return not anew and bool(self.ways.explains(point[:, None])[0])

        descent = modes.descend(self._probe, start, self._generator, known)
        self.ways = replace(self.ways, gradients=self.ways.gradients + descent.gradients)
        if (point := descent.point) is None or known(point):
            return False
        converged, few = descent.alignment > tuning.CONVERGED, len(point) <= FEW_DIMENSIONS
        if not converged:
            self.ways = replace(self.ways, stalled=(*self.ways.stalled, point))
        if few or descent.alignment > tuning.USEFUL:
            law = Tilt(point, np.ones(len(point)))
            if not (few or descent.flat):
                with suppress(Stopped):
                    law = self._curved(point) or law
            self._add(Region(law, point, descent.flat, converged))
        # A shell has design points without end, and a few of them show its shape.
        if sum(region.law.curvature > 0 for region in self.ways.regions) > tuning.MOST_CURVED:
            return descent.flat
        return converged and self.ways.log_masses.max() + point @ point / 2 < tuning.NEGLIGIBLE

    def _curved(self, point: np.ndarray) -> Tilt | None:
        law = modes.tilt(self._probe, *modes.differences(self._probe, point), self._generator)
        return law if law is None or law.curvature > modes.CURVED else Tilt(point, law.scales)

    def _bisect(
        self, base: np.ndarray, axes: np.ndarray, far: np.ndarray, excess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each input's value just inside the event, and the margin there, or NaN if it is none."""
        near = base[axes]
        while len(axes) and np.abs(far - near).max() > tuning.JUMP_PRECISION:
            middle = (near + far) / 2
            margins = self._probe.pushed(base, axes, middle - base[axes])
            beyond = (margins >= 0) | (np.isnan(margins) & np.isnan(excess))
            excess = np.where(beyond, margins, excess)
            near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
        for region in self.ways.regions:
            # A plane needs no jumps. A curved region may be one itself, and its law too narrow.
            if region.point is not None and region.flat:
                radius = np.linalg.norm(region.point)
                along = region.point @ base + region.point[axes] * (far - base[axes])
                excess = np.where(along < radius * (radius - tuning.SLACK), excess, np.nan)
        return far, excess

    def _with_least_help(self, axis: int, value: float, body: Tilt, part: float) -> None:
        """Add a shock of fixed size, with just the help that it needs."""
        noise = self._generator.standard_normal((self._probe.dim, modes.TRIAL_DRAWS))

        def margin(part: float) -> float:
            z = body.scaled(min(part, 1)).placed(noise)
            z[axis] = value
            return float(np.median(self._probe.at(z)))

        least = _least_part(body)
        if margin(least) < 0:
            least = min(modes.crossing(margin, part, tuning.JUMP_PRECISION) or part, part)
        self._add_pushes(Pushes(np.array([axis]), np.array([value]), body.scaled(least)))

    def _add_pushes(self, pushes: Pushes) -> None:
        self.ways = replace(self.ways, pushes=(*self.ways.pushes, pushes))

    def _add(self, region: Region) -> None:
        self.ways = replace(self.ways, regions=(*self.ways.regions, region))


def _least_part(body: Tilt) -> float:
    return tuning.LEAST_HELP / max(body.depth, 2)


def _span(vectors: Sequence[np.ndarray]) -> np.ndarray | None:
    return span(list(vectors[: 8 * _MOST_DIRECTIONS]), _NEW_DIRECTION)


def _layer(depths: np.ndarray, thin: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """The offset and width of the mass beyond a plane at these depths, or no offset and 1."""
    offsets = 1 / (np.abs(depths) + 1 / (np.abs(depths) + 1))
    return offsets, np.where(thin, 1.3 * offsets, 1.0)


def _shifts(regions: list[Region], part: float) -> Shifts:
    laws = [region.law.scaled(part) for region in regions]
    centres = np.array([law.mean for law in laws])
    radii = np.maximum(np.linalg.norm(centres, axis=1), 1e-100)
    offsets, widths = _layer(radii, np.array([region.flat and part == 1 for region in regions]))
    centres *= (1 + offsets / np.maximum(radii, 1))[:, None]
    logs = np.array([region.law.log_mass for region in regions])
    scales = np.array([law.scales for law in laws])
    return Shifts(centres, scales, widths, hedged(np.exp(logs - logs.max())))


def _jumps(pushes: Pushes, part: float) -> Jumps:
    logs, rest = pushes.log_masses, pushes.rest.scaled(part)
    offsets, _ = _layer(pushes.values, False)
    centres = part * (pushes.values + np.sign(pushes.values) * offsets)
    widths = np.full(len(logs), 0.5 if part == 1 else 1.0)
    shares = hedged(np.exp(logs - logs.max()))
    return Jumps(pushes.axes, centres, widths, shares, rest.mean, rest.scales)
