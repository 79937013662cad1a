"""Tasks on threads or on any Executor, with results in order and few in flight."""

import functools
import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from threadpoolctl import ThreadpoolController

from rarekit.core.options import usable_cores
from rarekit.core.stream import Deadline

# A task should last long enough to hide its overhead, which is far larger across processes.
_THREAD_SECONDS, _REMOTE_SECONDS = 0.02, 0.5
# One client feeds the whole cluster, so tasks grow with it to keep their rate at this.
_TASKS_PER_SECOND = 100
_current: ContextVar["Workers"] = ContextVar("workers")


class Workers:
    """Where a run's tasks go. An executor that the user gave is never shut down."""

    def __init__(self, workers: int | Executor, deadline: Deadline | None = None) -> None:
        self.deadline = deadline or Deadline(math.inf)
        self._own = isinstance(workers, int)
        self._executor = None if isinstance(workers, int) else workers
        self.width = workers if isinstance(workers, int) else _width(workers)
        local = self._own or isinstance(workers, ThreadPoolExecutor)
        remote_seconds = max(_REMOTE_SECONDS, self.width / _TASKS_PER_SECOND)
        self.task_seconds = _THREAD_SECONDS if local else remote_seconds

    @staticmethod
    def current() -> "Workers":
        """Those of the run that the caller is in. Inside a worker's task, only that worker."""
        return _current.get(None) or Workers(1)

    @contextmanager
    def as_current(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def map(
        self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], alone: bool = False
    ) -> Iterator[Any]:
        """`function(*task)` for each task, in order. `alone` marks work too small to share."""
        if self._own and (self.width == 1 or alone):
            yield from (function(*task) for task in tasks)
            return
        if self._executor is None:
            self._executor = ThreadPoolExecutor(self.width, thread_name_prefix="rarekit")
        portable = _Portable(function)
        pending: deque[Future[Any]] = deque()
        try:
            for task in tasks:
                pending.append(self._executor.submit(_call, portable, _Boxed(task), self.deadline))
                if len(pending) >= 3 * self.width:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def close(self) -> None:
        if self._own and self._executor is not None:
            self._executor.shutdown(wait=False, cancel_futures=True)


class _Boxed:
    """Arguments in a box, so that Dask does not search them for graph keys and calls."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


class _Portable:
    """A function that crosses to another process by value, pickled and unpickled only once.

    Plain pickle cannot send what a notebook defines, and a fresh copy would recompile its kernels.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @functools.cached_property
    def _payload(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._payload,)


@functools.lru_cache(maxsize=4)
def _unpickle(payload: bytes) -> _Portable:
    import cloudpickle

    return _Portable(cloudpickle.loads(payload))


def _call(portable: _Portable, task: _Boxed, deadline: Deadline) -> Any:
    with single_blas_thread(), Workers(1, deadline).as_current():
        return portable.function(*task.arguments)


def _width(executor: Any) -> int:
    """How many tasks an executor runs at once. The standard interface does not say."""
    if hasattr(executor, "_client"):
        return max(sum(executor._client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or usable_cores()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@functools.cache
def _controller(scipy_blas_loaded: bool) -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its own would fight ours, and change sums with their number."""
    with _blas_lock:
        controller = _controller("scipy.linalg" in sys.modules)
        if _blas_limits:
            _blas_limits.append(None)
        else:
            _blas_limits.append(controller.limit(limits=1, user_api="blas"))
    # These keep a limit for each thread, so the one above does not reach the others.
    per_thread = [
        (library, library.num_threads)
        for library in controller.lib_controllers
        if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    ]
    for library, _ in per_thread:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, threads in per_thread:
            library.set_num_threads(threads)
        with _blas_lock:
            if (limit := _blas_limits.pop()) is not None:
                limit.restore_original_limits()
