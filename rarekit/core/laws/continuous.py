"""The table of a continuous law, from its density alone.

SciPy's inverses and tails often lose their digits far out, where its densities rarely do. On each
side of the median, the log density is fitted by polynomials on panels, as far as it is free of
noise. The fit is then integrated from the outside in, which keeps a tail's relative precision.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from rarekit.core.laws.maps import (
    ACCURACY,
    HUGE,
    LOG_FLOOR,
    TINY,
    Map,
    Piecewise,
    depth_of,
    log_tails,
    place,
)

# The error sought in a log tail, and the most that noise in a density may add to it.
_TOLERANCE, _NOISE = 1e-6, ACCURACY / 3
# A panel's points. They come just short of its ends, where a density may jump.
_NODES = chebyshev.chebpts2(13) * (1 - 1e-9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_LOG_SHARES = np.log(np.gradient(_NODES) / np.gradient(_NODES).sum())
_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(8)
# A panel that this many halvings did not improve holds noise.
_MOST_STALLS = 3
# A density that drops to zero from above this has met the end of its support. From below this,
# its formula may have failed.
_LOG_SURE_END = math.log(1e-6)
# A formula errs smoothly before it turns to noise, so trust ends at this many times that tail.
_MARGIN = 100.0
# Within this share of a finite end, floats are too coarse to show a density's shape.
_NEAREST_END = 1e-10
_NARROWEST_PANEL, _MOST_PANELS, _CELLS_PER_PANEL, _MOST_SPLITS = 1e-12, 100_000, 8, 16

# The log density at x, given a step over which it changes little.
LogDensity = Callable[[np.ndarray, np.ndarray], np.ndarray]


def tabulate(
    log_density: LogDensity, support: tuple[float, float], quartiles: np.ndarray, breaks: np.ndarray
) -> Map | None:
    """The law's map, or None if its density does not add up to one.

    `breaks` are values near which the density may have a jump or a narrow peak.
    """
    spread = np.diff(quartiles).min()
    if not spread > 0:
        return None
    lower, upper = halves = [_Half(log_density, quartiles[1], spread, end) for end in support]
    if not all(half.fit(breaks) for half in halves):
        return None
    points = [half.points() for half in halves]
    log_total = np.logaddexp(points[0][1][0], points[1][1][0])
    if not abs(log_total) < _NOISE:
        return None
    knots, pieces = [], []
    for side, (w, tails, logs) in zip((-1, 1), points):
        z, slopes = _normals(tails - log_total, logs - log_total)
        z, w, slopes = side * z[::side], w[::side], side * slopes[::side]
        wide = np.diff(z) > 0
        knots.append(z[:-1][wide])
        pieces.append(_cubics(z, w, slopes)[wide])
    all_knots = np.maximum.accumulate(np.concatenate([*knots, z[-1:]]))
    all_pieces = np.vstack([*pieces, [w[-1], 0, 0, 0]])
    table, split = Piecewise(all_knots, all_pieces), all_knots[len(knots[0])]
    return Map(partial(table.placed, lower.half, upper.half, split), (lower.depth, upper.depth))


class _Half:
    """One side of a law, in the coordinate w of `place`, which grows away from the median."""

    def __init__(self, log_density: LogDensity, median: float, spread: float, end: float) -> None:
        self._log_density, self._bounded = log_density, math.isfinite(end)
        step = math.copysign(spread, end - median)
        length = end - median + step if self._bounded else step
        self.half = float(median - step), float(length), float(end)
        self._start = float(self._coordinate(median))
        nearest = max(_NEAREST_END * abs(end), TINY)
        self._stop = np.log(min(abs(length) / nearest if self._bounded else HUGE / spread, HUGE))

    def fit(self, breaks: np.ndarray) -> bool:
        """Fit the log density of w, and find the depth to which that is verified."""
        if not self._stop > self._start + 1:
            return False
        edges = np.append(self._start + 2.0 ** np.arange(-1, 10), self._coordinate(breaks))
        edges = edges[(edges > self._start) & (edges < self._stop - 0.5)]
        edges = np.union1d(edges, [self._start, self._stop])
        logs, stalls = self._sample(edges[:-1], edges[1:]), np.zeros(len(edges) - 1)
        while True:
            errors, peaks = _errors(logs), logs.max(axis=1)
            masses = np.logaddexp.reduce(logs + _LOG_SHARES, axis=1) + np.log(np.diff(edges))
            # A jump's panel is good enough once it holds next to nothing of a possible tail.
            tails = log_tails(masses)
            rough = (errors > _TOLERANCE) & ((masses - tails > math.log(_TOLERANCE)) | (tails > 1))
            failed = rough & (stalls >= _MOST_STALLS) & (errors > _NOISE)
            if failed[0] or len(logs) > _MOST_PANELS:
                return False
            if failed.any():
                cut = failed.argmax()
                edges, logs, stalls = edges[: cut + 1], logs[:cut], stalls[:cut]
                continue
            rough &= (stalls < _MOST_STALLS) & (np.diff(edges) > _NARROWEST_PANEL)
            if not rough.any():
                break
            # Noise ends the table, so panels beyond a doubtful one wait for its outcome.
            doubtful = rough & (stalls > 0)
            at = np.flatnonzero(rough & (np.cumsum(doubtful) <= doubtful))
            middles = (edges[at] + edges[at + 1]) / 2
            parts = self._sample(np.stack([edges[at], middles]), np.stack([middles, edges[at + 1]]))
            least, most = np.sort(_errors(parts), axis=0)
            stalls[at] += least > np.clip(errors[at] / 8, _TOLERANCE, 1)
            # What is left of a slight error after one halving is harmless noise.
            stalls[at[np.maximum(errors[at], most) < _NOISE]] = _MOST_STALLS
            underflows = np.isinf(errors) & (peaks < _LOG_SURE_END) & (masses == tails)
            stalls[at] += underflows[at] / 2
            logs[at] = parts[0]
            edges, logs = np.insert(edges, at + 1, middles), np.insert(logs, at + 1, parts[1], 0)
            stalls = np.insert(stalls, at + 1, stalls[at])

        flat = ~(errors <= _NOISE)
        logs[flat] = (masses - np.log(np.diff(edges)))[flat, None]
        live = np.flatnonzero(peaks > LOG_FLOOR)
        if not len(live):
            return False
        kept = live[-1] + 1
        self._edges = edges[: kept + 1]
        self._series = np.nan_to_num(logs[:kept], neginf=2 * LOG_FLOOR) @ _TO_SERIES
        if kept < len(logs) and peaks[kept] == -np.inf and peaks[kept - 1] > _LOG_SURE_END:
            # The support ends somewhere in the last panel.
            self.depth = float(depth_of(masses[kept - 1] - math.log(ACCURACY)))
        else:
            self._extend()
        return True

    def points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values of w that cubics can join, with the log tail and the log density at each."""
        panels = len(self._series)
        places = np.linspace(0, panels, _CELLS_PER_PANEL * panels + 1)
        w = np.interp(places, np.arange(panels + 1), self._edges)
        for splits in count():
            half = np.diff(w)[:, None] / 2
            inside = self._fitted(w[:-1, None] + half * (1 + _GAUSS))
            peaks = inside.max(axis=1, keepdims=True)
            masses = np.log(half * np.exp(inside - peaks) @ _GAUSS_WEIGHTS) + peaks[:, 0]
            tails, logs = np.append(log_tails(masses), -np.inf), self._fitted(w)
            # Every other point must be foretold by its neighbours.
            z, slopes = _normals(tails, logs)
            t = z[1::2] - z[:-1:2]
            c0, c1, c2, c3 = _cubics(z[::2], w[::2], slopes[::2]).T
            miss = np.abs(c0 + t * (c1 + t * (c2 + t * c3)) - w[1::2])
            hazard = np.exp(np.maximum(peaks[::2, 0], peaks[1::2, 0]) - tails[:-1:2])
            rough = ~(np.fmin(miss * hazard, tails[:-1:2] - tails[2::2]) < _TOLERANCE)
            cells = np.flatnonzero(np.repeat(rough & (tails[:-1:2] > LOG_FLOOR), 2))
            if splits == _MOST_SPLITS or not len(cells):
                break
            w = np.insert(w, cells + 1, w[cells] + half[cells, 0])
        kept = tails > LOG_FLOOR
        return w[kept], tails[kept], logs[kept]

    def _extend(self) -> None:
        """Carry the tail on as a power, and judge how much of it that leaves in doubt."""
        last = self._edges[-1]
        step = min((last - self._start) / 8, 1.0)
        logs = self._fitted(last - step * np.array([2.0, 1.0, 0.0]))
        before, decay = -np.diff(logs) / step
        if not decay > 0:
            self.depth = float(depth_of(logs[-1] - math.log(ACCURACY)))
            return
        log_rest, drift = logs[-1] - math.log(decay), min(10 * abs(before / decay - 1), 1.0)
        # Near a finite end, a steady power holds as far as floats can tell values apart.
        span = self._stop - last + math.log(_NEAREST_END / np.finfo(float).eps)
        steady = self._bounded and abs(before - decay) * span < ACCURACY
        log_doubt = log_rest + math.log(max(drift / ACCURACY, _MARGIN))
        self.depth = math.inf if steady else float(depth_of(log_doubt))
        fall = -1.1 * LOG_FLOOR
        self._edges = np.append(self._edges, last + fall / decay)
        self._series = np.vstack([self._series, (logs[-1] - fall * (1 + _NODES) / 2) @ _TO_SERIES])

    def _coordinate(self, x: np.ndarray | float) -> np.ndarray:
        origin, length, end = self.half
        return np.log(np.divide(x - origin, end - x if self._bounded else length))

    def _sample(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The log density of w at the panels' nodes, or -inf where the law's formula fails."""
        w = left[..., None] + (right - left)[..., None] * (1 + _NODES) / 2
        stretch = special.log_expit(w) + special.log_expit(-w) if self._bounded else w
        stretch = stretch + math.log(abs(self.half[1]))
        logs = self._log_density(place(self.half, w), np.exp(stretch)) + stretch
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _fitted(self, w: np.ndarray) -> np.ndarray:
        panel = np.searchsorted(self._edges[1:-1], w, "right")
        left, right = self._edges[panel], self._edges[panel + 1]
        unit = (2 * w - left - right) / (right - left)
        return chebyshev.chebval(unit, self._series.T[:, panel], tensor=False)


def _errors(logs: np.ndarray) -> np.ndarray:
    """The error of each panel's polynomial, judged by its last terms."""
    errors = np.abs(logs @ _TO_SERIES[:, -3:]).sum(axis=-1)
    errors = np.where(np.isfinite(logs).all(axis=-1), errors, np.inf)
    return np.where(logs.max(axis=-1) > LOG_FLOOR, errors, 0.0)


def _normals(tails: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The depths z that have these log tails, and dw / dz."""
    z = np.maximum.accumulate(depth_of(tails))
    return z, np.exp(-z * z / 2 - logs) / math.sqrt(2 * math.pi)


def _cubics(z: np.ndarray, w: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Hermite's cubics, with slopes cut so that each is monotone (Fritsch and Carlson, 1980)."""
    width = np.diff(z)
    secant = np.diff(w) / width
    left, right = (np.fmin(ends / secant, 3.0) * secant for ends in (slopes[:-1], slopes[1:]))
    bends = (3 * secant - 2 * left - right) / width, (left + right - 2 * secant) / width**2
    return np.column_stack([w[:-1], left, *bends])
