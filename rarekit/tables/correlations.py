"""A correlation matrix from a labelled square, a triangle or a list of pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarekit.tables import layout
from rarekit.tables.cells import Cell, fold, quote, suggestion, text
from rarekit.tables.delimited import is_value
from rarekit.tables.table import NO_HEADER, Table, read_table


def read_correlations(
    source: Any, names: Sequence[str], *, decimal: str | None = None, encoding: str | None = None
) -> tuple[NDArray[np.float64], list[str]]:
    """The correlations between `names`, in that order, and notes on how they were read."""
    wanted = {fold(name) for name in names}
    table = read_table(
        source,
        find_header=lambda rows: _find_header(rows, wanted),
        decimal=decimal,
        encoding=encoding,
    )
    table.drop((k for k, row in enumerate(table.rows) if _is_total(row, wanted)), "a total")
    pairs: dict[tuple[str, str], tuple[float, int]] = {}
    spelled = {}
    entries = list(_entries(table, wanted))
    for a, b, value, row, column in entries:
        cell = quote(table.rows[row][column])
        if abs(value) > 1 + 1e-9:
            # One odd number is no reason to divide all the others by 100.
            in_percent = all(abs(entry[2]) >= 1 or entry[2] == 0 for entry in entries)
            remedy = ". If the table is in percent, add % to every number" * in_percent
            raise table.error(f"{cell} is not a correlation from -1 to 1{remedy}", row, column)
        if fold(a) == fold(b) and abs(value - 1) > 1e-9:
            raise table.error(f"the diagonal must be 1, but {quote(a)} has {cell}", row, column)
        spelled.update({fold(a): a, fold(b): b})
        pair = (min(fold(a), fold(b)), max(fold(a), fold(b)))
        earlier, where = pairs.setdefault(pair, (value, row))
        if abs(value - earlier) > 1e-9:
            raise table.error(
                f"the matrix must be symmetric, but {quote(a)} and {quote(b)} have {cell} here "
                f"and {earlier:g} in {table.row_name(where)}",
                row,
                column,
            )
    for name in names:
        if fold(name) not in spelled:
            hint = suggestion(name, list(spelled.values()))
            raise table.error(f"there are no correlations for {quote(name)}. {hint}")
    matrix, folded = np.eye(len(names)), [fold(name) for name in names]
    for i, j in combinations(range(len(names)), 2):
        pair = (min(folded[i], folded[j]), max(folded[i], folded[j]))
        if pair not in pairs:
            raise table.error(f"there is no correlation for {names[i]!r} and {names[j]!r}")
        matrix[i, j] = matrix[j, i] = pairs[pair][0]
    return matrix, table.notes


def _find_header(rows: list[list[Cell]], wanted: set[str]) -> int | None:
    """The row of names on top of a matrix, or else whatever heads a list of pairs."""
    names = [sum(fold(text(cell)) in wanted for cell in row) for row in rows]
    start = next((k for k, found in enumerate(names) if found >= min(2, len(wanted))), None)
    if start is None:
        return None
    has_value = any(is_value(cell) and fold(text(cell)) not in wanted for cell in rows[start])
    is_pair = layout.filled(rows[start]) <= 3 and max(names[start + 1 :], default=0) == 2
    if not (has_value or (is_pair and start > 0)):
        return start
    header = layout.header_above(rows, start)
    return NO_HEADER if header is None else header


def _is_total(row: list[Cell], wanted: set[str]) -> bool:
    return any(layout.is_total(cell) and fold(text(cell)) not in wanted for cell in row)


def _entries(table: Table, wanted: set[str]) -> Iterator[tuple[str, str, float, int, int]]:
    """Two names, their correlation, and the row and column where it stands."""
    columns = range(len(table.header))
    known = {k: sum(fold(label) in wanted for label in table.texts(k)) for k in columns}
    if not wanted.isdisjoint(map(fold, table.header)):
        others = [k for k in columns if fold(table.header[k]) not in wanted and known[k]]
        named = [k for k in columns if table.header[k]]
        if others:
            rows = table.texts(max(others, key=known.__getitem__))
        elif len(named) == len(table.rows) and not any(
            row[k] != "" and not is_value(row[k]) for row in table.rows for k in columns
        ):
            rows = [table.header[k] for k in named]  # unlabelled rows follow the columns
        else:
            raise table.error("each row of the matrix must start with its name")
        labels = set(map(fold, rows)) | wanted
        for column in (k for k in named if fold(table.header[k]) in labels):
            for row, value in enumerate(table.fractions(column, gaps=True)):
                if not np.isnan(value):
                    yield rows[row], table.header[column], value, row, column
        return
    sides = [k for k in columns if known[k]][:2]
    values = [k for k in columns if k not in sides and any(is_value(row[k]) for row in table.rows)]
    if len(sides) < 2 or len(values) != 1:
        raise table.error(
            "correlations must be a matrix with names on its rows and columns, or three columns: "
            f"two names and a number. {suggestion(min(wanted), table.header)}"
        )
    triples = zip(*map(table.texts, sides), table.fractions(values[0]))
    for row, (a, b, value) in enumerate(triples):
        yield a, b, value, row, values[0]
