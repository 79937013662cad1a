"""The calculations behind the ``market`` template, and its findings in words."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rarekit import EstimateWarning, market
from rarekit.core import Estimate, Options, Risk
from rarekit.market.fitting import mixture_view
from rarekit.market.forecasting import (
    LAST_TESTED_LEVEL,
    LONG_HORIZON,
    crash_returns,
    has_tail,
    is_extrapolated,
)
from rarekit.market.history import Holdings, empirical_risk
from rarekit.market.scores import SIGNIFICANCE
from rarekit.market.validation import TESTS
from rarekit.reports.page import Answer, money, number, odds
from rarekit.tails import LogNormalMixture
from rarekit.text import percent

MODELS = {
    "filtered": "Volatility filter",
    "historical": "Historical simulation",
    "normal": "Normal",
    "variance_gamma": "Variance gamma",
}
_CURVE_LEVELS = (0.9, 0.95, 0.99, 0.999, 0.9999)
# With more assets, variance gamma's thirty fits take too long for a mere comparison.
_MOST_COMPARED = 30
# The filter's fit is uncertain by 5% or more, so precise simulation of it would be wasted.
_FILTER_RTOL_FACTOR = 10
_BACKTEST_RTOL = 0.01  # far below the noise in a count of breaches
# Where fewer breaches are expected, twice as many would seldom fail the backtest.
_TELLING_BREACHES = 5
_CRASH_ERROR = 0.003  # of each holding's simulated fall, as a share of VaR
# Programs that read results.json find the same fields whichever model gave the headline.
_NO_TILT = {"tilt": None, "variance_tilt": None}
_T = TypeVar("_T")


class LongRun(NamedTuple):
    """Variance gamma fitted to the whole history, and the log-normal model beside it."""

    book: Holdings
    fit: market.VarianceGammaFit
    mixture: LogNormalMixture
    risk: Risk
    lognormal: Risk


@dataclass
class MarketStudy:
    """One portfolio under the chosen model, and under the others for comparison.

    A history may suit one model and be too short or too stale for another, or for a backtest. Such
    a part is None, and `gaps` holds the reason under its name.
    """

    book: Holdings
    model: str
    horizon: int
    level: float
    levels: list[float]
    currency: str
    rtol: float
    options: Options
    gaps: dict[str, str] = field(default_factory=dict)

    @cached_property
    def risk(self) -> Risk:
        """That of the chosen model."""
        if self.model != "filtered":
            return self._long_run.risk
        forecast = self._forecast(self.levels)
        var, es = (
            {q: replace(x, diagnostics={**_NO_TILT, **x.diagnostics}) for q, x in found.items()}
            for found in (forecast.var, forecast.es)
        )
        return replace(forecast, var=var, es=es)

    @cached_property
    def long_run(self) -> LongRun | None:
        return self._attempt("long run", lambda: self._long_run)

    @cached_property
    def refits(self) -> pd.DataFrame | None:
        """Variance gamma on each part of the history."""
        view = self._long_run.book
        replay = partial(market.refits, view, view.weights, self.horizon, level=self.level)
        return self._attempt("refits", partial(replay, **self.options))

    @cached_property
    def losses(self) -> pd.Series:
        return market.historical_losses(self.book, self.book.weights, self.horizon)

    @cached_property
    def stress(self) -> tuple[market.Forecast, str] | None:
        """The filter started from the worst year's volatility, and that year in words."""
        if not isinstance(self.risk, market.Forecast):
            return None
        year = self.book.worst_year()
        volatility, when = float(np.sqrt(np.mean(year**2))), f"the year to {year.index[-1]:%B %Y}"
        if volatility < self.risk.volatility:
            return self.risk, f"today, which is above that of {when}"
        return self._forecast([self.level], volatility), when

    @cached_property
    def backtests(self) -> dict[str, market.Backtest]:
        """Of each model that can be tested, on the same days; the chosen one comes first."""
        levels = [0.99, LAST_TESTED_LEVEL, min(self.level, LAST_TESTED_LEVEL)]

        def replay(name: str) -> market.Backtest:
            book = self._long_run.book if name == "variance_gamma" else self.book
            options = self._to(_BACKTEST_RTOL)
            return market.backtest(book, None, self.horizon, model=name, levels=levels, **options)

        names = dict.fromkeys([self.model, *MODELS])
        tests = {name: self._attempt(name, partial(replay, name)) for name in names}
        return {name: test for name, test in tests.items() if test is not None}

    @cached_property
    def crash(self) -> pd.DataFrame:
        """Each asset's fall and its part of the loss, when the loss is beyond VaR."""
        shares, var = self.book.shares, self.risk.var[self.level].value
        if self.model == "variance_gamma" and self._long_run.book is self.book:
            # The tolerance applies to what is left of each holding, so it must be small.
            rtol = _CRASH_ERROR * abs(var) / (1 - var) + 1e-5
            left = self._long_run.mixture.stress(1 - var, **self._to(rtol))
            falls = 1 - np.array([holding.value for holding in left]) / shares
            errors = np.array([holding.stderr for holding in left]) / shares
        else:
            _, moves, errors = crash_returns(self.book, self.risk.es[self.level])
            falls = -moves
        columns = {
            "Asset": self.book.log_returns.columns,
            "Weight": shares,
            "Expected fall": falls.clip(max=1),
            "± (95%)": 1.96 * errors,
            "Share of the loss": shares * falls / (shares @ falls),
        }
        return pd.DataFrame(columns).sort_values(
            "Share of the loss", ascending=False, ignore_index=True
        )

    def by_level(self, measure: str) -> list[dict[str, Any]]:
        """A row for each level, with "var" or "es" from every model and from history."""
        rows, long_run = [], self.long_run
        for level in self.levels:
            found = getattr(self.risk, measure)[level]
            row = {"Level": percent(level), "Model": found}
            if self.capital:
                row[self.in_money] = self.capital * found.value if found.stderr < np.inf else None
            row["History"] = None
            if len(self.losses) * (1 - level) > 1 - 1e-9:
                past = empirical_risk(self.losses.to_numpy(), [level])
                row["History"] = past[("var", "es").index(measure), 0]
            if long_run:
                row["Log-normal"] = getattr(long_run.lognormal, measure)[level].value
                if measure == "var":
                    row["Formula"] = _formula(long_run.mixture, level)
                row["Variance gamma"] = getattr(long_run.risk, measure)[level].value
            rows.append(row | {"Extrapolated": is_extrapolated(self.book, level)})
        return rows

    @property
    def capital(self) -> float | None:
        return self.book.weights.attrs["capital"]

    @property
    def in_money(self) -> str:
        return f"In {self.currency or 'money'}"

    def worth(self, loss: Estimate) -> str:
        """A loss in money, or nothing if the capital is unknown."""
        capital = self.capital or 0
        text = money(capital * loss.value, self.currency, stderr=capital * loss.stderr)
        return f"about {text}" if capital else ""

    def holdings(self) -> str:
        """What is held, and the capital that percentages refer to."""
        shares, names = self.book.shares, self.book.log_returns.columns
        held = f"{len(names)} assets" if len(names) > 1 else names[0]
        held += ", equally weighted" * bool(len(names) > 1 and np.ptp(shares) < 1e-12)
        if shares.min() >= 0 and len(shares) == len(self.book.weights):
            amount = f", {money(self.capital, self.currency)}" if self.capital else ""
            return f"{held}. Percentages are of the portfolio's value{amount}."
        amount = f"a capital of {money(self.capital, self.currency)}" if self.capital else "capital"
        long, short = shares.clip(min=0).sum(), abs(shares.clip(max=0).sum())
        return f"{held}. Percentages are of {amount}, with {long:.1%} long and {short:.1%} short."

    def cards(self) -> list[Answer]:
        test, at = self.backtests.get(self.model), percent(self.level)
        source = "the fit's uncertainty" if self.model == "filtered" else "simulation error only"

        def card(name: str, label: str, loss: Estimate) -> Answer:
            notes = [self.worth(loss), f"the interval is {source}"]
            notes += ["extrapolated"] * is_extrapolated(self.book, self.level)
            notes += ["the model fails its backtest"] * (test is not None and not test.passed)
            return Answer(name, f"{label}, {at}", loss, "%", "; ".join(filter(None, notes)))

        cards = [
            card("var", "Value at risk", self.risk.var[self.level]),
            card("es", "Expected shortfall", self.risk.es[self.level]),
        ]
        if self.stress:
            cards.append(card("stressed_var", "Stressed VaR", self.stress[0].var[self.level]))
        worst, when = float(f"{self.losses.max():.3g}"), f"ended {self.losses.idxmax().date()}"
        cards.append(Answer("worst", f"Worst {self.period} in history", worst, "%", when))
        if test is None:
            return [*cards, Answer("backtest", "Backtest", "Not run", note="see the warning")]
        row, light = weakest(test), test.traffic_light
        note = f"{row.breaches} breaches at {percent(row.level)}, {row.expected:.1f} expected"
        cards.append(Answer("backtest", "Backtest", verdict(test), note=note))
        if light:
            note = f"breaches at 99% in the last 250 days: {light.breaches}"
            cards.append(Answer("basel", "Basel traffic light", light.zone.capitalize(), note=note))
        return cards

    def summary(self) -> list[str]:
        """The answer, what drives it, and the largest doubt."""
        var, es = self.risk.var[self.level], self.risk.es[self.level]
        when = "day" if self.horizon == 1 else f"{self.horizon} trading days"
        when = f"the next {when}" if self.model == "filtered" else f"an average {self.period}"
        answer = (
            f"There is a chance of {odds(1 - self.level)} of losing more than {share(var)}"
            + f" ({self.worth(var)})" * bool(self.capital)
            + f" in {when}, and such a loss averages {share(es)}."
        )
        top = self.crash[self.crash["Share of the loss"] > 0].head(3)
        sizes = (money(100 * part, digits=2) for part in top["Share of the loss"])
        *others, last = map("{} ({}%)".format, top["Asset"], sizes)
        parts = f"{', '.join(others)} and {last}" if others else last
        drivers = [f"the risk comes most from {parts}"] * (len(self.crash) > 1)
        if isinstance(self.risk, market.Forecast):
            today, usual = self.risk.volatility, self.risk.model.long_run**0.5
            drivers.insert(0, f"volatility is {today:.2%} a day, against a usual {usual:.2%}")
        driver = "; ".join(drivers)
        return [answer, driver and f"{driver[0].upper()}{driver[1:]}.", self._doubt()]

    @property
    def period(self) -> str:
        return "day" if self.horizon == 1 else f"{self.horizon}-day period"

    def _doubt(self) -> str:
        test = self.backtests.get(self.model)
        if test is None:
            return "The model could not be backtested on this history, so treat this as a guide."
        if not test.passed:
            why = fault(test)
            why = why[0].lower() + why[1:]
            return f"Do not rely on this figure, since the model fails its backtest: {why}"
        passed = "The model passes its backtest, but"
        if test.summary["expected"].max() < _TELLING_BREACHES:
            return f"{passed} {len(test.losses):,} {self.period}s are too few to show much."
        if is_extrapolated(self.book, self.level):
            return f"{passed} no history can test a level this rare."
        if self.stress and self.stress[0] is not self.risk:
            stressed = share(self.stress[0].var[self.level])
            return f"{passed} at the worst year's volatility the figure would be {stressed}."
        if self.stress:
            return f"{passed} today's volatility is unusually high, and may change fast."
        return f"{passed} it takes no account of today's volatility."

    def _forecast(self, levels: list[float], volatility: float | None = None) -> market.Forecast:
        options = self._to(min(_FILTER_RTOL_FACTOR * self.rtol, 0.5))
        found = market.forecast(
            self.book, None, self.horizon, levels, volatility=volatility, **options
        )
        if not np.isfinite(found.es[self.level].stderr):
            raise ValueError("the time ran out before VaR was found. Raise max_seconds")
        return found

    @cached_property
    def _long_run(self) -> LongRun:
        view = mixture_view(self.book, most=_MOST_COMPARED if self.model == "filtered" else np.inf)
        fit, options = market.fit(view), self._to(self.rtol)
        mixture, plain = (law(view.weights, self.horizon) for law in (fit.mixture, fit.lognormal))
        levels = sorted({*_CURVE_LEVELS, *self.levels})
        risks = (law.risk(levels, initial=1.0, **options) for law in (mixture, plain))
        return LongRun(view, fit, mixture, *risks)

    def _to(self, rtol: float) -> Options:
        """The options of a simulation to this precision."""
        return {**self.options, "rtol": rtol}

    def _attempt(self, name: str, compute: Callable[[], _T]) -> _T | None:
        try:
            return compute()
        except ValueError as reason:
            self.gaps[name] = str(reason).rstrip(". ")
            return None


def default_model(book: Holdings, horizon: int) -> str:
    """The filter, but not for the long run, nor for a long-only book that too seldom falls."""
    seldom_falls = book.shares.min() >= 0 and not has_tail(book)
    return "variance_gamma" if horizon > LONG_HORIZON or seldom_falls else "filtered"


def _formula(mixture: LogNormalMixture, level: float) -> float | None:
    """Genin's (2018) limit for near-total losses. It is recorded, but too far off to show."""
    with warnings.catch_warnings(action="ignore", category=EstimateWarning):
        loss = 1 - float(mixture.asymptotic_quantile(1 - level))
    return loss if abs(loss) <= 1 else None


def share(loss: Estimate) -> str:
    """A loss in percent, to the digits that its error supports, and three at most."""
    return f"{number(100 * loss.value, max(100 * loss.stderr, abs(loss.value)))}%"


def verdict(test: market.Backtest) -> str:
    return "Passed" if test.passed else "Failed"


def weakest(test: market.Backtest) -> Any:
    """The row of the level whose tests went worst."""
    return list(test.summary.itertuples())[test.summary[list(TESTS)].min(axis=1).argmin()]


def fault(test: market.Backtest) -> str:
    """What a failed backtest means for the figures."""
    row = weakest(test)
    var, side = f"{percent(row.level)} VaR", "low" if row.breaches > row.expected else "high"
    if row.exact_p_value < SIGNIFICANCE:
        return (
            f"Losses exceeded its {var} {row.breaches} times where {row.expected:.1f} were "
            f"expected, so take its figures to be too {side}."
        )
    if row.es_p_value < row.christoffersen_p_value:
        return f"Losses beyond its {var} averaged {row.es_ratio - 1:.0%} more than its shortfall."
    return f"Breaches of its {var} came in bunches, so its figures are too low as a crisis begins."


def comparison(tests: dict[str, market.Backtest], level: float) -> list[dict[str, Any]]:
    """A row for each model. Pinball loss is at `level`, as a multiple of the first model's."""
    rows, summaries = [], [test.summary.set_index("level") for test in tests.values()]
    for (name, test), found in zip(tests.items(), summaries):
        light = test.traffic_light
        row = {"Model": MODELS[name], "Result": verdict(test)}
        row |= {percent(q): count for q, count in found["breaches"].items()}
        row["Pinball loss"] = found["pinball"][level] / summaries[0]["pinball"][level]
        rows.append(row | ({"Basel zone": light.zone} if light else {}))
    return rows
