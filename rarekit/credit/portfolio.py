"""A loan book in a factor copula model: data and input checks, nothing about estimators."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

Floats = NDArray[np.float64]

MAX_ROWS = 1_000_000
MAX_FACTORS = 500
MAX_LOADINGS = 25_000_000
MAX_COUNT = 1_000_000_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Portfolio:
    """A book of loans whose defaults are tied together by Gaussian factors.

    An obligor in row i defaults when ``a_i.Z + sqrt(1 - |a_i|^2) e`` falls below the quantile of
    its PD, so bad states have negative factors Z. It then loses ``exposure * lgd``.

    Parameters
    ----------
    exposure, pd, lgd : scalar or (rows,) array
        Exposure **per obligor** in currency; default probability and loss given default as
        fractions between 0 and 1.
    loadings : scalar, (rows,) or (rows, factors) array
        The a_i, each of norm below 1. A scalar or a flat array means one factor. A loading is the
        square root of an asset correlation; see `from_correlations`.
    count : int or (rows,) array
        Identical obligors in each row.
    ids, names, sectors : sequences of text, optional
        Labels, which do not change the model. Ids must be unique and default to "1", "2", ...
    factor_names : sequence of text, optional
        One name for each row of `factor_basis`.
    factor_basis : (named factors, factors) array, optional
        The named, possibly correlated, factors are ``factor_basis @ Z``. By default, Z itself.
    notes : sequence of text
        Assumptions made while building the book, which a report repeats.

    Examples
    --------
    >>> book = Portfolio([100, 250], pd=[0.01, 0.02], lgd=0.4, loadings=0.5, count=[10, 1])
    >>> book.obligors, book.total_exposure, book.expected_loss
    (11, 1250.0, 6.0)
    """

    exposure: Floats
    pd: Floats
    lgd: Floats
    loadings: Floats
    count: NDArray[np.int64]
    ids: tuple[str, ...]
    names: tuple[str, ...] | None
    sectors: tuple[str, ...] | None
    factor_names: tuple[str, ...]
    factor_basis: Floats
    notes: tuple[str, ...]

    def __init__(
        self,
        exposure: ArrayLike,
        pd: ArrayLike,
        lgd: ArrayLike = 1.0,
        loadings: ArrayLike = 0.0,
        count: ArrayLike = 1,
        *,
        ids: Iterable[object] | None = None,
        names: Iterable[object] | None = None,
        sectors: Iterable[object] | None = None,
        factor_names: Iterable[object] | None = None,
        factor_basis: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        given = {"exposure": exposure, "pd": pd, "lgd": lgd, "count": count}
        columns = {name: _numbers(name, value, 1) for name, value in given.items()}
        matrix = _numbers("loadings", loadings, 2)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.shape[1] == 0:
            matrix = np.zeros((len(matrix), 1))
        rows, factors = _common_length({**columns, "loadings": matrix}), matrix.shape[1]
        _check_size(rows, factors)
        columns = {name: np.broadcast_to(value, rows).copy() for name, value in columns.items()}
        matrix = np.broadcast_to(matrix, (rows, factors)).copy()

        labels = _labels("ids", ids, rows) or tuple(map(str, range(1, rows + 1)))
        if len(set(labels)) < rows:
            repeated, times = Counter(labels).most_common(1)[0]
            raise ValueError(f"ids must be unique, but {repeated!r} appears {times} times")
        _check_ranges(columns, matrix, labels)

        basis = np.eye(factors) if factor_basis is None else np.array(factor_basis, dtype=float)
        if basis.ndim != 2 or basis.shape[1] != factors or not np.isfinite(basis).all():
            raise ValueError(f"factor_basis must be a finite matrix with {factors} columns")
        numbered = tuple(f"Factor {k + 1}" for k in range(len(basis)))
        fields: dict[str, Any] = {
            **columns,
            "count": columns["count"].astype(np.int64),
            "loadings": matrix,
            "ids": labels,
            "names": _labels("names", names, rows),
            "sectors": _labels("sectors", sectors, rows),
            "factor_names": _labels("factor_names", factor_names, len(basis)) or numbered,
            "factor_basis": basis,
            "notes": (notes,) if isinstance(notes, str) else tuple(notes),
        }
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    @classmethod
    def from_correlations(
        cls,
        exposure: ArrayLike,
        pd: ArrayLike,
        lgd: ArrayLike = 1.0,
        correlation: ArrayLike | None = None,
        count: ArrayLike = 1,
        *,
        sectors: Iterable[object] | None = None,
        sector_correlation: Any = None,
        ids: Iterable[object] | None = None,
        names: Iterable[object] | None = None,
        notes: Iterable[str] = (),
    ) -> Portfolio:
        """Build a book from asset correlations, with one factor or one for each sector.

        Parameters
        ----------
        correlation : scalar or (rows,) array, optional
            Each obligor's asset correlation, in [0, 1): the share of its variance that its factor
            explains. By default the Basel corporate formula, which is then recorded in `notes`.
        sector_correlation : number, DataFrame, dict of dicts or matrix, optional
            Correlation between the sectors' factors: one number for every pair, a table labelled
            by sector, or a bare matrix in the sorted order of the sector names. By default all
            sectors share one factor and are only labels.

        The other parameters are those of `Portfolio`.

        Examples
        --------
        >>> book = Portfolio.from_correlations(
        ...     [100, 250], 0.01, correlation=0.2, sectors=["Oil", "Retail"], sector_correlation=0.5
        ... )
        >>> round(float(book.loadings[0] @ book.loadings[1]), 3)
        0.1
        """
        notes = (notes,) if isinstance(notes, str) else tuple(notes)
        if correlation is None:
            correlation = basel_correlation(np.clip(_numbers("pd", pd, 1), 0, 1))
            notes += ("No asset correlations were given, so the Basel corporate formula was used.",)
        rho = _numbers("correlation", correlation, 1)
        _require("correlation", rho, (rho >= 0) & (rho < 1), "at least 0 and below 1")
        given = {"exposure": exposure, "pd": pd, "lgd": lgd, "count": count, "correlation": rho}
        lengths = {name: _numbers(name, value, 1) for name, value in given.items()}
        labels = _labels("sectors", sectors, None)
        if labels is not None:
            lengths["sectors"] = np.empty(len(labels))
        rows = _common_length(lengths)

        loadings = np.broadcast_to(np.sqrt(rho), rows)[:, None]
        factor_names, basis = ["Economy"], np.eye(1)
        if sector_correlation is not None:
            if labels is None:
                raise ValueError("sector_correlation needs sectors, but the book has none")
            factor_names = sorted(set(labels))
            _check_size(rows, len(factor_names))
            basis = _sector_basis(sector_correlation, factor_names)
            position = {name: k for k, name in enumerate(factor_names)}
            loadings = loadings * basis[[position[name] for name in labels]]
        return cls(
            exposure,
            pd,
            lgd,
            loadings,
            count,
            ids=ids,
            names=names,
            sectors=labels,
            factor_names=factor_names,
            factor_basis=basis,
            notes=notes,
        )

    def __len__(self) -> int:
        return len(self.exposure)

    @property
    def obligors(self) -> int:
        """Number of obligors, pooled ones included."""
        return int(self.count.sum())

    @property
    def total_exposure(self) -> float:
        """Sum of all exposures."""
        return float(self.exposure @ self.count)

    @property
    def expected_loss(self) -> float:
        """Mean loss, which is the same under every copula."""
        return float((self.exposure * self.lgd * self.count) @ self.pd)

    def basel_var(self, level: float = 0.999) -> float:
        """VaR in the single-factor formula behind the Basel rules (Vasicek 2002, Gordy 2003).

        It uses this book's own asset correlations, includes the expected loss and has no maturity
        adjustment. It assumes one factor and infinitely many small loans, so its distance from
        the simulated VaR shows concentration in names, less diversification across sectors.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.999; got {level!r}")
        rho = np.square(self.loadings).sum(axis=1)
        stressed = ndtr((ndtri(self.pd) + np.sqrt(rho) * ndtri(level)) / np.sqrt(1 - rho))
        return float((self.exposure * self.lgd * self.count) @ stressed)

    def __repr__(self) -> str:
        return (
            f"Portfolio(rows={len(self):,}, obligors={self.obligors:,}, "
            f"factors={self.loadings.shape[1]}, exposure={self.total_exposure:,.10g}, "
            f"expected_loss={self.expected_loss:,.7g})"
        )


def basel_correlation(pd: ArrayLike) -> Floats:
    """Basel's asset correlation for corporates: from 24% at PD 0 down to 12% at high PDs."""
    share = np.expm1(-50 * np.asarray(pd, dtype=float)) / np.expm1(-50.0)
    return np.asarray(0.12 * share + 0.24 * (1 - share))


def _numbers(name: str, value: ArrayLike, max_ndim: int) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from None
    if array.ndim > max_ndim:
        raise ValueError(f"{name} has shape {array.shape}, but at most {max_ndim} axes are allowed")
    if len(array) == 0:
        raise ValueError(f"{name} is empty, but a book needs at least one row")
    return array


def _common_length(columns: dict[str, Floats]) -> int:
    lengths = {name: len(value) for name, value in columns.items() if len(value) != 1}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"every column needs one value, or one for each row; {found}")
    return max(lengths.values(), default=1)


def _check_size(rows: int, factors: int) -> None:
    if rows > MAX_ROWS or factors > MAX_FACTORS or rows * factors > MAX_LOADINGS:
        raise ValueError(
            f"the book has {rows:,} rows and {factors:,} factors; the limits are {MAX_ROWS:,} "
            f"rows, {MAX_FACTORS} factors and {MAX_LOADINGS:,} loadings. Pool similar loans "
            "with count"
        )


def _check_ranges(columns: dict[str, Floats], loadings: Floats, ids: tuple[str, ...]) -> None:
    exposure, count = columns["exposure"], columns["count"]
    _require("exposure", exposure, (exposure >= 0) & (exposure < 1e100), "finite and >= 0", ids)
    for name in ("pd", "lgd"):
        value = columns[name]
        _require(name, value, (value >= 0) & (value <= 1), "a fraction from 0 to 1", ids)
    whole = (count >= 0) & (count <= MAX_COUNT) & (count == np.floor(count))
    _require("count", count, whole, f"a whole number from 0 to {MAX_COUNT:,}", ids)
    norm = np.linalg.norm(loadings, axis=1)
    _require("the norm of loadings", norm, norm < 1, "below 1", ids)


def _require(
    name: str, values: Floats, valid: NDArray[np.bool_], allowed: str, ids: tuple[str, ...] = ()
) -> None:
    if not valid.all():
        row = int(np.argmin(valid))
        where = f"position {row}" + (f" (id {ids[row]!r})" if ids else "")
        raise ValueError(f"{name} must be {allowed}; got {values[row]:g} at {where}")


def _labels(name: str, values: Iterable[object] | None, size: int | None) -> tuple[str, ...] | None:
    if values is None:
        return None
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a sequence of labels; got {values!r}")
    labels = tuple(map(str, values))
    if size is not None and len(labels) != size:
        raise ValueError(f"{name} has {len(labels)} labels, but {size} are needed")
    return labels


def _sector_basis(given: Any, sectors: list[str]) -> Floats:
    """The symmetric square root of the sectors' correlation matrix, which may be singular."""
    matrix = _sector_matrix(given, sectors)
    for wrong, rule in (
        (~(np.abs(matrix) <= 1 + 1e-9), "lie between -1 and 1"),
        (np.diag(np.abs(np.diag(matrix) - 1) > 1e-9), "have ones on its diagonal"),
        (np.abs(matrix - matrix.T) > 1e-9, "be symmetric"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ValueError(
                f"sector_correlation must {rule}; got {matrix[i, j]:g} for "
                f"{sectors[i]!r} and {sectors[j]!r}"
            )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-9:
        raise ValueError(
            "sector_correlation must be positive semidefinite, but its smallest eigenvalue is "
            f"{values[0]:.3g}: no factors can have all of these correlations at once"
        )
    root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def _sector_matrix(given: Any, sectors: list[str]) -> Floats:
    size = len(sectors)
    if hasattr(given, "columns"):
        given = given.to_dict()
    if isinstance(given, dict):
        if not all(isinstance(row, dict) for row in given.values()):
            raise TypeError("sector_correlation must map each sector to {sector: correlation}")
        pairs = {(str(a), str(b)): value for a, row in given.items() for b, value in row.items()}
        pairs = {(a, a): 1.0 for a in sectors} | {(b, a): v for (a, b), v in pairs.items()} | pairs
        try:
            given = [[pairs[a, b] for b in sectors] for a in sectors]
        except KeyError as error:
            a, b = error.args[0]
            raise ValueError(f"sector_correlation has no entry for {a!r} and {b!r}") from None
    matrix = _numbers("sector_correlation", given, 2)
    if np.ndim(given) == 0:
        return np.where(np.eye(size, dtype=bool), 1.0, matrix[0])
    if matrix.shape != (size, size):
        raise ValueError(
            f"sector_correlation has shape {matrix.shape}, but the book has {size} sectors: "
            + ", ".join(map(repr, sectors))
        )
    return matrix
