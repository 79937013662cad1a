"""Samplers aimed at ever rarer losses, each placed by the one before."""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from rarekit.core import Run, Statistic, Stream, Tally
from rarekit.core.tail_table import TailTable
from rarekit.credit.model import Model
from rarekit.credit.sampler import Sampler
from rarekit.credit.search import Pilot

# A rung sees about this far beyond its own probability.
_REACH = 1 / 32


@dataclass
class Rung:
    """A sampler aimed at `loss`, a little below the VaR whose tail probability is `probability`.

    Below is the safe side: a sampler sees everything above its aim, but little beneath it.
    """

    probability: float
    loss: float
    sampler: Sampler
    tally: Tally = field(default_factory=Tally)
    moves: int = 0

    @property
    def table(self) -> TailTable:
        return self.tally.extras["table"] if self.tally.count else TailTable()

    def statistics(self, tally: Tally | None = None) -> list[Statistic]:
        """VaR and ES, with the certain loss added."""
        model, table = self.sampler.model, self.table if tally is None else tally.extras["table"]
        arguments = math.log(self.probability), (0.0, model.highest)
        found = table.quantile(*arguments), table.shortfall(*arguments)
        return [statistic.affine(shift=model.certain) for statistic in found]

    def grow(self, run: Run, limit: float) -> None:
        """Sample until VaR and ES meet rtol, or the rung has `limit` draws."""
        self.tally = run.sample(
            partial(_draw, self.sampler),
            block=self.sampler.model.block,
            statistics=self.statistics,
            minimum=int(min(self.sampler.enough(400, 2048), limit)),
            limit=limit,
            start=self.tally,
        )

    def below_var(self, probability: float) -> float:
        """A loss that is almost surely no larger than the VaR at that tail probability."""
        bounds = 0.0, self.sampler.model.highest
        return self.table.quantile(math.log(probability), bounds).ci(0.99)[0]

    def moved(self, method: str, run: Run, share: float) -> "Rung":
        """A rung with a better aim, if this one turns out to be above VaR or far below it."""
        if method == "crude" or self.moves >= 4 or not self.tally.count or run.out_of_time:
            return self
        loss = self.below_var(self.probability)
        ratio = self.table.exceedance(self.loss).value / self.probability
        too_high = ratio < 1 and self.loss > max(loss, self.sampler.model.smallest)
        too_low = ratio > 3 and loss > max(self.loss, self.sampler.model.smallest)
        if not (too_high or too_low) or run.remaining * share < 8 * self.tally.count:
            return self
        rung = _rung(self.sampler.model, self.probability, loss, method, run, share, rough=False)
        rung.moves = self.moves + 1
        return rung


def climb(model: Model, probabilities: list[float], method: str, run: Run) -> list[Rung]:
    """Rungs for these falling probabilities, after a plain one and with others to bridge gaps."""
    steps = []
    for upper, lower in pairwise([1.0, *probabilities]):
        count = 1 if method == "crude" else math.ceil(math.log(lower / upper, _REACH) - 1e-9)
        steps += [*np.geomspace(upper, lower, count + 1)[1:-1], lower]
    rungs = [Rung(1.0, 0.0, Sampler.crude(model))]
    _start(rungs[0], run, 0.5 / (len(steps) + 1))
    for k, probability in enumerate(steps):
        share, bridge = 0.5 / (len(steps) - k + 1), probability not in probabilities
        loss = rungs[-1].below_var(probability)
        rung = _rung(model, probability, loss, method, run, share, rough=bridge)
        while not bridge and (better := rung.moved(method, run, share)) is not rung:
            rung = better
        rungs.append(rung)
    return rungs


def exceedance_curve(rungs: list[Rung], points: int = 120) -> np.ndarray:
    """Rows of loss, P(L >= loss), standard error and 95% band, from the nearest rung below."""
    rungs = sorted((rung for rung in rungs if rung.tally.count), key=lambda rung: rung.loss)
    if not rungs:
        return np.zeros((0, 5))
    model, last = rungs[-1].sampler.model, min(rungs, key=lambda rung: rung.probability)
    end = last.table.quantile(math.log(last.probability / 10), (0.0, model.highest)).value
    rows = [(model.certain, 1.0, 0.0, 1.0, 1.0)]
    for loss in np.linspace(0, max(end, model.smallest), points)[1:]:
        statistic = [rung for rung in rungs if rung.loss <= loss][-1].table.exceedance(loss)
        if statistic.reached and loss > 0:
            rows.append((model.certain + loss, statistic.value, statistic.stderr, *statistic.ci()))
    curve = np.array(rows)
    # Where two rungs meet, the later is the more precise, so the earlier gives way.
    curve[:, [1, 4]] = np.maximum.accumulate(curve[::-1, [1, 4]], axis=0)[::-1]
    return curve


def _rung(
    model: Model, probability: float, loss: float, method: str, run: Run, share: float, rough: bool
) -> Rung:
    sampler = Sampler.aimed(model, loss, method, Pilot(run, share), excess=not rough, rough=rough)
    rung = Rung(probability, loss, sampler)
    _start(rung, run, share)
    return rung


def _start(rung: Rung, run: Run, share: float) -> None:
    size = max(min(rung.sampler.enough(), 4096, int(run.remaining * share)), 1)
    draw, block = partial(_draw, rung.sampler), rung.sampler.model.block
    rung.tally = run.sample(draw, block=block, statistics=lambda _: [], minimum=size, limit=size)


def _draw(sampler: Sampler, stream: Stream, size: int) -> Tally:
    losses, log_weights = sampler.draw(stream, size)
    table = TailTable.of(rounded(losses), log_weights)
    return Tally.of(losses >= (sampler.aim or 0.0), log_weights, extras={"table": table})


def rounded(losses: np.ndarray) -> np.ndarray:
    """Losses to 12 digits, so that sums which differ only by rounding are one value."""
    digits = 11 - np.floor(np.log10(np.maximum(losses, 1e-280)))
    up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
    return np.asarray(np.rint(losses * up / down) * down / up)
