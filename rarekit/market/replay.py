"""The forecasts that each model would have made through a history, from earlier days only."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from rarekit.core import Options, Run
from rarekit.market.filtering import WINDOW, FilteredFit, compounded_loss
from rarekit.market.fitting import fit_returns, mixture_view
from rarekit.market.forecasting import LAST_TESTED_LEVEL, fit_window
from rarekit.market.history import Holdings, empirical_risk, period_losses

# The noise in a forecast should be small beside the noise in a count of breaches.
RTOL, _PATHS = 0.005, 32_768
# Paths start from these multiples of the long-run volatility. They are fixed, since a grid that
# spanned the coming year's volatilities would let a forecast see the future.
_VOLATILITIES = np.array([0.25, 0.5, 1, 2, 4])
_PLAIN_WINDOW = 500  # two years, as banks commonly use


class Calendar(NamedTuple):
    """Forecasts are made every `horizon` days from `first` to `end`, and fits every `step`."""

    first: int
    end: int
    horizon: int
    step: int
    window: int | None

    def past(self, today: int, usual_window: int) -> slice:
        """The days that a fit may see."""
        return slice(max(today - (self.window or usual_window), 0), today)

    def losses(self, book: Holdings) -> np.ndarray:
        periods = book.returns.to_numpy()[self.first :].reshape(-1, self.horizon)
        return compounded_loss(periods, book.ceiling)


class Replay(NamedTuple):
    """Each period's loss; its forecasts, as (period, VaR or ES, level); and the number of fits."""

    losses: np.ndarray
    forecasts: np.ndarray
    fits: int


def _filtered(book: Holdings, plan: Calendar, levels: list[float], options: Options) -> Replay:
    if plan.horizon > 1 and levels[-1] > LAST_TESTED_LEVEL:
        raise ValueError(
            f"levels: over several days, the backtest simulates too few paths for {levels[-1]}, "
            f"and no history is long enough to test it. The highest level is {LAST_TESTED_LEVEL}"
        )
    returns, chances, found = book.returns.to_numpy(), 1 - np.array(levels), []
    with Run(**options) as run:
        for today in range(plan.first, plan.end, plan.step):
            model = fit_window(book, plan.past(today, WINDOW))
            variances = model.variances(returns[today : today + plan.step], model.variance)
            starts = np.sqrt(variances[: -1 : plan.horizon])
            if plan.horizon == 1:
                found.append(starts[:, None, None] * model.one_day(chances))
            else:
                shocks = model.shocks(run.stream().normal((plan.horizon, _PATHS))).T
                found.append(_from_paths(model, shocks, starts, levels, book.ceiling))
    return Replay(plan.losses(book), np.minimum(np.vstack(found), book.ceiling), len(found))


def _from_paths(
    model: FilteredFit, shocks: np.ndarray, starts: np.ndarray, levels: list[float], ceiling: float
) -> np.ndarray:
    """VaR and ES for each starting volatility, by interpolating their ratio to it."""
    grid = _VOLATILITIES * math.sqrt(model.long_run)
    ratios = [
        empirical_risk(compounded_loss(model.returns(shocks, start**2), ceiling), levels) / start
        for start in grid
    ]
    between = np.apply_along_axis(lambda y: np.interp(np.log(starts), np.log(grid), y), 0, ratios)
    return np.minimum(starts[:, None, None] * between, 1)


def _historical(book: Holdings, plan: Calendar, levels: list[float], options: Options) -> Replay:
    return _rolling(book, plan, lambda past: empirical_risk(-past, levels))


def _normal(book: Holdings, plan: Calendar, levels: list[float], options: Options) -> Replay:
    var = stats.norm.ppf(levels)
    standard = np.array([var, stats.norm.pdf(var) / stats.norm.sf(var)])
    return _rolling(book, plan, lambda past: math.sqrt(past @ past / len(past)) * standard)


def _rolling(book: Holdings, plan: Calendar, risk: Callable[[np.ndarray], np.ndarray]) -> Replay:
    """One day's risk from the latest days, times the square root of the horizon."""
    returns, days = book.returns.to_numpy(), range(plan.first, plan.end, plan.horizon)
    found = np.array([risk(returns[plan.past(today, _PLAIN_WINDOW)]) for today in days])
    return Replay(plan.losses(book), math.sqrt(plan.horizon) * found, len(found))


def _variance_gamma(
    book: Holdings, plan: Calendar, levels: list[float], options: Options
) -> Replay:
    book, found = mixture_view(book, plan.past(plan.first, plan.end)), []
    options = {"rtol": RTOL, **options}
    for today in range(plan.first, plan.end, plan.step):
        model = fit_returns(book.log_returns.iloc[plan.past(today, plan.end)])
        risk = model.mixture(book.shares, plan.horizon).risk(levels, initial=1.0, **options)
        found.append([[measure[q].value for q in levels] for measure in (risk.var, risk.es)])
    losses = period_losses(book.log_returns.iloc[plan.first :], book.shares, plan.horizon)
    latest = np.arange(len(losses)) * plan.horizon // plan.step
    return Replay(losses.to_numpy(), np.array(found)[latest], len(found))


MODELS = {
    "filtered": _filtered,
    "historical": _historical,
    "normal": _normal,
    "variance_gamma": _variance_gamma,
}
