"""Random losses given default: each is a beta quantile of a normal score (Scott 2015, 4.2)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarekit.credit import kernels
from rarekit.credit.latent import cuts, mixing_variable

MAX_LAWS = 200_000
# With this many nodes, cubic interpolation gets a law's mean and deviation right to 1e-5.
_NODES = 96
_LOWEST_SCORE, _HIGHEST_SCORE = -7.0, 12.0
# A table ends where the LGD is this close to 0 or 1, so that a steep law is resolved too.
_MARGIN = 1e-9
# A beta law whose shapes add up to more is normal, for every purpose here.
_NEARLY_NORMAL = 1e7
_CHUNK = 2048


class LgdLaws:
    """Each loan's LGD as a function of its score, ``loading * downturn + noise``.

    Loan j has the law `law[j]`. A row of `tables` holds a first score, the nodes per unit of
    score, and the quantiles at those nodes. Inverting the beta cdf for each default would take a
    hundred times longer.
    """

    def __init__(self, mean: np.ndarray, std: np.ndarray, loading: np.ndarray) -> None:
        # A fixed LGD has a flat law. Pairs are sorted as complex numbers, which is quick.
        pairs, self.law = np.unique(mean + 1j * std, return_inverse=True)
        if len(pairs) > MAX_LAWS:
            raise ValueError(
                f"the book has {len(pairs):,} different pairs of lgd and lgd_std, and the limit "
                f"is {MAX_LAWS:,}. Round them to three decimals"
            )
        self.mean, self.std, self.loading = mean, std, loading
        chunks = np.split(pairs[:, None], range(_CHUNK, len(pairs), _CHUNK))
        self.tables = np.vstack([_tables(chunk.real, chunk.imag) for chunk in chunks])

    def moments(self, downturn: float) -> tuple[np.ndarray, np.ndarray]:
        """Each LGD's mean and variance when its factor is this many deviations down."""
        if not self.loading.any():
            return self.mean, self.std**2
        loading, noise = self.loading.max(), np.arange(-6, 6, 0.05)
        scores = loading * downturn + math.sqrt(1 - loading**2) * noise
        weights = special.softmax(-(noise**2) / 2)
        lgds = (kernels.quantiles(table, scores) for table in self.tables)
        first, second = np.array([(lgd @ weights, lgd**2 @ weights) for lgd in lgds])[self.law].T
        tied = (self.loading > 0) & (self.std > 0)
        variance = np.maximum(second - first**2, 0)
        return np.where(tied, first, self.mean), np.where(tied, variance, self.std**2)

    def given_default(self, pd: np.ndarray, norm: np.ndarray, dof: float | None) -> np.ndarray:
        """Each LGD's mean among defaults, for obligors whose loadings have this norm."""
        scores, shocks = np.arange(-6, 10, 0.1), np.arange(-12, 5, 0.4)
        roots = np.ones(1) if dof is None else np.sqrt(mixing_variable(shocks, dof))
        chances = np.ones(1) if dof is None else special.softmax(-(shocks**2) / 2)
        weights, uplift = special.softmax(-(scores**2) / 2), []
        keys = np.column_stack([cuts(pd, dof), norm * self.loading, self.law])
        keys, key = np.unique(keys, axis=0, return_inverse=True)
        for cut, rho, law in keys:
            own = (cut * roots[:, None] + rho * scores) / math.sqrt(1 - rho**2)
            among_defaults = weights * (chances @ special.ndtr(own) + 1e-300)
            lgd = kernels.quantiles(self.tables[int(law)], scores) + 1e-300
            # As a ratio, so that most of the quadrature's error cancels.
            uplift.append(lgd @ among_defaults / among_defaults.sum() / (lgd @ weights))
        return np.asarray(self.mean * np.array(uplift)[key.ravel()])


def _tables(mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The tables of the laws in these two columns."""
    spread = mean * (1 - mean)
    normal = spread >= _NEARLY_NORMAL * std**2
    total = np.divide(spread, std**2, out=np.full_like(mean, 3.0), where=~normal) - 1
    a, b = (np.where(normal, 1.0, share * total) for share in (mean, 1 - mean))
    low = special.ndtri(special.betainc(a, b, _MARGIN * mean))
    high = -special.ndtri(special.betainc(b, a, _MARGIN * (1 - mean)))
    low = np.clip(np.where(normal, -np.inf, low), _LOWEST_SCORE, _HIGHEST_SCORE)
    high = np.clip(np.where(normal, np.inf, high), low + 1e-9, _HIGHEST_SCORE + 1e-9)
    # The cubic needs one node before the range and two after it.
    step = (high - low) / (_NODES - 4)
    scores = low + step * np.arange(-1, _NODES - 1)
    lgd = np.where(normal, mean + std * scores, beta_quantile(a, b, scores))
    return np.hstack([low - step, 1 / step, lgd])


def beta_quantile(a: ArrayLike, b: ArrayLike, scores: np.ndarray) -> np.ndarray:
    """The beta quantiles at these normal scores, precise in both tails."""
    low = scores < 0
    shapes = np.where(low, a, b), np.where(low, b, a)
    # SciPy gives NaN for some quantiles that underflow.
    from_end = np.nan_to_num(special.betaincinv(*shapes, special.ndtr(-np.abs(scores))))
    return np.asarray(np.maximum.accumulate(np.where(low, from_end, 1 - from_end), axis=-1))
