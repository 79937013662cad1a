"""What a template calls to build its page.

Each function displays a block, so a template also works opened in Jupyter. What belongs in
``results.json`` travels in the metadata of that output. All text is shown as typed, except the
first argument of `markdown`.
"""

import base64
import os
import re
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rarekit.reports.execute import WORKERS_VARIABLE, cluster
from rarekit.reports.page import blocks, spreadsheets
from rarekit.reports.page.blocks import element
from rarekit.reports.page.formatting import MISSING, fill_markdown, is_number, money, number, plain
from rarekit.reports.results import KEY, fingerprint, is_estimate
from rarekit.strict_json import flat, jsonable

_SPREADSHEET_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@dataclass(frozen=True)
class Answer:
    """A figure to show, and to record in ``results.json`` under `name`.

    `value` is an Estimate, or a number or text that has no error bar. `unit` follows the value;
    with ``"%"`` a fraction is shown as a percentage. `note` is a line in small type. With `money`,
    the value is written as `money` writes it, and `unit` is its currency.
    """

    name: str
    label: str
    value: Any
    unit: str = ""
    note: str = ""
    money: bool = False


def _entry(answer: Answer) -> dict[str, Any]:
    value = jsonable(answer.value if is_estimate(answer.value) else {"value": answer.value})
    words = {"label": answer.label, "unit": answer.unit, "note": answer.note}
    return words | ({"money": True} if answer.money else {}) | value


def _show(content: str, mime: str = "text/html", **record: Any) -> None:
    from IPython.display import display

    display({mime: str(content)}, raw=True, metadata={KEY: jsonable(record)})


def title(text: str, subtitle: str = "") -> None:
    """Start the page, and set the style of the figures that follow."""
    from rarekit.reports.page import figures  # Matplotlib is slow to import

    _show(blocks.header(text, subtitle), title=text, subtitle=subtitle)
    figures.use_page_style()


def summary(*sentences: str) -> None:
    """The page's opening: the answer, what drives it, and the largest doubt.

    It is placed below the title wherever it is called, so it can follow the work that it sums up.
    """
    opening = " ".join(filter(None, sentences))
    _show(element("p", opening, css="summary"), summary=opening)


def headline(*answers: Answer) -> None:
    """The main answers, as large cards. The report's warnings are placed right below.

    A sweep compares these across its runs.
    """
    entries = {answer.name: _entry(answer) for answer in answers}
    _show(blocks.cards(entries.values()), estimates=entries, headline=list(entries))


def estimates(*answers: Answer, caption: str = "") -> None:
    """Further answers, as a table with their intervals."""
    entries = {answer.name: _entry(answer) for answer in answers}
    _show(blocks.estimate_table(list(entries.values()), caption), estimates=entries)


def section(text: str, *, closed: bool = False) -> None:
    """A heading. Unlike a Markdown cell, it can depend on the parameters.

    A `closed` section hides all up to the next section, bar downloads, until the reader opens it.
    """
    _show(element("h2", text), section=text, closed=closed)


def text(text: str) -> None:
    """A paragraph of plain text."""
    _show(element("p", text))


def markdown(source: str, /, **values: Any) -> None:
    """Markdown with ``$maths$``. Each ``{name}`` in `values` is filled in as plain text."""
    _show(fill_markdown(source, values), "text/markdown")


def facts(pairs: Mapping[str, Any]) -> None:
    """A two-column list of names and values."""
    _show(blocks.facts({name: plain(jsonable(value)) for name, value in pairs.items()}))


def warn(message: str) -> None:
    """Add to the warnings at the top. Those of Estimates get there by themselves."""
    _show(blocks.warnings([message]), warnings=[message], hidden=True)


def record(name: str, value: Any) -> None:
    """Put `value` in ``results.json`` without showing it.

    An Estimate goes under ``estimates``. Anything else goes under ``values``: numbers, arrays,
    DataFrames, and lists or dicts of these and of Estimates.
    """
    if is_estimate(value):
        _show("", estimates={name: _entry(Answer(name, name, value))}, hidden=True)
    else:
        _show("", values={name: value}, hidden=True)


def used(**parameters: Any) -> None:
    """Put on record the values that the template chose for parameters that were left as none."""
    _show("", parameters=parameters, hidden=True)


def input_file(path: str | os.PathLike[str]) -> None:
    """Record the hash of a file that no `File` or `Code` parameter names."""
    _show("", inputs=[fingerprint(Path(path).resolve())], hidden=True)


def table(
    rows: Any,
    caption: str = "",
    *,
    formats: Mapping[Any, str | Callable[[Any], str]] | None = None,
    max_rows: int = 200,
) -> None:
    """A DataFrame or a list of dicts. A cell that holds an Estimate shows its interval.

    `formats` maps a column to a format such as ``",.0f"`` or ``".2%"``, to ``"money"``, or to a
    function. In a column of Estimates, ``"%"`` shows percentages.
    """
    import pandas as pd

    frame, styles = flat(rows), formats or {}
    if len(frame) > max_rows:
        caption = f"{caption} First {max_rows:,} of {len(frame):,} rows.".strip()
    cells = frame.head(max_rows).astype(object).to_numpy()
    doubts: list[str] = []

    def show(value: Any, style: Any) -> str:
        if is_estimate(value):
            doubts.extend(value.warnings)
            form = {"unit": "%" if style == "%" else "", "money": style == "money"}
            return blocks.estimate_cell(jsonable(value) | form)
        if pd.isna(value) is True:
            return MISSING
        if callable(style):
            return style(value)
        if not is_number(value):
            return plain(value)
        if style == "money":
            return money(value)
        return format(value, style).replace("-", "−") if style else number(value)

    body = [[show(x, styles.get(name)) for x, name in zip(row, frame.columns)] for row in cells]
    numeric = [any(is_number(x) or is_estimate(x) for x in column) for column in cells.T]
    _show(blocks.table(list(frame.columns), body, numeric, caption), warnings=doubts)


def figure(figure: Any, caption: str = "") -> None:
    """A Matplotlib figure, or the figure of the axes given. It is closed afterwards."""
    from rarekit.reports.page import figures

    _show(figures.block(figure, caption))


def spreadsheet(name: str, rows: Any, description: str = "") -> None:
    """Write ``name`` (.xlsx or .csv) beside the page, and embed it in the page for download.

    `rows` is a DataFrame or a list of dicts; for several sheets, a dict of these by sheet name.
    """
    match = re.fullmatch(r"(\w[\w .-]*)\.(xlsx|csv)", name)
    if not match:
        raise ValueError(f"name must be a file name ending in .xlsx or .csv; got {name!r}.")
    if match[2] == "csv":
        data = spreadsheets.to_csv(rows)
    else:
        data = spreadsheets.to_xlsx(rows if isinstance(rows, Mapping) else {match[1]: rows})
    encoded = base64.b64encode(data).decode()
    address = f"data:{_SPREADSHEET_TYPES[match[2]]};base64,{encoded}"
    link = element("a", name, href=address, download=name)
    _show(element("p", link, f" {description}", css="download"), files={name: encoded})


@cache
def workers() -> int | Executor | None:
    """What to pass to estimators as ``workers=``: follows ``--workers`` and ``--scheduler``."""
    setting = os.environ.get(WORKERS_VARIABLE, "")
    if not setting or setting.isdigit():
        return int(setting) if setting else None
    return cluster.connect(setting).get_executor(pure=False)
