"""Spreading a sweep over a Dask cluster. Workers need rarekit, but no shared disk."""

import tempfile
import uuid
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from rarekit.reports.errors import ReportError
from rarekit.reports.plan import Job, Plan
from rarekit.reports.template import Template

CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs Dask: install rarekit's 'dask' extra.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=6 * CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise ValueError(f"The Dask scheduler at {address!r} has no workers.") from None
    return client


def spread(
    plan: Plan, address: str, workers: int | None
) -> Generator[tuple[int, dict[str, bytes] | ReportError], None, None]:
    """Each job's number and outcome, as they finish. Closing this stops the remote kernels."""
    with closing(connect(address)) as client:
        from distributed import Event, KilledWorker, as_completed

        stop = Event(f"rarekit-stop-{uuid.uuid4().hex}", client=client)
        paths = {path for job in plan.jobs for path in job.inputs}
        contents = {str(path): client.scatter(path.read_bytes(), hash=False) for path in paths}
        futures = {
            client.submit(
                _run_on_worker,
                plan.template,
                job,
                [contents[str(path)] for path in job.inputs],
                plan.folder,
                workers or 1,  # a task holds one of the worker's threads
                stop.name,
                pure=False,
            ): number
            for number, job in enumerate(plan.jobs)
        }
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    yield futures[future], future.result()
                except (ReportError, KilledWorker, ImportError, OSError) as error:
                    yield futures[future], ReportError(str(error), getattr(error, "details", ""))
        finally:
            if not all(future.done() for future in futures):
                client.cancel(list(futures))
                stop.set()


def _run_on_worker(
    template: Template, job: Job, contents: list[bytes], folder: Path, workers: int, stop: str
) -> dict[str, bytes]:
    from distributed import Event

    from rarekit.reports.execute import execute

    with tempfile.TemporaryDirectory(prefix="rarekit-") as scratch:
        copies = {}
        for number, (path, data) in enumerate(zip(job.inputs, contents)):
            # A file seen here is used in place, where the modules it imports are beside it.
            if not (path.is_file() and path.read_bytes() == data):
                copy = Path(scratch, str(number), path.name)
                copy.parent.mkdir()
                copy.write_bytes(data)
                copies[path] = copy
        local = replace(
            job,
            parameters=_relocated(job.parameters, copies),
            inputs=[copies.get(path, path) for path in job.inputs],
        )
        start = folder if folder.is_dir() else Path(scratch)
        return execute(template, local, start, workers=workers, cancelled=Event(stop).is_set)


def _relocated(value: Any, copies: dict[Path, Path]) -> Any:
    if isinstance(value, dict):
        return {key: _relocated(item, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocated(item, copies) for item in value]
    for path, copy in copies.items():
        if isinstance(value, str) and str(path) in (value, value.rpartition(":")[0]):
            return str(copy) + value.removeprefix(str(path))
    return value
