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
# here. Each section names the lessons that explain it.
#
# **You will learn**
#
# - how to describe a model to `rarekit`, and ask it those three questions;
# - how to read an answer and its error bar;
# - where to start for loans, options and reports.
#
# **You need** NumPy and a little probability. The notebook runs in under a minute. The first run on
# a machine takes longer, while the library compiles its inner loops.
#
# **Contents**
#
# - [1\. How likely is it?](#1.-How-likely-is-it?)
# - [2\. How bad is it?](#2.-How-bad-is-it?)
# - [3\. What does it look like?](#3.-What-does-it-look-like?)
# - [4\. A loan book](#4.-A-loan-book)
# - [5\. An option](#5.-An-option)
# - [6\. A report](#6.-A-report)
# - [Exercises](#Exercises)

# %% tags=["parameters"]
SEED = 1  # of every random number below
CAPITAL = 100.0  # the total of claims that ruins the insurer. Try 60.0.
LOANS = 1000  # in the loan book
STRIKE = 300.0  # of the call, on a share that trades at 100

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)

# %% [markdown]
# ## 1. How likely is it?
#
# An insurer has five lines of business. A year's claims on each line are lognormal: their logarithm
# is normal, with mean 0 and a standard deviation of 0.8. Any two of these logarithms have a
# correlation of 0.3. The insurer is ruined if their total reaches its capital of 100.
#
# A model has two parts: the **laws**, or probability distributions, of its random inputs, and a
# **score**, which turns the inputs into the number that we care about. The score gets many years at
# once, one in each row.


# %%
def insurer(correlation=0.3, log_deviation=0.8):
    claims = [stats.lognorm(log_deviation)] * 5
    return rk.Problem(lambda x: x.sum(axis=1), marginals=claims, correlation=correlation)


ruin = rk.probability(insurer(), above=CAPITAL, rng=SEED)
ruin

# %% [markdown]
# The ± introduces one **standard error**, the typical distance between such an estimate and the
# truth. The run went on until that was 2% of the value or less, and `rtol=` asks for another
# precision.
#
# Plain simulation draws ordinary years and counts the ruins. To find a chance $p$ with a relative
# error $r$, it needs about $1/(p\,r^2)$ years, which is far more than we used.

# %%
print(f"years simulated:               {ruin.evaluations:.0e}")
print(f"years that plain draws need:   {1 / (ruin.value * ruin.rel_error**2):.0e}")

# %% [markdown]
# The call took four steps.
#
# 1. It **explored** the model, to find every way in which ruin can happen.
# 2. It **chose** a method that draws such years often, and that corrects for doing so.
# 3. It **sampled** fresh years by that method, until the error was small enough.
# 4. It **checked** the answer against everything else that it had seen. If the check fails, it
#    explores further, and in the end it warns you.
#
# Lessons [01](01_importance_sampling.ipynb) to [06](06_learned_proposals.ipynb) build these steps.
#
# One run also gives the chance of every smaller total. Move the slider to see how that curve
# depends on the correlation between the lines.


# %%
def draw(ax, correlation):
    found = rk.probability(insurer(correlation), above=CAPITAL, rtol=0.1, rng=SEED)
    rk.plot.tail_curve(found, ax=ax)
    ax.set(xlabel="total claims", ylabel="chance of that or more", ylim=(1e-9, 1))
    ax.set_title(f"chance of ruin {found.value:.0e}")


rk.plot.slider(draw, "correlation", np.arange(10) / 10, stills=(0, 0.3, 0.7))

# %% [markdown]
# **Figure 1.** The chance of each total, with a 95% band. The correlation hardly moves the near end
# of the curve, but it moves the far end by powers of ten.
#
# ## 2. How bad is it?
#
# The mean total in a year of ruin is called the **expected shortfall**. A **quantile** turns the
# question round, and asks which total is passed once in a million years.

# %%
shortfall = rk.expectation(
    insurer(), lambda x, total: total, above=CAPITAL, conditional=True, rng=SEED
)
quantile = rk.quantile(insurer(), 1e-6, rng=SEED)
print(f"mean total given ruin: {shortfall}\none year in a million: {quantile}")

# %% [markdown]
# ## 3. What does it look like?
#
# **Scenarios** are draws of the inputs, given that the disaster happens. We draw them for a mild
# insurer, whose log claims have a standard deviation of 0.4, and for a wild one, with 1.2. For
# each, the disaster is a total that it reaches very rarely.

# %%
fig, ax = plt.subplots()
for name, log_deviation, total in (("mild claims", 0.4, 22), ("wild claims", 1.2, 1000)):
    claims = rk.scenarios(insurer(log_deviation=log_deviation), above=total, size=1000, rng=SEED)
    share = claims.max(axis=1) / claims.sum(axis=1)
    ax.hist(share, np.linspace(0.2, 1, 41), alpha=0.7, label=name)
ax.set(xlabel="the worst line's share of a disastrous total", ylabel="scenarios")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 2.** With mild claims, a disaster needs all five lines to be bad. With wild claims, one
# line causes nearly all of it.
#
# ## 4. A loan book
#
# A loan book is a table with a row for each loan. The row gives the amount lent, or **exposure**,
# the probability of default in a year, **PD**, and the share that a default loses, **LGD**. We
# invent a book and save it, as a bank's own system would.

# %%
table = pd.DataFrame(
    {
        "exposure": rng.lognormal(13, 1, LOANS).round(-3),
        "pd": rng.choice([0.001, 0.004, 0.015, 0.05], LOANS, p=[0.3, 0.4, 0.2, 0.1]),
        "lgd": 0.45,
        "sector": rng.choice(["Property", "Energy", "Retail"], LOANS, p=[0.5, 0.3, 0.2]),
        "correlation": 0.2,  # between two borrowers of one sector
    }
)
Path("out").mkdir(exist_ok=True)
table.to_csv("out/book.csv", index=False)
table.head(3)

# %% [markdown]
# The **value at risk** (VaR) at 99.9% is the loss that is passed in one year of a thousand. The
# expected shortfall (ES) is the mean loss in those years. One call gives both.

# %%
book = rk.credit.read_portfolio("out/book.csv")
risk = rk.credit.risk(book, levels=(0.99, 0.999), rng=SEED)
risk

# %% [markdown]
# It also says who causes the loss. Here is each sector's part of the ES, in millions.

# %%
by_sector = risk.sector_contributions[0.999]
assert np.isclose(by_sector["es"].sum(), risk.es[0.999].value)
(by_sector / 1e6).sort_values("es", ascending=False).round(2)

# %% [markdown]
# [Lesson 10](10_credit_tilts.ipynb) derives the method.
#
# ## 5. An option
#
# A call pays the amount by which a share ends above the strike. What is a one-year call worth, if
# its strike is three times today's price? We use the variance gamma model, in which prices jump.

# %%
model = rk.levy.VarianceGamma(clock_rate=5.0, skew=-0.14, cov=0.12**2)
price = rk.levy.price(model, rk.levy.Call(strike=STRIKE, maturity=1), spot=100, rng=SEED)
price

# %% [markdown]
# Can so small a number be believed? In this model the log price is normal, given a random clock
# with a gamma law. For a normal log price, a call's value has a formula, due to Black and Scholes.
# The next cell averages that formula over the clock, which gives an independent answer. Only its
# result matters here.

# %%
clock = np.linspace(1e-6, 40, 20_001)
forward = 100 * (1 - (-0.14 + 0.12**2 / 2) / 5) ** 5 * np.exp((-0.14 + 0.12**2 / 2) * clock)
s = 0.12 * np.sqrt(clock)
d = np.log(forward / STRIKE) / s
calls = forward * stats.norm.cdf(d + s / 2) - STRIKE * stats.norm.cdf(d - s / 2)
exact = np.trapezoid(calls * stats.gamma(5, scale=1 / 5).pdf(clock), clock)
print(f"by integration: {exact:.2e}")
assert abs(price.value - exact) < 4 * price.stderr

# %% [markdown]
# [Lesson 16](16_levy_options.ipynb) explains the library's method, which also works where no such
# integral exists.
#
# ## 6. A report
#
# Someone who decides wants a page, and not a notebook. This call writes one for the loan book. In a
# terminal it is `rarekit report credit out/book.csv`.

# %%
folder = rk.reports.run("credit", {"portfolio": "out/book.csv"}, out="out/tour")
print(*sorted(path.name for path in folder.iterdir() if path.stem == "report"), sep="\n")

# %% [markdown]
# Open `out/tour/report.html`, beside this notebook, in a browser.
#
# Every estimate above also carries `warnings`, which is empty when all is well.
# [Lesson 02](02_error_bars.ipynb) says when an error bar can be trusted.
#
# ## Exercises
#
# **1.** Check the quantile of section 2 by giving it back to `rk.probability`.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The chance of passing the quantile should be $10^{-6}$. Both runs have an error. The quantile's
# own is at most about 2% in probability, and independent errors add in their squares.

# %% tags=["solution"]
back = rk.probability(insurer(), above=quantile.value, rng=SEED + 1)
print(back)
assert abs(back.value / 1e-6 - 1) < 4 * np.hypot(back.rel_error, 0.02)

# %% [markdown]
# **2.** With a correlation of 1, the chance of ruin has a formula. Find it, and compare.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# All five lines then have the same claim, $e^{0.8Z}$ for one standard normal $Z$. Ruin means
# $5e^{0.8Z} \ge 100$, which is $Z \ge \log(20)/0.8$. So its chance is the normal tail beyond 3.74.

# %% tags=["solution"]
exact = stats.norm.sf(np.log(CAPITAL / 5) / 0.8)
found = rk.probability(insurer(correlation=1), above=CAPITAL, rng=SEED)
print(f"formula {exact:.3e}, rarekit {found}")
assert abs(found.value - exact) < 4 * found.stderr

# %% [markdown]
# The [index](README.md) lists the whole course.
#
# **Next:** [01 Importance sampling](01_importance_sampling.ipynb)
