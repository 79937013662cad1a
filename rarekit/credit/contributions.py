"""Who causes the expected shortfall: Euler contributions by row and by sector, with their errors.

Row i contributes E[L_i f(L)] / (1 - level), where f is 1 above VaR and, at VaR, the share of the
tie that completes the tail (Tasche, 2002). VaR must be known first, so these come from a second
sample. It gives each row's share, and the shares divide up the ES of the first.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from rarekit.core import Breakdown, Run, Statistic, Stream, Tally
from rarekit.credit.model import TIE, Edges
from rarekit.credit.sampler import TwoStage
from rarekit.proposal.aiming import Rung

# Each share is sampled to this many times rtol. With the error of ES itself, that is within 10.
_LOOSER = 8
# A part below this fraction of the average is held to the absolute error of one that size.
_NEGLIGIBLE = 0.01
# "Near VaR" is as far as VaR may be wrong, in log probability, but wide enough to hold samples.
_NARROWEST, _WIDEST = 0.02, 0.25


@dataclass(frozen=True)
class Attribution:
    """The second sample, and the VaR (less the offsets) and sample size of the first."""

    tally: Tally
    var: float
    first_samples: int

    @classmethod
    def of(
        cls, rung: Rung[TwoStage], groups: sparse.csr_array, run: Run, size: int, limit: int
    ) -> "Attribution":
        """Draw `size` scenarios for a rung, and up to `limit` while some part is imprecise.

        `groups` (groups, columns) are sums that need errors too.
        """
        table, model, level = rung.table, rung.sampler.model, math.log(rung.probability)
        if not table.count or size < 1:
            return cls(Tally(), 0.0, 0)
        var = table.quantile(level, (0.0, model.highest)).value
        base = math.fsum(model.offset) - model.certain
        es = table.shortfall(level, (0.0, model.highest)).value - base or math.inf
        low, high, share = table.boundary(level)
        if low < high:  # Not a tie but a bin of nearby losses, which VaR divides.
            low = high = var
        width = float(np.clip(2 * table.exceedance(low).rel_error, _NARROWEST, _WIDEST))
        below, above = table.boundary(level + width), table.boundary(level - width)
        down, up = 1 - TIE, 1 + TIE
        edges = Edges(low * down, high * up, share, below.low * down, above.high * up)
        tally = run.sample(
            partial(_draw, rung.sampler, groups, edges, var, level),
            block=model.block,
            statistics=partial(_least_precise, model.split.T @ model.offset / es),
            minimum=size,
            rtol=_LOOSER * run.rtol,
            limit=limit,
        )
        return cls(tally, var - base, table.count)

    def shares(self, rows: int, groups: int, es: float) -> tuple[np.ndarray, np.ndarray]:
        """The part of `es` of each column, group and cause, in that order, and its error."""
        if self.tally.count < 2 or not self.tally.extras["totals"][0] > 0:
            return np.full(rows + groups, math.nan), np.full(rows + groups, math.inf)
        (share, own), near = _shares(self.tally), self.tally.extras["sums"][-1]
        # The first sample errs in ES, and in how much probability lies beyond its VaR. A surplus
        # there is made of losses near VaR, which the rows share in other proportions.
        near_share = near / near[:rows].sum() if near[:rows].any() else share
        gradient = np.array([share, self.var * (share - near_share)])
        unit = np.exp(self.tally.log_scale)
        covariance = self.tally.second * np.outer(unit, unit) / (self.tally.count - 1)
        inherited = np.einsum("ik,ij,jk->k", gradient, covariance, gradient) / self.first_samples
        return es * share, np.sqrt(es**2 * own + np.maximum(inherited, 0))

    def scenario(self) -> Breakdown:
        """Each named factor's mean over the tail, and its standard error."""
        seen = self.tally.count > 1 and self.tally.hits[1]
        sums = self.tally.extras["factors"] if seen else {}
        mass, first, squares, cross, second = np.reshape(list(sums.values()), (-1, 5)).T
        mean = first / mass
        variance = np.maximum(second - 2 * mean * cross + mean**2 * squares, 0)
        return Breakdown(tuple(sums), mean, np.sqrt(variance) / mass)


class _Sums(dict[str, np.ndarray]):
    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums({name: value + other[name] for name, value in self.items()})


def _shares(tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Each part's share of the whole, and its variance in this sample."""
    first, squares, crosses, _ = tally.extras["sums"]
    total, total_squares = tally.extras["totals"]
    share = first / total
    return share, np.maximum(squares - 2 * share * crosses + share**2 * total_squares, 0) / total**2


def _least_precise(offsets: np.ndarray, tally: Tally) -> list[Statistic]:
    """The column with the largest relative error, given the shares that are certain."""
    if not tally.extras["totals"][0] > 0:
        return []
    share, variance = (values[: len(offsets)] for values in _shares(tally))
    scale = np.maximum(np.abs(share + offsets), _NEGLIGIBLE / len(share))
    return [Statistic.of(1.0, np.max(np.sqrt(variance) / scale))]


def _draw(
    sampler: TwoStage,
    groups: sparse.csr_array,
    edges: Edges,
    var: float,
    log_probability: float,
    stream: Stream,
    size: int,
) -> Tally:
    model, (u, log_weights) = sampler.model, sampler.law.draw(stream, size)
    (losses, log_weights), parts, near, defaults = model.attribute(
        stream, u, sampler.aim, sampler.guarded, log_weights - log_probability, edges
    )
    weights, totals = np.exp(np.minimum(log_weights, 300)), parts.sum(axis=1)
    in_tail = weights * edges.in_tail(losses)
    blocks = [(parts, near), ((groups @ parts.T).T, groups @ near)]
    if defaults is not None:
        causes = np.column_stack([defaults[0], totals - defaults[0]])
        blocks.append((causes, np.array([defaults[1], near.sum() - defaults[1]])))
    sums = [
        [block.sum(axis=0), np.einsum("ij,ij->j", block, block), totals @ block, window]
        for block, window in blocks
    ]
    factors = _Sums()
    for name, values in model.named_factors(u).items():
        terms = in_tail * values
        squares = in_tail @ in_tail, terms @ in_tail, terms @ terms
        factors[name] = np.array([in_tail.sum(), terms.sum(), *squares])
    extras = {
        "sums": np.hstack([np.array(block) for block in sums]),
        "totals": np.array([totals.sum(), totals @ totals]),
        "factors": factors,
    }
    return Tally.of(
        np.column_stack([weights * np.maximum(losses - var, 0), in_tail]), extras=extras
    )
