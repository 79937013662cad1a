"""Draws of `Shifts` from inside a subject's kernel, a tile at a time, so that they stay in cache.

This is for losses that cost no more than their normals. `Shifts.sample` and `Shifts.log_ratio`
pass over whole arrays, which with two inputs makes a draw twice as slow (see benchmarks/tails.py).
"""

import numpy as np

from rarekit.core import Stream
from rarekit.fast import LANES, fill_normal, inline
from rarekit.proposal.shifts import Shifts
from rarekit.proposal.weights import normalise

# The points in a tile: normals come in pairs on each lane.
WIDTH = 2 * LANES
# A block holds about this many tiles over the number of inputs, within these bounds.
_ROWS, _FEWEST_TILES, _MOST_TILES = 512, 4, 64


def block_size(dim: int) -> int:
    """Enough draws of `dim` inputs to hide the cost of starting a block."""
    return WIDTH * min(max(_ROWS // dim, _FEWEST_TILES), _MOST_TILES)


class Tiles:
    """A law whose widths are all 1, as the `tables` and `counts` that a kernel takes."""

    def __init__(self, law: Shifts) -> None:
        self.law = law
        # Log density ratios are linear in (z, z^2).
        precisions = law.scales**-2
        slopes = np.hstack([law.centres * precisions, (1 - precisions) / 2])
        constants = (law.centres**2 * precisions / 2 + np.log(law.scales)).sum(axis=1)
        tables = law.centres, law.scales, slopes, np.log(law.shares) - constants
        self.tables = tuple(map(np.ascontiguousarray, tables))

    def counts(self, stream: Stream, size: int) -> np.ndarray:
        """How many of `size` independent draws come from each component."""
        if len(self.law.shares) == 1:
            return np.array([size])
        return stream.generator.multinomial(size, self.law.shares)


@inline
def fill_component(
    lanes: np.ndarray,
    tables: tuple,
    component: int,
    powers: np.ndarray,
    ratios: np.ndarray,
) -> np.ndarray:
    """Draw WIDTH points of one component into the top half of `powers`, (2 dim, WIDTH).

    Returns their `log_ratio`. `ratios` is scratch of shape (components, WIDTH).
    """
    means, scales, slopes, constants = tables
    components, dim = means.shape
    fill_normal(lanes, powers[:dim].reshape(-1))
    for j in range(dim):
        row, squares = powers[j], powers[dim + j]
        mean, scale = means[component, j], scales[component, j]
        for i in range(WIDTH):
            row[i] = mean + scale * row[i]
            squares[i] = row[i] * row[i]
    np.dot(slopes, powers, ratios)
    for k in range(components):
        row, constant = ratios[k], constants[k]
        for i in range(WIDTH):
            row[i] += constant
    return ratios[0] if components == 1 else normalise(ratios)
