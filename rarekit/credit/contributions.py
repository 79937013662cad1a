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

from rarekit.core import Run, Stream, Tally
from rarekit.credit import kernels
from rarekit.credit.copula import Copula
from rarekit.credit.model import TIE
from rarekit.credit.sampler import Sampler
from rarekit.proposal.aiming import Rung


@dataclass(frozen=True)
class Attribution:
    """The second sample, and the VaR (less the certain loss) and sample size of the first."""

    tally: Tally
    var: float
    first_samples: int

    @classmethod
    def of(
        cls, rung: Rung[Sampler], groups: sparse.csr_array, run: Run, size: int
    ) -> "Attribution":
        """Sample for a rung. `groups` (groups, model rows) are sums that need errors too."""
        table, model, level = rung.table, rung.sampler.model, math.log(rung.probability)
        if not table.count or size < 1:
            return cls(Tally(), 0.0, 0)
        var = table.quantile(level, (0.0, model.highest)).value
        low, high, share = table.boundary(level)
        if low < high:  # Not a tie but a bin of nearby losses, which VaR divides.
            low = high = var
        # "Near VaR" is as far as VaR may be wrong, but wide enough to hold some samples.
        width = float(np.clip(2 * table.exceedance(low).rel_error, 0.02, 0.25))
        below, above = table.boundary(level + width), table.boundary(level - width)
        down, up = 1 - TIE, 1 + TIE
        edges = low * down, high * up, share, below.low * down, above.high * up
        tally = run.sample(
            partial(_draw, rung.sampler, groups, edges, var, level),
            block=model.block,
            statistics=lambda _: [],
            minimum=size,
            limit=size,
        )
        return cls(tally, var, table.count)

    def shares(self, rows: int, groups: int, es: float) -> tuple[np.ndarray, np.ndarray]:
        """Each model row's and then each group's part of `es`, and its standard error."""
        if self.tally.count < 2 or not self.tally.extras["totals"][0] > 0:
            return np.full(rows + groups, math.nan), np.full(rows + groups, math.inf)
        first, squares, crosses, near = self.tally.extras["sums"]
        total, total_squares = self.tally.extras["totals"]
        share = first / total
        own = np.maximum(squares - 2 * share * crosses + share**2 * total_squares, 0) / total**2
        # The first sample errs in ES, and in how much probability lies beyond its VaR. A surplus
        # there is made of losses near VaR, which the rows share in other proportions.
        near_share = near / near[:rows].sum() if near[:rows].any() else share
        gradient = np.array([share, self.var * (share - near_share)])
        unit = np.exp(self.tally.log_scale)
        covariance = self.tally.second * np.outer(unit, unit) / (self.tally.count - 1)
        inherited = np.einsum("ik,ij,jk->k", gradient, covariance, gradient) / self.first_samples
        return es * share, np.sqrt(es**2 * own + np.maximum(inherited, 0))

    def scenario(self) -> dict[str, tuple[float, float]]:
        """Each named factor's mean over the tail, and its standard error."""
        if self.tally.count < 2 or not self.tally.hits[1]:
            return {}
        found = {}
        for name, (mass, first, squares, cross, second) in self.tally.extras["factors"].items():
            mean = first / mass
            variance = max(second - 2 * mean * cross + mean**2 * squares, 0)
            found[name] = float(mean), math.sqrt(variance) / mass
        return found


class _Sums(dict[str, np.ndarray]):
    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums({name: value + other[name] for name, value in self.items()})


def _draw(
    sampler: Sampler,
    groups: sparse.csr_array,
    edges: tuple[float, float, float, float, float],
    var: float,
    log_probability: float,
    stream: Stream,
    size: int,
) -> Tally:
    model, (low, high, share, _, _) = sampler.model, edges
    u, log_weights = sampler.law.draw(stream, size)
    if isinstance(model, Copula):
        p, q, parts, losses, second = model.scenarios(stream, u, sampler.aim, sampler.guarded)
    else:
        losses, second = model.simulate(stream, u, sampler.aim, sampler.guarded)
    weights = np.exp(np.minimum(log_weights + second - log_probability, 300))
    in_tail = weights * np.where(losses > high, 1.0, share * (losses >= low))
    if isinstance(model, Copula):
        near = kernels.attribute(p, q, parts, *model.rows[:2], losses, weights, edges)
    else:
        parts, near = (in_tail * losses)[:, None], np.ones(1)
    totals = parts.sum(axis=1)
    sums = [
        [block.sum(axis=0), np.einsum("ij,ij->j", block, block), totals @ block, window]
        for block, window in ((parts, near), ((groups @ parts.T).T, groups @ near))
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
