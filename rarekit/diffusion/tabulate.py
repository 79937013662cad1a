"""The Lamperti transform of a user's diffusion, from its drift and volatility alone.

The transformed drift b = drift / vol - vol' / 2 becomes a cubic spline in y, refined until it
matches the user's functions between its knots. A and phi both come from that one spline, so the
weights are exactly those of a diffusion whose drift is within the tolerance of the user's.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rarekit.diffusion.functions import evaluate
from rarekit.diffusion.lamperti import Drift, Frame, within_reach

# The splines' relative error, far below any error that sampling can reach.
_TOLERANCE = 1e-6
# Each round halves the rough cells. A function that outlasts these limits has a jump.
_MOST_ROUNDS, _MOST_KNOTS = 40, 50_000
# With fewer cells, a narrow feature could lie between all the points that are checked.
_FEWEST_CELLS = 128
# A state's error is judged against this many cells, so that it shrinks with them near an end.
_CELLS_OF_SCALE = 30
# An end of the state space is sought from this share of the volatility outwards, and then found
# to the last bit by zooming in on a grid of this many points.
_FIRST_PROBE, _ZOOMS, _ZOOM_POINTS = 2.0**-40, 10, 65
# The first knots lie from this many standard deviations outwards, at so many doublings.
_FIRST_SEED, _SEED_DOUBLINGS = 2.0**-10, 160
# Knots keep this relative distance from an end, or their differences would lose too many digits.
_END_MARGIN = 1e-6
# The step for vol's slope is this many standard deviations. It is at least this share of the
# state, against rounding, and at most this share of the way to an end or to zero, where vol may
# be singular, unless the state is within this share of the volatility of zero itself.
_SLOPE_STEP, _LEAST_STEP, _MOST_STEP, _NEAR_ZERO = 1e-4, 1e-9, 3e-3, 1e-3
# An end is like CIR's zero if vol^2 / distance is steady to this share. That is tested at these
# shares of the way to the start and of the end's own size, whichever is further.
_SQUARE_ROOT_TOLERANCE, _NEAR_END, _NEAR_END_ROUNDING = 1e-3, 1e-9, 1e-7
# The pole is measured at this share of the distance that noise covers from the end, and two
# measurements must agree to this.
_POLE_GAP, _POLE_TOLERANCE = 1e-7, 1e-7
# A Bessel process needs a positive dimension, 2 pole + 1.
_LEAST_POLE = -0.5 + 1e-6
# An absorbing end is never quite reached, so a path this many standard deviations off has stopped.
_TRAP_GAP = 1e-5
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_DOUBLINGS = 2.0 ** np.arange(200)


class Coefficients:
    """A user's drift and volatility, on the interval around the start where they make sense."""

    def __init__(self, start: float, drift: Callable[..., Any], vol: Callable[..., Any]) -> None:
        self.start = start
        self.drift, self.vol = partial(evaluate, "drift", drift), partial(evaluate, "vol", vol)
        self._require_valid(np.array([start]), "start")
        self._scale = float(self.vol(np.array([start]))[0])
        self.ends = self._end(-1), self._end(1)

    def frame(self, horizon: float, levels: Sequence[float], reach: float) -> Frame:
        """The transform, as far as paths go from the start and the levels."""
        from scipy import interpolate

        root = math.sqrt(horizon)
        hull = min(self.start, *levels), max(self.start, *levels)
        s, (pole, first) = self._seeds(root), self._bessel_end(root)
        if first:
            s = np.append(self.ends[0] + first, s[s > self.ends[0] + 1.5 * first])
        for _ in range(_MOST_ROUNDS):
            y = self._distances(s, first)
            b = self._unit_drift(s, root)
            kept, at_bottom = _window(s, y, b, hull, horizon, reach, bool(first))
            bessel = bool(first) and at_bottom
            states, knots, vols, drifts = s[kept], y[kept], self.vol(s[kept]), b[kept]
            middle = (states[:-1] + states[1:]) / 2
            self._require_valid(middle, "S")
            between = knots[:-1] + self._length(states[:-1], middle)
            wanted, skipped = self._unit_drift(middle, root), int(bessel)
            if bessel:
                drifts = np.append(0.0, drifts - pole / knots)
                states, vols = np.append(self.ends[0], states), np.append(0.0, vols)
                knots = np.append(0.0, knots)
            if not (np.diff(knots) > 0).all():
                break
            regular = interpolate.CubicSpline(knots, drifts)
            to_state = interpolate.CubicHermiteSpline(knots, states, vols)
            error = np.abs(regular(between) + (pole / between if bessel else 0.0) - wanted)
            widths = np.diff(knots)[skipped:]
            size = np.minimum(root, _CELLS_OF_SCALE * widths) * self.vol(middle)
            rough = error > _TOLERANCE * (np.abs(wanted) + 1 / root)
            rough |= np.abs(to_state(between) - middle) > _TOLERANCE * size + 1e-14 * abs(middle)
            coarse = widths > (knots[-1] - knots[0]) / _FEWEST_CELLS
            if not (rough | coarse).any():
                pieces = np.ascontiguousarray(regular.antiderivative().c[::-1].T)
                trap = self._trap(knots, root) if at_bottom and not bessel else -math.inf
                pole = pole if bessel else 0.0
                drift = Drift(knots[:-1], pieces, pole, bessel, knots[0], knots[-1], trap)
                to_unit = partial(self._to_unit, states, knots, bessel)
                return Frame(drift, to_unit, partial(_clipped, to_state, knots[0], knots[-1]))
            s = np.union1d(s, middle[rough | coarse])
            if len(s) > _MOST_KNOTS:
                break
        worst = middle[np.argmin(np.diff(s[kept]) / self.vol(middle))]
        raise ValueError(
            f"drift or vol jumps, or varies too fast to follow, near S = {worst:.6g}; "
            "both must be continuous, so round off any step"
        )

    def _valid(self, s: np.ndarray) -> np.ndarray:
        vol = self.vol(s)
        return np.isfinite(self.drift(s)) & np.isfinite(vol) & (vol > 0)

    def _require_valid(self, s: np.ndarray, name: str) -> None:
        bad = s[~self._valid(s)][:1]
        if bad.size:
            raise ValueError(
                f"{name} = {bad[0]:g} is outside the state space: drift must be finite and vol "
                f"positive there, not {self.drift(bad)[0]:g} and {self.vol(bad)[0]:g}"
            )

    def _end(self, side: int) -> float:
        """The nearest point on this side of the start at which the functions stop making sense."""
        probes = self.start + side * self._scale * _FIRST_PROBE * np.append(0.0, _DOUBLINGS)
        if side * self.start < 0:  # The volatility may only touch zero there, as s^2 does.
            probes = np.union1d(probes, [0.0])[::side]
        valid = self._valid(probes)
        if valid.all():
            return side * math.inf
        for _ in range(_ZOOMS):
            first = int(valid.argmin())
            probes = np.linspace(probes[first - 1], probes[first], _ZOOM_POINTS)
            valid = np.append(self._valid(probes[:-1]), False)
        return float(probes[valid.argmin()]) + 0.0

    def _seeds(self, root: float) -> np.ndarray:
        """States at doubling distances from the start, then at halving ones from a finite end."""
        steps = self._scale * root * _FIRST_SEED * _DOUBLINGS[:_SEED_DOUBLINGS]
        seeds = [np.array([self.start])]
        for side, end in zip((-1, 1), self.ends):
            room = abs(end - self.start)
            seeds.append(self.start + side * steps[steps < room / 3])
            if math.isfinite(end):
                gaps = room / _DOUBLINGS[1:]
                seeds.append(end - side * gaps[gaps > _END_MARGIN * abs(end)])
        return np.unique(np.concatenate(seeds))

    def _length(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The integral of 1 / vol between nearby states."""
        half = (high - low) / 2
        return half * ((1 / self.vol(low[:, None] + np.outer(half, 1 + _GAUSS))) @ _GAUSS_WEIGHTS)

    def _from_bottom(self, gaps: np.ndarray) -> np.ndarray:
        """The integral of 1 / vol up from a square-root end, which s = end + t^2 makes smooth."""
        t = (1 + _GAUSS) / 2
        return gaps * ((t / self.vol(self.ends[0] + np.outer(gaps, t * t))) @ _GAUSS_WEIGHTS)

    def _distances(self, s: np.ndarray, first: float) -> np.ndarray:
        lengths = self._length(s[:-1], s[1:])
        if first:
            return np.cumsum(np.append(self._from_bottom(s[:1] - self.ends[0]), lengths))
        # Summing away from the start keeps a vast outer cell from swamping the others.
        middle = np.searchsorted(s, self.start)
        down = np.cumsum(lengths[:middle][::-1])[::-1]
        return np.concatenate([-down, [0.0], np.cumsum(lengths[middle:])])

    def _unit_drift(self, s: np.ndarray, root: float) -> np.ndarray:
        vol = self.vol(s)
        with np.errstate(all="ignore"):
            room = np.minimum(s - self.ends[0], self.ends[1] - s)
            room = np.where(abs(s) > _NEAR_ZERO * self._scale, np.minimum(room, abs(s)), room)
            step = np.maximum(_SLOPE_STEP * vol * root, _LEAST_STEP * abs(s))
            step = np.minimum(step, _MOST_STEP * room)
            near = self.vol(s[:, None] + np.outer(step, [-2, -1, 1, 2]))
            slope = (8 * (near[:, 2] - near[:, 1]) - (near[:, 3] - near[:, 0])) / (12 * step)
            return self.drift(s) / vol - slope / 2

    def _bessel_end(self, root: float) -> tuple[float, float]:
        """The pole and a small distance from the lower end, if that end is like CIR's zero."""
        end = self.ends[0]
        if not math.isfinite(end):
            return 0.0, 0.0
        with np.errstate(all="ignore"):
            nearest = max(_NEAR_END * (self.start - end), _NEAR_END_ROUNDING * abs(end))
            near = np.array([1.0, 4.0]) * nearest
            rates = self.vol(end + near) ** 2 / near
            if not abs(rates[1] / rates[0] - 1) < _SQUARE_ROOT_TOLERANCE:
                return 0.0, 0.0
            nearest = max(_POLE_GAP * rates[0] * root**2, _END_MARGIN * abs(end))
            gaps = np.array([1.0, 4.0, 16.0]) * nearest
            y = self._from_bottom(gaps)
            products = y * self._unit_drift(end + gaps, root)
            # y b(y) = pole + O(y^2), so both extrapolations to zero must agree.
            pole, again = products[:2] - y[:2] ** 2 * np.diff(products) / np.diff(y**2)
        if abs(pole - again) < _POLE_TOLERANCE * (1 + abs(pole)) and pole > _LEAST_POLE:
            return float(pole), float(gaps[0])
        return 0.0, 0.0

    def _trap(self, knots: np.ndarray, root: float) -> float:
        """A level just above the lower end, if drift and volatility both vanish there."""
        end = np.array(self.ends[:1])
        if math.isfinite(end[0]) and self.drift(end)[0] == 0 and self.vol(end)[0] == 0:
            return float(knots[0] + _TRAP_GAP * min(root, -knots[0]))
        return -math.inf

    def _to_unit(self, states: np.ndarray, knots: np.ndarray, bessel: bool, s: float) -> float:
        if not states[0] <= s <= states[-1]:
            raise ValueError(f"the level {s:g} is too near an end of the state space to resolve")
        i = int(np.searchsorted(states, s, side="right")) - 1
        if bessel and i == 0:
            return float(self._from_bottom(np.array([s - states[0]]))[0])
        return float(knots[i] + self._length(states[i : i + 1], np.array([s]))[0])


def _window(
    s: np.ndarray,
    y: np.ndarray,
    b: np.ndarray,
    hull: tuple[float, float],
    horizon: float,
    reach: float,
    from_pole: bool,
) -> tuple[slice, bool]:
    """The states that paths can get to, and whether those run down to the end of the space."""
    low = max(int(np.searchsorted(s, hull[0], side="right")) - 1, 0)
    high = min(int(np.searchsorted(s, hull[1])), len(s) - 1)
    counts, whole = [], []
    for outward in (slice(low, None, -1), slice(high, None)):
        points, drifts = y[outward], b[outward]
        if not (from_pole and outward.step):
            # Towards an end at a finite distance, stop while y still tells the states apart.
            margin = _END_MARGIN * min(math.sqrt(horizon), abs(points[-1] - points[0]))
            points = points[np.abs(points[-1] - points) >= margin]
        drifts = drifts[: len(points)]
        with np.errstate(all="ignore"):
            potential = np.append(0.0, np.cumsum(np.diff(points) * (drifts[1:] + drifts[:-1]) / 2))
        count = within_reach(points, potential, horizon, reach)
        counts.append(count if np.isfinite(drifts[count - 1]) else count - 1)
        whole.append(count == len(points))
    return slice(low - counts[0] + 1, high + counts[1]), whole[0]


def _clipped(spline: Callable[..., Any], low: float, high: float, y: np.ndarray) -> np.ndarray:
    return spline(np.clip(y, low, high))
