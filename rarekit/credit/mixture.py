"""The default first stage: a mixture of normals over every way to lose, fitted by cross-entropy."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr, softmax

from rarekit.core import Stream, logsumexp
from rarekit.credit.model import LossModel
from rarekit.credit.search import Peaks, Pilot, find_peaks

# The share of draws from wide components, which bound the weights where the fit is too narrow.
_DEFENSIVE = 0.2
_MAX_SHAPED = 24
_MAX_ROUNDS, _LARGEST_ROUND = 7, 16_384
_LEAST_VARIANCE = 0.03
# With this many peaks there may be more: any few of the sectors failing together.
_MANY_PEAKS = 6


@dataclass(frozen=True)
class Normals:
    """A mixture of normals, each with standard deviation `scale` along all but its own axes.

    `shapes` maps a component to orthonormal axes (dim, r) and the deviations (r,) along them.
    """

    centres: np.ndarray
    shares: np.ndarray
    scale: float = 1.0
    shapes: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def place(self, noise: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Turn standard normals into draws."""
        picks = _pick(self.shares, generator.random(len(noise)))
        u = self.centres[picks] + self.scale * noise
        for k, (axes, deviations) in self.shapes.items():
            mine = picks == k
            u[mine] += (noise[mine] @ axes * (deviations - self.scale)) @ axes.T
        return np.asarray(u)

    def log_parts(self, u: np.ndarray) -> np.ndarray:
        """log(share * density / phi) for each point and component."""
        squares = np.square(u).sum(axis=1, keepdims=True)
        distances = squares - 2 * u @ self.centres.T + np.square(self.centres).sum(axis=1)
        parts = (squares - distances / self.scale**2) / 2 - u.shape[1] * math.log(self.scale)
        for k, (axes, deviations) in self.shapes.items():
            along = np.square((u - self.centres[k]) @ axes)
            parts[:, k] -= along @ (deviations**-2.0 - self.scale**-2) / 2
            parts[:, k] -= np.log(deviations / self.scale).sum()
        return np.asarray(parts + np.log(self.shares))

    def log_ratio(self, u: np.ndarray) -> np.ndarray:
        return logsumexp(self.log_parts(u), axis=1)

    def refitted(self, u: np.ndarray, weights: np.ndarray) -> "Normals":
        """One weighted EM step, which keeps only the changes that stand out from the noise."""
        owned = softmax(self.log_parts(u), axis=1) * weights[:, None]
        mass = owned.sum(axis=0)
        effective = mass**2 / np.maximum(np.square(owned).sum(axis=0), 1e-200)
        centres, dim = self.centres.copy(), u.shape[1]
        shapes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for k in np.argsort(-mass, kind="stable"):
            if effective[k] < 8:
                continue
            mine = owned[:, k] / mass[k]
            mean = mine @ u
            shaped = len(shapes) < _MAX_SHAPED and effective[k] > 20 + 2 * dim
            if shaped:
                shapes[int(k)] = _shape((u - mean).T * mine @ (u - mean), effective[k])
            move = mean - centres[k]
            radial = centres[k] * (move @ centres[k]) / max(centres[k] @ centres[k], 1e-9)
            # James and Stein's shrinkage: sideways, most of a small move is noise.
            noise = max(dim - 3, 0) / effective[k] / max(np.square(move - radial).sum(), 1e-12)
            centres[k] += radial + (move - radial) * max(1 - noise, 0)
        trust = 1 / (1 + (10 + len(mass)) * (weights @ weights))
        shares = trust * mass + (1 - trust) * self.shares
        return replace(self, centres=centres, shares=shares, shapes=shapes)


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
        shifts = np.column_stack([low, usual, high])
        nearest = np.abs(points[:, :, None] - shifts).argmin(axis=2)
        shares = np.column_stack([weights @ (nearest == j) for j in range(3)]) + 0.2 / len(usual)
        return cls(shifts, shares / shares.sum(axis=1, keepdims=True))

    def place(self, noise: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        edges = self.shares.cumsum(axis=1)[:, :2]
        picks = (generator.random(noise.shape)[:, :, None] > edges).sum(axis=2)
        return np.asarray(noise + self.shifts[np.arange(len(edges)), picks])

    def log_parts(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(self.shifts * (u[:, :, None] - self.shifts / 2) + np.log(self.shares))

    def log_ratio(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(np.logaddexp.reduce(self.log_parts(u), axis=2).sum(axis=1))

    def refitted(self, u: np.ndarray, weights: np.ndarray) -> "Combinations":
        """Weighted EM steps, in which the present values count as a few samples."""
        law, counts = self, weights / (weights @ weights)
        u, counts = u[counts > 1e-3], counts[counts > 1e-3]
        for _ in range(3):
            owned = softmax(law.log_parts(u), axis=2) * counts[:, None, None]
            mass = owned.sum(axis=0)
            shifts = ((owned * u[:, :, None]).sum(axis=0) + 5 * self.shifts) / (mass + 5)
            shares = mass + 2 * len(mass) * self.shares
            law = Combinations(shifts, shares / shares.sum(axis=1, keepdims=True))
        return law


@dataclass(frozen=True)
class Mixture:
    """Laws with their shares. Every draw is weighted by the density of the whole mixture.

    `efficiency` is the effective share of the last pilot sample, and `ways` the number of peaks.
    """

    laws: tuple[tuple[float, Normals | Combinations], ...]
    ways: int = 1
    efficiency: float = 1.0

    @classmethod
    def shift(cls, centre: np.ndarray) -> "Mixture":
        """The normal law moved to one point."""
        return cls(((1.0, Normals(centre[None], np.ones(1))),))

    @property
    def centre(self) -> np.ndarray:
        """The centre of the main component."""
        law = self.laws[0][1]
        assert isinstance(law, Normals)
        return np.asarray(law.centres[law.shares.argmax()])

    def draw(self, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and their log likelihood ratios."""
        shares = np.array([share for share, _ in self.laws])
        shares /= shares.sum()
        u, picks = stream.normal((size, len(self.centre))), _pick(shares, stream.uniform(size))
        for k, (_, law) in enumerate(self.laws):
            u[picks == k] = law.place(u[picks == k], stream.generator)
        parts = np.column_stack([law.log_ratio(u) for _, law in self.laws])
        return u, -logsumexp(parts + np.log(shares), axis=1)


def fit_mixture(model: LossModel, loss: float, pilot: Pilot, excess: bool, rough: bool) -> Mixture:
    """Fit the law of the factors given L >= loss, using the saddlepoint chance of that loss.

    `excess` says that the loss beyond the threshold matters too. `rough` settles for a looser fit.
    """
    peaks = find_peaks(model, loss, pilot)
    ways = len(peaks.points)
    fitted = Normals(peaks.points, softmax(peaks.log_mass / 2))
    combinations = Combinations.around(peaks) if ways >= _MANY_PEAKS and model.dim > 3 else None
    mixture = _blend(peaks, fitted, combinations)
    size, enough = min(448 + 48 * model.dim + 16 * ways, _LARGEST_ROUND), 100 + 20 * model.dim
    for turn in range(_MAX_ROUNDS):
        if not pilot.afford(size):
            break
        u, log_weights = mixture.draw(pilot.stream, size)
        log_weights += log_ndtr(model.margin(u, loss))
        effective = _effective(log_weights)
        weights = _tempered(log_weights, 20 + 2 * model.dim)
        if combinations is None and model.dim > 3 and effective < 0.15 * size:
            combinations = Combinations.around(peaks)
        fitted = fitted.refitted(u, weights)
        combinations = combinations and combinations.refitted(u, weights)
        settled = turn > 0 and (
            effective / size > 0.4 or effective / size < 1.3 * mixture.efficiency
        )
        mixture = replace(_blend(peaks, fitted, combinations), efficiency=effective / size)
        if (rough and effective > enough / 2) or (settled and effective > enough):
            break
        if effective < (enough if turn else enough / 2):
            size = min(2 * size, _LARGEST_ROUND)
    return _with_giants(mixture, peaks, model, loss, pilot) if excess and loss > 0 else mixture


def _blend(peaks: Peaks, fitted: Normals, combinations: Combinations | None) -> Mixture:
    # Square roots hedge against the saddlepoint's error, which is large for big single names.
    hedged = np.sqrt(peaks.shares + fitted.shares)
    wide = Normals(
        np.vstack([peaks.points, fitted.centres]),
        np.tile(hedged / hedged.sum() / 2, 2),
        scale=math.sqrt(1 + peaks.points.shape[1] ** -0.5),
    )
    close: list[Normals | Combinations] = (
        [fitted] if combinations is None else [fitted, combinations]
    )
    laws = [((1 - _DEFENSIVE) / len(close), law) for law in close]
    return Mixture((*laws, (_DEFENSIVE, wide)), ways=len(peaks.points))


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
    if largest < 1.5 * loss:
        return mixture
    rungs = min(math.ceil(math.log(largest / loss, 5)), 4)
    thresholds = np.geomspace(loss, largest, rungs + 1)[1:]
    found = [find_peaks(model, threshold, pilot) for threshold in thresholds]
    stakes = np.concatenate([p.log_mass + math.log(x / loss) for p, x in zip(found, thresholds)])
    hedged = np.exp(np.clip(stakes - peaks.log_mass[0], -200, 200) / 2)
    giants = Normals(np.vstack([p.points for p in found]), hedged / hedged.sum())
    return replace(mixture, laws=(*mixture.laws, (min(hedged.sum(), 1.0), giants)))


def _shape(covariance: np.ndarray, samples: float) -> tuple[np.ndarray, np.ndarray]:
    """The axes whose variance lies outside the Marchenko-Pastur range of pure noise."""
    variances, axes = np.linalg.eigh(covariance)
    noise = math.sqrt(len(covariance) / samples)
    # Many sectors can each add a little variance, which shows only in their average.
    usual = float(np.median(variances)) if len(variances) > 5 else 1.0
    usual = usual if usual > 1.05 else 1.0
    clear = (variances < usual * (1 - noise) ** 2) | (variances > usual * (1 + noise) ** 2)
    variances = np.where(clear, variances, usual)
    clear |= usual > 1
    # A little too wide costs far less than a little too narrow.
    widened = np.minimum(1.5 * variances, np.maximum(1.1 * variances, 1))
    return axes[:, clear], np.sqrt(np.maximum(widened[clear], _LEAST_VARIANCE))


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / np.square(softmax(log_weights)).sum())


def _tempered(log_weights: np.ndarray, least: float) -> np.ndarray:
    """Weights flattened until they amount to `least` samples, so that a fit cannot collapse."""
    for power in 0.8 ** np.arange(8):
        if _effective(power * log_weights) >= least:
            break
    return np.asarray(softmax(power * log_weights))


def _pick(shares: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    return np.searchsorted(shares.cumsum()[:-1], uniforms)
