"""Reading the books of the migration and CreditRisk+ models, and the small tables beside them."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core import checks
from rarekit.credit.book import Book, Floats
from rarekit.credit.headings import holds_numbers
from rarekit.credit.migration import Migration
from rarekit.credit.plus import CreditRiskPlus
from rarekit.credit.ratings import find_pairs, grade_key, look_up
from rarekit.credit.reading import build_portfolio
from rarekit.credit.tape import Tape
from rarekit.credit.transitions import Transitions
from rarekit.tables import Table, TableWarning
from rarekit.tables.cells import key, listing, quote, words
from rarekit.tables.sheets import load
from rarekit.tables.table import find_table

if TYPE_CHECKING:
    import pandas as pd

_DAYS_A_YEAR = 365.25
# A larger maturity is refused, and a larger median doubted, as being in months or days.
_LONGEST_YEARS, _USUAL_YEARS = 100, 20
# If even the best rating's spread is wider than this, the spreads are probably percentages.
_WIDE_SPREAD = 0.1
_DEVIATION = {"sd", "std", "stdev", "sigma", "deviation", "vol", "volatility"}


def read_transitions(
    source: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a transition matrix as it is published, and return each row as a distribution.

    Rows start from a rating and columns are the states, best first and default last. The numbers
    are percentages or fractions, and a blank or a dash is zero. Rows that miss 1 by rounding are
    scaled, and a "not rated" column is shared among the others in proportion.

    Parameters
    ----------
    source : path or open file
    sheet, decimal, encoding : str, optional
        As for `read_portfolio`.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> file = io.StringIO("From/To,A,B,D,NR\\nA,72,8,-,20\\nB,9,72,9,10\\n")
    >>> rk.credit.read_transitions(file).loc["B"].round(6).tolist()
    [0.1, 0.8, 0.1]
    """
    import pandas as pd

    matrix = Transitions.read(load(source, sheet, encoding), decimal)
    return pd.DataFrame(matrix.chances, matrix.states, matrix.states).dropna()


def read_migration(
    source: Any,
    transitions: Any,
    spreads: Any,
    *,
    horizon: float = 1.0,
    maturity: float | None = None,
    as_of: str | datetime.date | None = None,
    lgd: float | None = None,
    correlation: float | None = None,
    sector_correlation: Any = None,
    columns: Mapping[str, str | None] | None = None,
    ccf: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Migration:
    """Read a book with ratings and maturities, and value each row in every state.

    A row's exposure E is its value at the horizon if it keeps its rating r. In default it is worth
    ``E (1 - lgd)``. With the rating k it is worth ``E exp(-(s_k - s_r) (maturity - horizon))``, as
    a zero-coupon bond would be, but never less than in default.

    Parameters
    ----------
    source : path, open file or DataFrame
    transitions : path, DataFrame or name of a sheet
        The transition matrix over the horizon; see `read_transitions`.
    spreads : mapping, path, DataFrame or name of a sheet
        The yearly spread s of each rating, as a fraction or marked as % or bp.
    horizon : float
        The years that the matrix covers. A row that matures by then has only default risk.
    maturity : float, optional
        The years to maturity, for a book without that column or for the column's blanks.
    as_of : date or text such as "2026-06-30", optional
        Today's date, if the maturities are dates.
    lgd, correlation, sector_correlation, columns, ccf, sheet, decimal, encoding
        As for `read_portfolio`. The field "maturity" may be named in `columns` too.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> book = io.StringIO("EAD,Rating,Maturity,LGD,rho\\n100,A,3,0.6,0.2\\n")
    >>> matrix = io.StringIO(",A,B,D\\nA,90,9,1\\nB,10,85,5\\n")
    >>> rk.credit.read_migration(book, matrix, {"A": "100bp", "B": "6%"}).values.round(1).tolist()
    [[100.0, 90.5, 40.0]]
    """
    horizon = checks.number("horizon", horizon, 0, _LONGEST_YEARS)
    tape = Tape(source, columns=columns, ccf=ccf, sheet=sheet, decimal=decimal, encoding=encoding)
    table = tape.table
    if hasattr(transitions, "columns"):
        matrix = Transitions.of(transitions)
    else:
        matrix = Transitions.read(tape.beside(transitions, "transitions"), tape.decimal)
    if "count" in tape.at:
        table.require(tape.at["count"], np.asarray(tape.count) == 1, "1: migration has no pools")
    if "lgd_std" in tape.at:
        del tape.at["lgd_std"]
        table.note("Under migration each LGD is fixed, so its standard deviation is not used.")
    known = matrix.spellings()
    start = np.array([*known.values()])[tape.grades([*known], shown=matrix.states)]
    ratings = [matrix.states[k] for k in start]
    given = table.texts(tape.column("rating"))
    if moved := {a: b for a, b in set(zip(given, ratings)) if grade_key(a) != grade_key(b)}:
        pairs = listing(f"{a} as {b}" for a, b in sorted(moved.items()))
        table.note(f"The matrix has fewer ratings than the book, so it treats {pairs}.")
    spread = np.append(_spreads(tape, spreads, matrix.states[:-1]), 0.0)
    years = np.maximum(_maturities(tape, maturity, as_of) - horizon, 0)

    main_loan = Book(tape.exposure, np.ones(len(start)), obligor=tape.obligor).main_loan
    chance = matrix.chances[start[main_loan], -1]
    tape.note_possible_obligor(chance)
    loans = build_portfolio(
        tape, chance, lgd=lgd, correlation=correlation, sector_correlation=sector_correlation
    )
    prices = np.exp((spread[start, None] - spread) * years[:, None])
    prices[:, -1] = 0.0
    values = loans.exposure[:, None] * np.maximum(prices, 1 - loans.lgd[:, None])
    for note in loans.notes:
        table.note(note)
    for note in matrix.notes:
        table.note(note, quiet=True)
    labels: dict[str, Any] = tape.labels() | {"sectors": loans.sectors}
    with warnings.catch_warnings(action="ignore", category=TableWarning):  # `close` issues them
        book = Migration(
            values,
            ratings,
            matrix._replace(notes=()),
            loans.loadings,
            factor_names=loans.factor_names,
            factor_basis=loans.factor_basis,
            **labels,
        )
    return tape.close(book)


def read_credit_risk_plus(
    source: Any,
    variances: Any = None,
    *,
    ratings: Any = None,
    lgd: float | None = None,
    columns: Mapping[str, str | None] | None = None,
    ccf: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> CreditRiskPlus:
    """Read a book for CreditRisk+, such as one in the layout of the R package GCPM.

    Columns of weights name the sectors. Without them, the sector column does so if `variances`
    gives one value for each sector; otherwise the whole book is one sector. A pool's PD is its
    expected number of defaults, which may exceed 1, and its exposure is that of one member.

    Parameters
    ----------
    source : path, open file or DataFrame
    variances : number, sequence, mapping, path or name of a sheet, optional
        The variance of each sector's default rate over its squared mean. By default they come from
        a column of the PDs' standard deviations, as ``(sum(w sd) / sum(w pd))^2``.
    ratings, lgd, columns, ccf, sheet, decimal, encoding
        As for `read_portfolio`.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> file = io.StringIO("EAD;LGD;PD;Default;A;B\\n900;0,5;0,02;Poisson;1;0\\n"
    ...                    "30;0,2;12,5;Poisson;0,4;0,6\\n")
    >>> book = rk.credit.read_credit_risk_plus(file, {"A": 0.25, "B": 1.5})
    >>> book.factor_names, book.expected_loss
    (('A', 'B'), 84.0)
    """
    tape = Tape(source, columns=columns, ccf=ccf, sheet=sheet, decimal=decimal, encoding=encoding)
    table, pd = tape.table, tape.pd(ratings, pools=True)
    _check_pools(tape, pd)
    if "lgd_std" in tape.at:
        table.note("In CreditRisk+ each LGD is fixed, so its standard deviation is not used.")
    names, weights = tape.weights()
    # Unless their headings or their sum give them away, columns of weights must be named.
    advice = "" if names else ". If columns hold weights, pass columns={'weights': 'A, B'}"
    if not names and tape.sectors and not isinstance(variances, Real | None):
        names = sorted(set(tape.sectors))
        weights = np.equal.outer(np.searchsorted(names, tape.sectors), range(len(names))) * 1.0
    elif not names:
        names, weights = ["Economy"], np.ones((len(pd), 1))
        if tape.sectors:
            note = "All sectors move as one. To make them independent, give each its variance."
            table.note(note, quiet=True)
    if variances is None:
        if "pd_std" not in tape.at:
            raise table.error(
                f"CreditRisk+ needs variances=, one number or one for each of {listing(names)}, "
                "or a column of the PDs' standard deviations"
            )
        std = table.fractions(tape.column("pd_std"))
        table.require(tape.at["pd_std"], std >= 0, "a standard deviation of 0 or more")
        spread, mean = (np.array([std, pd]) * tape.count) @ weights
        variances = (spread / np.where(mean > 0, mean, np.inf)) ** 2
        table.note("The sectors' variances come from the PDs' standard deviations.", quiet=True)
    elif isinstance(variances, str) or not isinstance(variances, Real | Sequence | np.ndarray):
        found, column, rows = _labelled(tape, variances, "variance", names, advice)
        variances = found.fractions(column, gaps=True)[rows]
        if _DEVIATION.intersection(words(found.header[column])):
            variances = variances**2
            table.note(f"The variances are the squares of {quote(found.header[column])}.")
    with warnings.catch_warnings(action="ignore", category=TableWarning):
        loans = tape.exposure, pd, tape.lgd(lgd), weights, variances, tape.count
        book = CreditRiskPlus(*loans, factor_names=names, **tape.labels())
    return tape.close(book)


def _check_pools(tape: Tape, pd: Floats) -> None:
    """A PD above 1 is a pool's or a percentage, and only GCPM's "Default" column says which."""
    table, column = tape.table, tape.at.get("defaulted")
    laws = np.array([""] * len(pd) if column is None else [*map(key, table.texts(column))])
    if "bernoulli" in laws:
        table.require(tape.column("pd"), (pd <= 1) | (laws != "bernoulli"), "a Bernoulli row's PD")
        table.note("Rows marked Bernoulli default by the Poisson law too.", quiet=True)
    if pools := np.flatnonzero(pd > 1).tolist():
        table.note(
            f"A PD above 1 is read as a pool's expected number of defaults, and the exposure as "
            f"that of one member: {listing(map(table.row_name, pools))}.",
            quiet=bool((laws[pools] == "poisson").all()),
        )


def _labelled(
    tape: Tape, given: Any, what: str, wanted: Sequence[str], advice: str = ""
) -> tuple[Table, int, list[int]]:
    """A table of spreads or variances, its column of numbers, and the row of each wanted label."""
    table = find_table(tape.beside(given, f"{what}s"), find_pairs, tape.decimal)
    named = [k for k, name in enumerate(table.header) if what in key(name)]
    column, rows = look_up(table, what, [k for k in named if holds_numbers(table, k)])
    table.require(column, ~(table.fractions(column, gaps=True) < 0), "0 or more")
    position = {grade_key(label): row for label, row in rows.items()}
    if missing := [quote(label) for label in wanted if grade_key(label) not in position]:
        raise table.error(f"there is no value for {listing(missing)}{advice}")
    return table, column, [position[grade_key(label)] for label in wanted]


def _spreads(tape: Tape, given: Any, ratings: Sequence[str]) -> Floats:
    table, column, rows = _labelled(tape, given, "spread", ratings)
    units = "If they are in basis points or percent, add bp or % to each, or to their heading"
    values = table.fractions(column, gaps=True)
    table.require(column, ~(values > 1), "a spread from 0 to 1", f". {units}")
    if values[rows].min() > _WIDE_SPREAD:
        tape.table.note(f"The narrowest spread is {values[rows].min():.0%} a year. {units}.")
    for k in np.flatnonzero(np.diff(values[rows]) < 0)[:1]:
        tape.table.note(f"The spread of {ratings[k + 1]} is below that of the better {ratings[k]}.")
    return values[rows]


def _maturities(tape: Tape, default: float | None, as_of: str | datetime.date | None) -> Floats:
    """Each row's years to maturity."""
    table = tape.table
    if default is not None:
        default = checks.number("maturity", default, 0, _LONGEST_YEARS)
        if "maturity" not in tape.at:
            return np.full(len(tape.exposure), default)
    column = tape.column("maturity")
    advice = ". For dates, pass as_of=; for months or days, say so in the heading"
    if as_of is not None:
        try:
            today = datetime.date.fromisoformat(str(as_of)[:10])
        except ValueError:
            raise ValueError(f"as_of must be a date such as 2026-06-30, not {as_of!r}") from None
        rows = [k for k, cell in enumerate(table.texts(column)) if cell]
        years, advice = np.full(len(tape.exposure), np.nan), f" after {today}"
        years[rows] = [(day - today).days / _DAYS_A_YEAR for day in table.dates(column, rows=rows)]
    elif not holds_numbers(table, column):
        raise table.error("maturities must be in years" + advice, column=column)
    else:
        unit = key(table.unit(column))
        per_year = (
            12 if re.search("month|mths|monat", unit) else _DAYS_A_YEAR if "day" in unit else 1
        )
        years = table.numbers(column, gaps=True) / per_year
    if default is not None:
        years[np.isnan(years)] = default
    table.require(column, ~np.isnan(years), "a maturity", ". Pass maturity= to fill such cells")
    valid = (years >= 0) & (years <= _LONGEST_YEARS)
    table.require(column, valid, f"a maturity of 0 to {_LONGEST_YEARS} years", advice)
    if as_of is None and np.median(years) > _USUAL_YEARS:
        table.note(f"Half the maturities are {np.median(years):g} years or more{advice}.")
    return years
