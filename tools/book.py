"""Render the stored notebooks and the manual as linked pages that work offline."""

import html
import os
import re
import sys
from itertools import groupby
from pathlib import Path
from urllib.parse import quote, unquote

import nbformat
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from rarekit.reports.page import render
from rarekit.reports.page.blocks import Html, element
from tools.lessons import ROOT, tagged

STYLE = HtmlFormatter(style="default").get_style_defs(".highlight") + (
    Path(__file__).with_name("book.css").read_text("utf-8")
)


def notebook_body(path: Path) -> list[Html]:
    body = []
    cells = nbformat.read(path, 4).cells
    for is_solution, run in groupby(cells, lambda cell: tagged(cell, "solution")):
        parts = Html("\n".join(_cell(cell, path.parent) for cell in run))
        if is_solution:
            heading = re.match(r"<p><strong>(Solution[^<]*)</strong></p>", parts)
            summary = element("summary", heading[1] if heading else "Solution")
            parts = element("details", summary, Html(parts[heading.end() if heading else 0 :]))
        body.append(parts)
    return body


def _cell(cell: nbformat.NotebookNode, folder: Path) -> str:
    if cell.cell_type == "code":
        code = highlight(cell.source, PythonLexer(), HtmlFormatter())
        return code + "\n".join(render.output(one) for one in cell.outputs)
    # The converter to MathML takes \tag only inside an environment.
    source = re.sub(r"\\tag\{(.*?)\}", r"\\qquad\\text{(\1)}", cell.source)
    markup = render.markdown(source, folder, cell.get("attachments"))
    return re.sub(r"<p>(?=<strong>(Figure|Table)s? \d)", '<p class="caption">', markup)


def _title(body: list[Html], fallback: str) -> str:
    heading = re.search(r"<h1[^>]*>(.*?)</h1>", "".join(body), re.DOTALL)
    return html.unescape(re.sub(r"<[^>]+>", "", heading[1])) if heading else fallback


def _address(target: Path, page: Path) -> str:
    return quote(Path(os.path.relpath(target, page.parent)).as_posix())


def _relinked(markup: str, source: Path, pages: dict[Path, Path]) -> Html:
    """Links between sources become links between pages."""

    def link(match: re.Match[str]) -> str:
        path, mark, anchor = html.unescape(match[1]).partition("#")
        target = (source.parent / unquote(path)).resolve()
        for known in (target, target.with_suffix(".ipynb"), target / "README.md"):
            if known in pages:
                target = pages[known]
                break
        address = _address(target, pages[source]) if path else ""
        return f'<a href="{address}{mark}{render.anchor_of(unquote(anchor))}"'

    return Html(re.sub(r'<a href="(?![a-z]+:)([^"]*)"', link, markup))


def build(root: Path, out: Path) -> list[str]:
    """Write the book, and return a line for each formula that could not be converted."""
    index = root / "notebooks" / "README.md"
    chapters = sorted(index.parent.glob("[0-9][0-9]_*.ipynb"))
    chapters += sorted(index.parent.glob("replications/*.ipynb"))
    pages = {index: out / "index.html", root / "README.md": out / "about.html"}
    pages |= {path: out / f"{path.stem}.html" for path in chapters}
    pages |= {path: out / "docs" / f"{path.stem}.html" for path in root.glob("docs/*.md")}
    bodies = {
        path: notebook_body(path)
        if path in chapters
        else [render.markdown(path.read_text("utf-8"), path.parent)]
        for path in pages
    }
    titles = {path: _title(body, path.stem) for path, body in bodies.items()}
    faults = []
    for source, page in pages.items():
        links = [("Contents", index), ("Manual", root / "README.md")]
        if source in chapters:
            at = chapters.index(source)
            links[:0] = [(f"← {titles[path]}", path) for path in chapters[max(at - 1, 0) : at]]
            links += [(f"{titles[path]} →", path) for path in chapters[at + 1 : at + 2]]
        anchors = (element("a", text, href=_address(pages[to], page)) for text, to in links)
        navigation = element("nav", *anchors)
        content = _relinked("\n".join(bodies[source]), source, pages)
        for reason, tex in re.findall(r'class="bad-maths" title="([^"]*)">([^<]*)', content):
            faults.append(html.unescape(f"{source.name}: {reason} in {tex}"))
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_bytes(render.document(titles[source], [navigation, content, navigation], STYLE))
    return faults


if __name__ == "__main__":
    unconverted = build(ROOT, ROOT / "build" / "book")
    print("wrote build/book/index.html")
    sys.exit("\n".join(unconverted) or 0)
