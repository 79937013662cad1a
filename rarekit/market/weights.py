"""Portfolio weights from a mapping, a list or a file."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core import checks
from rarekit.tables import Table, TableWarning, layout, read_table
from rarekit.tables.cells import Cell, fold, listing, locate, quote, suggestion, text, words
from rarekit.tables.numbers import parse_number
from rarekit.tables.table import NO_HEADER
from rarekit.tables.totals import drop_totals

if TYPE_CHECKING:
    import pandas as pd

# Best first.
_AMOUNTS = (
    {"weight", "weights", "weighting", "allocation", "gewicht", "gewichtung", "poids", "peso"},
    {"value", "amount", "exposure", "mv"},
)
_QUANTITIES = {"shares", "quantity", "qty", "units", "price"}

# A holding's name, its size, and a function that makes an error which says where it stands.
Holding = tuple[str, float, Callable[[str], ValueError]]


def read_weights(
    source: Any, assets: Sequence[str], *, decimal: str | None = None, encoding: str | None = None
) -> pd.Series:
    """Each asset's share of the portfolio's value today.

    Parameters
    ----------
    source : None, mapping, Series, sequence, path, open file or DataFrame
        Fractions, percentages or amounts of money, scaled here to add up to 1. None means equal
        weights. A sequence follows the order of `assets`; otherwise unnamed assets get 0. A table
        has a column of names and one of weights, or one row of weights below the names. Short
        positions are refused.
    assets : sequence of str
        The assets that have prices.
    decimal, encoding : str, optional
        Needed only when a file is ambiguous; see `rarekit.tables.read_table`.

    Examples
    --------
    >>> read_weights({"msft": 3000, "KO": 1000}, ["AAPL", "KO", "MSFT"]).to_dict()
    {'AAPL': 0.0, 'KO': 0.25, 'MSFT': 0.75}
    """
    import pandas as pd

    names, table = [str(name) for name in assets], None
    if isinstance(source, str | os.PathLike | pd.DataFrame) or hasattr(source, "read"):
        table = read_table(
            source,
            find_header=lambda rows: _find_header(rows, names),
            decimal=decimal,
            encoding=encoding,
        )
        holdings = _table_holdings(table, names)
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

    sizes, notes = _sizes(holdings, names), list(table.notes if table else ())
    total = sizes.sum()
    if total == 0:
        raise (table.error if table else _error)("every weight is zero")
    if abs(total - 1) > 1e-9:
        notes.append(f"The weights add up to {total:,.10g} and were scaled to add up to 1.")
        # Near 1 or 100, the rest may be cash, or a holding that was left out by mistake.
        if any(0.005 < abs(total / whole - 1) < 0.5 for whole in (1, 100)):
            warnings.warn(notes[-1], TableWarning, stacklevel=2)
    if table:
        table.warn()
    weights = pd.Series(sizes / total, index=names, name="weight")
    weights.attrs = {"notes": tuple(notes)}
    return weights


def _error(problem: str) -> ValueError:
    return ValueError(f"weights: {problem}")


def _sizes(holdings: list[Holding], names: list[str]) -> np.ndarray:
    sizes, seen = np.zeros(len(names)), set()
    for name, size, error in holdings:
        if size < 0:
            raise error(
                f"{quote(name)} has the weight {size:g}, a short position. The formulas and their "
                "sampler need a portfolio whose value stays positive; for a long-short one, "
                "write its loss as an rk.Problem and use rk.quantile"
            )
        if (position := locate(name, names)) is None:
            if size == 0:
                continue
            raise error(f"the asset {quote(name)} has no prices. {suggestion(name, names)}")
        if position in seen:
            raise error(f"{quote(name)} has a weight already. Add the two up")
        seen.add(position)
        sizes[position] = size
    return sizes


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


def _table_holdings(table: Table, names: list[str]) -> list[Holding]:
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
        return [(table.header[k], table.fractions(k)[0], place(0, k)) for k in held]

    label = max(columns, key=lambda k: sum(fold(name) in known for name in table.texts(k)))
    if known.isdisjoint(map(fold, table.texts(label))):
        raise table.error(
            f"none of its assets has prices. It starts with {listing(map(quote, table.rows[0]))}, "
            f"and the prices are of {listing(map(quote, names))}"
        )
    amount = _amount_column(table, [k for k in columns if k != label])
    totals = [
        k
        for k, row in enumerate(table.rows)
        if fold(text(row[label])) not in known and any(map(layout.is_total, row))
    ]
    table.drop(totals, "a total")
    if "" in table.texts(label):
        drop_totals(table, amount, [label])
    rows = zip(table.texts(label), table.fractions(amount))
    return [(name, size, place(row, label)) for row, (name, size) in enumerate(rows)]


def _amount_column(table: Table, columns: list[int]) -> int:
    said = {k: set(words(table.header[k])) for k in columns}
    numeric = [k for k in columns if any(parse_number(row[k]) for row in table.rows)]
    named = next(filter(None, ([k for k in columns if said[k] & kind] for kind in _AMOUNTS)), None)
    found = named or [k for k in numeric if not said[k] & _QUANTITIES]
    if len(found) > 1:
        rivals = " or ".join(quote(table.header[k] or f"column {k + 1}") for k in found)
        raise table.error(f"the weights could be {rivals}. Call just one column 'weight'")
    if not found:
        raise table.error(
            "there is no column of weights. Give fractions, percentages or amounts of money; "
            "numbers of shares must first be multiplied by their prices"
        )
    return found[0]
