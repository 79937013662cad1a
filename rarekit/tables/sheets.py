"""Files, workbooks and DataFrames as plain grids of cells, within the size limits."""

from __future__ import annotations

import datetime
import io
import numbers
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

from rarekit.tables import delimited
from rarekit.tables.cells import Cell, Percent, TableError, clean, locate, quote, suggestion, text

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 1_048_576  # as in Excel
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}


@dataclass
class Sheet:
    """The rows of one grid that are not empty, and the numbers under which the user sees them."""

    label: str
    kind: str  # "text", "workbook" or "frame"
    rows: list[list[Cell]] = field(default_factory=list)
    row_numbers: list[int] = field(default_factory=list)
    separator: str = ""
    caution: str | None = None

    def fill(self, rows: Iterable[tuple[int, list[Cell]]]) -> Sheet:
        """Take in rows, stopping as soon as a limit is passed."""
        cells = 0
        for number, row in rows:
            if row.count("") == len(row):
                continue
            self.rows.append(row)
            self.row_numbers.append(number)
            cells += len(row)
            if len(self.rows) > MAX_ROWS or len(row) > MAX_COLUMNS or cells > MAX_CELLS:
                raise TableError(
                    f"{self.label} is too large at row {number:,}: the limits are {MAX_ROWS:,} "
                    f"rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
                )
        return self


def load(source: Any, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """The grids in a source. The content decides its format, whatever the file is called."""
    if hasattr(source, "columns") and hasattr(source, "index"):
        label = str(getattr(source, "attrs", {}).get("source", "the DataFrame"))
        return [Sheet(label, "frame").fill(_frame_rows(source))]
    label, data = _content(source)
    if isinstance(data, str):
        data, encoding = data.encode(), "utf-8"
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, label, sheet)
    for start, kind in _OTHER_FORMATS.items():
        if data[:100].lstrip().lower().startswith(start.lower()):
            raise TableError(f"{label} is {kind}. Save the table as .xlsx or CSV")
    if sheet is not None:
        raise TableError(f"sheet={sheet!r} was given, but {label} is a text file with no sheets")
    content, caution = delimited.decode(data, encoding, label)
    separator, rows = delimited.split(content, label)
    return [Sheet(label, "text", separator=separator, caution=caution).fill(rows)]


def _content(source: Any) -> tuple[str, bytes | str]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_dir():
            raise TableError(f"{path} is a folder, but a CSV or .xlsx file is needed")
        with path.open("rb") as file:
            return _content(file)
    if not hasattr(source, "read"):
        raise TypeError(
            f"a table must be a path, an open file or a DataFrame; got {type(source).__name__}"
        )
    name = getattr(source, "name", None)
    label = Path(name).name if isinstance(name, str) else "the file"
    data = source.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TableError(f"{label} is larger than the limit of {MAX_BYTES:,} bytes")
    return label, data


def _workbook(data: bytes, label: str, wanted: str | None) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise TableError(f"{label} unpacks to over {MAX_UNPACKED_BYTES:,} bytes, the limit")
            # Its warnings are about styles and extensions, which hold no values.
            warnings.filterwarnings("ignore", module="openpyxl")
            pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            names = [page.title for page in pages.worksheets]
            if wanted is None:
                chosen = [page for page in pages.worksheets if page.sheet_state == "visible"]
            elif (position := locate(str(wanted), names)) is not None:
                chosen = [pages.worksheets[position]]
            else:
                hint = suggestion(str(wanted), names)
                raise TableError(f"{label} has no sheet {wanted!r}. {hint}")
            return [_worksheet(page, f"{label}, sheet {quote(page.title)}") for page in chosen]
    except TableError:
        raise
    except Exception as error:  # a damaged archive fails in many ways, all with the same remedy
        raise TableError(
            f"{label} is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV"
        ) from error


def _worksheet(page: Any, label: str) -> Sheet:
    page.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    sheet = Sheet(label, "workbook").fill(
        (number, _trimmed([_workbook_cell(cell) for cell in row]))
        for number, row in enumerate(page.iter_rows(), 1)
    )
    if sheet.rows and all(len(row) == 1 for row in sheet.rows):  # CSV text pasted into column A
        lines = dict(zip(sheet.row_numbers, sheet.rows))
        content = "\n".join(text(lines.get(k + 1, [""])[0]) for k in range(max(lines)))
        separator, rows = delimited.split(content, label)
        return Sheet(label, "text", separator=separator).fill(rows)
    return sheet


def _trimmed(row: list[Cell]) -> list[Cell]:
    while row and row[-1] == "":
        row.pop()
    return row


def _workbook_cell(cell: Any) -> Cell:
    value = _plain(cell.value)
    if isinstance(value, int | float) and (style := cell.number_format or "General") != "General":
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", style):
            return Percent(value)
        if "%" in style:  # a literal sign after a number that is already in percent
            return f"{value:.15e}%"
        if re.fullmatch("00+", style) and value >= 0 and value == int(value):
            return str(int(value)).zfill(len(style))  # an id shown with leading zeros
    return value


def _plain(value: Any) -> Cell:
    if isinstance(value, str):
        return clean(value)
    if value is None:
        return ""
    if isinstance(value, float | Decimal):
        return float(value)
    if isinstance(value, datetime.date):
        return value
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    return clean(str(value))


def _frame_rows(frame: Any) -> Iterator[tuple[int, list[Cell]]]:
    """Column labels, then rows numbered by position. An index that only counts is left out."""
    index = frame.index
    levels = range(index.nlevels) if any(index.names) or index.dtype.kind not in "iu" else ()
    for level in range(frame.columns.nlevels):
        labels = [index.names[k] for k in levels] + list(frame.columns.get_level_values(level))
        yield -1, [_plain(label) for label in labels]
    if frame.size > MAX_CELLS:
        raise TableError(f"the DataFrame has {frame.size:,} cells; the limit is {MAX_CELLS:,}")
    series = [index.get_level_values(k) for k in levels] + [column for _, column in frame.items()]
    columns = [
        ["" if absent else _plain(value) for value, absent in zip(column, column.isna())]
        for column in series
    ]
    yield from enumerate(map(list, zip(*columns)))
