"""Spreading a sweep over a Dask cluster. Workers need rarekit, but no shared disk."""

import json
import os
import tempfile
import uuid
import warnings
from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from rarekit.reports import results
from rarekit.reports.errors import ReportError
from rarekit.reports.plan import Job, Plan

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
    plan: Plan, jobs: Mapping[int, Job], address: str, workers: int | None
) -> Generator[tuple[int, NotebookNode | ReportError], None, None]:
    """Each job's number and outcome, as they finish. Closing this stops the remote kernels."""
    with closing(connect(address)) as client:
        from distributed import Event, KilledWorker, as_completed

        stop = Event(f"rarekit-stop-{uuid.uuid4().hex}", client=client)
        paths = {path for job in jobs.values() for path in job.inputs}
        # Tasks, and not scattered data: the scheduler can repeat a task whose worker has died.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            contents = {path: client.submit(bytes, path.read_bytes(), pure=False) for path in paths}
        # Paths travel as text, since Linux cannot unpickle a Windows path, nor the reverse.
        futures = {
            client.submit(
                _run_on_worker,
                json.dumps([plan.template.notebook, job.parameters]),
                {str(path): [path.name, contents[path]] for path in job.inputs},
                str(plan.folder),
                workers or 1,  # a task holds one of the worker's threads
                stop.name,
                pure=False,
            ): number
            for number, job in jobs.items()
        }
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    yield futures[future], future.result()
                except (ReportError, KilledWorker, ImportError, OSError) as error:
                    yield futures[future], ReportError(str(error), getattr(error, "details", ""))
                del futures[future]  # or a worker's death would have this run done again
                future.release()
        finally:
            if futures:
                client.cancel(list(futures))
                stop.set()


def _run_on_worker(
    job: str, inputs: dict[str, tuple[str, bytes]], folder: str, workers: int, stop: str
) -> NotebookNode:
    from distributed import Event

    from rarekit.reports.execute.notebook import execute

    source, parameters = json.loads(job)
    with tempfile.TemporaryDirectory(prefix="rarekit-") as scratch:
        for number, (path, (name, data)) in enumerate(inputs.items()):
            # A file seen here is used in place, where the modules it imports are beside it.
            if not (os.path.isfile(path) and Path(path).read_bytes() == data):
                copy = Path(scratch, str(number), name)
                copy.parent.mkdir()
                copy.write_bytes(data)
                parameters = _relocated(parameters, path, str(copy))
        start = Path(folder if os.path.isdir(folder) else scratch)
        done = execute(source, parameters, start, workers=workers, cancelled=Event(stop).is_set)
    record = done.metadata[results.KEY]
    if record["opened"]:  # the copies are gone, and the inputs that they stood for are on record
        record["opened"] = [one for one in record["opened"] if not one["path"].startswith(scratch)]
    return done


def _relocated(value: Any, path: str, copy: str) -> Any:
    if isinstance(value, dict):
        return {key: _relocated(item, path, copy) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocated(item, path, copy) for item in value]
    if isinstance(value, str) and path in (value, value.rpartition(":")[0]):
        return copy + value.removeprefix(path)
    return value
