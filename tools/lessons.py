"""The form that lessons and replications share, checked on their scripts without running them.

notebooks/README.md describes it.
"""

import ast
import re
import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import jupytext
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "notebooks"
FEWEST_REPEATS = 60  # the checks of coverage take a count of misses as normal, which needs dozens


def lessons() -> list[Path]:
    return sorted(FOLDER.glob("[0-9][0-9]_*.py"))


def replications() -> list[Path]:
    return sorted(FOLDER.glob("replications/*.py"))


def find(names: list[str]) -> list[Path]:
    """The scripts with these names, or all of them."""
    known = {path.stem: path for path in lessons() + replications()}
    for name in names:
        if Path(name).stem not in known:
            sys.exit(f"There is no notebook {name}. The notebooks are: {', '.join(known)}")
    return [known[Path(name).stem] for name in names] or list(known.values())


def tagged(cell: NotebookNode, tag: str) -> bool:
    return tag in cell.metadata.get("tags", ())


def _parameters(script: Path, pattern: str) -> dict[str, Any]:
    """The names and values that the pattern finds in the lines of the parameters cell."""
    cells = [cell.source for cell in jupytext.read(script).cells if tagged(cell, "parameters")]
    found = re.findall(pattern, "\n".join(cells), re.MULTILINE)
    return {name: ast.literal_eval(value) for name, value in found}


def changed_parameters(script: Path) -> dict[str, Any]:
    """The values that the parameters cell invites the reader to try, which the tests try too."""
    return _parameters(script, r"^(\w+) = .*# .*\bTry (.+)\.$")


def fewer_repeats(script: Path) -> dict[str, int]:
    """A quarter of each number of repeats. nbval has already made them all."""
    repeats = _parameters(script, r"^(\w*REPEATS) = (\w+)")
    return {name: min(count, max(count // 4, FEWEST_REPEATS)) for name, count in repeats.items()}


def with_navigation(script: Path) -> str:
    """The script, with its contents made from its headings and a link to the next lesson."""
    text = script.read_text("utf-8")
    # These are Jupyter's anchors; the site converts them to its own.
    links = [
        f"# - [{heading}](#{heading.replace(' ', '-')})\n".replace(". ", "\\. ", 1)
        for heading in re.findall(r"^# ## (.+)", text, re.MULTILINE)
    ]
    contents = "# **Contents**\n#\n" + "".join(links)
    text = re.sub(r"(?m)^# \*\*Contents\*\*\n(#\n(# - .*\n)+)?", lambda _: contents, text)
    later = [path for path in lessons() if path.name > script.name]
    link = "that was the last lesson. The [index](README.md) lists the replications."
    if later:
        title = re.findall(r"^# # (.+)", later[0].read_text("utf-8"), re.MULTILINE)[0]
        link = f"[{later[0].name[:2]} {title}]({later[0].stem}.ipynb)"
    return re.sub(r"(?m)^# \*\*Next:\*\*.*", lambda _: f"# **Next:** {link}", text)


def faults(script: Path) -> list[str]:
    """Where a script departs from the form."""
    cells = jupytext.read(script).cells
    found = list(_common_faults(script, cells))
    return found if script.parent.name == "replications" else found + list(_lesson_faults(cells))


def _sources(cells: list[NotebookNode], kind: str) -> str:
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == kind)


def _common_faults(script: Path, cells: list[NotebookNode]) -> Iterator[str]:
    prose, code = _sources(cells, "markdown"), _sources(cells, "code")
    first = next(cell for cell in cells if cell.cell_type == "code")
    if not tagged(first, "parameters") or not re.search(r"^SEED = ", first.source, re.MULTILINE):
        yield "the first code cell must be tagged parameters, and set SEED"
    if not changed_parameters(script):
        yield "no parameter's comment ends in 'Try VALUE.'"
    if "**Contents**" not in cells[0].source:
        yield "the first cell lacks **Contents**"
    if re.search(r"""["']\.\./""", code):
        yield "the code reads a file outside its folder"
    numbers = re.findall(r"\\tag\{(.*?)\}", prose)
    if numbers != [str(n + 1) for n in range(len(numbers))]:
        yield f"the equations are numbered {', '.join(numbers)}"
    for cited in sorted(set(re.findall(r"equations? \((\d+)\)", code)) - set(numbers)):
        yield f"the code cites equation ({cited}), which no \\tag defines"
    # Without the blank lines, MyST reads a displayed formula as part of the paragraph.
    for paragraph in re.split(r"\n\s*\n", prose):
        if "$$" in paragraph and not re.fullmatch(r"\s*\$\$[^$]*\$\$\s*", paragraph):
            yield f"displayed maths needs a blank line on each side: {paragraph[:60]}"
    for cell, after in zip(cells, [*cells[1:], cells[0]]):
        draws = cell.cell_type == "code" and re.search(r"plt\.show\(|plot\.slider\(", cell.source)
        if draws and not tagged(cell, "solution") and not after.source.startswith("**Figure"):
            yield f"no caption follows the figure of: {cell.source.splitlines()[0]}"


def _lesson_faults(cells: list[NotebookNode]) -> Iterator[str]:
    for phrase in ("**You will learn**", "**You need**"):
        if phrase not in cells[0].source:
            yield f"the first cell lacks {phrase}"
    if "**Next:**" not in cells[-1].source:
        yield "the last cell lacks **Next:**"
    if "rk.plot.slider(" not in _sources(cells, "code"):
        yield "there is no slider"
    numbers = re.findall(r"^\*\*Figure (\d+)\.\*\*", _sources(cells, "markdown"), re.MULTILINE)
    if numbers != [str(n + 1) for n in range(len(numbers))]:
        yield f"the figures are numbered {', '.join(numbers)}"
    solutions = solution_groups(cells)
    if not solutions:
        yield "there is no cell tagged solution"
    for number, group in enumerate(solutions, 1):
        if not group[0].source.startswith(f"**Solution to exercise {number}**\n"):
            yield f"solution {number} must open with the line **Solution to exercise {number}**"
        if "assert" not in _sources(group, "code"):
            yield f"solution {number} asserts nothing"


def solution_groups(cells: list[NotebookNode]) -> list[list[NotebookNode]]:
    """Each run of neighbouring cells that are tagged as a solution."""
    runs = groupby(cells, lambda cell: tagged(cell, "solution"))
    return [list(run) for is_solution, run in runs if is_solution]


if __name__ == "__main__":
    lines = [f"{path.name}: {fault}" for path in find(sys.argv[1:]) for fault in faults(path)]
    sys.exit("\n".join(lines) or 0)
