"""A table found in a grid: its header, its data rows, and its columns as numbers or dates."""

from __future__ import annotations

import datetime
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarekit.tables import beside, layout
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
from rarekit.tables.numbers import Number, parse_number, parse_uniform, shift_point
from rarekit.tables.sheets import Sheet, load

HeaderFinder = Callable[[list[list[Cell]]], int | None]

MAX_TITLE_ROWS = 100
NO_HEADER = -1
# With two-digit years, taking days for years scatters dates over this many times their span.
_WRONG_SPAN = 4
# How many rows of the other columns are asked for the decimal mark, when a column leaves it open.
_ROWS_ASKED = 2000


def read_table(
    source: Any,
    *,
    find_header: HeaderFinder | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Find the table in a text file, a workbook, JSON records, a Parquet file or a DataFrame.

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
    return find_table(load(source, sheet, encoding), find_header or layout.find_header, decimal)


def find_table(
    sheets: list[Sheet], find_header: HeaderFinder, decimal: str | None, *, join: bool = False
) -> Table:
    """The table whose header `find_header` knows, or failing that, the largest.

    Of several such tables on one sheet, the first is taken, or with `join` all of them.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {decimal!r}")
    filled = [page for page in sheets if page.rows]
    if not filled:
        raise TableError(f"{sheets[0].label if sheets else 'the workbook'} is empty")
    found = [place for page in filled if (place := search(page, find_header, join))]
    if len(found) > 1:
        labels = "; ".join(page.label for page, *_ in found)
        raise TableError(f"more than one sheet could be the table ({labels}). Set sheet")
    found = found or [place for page in filled if (place := search(page, layout.find_header))]
    page, header, left_out = max(found, key=lambda at: len(at[0].rows), default=(filled[0], 0, ""))
    return Table(page, header, decimal, left_out)


def search(
    sheet: Sheet, find_header: HeaderFinder, join: bool = False
) -> tuple[Sheet, int, str] | None:
    """The part of a sheet that holds the table, its header's position, and a note on the rest."""
    tables, left_out = beside.split(sheet), ""
    if len(tables) > 1:
        top = replace(sheet, rows=sheet.rows[:MAX_TITLE_ROWS])
        fitting = [t for t in tables if find_header(beside.part(top, [t]).rows) is not None]
        kept = fitting[:1]
        if join and fitting:  # a long block with no header of its own shares the others' rows
            long = max(len(sheet.rows) / 2, beside.FEW_ROWS)
            kept = [t for t in tables if t in fitting or len(beside.part(sheet, [t]).rows) > long]
        if others := [f"{t.start + 1} to {t.stop}" for t in tables if t not in kept]:
            left_out = (
                f"Left out as a separate table, past an empty column: columns {listing(others)}. "
                "If each of its rows continues the row beside it, delete the empty column."
            )
            sheet = beside.part(sheet, kept)
    header = find_header(sheet.rows[:MAX_TITLE_ROWS]) if sheet.rows else None
    return None if header is None else (sheet, header, left_out)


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
    cautions : list of str
        The notes that could change the answer.
    beside : str
        The note on other tables that stand beside this one, or "" if there are none.
    """

    def __init__(
        self, sheet: Sheet, header: int, decimal: str | None = None, beside: str = ""
    ) -> None:
        self.label, self._sheet, self._decimal, self.beside = sheet.label, sheet, decimal, beside
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self._values: dict[int, tuple[NDArray[np.float64], NDArray[np.bool_]]] = {}
        self._columns: dict[int, list[Cell]] = {}
        if sheet.caution:
            self.note(sheet.caution)
        if header > 0 and sheet.kind != "frame":
            number = sheet.row_numbers[header]
            self.note(f"The header is row {number}; the rows above hold no data.", quiet=True)
        self.above = sheet.rows[: max(header, 0)]
        self._row_numbers, lengths = sheet.row_numbers[header + 1 :], sheet.lengths[header + 1 :]
        rows = [[], *sheet.rows] if header == NO_HEADER else sheet.rows[header:]
        width = max(map(len, rows))
        names, *self.rows = (
            row if len(row) == width else row + [""] * (width - len(row)) for row in rows
        )
        self.header = [text(cell) for cell in names]
        self._units = [""] * width
        while self.rows and layout.is_units(self.rows[0]):
            self._units = [f"{old} {new}" for old, new in zip(self._units, self.rows[0])]
            self.drop([0], "units, not data", quiet=True)
            lengths = lengths[1:]
        remarks = layout.remarks(self.rows, self._row_numbers, names)
        if sheet.kind == "text":
            self._refuse_spills(lengths, sheet.lengths[max(header, 0)], set(remarks))
        self.drop(remarks, "a remark or a repeated header")
        if not self.rows:
            raise TableError(f"{self.label} has no data below its header")
        if beside:
            self.note(beside)

    def _refuse_spills(self, lengths: list[int], width: int, skipped: set[int]) -> None:
        """A separator inside a cell moves every later value into the wrong column."""
        if max(lengths, default=0) <= width or width == 1:  # one cell is a title, not a header
            return
        usual = Counter(lengths).most_common(1)[0][0]
        named = (k for k, name in enumerate(self.header) if name)
        last = max(named, default=min(width, len(self.header)) - 1)
        may_end_blank = "" in self.column(last)
        for k, (row, length) in enumerate(zip(self.rows, lengths)):
            if length <= width or k in skipped:
                continue
            if layout.filled(row[last + 1 :]) or (may_end_blank and length > usual):
                raise self.error(
                    f"there are {length} cells, but the header has {width}. Put quotes round "
                    f"any name or number that contains {self._sheet.separator!r}",
                    k,
                )

    def name(self, column: int) -> str:
        """A column as the user can name it: its heading, or else "column 3"."""
        return self.header[column] or f"column {column + 1}"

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
            self.cautions.append(message)

    def warn(self, stacklevel: int = 3) -> None:
        """Issue the notes that could change the answer, on behalf of the calling reader."""
        if self.cautions:
            warnings.warn(f"{self.label}: {' '.join(self.cautions)}", TableWarning, stacklevel)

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
        self._values.clear()
        self._columns.clear()
        if not self.rows:
            raise TableError(f"{self.label} has no data below its header")

    def column(self, column: int) -> list[Cell]:
        """The cells of a column."""
        if column not in self._columns:
            self._columns[column] = list(map(itemgetter(column), self.rows))
        return self._columns[column].copy()

    def texts(self, column: int) -> list[str]:
        """A column as labels."""
        cells: list[Any] = self.column(column)
        return cells if self._sheet.kind == "text" else list(map(text, cells))

    def unit(self, column: int) -> str:
        """The header of a column, with anything that a row of units adds to it."""
        return f"{self.header[column]} {self._units[column]}".strip()

    def numbers(self, column: int, *, gaps: bool = False) -> NDArray[np.float64]:
        """A column as numbers. With `gaps`, cells that have no value are NaN, not an error."""
        values = self._read(column)[0].copy()
        if not gaps and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self.error(self._not_a("number", self.rows[row][column]), row, column)
        return values

    def fractions(self, column: int, *, gaps: bool = False) -> NDArray[np.float64]:
        """A column of rates as fractions, following any % or bp in its header or its cells."""
        values, is_rate = self.numbers(column, gaps=gaps), self._read(column)[1]
        bare = np.flatnonzero(~is_rate & (np.abs(values) > 0))
        if not len(bare):
            return values
        if power := layout.rate_power(self.unit(column)):
            if self._sheet.hides_percent and np.abs(values[bare]).max() <= 1:
                raise self.error(
                    f"{values[bare[0]]:g} may be shown as {100 * values[bare[0]]:g}%, but number "
                    "formats cannot be read from this kind of workbook. Save it as .xlsx",
                    bare[0],
                    column,
                )
            distinct, positions = np.unique(values[bare], return_inverse=True)
            values[bare] = np.array([shift_point(v, power) for v in distinct.tolist()])[positions]
        for k in np.flatnonzero(is_rate).tolist():
            # A workbook's percent format changes how a fraction looks, and not what it is.
            if isinstance(self.rows[k][column], Percent) == bool(power):
                raise self._clash("has no % sign, unlike", bare[0], k, column)
        return values

    def is_percent(self, row: int, column: int) -> bool:
        """Whether a cell itself is marked as a percentage or in basis points."""
        number = parse_number(self.rows[row][column])
        return number is not None and number.is_rate

    def require(self, column: int, valid: Any, allowed: str, advice: str = "") -> None:
        """Raise an error that names the rows of a column which are not `valid`."""
        if not valid.all():
            row, *more = np.flatnonzero(~valid).tolist()
            others = f" (nor is {listing(map(self.row_name, more), 4)})" if more else ""
            problem = f"{quote(self.rows[row][column])} is not {allowed}{others}{advice}"
            raise self.error(problem, row, column)

    def dates(
        self, column: int, dayfirst: bool | None = None, rows: Sequence[int] | None = None
    ) -> list[datetime.date]:
        """A column, or some of its rows, as dates. One order of day and month must fit all."""
        cells = {k: self.rows[k][column] for k in (range(len(self.rows)) if rows is None else rows)}
        distinct = {cell: parse_date(cell, serial=True) for cell in set(cells.values())}
        readings = {k: distinct[cell] for k, cell in cells.items()}
        orders = {None: {"dmy", "mdy", "ymd"}, True: {"dmy"}, False: {"mdy"}}[dayfirst]
        unclear, deciding_row = [], None
        for k, reading in readings.items():
            if not reading:
                raise self.error(self._not_a("date", cells[k]), k, column)
            if ANY_ORDER in reading:
                continue
            if orders.isdisjoint(reading):
                if deciding_row is None:
                    raise self.error(f"{quote(cells[k])} does not fit {dayfirst=}", k, column)
                how = "has day and month in another order than"
                raise self._clash(how, k, deciding_row, column)
            if not orders <= reading.keys():
                orders, deciding_row = orders & reading.keys(), k
            unclear.append(k)
        typed = [cell for cell in cells.values() if isinstance(cell, datetime.date)]
        if unclear and len(typed) > 1 and all(cell.day <= 12 for cell in typed):
            raise self.error(
                "some dates are text, while those up to the 12th are real dates. The spreadsheet "
                "has probably swapped their day and month: use the file as it was downloaded",
                unclear[0],
                column,
            )
        meanings = {
            order: {k: r.get(order) or r[ANY_ORDER] for k, r in readings.items()}
            for order in (sorted(orders) if unclear else [ANY_ORDER])
        }
        if "ymd" in meanings and len(meanings) > 1:
            spans = {o: max(dates.values()) - min(dates.values()) for o, dates in meanings.items()}
            longest = _WRONG_SPAN * min(spans.values())
            meanings = {o: meanings[o] for o in meanings if spans[o] <= longest}
        first, *others = meanings.values()
        for k in unclear:
            if rival := next((dates[k] for dates in others if dates[k] != first[k]), None):
                raise self.error(
                    f"{quote(cells[k])} could be {first[k]:%d %B %Y} or {rival:%d %B %Y}, and no "
                    "row tells day and month apart. Set dayfirst, or write dates as 2024-01-31",
                    k,
                    column,
                )
        return list(first.values())

    def _read(self, column: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """A column's values, NaN where it has none, and which cells are marked as rates."""
        if column not in self._values:
            found = parse_uniform(self.column(column), self._decimal)
            self._values[column] = found or self._read_each(column)
        return self._values[column]

    def _read_each(self, column: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        cells = self.column(column)
        spelled = {cell: parse_number(cell) for cell in set(cells) if isinstance(cell, str)}
        parsed = [spelled[cell] if isinstance(cell, str) else parse_number(cell) for cell in cells]
        currencies: dict[str, int] = {}
        for k, number in enumerate(parsed):
            if number is None:
                if not is_missing(cells[k]):
                    raise self.error(self._not_a("number", cells[k]), k, column)
            elif number.currency:
                currencies.setdefault(number.currency, k)
        if len(currencies) > 1:
            first, second, *_ = currencies.values()
            remedy = "Convert the amounts to one currency"
            raise self._clash("is in another currency than", second, first, column, remedy)
        side = ".,".index(self._decimal_mark(column, parsed))
        values = np.array([np.nan if n is None else n[side] for n in parsed], dtype=float)
        return values, np.array([n is not None and n.is_rate for n in parsed])

    def _decimal_mark(self, column: int, parsed: list[Number | None]) -> str:
        """The column's own numbers decide, and if they cannot, the rest of the table does."""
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
            cells = [row[column] for row in self.rows[:_ROWS_ASKED] if not is_missing(row[column])]
            numbers = [number for cell in cells if (number := parse_number(cell))]
            if len(numbers) > len(cells) / 2:
                marks.update(number.mark for number in numbers)
        return {mark for mark in marks if mark}

    def _clash(self, how: str, row: int, other: int, column: int, remedy: str = "") -> TableError:
        this, that = (quote(self.rows[k][column]) for k in (row, other))
        remedy = remedy or "Write the whole column one way"
        return self.error(f"{this} {how} {that} in {self.row_name(other)}. {remedy}", row, column)

    def _not_a(self, kind: str, cell: Cell) -> str:
        if cell != "":
            return f"{quote(cell)} is not a {kind}"
        formula = " (or holds a formula that was never calculated)"
        return f"a {kind} is needed, but the cell is empty" + formula * (
            self._sheet.kind == "workbook"
        )
