"""State-dependent steering: an added drift close to that of Doob's h-transform.

Let g(time left, y, barriers still to touch) be the expected size of the payoff from there on. The
added drift d/dy log g would give every path the same weight. A rough g, from a birth-and-death
chain on the grid, comes near that, and its errors cost variance but never bias. While two
barriers remain, g is the sum over both orders of reaching them, so both are sampled.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarekit.diffusion.grid import Grid, limit_slope
from rarekit.diffusion.target import Target
from rarekit.fast import kernel, log

# A path's stage is the sum of these flags, for the barriers that it has still to touch.
UP, DOWN = 1, 2
# g is held between these, which spans 560 orders of magnitude with no subnormal number.
_LARGEST, _SMALLEST = 1e280, 1e-280
# Nearer than this factor to the smallest, g at the start is mostly that floor.
_FLOOR_MARGIN = 1e20
# The guide changes fastest near the horizon, so its rows are at times left that grow by this
# ratio, from this part of the time in which a path's speed outruns its noise.
_ROW_RATIO, _FIRST_ROW = 1.15, 0.03
# Where a payoff is sampled around each node, in cells, so that a jump between nodes is felt.
_AROUND = np.array([-0.375, -0.125, 0.125, 0.375])
# The explicit part of a time step moves at most this share out of a node, so g stays positive.
_MOST_OUTFLOW = 0.9
# A larger rise of log g in one cell is the edge of g's floor, and is no gradient to follow.
_STEEPEST_RISE = 30.0
# The most that (added drift)^2 times a step may be. Where two routes part it is less, since a
# long step would follow only one of them.
_PUSH, _PARTING_PUSH = 2.0, 0.7
# The most that a step times the added drift's slope, or the square of its jump, may be: a step
# treats that drift as linear.
_MOST_BEND = 0.3


class Guide(NamedTuple):
    """An added drift. `table[stage, row, cell]` holds its value, its slope and the longest step.

    Rows are at `times` before the horizon. If `steered`, the drift is interpolated between rows
    and added to the process's own; if not, it is constant from each row to the next and added
    to Brownian motion.
    """

    nodes: np.ndarray
    times: np.ndarray
    table: np.ndarray
    steered: bool


def steer(target: Target, grid: Grid) -> Guide:
    """The guide that follows the gradient of log g."""
    nodes, horizon = grid.nodes, target.horizon
    gaps, rises = np.diff(nodes), np.diff(target.drift.potential(nodes))
    up, down = _jump_rates(target, nodes, rises)

    pull = np.abs(target.drift.regular(np.array([target.finish, *target.aims]))[1]).max()
    shortest = _FIRST_ROW / (grid.speed + pull) ** 2
    rows = math.ceil(math.log(horizon / shortest) / math.log(_ROW_RATIO))
    times = np.append(0.0, np.geomspace(shortest, horizon, rows + 1))

    first = int(np.searchsorted(nodes, target.aim_down)) if target.aim_down < math.inf else 0
    last = int(np.searchsorted(nodes, target.aim_up)) if target.aim_up > -math.inf else len(gaps)
    opening = UP * (target.aim_up > -math.inf) + DOWN * (target.aim_down < math.inf)
    stages = [stage for stage in range(4) if stage & opening == stage]
    g = np.full((4, len(nodes)), _SMALLEST)
    g[0] += _LARGEST * _final_sizes(target, nodes)
    table = np.zeros((4, len(times), len(gaps), 3), np.float32)
    table[stages, :, :, 2] = grid.strides**2
    solved = np.array(stages[target.payoff is None :], dtype=np.int64)
    _solve(g, up, down, solved, first, last, times, grid, rises / gaps, table)
    table[solved, 0] = table[solved, 1]
    if np.interp(target.start, nodes, g[opening]) < _FLOOR_MARGIN * _SMALLEST:
        raise ValueError(
            "the event is too rare to steer to: its probability is below about 1e-540. "
            "Check the units of the levels, vol and horizon"
        )
    return Guide(nodes, times, table, True)


def _jump_rates(target: Target, nodes: np.ndarray, rises: np.ndarray) -> tuple[np.ndarray, ...]:
    """Rates that make the chain's hitting probabilities exact (Scharfetter and Gummel, 1969)."""
    gaps = np.diff(nodes)
    widths = np.append(gaps, 0.0) + np.append(0.0, gaps)
    up = np.append(1 / (gaps * special.exprel(-2 * rises)), 0.0) / widths
    down = np.append(0.0, 1 / (gaps * special.exprel(2 * rises))) / widths
    if target.drift.bessel and nodes[0] < 2 * gaps[0]:
        up[0] = (2 * target.drift.pole + 1) / (nodes[1] ** 2 - nodes[0] ** 2)
    if nodes[0] <= target.drift.trap:
        up[0] = 0.0
    return up, down


def _final_sizes(target: Target, nodes: np.ndarray) -> np.ndarray:
    """The payoff's size around each node, at most 1."""
    if target.payoff is None:
        return np.ones(len(nodes))
    index = np.arange(len(nodes))
    around = np.interp(index[:, None] + _AROUND, index, nodes)
    sizes = (target.payoff_size(around.ravel()).reshape(around.shape) / len(_AROUND)).sum(axis=1)
    return sizes / sizes.max() if sizes.any() else np.ones(len(nodes))


@kernel
def _solve(
    g: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    stages: np.ndarray,
    first: int,
    last: int,
    times: np.ndarray,
    grid: Grid,
    drifts: np.ndarray,
    table: np.ndarray,
) -> None:
    """Step g back from the horizon, and fill a row of the table at each of the times."""
    size = len(up)
    factors, scratch = np.empty((4, 5, size)), np.empty(size)
    spans = [(first if stage & DOWN else 0, last if stage & UP else size - 1) for stage in range(4)]
    for row in range(1, len(times)):
        steps = max(2, math.ceil(2 * (times[row] - times[row - 1]) * grid.speed**2))
        dt = (times[row] - times[row - 1]) / steps
        for stage in stages:
            _factorise(up, down, dt, stage, spans[stage], factors[stage])
        for _ in range(steps):
            for stage in stages:
                # At a barrier, g is that of the stage which touching it leads to.
                at_ends = g[stage & UP, first], g[stage & DOWN, last]
                _advance(g[stage], factors[stage], stage, spans[stage], at_ends, scratch)
        for stage in stages:
            _fill_row(g[stage], stage, spans[stage], grid, drifts, times[1], table[:, row])


@kernel
def _factorise(
    up: np.ndarray, down: np.ndarray, dt: float, stage: int, span: tuple[int, int], out: np.ndarray
) -> None:
    """One time step, as near to Crank and Nicolson's as keeps every coefficient positive."""
    low, high = span
    before = 0.0
    for i in range(low, high + 1):
        fixed = (i == low and stage & DOWN) or (i == high and stage & UP)
        rise, fall = (0.0, 0.0) if fixed else (up[i] * dt, down[i] * dt)
        explicit = min(0.5, _MOST_OUTFLOW / (rise + fall))
        inverse = 1 / (1 + (1 - explicit) * (rise + fall * (1 - before)))
        out[0, i] = explicit * fall * inverse
        out[1, i] = (1 - explicit * (rise + fall)) * inverse
        out[2, i] = explicit * rise * inverse
        out[3, i] = (1 - explicit) * fall * inverse
        out[4, i] = before = (1 - explicit) * rise * inverse


@kernel
def _advance(
    g: np.ndarray,
    factors: np.ndarray,
    stage: int,
    span: tuple[int, int],
    at_ends: tuple[float, float],
    swept: np.ndarray,
) -> None:
    low, high = span
    below, value = 0.0, 0.0
    for i in range(low, high + 1):
        known = factors[0, i] * below + factors[1, i] * g[i] + factors[2, i] * g[min(i + 1, high)]
        known = at_ends[0] if i == low and stage & DOWN else known
        below = g[i]
        swept[i] = value = max(known, _SMALLEST) + factors[3, i] * value
    g[high] = value = at_ends[1] if stage & UP else value
    for i in range(high - 1, low - 1, -1):
        g[i] = value = swept[i] + factors[4, i] * value


@kernel
def _fill_row(
    g: np.ndarray,
    stage: int,
    span: tuple[int, int],
    grid: Grid,
    drifts: np.ndarray,
    shortest: float,
    rows: np.ndarray,
) -> None:
    low, high = span
    nodes, values, own = grid.nodes[low : high + 1], g[low : high + 1], drifts[low:high]
    cells = high - low
    added, slopes, strides = np.empty(cells), np.zeros(cells), np.empty(cells)
    for i in range(cells):
        gap = nodes[i + 1] - nodes[i]
        gradient = max(-_STEEPEST_RISE, min(log(values[i + 1] / values[i]), _STEEPEST_RISE)) / gap
        # The chain's speed exceeds its gradient by a term in gap^2, and it is the speed we need.
        speed = own[i] + gradient
        excess = max(-1.0, min((speed * speed - own[i] * own[i]) * gap * gap, 1.0))
        added[i] = gradient + speed * excess / 6
    for i in range(cells):
        left, right = max(i - 1, 0), min(i + 1, cells - 1)
        apart = (nodes[right + 1] + nodes[right] - nodes[left + 1] - nodes[left]) / 2
        slopes[i] = (added[right] - added[left]) / apart if apart > 0 else 0.0
    allowance = _PARTING_PUSH if stage == UP + DOWN else _PUSH
    for i in range(cells):
        rate = max(added[i] * added[i] / allowance, abs(slopes[i]) / _MOST_BEND)
        # The added drift should change the moment a barrier is touched, not a long step later.
        if i == 0 and stage & DOWN:
            rate = max(rate, (added[i] - rows[stage & UP, low, 0]) ** 2 / _MOST_BEND)
        if i == cells - 1 and stage & UP:
            rate = max(rate, (added[i] - rows[stage & DOWN, high - 1, 0]) ** 2 / _MOST_BEND)
        strides[i] = min(math.sqrt(max(1 / rate, shortest)), grid.strides[low + i])
    limit_slope(strides, nodes)
    row = rows[stage]
    for i in range(cells):
        row[low + i, 0], row[low + i, 1], row[low + i, 2] = added[i], slopes[i], strides[i] ** 2
