"""Aiming a sampler at a VaR, which is not known until it has been sampled.

A subject describes its loss as a `Loss`, which can make a sampler for any given level. `climb`
places one sampler just under each VaR, using each to find the next, and `refine` grows their
samples until VaR and ES are precise enough.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import special

from rarekit.core import Estimate, Run, Statistic, Stream, Tally, checks
from rarekit.core.tail_table import TailTable
from rarekit.text import percent

MAX_LEVELS = 50
# A rung sees about this far beyond its own probability.
_REACH = 1 / 32
# If a rung's level has less than this share of VaR's probability, VaR lies where the rung hardly
# samples, so its place is extrapolated.
_BLIND_RATIO = 0.25
# Moving a rung discards its sample, so the budget must hold this many times as much.
_MOVE_COST = 8
# All the rungs' pilots together may take this share of the budget.
_PILOT_SHARE = 0.5
_LARGEST_START, _FIRST_TURN, _TURN_GROWTH = 4096, 2**15, 4
# VaR is on a jump if it misses rtol with this many times the draws that a spread of 1 needs.
_JUMP_PATIENCE = 100
_ON_A_JUMP = (
    "The level {} lies at a jump of the loss distribution, so VaR could be either end of its "
    "interval and no sample size settles which. Use ES, or a slightly different level."
)


class LossSampler(Protocol):
    """Draws of a loss. It is sent to the workers, so it must not hold the run."""

    @property
    def judged_from(self) -> float | None:
        """The loss from which uneven weights cast doubt on ES. None if they never do."""

    @property
    def block(self) -> int:
        """How many draws to make at a time."""

    def draw(self, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Losses and their log weights."""

    def enough(self, effective: int = ..., least: int = ...) -> int:
        """How many draws give that many effective ones, and so a variance worth trusting."""


S = TypeVar("S", bound=LossSampler)


class Loss(ABC, Generic[S]):
    """What a subject supplies to have its VaR and ES estimated.

    The loss is `certain` plus what the samplers draw, which lies within `bounds`. All levels up
    to `smallest` get the same sampler. `ties` says that equal losses may differ by rounding, and
    `jumps` that a VaR which stays imprecise is to be blamed on a gap between possible losses.
    A sampler is well aimed if its level's probability over VaR's is within `tolerance`.
    """

    bounds = (-math.inf, math.inf)
    certain = 0.0
    smallest = -math.inf
    ties = jumps = False
    tolerance = (1.0, 3.0)

    @abstractmethod
    def plain(self) -> S:
        """Plain Monte Carlo."""

    @abstractmethod
    def aimed(self, level: float, run: Run, share: float, rough: bool) -> S:
        """A sampler for losses from `level` up, for at most `share` of the run's budget.

        A `rough` one serves only to place the next.
        """

    def guess(self, probability: float) -> "Rung[S] | None":
        """A first rung for this tail probability, if a formula can place one without a climb."""
        return None


@dataclass
class Rung(Generic[S]):
    """A sampler aimed at `level`, a little below the VaR whose tail probability is `probability`.

    Below is the safe side: a sampler sees everything above its aim, but little beneath it.
    `moves` is how many more times the aim may be corrected.
    """

    loss: Loss[S]
    probability: float
    level: float
    sampler: S
    moves: int = 4
    tally: Tally = field(default_factory=Tally)

    @property
    def table(self) -> TailTable:
        return self.tally.extras["table"] if self.tally.count else TailTable()

    def statistics(self, tally: Tally | None = None, shortfall: bool = True) -> list[Statistic]:
        """VaR and, if asked, ES, with the certain loss added."""
        table = self.table if tally is None else tally.extras["table"]
        arguments = math.log(self.probability), self.loss.bounds
        found = [table.quantile(*arguments), *([table.shortfall(*arguments)] if shortfall else [])]
        # A loss of either sign may happen to be zero; this gives it a scale to stop at.
        scale = found[-1].value - found[0].value if self.loss.bounds[0] < 0 else 0.0
        return [replace(one.affine(shift=self.loss.certain), magnitude=scale) for one in found]

    def estimates(self, run: Run, method: str, **facts: object) -> tuple[Estimate, Estimate]:
        """VaR and ES as results, with `facts` among their diagnostics."""
        var, es = self.statistics()
        if self.sampler.judged_from is not None:
            facts = self.tally.weight_diagnostics() | facts
            es = replace(es, doubt=es.doubt or self.tally.mean().doubt) if self.tally.count else es
        estimate = partial(run.estimate, method=method, diagnostics=facts)
        if self.loss.jumps and var.rel_error > run.rtol and estimate(var).converged:
            doubted = replace(var, doubt=_ON_A_JUMP.format(percent(1 - self.probability)))
            return replace(estimate(doubted), converged=False), estimate(es)
        return estimate(var), estimate(es)

    def grow(self, run: Run, limit: float = math.inf, shortfall: bool = True) -> None:
        """Sample until VaR, and ES if asked, meet rtol, or the rung has `limit` draws."""
        self.tally = run.sample(
            partial(_draw, self.sampler, self.loss.ties),
            block=self.sampler.block,
            statistics=partial(self.statistics, shortfall=shortfall),
            minimum=int(min(self.sampler.enough(400, 2048), limit)),
            limit=limit,
            start=self.tally,
        )

    def started(self, run: Run, share: float) -> "Rung[S]":
        """The rung with a first sample, just large enough to judge its aim."""
        size = max(min(self.sampler.enough(), _LARGEST_START, int(run.remaining * share)), 1)
        draw = partial(_draw, self.sampler, self.loss.ties)
        return replace(self, tally=run.pilot(draw, size, self.sampler.block))

    def below_var(self, probability: float) -> float:
        """A loss that is almost surely no larger than the VaR at that tail probability."""
        return self.table.quantile(math.log(probability), self.loss.bounds).ci(0.99)[0]

    def moved(self, run: Run, share: float) -> "Rung[S]":
        """A rung with a better aim, if this one turns out to be above VaR or far below it."""
        if not self.moves or not self.tally.count or run.out_of_time:
            return self
        level, seen = self.below_var(self.probability), self.table.exceedance(self.level)
        log_ratio = seen.log_value - math.log(self.probability)
        if seen.reached and log_ratio < math.log(_BLIND_RATIO):
            level = max(level, self._extrapolated(seen.log_value))
        least, most = np.log(self.loss.tolerance)
        too_high = log_ratio < least and self.level > max(level, self.loss.smallest)
        too_low = log_ratio > most and level > max(self.level, self.loss.smallest)
        if not (too_high or too_low) or run.remaining * share < _MOVE_COST * self.tally.count:
            return self
        sampler = self.loss.aimed(level, run, share, rough=False)
        return Rung(self.loss, self.probability, level, sampler, self.moves - 1).started(run, share)

    def _extrapolated(self, log_seen: float) -> float:
        """A good aim, if the tail's normal score keeps the slope that it has above this one."""
        log_beyond = log_seen + math.log(_BLIND_RATIO)
        gap = self.table.quantile(log_beyond, self.loss.bounds).value - self.level
        log_wanted = math.log(self.probability) + np.log(self.loss.tolerance).mean()
        here, beyond, wanted = special.ndtri_exp([log_seen, log_beyond, log_wanted])
        level = self.level + gap * float((wanted - here) / (beyond - here))
        return level if level < self.level else -math.inf


def tail_probabilities(
    levels: float | Iterable[float], most: int = MAX_LEVELS
) -> dict[float, float]:
    """Checked confidence levels, rising, each with the probability beyond it."""
    given: Iterable[object] = [levels]
    single = isinstance(levels, str) or getattr(levels, "ndim", 1) == 0
    if isinstance(levels, Iterable) and not single:
        given = levels
    clean = sorted({checks.number("each of levels", level) for level in given})
    if not 1 <= len(clean) <= most:
        raise ValueError(f"levels must hold 1 to {most} confidence levels, not {len(clean)}")
    for level in clean:
        if not 1e-9 <= level < 1:
            raise ValueError(
                f"levels must be fractions between 0 and 1, such as 0.999, not {level:g}"
            )
    # In floats, 1 - 0.9999 is not 0.0001, which matters when a PD equals it.
    return {level: float(1 - Decimal(repr(level))) for level in clean}


def climb(
    loss: Loss[S], probabilities: Sequence[float], run: Run
) -> tuple[list[Rung[S]], list[Rung[S]]]:
    """A rung for each of these falling probabilities, and the rungs that bridged the gaps."""
    guesses = {probability: loss.guess(probability) for probability in probabilities}
    steps = []
    for upper, lower in pairwise([1.0, *probabilities]):
        count = 1 if guesses[lower] else math.ceil(math.log(lower / upper, _REACH) - 1e-9)
        steps += [*np.geomspace(upper, lower, count + 1)[1:-1], lower]
    rungs: list[Rung[S]] = []
    bridges: list[Rung[S]] = []
    if not all(guesses.values()):
        rung = Rung(loss, 1.0, loss.bounds[0], loss.plain())
        bridges.append(rung := rung.started(run, _PILOT_SHARE / (len(steps) + 1)))
    for k, probability in enumerate(steps):
        share, bridge = _PILOT_SHARE / (len(steps) - k + 1), probability not in guesses
        if not (following := guesses.get(probability)):
            level = rung.below_var(probability)
            following = Rung(loss, probability, level, loss.aimed(level, run, share, rough=bridge))
        rung = following.started(run, share)
        while not bridge and (better := rung.moved(run, share)) is not rung:
            rung = better
        (bridges if bridge else rungs).append(rung)
    return rungs, bridges


def refine(
    rungs: list[Rung[S]],
    run: Run,
    share: float = 1.0,
    interim: Callable[[], None] = lambda: None,
) -> None:
    """Grow the rungs in turns, so that they share a budget that ends the run.

    They take at most `share` of what is left, and one that moves is replaced in the list.
    `interim` is called after the first turn if more follow, to bank what time may cut short.
    """
    caps = [rung.tally.count + int(run.remaining * share / len(rungs)) for rung in rungs]
    waiting, limit = list(range(len(rungs))), _FIRST_TURN
    while waiting:
        for k in list(waiting):
            rung = rungs[k]
            rung.grow(run, min(limit, caps[k]))
            rungs[k] = rung.moved(run, _PILOT_SHARE / len(rungs))
            if rungs[k] is not rung:
                continue
            count = rung.tally.count
            var, es = (statistic.rel_error <= run.rtol for statistic in rung.statistics())
            on_a_jump = rung.loss.jumps and count > _JUMP_PATIENCE / run.rtol**2
            if es and (var or on_a_jump):
                waiting.remove(k)
            elif count < limit or run.out_of_time:
                waiting.remove(k)
                if count >= caps[k] or run.out_of_time:  # `grow` has given any other reason.
                    run.warn_budget()
        if waiting and limit == _FIRST_TURN:
            interim()
        limit *= _TURN_GROWTH


def exceedance_curve(rungs: list[Rung[S]], points: int = 120) -> np.ndarray:
    """Rows of loss, P(L >= loss), standard error and 95% band, from the nearest rung below.

    The curve starts at the least possible loss, or at the median if there is none.
    """
    rungs = sorted((rung for rung in rungs if rung.tally.count), key=lambda rung: rung.level)
    if not rungs:
        return np.zeros((0, 5))
    loss, last = rungs[-1].loss, min(rungs, key=lambda rung: rung.probability)
    start, rows = loss.bounds[0], [(loss.certain + loss.bounds[0], 1.0, 0.0, 1.0, 1.0)]
    if start == -math.inf:
        start, rows = rungs[0].table.quantile(math.log(0.5)).value, []
    end = last.table.quantile(math.log(last.probability / 10), loss.bounds).value
    for level in np.linspace(start, max(end, loss.smallest), points)[1:]:
        nearest = rungs[max(sum(rung.level <= level for rung in rungs) - 1, 0)]
        statistic = nearest.table.exceedance(level)
        if statistic.reached and level > start:
            rows.append((loss.certain + level, statistic.value, statistic.stderr, *statistic.ci()))
    curve = np.reshape(rows, (-1, 5))
    # Where two rungs meet, the later is the more precise, so the earlier gives way.
    curve[:, [1, 4]] = np.maximum.accumulate(curve[::-1, [1, 4]], axis=0)[::-1]
    return curve


def rounded(losses: np.ndarray) -> np.ndarray:
    """Losses to 12 digits, so that sums which differ only by rounding are one value."""
    digits = 11 - np.floor(np.log10(np.maximum(np.abs(losses), 1e-280)))
    up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
    return np.asarray(np.rint(losses * up / down) * down / up)


def _draw(sampler: LossSampler, ties: bool, stream: Stream, size: int) -> Tally:
    losses, log_weights = sampler.draw(stream, size)
    table = TailTable.of(rounded(losses) if ties else losses, log_weights)
    if sampler.judged_from is None:
        return Tally(size, extras={"table": table})
    return Tally.of(losses >= sampler.judged_from, log_weights, extras={"table": table})
