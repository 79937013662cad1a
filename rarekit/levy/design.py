"""Choosing how to sample a claim: which side of parity, which tilts, and in what shares."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import special

from rarekit.core import Run
from rarekit.levy import dual
from rarekit.levy.contracts import Claim
from rarekit.levy.sampler import PathSampler
from rarekit.proposal.weights import effective_size, normalise

# Paths in a sampler's trial, and in each of the rounds that tune a mixture's shares.
_PILOT, _MIXTURE_PILOT, _MIXTURE_ROUNDS = 1024, 2048, 3
# A tilt further than this from the plain law, in relative entropy, aims at a rare event.
_RARE = 2.5
# A smaller gain in a pilot might be noise, so other samplers get a trial.
_CLEAR_GAIN = 2.0
# The share of a mixture that no pilot can take from the tilts it started with.
_DEFENCE = 0.2
# The weaker tilts that get a trial, as parts of the dual problem's.
_WEAKENINGS = (0.6, 0.3, 0.0)
# Trials and tuning rounds are made only if the budget holds this many of them.
_PILOTS_IN_BUDGET, _ROUNDS_IN_BUDGET = 12, 16
# A mixture's first shares count as the root of this many paths for each tilt.
_PRIOR_PATHS = 10
# A basket's scatter is ignored unless it moves the log weight by this much.
_NOTABLE_SCATTER = 0.5
# Strikes are lowered by these parts of the scatter, since its size is known only roughly.
_LOWERINGS = (0.0, 0.3, 0.6, 1.0, 1.4)
# How much of a basket call's rise one asset takes on itself.
_LEADS = (0.1, 0.25, 0.5)
# A group drops its tilts with under this part of an even share, and merges those this close.
_NEGLIGIBLE, _SAME_TILT = 0.02, 5e-3
# A sample holds this many paths for each unit of excess kurtosis, within these bounds.
_PATHS_PER_KURTOSIS, _FEWEST_PATHS, _MOST_PATHS, _MOST_NUMBERS = 100, 512, 2**20, 2**25


def best(run: Run, claim: Claim) -> PathSampler | None:
    """A sampler no worse than plain sampling, for the claim or its opposite under parity."""
    european = len(claim.log_terms) == 1
    in_the_money = european and (claim.log_forward > 0) == claim.call and claim.log_forward != 0
    side = claim.opposite() if in_the_money else claim
    first = esscher(run, side)
    size = max(_PILOT, fewest_samples(claim) // 2)
    if first is None or _entropy(first) > _RARE or run.remaining < _PILOTS_IN_BUDGET * size:
        return first
    errors = [_pilot_error(run, first, size), _pilot_error(run, PathSampler.plain(claim), size)]
    if errors[1] >= math.sqrt(_CLEAR_GAIN) * errors[0]:
        return first
    other = esscher(run, side.opposite()) if european else None
    rivals = [other] if other else []
    # A call's tilt is never weakened, because that would leave its weighted payoff unbounded.
    for put in [sampler for sampler in (first, other) if sampler and not sampler.claim.call]:
        rivals += [PathSampler.single(put.claim, scale * put.main_tilts) for scale in _WEAKENINGS]
    errors = [errors[0]] + [_pilot_error(run, rival, size) for rival in rivals]
    return [first, *rivals][int(np.argmin(errors))]


def esscher(run: Run | None, claim: Claim) -> PathSampler | None:
    """The dual problem's tilt, or a mixture where one is not enough. None if it cannot pay."""
    if claim.call and len(claim.held) > 1:
        return _tuned(run, _basket_call(claim))
    solution = dual.solve(claim)
    if solution.log_bound == -math.inf:
        return None
    if len(claim.held) == 1:
        return PathSampler.single(claim, solution.tilts, solution.log_bound)
    gap = _dispersion(claim, solution.tilts)
    if run is None or gap * abs(solution.tilts[0].sum()) < _NOTABLE_SCATTER:
        return PathSampler.single(claim, solution.tilts)
    ladder = [dual.solve(claim.shifted(gap * rung)) for rung in _LOWERINGS[1:]]
    return _tuned(run, _mixture(claim, [[solution, *ladder]], []))


def fewest_samples(claim: Claim) -> int:
    """Enough paths to meet the jumps: a sample that has none shows no sign of missing them.

    Jumps with probability q a path give the return an excess kurtosis of the order of 1 / q.
    """
    horizon = claim.step * len(claim.log_terms)
    widths = 2.0 ** np.arange(8, -12, -1.0)
    points = np.outer(widths, np.arange(-2, 3))[..., None] * claim.forward_shares.sum(axis=0)
    values = claim.model.cumulant_at(points)
    with np.errstate(all="ignore"):
        second, fourth = values @ [0, 1, -2, 1, 0], values @ [1, -4, 6, -4, 1]
        # The widest stencil on which the cumulant is nearly quadratic has the least rounding.
        usable = np.isfinite(fourth) & (second > 1e-12) & (np.abs(fourth) < 0.2 * second)
        kurtosis = (fourth / second**2)[usable][0] / horizon if usable.any() else 0.0
    most = min(_MOST_PATHS, _MOST_NUMBERS / claim.log_terms.size)
    return int(max(_FEWEST_PATHS, min(_PATHS_PER_KURTOSIS * kurtosis, most)))


def _pilot_error(run: Run, sampler: PathSampler, size: int) -> float:
    """The standard error of a pilot; infinite if it rests on too few paths to be believed."""
    statistic = run.pilot(sampler.draw, size, sampler.block).mean()
    return statistic.stderr if statistic.doubt is None else math.inf


def _entropy(sampler: PathSampler) -> float:
    claim, tilts = sampler.claim, sampler.main_tilts
    if not tilts.any():
        return 0.0
    means = claim.step * claim.model.derivatives(tilts)[0]
    return float((tilts * means).sum() - claim.log_growth(tilts))


def _dispersion(claim: Claim, tilts: np.ndarray) -> float:
    """About how far log A typically lies above its value on the tilted mean path.

    The dual problem sees only that path. In a large basket the assets scatter around it, which
    lifts their sum as if the strike were lower, so the tilts of lower strikes are worth trying.
    """
    if not tilts.any():
        return 0.0
    shares = tilts[0] / tilts[0].sum()
    cov = np.tensordot(tilts.sum(axis=1) / tilts[0].sum(), claim.model.derivatives(tilts)[1], 1)
    return float(np.clip(claim.step * (shares @ np.diag(cov) - shares @ cov @ shares) / 2, 0, 5))


def _basket_call(claim: Claim) -> PathSampler | None:
    """Tilts for the assets rising together, and for each rising on its own.

    With a tilt of at least 1 on each single asset in the mixture, the weighted payoff is bounded.
    """
    whole, parts = claim.forward_shares, np.eye(claim.model.assets)[claim.held]
    gap = _dispersion(claim, dual.along(claim, whole[None])[0].tilts)
    rungs = gap * np.array(_LOWERINGS)
    starts = np.vstack([np.repeat(whole, len(rungs), axis=0), parts])
    modes = dual.call_modes(claim, starts, np.append(rungs, np.zeros(len(parts))))
    alone = dual.along(claim, parts[:, None, :])
    if all(mode.log_bound == -math.inf for mode in [modes[0], *modes[len(rungs) :]]):
        return None
    # Between the two extremes lie the paths on which one asset leads and the rest follow.
    led = [dual.along(claim, (lead * parts + (1 - lead) * whole)[:, None], gap) for lead in _LEADS]
    likeliest = modes[:1] + modes[len(rungs) :]
    return _mixture(claim, [modes[: len(rungs)], alone], [likeliest, [*chain(*led)]])


def _mixture(
    claim: Claim, even: list[list[dual.BoundedTilt]], ranked: list[list[dual.BoundedTilt]]
) -> PathSampler:
    """Groups of tilts with equal totals, split evenly or else in proportion to their bounds."""
    tilts: list[np.ndarray] = []
    shares: list[float] = []
    for index, group in enumerate(even + ranked):
        live = [solution for solution in group if solution.log_bound > -math.inf]
        logs = [0.0 if index < len(even) else solution.log_bound for solution in live]
        for solution, share in zip(live, special.softmax(logs) if live else []):
            if share < _NEGLIGIBLE / len(live):
                continue
            # Climbs from different starts often end at the same tilt.
            apart = np.abs(np.array([*tilts, solution.tilts]) - solution.tilts).sum(axis=(1, 2))
            twin = int(np.argmax(apart <= _SAME_TILT * np.abs(solution.tilts).sum()))
            if twin == len(tilts):
                tilts.append(solution.tilts)
                shares.append(0.0)
            shares[twin] += share
    return PathSampler(claim, np.array(tilts), np.array(shares) / sum(shares))


def _tuned(run: Run | None, start: PathSampler | None) -> PathSampler | None:
    """Move each tilt's share to the part of the price that it explains in a pilot.

    `proposal.mixture.refit_shares` flattens the shares, and most of these tilts deserve next to
    none: with it, a far call on 50 assets takes a quarter more paths.
    """
    if run is None or start is None or len(start.shares) == 1:
        return start
    sampler, size = start, min(_MIXTURE_PILOT, 4 * start.block)
    for _ in range(_MIXTURE_ROUNDS):
        if run.remaining < _ROUNDS_IN_BUDGET * size or run.out_of_time:
            break
        fraction, log_size, parts = sampler.paths(run.stream(), size)
        run.spend(size)
        if not (paid := fraction > 0).any():
            break
        weights = special.softmax((log_size - normalise(parts))[paid] + np.log(fraction[paid]))
        explained = parts[:, paid] @ weights
        # A pilot that rests on few paths says little about many shares.
        effective = effective_size(weights)
        trust = (1 - _DEFENCE) * effective / (effective + math.sqrt(_PRIOR_PATHS * len(parts)))
        sampler = replace(start, shares=trust * explained + (1 - trust) * start.shares)
    return sampler
