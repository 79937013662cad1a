# %% [markdown] tags=["notes"]
# How much a portfolio can lose, from its daily prices: VaR and expected shortfall down to one in a
# million, and whether the model held in the past.
#
# The model is the variance gamma mixture of Genin (2018), chapter 4.

# %%
import warnings
from importlib.util import find_spec
from typing import Literal

import numpy as np

import rarekit as rk
from rarekit.market.history import check_horizon
from rarekit.market.samples import simulated_prices
from rarekit.reports import Count, File, Positive, Probability, Seed, page
from rarekit.reports.page import Answer

# %% tags=["parameters"]
# Daily prices, CSV or xlsx. With none: 20 US stocks if skfolio is installed, else simulated prices.
prices: File | None = None
# Fractions or amounts: by asset, in the order of the columns, or in a file. Equal by default.
weights: dict[str, float] | list[float] | File | None = None
horizon: Count = 1  # Trading days for which the portfolio is held.
level: Probability = 0.999  # Confidence level of the headline and of the crash.
levels: list[Probability] = [0.99, 0.999, 0.9999, 0.99999, 0.999999]  # Those of the table.
value: Positive | None = None  # The portfolio's value today, to show losses in money as well.
currency: str = ""  # The unit of that value.
dayfirst: bool | None = None  # Whether 01/02/2024 is in February, if the file leaves it open.
sheet: str | None = None  # The sheet of prices, if the workbook has several.
decimal: Literal[".", ","] | None = None  # The decimal mark, if the file leaves it open.
encoding: str | None = None  # The file's encoding, if it is not Unicode and is guessed wrongly.
title: str | None = None  # The page's title.
seed: Seed | None = 1  # The same seed gives the same figures; none draws a new one.
rtol: Probability = 0.002  # Relative standard error of each simulated VaR and shortfall.
max_seconds: Positive = 60  # Time limit of each simulation.

# %% tags=["check"]
check_horizon(horizon)
levels = sorted({level, *levels})
if levels[0] < 0.9:
    raise ValueError(f"confidence levels must be at least 0.9, such as 0.99; got {levels[0]:g}")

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
        "These prices are synthetic, drawn from the very model that is fitted to them. Set prices "
        "to your own file, or install skfolio for an example with real ones."
    )
history, shares = rk.market.read_portfolio(
    source, weights, dayfirst=dayfirst, sheet=sheet, decimal=decimal, encoding=encoding
)
model = rk.market.fit(history)
mixture = model.mixture(shares, horizon)
losses = rk.market.historical_losses(history, shares, horizon)

run = {"rng": seed, "workers": page.workers(), "max_seconds": max_seconds}
risk = mixture.risk(levels, initial=1.0, rtol=rtol, **run)
lognormal = model.lognormal(shares, horizon)
normal_risk = lognormal.risk(levels, initial=1.0, rtol=rtol, **run)

# A history that can be fitted as a whole may be too short or too stale to fit in pieces.
test = parts = None
try:
    test = rk.market.backtest(history, shares, horizon, **run)
except ValueError as reason:
    page.warn(f"The model is untested: {reason}.")
try:
    parts = rk.market.refits(history, shares, horizon, level=level, **run)
except ValueError as reason:
    no_parts = f"This could not be measured: {reason}."


# %%
def percent(confidence):
    return f"{100 * confidence:.10g}%"


def odds(confidence):
    return f"1 in {1 / (1 - confidence):,.0f}"


def rounded(amount):
    return f"{float(f'{amount:.3g}'):,.15g}"


def worth(estimate):
    if value is None:
        return "of the portfolio's value"
    return f"about {rounded(value * estimate.value)} {currency}".strip()


def past_risk(confidence):
    """Historical VaR and shortfall, or None if not even one period is that rare."""
    rare = len(losses) * (1 - confidence)
    if rare < 1 - 1e-9:
        return None, None
    var = np.sort(losses)[-1 - int(rare + 1e-9)]
    return var, var + np.maximum(losses - var, 0).sum() / rare


period = "day" if horizon == 1 else f"{horizon}-day period"
first, last = history.index[0], history.index[-1]
holding = f"{len(shares)} assets" if len(shares) > 1 else shares.index[0]
weighting = ", equally weighted" if len(shares) > 1 and np.ptp(shares) < 1e-12 else ""
page.title(
    title or f"Market risk over {horizon} trading day{'s' * (horizon > 1)}",
    f"{holding}{weighting}; daily prices from {first.date()} to {last.date()}. {origin}",
)

verdict, evidence = "Not run", "see the warning"
if test is not None:
    telling = test.summary.loc[test.summary["exact_p_value"].idxmin()]
    verdict = "Passed" if test.passed else "Failed"
    evidence = (
        f"{telling['breaches']} breaches of the {percent(telling['level'])} VaR, "
        f"{telling['expected']:.1f} expected"
    )
    for row in test.summary[~test.summary["passed"]].itertuples():
        page.warn(
            f"The model fails its backtest at {percent(row.level)}: losses exceeded the forecast "
            f"VaR {row.breaches} times where {row.expected:.1f} were expected. Take its figures "
            f"to be too {'low' if row.breaches > row.expected else 'high'}."
        )
page.headline(
    Answer("var", f"Value at risk, {percent(level)}", risk.var[level], "%", worth(risk.var[level])),
    Answer(
        "es", f"Expected shortfall, {percent(level)}", risk.es[level], "%", worth(risk.es[level])
    ),
    Answer(
        "worst",
        f"Worst {period} in history",
        float(f"{losses.max():.3g}"),
        "%",
        f"ended {losses.idxmax().date()}",
    ),
    Answer("backtest", "Backtest", verdict, note=evidence),
)

# %%
past_var, past_es = past_risk(level)
page.text(
    f"In the fitted model, the loss exceeds {risk.var[level].value:.1%} in one {period} out of "
    f"{1 / (1 - level):,.0f}, and it then averages {risk.es[level].value:.1%}."
    + (f" In history, those figures were {past_var:.1%} and {past_es:.1%}." if past_var else "")
)
spread = ""
if parts is not None:
    lowest, highest = (pick(part.value for part in parts["var"]) for pick in (min, max))
    spread = f"Fitted to parts of the history, the VaR runs from {lowest:.1%} to {highest:.1%}."
page.markdown(
    "**The intervals cover simulation error only.** They do not cover the choice of model or the "
    "uncertainty of its fit, which are far larger. {spread}",
    spread=spread,
)

# %%
with warnings.catch_warnings():
    # The formula warns that it may be far off; the page says how far it is.
    warnings.simplefilter("ignore", rk.EstimateWarning)
    formula = 1 - mixture.asymptotic_quantile(1 - np.array(levels))
off = max(abs(closed / risk.var[q].value - 1) for closed, q in zip(formula, levels))
var_rows, es_rows, in_money = [], [], f"In {currency or 'money'}"
for q, closed in zip(levels, formula):
    past_var, past_es = past_risk(q)
    for rows, measure, past in ((var_rows, "var", past_var), (es_rows, "es", past_es)):
        simulated = getattr(risk, measure)[q]
        row = {"Level": percent(q), "Model": simulated}
        row |= {in_money: value * simulated.value} if value else {}
        rows.append(row | {"History": past, "Log-normal": getattr(normal_risk, measure)[q].value})
    var_rows[-1]["Formula"] = closed if abs(closed) <= 1 else None
styles = {"Model": "%", "History": ".2%", "Log-normal": ".2%", "Formula": ".2%", in_money: rounded}

page.section("Value at risk")
page.table(
    var_rows,
    f"The loss exceeded in one {period} with a chance from {odds(levels[0])} in the first row to "
    f"{odds(levels[-1])} in the last. Model is the "
    "fitted variance gamma mixture, simulated, above its 95% interval. History comes from "
    f"{len(losses):,} past {period}s, which cannot show anything rarer than 1 in {len(losses):,}. "
    "Log-normal is the textbook model with the same mean and covariance.",
    formats=styles,
)
page.text(
    "Formula is the model's closed-form tail (Genin 2018), which is exact only in the limit of a "
    "near-total loss. "
    + (
        f"Here it is within {off:.0%} of the simulation."
        if off < 0.25
        else "These losses are too far from that limit: it is shown for comparison, not for use."
    )
)
page.section("Expected shortfall")
page.table(es_rows, "The average loss beyond the value at risk.", formats=styles)

# %%
curve_levels = 1 - np.geomspace(0.1, min(1 - levels[-1], 0.5 / len(losses), 0.001), 16)
curves = [m.risk(curve_levels, initial=1.0, rtol=0.004, **run) for m in (mixture, lognormal)]
page.section("The fit in the tail")
page.figure(
    rk.plot.loss_tail(losses, *curves),
    f"Each point is one past {period}. Points to the right of a curve are losses that happened "
    "more often than that model allows.",
)
if losses.max() > 0:
    chance = mixture.cdf(1 - losses.max(), **run)
    rarity = -chance.log_value / np.log(10)
    once = f"{float(f'{10**rarity:.1g}'):,.0f}" if rarity < 12 else "more than a million million"
    page.record("chance_of_worst", chance)
    page.text(
        f"The model expects a loss like the worst of these {len(losses):,} {period}s, "
        f"{losses.max():.1%}, about once in {once} {period}s."
    )

# %%
# The tolerance applies to what is left of each holding, so it must be small beside the fall.
threshold = risk.var[level].value
left = mixture.stress(1 - threshold, rtol=0.003 * abs(threshold) / (1 - threshold) + 1e-5, **run)
falls = 1 - np.array([holding.value for holding in left]) / shares
errors = np.array([holding.stderr for holding in left]) / shares
for doubt in {text for holding in left for text in holding.warnings}:
    page.warn(doubt)
crash = falls.to_frame("Expected fall").rename_axis("Asset")
crash.insert(0, "Weight", shares)
crash["± (95%)"] = 1.96 * errors
crash["Share of the loss"] = shares * falls / (shares @ falls)
crash = crash.sort_values("Share of the loss", ascending=False)

page.section("Each asset in the crash")
page.text(
    f"The crash is any {period} in which the portfolio loses {threshold:.2%} or more, a chance of "
    f"{odds(level)} in the model."
)
if len(crash) > 1:
    top = crash.head(25)
    ax = rk.plot.crash_losses(
        [name if len(name) <= 30 else name[:29] + "…" for name in top.index],
        top["Expected fall"],
        top["± (95%)"] / 1.96,
    )
    ax.figure.set_size_inches(7.2, 0.9 + 0.2 * len(top))
    among = f" These {len(top)} of {len(crash)} add most to the loss." * (len(crash) > len(top))
    page.figure(ax, f"The average fall of each price in the crash, with its 95% interval.{among}")
page.table(
    crash.reset_index(),
    "The weights times the falls add up to the expected shortfall, within simulation error.",
    formats={"Weight": ".1%", "Expected fall": ".2%", "± (95%)": ".2%", "Share of the loss": ".1%"},
    max_rows=25,
)

# %%
if test is not None:
    page.section("Backtest")
    page.text(
        f"Over {len(test.losses):,} {period}s, the model was refitted about once a year to earlier "
        "prices only, and its VaR was set against the losses that followed. "
        + (
            "The number of breaches is consistent with the model. That says nothing about levels "
            "rarer than the history can show."
            if test.passed
            else "The number of breaches is not consistent with the model."
        )
    )
    page.table(
        [
            {
                "Level": percent(row.level),
                "Result": "Passed" if row.passed else "Failed",
                "Expected": row.expected,
                "Breaches": row.breaches,
                "p-value": row.exact_p_value,
            }
            for row in test.summary.itertuples()
        ],
        "Kupiec's test, with exact p-values; below 0.05 is a failure. It counts the breaches and "
        "ignores their timing. Where few are expected, it can hardly fail.",
        formats={
            "Expected": ".1f",
            "Breaches": ",.0f",
            "p-value": lambda p: f"{p:.3f}" if p >= 1e-3 else "< 0.001",
        },
    )
    page.figure(
        rk.plot.backtest(test, telling["level"]),
        "The model takes days to be independent. Breaches that come in bunches mean that it "
        "understates the risk in a crisis and overstates it in calm years.",
    )
    page.record("kupiec", test.summary)

# %%
page.section("How much the years chosen matter")
if parts is None:
    page.text(no_parts)
else:
    refit_rows = [
        {
            "Fitted to": f"{part.start:%Y-%m} to {part.end:%Y-%m}",
            "Value at risk": part.var,
            "Expected shortfall": part.es,
            "Shape": part.shape,
        }
        for part in parts.itertuples()
    ]
    whole = {"Value at risk": risk.var[level], "Expected shortfall": risk.es[level]}
    refit_rows.append({"Fitted to": "All of it", **whole, "Shape": model.shape})
    page.table(
        refit_rows,
        f"The {percent(level)} figures from each part of the history alone. A smaller shape means "
        "fatter tails.",
        formats={"Value at risk": "%", "Expected shortfall": "%", "Shape": ".2f"},
    )
    page.record("refits", parts.astype({"start": str, "end": str}))

# %%
page.section("Data and model")
page.markdown(
    "One day's log returns are $\\lambda + \\Theta \\mu + \\sqrt{\\Theta}\\, N(0, B)$. The clock "
    "$\\Theta$ is a gamma variable with mean 1 that all assets share. Days are independent, and "
    "the portfolio is not rebalanced within the horizon."
)
gain = model.log_likelihood - model.normal_log_likelihood
page.facts(
    {
        "Daily returns": f"{model.days:,}",
        "Shape of the clock": f"{model.shape:.3g}, by maximum likelihood",
        "Log-likelihood": f"{model.log_likelihood:,.0f}, which is {gain:,.0f} above the log-normal",
    }
)
notes = [*history.attrs["notes"], *shares.attrs["notes"]]
for note in notes:
    page.text(note)

page.record("notes", notes)
page.record("weights", shares.to_dict())
page.record("model", vars(model))
page.record("var_by_level", var_rows)
page.record("es_by_level", es_rows)
page.record("crash", crash.reset_index())
sheets = {"Value at risk": var_rows, "Expected shortfall": es_rows, "Crash": crash.reset_index()}
if test is not None:
    forecasts = test.var.rename(columns=lambda q: f"VaR {percent(q)}").assign(Loss=test.losses)
    sheets["Backtest"] = forecasts.set_axis(forecasts.index.strftime("%Y-%m-%d")).reset_index()
page.spreadsheet("market.xlsx", sheets, "These tables, with losses as fractions of the portfolio.")
