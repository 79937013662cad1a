"""Whose each row of a loan book is: its id, its name, its obligor and its sector."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from rarekit.credit.book import Floats
from rarekit.credit.headings import TOLD, candidates, is_identifier, is_unknown
from rarekit.tables import Table
from rarekit.tables.cells import fold, is_missing, listing, quote, usual_spelling
from rarekit.tables.delimited import is_value

_NO_SECTOR = "(no sector)"
# Groups of more rows than this, on average, are sooner grades or regions than borrowers.
_MOST_LOANS = 20
# Such a label stands for no one in particular, so its loans do not belong together.
_NOBODY = re.compile(r"unknown|various|misc(ellaneous)?|others?|confidential|undisclosed|anonymous")


def read_ids(table: Table, at: dict[str, int], chosen: Collection[str]) -> list[str] | None:
    """The id of each loan. Without one, the obligor's id or name serves if no two rows share it."""
    if "id" in at:
        ids, heading = table.texts(at["id"]), table.header[at["id"]]
        if _are_ids(ids):
            return ids
        if "id" in chosen or candidates([heading], "id")[0] < TOLD:
            _refuse_ids(table, at["id"], ids)
    stand_ins = ["name"] if "id" in chosen else ["obligor", "name"]
    if "obligor" in at and not is_identifier(table.header[at["obligor"]]):
        stand_ins.reverse()
    return next(filter(_are_ids, (table.texts(at[f]) for f in stand_ins if f in at)), None)


def _are_ids(labels: list[str]) -> bool:
    return all(labels) and len(set(labels)) == len(labels)


def _refuse_ids(table: Table, column: int, ids: list[str]) -> None:
    seen = dict[str, int]()
    for row, label in enumerate(ids):
        if not label:
            raise table.error("the id is empty", row, column)
        if seen.setdefault(label, row) != row:
            raise table.error(
                f"the id {quote(label)} is a duplicate of that in {table.row_name(seen[label])}. "
                "If a loan is listed twice, delete one row. If these are loans of one borrower, "
                f"pass columns={{'obligor': {table.name(column)!r}, 'id': None}}",
                row,
                column,
            )


def read_obligors(table: Table, column: int, count: Floats) -> list[str]:
    """Who owes each row, or "" for a row that stands alone, as a pool does."""
    labels, heading = table.texts(column), table.name(column)
    by_id = is_identifier(heading)
    labels = labels if by_id else usual_spelling(labels)
    for row in np.flatnonzero(count != 1):
        labels[row] = ""
    shared = {label: times for label, times in Counter(labels).items() if times > 1 and label}
    if nobody := {x for x in shared if is_missing(x) or _NOBODY.fullmatch(fold(x))}:
        shown = listing(map(quote, sorted(nobody)))
        table.note(f"Rows whose obligor is {shown} each default on their own.")
        labels = ["" if label in nobody else label for label in labels]
    if real := [label for label in shared if label not in nobody]:
        table.note(
            f"Loans with the same {quote(heading)} default together, as one obligor's: "
            f"{listing(map(quote, real), 3)}. To keep them apart, pass "
            "columns={'obligor': None}.",
            quiet=by_id,
        )
    return labels


def note_possible_obligor(table: Table, unused: list[int], pd: Floats) -> None:
    """Warn of a column that looks like a borrower: many small groups of rows, each with one PD."""
    for column in unused:
        heading, first = table.header[column], table.rows[0][column]
        # Rows that all have one PD would fit any grouping, so then only an id is suspected.
        could_be_names = is_unknown(heading) and not is_value(first) and np.ptp(pd) > 0
        if not (is_identifier(heading) or could_be_names):
            continue
        labels = table.texts(column)
        groups = len(set(labels))
        are_small = all(labels) and max(1, len(labels) / _MOST_LOANS) < groups < len(labels)
        if are_small and len(set(zip(labels, pd.tolist()))) == groups:
            table.note(
                f"Each row defaults on its own. If {quote(heading)} tells the borrower, pass "
                f"columns={{'obligor': {heading!r}}}."
            )


def read_sectors(table: Table, column: int) -> list[str]:
    """Each row's sector, under its usual spelling."""
    labels = table.texts(column)
    if "" in labels:
        table.note(f"{labels.count(''):,} rows with no sector are grouped as {_NO_SECTOR!r}.")
    usual = usual_spelling(labels)
    spellings = dict(zip(labels, usual)).items()
    if merged := sorted(f"{quote(a)} as {quote(b)}" for a, b in spellings if a != b):
        table.note(f"Sectors read under their usual spelling: {listing(merged)}.", quiet=True)
    return [label or _NO_SECTOR for label in usual]
