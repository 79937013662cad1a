"""Tables as .xlsx or .csv, in which no text can be taken for a formula."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from rarekit.reports.page.formatting import UNWRITABLE
from rarekit.reports.results import is_estimate
from rarekit.strict_json import flat, jsonable

MAX_ROWS = 1_048_575  # Excel's limit, less the header


def _rows(table: Any) -> Iterator[list[Any]]:
    """The header, then the rows. A column of Estimates becomes four columns of numbers."""
    frame = flat(table)
    wide = [any(map(is_estimate, frame.iloc[:, i])) for i in range(frame.shape[1])]

    def spread(cell: Any) -> list[Any]:
        if not is_estimate(cell):
            return [cell, None, None, None]
        unreached = cell.value == 0 and cell.stderr == math.inf
        return ["not reached" if unreached else cell.value, cell.stderr, *cell.ci()]

    parts = ("", " stderr", " low 95%", " high 95%")
    yield [f"{name}{p}" for name, w in zip(frame.columns, wide) for p in (parts if w else [""])]
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None):
        yield jsonable([x for cell, w in zip(row, wide) for x in (spread(cell) if w else [cell])])


def to_csv(table: Any) -> bytes:
    def inert(cell: Any) -> Any:
        # CSV has no types: an apostrophe is the only way to say "this is text".
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows([inert(cell) for cell in row] for row in _rows(table))
    # Without the byte-order mark, Excel assumes a code page.
    return UNWRITABLE.sub("", text.getvalue()).encode("utf-8-sig")


def to_xlsx(sheets: Mapping[str, Any]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def text_cell(sheet: Any, value: Any) -> Any:
        cell = WriteOnlyCell(sheet, UNWRITABLE.sub("", str(value)))
        cell.data_type = "s"  # openpyxl would make "=..." a formula and "#N/A" an error
        return cell

    book = Workbook(write_only=True)
    for title, table in sheets.items():
        heads, *rows = _rows(table)
        if len(rows) > MAX_ROWS:
            raise ValueError(f"Sheet {title!r} has {len(rows):,} rows; Excel holds {MAX_ROWS:,}.")
        sheet = book.create_sheet(
            re.sub(r"[\\/*?:\[\]']", " ", UNWRITABLE.sub("", str(title)))[:31]
        )
        sheet.freeze_panes = "A2"
        for i, head in enumerate(heads):
            longest = max(len(str(cell)) for cell in [head, *(row[i] for row in rows[:200])])
            sheet.column_dimensions[get_column_letter(i + 1)].width = min(longest, 40) + 3
        header = [text_cell(sheet, head) for head in heads]
        for cell in header:
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in rows:
            sheet.append(
                [text_cell(sheet, x) if isinstance(x, str | list | dict) else x for x in row]
            )
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
