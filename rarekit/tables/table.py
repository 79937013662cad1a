"""A table found in a grid: its header, its data rows, and its columns as numbers or dates."""

from __future__ import annotations

import datetime
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarekit.tables import layout
from rarekit.tables.cells import (
    Cell,
    Percent,
    TableError,
    TableWarning,
    is_missing,
    listing,
    quote,
    text,
)
from rarekit.tables.dates import ANY_ORDER, parse_date
from rarekit.tables.numbers import Number, parse_number, shift_point
from rarekit.tables.sheets import Sheet, load

HeaderFinder = Callable[[list[list[Cell]]], int | None]

MAX_TITLE_ROWS = 100
NO_HEADER = -1


def read_table(
    source: Any,
    *,
    find_header: HeaderFinder | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Find the table in a CSV or TSV file, an .xlsx workbook or a DataFrame.

    Parameters
    ----------
    source : path, open file or DataFrame
    find_header : callable, optional
        Given the first rows of a sheet, returns the position of the header among them, -1 if
        the data has none, or None if this is not the sheet. Failing that, the header is the
        widest row of text on top.
    sheet : str, optional
        The name of the sheet. Needed only if several could be the table.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if no number in the table settles it.
    encoding : str, optional
        The encoding of a text file. Needed only if it is not Unicode and is guessed wrongly.

    Examples
    --------
    >>> import io
    >>> table = read_table(io.StringIO("Loans\\n\\nid;amount\\n007;1.234,50 €\\n"))
    >>> table.header, table.texts(0), table.numbers(1).tolist()
    (['id', 'amount'], ['007'], [1234.5])
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {decimal!r}")
    sheets = load(source, sheet, encoding)
    filled = [page for page in sheets if page.rows]
    if not filled:
        raise TableError(f"{sheets[0].label if sheets else 'the workbook'} is empty")
    for finder in (find_header or layout.find_header, layout.find_header):
        places = [(page, finder(page.rows[:MAX_TITLE_ROWS])) for page in filled]
        found = [(page, header) for page, header in places if header is not None]
        if len(found) == 1 or (found and find_header not in (None, finder)):
            return Table(*max(found, key=lambda place: len(place[0].rows)), decimal)
        if found:
            labels = "; ".join(page.label for page, _ in found)
            raise TableError(f"more than one sheet could be the table ({labels}). Set sheet")
    return Table(filled[0], 0, decimal)


class Table:
    """The header and data rows of a sheet. Rows and columns are addressed by position.

    Attributes
    ----------
    label : str
        The file and sheet, as messages name them.
    header : list of str
    above : list of rows
        Whatever stands above the header.
    rows : list of rows
        The data, each row as wide as the header. Empty cells are "".
    notes : list of str
        Everything that was assumed or left out.
    """

    def __init__(self, sheet: Sheet, header: int, decimal: str | None = None) -> None:
        self.label, self._sheet, self._decimal = sheet.label, sheet, decimal
        self.notes: list[str] = []
        self._cautions: list[str] = []
        self._parsed: dict[int, list[Number | None]] = {}
        if sheet.caution:
            self.note(sheet.caution)
        if header == NO_HEADER:
            blank: list[Cell] = [""] * len(sheet.rows[0])
            sheet = replace(sheet, rows=[blank, *sheet.rows], row_numbers=[0, *sheet.row_numbers])
            header = 0
        self.above, body = sheet.rows[:header], sheet.rows[header + 1 :]
        self._row_numbers = sheet.row_numbers[header + 1 :]
        if header and sheet.kind != "frame":
            number = sheet.row_numbers[header]
            self.note(f"The header is row {number}; the rows above hold no data.", quiet=True)
        width = max(map(len, sheet.rows[header:]))
        names, *self.rows = (
            row if len(row) == width else row + [""] * (width - len(row))
            for row in sheet.rows[header:]
        )
        self.header = [text(cell) for cell in names]
        self._units = [""] * width
        while self.rows and layout.is_units(self.rows[0]):
            self._units = [f"{old} {new}" for old, new in zip(self._units, self.rows[0])]
            self.drop([0], "units, not data", quiet=True)
            body = body[1:]
        remarks = layout.remarks(self.rows, self._row_numbers, names)
        if sheet.kind == "text":
            self._refuse_spills(body, len(sheet.rows[header]), set(remarks))
        self.drop(remarks, "a remark or a repeated header")
        if not self.rows:
            raise TableError(f"{self.label} has no data below its header")

    def _refuse_spills(self, body: list[list[Cell]], width: int, skipped: set[int]) -> None:
        """A separator inside a cell moves every later value into the wrong column."""
        usual = Counter(map(len, body)).most_common(1)[0][0] if body else width
        last = max((k for k, name in enumerate(self.header) if name), default=width - 1)
        may_end_blank = any(row[last] == "" for row in self.rows)
        for k, row in enumerate(body):
            if len(row) <= width or k in skipped:
                continue
            if any(cell != "" for cell in row[last + 1 :]) or (may_end_blank and len(row) > usual):
                raise self.error(
                    f"there are {len(row)} cells, but the header has {width}. Put quotes round "
                    f"any name or number that contains {self._sheet.separator!r}",
                    k,
                )

    def row_name(self, row: int) -> str:
        """A row as the user knows it: its line, its spreadsheet row or its DataFrame position."""
        return f"{'position' if self._sheet.kind == 'frame' else 'row'} {self._row_numbers[row]}"

    def error(self, problem: str, row: int | None = None, column: int | None = None) -> TableError:
        """An error to raise, which says where the problem is."""
        place = [self.label] if row is None else [self.label, self.row_name(row)]
        if column is not None:
            name = self.header[column]
            place.append(f"column {quote(name) if name else column + 1}")
        guess = f". {self._sheet.caution}" if self._sheet.caution and not problem.isascii() else ""
        return TableError(f"{', '.join(place)}: {problem}{guess}")

    def note(self, message: str, *, quiet: bool = False) -> None:
        """Record an assumption. Unless it is quiet, `warn` issues it as well."""
        self.notes.append(message)
        if not quiet:
            self._cautions.append(message)

    def warn(self) -> None:
        """Issue the notes that could change the answer, on behalf of the calling reader."""
        if self._cautions:
            warnings.warn(f"{self.label}: {' '.join(self._cautions)}", TableWarning, stacklevel=3)

    def drop(self, rows: Iterable[int], reason: str, *, quiet: bool = False) -> None:
        """Leave rows out, with a note that says which and why."""
        gone = set(rows)
        if not gone:
            return
        shown = (
            f"{self.row_name(k)} ({quote(next(cell for cell in self.rows[k] if cell != ''))})"
            for k in sorted(gone)
        )
        self.note(f"Left out as {reason}: {listing(shown)}.", quiet=quiet)
        self.rows = [row for k, row in enumerate(self.rows) if k not in gone]
        self._row_numbers = [n for k, n in enumerate(self._row_numbers) if k not in gone]
        self._parsed.clear()
        if not self.rows:
            raise TableError(f"{self.label} has no data below its header")

    def texts(self, column: int) -> list[str]:
        """A column as labels."""
        return [text(row[column]) for row in self.rows]

    def unit(self, column: int) -> str:
        """The header of a column, with anything that a row of units adds to it."""
        return f"{self.header[column]} {self._units[column]}".strip()

    def numbers(self, column: int, *, gaps: bool = False) -> NDArray[np.float64]:
        """A column as numbers. With `gaps`, cells that have no value are NaN, not an error."""
        parsed = self._parse(column)
        currencies: dict[str, int] = {}
        for k, number in enumerate(parsed):
            if number is None:
                if not (gaps and is_missing(self.rows[k][column])):
                    raise self.error(self._not_a("number", self.rows[k][column]), k, column)
            elif number.currency:
                currencies.setdefault(number.currency, k)
        if len(currencies) > 1:
            first, second, *_ = currencies.values()
            raise self._clash("is in another currency than", second, first, column)
        side = ".,".index(self._decimal_mark(column))
        return np.array([np.nan if n is None else n[side] for n in parsed], dtype=float)

    def fractions(self, column: int, *, gaps: bool = False) -> NDArray[np.float64]:
        """A column of rates as fractions, following any % or bp in its header or its cells."""
        values, parsed = self.numbers(column, gaps=gaps), self._parse(column)
        bare = [k for k, n in enumerate(parsed) if n is not None and not n.is_rate and values[k]]
        if power := layout.rate_power(self.unit(column)):
            values[bare] = [shift_point(value, power) for value in values[bare].tolist()]
        # A workbook's percent format changes how a fraction looks, and not what it is.
        marked = [
            k
            for k, number in enumerate(parsed)
            if number
            and number.is_rate
            and isinstance(self.rows[k][column], Percent) == bool(power)
        ]
        if bare and marked:
            raise self._clash("has no % sign, unlike", bare[0], marked[0], column)
        return values

    def is_percent(self, row: int, column: int) -> bool:
        """Whether a cell itself is marked as a percentage or in basis points."""
        number = self._parse(column)[row]
        return number is not None and number.is_rate

    def dates(self, column: int, dayfirst: bool | None = None) -> list[datetime.date]:
        """A column as dates. One order of day and month must fit every row."""
        cells = [row[column] for row in self.rows]
        readings = [parse_date(cell, serial=True) for cell in cells]
        orders = {None: {"dmy", "mdy", "ymd"}, True: {"dmy"}, False: {"mdy"}}[dayfirst]
        unclear, witness = [], None
        for k, reading in enumerate(readings):
            if not reading:
                raise self.error(self._not_a("date", cells[k]), k, column)
            if ANY_ORDER in reading:
                continue
            if orders.isdisjoint(reading):
                if witness is None:
                    raise self.error(f"{quote(cells[k])} does not fit {dayfirst=}", k, column)
                raise self._clash("has day and month in another order than", k, witness, column)
            if not orders <= reading.keys():
                orders, witness = orders & reading.keys(), k
            unclear.append(k)
        typed = [cell for cell in cells if isinstance(cell, datetime.date)]
        if unclear and len(typed) > 1 and all(cell.day <= 12 for cell in typed):
            raise self.error(
                "some dates are text, while those up to the 12th are real dates. The spreadsheet "
                "has probably swapped their day and month: use the file as it was downloaded",
                unclear[0],
                column,
            )
        meanings = {o: [r.get(o) or r[ANY_ORDER] for r in readings] for o in sorted(orders)}
        if "ymd" in meanings and len(meanings) > 1:
            # With two-digit years, taking days for years scatters the dates over decades.
            spans = {order: max(dates) - min(dates) for order, dates in meanings.items()}
            meanings = {o: meanings[o] for o in meanings if spans[o] <= 4 * min(spans.values())}
        first, *others = meanings.values()
        for k in unclear:
            if rival := next((dates[k] for dates in others if dates[k] != first[k]), None):
                raise self.error(
                    f"{quote(cells[k])} could be {first[k]:%d %B %Y} or {rival:%d %B %Y}, and no "
                    "row tells day and month apart. Set dayfirst, or write dates as 2024-01-31",
                    k,
                    column,
                )
        return first

    def _parse(self, column: int) -> list[Number | None]:
        if column not in self._parsed:
            self._parsed[column] = [parse_number(row[column]) for row in self.rows]
        return self._parsed[column]

    def _decimal_mark(self, column: int) -> str:
        """The column's own numbers decide, and if they cannot, the rest of the table does."""
        parsed = self._parse(column)
        proofs: dict[str | None, int] = {}
        for k, number in enumerate(parsed):
            if number is not None and number.point != number.comma:
                proofs.setdefault(number.mark, k)
        unclear = proofs.pop(None, None)
        wrong = [k for mark, k in proofs.items() if mark != self._decimal]
        if self._decimal is not None and unclear is not None:
            if wrong:
                cell = quote(self.rows[wrong[0]][column])
                raise self.error(f"{cell} does not fit decimal={self._decimal!r}", wrong[0], column)
            return self._decimal
        if len(proofs) > 1:
            first, second = proofs.values()
            raise self._clash("has another decimal mark than", second, first, column)
        if proofs or unclear is None:
            return next(iter(proofs), None) or "."
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        has_commas = any("," in text(row[column]) for row in self.rows)
        if self._sheet.separator == "," and not (self._proven_marks or has_commas):
            return "."
        number = parsed[unclear]
        assert number is not None
        raise self.error(
            f"{quote(self.rows[unclear][column])} could be {number.point:.12g} or "
            f"{number.comma:.12g}, and the other numbers do not settle which. Set decimal to "
            "'.' or ','",
            unclear,
            column,
        )

    @cached_property
    def _proven_marks(self) -> set[str]:
        marks: set[str | None] = set()
        for column in range(len(self.header)):
            cells = [row[column] for row in self.rows[:2000] if not is_missing(row[column])]
            numbers = [number for cell in cells if (number := parse_number(cell))]
            if len(numbers) > len(cells) / 2:
                marks.update(number.mark for number in numbers)
        return {mark for mark in marks if mark}

    def _clash(self, difference: str, row: int, other: int, column: int) -> TableError:
        this, that = (quote(self.rows[k][column]) for k in (row, other))
        return self.error(
            f"{this} {difference} {that} in {self.row_name(other)}. Write the whole column one way",
            row,
            column,
        )

    def _not_a(self, kind: str, cell: Cell) -> str:
        if cell != "":
            return f"{quote(cell)} is not a {kind}"
        formula = " (or holds a formula that was never calculated)"
        return f"a {kind} is needed, but the cell is empty" + formula * (
            self._sheet.kind == "workbook"
        )
