"""Reading a loan book, and the correlations of its sectors, from a file or a DataFrame."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from rarekit.credit.headings import chosen_columns, find_header, match_columns
from rarekit.credit.portfolio import MAX_COUNT, Floats, Portfolio
from rarekit.tables import Table, layout, read_table
from rarekit.tables.cells import (
    fold,
    key,
    listing,
    quote,
    usual_spelling,
)
from rarekit.tables.correlations import read_correlations
from rarekit.tables.totals import drop_totals

_LOADING = re.compile(r"(factor)?loadings?.*|.*loadings?|factor\d+")
_NO_SECTOR = "(no sector)"


def read_portfolio(
    source: Any,
    *,
    columns: Mapping[str, str | None] | None = None,
    sector_correlation: Any = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Portfolio:
    """Read a loan book from a CSV or TSV file, an .xlsx workbook or a DataFrame.

    The book needs an exposure and a PD for each row. It may have an LGD (else 100%) or a recovery
    rate, an asset correlation (else the Basel corporate formula) or factor loadings, a count, an
    id, a name and a sector. Whatever was assumed or left out is listed in the result's `notes`,
    and issued as a `rarekit.tables.TableWarning` if it could change the answer.

    Parameters
    ----------
    source : path, open file or DataFrame
    columns : mapping, optional
        Headings that are not recognised, such as ``{"exposure": "Drawn"}``. The fields are
        exposure, pd, lgd, recovery, correlation, count, id, name and sector. A field mapped to
        None is not read.
    sector_correlation : number, path, DataFrame, dict of dicts or matrix, optional
        Gives each sector its own factor, with these correlations between the factors. A file
        holds a matrix labelled by sector, or a list of pairs.
    sheet, decimal, encoding : str, optional
        Needed only when the file is ambiguous; see `rarekit.tables.read_table`.

    Raises
    ------
    ValueError
        If the book is invalid or ambiguous. The message names the file, row and column.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Loan ID;EAD;PD;LGD;rho\\n007;1.250.000 €;1,5%;40%;0,2\\n")
    >>> book = read_portfolio(file)
    >>> book.ids, book.expected_loss
    (('007',), 7500.0)
    """
    chosen = chosen_columns(columns)
    table = read_table(
        source,
        find_header=lambda rows: find_header(rows, chosen),
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    at = match_columns(table, chosen)
    labels = [at[field] for field in ("id", "name") if field in at]
    drop_totals(table, at["exposure"], labels, needed=at["pd"], count=at.get("count"))

    exposure = table.numbers(at["exposure"])
    _require(
        table, at["exposure"], (exposure >= 0) & (exposure < 1e100), "an exposure of 0 or more"
    )
    if layout.bare_name(heading := table.unit(at["exposure"])) != key(heading):
        table.note(f"Amounts are in the unit of the column {quote(heading)}.", quiet=True)
    pd, lgd = _rates(table, at["pd"], "PD"), _lgd(table, at)
    count = _count(table, at, "exposure" in chosen)
    ids, names = _ids_and_names(table, at)
    sectors = _sectors(table, at["sector"], sector_correlation) if "sector" in at else None
    factors = [
        k
        for k, name in enumerate(table.header)
        if _LOADING.fullmatch(key(name)) and "correlation" not in at and k not in at.values()
    ]
    _note_unused(table, [*at.values(), *factors])

    if len(factors) > 1 or (factors and sector_correlation is None):
        if sector_correlation is not None:
            raise table.error("give either columns of loadings or sector_correlation, not both")
        loadings = np.column_stack([table.fractions(k) for k in factors])
        valid = np.linalg.norm(loadings, axis=1) < 1
        _require(table, factors[0], valid, "part of loadings whose squares add up to less than 1")
        table.warn()
        return Portfolio(
            *(exposure, pd, lgd, loadings, count),
            ids=ids,
            names=names,
            sectors=sectors,
            factor_names=[table.header[k] for k in factors],
            notes=table.notes,
        )

    correlation = None
    if factors or "correlation" in at:
        column = factors[0] if factors else at["correlation"]
        correlation = _rates(table, column, "correlation") ** (2 if factors else 1)
        _require(table, column, correlation < 1, "below 1")
    if sector_correlation is not None and sectors is None:
        raise table.error("sector_correlation was given, but there is no sector column")
    if sectors is not None and _is_table(sector_correlation):
        sector_correlation, notes = read_correlations(
            sector_correlation, sorted(set(sectors)), decimal=decimal, encoding=encoding
        )
        for note in notes:
            table.note(f"Sector correlations: {note}")
    book = Portfolio.from_correlations(
        *(exposure, pd, lgd, correlation, count),
        sectors=sectors,
        sector_correlation=sector_correlation,
        ids=ids,
        names=names,
        notes=table.notes,
    )
    for note in book.notes[len(table.notes) :]:
        table.note(note)
    table.warn()
    return book


def _is_table(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or hasattr(given, "read") or hasattr(given, "iloc")


def _require(table: Table, column: int, valid: Any, allowed: str, advice: str = "") -> None:
    if not valid.all():
        row, more = int(np.argmin(valid)), int((~valid).sum()) - 1
        others = f" (nor are {more:,} more rows)" if more else ""
        problem = f"{quote(table.rows[row][column])} is not {allowed}{others}{advice}"
        raise table.error(problem, row, column)


def _rates(table: Table, column: int, what: str) -> Floats:
    values, advice = table.fractions(column), ""
    scaled = layout.rate_power(table.unit(column)) != 0
    marked = table.is_percent(int(np.argmax(values)), column)
    if values.max() > 1 and not (scaled or marked):
        renamed = quote(table.header[column] + " (%)")
        advice = f". If these are percentages, add % to the cells or call the column {renamed}"
    _require(table, column, (values >= 0) & (values <= 1), f"a {what} between 0 and 1", advice)
    if scaled and not marked and 0 < values.max() <= 0.01:
        largest = int(np.argmax(values))
        cell = quote(table.rows[largest][column])
        if what != "PD":
            raise table.error(
                f"the heading gives a unit that makes the largest value, {cell}, only "
                f"{values.max():.2%}. If the values are fractions, take the unit off the heading; "
                "if not, add % to the cells",
                largest,
                column,
            )
        table.note(f"Following its heading, the largest PD, {cell}, means {values.max():.3%}.")
    return values


def _lgd(table: Table, at: dict[str, int]) -> Floats | float:
    if "lgd" in at:
        return _rates(table, at["lgd"], "loss given default")
    if "recovery" in at:
        table.note("The LGD is one minus the recovery rate.", quiet=True)
        return np.round(1 - _rates(table, at["recovery"], "recovery rate"), 15)
    table.note("There is no LGD column, so a default loses the whole exposure.")
    return 1.0


def _count(table: Table, at: dict[str, int], confirmed: bool) -> Floats | int:
    if "count" not in at:
        return 1
    count, heading = table.numbers(at["count"]), table.header[at["exposure"]]
    whole = (count >= 0) & (count <= MAX_COUNT) & (count == np.floor(count))
    _require(table, at["count"], whole, f"a whole number from 0 to {MAX_COUNT:,}")
    if layout.mentions_total(heading) and count.max() > 1 and not confirmed:
        raise table.error(
            "with a count, the exposure must be that of one obligor, but this looks like the "
            f"pool's. Divide it by the count, or confirm with columns={{'exposure': {heading!r}}}",
            column=at["exposure"],
        )
    table.note("Each row stands for its count of obligors, each with that exposure.", quiet=True)
    return count


def _ids_and_names(table: Table, at: dict[str, int]) -> tuple[list[str] | None, list[str] | None]:
    names = table.texts(at["name"]) if "name" in at else None
    repeated = [name for name, times in Counter(names or ()).items() if name and times > 1]
    if repeated:
        table.note(
            f"Names on more than one row: {listing(map(quote, repeated), 3)}. Each row defaults "
            "on its own, so merge loans to one obligor, or concentration is understated."
        )
    if "id" not in at:
        return (names if names and all(names) and not repeated else None), names
    ids, seen = table.texts(at["id"]), dict[str, int]()
    for row, label in enumerate(ids):
        if not label:
            raise table.error("the id is empty", row, at["id"])
        if seen.setdefault(label, row) != row:
            raise table.error(
                f"the id {quote(label)} is a duplicate of that in {table.row_name(seen[label])}. "
                "Merge the rows if they are one obligor, or give each its own id",
                row,
                at["id"],
            )
    return ids, names and [name or label for name, label in zip(names, ids)]


def _sectors(table: Table, column: int, sector_correlation: Any) -> list[str]:
    labels = table.texts(column)
    if "" in labels:
        if sector_correlation is not None:
            raise table.error("the sector is empty", labels.index(""), column)
        table.note(f"{labels.count(''):,} rows with no sector are grouped as {_NO_SECTOR!r}.")
    usual = usual_spelling(labels)
    if merged := sorted({f"{quote(a)} as {quote(b)}" for a, b in zip(labels, usual) if a != b}):
        table.note(f"Sectors read under their usual spelling: {listing(merged)}.", quiet=True)
    return [label or _NO_SECTOR for label in usual]


def _note_unused(table: Table, used: list[int]) -> None:
    unused = [k for k, name in enumerate(table.header) if name and k not in used]
    if unused:
        shown = listing((quote(table.header[k]) for k in unused), 12)
        table.note(f"Columns not used: {shown}.", quiet=True)
    for k in unused:
        is_currency = key(table.header[k]) in ("currency", "ccy", "currencycode")
        if is_currency and len(found := sorted({fold(c) for c in table.texts(k)} - {""})) > 1:
            table.note(
                f"The book lists several currencies ({listing(found).upper()}), but the "
                "exposures were added as they stand. Convert them if they are not in one."
            )
