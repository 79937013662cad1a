"""The published samplers, each with one shift, kept for comparison with the default."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rarekit.core import Stream, Tally
from rarekit.credit.copula import CopulaModel
from rarekit.credit.latent import mixing_score, mixing_variable
from rarekit.credit.mixture import FirstStage
from rarekit.credit.model import LossModel
from rarekit.credit.search import Peaks, Pilot

_PILOT = 2048
# Each step of adaptive cross-entropy keeps this share of its pilot, and there are at most these.
_ELITE, _MOST_STEPS = 0.1, 30
# Moments are matched only on more hits than this.
_FEW_HITS = 20


@dataclass(frozen=True)
class FactorTilt:
    """Scott's first stage: Z gets a mean, and W = chi2(dof) / dof gets `tilted_dof` instead."""

    centre: np.ndarray
    dof: float | None = None
    tilted_dof: float = math.nan

    def draw(self, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and their log likelihood ratios."""
        z = stream.normal((size, len(self.centre))) + self.centre
        log_weights = self.centre @ self.centre / 2 - z @ self.centre
        if self.dof is None:
            return z, log_weights
        plain, tilted = self.dof / 2, self.tilted_dof / 2
        w = np.maximum(stream.generator.standard_gamma(tilted, size) / tilted, 1e-300)
        log_weights += (plain - tilted) * (np.log(w) - w) + _log_norm(plain) - _log_norm(tilted)
        return np.column_stack([z, mixing_score(w, self.dof)]), log_weights

    @classmethod
    def matching(cls, u: np.ndarray, log_weights: np.ndarray, dof: float | None) -> "FactorTilt":
        """The cross-entropy update: match E[Z] and E[W - log W] (Scott 2015, (3.9) and (3.16))."""
        from scipy.optimize import brentq

        weights = special.softmax(log_weights)
        if dof is None:
            return cls(weights @ u)
        w = np.maximum(mixing_variable(u[:, -1], dof), 1e-300)
        wanted = max(weights @ (w - np.log(w) - 1), 1e-9)
        log_half = brentq(lambda s: s - special.digamma(math.exp(s)) - wanted, -20, 25)
        return cls(weights @ u[:, :-1], dof, 2 * math.exp(log_half))


def direct_tilt(
    model: LossModel, loss: float, peaks: Peaks, pilot: Pilot
) -> FactorTilt | FirstStage:
    """The moments given E[L | factors] >= loss, sampled around the likeliest such scenario.

    This is Algorithm 4 and (4.12) of Scott (2015). Where the mean loss never reaches the threshold
    they are undefined, and the peak itself is used.
    """
    law: FactorTilt | FirstStage = FirstStage.shift(peaks.points[0])
    ray = np.geomspace(1, 8, 64)[:, None] * peaks.points[0]
    if pilot.afford(len(ray)) and (reached := model.mean_loss(ray) >= loss).any():
        law = FirstStage.shift(ray[reached.argmax()])
    for _ in range(2):
        if pilot.afford(_PILOT):
            u, log_weights = law.draw(pilot.stream, _PILOT)
            if (hit := model.mean_loss(u) >= loss).sum() > _FEW_HITS:
                law = FactorTilt.matching(u[hit], log_weights[hit], model.dof)
    return law


def adaptive_tilt(model: LossModel, loss: float, pilot: Pilot) -> FactorTilt:
    """The same moments by adaptive cross-entropy, which raises the threshold in steps: (3.9)."""
    law = FactorTilt(
        np.zeros(model.dim - (model.dof is not None)), model.dof, model.dof or math.nan
    )
    level = -math.inf
    for _ in range(_MOST_STEPS):
        if level >= loss or not pilot.afford(_PILOT):
            break
        u, log_weights = law.draw(pilot.stream, _PILOT)
        means = model.mean_loss(u)
        level = min(np.quantile(means, 1 - _ELITE), loss)
        law = FactorTilt.matching(u[means >= level], log_weights[means >= level], model.dof)
    return law


@dataclass(frozen=True)
class ChanKroese:
    """Conditional Monte Carlo for identical obligors under a t copula (Chan and Kroese, 2010).

    Given every normal, the loss is reached when sqrt(W) is below an order statistic, which has a
    gamma probability. Cross-entropy shifts the common normal and the obligors' own.
    """

    obligors: int
    needed: int
    slope: float
    cut: float
    dof: float
    shifts: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, model: LossModel, loss: float) -> "ChanKroese":
        if not isinstance(model, CopulaModel) or model.dof is None or not model.layout.plain:
            raise ValueError(
                "method 'chan-kroese' needs a Portfolio with fixed LGDs and a t copula: pass dof="
            )
        (size, _), count, slopes, (cut,), _ = model.rows
        same = not np.ptp(np.vstack([size, slopes, cut]), axis=1).any()
        if not same or cut[0] >= 0 or count.sum() > 1e6:
            raise ValueError(
                "method 'chan-kroese' needs identical obligors, at most 1e6, with a pd below 0.5"
            )
        slope = float(np.linalg.norm(slopes[:, 0]))
        return cls(int(count.sum()), math.ceil(loss / size[0]), slope, cut[0], model.dof)

    @property
    def block(self) -> int:
        return max(2**18 // self.obligors, 1)

    def fitted(self, pilot: Pilot) -> "ChanKroese":
        law = self
        for _ in range(3):
            if pilot.afford(_PILOT // 2):
                sizes = np.diff([*range(0, _PILOT // 2, self.block), _PILOT // 2])
                *means, logs = np.hstack([law._sample(pilot.stream, size) for size in sizes])
                if logs.max() > -np.inf:
                    law = replace(law, shifts=tuple(np.array(means) @ special.softmax(logs)))
        return law

    def __call__(self, stream: Stream, size: int) -> Tally:
        logs = self._sample(stream, size)[2]
        return Tally.of(logs > -np.inf, logs)

    def _sample(self, stream: Stream, size: int) -> np.ndarray:
        """The common normal, the mean of the obligors' own, and the log of the weighted term."""
        common, own = self.shifts
        z, noise = stream.normal(size) + common, stream.normal((size, self.obligors)) + own
        mean = noise.mean(axis=1)
        noise.partition(self.needed - 1, axis=1)
        limit = np.maximum((self.slope * z + noise[:, self.needed - 1]) / self.cut, 0)
        with np.errstate(divide="ignore"):
            logs = np.log(special.gammainc(self.dof / 2, self.dof / 2 * limit**2))
        logs += common * (common / 2 - z) + self.obligors * own * (own / 2 - mean)
        return np.array([z, mean, logs])


def _log_norm(shape: float) -> float:
    return shape * math.log(shape) - math.lgamma(shape)
