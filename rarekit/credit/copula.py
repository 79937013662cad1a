"""A portfolio under a Gaussian or t copula, laid out for sampling."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarekit.core import Stream
from rarekit.credit import kernels
from rarekit.credit.portfolio import Portfolio

# A binomial costs about as much as this many single names, so fewer twins are left apart.
_WORTH_POOLING = 8
# Pilots see a sample of at most this many rows, or 50 for each factor if that is more.
_SKETCH_ROWS = 2000
_BLOCK_CELLS = 2**17
_MAX_DIRECTIONS = 500
# The defaults added to a scenario, on average, so that no name goes unseen.
_GUARD = 0.1


class Rows(NamedTuple):
    """Row i defaults with probability Phi(state @ slopes[:, i]); the state is (Z, sqrt(W))."""

    size: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # Hides tuple.count, which nobody needs.
    slopes: np.ndarray


class Scenarios(NamedTuple):
    """Plain and twisted probabilities and default counts, each (scenarios, rows), and totals."""

    p: np.ndarray
    q: np.ndarray
    defaults: np.ndarray
    losses: np.ndarray
    log_weights: np.ndarray


class Copula:
    """The `Model` of a `Portfolio`. With a t copula, the last normal is the score of W.

    Rows that cannot lose or have already lost are set aside, and identical rows are pooled: the
    book's row `live[j]` is part of row `owner[j]` here. Single names come first.
    """

    def __init__(self, book: Portfolio, dof: float | None) -> None:
        self.dof = dof
        self.factors = book.loadings.shape[1]
        self.dim = self.factors + (dof is not None)
        self._names, self._basis = book.factor_names, book.factor_basis
        size = book.exposure * book.lgd
        self.certain = math.fsum((size * book.count)[book.pd == 1])
        self.live = np.flatnonzero((size > 0) & (book.count > 0) & (book.pd > 0) & (book.pd < 1))
        table = np.column_stack([size, book.pd, book.loadings])[self.live]
        table, count, self.owner = _pooled(table, book.count[self.live])
        size, self.pd, loadings = table[:, 0].copy(), table[:, 1].copy(), table[:, 2:]
        self.singles = int(np.sum(count == 1))
        self.highest = math.fsum(size * count)
        self.smallest: float = size.min() if len(size) else 0.0
        self.largest: float = size.max(initial=0.0)
        slopes = np.vstack([-loadings.T, _cut(self.pd, dof)])
        slopes /= np.sqrt(1 - np.square(loadings).sum(axis=1))
        self.rows = Rows(size, count, np.ascontiguousarray(slopes))
        self._sketch = _sketch(self.rows, self.pd, max(_SKETCH_ROWS, 50 * self.factors))
        self.block = int(np.clip(_BLOCK_CELLS // max(len(size), 1), 8, 1024))

    def directions(self) -> np.ndarray:
        """The loadings' directions, heaviest first, leaving out any close to an earlier one."""
        size, count, slopes = self._sketch
        left = slopes[:-1].T[np.argsort(-size * count, kind="stable")]
        left = left[np.linalg.norm(left, axis=1) > 1e-9]
        left /= np.linalg.norm(left, axis=1, keepdims=True)
        found: list[np.ndarray] = []
        while len(left) and len(found) < min(32 + 4 * self.factors, _MAX_DIRECTIONS):
            found.append(left[0])
            left = left[left @ left[0] < 0.95]
        rays = np.reshape(found, (-1, self.factors))
        if self.dof is None:
            return rays
        rays = np.column_stack([rays, np.zeros(len(rays))])
        mixing = np.eye(self.dim)[-1]
        return np.vstack([rays, (rays - mixing) / math.sqrt(2), -mixing, mixing])

    def mean_loss(self, u: np.ndarray) -> np.ndarray:
        size, count, slopes = self._sketch
        parts = [special.ndtr(state @ slopes) @ (size * count) for state in self._chunks(u)]
        return np.concatenate(parts)

    def margin(self, u: np.ndarray, loss: float) -> np.ndarray:
        return np.concatenate([self._margin(state, loss)[0] for state in self._chunks(u)])

    def margin_and_gradient(self, u: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
        parts = [self._margin(state, loss, gradient=True) for state in self._chunks(u)]
        margin, gradient = (np.concatenate(column) for column in zip(*parts))
        if self.dof is None:
            return margin, gradient[:, :-1]
        step = np.array([[-1e-4], [1e-4]])
        below, above = np.sqrt(mixing_variable(u[:, -1] + step, self.dof))
        gradient[:, -1] *= (above - below) / 2e-4
        return margin, gradient

    def simulate(
        self, stream: Stream, u: np.ndarray, loss: float | None, guarded: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        scenarios = self.scenarios(stream, u, loss, guarded)
        return scenarios.losses, scenarios.log_weights

    def scenarios(
        self, stream: Stream, u: np.ndarray, loss: float | None, guarded: bool
    ) -> Scenarios:
        """Draw every row's defaults. A guarded draw gives each name a small chance of its own."""
        size, count, slopes = self.rows
        p, q, defaults = np.empty((3, len(u), len(size)))
        np.matmul(self._states(u), slopes, out=p)
        capped, target = _in_target_units(self.rows, loss or 0.0)
        kernels.twist(p, q, capped, count, 0.0 if loss is None else target)
        squares = capped * capped
        floor = (squares / (squares @ count) + 1 / count.sum()) * (_GUARD / 2 if guarded else 0)
        kernels.draw_singles(stream.lanes, q, floor, defaults, self.singles)
        if self.singles < len(size):
            pools = slice(self.singles, None)
            defaults[:, pools] = stream.generator.binomial(count[pools].astype(int), q[:, pools])
        losses, log_weights = kernels.weigh(p, q, defaults, size, count, self.singles)
        return Scenarios(p, q, defaults, losses, log_weights)

    def named_factors(self, u: np.ndarray) -> dict[str, np.ndarray]:
        named = dict(zip(self._names, self._basis @ u[:, : self.factors].T))
        if self.dof is not None:
            named["sqrt(W)"] = self._states(u)[:, -1]
        return named

    def _states(self, u: np.ndarray) -> np.ndarray:
        states = np.ones((len(u), self.factors + 1))
        states[:, :-1] = u[:, : self.factors]
        if self.dof is not None:
            states[:, -1] = np.sqrt(mixing_variable(u[:, -1], self.dof))
        return states

    def _chunks(self, u: np.ndarray) -> list[np.ndarray]:
        step = max(_BLOCK_CELLS // len(self._sketch.size), 8)
        return np.split(self._states(u), range(step, len(u), step))

    def _margin(
        self, states: np.ndarray, loss: float, gradient: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Minus the root of twice the conditional rate I = theta x - psi, and its gradient."""
        _, count, slopes = self._sketch
        capped, target = _in_target_units(self._sketch, loss)
        p, q = np.empty((2, len(states), len(count)))
        np.matmul(states, slopes, out=p)
        scores = np.clip(p, -kernels.DEEPEST, 8) if gradient else p
        theta, mean, variance = kernels.twist(p, q, capped, count, target)
        sd = np.sqrt(np.maximum(variance, 1e-200))
        miss = np.clip((target - mean) / sd, -1e50, 1e50)
        # Each obligor's cumulant function is theta c + log(p / q).
        rate = theta * (target - capped @ count) - np.log(p / q) @ count + miss**2 / 2
        root = np.sqrt(2 * np.maximum(rate, 1e-12))
        slight = (theta == 0) | (root < 0.3)
        margin = np.where(slight, -miss - theta * sd, -root)
        if not gradient:
            return margin, margin
        # The twist is optimal, so I changes only through the probabilities.
        pull = (q - p) / (p * np.maximum(1 - p, 1e-15)) / root[:, None]
        pull[slight] = capped / sd[slight, None]
        pull *= np.exp(-(scores**2) / 2) * (count / math.sqrt(2 * math.pi))
        return margin, np.clip(pull @ slopes.T, -1e100, 1e100)


def mixing_variable(score: np.ndarray, dof: float) -> np.ndarray:
    """The value of W = chi2(dof) / dof that has this standard normal score."""
    tail = special.ndtr(-np.minimum(np.abs(score), 37.5))
    gamma, low = np.empty_like(tail), score < 0
    gamma[low] = special.gammaincinv(dof / 2, tail[low])
    gamma[~low] = special.gammainccinv(dof / 2, tail[~low])
    return gamma / (dof / 2)


def mixing_score(w: np.ndarray, dof: float) -> np.ndarray:
    """The inverse of `mixing_variable`."""
    below, above = special.gammainc(dof / 2, w * dof / 2), special.gammaincc(dof / 2, w * dof / 2)
    return np.clip(np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)), -37.5, 37.5)


def _cut(pd: np.ndarray, dof: float | None) -> np.ndarray:
    cut = special.ndtri(pd) if dof is None else special.stdtrit(dof, pd)
    back = special.ndtr(cut) if dof is None else special.stdtr(dof, cut)
    lost = ~((np.abs(back / pd - 1) < 1e-6) & (np.abs(cut) < 1e90) & (pd >= 1e-100))
    if lost.any():
        law = "" if dof is None else f" with dof={dof:g}"
        raise ValueError(f"a pd of {pd[lost][0]:g} is too extreme to simulate{law}; use 0 or 1")
    return np.asarray(cut)


def _in_target_units(rows: Rows, loss: float) -> tuple[np.ndarray, float]:
    """Sizes and target for the twist.

    A name that reaches the threshold alone counts as the threshold: the event is the same, and the
    name no longer absorbs the whole twist. The target stays just short of the largest loss, where
    no finite twist would do.
    """
    capped = np.minimum(rows.size / max(loss, rows.size.min()), 1.0)
    total = float(capped @ rows.count)
    return capped, min(1.0, total - max(capped.min() / 10, 1e-12 * total))


def _pooled(table: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct rows, singles first, with their counts and the row that each given one joined.

    Sorting also makes the result independent of the order of the book.
    """
    order = np.lexsort((count, *table.T[::-1]))
    table, count = table[order], count[order]
    opens = np.ones(len(table), bool)
    opens[1:] = (table[1:] != table[:-1]).any(axis=1)
    twins = np.cumsum(opens) - 1
    opens |= np.bincount(twins, count)[twins] < _WORTH_POOLING
    group = np.cumsum(opens) - 1
    totals = np.bincount(group, count).astype(float)
    singles_first = np.argsort(totals > 1, kind="stable")
    owner = np.empty(len(table), int)
    owner[order] = np.argsort(singles_first)[group]
    return table[np.flatnonzero(opens)[singles_first]], totals[singles_first], owner


def _sketch(rows: Rows, pd: np.ndarray, limit: int) -> Rows:
    """A small book with nearly the same losses: the large rows and a sample of the rest."""
    size, count, slopes = rows
    if len(size) <= limit:
        return rows
    whole = size * count
    share = whole / whole.sum() + whole * np.sqrt(pd) / (whole @ np.sqrt(pd))
    chance = share * (limit / 2)
    for _ in range(8):  # Rows that are sure to be kept pass their surplus on.
        chance = np.minimum(chance * (limit / np.minimum(chance, 1).sum()), 1)
    main = np.abs(slopes[:-1]).argmax(axis=0)
    slope = slopes[main, np.arange(len(size))]
    order = np.lexsort((slope, np.round(2 * special.ndtri(pd)), np.round(3 * slope), main))
    marks = np.floor(np.cumsum(chance[order]) + 0.5)
    kept = order[np.diff(marks, prepend=0) > 0]
    counts = count[kept] / chance[kept]
    sampled = chance[kept] < 1
    if sampled.any():
        counts[sampled] *= whole[chance < 1].sum() / (size[kept] * counts)[sampled].sum()
    return Rows(size[kept], counts, np.ascontiguousarray(slopes[:, kept]))
