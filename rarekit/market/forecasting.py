"""The coming days' VaR and expected shortfall, given today's volatility."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from rarekit.core import Breakdown, Estimate, Options, Risk, Run, checks, estimator
from rarekit.general.problem import Problem
from rarekit.market.band import refit
from rarekit.market.filtering import WINDOW, FilteredFit, fit_filter
from rarekit.market.fitting import MIN_DAYS, check_length
from rarekit.market.history import Holdings, check_horizon, check_levels, load_portfolio
from rarekit.market.outlook import Outlook
from rarekit.market.prices import STALE_SHARE, calendar_steps
from rarekit.tables.cells import listing, quote
from rarekit.text import percent

if TYPE_CHECKING:
    import pandas as pd

LOWEST_LEVEL = 0.9
# The method was backtested on real prices with at least this many days, and up to this level.
ENOUGH_DAYS, LAST_TESTED_LEVEL = 1_000, 0.999
LONG_HORIZON = 63  # a quarter; no history has enough longer periods for a backtest
# Traded prices fall on about half of all days, seldom stand still for a week, and do not echo.
_FEWEST_FALLS, _STALE_DAYS, _MOST_AUTOCORRELATION = 0.2, 5, 0.3
_FILLED_DAYS = 60  # a price that stood still for a quarter was filled in, or not traded
_BETA_DECAY = 0.97  # the best of four tried, on the days of a breach


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Forecast(Risk):
    """A `Risk` in fractions of capital, whose errors and intervals are those of the model's fit.

    `contributions` splits ES by asset, and `scenario` has each asset's mean return in the crash.

    Attributes
    ----------
    problem : Problem
        The loss over the horizon, as a score of one standard normal for each day.
    volatility : float
        That of the first day.
    weights : Series
        As `read_weights` gives them, for the assets that are held.
    capital : float or None
        In money, if it is known.
    extrapolated : tuple of float
        The levels that lie beyond the data.
    model : FilteredFit
    """

    problem: Problem
    volatility: float
    weights: pd.Series
    capital: float | None
    extrapolated: tuple[float, ...]
    model: FilteredFit

    @property
    def note(self) -> str:
        """How to read the figures."""
        capital = f"a capital of {self.capital:,.0f}" if self.capital else "capital"
        note = f"Fractions of {capital}. The errors are those of the fit."
        far = listing(map(percent, self.extrapolated))
        return f"{note} Extrapolated beyond the data: {far}." if self.extrapolated else note

    def __repr__(self) -> str:
        rows = super().__repr__().partition("\n")[2]
        facts = f"horizon={self.problem.dim}, volatility={self.volatility:.3g}"
        return f"Forecast({facts})\n{rows}\n  {self.note}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p><small>{self.note}</small></p>"


@estimator
def forecast(
    prices: Any,
    weights: Any = None,
    horizon: int = 1,
    levels: Sequence[float] = (0.99, 0.999),
    *,
    units: str | None = None,
    capital: float | None = None,
    volatility: float | None = None,
    **options: Unpack[Options],
) -> Forecast:
    """VaR and ES from today's volatility and Pareto tails, after McNeil and Frey (2000).

    The model is fitted to the portfolio's own last 2,500 returns. Each `stderr` and `ci` comes
    from refits to simulated histories, widened to reach its stated coverage. `rtol` governs only
    the far smaller simulation error of horizons beyond a day, whose runs share the budgets.

    Parameters
    ----------
    prices : DataFrame, or anything else that `read_prices` reads
        At least 200 daily returns. Fewer than 1,000 bring a warning.
    weights, units, capital
        The holdings, as for `read_weights`: shorts, cash and leverage are allowed.
    horizon : int
        Days ahead, counted in rows of `prices`. The weights are restored every day.
    levels : sequence of float
        Confidence levels, from 0.9 up.
    volatility : float, optional
        Start from this daily volatility of the portfolio in place of today's, as a stress test.
    **options
        Those of every estimator.

    Examples
    --------
    >>> import rarekit as rk
    >>> prices = rk.market.simulated_prices(rng=1)
    >>> today = rk.market.forecast(prices, {"Synthetic A": 1, "Synthetic B": -1}, rng=1)
    >>> print(f"{today.var[0.99].value:.0%}", list(today.contributions[0.99].index))
    3% ['Synthetic A', 'Synthetic B']
    """
    horizon, levels = check_horizon(horizon), check_levels(levels, LOWEST_LEVEL)
    stress = None if volatility is None else checks.positive("volatility", volatility) ** 2
    with Run(**options) as run:
        book = load_portfolio(prices, weights, units, capital)
        check_length(book.log_returns, MIN_DAYS, "a forecast")
        fitted, returns = fit_window(book, slice(-WINDOW, None)), book.returns.to_numpy()[-WINDOW:]
        for doubt in _doubts(book, fitted, horizon):
            run.warn(doubt)
        fits = fitted, *refit(fitted, returns, run.stream())
        models = [replace(fit, variance=stress or fit.variance) for fit in fits]
        outlook = Outlook(run, models, book.ceiling, horizon, options)
        pairs = [outlook.risk(1 - level) for level in levels]
    far = tuple(level for level in levels if is_extrapolated(book, level))
    var, es = (
        {
            q: replace(x, diagnostics={**x.diagnostics, "extrapolated": q in far})
            for q, x in zip(levels, found)
        }
        for found in zip(*pairs)
    )
    crashes = {level: crash_returns(book, es[level]) for level in levels}
    return Forecast(
        None,
        var,
        es,
        problem=outlook.problem,
        volatility=math.sqrt(models[0].variance),
        weights=book.weights,
        capital=book.weights.attrs["capital"],
        extrapolated=far,
        model=models[0],
        _position_name="asset",
        _positions={
            level: Breakdown(names, -book.shares * moves, np.abs(book.shares) * errors)
            for level, (names, moves, errors) in crashes.items()
        },
        _factors={q: crash._replace(values=crash.values.clip(-1)) for q, crash in crashes.items()},
    )


def is_extrapolated(book: Holdings, level: float) -> bool:
    """Whether the level is rarer than any that was backtested, or than one day of the history."""
    return level > min(LAST_TESTED_LEVEL, 1 - 1 / len(book.returns))


def has_tail(book: Holdings, days: slice = slice(-WINDOW, None)) -> bool:
    """Whether enough of these days lost for a tail to be fitted."""
    return book.falls[days].mean() >= _FEWEST_FALLS


def fit_window(book: Holdings, days: slice) -> FilteredFit:
    """The model of these days."""
    returns, falls = book.returns.iloc[days], book.falls[days].sum()
    if not has_tail(book, days):
        raise ValueError(
            f"{book.source}: the portfolio lost on only {falls:,} of the {len(returns):,} days up "
            f"to {returns.index[-1].date()}, too few to fit a tail. Its prices are stale or "
            "only accrue interest, or its holdings cancel"
        )
    return fit_filter(returns.to_numpy())


def _doubts(book: Holdings, model: FilteredFit, horizon: int) -> Iterator[str]:
    returns = book.returns.to_numpy()[-WINDOW:]
    if len(returns) < ENOUGH_DAYS:
        yield (
            f"The history is short: {len(returns):,} daily returns, where the method was tested "
            f"with {ENOUGH_DAYS:,} or more. It may hold no crisis, and then understates the risk."
        )
    still = book.log_returns.iloc[-WINDOW:] == 0
    if (step := np.median(calendar_steps(still))) > 1:
        yield (
            f"The dates are typically {step:g} days apart. Each row counts as one day, so the "
            "figures are for a longer horizon than the one asked for."
        )
    filled = (still.rolling(_FILLED_DAYS).sum() == _FILLED_DAYS).any()
    stale = (still.iloc[-_STALE_DAYS:].all() | filled | (still.mean() > STALE_SHARE)) & ~still.all()
    if stale.any():
        yield (
            f"The price of {listing(map(quote, stale.index[stale]))} looks stale: it stood still "
            f"on the last {_STALE_DAYS} days, for {_FILLED_DAYS} days on end, or on most days. "
            "The model takes that for calm, and may understate the risk."
        )
    residuals = returns / np.sqrt(model.variances(returns, model.long_run)[:-1])
    echo = np.corrcoef(residuals[1:], residuals[:-1])[0, 1]
    if abs(echo) > _MOST_AUTOCORRELATION:
        yield (
            f"Each day's return has a correlation of {echo:.2f} with the last, as when prices are "
            "stale, smoothed or taken at different hours. The model assumes none, so it "
            f"{'understates' if echo > 0 else 'overstates'} the risk over several days."
        )
    if horizon > LONG_HORIZON:
        yield (
            f"The model is meant for up to {LONG_HORIZON} days. Over {horizon:,} it leans on the "
            "history's average return and on an assumed speed at which volatility fades."
        )


def crash_returns(book: Holdings, es: Estimate) -> Breakdown:
    """Each asset's return when the portfolio loses ES, by regression on the latest days."""
    assets = np.expm1(book.log_returns.to_numpy()[-WINDOW:])
    returns = assets @ book.shares
    pull = _BETA_DECAY ** np.arange(len(returns))[::-1] * returns
    pull /= pull @ returns
    betas = pull @ assets
    errors = np.sqrt(pull**2 @ (assets - np.outer(returns, betas)) ** 2)
    names = tuple(book.log_returns.columns)
    return Breakdown(names, -betas * es.value, np.hypot(errors * es.value, betas * es.stderr))
