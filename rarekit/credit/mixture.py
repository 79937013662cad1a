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
# A loss is a giant from this multiple of the threshold, and giants are sought at this spacing.
_GIANT, _GIANT_SPACING, _MOST_GIANTS = 1.5, 5, 4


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
    """

    shifts: np.ndarray
    shares: np.ndarray

    @classmethod
    def around(cls, peaks: Peaks) -> "Combinations":
        points, weights = peaks.points, softmax(peaks.log_mass / 2)
        usual = np.median(points, axis=0)
        low, high = np.minimum(points.min(0), usual - 2), np.maximum(points.max(0), usual + 2)
        shifts = np.array([low, usual, high])
        nearest = np.abs(points - shifts[:, None]).argmin(axis=0)
        shares = np.array([weights @ (nearest == j) for j in range(3)]) + 0.2 / len(usual)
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
        for _ in range(3):
            owned = softmax(law._log_parts(z), axis=0)
            mass = owned @ counts
            shifts = (owned * z @ counts + 5 * self.shifts) / (mass + 5)
            shares = mass + 2 * len(z) * self.shares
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
    combinations = Combinations.around(peaks) if ways >= _MANY_PEAKS and model.dim > 3 else None
    size, enough = min(448 + 48 * model.dim + 16 * ways, _LARGEST_ROUND), 100 + 20 * model.dim
    for turn in range(_MAX_ROUNDS):
        if not pilot.afford(size):
            break
        law = _blend(peaks, fitted, combinations)
        z = law.sample(pilot.stream, size)
        weights = softmax(log_ndtr(model.margin(z.T, loss)) - law.log_ratio(z))
        effective, weights = effective_size(weights), tempered(weights, 20 + 2 * model.dim)
        if combinations is None and model.dim > 3 and effective < _POOR_FIT * size:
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
    law = _with_giants(law, peaks, model, loss, pilot) if excess and loss > 0 else law
    return FirstStage(law, fitted.centres[fitted.shares.argmax()], ways, efficiency)


def _blend(peaks: Peaks, fitted: Shifts, combinations: Combinations | None) -> Mixture:
    # Square roots hedge against the saddlepoint's error, which is large for big single names.
    hedged = np.tile(np.sqrt(peaks.shares + fitted.shares), 2)
    wide = Shifts.unit(np.vstack([peaks.points, fitted.centres]), hedged)
    wide = replace(wide, scales=wide.scales * math.sqrt(1 + peaks.points.shape[1] ** -0.5))
    close: list[Law] = [fitted] if combinations is None else [fitted, combinations]
    shares = np.full(len(close), (1 - _DEFENSIVE) / len(close))
    return Mixture((*close, wide), np.append(shares, _DEFENSIVE))


def _with_giants(
    mixture: Mixture, peaks: Peaks, model: LossModel, loss: float, pilot: Pilot
) -> Mixture:
    """Cover losses far beyond the threshold, which matter to a mean even if very unlikely.

    They come from one huge name, or from a pool that fails all at once just past its peak.
    """
    largest, others = model.largest, 1.15 * peaks.points[1:]
    if len(others) and pilot.afford(len(others)):
        sudden = model.mean_loss(others).max()
        largest = max(largest, sudden / 2) if sudden > 10 * loss else largest
    if largest < _GIANT * loss:
        return mixture
    rungs = min(math.ceil(math.log(largest / loss, _GIANT_SPACING)), _MOST_GIANTS)
    thresholds = np.geomspace(loss, largest, rungs + 1)[1:]
    found = [find_peaks(model, threshold, pilot) for threshold in thresholds]
    stakes = np.concatenate([p.log_mass + math.log(x / loss) for p, x in zip(found, thresholds)])
    hedged = np.exp(np.clip(stakes - peaks.log_mass[0], -200, 200) / 2)
    giants = Shifts.unit(np.vstack([p.points for p in found]), hedged)
    shares = np.append(mixture.shares, min(hedged.sum(), 1.0))
    return Mixture((*mixture.laws, giants), shares / shares.sum())
