# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Market risk: a forecast that passes its backtest
#
# A fund holds twenty US stocks in equal parts. How much can it lose tomorrow?
#
# In the other lessons the model is given, and the difficulty is to simulate it. Here we must find
# the model, and 33 years of real prices will judge it. The obvious model, that tomorrow is like any
# past day, forecasts a limit that the real losses pass far too often. We will repair it in two
# steps, and then ask the repaired model about a ten-day loss with a chance of one in a million.
#
# **You will learn**
#
# - how to test a forecast of risk, and why models with independent days fail the test;
# - how a filter follows today's volatility;
# - how a Pareto tail extends a sample beyond its largest value;
# - why the error of the fit matters more than that of the simulation.
#
# **You need** quantiles, the binomial law and maximum likelihood. Section 6 uses importance
# sampling, from [lesson 01](01_importance_sampling.ipynb). The prices come with the `skfolio`
# package, which rarekit's `lab` extra installs. The notebook runs in about twenty seconds.
#
# **Contents**
#
# - [1\. Independent days](#1.-Independent-days)
# - [2\. A filter for volatility](#2.-A-filter-for-volatility)
# - [3\. A Pareto tail for the residuals](#3.-A-Pareto-tail-for-the-residuals)
# - [4\. The backtest](#4.-The-backtest)
# - [5\. How sure is the fit?](#5.-How-sure-is-the-fit?)
# - [6\. Ten days, and one in a million](#6.-Ten-days,-and-one-in-a-million)
# - [7\. Where it fails](#7.-Where-it-fails)
# - [Exercises](#Exercises)
# - [Further reading](#Further-reading)

# %% tags=["parameters"]
SEED = 1  # of every random number below
LEVEL = 0.99  # the confidence level of the value at risk. Try 0.975.
HORIZON = 10  # days ahead, in section 6
PATHS = 500_000  # of the plain simulation there

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, signal, stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, BLUE, PURPLE, RED = map(
    rk.plot.colour, ("exact", "crude", "default", "lognormal", "broken")
)
prices = rk.market.sample_prices()
returns = prices.pct_change().mean(axis=1).iloc[1:]
r, dates = returns.to_numpy(), returns.index

# %% [markdown]
# ## 1. Independent days
#
# The fund's **return** $r_t$ is the relative change in its value on day $t$, so its loss is $-r_t$.
# The **value at risk** (VaR) at the level 99% is the loss that is exceeded with probability
# $p = 1\%$. The **expected shortfall** (ES) is the average loss on the days when that happens.
#
# A day that loses more than its VaR is a **breach**. In a **backtest** we replay the history,
# forecast each day's VaR from earlier days only, and look at the breaches. If the forecasts are
# right, every day is a breach with probability $p$, whatever happened before. The number of
# breaches in $n$ days is then binomial:
#
# $$\text{mean} = np, \qquad \text{standard deviation} = \sqrt{np(1-p)}. \tag{1}$$
#
# Our first forecast is **historical simulation**, which many banks use. It takes tomorrow to be a
# random one of the last 500 days, so its VaR is a quantile of their losses. We test it from day
# 1,000 on, twice: on the real history, and on the same days shuffled into a random order.

# %%
FIRST = 1_000


def surprise(breached, p):
    """The breaches, and their distance from the mean in standard deviations, by equation (1)."""
    n, count = len(breached), breached.sum()
    z = (count - n * p) / np.sqrt(n * p * (1 - p))
    return f"{count} breaches, {n * p:.0f} expected ({z:+.1f} s.d.)"


fig, axes = plt.subplots(2, 1, figsize=(9, 5), sharex=True, sharey=True)
for ax, name, losses in zip(axes, ("real order", "shuffled"), (-r, -rng.permutation(r))):
    var = pd.Series(losses).rolling(500).quantile(LEVEL, "higher").shift().to_numpy()[FIRST:]
    days, losses = dates[FIRST:], losses[FIRST:]
    breached = losses > var
    ax.plot(days, 100 * losses, color=GREY, lw=0.4)
    ax.plot(days, 100 * var, color=PURPLE, label="VaR")
    ax.plot(days[breached], 100 * losses[breached], ".", color=RED, label="breach")
    ax.set(title=f"{name}: {surprise(breached, 1 - LEVEL)}", ylabel="loss (%)", ylim=(0, None))
axes[0].legend(loc="upper left")
plt.show()

# %% [markdown]
# **Figure 1.** Historical simulation on the real history (top) and on the same days shuffled
# (bottom). The real breaches come in bunches, and the VaR rises only after each crisis.
#
# Both panels hold the same returns, so the fault lies in their order. Large moves follow large
# moves, which is called **volatility clustering**. We call a spell of large moves a storm. A model
# with independent days gives too low a VaR in a storm and too high a one in calm times. That holds
# even if its law has **fat tails**, with more extreme days than a normal law has.
#
# ## 2. A filter for volatility
#
# We therefore split each return into a scale and a random part:
#
# $$r_t = \sqrt{v_t}\; z_t. \tag{2}$$
#
# The variance $v_t$ is known the evening before, and its square root is the **volatility**. The
# **residuals** $z_t$ are independent, and all have one law.
#
# A rule that updates $v_t$ from each new return is called a **filter**. A simple one is a running
# average of squared returns. Each evening it moves a fraction $a$ of the way to the day's $r_t^2$.
# The picture shows what this **reaction** $a$ does.


# %%
def draw(ax, a):
    volatility = np.sqrt((returns**2).ewm(alpha=a, adjust=False).mean().shift())["2020"]
    day = np.arange(len(volatility))
    ax.vlines(day, 0, 100 * returns["2020"].abs(), color=GREY, lw=1, label="size of the return")
    ax.plot(day, 100 * volatility, color=BLUE, label="volatility")
    ax.set(xlabel="trading day of 2020", ylabel="percent", ylim=(0, 12))
    ax.legend(loc="upper right")


rk.plot.slider(draw, "a", (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7), stills=(0.005, 0.1, 0.7))

# %% [markdown]
# **Figure 2.** The crash of 2020 through three running averages. A small reaction is late for the
# storm and then stays high. A large one jumps with every day's noise.
#
# We add two things to this average. Falls in share prices raise volatility more than gains do, so a
# fall counts with the weight $2d$ and a gain with $2(1-d)$, for a number $d$ that we expect to lie
# between 1/2 and 1. And storms die down, so each day we move 1% of the way back to $s^2$, the mean
# of all the squared returns:
#
# $$v_{t+1} = 0.01\,s^2 + 0.99\,\bigl((1-a)\,v_t + 2a\,c_t\,r_t^2\bigr), \qquad
# c_t = \begin{cases} d & \text{if } r_t < 0, \\ 1-d & \text{otherwise.} \end{cases} \tag{3}$$
#
# This is the GJR-GARCH filter of Glosten, Jagannathan and Runkle (1993), with its speed of decay
# fixed. Note that $v_{t+1}$ uses no return later than $r_t$.
#
# We choose $a$ and $d$ by maximum likelihood, as if the residuals were normal. Minus twice the
# logarithm of that likelihood is, apart from a constant,
#
# $$D(a, d) = \sum_t \left(\log v_t + \frac{r_t^2}{v_t}\right). \tag{4}$$
#
# The residuals need not really be normal. On average, each term is smallest when $v_t$ is the true
# mean of $r_t^2$, whatever their law.
#
# **Algorithm 1: fitting the filter.**
#
# 1. Take the last 2,500 returns, which is ten years. Start from $v_0 = s^2$.
# 2. For trial values of $a$ and $d$, run equation (3) through the days.
# 3. Search for the values that minimise equation (4).
# 4. Divide each return by its volatility, to get the residuals.
#
# Equation (3) has the form $v_{t+1} = m\,v_t + u_t$, with a constant $m$. SciPy's `lfilter` runs
# such a recursion much faster than a Python loop.

# %%
WINDOW = 2_500


def variances(r, first, a, d, s2):
    """The variance before each return, starting from `first`, and then after the last."""
    u = 0.01 * s2 + 0.99 * 2 * a * np.where(r < 0, d, 1 - d) * r**2  # equation (3)
    return signal.lfilter([1], [1, -0.99 * (1 - a)], np.r_[first, u])


def fit_filter(r):
    s2 = np.mean(r**2)  # step 1

    def deviance(trial):
        v = variances(r, s2, *trial, s2)[:-1]  # step 2
        return np.sum(np.log(v) + r**2 / v)  # equation (4)

    a, d = optimize.minimize(deviance, (0.1, 0.5), bounds=[(0, 1)] * 2).x  # step 3
    v = variances(r, s2, a, d, s2)
    return (a, d, s2), v[-1], r / np.sqrt(v[:-1])  # step 4


(a, d, s2), tomorrow, z = fit_filter(r[-WINDOW:])
print(f"a = {a:.2f}, d = {d:.2f}; tomorrow's volatility is {np.sqrt(tomorrow):.2%}")

fig, axes = plt.subplots(2, 1, figsize=(9, 4), sharex=True, sharey=True)
for ax, name, values in zip(axes, ("return / s", "residual z"), (r[-WINDOW:] / np.sqrt(s2), z)):
    ax.plot(dates[-WINDOW:], values, color=GREY, lw=0.5)
    ax.set(ylabel=name)
plt.show()

# %% [markdown]
# **Figure 3.** The returns (top) and their residuals (bottom), on one scale. The filter has removed
# the storms. What remains looks alike in every year, with a few isolated large losses.
#
# ## 3. A Pareto tail for the residuals
#
# By equation (2), tomorrow's VaR is tomorrow's volatility times a quantile of $-z$. At 99.9%, only
# two or three of our 2,500 residuals lie beyond that quantile, and further out there are none. We
# need a curve that follows the sample's tail and continues it.

# %%
falling = np.sort(-z)[::-1]
k = int(0.05 * WINDOW)
grid = np.linspace(falling[k], 9, 200)

fig, ax = plt.subplots()
ax.semilogy(falling[:k], np.arange(1, k + 1) / WINDOW, ".", color=BLACK, label="residuals")
ax.semilogy(grid, stats.norm.sf(grid), "--", color=PURPLE, label="normal")
for shape, style in ((0, "-"), (0.2, ":")):
    law = stats.genpareto(*stats.genpareto.fit(falling[:k], f0=shape, floc=falling[k]))
    ax.semilogy(grid, 0.05 * law.sf(grid), style, color=BLUE, label=f"Pareto, ξ = {shape}")
ax.set(xlabel="loss −z, in volatilities", ylabel="chance of this loss or worse", ylim=(1e-6, 0.1))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** The worst 5% of the residuals. The normal law falls far too fast. Two Pareto curves
# agree where there are many points, and part where there are none.
#
# Those curves come from extreme value theory. For nearly every law in use, the excess over a high
# threshold $u$ follows approximately a **generalised Pareto law**. If $k$ of $n$ values lie above
# $u$, then
#
# $$P(-z > x) \approx \frac kn \left(1 + \xi\,\frac{x-u}{\beta}\right)^{-1/\xi},
# \qquad x > u. \tag{5}$$
#
# Here $\beta$ is a scale, and the **shape** $\xi$ says how fat the tail is. As $\xi$ goes to 0 the
# tail becomes exponential, the straight line of figure 4. A negative shape would put a ceiling on
# losses, so we do not allow it.
#
# Setting equation (5) equal to $p$ gives the quantile $q$. The excess over $q$ is again Pareto,
# with the scale $\beta + \xi(q-u)$, and the mean of a Pareto law is its scale over $1-\xi$. So,
# with tomorrow's volatility $\sigma$,
#
# $$q = u + \frac{\beta}{\xi}\left(\Bigl(\frac{k}{np}\Bigr)^{\xi} - 1\right), \qquad
# \mathrm{VaR} = \sigma q, \qquad
# \mathrm{ES} = \sigma\left(q + \frac{\beta + \xi\,(q-u)}{1-\xi}\right). \tag{6}$$
#
# **Algorithm 2: tomorrow's VaR and ES**, after McNeil and Frey (2000).
#
# 1. Take the largest 5% of the values $-z$. The next one is the threshold $u$.
# 2. Fit $\xi$ and $\beta$ to their excesses $y$ over $u$, by maximum likelihood. Differentiating
#    equation (5) gives the density of an excess, so we minimise the sum of
#    $\log\beta + (1 + 1/\xi)\log(1 + \xi y/\beta)$.
# 3. Apply equation (6).


# %%
def tail_risk(z, p):
    """VaR and ES at a volatility of 1."""
    falling, n, k = np.sort(-z)[::-1], len(z), int(0.05 * len(z))
    u = falling[k]  # step 1

    def misfit(trial):
        xi, beta = trial
        return np.sum(np.log(beta) + (1 + 1 / xi) * np.log1p(xi * (falling[:k] - u) / beta))

    xi, beta = optimize.minimize(misfit, (0.1, 0.6), bounds=[(1e-6, 0.9), (0.01, 10)]).x  # step 2
    q = u + beta / xi * ((k / (n * p)) ** xi - 1)  # step 3, equation (6)
    return np.array([q, q + (beta + xi * (q - u)) / (1 - xi)])


ours = np.sqrt(tomorrow) * tail_risk(z, 1 - LEVEL)
today = rk.market.forecast(prices, levels=[LEVEL], rng=SEED)
library = today.var[LEVEL].value, today.es[LEVEL].value
print("ours:    VaR {:.2%}, ES {:.2%}".format(*ours))
print("library: VaR {:.2%}, ES {:.2%}".format(*library))
assert np.allclose(ours, library, rtol=0.005)

# %% [markdown]
# `rk.market.forecast` does the same calculation, and agrees.
#
# ## 4. The backtest
#
# Now the new model faces the test that historical simulation failed.
#
# **Algorithm 3: the backtest.**
#
# 1. Every 250 days, fit the filter and the tail to earlier days only.
# 2. Between fits, keep the parameters, and update the variance every day by equation (3).
# 3. Compare each day's loss with the VaR of the evening before.

# %%
volatility, quantiles = [], []
for day in range(FIRST, len(r), 250):
    parameters, first, residuals = fit_filter(r[max(day - WINDOW, 0) : day])  # step 1
    year = np.sqrt(variances(r[day : day + 250], first, *parameters)[:-1])  # step 2
    volatility.extend(year)
    quantiles.extend([tail_risk(residuals, 1 - LEVEL)[0]] * len(year))
var, losses = np.multiply(volatility, quantiles), -r[FIRST:]
breached = losses > var  # step 3

fig, ax = plt.subplots(figsize=(9, 3))
ax.plot(days, 100 * losses, color=GREY, lw=0.4)
ax.plot(days, 100 * var, color=BLUE, lw=0.8, label="VaR")
ax.plot(days[breached], 100 * losses[breached], ".", color=RED, label="breach")
ax.set(title=surprise(breached, 1 - LEVEL), ylabel="loss (%)", ylim=(0, None))
ax.legend(loc="upper left")
plt.show()
expected = len(losses) * (1 - LEVEL)
assert abs(breached.sum() - expected) < 2 * np.sqrt(expected)

# %% [markdown]
# **Figure 5.** The filter's VaR on the days of figure 1. It rises within days of a crisis, and the
# breaches are spread over calm and stormy years alike.
#
# A risk manager asks three questions of the breaches. Is their number right? That is Kupiec's test,
# which rests on equation (1). Does one breach make another likelier the next day? Christoffersen's
# test adds that. And are they as large, on average, as ES said? That is the ES test.
#
# Each test gives a p-value, the chance that a correct model would look at least this bad. The
# library runs them on four models. "Normal" fits a normal law to the last 500 days. "Variance
# gamma" is the fat-tailed law of [lesson 18](18_mixture_tails.ipynb), with independent days.

# %%
tests = {
    model: rk.market.backtest(prices, model=model, levels=[LEVEL, 0.999], rtol=0.02, rng=SEED)
    for model in ("normal", "historical", "variance_gamma", "filtered")
}
HEADINGS = {"exact_p_value": "Kupiec", "christoffersen_p_value": "Christoffersen"}
HEADINGS |= {"es_p_value": "ES test"}
table = pd.concat({model: test.summary.set_index("level") for model, test in tests.items()})
assert [test.passed for test in tests.values()] == [False, False, False, True]
assert abs(table.loc[("filtered", LEVEL), "breaches"] - breached.sum()) <= 2
table[["expected", "breaches", *HEADINGS]].rename(columns=HEADINGS).round(2)

# %% [markdown]
# Only the filter passes. Fat tails alone are not enough: variance gamma has several times too many
# breaches at 99.9%.
#
# Each model took six tests here. Even a correct one will often have a p-value below 0.05 among six,
# just by chance. So `passed` asks only that none is below 0.05 divided by the number of tests.
#
# ## 5. How sure is the fit?
#
# Equation (6) needs no simulation, but it is not exact. Another ten years from the same market
# would give other parameters. The **bootstrap** measures this: simulate a history from the fitted
# model, fit again, compute the VaR again, and repeat a hundred times.
#
# Those histories all obey our model, which a real market does not. The plain bootstrap is therefore
# too confident, and the library widens its band by an amount found on other simulated markets.

# %%
chances = 10.0 ** -np.arange(2, 6.1, 0.5)
far = rk.market.forecast(prices, levels=1 - chances, rng=SEED)
low, high = 100 * np.transpose([var.ci() for var in far.var.values()])

fig, ax = plt.subplots()
ax.fill_between(1 / chances, low, high, color=BLUE, alpha=0.2, label="95% band of the fit")
ax.semilogx(1 / chances, [100 * var.value for var in far.var.values()], color=BLUE, label="VaR")
ax.axvline(WINDOW, color=BLACK, ls=":", label="days in the fit")
ax.set(xlabel="one day in", ylabel="tomorrow's loss (%)", ylim=(0, None))
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# **Figure 6.** Tomorrow's VaR at ever rarer levels. Right of the dotted line there are no data, and
# the band opens quickly, above all upwards.
#
# This band is far wider than the 2% to which the other lessons simulate. Beyond 99.9% the figures
# are extrapolation, and no backtest can check them.
#
# ## 6. Ten days, and one in a million
#
# Over several days there is no formula, because one day's loss raises the next day's volatility. So
# we simulate.
#
# **Algorithm 4: one path.**
#
# 1. Draw a standard normal for each day, and replace it by the residual at the same quantile. The
#    residuals' law is the sample in the middle, and equation (5) in each tail.
# 2. Starting from tomorrow's variance, apply equations (2) and (3) day by day.
# 3. The loss is $1 - \prod_t (1 + r_t)$, and at most 1.
#
# The loss is thus a function of ten standard normals, which is what rarekit calls a `Problem`. The
# forecast solves it by importance sampling. We check it by plain simulation at 99.9%, which plain
# simulation can still reach.

# %%
FAR = 1 - 1e-6
ahead = rk.market.forecast(prices, horizon=HORIZON, levels=[0.999, FAR], rng=SEED)
for level, var in ahead.var.items():
    print(
        "{:.4%}: VaR {:.0%}, with a band from {:.0%} to {:.0%}".format(level, var.value, *var.ci())
    )

residuals = ahead.model.shocks(rng.standard_normal((HORIZON, PATHS)))  # step 1
v, value = tomorrow, 1.0
for shock in residuals:
    move = np.sqrt(v) * shock  # step 2, equations (2) and (3)
    v = 0.01 * s2 + 0.99 * ((1 - a) * v + 2 * a * np.where(move < 0, d, 1 - d) * move**2)
    value = value * np.maximum(1 + move, 0)  # step 3
batches = np.quantile(1 - value.reshape(20, -1), 0.999, axis=1)
print(f"plain simulation at 99.9%: {batches.mean():.1%} ± {stats.sem(batches):.1%}")
error = np.hypot(stats.sem(batches), ahead.var[0.999].diagnostics["simulation_stderr"])
assert abs(batches.mean() - ahead.var[0.999].value) < 4 * error

# %% [markdown]
# The two agree. The forecast's `problem` also answers any other question of this course. Here we
# ask what ten days with a one-in-a-million loss look like.

# %%
normals = rk.scenarios(ahead.problem, above=ahead.var[FAR].value, size=2000, rng=SEED)
shocks = ahead.model.shocks(normals)
paths = np.cumprod(np.maximum(1 + ahead.model.returns(shocks, tomorrow), 0), axis=1)

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3))
left.plot(100 * np.c_[np.ones(30), paths[:30]].T, color=BLUE, alpha=0.4, lw=1)
left.set(xlabel="day", ylabel="value of the fund (%)", ylim=(0, None))
right.bar(np.arange(1, HORIZON + 1), -shocks.mean(axis=0), color=BLUE)
right.set(xlabel="day", ylabel="mean loss −z, in volatilities")
plt.show()

# %% [markdown]
# **Figure 7.** Left: thirty paths that end beyond the one-in-a-million VaR. Right: the average
# residual loss on each day of such paths.
#
# The disaster is a spiral of several bad days. Each raises the volatility, so the next residual of
# the same size costs more. The last days' residuals are somewhat smaller, because few days remain
# for them to magnify.
#
# ## 7. Where it fails
#
# The filter learns of a storm from the storm's first day, so it cannot foresee that day. Let us
# list the days on which the loss was the largest multiple of the 99.9% VaR.

# %%
test = tests["filtered"]
worst = pd.DataFrame({"loss (%)": 100 * test.losses, "99.9% VaR (%)": 100 * test.var[0.999]})
worst.loc[(test.losses / test.var[0.999]).nlargest(3).index].round(1)

# %% [markdown]
# These are sudden falls in a quiet market. A correct 99.9% VaR must have some such days, but
# nothing warns of them, and a low VaR is no promise of safety. Three more cautions apply.
#
# - The model knows only the prices. A currency peg that has never broken, or a bond that has never
#   defaulted, looks safe to it.
# - These twenty firms were picked with hindsight, and all survived.
# - Today's VaR is lowest just before a storm. For holding capital, also start the forecast from a
#   crisis's volatility, with `volatility=`. The market report does so.
#
# ## Exercises
#
# **1.** Is the Pareto tail needed? Keep the filter, but take the residuals to be standard normal.
# Count the breaches of the 99.9% VaR.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The VaR becomes $\sigma\,\Phi^{-1}(0.999) = 3.09\,\sigma$, where $\Phi$ is the normal distribution
# function. Figure 4 shows that the residuals pass 3.09 several times more often than once in a
# thousand days. So the count should lie far above the mean of equation (1), and it does. Both
# repairs are needed: the filter for the timing of the breaches, and the tail for their number.

# %% tags=["solution"]
breached = losses > stats.norm.ppf(0.999) * np.array(volatility)
print(surprise(breached, 0.001))
assert rk.market.kupiec(int(breached.sum()), len(breached), 0.999).exact_p_value < 0.001

# %% [markdown]
# **2.** A common shortcut multiplies the one-day VaR by $\sqrt h$ to get that of $h$ days. When is
# that exact? Compare it with section 6, at both levels.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# A sum of $h$ independent normal returns with mean 0 is normal, with $\sqrt h$ times the standard
# deviation. Every quantile then grows by $\sqrt h$, so the rule is exact for that model.
#
# In ours, three effects pull against each other. A sum of fat-tailed residuals is closer to normal
# than one of them is, and the residuals have a positive mean. Both lower the VaR. But losses raise
# later volatility, which lifts it. At 99.9% these nearly cancel. At one in a million the spiral of
# figure 7 wins, and the rule is much too low.

# %% tags=["solution"]
one_day = rk.market.forecast(prices, levels=ahead.levels, rng=SEED)
for level in ahead.levels:
    rule, paths = np.sqrt(HORIZON) * one_day.var[level].value, ahead.var[level].value
    print(f"{level:.4%}: the rule gives {rule:.0%}, and the paths {paths:.0%}")
assert paths > 1.2 * rule

# %% [markdown]
# ## Further reading
#
# The method is that of McNeil and Frey (2000), who also gave the ES test. The other two tests are
# from Kupiec (1995) and Christoffersen (1998). `rarekit report market` applies all of this to your
# own prices and holdings, shorts and cash included.
#
# **Next:** [14 The highs of a diffusion, without time steps](14_diffusion_extremes.ipynb)
