"""One run of a template under papermill, on a kernel that never outlives it."""

import copy
import logging
import os
import re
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

from rarekit.reports.assemble import assemble
from rarekit.reports.errors import ReportError
from rarekit.reports.kernel import KERNELSPEC, OwnKernel
from rarekit.reports.page import WORKERS_VARIABLE
from rarekit.reports.plan import Job
from rarekit.reports.results import fingerprint
from rarekit.reports.template import Template

# A failure reaches the caller as a ReportError; without a handler it would be printed as well.
_log = logging.getLogger("papermill")
_log.addHandler(logging.NullHandler())
# Papermill cannot parse `x: int | None = 1`, and calls x unknown. Names were checked in the plan.
_log.addFilter(lambda record: "Passed unknown parameter" not in str(record.msg))


def execute(
    template: Template,
    job: Job,
    folder: Path,
    *,
    workers: int | str | None = None,
    progress: bool = False,
    cancelled: Callable[[], bool] = lambda: False,
) -> dict[str, bytes]:
    """The report's files by name. Nothing is written where the user would see it."""
    inputs = [fingerprint(path) for path in job.inputs]
    kernel = OwnKernel()
    # Papermill gets a thread so that Ctrl-C lands here, and not somewhere in its event loop.
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(_papermill, template, job.parameters, kernel, folder, workers, progress)
        try:
            while not wait([run], timeout=0.25).done and not cancelled():
                pass
        finally:
            while not run.done():
                kernel.abort()
                wait([run], timeout=0.1)
    notebook = run.result()
    for before in inputs:
        if fingerprint(Path(before["path"])) != before:
            raise ReportError(f"{before['path']} changed while the report ran. Run it again.")
    return assemble(template, notebook, job.parameters, inputs)


def _papermill(
    template: Template,
    parameters: Mapping[str, Any],
    kernel: OwnKernel,
    folder: Path,
    workers: int | str | None,
    progress: bool,
) -> NotebookNode:
    source = nbformat.from_dict(copy.deepcopy(template.notebook))
    source.metadata = nbformat.from_dict({"kernelspec": KERNELSPEC})
    # A fresh IPython folder keeps out start-up scripts, and needs no writable home.
    with tempfile.TemporaryDirectory(prefix="rarekit-", ignore_cleanup_errors=True) as scratch:
        environment = os.environ | {
            "IPYTHONDIR": scratch,
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            WORKERS_VARIABLE: str(workers or ""),
        }
        try:
            run_sync(kernel.start_kernel)(
                cwd=str(folder),
                env=environment,
                extra_arguments=["--HistoryManager.enabled=False"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            notebook = papermill.execute_notebook(
                source,
                None,
                parameters=dict(parameters),
                kernel_name=KERNELSPEC["name"],
                km=kernel,
                progress_bar=progress and {"desc": template.name, "leave": False},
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
    notebook.metadata.papermill.input_path = template.path.name
    return notebook


def _explained(error: papermill.PapermillExecutionError) -> ReportError:
    trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
    # These are how the library refuses input, and their messages stand alone.
    refusal = error.ename in ("ValueError", "TypeError", "TableError")
    return ReportError(error.evalue if refusal else f"{error.ename}: {error.evalue}", trace)
