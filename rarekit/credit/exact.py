"""Books small and independent enough to enumerate."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from rarekit.credit.copula import CopulaModel
from rarekit.credit.fourier import Sectors
from rarekit.credit.model import TIE, LossModel

_MAX_OUTCOMES = 2**16


class Outcomes(NamedTuple):
    """Every outcome's loss by row (outcomes, rows), its total and its log probability."""

    by_row: np.ndarray
    losses: np.ndarray
    logs: np.ndarray

    def tail(self, probability: float) -> tuple[float, np.ndarray]:
        """VaR, and each row's contribution to expected shortfall."""
        order = np.argsort(-self.losses, kind="stable")
        mass = np.exp(self.logs)
        beyond = np.cumsum(mass[order]) > probability * (1 + 1e-9)
        var = self.losses[order[beyond.argmax() if beyond.any() else -1]]
        above = self.losses > var * (1 + TIE)
        tied = ~above & (self.losses >= var * (1 - TIE))
        share = max(probability - mass @ above, 0.0) / (mass @ tied)
        return float(var), (mass * (above + share * tied)) @ self.by_row / probability


def enumerate_outcomes(model: LossModel | Sectors) -> Outcomes | None:
    """All outcomes, if the obligors are independent and few."""
    if not model.highest:
        return Outcomes(np.zeros((1, model.split.shape[1])), np.zeros(1), np.zeros(1))
    if not isinstance(model, CopulaModel) or not model.layout.plain:
        return None
    (size, _), count, slopes, _, _ = model.rows
    pd = model.layout.chances[0]
    # One obligor with loadings has nobody to be correlated with.
    linked = count.sum() if model.dof is not None else count @ slopes.any(axis=0)
    if linked > 1 or np.log(count + 1).sum() > math.log(_MAX_OUTCOMES) + 1e-9:
        return None
    defaults = np.indices(tuple(count.astype(int) + 1)).reshape(len(count), -1).T
    logs = gammaln(count + 1) - gammaln(defaults + 1) - gammaln(count - defaults + 1)
    logs += defaults * np.log(pd) + (count - defaults) * np.log1p(-pd)
    return Outcomes(defaults * size, defaults @ size, logs.sum(axis=1))


def deciding_pd(model: LossModel, loss: float) -> float | None:
    """The PD of a name that reaches the loss alone, if all the others together cannot."""
    decided = model.highest - model.largest < loss <= model.largest
    if not (decided and isinstance(model, CopulaModel) and model.layout.plain):
        return None
    return float(model.layout.chances[0, model.rows.size[0].argmax()])
