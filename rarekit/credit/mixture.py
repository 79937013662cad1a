"""The default first stage: a mixture of normals over every way to lose, fitted by cross-entropy."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, softmax

from rarekit.core import Stream
from rarekit.credit.model import LossModel
from rarekit.credit.search import Peaks, Pilot, find_peaks
from rarekit.proposal.mixture import Law, Mixture
from rarekit.proposal.shifts import Shifts
from rarekit.proposal.weights import effective_size, normalise, tempered

# The share of draws from wide components, which bound the weights where the fit is too narrow.
# Given those, the fitted components need only as small a share at a unit width.
_DEFENSIVE = 0.1
_MAX_ROUNDS, _LARGEST_ROUND = 7, 16_384
# With this many peaks, or so small an effective share of a pilot, there may be more peaks: any few
# of the sectors failing together.
_MANY_PEAKS, _POOR_FIT = 6, 0.15
# The fit ends when its effective share is this good, or a round multiplies it by less than this.
_GOOD_FIT, _LEAST_GAIN = 0.4, 1.3
# The first round's points: a base, and more for each factor and for each peak.
_ROUND_BASE, _ROUND_PER_FACTOR, _ROUND_PER_PEAK = 448, 48, 16
# A fit needs this many effective points, and these for each factor. Weights are flattened until
# they are worth the second pair.
_ENOUGH, _ENOUGH_PER_FACTOR, _TEMPERED, _TEMPERED_PER_FACTOR = 100, 20, 20, 2
# With no more factors than this, the peaks are few enough to list.
_FEW_FACTORS = 3
# In `Combinations`, the outer shifts start at least this far from the middle one, and each shift
# with this share of the draws, divided among the factors.
_FIRST_REACH, _LEAST_SHARE = 2, 0.2
# In its refit, each shift counts as this many points, and its shares as these for each factor.
_PRIOR_POINTS, _PRIOR_PER_FACTOR, _EM_STEPS = 5, 2, 3
# Larger losses get laws of their own from this multiple of the threshold, at this ratio apart.
_FAR, _FAR_SPACING, _MOST_FAR_LEVELS = 1.5, 5, 4
# A pool fails all at once if, this far past a peak, the mean loss is that many times the threshold.
_PAST_PEAK, _SUDDEN = 1.15, 10


@dataclass(frozen=True)
class FirstStage:
    """A law of the factors, and the `centre` of its main component.

    `efficiency` is the effective share of the last pilot sample, and `ways` the number of peaks.
    """

    law: Law
    centre: np.ndarray
    ways: int = 1
    efficiency: float = 1.0

    @classmethod
    def shift(cls, centre: np.ndarray) -> "FirstStage":
        """The normal law moved to one point."""
        return cls(Shifts.unit(centre[None], np.ones(1)), centre)

    def draw(self, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, one to a row, and their log likelihood ratios."""
        z = self.law.sample(stream, size)
        return np.ascontiguousarray(z.T), -self.law.log_ratio(z)


@dataclass(frozen=True)
class Combinations:
    """Each factor takes one of three shifts, independently: 3^dim components at linear cost.

    When any few of many sectors can cause the loss, the peaks are too many to list. This law
    learns each sector on its own, and so also covers combinations that the search never saw.

    The laws of `proposal` list their components. With those alone, a book that any three of twelve
    sectors can ruin takes over twice the scenarios for 0.5%, and a few weights dominate its error.
    """

    shifts: np.ndarray
    shares: np.ndarray

    @classmethod
    def around(cls, peaks: Peaks) -> "Combinations":
        points, weights = peaks.points, softmax(peaks.log_mass / 2)
        usual = np.median(points, axis=0)
        low = np.minimum(points.min(0), usual - _FIRST_REACH)
        high = np.maximum(points.max(0), usual + _FIRST_REACH)
        shifts = np.array([low, usual, high])
        nearest = np.abs(points - shifts[:, None]).argmin(axis=0)
        shares = np.array([weights @ (nearest == j) for j in range(3)]) + _LEAST_SHARE / len(usual)
        return cls(shifts, shares / shares.sum(axis=0))

    def sample(self, stream: Stream, size: int) -> np.ndarray:
        shape, edges = (self.shifts.shape[1], size), self.shares.cumsum(axis=0)[:2, :, None]
        picks = (stream.uniform(shape) > edges).sum(axis=0)
        return np.asarray(stream.normal(shape) + np.take_along_axis(self.shifts.T, picks, axis=1))

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(normalise(self._log_parts(z).reshape(3, -1)).reshape(z.shape).sum(axis=0))

    def refitted(self, z: np.ndarray, weights: np.ndarray) -> "Combinations":
        """Weighted EM steps, in which the present values count as a few samples."""
        law, counts = self, weights / (weights @ weights)
        z, counts = z[:, counts > 1e-3], counts[counts > 1e-3]
        for _ in range(_EM_STEPS):
            owned = softmax(law._log_parts(z), axis=0)
            mass = owned @ counts
            shifts = (owned * z @ counts + _PRIOR_POINTS * self.shifts) / (mass + _PRIOR_POINTS)
            shares = mass + _PRIOR_PER_FACTOR * len(z) * self.shares
            law = Combinations(shifts, shares / shares.sum(axis=0))
        return law

    def _log_parts(self, z: np.ndarray) -> np.ndarray:
        constants = np.log(self.shares) - self.shifts**2 / 2
        return np.ascontiguousarray(self.shifts[:, :, None] * z + constants[:, :, None])


def fit_mixture(
    model: LossModel, loss: float, pilot: Pilot, excess: bool, rough: bool
) -> FirstStage:
    """Fit the law of the factors given L >= loss, using the saddlepoint chance of that loss.

    `excess` says that the loss beyond the threshold matters too. `rough` settles for a looser fit.
    """
    peaks = find_peaks(model, loss, pilot)
    ways, efficiency = len(peaks.points), 1.0
    fitted = replace(Shifts.unit(peaks.points, softmax(peaks.log_mass / 2)), unit_share=_DEFENSIVE)
    may_combine = model.dim > _FEW_FACTORS
    combinations = Combinations.around(peaks) if may_combine and ways >= _MANY_PEAKS else None
    size = min(_ROUND_BASE + _ROUND_PER_FACTOR * model.dim + _ROUND_PER_PEAK * ways, _LARGEST_ROUND)
    enough = _ENOUGH + _ENOUGH_PER_FACTOR * model.dim
    for turn in range(_MAX_ROUNDS):
        if not pilot.afford(size):
            break
        law = _blend(peaks, fitted, combinations)
        z = law.sample(pilot.stream, size)
        weights = softmax(log_ndtr(model.margin(z.T, loss)) - law.log_ratio(z))
        effective = effective_size(weights)
        weights = tempered(weights, _TEMPERED + _TEMPERED_PER_FACTOR * model.dim)
        if combinations is None and may_combine and effective < _POOR_FIT * size:
            combinations = Combinations.around(peaks)
        fitted = fitted.refitted(z, weights)
        combinations = combinations and combinations.refitted(z, weights)
        before, efficiency = efficiency, effective / size
        settled = turn > 0 and (efficiency > _GOOD_FIT or efficiency < _LEAST_GAIN * before)
        if (rough and effective > enough / 2) or (settled and effective > enough):
            break
        if effective < (enough if turn else enough / 2):
            size = min(2 * size, _LARGEST_ROUND)
    law = _blend(peaks, fitted, combinations)
    law = _with_far_losses(law, peaks, model, loss, pilot) if excess and loss > 0 else law
    return FirstStage(law, fitted.centres[fitted.shares.argmax()], ways, efficiency)


def _blend(peaks: Peaks, fitted: Shifts, combinations: Combinations | None) -> Mixture:
    # Square roots hedge against the saddlepoint's error, which is large for big single names.
    hedged = np.tile(np.sqrt(peaks.shares + fitted.shares), 2)
    wide = Shifts.unit(np.vstack([peaks.points, fitted.centres]), hedged)
    wide = replace(wide, scales=wide.scales * math.sqrt(1 + peaks.points.shape[1] ** -0.5))
    close: list[Law] = [fitted] if combinations is None else [fitted, combinations]
    shares = np.full(len(close), (1 - _DEFENSIVE) / len(close))
    return Mixture((*close, wide), np.append(shares, _DEFENSIVE))


def _with_far_losses(
    mixture: Mixture, peaks: Peaks, model: LossModel, loss: float, pilot: Pilot
) -> Mixture:
    """Cover losses far beyond the threshold, which matter to a mean even if very unlikely.

    They come from one huge name, or from a pool that fails all at once just past its peak.
    """
    largest, others = model.largest, _PAST_PEAK * peaks.points[1:]
    if len(others) and pilot.afford(len(others)):
        sudden = model.mean_loss(others).max()
        largest = max(largest, sudden / 2) if sudden > _SUDDEN * loss else largest
    if largest < _FAR * loss:
        return mixture
    rungs = min(math.ceil(math.log(largest / loss, _FAR_SPACING)), _MOST_FAR_LEVELS)
    thresholds = np.geomspace(loss, largest, rungs + 1)[1:]
    found = [find_peaks(model, threshold, pilot) for threshold in thresholds]
    stakes = np.concatenate([p.log_mass + math.log(x / loss) for p, x in zip(found, thresholds)])
    hedged = np.exp(np.clip(stakes - peaks.log_mass[0], -200, 200) / 2)
    far = Shifts.unit(np.vstack([p.points for p in found]), hedged)
    shares = np.append(mixture.shares, min(hedged.sum(), 1.0))
    return Mixture((*mixture.laws, far), shares / shares.sum())
