"""A round of blocks, grouped into tasks without changing a bit of their sum.

Block i always draws from the same stream, and tallies are always added along the same binary
tree. A task is a whole subtree, so its size is free to follow the clock and the workers.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial, reduce
from operator import add

from rarekit.core.stream import Deadline, Stopped, Stream
from rarekit.core.tally import Tally
from rarekit.core.workers import Workers

Draw = Callable[[Stream, int], Tally]


class _TreeSum:
    def __init__(self) -> None:
        self._stack: list[tuple[int, Tally]] = []

    def add(self, tally: Tally, span: int) -> None:
        while self._stack and self._stack[-1][0] == span:
            tally, span = self._stack.pop()[1] + tally, 2 * span
        self._stack.append((span, tally))

    def total(self) -> Tally:
        return reduce(add, (tally for _, tally in self._stack), Tally())


class Blocks:
    """Draws rounds of one sampler on a run's workers."""

    def __init__(self, draw: Draw, block: int, workers: Workers, deadline: Deadline) -> None:
        self._task = partial(_draw_subtree, draw, block)
        self._block, self._workers, self._deadline = block, workers, deadline
        self._block_seconds = workers.task_seconds

    def round(self, stream: Stream, samples: int, done: Callable[[Tally], None]) -> Tally:
        """The tally of that many samples, or fewer if time ends. `done` sees each task's share."""
        total = _TreeSum()
        tasks = ((stream, first, span, samples) for first, span in self._spans(samples))
        for tally, span, seconds in self._workers.map(self._task, tasks, samples <= self._block):
            self._block_seconds = seconds / span
            total.add(tally, span)
            done(tally)
        return total.total()

    def _spans(self, samples: int) -> Iterator[tuple[int, int]]:
        blocks, first = -(-samples // self._block), 0
        while first < blocks and not (first and self._deadline.passed):
            # Tasks shrink towards the end of the round, so that workers finish together, but not
            # so far that their overhead shows.
            usual = self._workers.task_seconds / max(self._block_seconds, 1e-6)
            most = min(max((blocks - first) / (2 * self._workers.width), usual / 4), usual)
            most = min(most, blocks - first)
            span = 1
            while 2 * span <= most and first % (2 * span) == 0:
                span *= 2
            yield first, span
            first += span


def _draw_subtree(
    draw: Draw, block: int, stream: Stream, first: int, span: int, samples: int
) -> tuple[Tally, int, float]:
    start, total = time.perf_counter(), _TreeSum()
    try:
        for index in range(first, first + span):
            if index:  # The first block always runs, so that a late run still has an answer.
                stream.check()
            total.add(draw(stream.child(index), min(block, samples - index * block)), 1)
    except Stopped:
        pass
    return total.total(), span, time.perf_counter() - start
