"""A weighted sum of correlated lognormal assets."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import checks
from rarekit.fast import exp, kernel
from rarekit.models.base import BuiltInModel

MAX_ASSETS = 2000
# There is a weight for each pair of assets, and each is an array as long as the sample.
MAX_ASSETS_FOR_SENSITIVITIES = 40
# With more assets than this, BLAS multiplies faster than the kernel.
_FEW_ASSETS = 16


class Basket(BuiltInModel):
    """A basket of lognormal assets, as in section 3.4 of Agarwal et al. (2017).

    The score is the basket's value at maturity T, the sum of ``weights[i] S[i]``, where
    ``S[i] = spot[i] exp((drift[i] - vol[i]^2 / 2) T + vol[i] W[i])``. The correlated Brownian
    motions are ``W = sqrt(T) L x``, with L the Cholesky factor of ``correlation`` and x the inputs.

    Parameters
    ----------
    spot : array
        Today's prices, of at most 2,000 assets.
    weights, vol, drift : array or float
        Units held (negative if short, never zero), volatilities and growth rates: one for each
        asset, or one for all.
    correlation : array or float
        A positive definite matrix, or one correlation for every pair.
    maturity : float
        In years.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.models.Basket(
    ...     [10, 20], weights=[10, 5], vol=[0.25, 0.225], drift=0.01, correlation=0.9
    ... )
    >>> print(f"{model.score([[0, 0]])[0]:.2f}")
    196.38
    """

    def __init__(
        self,
        spot: ArrayLike = (10.0, 20.0),
        weights: ArrayLike = (10.0, 5.0),
        vol: ArrayLike = (0.25, 0.225),
        drift: ArrayLike = 0.01,
        correlation: ArrayLike = 0.9,
        maturity: float = 1.0,
    ) -> None:
        self.spot = checks.array("spot", spot, (None,))
        assets = checks.integer("the number of assets", len(self.spot), 1, MAX_ASSETS)
        self.weights = checks.array("weights", weights, (assets,))
        self.vol = checks.array("vol", vol, (assets,))
        self.drift = checks.array("drift", drift, (assets,))
        self.correlation = checks.correlation("correlation", correlation, assets)
        self.maturity = checks.positive("maturity", maturity)
        for i in range(assets):
            checks.positive(f"spot[{i}]", self.spot[i])
            checks.positive(f"vol[{i}]", self.vol[i])
            if self.weights[i] == 0:
                raise ValueError(f"weights[{i}] must not be 0: leave that asset out")
        for array in (self.spot, self.weights, self.vol, self.drift, self.correlation):
            array.flags.writeable = False
        self._cholesky = np.linalg.cholesky(self.correlation)
        self._factor = math.sqrt(self.maturity) * self.vol[:, None] * self._cholesky
        self._median = self.spot * np.exp((self.drift - self.vol**2 / 2) * self.maturity)
        self._holdings = self.weights * self._median
        super().__init__(assets)

    def paths(self, x: ArrayLike) -> dict[str, np.ndarray]:
        """Prices today and at maturity, which is all that a row of ``x`` determines.

        Returns
        -------
        dict
            ``time`` (2), ``price`` (n, assets, 2) and ``value``, the basket's (n, 2).
        """
        final = self._median * np.exp(self._factor @ self._columns(x)).T
        price = np.stack([np.broadcast_to(self.spot, final.shape), final], axis=2)
        return {"time": np.array([0, self.maturity]), "price": price, "value": self.weights @ price}

    def sensitivity_weights(self, x: ArrayLike) -> dict[str, np.ndarray]:
        """The Malliavin weights of section 3.4 of the paper, for at most 40 assets.

        Each is the derivative in one parameter of the log density of the final holdings
        ``weights[i] S[i]``, so it serves any payoff of the basket's value. With C the correlation
        and ``u = C^-1 W``::

            spot[i]           u[i] / (T vol[i] spot[i])
            weights[i]        u[i] / (T vol[i] weights[i])
            vol[i]            (u[i] (W[i] / T - vol[i]) - 1) / vol[i]
            correlation[i,j]  u[i] u[j] / T - C^-1[i, j]      (i < j; C[j, i] moves too)
        """
        if self.dim > MAX_ASSETS_FOR_SENSITIVITIES:
            raise ValueError(
                f"sensitivities need a basket of at most {MAX_ASSETS_FOR_SENSITIVITIES} assets, "
                f"not {self.dim}"
            )
        maturity, vol = self.maturity, self.vol[:, None]
        motion = math.sqrt(maturity) * self._cholesky @ self._columns(x)
        inverse = np.linalg.inv(self.correlation)
        u = inverse @ motion
        log_holding = u / (maturity * vol)
        by_asset = {
            "spot": log_holding / self.spot[:, None],
            "weights": log_holding / self.weights[:, None],
            "vol": (u * (motion / maturity - vol) - 1) / vol,
        }
        weights = {
            f"{name}[{i}]": rows[i] for name, rows in by_asset.items() for i in range(len(u))
        }
        for i, j in zip(*np.triu_indices(self.dim, 1)):
            weights[f"correlation[{i},{j}]"] = u[i] * u[j] / maturity - inverse[i, j]
        return weights

    def evaluate(self, z: np.ndarray) -> np.ndarray:
        if self.dim > _FEW_ASSETS:
            return self._holdings @ np.exp(self._factor @ z)
        return _value(self._holdings, self._factor, z)


@kernel
def _value(holdings: np.ndarray, factor: np.ndarray, z: np.ndarray) -> np.ndarray:
    n = z.shape[1]
    out, growth = np.zeros(n), np.zeros(n)
    for asset in range(len(holdings)):
        for other in range(asset):
            loading, normals = factor[asset, other], z[other]
            for lane in range(n):
                growth[lane] += loading * normals[lane]
        holding, loading, normals = holdings[asset], factor[asset, asset], z[asset]
        for lane in range(n):
            out[lane] += holding * exp(growth[lane] + loading * normals[lane])
            growth[lane] = 0.0
    return out
