"""Made-up histories whose volatility clusters, from code that shares nothing with the package."""

import numpy as np
import pandas as pd


def step(v, r, reaction, downside, long_run):
    side = np.where(r < 0, downside, 1 - downside)
    return 0.01 * long_run + 0.99 * ((1 - reaction) * v + 2 * reaction * side * r**2)


def clustered(days, seed):
    v, returns = 1e-4, []
    for z in np.random.default_rng(seed).standard_t(6, days) * np.sqrt(4 / 6):
        returns.append(np.sqrt(v) * z)
        v = step(v, returns[-1], 0.07, 0.8, 1e-4)
    return np.array(returns)


def as_prices(returns):
    levels = 100 * np.cumprod(1 + np.insert(returns, 0, 0, axis=0), axis=0)
    prices = pd.DataFrame(levels, pd.bdate_range("1990-01-01", periods=len(levels))).add_prefix("A")
    prices.attrs = {"source": "test", "notes": ()}
    return prices
