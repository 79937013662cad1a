"""The conditional twist of a PD-LGD pool, sampled exactly by rejection.

Twisting one obligor's loss y by exp(t y) changes its default probability from p to
q = p M / (1 - p + p M), with M = E[exp(t y) | default], and tilts its LGD given default. So the
number of defaults is one binomial, and only the defaulters need rejection.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from rarekit.core import Stream
from rarekit.credit.model import Edges, Parts
from rarekit.credit.pd_lgd import PdLgd

_BLOCK_CELLS, _LARGEST_BLOCK = 2**18, 256
# The step of the finite differences, in normal scores, which is wide enough to see past the grid.
_STEP = 0.02
_MOST_TURNS = 40
# The tilt may raise the log density by this much across a cell, or rejection would take for ever.
_STEEPEST = 3.0


class _LgdGrid(NamedTuple):
    """A defaulter's own LGD score e on an even grid, (scenarios, nodes), and what depends on it."""

    cut: np.ndarray
    level: np.ndarray
    nodes: np.ndarray
    lgd: np.ndarray
    log_default: np.ndarray
    step: float


class _LgdTwist(NamedTuple):
    """The tilt, the twisted PD, log M, and the mean and variance of the tilted LGD."""

    t: np.ndarray
    q: np.ndarray
    log_m: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class PdLgdModel:
    """The `LossModel` of a `PdLgd`. Its normals are P and the part of L apart from P."""

    dim = 2
    dof: float | None = None
    certain = smallest = 0.0
    largest = 1.0

    def __init__(self, pool: PdLgd) -> None:
        self.pool, self.expected_loss = pool, pool.expected_loss
        self.offset, self.split = np.zeros(1), sparse.csr_array(np.ones((1, 1)))
        self.highest = float(pool.obligors) if pool.pd else 0.0
        self._spread = math.sqrt(1 - pool.lgd_loading**2)
        self._rho = pool.idiosyncratic_correlation
        self._scores = np.linspace(-8, 36, 2201)
        self._lgds = pool.lgd_at(self._scores)
        # The trapezoidal rule is exact to rounding once its step resolves every feature.
        steepest = np.diff(self._lgds).max() / 0.02 * self._spread
        self._step = min(0.2, math.sqrt(1 - self._rho**2) / 1.5, 0.12 / steepest)
        self.block = int(np.clip(_BLOCK_CELLS // pool.obligors, 1, _LARGEST_BLOCK))

    def directions(self) -> np.ndarray:
        angles = np.arange(8) * math.pi / 4
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def mean_loss(self, u: np.ndarray) -> np.ndarray:
        twists = [self._twist(self._grid(part, 0.0), None) for part in _chunks(u)]
        return self.pool.obligors * np.concatenate([twist.q * twist.mean for twist in twists])

    def margin(self, u: np.ndarray, loss: float) -> np.ndarray:
        return np.concatenate([self._margin(part, loss) for part in _chunks(u)])

    def margin_and_gradient(self, u: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
        steps = _STEP * np.array([[0, 0], [1, 0], [0, 1]])
        margins = self.margin((u + steps[:, None]).reshape(-1, 2), loss).reshape(3, -1)
        return margins[0], (margins[1:] - margins[0]).T / _STEP

    def simulate(
        self, stream: Stream, u: np.ndarray, loss: float | None, guarded: bool
    ) -> np.ndarray:
        grid = self._grid(u, loss or 0.0)
        t, q, log_m, _, _ = self._twist(grid, loss)
        defaults = stream.generator.binomial(self.pool.obligors, q)
        losses = self._total_lgd(stream, grid, t, defaults)
        counting = self._log_count_ratio(grid.cut, q, defaults)
        return np.array([losses, counting + defaults * log_m - t * losses])

    def attribute(
        self,
        stream: Stream,
        u: np.ndarray,
        loss: float | None,
        guarded: bool,
        log_weights: np.ndarray,
        edges: Edges,
    ) -> Parts:
        losses, logs = totals = self.simulate(stream, u, loss, guarded)
        logs += log_weights
        part = np.exp(np.minimum(logs, 300)) * edges.in_tail(losses) * losses
        return Parts(totals, part[:, None], np.ones(1))

    def named_factors(self, u: np.ndarray) -> dict[str, np.ndarray]:
        beta = self.pool.factor_correlation
        return {"PD factor": u[:, 0], "LGD factor": u @ [beta, math.sqrt(1 - beta**2)]}

    def _grid(self, u: np.ndarray, loss: float) -> _LgdGrid:
        pool, (p_factor, l_factor) = self.pool, self.named_factors(u).values()
        cut = special.ndtri(pool.pd) - pool.pd_loading * p_factor
        cut = np.clip(cut / math.sqrt(1 - pool.pd_loading**2), -36, 36)
        # The grid reaches well past the score at which even a pool in full default loses enough.
        needed = self._scores[np.searchsorted(self._lgds[:-1], loss / pool.obligors)]
        depth = min(max(needed, 0) / self._spread, 30)
        step = min(self._step, 1.5 / (1 + depth))
        offsets = np.arange(-8, 14 + depth, step)
        nodes = (self._rho * np.minimum(cut, 0))[:, None] + offsets
        level = pool.lgd_loading * l_factor
        lgd = pool.lgd_at(level[:, None] + self._spread * nodes)
        return _LgdGrid(cut, level, nodes, lgd, self._log_default(cut[:, None], nodes), step)

    def _log_default(self, cut: np.ndarray, e: np.ndarray) -> np.ndarray:
        """log P(default | e)."""
        return np.asarray(special.log_ndtr((cut - self._rho * e) / math.sqrt(1 - self._rho**2)))

    def _twist(self, grid: _LgdGrid, loss: float | None) -> _LgdTwist:
        """Solve for the tilt that brings the mean loss to `loss`, given at least one default."""
        size, obligors = len(grid.cut), self.pool.obligors
        log_density = special.log_softmax(grid.log_default - grid.nodes**2 / 2, axis=1)
        log_odds = special.log_ndtr(grid.cut) - special.log_ndtr(-grid.cut)
        t, q, log_m, mean, variance, low = np.zeros((6, size))
        high, at = np.full(size, np.inf), np.arange(size)
        rises, steep = np.diff(grid.lgd, append=grid.lgd[:, -1:]), np.zeros(size)
        for turn in range(_MOST_TURNS):
            logs, lgd = log_density[at] + t[at, None] * grid.lgd[at], grid.lgd[at]
            top = logs.max(axis=1)
            mass = np.exp(logs - top[:, None])
            total = mass.sum(axis=1)
            log_m[at], mean[at] = top + np.log(total), np.einsum("ij,ij->i", mass, lgd) / total
            variance[at] = np.einsum("ij,ij->i", mass, (lgd - mean[at, None]) ** 2) / total
            q[at] = special.expit(log_odds[at] + log_m[at])
            if loss is None:
                break
            reached, spread = self._moments(q, mean, variance)
            steep[at] = t[at] * np.einsum("ij,ij->i", mass, rises[at]) / total / _STEEPEST
            short = (reached < loss) & (steep < 1)
            done = (np.abs(reached - loss) < 0.1 * np.sqrt(spread)) & (steep < 1)
            done |= np.where(short, (steep > 0.7) | (t > 1e6), t == 0)
            at = np.flatnonzero(~done)
            if not len(at) or turn == _MOST_TURNS - 1:
                q = np.maximum(q, min(1 / obligors, 0.9))
                break
            low, high = np.where(short, t, low), np.where(short, high, t)
            newton = t + np.log(loss / reached) * reached / spread
            ceiling = np.minimum(high, 2 * low + 20)
            t[at] = np.where((low < newton) & (newton < ceiling), newton, (low + ceiling) / 2)[at]
        return _LgdTwist(t, q, log_m, mean, variance)

    def _moments(
        self, q: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the pool's loss, or of one default's if defaults are rarer."""
        defaults = self.pool.obligors * q
        spread = np.where(defaults > 1, defaults * (variance + (1 - q) * mean**2), variance)
        return np.maximum(np.maximum(defaults, 1) * mean, 1e-200), np.maximum(spread, 1e-200)

    def _margin(self, u: np.ndarray, loss: float) -> np.ndarray:
        grid = self._grid(u, loss)
        t, q, log_m, mean, variance = self._twist(grid, loss)
        reached, spread = self._moments(q, mean, variance)
        defaults, miss = self.pool.obligors * q, (loss - reached) / np.sqrt(spread)
        rate = defaults * (t * mean - log_m) - self._log_count_ratio(grid.cut, q, defaults)
        rate += np.where((t > 0) | (miss > 0), t * (loss - reached) + miss**2 / 2, 0)
        return np.clip(np.where(rate > 1e-6, -np.sqrt(2 * np.abs(rate)), -miss), -1e50, 1e50)

    def _log_count_ratio(self, cut: np.ndarray, q: np.ndarray, defaults: np.ndarray) -> np.ndarray:
        """The log likelihood ratio of this many defaults, drawn with q in place of Phi(cut)."""
        survivors = self.pool.obligors - defaults
        plain = defaults * special.log_ndtr(cut) + survivors * special.log_ndtr(-cut)
        return np.asarray(plain - special.xlogy(defaults, q) - special.xlog1py(survivors, -q))

    def _total_lgd(
        self, stream: Stream, grid: _LgdGrid, t: np.ndarray, defaults: np.ndarray
    ) -> np.ndarray:
        """Sum draws from phi(e) P(default | e) exp(t y), by rejection under a staircase.

        Each of the three factors is at most its larger end on a cell, or its peak for phi. Scott's
        flat bound exp(t) is exact too, but needs about exp(t) trials for each obligor.
        """
        left, right = grid.nodes[:, :-1], grid.nodes[:, 1:]
        bound = np.maximum(grid.log_default[:, :-1], grid.log_default[:, 1:])
        bound += t[:, None] * grid.lgd[:, 1:] - np.clip(0, left, right) ** 2 / 2
        # Row s of the cumulative shares runs from s to s + 1, so one search serves every row.
        edges = special.softmax(bound, axis=1).cumsum(axis=1)
        edges = (np.minimum(edges, 1) + np.arange(len(t))[:, None]).ravel()
        totals, waiting = np.zeros(len(t)), np.repeat(np.arange(len(t)), defaults)
        cells = bound.shape[1]
        while len(waiting):
            choose, place, accept = stream.uniform((3, len(waiting)))
            cell = np.clip(np.searchsorted(edges, waiting + choose) - waiting * cells, 0, cells - 1)
            e = left[waiting, cell] + grid.step * place
            lgd = self.pool.lgd_at(grid.level[waiting] + self._spread * e)
            height = self._log_default(grid.cut[waiting], e) - e**2 / 2 + t[waiting] * lgd
            kept = np.log(accept) < height - bound[waiting, cell]
            totals += np.bincount(waiting[kept], lgd[kept], len(t))
            waiting = waiting[~kept]
        return totals


def _chunks(u: np.ndarray) -> list[np.ndarray]:
    return np.split(u, range(_LARGEST_BLOCK, len(u), _LARGEST_BLOCK))
