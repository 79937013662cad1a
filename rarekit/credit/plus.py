"""The CreditRisk+ model (Credit Suisse First Boston, 1997): data and input checks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarekit.credit.book import Book, BookLabels, Floats, Labels, columns, labels, numbers, require
from rarekit.tables.cells import listing

# Weights printed to two decimals may add up to this much over 1.
WEIGHT_ROUNDING = 0.011


@dataclass(frozen=True, init=False, eq=False, repr=False)
class CreditRiskPlus(Book):
    """A book whose default rates move with independent gamma sectors.

    Given the sectors S, each with mean 1, row i defaults a Poisson number of times with mean
    ``pd_i * (1 - sum(w_i) + w_i.S)``, and loses ``exposure * lgd`` each time.

    Parameters
    ----------
    exposure, pd, lgd : scalar or (rows,) array
        `pd` is the expected number of defaults, so a pool's may exceed 1.
    weights : scalar, (rows,) or (rows, sectors) array
        The w_i, each adding up to at most 1. The rest is specific to the obligor.
    variances : scalar or (sectors,) array
        The variance of each sector's S: the square of a default rate's deviation over its mean.
    factor_names : sequence of text, optional
        A name for each column of `weights`.
    count, ids, names, sectors, obligor, notes
        As for `Portfolio`.

    Examples
    --------
    >>> import rarekit as rk
    >>> book = rk.credit.CreditRiskPlus([100, 5], pd=[0.01, 12], lgd=0.5, weights=1, variances=0.25)
    >>> book.expected_loss
    30.5
    """

    pd: Floats
    lgd: Floats
    weights: Floats
    variances: Floats

    def __init__(
        self,
        exposure: ArrayLike,
        pd: ArrayLike,
        lgd: ArrayLike = 1.0,
        weights: ArrayLike = 1.0,
        variances: ArrayLike | None = None,
        count: ArrayLike = 1,
        *,
        factor_names: Labels = None,
        **row_labels: Unpack[BookLabels],
    ) -> None:
        if variances is None:
            raise TypeError("variances is needed: one for each sector, or one number for all")
        if factor_names is None:
            factor_names = getattr(weights, "columns", None)
        exposure, pd, lgd, count, weights = columns(
            {"weights": weights}, exposure=exposure, pd=pd, lgd=lgd, count=count
        )
        super().__init__(exposure, count, **row_labels)
        require("pd", pd, (pd >= 0) & (pd <= 1e9), "from 0 to 1e9 defaults", self.ids)
        require("lgd", lgd, (lgd >= 0) & (lgd <= 1), "a fraction from 0 to 1", self.ids)
        least, total, sectors = weights.min(axis=1), weights.sum(axis=1), weights.shape[1]
        require("weights", least, least >= 0, "0 or more", self.ids)
        require("the sum of weights", total, total <= 1 + WEIGHT_ROUNDING, "at most 1", self.ids)
        given = labels("factor_names", factor_names, sectors)
        names = given or tuple(f"Sector {k + 1}" for k in range(sectors))
        if hasattr(variances, "items"):
            variances = _in_order(dict(variances.items()), names, given is not None)
        variances = numbers("variances", variances, 1)
        if len(variances) not in (1, sectors):
            raise ValueError(f"variances has {len(variances)} values for {sectors} sectors")
        require("variances", variances, (variances >= 0) & (variances <= 100), "from 0 to 100")
        self._store(
            pd=self._common_pd(pd, exposure * lgd),
            lgd=lgd,
            weights=self._of_main_loan("weights", weights / np.maximum(total, 1)[:, None]),
            variances=np.broadcast_to(variances, sectors),
            factor_names=names,
        )

    def expected_losses(self, dof: float | None = None) -> Floats:
        return self.exposure * self.lgd * self.pd * self.count

    def stressed_loss(self, level: float) -> float:
        variances = np.maximum(self.variances, 1e-14)
        quantiles = variances * special.gammaincinv(1 / variances, level)
        return float(self.expected_losses() @ (1 + self.weights @ (quantiles - 1)))


def _in_order(variances: dict[Any, Any], names: tuple[str, ...], are_named: bool) -> list[Any]:
    """Labelled variances by their sectors' names, or as they stand if either side has none."""
    by_name = {str(name): value for name, value in variances.items()}
    if not (missing := [repr(name) for name in names if name not in by_name]):
        return [by_name[name] for name in names]
    if are_named and list(variances) != list(range(len(variances))):
        raise ValueError(f"variances has no value for {listing(missing)}")
    return list(variances.values())
