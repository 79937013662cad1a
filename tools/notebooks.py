"""Execute ``notebooks/NAME.py`` and store the outputs in its paired ``NAME.ipynb``.

The script is the source. A seeded notebook gives the same bytes on every run.
"""

import hashlib
import sys
from collections import Counter
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

from rarekit.reports.kernel import KERNELSPEC, OwnKernel

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "notebooks"
# Jupyter refuses a notebook that is newer than its script and differs, even by a blank line.
KEPT = ("tags", "lines_to_next_cell")
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def scripts() -> list[Path]:
    return sorted(FOLDER.glob("[0-9][0-9]_*.py"))


def is_solution(cell: NotebookNode) -> bool:
    return "solution" in cell.metadata.get("tags", ())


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


def _make_reproducible(notebook: NotebookNode) -> None:
    notebook.metadata = {"kernelspec": KERNELSPEC, "language_info": {"name": "python"}}
    seen: Counter[str] = Counter()
    for cell in notebook.cells:
        seen[cell.source] += 1
        cell.id = hashlib.sha256(f"{seen[cell.source]}{cell.source}".encode()).hexdigest()[:8]
        cell.metadata = {key: cell.metadata[key] for key in KEPT if key in cell.metadata}
        if is_solution(cell):
            cell.metadata["jupyter"] = {"source_hidden": True}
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


def main(names: list[str]) -> int:
    failed = False
    for script in [FOLDER / f"{Path(name).stem}.py" for name in names] or scripts():
        if not script.is_file():
            known = ", ".join(path.stem for path in scripts())
            sys.exit(f"There is no notebooks/{script.name}. The notebooks are: {known}")
        try:
            notebook = execute(script)
        except CellExecutionError as error:
            faults = [f"failed, and its .ipynb is unchanged\n{error}"]
        else:
            nbformat.write(nbformat.from_dict(notebook), script.with_suffix(".ipynb"))
            print(f"wrote notebooks/{script.stem}.ipynb", flush=True)
            faults = unportable_outputs(notebook)
        for fault in faults:
            print(f"{script.name}: {fault}", file=sys.stderr)
        failed = failed or bool(faults)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
