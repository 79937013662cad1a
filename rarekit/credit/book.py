"""What every kind of loan book has: rows with labels, the obligors that owe them, and checks."""

from __future__ import annotations

import copy
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rarekit.tables.cells import TableWarning, listing

Floats = NDArray[np.float64]
Labels = Iterable[object] | None

MAX_ROWS = 1_000_000
MAX_FACTORS = 500
MAX_LOADINGS = 25_000_000
MAX_COUNT = 1_000_000_000


class BookLabels(TypedDict, total=False):
    """The keyword arguments that every book takes; see `Portfolio`."""

    ids: Labels
    names: Labels
    sectors: Labels
    obligor: Labels
    notes: Iterable[str]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Book:
    """Rows of exposure and their labels. A subclass adds a model of their losses.

    Row i is owed by `obligor_ids[borrower[i]]`, whose largest loan is in row `main_loan[i]`.
    Where the loans of one obligor had to be made to agree, one of the `notes` says how.
    """

    exposure: Floats
    count: NDArray[np.int64]
    ids: tuple[str, ...]
    names: tuple[str, ...] | None
    sectors: tuple[str, ...] | None
    obligor: tuple[str, ...] | None
    obligor_ids: tuple[str, ...]
    borrower: NDArray[np.int64]
    main_loan: NDArray[np.int64]
    factor_names: tuple[str, ...]
    notes: tuple[str, ...]

    def __init__(
        self,
        exposure: Floats,
        count: Floats,
        *,
        ids: Labels = None,
        names: Labels = None,
        sectors: Labels = None,
        obligor: Labels = None,
        notes: Iterable[str] = (),
    ) -> None:
        rows = len(exposure)
        ids = labels("ids", ids, rows) or tuple(map(str, range(1, rows + 1)))
        if len(set(ids)) < rows:
            repeated, times = Counter(ids).most_common(1)[0]
            raise ValueError(f"ids must be unique, but {repeated!r} appears {times} times")
        require("exposure", exposure, (exposure >= 0) & (exposure < 1e100), "finite and >= 0", ids)
        whole = (count >= 0) & (count <= MAX_COUNT) & (count == np.floor(count))
        require("count", count, whole, f"a whole number from 0 to {MAX_COUNT:,}", ids)
        obligor, obligor_ids, borrower = _borrowers(obligor, ids)
        by_size = np.lexsort((-exposure, borrower))
        main_loan = by_size[np.diff(borrower[by_size], prepend=-1) > 0][borrower]
        require("count", count, count == count[main_loan], "equal for an obligor's loans", ids)
        self._store(
            exposure=exposure,
            count=count.astype(np.int64),
            ids=ids,
            names=labels("names", names, rows),
            obligor=obligor,
            obligor_ids=obligor_ids,
            borrower=borrower,
            main_loan=main_loan,
            notes=(notes,) if isinstance(notes, str) else tuple(notes),
        )
        sectors = labels("sectors", sectors, rows)
        if sectors and obligor:
            sectors = tuple(self._of_main_loan("sectors", np.array(sectors, dtype=object)))
        self._store(sectors=sectors)

    def __len__(self) -> int:
        return len(self.exposure)

    @property
    def obligors(self) -> int:
        """Number of borrowers, pooled ones included."""
        return int(self.count[np.unique(self.main_loan)].sum())

    @property
    def total_exposure(self) -> float:
        """Sum of all exposures."""
        return float(self.exposure @ self.count)

    @property
    def expected_loss(self) -> float:
        """Mean loss. Only with a downturn LGD does it depend on the copula; this is Gaussian."""
        return float(self.expected_losses().sum())

    def expected_losses(self, dof: float | None = None) -> Floats:
        """Each row's mean loss, under a t copula if `dof` is given. A subclass supplies it."""
        raise NotImplementedError

    def stressed_loss(self, level: float) -> float:
        """The mean loss when every factor is at this quantile. A subclass supplies it."""
        raise NotImplementedError

    def basel_var(self, level: float = 0.999) -> float:
        """VaR in the single-factor formula behind the Basel rules (Vasicek 2002, Gordy 2003).

        It uses this book's own correlations, includes the expected loss and has no maturity
        adjustment. It assumes one factor and infinitely many small loans, so its distance from
        the book's VaR shows concentration in names, less diversification across sectors.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.999; got {level!r}")
        return self.stressed_loss(level)

    def with_notes(self, notes: Iterable[str]) -> Self:
        """The same book with these `notes` in place of its own."""
        book = copy.copy(self)
        book._store(notes=tuple(notes))
        return book

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(rows={len(self):,}, obligors={self.obligors:,}, "
            f"factors={len(self.factor_names)}, "
            f"exposure={self.total_exposure:,.10g}, expected_loss={self.expected_loss:,.7g})"
        )

    def _store(self, **fields: Any) -> None:
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def _of_main_loan(self, what: str, values: np.ndarray) -> np.ndarray:
        """Give every loan the value of its obligor's largest, with a warning if that changes it."""
        differs = (values != values[self.main_loan]).reshape(len(self), -1).any(axis=1)
        self._warn_of_conflict(differs, what, "that of its largest loan")
        return np.asarray(values[self.main_loan])

    def _common_pd(self, pd: Floats, size: Floats) -> Floats:
        """One PD for each obligor, which leaves its expected loss as it was."""
        differs = pd != pd[self.main_loan]
        rule = "their mean weighted by exposure times LGD, which keeps its expected loss"
        self._warn_of_conflict(differs, "PDs", rule)
        mixed, at_risk, expected = (
            np.bincount(self.borrower, terms)[self.borrower] for terms in (differs, size, size * pd)
        )
        return np.divide(expected, at_risk, out=pd[self.main_loan], where=mixed * at_risk > 0)

    def _warn_of_conflict(self, rows: np.ndarray, what: str, rule: str) -> None:
        if rows.any():
            who = listing((repr(self.obligor_ids[k]) for k in np.unique(self.borrower[rows])), 3)
            note = f"Obligors whose loans have different {what}: {who}. Each takes {rule}."
            self._store(notes=(*self.notes, note))
            warnings.warn(note, TableWarning, stacklevel=4)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class FactorBook(Book):
    """A book in which one normal variable for each obligor decides the state of all its loans."""

    loadings: Floats
    factor_basis: Floats

    def __init__(
        self,
        exposure: Floats,
        count: Floats,
        loadings: Floats,
        factor_names: Labels,
        factor_basis: ArrayLike | None,
        **row_labels: Unpack[BookLabels],
    ) -> None:
        super().__init__(exposure, count, **row_labels)
        norm, factors = np.linalg.norm(loadings, axis=1), loadings.shape[1]
        require("the norm of loadings", norm, norm < 1, "below 1", self.ids)
        basis = np.eye(factors) if factor_basis is None else np.array(factor_basis, dtype=float)
        if basis.ndim != 2 or basis.shape[1] != factors or not np.isfinite(basis).all():
            raise ValueError(f"factor_basis must be a finite matrix with {factors} columns")
        numbered = tuple(f"Factor {k + 1}" for k in range(len(basis)))
        self._store(
            loadings=self._of_main_loan("correlations or loadings", loadings),
            factor_names=labels("factor_names", factor_names, len(basis)) or numbered,
            factor_basis=basis,
        )

    def states(self) -> tuple[Floats, Floats]:
        """Each row's chance of each state and its mean loss there, as (states, rows) arrays.

        Default comes first and the best state last. A subclass supplies them.
        """
        raise NotImplementedError


def columns(matrices: dict[str, ArrayLike], **vectors: ArrayLike) -> list[Floats]:
    """Arguments as arrays with the same number of rows: the vectors, then the matrices."""
    arrays = {name: numbers(name, value, 1) for name, value in vectors.items()}
    for name, value in matrices.items():
        matrix = numbers(name, value, 2)
        arrays[name] = matrix.reshape(len(matrix), -1) if matrix.size else np.zeros((1, 1))
    lengths = {name: len(value) for name, value in arrays.items() if len(value) != 1}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"every column needs one value, or one for each row; {found}")
    rows = max(lengths.values(), default=1)
    check_size(rows, max((arrays[name].shape[1] for name in matrices), default=1))
    return [np.broadcast_to(array, (rows, *array.shape[1:])) for array in arrays.values()]


def numbers(name: str, value: ArrayLike, max_ndim: int) -> Floats:
    """An argument as a float array that is not empty."""
    try:
        array = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from None
    if array.ndim > max_ndim:
        raise ValueError(f"{name} has shape {array.shape}, but at most {max_ndim} axes are allowed")
    if len(array) == 0:
        raise ValueError(f"{name} is empty, but a book needs at least one row")
    return array


def check_size(rows: int, factors: int) -> None:
    """Refuse a book that is past the limits."""
    if rows > MAX_ROWS or factors > MAX_FACTORS or rows * factors > MAX_LOADINGS:
        raise ValueError(
            f"the book has {rows:,} rows and {factors:,} factors; the limits are {MAX_ROWS:,} "
            f"rows, {MAX_FACTORS} factors and {MAX_LOADINGS:,} loadings. Pool similar loans "
            "with count"
        )


def require(
    name: str, values: Floats, valid: NDArray[np.bool_], allowed: str, ids: tuple[str, ...] = ()
) -> None:
    """Raise an error that names the first row that is not valid."""
    if not valid.all():
        row = int(np.argmin(valid))
        where = f"position {row}" + (f" (id {ids[row]!r})" if ids else "")
        raise ValueError(f"{name} must be {allowed}; got {values[row]:g} at {where}")


def labels(name: str, values: Labels, size: int | None) -> tuple[str, ...] | None:
    """An argument as a tuple of text."""
    if values is None:
        return None
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a sequence of labels; got {values!r}")
    texts = tuple(map(str, values))
    if size is not None and len(texts) != size:
        raise ValueError(f"{name} has {len(texts)} labels, but {size} are needed")
    return texts


def _borrowers(
    obligor: Labels, ids: tuple[str, ...]
) -> tuple[tuple[str, ...] | None, tuple[str, ...], np.ndarray]:
    """Each row's obligor, the distinct ones, and each row's position among them."""
    given = labels("obligor", obligor, len(ids))
    if given is None:
        return None, ids, np.arange(len(ids))
    # Loans with no obligor must not become one huge borrower, so each is keyed by its row.
    keys = [k if label in ("", "None", "nan", "<NA>") else label for k, label in enumerate(given)]
    position = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    distinct = tuple(ids[key] if isinstance(key, int) else key for key in position)
    borrower = [position[key] for key in keys]
    return tuple(distinct[k] for k in borrower), distinct, np.array(borrower)
