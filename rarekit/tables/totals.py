"""Finding rows of totals, without mistaking a firm called Total for one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rarekit.tables.cells import is_missing, quote
from rarekit.tables.layout import is_total, mentions_total, rows_mentioning_total
from rarekit.tables.table import Table

# A total may differ by this share from the sum of its rounded parts.
_ROUNDING = 5e-4
# Among fewer rows than this, one can equal the sum of the others by chance.
_MANY_ROWS = 5


def drop_totals(
    table: Table,
    amount: int,
    labels: Sequence[int],
    *,
    needed: int | None = None,
    count: int | None = None,
) -> None:
    """Leave out totals and subtotals, with a note.

    A row is a total on any two of three signs: it says so; its amount is the sum of other rows;
    it lacks something that a data row has (its first label, or a value in the column `needed`).
    """
    values = np.nan_to_num(table.numbers(amount, gaps=True))
    pooled = values if count is None else values * np.nan_to_num(table.numbers(count, gaps=True))
    both = np.column_stack([values, pooled])
    above = np.vstack([np.zeros(2), both.cumsum(axis=0)])
    texts = [k for k in range(len(table.header)) if k not in (amount, needed, count)]
    totals, last = list[int](), len(table.rows) - 1
    mentioning = {k for j in texts for k in rows_mentioning_total(table.texts(j))}
    incomplete = {k for j in labels[:1] for k, cell in enumerate(table.column(j)) if cell == ""}
    if needed is not None:
        marks = set(filter(is_missing, set(cells := table.column(needed))))
        incomplete.update(k for k, cell in enumerate(cells) if cell in marks)
    left_out, start = np.zeros(2), 0
    for k in sorted({*mentioning, *incomplete, last}):
        row, mentioned, lacking = table.rows[k], k in mentioning, k in incomplete
        kept, section = above[k] - left_out, above[k] - above[start]
        exact = mentioned and any(is_total(row[j]) for j in texts)
        # Without two rows to add, any repeated amount would look like a sum.
        sums = [*kept] * (k - len(totals) > 1) + [*section] * (k - start > 1)
        if (mentioned and lacking) or (exact and last > 1 and k == 0):
            sums += [*section, *(above[-1] - both[k])]
        adds_up = values[k] != 0 and any(
            math.isclose(values[k], s, rel_tol=_ROUNDING) for s in sums
        )
        # A firm has an id of its own, and a total has none.
        own_id = len(labels) > 1 and not (lacking or mentions_total(row[labels[0]]))
        if (exact and lacking) or (adds_up and (lacking or (mentioned and not own_id))):
            if not adds_up and values[k] != 0:
                table.note(
                    f"The total in {table.row_name(k)} is {values[k]:,.12g}, but the rows "
                    f"above add up to {kept[0]:,.12g}. Check that none is missing."
                )
            totals.append(k)
            left_out, start = left_out + both[k], k + 1
            continue
        if exact and k == last and k > 0 and not own_id:
            raise table.error(
                f"this row is called a total, but {quote(row[amount])} is not the sum of the "
                f"rows above, {kept[0]:,.12g}. Delete the row, or rename it if it is data",
                k,
                amount,
            )
        if adds_up and k == last and (k >= _MANY_ROWS or (exact and k > 1)):
            table.note(
                f"The last row, {table.row_name(k)}, equals the sum of the others but was "
                "kept as data. Delete it if it is a total."
            )
    table.drop(totals, "a total")
