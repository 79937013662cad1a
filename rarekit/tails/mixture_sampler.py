"""Tilted draws of a log-normal mixture, across lanes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from rarekit.core import Run, Stream, Tally
from rarekit.fast import exp, kernel, log_ndtr
from rarekit.proposal.aiming import Loss, Rung
from rarekit.proposal.shifts import Shifts
from rarekit.proposal.tiles import WIDTH, Tiles, block_size, fill_component
from rarekit.proposal.weights import normalise_down_to
from rarekit.tails.mixture_tilts import Parameters, chernoff_quantile, chernoff_tilt
from rarekit.tails.propagation import fit_tilted_normal, widened

# Below this sum of squared curvatures, narrowing the ratios' law gains less than it costs.
_WORTH_NARROWING = 3.0
# The plain tilt keeps this share of narrowed draws, which bounds their weights by 8 times its own.
_PLAIN_SHARE = 1 / 8
# Prices are tabulated for that fit on this many nodes, to this many deviations past the tilt.
_NODES, _REACH = 4096, 9
# A quantile with more probability than this below it needs no tilt.
_COMMON = 0.2
_MOST_MOVES = 10
# The tilts' weights are even, so this many draws give a sound variance.
_ENOUGH = 4096
# Values are capped far above any quantile, so that their cubes stay finite.
_LARGEST_LOG = 200.0
# An asset's share in a crash is a result, so it is kept down to where floats turn subnormal.
_LEAST_LOG_SHARE = -690.0


class MixtureSampler:
    """Draws under the tilt exp(u' Y).

    The normals are split into the one that moves every log price alike, which scales X and can
    therefore be integrated out, and the rest, which set the ratios of the prices.
    `narrow_at` is a log x at which to fit the spread of those ratios, if the event confines them.
    """

    def __init__(self, model: Parameters, u: np.ndarray, narrow_at: float | None = None) -> None:
        size = len(u)
        self.u, self.variance_tilt, self._shift = u, model.variance_tilt(u), model.shift
        self.block = block_size(size)
        cholesky = np.linalg.cholesky(model.cov)
        common = linalg.solve_triangular(cholesky, np.ones(size), lower=True)
        self._common_vol = 1 / float(np.linalg.norm(common))
        self._common_push = self._common_vol * float(u.sum())
        # With one asset there is no ratio; an idle coordinate saves a special case.
        basis = linalg.null_space(common[None]) if size > 1 else np.zeros((1, 1))
        proposal, needed = _standard(basis.shape[1]), 0.0
        self.narrowed = False
        if narrow_at is not None:
            needed = _likeliest_variance(model, u, narrow_at)
            self.narrowed = size > 1 and _is_curved(model, u, needed)
            if self.narrowed:
                basis, proposal = _narrowed(model, u, narrow_at, needed, basis)
        self._loadings = np.ascontiguousarray(cholesky @ basis)
        self._push = self._loadings.T @ u
        self._trend = model.drift + self._loadings @ self._push
        self._tiles = Tiles(proposal)
        self._variances = model.law.sampler(self.variance_tilt, needed)

    def conditional(self, log_x: float, with_values: bool, stream: Stream, size: int) -> Tally:
        """P[X <= x] given all but the common normal, then E[exp(Y_i) / x; X <= x] likewise."""
        t, log_sums, log_weights, shares = self._ratios(stream, size, with_values)
        fractions = np.empty(size if with_values else 0)
        _integrate_common(log_x, self._common_vol, t, log_sums, log_weights, fractions)
        if not with_values:
            return Tally.of(np.ones(size), log_weights)
        shares *= fractions
        return Tally.of(np.vstack([np.ones(size), shares]).T, log_weights)

    def indicator(self, log_x: float, with_values: bool, stream: Stream, size: int) -> Tally:
        """The same columns, with the common normal drawn."""
        log_sums, log_weights, shares = self.draw(stream, size, with_values)
        hits = log_sums <= log_x
        if not with_values:
            return Tally.of(hits, log_weights)
        shares *= hits * np.exp(np.minimum(log_sums - log_x, 0))
        return Tally.of(np.vstack([hits, shares]).T, log_weights)

    def draw(self, stream: Stream, size: int, with_shares: bool) -> tuple[np.ndarray, ...]:
        """log X, its log weight and, if wanted, the assets' shares of X."""
        t, log_sums, log_weights, shares = self._ratios(stream, size, with_shares)
        normals = stream.normal(size)
        _add_common(self._common_vol, self._common_push, t, normals, log_sums, log_weights)
        return log_sums, log_weights, shares

    def facts(self) -> dict[str, Any]:
        """The tilts, for an estimate's diagnostics."""
        return {"tilt": self.u.tolist(), "variance_tilt": self.variance_tilt}

    def _ratios(self, stream: Stream, size: int, with_shares: bool) -> tuple[np.ndarray, ...]:
        t, log_weights = self._variances(stream, size)
        log_sums, shares = np.empty(size), np.empty((len(self.u) * with_shares, size))
        _fill_ratios(
            stream.lanes,
            self._tiles.tables,
            self._tiles.counts(stream, size),
            (self._shift, self._trend, self._push),
            self._loadings,
            t,
            log_sums,
            log_weights,
            shares,
        )
        return t, log_sums, log_weights, shares


@dataclass(frozen=True)
class ValueSampler:
    """Draws of -X, whose upper tail is the portfolio's lower one."""

    tilted: MixtureSampler
    judged_from = None

    @property
    def block(self) -> int:
        return self.tilted.block

    def draw(self, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        log_sums, log_weights, _ = self.tilted.draw(stream, size, False)
        return -np.exp(np.minimum(log_sums, _LARGEST_LOG)), log_weights

    def enough(self, effective: int = 0, least: int = 0) -> int:
        return min(self.block, _ENOUGH)


class ValueLoss(Loss[ValueSampler]):
    """The loss `initial - X`, as the search for its VaR sees it."""

    bounds = (-math.inf, 0.0)
    tolerance = (1 / 3, 3.0)  # A tilt sees both sides of its aim.

    def __init__(self, model: Parameters, initial: float) -> None:
        self._model, self.certain = model, initial

    def plain(self) -> ValueSampler:
        return ValueSampler(MixtureSampler(self._model, np.zeros(len(self._model.shift))))

    def aimed(self, level: float, run: Run, share: float, rough: bool) -> ValueSampler:
        if not -math.inf < level < 0:
            return self.plain()
        u = chernoff_tilt(self._model, math.log(-level))
        return ValueSampler(MixtureSampler(self._model, u, math.log(-level)))

    def guess(self, probability: float) -> Rung[ValueSampler]:
        if probability > _COMMON:
            return Rung(self, probability, -math.inf, self.plain(), moves=0)
        u, log_x = chernoff_quantile(self._model, probability)
        tilted, level = MixtureSampler(self._model, u, log_x), -math.exp(log_x)
        # A bare tilt is wide enough to forgive its aim. Chernoff's bound is loose where the
        # ratios are narrowed, and those samplers see little but their own level.
        moves = _MOST_MOVES if tilted.narrowed else 0
        return Rung(self, probability, level, ValueSampler(tilted), moves)


def _likeliest_variance(model: Parameters, u: np.ndarray, log_x: float) -> float:
    """The T whose tilted mean path ends at x: the tilted mean of T, if the tilt can reach it."""
    if model.variance_tilt(u) <= 0:
        return model.law.cumulants_at(model.variance_tilt(u))[1]
    fall = -u @ (model.shift - log_x) - special.xlogy(-u, u / u.sum()).sum()
    return max(float(fall / (u @ (model.cov @ u + model.drift))), 0.0)


def _is_curved(model: Parameters, u: np.ndarray, t: float) -> bool:
    """Whether the event is too far from the half-space that the tilt is made for."""
    w = u / u.sum() if u.any() else special.softmax(model.mean_logs())
    bend = t * model.cov @ (np.diag(w) - np.outer(w, w))
    # Dispersion lifts log X above the tangent plane by half the trace of `bend`, on average.
    lift = np.trace(bend) / 2
    squares = u.sum() ** 2 * (bend * bend.T).sum()
    return bool(squares > _WORTH_NARROWING or lift**2 > 0.5 * t * w @ model.cov @ w)


def _narrowed(
    model: Parameters, u: np.ndarray, log_x: float, t: float, basis: np.ndarray
) -> tuple[np.ndarray, Shifts]:
    """A proposal for the ratios' normals around their tilted mean, and its principal axes."""
    vols, cholesky = np.sqrt(np.diag(model.cov)), np.linalg.cholesky(model.cov)
    reach = math.sqrt(t) * np.abs(model.cov @ u / vols).max() + _REACH
    logs = np.outer(math.sqrt(t) * vols, np.linspace(-reach, reach, _NODES))
    logs += (model.shift + t * model.drift - log_x)[:, None]
    values = np.exp(np.minimum(logs, _LARGEST_LOG))
    mean, added = fit_tilted_normal(cholesky / vols[:, None], values, reach)
    variances, axes = np.linalg.eigh(basis.T @ np.linalg.solve(np.eye(len(u)) + added, basis))
    basis = basis @ axes
    centre = basis.T @ (mean - math.sqrt(t) * cholesky.T @ u)
    return basis, widened(centre, np.sqrt(variances), _standard(len(centre)), _PLAIN_SHARE)


def _standard(dim: int) -> Shifts:
    return Shifts.unit(np.zeros((1, dim)), np.ones(1))


@kernel
def _fill_ratios(
    lanes: np.ndarray,
    tables: tuple,
    counts: np.ndarray,
    vectors: tuple,
    loadings: np.ndarray,
    t: np.ndarray,
    log_sums: np.ndarray,
    log_weights: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Draw log X with the common normal at zero, and add the ratios' part to `log_weights`."""
    shift, trend, push = vectors
    size, dim = loadings.shape
    powers, ratios = np.empty((2 * dim, WIDTH)), np.empty((len(counts), WIDTH))
    logs, roots, pushed = np.empty((size, WIDTH)), np.ones(WIDTH), np.empty(WIDTH)
    half_square = 0.5 * np.dot(push, push)
    done = 0
    for component in range(len(counts)):
        end = done + counts[component]
        while done < end:
            used = min(WIDTH, end - done)
            variances = t[done : done + used]
            for i in range(used):
                roots[i] = math.sqrt(variances[i])
            log_ratio = fill_component(lanes, tables, component, powers, ratios)
            np.dot(loadings, powers[:dim], logs)
            np.dot(push, powers[:dim], pushed)
            for j in range(size):
                row, start, slope = logs[j], shift[j], trend[j]
                for i in range(WIDTH):
                    row[i] = start + roots[i] * (row[i] + roots[i] * slope)
            sums = normalise_down_to(logs, _LEAST_LOG_SHARE)
            kept_sums, kept_weights = log_sums[done : done + used], log_weights[done : done + used]
            for i in range(used):
                kept_sums[i] = sums[i]
                kept_weights[i] -= log_ratio[i] + roots[i] * (pushed[i] + roots[i] * half_square)
            for j in range(len(shares)):
                row, kept = logs[j], shares[j, done : done + used]
                for i in range(used):
                    kept[i] = row[i]
            done += used


@kernel
def _add_common(
    vol: float,
    push: float,
    t: np.ndarray,
    normals: np.ndarray,
    log_sums: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    for i in range(t.size):
        root = math.sqrt(t[i])
        log_sums[i] += vol * root * (normals[i] + root * push)
        log_weights[i] -= root * push * (normals[i] + 0.5 * root * push)


@kernel
def _integrate_common(
    log_x: float,
    vol: float,
    t: np.ndarray,
    log_sums: np.ndarray,
    log_weights: np.ndarray,
    fractions: np.ndarray,
) -> None:
    """Multiply the weights by P[X <= x | the rest]; `fractions` gets E[X / x | that, the rest]."""
    for i in range(fractions.size):
        gap, spread = log_x - log_sums[i], vol * math.sqrt(t[i] + 1e-200)
        score = gap / spread
        power = 0.5 * spread * spread - gap + (log_ndtr(score - spread) - log_ndtr(score))
        fractions[i] = exp(0.0 if power > 0.0 else power)
    for i in range(t.size):
        log_weights[i] += log_ndtr((log_x - log_sums[i]) / (vol * math.sqrt(t[i] + 1e-200)))
