"""The forms that a map from normals to a law takes. Each is finite and never decreases."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from rarekit.core.lookup import index_of, search
from rarekit.fast import exp, kernel

# Tables end at this log probability, a little past this many deviations, and are flat beyond.
LOG_FLOOR, DEEPEST = -1100.0, 45.0
# The relative error in a tail probability that a verified depth promises.
ACCURACY = 1e-4
# Values stay this far within the floats, so that a sum of many is still finite.
HUGE, TINY = 1e300, 1e-300
# With this many, a search rarely has to step past its first knot.
_BUCKETS_PER_KNOT, _MOST_BUCKETS = 8, 2**20
_BISECTIONS = 50
# One side of a law: see `place`.
Half = tuple[float, float, float]


class Map(NamedTuple):
    """A function of an array of normals, verified from `-depths[0]` to `depths[1]` deviations.

    It is `tabulated`, or as quick as a table, unless it calls the law's own inverse.
    """

    function: Callable[[np.ndarray], np.ndarray]
    depths: tuple[float, float] = (math.inf, math.inf)
    tabulated: bool = True


class Piecewise:
    """Pieces between knots. Row i of `pieces` is a polynomial in z - knots[i], constant first."""

    def __init__(self, knots: np.ndarray, pieces: np.ndarray) -> None:
        buckets = min(_BUCKETS_PER_KNOT * len(knots), _MOST_BUCKETS)
        self._arrays = knots, _index(knots, buckets), np.ascontiguousarray(pieces)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """A cubic's value, or a line's rounded down to a whole number of steps from its start."""
        return _pieces(_flat(z), *self._arrays).reshape(z.shape)

    def placed(self, lower: Half, upper: Half, split: float, z: np.ndarray) -> np.ndarray:
        """The values whose coordinates the cubics give, in the half on z's side of `split`."""
        return _places(self(z).ravel(), _flat(z), split, lower, upper).reshape(z.shape)


def invert(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """The largest z that a map takes to at most x."""
    z = np.zeros(x.shape)
    for step in DEEPEST * 0.5 ** np.arange(1, _BISECTIONS):
        z += np.where(function(z) <= x, step, -step)
    return z


def depth_of(log_tail: np.ndarray | float) -> np.ndarray:
    """The number of deviations at which a normal's tail has this log probability."""
    return -special.ndtri_exp(np.minimum(log_tail, 0.0))


def log_tails(log_masses: np.ndarray) -> np.ndarray:
    """The log of each mass plus all that follow it."""
    return np.logaddexp.accumulate(log_masses[::-1])[::-1]


def place(half: Half, w: np.ndarray) -> np.ndarray:
    """The values at the coordinate w, in which a power tail or a power at an end is a line.

    A half is (origin, length, end). It runs as origin + length exp(w) towards an infinite end,
    and as origin + length expit(w) towards a finite one.
    """
    return _places(w.flatten(), _flat(w), 0.0, half, half).reshape(w.shape)


def _flat(z: np.ndarray) -> np.ndarray:
    return np.asarray(z, float).ravel()


@kernel
def _places(w: np.ndarray, z: np.ndarray, split: float, lower: Half, upper: Half) -> np.ndarray:
    for i in range(len(w)):
        origin, length, end = upper if z[i] > split else lower
        bounded = abs(end) < math.inf
        power = exp(-abs(w[i]) if bounded else w[i])
        step = length * power / (1 + power if bounded else 1.0)
        # A value that rounded to the end itself would give the end a mass.
        gap = math.copysign(max(abs(step), 2e-16 * abs(end), TINY), length)
        w[i] = max(-HUGE, min(end - gap if bounded & (w[i] > 0) else origin + step, HUGE))
    return w


@kernel
def _index(knots: np.ndarray, buckets: int) -> np.ndarray:
    return index_of(knots, buckets)


@kernel
def _pieces(z: np.ndarray, knots: np.ndarray, index: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    out, cells = np.empty(len(z)), np.empty(len(z), np.uint32)
    search(z, knots, index, cells)
    for i in range(len(z)):
        k = cells[i]
        t = max(min(z[i], knots[-1]) - knots[k], 0.0)
        if pieces.shape[1] == 2:
            out[i] = pieces[k, 0] + np.floor(t * pieces[k, 1])
        else:
            out[i] = pieces[k, 0] + t * (pieces[k, 1] + t * (pieces[k, 2] + t * pieces[k, 3]))
    return out
