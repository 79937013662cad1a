"""Execute ``notebooks/NAME.py`` and store the outputs in its paired ``NAME.ipynb``.

The script is the source. A seeded notebook gives the same bytes on every run.
"""

import argparse
import hashlib
import sys
from collections import Counter
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

from rarekit.reports.execute.kernel import KERNELSPEC, OwnKernel
from tools import lessons
from tools.lessons import ROOT

# Jupyter refuses a notebook that is newer than its script and differs, even by a blank line.
KEPT = ("tags", "lines_to_next_cell")
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def execute(script: Path) -> NotebookNode:
    notebook = jupytext.read(script)
    NotebookClient(
        notebook,
        kernel_name=KERNELSPEC["name"],
        kernel_manager_class=OwnKernel,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(script.parent)}},
    ).execute()
    _make_reproducible(notebook)
    return notebook


def with_stored_outputs(script: Path) -> NotebookNode:
    """The script's prose around the outputs already stored, if its code has not changed."""
    notebook, stored = jupytext.read(script), nbformat.read(script.with_suffix(".ipynb"), 4)
    new, old = ([c for c in one.cells if c.cell_type == "code"] for one in (notebook, stored))
    if [cell.source for cell in new] != [cell.source for cell in old]:
        sys.exit(f"The code of {script.name} has changed, so it must be run again.")
    for cell, before in zip(new, old):
        cell.outputs, cell.execution_count = before.outputs, before.execution_count
    _make_reproducible(notebook)
    return notebook


def _make_reproducible(notebook: NotebookNode) -> None:
    notebook.metadata = {"kernelspec": KERNELSPEC, "language_info": {"name": "python"}}
    seen: Counter[str] = Counter()
    for cell in notebook.cells:
        seen[cell.source] += 1
        cell.id = hashlib.sha256(f"{seen[cell.source]}{cell.source}".encode()).hexdigest()[:8]
        cell.metadata = {key: cell.metadata[key] for key in KEPT if key in cell.metadata}
        if lessons.tagged(cell, "solution"):
            cell.metadata["jupyter"] = {"source_hidden": True}
            if cell.cell_type == "code":
                cell.metadata["jupyter"]["outputs_hidden"] = cell.metadata["collapsed"] = True
        for output in cell.get("outputs", ()):
            # The view names a live widget by a random id, which dies with the kernel.
            output.get("data", {}).pop(WIDGET_VIEW, None)


def unportable_outputs(notebook: NotebookNode) -> list[str]:
    """Outputs that another machine would not repeat: stderr, and paths of this one."""
    paths = (f"{ROOT}/", f"{sys.prefix}/", "site-packages", "ipykernel_")
    found = []
    for number, cell in enumerate(notebook.cells, 1):
        for output in cell.get("outputs", ()):
            text = output.get("text") or output.get("data", {}).get("text/plain", "")
            if output.get("name") == "stderr":
                found.append(f"cell {number} writes to stderr: {text[:400]}")
            elif any(path in text for path in paths):
                found.append(f"cell {number} prints a path of this machine: {text[:400]}")
    return found


def main(names: list[str], keep_outputs: bool) -> int:
    failed = False
    for script in lessons.find(names):
        script.write_text(lessons.with_navigation(script), "utf-8")
        try:
            notebook = with_stored_outputs(script) if keep_outputs else execute(script)
        except CellExecutionError as error:
            faults = [f"failed, and its .ipynb is unchanged\n{error}"]
        else:
            nbformat.write(nbformat.from_dict(notebook), script.with_suffix(".ipynb"))
            print(f"wrote {script.with_suffix('.ipynb').relative_to(ROOT)}", flush=True)
            faults = unportable_outputs(notebook) + lessons.faults(script)
        for fault in faults:
            print(f"{script.name}: {fault}", file=sys.stderr)
        failed = failed or bool(faults)
    return int(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="such as 03_splitting or fort2016; all by default")
    parser.add_argument("--keep-outputs", action="store_true", help="store new prose, run nothing")
    sys.exit(main(**vars(parser.parse_args())))
