"""What each row of a loan book has at risk: drawn and undrawn amounts, pools, defaulted rows."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from rarekit.core import checks
from rarekit.credit.book import MAX_COUNT, Floats
from rarekit.credit.headings import TOLD, USUAL, candidates
from rarekit.credit.rates import read_rates, with_default
from rarekit.tables import Table, layout
from rarekit.tables.cells import fold, is_missing, key, quote

_IN_DEFAULT = {"default", "defaulted", "indefault", "nonperforming", "npl", "chargedoff"}
_YES = {"1", "1.0", "y", "yes", "true", "t", "x", "d", "ja", "j", "oui", "si", "sí", "wahr"}
_NO = {"0", "0.0", "n", "no", "false", "f", "nein", "non", "falsch", "performing", "current"}


def settle_amounts(table: Table, at: dict[str, int], chosen: Collection[str], ccf: object) -> None:
    """Leave in `at` an exposure alone, or a drawn one with what to add for the undrawn part."""
    rest = next((field for field in ("undrawn", "limit") if field in at), None)
    if ccf is not None and rest is None:
        raise table.error("ccf was given, but there is no column of undrawn amounts or limits")
    # An EAD includes the undrawn part already, whereas a "Balance" is only what is drawn.
    heading = table.header[at["exposure"]] if "exposure" in at else None
    is_ead = heading is not None and candidates([heading], "exposure")[0] in (USUAL, TOLD)
    asked = ccf is not None or {"drawn", "undrawn", "limit", "ccf"}.intersection(chosen) & {*at}
    if (
        rest is None
        or not {"exposure", "drawn"} & {*at}
        or (not asked and (is_ead or "exposure" in chosen))
    ):
        rest = None
    elif is_ead and "drawn" not in at:
        raise table.error(
            f"{quote(table.header[at['exposure']])} may include the undrawn amounts already. If it "
            "does, leave ccf out; if not, name the drawn amount with columns={'drawn': ...}"
        )
    elif not (asked or "ccf" in at):
        problem = f"{quote(table.header[at[rest]])} needs a conversion factor, such as ccf=0.75"
        if "exposure" not in at:
            raise table.error(f"the column {problem}. With ccf=0, only drawn amounts count")
        table.note(f"Undrawn amounts are not counted: the column {problem}.")
        rest = None
    if "drawn" in at and (rest or "exposure" not in at):
        at["exposure"] = at["drawn"]
    for field in {"drawn", "undrawn", "limit", "ccf"} - ({rest, "ccf"} if rest else set()):
        at.pop(field, None)


def set_aside_defaults(table: Table, at: dict[str, int], chosen: Collection[str]) -> None:
    """Leave out the rows that are flagged as defaulted. Their loss is no longer a risk."""
    column, labels = at["defaulted"], table.texts(at["defaulted"])
    heading, distinct = key(table.header[column]), set(labels)
    flagged = {label for label in distinct if key(label) in _IN_DEFAULT}
    unknown = {x for x in distinct - flagged if not (fold(x) in _YES | _NO or is_missing(x))}
    if "defaulted" in chosen or candidates([heading], "defaulted")[0] == USUAL:
        if not flagged:
            table.require(column, np.array([x not in unknown for x in labels]), "yes or no")
        flagged |= {label for label in distinct if fold(label) in _YES}
    elif not (unknown or "status" in heading):  # a status of 1 could mean anything
        flagged |= {label for label in distinct if fold(label) in _YES}
    rows = [k for k, label in enumerate(labels) if label in flagged]
    if len(rows) == len(labels):
        raise table.error("every row is flagged as defaulted", column=column)
    if rows:
        total = np.nansum(table.numbers(at["exposure"], gaps=True)[rows])
        count = f"{len(rows):,} row{'s' * (len(rows) > 1)}"
        table.drop(rows, f"defaulted already, {count} with an exposure of {total:,.12g}")
        table.note("To keep defaulted rows, pass columns={'defaulted': None}.", quiet=True)


def read_exposure(table: Table, at: dict[str, int], ccf: float | None) -> Floats:
    """Each row's exposure at default, from the columns that `settle_amounts` has left."""
    exposure, heading = _amounts(table, at["exposure"]), table.unit(at["exposure"])
    if layout.bare_name(heading) != key(heading):
        table.note(f"Amounts are in the unit of the column {quote(heading)}.", quiet=True)
    if (column := at.get("undrawn", at.get("limit"))) is None:
        return exposure
    undrawn = np.maximum(_amounts(table, column, gaps=True) - exposure * ("limit" in at), 0)
    if "ccf" in at:
        given = read_rates(table, at["ccf"], "conversion factor", gaps=True)
        given[np.isnan(given) & (undrawn == 0)] = 0
        factor = with_default(table, at["ccf"], given, "ccf", ccf)
    elif ccf is None:
        raise table.error("undrawn amounts need a conversion factor, such as ccf=0.75")
    else:
        factor = np.array(checks.number("ccf", ccf, 0, 1))
    table.note(
        f"The exposure is {quote(heading)} plus the conversion factor times the undrawn amount, "
        f"from {quote(table.header[column])}.",
        quiet=True,
    )
    return exposure + factor * undrawn


def _amounts(table: Table, column: int, gaps: bool = False) -> Floats:
    values = np.nan_to_num(table.numbers(column, gaps=gaps))
    table.require(column, (values >= 0) & (values < 1e100), "an exposure of 0 or more")
    return values


def read_count(table: Table, at: dict[str, int], chosen: Collection[str]) -> Floats:
    """The number of identical obligors in each row."""
    if "count" not in at:
        return np.ones(len(table.rows))
    count, heading = table.numbers(at["count"]), table.header[at["exposure"]]
    whole = (count >= 0) & (count <= MAX_COUNT) & (count == np.floor(count))
    table.require(at["count"], whole, f"a whole number from 0 to {MAX_COUNT:,}")
    if layout.mentions_total(heading) and count.max() > 1 and "exposure" not in chosen:
        raise table.error(
            "with a count, the exposure must be that of one obligor, but this looks like the "
            "pool's. If it is, divide it by the count and rename it. If it is one obligor's, "
            f"pass columns={{'exposure': {heading!r}}}",
            column=at["exposure"],
        )
    table.note("Each row stands for its count of obligors, each with that exposure.", quiet=True)
    return count
