"""Stage two: fit and audit a proposal, and choose the cheapest sampler that can be trusted."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarekit.core.stream import Stopped
from rarekit.general import tuning
from rarekit.general.audit import Audit, audit
from rarekit.general.collecting import Points
from rarekit.general.explore import Exploration
from rarekit.general.fitting import Fit, fit_proposal
from rarekit.general.samplers import Crude, Importance, OnePath, Particles, Sampler, Splitting
from rarekit.general.task import Task

_CURVE_POINTS = 60


@dataclass(frozen=True)
class Choice:
    """A sampler, or None if the event was not reached, and the `reason` for it.

    `cost` forecasts its relative variance times evaluations, and `minimum` is the fewest samples
    that see all of the event. `flaw` says why another round would be better than sampling now,
    and `missed` holds the points that this round's proposal would rarely draw.
    """

    sampler: Sampler | None
    reason: str
    cost: float = 1.0
    minimum: float = 0.0
    fit: Fit | None = None
    audit: Audit = field(default_factory=Audit)
    flaw: str | None = None
    missed: Points | None = None


def choose(
    task: Task, found: Exploration, earlier: Choice | None, refused: str | None, final: bool
) -> Choice:
    """The sampler for this round. `refused` names one that failed its check in the last."""
    method, ladder = task.schedule.method, found.ladder
    if method == "crude" or (method == "auto" and found.common):
        edges = _edges(found.plain, task.event.level)
        reason = "as asked" if method == "crude" else "the event is not rare"
        # The cost sizes the blocks, and a rare event needs long ones.
        hits = np.count_nonzero(found.plain >= task.event.level)
        cost = max(1 / tuning.COMMON, len(found.plain) / (hits + 1))
        return Choice(Crude(task.problem, task.event, edges), reason, cost)
    rival = _on_ladder(task, found)
    if not task.adaptive:
        return rival
    try:
        fit = fit_proposal(task, found, earlier.fit if earlier else None)
        # Splitting is no way out if its levels lead past a way to lose.
        blind = found.log_unclimbed > ladder.log_probability + math.log(task.run.rtol)
        alone = method == "importance" or blind or refused == "splitting" or not found.thorough
        if fit is None:
            return replace(rival, reason="there were too few points to fit a proposal to")
        if alone or rival.sampler is None or _finds_more(fit, found):
            return _proposed(task, found, fit, math.inf, final)
        if refused == "importance":
            return replace(rival, fit=fit, reason="the fitted proposal failed its check")
        # A small audit overlooks holes, so at a loose rtol the proposal must win by far.
        to_beat = rival.cost / max(task.run.rtol / tuning.WELL_AUDITED, 1)
        if fit.cost > to_beat:
            return replace(rival, fit=fit, reason="the fitted proposal saves too little")
        choice = _proposed(task, found, fit, rival.cost, final)
    except Stopped:
        return replace(rival, reason="time ran out while a proposal was fitted")
    if choice.flaw is None and choice.minimum * task.run.rtol**2 > to_beat:
        reason = "the audit found part of the event that the proposal rarely draws"
        return replace(rival, fit=fit, audit=choice.audit, reason=reason)
    return choice


def _proposed(task: Task, found: Exploration, fit: Fit, rival: float, final: bool) -> Choice:
    """Importance sampling, audited. `rival` is the cost of the sampler that it would replace."""
    run, unit = task.run, task.run.rtol**-2
    sampler = Importance(task.problem, task.event, fit.proposal)
    reason = "a proposal covers every way to lose that was found"
    choice = Choice(sampler, reason, min(fit.cost, found.ladder.cost), fit=fit)
    if not (final or found.thorough) and fit.cost > tuning.QUICK_COST:
        return replace(choice, flaw="the search's proposal has uneven weights")
    seen = audit(task, found, fit)
    choice = replace(choice, audit=seen, minimum=seen.draws(run.rtol))
    # Drawing more is the cheaper remedy, up to about the cost of another round.
    enough = max(2 * choice.cost * unit, run.evaluations, 2 * tuning.FEWEST_DRAWS)
    if choice.minimum <= enough or final or run.evaluations > tuning.FIT_STAKE * rival * unit:
        return choice
    flaw = "the audit found part of the event that the proposal rarely draws"
    return replace(choice, flaw=flaw, missed=seen.heavier_than(enough * run.rtol / 2))


def _finds_more(fit: Fit, found: Exploration) -> bool:
    """Whether the proposal has seen far more of the event than the climb did."""
    return fit.cost < math.inf and fit.trial.log_value > found.ladder.log_range[1]


def _on_ladder(task: Task, found: Exploration) -> Choice:
    """The sampler that needs nothing but the climb."""
    run, ladder, method = task.run, found.ladder, task.schedule.method
    if not ladder.reached:
        return Choice(None, "the event was not reached")
    walk = task.problem, task.event, ladder.levels, ladder.shakes
    cost, expected = 1.5 * ladder.cost + 1, ladder.cost / run.rtol**2
    if method == "pop":
        # Long chains are the efficient ones, so there are just enough runs for an error bar.
        chains = tuning.POP_RUNS * len(ladder.levels)
        length = min(max(expected / chains, 1000), 20_000, run.remaining / chains)
        return Choice(OnePath(*walk, max(int(length), 2)), "as asked", cost)
    if method == "ips":
        return Choice(Particles(*walk), "as asked", cost)
    plain = math.exp(min(-ladder.log_probability, 700))
    if method != "splitting" and plain < max(1.2 * ladder.cost, 1 / tuning.COMMON):
        return Choice(Crude(task.problem, task.event), "plain sampling is the cheapest", plain)
    return Choice(Splitting(*walk, expected), "as asked", cost)


def _edges(plain: np.ndarray, level: float) -> np.ndarray:
    """The heights at which plain sampling traces its tail curve."""
    if level == -math.inf:
        return np.array([level])
    lowest = plain[np.isfinite(plain)].min(initial=level)
    return np.unique(np.linspace(lowest, level, _CURVE_POINTS))
