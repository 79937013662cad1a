"""Which column of a loan book holds which field."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from rarekit.tables import Table, layout
from rarekit.tables.cells import Cell, fold, is_missing, listing, quote, text, words
from rarekit.tables.headings import column_called
from rarekit.tables.numbers import parse_number
from rarekit.text import did_you_mean


def _joined(firsts: str, seconds: str) -> str:
    """Each first word before each second one, where "-" stands for no word."""
    return " ".join((a + b).replace("-", "") for a in firsts.split() for b in seconds.split())


_PARTIES = "obligor counterparty borrower customer client"
_OTHER_PARTIES = (
    "issuer debtor obligator cpty cp cust kreditnehmer schuldner kunde kunden kontrahent "
    "emprunteur debiteur contrepartie deudor prestatario cliente contraparte debitore controparte"
)
_LOANS = "loan facility account exposure contract deal trade transaction position instrument"
_NUMBERS = "id identifier no nr num number nummer ref reference code key"
_AMOUNTS = "- amount amt balance exposure"

# For each field: its usual headings, vaguer ones that count only if those are absent, and a last
# resort. Fields take their columns in this order, so "Undrawn exposure" is never the exposure.
HEADINGS = {
    "undrawn": (
        _joined("undrawn unused unutilised unutilized unfunded undrawncommitment", _AMOUNTS),
    ),
    "limit": ("limit creditlimit facilitylimit limitamount commitment committed committedamount",),
    "drawn": (_joined("drawn utilised utilized funded", _AMOUNTS),),
    "ccf": ("ccf creditconversionfactor conversionfactor ugd leq",),
    "exposure": (
        "exposure exposures ead exposureatdefault exposureamount exposicion esposizione exposition",
        "amount balance notional outstanding principal loanamount outstandingbalance "
        "outstandingamount currentbalance betrag montant importe",
        _joined("market book carrying gross face par nominal", "value amount")
        + " grosscarryingamount nominal par upb currentupb loanbalance principalbalance loanamnt "
        "outstandingprincipal notionalamount creditamount saldo encours obligo kreditbetrag",
    ),
    "pd_std": (_joined("pd defaultrate", "sd std stdev vol volatility") + " standarddeviation",),
    "pd": (
        "pd probabilityofdefault defaultprobability probofdefault defaultprob probdefault "
        "ausfallwahrscheinlichkeit probabilitededefaut",
        "defaultrate edf",
        "pdefault defprob probabilidaddeincumplimiento probabilidaddeimpago probabilitadidefault",
    ),
    "lgd_std": (
        _joined("lgd recovery", "std sd stdev stddev sigma vol volatility standarddeviation")
        + " sdlgd stdlgd sigmalgd",
    ),
    "lgd": ("lgd lossgivendefault verlustquote", "severity lossseverity", "severidad"),
    "recovery": ("recovery recoveryrate", "rr"),
    "correlation": (
        "correlation rho ρ assetcorrelation assetcorr korrelation",
        "corr r2 rsq rsquared",
    ),
    "count": ("count obligors numberofobligors numberofloans noofloans loancount obligorcount",),
    "rating": (
        _joined("- credit internal risk obligor borrower current", "rating grade")
        + " ratinggrade ratingclass ratingklasse pdgrade",
        "",
        "notation calificacion bonitat",
    ),
    "maturity": (
        _joined("- remaining residual effective timeto yearsto", "maturity")
        + " maturityyears maturitydate",
        "tenor term remainingterm restlaufzeit laufzeit",
    ),
    "defaulted": (
        "defaulted defaultflag defaultedflag defaultindicator isdefault isdefaulted indefault "
        "defaultstatus nonperforming nplflag ausgefallen",
        "default npl status loanstatus performingstatus",
    ),
    "id": (
        "id loanid facilityid accountid",
        "loanno loannumber accountno accountnumber identifier reference ref",
        _joined(_LOANS, _NUMBERS),
    ),
    "obligor": (
        f"{_joined(f'{_PARTIES} {_OTHER_PARTIES}', _NUMBERS)} "
        f"{_joined('id', f'{_PARTIES} {_OTHER_PARTIES}')} companyid firmid memberid cif lei",
    ),
    "name": (
        "name " + _joined(f"{_PARTIES} company", "name legalname fullname shortname"),
        f"{_PARTIES} company issuer loan",
        _joined(_OTHER_PARTIES, "name -"),
    ),
    "sector": (
        "sector industry industrysector branche sektor secteur settore",
        "segment",
        "business",
    ),
}
FIELDS = (*HEADINGS, "weights")
ALIASES = {"rho": "correlation", "ead": "exposure", "borrower": "obligor"}
_BORROWERS = _joined(f"{_PARTIES} {_OTHER_PARTIES} company", "name -").split()

# Headings that merely contain such words rank between the vaguer ones and the last resort.
_TELLING = {
    "exposure": "ead|exposure",
    "pd": r"pd\d*[ym]?|default prob(ability)?|prob(ability)?( of)? default|default rate",
    "lgd": "lgd|loss given default",
    "recovery": "recovery",
    "correlation": "rho|correlation",
    "rating": "rating",
    "sector": "sector|industry",
}
# With such a word a heading is about an amount or a rate, and not the thing itself.
_NOT_A_VALUE = {*_NUMBERS.split(), "class", "type", "category", "name", "date", "flag", "currency"}
_NOT_A_VALUE |= {"grade", "band", "bucket", "std", "sd", "rank", "count", "outlook", "agency"}
USUAL, TOLD = 0, 2

# Two columns that fit one of these equally well, and differ, cannot be chosen between.
_DECISIVE = ("exposure", "pd", "lgd", "recovery", "correlation", "count")
_SHARING = ({"obligor", "name"}, {"obligor", "id"}, {"rating", "sector"})  # may be one column


@lru_cache(maxsize=4096)
def _ranks(heading: str) -> dict[str, tuple[int, int]]:
    """The fields that a heading fits: how well, and how early it stands among their headings."""
    heading = re.sub(r"#|\((?i:id|no\.?)\)", " no ", heading)
    name, said, ranks = layout.bare_name(heading), words(heading), {}
    for field, lists in HEADINGS.items():
        fits = [(k, names) for k, names in enumerate(lists) if f" {name} " in f" {names} " and name]
        told = field in _TELLING and re.search(rf"\b({_TELLING[field]})\b", " ".join(said))
        if fits:
            rank, names = fits[0]
            ranks[field] = (rank + (rank >= TOLD), names.split().index(name))
        elif told and (field == "sector" or _NOT_A_VALUE.isdisjoint(said)):
            ranks[field] = (TOLD, 0)
    return ranks


def candidates(header: list[str], field: str, taken: Iterable[int] = ()) -> tuple[int, list[int]]:
    """The columns that fit a field best, and how well: 0 is by one of its usual headings."""
    free = (k for k, heading in enumerate(header) if k not in taken and field in _ranks(heading))
    fits = sorted((_ranks(header[k])[field], k) for k in free)
    best = fits[0][0][0] if fits else USUAL
    return best, [k for (rank, _), k in fits if rank == best]


def is_identifier(heading: str) -> bool:
    """Whether a heading announces ids or numbers, as "Borrower no." and "CustomerID" do."""
    said = words(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading.replace("#", " no")))
    return "obligor" in _ranks(heading) or not set(_NUMBERS.split()).isdisjoint(said)


def is_unknown(heading: str) -> bool:
    """Whether a heading fits no field, and announces no category, date or flag."""
    return not _ranks(heading) and (_NOT_A_VALUE - {"name"}).isdisjoint(words(heading))


def find_header(rows: list[list[Cell]], chosen: dict[str, str | None]) -> int | None:
    """The row that best names an exposure and a PD, or a rating in its place."""

    def fit(header: list[str], field: str, taken: list[int]) -> tuple[float, list[int]]:
        if heading := chosen.get(field):
            rank, found = 0, [k for k, name in enumerate(header) if fold(name) == fold(heading)]
        else:
            rank, found = candidates(header, field, taken)
        return rank + (field in ("rating", "drawn")) if found else np.inf, found[:1]

    def misfit(header: list[str]) -> float:
        """How far a row is from naming both, in two different columns."""
        risk, taken = min(fit(header, field, []) for field in ("pd", "rating"))
        return risk + min(fit(header, field, taken) for field in ("exposure", "drawn"))[0]

    fits = [(misfit(list(map(text, row))), -layout.filled(row), k) for k, row in enumerate(rows)]
    return min(fits)[2] if fits and min(fits)[0] < np.inf else None


def match_columns(table: Table, chosen: dict[str, str | None]) -> dict[str, int]:
    """The position of each field that the table has."""
    named = {field: heading for field, heading in chosen.items() if field != "weights"}
    at = {f: column_called(table, heading, f) for f, heading in named.items() if heading}
    empty = [k for k in range(len(table.header)) if all(row[k] == "" for row in table.rows)]
    for field in HEADINGS:
        if field in chosen or {field, *at} >= {"lgd", "recovery"}:
            continue
        optional = field not in ("exposure", "pd", "lgd")
        taken = [k for other, k in at.items() if {field, other} not in _SHARING]
        rank, found = candidates(table.header, field, [*taken, *empty * optional])
        if field == "sector" and rank == TOLD:  # "Sector 1" and "Sector 2" hold weights
            found = [k for k in found if len(found) == 1 or not holds_numbers(table, k)]
        if not found:
            continue
        if field in _DECISIVE:
            refuse_rivals(table, field, found)
        at[field] = found[0]
        if (rank >= TOLD or len(found) > 1) and field in (*_DECISIVE, "sector"):
            table.note(f"The {field} was taken from the column {quote(table.header[found[0]])}.")
    if "obligor" not in at and "obligor" not in chosen:
        names = [layout.bare_name(heading) for heading in table.header]
        found = [names.index(name) for name in _BORROWERS if name in names]
        found += [at["name"]] if "name" in at and "loan" not in names[at["name"]] else []
        if found := [k for k in found if k not in empty]:
            at["obligor"] = found[0]
    if not ({"id"} & {*at, *chosen} or table.header[0] or 0 in empty):
        at["id"] = 0  # row labels, as pandas and R write them
    return at


def holds_numbers(table: Table, column: int) -> bool:
    """Whether the first cells of a column are all numbers or blank."""
    return all(is_missing(row[column]) or parse_number(row[column]) for row in table.rows[:20])


def refuse_rivals(table: Table, field: str, found: list[int]) -> None:
    """Raise an error if the columns that fit a field differ."""
    if any(table.texts(k) != table.texts(found[0]) for k in found[1:]):
        rivals = " or ".join(quote(table.header[k]) for k in found)
        raise table.error(f"the {field} could be {rivals}. Choose with columns={{{field!r}: ...}}")


def missing(table: Table, field: str) -> str:
    """A message about an absent field. It never suggests a column that is known to be another."""
    unknown = [h for h in table.header if is_unknown(h) and "name" not in words(h)]
    return (
        f"there is no {field} column. Name it with columns={{{field!r}: ...}}."
        f"{did_you_mean(field, unknown)} "
        f"Found: {listing(map(quote, filter(None, table.header)), 25)}"
    )
