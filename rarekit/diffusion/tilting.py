"""Steering to one barrier where the drift is too strong for a grid in space and time.

Let h(y) be E[exp(-discount x the time to the barrier)]. Under the added drift h' / h, a path that
arrives in time weighs at most h(start) exp(discount x horizon), and the discount is chosen to make
that bound least. h is known exactly wherever the drift is constant, so cells may be wide.
"""

import math

import numpy as np

from rarekit.diffusion.grid import FARTHEST, MOST_NODES, landmarks, limit_slope, longest_strides
from rarekit.diffusion.steering import DOWN, UP, Guide
from rarekit.diffusion.target import Target

# The drift changes by at most this share within a cell.
_CHANGE = 0.05
# A step is this short, in units of 1 / (added drift)^2, since it may run on past the barrier.
_STEP = 0.3
# Past a move of this many standard deviations, rounding would show in the weights.
_LONGEST_MOVE = 3e5
# The range of log(discount x horizon): from next to no discount to more than that move needs.
_LOG_DISCOUNTS = (-5.0, 30.0)


def tilt(target: Target, fewest_steps: int) -> Guide:
    """The guide for at most one aim. It takes no account of a payoff."""
    nodes = _nodes(target)
    middles = (nodes[1:] + nodes[:-1]) / 2
    added = _added_drift(target, nodes, middles) if target.aims else np.zeros(len(middles))
    slopes = np.gradient(added, middles)
    own = longest_strides(target, middles, fewest_steps)
    steered = np.maximum(np.maximum(added**2, np.abs(slopes)) / _STEP, own**-2) ** -0.5
    limit_slope(steered, middles)
    table = np.zeros((4, 2, len(middles), 3), np.float32)
    table[0, ..., 2], table[[UP, DOWN]] = own**2, np.column_stack([added, slopes, steered**2])
    return Guide(nodes, np.array([0.0, target.horizon]), table, True)


def _nodes(target: Target) -> np.ndarray:
    nodes, root = np.union1d(landmarks(target), [target.start]), math.sqrt(target.horizon)
    while len(nodes) <= MOST_NODES:
        drift, slope = target.drift.at(nodes)
        if abs(np.interp(target.start, nodes, drift)) * root > _LONGEST_MOVE:
            break
        size = np.abs(drift) + np.sqrt(np.abs(slope)) + 1 / root
        rough = np.abs(np.diff(drift)) > _CHANGE * np.minimum(size[1:], size[:-1])
        if not rough.any():
            return nodes
        nodes = np.insert(nodes, np.flatnonzero(rough) + 1, (nodes[1:] + nodes[:-1])[rough] / 2)
    raise ValueError(
        "the drift is too strong for the volatility over this horizon, or the process explodes"
    )


def _added_drift(target: Target, nodes: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """The mean of h' / h in each cell. Cells past the barrier repeat the last one before it."""
    from scipy import optimize

    side = 1 if target.aims[0] > target.start else -1
    cells = np.flatnonzero(side * (target.aims[0] - middles) > 0)[::side]
    gaps, drifts = np.diff(nodes)[cells], side * target.drift.at(middles[cells])[0]
    ahead = side * (middles[cells] - target.start) > 0

    def log_bound(log_discount: float) -> float:
        discount = math.exp(log_discount) / target.horizon
        return discount * target.horizon - _rises(gaps, drifts, discount)[ahead].sum()

    best = optimize.minimize_scalar(log_bound, bounds=_LOG_DISCOUNTS)
    if (distance := math.sqrt(max(-2 * best.fun, 0.0))) > FARTHEST:
        raise ValueError(
            f"the event is {distance:.0f} standard deviations from where the drift leads; the "
            f"limit is {FARTHEST}. Check the units of the levels, vol and horizon"
        )
    rises = _rises(gaps, drifts, math.exp(best.x) / target.horizon)
    return np.interp(side * middles, side * middles[cells], side * rises / gaps)


def _rises(gaps: np.ndarray, drifts: np.ndarray, discount: float) -> np.ndarray:
    """The rise of log h over each cell. There h'' / 2 + drift h' = discount h: two exponentials."""
    spreads = np.sqrt(drifts**2 + 2 * discount)
    large = spreads + np.abs(drifts)
    growths = np.where(drifts > 0, 2 * discount / large, large)
    decays = 2 * discount / growths
    rises, gradient = growths * gaps, growths[0]
    for i, (growth, decay, fade) in enumerate(zip(growths, decays, np.exp(-2 * spreads * gaps))):
        growing, decaying = gradient + decay, (growth - gradient) * fade
        rises[i] += math.log((growing + decaying) / (growth + decay))
        gradient = (growth * growing - decay * decaying) / (growing + decaying)
    return rises
