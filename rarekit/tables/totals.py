"""Finding rows of totals, without mistaking a firm called Total for one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rarekit.tables.cells import is_missing, quote
from rarekit.tables.layout import is_total, mentions_total
from rarekit.tables.table import Table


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
    everything, kept, section = both.sum(axis=0), np.zeros(2), np.zeros(2)
    texts = [k for k in range(len(table.header)) if k not in (amount, needed, count)]
    totals, in_section, last = list[int](), 0, len(table.rows) - 1
    wording = {cell: mentions_total(cell) for cell in {row[k] for row in table.rows for k in texts}}
    for k, row in enumerate(table.rows):
        mentioned = any(wording[row[j]] for j in texts)
        lacking = any(row[j] == "" for j in labels[:1])
        lacking = lacking or (needed is not None and is_missing(row[needed]))
        if mentioned or lacking or k == last:
            exact = any(is_total(row[j]) for j in texts)
            # Without two rows to add, any repeated amount would look like a sum.
            sums = [*kept] * (k - len(totals) > 1) + [*section] * (in_section > 1)
            if (mentioned and lacking) or (exact and last > 1 and k == 0):
                sums += [*section, *(everything - both[k])]
            adds_up = values[k] != 0 and any(math.isclose(values[k], s, rel_tol=5e-4) for s in sums)
            # A firm has an id of its own, and a total has none.
            own_id = len(labels) > 1 and not (lacking or wording[row[labels[0]]])
            if (exact and lacking) or (adds_up and (lacking or (mentioned and not own_id))):
                if not adds_up and values[k] != 0:
                    table.note(
                        f"The total in {table.row_name(k)} is {values[k]:,.12g}, but the rows "
                        f"above add up to {kept[0]:,.12g}. Check that none is missing."
                    )
                totals.append(k)
                section, in_section = np.zeros(2), 0
                continue
            if exact and k == last and k > 0 and not own_id:
                raise table.error(
                    f"this row is called a total, but {quote(row[amount])} is not the sum of the "
                    f"rows above, {kept[0]:,.12g}. Delete the row, or rename it if it is data",
                    k,
                    amount,
                )
            if adds_up and k == last and (k >= 5 or (exact and k > 1)):
                table.note(
                    f"The last row, {table.row_name(k)}, equals the sum of the others but was "
                    "kept as data. Delete it if it is a total."
                )
        kept += both[k]
        section += both[k]
        in_section += 1
    table.drop(totals, "a total")
