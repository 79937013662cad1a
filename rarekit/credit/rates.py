"""Columns of PDs, LGDs and other rates, with advice on percentages that is safe to follow."""

from __future__ import annotations

import numpy as np

from rarekit.core import checks
from rarekit.credit.book import Floats
from rarekit.tables import Table, layout
from rarekit.tables.cells import quote

# Few books have half their PDs above this, and most books in percent do.
_HIGH_TYPICAL_PD = 0.2
# PDs above 1 are odd rows unless they are more than this share, and a few rows show no unit.
_MANY_ODD, _FEW_ROWS = 0.1, 5


def read_rates(
    table: Table, column: int, what: str, *, gaps: bool = False, pools: bool = False
) -> Floats:
    """A column as fractions from 0 to 1, or from 0 up for `pools`. With `gaps`, blanks are NaN."""
    given = table.fractions(column, gaps=gaps)
    values = np.nan_to_num(given)
    largest = int(np.argmax(values))
    top, cell = values[largest], quote(table.rows[largest][column])
    scaled, marked = layout.rate_power(table.unit(column)) != 0, table.is_percent(largest, column)
    typical = np.median(values[values > 0]) if top > 0 else 0.0
    # A few odd rows are no reason to divide all the others by 100.
    looks_like_percent = typical > (_HIGH_TYPICAL_PD if what == "PD" else 1) and top <= 100
    if what == "PD" and top > 1:
        looks_like_percent &= np.sum(values > 1) > max(1, _MANY_ODD * len(values)) or typical > 1
        looks_like_percent &= "poisson" not in map(str.lower, map(str, table.rows[largest]))
    advice = ""
    if looks_like_percent and not (scaled or marked):
        least = values[values > 0].min()
        advice = (
            f"If these are percentages in every row, so that {least:g} means {least:g}%, add % to "
            f"each or call the column {quote(table.header[column] + ' (%)')}"
        )
    if top > 1 and not pools:
        odd = "The other rows do not look like percentages, so correct the rows named"
        if what == "PD":
            odd += ". A pool's expected number of defaults is a PD only in CreditRisk+"
        remedy = f". {advice or odd}" * (not (scaled or marked))
        table.require(column, values <= 1, f"a {what} between 0 and 1", remedy)
    table.require(column, values >= 0, f"a {what} between 0 and 1")
    if advice and len(values) > _FEW_ROWS:
        table.note(f"Half the PDs are {typical:.0%} or more. {advice}.")
    if scaled and not marked and 0 < top <= 0.01:
        if what != "PD":
            raise table.error(
                f"the heading gives a unit that makes the largest value, {cell}, only {top:.2%}. "
                "If the values are fractions, take the unit off the heading; if not, add % to the "
                "cells",
                largest,
                column,
            )
        table.note(f"Following its heading, the largest PD, {cell}, means {top:.3%}.")
    return given


def with_default(
    table: Table, column: int, values: Floats, option: str, default: float | None
) -> Floats:
    """A column's values, with the number that the user gave as `option` in its blanks."""
    blank, heading = np.isnan(values), quote(table.header[column])
    if default is None:
        if blank.any():
            problem = f"a number is needed, but there is none. Pass {option}= to fill such cells"
            raise table.error(problem, int(blank.argmax()), column)
        return values
    default = checks.number(option, default, 0, 1)
    if blank.any():
        table.note(f"{option}={default:g} fills {blank.sum():,} blanks in {heading}.", quiet=True)
    else:
        table.note(
            f"{option}={default:g} is not used, as the column {heading} has no blanks. To use it "
            "for every row, map that column's field to None in columns."
        )
    return np.where(blank, default, values)
