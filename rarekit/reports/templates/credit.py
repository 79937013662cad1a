# %% [markdown] tags=["notes"]
# A loan book's VaR and expected shortfall at any confidence level, and who causes them.
#
# The samplers build on Scott (2015), chapter 3.

# %%
import zlib
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

import rarekit as rk
from rarekit.core import checks
from rarekit.proposal.aiming import MAX_LEVELS
from rarekit.reports import Count, File, Positive, Probability, Seed, page
from rarekit.reports.page import Answer
from rarekit.text import percent

# %% tags=["parameters"]
portfolio: File  # The loan book, CSV or xlsx: an exposure and a PD for each row, and more if known.
levels: list[Probability] = [0.99, 0.999, 0.9999]  # Confidence levels.
level: Probability | None = None  # That of the headline and the names; by default the highest.
dof: Positive | None = None  # Degrees of freedom of a t copula; none for the Gaussian copula.
compare_dof: Positive | None = 5  # The t copula shown beside a Gaussian headline; none skips it.
# Gives each sector its own factor: one correlation for all pairs, or a file of them.
sector_correlation: float | File | None = None
currency: str = ""  # The unit of the exposures.
top: Count = 10  # How many names to show; the spreadsheet has all.
columns: dict[str, str | None] = {}  # Headings that are not recognised, such as {exposure: Drawn}.
sheet: str | None = None  # The sheet of loans, if the workbook has several.
decimal: Literal[".", ","] | None = None  # The decimal mark, if the file leaves it open.
encoding: str | None = None  # The file's encoding, if it is not Unicode and is guessed wrongly.
title: str | None = None  # The page's title.
seed: Seed | None = 1  # The same seed gives the same figures; none draws a new one.
rtol: Probability = 0.002  # Relative standard error of each VaR and shortfall.
max_evaluations: Count = 1_000_000_000  # The budget of scenarios for each copula.
max_seconds: Positive = 300  # The budget of time for each copula.

# %% tags=["check"]
levels = sorted({*levels, level} - {None})
if not 1 <= len(levels) <= MAX_LEVELS:
    raise ValueError(f"levels must hold 1 to {MAX_LEVELS} confidence levels, not {len(levels)}")
if levels[0] < 0.5:
    raise ValueError(f"confidence levels must be at least 0.5, such as 0.999; got {levels[0]:g}")
level = level or levels[-1]
for name, given in (("dof", dof), ("compare_dof", compare_dof)):
    if given is not None:
        checks.number(name, given, 0.1, 1e6)
if isinstance(sector_correlation, float):
    checks.number("sector_correlation", sector_correlation, -1, 1)
if top > 50:
    raise ValueError(f"top must be at most 50, not {top}; the spreadsheet has every name")

# %%
path = Path(portfolio)  # noqa: F821 (required, so papermill sets it)
book = rk.credit.read_portfolio(
    path,
    columns=columns,
    sector_correlation=sector_correlation,
    sheet=sheet,
    decimal=decimal,
    encoding=encoding,
)
options = {
    "rng": seed,
    "rtol": rtol,
    "max_evaluations": max_evaluations,
    "max_seconds": max_seconds,
    "workers": page.workers(),
}


def copula(nu):
    return "Gaussian" if nu is None else f"t({nu:g})"


# Keyed by degrees of freedom, the headline's first. The Gaussian copula is always among them.
risks = {
    nu: rk.credit.risk(book, levels, nu, contributions=nu == dof, **options)
    for nu in dict.fromkeys([dof, None if dof else compare_dof])
}
risk = risks[dof]
var, es = risk.var[level], risk.es[level]


# %%
def money(amount, stderr=None):
    return f"{page.number(amount, stderr)} {currency}".strip()


def share(part, whole):
    return part / whole if whole else part * np.nan


def of_exposure(amount):
    return f"{amount / book.total_exposure:.2%} of exposure" if book.total_exposure else ""


def counted(number, noun):
    return f"{number:,} {noun}{'s' * (number != 1)}"


# The example book is known by its content, so that it is labelled under any name.
is_example = zlib.crc32(b"".join(path.read_bytes().split())) == 0x6EC85E
page.title(
    title or "Credit portfolio risk",
    f"{path.name}: {counted(book.obligors, 'obligor')} with an exposure of "
    f"{money(book.total_exposure)}; {copula(dof)} copula with "
    f"{counted(len(book.factor_names), 'factor')}."
    + " This example book is synthetic."
    * is_example,
)
page.headline(
    Answer("var", f"Value at risk, {percent(level)}", var, currency, of_exposure(var.value)),
    Answer("es", f"Expected shortfall, {percent(level)}", es, currency, of_exposure(es.value)),
    Answer(
        "expected_loss",
        "Expected loss",
        risk.expected_loss,
        currency,
        of_exposure(risk.expected_loss),
    ),
)
odds = f"1 in {page.number(1 / (1 - level))}"
page.text(
    f"Over the horizon of the PDs, the chance of losing more than the value at risk (VaR) is at "
    f"most {odds}. The expected shortfall (ES) is the average loss in that worst {odds} of "
    "outcomes. Neither has the expected loss taken off."
)
page.markdown(
    "**The intervals cover simulation error only.** They take the PDs, the correlations and the "
    "copula as true."
)

# %%
unit = f"In {currency}" if currency else "In the unit of the exposures"
measures = [
    {"Level": percent(q)}
    | {
        f"{name}, {copula(nu)}": getattr(found, name.lower())[q]
        for nu, found in risks.items()
        for name in ("VaR", "ES")
    }
    for q in levels
]
page.section("Every level" + ", under two copulas" * (len(risks) > 1))
page.table(measures, f"{unit}, each above its 95% interval.")
if len(risks) > 1 and risks[None].es[level].value > 0:
    nu = dof or compare_dof
    page.text(
        f"With the same PDs and correlations, the {copula(nu)} copula gives "
        f"{risks[nu].es[level].value / risks[None].es[level].value:.2f} times the Gaussian ES at "
        f"{percent(level)}. It adds a shock that strikes all obligors at once. The gap shows how "
        "much rests on the choice of copula."
    )

if es.value > 0 and len(risk.curve) > 1:
    ax = None
    for (nu, found), shade in zip(risks.items(), ("simulation", "formula")):
        ax = rk.plot.exceedance_curve(found, label=copula(nu), color=rk.plot.colour(shade), ax=ax)
    ax.set_xlabel(page.label(f"Loss ({currency})" if currency else "Loss"))
    page.figure(
        ax,
        "The loss exceedance curve with its 95% band, which may be as thin as the line. Dots mark "
        f"the VaR at {', '.join(map(percent, levels))}.",
    )

# %%
loans = pd.DataFrame(
    {
        "Id": book.ids,
        **({"Name": book.names} if book.names else {}),
        **({"Sector": book.sectors} if book.sectors else {}),
        **({"Obligors": book.count} if (book.count != 1).any() else {}),
        "Exposure": book.exposure * book.count,
        "PD": book.pd,
        "LGD": book.lgd,
        "Expected loss": book.exposure * book.count * book.lgd * book.pd,
    }
)
PART = f"ES {percent(level)}"


def with_contributions(rows, contributions):
    """The rows with their parts of ES at every level, the largest at the headline's first."""
    parts = {}
    for q, table in contributions.items():
        parts[f"ES {percent(q)}"] = table["es"].to_numpy()
        parts[f"ES {percent(q)} stderr"] = table["stderr"].to_numpy()
    rows = rows.assign(**parts)
    rows["Share of ES"] = share(rows[PART], es.value)
    rows["Share of exposure"] = share(rows["Exposure"], book.total_exposure)
    return rows.sort_values(PART, ascending=False, kind="stable", ignore_index=True)


def show_largest(rows, label, kind, most):
    shown = rows.head(most)
    values, errors = shown[PART], shown[f"{PART} stderr"]
    if len(rows) > most:
        page.text(
            f"Of {len(rows):,} {kind}, the top {most} cause {shown['Share of ES'].sum():.1%} of "
            f"the ES and hold {shown['Share of exposure'].sum():.1%} of the exposure."
        )
    if len(rows) > 1:
        ax = rk.plot.risk_shares(
            shown[label], shown["Share of ES"], shown["Share of exposure"], errors / es.value
        )
        ax.figure.set_size_inches(7.2, 0.8 + 0.3 * len(shown))
        page.figure(
            ax,
            f"Shares of the {percent(level)} ES, with 95% intervals. A share above that of "
            "exposure marks more risk for each unit lent than the book's average.",
        )
    labels = ["Id", "Name"] if label == "Name" and book.names != book.ids else [label]
    table = shown[[*labels, "Exposure", *(["PD"] if "PD" in shown else [])]]
    table = table.assign(**{"Part of ES": values, "± (95%)": 1.96 * errors})
    error_of = dict(zip(values, errors))
    page.table(
        table.join(shown[["Share of ES", "Share of exposure"]]),
        f"{unit}. Each part is the average loss in the tail, and the parts of all {kind} add up "
        f"to the {percent(level)} ES.",
        formats={
            "PD": lambda chance: f"{page.number(100 * chance)}%",
            "Part of ES": lambda part: page.number(part, error_of[part]),
            "± (95%)": lambda width: page.number(width, width / 2),
            "Share of ES": ".1%",
            "Share of exposure": ".1%",
        },
    )


sheets = {"VaR and ES": measures, "Contributions": with_contributions(loans, risk.contributions)}
if book.sectors:
    order = risk.sector_contributions[level].index.rename("Sector")
    totals = loans.groupby("Sector")[["Exposure", "Expected loss"]].sum().loc[order]
    sheets["Sectors"] = with_contributions(totals.reset_index(), risk.sector_contributions)
    page.record("sectors", sheets["Sectors"])
page.record("top_names", sheets["Contributions"].head(top))

if sheets["Contributions"][PART].isna().any():
    page.warn("The budget ran out before the contributions were estimated.")
elif es.value > 0:
    page.section("Which names cause it?")
    show_largest(sheets["Contributions"], "Name" if book.names else "Id", "names", top)
    if book.sectors:
        page.section("Which sectors?")
        show_largest(sheets["Sectors"], "Sector", "sectors", 25)

# %%
basel = [
    {
        "Level": percent(q),
        "Basel formula": book.basel_var(q),
        "VaR, Gaussian": risks[None].var[q],
        "Difference": share(risks[None].var[q].value, book.basel_var(q)) - 1,
    }
    for q in levels
]
sheets["Basel"] = basel
page.section("Beside the Basel formula")
page.text(
    "The single-factor formula behind the Basel rules takes every loan to be infinitely small. "
    + (
        "This book also has one factor, so the difference comes from concentration in large names."
        if len(book.factor_names) == 1
        else "Concentration in large names raises the VaR above it, and diversification across "
        "this book's factors lowers it. The difference is the net effect."
    )
)
page.table(
    basel,
    f"{unit}. The formula uses the book's own correlations, includes the expected loss and has no "
    "maturity adjustment, so it is not a capital requirement.",
    formats={"Difference": "+.1%"},
)

# %%
scenario = risk.scenario[level]
if len(scenario):
    factors = scenario.iloc[: len(book.factor_names)]
    worst = factors.loc[factors["mean"].abs().sort_values(ascending=False).index[:25]]
    mean, error = worst.iloc[0]
    page.section("The scenario behind the tail")
    page.text(
        f"In the worst {odds} of outcomes, the factor “{worst.index[0]}” is on average "
        f"{page.number(abs(mean), error)} standard deviations {'below' if mean < 0 else 'above'} "
        "its usual level."
        + (
            f" The t copula's shock multiplies every obligor's distance to default by "
            f"{page.number(*scenario.iloc[-1])} on average, where about 1 is usual."
            if dof
            else ""
        )
        + (
            " The book has several ways to lose, and these averages blend them."
            if es.diagnostics.get("ways_to_lose", 1) > 1
            else ""
        )
    )
    if len(worst) > 1:
        ax = rk.plot.factor_scenario(worst.index, worst["mean"], worst["stderr"])
        ax.figure.set_size_inches(7.2, 0.8 + 0.22 * len(worst))
        among = f" These {len(worst)} of {len(factors)} move most." * (len(factors) > len(worst))
        page.figure(ax, f"The factors beyond the {percent(level)} VaR, with 95% intervals.{among}")
    sheets["Scenario"] = scenario.reset_index()
    page.record("scenario", sheets["Scenario"])

# %%
page.section("Data and method")
for note in book.notes:
    page.text(note)
if book.sectors and sector_correlation is None and len(book.factor_names) == 1:
    page.text("All sectors share one factor. Set sector_correlation to give each its own.")
page.facts(
    {
        "Method": "exact" if es.method == "exact" else "importance sampling, in two stages",
        "Scenarios": f"{es.evaluations:,} for the {copula(dof)} copula, pilot runs included",
        "Loss given default": "fixed for each row",
    }
)
sheets["Curve"] = pd.concat(
    [found.curve.assign(copula=copula(nu)) for nu, found in risks.items()], ignore_index=True
)
page.spreadsheet("credit.xlsx", sheets, "Every row's contribution at every level, and the rest.")

for q in levels:
    page.record(f"var_{q}", risk.var[q])
    page.record(f"es_{q}", risk.es[q])
page.record("by_level", measures)
page.record("basel", basel)
page.record("notes", book.notes)
