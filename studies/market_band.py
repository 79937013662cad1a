"""How often does the market forecast's band hold the true VaR and ES of a simulated market?

None of these markets is the fitted model. The band's allowances were chosen on those marked
`calibration`, so the others are the fairer test.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

import rarekit as rk
from rarekit.core.options import usable_cores

LEVELS = (0.99, 0.999, 0.9999, 0.999999)
BANDS = (0.9, 0.95)
VOLATILITY, BURN_IN, PLAIN_PATHS = 0.01, 500, 200_000


@dataclass(frozen=True)
class Market:
    """GJR-GARCH returns, or EGARCH ones if `in_logs`, with Student shocks of variance 1."""

    name: str
    dof: float
    persistence: float
    reaction: float
    asymmetry: float = 0.0
    days: int = 2500
    horizon: int = 1
    in_logs: bool = False
    calibration: bool = False

    @cached_property
    def law(self):
        return stats.t(self.dof, scale=np.sqrt(1 - 2 / self.dof))

    @cached_property
    def mean_size(self):
        return 2 * self.law.expect(lb=0)

    def next_variance(self, v, z):
        """In units of the usual variance."""
        if self.in_logs:
            news = self.reaction * (np.abs(z) - self.mean_size - self.asymmetry * z)
            return v**self.persistence * np.exp(news)
        news = self.reaction * (z * z * (1 - self.asymmetry * np.sign(z)) - 1)
        return 1 - self.persistence + v * (self.persistence + news)

    def history(self, rng):
        """Prices, and the true variance of the next day."""
        v, returns = 1.0, []
        for z in self.law.rvs(BURN_IN + self.days, random_state=rng):
            returns.append(max(VOLATILITY * v**0.5 * z, -0.9))
            v = self.next_variance(v, z)
        levels = np.cumprod(1 + np.array(returns[BURN_IN - 1 :]))
        return pd.DataFrame({"A": levels}, pd.bdate_range("2000-01-03", periods=len(levels))), v

    def truth(self, v, levels, rng):
        """Rows of VaR and ES: exact for one day, and by plain simulation for more."""
        chances = 1 - np.array(levels)
        if self.horizon == 1:
            t = stats.t.isf(chances, self.dof)
            mean = stats.t.pdf(t, self.dof) / chances * (self.dof + t * t) / (self.dof - 1)
            return VOLATILITY * np.sqrt(v * (1 - 2 / self.dof)) * np.array([t, mean])
        value = 1.0
        for z in self.law.rvs((self.horizon, PLAIN_PATHS), random_state=rng):
            value = value * np.maximum(1 + VOLATILITY * np.sqrt(v) * z, 0)
            v = self.next_variance(v, z)
        var = np.quantile(1 - value, levels)
        return np.array([var, [np.mean(1 - value, where=1 - value >= x) for x in var]])


MARKETS = (
    Market("GJR, t(5)", 5, 0.98, 0.07, 0.7, calibration=True),
    Market("GARCH, nearly normal", 100, 0.97, 0.08, calibration=True),
    Market("GJR, t(8), long memory", 8, 0.995, 0.05, 0.5, calibration=True),
    Market("GARCH, t(4)", 4, 0.98, 0.06, calibration=True),
    Market("GJR, t(5), 1,000 days", 5, 0.98, 0.07, 0.7, days=1000, calibration=True),
    Market("GJR, t(5), 250 days", 5, 0.98, 0.07, 0.7, days=250, calibration=True),
    Market("GJR, t(6), short memory", 6, 0.93, 0.1, 0.5),
    Market("EGARCH, t(6)", 6, 0.98, 0.15, 0.6, in_logs=True),
    Market("Independent days, t(3)", 3, 0.0, 0.0),
    Market("GJR, t(7), 500 days", 7, 0.985, 0.08, 0.9, days=500),
    Market("GJR, t(5), ten days ahead", 5, 0.98, 0.07, 0.7, horizon=10),
)


def trial(market, seed):
    """Whether each band held the truth, by band, measure and level; NaN where none is known."""
    rng = np.random.default_rng([seed, MARKETS.index(market)])
    levels = LEVELS if market.horizon == 1 else LEVELS[:2]
    prices, v = market.history(rng)
    options = {"rng": rng, "rtol": 0.05, "workers": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of short histories and large moves
        today = rk.market.forecast(prices, None, market.horizon, levels, **options)
    truth, held = market.truth(v, levels, rng), np.full((len(BANDS), 2, len(LEVELS)), np.nan)
    for band, measure, k in np.ndindex(len(BANDS), 2, len(levels)):
        low, high = (today.var, today.es)[measure][levels[k]].ci(BANDS[band])
        held[band, measure, k] = low <= truth[measure, k] <= high
    return held


def line(name, held):
    shares = np.mean(held, axis=0).reshape(-1, len(LEVELS))
    cells = (" / ".join(f"{100 * x:.0f}" for x in row[~np.isnan(row)]) for row in shares)
    print(f"| {name} | {len(held)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=50, help="for each market")
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--only", default="", help="the markets whose names hold these words")
    args = parser.parse_args()
    print("Percent of bands that hold the truth, at 99% / 99.9% / 99.99% / 99.9999%.\n")
    print("| market | histories | VaR, 90% band | ES, 90% | VaR, 95% | ES, 95% |")
    print("|---|--:|---|---|---|---|")
    with ProcessPoolExecutor(args.workers) as pool:
        found = {}
        for market in (m for m in MARKETS if args.only in m.name):
            found[market] = list(pool.map(trial, [market] * args.histories, range(args.histories)))
            line(market.name + " †" * market.calibration, found[market])
    for name, marked in ("All marked †", True), ("All others, one day", False):
        if chosen := [m for m in found if m.calibration == marked and m.horizon == 1]:
            line(f"**{name}**", [held for market in chosen for held in found[market]])
