"""What a price history says without a model: daily log returns and a portfolio's past losses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core import checks
from rarekit.market.prices import (
    MAX_GAP_DAYS,
    calendar_steps,
    is_clean,
    read_portfolio,
    read_prices,
)
from rarekit.market.weights import read_positions, read_weights

if TYPE_CHECKING:
    import pandas as pd

MAX_HORIZON = 2_520  # ten years of trading days
_WEEKEND_SHARE = 0.25  # of the days; a market that never closes has two in seven


def log_returns(prices: Any) -> pd.DataFrame:
    """Daily log returns of anything that `read_prices` reads, indexed by the day they end."""
    if isinstance(prices, Holdings):
        return prices.log_returns
    if not is_clean(prices):
        prices = read_prices(prices)
    returns = np.log(prices).diff().iloc[1:][calendar_steps(prices) <= MAX_GAP_DAYS]
    returns.attrs = dict(prices.attrs)
    return returns


@dataclass(frozen=True, eq=False)
class Holdings:
    """Today's weights, as `read_weights` gives them, and their assets' past log returns."""

    log_returns: pd.DataFrame
    weights: pd.Series

    @cached_property
    def shares(self) -> np.ndarray:
        """The weights without the cash."""
        return self.weights.to_numpy()[: self.log_returns.shape[1]]

    @cached_property
    def returns(self) -> pd.Series:
        """What these weights would have gained on each day, as a share of capital."""
        return np.expm1(self.log_returns) @ self.shares

    @cached_property
    def falls(self) -> np.ndarray:
        """Whether each day lost. Longs and shorts that cancel leave only rounding errors."""
        return self.returns.to_numpy() < -1e-12 * np.abs(self.shares).sum()

    @property
    def source(self) -> str:
        return str(self.log_returns.attrs.get("source", "prices"))

    @property
    def ceiling(self) -> float:
        """The most that one day can lose."""
        return float(self.shares.sum() if self.shares.min() >= 0 else np.inf)

    @property
    def days_per_year(self) -> int:
        """Returns in a year: about 252, or 365 in a market that never closes."""
        return 365 if np.mean(self.returns.index.day_of_week >= 5) > _WEEKEND_SHARE else 252

    def worst_year(self) -> pd.Series:
        """The returns of the year in which they had the largest mean square."""
        days = min(self.days_per_year, len(self.returns))
        start = int(np.convolve(self.returns**2, np.ones(days), "valid").argmax())
        return self.returns.iloc[start : start + days]


def load_portfolio(
    prices: Any, weights: Any, units: str | None = None, capital: float | None = None
) -> Holdings:
    """The assets that are held. Prices that were read already are not read again."""
    if isinstance(prices, Holdings):
        return prices
    if capital is None:  # weights that were read already know theirs
        capital = getattr(weights, "attrs", {}).get("capital")
    if is_clean(prices):
        positions = read_positions(weights, prices.columns, units, None, None)
        prices = prices.loc[:, positions.sizes.to_numpy() != 0].rename(columns=str)
        weights = positions.weights(prices, capital)
    else:
        prices, weights = read_portfolio(prices, weights, units=units, capital=capital)
    return Holdings(log_returns(prices), weights)


def check_horizon(horizon: Any) -> int:
    return checks.integer("horizon", horizon, 1, MAX_HORIZON)


def check_levels(levels: Any, lowest: float = 0.0) -> list[float]:
    """Confidence levels, rising."""
    values = checks.array("levels", np.atleast_1d(levels), (None,)).tolist()
    rising = sorted({checks.probability("levels", level) for level in values})
    if rising[0] < lowest:
        raise ValueError(
            f"confidence levels must be at least {lowest}, such as 0.99; got {rising[0]:g}"
        )
    return rising


def historical_losses(prices: Any, weights: Any = None, horizon: int = 1) -> pd.Series:
    """What a portfolio worth 1 lost in each past period of `horizon` days.

    The periods do not overlap, the last one ends on the last day, and each starts from the same
    weights and is held without rebalancing. The result is indexed by the day a period ends.

    Parameters
    ----------
    prices, weights, horizon
        As for `forecast`.

    Examples
    --------
    >>> import io
    >>> import rarekit as rk
    >>> file = io.StringIO("Date,A,B\\n2024-01-15,10,20\\n2024-01-16,9,20\\n")
    >>> rk.market.historical_losses(file).round(3).tolist()
    [0.05]
    """
    horizon, returns = check_horizon(horizon), log_returns(prices)
    if len(returns) < horizon:
        raise ValueError(f"the history has {len(returns):,} returns, fewer than {horizon=}")
    shares = read_weights(weights, returns.columns).to_numpy()[: returns.shape[1]]
    return period_losses(returns, shares, horizon)


def period_losses(returns: pd.DataFrame, weights: np.ndarray, horizon: int) -> pd.Series:
    import pandas as pd

    whole = returns.iloc[len(returns) % horizon :]
    growth = np.expm1(whole.to_numpy().reshape(-1, horizon, len(weights)).sum(axis=1))
    return pd.Series(-growth @ weights, whole.index[horizon - 1 :: horizon], name="loss")


def empirical_risk(losses: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Rows of VaR and of ES, if each of these losses is equally likely.

    The 99% VaR of 500 losses is the fifth largest, which a new loss passes about once in 100.
    """
    falling, rare = np.sort(losses)[::-1], len(losses) * (1 - np.asarray(levels))
    beyond = (rare - 1e-9).astype(int)  # 1 - level is inexact
    var = falling[beyond]
    return np.array([var, var + (np.cumsum(falling)[beyond] - (beyond + 1) * var) / rare])
