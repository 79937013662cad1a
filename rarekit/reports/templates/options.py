# %% [markdown] tags=["notes"]
# Option prices and implied volatilities across strikes and maturities, in a model with jumps.
#
# `settings` overrides the model's defaults, which are in `MODELS` below. Variance gamma and normal
# inverse Gaussian also take `clock_rate`, `skew` and `cov` instead. Lists make a basket.

# %%
import inspect
import math
from typing import Literal

import numpy as np
import pandas as pd

import rarekit as rk
from rarekit.core import checks
from rarekit.levy.contracts import claim_of
from rarekit.reports import Count, Positive, Probability, Seed, page
from rarekit.reports.page import Answer

# %% tags=["parameters"]
title: str | None = None  # The heading of the page.
model: Literal["variance_gamma", "nig", "merton", "brownian"] = (
    "variance_gamma"  # The returns' law.
)
# By model: sigma, nu, theta; alpha, beta, delta; vol, jump_rate, jump_mean, jump_vol; vol.
settings: dict[str, float | list[float] | list[list[float]]] = {}
spot: Positive | list[Positive] = 100.0  # Today's price, or one for each asset.
weights: list[float] | None = None  # Units of each asset in a basket; one of each by default.
rate: float = 0.0  # The interest rate a year, continuously compounded.
dividend: float | list[float] = 0.0  # The dividend yield a year, or one for each asset.
strikes: list[Positive] | None = None  # In currency; by default from 40% to 200% of today's value.
maturities: list[Positive] = [0.0833, 0.25, 1.0, 2.0]  # In years.
# out_of_the_money means puts up to the forward and calls above it.
kind: Literal["out_of_the_money", "put", "call", "asian_put"] = "out_of_the_money"
steps: Count = 52  # The number of averaging dates of an Asian put.
average: Literal["right", "left", "trapezoid"] = "right"  # Which end of each step is averaged.
rtol: Probability = 0.005  # The relative standard error to reach on each option.
max_seconds: Positive = 20.0  # The time allowed for each option.
seed: Seed | None = 1  # The same seed gives the same figures.

# %% tags=["check"]
MODELS = {
    "variance_gamma": (
        "variance gamma",
        rk.levy.VarianceGamma.from_sigma_nu_theta,
        {"sigma": 0.12, "nu": 0.2, "theta": -0.14},
    ),
    "nig": (
        "normal inverse Gaussian",
        rk.levy.NormalInverseGaussian.from_alpha_beta_delta,
        {"alpha": 15.0, "beta": -5.0, "delta": 0.5},
    ),
    "merton": (
        "Merton jump",
        rk.levy.Merton,
        {"vol": 0.15, "jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.15},
    ),
    "brownian": ("Black–Scholes", rk.levy.Brownian, {"vol": 0.2}),
}
MOST_OPTIONS = 500

name, build, defaults = MODELS[model]
by_clock = {"clock_rate", "skew", "cov"}
if model in ("variance_gamma", "nig") and by_clock & set(settings):
    build, defaults = build.__self__, {}
    if by_clock != set(settings):
        raise ValueError(
            f"settings must give clock_rate, skew and cov together and nothing else, "
            f"not {', '.join(settings)}"
        )
for key in settings:
    checks.choice(f"a name in settings for {model}", key, inspect.signature(build).parameters)
arguments = defaults | settings
process = build(**arguments)

market = {"spot": spot, "rate": rate, "dividend": dividend}
maturities = sorted(set(maturities))
if not maturities or strikes == []:
    raise ValueError("strikes and maturities must each have at least one value")
claim_of(
    process,
    rk.levy.AsianPut(1, maturities[-1], steps if kind == "asian_put" else 1, average, weights),
    **market,
)
holdings = np.multiply(spot, weights or np.ones(process.assets))
today = float(holdings.sum())
usual = (0.4, 0.6, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0)
strikes = sorted(set(strikes or [float(f"{today * share:.4g}") for share in usual]))
if (count := len(strikes) * len(maturities)) > MOST_OPTIONS:
    raise ValueError(
        f"strikes and maturities must make at most {MOST_OPTIONS} options, not {count:,}"
    )

# %%
from rarekit.plot.levy import period

asian = kind == "asian_put"
options = {"rtol": rtol, "max_seconds": max_seconds, "workers": page.workers(), **market}
if asian:
    rng = np.random.default_rng(seed)
    contracts = [
        rk.levy.AsianPut(k, t, steps, average, weights) for t in maturities for k in strikes
    ]
    prices = [rk.levy.price(process, contract, rng=rng, **options) for contract in contracts]
    grid = pd.DataFrame(
        {
            "maturity": contract.maturity,
            "strike": contract.strike,
            "kind": "Asian put",
            "price": price,
            "variance_ratio": price.diagnostics["variance_ratio"],
        }
        for contract, price in zip(contracts, prices)
    )
else:
    grid = rk.levy.surface(
        process, strikes, maturities, kind=kind, weights=weights, rng=seed, **options
    )

# %%
underlying = "an asset" if process.assets == 1 else f"a basket of {process.assets} assets"
page.title(
    title or ("Asian put prices" if asian else "Option prices and implied volatilities"),
    f"The {name} model, on {underlying} worth {today:,.6g} today. "
    f"Interest is {100 * rate:g}% a year.",
)

focus = min(maturities, key=lambda maturity: abs(math.log(maturity)))
shown = grid[grid.maturity == focus]
cards = {}
for key, strike in [
    ("near_the_money", min(strikes, key=lambda strike: abs(strike - today))),
    ("lowest_strike", strikes[0]),
    ("highest_strike", strikes[-1]),
]:
    row = shown[shown.strike == strike].iloc[0]
    label = f"{row.kind[0].upper()}{row.kind[1:]} struck at {strike:,.6g}, {period(focus)}"
    note = (
        "" if asian or math.isnan(row.implied_vol) else f"implied volatility {row.implied_vol:.1%}"
    )
    cards.setdefault(strike, Answer(key, label, row.price, note=note))
page.headline(*(cards[strike] for strike in sorted(cards)))

for row in grid.itertuples():
    if row.price.warnings:
        page.warn(
            f"Take care with the {row.kind} struck at {row.strike:g}, {period(row.maturity)}."
        )
if max(abs(rate), np.abs(dividend).max()) > 0.5:
    page.warn("A rate or dividend yield is above 50% a year. Write 3% as 0.03 or as 3%.")


# %%
def by_strike(cell):
    """A table with a row for each strike and a column for each maturity."""
    labels = [period(maturity) for maturity in maturities]
    if len(set(labels)) < len(labels):
        labels = [f"{maturity} years" for maturity in maturities]
    return [
        {"Strike": strike, **dict(zip(labels, map(cell, rows.itertuples())))}
        for strike, rows in grid.groupby("strike")
    ]


def show(cell, caption, style=None):
    rows = by_strike(cell)
    formats = {**dict.fromkeys(rows[0], style), "Strike": ",.6g"}
    page.table(rows, caption, formats=formats, max_rows=MOST_OPTIONS)


def saving(ratio):
    rounded = float(f"{ratio:.2g}")
    if rounded < 1e6:
        return f"{rounded:,g}"
    return "∞" if ratio == math.inf else page.number(rounded)


if not asian:
    page.section("The smile")
    page.figure(
        rk.plot.smile(grid),
        "The volatility that the Black–Scholes formula needs to give each price. "
        "A flat line would mean no fat tails.",
    )
    show(
        lambda row: row.implied_vol,
        f"Implied volatilities. No 95% interval is wider than "
        f"{100 * (grid.vol_high - grid.vol_low).max():.2g} percentage points.",
        ".2%",
    )

# %%
page.section("Prices")
what = {
    "out_of_the_money": "puts at strikes up to the forward price, and calls above it",
    "asian_put": f"puts on the average price over {steps:,} equal steps ({average} rule)",
}.get(kind, f"{kind}s")
caption = f"Present values of {what}, each with its 95% interval."
if kind == "out_of_the_money":
    forwards = [
        holdings @ np.exp((rate - dividend * np.ones(process.assets)) * t) for t in maturities
    ]
    caption += f" The forward prices are {'; '.join(f'{forward:,.5g}' for forward in forwards)}."
show(lambda row: row.price, caption)
if any(price.log_value > -math.inf for price in grid.price):
    page.figure(rk.plot.option_prices(grid), "The same prices on a logarithmic scale.")

sheet = grid.assign(
    log10_price=[price.log_value / math.log(10) for price in grid.price],
    paths=[price.evaluations for price in grid.price],
    warnings=[" ".join(price.warnings) for price in grid.price],
)
page.spreadsheet("options.xlsx", sheet, "Every price with its interval, one option to a row.")
page.record("options", grid)

# %%
page.section("How it was computed")
page.text(
    "Each option was simulated under a law tilted towards the paths on which it pays, and each "
    "path was weighted back to its true probability. The intervals cover simulation error only: "
    "far from today's price, the choice of model matters much more."
)
show(
    lambda row: row.variance_ratio,
    "Variance ratios: how many plain simulations one of these is worth. It is ∞ where plain "
    "simulation has no finite error, where none was needed, or beyond 10³⁰⁸."
    + (
        " Options in the money come from their opposites, by parity."
        if kind in ("put", "call")
        else ""
    ),
    saving,
)
page.facts({"Model": name, **arguments, "Paths simulated": f"{sheet.paths.sum():,}"})
