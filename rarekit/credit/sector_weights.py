"""Columns that share each obligor out among sectors, as GCPM and CreditRisk+ files have."""

from __future__ import annotations

import re
from itertools import groupby

import numpy as np

from rarekit.credit.book import Floats
from rarekit.credit.headings import holds_numbers
from rarekit.credit.plus import WEIGHT_ROUNDING
from rarekit.tables import Table, TableError, layout
from rarekit.tables.cells import fold, key
from rarekit.tables.headings import column_called

_WEIGHT = re.compile(
    r"(sector|sektor|industry)\w+|(s|w|sec)\d+|weight(?!ed)\w+|(?!risk|portfolio|ead|exp)\w+weight"
)
_SPECIFIC = re.compile(r"\w*(specific|idiosyncratic)\w*")


def find_weights(
    table: Table, at: dict[str, int], chosen: dict[str, str | None]
) -> tuple[list[int], Floats, bool]:
    """The columns of weights, their values, and whether more than their sum says what they are."""
    none = list[int](), np.zeros((len(table.rows), 0)), False
    if "weights" in chosen:
        if chosen["weights"] is None:
            return none
        columns = [column_called(table, h.strip(), "weights") for h in chosen["weights"].split(",")]
        return (*_without_specific(table, columns, _checked(table, columns)), True)
    taken = {k for field, k in at.items() if field != "sector" or "sector" in chosen}
    free = [
        bool(h) and k not in taken and holds_numbers(table, k) for k, h in enumerate(table.header)
    ]
    sectors = {fold(label) for label in set(table.texts(at["sector"]))} if "sector" in at else set()
    for is_free, group in groupby(range(len(free)), free.__getitem__):
        run = list(group) if is_free else []
        named = [
            k
            for k in run
            if _WEIGHT.fullmatch(name := layout.bare_name(table.header[k]))
            or _SPECIFIC.fullmatch(name)
            or fold(table.header[k]) in sectors
        ]
        # In GCPM's layout, the weights follow the column that names each row's law of default.
        if run and key(str(table.rows[0][run[0] - 1])) in ("bernoulli", "poisson"):
            return (*_without_specific(table, run, _checked(table, run)), True)
        for columns in (group for group in (run, named) if len(group) > 1):
            try:
                values = _checked(table, columns)
            except TableError as error:
                if columns is named:
                    table.note(f"What looks like sector weights was not used ({error}).")
                continue
            if columns == named or (np.abs(values.sum(axis=1) - 1) <= WEIGHT_ROUNDING).all():
                return (*_without_specific(table, columns, values), len(named) > 1)
    return none


def _checked(table: Table, columns: list[int]) -> Floats:
    values = np.nan_to_num(np.column_stack([table.fractions(k, gaps=True) for k in columns]))
    if (np.abs(values.sum(axis=1) / 100 - 1) <= WEIGHT_ROUNDING).all():
        values = values / 100
    for column, weights in zip(columns, values.T):
        table.require(column, weights >= 0, "a weight of 0 or more")
    valid = values.sum(axis=1) <= 1 + WEIGHT_ROUNDING
    table.require(columns[0], valid, "part of sector weights that add up to at most 1")
    return values


def _without_specific(table: Table, columns: list[int], values: Floats) -> tuple[list[int], Floats]:
    kept = [not _SPECIFIC.fullmatch(key(table.header[k])) for k in columns]
    return [k for k, keep in zip(columns, kept) if keep], values[:, kept]
