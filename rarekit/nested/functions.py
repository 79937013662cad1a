"""The user's inner and outer functions, called with checks and in bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarekit.core import Stream
from rarekit.general.problem import call_on_rows

Inner = Callable[[np.ndarray, np.random.Generator], np.ndarray]
Outer = Callable[[np.ndarray, np.ndarray], np.ndarray]
_MOST_FLOATS = 2**16


@dataclass(frozen=True)
class Functions:
    """Each call gets its own copy of the arguments, which it may overwrite."""

    inner: Inner
    outer: Outer

    def means(self, stream: Stream, x: np.ndarray, draws: np.ndarray | int) -> np.ndarray:
        """For each row of x, the mean of that many fresh inner draws."""
        counts = np.broadcast_to(draws, len(x))
        ends, sums = np.cumsum(counts), np.zeros(len(x))
        most = max(_MOST_FLOATS // x.shape[1], 128)
        for first in range(0, int(ends[-1]), most):
            stream.check()
            share = np.diff(np.clip(ends, first, first + most), prepend=first)
            used = np.flatnonzero(share)
            values = self._draw(stream, x, np.repeat(used, share[used]))
            sums[used] += np.add.reduceat(values, np.cumsum(share[used]) - share[used])
        return sums / counts

    def value(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        def arguments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            return x[rows].copy(order="K"), mean[rows].copy()

        return call_on_rows("outer", self.outer, arguments, len(x), finite=True)

    def _draw(self, stream: Stream, x: np.ndarray, which: np.ndarray) -> np.ndarray:
        def arguments(rows: slice) -> tuple[np.ndarray, ...]:
            return x.T.take(which[rows], axis=1).T, stream.generator  # type: ignore[return-value]

        return call_on_rows("inner", self.inner, arguments, len(which), finite=True)
