"""Find every way to lose: the local peaks of the factors' density given a large loss.

`proposal.modes.descend` walks from one start, on differences. A book's margin comes with its
gradient, and here every start moves in one batch, which with twelve sectors is over ten times
faster (see benchmarks/credit.py).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from rarekit.core import Run
from rarekit.credit.model import LossModel

_RADII = np.array([0.75, 1.5, 2.25, 3, 3.75, 4.5, 5.5, 6.5, 8, 10, 13, 17, 23, 32, 45, 64, 90])
_MAX_STEPS = 40
_MAX_PEAKS = 500
# Peaks with under exp(-12) of the best one's probability are dropped.
_NEGLIGIBLE = 12.0
# A ray is followed this much lower still, as it seldom passes right over a peak.
_RAY_ALLOWANCE = 6
# A mix adds up to this many rays. Among few rays, every pair is tried as well.
_MOST_MIXED, _MOST_MIXES, _FEW_RAYS = 4, 200, 8
# Closer than these, two unit rays, two climbing points and two peaks count as one.
_SAME_RAY, _SAME_PATH, _SAME_PEAK = 0.15, 0.2, 1.0
# A step may lose this much log height, since the margin is rough. One this short ends the climb.
_HEIGHT_SLACK, _SHORTEST_STEP = 0.05, 0.03
# The pace grows while steps keep their direction, and shrinks when one turns back or fails.
_FASTER, _SLOWER = 1.3, 0.5
# The linearised margin is trusted this far, or this share of the distance from the origin.
_LONGEST_STEP, _LONGEST_SHARE = 1.5, 0.25
# A point this near to a cliff gets the height of its edge.
_NEAR_CLIFF = 0.3
# The normal score of 1e-240.
_RAREST_SCORE = -33


class Pilot:
    """The part of a run's budget that may go on choosing a sampling law."""

    def __init__(self, run: Run, share: float = 0.5) -> None:
        self.run, self.stream = run, run.stream()
        self._left = int(run.remaining * share)

    def afford(self, evaluations: int) -> bool:
        """Spend that many evaluations if they are there."""
        if evaluations > min(self._left, self.run.remaining) or self.run.out_of_time:
            return False
        self._left -= evaluations
        self.run.spend(evaluations)
        return True


class Peaks(NamedTuple):
    """Factor scenarios, likeliest first, and a rough log probability of losing near each."""

    points: np.ndarray
    log_mass: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return np.asarray(softmax(self.log_mass))


def find_peaks(model: LossModel, loss: float, pilot: Pilot) -> Peaks:
    """Climb phi(u) P(L >= loss | u) from a start for each part of the book, and for mixes of them.

    One start finds one peak, as in Glasserman and Li (2005). A book with several sectors can have
    many (Glasserman, Kang and Shahabuddin, 2008), and a sampler that misses one is wrong with a
    small error bar.
    """
    rays = with_mixes(model.directions(), pilot.stream.generator)
    starts = _best_along(rays, model, loss, pilot)
    peaks, finished = _climb(starts, model, loss, pilot)
    if not finished:
        pilot.run.warn(
            "The budget cut short the search for ways to lose, so some may be missing and the "
            "estimate too low. Raise max_evaluations or max_seconds.",
            converged=False,
        )
    if model.dof is not None and peaks.points[0, -1] < _RAREST_SCORE:
        pilot.run.warn(
            "This loss needs a mixing variable rarer than 1e-240, near the limit of the t "
            "copula's sampler, so the estimate may be too low."
        )
    return peaks


def with_mixes(rays: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Add sums of two to four rays, since a loss may need several sectors at once."""
    if len(rays) < 2:
        return rays
    picks = generator.integers(len(rays), size=(min(2 * len(rays), _MOST_MIXES), _MOST_MIXED))
    used = np.arange(_MOST_MIXED) < generator.integers(2, _MOST_MIXED + 1, size=(len(picks), 1))
    first, second = np.triu_indices(len(rays) if len(rays) <= _FEW_RAYS else 0, 1)
    mixes = np.vstack([rays[first] + rays[second], (rays[picks] * used[:, :, None]).sum(axis=1)])
    lengths = np.linalg.norm(mixes, axis=1)
    rays = np.vstack([rays, mixes[lengths > 0.1] / lengths[lengths > 0.1, None]])
    return rays[_apart(rays, np.arange(len(rays)), _SAME_RAY)]


def _best_along(rays: np.ndarray, model: LossModel, loss: float, pilot: Pilot) -> np.ndarray:
    """The origin, and every local maximum along every ray."""
    origin = np.zeros((1, model.dim))
    heights = np.full((len(_RADII) + 1, len(rays)), -np.inf)
    for k, radius in enumerate(_RADII):
        # Beyond this radius the density alone is too small to compete.
        if not len(rays) or radius**2 / 2 > _NEGLIGIBLE + _RAY_ALLOWANCE - heights.max():
            break
        if not pilot.afford(len(rays)):
            break
        heights[k] = log_ndtr(model.margin(radius * rays, loss)) - radius**2 / 2
    rising = np.vstack([heights[:1] > -np.inf, heights[1:-1] > heights[:-2]])
    radius_index, ray_index = np.nonzero(rising & (heights[:-1] >= heights[1:]))
    return np.vstack([origin, _RADII[radius_index, None] * rays[ray_index]])


def _climb(u: np.ndarray, model: LossModel, loss: float, pilot: Pilot) -> tuple[Peaks, bool]:
    """Move each point to the peak of phi Phi(g), with the margin g linearised where it stands.

    This is the iteration of Hasofer and Lind (1974) for a soft boundary. Unlike a gradient step,
    it is not slowed by the cliff that a book of many small loans makes. A step that loses height
    is taken back, or a point could fall off a narrow peak and never return.
    """
    height, pace = np.full(len(u), -np.inf), np.ones(len(u))
    steps, moving = np.zeros_like(u), np.ones(len(u), bool)
    for _ in range(_MAX_STEPS):
        at = np.flatnonzero(moving)
        if not pilot.afford(len(at)):
            return _distinct(u, height), False
        tried = u[at] + pace[at, None] * steps[at]
        reached, onward = _look_around(tried, *model.margin_and_gradient(tried, loss))
        better = reached > height[at] - _HEIGHT_SLACK
        pace[at] *= np.where(better & ((onward * steps[at]).sum(axis=1) >= 0), _FASTER, _SLOWER)
        pace = np.minimum(pace, 1)
        at = at[better]
        u[at], height[at], steps[at] = tried[better], reached[better], onward[better]
        moving &= pace * np.linalg.norm(steps, axis=1) > _SHORTEST_STEP
        kept = _apart(u, np.argsort(-height, kind="stable"), _SAME_PATH)
        u, height, pace, steps, moving = (a[kept] for a in (u, height, pace, steps, moving))
        if not moving.any():
            break
    return _distinct(u, height), True


def _look_around(
    u: np.ndarray, margin: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's log height, and its step towards the peak of the linearised margin."""
    radius, slope = np.linalg.norm(u, axis=1), np.linalg.norm(gradient, axis=1)
    short = np.maximum(-margin, 0)
    nudge = np.minimum(short / np.maximum(slope, 1e-100), _NEAR_CLIFF)
    depth = np.minimum(radius**2 + short**2, (radius + nudge) ** 2 + (short - nudge * slope) ** 2)
    lift = np.maximum((gradient * u).sum(axis=1) - margin, 0) / (1 + slope**2)
    step = gradient * lift[:, None] - u
    longest = np.maximum(_LONGEST_STEP, _LONGEST_SHARE * radius)
    step *= (longest / np.maximum(np.linalg.norm(step, axis=1), longest))[:, None]
    return -depth / 2, step


def _distinct(u: np.ndarray, height: np.ndarray) -> Peaks:
    log_mass = log_ndtr(-np.sqrt(-2 * np.where(np.isfinite(height), height, 0)))
    kept = _apart(u, np.argsort(-log_mass, kind="stable"), _SAME_PEAK)
    kept = kept[log_mass[kept] >= log_mass.max() - _NEGLIGIBLE][:_MAX_PEAKS]
    return Peaks(u[kept], log_mass[kept])


def _apart(u: np.ndarray, order: np.ndarray, distance: float) -> np.ndarray:
    """Indices in that order, without any point within `distance` of one kept before it."""
    points = u[order]
    squares = np.square(points).sum(axis=1)
    close = np.triu(squares[:, None] + squares - 2 * points @ points.T < distance**2, 1)
    kept = np.ones(len(u), bool)
    for i in np.flatnonzero(close.any(axis=1)):
        if kept[i]:
            kept &= ~close[i]
    return order[kept]
