"""The one sampler of defaults, random LGDs and rating migration, under a Gaussian or t copula."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarekit.core import Stream
from rarekit.credit import kernels
from rarekit.credit.book import FactorBook
from rarekit.credit.kernels import Rows
from rarekit.credit.latent import mixing_variable
from rarekit.credit.layout import Layout, sketch
from rarekit.credit.model import Edges, Parts
from rarekit.credit.portfolio import Portfolio

# Pilots see a sample of at most this many rows, or these for each factor if that is more.
_SKETCH_ROWS, _SKETCH_PER_FACTOR = 2000, 50
# A block's arrays fit the cache, within these bounds on its scenarios.
_BLOCK_CELLS, _SMALLEST_BLOCK, _LARGEST_BLOCK = 2**17, 8, 1024
# The search starts from this many directions and these for each factor, up to a limit. Two whose
# cosine is above the last number are one.
_DIRECTIONS, _DIRECTIONS_PER_FACTOR, _MAX_DIRECTIONS, _SAME_DIRECTION = 32, 4, 500, 0.95
# Below this margin the saddlepoint loses its digits, and the normal approximation serves.
_SLIGHT = 0.3
# The defaults and downgrades added to a scenario, on average, so that no name goes unseen.
_GUARD = 0.1
# The step of the finite differences, in normal scores.
_STEP = 1e-4
# As a target, this leaves a twist as it is.
_NO_AIM = (math.nan, math.nan)


class _Twist(NamedTuple):
    """Rows in units of a threshold, the target and largest loss in them, and each state's floor."""

    rows: Rows
    aim: tuple[float, float]
    floor: np.ndarray


class CopulaModel:
    """The `LossModel` of a `Portfolio` or a `Migration`. With `dof`, the last normal gives W."""

    def __init__(self, book: FactorBook, dof: float | None) -> None:
        self.dof, self.factors = dof, book.loadings.shape[1]
        self.dim = self.factors + (dof is not None)
        self._names, self._basis = book.factor_names, book.factor_basis
        self.layout = layout = Layout(book, dof)
        self.rows, self.split, self.offset = layout.rows, layout.split, layout.offset
        self._migrates = not isinstance(book, Portfolio)
        self.expected_loss = float(book.expected_losses(dof).sum())
        size, count = self.rows.size, self.rows.obligors
        gaps = np.diff(np.sort(size, axis=0), axis=0)
        self.certain = layout.certain
        self.highest = math.fsum(size.max(axis=0) * count)
        self.largest: float = size.max(initial=0.0)
        self.smallest: float = 0.0 if layout.loans else gaps[gaps > 0].min(initial=self.largest)
        self.block = int(
            np.clip(_BLOCK_CELLS // max(len(count), 1), _SMALLEST_BLOCK, _LARGEST_BLOCK)
        )
        self._pools = np.flatnonzero(count > 1)
        limit = max(_SKETCH_ROWS, _SKETCH_PER_FACTOR * self.factors)
        self._sketch = sketch(self.rows, layout.chances, limit)
        self._latest: tuple[object, _Twist] | None = None

    def directions(self) -> np.ndarray:
        """The loadings' directions, heaviest first, leaving out any close to an earlier one."""
        size, count, slopes, _, _ = self._sketch
        left = slopes.T[np.argsort(-size.max(axis=0) * count, kind="stable")]
        left = left[np.linalg.norm(left, axis=1) > 1e-9]
        left /= np.linalg.norm(left, axis=1, keepdims=True)
        found: list[np.ndarray] = []
        most = min(_DIRECTIONS + _DIRECTIONS_PER_FACTOR * self.factors, _MAX_DIRECTIONS)
        while len(left) and len(found) < most:
            found.append(left[0])
            left = left[left @ left[0] < _SAME_DIRECTION]
        rays = np.reshape(found, (-1, self.factors))
        if self.dof is None:
            return rays
        rays = np.column_stack([rays, np.zeros(len(rays))])
        mixing = np.eye(self.dim)[-1]
        return np.vstack([rays, (rays - mixing) / math.sqrt(2), -mixing, mixing])

    def mean_loss(self, u: np.ndarray) -> np.ndarray:
        states = (self._states(part, self._sketch) for part in self._chunks(u))
        found = (kernels.cumulants(self._sketch, s, w, 0 * w, _NO_AIM)[0][1] for s, w in states)
        return np.concatenate(list(found))

    def margin(self, u: np.ndarray, loss: float) -> np.ndarray:
        twist = _in_target_units(self._sketch, loss)
        return np.concatenate([self._margin(part, *twist)[0] for part in self._chunks(u)])

    def margin_and_gradient(self, u: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
        twist = _in_target_units(self._sketch, loss)
        parts = [self._margin(part, *twist, gradient=True) for part in self._chunks(u)]
        margin, gradient = map(np.concatenate, zip(*parts))
        return margin, gradient

    def simulate(
        self, stream: Stream, u: np.ndarray, loss: float | None, guarded: bool
    ) -> np.ndarray:
        return self._draw(stream, *self._states(u, self.rows), loss, guarded)[0]

    def attribute(
        self,
        stream: Stream,
        u: np.ndarray,
        loss: float | None,
        guarded: bool,
        log_weights: np.ndarray,
        edges: Edges,
    ) -> Parts:
        layout, (scores, roots) = self.layout, self._states(u, self.rows)
        totals, drawn = self._draw(stream, scores, roots, loss, guarded)
        totals[1] += log_weights
        cuts, count, owner = self.rows.cuts, self.rows.obligors, layout.owner

        def by_column(array: np.ndarray) -> np.ndarray:
            same = len(owner) == len(count)
            return np.ascontiguousarray(array) if same else np.take(array, owner, axis=-1)

        state = by_column(scores), roots, by_column(cuts), by_column(drawn[:2]), totals

        def tried(
            alternatives: list[tuple[np.ndarray, np.ndarray]],
        ) -> tuple[np.ndarray, np.ndarray]:
            """Estimates by column, from pairs of the obligors' losses and the columns' parts."""
            parts, near = np.zeros((len(u), len(owner))), np.zeros(len(owner))
            for whole, part in alternatives:
                part = np.ascontiguousarray(part * by_column(count))
                near += kernels.attribute(*state, by_column(whole), part, tuple(edges), parts)
            return parts, near

        size = self.rows.size[None]
        if layout.loans:
            return Parts(totals, *tried(self._defaults_of_all(stream, scores, drawn)))
        if not self._migrates:
            return Parts(totals, *tried([(size[:, :1], layout.parts[None, :1])]))
        parts, near = tried([(size, layout.parts[None])])
        defaults, near_defaults = tried([(size[:, :1], layout.default_loss[None, None])])
        return Parts(totals, parts, near, (defaults.sum(axis=1), near_defaults.sum()))

    def named_factors(self, u: np.ndarray) -> dict[str, np.ndarray]:
        named = dict(zip(self._names, self._basis @ u[:, : self.factors].T))
        return named if self.dof is None else named | {"sqrt(W)": self._roots(u[:, -1])}

    def _draw(
        self,
        stream: Stream,
        scores: np.ndarray,
        roots: np.ndarray,
        loss: float | None,
        guarded: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Losses and log likelihood ratios: of the scenarios, and of one obligor in each row."""
        rows, aim, floor = self._twist(loss, guarded)
        loans, pools = self.layout.loans, self._pools
        size, drawn = self.rows.size, np.empty((3 if loans else 2, *scores.shape))
        chance, default, survival = kernels.draw_states(
            stream.lanes, rows, scores, roots, aim, floor, size, pools, drawn
        )
        if loans:
            kernels.draw_lgds(stream.lanes, loans, scores, drawn, 1.0, np.empty((0, 0)))
        totals = drawn[:2] @ np.ones(scores.shape[1])
        if len(pools):
            others = self.rows.obligors[pools].astype(int) - 1
            defaults = stream.generator.binomial(others, chance)
            totals[0] += defaults @ size[0, pools]
            totals[1] += (defaults * default + (others - defaults) * survival).sum(axis=1)
        return totals, drawn

    def _defaults_of_all(
        self, stream: Stream, scores: np.ndarray, drawn: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """What each obligor and loan would lose in default: two draws, whose noises cancel."""
        owner, alternatives = self.layout.owner, []
        for sign, lanes in ((1.0, stream.lanes.copy()), (-1.0, stream.lanes)):
            out, each = np.empty_like(drawn), np.empty((len(scores), len(owner)))
            out[0], out[1], out[2] = 1.0, math.log(0.5), drawn[2]
            kernels.draw_lgds(lanes, self.layout.loans, scores, out, sign, each)
            each *= np.take(np.exp(out[1]), owner, axis=1)
            alternatives.append((out[0][:, None], each[:, None]))
        return alternatives

    def _twist(self, loss: float | None, guarded: bool) -> _Twist:
        """The twist towards a loss. A guarded one gives each name a small chance of its own."""
        latest = self._latest  # Read once, since other threads replace it.
        if latest is None or latest[0] != (loss, guarded):
            rows, aim = _in_target_units(self.rows, loss or 0.0)
            squares = rows.size**2 * (self.layout.chances > 0)
            shares = (part / (part @ rows.obligors).sum() for part in (squares, squares > 0))
            floor = sum(shares, 0 * squares) * (_GUARD / 2 if guarded else 0)
            twist = _Twist(rows, _NO_AIM if loss is None else aim, floor)
            self._latest = latest = (loss, guarded), twist
        return latest[1]

    def _roots(self, score: np.ndarray) -> np.ndarray:
        if self.dof is None:
            return np.ones(len(score))
        # Never zero, since a cut may be infinite.
        return np.maximum(np.sqrt(mixing_variable(score, self.dof)), 1e-200)

    def _states(self, u: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Z @ slopes and sqrt(W)."""
        product = np.multiply if self.factors == 1 else np.matmul  # BLAS is slow at rank one.
        return product(u[:, : self.factors], rows.slopes), self._roots(u[:, -1])

    def _chunks(self, u: np.ndarray) -> list[np.ndarray]:
        step = max(_BLOCK_CELLS // len(self._sketch.obligors), _SMALLEST_BLOCK)
        return np.split(u, range(step, len(u), step))

    def _margin(
        self, u: np.ndarray, rows: Rows, aim: tuple[float, float], gradient: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Minus the root of twice the conditional rate I = theta x - psi, and its gradient."""
        scores, roots = self._states(u, rows)
        (theta, mean, variance), own = kernels.cumulants(rows, scores, roots, 0 * roots, aim)
        sd = np.sqrt(np.maximum(variance, 1e-200))
        miss = np.clip((aim[0] - mean) / sd, -1e50, 1e50)
        rate = theta * aim[0] - own[0] @ rows.obligors + miss**2 / 2
        root = np.sqrt(2 * np.maximum(rate, 1e-12))
        slight = (theta == 0) | (root < _SLIGHT)
        margin = np.where(slight, -miss - theta * sd, -root)
        if not gradient:
            return margin, margin

        def pull(scores: np.ndarray, roots: np.ndarray) -> np.ndarray:
            # The twist is optimal, so I changes only through the probabilities.
            psi, means = kernels.cumulants(rows, scores, roots, theta, _NO_AIM)[1] - own
            change = np.where(slight[:, None], means / sd[:, None], psi / root[:, None])
            return np.asarray(change * (rows.obligors / _STEP))

        slope = pull(scores + _STEP, roots) @ rows.slopes.T
        if self.dof is not None:
            shock = pull(scores, self._roots(u[:, -1] + _STEP)).sum(axis=1)
            slope = np.column_stack([slope, shock])
        return margin, np.clip(slope, -1e100, 1e100)


def _in_target_units(rows: Rows, loss: float) -> tuple[Rows, tuple[float, float]]:
    """Rows for the twist, with its target and their largest loss.

    A name that reaches the threshold alone counts as the threshold: the event is the same, and the
    name no longer absorbs the whole twist. The target stays just short of the largest loss, where
    no finite twist would do.
    """
    mean = special.expit(rows.lgd[0]) if len(rows.lgd) else 1.0
    typical = rows.size * mean
    size = rows.size / max(loss, typical[typical > 0].min())
    lgd = rows.lgd
    if len(lgd):  # The share of a capped loss that is lost keeps its mean and variance, if it can.
        excess = np.maximum(size[0], 1)
        capped = np.minimum(mean * excess, 1 - 1e-12)
        trials = lgd[2] * capped * (1 - capped) / (mean * (1 - mean) * excess**2)
        lgd = np.array([special.logit(capped), lgd[1], np.maximum(trials, 1)])
    size = np.minimum(size, 1.0)
    most = float(size.max(axis=0) @ rows.obligors)
    target = min(1.0, most - max(size[size > 0].min() / 10, 1e-12 * most))
    return rows._replace(size=size, lgd=lgd), (target, most)
