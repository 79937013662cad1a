"""Files, workbooks and DataFrames as plain grids of cells, within the size limits."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rarekit.tables import delimited, records, workbooks
from rarekit.tables.cells import Cell, TableError, listing, quote, text

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 1_000_000_000  # of a workbook, whose markup is several times its content
MAX_LINE_BYTES = 1_000_000
MAX_ROWS = 1_048_576  # as in Excel
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_OTHER_FORMATS = {
    (_ZIP, _GZIP, b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"): "an archive that must be unpacked",
    (b"%PDF",): "a PDF document",
    (b"<!doctype", b"<html", b"<table"): "a web page",
    (b"<?xml",): "an XML document",
}


@dataclass
class Sheet:
    """The rows of one grid that are not empty, and the numbers under which the user sees them."""

    label: str
    kind: str  # "text", "workbook" or "frame"
    rows: list[list[Cell]] = field(default_factory=list)  # each ends with its last filled cell
    row_numbers: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)  # of the rows as written
    separator: str = ""
    caution: str | None = None
    hides_percent: bool = False  # a cell that shows 2% is only known to hold 0.02

    def fill(self, rows: Iterable[tuple[int, list[Cell]]]) -> Sheet:
        """Take in rows. Their size is checked again, as they will all be made equally wide."""
        for number, row in rows:
            length = len(row)
            while row and row[-1] == "":
                row.pop()
            if row:
                self.rows.append(row)
                self.row_numbers.append(number)
                self.lengths.append(length)
        check_size(self.label, len(self.rows), max(map(len, self.rows), default=0))
        return self


def check_size(label: str, rows: int, columns: int) -> None:
    """Refuse a grid that is beyond the limits."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        size = f"{rows:,} rows" + f" and {columns:,} columns" * (columns > 1)
        raise TableError(
            f"{label} is too large, with {size}: the limits are {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
        )


def load(source: Any, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """The grids in a source. The content decides its format, whatever the file is called."""
    if hasattr(source, "columns") and hasattr(source, "index"):
        return [_frame(source, str(getattr(source, "attrs", {}).get("source", "the DataFrame")))]
    label, data = _content(source)
    if isinstance(data, str):
        data, encoding = data.encode(), "utf-8"
    with _refusing_damage(label):
        data = _unpacked(data, label)
        if _is_workbook(data, label):
            pages = workbooks.read_sheets(data, label, sheet, check_size)
            return [_worksheet(*page) for page in pages]
    for starts, kind in _OTHER_FORMATS.items():
        if data[:100].lstrip().lower().startswith(tuple(map(bytes.lower, starts))):
            raise TableError(f"{label} is {kind}. Save the table as .xlsx or CSV")
    if sheet is not None:
        raise TableError(f"sheet={sheet!r} was given, but {label} is no workbook and has no sheets")
    if data.startswith(b"PAR1"):
        return [_frame(records.from_parquet(data, label, check_size, MAX_BYTES), label)]
    if records.JSON_START.match(data[:200].replace(b"\0", b"")):
        content, _ = delimited.decode(data, encoding, label)
        return [_frame(records.from_json(content, label, check_size), label, separator=",")]
    _check_lines(data, label)
    return [_text(*delimited.decode(data, encoding, label), label)]


def _content(source: Any) -> tuple[str, bytes | str]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_dir():
            raise TableError(f"{path} is a folder, but a file is needed")
        with path.open("rb") as file:
            return _content(file)
    if not hasattr(source, "read"):
        raise TypeError(
            f"a table must be a path, an open file or a DataFrame; got {type(source).__name__}"
        )
    name = getattr(source, "name", None)
    label = Path(name).name if isinstance(name, str) else "the file"
    return label, _read_within_limit(source, label)


def _read_within_limit(file: Any, label: str) -> Any:
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TableError(f"{label} is larger than the limit of {MAX_BYTES:,} bytes")
    return data


@contextmanager
def _refusing_damage(label: str) -> Iterator[None]:
    """A damaged archive fails in many ways, all with the same remedy."""
    try:
        yield
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise TableError(
            f"{label} is not a readable .xlsx, .xls, .ods, .zip or .gz file ({error}). "
            "Save it again, with no password"
        ) from error


def _unpacked(data: bytes, label: str) -> Any:
    if data.startswith(_GZIP):
        return _read_within_limit(gzip.open(io.BytesIO(data)), f"{label}, unpacked,")
    if not data.startswith(_ZIP) or _is_workbook(data, label):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # macOS adds hidden files of its own.
        names = [n for n in archive.namelist() if n.rpartition("/")[2][:1] not in ("", ".")]
        if len(names) != 1:
            raise TableError(
                f"{label} holds {len(names)} files ({listing(map(quote, names))}), but must hold "
                "one table. Unpack it, or if it is a document, save the table as .xlsx or CSV"
            )
        return _read_within_limit(archive.open(names[0]), f"{label}, unpacked,")


def _is_workbook(data: bytes, label: str) -> bool:
    if not data.startswith(_ZIP):
        return data.startswith(workbooks.OLD_EXCEL)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist()):
            return False
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise TableError(f"{label} unpacks to over {MAX_UNPACKED_BYTES:,} bytes, the limit")
    return True


def _worksheet(label: str, rows: list[list[Cell]], has_formats: bool) -> Sheet:
    sheet = Sheet(label, "workbook", hides_percent=not has_formats).fill(enumerate(rows, 1))
    if sheet.rows and all(len(row) == 1 for row in sheet.rows):  # CSV text pasted into column A
        return _text("\n".join(text(row[0]) if row else "" for row in rows), None, label)
    return sheet


def _frame(frame: Any, label: str, separator: str = "") -> Sheet:
    check_size(label, *frame.shape)
    return Sheet(label, "frame", separator=separator).fill(records.frame_rows(frame))


def _check_lines(data: bytes, label: str) -> None:
    """Refuse an oversized text before it is decoded."""
    breaks = max(data.count(b"\n"), data.count(b"\r"))
    if breaks > 2 * MAX_ROWS:  # some programs write an empty line after each row
        check_size(label, breaks, 1)
    for number, line in enumerate(data.splitlines(), 1):
        if len(line) > MAX_LINE_BYTES:
            raise TableError(
                f"{label}, row {number}: the line has {len(line):,} bytes, and the limit is "
                f"{MAX_LINE_BYTES:,}"
            )


def _text(content: str, caution: str | None, label: str) -> Sheet:
    separator, lines = delimited.split(content)
    # The widths are too high where cells hold the separator, so only their mean is checked here.
    widths = [line.count(separator) + 1 for full in lines if (line := full.rstrip(separator))]
    check_size(label, len(widths), sum(widths) // max(len(widths), 1))
    sheet = Sheet(label, "text", separator=separator, caution=caution)
    return sheet.fill(delimited.parse(lines, separator, label))
