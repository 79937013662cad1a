# %% [markdown] tags=["notes"]
# How likely a rare event is, how bad, and what it looks like, in a built-in model or your own.

# %%
from pathlib import Path
from typing import Literal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rarekit as rk
from rarekit.general.scenarios import NotReached
from rarekit.reports import Code, Count, Positive, Probability, Seed, Whole, page
from rarekit.reports.page import Answer
from rarekit.reports.subjects import tail, ways

# %% tags=["parameters"]
# A built-in model, or your own: an rk.Problem, a function that returns one, or a score function.
model: Literal["hedging", "firms", "fractional_sabr", "basket"] | Code = "hedging"
settings: dict = {}  # The model's own arguments, such as {vol_high: 0.3}.
above: float | None = None  # The event is score >= above.
below: float | None = None  # The event is score <= below. Each built-in model has a default.
dim: Count | None = None  # For a score function: how many standard normals it takes.
vectorized: bool = True  # For a score function: false if it takes one row at a time.
tail_levels: list[Probability] = [1e-2, 1e-4, 1e-6]  # Tail probabilities to give quantiles at.
scenarios: Whole = 300  # How many scenarios to draw from the event; 0 for none.
title: str | None = None  # The page's title.
score_name: str | None = None  # What the page calls the score, such as "total loss".
unit: str = ""  # The score's unit, such as EUR; with %, fractions are shown as percentages.
input_names: list[str] = []  # What the page calls your model's inputs, if it has no names.
# The estimator; see rk.probability.
method: Literal["auto", "splitting", "importance", "pop", "ips", "crude"] = "auto"
rtol: Probability = 0.02  # The relative standard error to aim for.
max_evaluations: Count = 1_000_000_000  # The budget of model evaluations for each figure.
max_seconds: Positive = 300.0  # The budget of time for each figure.
seed: Seed | None = 1  # The same seed gives the same figures; none draws a fresh one.

# %% tags=["check"]
event = tail.event(model, above, below)
built_in = model in tail.BUILT_IN
if built_in:
    problem = tail.build(model, settings, dim)

# %%
if not built_in:
    problem = tail.build(model, settings, dim, vectorized)
problem = tail.with_names(problem, input_names)
names = list(problem.names or (f"x[{i}]" for i in range(problem.dim)))

words = tail.wording(model)
score, amount = score_name or words.score, {"unit": unit, "money": bool(unit) and unit != "%"}
((side, threshold),) = event.items()
direction = "more" if side == "above" else "less"
limit = tail.in_full(threshold, unit)
axis = page.label(f"{score} ({unit})" if amount["money"] else score)
story = words.story.format(**problem.parameters) if built_in else f"Model: {Path(model).name}."
page.title(title or words.title, story)

options = {
    "rng": seed,
    "rtol": rtol,
    "max_evaluations": max_evaluations,
    "max_seconds": max_seconds,
    "workers": page.workers(),
}

# %%
chance = rk.probability(problem, **event, method=method, **options)
reached = np.isfinite(chance.log_value)
answers = [Answer("probability", "Probability", chance, note=page.odds(chance) if reached else "")]
answer = f"The chance that the {score} is {limit} or {direction} is {page.odds(chance)}"
if reached:
    if (mean := tail.shortfall(problem, **event, method=method, **options)) is None:
        page.warn(f"The {score} is sometimes infinite in the event, so it has no mean.")
    else:
        note = f"the mean {score} when the event happens"
        answers.append(
            Answer("expected_shortfall", "Expected shortfall", mean, note=note, **amount)
        )
        answer += f", and it then averages {tail.rounded(mean, unit)}"
page.headline(*answers)

# %%
draws, sheets = None, {}
if reached and scenarios:
    try:
        draws = rk.scenarios(problem, **event, size=min(scenarios, 10**8 // problem.dim), **options)
    except NotReached as error:
        page.warn(f"Scenarios: {error}.")
found = ways.find(problem, chance, draws, **event, **options) if reached else ways.WaysTable()
page.summary(f"{answer}.", found.sentence() if reached else "", tail.doubt(chance, score, unit))

if found.rows:
    page.section("The ways this happens")
    page.table(found.table(), f"{found.caption} {found.margin()}".strip())
    if len(found.rows) == len(found.points or ()) > 1 and not built_in:
        ax = rk.plot.design_points(found.points)
        ax.set_yticks(range(len(found.rows)), [f"way {row['way']}" for row in found.rows])
        page.figure(ax, "The same shares, divided by how much each input matters.")
    sheets["ways"] = found.rows
    page.record("ways", found.rows)

# %%
curve = chance.diagnostics.get("tail_curve", {})
if len(curve.get("threshold", ())) > 1:
    page.section("How likely is each level?")
    ax = rk.plot.tail_curve(chance)
    ax.set(xlabel=axis, ylabel=f"probability of this or {direction}")
    if unit == "%" or abs(threshold) >= 1e6:
        ax.xaxis.set_major_formatter(lambda x, _: tail.rounded(round(x, 12), "%" * (unit == "%")))
    page.figure(
        ax, f"The tail of the {score}, with its 95% band. The dotted line is the event's {limit}."
    )
    sheets["tail curve"] = pd.DataFrame(curve)

# %%
quantiles = [
    Answer(
        f"quantile_{level:g}",
        f"1 in {page.number(1 / level)}" if level < 0.5 else f"{page.number(100 * level)}%",
        rk.quantile(problem, level, upper=side == "above", method=method, **options),
        **amount,
    )
    for level in sorted(set(tail_levels), reverse=True)
]
if quantiles:
    page.section("Quantiles")
    page.estimates(
        *quantiles, caption=f"With each probability, the {score} is this or {direction}."
    )

# %%
if draws is not None:
    page.section("What does it look like?")
    if words.panels:
        _, panels = plt.subplots(1, len(words.panels), squeeze=False, figsize=(7.4, 3.7))
        for ax, quantity in zip(panels[0], words.panels):
            rk.plot.paths(problem, draws, quantity, ax=ax)
        page.figure(ax, f"{len(draws):,} scenarios drawn from the event, beside ordinary outcomes.")
    else:
        which = "Each input" if problem.dim <= 6 else "The six inputs that change most"
        page.figure(
            tail.drivers(problem, draws, names),
            f"{which}, in {len(draws):,} scenarios drawn from the event and in ordinary outcomes.",
        )
    sheets["scenarios"] = tail.scenario_table(problem, draws, [score, *names])

# %%
if slopes := reached and tail.slopes(problem, **event, method=method, **options):
    page.section("What drives it?")
    if isinstance(slopes, str):
        page.text(slopes)
    else:
        sheets["sensitivities"] = [{"parameter": k, "sensitivity": v} for k, v in slopes.items()]
        page.record("sensitivities", slopes)
        page.text(
            "A sensitivity is the slope of the log probability in a parameter. At 20, raising "
            "the parameter by 0.001 raises the probability by about 2%."
        )
        rows = [Answer(f"sensitivity_{k}", str(k), v) for k, v in slopes.items()]
        more = f"The first 40 of {len(rows)}; the spreadsheet has all." if len(rows) > 40 else ""
        page.estimates(*rows[:40], caption=more)

# %%
page.section("How it was computed", closed=True)
page.text("The intervals cover simulation error only: they take the model as true.")
page.facts(
    {
        "method": chance.method,
        **({"why": chance.diagnostics["choice"]} if chance.diagnostics.get("choice") else {}),
        "model evaluations": f"{chance.evaluations:,} for the probability, pilot runs included",
        **({"model": problem.parameters} if built_in else {"inputs": problem.dim}),
    }
)
if len(chance.diagnostics.get("levels", ())) > 1:
    ax = rk.plot.levels(chance, ax=plt.subplots(figsize=(7.2, 2.9))[1])
    ax.set_xlabel(page.label(f"level of the {score}"))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    page.figure(
        ax,
        "The levels on the way to the event. Few accepted moves, or few points passing a level, "
        "mark where the model is hard to explore.",
    )

if found.points and found.rows:
    page.table(
        pd.DataFrame(found.rows)[["way", "beta", "form", "sorm"]],
        "Each way's reliability index, and its probability by the first- and second-order "
        f"formulas. The shares come from simulation. {' '.join(found.points.warnings)}",
    )

figures = [{"figure": one.label, "estimate": one.value} for one in answers + quantiles]
page.spreadsheet("tail.xlsx", {"estimates": figures, **sheets}, "The figures behind this page.")
page.record("event", event)
