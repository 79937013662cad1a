"""Tables that give a number to each label, as a rating scale gives a PD to each grade."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarekit.credit.headings import candidates, holds_numbers
from rarekit.credit.rates import read_rates
from rarekit.tables import Table, TableError, layout
from rarekit.tables.cells import Cell, fold, listing, quote, text
from rarekit.tables.delimited import is_value
from rarekit.tables.sheets import Sheet, load
from rarekit.tables.table import NO_HEADER, find_table, search


def grade_key(grade: str) -> str:
    """A form in which "bbb -" and "BBB−" are equal, and so are "01", "1" and "1.0"."""
    grade = re.sub("[−–‑]", "-", fold(grade)).replace(" ", "")
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", grade)


def open_sheets(given: Any, option: str, book: Any, encoding: str | None) -> list[Sheet]:
    """The sheets that an option stands for: a mapping, a file, or a sheet beside the book."""
    import pandas as pd

    if hasattr(given, "items") and not hasattr(given, "columns"):
        header = ["rating", "pd"] if option == "ratings" else ["label", option]
        given = pd.DataFrame(list(given.items()), columns=header, dtype=object)
        given.attrs["source"] = option
    if isinstance(given, str) and not os.path.exists(os.path.expanduser(given)):
        if hasattr(book, "seek"):
            book.seek(0)
        try:
            return load(book, given, encoding)
        except TableError as error:
            raise TableError(f"{option}={given!r} is neither a file nor a sheet: {error}") from None
    if isinstance(given, str | os.PathLike | pd.DataFrame) or hasattr(given, "read"):
        return load(given, None, encoding)
    raise TypeError(f"{option} must be a mapping, a file or the name of a sheet; got {given!r}")


def open_scale(sheets: list[Sheet], decimal: str | None) -> Table:
    """The table of a rating scale."""
    has_header = any(search(page, _find_header) for page in sheets)
    return find_table(sheets, _find_header if has_header else find_pairs, decimal)


def scale_beside(sheets: list[Sheet], decimal: str | None) -> Table | None:
    """The scale in the book's own file, beside it or on another sheet, if there is just one."""
    found = [place for page in sheets if (place := search(page, _find_header))]
    return Table(*found[0][:2], decimal) if len(found) == 1 else None


def _find_header(rows: list[list[Cell]]) -> int | None:
    """A row that names a rating and a PD, but no exposure as a book does."""
    for k, row in enumerate(rows):
        header = list(map(text, row))
        grade, pd, exposure = (candidates(header, f)[1] for f in ("rating", "pd", "exposure"))
        if grade and pd and not exposure:
            return k
    return None


def find_pairs(rows: list[list[Cell]]) -> int | None:
    """What stands above the first row that ends in a number, whatever the headings are."""
    start = next((k for k, row in enumerate(rows) if len(row) > 1 and is_value(row[-1])), None)
    if start is None:
        return None
    header = layout.header_above(rows, start)
    return NO_HEADER if header is None else header


def read_scale(table: Table) -> dict[str, float]:
    """The PD of each grade that has one."""
    pds = candidates(table.header, "pd", candidates(table.header, "pd_std")[1])[1]
    column, rows = look_up(table, "PD", pds, candidates(table.header, "rating", pds)[1])
    values = read_rates(table, column, "PD", gaps=True)
    return {grade: float(values[row]) for grade, row in rows.items()}


def look_up(
    table: Table, what: str, of_numbers: Sequence[int], of_labels: Sequence[int] = ()
) -> tuple[int, dict[str, int]]:
    """The column of numbers, and the row of each label that has one.

    The arguments are the columns whose headings fit. Failing those, the labels come first.
    """
    used = [k for k in range(len(table.header)) if any(table.texts(k))]
    side = [*of_labels, *(k for k in used if k not in of_numbers)][:1]
    others = [k for k in used if k not in side]
    found = of_numbers or [k for k in others if holds_numbers(table, k)] or others
    if not (side and found):
        raise table.error(f"a column of labels is needed, and beside it the {what} of each")
    if len(found) > 1:
        names = listing(quote(table.name(k)) for k in found)
        raise table.error(f"the {what} could be any of {names}. Keep just one of these columns")
    values, first = table.fractions(found[0], gaps=True), dict[str, tuple[str, int]]()
    for row, label in enumerate(table.texts(side[0])):
        if not np.isnan(values[row]):
            _, earlier = first.setdefault(grade_key(label), (label, row))
            if values[earlier] != values[row]:
                raise table.error(f"{quote(label)} has another {what} above", row, found[0])
    return found[0], dict(first.values())
