"""The loss distribution of CreditRisk+, without sampling: its generating function, inverted by FFT.

With P_k(z) the sum of rate_ik (z^size_i - 1) over obligors, the generating function is the product
of (1 - variance_k P_k(z))^(-1 / variance_k) over sectors. Unlike the recursion of the original
paper, an FFT does not accumulate rounding errors. It sees only down to 1e-16 of the peak, so far
tails are first lifted by an exponential tilt.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse, special

from rarekit.core import Estimate, Run, Statistic
from rarekit.credit.plus import CreditRiskPlus

_FIRST_POINTS, _MOST_POINTS = 2**16, 2**22
# Finer bands cost little, so the banding error is held below this whatever rtol allows.
_TOLERANCE = 1e-3
# The tilt leaves the tail about exp(-10) of the peak, and exp(-35) lies beyond the grid.
_DEPTH, _ALIASING = 10.0, 35.0
# A loss this far past the aim need not be told from a larger one.
_CAP = 1.25
_NOISE = 1e-15
# The bands on which the tilt and the length of the grid are chosen.
_ROUGH_BANDS = 256
# Sizes this close to a multiple of a band, in relative terms, are that multiple.
_ROUNDING = 1e-14
_TOO_COARSE = (
    "The finest bands leave an error above rtol. If the threshold is a loss that a few defaults "
    "give exactly, move it a little, or round the exposures."
)


class Sectors:
    """A `CreditRiskPlus` as obligors' sizes and their default rates by sector, specific risk first.

    Its other attributes mean what those of a `LossModel` do.
    """

    certain = 0.0

    def __init__(self, book: CreditRiskPlus) -> None:
        loss = book.exposure * book.lgd
        live = np.flatnonzero(loss * book.pd * book.count > 0)
        main, owner = np.unique(book.main_loan[live], return_inverse=True)
        self.size, weights = np.bincount(owner, loss[live]), book.weights[main]
        specific = np.maximum(1 - weights.sum(axis=1), 0)
        self.rates = np.vstack([specific, weights.T]) * (book.pd * book.count)[main]
        self.variances, self.names = np.append(0.0, book.variances), book.factor_names
        shares = loss[live] / self.size[owner]
        self.split = sparse.csr_array((shares, (live, owner)), (len(book), len(main)))
        self.offset, self.expected_loss = np.zeros(len(book)), book.expected_loss
        self.highest = math.inf if len(main) else 0.0
        self.smallest: float = self.size.min() if len(main) else 0.0
        self.unit = _common_unit(self.size)

    def banded(self, size: np.ndarray, step: float, points: int) -> Iterator[np.ndarray]:
        """Each sector's rates by band. A loss between two bands is split so as to keep its mean."""
        band, rest = _bands(size, step)
        for rates in self.rates:
            lower = np.bincount(band, rates * (1 - rest), points)
            yield lower + np.bincount(band + 1, rates * rest, points)

    def cumulants(self, cap: float) -> tuple[np.ndarray, np.ndarray]:
        """A wide range of tilts t, and roughly log E[exp(t L)] at each, with losses capped."""
        size = np.minimum(self.size, cap)
        step, tilts = size.max() / (_ROUGH_BANDS - 2), np.geomspace(1e-9, 600, 4000) / size.max()
        rates = np.array(list(self.banded(size, step, _ROUGH_BANDS)))
        with np.errstate(all="ignore"):
            sums = rates @ np.expm1(np.outer(np.arange(_ROUGH_BANDS) * step, tilts))
            logs = sum(map(_log_generating, sums, self.variances), 0 * tilts)
        return tilts[np.isfinite(logs)], logs[np.isfinite(logs)]


class Lattice:
    """The distribution on multiples of `step`, right up to a little beyond the loss `aim`.

    Probabilities are in units of exp(log_scale). `band` is `step`, or 0 if every loss is a multiple
    of it, so that nothing was rounded.
    """

    def __init__(self, book: Sectors, aim: float, points: int, tilted: bool = True) -> None:
        self.book, cap = book, _CAP * max(aim, book.smallest)
        tilts, logs = book.cumulants(cap)
        rates = tilts * aim - logs
        self.theta = theta = (
            tilts[rates.argmax()] * (1 - _DEPTH / max(rates.max(), _DEPTH)) * tilted
        )
        beyond, start = tilts > theta, np.interp(theta, tilts, logs)
        # Chernoff's bound says how far the tilted law reaches.
        reach = max(((logs[beyond] - start + _ALIASING) / (tilts[beyond] - theta)).min(), 2 * cap)
        exact = reach <= 4 * points * book.unit
        self.step = step = book.unit if exact else reach / points
        self.band = 0.0 if exact else step
        self.points = fft.next_fast_len(math.ceil(reach / step) + 4, real=True)
        self.size = np.minimum(book.size, step * math.ceil(cap / step))
        self.losses = step * np.arange(self.points)
        logs = sum(map(_log_generating, self._sums(), book.variances), np.zeros(1))
        self.log_scale = float(logs[0].real) - theta * aim
        self._spectrum = np.exp(logs - logs[0].real)
        self._untilt = np.exp(np.minimum(theta * (aim - self.losses), 600))
        self.masses = self._invert(self._spectrum)

    def reached(self, loss: float) -> tuple[float, float]:
        """P(L >= loss), and how much of it lies too near the threshold for the bands to place."""
        if not self.band:
            return self.masses[self.losses >= loss].sum(), 0.0
        distance = (self.losses - loss) / self.step
        near = self.masses[np.abs(distance) < 1].sum() / 2
        return self.masses @ np.clip(distance + 0.5, 0, 1), near

    def excess(self, loss: float) -> float:
        """E[(L - loss)+], with what the cap took off."""
        capped = self.book.rates.sum(axis=0) @ (self.book.size - self.size)
        beyond = self.masses @ np.maximum(self.losses - loss, 0)
        return float(beyond + capped * math.exp(min(-self.log_scale, 700)))

    def var(self, probability: float) -> tuple[int, float]:
        """The band of VaR, and the share of it that completes the tail."""
        above, wanted = _above(self.masses), probability / math.exp(self.log_scale)
        band = int(np.argmax(above <= wanted * (1 + 1e-9)))
        return band, float(np.clip((wanted - above[band]) / max(self.masses[band], 1e-300), 0, 1))

    def parts(self, probability: float) -> np.ndarray:
        """Each obligor's part of ES, then each sector's mean in the tail (Tasche, 2004).

        An obligor's is its expected loss times the chance that one more default of its own would
        put the book in the tail, under a law in which its sector's shape is greater by 1.
        """
        (var, share), (band, rest) = self.var(probability), _bands(self.size, self.step)
        upper = rest * (band + 1) / (band + rest)
        parts, means = np.zeros(len(band)), []
        for sums, variance, rates in zip(self._sums(), self.book.variances, self.book.rates):
            masses = self._invert(self._spectrum / (1 - variance * sums))
            tail = (_above(masses) + share * masses) * math.exp(self.log_scale)
            low, high = (
                np.where(k < 0, 1, tail[np.maximum(k, 0)]) for k in var - band - [[0], [1]]
            )
            parts += rates * self.book.size * (low + upper * (high - low))
            means.append(tail[var])
        return np.append(parts, means[1:]) / probability

    def estimate(self, statistic: Statistic, run: Run) -> Estimate:
        """A figure from this lattice as a result."""
        diagnostics = {"band": self.band, "points": self.points}
        return run.estimate(statistic, method="fourier", diagnostics=diagnostics)

    def _sums(self) -> Iterator[np.ndarray]:
        """Each sector's P(z) round the tilted circle. They are made afresh, to save memory."""
        lift = np.exp(np.minimum(self.theta * self.losses, 700))
        for rates in self.book.banded(self.size, self.step, self.points):
            rates[0] = 0.0  # Losses of nothing cancel, and would only cost digits.
            yield fft.rfft(rates * lift) - rates.sum()

    def _invert(self, spectrum: np.ndarray) -> np.ndarray:
        tilted = fft.irfft(spectrum, self.points)
        return np.asarray(np.where(tilted > _NOISE * tilted.max(), tilted, 0) * self._untilt)


class Tail(NamedTuple):
    """VaR and ES at one level, and the two lattices whose difference gave their errors."""

    var: Statistic
    es: Statistic
    fine: Lattice
    coarse: Lattice


def tail_at(book: Sectors, probability: float, run: Run) -> Tail:
    """VaR and ES, on bands that narrow until their error is small enough."""
    tilts, logs = book.cumulants(math.inf)
    aim, points = float(((logs - math.log(probability)) / tilts).min()), _FIRST_POINTS
    while True:
        pair = _pair(book, aim, points)
        var = [lattice.step * lattice.var(probability)[0] for lattice in pair]
        es = [v + t.excess(v) * math.exp(t.log_scale) / probability for v, t in zip(var, pair)]
        # A VaR of zero is exact once no loss is narrower than a band.
        blur = pair[0].band / 2 * (var[0] > 0 or pair[0].band > book.smallest)
        found = [Statistic.of(fine, abs(fine - coarse) + blur) for fine, coarse in (var, es)]
        # Chernoff's bound can be far above VaR, when a huge loan is very safe.
        nearer = max(1.05 * var[0] + 4 * found[0].stderr, book.smallest)
        if _settled(found, points, run):
            return Tail(found[0], found[1], *pair)
        aim, points = nearer, points * (1 if nearer < aim / 2 else 4)


def beyond(book: Sectors, loss: float, mean: bool, run: Run) -> Estimate:
    """P(L >= loss), or the mean of L given that."""
    points, loss = _FIRST_POINTS, max(loss, book.smallest / 2)
    while True:
        fine, coarse = _pair(book, loss, points)
        (chance, near), (rough, _) = fine.reached(loss), coarse.reached(loss)
        if not chance * rough > 0:
            return fine.estimate(Statistic.not_reached(), run)
        if mean:
            excess, other = fine.excess(loss) / chance, coarse.excess(loss) / rough
            found = Statistic.of(loss + excess, abs(excess - other) + excess * near / chance)
        else:
            error = abs(chance - rough * math.exp(coarse.log_scale - fine.log_scale)) + near
            found = Statistic(chance, error, fine.log_scale).within(0.0, 1.0)
        if _settled([found], points, run):
            return fine.estimate(found, run)
        points *= 4


def exceedance_curve(book: Sectors, end: float, points: int = 120) -> np.ndarray:
    """Rows of loss, P(L >= loss), its banding error and a band of twice that."""
    losses, chances = np.linspace(0, max(end, book.smallest), points), []
    for lattice in _pair(book, losses[-1], _FIRST_POINTS, tilted=False):
        reached = _above(lattice.masses) + lattice.masses
        chances.append(np.minimum(reached[np.searchsorted(lattice.losses, losses)], 1))
    chance, error = chances[0], np.abs(chances[0] - chances[1])
    band = np.maximum(chance - 2 * error, 0), np.minimum(chance + 2 * error, 1)
    return np.column_stack([losses, chance, error, *band])[chance > 1000 * _NOISE]


def _pair(book: Sectors, aim: float, points: int, tilted: bool = True) -> tuple[Lattice, Lattice]:
    fine = Lattice(book, aim, points, tilted)
    return fine, Lattice(book, aim, points // 2, tilted) if fine.band else fine


def _settled(found: list[Statistic], points: int, run: Run) -> bool:
    error = max(statistic.rel_error for statistic in found)
    if error > min(run.rtol, _TOLERANCE) and points < _MOST_POINTS and not run.out_of_time:
        return False
    if error > run.rtol and run.out_of_time:
        run.warn_budget()
    elif error > run.rtol:
        run.warn(_TOO_COARSE, converged=False)
    return True


def _log_generating(sums: np.ndarray, variance: float) -> np.ndarray:
    return np.asarray(-special.log1p(-variance * sums) / variance) if variance else sums


def _bands(size: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The band below each size, and the fraction of a step that is left over."""
    band = np.floor(size / step * (1 + 10 * _ROUNDING))
    rest = size / step - band
    return band.astype(int), np.where(rest > 10 * _ROUNDING * band, rest, 0)


def _above(masses: np.ndarray) -> np.ndarray:
    """P(L > each band), summed from the far end."""
    return np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)


def _common_unit(size: np.ndarray) -> float:
    """The largest amount of which every size is a multiple, or 0 if that is a tiny one."""
    largest, parts = size.max(initial=0.0), 1
    while largest and parts <= _MOST_POINTS:
        units = size / largest * parts
        rest = np.abs(units - np.rint(units)) / units
        if rest.max() < _ROUNDING:
            return float(largest / parts)
        odd = Fraction(size[rest.argmax()] / largest).limit_denominator(_MOST_POINTS)
        if parts % odd.denominator == 0:
            break
        parts = math.lcm(parts, odd.denominator)
    return 0.0
