"""Whether a fitted model can be believed: out of sample, and on other parts of the history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from scipy.special import betaln, chdtrc, xlogy

from rarekit.core import Options, checks
from rarekit.market.fitting import days_needed, fit_returns
from rarekit.market.history import check_horizon, log_returns, period_losses
from rarekit.market.weights import read_weights

if TYPE_CHECKING:
    import pandas as pd

SIGNIFICANCE = 0.05
MIN_TEST_PERIODS = 50
# The noise in a forecast should be small beside the noise in a count of breaches.
_RTOL = 0.005


class Kupiec(NamedTuple):
    """The likelihood ratio, with its chi-squared p-value and its exact binomial one."""

    statistic: float
    p_value: float
    exact_p_value: float


def kupiec(breaches: int, periods: int, level: float) -> Kupiec:
    """Kupiec's (1995) test that a VaR at `level` was breached as often as it should be.

    With x breaches in n periods and p = 1 - level, the statistic is
    ``2 x log(x / np) + 2 (n - x) log((n - x) / (n - np))``. Its chi-squared law is poor when few
    breaches are expected, so the exact chance of a statistic this large is given too.

    Examples
    --------
    >>> [round(figure, 3) for figure in kupiec(7, 250, 0.99)]
    [5.497, 0.019, 0.014]
    """
    n = checks.integer("periods", periods, 1, 10_000_000)
    seen, p = checks.integer("breaches", breaches, 0, n), 1 - checks.probability("level", level)
    x = np.arange(n + 1)
    log_chance = xlogy(x, p) + xlogy(n - x, level)
    statistics = np.maximum(2 * (xlogy(x, x / n) + xlogy(n - x, 1 - x / n) - log_chance), 0)
    chances = np.exp(log_chance - betaln(x + 1, n - x + 1)) / (n + 1)
    exact = chances[statistics >= statistics[seen] - 1e-9].sum()
    return Kupiec(
        float(statistics[seen]), float(chdtrc(1, statistics[seen])), min(float(exact), 1.0)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """VaR forecasts made from earlier prices only, beside the losses that followed.

    Attributes
    ----------
    summary : DataFrame
        For each level: periods, expected and actual breaches, the fields of `kupiec`, and whether
        the model passed, which means an exact p-value of at least 5%.
    losses : Series
        The loss in each period, as a fraction of the portfolio, by the day that the period ends.
    var : DataFrame
        The forecast for each period, with a column for each level.
    fits : int
        How many times the model was fitted.
    """

    summary: pd.DataFrame
    losses: pd.Series
    var: pd.DataFrame
    fits: int

    @property
    def passed(self) -> bool:
        """Whether the model passed at every level."""
        return bool(self.summary["passed"].all())

    def __repr__(self) -> str:
        lines = [
            f"  {100 * row.level:.10g}%: {row.breaches} breaches, {row.expected:.1f} expected, "
            f"p = {row.exact_p_value:.2g}, {'passed' if row.passed else 'failed'}"
            for row in self.summary.itertuples()
        ]
        return "\n".join([f"Backtest(periods={len(self.losses):,}, fits={self.fits})", *lines])


def backtest(
    prices: Any,
    weights: Any = None,
    horizon: int = 1,
    *,
    levels: Sequence[float] = (0.99, 0.999),
    refit_every: int = 250,
    window: int | None = None,
    **options: Unpack[Options],
) -> Backtest:
    """Replay the history: fit to the past, forecast VaR, and count the losses that exceed it.

    The first fit uses the first fifth of the history, or as much more as a fit needs. The periods
    tested do not overlap. Kupiec's test looks at the number of breaches and not at their timing.

    Parameters
    ----------
    prices, weights, horizon
        As for `fit` and `VarianceGammaFit.mixture`.
    levels : sequence of float
        Confidence levels of the VaR.
    refit_every : int
        Days between fits, rounded up to whole periods.
    window : int, optional
        Fit to only this many of the latest days. By default, to all earlier ones.
    **options
        Those of every estimator, for each forecast in turn. `rtol` is 0.005 by default.

    Examples
    --------
    >>> from rarekit.market.samples import simulated_prices
    >>> test = backtest(simulated_prices(rng=1), levels=[0.99], refit_every=2000, rng=1)
    >>> test.fits, test.passed
    (3, True)
    """
    import pandas as pd

    horizon, levels = check_horizon(horizon), _levels(levels)
    step = math.ceil(checks.integer("refit_every", refit_every) / horizon) * horizon
    returns = log_returns(prices)
    shares, needed = read_weights(weights, returns.columns), days_needed(returns.shape[1])
    span = len(returns) if window is None else checks.integer("window", window, needed)
    periods = (len(returns) - max(needed, len(returns) // 5)) // horizon
    if periods < MIN_TEST_PERIODS:
        raise ValueError(
            f"the history is too short for a backtest: its {len(returns):,} returns leave "
            f"{max(periods, 0)} periods of {horizon} day{'s' * (horizon > 1)} after the first "
            f"fit, and {MIN_TEST_PERIODS} are needed"
        )
    first = len(returns) - periods * horizon
    losses = period_losses(returns.iloc[first:], shares.to_numpy(), horizon)
    options, forecasts = {"rtol": _RTOL, **options}, []
    for today in range(first, len(returns), step):
        model = fit_returns(returns.iloc[max(0, today - span) : today])
        risk = model.mixture(shares, horizon).risk(levels, initial=1.0, **options)
        forecasts.append([risk.var[level].value for level in levels])
    var = pd.DataFrame(
        np.array(forecasts)[np.arange(periods) * horizon // step], losses.index, levels
    )

    rows = []
    for level in levels:
        breaches = int((losses > var[level]).sum())
        test = kupiec(breaches, periods, level)
        counts = {"periods": periods, "expected": periods * (1 - level), "breaches": breaches}
        passed = test.exact_p_value >= SIGNIFICANCE
        rows.append({"level": level, **counts, **test._asdict(), "passed": passed})
    return Backtest(pd.DataFrame(rows), losses, var, len(forecasts))


def refits(
    prices: Any,
    weights: Any = None,
    horizon: int = 1,
    *,
    level: float = 0.999,
    parts: int = 4,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Fit the model to consecutive, equal parts of the history, and give each part's VaR and ES.

    The spread between parts shows how much the answer depends on the years that went in, which
    no simulation error bar covers. A short history is cut into fewer parts.

    Returns
    -------
    DataFrame
        A row for each part: start, end, days, shape, and the Estimates var and es.

    Examples
    --------
    >>> from rarekit.market.samples import simulated_prices
    >>> refits(simulated_prices(rng=1), parts=2, rng=1)["days"].tolist()
    [2600, 2599]
    """
    import pandas as pd

    horizon, level = check_horizon(horizon), checks.probability("level", level)
    parts, returns = checks.integer("parts", parts, 2), log_returns(prices)
    shares, needed = read_weights(weights, returns.columns), days_needed(returns.shape[1])
    if len(returns) < 2 * needed:
        raise ValueError(
            f"the history is too short to refit in parts: it has {len(returns):,} returns, and "
            f"two parts need {2 * needed:,}"
        )
    options, rows = {"rtol": _RTOL, **options}, []
    for days in np.array_split(np.arange(len(returns)), min(parts, len(returns) // needed)):
        part = returns.iloc[days]
        model = fit_returns(part)
        risk = model.mixture(shares, horizon).risk([level], initial=1.0, **options)
        period = {"start": part.index[0], "end": part.index[-1], "days": len(part)}
        rows.append({**period, "shape": model.shape, "var": risk.var[level], "es": risk.es[level]})
    return pd.DataFrame(rows)


def _levels(levels: Any) -> list[float]:
    values = checks.array("levels", levels, (None,)).tolist()
    return sorted({checks.probability("levels", level) for level in values})
