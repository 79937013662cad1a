"""A loan book in a factor copula model: data and input checks, nothing about estimators."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from rarekit.core import checks
from rarekit.credit.book import (
    BookLabels,
    FactorBook,
    Floats,
    Labels,
    check_size,
    columns,
    labels,
    numbers,
    require,
)
from rarekit.credit.lgd import LgdLaws


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Portfolio(FactorBook):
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
    obligor : sequence of text, optional
        Who owes each row. The loans of one obligor default together, and a blank stands alone. If
        their PDs differ, all take the mean weighted by ``exposure * lgd``; if their sectors or
        loadings do, those of the largest loan. A `rarekit.TableWarning` then names the obligor.
    lgd_std : scalar or (rows,) array
        Makes each loan's LGD random: a beta law with mean `lgd` and this standard deviation.
    lgd_loading : float
        From 0, for independent LGDs, to 0.99. The correlation of each LGD's normal score with a
        fall in its obligor's factor ``a_i.Z / |a_i|``, which gives a downturn LGD.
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
    >>> import rarekit as rk
    >>> book = rk.credit.Portfolio(
    ...     [100, 250], pd=[0.01, 0.02], lgd=0.4, loadings=0.5, count=[10, 1]
    ... )
    >>> book.obligors, book.total_exposure, book.expected_loss
    (11, 1250.0, 6.0)
    >>> names = ["Elm", "Elm", "Oak"]
    >>> rk.credit.Portfolio([100, 250, 80], 0.01, 0.4, obligor=names, lgd_std=0.2).obligors
    2
    """

    pd: Floats
    lgd: Floats
    lgd_std: Floats
    lgd_loading: float

    def __init__(
        self,
        exposure: ArrayLike,
        pd: ArrayLike,
        lgd: ArrayLike = 1.0,
        loadings: ArrayLike = 0.0,
        count: ArrayLike = 1,
        *,
        lgd_std: ArrayLike | None = 0.0,
        lgd_loading: float = 0.0,
        factor_names: Labels = None,
        factor_basis: ArrayLike | None = None,
        **row_labels: Unpack[BookLabels],
    ) -> None:
        given = {"exposure": exposure, "pd": pd, "lgd": lgd, "count": count}
        given["lgd_std"] = 0.0 if lgd_std is None else lgd_std
        exposure, pd, lgd, count, std, loadings = columns({"loadings": loadings}, **given)
        super().__init__(exposure, count, loadings, factor_names, factor_basis, **row_labels)
        for name, value in (("pd", pd), ("lgd", lgd)):
            require(name, value, (value >= 0) & (value <= 1), "a fraction from 0 to 1", self.ids)
        possible = (std == 0) | ((std > 0) & (std**2 < lgd * (1 - lgd)))
        mean = lgd[np.argmin(possible)]
        limit = f"0, or below {np.sqrt(mean * (1 - mean)):.4g} where the mean LGD is {mean:g}"
        require("lgd_std", std, possible, limit, self.ids)
        lgd_loading = checks.number("lgd_loading", lgd_loading, 0, 0.99)
        if lgd_loading and not std.any():
            raise ValueError("lgd_loading ties random LGDs to the factors, so it needs lgd_std")
        pd = self._common_pd(pd, exposure * lgd)
        self._store(pd=pd, lgd=lgd, lgd_std=std, lgd_loading=lgd_loading)

    @classmethod
    def from_correlations(
        cls,
        exposure: ArrayLike,
        pd: ArrayLike,
        lgd: ArrayLike = 1.0,
        correlation: ArrayLike | None = None,
        count: ArrayLike = 1,
        *,
        sectors: Labels = None,
        sector_correlation: Any = None,
        notes: str | tuple[str, ...] | list[str] = (),
        **others: Any,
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
        rho, assumed = asset_correlations(pd, correlation)
        notes = ((notes,) if isinstance(notes, str) else tuple(notes)) + assumed
        sectors = labels("sectors", sectors, None)
        given = {"exposure": exposure, "pd": pd, "lgd": lgd, "count": count, "correlation": rho}
        rows = len(columns({}, **given, sectors=np.zeros(len(sectors or "1")))[0])

        loadings = np.broadcast_to(np.sqrt(rho), rows)[:, None]
        factor_names, basis = ["Economy"], np.eye(1)
        if sector_correlation is not None:
            if sectors is None:
                raise ValueError("sector_correlation needs sectors, but the book has none")
            factor_names = sorted(set(sectors))
            check_size(rows, len(factor_names))
            basis = sector_basis(sector_correlation, factor_names)
            position = {name: k for k, name in enumerate(factor_names)}
            loadings = loadings * basis[[position[name] for name in sectors]]
        others |= {"factor_names": factor_names, "factor_basis": basis}
        return cls(exposure, pd, lgd, loadings, count, sectors=sectors, notes=notes, **others)

    @cached_property
    def lgd_laws(self) -> LgdLaws:
        """The beta laws of the LGDs, tabulated."""
        tied = self.loadings.any(axis=1)
        return LgdLaws(self.lgd, self.lgd_std, np.where(tied, self.lgd_loading, 0.0))

    def expected_losses(self, dof: float | None = None) -> Floats:
        lgd = self.lgd
        if self.lgd_loading:
            lgd = self.lgd_laws.given_default(self.pd, np.linalg.norm(self.loadings, axis=1), dof)
        return self.exposure * lgd * self.count * self.pd

    def stressed_loss(self, level: float) -> float:
        lgd = self.lgd_laws.moments(ndtri(level))[0] if self.lgd_loading else self.lgd
        return float((self.exposure * lgd * self.count) @ stressed(self.pd, self.loadings, level))

    def states(self) -> tuple[Floats, Floats]:
        return np.array([self.pd, 1 - self.pd]), np.outer([1, 0], self.exposure * self.lgd)


def stressed(chance: Floats, loadings: Floats, level: float) -> Floats:
    """A chance of falling below a cut, given one factor at its quantile (Vasicek, 2002)."""
    rho = np.square(loadings).sum(axis=1)
    return np.asarray(ndtr((ndtri(chance) + np.sqrt(rho) * ndtri(level)) / np.sqrt(1 - rho)))


def asset_correlations(pd: ArrayLike, given: ArrayLike | None) -> tuple[Floats, tuple[str, ...]]:
    """The correlations that were given, or else Basel's and a note that says so."""
    if given is None:
        note = "No asset correlations were given, so the Basel corporate formula was used."
        return basel_correlation(np.nan_to_num(numbers("pd", pd, 1)).clip(0, 1)), (note,)
    rho = numbers("correlation", given, 1)
    require("correlation", rho, (rho >= 0) & (rho < 1), "at least 0 and below 1")
    return rho, ()


def basel_correlation(pd: ArrayLike) -> Floats:
    """Basel's asset correlation for corporates: from 24% at PD 0 down to 12% at high PDs."""
    share = np.expm1(-50 * np.asarray(pd, dtype=float)) / np.expm1(-50.0)
    return np.asarray(0.12 * share + 0.24 * (1 - share))


def sector_basis(given: Any, sectors: list[str]) -> Floats:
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
    matrix = numbers("sector_correlation", given, 2)
    if np.ndim(given) == 0:
        return np.where(np.eye(size, dtype=bool), 1.0, matrix[0])
    if matrix.shape != (size, size):
        raise ValueError(
            f"sector_correlation has shape {matrix.shape}, but the book has {size} sectors: "
            + ", ".join(map(repr, sectors))
        )
    return matrix
