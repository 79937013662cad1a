"""The loops over obligors. Each takes one scenario at a time and vectorises along the book."""

import math

import numba
import numpy as np

from rarekit.fast import exp, fill_uniform, kernel, log, ndtr

# Conditional probabilities stay above Phi(-36) = 4e-284, so that their ratios are finite.
DEEPEST = 36.0
# Any twist is unbiased, so the mean may miss its target by this many standard deviations.
_SLACK = 0.25

# Sums vectorise only if they may be reordered, which exp and log must not be: hence two flavours.
_sums = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


@_sums
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@_sums
def _moments(q: np.ndarray, size: np.ndarray, count: np.ndarray) -> tuple[float, float, float]:
    """The loss's mean, its mean distance from the largest loss, and its variance."""
    mean = room = variance = 0.0
    for i in range(q.size):
        whole = size[i] * count[i]
        mean += whole * q[i]
        room += whole * (1.0 - q[i])
        variance += whole * size[i] * q[i] * (1.0 - q[i])
    return mean, room, variance


@kernel
def twist(
    p: np.ndarray, q: np.ndarray, size: np.ndarray, count: np.ndarray, target: float
) -> np.ndarray:
    """Turn normal scores `p` into probabilities, and fill `q` with their exponential twists.

    Both are (scenarios, rows). Each scenario's twist lifts its mean loss to `target`, or is zero if
    the mean is already there. Returns theta and the twisted mean and variance, as (3, scenarios).
    """
    found = np.empty((3, len(p)))
    spare = max(_dot(size, count) - target, 1e-300)
    for s in range(len(p)):
        plain, twisted = p[s], q[s]
        for i in range(plain.size):
            twisted[i] = plain[i] = ndtr(plain[i] if plain[i] > -DEEPEST else -DEEPEST)
        mean, room, variance = _moments(twisted, size, count)
        theta, low, high = 0.0, 0.0, math.inf
        for _ in range(60):
            if abs(mean - target) <= _SLACK * math.sqrt(variance) or (
                theta == 0 and mean >= target
            ):
                break
            low, high = (theta, high) if mean < target else (low, theta)
            # Newton's step for the log odds of the mean, which is exact for identical obligors.
            gap = math.log(target / spare) - math.log(mean) + math.log(room)
            theta += gap * mean * room / (variance * (mean + room))
            ceiling = min(high, 16 * low + 1e4)
            if not low < theta < ceiling:
                theta = (low + ceiling) / 2
            for i in range(plain.size):
                twisted[i] = plain[i] / (plain[i] + (1.0 - plain[i]) * exp(-theta * size[i]))
            mean, room, variance = _moments(twisted, size, count)
        found[0, s], found[1, s], found[2, s] = theta, mean, variance
    return found


@kernel
def draw_singles(
    lanes: np.ndarray, q: np.ndarray, floor: np.ndarray, defaults: np.ndarray, singles: int
) -> None:
    """Raise `q` to `floor`, then draw the defaults of the first `singles` rows."""
    for s in range(len(q)):
        chance, row = q[s], defaults[s]
        for i in range(chance.size):
            chance[i] = chance[i] if chance[i] > floor[i] else floor[i]
        fill_uniform(lanes, row[:singles])
        for i in range(singles):
            row[i] = 1.0 if row[i] < chance[i] else 0.0


@kernel
def weigh(
    p: np.ndarray,
    q: np.ndarray,
    defaults: np.ndarray,
    size: np.ndarray,
    count: np.ndarray,
    singles: int,
) -> np.ndarray:
    """Each scenario's loss and log likelihood ratio, as (2, scenarios)."""
    found = np.empty((2, len(p)))
    logs, ones = np.empty(size.size), np.ones(size.size)
    for s in range(len(p)):
        plain, twisted, row = p[s], q[s], defaults[s]
        for i in range(singles):
            hit = row[i] > 0.0
            logs[i] = log(
                (plain[i] if hit else 1.0 - plain[i]) / (twisted[i] if hit else 1.0 - twisted[i])
            )
        for i in range(singles, size.size):
            logs[i] = row[i] * math.log(plain[i] / twisted[i]) if row[i] > 0 else 0.0
            if row[i] < count[i]:
                logs[i] += (count[i] - row[i]) * (math.log1p(-plain[i]) - math.log1p(-twisted[i]))
        found[0, s], found[1, s] = _dot(row, size), _dot(logs, ones)
    return found


@kernel
def attribute(
    p: np.ndarray,
    q: np.ndarray,
    defaults: np.ndarray,
    size: np.ndarray,
    count: np.ndarray,
    losses: np.ndarray,
    weights: np.ndarray,
    edges: tuple[float, float, float, float, float],
) -> np.ndarray:
    """Overwrite `defaults` with estimates of E[row's loss; tail]; return their sums near VaR.

    `edges` are the ends of the tie at VaR, the tie's share, and the ends of the window near VaR.
    Each obligor's own default is averaged out: a survivor is asked what the loss would have been
    had it defaulted. That removes most of the noise, and no name's estimate is zero by chance.
    """
    low, high, share, near_low, near_high = edges
    near = np.zeros(size.size)
    for s in range(len(p)):
        plain, twisted, row, loss = p[s], q[s], defaults[s], losses[s]
        in_tail = 1.0 if loss > high else (share if loss >= low else 0.0)
        in_window = 1.0 if near_low <= loss <= near_high else 0.0
        for i in range(size.size):
            unit, larger = weights[s] * size[i], loss + size[i]
            seen = unit * row[i] * twisted[i]
            odds = plain[i] * (1.0 - twisted[i]) / (1.0 - plain[i] if plain[i] < 1.0 else 1.0)
            unseen = unit * (count[i] - row[i]) * odds
            tail = 1.0 if larger > high else (share if larger >= low else 0.0)
            window = 1.0 if (larger >= near_low) & (larger <= near_high) else 0.0
            row[i] = seen * in_tail + unseen * tail
            near[i] += seen * in_window + unseen * window
    return near


@kernel
def interpolate(table: np.ndarray, positions: np.ndarray) -> None:
    """Replace fractional positions in a table by the cubic through the four nearest entries."""
    for i in range(positions.size):
        position = min(max(positions[i], 1.0), table.size - 3.0)
        j = int(position)
        f = position - j
        outer = (table[j + 2] * (f + 1) - table[j - 1] * (f - 2)) * f * (f - 1) / 6
        inner = (table[j] * (f - 1) - table[j + 1] * f) * (f + 1) * (f - 2) / 2
        positions[i] = outer + inner
