"""Which column of a loan book holds which field."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from rarekit.tables import Table, layout
from rarekit.tables.cells import Cell, fold, locate, quote, suggestion, text, words

# For each field: its usual headings, then vaguer ones that count only if those are absent.
_HEADINGS = {
    "exposure": (
        "exposure exposures ead exposureatdefault exposureamount exposicion esposizione exposition",
        "amount balance notional outstanding principal loanamount outstandingbalance "
        "outstandingamount currentbalance betrag montant importe",
    ),
    "pd": (
        "pd probabilityofdefault defaultprobability probofdefault defaultprob probdefault "
        "ausfallwahrscheinlichkeit probabilitededefaut",
        "defaultrate edf",
    ),
    "lgd": ("lgd lossgivendefault verlustquote", "severity lossseverity"),
    "recovery": ("recovery recoveryrate", "rr"),
    "correlation": (
        "correlation rho ρ assetcorrelation assetcorr korrelation",
        "corr r2 rsq rsquared",
    ),
    "count": ("count obligors numberofobligors numberofloans noofloans loancount obligorcount", ""),
    "id": (
        "id loanid obligorid counterpartyid borrowerid customerid clientid facilityid accountid",
        "loanno loannumber accountno accountnumber identifier reference ref",
    ),
    "name": (
        "name obligorname counterpartyname borrowername customername clientname companyname",
        "obligor counterparty borrower customer client company issuer loan",
    ),
    "sector": ("sector industry industrysector branche sektor secteur settore", "segment"),
}
_LABELS = ("id", "name", "sector")
_TELLING_WORDS = {
    "exposure": {"ead", "exposure"},
    "pd": {"pd"},
    "lgd": {"lgd"},
    "recovery": {"recovery"},
    "correlation": {"rho", "correlation"},
    "sector": {"sector", "industry"},
}


def chosen_columns(columns: Mapping[str, str | None] | None) -> dict[str, str | None]:
    """The user's own choices, checked, as a mapping from field to heading."""
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must be a mapping such as {{'pd': 'Risk'}}; got {columns!r}")
    fields = {field: field for field in _HEADINGS} | {"rho": "correlation", "ead": "exposure"}
    chosen = {}
    for field, heading in (columns or {}).items():
        if fold(str(field)) not in fields and fold(str(heading)) in fields:
            field, heading = str(heading), field  # the direction of DataFrame.rename
        if fold(str(field)) not in fields:
            raise ValueError(
                f"columns names the unknown field {field!r}; the fields are {', '.join(_HEADINGS)}"
            )
        chosen[fields[fold(field)]] = None if heading is None else " ".join(str(heading).split())
    return chosen


def _candidates(header: list[str], field: str, taken: Iterable[int] = ()) -> tuple[int, list[int]]:
    """The columns that fit a field best, and how well: 0 by a usual name, 2 by one word only."""
    free = {k: layout.bare_name(name) for k, name in enumerate(header) if k not in taken}
    for rank, names in enumerate(_HEADINGS[field]):
        if found := [k for name in names.split() for k in free if free[k] == name]:
            return rank, found
    telling = _TELLING_WORDS.get(field, set())
    return 2, [k for k in free if telling.intersection(words(header[k]))]


def find_header(rows: list[list[Cell]], chosen: dict[str, str | None]) -> int | None:
    """The row that best names an exposure and a PD."""

    def misfit(header: list[str]) -> float:
        """How far a row is from naming the exposure and the PD, in two different columns."""
        total, taken = 0.0, list[int]()
        for field in ("pd", "exposure"):
            if heading := chosen.get(field):
                rank, found = 0, [k for k, name in enumerate(header) if fold(name) == fold(heading)]
            else:
                rank, found = _candidates(header, field, taken)
            total, taken = total + (rank if found else np.inf), found[:1]
        return total

    fits = [
        (score, -layout.filled(row), k)
        for k, row in enumerate(rows)
        if (score := misfit([text(cell) for cell in row])) < np.inf
    ]
    return min(fits)[2] if fits else None


def match_columns(table: Table, chosen: dict[str, str | None]) -> dict[str, int]:
    """The position of each field that the table has."""
    at = {}
    for field, heading in chosen.items():
        if heading is not None:
            if (column := locate(heading, table.header)) is None:
                hint = suggestion(heading, table.header)
                raise table.error(f"there is no column {heading!r} for {field}. {hint}")
            if table.header.count(heading) > 1:
                raise table.error(f"more than one column is called {heading!r}")
            at[field] = column
    empty = [k for k in range(len(table.header)) if all(row[k] == "" for row in table.rows)]
    for field in _HEADINGS:
        if field in chosen or (field == "recovery" and "lgd" in at):
            continue
        if field == "lgd" and "recovery" in at:
            continue
        optional = field not in ("exposure", "pd", "lgd")
        rank, found = _candidates(table.header, field, [*at.values(), *empty * optional])
        if not found:
            continue
        if field not in _LABELS and any(table.texts(k) != table.texts(found[0]) for k in found):
            rivals = " or ".join(quote(table.header[k]) for k in found)
            example = {field: table.header[found[0]]}
            raise table.error(f"the {field} could be {rivals}. Choose with columns={example}")
        at[field] = found[0]
        if rank == 2 or len(found) > 1:
            table.note(f"The {field} was taken from the column {quote(table.header[found[0]])}.")
    for field in ("exposure", "pd"):
        if field not in at:
            raise table.error(
                f"there is no {field} column. Name it with columns={{{field!r}: ...}}. "
                + suggestion(field, table.header)
            )
    if "id" not in at and "id" not in chosen and not table.header[0] and 0 not in empty:
        at["id"] = 0  # row labels, as pandas and R write them
    return at
