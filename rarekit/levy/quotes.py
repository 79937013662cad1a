"""Quotes of European options, read from a file as implied volatilities."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit.black_scholes import implied_vol
from rarekit.core import checks
from rarekit.tables.cells import Cell, key, listing, text, words
from rarekit.tables.dates import parse_date
from rarekit.tables.headings import chosen_columns, column_called
from rarekit.tables.layout import bare_name
from rarekit.tables.sheets import load
from rarekit.tables.table import Table, find_table

MAX_QUOTES = 10_000
_HEADINGS = {  # for each field, the best first
    "strike": "strike strikeprice exerciseprice k",
    "maturity": "maturity years maturityyears timetomaturity timetoexpiry ttm t tenor days dte "
    "daystoexpiry daystoexpiration maturitydays months expiry expiration expirydate "
    "expirationdate maturitydate",
    "vol": "impliedvol impliedvolatility iv midiv midvol volatility vol",
    "price": "mid midprice mark price optionprice marketprice premium settle last lastprice close",
    "bid": "bid bidprice",
    "ask": "ask askprice offer",
    "call": "call callprice",
    "put": "put putprice",
    "kind": "kind type optiontype putcall callput cp cpflag right",
    "spot": "spot spotprice underlyingprice underlyinglast",
    "date": "quotedate asof valuationdate tradedate date",
}
_PER_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(d|days?|w|weeks?|m|months?|y|years?)", re.IGNORECASE)
_LONGEST_YEARS, _LONGEST_USUAL_YEARS = 30, 5
_VOL_RANGE = (0.001, 10.0)  # vendors write 0 or 0.00001 where they have no volatility
_LEAST_PERCENT = 3  # a typical volatility above this is in percent


@dataclass(frozen=True)
class Quotes:
    """The `implied_vol` at each `strike` and `maturity` in years, and the market they assume.

    `notes` lists what the reader assumed or left out.
    """

    strike: np.ndarray
    maturity: np.ndarray
    implied_vol: np.ndarray
    spot: float
    rate: float = 0.0
    dividend: float = 0.0
    notes: tuple[str, ...] = ()


def read_quotes(
    source: Any,
    *,
    spot: float | None = None,
    rate: float = 0.0,
    dividend: float = 0.0,
    kind: str | None = None,
    as_of: str | datetime.date | None = None,
    columns: dict[str, str | None] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Quotes:
    """Read a table with a strike, a maturity, and a price or implied volatility in each row.

    Parameters
    ----------
    source : path, open file or DataFrame
    spot, rate, dividend : float
        As for `price`. The spot may be a column instead.
    kind : {"put", "call", "out_of_the_money"}, optional
        What the prices are of, if no column says. By default, what gives the smoothest smile.
    as_of : str or date, optional
        The date of the quotes, if maturities are dates and no column gives it.
    columns : dict, optional
        The heading of any of strike, maturity, vol, price, bid, ask, call, put, kind, spot, date.
    dayfirst, sheet, decimal, encoding : optional
        Needed only where the file is ambiguous.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> file = io.StringIO("Strike,Maturity,Type,Price\\n100,1Y,call,7.9656\\n90,6M,put,1.7725")
    >>> rk.levy.read_quotes(file, spot=100).implied_vol.round(3)
    array([0.2, 0.2])
    """
    if kind is not None:
        checks.choice("kind", kind, ("put", "call", "out_of_the_money"))
    rate, dividend = checks.number("rate", rate), checks.number("dividend", dividend)
    sheets = load(source, sheet, encoding)
    chosen = chosen_columns(columns, list(_HEADINGS), {"implied_vol": "vol"}, sheets)
    table = find_table(sheets, _find_header, decimal)
    if len(table.rows) > MAX_QUOTES:
        raise table.error(f"there are {len(table.rows):,} rows, and the limit is {MAX_QUOTES:,}")
    at = _columns(table, chosen)
    strike = table.numbers(at["strike"])
    table.require(at["strike"], strike > 0, "a positive strike")
    years = _years(table, at, as_of, dayfirst)
    spot = _spot(table, at, spot, strike)
    maturity = np.where(years > 0, years, 1.0)  # expired options are left out below
    forward = spot * np.exp((rate - dividend) * maturity)

    def vols_if(price: np.ndarray, call: Any) -> np.ndarray:
        logs = np.log(np.where(price > 0, price, np.nan)) + rate * maturity
        return implied_vol(logs, forward, strike, maturity, call=call)

    above, spare = strike > forward, np.zeros(len(strike), bool)
    price = _prices(table, at)
    if {"call", "put"} & at.keys():
        calls, puts = (vols_if(_numbers(table, at, one), one == "call") for one in ("call", "put"))
        vols = np.where(np.isnan(puts) | (above & ~np.isnan(calls)), calls, puts)
    elif price is not None and "kind" in at:
        kinds = np.array([key(label) for label in table.texts(at["kind"])])
        call = np.isin(kinds, ("c", "call", "calls"))
        table.require(at["kind"], call | np.isin(kinds, ("p", "put", "puts")), "put or call")
        vols = vols_if(price, call)
        # Of a put and a call alike, the one out of the money tells the volatility more exactly.
        better = set(zip(*(axis[(call == above) & (vols > 0)] for axis in (strike, years))))
        spare = (call != above) & [pair in better for pair in zip(strike, years)]
    elif price is not None and (kind or "vol" not in at):
        sides = {"out_of_the_money": above, "call": True, "put": False}
        readings = {name: vols_if(price, call) for name, call in sides.items()}
        if kind is None:
            order = np.lexsort((strike, years))
            kind = min(readings, key=lambda name: _roughness(readings[name][order]))
            table.note(f"No column says put or call, so the prices were read as {kind!r} options.")
        vols = readings[kind]
    elif "vol" in at:
        vols = table.fractions(at["vol"], gaps=True)
        if (vols > _LEAST_PERCENT).sum() > (vols > 0).sum() / 2:
            table.note("The volatilities were read as percentages.", quiet=True)
            vols = vols / 100
    else:
        raise table.error(f"no column holds a price or a volatility. {_advice(table, 'price')}")

    usable = (years > 0) & (vols > _VOL_RANGE[0]) & (vols < _VOL_RANGE[1])
    why = "expired, not quoted, or at a price that no volatility gives"
    if not usable.any():
        raise table.error(f"every option is {why}. Check the spot, {spot:g}, and the units")
    if lost := np.flatnonzero(~usable & ~spare).tolist():
        table.note(f"Left out as {why}: {listing(map(table.row_name, lost))}.")
    if spare.any():
        table.note("Of a put and a call alike, the one out of the money was used.", quiet=True)
    table.warn()
    kept = usable & ~spare
    return Quotes(strike[kept], years[kept], vols[kept], spot, rate, dividend, tuple(table.notes))


def _find_header(rows: list[list[Cell]]) -> int | None:
    strikes = set(_HEADINGS["strike"].split())
    headers = (k for k, row in enumerate(rows) if strikes & {bare_name(text(x)) for x in row})
    return next(headers, None)


def _advice(table: Table, field: str) -> str:
    return f"Set columns.{field} to one of {listing(map(repr, filter(None, table.header)), 25)}"


def _columns(table: Table, chosen: dict[str, str | None]) -> dict[str, int]:
    at = {field: column_called(table, name, field) for field, name in chosen.items() if name}
    names = [None if k in at.values() else bare_name(name) for k, name in enumerate(table.header)]
    # To name one source of volatilities is to set the others aside.
    sources = {"vol", "price", "bid", "ask", "call", "put"}
    settled = chosen.keys() | (sources if at.keys() & sources - {"bid", "ask"} else set())
    for field in (field for field in _HEADINGS if field not in settled):
        if name := next((name for name in _HEADINGS[field].split() if name in names), None):
            if names.count(name) > 1:
                raise table.error(f"several columns could be the {field}. {_advice(table, field)}")
            at[field] = names.index(name)
    if "vol" in at and names[at["vol"]] == "vol" and {"price", "bid"} & at.keys():
        del at["vol"]  # beside prices, it may well be the volume
    for field in ("strike", "maturity"):
        if field not in at:
            raise table.error(f"no column holds the {field}. {_advice(table, field)}")
    return at


def _numbers(table: Table, at: dict[str, int], field: str) -> np.ndarray:
    return table.numbers(at[field], gaps=True) if field in at else np.full(len(table.rows), np.nan)


def _prices(table: Table, at: dict[str, int]) -> np.ndarray | None:
    """The middle of bid and ask where there are both columns, since a last price may be stale."""
    if {"bid", "ask"} <= at.keys():
        bid, ask = _numbers(table, at, "bid"), _numbers(table, at, "ask")
        return np.where((bid > 0) & (ask >= bid), (bid + ask) / 2, np.nan)
    return _numbers(table, at, "price") if "price" in at else None


def _roughness(vols: np.ndarray) -> tuple[int, float]:
    return int(np.sum(~(vols > 0))), np.abs(np.diff(vols[vols > 0])).sum()


def _years(table: Table, at: dict[str, int], as_of: Any, dayfirst: bool | None) -> np.ndarray:
    column = at["maturity"]
    tenors = [_TENOR.fullmatch(label) for label in table.texts(column)]
    if tenors[0]:
        table.require(column, np.array([*map(bool, tenors)]), "a period such as 3M or 1Y")
        return np.array([float(one[1]) / _PER_YEAR[one[2][0].lower()] for one in tenors if one])
    if parse_date(table.rows[0][column], serial=True):
        today = _today(table, at, as_of, dayfirst)
        return np.array([(day - today).days for day in table.dates(column, dayfirst)]) / 365
    unit = re.search("day|dte|week|month|year", "".join(words(table.unit(column))))
    years = table.numbers(column) / _PER_YEAR[unit[0][0] if unit else "y"]
    advice = ". For days, put 'days' in the heading"
    table.require(column, years <= _LONGEST_YEARS, "a maturity in years", advice)
    if not unit and years.max() > _LONGEST_USUAL_YEARS:
        table.note(f"The maturities, up to {years.max():g}, were read as years{advice}.")
    return years


def _today(table: Table, at: dict[str, int], as_of: Any, dayfirst: bool | None) -> datetime.date:
    if as_of is not None:
        days = set(parse_date(as_of, serial=True).values())
        if len(days) != 1:
            raise ValueError(f"as_of must be a date such as 2024-01-31; got {as_of!r}")
    elif "date" not in at:
        raise table.error("the maturities are dates, so set as_of to the date of the quotes")
    elif len(days := set(table.dates(at["date"], dayfirst))) > 1:
        raise table.error("the quotes are of several days. Keep one day's", column=at["date"])
    return days.pop()


def _spot(table: Table, at: dict[str, int], spot: float | None, strike: np.ndarray) -> float:
    if spot is None and "spot" not in at:
        raise table.error("no column holds the underlying's price, so set spot")
    spot = checks.positive("spot", np.median(table.numbers(at["spot"])) if spot is None else spot)
    if not strike.min() / 3 < spot < 3 * strike.max():
        raise table.error(
            f"the strikes run from {strike.min():g} to {strike.max():g}, but the spot is {spot:g}. "
            "Give both in the same currency"
        )
    return spot
