"""A portfolio's holdings from a mapping, a list or a file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core import checks
from rarekit.market.positions import UNITS, Positions
from rarekit.tables import Table, layout, read_table
from rarekit.tables.cells import Cell, fold, listing, locate, quote, suggestion, text, words
from rarekit.tables.numbers import parse_number
from rarekit.tables.table import NO_HEADER
from rarekit.tables.totals import drop_totals

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "fractions": set(words("weight weights weighting allocation gewicht gewichtung poids peso")),
    "money": {"value", "amount", "exposure", "mv"},
    "shares": {"shares", "quantity", "qty", "units"},
}
# Such as "Cash", "USD cash" or "Cash & cash equivalents", but not the firm Cash America.
_CASH = re.compile(r"(\w{3} )?cash( (\w{3}|cash|balance|equivalents|investments))*")

# A holding's name, its size, and a function that makes an error which says where it stands.
Holding = tuple[str, float, Callable[[str], ValueError]]


def read_weights(
    source: Any,
    assets: Sequence[str],
    *,
    units: str | None = None,
    capital: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Each holding's share of the portfolio's capital today.

    Parameters
    ----------
    source : None, mapping, Series, sequence, path, open file or DataFrame
        The size of each holding, negative for a short one. None means equal weights. A sequence
        follows the order of `assets`; otherwise unnamed assets get 0, and "Cash" is cash. A table
        has a column of names and one of sizes, or one row of sizes below the names.
    assets : sequence of str
        The assets that have prices.
    units : {"fractions", "money", "shares"}, optional
        What the sizes are. By default they are scaled to add up to 1, cash included; but fractions
        with a short and no cash stand as given. Numbers of shares need `read_portfolio`.
    capital : float, optional
        The money that the weights are shares of. By default it is the holdings' net value, or
        their larger side if the longs and shorts mostly cancel.
    decimal, encoding : str, optional
        Needed only when a file is ambiguous; see `rarekit.tables.read_table`.

    Returns
    -------
    Series
        It adds up to 1, with a last entry "Cash" if the assets alone do not. ``attrs["capital"]``
        is the capital in money, or None if that is unknown.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.market.read_weights({"msft": 3000, "KO": 1000}, ["AAPL", "KO", "MSFT"]).to_dict()
    {'AAPL': 0.0, 'KO': 0.25, 'MSFT': 0.75}
    >>> rk.market.read_weights({"KO": 1, "PEP": -1}, ["KO", "PEP"]).to_dict()
    {'KO': 1.0, 'PEP': -1.0, 'Cash': 1.0}
    """
    return read_positions(source, assets, units, decimal, encoding).weights(None, capital)


def read_positions(
    source: Any, assets: Sequence[str], units: str | None, decimal: str | None, encoding: str | None
) -> Positions:
    """The holdings as given, which can be read before the prices that value them."""
    import pandas as pd

    names, table = [str(name) for name in assets], None
    stated = units is not None and bool(checks.choice("units", units, UNITS))
    if stated and source is None:
        raise ValueError(f"units={units!r} describes the weights, but none were given")
    if isinstance(source, str | os.PathLike | pd.DataFrame) or hasattr(source, "read"):
        table = read_table(
            source,
            find_header=lambda rows: _find_header(rows, names),
            decimal=decimal,
            encoding=encoding,
        )
        holdings, units = _table_holdings(table, names, units)
    else:
        if isinstance(source, pd.Series) and isinstance(source.index, pd.RangeIndex):
            source = source.to_numpy()
        if not hasattr(source, "items"):
            given = 1 / len(names) if source is None else source
            if source is not None and np.shape(given) != (len(names),):
                raise ValueError(
                    f"weights must name the assets, or have one number for each of the "
                    f"{len(names)} ({listing(names)}); got shape {np.shape(given)}"
                )
            source = dict(zip(names, checks.array("weights", given, (len(names),))))
        holdings = [
            (str(name), checks.number(f"weights[{name!r}]", size), _error)
            for name, size in source.items()
        ]

    sizes, cash = _sizes(holdings, names)
    if not sizes.any():
        raise (table.error if table else _error)("every weight is zero" + " but cash" * bool(cash))
    if table:
        table.warn()
    return Positions(pd.Series(sizes, names), cash, units, stated, (*table.notes,) if table else ())


def _error(problem: str) -> ValueError:
    return ValueError(f"weights: {problem}")


def _sizes(holdings: list[Holding], names: list[str]) -> tuple[np.ndarray, float]:
    """The size of each asset's holding, and the cash."""
    sizes, cash, seen = np.zeros(len(names)), 0.0, set()
    for name, size, error in holdings:
        if (position := locate(name, names)) is None:
            if size == 0 or _CASH.fullmatch(" ".join(words(name))):
                cash += size
                continue
            raise error(f"the asset {quote(name)} has no prices. {suggestion(name, names)}")
        if position in seen:
            raise error(f"{quote(name)} has a weight already. Add the two up")
        seen.add(position)
        sizes[position] = size
    return sizes, float(cash)


def _find_header(rows: list[list[Cell]], names: list[str]) -> int | None:
    known = set(map(fold, names))
    named = [k for k, row in enumerate(rows) if any(fold(text(cell)) in known for cell in row)]
    if not named:
        return None
    start = named[0]
    others = [cell for cell in rows[start] if fold(text(cell)) not in known]
    if len(named) == 1 and not any(map(parse_number, others)):
        return start  # the assets run across the top
    header = layout.header_above(rows, start)
    return NO_HEADER if header is None else header


def _table_holdings(
    table: Table, names: list[str], units: str | None
) -> tuple[list[Holding], str | None]:
    """The holdings, and their units if the user or the table says what they are."""

    def place(row: int, column: int) -> Callable[[str], ValueError]:
        return lambda problem: table.error(problem, row, column)

    known, columns = set(map(fold, names)), range(len(table.header))
    if not known.isdisjoint(map(fold, table.header)):
        totals = [k for k, row in enumerate(table.rows) if any(map(layout.is_total, row))]
        table.drop(totals, "a total")
        if len(table.rows) > 1:
            raise table.error("with the assets across the top, there must be one row of weights", 1)
        held = [
            k
            for k in columns
            if fold(table.header[k]) in known
            or (
                table.header[k]
                and parse_number(table.rows[0][k])
                and not layout.is_total(table.header[k])
            )
        ]
        if len({table.is_percent(0, k) for k in held if table.fractions(k)[0]}) > 1:
            raise table.error("some weights have a % sign and others have none", 0)
        return [(table.header[k], table.fractions(k)[0], place(0, k)) for k in held], units

    label = max(columns, key=lambda k: sum(fold(name) in known for name in table.texts(k)))
    if known.isdisjoint(map(fold, table.texts(label))):
        raise table.error(
            f"none of its assets has prices. It starts with {listing(map(quote, table.rows[0]))}, "
            f"and the prices are of {listing(map(quote, names))}"
        )
    amount, units = _amount_column(table, [k for k in columns if k != label], units)
    totals = [
        k
        for k, row in enumerate(table.rows)
        if fold(text(row[label])) not in known and any(map(layout.is_total, row))
    ]
    table.drop(totals, "a total")
    if "" in table.texts(label):
        drop_totals(table, amount, [label])
    sizes = table.fractions(amount)
    for k in columns:
        sides = [fold(side) for side in table.texts(k)]
        if "short" in sides and {*sides} <= {"long", "short", ""}:
            sizes = np.where(np.array(sides) == "short", -np.abs(sizes), sizes)
    rows = zip(table.texts(label), sizes)
    return [(name, size, place(row, label)) for row, (name, size) in enumerate(rows)], units


def _amount_column(table: Table, columns: list[int], units: str | None) -> tuple[int, str | None]:
    said = {k: set(words(table.header[k])) for k in columns}
    numeric = [k for k in columns if any(parse_number(row[k]) for row in table.rows)]
    headed = {kind: [k for k in columns if said[k] & _HEADINGS[kind]] for kind in UNITS}
    unknown = [k for k in numeric if not said[k] & {"price", *_HEADINGS["shares"]}]
    choices = [
        (headed.get(units or "", []), units),
        (headed["fractions"], units),  # a column of weights may hold percentages or money
        (headed["money"], units or "money"),
        (unknown, units),
        (headed["shares"], units or "shares"),
    ]
    found, units = next((choice for choice in choices if choice[0]), ([], None))
    if len(found) > 1:
        rivals = " or ".join(quote(table.header[k] or f"column {k + 1}") for k in found)
        raise table.error(f"the weights could be {rivals}. Keep just one of them")
    if not found:
        raise table.error("there is no column of weights, amounts of money or numbers of shares")
    return found[0], units
