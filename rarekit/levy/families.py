"""The built-in models. Each is a Brownian motion plus another run on a random clock C:

    X_t = drift t + W_t + skew C_t + V(C_t),

so with q = theta . skew + theta' cov theta / 2 and the clock's cumulant K, the cumulant is
theta . drift + theta' diffusion theta / 2 + K(q). A tilt keeps this form: it tilts the clock by q
and adds cov theta to the skew.
"""

import math
from abc import abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import Stream, checks
from rarekit.core.arithmetic import symmetric_root
from rarekit.fast.gamma import fill_gamma
from rarekit.levy import kernels
from rarekit.levy.model import MAX_ASSETS, Increments, LevyProcess

# Inversion takes a pass for each count, so for larger means NumPy's Poisson draws are faster.
_LARGEST_INVERTED_MEAN = 20.0


class _Clocked(LevyProcess):
    def __init__(
        self, skew: np.ndarray, cov: np.ndarray, diffusion: np.ndarray, requirement: str
    ) -> None:
        self.assets = len(skew)
        self._skew, self._cov, self._diffusion = skew, cov, diffusion
        self._cov_root, self._diffusion_root = symmetric_root(cov), symmetric_root(diffusion)
        self._set_drift(requirement)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_brief(value)}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({shown})"

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, as checked."""

    @abstractmethod
    def clock_cumulant(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """K(q) and its first two derivatives."""

    @abstractmethod
    def draw_clock(self, stream: Stream, speed: np.ndarray, step: float, size: int) -> Any:
        """Draws (steps, size) of the tilted clock, whose mean is speed * step, and a unit.

        The clock is the draws times the unit, which may be one number for each step.
        """

    def _q(self, theta: np.ndarray) -> np.ndarray:
        return ((self._skew + theta @ self._cov / 2) * theta).sum(axis=-1)

    def driftless(self, theta: np.ndarray) -> np.ndarray:
        smooth = (theta @ self._diffusion * theta).sum(axis=-1) / 2
        return smooth + self.clock_cumulant(self._q(theta))[0]

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, speed, spread = self.clock_cumulant(self._q(theta))
        slope = self._skew + theta @ self._cov
        gradient = self.drift + theta @ self._diffusion + speed[:, None] * slope
        outer = (spread[:, None] * slope)[:, :, None] * slope[:, None, :]
        return gradient, self._diffusion + speed[:, None, None] * self._cov + outer

    def increments(self, tilts: np.ndarray, step: float) -> Increments:
        level = step * (self.drift + tilts @ self._diffusion)
        speed = self.clock_cumulant(self._q(tilts))[1]
        return partial(self._draw, level, self._skew + tilts @ self._cov, speed, step)

    def _draw(
        self,
        level: np.ndarray,
        slope: np.ndarray,
        speed: np.ndarray,
        step: float,
        stream: Stream,
        size: int,
    ) -> np.ndarray:
        shape = (*level.shape, size)
        if not self._skew.any() and not self._cov.any():
            out = _noise(stream, math.sqrt(step) * self._diffusion_root, shape)
            return np.add(out, level[:, :, None], out=out)
        clock, unit = self.draw_clock(stream, speed, step, size)
        unit = unit * np.ones(len(level))
        if self.assets == 1:
            out, scale = stream.normal(shape), np.sqrt(unit * self._cov[0, 0])
        else:
            out, scale = _noise(stream, self._cov_root, shape), np.sqrt(unit)
        kernels.subordinate(out, clock, level, slope * unit[:, None], scale)
        if self._diffusion.any():
            out += _noise(stream, math.sqrt(step) * self._diffusion_root, shape)
        return out


class _TimeChanged(_Clocked):
    """A Brownian motion on a clock with mean t and variance t / clock_rate."""

    _REQUIREMENT: str

    def __init__(self, clock_rate: float, skew: ArrayLike, cov: ArrayLike) -> None:
        self.clock_rate = checks.positive("clock_rate", clock_rate)
        if checks.array("cov", cov).ndim == 1 and np.size(cov) > 1:
            raise ValueError("cov must be a variance or a matrix, not a vector; try np.diag(cov)")
        self.cov = checks.covariance("cov", cov, definite=False)
        self.skew = checks.array("skew", skew, (_count_assets(cov=self.cov, skew=skew),))
        largest = (self.skew + np.diag(self.cov) / 2).max()
        requirement = f"{self._REQUIREMENT}, but it is {largest:g} with clock_rate={clock_rate:g}"
        super().__init__(self.skew, self.cov, np.zeros_like(self.cov), requirement)

    def arguments(self) -> dict[str, Any]:
        return {"clock_rate": self.clock_rate, "skew": self.skew, "cov": self.cov}


class VarianceGamma(_TimeChanged):
    """Brownian motion with drift `skew` and covariance `cov`, run on a gamma clock.

    The clock has mean t and variance t / clock_rate, and all assets share it. The cumulant is
    theta . drift - clock_rate log(1 - (theta . skew + theta' cov theta / 2) / clock_rate), as in
    Genin (2018), chapter 3, where the arguments are lambda, b and Sigma.

    Parameters
    ----------
    clock_rate : float
        One over the variance of the clock after a year. A small rate gives heavy tails.
    skew : float or array
        The drift of each asset on the clock.
    cov : float or matrix
        A variance for one asset, and a covariance matrix for several.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.levy.VarianceGamma.from_sigma_nu_theta(sigma=0.12, nu=0.2, theta=-0.14)
    VarianceGamma(clock_rate=5, skew=-0.14, cov=0.0144)
    """

    _REQUIREMENT = "skew + cov / 2 must be below clock_rate"

    @classmethod
    def from_sigma_nu_theta(
        cls, sigma: ArrayLike, nu: float, theta: ArrayLike, correlation: ArrayLike = 0.0
    ) -> Self:
        """The usual parameters (Madan, Carr and Chang, 1998), with a correlation for baskets."""
        assets = _count_assets(sigma=sigma, theta=theta, correlation=correlation)
        cov = _covariance("sigma", sigma, "correlation", correlation, assets)
        skew, nu = checks.array("theta", theta, (assets,)), checks.positive("nu", nu)
        if (largest := nu * (skew + np.diag(cov) / 2).max()) >= 1:
            raise ValueError(
                "there is no martingale drift: nu * (theta + sigma**2 / 2) must be below 1, "
                f"not {largest:g}"
            )
        return cls(1 / nu, skew, cov)

    def clock_cumulant(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rate = self.clock_rate
        speed = 1 / (1 - q / rate)
        return -rate * np.log1p(-q / rate), speed, speed * speed / rate

    def draw_clock(self, stream: Stream, speed: np.ndarray, step: float, size: int) -> Any:
        draws = np.empty((len(speed), size))
        fill_gamma(stream.lanes, self.clock_rate * step, draws.reshape(-1))
        return draws, speed / self.clock_rate


class NormalInverseGaussian(_TimeChanged):
    """Brownian motion with drift `skew` and covariance `cov`, run on an inverse Gaussian clock.

    The cumulant is
    theta . drift + clock_rate (1 - sqrt(1 - (2 theta . skew + theta' cov theta) / clock_rate)).

    Parameters
    ----------
    clock_rate : float
        One over the variance of the clock after a year. A small rate gives heavy tails.
    skew : float or array
        The drift of each asset on the clock.
    cov : float or matrix
        A variance for one asset, and a covariance matrix for several.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.levy.NormalInverseGaussian.from_alpha_beta_delta(alpha=5, beta=-3, delta=0.2)
    NormalInverseGaussian(clock_rate=0.8, skew=-0.15, cov=0.05)
    """

    _REQUIREMENT = "skew + cov / 2 must be below clock_rate / 2"

    @classmethod
    def from_alpha_beta_delta(cls, alpha: float, beta: float, delta: float) -> Self:
        """One asset, from the usual parameters (Barndorff-Nielsen, 1997)."""
        alpha, delta = checks.positive("alpha", alpha), checks.positive("delta", delta)
        if not abs(beta := checks.number("beta", beta)) < alpha:
            raise ValueError(f"|beta| must be below alpha={alpha:g}, not {abs(beta):g}")
        if not beta + 1 < alpha:
            raise ValueError(
                f"there is no martingale drift: beta + 1 must be below alpha={alpha:g}, "
                f"not {beta + 1:g}"
            )
        gamma = math.sqrt((alpha - beta) * (alpha + beta))
        return cls(delta * gamma, beta * delta / gamma, delta / gamma)

    def clock_cumulant(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        room = 1 - 2 * q / self.clock_rate
        root = np.sqrt(np.where(room > 0, room, np.nan))
        return 2 * q / (1 + root), 1 / root, 1 / (self.clock_rate * root * room)

    def draw_clock(self, stream: Stream, speed: np.ndarray, step: float, size: int) -> Any:
        draws, tests = stream.normal((len(speed), size)), stream.uniform((len(speed), size))
        kernels.inverse_gaussian(draws, tests, speed * step, self.clock_rate * step * step)
        return draws, 1.0


class Merton(_Clocked):
    """Brownian motion with volatility `vol`, plus normal jumps in the log price (Merton, 1976).

    Parameters
    ----------
    vol : float or array
        The yearly volatility of each asset's Brownian part.
    jump_rate : float
        The mean number of jumps in a year. Several assets jump together.
    jump_mean, jump_vol : float or array
        The mean and the standard deviation of a jump.
    correlation, jump_correlation : float or matrix
        The correlations of the assets' Brownian parts, and of their jump sizes.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.levy.Merton(vol=0.2, jump_rate=0.5, jump_mean=-0.1, jump_vol=0.15)
    >>> print(f"{model.cumulant(2):.4f}")
    0.0531
    """

    def __init__(
        self,
        vol: ArrayLike,
        jump_rate: float,
        jump_mean: ArrayLike,
        jump_vol: ArrayLike,
        correlation: ArrayLike = 0.0,
        jump_correlation: ArrayLike = 0.0,
    ) -> None:
        given = {"vol": vol, "jump_mean": jump_mean, "jump_vol": jump_vol}
        assets = _count_assets(**given, correlation=correlation, jump_correlation=jump_correlation)
        diffusion = _covariance("vol", vol, "correlation", correlation, assets)
        cov = _covariance("jump_vol", jump_vol, "jump_correlation", jump_correlation, assets)
        self.jump_rate = checks.number("jump_rate", jump_rate, 0, 1e9)
        self.jump_mean = checks.array("jump_mean", jump_mean, (assets,))
        self.vol, self.jump_vol = np.sqrt(np.diag(diffusion)), np.sqrt(np.diag(cov))
        self.correlation = checks.array("correlation", correlation)
        self.jump_correlation = checks.array("jump_correlation", jump_correlation)
        # Jumps that never come must not overflow the cumulant.
        jumps = float(self.jump_rate > 0)
        requirement = "jump_mean + jump_vol**2 / 2 overflows; jumps are in the log price"
        super().__init__(jumps * self.jump_mean, jumps * cov, diffusion, requirement)

    def arguments(self) -> dict[str, Any]:
        names = ["vol", "jump_rate", "jump_mean", "jump_vol", "correlation", "jump_correlation"]
        return {name: getattr(self, name) for name in names[: 4 if self.assets == 1 else 6]}

    def clock_cumulant(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        speed = self.jump_rate * np.exp(q)
        return self.jump_rate * np.expm1(q), speed, speed

    def draw_clock(self, stream: Stream, speed: np.ndarray, step: float, size: int) -> Any:
        means, shape = speed * step, (len(speed), size)
        if means.max() > _LARGEST_INVERTED_MEAN:
            return stream.generator.poisson(means[:, None], shape).astype(float), 1.0
        draws = stream.uniform(shape)
        kernels.poisson(draws, means)
        return draws, 1.0


class Brownian(Merton):
    """The model of Black and Scholes.

    Parameters
    ----------
    vol : float or array
        The yearly volatility of each asset.
    correlation : float or matrix
        The correlation between the assets.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.levy.Brownian(vol=[0.2, 0.3], correlation=0.5).drift
    array([-0.02 , -0.045])
    """

    def __init__(self, vol: ArrayLike, correlation: ArrayLike = 0.0) -> None:
        super().__init__(vol, 0.0, 0.0, 0.0, correlation)

    def arguments(self) -> dict[str, Any]:
        return {"vol": self.vol} | ({"correlation": self.correlation} if self.assets > 1 else {})


def _count_assets(**given: ArrayLike) -> int:
    """The one length that all the arguments which are not scalars share."""
    arrays = {name: checks.array(name, value) for name, value in given.items()}
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the sizes must agree on the number of assets, but {sizes}")
    return checks.integer("the number of assets", max(lengths.values(), default=1), 1, MAX_ASSETS)


def _covariance(
    vol_name: str, vol: ArrayLike, name: str, correlation: ArrayLike, assets: int
) -> np.ndarray:
    vols = checks.array(vol_name, vol, (assets,), 0, 100)
    return checks.correlation(name, correlation, assets, definite=False) * np.outer(vols, vols)


def _noise(stream: Stream, root: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    normal = stream.normal(shape)
    return np.multiply(normal, root[0, 0], out=normal) if len(root) == 1 else root @ normal


def _brief(value: Any) -> str:
    array = np.asarray(value)
    if array.size == 1:
        return f"{array.item():g}"
    return " ".join(np.array2string(array, separator=", ", threshold=16, edgeitems=2).split())
