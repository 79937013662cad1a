# %% [markdown] tags=["notes"]
# Option prices and implied volatilities far into the wings, in a model with jumps that can be
# fitted to your quotes.
#
# `settings` overrides the model's defaults. Variance gamma and normal inverse Gaussian also take
# `clock_rate`, `skew` and `cov` instead. Lists make a basket.

# %%
import math
import warnings
from typing import Literal

import numpy as np

import rarekit as rk
from rarekit.plot.levy import period
from rarekit.reports import Count, File, Positive, Probability, Seed, page
from rarekit.reports.subjects import options

# %% tags=["parameters"]
title: str | None = None  # The heading of the page.
# The law of the returns.
model: Literal["variance_gamma", "nig", "merton", "brownian"] = "variance_gamma"
# By model: sigma, nu, theta; alpha, beta, delta; vol, jump_rate, jump_mean, jump_vol; vol.
settings: dict[str, float | list[float] | list[list[float]]] = {}
quotes: File | None = None  # Strike, maturity, and price or implied volatility, to fit settings to.
# Today's price, or one for each asset. It is 100 by default, but quotes need it or a column of it.
spot: Positive | list[Positive] | None = None
weights: list[float] | None = None  # Units of each asset in a basket; one of each by default.
rate: float = 0.0  # The interest rate a year, continuously compounded.
dividend: float | list[float] = 0.0  # The dividend yield a year, or one for each asset.
strikes: list[Positive] | None = None  # In currency; by default from 40% to 200% of today's value.
maturities: list[Positive] | None = None  # In years; by default those quoted, or 1 to 24 months.
# out_of_the_money means puts up to the forward and calls above it.
kind: Literal["out_of_the_money", "put", "call", "asian_put"] = "out_of_the_money"
steps: Count = 52  # The number of averaging dates of an Asian put.
average: Literal["right", "left", "trapezoid"] = "right"  # Which end of each step is averaged.
# What the quoted prices are of, if no column says.
quote_kind: Literal["out_of_the_money", "put", "call"] | None = None
as_of: str | None = None  # The date of the quotes, if their maturities are dates.
columns: dict[str, str | None] = {}  # The quotes' headings, such as {vol: Mid IV}.
dayfirst: bool | None = None  # Whether 01/02/2025 is in February.
sheet: str | None = None  # The workbook's sheet.
decimal: Literal[".", ","] | None = None  # The file's decimal mark.
encoding: str | None = None  # The file's encoding.
rtol: Probability = 0.005  # The relative standard error to reach on each option.
max_seconds: Positive = 20.0  # The time allowed for each option.
seed: Seed | None = 1  # The same seed gives the same figures.

# %% tags=["check"]
market, quoted = {"spot": spot or 100.0, "rate": rate, "dividend": dividend}, None
if quotes:
    if settings or weights or isinstance(spot, list) or isinstance(dividend, list):
        raise ValueError("Quotes fit one asset's settings. Give no 'settings' and no basket.")
    with warnings.catch_warnings(record=True, action="always", category=rk.TableWarning) as said:
        quoted = rk.levy.read_quotes(
            quotes,
            **market | {"spot": spot},
            kind=quote_kind,
            as_of=as_of,
            columns=columns,
            dayfirst=dayfirst,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
        )
    market["spot"] = quoted.spot
process, arguments = options.build(model, settings)
board = options.Board.of(
    process, kind, strikes, maturities, market, weights, (steps, average), quoted
)

# %%
page.used(spot=market["spot"], maturities=maturities or board.maturities)
fit = rivals = None
if quoted:
    fits = options.fits(quoted, model)
    fit, rivals = fits[model], options.rivals(fits, board)
    process, arguments = fit.model, fit.settings
grid = board.priced(process, seed, rtol=rtol, max_seconds=max_seconds, workers=page.workers())

# %%
asian, name = kind == "asian_put", options.MODELS[model][0]
underlying = "an asset" if process.assets == 1 else f"a basket of {process.assets} assets"
page.title(
    title or ("Asian put prices" if asian else "Option prices and implied volatilities"),
    f"The {name} model, on {underlying} worth {board.today:,.6g} today. "
    f"Interest is {100 * rate:g}% a year.",
)
traded = board.traded(grid)
page.summary(*options.opening(traded, model, fit, rivals))
page.headline(*(options.answer(key, row) for key, row in traded.items()))
for row in grid.itertuples():
    if row.price.warnings:
        page.warn(f"Take care with the {options.named(row)}.")
if max(abs(rate), np.abs(dividend).max()) > 0.5:
    page.warn("A rate or dividend yield is above 50% a year. Write 3% as 0.03 or as 3%.")

# %%
sheets = {}
if fit:
    for doubt in filter(None, [*(str(one.message) for one in said), options.fit_doubt(fit)]):
        page.warn(doubt)
    page.section("The fit to your quotes")
    page.figure(
        rk.plot.fitted_smile(fit, board.strikes),
        "Dots are quotes, and lines are the fitted model. It is dashed where no quote exists.",
    )
    page.facts({key: page.number(value) for key, value in fit.settings.items()})
    page.table(
        rivals,
        f"Each model fitted to the same quotes, with its prices for {period(board.focus)}. The "
        "miss is the root mean square gap in implied volatility.",
        formats={"Miss": ".2%"} | dict.fromkeys(rivals.columns[2:], "money"),
    )
    sheets["quotes"] = options.quote_table(fit)
    found = {"settings": fit.settings, "rms_error": fit.rms_error, "notes": quoted.notes}
    page.record("fit", found | {"quotes": sheets["quotes"], "models": rivals})

# %%
if not asian:
    page.section("The smile")
    if not fit:
        page.figure(
            rk.plot.smile(grid),
            "The volatility that the Black–Scholes formula needs to give each price. "
            "A flat line would mean no fat tails.",
        )
    widest = 100 * (grid.vol_high - grid.vol_low).max()
    caption = f"Implied volatilities. No 95% interval is wider than {widest:.2g} percentage points."
    board.show(grid, "implied_vol", caption, ".2%")

# %%
for side, rows in grid.groupby("kind", sort=False):
    page.section(f"{options.capitalised(side)} prices")
    caption = "Present values. The small figures are 95% intervals."
    if asian:
        caption += f" The average is over {steps:,} equal steps ({average} rule)."
    elif kind == "out_of_the_money":
        caption += f" A {side} is shown where it is out of the money."
    board.show(rows, "price", caption)

page.section("Far from the money")
ends = {"lowest_strike": board.strikes[0], "highest_strike": board.strikes[-1]}
page.estimates(*(options.answer(key, board.nearest(grid, end)) for key, end in ends.items()))
if any(price.log_value > -math.inf for price in grid.price):
    page.figure(rk.plot.option_prices(grid), "Every price, on a logarithmic scale.")

prices = grid.assign(
    log10_price=[price.log_value / math.log(10) for price in grid.price],
    paths=[price.evaluations for price in grid.price],
    warnings=[" ".join(price.warnings) for price in grid.price],
)
page.spreadsheet("options.xlsx", {"options": prices, **sheets}, "Every price with its interval.")
page.record("options", grid)

# %%
page.section("How it was computed", closed=True)
page.text(
    "Each option was simulated under a law tilted towards the paths on which it pays, and each "
    "path was weighted back to its true probability. The intervals cover simulation error only."
    + " Options in the money come from their opposites, by parity."
    * (kind in ("put", "call"))
)
caption = "Variance ratios: how many plain simulations one of these is worth."
board.show(grid, "variance_ratio", caption, options.saving)
page.facts(
    {
        "Model": name,
        **arguments,
        "Forward prices": "; ".join(f"{board.forward(t):,.5g}" for t in board.maturities),
        "Paths simulated": f"{prices.paths.sum():,}",
        **({"Reading the quotes": " ".join(quoted.notes)} if quoted and quoted.notes else {}),
    }
)
