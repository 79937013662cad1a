"""The grid on which an added drift is stored, and the longest step that each cell allows."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rarekit.diffusion.lamperti import NEAR_POLE, REACH
from rarekit.diffusion.target import Target
from rarekit.fast import kernel

# The largest distance to travel, in standard deviations over the horizon, and the most nodes.
FARTHEST, MOST_NODES = 100, 40_000
# The longest step is the horizon over this.
FEWEST_STEPS = 12
# A stride grows by at most this for each unit of distance, so that a step would have to be of six
# standard deviations to leap into a place that needs far shorter ones.
_STRIDE_SLOPE = 1 / 6
# Over one step, the drift's slope may stretch a move by this share, and phi's change may add this
# to a log weight. Both keep the Poisson factors near one.
_MOST_STRETCH, MOST_PHI_CHANGE = 0.2, 0.08
# A path with nowhere to go still strays this many standard deviations, as does a single step.
_STRAY = 4
# At least this many nodes to a stride, so that the grid shows where steps must be short.
_NODES_PER_STRIDE = 0.3
# Within this many standard deviations of a pole, the Bessel reference takes its share of phi.
_POLE_ZONE = 0.05
# The landmarks in the part that most paths cross, and in each flank that only a payoff needs.
_INNER_POINTS, _OUTER_POINTS = 128, 32
# The step rates that are tried at a kink, as multiples of the slowest.
_KINK_RATES = 4.0 ** np.arange(1, 12)


class Grid(NamedTuple):
    """Nodes that include the aims, the root of each cell's longest step, and a typical speed."""

    nodes: np.ndarray
    strides: np.ndarray
    speed: float


def build_grid(target: Target, fewest_steps: int = FEWEST_STEPS) -> Grid | None:
    """Nodes close enough that neither the drift nor the steering changes much between them.

    None if that takes too many, as it does for a far level or a strong drift.
    """
    drift, horizon = target.drift, target.horizon
    root = math.sqrt(horizon)
    if target.length > FARTHEST * root:
        return None
    speed = math.hypot(target.length / horizon, _STRAY / root)
    points = landmarks(target)
    low, high = points[0], points[-1]
    nearest = min(target.aim_down, 1 / speed)
    if drift.bessel:
        low = 0.0 if low < nearest else low
        near_pole = np.geomspace(nearest / 4, max(high, nearest), _INNER_POINTS)
        points = np.union1d(points, [low, *near_pole[(near_pole >= low) & (near_pole <= high)]])

    strides = longest_strides(target, points, fewest_steps)
    _, regular, slope, _ = drift.regular(points)
    density = 2 * np.sqrt(speed**2 + regular**2 + 4 * np.abs(slope))
    if drift.bessel:
        away = np.maximum(points, nearest)
        density = 2 * np.sqrt(
            speed**2 + (regular + drift.pole / away) ** 2 + 4 * np.abs(slope) + 4 / away**2
        )
    density = np.maximum(density, _NODES_PER_STRIDE / strides)
    counts = np.append(0.0, np.cumsum(np.diff(points) * (density[1:] + density[:-1]) / 2))
    if not counts[-1] <= MOST_NODES:
        return None
    breaks = [low, *(aim for aim in target.aims if low < aim < high), high]
    pieces = [np.array([low])]
    for left, right in pairwise(breaks):
        first, last = np.interp([left, right], points, counts)
        inner = np.linspace(first, last, max(3, math.ceil(last - first)) + 1)[1:-1]
        pieces += [np.interp(inner, counts, points), np.array([right])]
    nodes = np.unique(np.concatenate(pieces))
    nodes = nodes[nodes > 0] if drift.bessel else nodes

    at_nodes = np.interp(nodes, points, strides)
    in_cells = np.minimum(at_nodes[1:], at_nodes[:-1])
    np.minimum.at(in_cells, np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2), strides)
    return Grid(nodes, in_cells, speed)


def landmarks(target: Target) -> np.ndarray:
    """Points that span all that paths can get to, with the aims and the drift's knots."""
    drift, hull = target.drift, [target.start, target.finish, *target.aims]
    down = drift.outward(min(hull), -1, target.horizon, REACH)
    up = drift.outward(max(hull), 1, target.horizon, REACH)
    low, high = min([down[-1], *target.span]), max([up[-1], *target.span])
    fine: list[Any] = [
        down,
        up,
        np.linspace(min(hull), max(hull), _INNER_POINTS),
        drift.knots,
        target.aims,
    ]
    fine += [np.linspace(low, down[-1], _OUTER_POINTS), np.linspace(up[-1], high, _OUTER_POINTS)]
    points = np.unique(np.concatenate(fine))
    return points[(points >= low) & (points <= high)]


def longest_strides(target: Target, y: np.ndarray, fewest_steps: int) -> np.ndarray:
    """Roots of steps over which the drift is nearly linear and phi nearly constant.

    No step biases the estimate. Longer ones would add variance, and in the end negative weights.
    """
    drift = target.drift
    _, r, slope, bend = drift.regular(y)
    gradient = np.abs(r * slope + bend / 2)
    if drift.bessel:
        away = np.maximum(y, _POLE_ZONE * math.sqrt(target.horizon))
        gradient += np.where(y < away, 0.0, np.abs(drift.pole * (slope - r / away) / away))
    slowest = fewest_steps / target.horizon
    rates = np.maximum(
        np.sqrt(slope**2 + np.abs(r * bend)) / _MOST_STRETCH,
        (np.maximum(gradient, np.abs(bend)) / MOST_PHI_CHANGE) ** (2 / 3),
    )
    if len(drift.knots) > 1:
        # At a kink in a user's function the derivatives are huge, although phi changes little.
        phi = (r * r + slope) / 2 + (
            drift.pole * r / np.maximum(y, NEAR_POLE) if drift.bessel else 0
        )
        for rate in slowest * _KINK_RATES:
            sharp = np.flatnonzero(rates > rate)
            calm = _swings(phi, y, y[sharp], _STRAY / math.sqrt(rate)) < MOST_PHI_CHANGE * rate
            rates[sharp[calm]] = rate
    strides = np.maximum(rates, slowest) ** -0.5
    limit_slope(strides, y)
    return strides


def _swings(values: np.ndarray, y: np.ndarray, centres: np.ndarray, radius: float) -> np.ndarray:
    """The range of the values within a radius of each centre, and at the next points out."""
    ends = np.searchsorted(y, centres[:, None] + [-radius, radius]) + np.array([-1, 1])
    ends, padded = np.clip(ends, 0, len(y)).ravel(), np.append(values, 0.0)
    return (np.maximum.reduceat(padded, ends) - np.minimum.reduceat(padded, ends))[::2]


@kernel
def limit_slope(values: np.ndarray, places: np.ndarray) -> None:
    """Lower strides until they rise no faster than `_STRIDE_SLOPE`."""
    for i in range(1, len(values)):
        values[i] = min(values[i], values[i - 1] + _STRIDE_SLOPE * (places[i] - places[i - 1]))
    for i in range(len(values) - 2, -1, -1):
        values[i] = min(values[i], values[i + 1] + _STRIDE_SLOPE * (places[i + 1] - places[i]))
