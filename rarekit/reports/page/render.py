"""Notebooks as HTML that needs no scripts and no network. Maths becomes MathML."""

import base64
import re
from html import escape, unescape
from pathlib import Path
from typing import Any

from math_core import LatexError, LatexToMathML
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode

from rarekit.reports.page.blocks import Html, element, image
from rarekit.text import colourless

_STYLE = Path(__file__).with_name("page.css")


class _Renderer(IPythonRenderer):
    converter = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)

    def _mathml(self, tex: str, block: bool) -> str:
        try:
            maths = self.converter.convert_with_local_state(tex, displaystyle=block)
        except LatexError as error:  # one odd formula must not cost the whole page
            maths = f'<code class="bad-maths" title="{escape(str(error))}">{escape(tex)}</code>'
        return f'<span class="equation">{maths}</span>' if block else maths

    def heading(self, text: str, level: int, **attributes: Any) -> str:
        anchor = anchor_of(unescape(re.sub(r"<[^>]+>", "", text)))
        return f'<h{level} id="{anchor}">{text}</h{level}>\n'

    def inline_math(self, body: str) -> str:
        return self._mathml(body, block=False)

    def block_math(self, body: str) -> str:
        return self._mathml(body, block=True)

    def latex_environment(self, name: str, body: str) -> str:
        return self._mathml(rf"\begin{{{name}}}{body}\end{{{name}}}", block=True)


def anchor_of(heading: str) -> str:
    """The fragment that GitHub gives a heading."""
    return re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-")


def markdown(source: str, folder: Path = Path(), attachments: Any = None) -> Html:
    renderer = _Renderer(escape=False, embed_images=True, path=str(folder), attachments=attachments)
    return Html(MarkdownWithMath(renderer=renderer).render(source))


def output(item: NotebookNode) -> Html:
    """The richest form of a cell's output that works without scripts. Stderr is left out."""
    data = item.get("data", {})
    if item.output_type == "stream" and item.name == "stdout":
        return _printed(item.text)
    if "application/vnd.jupyter.widget-view+json" in data:
        return Html("")
    if "text/html" in data:
        return Html(data["text/html"])
    for mime in ("text/markdown", "text/latex"):
        if mime in data:
            return markdown(data[mime])
    for mime in ("image/png", "image/jpeg"):
        if mime in data:
            return element("figure", image(data[mime].strip(), "Figure", mime))
    if svg := data.get("image/svg+xml"):
        encoded = base64.b64encode(svg.encode()).decode()
        return element("figure", image(encoded, "Figure", "image/svg+xml"))
    return _printed(data["text/plain"]) if "text/plain" in data else Html("")


def _printed(text: str) -> Html:
    return element("pre", Html(escape(colourless(text))), css="printed")


def document(title: str, body: list[Html], style: str = "") -> bytes:
    main = "\n".join(body)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n'
        f"<style>\n{_STYLE.read_text('utf-8')}{style}</style>\n</head>\n"
        f"<body>\n<main>\n{main}\n</main>\n</body>\n</html>\n"
    ).encode(errors="replace")
