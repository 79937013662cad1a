"""The keyword options that every estimator takes."""

import functools
import inspect
import math
import numbers
import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any, ParamSpec, TypedDict, TypeVar

import numpy as np

from rarekit.core import checks

_P = ParamSpec("_P")
_R = TypeVar("_R")

_DOC = """
Other Parameters
----------------
rng : int or numpy.random.Generator, optional
    One seed gives the same bits for any `workers`, unless `max_seconds` cuts the run.
rtol : float
    Run until the relative standard error is at most this.
max_evaluations, max_seconds : float
    Budgets. If one ends the run, `converged` is False and a warning says so.
workers : int or concurrent.futures.Executor, optional
    A number of threads, or any executor. By default, all usable cores.
progress : bool, optional
    By default, a bar appears in a terminal or notebook after two seconds.
"""


class Options(TypedDict, total=False):
    """The type of an estimator's `**options`."""

    rng: int | np.random.Generator | np.random.SeedSequence | None
    rtol: float
    max_evaluations: float
    max_seconds: float
    workers: int | Executor | None
    progress: bool | None


@dataclass
class Settings:
    """The options with their defaults, checked."""

    rng: Any = None
    rtol: float = 0.02
    max_evaluations: float = 10**9
    max_seconds: float = 300.0
    workers: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        self.rtol = checks.probability("rtol", self.rtol)
        unlimited = isinstance(self.max_evaluations, float) and self.max_evaluations == math.inf
        budget = 2**62 if unlimited else self.max_evaluations
        self.max_evaluations = int(checks.number("max_evaluations", budget, low=1))
        if self.max_seconds != math.inf:
            self.max_seconds = checks.positive("max_seconds", self.max_seconds)
        if self.workers is None:
            self.workers = usable_cores()
        elif isinstance(self.workers, numbers.Real):
            self.workers = checks.integer("workers", self.workers, 1, 4096)
        elif not isinstance(self.workers, Executor):
            raise TypeError(
                f"workers must be a number of threads or an Executor, not {self.workers!r}; "
                "for Dask, pass client.get_executor(pure=False)"
            )
        if self.progress is not None:
            self.progress = checks.flag("progress", self.progress)

    def entropy(self) -> int:
        """The run's seed: 128 bits drawn from `rng`, which advances if it is a Generator."""
        try:
            if isinstance(self.rng, bool):
                raise TypeError
            return int.from_bytes(np.random.default_rng(self.rng).bytes(16), "little")
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"rng must be None, a whole number from 0 up or a NumPy Generator, not {self.rng!r}"
            ) from None


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def estimator(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Spell out `**options` in a function's signature and help, and refuse unknown keywords."""
    signature = inspect.signature(function)
    parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    parameters += [
        inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for option in fields(Settings)
        if option.name not in signature.parameters
    ]
    names = [parameter.name for parameter in parameters]

    @functools.wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        for name in kwargs:
            if name not in names:
                hint = "; the seed is rng=" if "seed" in name else checks.hint(name, names)
                raise TypeError(f"{function.__name__}() has no argument {name!r}{hint}")
        return function(*args, **kwargs)

    checked.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    # Appended, so that doctests keep their line numbers.
    checked.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n" + _DOC
    return checked
