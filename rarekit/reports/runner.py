"""A report from start to finish: plan, execute, compare, publish."""

import sys
import time
from collections.abc import Generator, Mapping
from contextlib import closing
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from rarekit.reports import cluster
from rarekit.reports.errors import ReportError
from rarekit.reports.formatting import plain
from rarekit.reports.plan import Plan, make_plan
from rarekit.reports.publish import check_writable, publish


def run(
    source: str | PathLike[str],
    parameters: Mapping[str, Any] | None = None,
    *,
    sweep: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Path:
    """Write a report, as ``rarekit report`` does, and return its folder.

    Parameters
    ----------
    source
        A built-in template's name, a run file, or a notebook.
    parameters, sweep
        Values, and lists of values to combine. Both override a run file's.
    out
        By default ``out/NAME``, beside the run file or else in the current folder.
    workers
        Threads for each run. By default all cores, or one on a Dask worker.
    scheduler
        A Dask scheduler's address. A sweep sends whole runs to the workers; a single run stays
        here and sends its sampling.
    progress
        Show a bar. By default only in a terminal.

    Raises
    ------
    ValueError
        For a bad parameter or run file, before any kernel starts.
    ReportError
        If a run fails. The output folder is then as it was.
    """
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise ValueError(f"workers must be a whole number, at least 1; got {workers!r}.")
    folder = None if out is None else Path(fspath(out)).expanduser()
    plan = make_plan(fspath(source), parameters or {}, sweep or {}, folder)
    check_writable(plan.out)
    progress = sys.stderr.isatty() if progress is None else progress
    if plan.is_sweep:
        files = _sweep(plan, workers, scheduler, progress)
    else:
        from rarekit.reports.execute import execute  # papermill is slow to import

        if scheduler:
            cluster.connect(scheduler).close()
        where = scheduler or workers
        files = execute(plan.template, plan.jobs[0], plan.folder, workers=where, progress=progress)
    publish(plan.out, files, [plan.template.path, *(p for job in plan.jobs for p in job.inputs)])
    return plan.out


def _sweep(
    plan: Plan, workers: int | None, scheduler: str | None, progress: bool
) -> dict[str, bytes]:
    from tqdm import tqdm

    from rarekit.reports.compare import compare

    started = time.perf_counter()
    outputs: list[dict[str, bytes]] = [{} for _ in plan.jobs]
    outcomes = cluster.spread(plan, scheduler, workers) if scheduler else _in_turn(plan, workers)
    bar = tqdm(total=len(outputs), desc=plan.template.name, unit="run", disable=not progress)
    with closing(outcomes), bar:
        for number, outcome in outcomes:
            if isinstance(outcome, ReportError):
                which = f"Run {number + 1} ({plain(plan.jobs[number].varied)})"
                raise ReportError(f"{which}: {outcome}", outcome.details)
            outputs[number] = outcome
            bar.update()
    return compare(plan, outputs, time.perf_counter() - started)


def _in_turn(
    plan: Plan, workers: int | None
) -> Generator[tuple[int, dict[str, bytes] | ReportError], None, None]:
    from rarekit.reports.execute import execute

    for number, job in enumerate(plan.jobs):
        try:
            yield number, execute(plan.template, job, plan.folder, workers=workers)
        except ReportError as error:
            yield number, error
