"""The two nested estimators. Their tallies hold the probability, the answer and its bias."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rarekit.core import Figure, Run, Stream, Tally
from rarekit.core.blocks import Draw
from rarekit.nested.chains import Block, States, Walker
from rarekit.nested.fit import Design, Fit, Regressors, fit
from rarekit.nested.functions import Functions
from rarekit.splitting.shaker import lanes_for

# A chain's length, and the inner draws in each of the two sets that check the fit at its end.
STEPS, _CHECKS = 64, 4
_CRUDE_STEPS, _FIRST_INNER_SIZE = 16, 16
_CHAINS, _FEWEST_BLOCKS = 128, 3
# If the outer function is zero after this many inner draws, more are unlikely to help.
_PATIENCE = 2 * 10**6


def answer(tally: Tally) -> Figure:
    if tally.count and tally.hits[0] and not tally.hits[1]:
        doubt = (
            "The outer function was zero at every state visited, so there is no error bar. "
            "If it pays only further into the event, move the threshold there."
        )
        return Figure(0.0, math.inf, doubt=doubt)
    return tally.ratio(1, 0)


def bias(tally: Tally) -> Figure:
    return tally.ratio(2, 0) if tally.count and tally.hits[2] else Figure.exact(0)


def is_biased(tally: Tally, share: float = 0.5, level: float = 0.999) -> bool:
    """Whether the bias is beyond doubt, and more than that share of the standard error."""
    found = bias(tally)
    low, high = found.ci(level)
    return (low > 0 or high < 0) and abs(found.value) > share * answer(tally).stderr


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
        cost = self.walker.cost(2 * STEPS + 2 * _CHECKS)
        seen = min(self._block(0), self.run.remaining // (4 * cost))
        parts = self._sample(partial(draw, None, True), cost, Tally(), seen, seen)[0].extras
        if not parts.get("design"):
            self.run.warn_budget()
            return
        design, retries, start, more = Design.joined(parts["design"]), 2, Tally(), 0
        fitted = fit(self.walker.problem, regressors, design)
        while True:
            learning, limit = design.fullness < 0.7, 3 * seen
            if learning:
                limit = int(min(limit, seen / design.fullness - seen))
            tally, ended = self._sample(partial(draw, fitted, learning), cost, start, more, limit)
            parts, tally = tally.extras, replace(tally, extras={**tally.extras, "design": []})
            if tally.count >= self.tally.count or not ended:
                self.tally, self.diagnostics = tally, {"fit": fitted}
            seen, error, more = seen + tally.count - start.count, answer(tally).rel_error, 0
            # A stage with a poor fit is kept only if it is a fair share of all that is needed.
            start = tally if error < 3 * self.run.rtol or not learning else Tally()
            if ended:
                spent = self.run.out_of_time or self.run.remaining < 3 * seen * cost
                if spent or not (retries and learning and is_biased(tally)):
                    return
                retries, start, more = retries - 1, Tally(), 3 * seen
            if learning:
                design = Design.joined([design, *parts["design"]])
                # Choosing a basis is slow, and would not help a run that is nearly done.
                if not (start.count and self.run.rtol < error < 1.5 * self.run.rtol):
                    fitted = fit(self.walker.problem, regressors, design)

    def crude(self, inner_size: int | None) -> None:
        """Without a given inner size, it grows until its bias is small beside the error."""
        size, start = inner_size or _FIRST_INNER_SIZE, Tally()
        while True:
            draw = partial(_draw_crude, self.walker, self.functions, size)
            cost = self.walker.cost(_CRUDE_STEPS + size)
            limit = max(3 * start.count, _FEWEST_BLOCKS * self._block(0))
            start, ended = self._sample(draw, cost, start, 0, limit)
            if self.run.out_of_time and start.count < self.tally.count:
                return
            self.tally, self.diagnostics = start, {"inner_size": size}
            figure = answer(start)
            goal = min(figure.stderr, self.run.rtol * abs(figure.value)) / 4
            if inner_size is None and is_biased(start, goal / max(figure.stderr, 1e-300), 0.9):
                larger = 2 * math.ceil(
                    size * min(0.75 * abs(bias(start).value) / max(goal, 1e-300), 4)
                )
                if self.run.remaining > 2 * start.count * self.walker.cost(_CRUDE_STEPS + larger):
                    size, start, ended = larger, Tally(), self.run.out_of_time
            if ended:
                return

    def _block(self, samples: float) -> int:
        """Long stages run more chains side by side."""
        per_chain = self.walker.draws_per_chain
        chains = _CHAINS * int(np.clip(samples / (8 * _CHAINS * per_chain), 1, 8))
        return per_chain * min(chains, lanes_for(self.walker.problem.dim))

    def _sample(
        self, draw: Draw, cost: int, start: Tally, least: int, most: int
    ) -> tuple[Tally, bool]:
        """`start` with `least` to `most` more samples, and whether that is the end of the run."""
        limit = start.count + max(most, 1)
        tally = self.run.sample(
            draw,
            block=self._block(most),
            cost=cost,
            figures=lambda tally: [answer(tally)],
            minimum=min(max(start.count + least, _FEWEST_BLOCKS * self._block(0)), limit),
            limit=limit,
            start=start,
        )
        self.inner_draws += tally.extras.get("inner_draws", 0) - start.extras.get("inner_draws", 0)
        figure = answer(tally)
        settled = figure.rel_error <= self.run.rtol and abs(figure.skew) < 0.35
        hopeless = not figure.reached and self.inner_draws > _PATIENCE
        return tally, tally.count < limit or settled or hopeless


def _draw_regression(
    walker: Walker,
    functions: Functions,
    regressors: Regressors,
    fitted: Fit | None,
    learning: bool,
    stream: Stream,
    size: int,
) -> Tally:
    block, design = Block(walker, stream, size), []
    values = np.zeros((2, block.count))
    if not block.count:
        return block.tally(values, 0, design=design)
    for states in block.walk(STEPS):
        variables = regressors.variables(states.x)
        # A rejected move gets a fresh draw too: responses must be independent given the design.
        means = functions.means(stream, states.x, states.visits)
        if learning:
            half = block.owners[states.chain] % 2 == 0
            design.append(Design(variables, states.scores, means, states.visits, half))
        if fitted is not None:
            mean = fitted._at(variables, states.scores)
            value, slope = _tangent(functions, fitted, states.x, mean)
            terms = states.visits * (value + slope * (means - mean))
            values[0] += np.bincount(states.chain, terms, block.count) / STEPS
    if fitted is not None:
        values[1] = _misfit(functions, fitted, stream, block.now())
    draws = block.count * (STEPS + (2 * _CHECKS if fitted else 0))
    return block.tally(values, draws, design=design)


def _tangent(
    functions: Functions, fitted: Fit, x: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The outer function at the fitted mean, and its slope there."""
    up, down = fitted._clip(mean + fitted._width), fitted._clip(mean - fitted._width)
    rise = functions.value(x, up) - functions.value(x, down)
    return functions.value(x, mean), rise / np.where(up > down, up - down, 1.0)


def _misfit(functions: Functions, fitted: Fit, stream: Stream, states: States) -> np.ndarray:
    """The tangent's error at the true inner mean, from two independent inner means.

    One sets the direction of a secant, and the other the distance along it. Where the fit is
    right, that distance has mean zero, so inner noise alone never passes for bias.
    """
    x, mean = states.x, fitted._at(fitted._regressors.variables(states.x), states.scores)
    value, slope = _tangent(functions, fitted, x, mean)
    pair = [functions.means(stream, x, _CHECKS) for _ in range(2)]
    total = np.zeros(len(x))
    for first, second in (pair, pair[::-1]):
        gap = fitted._clip(first) - mean
        excess = value + slope * gap - functions.value(x, mean + gap)
        total += excess * (second - mean) * gap / np.maximum(gap**2, (fitted._width / 8) ** 2 or 1)
    return total / 2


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
