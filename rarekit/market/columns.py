"""Where the dates and prices stand in a table: side by side, stacked, or in a download."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import PurePath

from rarekit.tables import Table, layout
from rarekit.tables.cells import Cell, is_missing, key, listing, quote, text, usual_spelling
from rarekit.tables.dates import parse_date
from rarekit.tables.numbers import parse_number

_DATES = (
    *("date", "dates", "tradedate", "datum", "fecha", "data", "datetime", "timestamp", "time"),
    *("day", "observationdate", "index", "дата", "日期", "日付"),
)
_TICKERS = ("ticker", "symbol", "asset", "isin", "ric", "security", "stock", "name", "code")
# Best first. A plain "Price" marks a download only beside other fields.
_ADJUSTED = ("adjclose", "adjustedclose", "closeadj", "adjusted", "adjcloseprice", "adjustedprice")
_CLOSES = ("close", "closelast", "closeprice", "closingprice", "pxlast", "schluss", "schlusskurs")
_PRICES = (*_ADJUSTED, *_CLOSES, "last", "lastprice", "price", "nav", "value")
_SUFFIX = re.compile(r"(.+?)[ ._]+(adj[ ._]*close|adjusted|close|open|high|low|volume)", re.I)


@dataclass(frozen=True)
class Columns:
    """The column of dates, and each asset's column and, if they are stacked, its rows."""

    date: int
    assets: dict[str, tuple[int, list[int] | None]]


def find_header(rows: list[list[Cell]]) -> int | None:
    """The row above the first run of dates. By position, since tickers can be numbers."""
    for serial in (False, True):
        for start in range(1, len(rows)):
            column = _dated_column(rows[start : start + 3], serial)
            if column is not None and (not serial or _could_head_dates(rows[:start], column)):
                return _header_above(rows[:start], column)
    return None


def _header_above(rows: list[list[Cell]], column: int) -> int | None:
    names = {k: row[:column] + row[column + 1 :] for k, row in enumerate(rows)}
    # yfinance writes a row that holds only "Date" below its real header.
    above = [k for k in names if layout.filled(names[k])]
    for k in reversed(above):
        if _is_named_date(rows[k], column):
            return k
        # Numbers are tickers only if they are whole; otherwise this is data with a bad date.
        numbers = [text(cell) for cell in names[k] if parse_number(cell)]
        is_data = numbers and (
            not all(map(str.isdigit, numbers))
            or (k > 0 and len(rows[k - 1]) >= len(rows[k]) and _is_named_date(rows[k - 1], column))
        )
        if not (is_data or layout.is_units(rows[k])):
            return k
    return above[-1] if above else None


def _dated_column(rows: list[list[Cell]], serial: bool) -> int | None:
    for column, cell in enumerate(rows[0][:10]):
        if parse_date(cell, serial=serial):
            below = [row for row in rows[1:] if parse_date(_at(row, column), serial=serial)]
            is_data = any(map(parse_number, rows[0][:column] + rows[0][column + 1 :]))
            if 2 * len(below) >= len(rows) - 1 and (is_data or len(below) == len(rows) - 1 > 0):
                return column
    return None


def _at(row: list[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def _is_named_date(row: list[Cell], column: int) -> bool:
    return layout.bare_name(text(_at(row, column))) in _DATES


def _could_head_dates(rows: list[list[Cell]], column: int) -> bool:
    return any(_is_named_date(row, column) for row in rows)


def find_columns(table: Table) -> Columns:
    """Tell the layout of a price table from its header."""
    date = _date_column(table)
    if layout.filled(table.rows[0]) == 1 and _is_named_date(table.rows[0], date):
        table.drop([0], "part of the header", quiet=True)
    totals = (k for k, row in enumerate(table.rows) if _is_total(row, date))
    table.drop(totals, "a total")
    others = [k for k in range(len(table.header)) if k != date]
    fields, tickers = _fields_and_tickers(table, others)
    field = next((name for name in _PRICES if name in fields.values()), None)
    stack = next((k for name in _TICKERS for k in others if fields[k] == name), None)
    if stack is not None and not _is_text(table, stack) and field is None:
        stack = None
    is_download = field in _ADJUSTED + _CLOSES or {"open", "high"} <= set(fields.values())
    if field is None or not (is_download or tickers or stack is not None):
        return Columns(date, _named(table, {k: table.header[k] for k in _numeric(table, others)}))

    chosen = [k for k in others if fields[k] == field]
    if field in _ADJUSTED:
        table.note("The prices are the adjusted closes; other columns are not used.", quiet=True)
    elif is_download:
        table.note(
            "The prices are closes, as there is no adjusted close. Unless they are adjusted "
            "already, splits and dividends will count as losses."
        )
    if tickers or len(chosen) > 1:
        return Columns(date, _named(table, {k: tickers.get(k, table.header[k]) for k in chosen}))
    if stack is None:
        file = PurePath(table.label.split(", sheet ")[0])
        return Columns(date, {file.stem if file.suffix else "Asset": (chosen[0], None)})
    labels, stacked = table.texts(stack), dict[str, list[int]]()
    if "" in labels:
        raise table.error("the asset has no name", labels.index(""), stack)
    for row, name in enumerate(usual_spelling(labels)):
        stacked.setdefault(name, []).append(row)
    return Columns(date, {name: (chosen[0], rows) for name, rows in stacked.items()})


def _is_total(row: list[Cell], date: int) -> bool:
    return layout.is_total(row[date]) or (row[date] == "" and any(map(layout.is_total, row)))


def _date_column(table: Table) -> int:
    names, head = [layout.bare_name(name) for name in table.header], table.rows[:20]
    named = [names.index(name) for name in _DATES if name in names]

    def holds_dates(column: int, serial: bool) -> bool:
        return sum(bool(parse_date(row[column], serial=serial)) for row in head) > len(head) / 2

    # Plain numbers are the last resort: an index level looks just like a serial date.
    dated = [k for k in dict.fromkeys([*named, *range(len(names))]) if holds_dates(k, False)]
    dated = dated or [k for k in named if holds_dates(k, True)][:1]
    if not dated:
        if named:
            return named[0]  # reading it will say what is wrong with it
        raise table.error(
            "there is no column of dates. A price table has a date column and one column for "
            f"each asset; this one has {listing(map(quote, table.header))}"
        )
    if parse_date(table.header[dated[0]]):
        raise table.error("there is no header. Add a first row with 'Date' and the assets' names")
    for column in dated[1:]:
        for row, cells in enumerate(table.rows):
            if cells[column] != cells[dated[0]]:
                problem = "this is a second column of dates, and it differs from the first"
                raise table.error(f"{problem}. Put all prices against one column", row, column)
    return dated[0]


def _fields_and_tickers(table: Table, others: list[int]) -> tuple[dict[int, str], dict[int, str]]:
    """What each column holds ("close", "volume") and, where the header says, for which asset."""
    lower = {k: table.header[k] for k in others}
    if table.above:
        has_close = any(layout.bare_name(name) in _ADJUSTED + _CLOSES for name in lower.values())
        # A merged cell names the columns to its right too.
        spread: list[str] = []
        for cell in table.above[-1]:
            spread.append(text(cell) or (spread[-1] if spread else ""))
        upper = {k: spread[min(k, len(spread) - 1)] for k in others}
        for fields, tickers in [(lower, upper)] if has_close else [(lower, upper), (upper, lower)]:
            names = {k: layout.bare_name(name) for k, name in fields.items()}
            best = next((name for name in _PRICES if name in names.values()), None)
            holders = [tickers[k] for k in others if names[k] == best]
            is_level = fields is upper and best in _ADJUSTED + _CLOSES
            if best and (len(set(holders)) > 1 or is_level):
                return names, tickers
    parts = {k: match for k in others if (match := _SUFFIX.fullmatch(lower[k]))}
    parts = {k: match for k, match in parts.items() if key(match[1]) not in ("adj", "adjusted")}
    if parts and len(parts) == sum(map(bool, lower.values())):  # AAPL.Adjusted, as R writes it
        fields = dict.fromkeys(others, "") | {k: key(match[2]) for k, match in parts.items()}
        return fields, {k: match[1] for k, match in parts.items()}
    return {k: layout.bare_name(name) for k, name in lower.items()}, {}


def _is_text(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.rows if not is_missing(row[column])]
    return not any(map(parse_number, cells[:: len(cells) // 50 + 1]))


def _numeric(table: Table, columns: list[int]) -> list[int]:
    """The columns that can hold prices. The rest are noted."""
    kept, unused = [], []
    for k in columns:
        name = table.header[k]
        is_counter = (not name or re.fullmatch(r"Unnamed: \d+|index|#", name)) and k == 0
        if not (is_counter or _is_text(table, k) or key(name) in ("date", "volume", "year")):
            if not name:
                raise table.error("there are numbers here, but no name for the asset", column=k)
            kept.append(k)
        elif name:
            unused.append(quote(name))
    if not kept:
        raise table.error(f"no column holds prices; found {listing(map(quote, table.header))}")
    if unused:
        table.note(f"Columns that hold no prices were not used: {listing(unused)}.")
    return kept


def _named(table: Table, names: dict[int, str]) -> dict[str, tuple[int, list[int] | None]]:
    assets: dict[str, tuple[int, list[int] | None]] = {}
    for column, name in names.items():
        if name in assets:
            first = assets[name][0] + 1
            raise table.error(f"columns {first} and {column + 1} are both called {quote(name)}")
        assets[name] = (column, None)
    return assets
