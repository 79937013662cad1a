"""Gather the site's pages in one folder.

The originals are written for GitHub and JupyterLab, so what only Sphinx understands is added here.
The README is the home page, and each section follows the order of the links on its index page.
"""

import re
import shutil
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import nbformat
from nbformat.v4 import new_markdown_cell

from rarekit.reports.page.render import anchor_of
from tools.lessons import tagged

SECTIONS = {
    "docs/quickstart": "Quick start",
    "docs/guides/README": "Guides",
    "notebooks/README": "Course",
    "docs/gallery": "Gallery",
    "manual": "Manual",
    "reference/index": "Reference",
}
CAPTION = re.compile(r"\*\*(Figure|Table)s? \d[^*]*\*\*")


def gather(root: Path, source: Path) -> None:
    shutil.copytree(root / "docs", source / "docs", ignore=shutil.ignore_patterns(".*"))
    (source / "notebooks" / "replications").mkdir(parents=True)
    for name in ("CONTRIBUTING.md", "notebooks/README.md"):
        shutil.copy(root / name, source / name)
    for pattern in ("notebooks/[0-9]*.ipynb", "notebooks/replications/*.ipynb"):
        for path in root.glob(pattern):
            nbformat.write(for_the_site(nbformat.read(path, 4)), source / path.relative_to(root))

    readme = (root / "README.md").read_text("utf-8")
    (source / "index.md").write_text(readme + toctree(SECTIONS), "utf-8")
    manual = re.search(r"(?ms)^## Manual\n(.*?)(?=^## |\Z)", readme)[1]
    (source / "manual.md").write_text(f"# Manual\n{manual}", "utf-8")
    _add_contents(source, "manual.md", "docs/*.md", "CONTRIBUTING.md")
    _add_contents(source, "docs/guides/README.md", "docs/guides/*.md")
    _add_contents(source, "notebooks/README.md", "notebooks/**/*.ipynb")


def toctree(titles: dict[str, str]) -> str:
    entries = (f"{title} </{page}>" if title else f"/{page}" for page, title in titles.items())
    return "\n".join(["\n```{toctree}\n:hidden:\n", *entries, "```\n"])


def _add_contents(source: Path, index: str, *patterns: str) -> None:
    """Put the matching pages under `index`: first those that it links, under their links' words."""
    page = source / index
    text = page.read_text("utf-8")
    members = sorted(path for pattern in patterns for path in source.glob(pattern))
    titles: dict[Path, str] = {}
    for words, address in re.findall(r"\[([^]]+)\]\(([^)#]+)\)", text):
        if (path := page.parent / address) in members:
            titles.setdefault(path, words[0].upper() + words[1:])
    titles |= {path: "" for path in members if path not in titles}
    names = {p.relative_to(source).with_suffix("").as_posix(): t for p, t in titles.items()}
    contents = {name: title for name, title in names.items() if name not in SECTIONS}
    page.write_text(text + toctree(contents), "utf-8")


def for_the_site(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Fold the solutions, mark the captions, and turn Jupyter's anchors into Sphinx's."""
    for before, cell in zip([None, *notebook.cells], notebook.cells):
        if cell.cell_type != "markdown":
            continue
        cell.source = re.sub(r"(\]\((?![a-z]+:)[^)#\s]*#)(\S+)\)", _anchored, cell.source)
        if before and (caption := CAPTION.match(cell.source)):
            before.metadata["mystnb"] = {"image": {"alt": caption[0].strip("*.")}}
        cell.source = re.sub(rf"(?m)^(?={CAPTION.pattern})", "{.caption}\n", cell.source)
    cells = []
    for is_solution, run in groupby(notebook.cells, lambda cell: tagged(cell, "solution")):
        together = list(run)
        cells += _folded(together) if is_solution else together
    notebook.cells = cells
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    return notebook


def _anchored(link: re.Match[str]) -> str:
    return f"{link[1]}{anchor_of(unquote(link[2]))})"


def _folded(cells: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    title = "Solution"
    if heading := re.match(r"\*\*(Solution[^*]*)\*\*", cells[0].source):
        title, cells[0].source = heading[1], cells[0].source[heading.end() :]
    opening = f'<details class="solution"><summary>{title}</summary>'
    return [new_markdown_cell(opening), *cells, new_markdown_cell("</details>")]
