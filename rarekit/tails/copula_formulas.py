"""Tails under a Gaussian copula in closed form (Genin 2018, chapter 5), and sharper forms.

Arrays hold one risk per row and one point per column.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from rarekit.tails.active_set import multipliers
from rarekit.tails.common import LOG_POOR
from rarekit.tails.orthant import hazard

# Maps logarithms of levels to normal thresholds f, and to -df / d(log level).
Thresholds = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_FACES_KEPT = 16
# The local form iterates until no share would move the log probability by more than this.
_SETTLED, _MOST_STEPS = 1e-3, 200
# Its step is divided by no less and no more than these, and no log share moves past the last.
_PROGRESS, _LONGEST_STEP = (0.7, 3.0), 2
# The powers' drift is measured over this step in log z, among those of at least this size.
# The form is doubted if the drift moves the log probability by about the last number.
_DRIFT_STEP, _NOTABLE_POWER, _MOST_DRIFT = 0.01, 0.1, 2


class Face:
    """An active set I, with the inverse b of its own block and the regression of the rest on it."""

    def __init__(self, correlation: np.ndarray, bounds: np.ndarray) -> None:
        binding = multipliers(np.linalg.cholesky(correlation), bounds) > 0
        self.active, self.rest = np.flatnonzero(binding), np.flatnonzero(~binding)
        block = correlation[np.ix_(self.active, self.active)]
        cross = correlation[np.ix_(self.rest, self.active)]
        self.b, self.log_det = np.linalg.inv(block), float(np.linalg.slogdet(block)[1])
        self.slopes = cross @ self.b
        self._roots = np.sqrt(np.diag(self.b))[:, None]
        self._spreads = np.sqrt(1 - (self.slopes * cross).sum(axis=1))[:, None]

    def margins(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How firmly each active bound binds and each other is met, in standard deviations."""
        own = f[self.active]
        return self.b @ own / self._roots, (self.slopes @ own - f[self.rest]) / self._spreads

    def mills(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Mills form of log P[Z > f], and minus its gradient."""
        binding, slack = self.margins(f)
        g, rates, pulls = binding * self._roots, hazard(binding), hazard(-slack) / self._spreads
        value = special.log_ndtr(slack).sum(axis=0) - np.log(rates * self._roots).sum(axis=0)
        value -= ((f[self.active] * g).sum(axis=0) + self.log_det) / 2
        gradient = np.empty(f.shape)
        gradient[self.active] = (
            g + self.b @ ((rates - binding) / self._roots) - self.slopes.T @ pulls
        )
        gradient[self.rest] = pulls
        return value - len(g) * math.log(2 * math.pi) / 2, gradient

    def mills_error(self, f: np.ndarray) -> float:
        """The size of what the Mills form neglects at one point: how the overshoots co-move."""
        binding, slack = self.margins(f)
        overshoots = ((hazard(binding) - binding) / self._roots)[:, 0]
        cross = overshoots @ (self.b - np.diag(np.diag(self.b))) @ overshoots / 2
        met = special.log_ndtr(slack)
        return float(abs(cross) + (met.min(initial=0) - met.sum()) / 2)


class Mills:
    """The Mills form at many points, solving for an active set only where no recent one fits.

    It is Lemma 5.1 with each 1 / g_i replaced by Mills' ratio, times the conditional
    probabilities that the inactive bounds are met. It is exact under independence.
    """

    def __init__(self, correlation: np.ndarray) -> None:
        self._correlation = correlation
        self._recent: tuple[Face, ...] = ()

    def __call__(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = np.empty(f.shape[1]), np.empty(f.shape)
        for face, columns in self._groups(f):
            if len(columns) == len(value):
                return face.mills(f)
            value[columns], gradient[:, columns] = face.mills(f[:, columns])
        return value, gradient

    def doubt(self, f: np.ndarray) -> str | None:
        """Why the form is poor at one point, a single column, if it is."""
        if next(self._groups(f))[0].mills_error(f) > LOG_POOR:
            return "the level is not deep enough for so many correlated risks"
        return None

    def _groups(self, f: np.ndarray) -> Iterator[tuple[Face, np.ndarray]]:
        """Each active set that occurs, with the columns of f that have it."""
        left, known = np.arange(f.shape[1]), list(self._recent)
        while len(left):
            solved = not known
            face = Face(self._correlation, f[:, 0]) if solved else known.pop()
            binding, slack = face.margins(f)
            fits = np.asarray((binding > 0).all(axis=0) & (slack >= 0).all(axis=0))
            if solved:
                self._recent = (*self._recent, face)[-_FACES_KEPT:]
                fits[0] = True  # On a tie, rounding may disagree with the solver.
            if fits.any():
                yield face, left[fits]
                left, f = left[~fits], f[:, ~fits]


class PowerLaws:
    """The limit for margins with power tails. `depth` is the logarithm of u, or of 1 / z."""

    def __init__(self, correlation: np.ndarray, indices: np.ndarray) -> None:
        self._all_roots = np.sqrt(indices)
        self._face = face = Face(correlation, self._all_roots)
        self.active, self._roots = face.active, self._all_roots[face.active]
        h = face.b @ self._roots
        self.powers, self._q = self._roots * h, h / self._roots
        self._log_constant = -face.log_det / 2 - np.log(h).sum()

    def nearness(self, depth: float) -> float:
        """Standard deviations from another active set. At zero the limit is off by a factor."""
        margins = self._face.margins(self._all_roots[:, None] * math.sqrt(2 * depth))
        return float(np.vstack(margins).min())

    def theorem(self, log_tails: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Theorem 5.2 at x = 1, from the active margins' own log tail probabilities."""
        roots = np.sqrt(-log_tails)
        return self._log_slow_part(depth) - (roots * (self._face.b @ roots)).sum(axis=0)

    def weibull_sum(self, log_scales: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Proposition 5.8, with the sign of the scales' term corrected."""
        power = self.powers.sum() * depth + self.powers @ log_scales
        return log_simplex(self.powers) + self._log_slow_part(depth) - power

    def call_sum(self, c: np.ndarray, d: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Proposition 5.7, with its constants corrected."""
        p, scaled = self.powers, self._roots * c
        constant = log_simplex(p) + self._log_constant - p @ d - scaled @ self._face.b @ scaled / 2
        varying = p.sum() * (np.log(depth) - depth) + np.sqrt(2 * depth) * (p @ c)
        return constant + varying - len(p) / 2 * np.log(4 * math.pi * depth)

    def _log_slow_part(self, depth: np.ndarray) -> np.ndarray:
        power = (self._q.sum() - len(self._q)) / 2 * np.log(4 * math.pi * depth)
        return power + self._q @ np.log(self._roots) + self._log_constant


def log_simplex(p: np.ndarray) -> np.ndarray:
    """log nu: the share of the unit cube below the simplex, under the measure prod_i y_i^p_i."""
    return special.gammaln(1 + p).sum(axis=0) - special.gammaln(1 + p.sum(axis=0))


def local_form(
    mills: Mills, thresholds: Thresholds, size: int, log_z: np.ndarray, rough: bool = False
) -> tuple[np.ndarray, str | None]:
    """log P[sum <= z] from the power law that touches the Mills form where the sum is likeliest.

    If Q(y) = P[X_i <= y_i for all i] were C prod_i y_i^p_i, the answer would be nu(p) Q(z, ..., z)
    and the likeliest split would be w = p / sum(p). So iterate p = d log Q / d log y at y = w z.
    Also returns a reason for doubt, or None. `rough` stops after two steps.
    """
    log_w = np.full((size, len(log_z)), -math.log(size))
    damping, last = np.ones(log_w.shape), np.zeros(log_w.shape)
    doubt: str | None = "its iteration did not settle"
    for _ in range(2 if rough else _MOST_STEPS):
        f, slopes = thresholds(log_w + log_z)
        log_q, gradient = mills(f)
        p = np.maximum(gradient * slopes, 1e-9)
        value = log_q + log_simplex(p) - (p * log_w).sum(axis=0)
        step = np.log(p / p.sum(axis=0)) - log_w
        # An error in log w_i moves the answer by about p_i times as much.
        if (np.maximum(p, np.exp(log_w)) * np.abs(step)).max() < _SETTLED:
            doubt = None
            break
        # A secant rule: shorten the step after an overshoot, lengthen it after slow progress.
        progress = np.clip(1 - step * last / (last * last + 1e-300), *_PROGRESS)
        damping = np.minimum(damping / progress, 1.0)
        log_w, last = log_w + damping * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), step
        log_w -= np.log(np.exp(log_w).sum(axis=0))
    top = [int(log_z.argmax())]
    if rough:
        return value, mills.doubt(f[:, top])
    f, slopes = thresholds(log_w[:, top] + log_z[top] - _DRIFT_STEP)
    power, deeper = p[:, top].sum(), max((mills(f)[1] * slopes).sum(), 1e-9)
    drift = abs(math.log(deeper / power)) / _DRIFT_STEP
    if drift * min(power, (p[:, top] > _NOTABLE_POWER).sum() - 1) > _MOST_DRIFT:
        doubt = "the margins are far from power laws at this level"
    return value, doubt or mills.doubt(f)
