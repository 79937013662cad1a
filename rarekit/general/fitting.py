"""Join what exploring found into one proposal, and refine it by cross-entropy."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarekit.core import Statistic
from rarekit.general import tuning
from rarekit.general.collecting import Points, Shaking, gather
from rarekit.general.explore import Exploration
from rarekit.general.pool import Pool, capacity
from rarekit.general.samplers import Importance
from rarekit.general.task import Task
from rarekit.proposal.mixture import Mixture
from rarekit.proposal.normals import Subspace
from rarekit.proposal.shifts import Jumps
from rarekit.proposal.subspace import FEW_DIMENSIONS


@dataclass(frozen=True)
class Fit:
    """A proposal, and what its last trial showed.

    `cost` is the relative variance of one draw, or infinity if no trial could measure it. `hits`
    are the trial's, `pool` keeps those of all trials and of the `chains`, and `evaluations` is what
    they cost.
    """

    proposal: Mixture
    pool: Pool
    cost: float = math.inf
    trial: Statistic = field(default_factory=Statistic.not_reached)
    hits: Points | None = None
    chains: Points | None = None
    evaluations: int = 0


def fit_proposal(task: Task, found: Exploration, earlier: Fit | None) -> Fit | None:
    """Trials of growing size, each followed by a refit, until another would not pay for itself."""
    run, generator, effort = task.run, task.run.stream().generator, task.effort
    fit = _first_fit(task, found, earlier, generator)
    allowance = tuning.QUICK_FIT_EFFORTS * max(task.care**-2, task.dim)
    if found.thorough:
        allowance = max(allowance, tuning.FIT_STAKE * found.ladder.cost / task.care**2)
    allowance = min(allowance, tuning.FIT_SHARE * run.remaining)
    size, spent = max(tuning.TRIAL_PER_EFFORT * effort, tuning.SMALLEST_TRIAL), 0.0
    if found.chains is not None and found.shaking is not None:
        spent = (
            len(found.chains)
            * found.shaking.moves_for_fitting
            * (earlier is None or earlier.chains is None)
        )
        allowance += spent
    if found.thorough:
        size = min(max(size, tuning.FEWEST_DRAWS), (allowance - spent) / 2)
    while fit is not None and tuning.SMALLEST_TRIAL <= size <= allowance - spent:
        sampler = Importance(task.problem, task.event, fit.proposal)
        tally, hits = gather(run, sampler, size, capacity(task.dim) // 2)
        spent, trial = spent + tally.count, tally.mean()
        cost = trial.rel_error**2 * tally.count if trial.rel_error < tuning.MEASURABLE else math.inf
        fit = replace(fit, cost=cost, trial=trial)
        first, needed = spent <= size, min(cost / task.care**2, run.remaining)
        if found.shaking and needed >= tuning.PAYBACK * spent:
            before = run.evaluations
            fit = _with_shaken(task, found.shaking, fit, min(spent, (allowance - spent) / 2))
            spent += run.evaluations - before
        if len(hits):
            fit = _refitted(found, replace(fit, hits=hits), hits, generator, first)
        if needed < tuning.PAYBACK * spent or fit.pool.room <= 0:
            break
        size = max(size * tuning.TRIAL_GROWTH, tuning.TRIAL_SHARE * spent)
    return fit and replace(fit, evaluations=fit.evaluations + int(spent))


def _with_shaken(task: Task, shaking: Shaking, fit: Fit, effort: float) -> Fit:
    """More points for the pool from the chains, while they are a cheaper source than trials."""
    gap, chains = shaking.moves_for_fitting // 2 + 1, fit.chains
    if chains is None or fit.cost < tuning.CHAINS_AHEAD * gap:
        return fit
    stops = []
    for _ in range(int(min(tuning.CHAINS_GROWTH * effort / gap, fit.pool.room) / len(chains))):
        stops.append(chains := shaking.apply(task.run, chains, gap))
    if not stops:
        return fit
    points = Points.joined(stops)
    shares = _learnable(fit.proposal, points)
    worth = tuning.CHAIN_POINT_WORTH * np.count_nonzero(shares)
    pool = fit.pool.added(points.z, shares, task.run.stream().generator, worth)
    return replace(fit, chains=chains, pool=pool)


def _first_fit(
    task: Task, found: Exploration, earlier: Fit | None, generator: np.random.Generator
) -> Fit | None:
    """The earlier proposal or the search's, with a law for the shaken points if there are any."""
    climbed = found.chains is not None and found.ladder.reached
    floor = found.ladder.log_probability - tuning.OUTWEIGHED if climbed else -math.inf
    proposal = found.ways.proposal(floor=floor) if earlier is None else earlier.proposal
    pool = Pool.empty(task.dim) if earlier is None else earlier.pool
    if found.chains is not None:
        pool = pool.added(found.chains.z, _learnable(proposal, found.chains), generator)
    if found.missed is not None:
        worth = max(0.1 * pool.size, tuning.FEWEST_CHAINS)
        pool = pool.added(found.missed.z, found.missed.shares, generator, worth)
    if found.chains is not None and pool.size >= tuning.POINTS_FOR_COVARIANCES:
        proposal = _with_subspace(proposal, pool.fit(found.ways.directions(), generator))
    if proposal is None:
        return None
    return replace(
        earlier or Fit(proposal, pool), proposal=proposal, pool=pool, chains=found.chains
    )


def _refitted(
    found: Exploration, fit: Fit, hits: Points, generator: np.random.Generator, first: bool
) -> Fit:
    proposal, pool = fit.proposal.refitted(hits.z, hits.shares), fit.pool
    if fit.cost < math.inf or not found.thorough:
        pool = pool.added(hits.z, _learnable(fit.proposal, hits), generator)
    # With many inputs the shifts get one refit first, which is usually all that they need.
    wanted = fit.cost > tuning.WORTH_COVARIANCES and (len(hits.z) <= FEW_DIMENSIONS or not first)
    wanted |= isinstance(proposal.laws[-1], Subspace)
    if wanted and pool.size >= tuning.POINTS_FOR_COVARIANCES:
        proposal = _with_subspace(proposal, pool.fit(found.ways.directions(), generator))
        proposal = proposal.rebalanced(hits.z, hits.shares)
    return replace(fit, proposal=proposal, pool=pool)


def _learnable(proposal: Mixture | None, hits: Points) -> np.ndarray:
    """The hits' weights, less the jumps' part: many jumps would use up all the directions."""
    jumps = [isinstance(law, Jumps) for law in proposal.laws] if proposal else []
    if proposal is None or len(hits.z) <= FEW_DIMENSIONS or not any(jumps):
        return hits.shares
    nearest = proposal.responsibilities(hits.z)[jumps].sum(axis=0) > 0.5
    # A jump may be the nearest law to a point that has not jumped, if no other law is near.
    laws = [law for law in proposal.laws if isinstance(law, Jumps)]
    jumped = np.any([law.has_jumped(hits.z) for law in laws], axis=0)
    return hits.shares * ~(nearest & jumped)


def _with_subspace(proposal: Mixture | None, law: Subspace) -> Mixture:
    """The proposal with this as its last law. A new one starts with half of the draws."""
    if proposal is None:
        return Mixture((law,), np.ones(1))
    if isinstance(proposal.laws[-1], Subspace):
        return Mixture((*proposal.laws[:-1], law), proposal.shares)
    return Mixture((*proposal.laws, law), np.append(proposal.shares, 1) / 2)
