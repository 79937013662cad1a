"""Reading daily prices into a clean table: oldest first, with every asset priced on every day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core import checks
from rarekit.market.columns import Columns, Place
from rarekit.market.headings import find_header
from rarekit.market.returns import UNITS, compound, read_returns, refuse_returns
from rarekit.market.weights import read_positions
from rarekit.tables import Table
from rarekit.tables.cells import key, listing, locate, quote, suggestion
from rarekit.tables.headings import chosen_columns
from rarekit.tables.sheets import load
from rarekit.tables.table import find_table

if TYPE_CHECKING:
    import pandas as pd

MAX_ASSETS = 500
# Longer than any scheduled closure of a major exchange, so the move is no day's return.
MAX_GAP_DAYS = 14
_LONG_WEEKEND = 4  # calendar days; the usual step of daily prices is no longer
_FEW_ASSETS = 5  # the prices of fewer can all stand still by chance, on a trading day
_FILLED_WEEKENDS = 0.9  # the share without a move, from which the market is shut at weekends
_MANY_REPEATS = 0.25  # of the rows; so many repeated dates suggest stacked assets
STALE_SHARE, _FEW_DAYS = 0.5, 20  # a price that is still on more of more days than this is stale
_SPLIT = 1.9  # a two-for-one split, less an ordinary day's move
_ALIASES = {"close": "price", "return": "price", "ticker": "asset"}


def read_prices(
    source: Any,
    *,
    assets: Sequence[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    returns: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read daily prices from a text file, a workbook, JSON, Parquet or a DataFrame.

    The table has a date column and a column for each asset; or a row for each date and ticker; or
    it is a download, whose close is known by its heading or by the shape of the data. Only days
    on which every asset has a price are kept, and nothing is filled in. What was left out is
    listed in ``attrs["notes"]`` and issued as a `rarekit.TableWarning`.

    Parameters
    ----------
    source : path, open file, DataFrame or Series
    assets : sequence of str, optional
        Read only these, so that gaps in the others cost no history. Columns that are named here
        are assets, even if they look like the fields of one.
    columns : mapping, optional
        The headings of "date", "price" and, where each row is of one asset, "asset".
        ``{"price": None}`` makes every column of numbers an asset.
    returns : {"fractions", "percent"}, optional
        The table holds simple returns in this unit. They are compounded from 100.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if no date in the file settles it.
    sheet, decimal, encoding : str, optional
        Needed only when the file is ambiguous; see `rarekit.tables.read_table`.

    Returns
    -------
    DataFrame
        Positive prices, one column for each asset, indexed by increasing date.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> file = io.StringIO("Datum;SAP\\n16.01.2024;145,10\\n15.01.2024;144,04\\n")
    >>> rk.market.read_prices(file)["SAP"].tolist()
    [144.04, 145.1]
    """
    found = _open(source, columns, returns, dayfirst, sheet, decimal, encoding)
    names = found.unasked() if assets is None else _asked(found, assets)
    prices = _prices(found, names, returns, dayfirst)
    found.table.warn()
    return prices


def read_portfolio(
    prices: Any,
    weights: Any = None,
    *,
    units: str | None = None,
    capital: float | None = None,
    assets: Sequence[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    returns: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Prices and weights of just the assets that are held; see `read_prices` and `read_weights`.

    Parameters
    ----------
    prices : path, open file, DataFrame or Series
        As for `read_prices`.
    weights : mapping, sequence, path or table, optional
        As for `read_weights`. By default the assets are held equally.
    units : {"fractions", "money", "shares"}, optional
        What the weights are. Numbers of shares are valued at the last prices.
    capital : float, optional
        The money that the weights become fractions of.
    assets, columns, returns, dayfirst, sheet, decimal, encoding : optional
        As for `read_prices`.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> file = io.StringIO("Date,A,B,C\\n2024-01-15,10,,7\\n2024-01-16,11,5,8\\n")
    >>> prices, weights = rk.market.read_portfolio(file, {"A": 0.75, "C": 0.25})
    >>> prices.shape, weights.to_dict()
    ((2, 2), {'A': 0.75, 'C': 0.25})
    """
    found = _open(prices, columns, returns, dayfirst, sheet, decimal, encoding)
    table, names = found.table, list(found.assets)
    if assets is not None:
        names = _asked(found, assets)
    elif weights is None or (isinstance(weights, list | tuple) and len(weights) != len(names)):
        names = found.unasked()  # other weights say themselves which columns are assets
    positions = read_positions(weights, names, units, decimal, encoding)
    shares = positions.sizes
    if not shares.all():
        idle = listing(map(quote, shares.index[shares == 0]))
        table.note(f"Assets with no weight were not read: {idle}.", quiet=True)
    held = _prices(found, list(shares.index[shares != 0]), returns, dayfirst)
    table.warn()
    return held, positions.weights(held, capital)


def _open(
    source: Any,
    columns: Mapping[str, str | None] | None,
    returns: str | None,
    dayfirst: bool | None,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Columns:
    if returns is not None:
        checks.choice("returns", returns, UNITS)
    dayfirst = None if dayfirst is None else checks.flag("dayfirst", dayfirst)
    if hasattr(source, "to_frame"):
        source = source.to_frame("Asset" if source.name is None else source.name)
    sheets = load(source, sheet, encoding)
    chosen = chosen_columns(columns, ("price", "date", "asset"), _ALIASES, sheets)
    table = find_table(sheets, find_header, decimal, join=True)
    return Columns(table, chosen, dayfirst, returns is not None)


def _asked(found: Columns, assets: Sequence[str]) -> list[str]:
    names, chosen = list(found.assets), []
    for name in map(str, [assets] if isinstance(assets, str) else assets):
        if (position := locate(name, names)) is None:
            raise found.table.error(f"there are no prices for {name!r}. {suggestion(name, names)}")
        chosen.append(names[position])
    return list(dict.fromkeys(chosen))


def _prices(
    found: Columns, names: list[str], returns: str | None, dayfirst: bool | None
) -> pd.DataFrame:
    import pandas as pd

    table, series = found.table, {}
    if not 1 <= len(names) <= MAX_ASSETS:
        raise table.error(
            f"{len(names):,} assets were chosen, but 1 to {MAX_ASSETS} are allowed. Name those "
            "to read in assets="
        )
    places = [found.assets[name] for name in names]
    dates, strays, repeats = _dates(table, places, dayfirst), list[int](), set[int]()
    numbers = {k: _values(table, k, returns) for k in {place.price for place in places}}
    for name, place in zip(names, places):
        days, values = dates[place.date], numbers[place.price]
        rows = np.arange(len(days)) if place.rows is None else np.array(place.rows)
        steps = np.diff(days[rows]).astype(int)
        strays += [*rows[1:][steps * np.median(steps) < 0][:1]] if len(steps) else []
        rows = rows[np.lexsort((np.isnan(values[rows]), days[rows]))]
        again = _repeats(table, place, days, values, rows)
        repeats.update(rows[again].tolist())
        rows = rows[~again]
        if np.isnan(values[rows]).all():
            raise table.error(f"there are no prices for {quote(name)}", column=place.price)
        if returns is None:
            _check_prices(table, place.price, values, rows)
        series[name] = pd.Series(values[rows], pd.DatetimeIndex(days[rows], name="Date"))
    if strays:
        table.note(f"The dates are out of order at {table.row_name(strays[0])} and were sorted.")
    if repeats:
        shown = listing(map(table.row_name, sorted(repeats)))
        table.note(f"Left out as a repeat of a day and its price: {shown}.")
    prices = pd.DataFrame(series).sort_index()
    prices = _without_gaps(table, compound(table, prices, returns) if returns else prices)
    prices.index = prices.index.as_unit("ns")
    if (filled := filled_days(prices)).any():
        table.note(f"Left out {_days(prices.index[filled])} on which no price moved, as holidays.")
        prices = prices[~filled]
    _check_history(table, prices)
    prices.attrs = {"source": table.label, "notes": tuple(table.notes)}
    if returns:
        prices.attrs["from_returns"] = True
    return prices


def _dates(table: Table, places: list[Place], dayfirst: bool | None) -> dict[int, np.ndarray]:
    """Each date column that is needed, down to the end of its block."""
    dates = {}
    for column in {place.date for place in places}:
        used = (place.rows or () for place in places if place.date == column)
        rows = [k for k, cell in enumerate(table.column(column)) if cell != ""]
        whole = any(place.rows is None for place in places)
        rows = [*range(len(table.rows))] if whole else sorted({*rows}.union(*used))
        dates[column] = np.full(len(table.rows), "NaT", "datetime64[D]")
        dates[column][rows] = table.dates(column, dayfirst, rows)
    return dates


def _values(table: Table, column: int, returns: str | None) -> np.ndarray:
    if returns:
        return read_returns(table, column, returns)
    values = table.numbers(column, gaps=True)
    if key(table.header[column]) == "prc" and (values < 0).any():
        table.note("A minus sign in PRC was read as CRSP's mark for the mean of bid and ask.")
        return np.abs(values)
    return values


def _repeats(
    table: Table, place: Place, days: np.ndarray, values: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Which of these sorted rows repeat a day. It is an error if the price is another."""
    again = np.append(False, days[rows[1:]] == days[rows[:-1]])
    differs = again & (np.abs(np.diff(values[rows], prepend=np.nan)) > 0)
    if differs.any():
        first, second = rows[differs.argmax() - 1 :][:2]
        remedy = "Keep one price a day for each asset, its last"
        if again.mean() > _MANY_REPEATS:
            remedy += ". If a column tells assets apart, name it with columns={'asset': ...}"
        raise table.error(
            f"the date {days[second]} is a duplicate of that in {table.row_name(first)}, with "
            f"another price. {remedy}",
            second,
            place.date,
        )
    return again


def _check_prices(table: Table, column: int, values: np.ndarray, rows: np.ndarray) -> None:
    rows = rows[~np.isnan(values[rows])]
    refuse_returns(table, column, values[rows], table.is_percent(rows[0], column))
    if (values[rows] <= 0).any():
        row = rows[values[rows] <= 0].min()
        problem = f"a price must be positive, not {quote(table.rows[row][column])}"
        raise table.error(f"{problem}. Leave the cell empty if there was none", row, column)


def _days(index: pd.Index) -> str:
    return f"{len(index):,} day{'s' * (len(index) > 1)} ({listing(index.strftime('%Y-%m-%d'), 3)})"


def _without_gaps(table: Table, prices: pd.DataFrame) -> pd.DataFrame:
    closed = prices.isna().all(axis=1)
    if closed.any():
        table.note(f"Left out {_days(prices.index[closed])} with no prices, such as holidays.")
    prices = prices[~closed]
    first, last = prices.notna().idxmax(), prices[::-1].notna().idxmax()
    ended = last[(last <= first.max()) & (last < last.max())]
    late = first[(first >= last.min()) & (first > first.min())]
    if len(ended) or len(late):
        spans = [f"{quote(name)} ends on {day.date()}" for name, day in ended.items()]
        starts = [f"{quote(name)} starts on {day.date()}" for name, day in late.items()]
        raise table.error(
            "the history is too short, as some assets do not overlap: "
            f"{'; '.join(listing(group, 12) for group in (spans, starts) if group)}. Name assets "
            "that share their days, in assets= or in the weights"
        )
    for edge, ends, outside, wording in (
        (first.max(), first, prices.index < first.max(), "starts on {}, with the first price of"),
        (last.min(), last, prices.index > last.min(), "ends on {}, with the last price of"),
    ):
        if outside.any():
            names = listing(map(quote, ends.index[ends == edge]))
            table.note(
                f"The history {wording.format(edge.date())} {names}, which leaves out "
                f"{outside.sum():,} of {len(prices):,} days. To keep them, choose other assets."
            )
    prices = prices.loc[first.max() : last.min()]
    holes = prices.isna()
    if holes.to_numpy().any():
        counts = holes.sum().sort_values(ascending=False, kind="stable")
        table.note(
            f"Left out {_days(prices.index[holes.any(axis=1)])} with a price missing for "
            f"{listing(map(quote, counts.index[counts > 0]))}. The next return spans each gap."
        )
    return prices.dropna()


def filled_days(prices: pd.DataFrame) -> np.ndarray:
    """The holidays and weekends that repeat the last close, and would pass for calm days."""
    still = (prices.diff() == 0).to_numpy().all(axis=1)
    if prices.shape[1] < _FEW_ASSETS:
        weekend = np.asarray(prices.index.day_of_week >= 5)
        still &= weekend & (still[weekend].sum() > _FILLED_WEEKENDS * weekend.sum())
    return still


def is_clean(prices: Any) -> bool:
    """Whether this came from `read_prices` and has not been spoilt since."""
    import pandas as pd

    if not (isinstance(prices, pd.DataFrame) and {"notes", "source"} <= prices.attrs.keys()):
        return False
    if not isinstance(prices.index, pd.DatetimeIndex) or min(prices.shape[0] - 1, prices.size) < 1:
        return False
    values, steps = prices.to_numpy(), calendar_steps(prices)
    daily = steps.min() >= 1 and np.median(steps) <= _LONG_WEEKEND
    positive = values.dtype == float and ((values > 0) & (values < np.inf)).all()
    return bool(daily and positive and not filled_days(prices).any())


def _check_history(table: Table, prices: pd.DataFrame) -> None:
    if len(prices) < 2:
        short = "the history is too short: fewer than two days have a price for every asset."
        raise table.error(" ".join([short, *table.notes]).rstrip("."))
    steps = calendar_steps(prices)
    if np.median(steps) > _LONG_WEEKEND:
        raise table.error(
            f"the dates are typically {np.median(steps):g} days apart, but daily prices are needed"
        )
    if (steps > MAX_GAP_DAYS).any():
        ends = prices.index[1:][steps > MAX_GAP_DAYS]
        table.note(
            f"Gaps of more than {MAX_GAP_DAYS} days end on {_days(ends)}. "
            "The moves across them are not used as returns."
        )
    moves = np.diff(np.log(prices.to_numpy()), axis=0) * (steps <= MAX_GAP_DAYS)[:, None]
    stale = prices.columns[np.mean(moves == 0, axis=0) > STALE_SHARE]
    if len(stale) and len(prices) > _FEW_DAYS:
        table.note(
            f"The price of {listing(map(quote, stale))} stands still on most days. Stale prices "
            "understate how much assets move together."
        )
    days, columns = np.nonzero(np.abs(moves) > np.log(_SPLIT))
    if len(days):
        shown = (
            f"{quote(prices.columns[k])} {np.expm1(moves[day, k]):+.0%} "
            f"on {prices.index[day + 1].date()}"
            for day, k in zip(days, columns)
        )
        table.note(
            f"Check for an unadjusted split or a typing error: {listing(shown, 4)}. "
            "Such moves were kept."
        )


def calendar_steps(prices: pd.DataFrame) -> np.ndarray:
    """Calendar days from each row to the next."""
    return np.diff(prices.index.to_numpy()) / np.timedelta64(1, "D")
