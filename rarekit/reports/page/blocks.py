"""The pieces of a page, as HTML. Arguments are plain text unless wrapped in `Html`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape as attribute
from html import unescape
from typing import Any

from rarekit.reports.page.formatting import describe, escape

_LONGEST_FACT = 800  # characters: a large matrix would fill the page
# In pixels: what a phone leaves for a table, a digit's width, and a cell's padding.
_PHONE_WIDTH, _CHARACTER, _PADDING = 358, 8, 13
_SHORTEST_LINE = 14  # characters: text wrapped narrower than this is hard to read


class Html(str):
    """Markup that needs no escaping."""


def _safe(content: Any) -> str:
    return content if isinstance(content, Html) else escape(content)


def element(tag: str, *content: Any, css: str = "", **attributes: str) -> Html:
    named = {"class": css, **attributes}
    opening = "".join(f' {name}="{attribute(value)}"' for name, value in named.items() if value)
    return Html(f"<{tag}{opening}>{''.join(map(_safe, content))}</{tag}>")


def header(title: str, subtitle: str = "") -> Html:
    lead = element("p", subtitle, css="subtitle") if subtitle else ""
    return element("header", element("h1", title), lead)


def _unit(entry: Mapping[str, Any]) -> str:
    unit = entry.get("unit", "")
    return "" if unit == "%" else unit


def cards(entries: Iterable[Mapping[str, Any]]) -> Html:
    def card(entry: Mapping[str, Any]) -> Html:
        value, interval, _ = describe(entry)
        unit = element("span", f" {_unit(entry)}", css="unit") if _unit(entry) else ""
        ranged = element("span", "95% interval ", element("b", interval))
        lines = [
            ranged if " to " in interval else interval,
            entry.get("note", ""),
        ]
        return element(
            "div",
            element("div", entry["label"], css="label"),
            element("div", value, unit, css="value"),
            *(element("div", line, css="detail") for line in lines if line),
            element("div", "see the warnings", css="flag") if entry.get("warnings") else "",
            css="card doubtful" if entry.get("warnings") else "card",
        )

    return element("div", *map(card, entries), css="cards")


def estimate_cell(entry: Mapping[str, Any]) -> Html:
    value, interval, _ = describe(entry)
    return element("span", value, _flag(entry), element("small", interval) if interval else "")


def _flag(entry: Mapping[str, Any]) -> str:
    doubtful = entry.get("warnings")
    return element("span", " (!)", css="flag", title="See the warnings") if doubtful else ""


def titled(entry: Mapping[str, Any]) -> str:
    return entry["label"] + (f" ({_unit(entry)})" if _unit(entry) else "")


def estimate_table(entries: Sequence[Mapping[str, Any]], caption: str = "") -> Html:
    rows = []
    for entry in entries:
        value, interval, _ = describe(entry)
        note = element("small", entry["note"]) if entry.get("note") else ""
        name = element("span", titled(entry), note)
        rows.append([name, element("b", value, _flag(entry)), interval])
    heads = ["", "Estimate", "95% interval"]
    return table(heads, rows, numeric=[False, True, True], caption=caption, css="estimates")


def table(
    heads: Sequence[Any],
    rows: Iterable[Sequence[Any]],
    numeric: Sequence[bool],
    caption: str = "",
    css: str = "",
) -> Html:
    """On a phone, a table too wide for the screen shows each row as a block of labelled cells."""
    rows = list(rows)
    styles = ["number" if is_number else "" for is_number in numeric]
    needed = sum(map(_column_width, heads, zip(*rows), numeric))
    stacked = needed > _PHONE_WIDTH

    def cell(content: Any, style: str, head: Any) -> Html:
        return element("td", content, css=style, **{"data-label": str(head) if stacked else ""})

    grid = element(
        "table",
        element("thead", element("tr", *(element("th", h, css=s) for h, s in zip(heads, styles)))),
        element("tbody", *(element("tr", *map(cell, row, styles, heads)) for row in rows)),
        css=f"{css} stacked".strip() if stacked else css,
    )
    return captioned(element("div", grid, css="scroll"), caption)


def _column_width(head: Any, cells: Sequence[Any], numeric: bool) -> int:
    """The least width in pixels. Numbers stay on one line, and all else wraps between words."""
    lengths = [len(word) for word in str(head).split()]
    for cell in cells:
        main, _, small = _safe(cell).partition("<small>")
        main, small = (unescape(re.sub("<[^>]*>", "", part)) for part in (main, small))
        lengths += [len(word) for word in f"{main} {small}".split()]
        lengths.append(
            len(main) if numeric and " to " not in main else min(len(main), _SHORTEST_LINE)
        )
    return _CHARACTER * max(lengths) + _PADDING


def captioned(content: Html, caption: str) -> Html:
    return element("figure", content, element("figcaption", caption) if caption else "")


def image(data: str, description: str, mime: str = "image/png") -> Html:
    return Html(f'<img src="data:{mime};base64,{attribute(data)}" alt="{attribute(description)}">')


def picture(wide: str, narrow: str, description: str) -> Html:
    """The image at the address `wide`, or on a phone that at `narrow`, if there is one."""
    phone = f'<source media="screen and (max-width: 34rem)" srcset="{narrow}">' if narrow else ""
    return element("picture", Html(f'{phone}<img src="{wide}" alt="{attribute(description)}">'))


def facts(pairs: Mapping[str, str]) -> Html:
    def cut(text: str) -> str:
        return text if len(text) <= _LONGEST_FACT else f"{text[:_LONGEST_FACT]}…"

    items = (part for k, v in pairs.items() for part in (element("dt", k), element("dd", cut(v))))
    return element("dl", *items)


def warnings(messages: Sequence[str]) -> Html:
    if not messages:
        return element("p", "No warnings.", css="all-clear")
    title = "Warning" if len(messages) == 1 else f"{len(messages)} warnings"
    items = element("ul", *(element("li", message) for message in messages))
    return element("aside", element("strong", title), items, css="warnings", role="alert")
