"""Heston's mixing law, the integral of a CIR variance, as a sum of independent terms."""

import math
from functools import partial

import numpy as np
from scipy.optimize import elementwise

from rarekit.core import Stream, checks
from rarekit.fast import fill_exponential, fill_normal, kernel
from rarekit.fast.gamma import fill_gamma
from rarekit.tails.mixing import Mixing, VarianceDraw

_MOST_REVERSIONS = 1000
_FEWEST_DRAWN = 10
# Terms are drawn one by one until lumping the rest changes the skewness by less than this.
_SKEW_ERROR = 1e-4
_BATCH = 1024


class IntegratedCIR(Mixing):
    """The law of T = integral of v over [0, horizon], where v is a CIR process.

    dv = reversion (mean - v) dt + vol sqrt(v) dW, and v starts at `start`. It makes the log
    prices those of Heston's model with no correlation between price and variance.

    With nu = 2 reversion mean / vol^2, the transform of T factors over its poles s_k into
    (1 - c / s_k)^-nu exp(r_k / (s_k - c) - r_k / s_k). So T is a sum of independent
    Poisson mixtures of gamma variables, under any tilt, and no path is simulated. At least ten
    terms are drawn, and the rest is one gamma variable with their mean and variance.
    The first pole gives the tail form, which is useless when nu is large.

    Parameters
    ----------
    start, reversion, mean, vol : float
        The variance today, its speed of mean reversion, its long-run mean, and its volatility.
    horizon : float
        The length of time.

    Examples
    --------
    >>> import rarekit as rk
    >>> law = rk.tails.IntegratedCIR(start=0.2, reversion=0.9, mean=1.0, vol=2.0, horizon=1.0)
    >>> print(f"{law.decay:.4f} {law.cumulants()[1]:.4f}")
    1.7465 0.4725
    """

    def __init__(
        self, start: float, reversion: float, mean: float, vol: float, horizon: float
    ) -> None:
        self.start = checks.number("start", start, low=0)
        self.reversion = kappa = checks.positive("reversion", reversion)
        self.mean = checks.positive("mean", mean)
        self.vol = checks.positive("vol", vol)
        self.horizon = horizon = checks.positive("horizon", horizon)
        checks.number("reversion * horizon", kappa * horizon, high=_MOST_REVERSIONS)
        self._nu = 2 * kappa * self.mean / self.vol**2
        self._expected = (
            self.mean * horizon - (self.start - self.mean) * math.expm1(-kappa * horizon) / kappa
        )
        # Past the mean, which is known, the terms fall like k^-4 once k exceeds kappa * horizon.
        omega = _frequencies(kappa * horizon, 2000 + int(50 * kappa * horizon)) / horizon
        self._poles = (kappa**2 + omega**2) / (2 * self.vol**2)
        q = kappa + self.vol**2 * horizon * self._poles
        self._residues = 2 * self.start * self._poles * omega**2 / (self.vol**2 * q)
        self.decay = float(self._poles[0])
        self.sqrt_growth = 2 * math.sqrt(self._residues[0])
        self._log_c0 = self._log_regular_part(omega[0], q[0])

    def __repr__(self) -> str:
        names = ("start", "reversion", "mean", "vol", "horizon")
        return f"IntegratedCIR({', '.join(f'{name}={getattr(self, name):g}' for name in names)})"

    def _log_regular_part(self, omega: float, q: float) -> float:
        """log c0, where the transform is c0 (s - c)^-nu exp(r / (s - c)) near its first pole."""
        turns, vol2 = self.reversion * self.horizon, self.vol**2
        power = turns / 2 - math.log(vol2 * q * math.sin(omega * self.horizon / 2) / omega**3)
        rest = vol2 * (turns - 1) / (2 * omega**2) + vol2 * self.horizon / (2 * q) - 1 / self.decay
        return float(self._nu * power + self._residues[0] * rest)

    def log_rho0(self, t: np.ndarray) -> np.ndarray:
        nu, residue = self._nu, self._residues[0]
        if residue == 0:
            return self._log_c0 - math.lgamma(nu) + (nu - 1) * np.log(t)
        constant = self._log_c0 + (0.25 - nu / 2) * math.log(residue) - math.log(4 * math.pi) / 2
        return constant + (nu / 2 - 0.75) * np.log(t)

    def tail_form_error(self, t: float) -> float:
        # The form drops the second term of a Bessel function, and the shift by the other poles.
        gaps = self._poles[1:] - self.decay
        shift = float(np.sum(self._nu / gaps + self._residues[1:] / gaps**2))
        if not self.sqrt_growth:
            return shift * abs(self._nu - 1) / t
        argument = self.sqrt_growth * math.sqrt(t)
        bessel = (4 * (self._nu - 1) ** 2 + 1) / (8 * argument)
        return bessel + shift * abs(self._nu / 2 - 0.75 + argument / 2) / t

    def cumulants_at(self, tilt: float) -> tuple[float, float, float]:
        nu, residues = self._nu, self._residues
        plain, scales = 1 / self._poles, 1 / (self._poles - tilt)
        curved = nu * (np.log1p(tilt * scales) - tilt * plain)
        curved += residues * scales * (tilt * plain) ** 2
        gained = tilt * plain * scales * (nu + residues * (scales + plain))
        variances = scales**2 * (nu + 2 * residues * scales)
        return (
            tilt * self._expected + float(curved.sum()),
            self._expected + float(gained.sum()),
            float(variances.sum()),
        )

    def sampler(self, tilt: float, needed: float) -> VarianceDraw:
        log_mgf, mean, variance = self.cumulants_at(tilt)
        nu, scales = self._nu, 1 / (self._poles - tilt)
        counts = self._residues * scales
        # Entry k of each is a cumulant of the terms after the first k + 1.
        rest_mean = mean - np.cumsum(scales * (nu + counts))[:-1]
        rest_variance = np.cumsum((scales**2 * (nu + 2 * counts))[:0:-1])[::-1]
        rest_third = np.cumsum((scales**3 * (2 * nu + 6 * counts))[:0:-1])[::-1]
        error = np.abs(rest_third - 2 * rest_variance**2 / rest_mean) / variance**1.5
        last = max(_FEWEST_DRAWN - 1, np.flatnonzero(error > _SKEW_ERROR).max(initial=-1) + 1)
        rest_scale = rest_variance[last] / rest_mean[last]
        terms = nu, scales[: last + 1], counts[: last + 1], rest_mean[last] / rest_scale, rest_scale
        return partial(_draw, terms, tilt, log_mgf)


def _frequencies(turns: float, count: int) -> np.ndarray:
    """The first positive roots of w cos(w / 2) + turns sin(w / 2)."""
    odd = (2 * np.arange(count) + 1) * math.pi
    found = elementwise.find_root(
        lambda past, odd: past - 2 * np.arctan(turns / (odd + past)), (0.0, math.pi), args=(odd,)
    )
    return odd + found.x


def _draw(
    terms: tuple, tilt: float, log_mgf: float, stream: Stream, size: int
) -> tuple[np.ndarray, np.ndarray]:
    t = np.empty(size)
    _fill_sum(stream.lanes, *terms, t)
    return t, log_mgf - tilt * t


@kernel
def _fill_sum(
    lanes: np.ndarray,
    nu: float,
    scales: np.ndarray,
    counts: np.ndarray,
    rest_shape: float,
    rest_scale: float,
    out: np.ndarray,
) -> None:
    """Sums of scale * Gamma(nu + N), with N Poisson of mean `counts`, without drawing any N.

    Gamma(1/2 + N) is half the square of a shifted normal. For smaller nu, wait for the first
    Poisson arrival: what follows it is Gamma(1 + N'), half the sum of two such squares.
    """
    scratch = np.empty((4, _BATCH))
    for start in range(0, out.size, _BATCH):
        row = out[start : start + _BATCH]
        size = row.size
        gamma, normal = scratch[0, :size], scratch[1, :size]
        wait, other = scratch[2, :size], scratch[3, :size]
        fill_gamma(lanes, rest_shape, row)
        for i in range(size):
            row[i] *= rest_scale
        for k in range(scales.size):
            scale, count = scales[k], counts[k]
            fill_normal(lanes, normal)
            if nu > 0.5:
                fill_gamma(lanes, nu - 0.5, gamma)
                centre = math.sqrt(2 * count)
                for i in range(size):
                    row[i] += scale * (gamma[i] + 0.5 * (normal[i] + centre) ** 2)
            else:
                fill_gamma(lanes, nu, gamma)
                fill_exponential(lanes, wait)
                fill_normal(lanes, other)
                for i in range(size):
                    left = count - wait[i]
                    jumps = 0.5 * ((normal[i] + math.sqrt(2 * abs(left))) ** 2 + other[i] ** 2)
                    row[i] += scale * (gamma[i] + (jumps if left > 0 else 0.0))
