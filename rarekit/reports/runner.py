"""A report from start to finish: plan, execute, compare, publish."""

import sys
import time
from collections.abc import Generator, Mapping
from contextlib import closing
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from rarekit.reports import results
from rarekit.reports.errors import ReportError
from rarekit.reports.execute import cluster
from rarekit.reports.page.formatting import plain
from rarekit.reports.plan import Job, Plan, make_plan
from rarekit.reports.publish.folder import check_writable, publish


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
    from rarekit.reports.page.assemble import assemble  # nbconvert is slow to import
    from rarekit.reports.page.compare import compare

    started = time.perf_counter()
    inputs = {path: results.fingerprint(path) for job in plan.jobs for path in job.inputs}
    outputs: list[dict[str, bytes]] = [{} for _ in plan.jobs]
    jobs = dict(enumerate(plan.jobs))
    with closing(_outcomes(plan, jobs, workers, scheduler, progress)) as outcomes:
        for number, outcome in outcomes:
            job = jobs[number]
            if isinstance(outcome, ReportError):
                which = f"Run {number + 1} ({plain(job.varied)}): " if plan.is_sweep else ""
                raise ReportError(f"{which}{outcome}", outcome.details)
            for path in job.inputs:
                if results.fingerprint(path) != inputs[path]:
                    raise ReportError(f"{path} changed while the report ran. Run it again.")
            used = [inputs[path] for path in job.inputs]
            outputs[number] = assemble(plan.template, outcome, job.parameters, used)
    files = compare(plan, outputs, time.perf_counter() - started) if plan.is_sweep else outputs[0]
    publish(plan.out, files, [plan.template.path, *inputs])
    return plan.out


def _outcomes(
    plan: Plan, jobs: Mapping[int, Job], workers: int | None, scheduler: str | None, progress: bool
) -> Generator[tuple[int, NotebookNode | ReportError], None, None]:
    """Each job's number, with its executed notebook or its error."""
    from rarekit.reports.execute.notebook import execute  # papermill is slow to import

    if scheduler and plan.is_sweep:
        yield from cluster.spread(plan, jobs, scheduler, workers)
        return
    if scheduler:
        cluster.connect(scheduler).close()  # a wrong address is refused before a kernel starts
    source, where = plan.template.notebook, scheduler or workers
    bar = plan.template.name if progress and not plan.is_sweep else ""
    for number, job in jobs.items():
        try:
            yield number, execute(source, job.parameters, plan.folder, workers=where, progress=bar)
        except ReportError as error:
            yield number, error
