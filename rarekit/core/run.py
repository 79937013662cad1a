"""One call of an estimator: its seed, budgets, workers, stopping rule and warnings."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar, Unpack

from rarekit.core.blocks import Blocks, Draw
from rarekit.core.estimate import Estimate, EstimateWarning
from rarekit.core.options import Options, Settings
from rarekit.core.progress import Progress
from rarekit.core.statistic import Statistic
from rarekit.core.stream import Deadline, Stream
from rarekit.core.tally import Tally
from rarekit.core.workers import Workers, single_blas_thread

_T = TypeVar("_T")
Statistics = Callable[[Tally], Sequence[Statistic]]

# An early variance is rough, so a round multiplies the sample by at most this.
_GROWTH = 8
# Runs that stop on a narrow pass are a biased lot, so a round overshoots by this factor, and by
# this much more for each unit of rtol, since a small sample's error is rougher.
_MARGIN, _MARGIN_PER_RTOL = 1.03, 2.5
# The sample grows up to this many times past rtol, by this factor, while it is still this skewed.
_PATIENCE, _PATIENT_GROWTH, SETTLED_SKEW = 4, 1.5, 0.35
# A value counts as zero within this many errors, if they are under this part of rtol of its terms.
_ZERO_ERRORS, _ZERO_PART = 3, 0.3


class Run:
    """A context manager. Only counts and values steer it, so a seed fixes every bit."""

    def __init__(self, **options: Unpack[Options]) -> None:
        self._settings = settings = Settings(**options)
        self.rtol = settings.rtol
        self.evaluations = 0
        self._started = time.perf_counter()
        self._deadline = Deadline(settings.max_seconds)
        self._root = Stream(settings.entropy(), deadline=self._deadline)
        self._streams = 0
        self._workers = Workers(settings.workers, self._deadline)
        self._progress = Progress(settings.progress)
        self._cleanup = ExitStack()
        self._warnings: list[str] = []
        self._to_issue: dict[str, None] = {}
        self._converged = True

    def __enter__(self) -> Self:
        self._cleanup.enter_context(single_blas_thread())
        self._cleanup.enter_context(self._workers.as_current())
        for action in (self._progress.close, self._workers.close, self._deadline.expire):
            self._cleanup.callback(action)
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        self._cleanup.close()
        if kind is None:
            for text in self._to_issue:
                warn_user(text)

    @property
    def remaining(self) -> int:
        """Evaluations left in the budget."""
        return int(self._settings.max_evaluations) - self.evaluations

    @property
    def out_of_time(self) -> bool:
        return self._deadline.passed

    @contextmanager
    def aiming_at(self, rtol: float) -> Iterator[None]:
        """Work to another precision for a while, as a step towards the answer."""
        asked, self.rtol = self.rtol, rtol
        try:
            yield
        finally:
            self.rtol = asked

    def stream(self) -> Stream:
        """A fresh stream, independent of all others."""
        self._streams += 1
        return self._root.child(self._streams)

    def spend(self, evaluations: int) -> None:
        """Count evaluations made outside `sample`. The caller keeps within `remaining`."""
        self.evaluations += int(evaluations)
        self._progress.show(self.evaluations)

    def warn(self, text: str, *, converged: bool = True) -> None:
        """Put a warning on every later estimate of this run."""
        self._converged &= converged
        if text not in self._warnings:
            self._warnings.append(text)
            self._to_issue[text] = None

    def warn_budget(self) -> None:
        """Record that a budget ended the run."""
        name = "max_seconds" if self.out_of_time else "max_evaluations"
        self.warn(
            f"The budget {name}={getattr(self._settings, name):g} ended the run before it reached "
            f"rtol={self._settings.rtol:g}. Raise {name}, or accept a larger rtol.",
            converged=False,
        )

    def map(self, task: Callable[[Stream, Any], _T], items: Iterable[Any]) -> list[_T]:
        """`task(stream, item)` for each item, on the workers, each with a stream of its own."""
        stream = self.stream()
        tasks = [(stream.child(index), item) for index, item in enumerate(items)]
        return list(self._workers.map(task, tasks, alone=len(tasks) < 2))

    def sample(
        self,
        draw: Draw,
        *,
        block: int = 4096,
        cost: int = 1,
        statistics: Statistics | None = None,
        minimum: int = 512,
        rtol: float | None = None,
        limit: float = math.inf,
        start: Tally | None = None,
    ) -> Tally:
        """Draw blocks of independent samples until every statistic meets `rtol`.

        `draw(stream, size)` tallies `size <= block` samples, each costing `cost` evaluations (at
        most that, if the tally reports its own). `statistics` defaults to the first column's mean.
        The tally grows from `start` to at least `minimum` samples. Reaching `limit` samples ends
        it quietly, as a pilot wants; reaching a budget is recorded and warned of.
        """
        statistics = statistics or (lambda tally: [tally.mean()])
        rtol = rtol or self.rtol
        blocks = Blocks(draw, block, self._workers, self._deadline)
        tally, patience = start or Tally(), math.inf

        def count(part: Tally) -> None:
            self.spend(part.count * cost if part.evaluations is None else part.evaluations)

        while True:
            if tally.count < max(minimum, 1):
                wanted = float(max(minimum, 1))
            else:
                seen = statistics(tally)
                error = max((f.rel_error for f in seen if not _is_zero(f, rtol)), default=0.0)
                needed = tally.count * min(error / rtol, 1e9) ** 2
                self._progress.expected = int(min(needed / tally.count, 1e6) * self.evaluations)
                self._progress.note = f"error {error:.2%}"
                if error > rtol:
                    wanted = min(
                        (_MARGIN + _MARGIN_PER_RTOL * rtol) * needed, _GROWTH * tally.count
                    )
                else:
                    patience = min(patience, _PATIENCE * max(tally.count, 2 * minimum))
                    if tally.count >= patience or all(map(_is_settled, seen)):
                        if any(statistic.rel_error > rtol for statistic in seen):
                            self.warn(_ZERO_WARNING, converged=False)
                        return tally
                    wanted = _PATIENT_GROWTH * tally.count
            if tally.count + 1 > limit:
                return tally
            samples = block * math.ceil((wanted - tally.count) / block)
            samples = int(min(samples, limit - tally.count, self.remaining // cost))
            late = self.out_of_time and tally.count > 0
            part = Tally() if samples < 1 or late else blocks.round(self.stream(), samples, count)
            if not part.count:
                if patience == math.inf:
                    self.warn_budget()
                return tally
            tally += part

    def pilot(self, draw: Draw, size: int, block: int) -> Tally:
        """A sample of that size, whatever its error, or a smaller one if a budget ends."""
        return self.sample(draw, block=block, statistics=lambda _: [], minimum=size, limit=size)

    def estimate(
        self, statistic: Statistic, *, method: str, diagnostics: Mapping[str, Any] | None = None
    ) -> Estimate:
        """A statistic as a result, with the run's cost and warnings so far and its own doubt."""
        texts = ([statistic.doubt] if statistic.doubt else []) + self._warnings
        self._to_issue.update(dict.fromkeys(texts))
        return Estimate(
            float(statistic.value),
            statistic.log_value,
            float(statistic.stderr),
            float(statistic.rel_error),
            self.evaluations,
            time.perf_counter() - self._started,
            method,
            self._converged and statistic.reached,
            tuple(texts),
            dict(diagnostics or {}),
            _statistic=statistic,
        )


_ZERO_WARNING = (
    "The value cannot be told from zero, so no relative error can be met. "
    "Read its standard error or interval instead."
)


def _is_zero(statistic: Statistic, rtol: float) -> bool:
    """Whether signed terms cancel so well that chasing a relative error would never end."""
    noise = _ZERO_ERRORS * statistic.spread
    return abs(statistic.centre) < noise < _ZERO_PART * rtol * statistic.magnitude


def _is_settled(statistic: Statistic) -> bool:
    return abs(statistic.skew) <= SETTLED_SKEW and statistic.doubt is None


def warn_user(text: str) -> None:
    """Issue an `EstimateWarning` that points at the first caller outside the package."""
    package = str(Path(__file__).parents[1] / "_")[:-1]
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, EstimateWarning, stacklevel=level)
