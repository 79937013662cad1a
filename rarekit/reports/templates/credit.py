# %% [markdown] tags=["notes"]
# A loan book's VaR and expected shortfall at any confidence level, and who causes them.
#
# The model has defaults only, with a fixed or a random LGD. With `transitions` and `spreads` its
# ratings migrate, and with `variances` it is CreditRisk+. The samplers build on Scott (2015).

# %%
from pathlib import Path
from typing import Literal

import pandas as pd

import rarekit as rk
from rarekit.reports import Count, File, Positive, Probability, Seed, page
from rarekit.reports.subjects import credit
from rarekit.text import percent

# %% tags=["parameters"]
portfolio: File  # The loan book: an exposure and a PD or a rating for each row, and more if known.
levels: list[Probability] = [0.99, 0.999, 0.9999]  # Confidence levels.
level: Probability | None = None  # That of the headline and the names; by default the highest.
# By default, the one that the parameters below call for.
model: Literal["default", "migration", "creditrisk+"] | None = None
dof: Positive | None = None  # Degrees of freedom of a t copula; none for the Gaussian copula.
compare_dof: Positive | None = 5  # The t copula shown beside a Gaussian headline; none skips it.
# Gives each sector its own factor: one correlation for all pairs, or a table or a file of them.
sector_correlation: float | dict[str, dict[str, float]] | File | None = None
# Each grade's PD, as a mapping, a file or a sheet.
ratings: dict[str, float | str] | File | str | None = None
correlation: float | None = None  # The asset correlation, where the book gives none.
lgd: float | None = None  # The mean LGD, where the book gives none.
lgd_std: float | None = None  # Makes LGDs random: their deviation, where the book gives none.
lgd_loading: float | None = None  # Ties random LGDs to the factors, from 0 to 0.99.
ccf: float | None = None  # The share of undrawn amounts that counts, where the book gives none.
transitions: File | str | None = None  # For migration: the transition matrix, a file or a sheet.
# For migration: each rating's spread, as a mapping, a file or a sheet.
spreads: dict[str, float | str] | File | str | None = None
horizon: Positive | None = None  # For migration: the years that the matrix covers; by default 1.
maturity: float | None = None  # For migration: the years to maturity, where the book gives none.
as_of: str | None = None  # For migration: today's date, as 2026-06-30, if maturities are dates.
# For CreditRisk+: the sectors' variances, as one number, a mapping, a list, a file or a sheet.
variances: float | dict[str, float] | list[float] | File | str | None = None
currency: str = ""  # The unit of the exposures.
top: Count = 10  # How many names to show; the spreadsheet has all.
columns: dict[str, str | None] = {}  # Headings that are not recognised, such as {exposure: Drawn}.
sheet: str | None = None  # The sheet of loans, if the workbook has several.
decimal: Literal[".", ","] | None = None  # The decimal mark, if the file leaves it open.
encoding: str | None = None  # The file's encoding, if it is not Unicode and is guessed wrongly.
title: str | None = None  # The page's title.
note: str = ""  # A line to add under the title, such as where the data came from.
seed: Seed | None = 1  # The same seed gives the same figures; none draws a new one.
rtol: Probability = 0.002  # Relative standard error of each VaR and shortfall.
max_evaluations: Count = 1_000_000_000  # The budget of scenarios for each copula.
max_seconds: Positive = 300  # The budget of time for each copula.

# %% tags=["check"]
levels = credit.checked_levels(levels, level, top)
level = level or levels[-1]
given = {"sector_correlation": sector_correlation, "correlation": correlation, "ratings": ratings}
given |= {"lgd": lgd, "lgd_std": lgd_std, "lgd_loading": lgd_loading, "ccf": ccf}
given |= {"transitions": transitions, "spreads": spreads, "variances": variances}
given |= {"horizon": horizon, "maturity": maturity, "as_of": as_of}
given = {name: value for name, value in given.items() if value is not None}
model = credit.chosen_model(model, given, dof, compare_dof)

# %%
path = Path(portfolio)  # noqa: F821 (required, so papermill sets it)
layout = {"columns": columns, "sheet": sheet, "decimal": decimal, "encoding": encoding}
book = credit.READERS[model](path, **given, **layout)
run = {"rng": seed, "rtol": rtol, "max_evaluations": max_evaluations, "max_seconds": max_seconds}
run["workers"] = page.workers()
study = credit.BookStudy(book, levels, level, dof, compare_dof, currency, run)
risk, sampled = study.risk, model != "creditrisk+"

# %%
page.title(title or "Credit portfolio risk", f"{path.name}: {study.description()} {note}".strip())
page.summary(*study.summary())
page.headline(*study.cards())
page.text(
    "Over the horizon of the PDs, the chance of losing more than the value at risk (VaR) is at "
    f"most {study.odds}. The expected shortfall (ES) is the average loss in that worst "
    f"{study.odds} of outcomes. Neither has the expected loss taken off."
)
page.markdown(
    f"**The intervals cover {'simulation' if sampled else 'rounding'} error only.** They take the "
    "book's figures and the model as true."
)

# %%
measures = study.by_level()
page.section("Every level" + ", under two models" * bool(study.rival))
page.table(
    [
        {"Level": f"{percent(q)}, {name}", "VaR": found.var[q], "ES": found.es[q]}
        for q in levels
        for name, found in study.risks.items()
    ],
    f"{study.unit}. The small figures are 95% intervals.",
    formats={"VaR": "money", "ES": "money"},
)
if study.rival and sampled:
    page.text(
        "Both copulas have the same PDs and correlations. The t copula adds a shock that strikes "
        "all obligors at once, so the gap shows how much rests on that choice."
    )
if study.es.value > 0 and len(risk.curve) > 1:
    ax = None
    for (name, found), shade in zip(study.risks.items(), ("simulation", "formula")):
        ax = rk.plot.exceedance_curve(found, label=name, color=rk.plot.colour(shade), ax=ax)
    ax.set_xlabel(page.label(f"Loss ({currency})" if currency else "Loss"))
    page.figure(
        ax,
        "The loss exceedance curve with its 95% band, which may be as thin as the line. Dots mark "
        f"the VaR at {', '.join(map(percent, levels))}.",
    )
sheets = {"VaR and ES": measures, "Contributions": study.loans}

# %%
if causes := study.causes():
    page.section("Default or downgrade?")
    page.table(
        causes,
        f"{study.unit}. The two parts add up to ES. Downgrades are net of upgrades.",
        formats={"Default": "money", "Downgrade": "money", "Share of default": ".1%"}
        | {"± (95%)": lambda width: page.money(width, digits=2)},
    )
    sheets["Causes"] = causes
    page.record("causes", causes)

if study.is_attributed:
    page.section("Which names cause it?")
    if study.has_pools:
        page.text("A pool's exposure is that of one member, so its share of exposure is too small.")
    study.show_largest(study.obligors, "Name" if book.names else "Id", "names", top)
    if book.sectors:
        page.section("Which sectors?")
        study.show_largest(study.sectors, "Sector", "sectors", credit.MOST_BARS)
elif study.es.value > 0:
    page.warn("The budget ran out before the contributions were estimated.")
page.record("top_names", study.loans.head(top))
page.record("top_obligors", study.obligors.head(top))
if book.obligor:
    sheets["Obligors"] = study.obligors
if book.sectors:
    sheets["Sectors"] = study.sectors
    page.record("sectors", study.sectors)

# %%
sheets["Basel"] = basel = study.concentration()
page.section("The add-on for concentration")
page.text(
    "The single-factor formula behind the Basel rules takes every loan to be infinitely small. "
    + (
        "This book also has one factor, so the add-on comes from concentration in large names."
        if len(book.factor_names) == 1
        else "Concentration in large names raises the VaR above it, and diversification across "
        "this book's factors lowers it. The add-on is the net effect."
    )
)
page.table(
    basel,
    f"{study.unit}. The formula is this book's mean loss with every factor at that quantile. It "
    "includes the expected loss and has no maturity adjustment, so it is no capital requirement.",
    formats=dict.fromkeys(basel[0], "money")
    | {"Add-on": lambda amount: page.money(amount, digits=2), "Difference": "+.1%"},
)

# %%
if len(risk.scenario[level]):
    worst, story = study.scenario()
    page.section("The scenario behind the tail")
    page.text(story)
    if len(worst) > 1:
        ax = rk.plot.factor_scenario(worst.index, worst["mean"], worst["stderr"])
        if not sampled:
            ax.set_xlabel("Default rate in the tail, over the usual one")
        ax.figure.set_size_inches(7.2, 0.8 + 0.22 * len(worst))
        factors = len(book.factor_names)
        among = f" These {len(worst)} of {factors} move most." * (factors > len(worst))
        page.figure(ax, f"The factors beyond the {percent(level)} VaR, with 95% intervals.{among}")
    sheets["Scenario"] = risk.scenario[level].reset_index()
    page.record("scenario", sheets["Scenario"])

# %%
page.section("How it was computed", closed=True)
for text in book.notes:
    page.text(text)
if sampled and book.sectors and sector_correlation is None and len(book.factor_names) == 1:
    page.text("All sectors share one factor. Set sector_correlation to give each its own.")
if model == "migration":
    page.text(
        "A change of rating multiplies a row's exposure by exp(−change in spread × years left at "
        "the horizon), but never takes it below its recovery in default."
    )
page.facts(study.method())
sheets["Curve"] = pd.concat(
    [found.curve.assign(copula=name) for name, found in study.risks.items()], ignore_index=True
)
page.spreadsheet("credit.xlsx", sheets, "Every row's contribution at every level, and the rest.")

page.used(model=model)
for q in levels:
    page.record(f"var_{q}", risk.var[q])
    page.record(f"es_{q}", risk.es[q])
page.record("by_level", measures)
page.record("basel", basel)
page.record("notes", book.notes)
