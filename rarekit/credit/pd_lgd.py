"""A pool whose losses given default are random and correlated with its defaults."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rarekit.core import checks
from rarekit.credit.kernels import quantiles
from rarekit.credit.lgd import beta_quantile

MAX_OBLIGORS = 1_000_000
# The table of LGD against its normal score.
_FIRST_SCORE, _LAST_SCORE, _STEP = -20.0, 37.0, 0.01


@dataclass(frozen=True)
class PdLgd:
    """Identical unit exposures in the model of Miu and Ozdemir (2006), as in Scott (2015), 4.2.

    Obligor i has two standard normal scores, ``p_i = pd_loading * P + ...`` and
    ``l_i = lgd_loading * L + ...``. It defaults when p_i is below the quantile of `pd`, and then
    loses the beta quantile of ``Phi(l_i)``. The pool's loss is the sum, from 0 to `obligors`.

    Default is a *low* p_i and a heavy loss a *high* l_i. So **negative** correlations give the
    usual downturn LGD, and positive ones, as printed by Scott, pair defaults with light losses.

    Parameters
    ----------
    obligors : int
        Up to 1,000,000.
    pd : float
    lgd_beta : (float, float)
        Shape parameters of the LGD's beta law, each from 0.05 to 1000.
    pd_loading, lgd_loading : float
        Loadings on the factors P and L, from -0.99 to 0.99.
    factor_correlation : float
        Correlation of P and L.
    idiosyncratic_correlation : float
        Correlation of p_i and l_i given the factors, from -0.99 to 0.99.

    Examples
    --------
    >>> import rarekit as rk
    >>> pool = rk.credit.PdLgd(200, 0.03, lgd_beta=(2, 3), pd_loading=0.25)
    >>> round(pool.expected_loss, 6)
    2.4
    """

    obligors: int
    pd: float
    lgd_beta: tuple[float, float]
    pd_loading: float = 0.0
    lgd_loading: float = 0.0
    factor_correlation: float = 0.0
    idiosyncratic_correlation: float = 0.0

    def __post_init__(self) -> None:
        if np.shape(self.lgd_beta) != (2,):
            raise ValueError(f"lgd_beta must be a pair of shapes (a, b), not {self.lgd_beta!r}")
        clean = {
            "obligors": checks.integer("obligors", self.obligors, 1, MAX_OBLIGORS),
            "pd": checks.number("pd", self.pd, 0, 1),
            "lgd_beta": tuple(checks.array("lgd_beta", self.lgd_beta, (2,), 0.05, 1000).tolist()),
            "factor_correlation": checks.number(
                "factor_correlation", self.factor_correlation, -1, 1
            ),
        }
        for name in ("pd_loading", "lgd_loading", "idiosyncratic_correlation"):
            clean[name] = checks.number(name, getattr(self, name), -0.99, 0.99)
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    @property
    def expected_loss(self) -> float:
        """The mean loss. It is obligors * pd * mean LGD only if the two scores are uncorrelated."""
        own = math.sqrt((1 - self.pd_loading**2) * (1 - self.lgd_loading**2))
        correlation = own * self.idiosyncratic_correlation
        correlation += self.pd_loading * self.lgd_loading * self.factor_correlation
        scores = np.arange(_FIRST_SCORE, -_FIRST_SCORE, _STEP)
        cut = (special.ndtri(self.pd) - correlation * scores) / math.sqrt(1 - correlation**2)
        density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        return float(self.obligors * _STEP * (density * special.ndtr(cut)) @ self.lgd_at(scores))

    def lgd_at(self, scores: np.ndarray) -> np.ndarray:
        """The LGD at these normal scores. Inverting the beta cdf each time would be far slower."""
        return quantiles(self._table, scores.ravel()).reshape(scores.shape)

    @cached_property
    def _table(self) -> np.ndarray:
        scores = np.arange(_FIRST_SCORE, _LAST_SCORE, _STEP)
        return np.append([_FIRST_SCORE, 1 / _STEP], beta_quantile(*self.lgd_beta, scores))
