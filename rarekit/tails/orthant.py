"""P[Z > f] for correlated normals, by the minimax tilting of Botev (2017).

The coordinates are drawn in turn, each from a shifted normal cut off at its own bound, so every
draw is in the event. The shifts minimise the largest possible weight.
"""

import math

import numpy as np
from scipy import optimize, special

from rarekit.core import Stream, Tally
from rarekit.fast import exp, fill_exponential, inline, kernel, log, log_ndtr
from rarekit.fast.intrinsics import polynomial
from rarekit.proposal.tiles import WIDTH, block_size
from rarekit.tails.active_set import multipliers

# With r = sqrt(-2 log q) and x = -Phi^-1(q), the Chebyshev interpolant of r (r - x) - log r
# in 12.5 / (log r + 4) - 2.01, for log q from -9e6 to log(1/2).
_QUANTILE = (
    0.00039233681228425767, -0.00020823234485255348, -0.0029883312268389577,
    0.001477096281531785, 0.010512273637922823, -0.004677952211177738, -0.02286447130609303,
    0.008611448562954106, 0.03483366002935613, -0.009640268400053848, -0.03994962752124853,
    0.004496448138019737, 0.03618892368198924, 0.007694013586227876, -0.027793175119327752,
    -0.025385672477012927, 0.023315757546735944, 0.042593368975831124, -0.029985066407682254,
    -0.047089027780765784, 0.04647370414493888, 0.026885455084687974, -0.06955317631051382,
    0.017265326042440708, 0.16125923573557255, 0.13143482324944455, 0.9525551671071849,
)  # fmt: skip


class OrthantSampler:
    """Weights whose mean is P[Z > bounds], for Z standard normal with this correlation."""

    def __init__(self, correlation: np.ndarray, bounds: np.ndarray) -> None:
        order, cholesky = _most_binding_first(correlation, bounds)
        diagonal = np.diag(cholesky)
        self._links = np.tril(cholesky / diagonal[:, None], -1)
        self._bounds = bounds[order] / diagonal
        guess = multipliers(cholesky, bounds[order]) * diagonal
        self._shifts = _minimax_shifts(self._links, self._bounds, guess)
        self.block = block_size(len(bounds))

    def draw(self, stream: Stream, size: int) -> Tally:
        log_weights = np.empty(size)
        _fill_weights(stream.lanes, self._links, self._bounds, self._shifts, log_weights)
        return Tally.of(np.ones(size), log_weights)


def hazard(x: np.ndarray) -> np.ndarray:
    """phi(x) / Phi(-x): the mean of a standard normal given that it exceeds x."""
    return math.sqrt(2 / math.pi) / special.erfcx(x / math.sqrt(2))


def _most_binding_first(correlation: np.ndarray, bounds: np.ndarray) -> tuple[list, np.ndarray]:
    """An order that always takes the least likely bound next, and its Cholesky factor."""
    size = len(bounds)
    factor, means, variances = np.zeros((size, size)), np.zeros(size), np.ones(size)
    order: list[int] = []
    for k in range(size):
        scores = (bounds - means) / np.sqrt(np.maximum(variances, 1e-14))
        scores[order] = -np.inf
        i = int(scores.argmax())
        factor[:, k] = (correlation[i] - factor[:, :k] @ factor[i, :k]) / math.sqrt(variances[i])
        means += factor[:, k] * hazard(scores[i])
        variances -= factor[:, k] ** 2
        order.append(i)
    return order, np.tril(factor[order])


def _minimax_shifts(links: np.ndarray, bounds: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Botev's saddle point, as equations in the cut-offs that the shifted normals see."""
    coupling = links + links.T + links @ links.T

    def equations(cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = hazard(cuts)
        jacobian = np.eye(len(cuts)) + coupling * np.clip(means * (means - cuts), 0, 1)
        return cuts + coupling @ means - bounds, jacobian

    found = optimize.root(equations, bounds - coupling @ guess, jac=True, method="lm")
    return links.T @ hazard(found.x)


@inline
def upper_quantile(log_tail: float) -> float:
    """The x with log Phi(-x) = log_tail, to about 1e-11."""
    upper = log_tail < -math.log(2)
    other = 1.0 - exp(-1.0 if upper else log_tail)
    log_smaller = log_tail if upper else log(1e-17 if other < 1e-17 else other)
    root = math.sqrt(-2.0 * log_smaller)
    log_root = log(root)
    x = root - (log_root + polynomial(12.5 / (log_root + 4.0) - 2.01, _QUANTILE)) / root
    return x if upper else -x


@kernel
def _fill_weights(
    lanes: np.ndarray, links: np.ndarray, bounds: np.ndarray, shifts: np.ndarray, out: np.ndarray
) -> None:
    size = len(bounds)
    points, cuts, totals = np.empty((size, WIDTH)), np.empty(WIDTH), np.empty(WIDTH)
    for start in range(0, out.size, WIDTH):
        totals[:] = 0.0
        for k in range(size):
            row, shift, bound = points[k], shifts[k], bounds[k]
            if k == 0:
                cuts[:] = log_ndtr(shift - bound)
            else:
                np.dot(links[k, :k], points[:k], cuts)
                for i in range(WIDTH):
                    cuts[i] = log_ndtr(cuts[i] + shift - bound)
            for i in range(WIDTH):
                totals[i] += cuts[i]
            if k < size - 1:  # Only the probability of the last coordinate is needed.
                fill_exponential(lanes, row)
                for i in range(WIDTH):
                    row[i] = shift + upper_quantile(cuts[i] - row[i])
                for i in range(WIDTH):
                    totals[i] += shift * (0.5 * shift - row[i])
        kept = out[start : start + WIDTH]
        for i in range(kept.size):
            kept[i] = totals[i]
