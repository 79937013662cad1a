"""Where the dates and prices stand in a table: side by side, stacked, or in a download."""

from __future__ import annotations

import re
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from rarekit.market import headings
from rarekit.market.shapes import Shape, judge
from rarekit.tables import Table, TableError, layout
from rarekit.tables.cells import Cell, is_missing, key, listing, quote, text, usual_spelling
from rarekit.tables.headings import column_called
from rarekit.tables.numbers import parse_number

_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d\b.*")
_TICKER = re.compile(r"[\^$]?[A-Z\d]{1,6}([-.=/ ]\w+)*")
_HEAD, _SAMPLE = 20, 50  # cells that show whether a column holds dates, and whether it holds text
# Shares of the rows that have a date of their own, if assets are not stacked; and that have their
# own pair of date and label, if the labels name the assets.
_OWN_DATES, _OWN_PAIRS = 0.75, 0.9


class Place(NamedTuple):
    """The columns of an asset's dates and prices and, if it has only some, its rows."""

    date: int
    price: int
    rows: list[int] | None = None


class Columns:
    """The layout of a price table.

    Attributes
    ----------
    assets : dict
        The place of everything that can be asked for by name. See also `unasked`.
    """

    def __init__(
        self, table: Table, chosen: dict[str, str | None], dayfirst: bool | None, returns: bool
    ) -> None:
        self.table, self._dayfirst, self._is_settled = table, dayfirst, True
        first, *more = dated = _date_columns(table, chosen.get("date"))
        _drop_undated(table, first)
        others = [k for k in range(len(table.header)) if k not in dated]
        fields, tickers = headings.fields_and_tickers(table, others)
        stack = None if tickers else _asset_column(table, first, fields, chosen)
        self._blocks = [first] if stack is not None else _blocks(table, first, more)
        known = headings.RETURNS if returns else headings.PRICES
        field = next((name for name in known if name in fields.values()), None)
        if heading := chosen.get("price"):
            field = headings.field_name(heading)
            if not (field in fields.values() and (tickers or self._blocks[1:])):
                fields = {column_called(table, heading, "price"): field}
        elif "price" in chosen:
            field = None
        names = [*fields.values()]
        is_sure = heading or (returns and headings.names_a_price(names))
        is_download = field and (is_sure or headings.is_download(field, names))
        if field and (is_download or tickers or stack is not None):
            prices = [k for k in fields if fields[k] == field]
            if is_download and not (returns or heading):
                _note_download(table, field, prices[0])
        else:
            prices = _numeric(table, [k for k in others if k != stack])
            self._is_settled, tickers = returns or "price" in chosen, {}
        if stack is not None:
            self._stack(first, prices, stack, fields)
        elif is_download and len(prices) == 1 and not (tickers or self._blocks[1:]):
            self.assets = {self._file_name(): Place(first, prices[0])}
        else:
            self.assets = {}
            for k in prices:
                self._add(k, tickers.get(k), bool(is_download))

    def unasked(self) -> list[str]:
        """The assets to read if the user names none, which leaves out one asset's other fields."""
        table, names = self.table, list(self.assets)
        if not self._is_settled:
            for date in self._blocks:
                block = [name for name, place in self.assets.items() if place.date == date]
                kept = self._closes([self.assets[name] for name in block])
                names = [n for n in names if n not in block or self.assets[n].price in kept]
        nameless = [
            self.assets[n].price for n in names if n == f"column {self.assets[n].price + 1}"
        ]
        if nameless and len(names) == 1:
            self.assets = {self._file_name(): self.assets[names[0]]}
            return list(self.assets)
        if nameless and not any(table.header):
            raise table.error(
                "there is no header. Add a first row with 'Date' and the assets' names"
            )
        if nameless:
            raise table.error(
                "there are numbers here, but no name for the asset", None, nameless[0]
            )
        return names

    def _file_name(self) -> str:
        file = PurePath(re.sub(r"\.(gz|zip)$", ".csv", self.table.label.split(", sheet ")[0]))
        return file.stem.removesuffix(".csv") if file.suffix else "Asset"

    def _add(self, column: int, name: str | None, is_field: bool) -> None:
        """Enter a column under the nearest dates to its left, with a name from its block."""
        table, rows = self.table, None
        date = max((k for k in self._blocks if k < column), default=self._blocks[0])
        if self._blocks[1:]:
            rows = [k for k, row in enumerate(table.rows) if not _is_blank(row, date, column)]
            if not name and (is_field or not table.header[column]):
                labels = [] if headings.is_named_date(table.header, date) else [table.header[date]]
                if date > 0 and _is_text(table, date - 1):
                    labels += [text(table.rows[0][date - 1]), table.header[date - 1]]
                name = next(filter(None, labels), None)
        if (name := name or table.name(column)) in self.assets:
            first = self.assets[name].price + 1
            raise table.error(f"columns {first} and {column + 1} are both called {quote(name)}")
        self.assets[name] = Place(date, column, rows)

    def _stack(self, date: int, prices: list[int], stack: int, fields: dict[int, str]) -> None:
        """Take each asset's rows from a table that has a row for each date and asset."""
        labels, stacked = self.table.texts(stack), dict[str, list[int]]()
        if "" in labels:
            raise self.table.error("the asset has no name", labels.index(""), stack)
        for row, name in enumerate(usual_spelling(labels)):
            stacked.setdefault(name, []).append(row)
        prices = [k for k in prices if fields.get(k) not in headings.TICKERS] or prices
        if len(prices) > 1:
            longest = max(stacked.values(), key=len)
            prices = self._closes([Place(date, k, longest) for k in prices], is_one=True)
        self.assets = {name: Place(date, prices[0], rows) for name, rows in stacked.items()}
        self._is_settled = True

    def _closes(self, places: list[Place], is_one: bool = False) -> list[int]:
        """The columns to read, of some that have the same dates. With `is_one`, just one."""
        table, columns = self.table, [place.price for place in places]
        if len(columns) == 1:
            return columns
        like_tickers = not is_one and all(_TICKER.fullmatch(table.header[k]) for k in columns)
        shape = self._shape(places, like_tickers)
        kept = [columns[k] for k in shape.closes]
        names = listing(quote(table.name(k)) for k in kept)
        if shape.are_copies and like_tickers:
            table.note(f"{names} were read as separate assets, though {shape.reason}.")
        elif len(kept) > 1 and (is_one or shape.are_copies or not shape.are_assets):
            why = f" These look like fields of one asset: {shape.reason}."
            why *= shape.are_copies or not shape.are_assets
            several = " To read columns as separate assets, list them in assets=." * (not is_one)
            raise table.error(
                f"the price could be any of {names}.{why} Choose the close, adjusted if there is "
                f"one, with columns={{'price': ...}}.{several}".rstrip(".")
            )
        if left := [quote(table.name(k)) for k in columns if k not in kept]:
            table.note(
                f"The prices are in {names}, and not in {listing(left)}: {shape.reason}. To choose "
                f"otherwise, pass columns={{'price': ...}}{' or assets=' * (not is_one)}."
            )
        return kept

    def _shape(self, places: list[Place], like_tickers: bool) -> Shape:
        date, _, rows = places[0]
        order = np.argsort(np.array(self.table.dates(date, self._dayfirst, rows)), kind="stable")
        order = order if rows is None else np.array(rows)[order]
        values = np.full((len(order), len(places)), np.nan)
        for k, place in enumerate(places):
            try:
                values[:, k] = self.table.numbers(place.price, gaps=True)[order]
            except TableError:  # a bad cell matters only if its column turns out to be read
                cells = (parse_number(self.table.rows[row][place.price]) for row in order)
                values[:, k] = [(n.point or n.comma or 0) if n else np.nan for n in cells]
        return judge(values, like_tickers)


def _is_blank(row: list[Cell], date: int, price: int) -> bool:
    return is_missing(row[date]) and is_missing(row[price])


def _note_download(table: Table, field: str, column: int) -> None:
    if field in headings.ADJUSTED:
        table.note("The prices are the adjusted closes; other columns are not used.", quiet=True)
        return
    taken = "closes" if field in headings.CLOSES else f"in {quote(table.header[column])}"
    table.note(
        f"The prices are {taken}, as there is no adjusted close. Unless they are adjusted "
        "already, splits and dividends will count as losses."
    )


def _date_columns(table: Table, heading: str | None) -> list[int]:
    """The columns that hold dates, the likeliest to be the table's own first."""
    names, head = [layout.bare_name(name) for name in table.header], table.rows[:_HEAD]
    named = [k for name in headings.DATES for k in range(len(names)) if names[k] == name]

    def holds_dates(column: int, serial: bool) -> bool:
        cells = [row[column] for row in head if row[column] != ""]
        return sum(headings.is_date(cell, column, serial) for cell in cells) > len(cells) / 2

    # Plain numbers are the last resort: an index level looks just like a serial date.
    dated = [k for k in dict.fromkeys([*named, *range(len(names))]) if holds_dates(k, False)]
    dated = dated or [k for k in named if names[k] == names[named[0]] and holds_dates(k, True)]
    if heading:
        return list(dict.fromkeys([column_called(table, heading, "date"), *dated]))
    if not (dated or named):
        raise table.error(
            "there is no column of dates. A price table has a date column and one column for "
            f"each asset; this one has {listing(map(quote, table.header))}. If one of these "
            "holds dates, name it with columns={'date': ...}"
        )
    return dated or named[:1]  # reading it will say what is wrong with it


def _blocks(table: Table, first: int, more: list[int]) -> list[int]:
    """The date columns that each serve the prices to their right."""
    starts = [first]
    for column in sorted(k for k in more if k > first):
        cells = [cell for cell in table.column(column) if cell != ""]
        own = len(set(cells)) > len(cells) / 2 and table.column(column) != table.column(first)
        has_prices = [
            k not in more and not _is_text(table, k) for k in range(starts[-1] + 1, column)
        ]
        follows = column + 1 < len(table.header) and not _is_text(table, column + 1)
        repeats = table.header[column + 1 : column + 2] == table.header[first + 1 : first + 2]
        if any(has_prices) and follows and (own or repeats):
            starts.append(column)
    return starts


def _drop_undated(table: Table, date: int) -> None:
    if layout.filled(table.rows[0]) == 1 and headings.is_named_date(table.rows[0], date):
        table.drop([0], "part of the header", quiet=True)
    suspects = layout.rows_mentioning_total(table.texts(date))
    totals = [k for k in suspects if layout.is_total(table.rows[k][date])]
    totals += (
        k for k, row in enumerate(table.rows) if row[date] == "" and any(map(layout.is_total, row))
    )
    table.drop(totals, "a total")
    ends = {0, len(table.rows) - 1}
    live = (k for k in ends if _TIME_OF_DAY.fullmatch(text(table.rows[k][date])))
    table.drop(live, "a live quote, which has a time but no date")


def _asset_column(
    table: Table, date: int, fields: dict[int, str], chosen: dict[str, str | None]
) -> int | None:
    """The column that names each row's asset, if there is one."""
    if "asset" in chosen:
        return None if chosen["asset"] is None else column_called(table, chosen["asset"], "asset")
    named = [k for name in headings.TICKERS for k in fields if fields[k] == name]
    dates = table.column(date)
    if len(set(dates)) > _OWN_DATES * len(dates):  # one asset, or assets side by side
        has_price = headings.names_a_price(fields.values())
        return next((k for k in named if has_price and fields[k] not in headings.IDS), None)
    for k in [*named, *(k for k in fields if _is_text(table, k))]:
        labels = set(table.texts(k))
        are_fields = not {*map(key, labels)}.isdisjoint(headings.CLOSES + headings.ADJUSTED)
        if "" in labels or are_fields or any(map(_TIME_OF_DAY.fullmatch, labels)):
            continue
        pairs = set(zip(dates, table.column(k)))
        if len(pairs) > _OWN_PAIRS * len(dates) and len(dates) >= 2 * len(labels):
            if k not in named:
                table.note(f"The assets' names were taken from {quote(table.name(k))}.")
            return k
    return named[0] if named else None


def _is_text(table: Table, column: int) -> bool:
    cells = table.column(column)
    filled = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if not is_missing(cell)]
    filled = filled or [cell for cell in cells if not is_missing(cell)][:_SAMPLE]
    return not any(map(parse_number, filled))


def _numeric(table: Table, columns: list[int]) -> list[int]:
    """The columns that can hold prices. The rest are noted."""
    kept, unused = [], []
    for k in columns:
        name = table.header[k]
        is_counter = (not name or re.fullmatch(r"Unnamed: \d+|index|#", name)) and k == 0
        # DAY and ID are tickers too, but their prices are not all whole.
        is_label = key(name) in ("month", "day", *headings.IDS) and all(
            map(str.isdigit, table.texts(k))
        )
        is_label = is_label or key(name) in ("date", "volume", "year")
        if not (is_counter or is_label or _is_text(table, k)):
            kept.append(k)
        elif name:
            unused.append(quote(name))
    if not kept:
        raise table.error(f"no column holds prices; found {listing(map(quote, table.header))}")
    if unused:
        table.note(f"Columns that hold no prices were not used: {listing(unused)}.")
    return kept
