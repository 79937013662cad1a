"""From a book and a method's name to a sampler of weighted losses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit.core import Run, Stream, checks
from rarekit.credit.copula import CopulaModel
from rarekit.credit.fourier import Sectors
from rarekit.credit.migration import Migration
from rarekit.credit.mixture import FirstStage, fit_mixture
from rarekit.credit.model import LossModel
from rarekit.credit.pd_lgd import PdLgd
from rarekit.credit.pd_lgd_model import PdLgdModel
from rarekit.credit.plus import CreditRiskPlus
from rarekit.credit.portfolio import Portfolio
from rarekit.credit.published import FactorTilt, adaptive_tilt, direct_tilt
from rarekit.credit.search import Peaks, Pilot, find_peaks
from rarekit.proposal.aiming import Loss, Rung

METHODS = ("auto", "direct", "cross-entropy", "glasserman-li", "two-stage", "first-stage", "crude")
# One shift misses a peak this far from its own, which matters above this share of the probability.
_OUT_OF_REACH, _TELLING_SHARE = 2.5, 0.005
# However uneven a pilot's weights, an effective sample is taken to cost at most this many draws.
_MOST_DRAWS_EACH = 160
AnyBook = Portfolio | Migration | CreditRiskPlus | PdLgd


def method_name(method: str) -> str:
    """A method as a result names it."""
    return "mixture" if method == "auto" else method


def model_of(book: AnyBook, dof: float | None, method: str = "auto") -> LossModel | Sectors:
    """Check the arguments that every measure shares."""
    if isinstance(book, Portfolio | Migration):
        return CopulaModel(book, None if dof is None else checks.number("dof", dof, 0.1, 1e6))
    if not isinstance(book, PdLgd | CreditRiskPlus):
        raise TypeError(
            "book must be a Portfolio, Migration, CreditRiskPlus or PdLgd, not "
            f"{type(book).__name__}; read_portfolio makes one from a file or a DataFrame"
        )
    if dof is not None:
        raise ValueError(f"{type(book).__name__} has no t copula, so dof must be None, not {dof!r}")
    if isinstance(book, PdLgd):
        return PdLgdModel(book)
    if method != "auto":
        raise ValueError(f"CreditRiskPlus is not sampled, so method must be 'auto', not {method!r}")
    return Sectors(book)


@dataclass(frozen=True)
class TwoStage:
    """Factors from `law`, then defaults twisted towards `aim` (untwisted if it is None)."""

    model: LossModel
    law: FirstStage | FactorTilt
    aim: float | None = None
    guarded: bool = False

    @classmethod
    def crude(cls, model: LossModel) -> "TwoStage":
        return cls(model, FirstStage.shift(np.zeros(model.dim)))

    @classmethod
    def aimed(
        cls,
        model: LossModel,
        loss: float,
        method: str,
        pilot: Pilot,
        excess: bool,
        rough: bool = False,
    ) -> "TwoStage":
        """The method's sampler for L >= loss; `excess` and `rough` are as in `fit_mixture`."""
        loss = max(loss, model.smallest)
        if method == "crude":
            return cls.crude(model)
        if method == "auto":
            return cls(model, fit_mixture(model, loss, pilot, excess, rough), loss, guarded=True)
        peaks = find_peaks(model, loss, pilot)
        _warn_of_other_ways(peaks, method, pilot)
        law: FirstStage | FactorTilt
        if method == "glasserman-li":
            law = FirstStage.shift(peaks.points[0])
        elif method == "cross-entropy":
            law = adaptive_tilt(model, loss, pilot)
        else:
            law = direct_tilt(model, loss, peaks, pilot)
        return cls(model, law, None if method == "first-stage" else loss)

    @property
    def block(self) -> int:
        return self.model.block

    @property
    def judged_from(self) -> float:
        return self.aim or 0.0

    def draw(self, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Losses and their log likelihood ratios."""
        u, first = self.law.draw(stream, size)
        losses, second = self.model.simulate(stream, u, self.aim, self.guarded)
        return losses, first + second

    def enough(self, effective: int = 200, least: int = 1024) -> int:
        """Samples to take before trusting a variance: more if the pilot's weights were uneven."""
        efficiency = self.law.efficiency if isinstance(self.law, FirstStage) else 1.0
        return int(np.clip(effective / efficiency, least, _MOST_DRAWS_EACH * effective))

    def diagnostics(self) -> dict[str, Any]:
        found: dict[str, Any] = {"shift": self.law.centre.tolist()}
        if isinstance(self.law, FactorTilt) and self.law.dof is not None:
            found["tilted_dof"] = self.law.tilted_dof
        if isinstance(self.law, FirstStage) and self.guarded:
            found |= {"ways_to_lose": self.law.ways, "pilot_efficiency": float(self.law.efficiency)}
        return found


class BookLoss(Loss[TwoStage]):
    """A book's loss, as the search for its VaR sees it."""

    ties = True

    def __init__(self, model: LossModel, method: str) -> None:
        self.model, self.method, self.bounds = model, method, (0.0, model.highest)
        self.certain, self.smallest = model.certain, model.smallest
        self.jumps = method != "crude"

    def plain(self) -> TwoStage:
        return TwoStage.crude(self.model)

    def aimed(self, level: float, run: Run, share: float, rough: bool) -> TwoStage:
        return TwoStage.aimed(self.model, level, self.method, Pilot(run, share), not rough, rough)

    def guess(self, probability: float) -> Rung[TwoStage] | None:
        crude = self.method == "crude"
        return Rung(self, probability, 0.0, self.plain(), moves=0) if crude else None


def _warn_of_other_ways(peaks: Peaks, method: str, pilot: Pilot) -> None:
    distant = np.linalg.norm(peaks.points - peaks.points[0], axis=1) > _OUT_OF_REACH
    if peaks.shares[distant].sum() > _TELLING_SHARE:
        pilot.run.warn(
            f"This book has several ways to lose, and method={method!r} follows only one, so its "
            "estimate and error bar may both be too small. Use method='auto'."
        )
