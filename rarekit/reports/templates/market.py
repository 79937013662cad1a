# %% [markdown] tags=["notes"]
# How much a portfolio can lose, from its daily prices: VaR and expected shortfall down to one in a
# million, who causes them, and whether the model held in the past.
#
# The default model filters today's volatility and has Pareto tails, after McNeil and Frey (2000).
# The other is the variance gamma mixture of Genin (2018), chapter 4.

# %%
from importlib.util import find_spec
from typing import Literal

import rarekit as rk
from rarekit.market.forecasting import LOWEST_LEVEL
from rarekit.market.history import check_horizon, check_levels, load_portfolio
from rarekit.market.samples import simulated_prices
from rarekit.reports import Count, File, Positive, Probability, Seed, page
from rarekit.reports.subjects import market
from rarekit.text import percent

# %% tags=["parameters"]
# Daily prices, as a table. With none: 20 US stocks if skfolio is installed, else simulated prices.
prices: File | None = None
# By asset, in the order of the columns, or in a file. Shorts are negative. Equal by default.
weights: dict[str, float] | list[float] | File | None = None
units: Literal["fractions", "money", "shares"] | None = None  # What the weights are, if unclear.
# By default "filtered", from today's volatility; beyond 63 days, the long run's "variance_gamma".
model: Literal["filtered", "variance_gamma"] | None = None
horizon: Count = 1  # Trading days for which the portfolio is held.
level: Probability = 0.999  # Confidence level of the headline and of the crash.
levels: list[Probability] = [0.99, 0.999, 0.9999, 0.99999, 0.999999]  # Those of the table.
value: Positive | None = None  # The capital today, to show losses in money as well.
currency: str = ""  # The unit of that value.
assets: list[str] | None = None  # Read only these assets' prices.
columns: dict[str, str | None] = {}  # The headings of the date, price or asset, if unclear.
returns: Literal["fractions", "percent"] | None = None  # Set if the table holds returns.
dayfirst: bool | None = None  # Whether 01/02/2024 is in February, if the file leaves it open.
sheet: str | None = None  # The sheet of prices, if the workbook has several.
decimal: Literal[".", ","] | None = None  # The decimal mark, if the file leaves it open.
encoding: str | None = None  # The file's encoding, if it is not Unicode and is guessed wrongly.
title: str | None = None  # The page's title.
seed: Seed | None = 1  # The same seed gives the same figures; none draws a new one.
rtol: Probability = 0.002  # Relative standard error of simulation; ten times this for the filter.
max_seconds: Positive = 60  # Time limit of each simulation.

# %% tags=["check"]
check_horizon(horizon)
levels = check_levels([level, *levels], LOWEST_LEVEL)

# %%
if prices is not None:
    source, origin = prices, ""
elif find_spec("skfolio"):
    source = rk.market.sample_prices()
    origin = (
        "Example: large US stocks from the skfolio package. They were picked with hindsight and "
        "all survived, so they understate the risk of shares in general."
    )
else:
    source, origin = simulated_prices(rng=1), "Example: synthetic prices."
    page.warn(
        "These prices are synthetic, with independent days. Set prices to your own file, or "
        "install skfolio for an example with real ones."
    )
layout = {"assets": assets, "columns": columns, "returns": returns, "dayfirst": dayfirst}
layout |= {"sheet": sheet, "decimal": decimal, "encoding": encoding}
history, shares = rk.market.read_portfolio(source, weights, units=units, capital=value, **layout)

run = {"rng": seed, "workers": page.workers(), "max_seconds": max_seconds}
book = load_portfolio(history, shares)
model = model or market.default_model(book, horizon)
study = market.MarketStudy(book, model, horizon, level, levels, currency, rtol, run)
risk, period, test = study.risk, study.period, study.backtests.get(model)

# %%
page.title(
    title or f"Market risk over {horizon} trading day{'s' * (horizon > 1)}",
    f"{study.holdings()} Daily prices from {history.index[0].date()} to "
    f"{history.index[-1].date()}. {origin}",
)
page.summary(*study.summary())
page.headline(*study.cards())
if test is None:
    page.warn(f"The model is untested: {study.gaps[model]}.")
elif not test.passed:
    at = percent(market.weakest(test).level)
    page.warn(f"The model fails its backtest at {at}. {market.fault(test)}")

# %%
var_rows, es_rows = study.by_level("var"), study.by_level("es")
page.section("From a bad day to a disaster" if horizon == 1 else "From a setback to a disaster")
page.table(
    [
        {"Level": var["Level"] + "†" * var["Extrapolated"], "Value at risk": var["Model"]}
        | ({study.in_money: var[study.in_money]} if study.capital else {})
        | {"Expected shortfall": es["Model"]}
        for var, es in zip(var_rows, es_rows)
    ],
    f"Value at risk is exceeded with a chance from {page.odds(1 - levels[0])} in the first row to "
    f"{page.odds(1 - levels[-1])} in the last, and expected shortfall is the average loss beyond "
    "it. The small figures are 95% intervals."
    + " † Extrapolation: no history can test these levels."
    * var_rows[-1]["Extrapolated"],
    formats={
        "Value at risk": "%",
        "Expected shortfall": "%",
        study.in_money: lambda amount: page.money(amount, digits=2),
    },
)
if model == "filtered":
    page.markdown(
        "The model is a volatility filter with Pareto tails. **The intervals show how uncertain "
        "its fit is.** They come from fitting it again to simulated histories, and do not cover a "
        "market that stops resembling its past."
    )
else:
    page.markdown(
        "The model is variance gamma. **The intervals cover simulation error only.** They do not "
        "cover the choice of model or the uncertainty of its fit, which are far larger."
    )

if study.stress:
    stressed, year = study.stress
    page.section("In a stressed market")
    page.text(
        f"The stressed figures start from the volatility of {year}: {stressed.volatility:.2%} a "
        f"day. The {percent(level)} value at risk is then {market.share(stressed.var[level])}, and "
        f"the expected shortfall is {market.share(stressed.es[level])}. Today's figures rise and "
        "fall with the market, so these are the steadier basis for holding capital."
    )
    page.record("stressed_es", stressed.es[level])
    page.record("volatility", {"today": risk.volatility, "stressed": stressed.volatility})
    page.record("filter", risk.model.to_dict())

# %%
crash = study.crash
if len(crash) > 1:
    page.section("Who causes the risk")
    top = crash.loc[crash["Share of the loss"].abs().nlargest(20).index]
    ax = rk.plot.crash_losses(
        [name if len(name) <= 30 else name[:29] + "…" for name in top["Asset"]],
        top["Share of the loss"],
    )
    ax.set_xlabel("Share of the expected shortfall")
    ax.figure.set_size_inches(7.2, 0.9 + 0.2 * len(top))
    page.figure(
        ax,
        "Each holding's part of the loss in the crash. A negative part is a hedge."
        + f" These {len(top)} of {len(crash)} matter most." * (len(crash) > len(top)),
    )
    page.table(
        crash[["Asset", "Share of the loss", "Weight", "Expected fall"]],
        f"The crash is any {period} that loses more than the {percent(level)} value at risk. The "
        "weights times the prices' falls add up to the expected shortfall.",
        formats={"Weight": ".1%", "Expected fall": ".1%", "Share of the loss": ".1%"},
        max_rows=20,
    )

# %%
if test is not None:
    tested, comparison = market.weakest(test).level, market.comparison(study.backtests, 0.99)
    expected = (f"{row.expected:.1f} at {percent(row.level)}" for row in test.summary.itertuples())
    page.section("Backtest")
    page.text(
        f"For each of {len(test.losses):,} past {period}s, every model forecast its value at risk "
        "from earlier prices only. A loss beyond the forecast is a breach."
    )
    page.table(
        comparison,
        f"Breaches at each level, where a correct model expects {' and '.join(expected)}. Pinball "
        "loss scores the 99% forecasts against those of the first row; lower is better."
        + " Basel's zone counts the breaches at 99% in the last 250 days: green is up to 4, and "
        "red is 10 or more." * bool(test.traffic_light),
        formats={"Pinball loss": ".2f"},
    )
    for name in market.MODELS.keys() & study.gaps.keys():
        page.text(f"{market.MODELS[name]} could not be tested: {study.gaps[name]}.")
    page.figure(
        rk.plot.backtest(test, tested),
        f"{market.MODELS[model]}: forecasts and losses. Breaches should be spread over the years.",
    )
    heads = {
        "exact_p_value": "Number (Kupiec)",
        "christoffersen_p_value": "Timing (Christoffersen)",
        "es_p_value": "Size (ES test)",
    }
    checks = test.summary.set_index(test.summary["level"].map(percent))[list(heads)]
    page.table(
        checks.rename(columns=heads).T.rename_axis(index="Test of breaches", columns=None),
        "The p-values of that model. A correct model often has one below 0.05, so it fails only if "
        f"one is below {0.05 / checks.count().sum():.3f}, which is 0.05 divided by their number. "
        "The test of size needs five breaches. Where few are expected, a model can hardly fail.",
        formats=dict.fromkeys(checks.index, lambda p: f"{p:.3f}" if p >= 1e-3 else "< 0.001"),
    )
    page.record("kupiec", test.summary)
    page.record("backtest_p_value", test.p_value)
    page.record("backtests", comparison)

# %%
long_run, losses = study.long_run, study.losses
page.section("The long run")
if long_run is None:
    page.text(f"Variance gamma could not be fitted: {study.gaps['long run']}.")
else:
    page.text(
        f"These figures describe an average {period} of the whole history, whatever today's market."
    )
    compared = ["History", "Variance gamma", "Log-normal"]
    page.table(
        [{name: row[name] for name in ("Level", *compared)} for row in var_rows],
        f"Value at risk. History has {len(losses):,} {period}s, and can show nothing rarer than "
        "one of them. Variance gamma has fat tails, and the log-normal is the textbook model.",
        formats=dict.fromkeys(compared, ".2%"),
    )
    page.figure(
        rk.plot.loss_tail(losses, long_run.risk, long_run.lognormal),
        f"Each point is one past {period}. Points to the right of a curve are losses that happened "
        "more often than that model allows.",
    )
    if 0 < losses.max() < 1:
        chance = long_run.mixture.cdf(1 - losses.max(), **run)
        page.record("chance_of_worst", chance)
        page.text(
            f"Variance gamma gives the worst of them, {losses.max():.1%}, a chance of "
            f"{page.odds(chance)}."
        )
    if (parts := study.refits) is not None:
        page.table(
            [
                {
                    "Fitted to": f"{part.start:%Y-%m} to {part.end:%Y-%m}",
                    "Value at risk": part.var.value,
                    "Expected shortfall": part.es.value,
                }
                for part in parts.itertuples()
            ],
            f"Variance gamma's {percent(level)} figures from each part of the history alone.",
            formats={"Value at risk": ".1%", "Expected shortfall": ".1%"},
        )
        page.record("refits", parts.astype({"start": str, "end": str}))
    page.record("model", vars(long_run.fit))
    page.record("long_run_var", long_run.risk.var[level])
    page.record("long_run_es", long_run.risk.es[level])

# %%
page.section("How it was computed", closed=True)
if model == "filtered":
    page.markdown(
        "The portfolio's return is $r = \\sqrt{v}\\,z$. The variance $v$ follows a GJR-GARCH "
        "filter, and each tail of $z$ is a generalised Pareto law. One day has a closed form. "
        "Longer horizons are simulated through the filter, with the weights restored every day."
    )
    page.facts({name.capitalize(): page.number(x) for name, x in risk.model.to_dict().items()})
if long_run is not None:
    page.markdown(
        "In variance gamma, a day's log returns are "
        "$\\lambda + \\Theta \\mu + \\sqrt{\\Theta}\\, N(0, B)$, where $\\Theta$ is a gamma "
        "variable with mean 1 and shape {shape}. It was fitted to {days} returns of {what}. Days "
        "are independent, and the portfolio is not rebalanced within the horizon.",
        shape=f"{long_run.fit.shape:.3g}",
        days=f"{long_run.fit.days:,}",
        what="each asset" if long_run.book is book else "the portfolio as a whole",
    )
notes = [*history.attrs["notes"], *shares.attrs["notes"]]
for note in notes:
    page.text(note)

page.record("headline_model", model)
page.record("capital", study.capital)
page.record("notes", notes)
page.record("weights", shares.to_dict())
page.record("var_by_level", var_rows)
page.record("es_by_level", es_rows)
page.record("crash", crash)
sheets = {"Value at risk": var_rows, "Expected shortfall": es_rows, "Crash": crash}
if test is not None:
    forecasts = test.var.rename(columns=lambda q: f"VaR {percent(q)}").assign(Loss=test.losses)
    sheets["Backtest"] = forecasts.set_axis(forecasts.index.strftime("%Y-%m-%d")).reset_index()
page.spreadsheet("market.xlsx", sheets, "These tables, with losses as fractions of capital.")
