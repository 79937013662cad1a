"""What the headings of a price table say: where they stand, and which field of which asset."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from rarekit.tables import Table, layout
from rarekit.tables.cells import Cell, key, text, words
from rarekit.tables.dates import parse_date
from rarekit.tables.numbers import parse_number
from rarekit.tables.table import NO_HEADER

DATES = words(
    "date dates tradedate datum fecha data datetime timestamp time day observationdate index дата "
    "日期 日付 交易日期 날짜 일자 tarih datadate dlycaldt opentime"
)
IDS = words("tic tscode permno gvkey secid cusip id 代码 股票代码")
TICKERS = words("ticker symbol asset isin ric security stock name code") + IDS
ADJUSTED = words(
    "adjclose adjustedclose closeadj adjusted adjcloseprice adjustedprice closeadjusted "
    "cierreajustado fechamentoajustado clotureajustee chiusuraaggiustata 調整後終値"
)
CLOSES = words("close closelast closeprice closingprice pxlast schluss schlusskurs")
_OTHER_CLOSES = words(
    "zamkniecie cierre fechamento cloture chiusura slotkoers kapanis stangningskurs закрытие 收盘 "
    "收盘价 收盤 收盤價 終値 종가 ultimo dernier zuletzt ostatnio midclose bidclose closebid"
)
_VAGUE = words("settle kurs cours precio цена mid bid")
# Best first. The later ones could be tickers, so they mark a download only beside other fields.
PRICES = [*ADJUSTED, *CLOSES, *_OTHER_CLOSES]
PRICES += words("last lastprice price nav value prc dlyprc prccd") + _VAGUE
RETURNS = words("ret return returns dlyret dailyreturn totalreturn rendite")
_OTHER_FIELDS = _OTHER_CLOSES + words(
    "marketcap totalvolume shrout openprice prevclose askclose otwarcie apertura abertura "
    "ouverture eroffnung eroffnungskurs acilis открытие 开盘 开盘价 開盤 開盤價 始値 시가"
)

_FIELD = r"(?P<field>adj(?:usted)?[ ._]*close|adjusted|close|open|high|low|volume)"
_JOINED = [rf"(?P<asset>.+?)[ ._]+{_FIELD}", rf"{_FIELD}[ ._]+(?P<asset>.+)"]
_NO_ASSETS = {"adj", "adjusted", "bid", "ask", "mid", "prev", "previous", "price", "px", "last"}


def field_name(heading: str) -> str:
    """A heading as a key, without a unit or a number such as that of "4. close"."""
    return layout.bare_name(re.sub(r"^\d[a-z]?\. ", "", heading))


def is_download(field: str, fields: Sequence[str]) -> bool:
    """Whether these headings are those of fields, with the price under `field`, and not tickers."""
    has_pair = {"open", "high"} <= {*fields} or {"bid", "ask"} <= {*fields}
    has_other = any(name in _OTHER_FIELDS for name in fields if name != field)
    return field in ADJUSTED + CLOSES or has_pair or has_other


def names_a_price(fields: Iterable[str]) -> bool:
    """Whether one of these headings, beside a column of names, is surely that of their price."""
    return any(name in PRICES and name not in _VAGUE for name in fields)


def is_named_date(row: Sequence[Cell], column: int) -> bool:
    """Whether this cell is a usual heading of dates."""
    return layout.bare_name(text(_at(row, column))) in DATES


def is_date(cell: Cell, column: int, serial: bool = False) -> bool:
    """Whether a cell is a date. Unless `serial`, only a number that no price looks like is one."""
    digits = len(text(cell)) if text(cell).isdigit() else 0
    return bool(parse_date(cell, serial=serial or digits == 8 or (digits > 9 and column == 0)))


def find_header(rows: list[list[Cell]]) -> int | None:
    """The row above the first run of dates. By position, since tickers can be numbers."""
    for serial in (False, True):
        for start in range(len(rows)):
            column = _dated_column(rows[start : start + 3], serial)
            if column is None:
                continue
            if not serial or any(is_named_date(row, column) for row in rows[:start]):
                return _header_above(rows[:start], column)
    return None


def _header_above(rows: list[list[Cell]], column: int) -> int:
    names = {k: row[:column] + row[column + 1 :] for k, row in enumerate(rows)}
    # yfinance writes a row that holds only "Date" below its real header.
    above = [k for k in names if layout.filled(names[k])]
    for k in reversed(above):
        if is_named_date(rows[k], column):
            return k
        # Numbers are tickers only if they are whole; otherwise this is data with a bad date.
        numbers = [text(cell) for cell in names[k] if parse_number(cell)]
        is_data = numbers and (
            not all(map(str.isdigit, numbers))
            or (k > 0 and len(rows[k - 1]) >= len(rows[k]) and is_named_date(rows[k - 1], column))
        )
        if not (is_data or layout.is_units(rows[k])):
            return k
    return above[-1] if above else len(rows) - 1 if rows else NO_HEADER


def _dated_column(rows: list[list[Cell]], serial: bool) -> int | None:
    for column, cell in enumerate(rows[0][:10]):
        if is_date(cell, column, serial):
            below = [row for row in rows[1:] if is_date(_at(row, column), column, serial)]
            is_data = any(map(parse_number, rows[0][:column] + rows[0][column + 1 :]))
            if 2 * len(below) >= len(rows) - 1 and (is_data or len(below) == len(rows) - 1 > 0):
                return column
    return None


def _at(row: Sequence[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def fields_and_tickers(table: Table, others: list[int]) -> tuple[dict[int, str], dict[int, str]]:
    """What each column holds ("close", "volume") and, where the header says, for which asset."""
    lower = {k: table.header[k] for k in others}
    plain = {k: field_name(name) for k, name in lower.items()}
    if table.above:
        has_close = any(name in ADJUSTED + CLOSES for name in plain.values())
        # A merged cell names the columns to its right too.
        spread: list[str] = []
        for cell in table.above[-1]:
            spread.append(text(cell) or (spread[-1] if spread else ""))
        upper = {k: spread[min(k, len(spread) - 1)] for k in others}
        for fields, tickers in [(lower, upper)] if has_close else [(lower, upper), (upper, lower)]:
            names = {k: field_name(name) for k, name in fields.items()}
            best = next((name for name in PRICES if name in names.values()), None)
            holders = [tickers[k] for k in others if names[k] == best]
            is_level = fields is upper and best in ADJUSTED + CLOSES
            if best and (len(set(holders)) > 1 or is_level):
                return names, tickers
    if set(plain.values()).isdisjoint(ADJUSTED + CLOSES):
        for pattern in _JOINED:  # AAPL.Adjusted, as R writes it, or Close_AAPL
            parts = {k: match for k in others if (match := re.fullmatch(pattern, lower[k], re.I))}
            parts = {
                k: match for k, match in parts.items() if key(match["asset"]) not in _NO_ASSETS
            }
            tickers = {k: match["asset"] for k, match in parts.items()}
            fields = {k: key(match["field"]) for k, match in parts.items()}
            is_whole = pattern is _JOINED[0] and len(parts) == sum(map(bool, lower.values()))
            priced = {tickers[k] for k in parts if fields[k] in PRICES}
            if priced and (
                is_whole or sum(name in priced for name in tickers.values()) > len(priced)
            ):
                return dict.fromkeys(others, "") | fields, tickers
    return plain, {}
