"""Reading a loan book, and the correlations of its sectors, from a file or a DataFrame."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from rarekit.bundle import sample_path
from rarekit.core import checks
from rarekit.credit.book import Floats
from rarekit.credit.portfolio import Portfolio, asset_correlations, sector_basis
from rarekit.credit.rates import read_rates, with_default
from rarekit.credit.tape import Tape
from rarekit.tables import TableWarning
from rarekit.tables.cells import key, listing, quote
from rarekit.tables.correlations import read_correlations

_LOADING = re.compile(r"(factor)?loadings?.*|.*loadings?|factor\d+")


def sample_book() -> Portfolio:
    """A synthetic book of 1,000 loans to try things on, read from ``book_1000.csv``.

    Examples
    --------
    >>> import rarekit as rk
    >>> len(rk.credit.sample_book())
    1000
    """
    return read_portfolio(sample_path("book_1000.csv"))


def read_portfolio(
    source: Any,
    *,
    columns: Mapping[str, str | None] | None = None,
    sector_correlation: Any = None,
    ratings: Any = None,
    lgd: float | None = None,
    lgd_std: float | None = None,
    lgd_loading: float = 0.0,
    correlation: float | None = None,
    ccf: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Portfolio:
    """Read a loan book from a text file, a workbook, JSON, Parquet or a DataFrame.

    Each row needs an exposure, and a PD or a rating. It may have an LGD (else 100%) or a recovery
    rate, an asset correlation (else the Basel corporate formula) or factor loadings, a count, an
    id, an obligor, a name, and a sector or weights in several. The loans of one obligor default
    together. Whatever was assumed or left out is listed in the result's `notes`, and issued as a
    `rarekit.TableWarning` if it could change the answer.

    Parameters
    ----------
    source : path, open file or DataFrame
    columns : mapping, optional
        Headings that are not recognised, such as ``{"exposure": "Drawn"}``. The fields are
        exposure, drawn, undrawn, limit, ccf, pd, rating, lgd, lgd_std, recovery, correlation,
        count, defaulted, id, obligor, name, sector and weights (headings parted by commas). A
        field mapped to None is not read, so ``{"obligor": None}`` keeps all rows apart.
    sector_correlation : number, path, DataFrame, dict of dicts or matrix, optional
        Gives each sector its own factor, with these correlations between the factors. A file
        holds a matrix labelled by sector, or a list of pairs.
    ratings : mapping, path, DataFrame or name of a sheet, optional
        The PD of each grade, for rows that have a rating and no PD.
    lgd, lgd_std, correlation : float, optional
        One LGD, standard deviation of the LGD or asset correlation, for a book without that
        column or for the column's blanks.
    ccf : float, optional
        Likewise, the share of undrawn amounts that is added to the drawn ones.
    lgd_loading : float
        Ties random LGDs to the factors; see `Portfolio`.
    sheet, decimal, encoding : str, optional
        Needed only when the file is ambiguous; see `rarekit.tables.read_table`.

    Raises
    ------
    ValueError
        If the book is invalid or ambiguous. The message names the file, row and column.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> file = io.StringIO("Loan ID;EAD;PD;LGD;rho\\n007;1.250.000 €;1,5%;40%;0,2\\n")
    >>> book = rk.credit.read_portfolio(file)
    >>> book.ids, book.expected_loss
    (('007',), 7500.0)
    """
    tape = Tape(source, columns=columns, ccf=ccf, sheet=sheet, decimal=decimal, encoding=encoding)
    book = build_portfolio(
        tape,
        tape.pd(ratings),
        lgd=lgd,
        lgd_std=lgd_std,
        lgd_loading=lgd_loading,
        correlation=correlation,
        sector_correlation=sector_correlation,
    )
    return tape.close(book)


def build_portfolio(
    tape: Tape,
    pd: Floats,
    *,
    lgd: float | None = None,
    lgd_std: float | None = None,
    lgd_loading: float = 0.0,
    correlation: float | None = None,
    sector_correlation: Any = None,
) -> Portfolio:
    """The portfolio of a tape's loans with these PDs."""
    table, mean_lgd = tape.table, tape.lgd(lgd)
    loans = (tape.exposure, pd, mean_lgd)
    given: dict[str, Any] = {
        "count": tape.count,
        "lgd_std": tape.lgd_std(mean_lgd, lgd_std),
        "lgd_loading": lgd_loading,
        **tape.labels(),
    }
    free = [k for k in range(len(table.header)) if k not in tape.at.values()]
    factors = [k for k in free if _LOADING.fullmatch(key(table.header[k]))]
    factors = [] if "correlation" in tape.at else factors
    with warnings.catch_warnings(action="ignore", category=TableWarning):  # `close` issues them
        if len(factors) > 1 or (factors and sector_correlation is None and correlation is None):
            if sector_correlation is not None or correlation is not None:
                raise table.error("columns of loadings take no correlation or sector_correlation")
            loadings = np.column_stack([table.fractions(k) for k in factors])
            valid = np.linalg.norm(loadings, axis=1) < 1
            table.require(factors[0], valid, "part of loadings whose squares add up to less than 1")
            names = [table.header[k] for k in factors]
            book = Portfolio(*loans, loadings, factor_names=names, **given)
        else:
            rho = _correlation(tape, factors, correlation)
            book = _with_sectors(tape, loans, rho, sector_correlation, given)
    tape.used.update(factors)
    return book


def _correlation(tape: Tape, factors: list[int], default: float | None) -> Floats | None:
    """Each row's asset correlation, which is the square of its loading."""
    if default is not None and not checks.number("correlation", default, 0, 1) < 1:
        raise ValueError("correlation must be below 1")
    if factors:
        squares = read_rates(tape.table, factors[0], "loading", gaps=True) ** 2
        rho = with_default(tape.table, factors[0], squares, "correlation", default)
        tape.table.require(factors[0], rho < 1, "below 1")
        return rho
    found = tape.rates("correlation", "correlation", default)
    if found is not None and "correlation" in tape.at:
        tape.table.require(tape.at["correlation"], found < 1, "below 1")
    return found


def _with_sectors(
    tape: Tape, loans: tuple[Floats, Floats, Floats], rho: Floats | None, between: Any, given: Any
) -> Portfolio:
    """A book with one factor, or with one for each sector if `between` correlates them."""
    table = tape.table
    use_weights = tape.weights_are_named or between is None or tape.sectors is None
    names, weights = tape.weights() if use_weights else ([], np.zeros(0))
    if between is None:
        if names:
            table.note(
                f"{listing(map(quote, names))} look like sector weights, which have no effect on "
                "one shared factor. Pass sector_correlation to give each sector its own."
            )
        return Portfolio.from_correlations(*loans, rho, **given)
    if not names:
        if tape.sectors is None:
            raise table.error(
                "sector_correlation was given, but there is no sector column and there are no "
                "weights. Name them with columns={'sector': ...} or columns={'weights': 'A, B'}"
            )
        if "" in (labels := table.texts(tape.at["sector"])):
            raise table.error("the sector is empty", labels.index(""), tape.at["sector"])
    if (
        isinstance(between, str | os.PathLike)
        or hasattr(between, "read")
        or hasattr(between, "iloc")
    ):
        wanted = names or sorted(set(tape.sectors or ()))
        between, remarks = read_correlations(
            between, wanted, decimal=tape.decimal, encoding=tape.encoding
        )
        for note in remarks:
            table.note(f"Sector correlations: {note}")
    if not names:
        return Portfolio.from_correlations(*loans, rho, sector_correlation=between, **given)
    # The weights say which mix of sectors moves an obligor, and its correlation how strongly.
    rho, notes = asset_correlations(loans[1], rho)
    basis = sector_basis(between, names)
    length = np.linalg.norm(mix := weights @ basis, axis=1, keepdims=True)
    if alone := [table.row_name(k) for k in np.flatnonzero(length < 1e-9).tolist()]:
        table.note(f"With no sector weight, these default independently: {listing(alone)}.")
    table.note(f"The factors are the sectors {listing(map(quote, names))}.", quiet=True)
    loadings = np.sqrt(rho)[:, None] * mix / np.where(length < 1e-9, np.inf, length)
    return Portfolio(*loans, loadings, factor_names=names, factor_basis=basis, notes=notes, **given)
