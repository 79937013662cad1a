"""The sheets of .xlsx, .xls and .ods workbooks, as rows of cells."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import cache
from xml.etree import ElementTree

from rarekit.tables.cells import Cell, Percent, TableError, locate, plain, quote, suggestion

OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
# A cell with no content closes its own tag, which this does not match.
_FILLED_CELL = rb' r="%b"[^>/]*>'
_ERROR_VALUE = rb"(?:(?:<f[^>]*>(?:[^<]*</f>)?)?<v>(#[^<]*))?"


def read_sheets(
    data: bytes, label: str, wanted: str | None, check_size: Callable[[str, int, int], None]
) -> Iterator[tuple[str, list[list[Cell]], bool]]:
    """The label and rows of each visible sheet, and whether its number formats were applied."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum, load_workbook

    book = load_workbook(io.BytesIO(data))
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    names = [page.name for page in pages]
    if wanted is None:
        names = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
    elif (position := locate(str(wanted), names)) is None:
        raise TableError(f"{label} has no sheet {wanted!r}. {suggestion(str(wanted), names)}")
    else:
        names = [names[position]]
    for name in names:
        place = f"{label}, sheet {quote(name)}"
        xml, formats = _markup(data, name)
        # Calamine allocates the whole rectangle, and ends the process if that does not fit.
        letters = set(re.findall(_FILLED_CELL % rb"([A-Z]+)\d+", xml))
        height = max(map(int, re.findall(_FILLED_CELL % rb"[A-Z]+(\d+)", xml)), default=0)
        check_size(place, height, max(map(_column_number, letters), default=0))
        page = book.get_sheet_by_name(name)
        check_size(place, page.total_height + 1, page.total_width + 1)
        rows = [list(map(plain, row)) for row in page.to_python(skip_empty_area=False)]
        _restore(rows, xml, formats)
        yield place, rows, bool(letters)


def _markup(data: bytes, name: str) -> tuple[bytes, dict[int, str]]:
    """The XML of a sheet in an .xlsx file, and the number format of each style."""
    if data.startswith(OLD_EXCEL):
        return b"", {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:

        def tags(part: str, path: str) -> list[dict[str, str]]:
            if part not in archive.namelist():
                return []
            found = ElementTree.fromstring(archive.read(part)).iterfind(path)
            return [{k.rpartition("}")[2]: v for k, v in tag.items()} for tag in found]

        links = {tag["name"]: tag["id"] for tag in tags("xl/workbook.xml", "{*}sheets/*")}
        if name not in links:
            return b"", {}
        parts = {tag["Id"]: tag["Target"] for tag in tags("xl/_rels/workbook.xml.rels", "*")}
        codes = _BUILT_IN_FORMATS | {
            tag["numFmtId"]: tag["formatCode"] for tag in tags("xl/styles.xml", "{*}numFmts/*")
        }
        styles = [tag.get("numFmtId", "") for tag in tags("xl/styles.xml", "{*}cellXfs/*")]
        xml = archive.read("xl/" + parts[links[name]].removeprefix("/").removeprefix("xl/"))
    return xml, {k: codes[style] for k, style in enumerate(styles) if style in codes}


def _restore(rows: list[list[Cell]], xml: bytes, formats: dict[int, str]) -> None:
    """Put back what calamine drops: percent signs, leading zeros and errors such as #REF!."""
    telling = b"|".join(b"%d" % k for k, code in formats.items() if re.search("%|^00+$", code))
    if not telling and b't="e"' not in xml:
        return
    marked = rb'c (?=[^>]*?\b(?:t="e"|s="(%b)"))[^>]*?\br="([A-Z]+)(\d+)"[^>/]*>' % telling
    for style, letters, number, error in re.findall(marked + _ERROR_VALUE, xml):
        row, k = rows[int(number) - 1] if int(number) <= len(rows) else [], _column_number(letters)
        if k <= len(row) and error:
            row[k - 1] = error.decode()
        elif k <= len(row) and style and isinstance(value := row[k - 1], int | float):
            row[k - 1] = _as_shown(value, formats[int(style)])


def _as_shown(value: float, code: str) -> Cell:
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code):
        return Percent(value)
    if "%" in code:  # a literal sign after a number that is already in percent
        return f"{value:.15e}%"
    return str(int(value)).zfill(len(code)) if value >= 0 and value == int(value) else value


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**k for k, letter in enumerate(reversed(letters)))
