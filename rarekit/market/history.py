"""What a price history says without a model: daily log returns and a portfolio's past losses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.core import checks
from rarekit.market.prices import MAX_GAP_DAYS, calendar_steps, read_prices
from rarekit.market.weights import read_weights

if TYPE_CHECKING:
    import pandas as pd

MAX_HORIZON = 2_520  # ten years of trading days


def log_returns(prices: Any) -> pd.DataFrame:
    """Daily log returns of anything that `read_prices` reads, indexed by the day they end."""
    if not _is_clean(prices):
        prices = read_prices(prices)
    returns = np.log(prices).diff().iloc[1:][calendar_steps(prices) <= MAX_GAP_DAYS]
    returns.attrs = dict(prices.attrs)
    return returns


def _is_clean(prices: Any) -> bool:
    """Whether this came from `read_prices` and has not been spoilt since."""
    import pandas as pd

    if not (isinstance(prices, pd.DataFrame) and {"notes", "source"} <= prices.attrs.keys()):
        return False
    if not isinstance(prices.index, pd.DatetimeIndex) or min(prices.shape[0] - 1, prices.size) < 1:
        return False
    values, steps = prices.to_numpy(), calendar_steps(prices)
    daily = steps.min() >= 1 and np.median(steps) <= 4
    return bool(daily and values.dtype == float and ((values > 0) & (values < np.inf)).all())


def check_horizon(horizon: Any) -> int:
    return checks.integer("horizon", horizon, 1, MAX_HORIZON)


def historical_losses(prices: Any, weights: Any = None, horizon: int = 1) -> pd.Series:
    """What a portfolio worth 1 lost in each past period of `horizon` days.

    The periods do not overlap, the last one ends on the last day, and each starts from the same
    weights and is held without rebalancing. The result is indexed by the day a period ends.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Date,A,B\\n2024-01-15,10,20\\n2024-01-16,9,20\\n")
    >>> historical_losses(file).round(3).tolist()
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
