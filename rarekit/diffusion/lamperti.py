"""A diffusion in the coordinate y in which its volatility is one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Paths less likely than exp(-REACH), relative to those that count, are outside a table's range.
REACH = 40.0
# Stands in for the pole itself, where 1 / y must stay finite.
NEAR_POLE = 1e-30
# The distances at which a drift is explored, in standard deviations, about 5% apart.
_OFFSETS = np.append(0.0, np.geomspace(1e-5, 1e4, 400))
# A climb is only a rough log probability, so it may pass the reach by this much.
_CLIMB_MARGIN = 10


class Drift(NamedTuple):
    """The drift b(y) = pole / y + r(y), in the form that the compiled code reads.

    Row i of `pieces` is the integral of r from `knots[i]` on, a quartic in y - knots[i] with the
    constant first. If `bessel`, y = 0 is an end of the state space near which the process is a
    Bessel process of dimension 2 pole + 1. The pieces hold on (low, high), and a path that falls
    to `trap` stays there.
    """

    knots: np.ndarray
    pieces: np.ndarray
    pole: float = 0.0
    bessel: bool = False
    low: float = -math.inf
    high: float = math.inf
    trap: float = -math.inf

    def regular(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The integral of r, then r and its first two derivatives."""
        piece = np.maximum(np.searchsorted(self.knots, y, side="right") - 1, 0)
        x = y - self.knots[piece]
        c0, c1, c2, c3, c4 = self.pieces[piece].T
        return (
            c0 + x * (c1 + x * (c2 + x * (c3 + x * c4))),
            c1 + x * (2 * c2 + x * (3 * c3 + x * 4 * c4)),
            2 * c2 + x * (6 * c3 + x * 12 * c4),
            6 * c3 + x * 24 * c4,
        )

    def potential(self, y: np.ndarray) -> np.ndarray:
        """A(y), an integral of the drift."""
        return self.regular(y)[0] + (self.pole * np.log(y) if self.bessel else 0.0)

    def at(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b(y) and its slope."""
        _, drift, slope, _ = self.regular(y)
        return (drift + self.pole / y, slope - self.pole / y**2) if self.bessel else (drift, slope)

    def killing(self, y: np.ndarray) -> np.ndarray:
        """phi(y) = (b^2 + b') / 2."""
        drift, slope = self.at(y)
        return (drift**2 + slope) / 2

    def outward(self, origin: float, side: int, horizon: float, reach: float) -> np.ndarray:
        """Points from `origin` up (side 1) or down (side -1), as far as paths go."""
        points = origin + side * math.sqrt(horizon) * _OFFSETS
        points = np.clip(points, max(self.low, NEAR_POLE) if self.bessel else self.low, self.high)
        return points[: within_reach(points, self.potential(points), horizon, reach)]


@dataclass(frozen=True)
class Frame:
    """The transformed drift, with the maps from the user's units and back."""

    drift: Drift
    to_unit: Callable[[float], float]
    to_state: Callable[[np.ndarray], np.ndarray]


def linear_drift(level: float, slope: float, pole: float | None = None) -> Drift:
    """The drift pole / y + level + slope y, which covers every built-in process."""
    knots, pieces = np.zeros(1), np.array([[0.0, level, slope / 2, 0.0, 0.0]])
    return Drift(knots, pieces) if pole is None else Drift(knots, pieces, pole, True, 0.0)


def climb(potential: np.ndarray) -> np.ndarray:
    """Minus the log-probability, roughly, of moving along these points against the drift."""
    return 2 * (np.maximum.accumulate(potential) - potential)


def within_reach(points: np.ndarray, potential: np.ndarray, horizon: float, reach: float) -> int:
    """How many points, in order from the first, it takes to pass all that paths can get to.

    A point is out of reach if there is no time to get there, or if the climb is too steep.
    """
    gaps = np.abs(np.diff(points))
    with np.errstate(all="ignore"):
        speed = np.maximum(np.diff(potential) / gaps, 0.0) + math.sqrt(2 * reach / horizon)
        reached = (np.cumsum(gaps / speed) <= horizon) & (
            climb(potential)[1:] <= reach + _CLIMB_MARGIN
        )
    return len(points) if reached.all() else int(reached.argmin()) + 2
