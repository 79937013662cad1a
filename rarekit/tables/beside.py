"""Tables that stand side by side on one sheet, with an empty column between them."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import groupby

from rarekit.tables import layout
from rarekit.tables.cells import Cell, fold, text
from rarekit.tables.delimited import is_value
from rarekit.tables.sheets import Sheet

# Two tables with more rows than this are not equally long by chance.
FEW_ROWS = 30


def split(sheet: Sheet) -> list[range]:
    """The columns of each table. An empty column that only spaces out one table parts nothing."""
    width = max(map(len, sheet.rows), default=0)
    if any(layout.filled(row) == width for row in sheet.rows):
        return [range(width)]
    rows = [row for row in sheet.rows if layout.filled(row) > 1]  # a title may stand anywhere
    used = [any(k < len(row) and row[k] != "" for row in rows) for k in range(width)]
    runs = [list(run) for is_used, run in groupby(range(width), used.__getitem__) if is_used]
    tables: list[range] = []
    for run in runs:
        right = range(run[0], run[-1] + 1)
        if tables and _are_one_table(rows, tables[-1], right):
            right = range(tables.pop().start, right.stop)
        tables.append(right)
    return tables


def part(sheet: Sheet, tables: list[range]) -> Sheet:
    """The sheet with only these tables on it, in the columns where they stand."""
    kept = {k for columns in tables for k in columns}
    end = max(kept, default=0) + 1
    rows = ([cell if k in kept else "" for k, cell in enumerate(row[:end])] for row in sheet.rows)
    empty = replace(sheet, rows=[], row_numbers=[], lengths=[])
    return empty.fill(zip(sheet.row_numbers, rows))


def _are_one_table(rows: list[list[Cell]], left: range, right: range) -> bool:
    """Whether two blocks end together, share no heading, and the right one is no look-up list."""
    ours, theirs = ([row[side.start : side.stop] for row in rows] for side in (left, right))
    ends = [max(k for k, row in enumerate(side) if layout.filled(row)) for side in (ours, theirs)]
    usual = Counter(filter(None, map(layout.filled, ours))).most_common(1)[0][0]
    below = [row for row in ours[ends[1] + 1 :] if not any(map(layout.mentions_total, row))]
    if ends[1] > ends[0] or any(layout.filled(row) >= usual for row in below):
        return False
    top = next((k for k, row in enumerate(theirs) if any(map(is_value, row))), 1)
    header = next((k for k in reversed(range(top)) if layout.filled(theirs[k])), 0)
    headings = [{fold(text(cell)) for cell in side[header]} - {""} for side in (ours, theirs)]
    if not layout.is_units(theirs[header]) and headings[0] & headings[1]:
        return False
    labels = [row[0] for row in theirs[header + 1 :] if row]
    if min(len(left), len(right)) == 1 or len(labels) > FEW_ROWS or len(set(labels)) < len(labels):
        return True
    known = {fold(text(label)) for label in labels}
    for k in range(len(left)):
        ours_too = [fold(text(row[k])) in known for row in ours[header + 1 :] if row[k:] and row[k]]
        # A few numbers can be equal by chance, but hardly a name.
        if ours_too and (all if any(map(is_value, labels)) else any)(ours_too):
            return False
    return True
