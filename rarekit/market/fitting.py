"""The variance gamma mixture that best explains a history of daily prices."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core.workers import single_blas_thread
from rarekit.market.history import Holdings, check_horizon, log_returns
from rarekit.market.likelihood import maximise
from rarekit.market.weights import read_weights
from rarekit.tables.cells import listing, quote
from rarekit.tails import Gamma, LogNormalMixture

if TYPE_CHECKING:
    import pandas as pd

MIN_DAYS, MIN_DAYS_PER_ASSET = 200, 5
# A clock with this shape is constant to one part in 10,000.
_STEADY_CLOCK = 1e8
# Below these, a standard deviation and an eigenvalue of the correlations are rounding errors.
_NO_SPREAD, _SINGULAR = 1e-9, 1e-8
_INVOLVED = 0.1  # an asset's part in a dependence, beside the largest, from which it is named


@dataclass(frozen=True, eq=False, repr=False)
class VarianceGammaFit:
    """One day's log returns as ``shift + T drift + sqrt(T) N(0, cov)``, T ~ Gamma(shape, shape).

    The clock T, with mean 1, is how much trading happens in a day. All assets share it, so the
    smaller the shape, the fatter their tails and the more they crash together.

    Attributes
    ----------
    assets : tuple of str
    shape : float
    cov, drift, shift : arrays
    days : int
        The number of returns behind the fit.
    log_likelihood, normal_log_likelihood : float
        The maxima for this model and for normal log returns.
    sample_cov : array
        The covariance of the returns, which the log-normal model uses.
    """

    assets: tuple[str, ...]
    shape: float
    cov: np.ndarray
    drift: np.ndarray
    shift: np.ndarray
    days: int
    log_likelihood: float
    normal_log_likelihood: float
    sample_cov: np.ndarray

    def mixture(self, weights: Any = None, horizon: int = 1) -> LogNormalMixture:
        """The value, after `horizon` days, of a portfolio that is worth 1 today.

        Days are independent, so their clocks add up to a gamma variable with shape
        ``horizon * shape``. `weights` is anything that `read_weights` takes; the mixture's assets
        are those with a positive weight, in the order of `assets`.
        """
        held, start, days = self._holdings(weights, horizon)
        return LogNormalMixture(
            Gamma(days * self.shape, self.shape),
            cov=self.cov[np.ix_(held, held)],
            drift=self.drift[held],
            shift=start + days * self.shift[held],
        )

    def lognormal(self, weights: Any = None, horizon: int = 1) -> LogNormalMixture:
        """The same portfolio if log returns were normal, with the history's mean and covariance."""
        held, start, days = self._holdings(weights, horizon)
        return LogNormalMixture(
            Gamma(_STEADY_CLOCK, _STEADY_CLOCK),
            cov=days * self.sample_cov[np.ix_(held, held)],
            shift=start + days * (self.shift + self.drift)[held],
        )

    def _holdings(self, weights: Any, horizon: int) -> tuple[np.ndarray, np.ndarray, int]:
        shares = read_weights(weights, self.assets).to_numpy()
        if len(shares) > len(self.assets) or shares.min() < 0:
            raise ValueError(
                "weights: the mixture is a sum of positive holdings, so it takes no short position "
                "and no cash. Use rk.market.forecast, which takes both"
            )
        held = np.flatnonzero(shares)
        return held, np.log(shares[held]), check_horizon(horizon)

    def __repr__(self) -> str:
        return (
            f"VarianceGammaFit(assets={len(self.assets)}, days={self.days:,}, "
            f"shape={self.shape:.3g})"
        )


def fit(prices: Any) -> VarianceGammaFit:
    """Fit the multivariate variance gamma law to daily log returns by maximum likelihood.

    This is the gamma case of the mixture in Genin (2018), chapter 4. It takes days to be
    independent and alike, which real markets are not: see `backtest` and `refits`.

    Parameters
    ----------
    prices : DataFrame, or anything else that `read_prices` reads
        At least 200 returns, and 5 for each asset.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.market.fit(rk.market.simulated_prices(rng=1))  # the true shape is 2
    >>> round(model.shape)
    2
    >>> print(f"{model.mixture(horizon=10).risk([0.999], rng=1).var[0.999].value:.0%}")
    11%
    """
    return fit_returns(log_returns(prices))


def days_needed(assets: int) -> int:
    return max(MIN_DAYS, MIN_DAYS_PER_ASSET * assets)


def check_length(returns: pd.DataFrame, needed: int, what: str) -> None:
    if len(returns) < needed:
        raise ValueError(
            f"{returns.attrs.get('source', 'prices')}: the history is too short. It has "
            f"{len(returns):,} daily returns, and {what} needs {needed:,}. "
            + " ".join(returns.attrs.get("notes", ()))
        )


def fit_returns(returns: pd.DataFrame) -> VarianceGammaFit:
    values = returns.to_numpy()
    days, size = values.shape
    check_length(returns, days_needed(size), f"a fit to {size} asset{'s' * (size > 1)}")
    source = returns.attrs.get("source", "prices")
    where = f"{source}, {returns.index[0].date()} to {returns.index[-1].date()}"
    with single_blas_thread():
        sample_cov = np.atleast_2d(np.cov(values.T, bias=True))
        _check_spread(sample_cov, returns.columns, where)
        shape, cov, drift, log_likelihood = maximise(values)
    normal = -days / 2 * (size * (1 + math.log(math.tau)) + np.linalg.slogdet(sample_cov)[1])
    return VarianceGammaFit(
        assets=tuple(map(str, returns.columns)),
        shape=shape,
        cov=cov,
        drift=drift,
        shift=values.mean(axis=0) - drift,
        days=days,
        log_likelihood=log_likelihood,
        normal_log_likelihood=float(normal),
        sample_cov=sample_cov,
    )


def _check_spread(cov: np.ndarray, assets: pd.Index, where: str) -> None:
    spread = np.sqrt(cov.diagonal())
    still = spread < _NO_SPREAD
    if still.any():
        raise ValueError(
            f"{where}: the returns of {listing(map(quote, assets[still]))} never vary, so there "
            "is no risk to fit. Leave out cash and stale prices"
        )
    eigenvalues, vectors = np.linalg.eigh(cov / np.outer(spread, spread))
    if eigenvalues[0] < _SINGULAR:
        copies = assets[np.abs(vectors[:, 0]) > _INVOLVED * np.abs(vectors[:, 0]).max()]
        raise ValueError(
            f"{where}: the returns of {listing(map(quote, copies))} determine each other. "
            "Leave one of them out"
        )


def mixture_view(book: Holdings, days: slice = slice(None), most: float = math.inf) -> Holdings:
    """The portfolio, if a mixture fitted to these days can hold it; else its value as one asset.

    A mixture takes no shorts, cash or copies of an asset, and needs days in proportion to assets.
    `most` limits the assets, where a slow fit is not worth its time.
    """
    import pandas as pd

    sample = book.log_returns.iloc[days]
    long_only = len(book.weights) == len(book.shares) and book.shares.min() >= 0
    if long_only and len(book.shares) <= most and len(sample) >= days_needed(len(book.shares)):
        with suppress(ValueError):
            _check_spread(np.atleast_2d(np.cov(sample.T, bias=True)), sample.columns, "")
            return book
    if book.returns.min() <= -1:
        raise ValueError(
            f"{book.source}: these weights lose all the capital on {book.returns.idxmin().date()}, "
            "which variance gamma cannot describe"
        )
    whole = np.log1p(book.returns).to_frame("Portfolio")
    whole.attrs = book.log_returns.attrs
    return Holdings(whole, pd.Series({"Portfolio": 1.0}))
