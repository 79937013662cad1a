"""Added drifts that depend on time alone (Scott, 2015, section 2.3).

Each is given as a piecewise linear path for the mean of the Brownian motion: times and places.
"""

import math

import numpy as np
from scipy import special

from rarekit.diffusion.grid import Grid
from rarekit.diffusion.steering import Guide
from rarekit.diffusion.target import Target

METHODS = ("none", "constant", "entropy", "guasoni-robertson")
# A mean path has few pieces, since every path must end a step where two of them meet.
_ENTROPY_PIECES, _LEG_PIECES = 16, 6
# A piece's slope is a mean over this many times.
_TIMES_PER_PIECE = 64
# Turns between two barriers count until they add up to this many standard deviations.
_TURNS_REACH, _MOST_TURNS = 8, 200
# Within this many standard deviations the event is nearly certain, so the mean barely moves.
_NEARLY_CERTAIN = 0.05
# No leg of a route may vanish, or its energy would be 0 / 0: the least log of its duration, and
# the standard deviations added to its length in the first guess.
_LOG_SHORTEST_LEG, _LEG_PADDING = -8.0, 0.01


def fixed_drift(method: str, target: Target, grid: Grid) -> Guide:
    """The guide for one of `METHODS`."""
    if method == "guasoni-robertson":
        times, places = likeliest_path(target, grid)
    else:
        times = np.linspace(0, target.horizon, _ENTROPY_PIECES + 1 if method == "entropy" else 2)
        up, down = max(target.aim_up - target.start, 0), max(target.start - target.aim_down, 0)
        places = 0 * times if method == "none" else mean_path(up, down, times)
    table = np.zeros((4, len(times), len(grid.strides), 3), np.float32)
    table[:, :-1, :, 0] = (np.diff(places) / np.diff(times))[::-1, None]
    table[..., 2] = grid.strides**2
    return Guide(grid.nodes, times[-1] - times[::-1], table, False)


def mean_path(up: float, down: float, times: np.ndarray) -> np.ndarray:
    """E[W_t | max W > up, min W < -down] up to the last time, which minimises entropy.

    A distance of zero is no barrier. Touching both is an alternating sum of events "touch them
    in turn n times", and reflection unfolds each of those into the passage of one far level.
    """
    horizon, width = times[-1], up + down
    root = math.sqrt(horizon)
    if up and down:
        turns = min(2 + math.ceil(_TURNS_REACH * root / width), _MOST_TURNS)
        routes = [
            ((-1) ** count, side, near + width * np.arange(count))
            for side, near in ((1, up), (-1, down))
            for count in range(2, turns + 1)
        ]
    else:
        routes = [(1, 1 if up else -1, np.array([width]))]
    if width < _NEARLY_CERTAIN * root:
        return np.zeros(len(times))
    shares = (np.arange(_TIMES_PER_PIECE) + 0.5) / _TIMES_PER_PIECE
    t = (times[:-1, None] + np.outer(np.diff(times), shares)).ravel() / horizon
    spread, nearest = root * np.sqrt(t * (1 - t)), min(route[2][-1] for route in routes)
    slope, chance = np.zeros(len(t)), 0.0
    for sign, side, levels in routes:
        far, level = levels[-1], levels[:, None]
        # The chance that a bridge from 0 to the far level has passed each level by time t.
        passed = special.ndtr((far * t - level) / spread) + np.exp(
            2 * level * (far - level) / horizon
            + special.log_ndtr(((2 * level - far) * t - level) / spread)
        )
        on_leg = -np.diff(passed, axis=0, prepend=1.0)
        size = sign * math.exp((nearest**2 - far**2) / (2 * horizon))
        slope += size * side * (-1.0) ** np.arange(len(levels)) @ on_leg
        chance += size * special.erfcx(far / math.sqrt(2 * horizon))
    means = slope.reshape(-1, _TIMES_PER_PIECE).mean(axis=1)
    slopes = means * math.sqrt(2 / math.pi) / (root * chance)
    return np.append(0.0, np.cumsum(slopes * np.diff(times)))


def likeliest_path(target: Target, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The path that maximises log(weight x payoff) - energy (Guasoni and Robertson, 2008)."""
    from scipy import optimize

    drift, nodes = target.drift, grid.nodes
    log_size = np.log(np.maximum(target.payoff_size(nodes), 1e-300))
    # phi can fall without limit at a pole, which would attract the path for no good reason.
    low = max(nodes[0], min(target.start, target.aim_down) / 2) if drift.bessel else nodes[0]
    best = None
    for route in target.routes():
        legs = len(route)
        finish = route[-1] if target.payoff is None else target.finish
        corners = np.arange(legs + 1) * _LEG_PIECES
        guess = np.interp(np.arange(corners[-1] + 1), corners, [*route, finish])
        limits = [(low, nodes[-1])] * len(guess) + [(_LOG_SHORTEST_LEG, 0.0)] * legs
        for corner, place in zip(corners, route):
            limits[corner] = (place, place)

        def durations(x: np.ndarray, legs: int = legs) -> np.ndarray:
            return np.repeat(special.softmax(x[-legs:]), _LEG_PIECES) * target.horizon / _LEG_PIECES

        def action(x: np.ndarray, legs: int = legs) -> float:
            y, dt = x[:-legs], durations(x, legs)
            energy = np.diff(y) ** 2 / (2 * dt) + drift.killing((y[1:] + y[:-1]) / 2) * dt
            return energy.sum() - drift.potential(y[-1:])[0] - np.interp(y[-1], nodes, log_size)

        lengths = np.abs(np.diff([*route, finish])) + _LEG_PADDING * math.sqrt(target.horizon)
        start = np.append(guess, np.log(lengths / lengths.max()))
        start = np.clip(start, *np.transpose(limits))
        found = optimize.minimize(action, start, bounds=limits, method="SLSQP")
        if best is None or found.fun < best[0]:
            best = found.fun, np.append(0.0, np.cumsum(durations(found.x))), found.x[:-legs]
    assert best is not None
    return best[1], best[2]
