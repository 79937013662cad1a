"""A block's own random numbers, and the signal that tells it to stop."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from rarekit.fast import fill_normal, fill_uniform, seed_lanes


class Stopped(Exception):
    """Raised inside a long task once its run is over."""


class Deadline:
    """The moment a run ends. It travels as the seconds left, since clocks differ."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def expire(self) -> None:
        self._end = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Deadline, (self.seconds_left,)


class Stream:
    """Random numbers that depend only on the run's seed and on a key."""

    def __init__(self, entropy: int, key: tuple[int, ...] = (), deadline: Deadline | None = None):
        self._entropy, self._key, self._deadline = entropy, key, deadline

    @cached_property
    def lanes(self) -> np.ndarray:
        """The state that the generators of `rarekit.fast` advance."""
        return seed_lanes(np.random.SeedSequence(self._entropy, spawn_key=(*self._key, 0)))

    @cached_property
    def generator(self) -> np.random.Generator:
        """A NumPy generator, independent of the lanes."""
        seed = np.random.SeedSequence(self._entropy, spawn_key=(*self._key, 1))
        return np.random.Generator(np.random.SFC64(seed))

    def normal(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Standard normals from the lanes."""
        out = np.empty(shape)
        fill_normal(self.lanes, out.reshape(-1))
        return out

    def uniform(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Uniforms on the open interval (0, 1) from the lanes."""
        out = np.empty(shape)
        fill_uniform(self.lanes, out.reshape(-1))
        return out

    def child(self, index: int) -> "Stream":
        """An independent stream."""
        return Stream(self._entropy, (*self._key, index + 2), self._deadline)

    def check(self) -> None:
        """Raise `Stopped` if the run is out of time or was interrupted. For long tasks."""
        if self._deadline is not None and self._deadline.passed:
            raise Stopped
