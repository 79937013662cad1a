"""One run of a template under papermill, on a kernel that never outlives it."""

import copy
import logging
import os
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_core.utils import run_sync
from nbformat import NotebookNode

from rarekit.reports import results
from rarekit.reports.errors import ENDED_EARLY, ReportError
from rarekit.reports.execute import WORKERS_VARIABLE, watch
from rarekit.reports.execute.kernel import KERNELSPEC, OwnKernel
from rarekit.text import colourless

# A failure reaches the caller as a ReportError; without a handler it would be printed as well.
_log = logging.getLogger("papermill")
_log.addHandler(logging.NullHandler())
# Papermill cannot parse `x: int | None = 1`, and calls x unknown. Names were checked in the plan.
_log.addFilter(lambda record: "Passed unknown parameter" not in str(record.msg))


def execute(
    source: NotebookNode,
    parameters: Mapping[str, Any],
    folder: Path,
    *,
    workers: int | str | None = None,
    progress: str = "",
    cancelled: Callable[[], bool] = lambda: False,
) -> NotebookNode:
    """`source` executed to its end, with the versions and files that it used in its metadata.

    `workers` is a number of threads or a scheduler's address, and `progress` the label of a bar.
    """
    kernel = OwnKernel()
    # Papermill gets a thread so that Ctrl-C lands here, and not somewhere in its event loop.
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(_papermill, source, parameters, kernel, folder, workers, progress)
        try:
            while not wait([run], timeout=0.25).done and not cancelled():
                pass
        finally:
            while not run.done():
                kernel.abort()
                wait([run], timeout=0.1)
    notebook = run.result()
    # Papermill takes sys.exit(0) for success, and skips the cells that follow.
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        outputs = (item for cell in notebook.cells for item in cell.get("outputs", ()))
        trace = [line for item in outputs for line in item.get("traceback", ())]
        raise ReportError(ENDED_EARLY, colourless("\n".join(trace)))
    return notebook


def _papermill(
    source: NotebookNode,
    parameters: Mapping[str, Any],
    kernel: OwnKernel,
    folder: Path,
    workers: int | str | None,
    progress: str,
) -> NotebookNode:
    source = nbformat.from_dict(copy.deepcopy(source))
    source.metadata = nbformat.from_dict({"kernelspec": KERNELSPEC})
    # A fresh IPython folder keeps out start-up scripts, and needs no writable home.
    with tempfile.TemporaryDirectory(prefix="rarekit-", ignore_cleanup_errors=True) as scratch:
        log = Path(scratch, "opened")
        environment = os.environ | {
            # A kernel under a Dask worker would inherit limits at which glibc hands back every
            # freed array, only to fault its pages in again for the next block.
            "MALLOC_MMAP_THRESHOLD_": str(2**25),
            "MALLOC_TRIM_THRESHOLD_": str(2**26),
            "IPYTHONDIR": scratch,
            watch.LOG_VARIABLE: str(log),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            WORKERS_VARIABLE: str(workers or ""),
        }
        try:
            run_sync(kernel.start_kernel)(
                cwd=str(folder),
                env=environment,
                extra_arguments=["--HistoryManager.enabled=False", f"--ext={watch.__name__}"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            notebook = papermill.execute_notebook(
                source,
                None,
                parameters=dict(parameters),
                kernel_name=KERNELSPEC["name"],
                km=kernel,
                progress_bar=bool(progress) and {"desc": progress, "leave": False},
                start_timeout=300,
                store_widget_state=False,
            )
        except papermill.PapermillExecutionError as error:
            raise _explained(error) from None
        except RuntimeError as error:
            raise ReportError(
                f"The kernel stopped ({error}): it ran out of memory, or the code ended it."
            ) from None
        finally:
            kernel.close()
        # Without a log nothing is known of what was read, and None forbids the run's reuse.
        opened = [*map(results.fingerprint, watch.files_read(log))] if log.exists() else None
    notebook.metadata[results.KEY] = {"versions": results.versions(), "opened": opened}
    notebook.metadata.papermill.input_path = None  # papermill puts the whole source here
    return notebook


def _explained(error: papermill.PapermillExecutionError) -> ReportError:
    trace = colourless("\n".join(error.traceback))
    if error.ename == "SystemExit":
        return ReportError(f"{ENDED_EARLY} It exited with: {error.evalue}", trace)
    # These are how the library refuses input, and their messages stand alone.
    refusal = error.ename in ("ValueError", "TypeError", "TableError")
    return ReportError(error.evalue if refusal else f"{error.ename}: {error.evalue}", trace)
