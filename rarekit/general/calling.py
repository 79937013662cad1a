"""Calling a user's function on rows: its errors explained, and its time kept within the run's."""

import math
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rarekit.core.stream import Stopped
from rarekit.core.workers import Workers

# A call may run this many seconds past `max_seconds`, so that a quick one is never cut.
_GRACE = 0.25
# A thread cannot be interrupted, so a slow call is cut into parts of about this many seconds. They
# last at least this many times the quickest call, which may be all overhead.
_PART_SECONDS, _PART_CALLS = 1.0, 10
_ONE_ROW = (
    "\nIt works on a single row, though. If it is a function of one row, pass vectorized=False "
    "to rk.Problem. If it is meant for many, look for a missing axis=1, or x[0] for x[:, 0]."
)


class Pace:
    """Cuts a slow call into parts, between which the run's end or Ctrl-C can stop it."""

    def __init__(self) -> None:
        self._row_seconds = self._quickest = math.inf

    def __call__(self, function: Callable[[np.ndarray], np.ndarray], z: np.ndarray) -> np.ndarray:
        """The function of all the columns of z. Raises `Stopped` if the run ends first."""
        deadline, parts = Workers.current().deadline, []
        while True:
            size, start = self._size(z.shape[1], deadline.seconds_left), time.perf_counter()
            parts.append(function(z[:, :size]))
            self._record(size, time.perf_counter() - start)
            if not (z := z[:, size:]).size:
                return parts[0] if len(parts) == 1 else np.concatenate(parts)
            if deadline.passed:
                raise Stopped

    def _size(self, rows: int, seconds_left: float) -> int:
        if self._row_seconds == math.inf:
            return rows
        seconds = min(
            max(seconds_left, 0) + _GRACE, max(_PART_SECONDS, _PART_CALLS * self._quickest)
        )
        if seconds >= rows * self._row_seconds:
            return rows
        # A power of two keeps each row's place in BLAS's tiles, and so its rounding.
        return 2 ** int(math.log2(max(seconds / self._row_seconds, 1)))

    def _record(self, rows: int, seconds: float) -> None:
        self._quickest, pace = min(self._quickest, seconds), seconds / max(rows, 1)
        # A short call that seems slow has met overhead or a busy machine.
        if pace < self._row_seconds or seconds > max(_GRACE, 2 * self._quickest):
            self._row_seconds = pace


class RowByRow:
    """A function of one row as a function of many, which the run's idle workers share."""

    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        self.function = function

    def __call__(self, x: np.ndarray) -> np.ndarray:
        workers = Workers.current()
        parts = np.array_split(np.array(x, float, order="C"), min(len(x), 4 * workers.width) or 1)
        task = partial(_each_row, self.function, time.time() + _GRACE)
        return np.concatenate(list(workers.map(task, zip(parts), alone=len(x) < 2)))


def _each_row(function: Callable[[np.ndarray], Any], grace_end: float, x: np.ndarray) -> np.ndarray:
    deadline, scores = Workers.current().deadline, np.empty(len(x))
    for i, row in enumerate(x):
        if deadline.passed and time.time() > grace_end:
            raise Stopped
        try:
            value = function(row.copy())
        except Exception as error:
            raise _restated("score", error, row) from error
        if not (isinstance(value, float) or _is_number(value)):
            raise ValueError(
                f"with vectorized=False, score must return one real number, but returned {value!r} "
                f"for the input {shown(row)}"
            )
        scores[i : i + 1] = value
    return scores


def call_on_rows(
    name: str,
    function: Callable[..., Any],
    arguments: Callable[[slice], tuple[np.ndarray, ...]],
    count: int,
    finite: bool = False,
) -> np.ndarray:
    """One number per row from a user's function, or an error that shows an offending input."""
    try:
        result = function(*arguments(slice(None)))
    except Stopped:
        raise
    except Exception as error:
        row = arguments(_failing_row(function, arguments, count))[0][0]
        raise _restated(name, error, row, _advice(name, function, row)) from error
    values = np.asarray(result)
    if values.dtype.kind not in "biuf" or values.shape not in ((count,), (count, 1)):
        x = arguments(slice(None))[0]
        raise ValueError(
            f"{name} must return one real number per row, shape ({count},), for an input of shape "
            f"{x.shape}, but returned {type(result).__name__} of shape {values.shape} and type "
            f"{values.dtype}. The first row was {shown(x[0])}{_advice(name, function, x[0])}"
        )
    values = values.astype(float, copy=False).reshape(count)
    if finite and not np.isfinite(values).all():
        bad = int(np.argmin(np.isfinite(values)))
        row = arguments(slice(bad, bad + 1))[0][0]
        word = "NaN" if np.isnan(values[bad]) else values[bad]
        raise ValueError(f"{name} returned {word} for the input {shown(row)}")
    return values


def _failing_row(function: Callable[..., Any], arguments: Callable[..., Any], count: int) -> slice:
    first = 0
    while count > 1:
        half = count // 2
        try:
            function(*arguments(slice(first, first + half)))
            first, count = first + half, count - half
        except Exception:
            count = half
    return slice(first, first + 1)


def _advice(name: str, function: Callable[..., Any], row: np.ndarray) -> str:
    try:
        return _ONE_ROW if name == "score" and _is_number(function(row.copy())) else ""
    except Exception:
        return ""


def _is_number(value: Any) -> bool:
    return np.size(value) == 1 and np.asarray(value).dtype.kind in "biuf"


def _restated(name: str, error: Exception, row: np.ndarray, advice: str = "") -> Exception:
    """The user's own exception type with a fuller message, where the type allows that."""
    message = f"{name} raised {type(error).__name__}: {error}\nfor the input {shown(row)}{advice}"
    try:
        return type(error)(message)
    except Exception:
        return RuntimeError(message)


def shown(row: np.ndarray) -> str:
    """An input as an error shows it."""
    return np.array2string(row, separator=", ", threshold=60, max_line_width=sys.maxsize)
