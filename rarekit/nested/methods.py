"""The two nested estimators. Their tallies hold the probability, the answer and its bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rarekit.core import Run, Statistic, Stream, Tally
from rarekit.core.blocks import Draw
from rarekit.core.run import SETTLED_SKEW
from rarekit.general.shaker import lanes_for
from rarekit.nested.chains import Block, Walker
from rarekit.nested.fit import Design, InnerFit, Regressors, fit
from rarekit.nested.functions import Functions

# A chain's moves. Regression uses every state, so long chains spread the cost of starting one.
# The crude method uses only the last, and moves just enough to part chains with one ancestor.
STEPS, _CRUDE_STEPS = 64, 16
# A step of regression costs at most one score and two inner draws.
_STEP_COST = 3
# Chains run side by side in multiples of this, to hide NumPy's overhead. A stage widens its blocks
# up to this many times, but only while it keeps as many blocks to share among workers.
_CHAINS, _WIDENING = 128, 8
# Fewer blocks than this give no error bar to stop on.
_FEWEST_BLOCKS = 3
# The first design takes at most one in this many evaluations, since it adds nothing to the answer.
_FIRST_DESIGN_PARTS = 4
# A stage is this many times all before it, so that fitting costs little beside sampling.
_GROWTH = 3
# A basis of more terms than this is large: its noise biases the answer by about terms / draws.
_FEW_TERMS = 32
# A design this full could grow too little to improve the fit.
_FULL = 0.8
# A stage with an early fit is kept only if its error is within this factor of `rtol`, so that it is
# a fair share of all that is needed. Within the smaller factor, a run is nearly done.
_WORTH_KEEPING, _NEARLY_DONE = 3, 1.5
# A finished run starts again, at most this often, if its bias shows at this confidence. That is
# less than a warning needs, since a needless retry costs only time.
_RETRIES, _RETRY_LEVEL = 2, 0.98
# The crude method starts with this many inner draws. It takes more if, at this confidence, its bias
# passes this share of the error, which hardly changes an interval's coverage.
_FIRST_INNER_SIZE, _GROW_LEVEL, _HARMLESS_BIAS = 16, 0.9, 0.25
# The bias falls like 1 / size. The size aims this far past the goal, but a noisy bias may not
# multiply it by more than this.
_OVERSHOOT, _MOST_INNER_GROWTH = 1.5, 8
# A secant shorter than this share of the fit's width would divide noise by next to nothing.
_SHORTEST_SECANT = 0.25
# If the outer function is zero after this many inner draws, more are unlikely to help.
_PATIENCE = 2 * 10**6


def answer(tally: Tally) -> Statistic:
    if tally.count and tally.hits[0] and not tally.hits[1]:
        doubt = (
            "The outer function was zero at every state visited, so there is no error bar. "
            "If it pays only further into the event, move the threshold there."
        )
        return Statistic(0.0, math.inf, doubt=doubt)
    return tally.ratio(1, 0)


def bias(tally: Tally) -> Statistic:
    return tally.ratio(2, 0) if tally.count and tally.hits[2] else Statistic.exact(0)


def is_biased(tally: Tally, share: float = 0.5, level: float = 0.999) -> bool:
    """Whether the bias is beyond doubt, and more than that share of the standard error."""
    found = bias(tally)
    low, high = found.ci(level)
    return (low > 0 or high < 0) and abs(found.value) > share * noise(tally)


def noise(tally: Tally) -> float:
    """The answer's standard error, or zero if all its terms are."""
    return answer(tally).stderr if tally.count and tally.hits[1] else 0.0


@dataclass
class Stages:
    """Sampling in stages, between which a method improves its fit or its inner size."""

    run: Run
    walker: Walker
    functions: Functions
    tally: Tally = field(default_factory=Tally)
    inner_draws: int = 0
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def regression(self, regressors: Regressors) -> None:
        """Each stage is judged with the fit from earlier ones, then joins the design."""
        draw = partial(_draw_regression, self.walker, self.functions, regressors)
        cost = self.walker.cost(_STEP_COST * STEPS)
        seen = min(self._block(0), self.run.remaining // (_FIRST_DESIGN_PARTS * cost))
        parts = self._sample(partial(draw, None, True), cost, Tally(), seen, seen)[0].extras
        if not parts.get("design"):
            self.run.warn_budget()
            return
        design, retries, start, more = Design.joined(parts["design"]), _RETRIES, Tally(), 0
        fitted, rtol = fit(self.walker.problem, regressors, design), self.run.rtol
        while True:
            # A large basis is refitted sooner, and its stages are discarded more readily.
            large, learning = fitted.terms > _FEW_TERMS, design.fullness < _FULL
            limit = seen if large and learning else _GROWTH * seen
            if learning:
                limit = int(min(limit, seen / design.fullness - seen))
            tally, ended = self._sample(partial(draw, fitted, learning), cost, start, more, limit)
            parts, tally = tally.extras, replace(tally, extras={**tally.extras, "design": []})
            # A stage that a budget cut short must not replace a longer one.
            if tally.count >= self.tally.count or not ended or answer(tally).rel_error <= rtol:
                self.tally, self.diagnostics = tally, {"fit": fitted}
            seen, error, more = seen + tally.count - start.count, answer(tally).rel_error, 0
            worth_keeping = error < (_NEARLY_DONE if large else _WORTH_KEEPING) * rtol
            start = tally if worth_keeping or not learning else Tally()
            if ended:
                spent = self.run.out_of_time or self.run.remaining < _GROWTH * seen * cost
                if spent or not (retries and learning and is_biased(tally, level=_RETRY_LEVEL)):
                    return
                retries, start, more = retries - 1, Tally(), _GROWTH * seen
            if learning:
                design = Design.joined([design, *parts["design"]])
                # Choosing a basis is slow, and would not help a run that is nearly done.
                if large or ended or not rtol < error < _NEARLY_DONE * rtol:
                    fitted = fit(self.walker.problem, regressors, design)

    def crude(self, inner_size: int | None) -> None:
        """Without a given inner size, it grows until its bias is small beside the error."""
        size, start = inner_size or _FIRST_INNER_SIZE, Tally()
        while True:
            draw = partial(_draw_crude, self.walker, self.functions, size)
            cost = self.walker.cost(_CRUDE_STEPS + size)
            limit = max(_GROWTH * start.count, _FEWEST_BLOCKS * self._block(0))
            start, ended = self._sample(draw, cost, start, 0, limit)
            if self.run.out_of_time and start.count < self.tally.count:
                return
            self.tally, self.diagnostics = start, {"inner_size": size}
            statistic = answer(start)
            goal = _HARMLESS_BIAS * min(statistic.stderr, self.run.rtol * abs(statistic.value))
            share = goal / max(statistic.stderr, 1e-300)
            if inner_size is None and is_biased(start, share, _GROW_LEVEL):
                growth = _OVERSHOOT * abs(bias(start).value) / max(goal, 1e-300)
                larger = 2 * math.ceil(size * min(growth, _MOST_INNER_GROWTH) / 2)
                if self.run.remaining > 2 * start.count * self.walker.cost(_CRUDE_STEPS + larger):
                    size, start, ended = larger, Tally(), self.run.out_of_time
            if ended:
                return

    def _block(self, samples: float) -> int:
        """Long stages run more chains side by side."""
        per_chain = self.walker.draws_per_chain
        chains = _CHAINS * int(np.clip(samples / (_WIDENING * _CHAINS * per_chain), 1, _WIDENING))
        return per_chain * min(chains, lanes_for(self.walker.problem.normals))

    def _sample(
        self, draw: Draw, cost: int, start: Tally, least: int, most: int
    ) -> tuple[Tally, bool]:
        """`start` with `least` to `most` more samples, and whether that is the end of the run."""
        limit = start.count + max(most, 1)
        tally = self.run.sample(
            draw,
            block=self._block(most),
            cost=cost,
            statistics=lambda tally: [answer(tally)],
            minimum=min(max(start.count + least, _FEWEST_BLOCKS * self._block(0)), limit),
            limit=limit,
            start=start,
        )
        self.inner_draws += tally.extras.get("inner_draws", 0) - start.extras.get("inner_draws", 0)
        statistic = answer(tally)
        settled = statistic.rel_error <= self.run.rtol and abs(statistic.skew) < SETTLED_SKEW
        hopeless = not statistic.reached and self.inner_draws > _PATIENCE
        return tally, tally.count < limit or settled or hopeless


def _draw_regression(
    walker: Walker,
    functions: Functions,
    regressors: Regressors,
    fitted: InnerFit | None,
    learning: bool,
    stream: Stream,
    size: int,
) -> Tally:
    block, draws = Block(walker, stream, size), 0
    design: list[Design] = []
    values = np.zeros((2, block.count))
    if not block.count:
        return block.tally(values, 0, design=design)
    for states in block.walk(STEPS):
        variables = regressors.variables(states.x)
        # A rejected move gets a fresh draw too: responses must be independent given the design.
        # Two sets of draws at every state show what is noise and what is misfit.
        sizes = np.maximum([states.visits // 2, (states.visits + 1) // 2], 1)
        pair = np.array([functions.means(stream, states.x, size) for size in sizes])
        means, draws = np.average(pair, axis=0, weights=sizes), draws + int(sizes.sum())
        if learning:
            half = block.owners[states.chain] % 2 == 0
            design.append(Design(variables, states.scores, means, states.visits, half))
        if fitted is not None:
            guess = fitted.at(variables, states.scores)
            terms = _corrected(partial(functions.value, states.x), fitted, guess, means, pair)
            for total, row in zip(values, terms):
                total += np.bincount(states.chain, states.visits * row, block.count) / STEPS
    return block.tally(values, draws, design=design)


def _corrected(
    outer: Callable[[np.ndarray], np.ndarray],
    fitted: InnerFit,
    guess: np.ndarray,
    means: np.ndarray,
    pair: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The outer function's tangent at the fit, read at the inner means; and the tangent's error.

    For the error, one of the `pair` of means sets a secant, and the other the distance along it.
    Where the fit is right that distance has mean zero, so noise alone never passes for bias.
    """
    up, down = fitted.clip(guess + fitted.width), fitted.clip(guess - fitted.width)
    value, slope = outer(guess), (outer(up) - outer(down)) / np.where(up > down, up - down, 1.0)
    error, shortest = np.zeros(len(guess)), (_SHORTEST_SECANT * fitted.width) ** 2 or 1.0
    for first, second in (fitted.clip(pair[0]), pair[1]), (fitted.clip(pair[1]), pair[0]):
        gap = first - guess
        excess = value + slope * gap - outer(first)
        error += excess * (second - guess) * gap / np.maximum(gap**2, shortest)
    return value + slope * (means - guess), error / 2


def _draw_crude(
    walker: Walker, functions: Functions, inner_size: int, stream: Stream, size: int
) -> Tally:
    block = Block(walker, stream, size)
    if not block.count:
        return block.tally(np.zeros((2, 0)), 0)
    # Inner draws cost far more than moves, so only each chain's last state gets them.
    for _ in range(_CRUDE_STEPS):
        block.move()
    x, half = block.now().x, inner_size // 2
    first, second = functions.means(stream, x, half), functions.means(stream, x, inner_size - half)
    value = functions.value(x, first + (second - first) * (1 - half / inner_size))
    # A bias of order 1 / inner_size doubles when the size is halved.
    rough = (functions.value(x, first) + functions.value(x, second)) / 2
    return block.tally(np.array([value, rough - value]), block.count * inner_size)
