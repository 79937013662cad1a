"""Finding the cell of a table in about constant time, several times faster than bisection."""

import numpy as np

from rarekit.fast import inline

_BUCKETS = 2048


@inline
def index_of(knots: np.ndarray, buckets: int = _BUCKETS) -> np.ndarray:
    """For each of many equal buckets, a cell at or under every value that falls in it."""
    index, cell = np.empty(buckets + 1, np.uint32), 0
    width = (knots[-1] - knots[0]) / buckets
    for bucket in range(buckets + 1):
        while cell + 1 < len(knots) and knots[cell + 1] < knots[0] + (bucket - 0.01) * width:
            cell += 1
        index[bucket] = cell
    return index


@inline
def search(values: np.ndarray, knots: np.ndarray, index: np.ndarray, found: np.ndarray) -> None:
    """Store the last knot strictly under each value, or the first if there is none."""
    origin, last, one = knots[0], np.uint64(len(knots) - 1), np.uint64(1)
    buckets = len(index) - 1
    scale = buckets / (knots[-1] - origin) if last else 0.0
    for i in range(len(values)):
        place = (values[i] - origin) * scale
        cell = np.uint64(index[np.uint32(min(place, buckets) if place > 0 else 0.0)])
        while cell < last and knots[cell + one] < values[i]:
            cell += one
        found[i] = cell
