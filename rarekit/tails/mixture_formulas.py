"""The left tail of a log-normal mixture in closed form (Genin 2018, chapter 4)."""

import math

import numpy as np
from scipy import optimize, special

from rarekit.tails.active_set import multipliers
from rarekit.tails.common import LOG_POOR
from rarekit.tails.mixing import Mixing


def log_beta(a: np.ndarray) -> float:
    """The logarithm of the multivariate beta function."""
    return float(special.gammaln(a).sum() - special.gammaln(a.sum()))


class Asymptotics:
    """The constants of Theorem 4.3, on the assets that matter. `depth` is always log(1 / x)."""

    def __init__(self, law: Mixing, cov: np.ndarray, drift: np.ndarray, shift: np.ndarray) -> None:
        self._law, self._cov, self._drift, self._shift = law, cov, drift, shift
        self.active = active = _active_set(law.decay, cov, drift)
        block = cov[np.ix_(active, active)]
        self._precision = precision = np.linalg.inv(block)
        self._total = total = precision.sum()
        self.t_bar = math.sqrt(total / (2 * law.decay + drift[active] @ precision @ drift[active]))
        self.dirichlet = a = precision @ (1 / self.t_bar + drift[active])
        self.exponent = float(a.sum())
        # The thesis's t_bar^alpha rho0(L) is written rho0(t_bar L), which needs no index.
        self._log_constant = (
            (1 - len(a)) / 2 * math.log(2 * math.pi * self.t_bar)
            + math.log(self.t_bar / self.exponent)
            + log_beta(a)
            + (law.sqrt_growth * self.t_bar) ** 2 / (8 * total)
            - a @ shift[active]
            - (math.log(total) + np.linalg.slogdet(block)[1]) / 2
        )

    def logcdf(self, depth: np.ndarray) -> np.ndarray:
        """Theorem 4.3."""
        return self._log_slow_part(depth) - self.exponent * depth

    def depth_at(self, log_p: np.ndarray) -> np.ndarray:
        """Corollary 4.5."""
        first = -log_p / self.exponent
        extra = self._law.sqrt_growth**2 * self.t_bar / (2 * self.exponent)
        return first + (self._log_slow_part(first) + extra) / self.exponent

    def log_laplace(self, u: np.ndarray, depth: np.ndarray, below: bool) -> np.ndarray:
        """Corollary 4.4, for exponents `u` on the active assets."""
        total = u.sum()
        factor = -math.log1p(total / self.exponent) if below else 0.0
        return log_beta(self.dirichlet + u) - log_beta(self.dirichlet) + factor - total * depth

    def doubt(self, depth: float) -> str | None:
        """Why the formulas are poor at this depth, judged by the largest terms they neglect."""
        t = self.t_bar * depth
        if self._law.tail_form_error(t) > LOG_POOR:
            return (
                "the mixing law is still far from its tail form (for IntegratedCIR, "
                "2 * reversion * mean / vol**2 is large or start is tiny)"
            )
        rivals = self._rivals(depth)
        if len(rivals):
            return (
                f"it leaves out assets {rivals.tolist()}, which still matter at this level "
                "(the model is near the boundary of Assumption A1)"
            )
        if self._share_error(t) > LOG_POOR:
            return (
                "the assets' shares are still far from their limit (the level is not deep enough "
                "for so many assets, or the model is near the boundary of Assumption A1)"
            )
        if self._level_error(depth) > LOG_POOR:
            return (
                "the level is not deep enough for this mixing law and shift (values should be in "
                "units of the portfolio's starting value)"
            )
        return None

    def _log_slow_part(self, depth: np.ndarray) -> np.ndarray:
        t = self.t_bar * depth
        power = (1 - len(self.active)) / 2 * np.log(depth)
        mixing = self._law.log_rho0(t) + self._law.sqrt_growth * np.sqrt(t)
        return self._log_constant + power + mixing

    def _offsets(self) -> np.ndarray:
        """The limit's mean log shares, less the starting log values."""
        means = special.digamma(self.dirichlet) - special.digamma(self.exponent)
        return means - self._shift[self.active]

    def _share_error(self, t: float) -> float:
        """The theorem takes the log ratios' Gaussian density as flat across the Dirichlet law."""
        sums = self._precision.sum(axis=1)
        ratios = (self._precision - np.outer(sums, sums) / self._total) / t
        spread = np.eye(len(sums)) + ratios * special.polygamma(1, self.dirichlet)
        offsets = self._offsets()
        distance = offsets @ np.linalg.solve(spread, ratios @ offsets)
        return float(np.linalg.slogdet(spread)[1] + distance) / 2

    def _level_error(self, depth: float) -> float:
        """It also takes rho0 as flat across the likely variances, and the fall as `depth`."""
        means = np.log(self.dirichlet / self.exponent) - self._shift[self.active]
        fall = depth - self._precision.sum(axis=1) @ means / self._total
        if fall <= 0:
            return math.inf
        here, moved = self._log_slow_part(np.array([depth, fall]))
        index = np.diff(self._law.log_rho0(self.t_bar * depth * np.exp([0.0, 0.01])))[0] / 0.01
        return float(abs(moved - here) + index**2 * self.t_bar / (2 * self._total * depth))

    def _rivals(self, depth: float) -> np.ndarray:
        """Assets left out whose median value, given the others', is not yet clearly below x."""
        active, t = self.active, self.t_bar * depth
        rest = np.setdiff1d(np.arange(len(self._cov)), active)
        cross = self._cov[np.ix_(rest, active)]
        slopes = cross @ self._precision
        moves = np.log(self.dirichlet / self.exponent) - depth - self._shift[active]
        logs = (
            self._shift[rest] + t * self._drift[rest] + slopes @ (moves - t * self._drift[active])
        )
        variances = t * (np.diag(self._cov)[rest] - (slopes * cross).sum(axis=1))
        slack = self.t_bar * (cross @ self.dirichlet - self._drift[rest]) - 1
        return rest[(logs + depth > -0.5 * np.sqrt(variances)) | (slack < 1e-8)]


def _active_set(decay: float, cov: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Where the a >= 0 with the largest sum subject to a' B a / 2 - mu' a <= decay is positive."""
    cholesky = np.linalg.cholesky(cov)

    def excess(level: float) -> float:
        a = multipliers(cholesky, drift + level)
        return float(a @ cov @ a / 2 - drift @ a - decay)

    # `level` is 1 / t_bar. Its value for any one asset alone is an upper bound.
    highest = 1.01 * np.sqrt(2 * decay * np.diag(cov) + drift**2).max()
    level = optimize.brentq(excess, 0.0, highest, xtol=1e-14 * highest)
    return np.flatnonzero(multipliers(cholesky, drift + level))
