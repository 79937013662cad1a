"""Reading daily prices into a clean table: oldest first, with every asset priced on every day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core import checks
from rarekit.market.columns import Columns, find_columns, find_header
from rarekit.market.weights import read_positions
from rarekit.tables import Table, read_table
from rarekit.tables.cells import listing, locate, quote, suggestion

if TYPE_CHECKING:
    import pandas as pd

MAX_ASSETS = 500
# Longer than any scheduled closure of a major exchange, so the move is no day's return.
MAX_GAP_DAYS = 14


def read_prices(
    source: Any,
    *,
    assets: Sequence[str] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read daily prices from a CSV or TSV file, an .xlsx workbook or a DataFrame.

    The table has a date column and a column for each asset; or a row for each date and ticker; or
    it is a download with an "Adj Close" column. Only days on which every asset has a price are
    kept, and nothing is filled in. What was left out is listed in ``attrs["notes"]`` and issued
    as a `rarekit.tables.TableWarning`.

    Parameters
    ----------
    source : path, open file, DataFrame or Series
    assets : sequence of str, optional
        Read only these, so that gaps in the others cost no history.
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
    >>> file = io.StringIO("Datum;SAP\\n16.01.2024;145,10\\n15.01.2024;144,04\\n")
    >>> read_prices(file)["SAP"].tolist()
    [144.04, 145.1]
    """
    table, columns = _open(source, sheet, decimal, encoding)
    names = list(columns.assets)
    if assets is not None:
        chosen = []
        for name in map(str, [assets] if isinstance(assets, str) else assets):
            if (position := locate(name, names)) is None:
                raise table.error(f"there are no prices for {name!r}. {suggestion(name, names)}")
            chosen.append(names[position])
        names = list(dict.fromkeys(chosen))
    prices = _prices(table, columns, names, dayfirst)
    table.warn()
    return prices


def read_portfolio(
    prices: Any,
    weights: Any = None,
    *,
    units: str | None = None,
    capital: float | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Prices and weights of just the assets that are held; see `read_prices` and `read_weights`.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Date,A,B,C\\n2024-01-15,10,,7\\n2024-01-16,11,5,8\\n")
    >>> prices, weights = read_portfolio(file, {"A": 0.75, "C": 0.25})
    >>> prices.shape, weights.to_dict()
    ((2, 2), {'A': 0.75, 'C': 0.25})
    """
    table, columns = _open(prices, sheet, decimal, encoding)
    positions = read_positions(weights, list(columns.assets), units, decimal, encoding)
    shares = positions.sizes
    if not shares.all():
        idle = listing(map(quote, shares.index[shares == 0]))
        table.note(f"Assets with no weight were not read: {idle}.", quiet=True)
    shares = shares[shares != 0]
    held = _prices(table, columns, list(shares.index), dayfirst)
    table.warn()
    return held, positions.weights(held, capital)


def _open(
    source: Any, sheet: str | None, decimal: str | None, encoding: str | None
) -> tuple[Table, Columns]:
    if hasattr(source, "to_frame"):
        source = source.to_frame("Asset" if source.name is None else source.name)
    table = read_table(
        source, find_header=find_header, sheet=sheet, decimal=decimal, encoding=encoding
    )
    return table, find_columns(table)


def _prices(
    table: Table, columns: Columns, names: list[str], dayfirst: bool | None
) -> pd.DataFrame:
    import pandas as pd

    if not 1 <= len(names) <= MAX_ASSETS:
        raise table.error(f"{len(names):,} assets were chosen, but 1 to {MAX_ASSETS} are allowed")
    dayfirst = None if dayfirst is None else checks.flag("dayfirst", dayfirst)
    dates = np.array(table.dates(columns.date, dayfirst), dtype="datetime64[D]")
    numbers = {k: table.numbers(k, gaps=True) for k in {columns.assets[n][0] for n in names}}
    series, strays = {}, []
    for name in names:
        column, stacked = columns.assets[name]
        rows = np.arange(len(dates)) if stacked is None else np.array(stacked)
        steps = np.diff(dates[rows]).astype(int)
        backwards = np.flatnonzero(steps * np.median(steps) < 0) if len(steps) else steps
        if len(backwards):
            strays.append(rows[backwards[0] + 1])
        rows = rows[np.argsort(dates[rows], kind="stable")]
        _check_dates(table, columns.date, dates, rows)
        _check_prices(table, column, numbers[column], rows)
        series[name] = pd.Series(numbers[column][rows], pd.DatetimeIndex(dates[rows], name="Date"))
    if strays:
        table.note(f"The dates are out of order at {table.row_name(strays[0])} and were sorted.")
    prices = _without_gaps(table, pd.DataFrame(series))
    prices.index = prices.index.as_unit("ns")
    prices = _without_filled_days(table, prices)
    _check_history(table, prices)
    prices.attrs = {"source": table.label, "notes": tuple(table.notes)}
    return prices


def _check_dates(table: Table, column: int, dates: np.ndarray, rows: np.ndarray) -> None:
    repeats = np.flatnonzero(dates[rows[1:]] == dates[rows[:-1]])
    if len(repeats):
        first, second = rows[repeats[0] : repeats[0] + 2]
        raise table.error(
            f"the date {dates[second]} is a duplicate of that in {table.row_name(first)}. "
            "Keep one price a day for each asset",
            second,
            column,
        )


def _check_prices(table: Table, column: int, values: np.ndarray, rows: np.ndarray) -> None:
    rows = rows[~np.isnan(values[rows])]
    if not len(rows):
        raise table.error("there are no prices", column=column)
    levels = values[rows]
    centre, negative = np.median(levels), np.mean(levels < 0)
    # Prices remember yesterday's level, so their steps are far smaller than their spread.
    forgetful = len(levels) > 50 and np.std(np.diff(levels)) > 1.3 * np.std(levels) > 1e-3
    if (
        (negative > 0.1 and np.sum(levels < 0) > 1)
        or (forgetful and abs(centre - 1) < 0.01 and np.mean(np.diff(levels) != 0) > 0.5)
        or table.is_percent(rows[0], column)
    ):
        raise table.error(
            f"these look like returns, not prices: they run from {levels.min():.4g} to "
            f"{levels.max():.4g}. Give price levels, such as 100 * (1 + returns).cumprod()",
            column=column,
        )
    if (levels <= 0).any():
        row = rows[levels <= 0].min()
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
    for edge, ends, outside, wording in (
        (first.max(), first, prices.index < first.max(), "starts on {}, with the first price of"),
        (last.min(), last, prices.index > last.min(), "ends on {}, with the last price of"),
    ):
        if outside.any():
            names = listing(map(quote, ends.index[ends == edge]))
            table.note(
                f"The history {wording.format(edge.date())} {names}, which leaves out "
                f"{outside.sum():,} of {len(prices):,} days."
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


def _without_filled_days(table: Table, prices: pd.DataFrame) -> pd.DataFrame:
    """Holidays and weekends that repeat the last close would pass for perfectly calm days."""
    unchanged = (prices.diff() == 0).to_numpy()
    still = unchanged.all(axis=1)
    if prices.shape[1] < 5:  # a few prices can stand still by chance, on a trading day
        weekend = np.asarray(prices.index.day_of_week >= 5)
        still &= weekend & (still[weekend].sum() > 0.9 * weekend.sum())
    if still.any():
        table.note(f"Left out {_days(prices.index[still])} on which no price moved, as holidays.")
    return prices[~still]


def _check_history(table: Table, prices: pd.DataFrame) -> None:
    if len(prices) < 2:
        short = "the history is too short: fewer than two days have a price for every asset."
        raise table.error(" ".join([short, *table.notes]).rstrip("."))
    steps = calendar_steps(prices)
    if np.median(steps) > 4:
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
    stale = prices.columns[np.mean(moves == 0, axis=0) > 0.5]
    if len(stale) and len(prices) > 20:
        table.note(
            f"The price of {listing(map(quote, stale))} stands still on most days. Stale prices "
            "understate how much assets move together."
        )
    days, columns = np.nonzero(np.abs(moves) > np.log(1.9))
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
