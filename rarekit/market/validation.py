"""Whether a fitted model can be believed: out of sample, and on other parts of the history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from rarekit.core import Options, checks
from rarekit.core.options import Settings
from rarekit.market.fitting import MIN_DAYS, days_needed, fit_returns
from rarekit.market.forecasting import ENOUGH_DAYS, LOWEST_LEVEL
from rarekit.market.history import (
    Holdings,
    check_horizon,
    check_levels,
    load_portfolio,
    log_returns,
)
from rarekit.market.replay import MODELS, RTOL, Calendar
from rarekit.market.scores import SIGNIFICANCE, summarise
from rarekit.market.weights import read_weights
from rarekit.text import percent

if TYPE_CHECKING:
    import pandas as pd

MIN_TEST_PERIODS = 50
TESTS = ("exact_p_value", "christoffersen_p_value", "es_p_value")
# The Basel Committee's (1996) rule: days, level, and the fewest breaches for yellow and for red.
_BASEL_DAYS, _BASEL_LEVEL, _YELLOW, _RED = 250, 0.99, 5, 10


class TrafficLight(NamedTuple):
    """The zone "green", "yellow" or "red", from the last 250 days' breaches of the 99% VaR."""

    zone: str
    breaches: int


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts made from earlier prices only, beside the losses that followed.

    Attributes
    ----------
    summary : DataFrame
        For each level: periods, expected and actual breaches; the fields of `kupiec`, and passed
        if its exact p-value is at least 5%; christoffersen_p_value; es_ratio, the mean of loss / ES
        over the breaches, with es_p_value; and the VaR's mean pinball loss, which is best when low.
    losses : Series
        The loss in each period, as a fraction of capital, by the day that the period ends.
    var, es : DataFrame
        The forecast for each period, with a column for each level.
    fits : int
        How many times the model was fitted.
    model : str or None
        As it was given to `backtest`.
    horizon : int
    """

    summary: pd.DataFrame
    losses: pd.Series
    var: pd.DataFrame
    fits: int
    es: pd.DataFrame | None = None
    model: str | None = None
    horizon: int = 1

    @property
    def p_value(self) -> float:
        """That of all tests together: the smallest, times their number (Bonferroni's bound)."""
        p_values = self.summary[list(TESTS)].to_numpy()
        return min(float(np.nanmin(p_values) * np.isfinite(p_values).sum()), 1.0)

    @property
    def passed(self) -> bool:
        """Whether `p_value` is at least 5%; if no model was named, whether every level passed."""
        return self.p_value >= SIGNIFICANCE if self.model else bool(self.summary["passed"].all())

    @property
    def traffic_light(self) -> TrafficLight | None:
        """Basel's zone, or None without 250 one-day forecasts at 99%."""
        if self.horizon > 1 or _BASEL_LEVEL not in self.var or len(self.losses) < _BASEL_DAYS:
            return None
        count = int((self.losses > self.var[_BASEL_LEVEL]).iloc[-_BASEL_DAYS:].sum())
        return TrafficLight(
            "green" if count < _YELLOW else "yellow" if count < _RED else "red", count
        )

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "failed"
        lines = [f"Backtest(periods={len(self.losses):,}, fits={self.fits}, {verdict})"]
        lines += [
            f"  {percent(row.level)}: {row.breaches} breaches, {row.expected:.1f} expected; "
            f"p = {row.exact_p_value:.2g} (Kupiec), {row.christoffersen_p_value:.2g} "
            f"(Christoffersen)" + f", {row.es_p_value:.2g} (ES)" * math.isfinite(row.es_p_value)
            for row in self.summary.itertuples()
        ]
        if light := self.traffic_light:
            lines.append(f"  Basel: {light.zone}, with {light.breaches} of the last 250 days")
        return "\n".join(lines)


def backtest(
    prices: Any,
    weights: Any = None,
    horizon: int = 1,
    *,
    model: str | None = None,
    levels: Sequence[float] = (0.99, 0.999),
    refit_every: int = 250,
    window: int | None = None,
    units: str | None = None,
    capital: float | None = None,
    **options: Unpack[Options],
) -> Backtest:
    """Replay the history: fit to the past, forecast VaR and ES, and test them on what followed.

    Parameters
    ----------
    prices, weights, horizon, units, capital
        As for `forecast`. The periods tested do not overlap.
    model : {"filtered", "historical", "normal", "variance_gamma"}, optional
        "filtered" is the model of `forecast`. All four are tested on the same days: those after
        the first 1,000, or after fewer in a short history. With no model, that of `fit` is tested
        after the first fifth of the history, and `passed` looks at Kupiec's test alone.
    levels : sequence of float
        Confidence levels of the VaR.
    refit_every : int
        Days between fits, rounded up to whole periods. The filter's volatility, the historical
        model and the normal one follow every day.
    window : int, optional
        Fit to only this many of the latest days. By default 2,500 for the filter, 500 for the
        historical and normal models, and all for variance gamma.
    **options
        Those of every estimator, for each forecast in turn. `rtol` is 0.005 by default.

    Examples
    --------
    >>> import rarekit as rk
    >>> test = rk.market.backtest(rk.market.simulated_prices(rng=1), model="filtered")
    >>> test.fits, test.passed, test.traffic_light.zone
    (17, True, 'green')
    """
    import pandas as pd

    horizon, name = check_horizon(horizon), "variance_gamma" if model is None else model
    replay = MODELS[checks.choice("model", name, MODELS)]
    levels = check_levels(levels, 0 if name == "variance_gamma" else LOWEST_LEVEL)
    step = math.ceil(checks.integer("refit_every", refit_every) / horizon) * horizon
    Settings(**options)  # checked even where nothing is simulated
    if model is None:
        returns = log_returns(prices)
        book = Holdings(
            returns, read_weights(weights, returns.columns, units=units, capital=capital)
        )
        needed = days_needed(returns.shape[1])
        first = max(needed, len(returns) // 5)
    else:
        book, needed = load_portfolio(prices, weights, units, capital), MIN_DAYS
        tested = max(_BASEL_DAYS, MIN_TEST_PERIODS * horizon)
        first = min(max(len(book.returns) - tested, needed), ENOUGH_DAYS)
    days = len(book.returns)
    periods = (days - first) // horizon
    if periods < MIN_TEST_PERIODS:
        raise ValueError(
            f"the history is too short for a backtest: its {days:,} returns leave "
            f"{max(periods, 0)} periods of {horizon} day{'s' * (horizon > 1)} after the first "
            f"fit, and {MIN_TEST_PERIODS} are needed"
        )
    window = None if window is None else checks.integer("window", window, needed)
    calendar = Calendar(days - periods * horizon, days, horizon, step, window)
    found = replay(book, calendar, levels, options)
    ends = book.returns.index[calendar.first + horizon - 1 :: horizon]
    var, es = (pd.DataFrame(found.forecasts[:, k], ends, levels) for k in (0, 1))
    rows = [summarise(found.losses, var[q].to_numpy(), es[q].to_numpy(), q) for q in levels]
    losses = pd.Series(found.losses, ends, name="loss")
    return Backtest(pd.DataFrame(rows), losses, var, found.fits, es, model, horizon)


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

    Parameters
    ----------
    prices, weights, horizon
        As for `fit` and `VarianceGammaFit.mixture`: variance gamma, with no shorts or cash.
    level : float
        The confidence level.
    parts : int
    **options
        Those of every estimator, for each part in turn.

    Returns
    -------
    DataFrame
        A row for each part: start, end, days, shape, and the Estimates var and es.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.market.refits(rk.market.simulated_prices(rng=1), parts=2, rng=1)["days"].tolist()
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
    options, rows = {"rtol": RTOL, **options}, []
    for days in np.array_split(np.arange(len(returns)), min(parts, len(returns) // needed)):
        part = returns.iloc[days]
        model = fit_returns(part)
        risk = model.mixture(shares, horizon).risk([level], initial=1.0, **options)
        period = {"start": part.index[0], "end": part.index[-1], "days": len(part)}
        rows.append({**period, "shape": model.shape, "var": risk.var[level], "es": risk.es[level]})
    return pd.DataFrame(rows)
