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
from rarekit.reports.publish.finished import FinishedRuns
from rarekit.reports.publish.folder import check_ours, check_writable, publish


def run(
    source: str | PathLike[str],
    parameters: Mapping[str, Any] | None = None,
    *,
    sweep: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    fresh: bool = False,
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
    fresh
        Do every run again. By default, a sweep reuses each finished run whose inputs are unchanged.

    Raises
    ------
    ValueError
        For a bad parameter or run file, before any kernel starts.
    ReportError
        If a run fails or a file cannot be replaced. The earlier report is then as it was, and the
        finished runs are kept for the next attempt.

    Examples
    --------
    >>> import tempfile
    >>> import rarekit as rk
    >>> with tempfile.TemporaryDirectory() as out:
    ...     folder = rk.reports.run("options", {"strikes": [50, 100], "maturities": [1]}, out=out)
    ...     (folder / "report.html").exists()
    True
    """
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise ValueError(f"workers must be a whole number, at least 1; got {workers!r}.")
    folder = None if out is None else Path(fspath(out)).expanduser()
    plan = make_plan(fspath(source), parameters or {}, sweep or {}, folder)
    # nbconvert and Matplotlib are slow to import, so bad input is refused without them.
    from rarekit.reports.page.assemble import NOTEBOOK, PAGE
    from rarekit.reports.page.compare import SPREADSHEET, compare

    protected = {plan.template.path, *(path for job in plan.jobs for path in job.inputs)}
    check_writable(plan.out)
    check_ours(
        plan.out, [PAGE, results.NAME, SPREADSHEET if plan.is_sweep else NOTEBOOK], protected
    )
    progress = sys.stderr.isatty() if progress is None else progress

    started, finished = time.perf_counter(), FinishedRuns(plan)
    if not fresh and (seed := finished.seed()) is not None:
        plan = plan.with_drawn_seed(seed)
    earlier = [None if fresh else finished.find(job) for job in plan.jobs]
    outputs = {number: files for number, files in enumerate(earlier) if files}
    reused = len(outputs)
    try:
        _complete(plan, outputs, finished, workers, scheduler, progress)
        in_order = [outputs[number] for number in range(len(plan.jobs))]
        seconds = time.perf_counter() - started
        files = compare(plan, in_order, seconds, reused) if plan.is_sweep else in_order[0]
        publish(plan.out, files, protected)
    except BaseException as error:
        if outputs:
            which = f"{len(outputs)} of {len(plan.jobs)} runs" if plan.is_sweep else "the report"
            error.add_note(
                f"The finished work ({which}) is kept in {plan.out}, under {finished.folder.name}. "
                "The same command will carry on from there."
            )
        raise
    finished.clear()
    return plan.out


def _complete(
    plan: Plan,
    outputs: dict[int, dict[str, bytes]],
    finished: FinishedRuns,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> None:
    """Add the runs that `outputs` lacks. One that fails does not stop the others."""
    from tqdm import tqdm

    from rarekit.reports.page.assemble import assemble

    jobs = {number: job for number, job in enumerate(plan.jobs) if number not in outputs}
    keys = {number: finished.key(job) for number, job in jobs.items()}
    failures = {}
    silent = not (progress and plan.is_sweep)
    bar = tqdm(total=len(jobs), desc=plan.template.name, unit="run", disable=silent)
    with closing(_outcomes(plan, jobs, workers, scheduler, progress)) as outcomes, bar:
        for number, outcome in outcomes:
            job = jobs[number]
            inputs = [finished.fingerprint(path) for path in job.inputs]
            for path, before in zip(job.inputs, inputs):
                if not path.is_file() or results.fingerprint(path) != before:
                    outcome = ReportError(f"{path} changed while the report ran. Run it again.")
            if isinstance(outcome, ReportError):
                failures[number] = outcome
                bar.set_postfix(failed=len(failures))
            else:
                files = assemble(plan.template, outcome, job.parameters, inputs, keys[number])
                finished.keep(job, files, plan.drawn_seed)
                outputs[number] = files
            bar.update()
    if failures:
        raise _summed_up(plan, failures) if plan.is_sweep else failures[0]


def _summed_up(plan: Plan, failures: Mapping[int, ReportError]) -> ReportError:
    """One error that names every failed run, with a line for each different cause."""
    causes: dict[str, list[int]] = {}
    for number in sorted(failures):
        causes.setdefault(str(failures[number]), []).append(number)
    lines = [f"{len(failures)} of {len(plan.jobs)} runs failed."]
    for cause, (first, *others) in causes.items():
        also = f"; also run {', '.join(str(number + 1) for number in others)}" if others else ""
        lines.append(f"Run {first + 1} ({plain(plan.jobs[first].varied)}){also}: {cause}")
    return ReportError("\n".join(lines), failures[min(failures)].details)


def _outcomes(
    plan: Plan, jobs: Mapping[int, Job], workers: int | None, scheduler: str | None, progress: bool
) -> Generator[tuple[int, NotebookNode | ReportError], None, None]:
    """Each job's number, with its executed notebook or its error."""
    from rarekit.reports.execute.notebook import execute  # papermill is slow to import

    if not jobs:
        return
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
