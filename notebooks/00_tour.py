# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A ten-minute tour
#
# How likely is this disaster, how bad is it, and what does it look like? We ask that of a model of
# our own, a loan book and an option, and then turn an answer into a report. Nothing is derived
# here; each section names the notebook that does that.
#
# You need NumPy and a little probability. The notebook runs in under a minute, and the first run
# on a machine takes about half a minute more, to compile the library's kernels.

# %%
import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
SEED = 1

# %% [markdown]
# ## 1. Your own model
#
# An insurer has five lines of business. Each year's claims on a line are lognormal with a median of
# 1, and the lines are correlated. The insurer is ruined if their total reaches 100.
#
# A model is a **score**, a function from rows of inputs to numbers, together with the inputs' laws.


# %%
def insurer(correlation=0.3, tail_weight=0.8):
    claims = [stats.lognorm(tail_weight)] * 5
    return rk.Problem(lambda x: x.sum(axis=1), marginals=claims, correlation=correlation)


ruin = rk.probability(insurer(), above=100, rng=SEED)
ruin

# %% [markdown]
# The ± is one standard error, and the run went on until it was 2% of the value; `rtol=` asks for
# another precision. Plain simulation would have needed far more years for that.

# %%
print(f"plain simulation would need {1 / (ruin.value * ruin.rel_error**2):.0e} years")

# %% [markdown]
# How bad is it? The mean total in a year of ruin is the expected shortfall. And a quantile turns
# the question round: which total is passed once in a million years?

# %%
shortfall = rk.expectation(insurer(), lambda x, total: total, above=100, conditional=True, rng=SEED)
capital = rk.quantile(insurer(), 1e-6, rng=SEED)
print(f"mean total given ruin: {shortfall}\none year in a million: {capital}")

# %% [markdown]
# What does it look like? Scenarios are draws of the inputs given the event. With light tails, ruin
# should need every line to be bad. With heavy ones, a single line should do it.

# %%
fig, ax = plt.subplots()
for tail_weight, total in ((0.4, 22), (1.2, 1000)):
    claims = rk.scenarios(insurer(tail_weight=tail_weight), above=total, size=1000, rng=SEED)
    share = claims.max(axis=1) / claims.sum(axis=1)
    ax.hist(share, np.linspace(0.2, 1, 41), alpha=0.7, label=f"tail weight {tail_weight}")
ax.set(xlabel="the worst line's share of a disastrous total", ylabel="scenarios")
ax.legend()
plt.show()

# %% [markdown]
# Notebooks [01](03_splitting.ipynb) and [13](06_learned_proposals.ipynb) explain how this works.
#
# ## 2. Move the sliders
#
# One run also gives the chance of every smaller total. Here is that curve, with its 95% band, for
# three correlations.


# %%
def draw(ax, threshold, correlation, tail_weight):
    found = rk.probability(insurer(correlation, tail_weight), above=threshold, rtol=0.1, rng=SEED)
    rk.plot.tail_curve(found, ax=ax).set(xlabel="total claims", ylabel="chance of that or more")
    return found


fig, ax = plt.subplots()
for correlation in (0.0, 0.3, 0.7):
    found = draw(ax, 100, correlation, 0.8)
    ax.annotate(f"  correlation {correlation}", (100, found.value), va="center")
ax.set_xlim(0, 125)
plt.show()

# %% [markdown]
# In a running notebook, the sliders below draw it again for any setting. See how little the near
# end of the curve moves, and how much the far end does.


# %% tags=["nbval-ignore-output"]
def explore(threshold=100, correlation=0.3, tail_weight=0.8):
    ax = plt.subplots()[1]
    ax.set_title(f"chance of ruin: {draw(ax, threshold, correlation, tail_weight)}")
    plt.show()


sliders = ipywidgets.interactive(
    explore, threshold=(20, 200, 10), correlation=(0.0, 0.9, 0.05), tail_weight=(0.4, 1.5, 0.1)
)
for slider in sliders.children[:-1]:
    slider.continuous_update = False  # Redraw on release, and not at every step of a drag.
sliders

# %% [markdown]
# ## 3. A loan book
#
# The sample book holds 1,000 synthetic loans. Any spreadsheet with an exposure and a probability of
# default in each row will do. One call gives value at risk (VaR) and expected shortfall (ES).

# %%
BOOK = "../papermill_runs/book_1000.csv"
book = rk.credit.read_portfolio(BOOK)
risk = rk.credit.risk(book, levels=(0.99, 0.999, 0.9999), rng=SEED)
risk

# %% [markdown]
# It also says who causes the loss. The contributions add up to ES.

# %%
by_sector = risk.sector_contributions[0.9999]
assert np.isclose(by_sector["es"].sum(), risk.es[0.9999].value)
(by_sector / 1e6).sort_values("es", ascending=False).head(4).round(2)

# %% [markdown]
# Those are millions. Notebook [06](10_credit_tilts.ipynb) derives the method.
#
# ## 4. An option
#
# In a variance gamma model, what is a one-year call worth if its strike is three times the spot?

# %%
model = rk.levy.VarianceGamma(clock_rate=5.0, skew=-0.14, cov=0.12**2)
price = rk.levy.price(model, rk.levy.Call(strike=300, maturity=1), spot=100, rng=SEED)
assert abs(price.value - 5.17e-13) < 4 * price.stderr  # The reference comes from quadrature.
price

# %% [markdown]
# Notebook [09](16_levy_options.ipynb) shows why the usual Fourier pricer returns noise out there.
#
# ## 5. A report
#
# Someone who decides wants a page, and not a notebook. This call writes one for the loan book. In a
# terminal it is `rarekit report credit -p portfolio book.csv`.

# %%
folder = rk.reports.run("credit", {"portfolio": BOOK, "rtol": 0.01}, out="out/tour")
print(*sorted(path.name for path in folder.iterdir()), sep="\n")

# %% [markdown]
# Open `out/tour/report.html`, in this notebook's folder, in a browser.
#
# Every result above carries `warnings`, which is empty when all is well. Notebook
# [12](02_error_bars.ipynb) says when an error bar can be trusted, and the [index](README.md) gives
# an order for the whole course.
#
# ## Exercises
#
# **1.** Check the quantile of section 1 by feeding it back to `rk.probability`.

# %% tags=["solution"]
# Solution to exercise 1
back = rk.probability(insurer(), above=capital.value, rng=SEED + 1)
print(back)
assert abs(back.value / 1e-6 - 1) < 4 * np.hypot(back.rel_error, 0.02)  # Both runs have an error.

# %% [markdown]
# **2.** With a correlation of 1 the five lines are one, and the chance of ruin has a formula. Find
# it, and compare.

# %% tags=["solution"]
# Solution to exercise 2
exact = stats.norm.sf(np.log(100 / 5) / 0.8)
found = rk.probability(insurer(correlation=1), above=100, rng=SEED)
print(f"formula {exact:.3e}, rarekit {found}")
assert abs(found.value - exact) < 4 * found.stderr
