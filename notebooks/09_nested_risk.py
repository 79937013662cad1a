# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Nested risk: a price inside a crash
#
# We have bought a two-year put, struck at 100, on a share that trades at 100. The seller has left
# 72 with us as **collateral**, which we keep if he cannot pay. Suppose that in one year the share
# has crashed to 30 or less. By how much does the put's value then exceed the collateral, on
# average? We will find 0.664.
#
# The crash is rare, and in each crash the put must itself be priced by simulation. That is a
# simulation inside a simulation, so the problem is called **nested**. Following Fort, Gobet and
# Moulines (2016), we solve it with a single inner draw for each crash.
#
# **You will learn**
#
# - why the obvious nested estimate is biased, and converges slowly;
# - how regression lets the crashes share their inner draws;
# - how a correction term cancels most of the fit's error, and gives an error bar;
# - how a test can pass although the regression is broken.
#
# **You need** least squares, and the shaker of [lesson 03](03_splitting.ipynb). The notebook runs
# in under a minute.
#
# **Contents**
#
# - [1\. The problem](#1.-The-problem)
# - [2\. Crude nesting is biased](#2.-Crude-nesting-is-biased)
# - [3\. Regression shares the inner draws](#3.-Regression-shares-the-inner-draws)
# - [4\. Crashes from a chain](#4.-Crashes-from-a-chain)
# - [5\. Correcting the fit](#5.-Correcting-the-fit)
# - [6\. The library](#6.-The-library)
# - [7\. Breaking it](#7.-Breaking-it)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 5  # of every random number below
COLLATERAL = 72.0  # the put is worth at least 70 in a crash. Try 73.0.
STATES = 10_000  # crashes in one run
REPEATS = 100  # runs, where we look at their spread

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, BLUE, ORANGE, RED = map(
    rk.plot.colour, ("exact", "crude", "regression", "direct", "threshold")
)

# %% [markdown]
# ## 1. The problem
#
# At a zero interest rate, one year multiplies the price by $\exp(\sigma X - \sigma^2/2)$, where $X$
# is standard normal and $\sigma = 30\%$. The first year's shock $X$ is the **outer draw**. The
# crash is the event $A = \{X \le x_*\}$, where $x_*$ takes the price to 30.
#
# Given $X$, we can simulate the second year. The put then pays 100 less the final price, if that is
# positive. We call this payoff $R$ an **inner draw**.

# %%
VOL, CRASH = 0.3, 30
EDGE = np.log(CRASH / 100) / VOL + VOL / 2
P = ndtr(EDGE)


def price(x):
    return 100 * np.exp(VOL * x - VOL**2 / 2)


def inner(x, rng=rng):
    return np.maximum(100 - price(x) * price(rng.standard_normal(x.shape)) / 100, 0)


def crashes(n, rng=rng):
    """Exact draws of X given the crash, by inverting the normal law."""
    return ndtri(P * rng.random(n))


def put(x):
    """The mean of the inner draws, by Black and Scholes' formula. Only our checks may use it."""
    d = np.log(100 / price(x)) / VOL
    return 100 * ndtr(d + VOL / 2) - price(x) * ndtr(d - VOL / 2)


x, grid = crashes(1000), np.linspace(-5.3, EDGE, 200)
fig, ax = plt.subplots()
ax.plot(price(x), inner(x), ".", ms=3, color=GREY, label="inner draws R")
ax.plot(price(grid), put(grid), color=BLACK, label="the put's value m")
ax.axhline(COLLATERAL, color=RED, ls=":", label="collateral")
ax.fill_between(price(grid), COLLATERAL, np.maximum(put(grid), COLLATERAL), color=RED, alpha=0.3)
ax.set(xlabel="share price after one year", ylabel="payoff", xlim=(19.5, 30.2))
ax.legend(loc="lower left")
plt.show()

# %% [markdown]
# **Figure 1.** A thousand crashes, with one inner draw each. We want the mean height of the red
# wedge, over the crashes. Most crashes lie near its tip, where the draws scatter far more widely
# than the wedge is high.
#
# The put's value is the mean of the inner draws, $m(X) = \mathbb{E}[R \mid X]$. With $c$ for the
# collateral, and $y^+$ for the larger of $y$ and zero, our target is
#
# $$I = \mathbb{E}[f(m(X)) \mid A], \qquad f(m) = (m - c)^+. \tag{1}$$
#
# We chose a put because $m$ has a formula, due to Black and Scholes. At the price $S$, and with
# $d = \log(100/S)/\sigma$, it is $m = 100\,\Phi(d + \sigma/2) - S\,\Phi(d - \sigma/2)$. So one
# integral gives the exact answer. Our estimators may use only draws of $R$.


# %%
def f(mean, c=COLLATERAL):
    return np.maximum(mean - c, 0)


def exact(c=COLLATERAL, power=1):
    x = np.linspace(-9, EDGE, 20_001)
    return integrate.simpson(f(put(x), c) ** power * stats.norm.pdf(x), x=x) / P  # equation (1)


TRUTH = exact()
print(f"one year in {1 / P:,.0f} is a crash; I = {TRUTH:.4f}")

# %% [markdown]
# There are two difficulties: crashes are rare, and $m$ is unknown. We take the second first. Until
# section 4 we use exact draws of the crash, which this simple model allows:
# $X = \Phi^{-1}(U\,\Phi(x_*))$, with $U$ uniform between 0 and 1.
#
# ## 2. Crude nesting is biased
#
# **Algorithm 1: crude nesting.**
#
# 1. Draw $n$ crashes.
# 2. At each, average $N$ inner draws, as an estimate of $m$.
# 3. Apply $f$ to each average, and report the mean.
#
# The slider shows the averages of step 2.


# %%
def inner_means(x, size, rng=rng):
    return inner(np.broadcast_to(x, (size, len(x))), rng).mean(axis=0)  # step 2


def draw(ax, size):
    own = np.random.default_rng(SEED)
    x = crashes(2000, own)
    means, bins = inner_means(x, size, own), np.arange(55, 90, 0.5)
    ax.hist(means, bins, color=GREY, label="averages")
    ax.hist(put(x), bins, histtype="step", color=BLACK, label="true values")
    ax.axvline(COLLATERAL, color=RED, ls=":", label="collateral")
    ax.set(xlabel="value of the put", ylabel="crashes", ylim=(0, 480))
    ax.set_title(f"estimate / truth {f(means).mean() / TRUTH:.2f}")  # step 3
    ax.legend(loc="upper left", fontsize="small")


rk.plot.slider(draw, "N", [1, 3, 10, 30, 100, 300, 1000], stills=(1, 10, 300))

# %% [markdown]
# **Figure 2.** Averages of $N$ inner draws, beside the true values of the put. Noise spreads them
# to both sides. But $f$ counts what lies to the right of the collateral and ignores the left, so
# the errors do not cancel, and the estimate is too high.
#
# How large is this bias? Let $s^2$ be the variance of $R$ given $X$. An average is then
# $m + \varepsilon$, where the noise $\varepsilon$ has mean zero and variance $s^2/N$.
#
# Where $f$ is straight, such noise does no harm on average. It matters only if it carries $m$
# across the **kink**, the corner of $f$ at $c$. That needs $|m - c| < |\varepsilon|$, on one side
# of $c$, and then $f$ lies above its straight continuation by $|\varepsilon| - |m - c|$.
#
# Near the kink, $m$ has a nearly constant density $g$. Integrating that excess over $m$ gives $g$
# times a triangle of area $\varepsilon^2/2$. So
#
# $$\text{bias} \approx \frac{b}{N}, \qquad b = \tfrac12\,g\,s^2. \tag{2}$$

# %%
kink = np.interp(-COLLATERAL, -put(grid), grid)  # the shock at which m = c
slope = (put(kink - 1e-4) - put(kink + 1e-4)) / 2e-4
density, noise = stats.norm.pdf(kink) / P / slope, inner(np.full(1_000_000, kink)).var()
b = density * noise / 2  # equation (2)
for size in (10, 100, 1000):
    terms = f(inner_means(crashes(STATES), size))
    measured = f"{terms.mean() - TRUTH:.3f} ± {stats.sem(terms):.3f}"
    print(f"N = {size:4}: bias {measured}, by the formula {b / size:.3f}")
assert abs(terms.mean() - TRUTH - b / size) < 4 * stats.sem(terms)

# %% [markdown]
# The formula is good once the noise is small beside the spread of $m$. Note that a run's own error
# bar says nothing of the bias.
#
# A budget of $B = nN$ inner draws must now pay for two things. With $v$ for the variance of
# $f(m(X))$ in a crash, the mean squared error is about $b^2/N^2 + v/n$. Setting its derivative in
# $N$ to zero gives the best split:
#
# $$N = \left(\frac{2b^2B}{v}\right)^{1/3}, \qquad
# \text{error} = \sqrt3\left(\frac{b\,v}{2B}\right)^{1/3}. \tag{3}$$
#
# So an error ten times smaller takes a thousand times the draws, where ordinary simulation needs a
# hundred times.
#
# ## 3. Regression shares the inner draws
#
# Crude nesting prices each crash as if it had seen no other. But in figure 1 the put's value is a
# smooth curve, so a draw at one price also tells us about its neighbours. We can fit a curve
# through the whole cloud.
#
# **Algorithm 2: nesting by regression.**
#
# 1. Draw $n$ crashes, and one inner draw $R$ at each.
# 2. Fit $R$ by least squares on $L$ **basis functions** of $X$. Call the fit $\hat m$.
# 3. Report the mean of $f(\hat m(X))$ over the crashes.
#
# Our basis functions are the powers $1, S, \dots, S^{L-1}$ of the price, so $L = 2$ is a line.


# %%
def fit(x, draws, terms=2):
    """Step 2. The price is centred and scaled, which keeps its powers well conditioned."""
    coefficients = np.polyfit((price(x) - 28) / 2, draws, terms - 1)
    return lambda at: np.polyval(coefficients, (price(at) - 28) / 2)


fig, axes = plt.subplots(1, 3, figsize=(9.6, 3.2), sharey=True)
for ax, terms in zip(axes, (1, 2, 6)):
    for _ in range(10):
        x = crashes(2000)
        ax.plot(price(grid), fit(x, inner(x), terms)(grid), color=BLUE, lw=0.7)
    ax.plot(price(grid), put(grid), color=BLACK, label="the put's value")
    ax.set(title=f"L = {terms}", xlabel="share price", ylim=(66, 86))
axes[0].set_ylabel("fitted value")
axes[0].legend()
plt.show()

# %% [markdown]
# **Figure 3.** Ten fits for each basis, from 2,000 single draws each. A constant cannot follow the
# put. Six functions follow the noise, above all where crashes are scarce. A line is about right.
#
# These are the two errors of any regression, and we can bound them. Collect the $n$ draws in a
# vector $m + \varepsilon$, whose noises are independent and have a variance of at most $s^2$.
#
# Least squares projects this vector on the $L$ dimensions that the basis spans. Call the projection
# $\Pi$. The error is then $\hat m - m = (\Pi m - m) + \Pi\varepsilon$, and these two parts are at
# right angles.
#
# The noise has a variance of at most $s^2$ in each direction, and the projection keeps $L$
# directions. So
#
# $$\mathbb{E}\left[\tfrac1n|\hat m - m|^2\right]
# \le \mathbb{E}\left[\tfrac1n|\Pi m - m|^2\right] + \frac{s^2L}{n}. \tag{4}$$
#
# The first term is what the basis cannot express. The second is the variance of an average of $n/L$
# inner draws, although we made only one at each crash.
#
# ## 4. Crashes from a chain
#
# In a real model we cannot draw the event exactly. But equation (4) never asked for independent
# crashes, only for independent noises. So the shaker of lesson 03 can supply them. When it rejects
# a move, the repeated state must get a fresh inner draw.


# %%
def chains(steps, count, rho=0.85):
    """A row of states for each chain. Each starts at a crash, as splitting would leave it."""
    x, states = crashes(count), np.empty((steps, count))
    for step in range(steps):
        proposed = rho * x + np.sqrt(1 - rho**2) * rng.standard_normal(count)
        x = states[step] = np.where(proposed <= EDGE, proposed, x)
    return states.T


states = chains(STATES, REPEATS)
draws = inner(states)
FITS = {
    "a line": np.array([fit(x, r)(x) for x, r in zip(states, draws)]),
    "a constant": draws.mean(axis=1, keepdims=True),
    "no fit: R itself": draws,
}
print(f"{'mean (spread) of the runs':28}{f'c = {COLLATERAL:g}':16}c = 10")
for name, fitted in FITS.items():
    runs = [f(fitted, c).mean(axis=1) for c in (COLLATERAL, 10)]  # step 3
    print(f"{name:26}", *(f"{run.mean():6.3f} ({run.std():.3f}) " for run in runs))
print(f"{'exact':26} {TRUTH:6.3f} {exact(10):15.3f}")
by_line = f(FITS["a line"]).mean(axis=1)
assert abs(by_line.mean() - TRUTH) < 4 * stats.sem(by_line)

# %% [markdown]
# With 10,000 inner draws in all, a run with the line is right to about 8%.
#
# The last column is a warning about tests. With a collateral of 10, every method is right, even no
# fit at all. The put is worth at least 70 in a crash, so $f$ is a straight line there, and only the
# mean of $R$ matters. A test of nesting must put the kink inside the event.
#
# ## 5. Correcting the fit
#
# Algorithm 2 has no error bar. The spread of $f(\hat m)$ over the crashes takes $\hat m$ as exact,
# yet most of the error is in $\hat m$. And an error in $\hat m$ passes straight into the answer.
#
# One idea mends both. Suppose that at some crash the fit is too high, as in this picture.

# %%
values, true, fitted = COLLATERAL + np.linspace(-2, 4, 100), COLLATERAL + 1.5, COLLATERAL + 3
fig, ax = plt.subplots(figsize=(6.8, 3.3))
ax.plot(values, f(values), color=BLACK, label="f")
ax.plot(values, values - COLLATERAL, "--", color=BLUE, lw=1, label="its tangent at the fit")
ax.plot(fitted, f(fitted), "o", color=BLUE, label="the fit")
ax.plot(true, f(true), "o", color=BLACK, label="the true value")
ax.annotate("", (true, f(true) + 0.3), (fitted, f(fitted) + 0.3), arrowprops={"arrowstyle": "->"})
ax.set(xlabel="value of the put", ylabel="excess over the collateral")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** Following the tangent from the fit to the true value removes the error. This is
# exact unless the two lie on different sides of the kink.
#
# We do not know the true value $m$. But the tangent is a straight line, and on a straight line
# noise does no harm. So we can put a fresh inner draw $R$ in place of $m$:
#
# $$Y = f(\hat m) + f'(\hat m)\,(R - \hat m). \tag{5}$$
#
# Here $f'(\hat m)$ is 1 if $\hat m > c$, and 0 if not. So the fit only decides *whether* the put
# exceeds the collateral, and the draw says by how much. The bias that remains is of the order of
# the fit's error squared.
#
# **Algorithm 3: regression with a correction.**
#
# 1. Fit $\hat m$ on a pilot sample of crashes.
# 2. Run new, independent chains, with a fresh inner draw at each state.
# 3. Average equation (5) along each chain.
# 4. Report the mean of those averages, with the standard error from their spread.
#
# To see the correction work, we also try it on a fit that we spoil by adding 0.3.

# %%
pilot = chains(100, 100).ravel()
line = fit(pilot, inner(pilot))  # step 1
x = chains(1000, 400)  # step 2
r = inner(x)
for name, fitted in (("the line", line(x)), ("the line + 0.3", line(x) + 0.3)):
    y = f(fitted) + (fitted > COLLATERAL) * (r - fitted)  # equation (5)
    averages = y.mean(axis=1)  # step 3
    value, error = averages.mean(), stats.sem(averages)  # step 4
    print(f"{name:15} uncorrected {f(fitted).mean():.3f}, corrected {value:.3f} ± {error:.3f}")
print(f"{'exact':15} {TRUTH:.3f}")
assert abs(value - TRUTH) < 4 * error + density * np.mean((fitted - put(x)) ** 2)

# %% [markdown]
# The spoiled fit makes the uncorrected estimate about a fifth too high. After the correction, the
# two fits give nearly the same answer.
#
# ## 6. The library
#
# `rk.nested.expectation` follows algorithm 3. It also finds the event by splitting, tunes the
# shaker, and chooses the basis by testing each candidate on chains that it was not fitted to.

# %%
share = rk.Problem(lambda x: price(x[:, 0]), dim=1)


def nested(outer=lambda x, mean: f(mean), **options):
    return rk.nested.expectation(
        share, lambda x, rng: inner(x[:, 0], rng), outer, below=CRASH, rng=rng, **options
    )


found = nested()
print(f"{found} from {found.diagnostics['inner_draws']:,} inner draws\n{found.diagnostics['fit']}")
assert abs(found.value - TRUTH) < 4 * found.stderr

# %% [markdown]
# Now we compare the methods at equal cost, by their error over repeated runs. Crude nesting gets
# exact crashes and its best split. The library's cost includes the draws that chose its basis.


# %%
def relative_error(values):
    """The root mean squared error, and twice its own standard error."""
    error = np.sqrt(np.mean((np.array(values) / TRUTH - 1) ** 2))
    return error, error * np.sqrt(2 / len(values))


v, budgets = exact(power=2) - TRUTH**2, 1000 * 4 ** np.arange(5)
crude, regression, library = [], [], []
for budget in budgets:
    size = round((2 * b**2 * budget / v) ** (1 / 3))  # equation (3)
    values = [f(inner_means(crashes(budget // size), size)).mean() for _ in range(REPEATS)]
    crude.append((budget, *relative_error(values)))
for budget in budgets[:4]:
    values = [f(fit(x, inner(x))(x)).mean() for x in chains(budget, REPEATS)]
    regression.append((budget, *relative_error(values)))
batches = [[nested(rtol=rtol) for _ in range(REPEATS // 5)] for rtol in (0.025, 0.012)]
for runs in batches:
    spent = np.mean([run.diagnostics["inner_draws"] for run in runs])
    library.append((spent, *relative_error([run.value for run in runs])))

fig, ax = plt.subplots()
for points, label, shade in (
    (crude, "crude nesting", GREY),
    (regression, "regression on a line", ORANGE),
    (library, "rk.nested.expectation", BLUE),
):
    ax.errorbar(*np.transpose(points), fmt="o-", color=shade, label=label)
ends = np.array([1e3, 1e6])
theory = np.sqrt(3) * (b * v / (2 * ends)) ** (1 / 3) / TRUTH  # equation (3)
ax.loglog(ends, theory, "--", color=GREY, label="equation (3)")
ax.set(xlabel="inner draws", ylabel="relative root mean squared error")
ax.legend()
plt.show()

slopes = [np.polyfit(*np.log(points).T[:2], 1)[0] for points in (crude, regression)]
covered = [low <= TRUTH <= high for runs in batches for low, high in (run.ci() for run in runs)]
print(f"slopes: crude {slopes[0]:.2f}, regression {slopes[1]:.2f}")
print(f"{sum(covered)} of the library's {len(covered)} intervals hold the truth")
assert abs(slopes[0] + 1 / 3) < 0.07 and abs(slopes[1] + 1 / 2) < 0.1
assert np.mean(covered) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / len(covered))

# %% [markdown]
# **Figure 5.** The error of crude nesting falls like the cube root of the cost, and that of
# regression like the square root. So the gap widens as we ask for more precision. The library needs
# somewhat more draws than our line, since it is not told the basis and makes an error bar too.
#
# ## 7. Breaking it
#
# The correction removes a small error in the fit, but not a large one. We try a constant basis, and
# then crude nesting with ten inner draws.

# %%
FAULTS = {
    "a constant basis": {"basis": rk.nested.Polynomial(0)},
    "ten inner draws": {"method": "crude", "inner_size": 10},
}
for name, fault in FAULTS.items():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)  # They are on the result too.
        found = nested(rtol=0.05, **fault)
    print(f"{name}: {found.value:.2f} ± {found.stderr:.2f}", *found.warnings, sep="\n  ")
    assert found.warnings

# %% [markdown]
# Both are wrong, and both are noticed. The library makes two inner draws at each state. Noise puts
# them on either side of the fit independently, so if they keep missing on the same side, the fit is
# wrong.
#
# That measure of the bias is rough. When you see the warning, mend its cause, and do not rely on
# the widened error bar.
#
# ## 8. When to use it
#
# Use regression when $m$ is a smooth function of a few variables, and name those with `features=`
# if you know them. Use `method="crude"` when it depends on many, in a way that no basis follows. If
# $f$ is a straight line, nothing is nested, and `rk.expectation` can average $R$.
#
# Our $m$ was almost a line, which is the best case. With more variables a basis needs many more
# functions, and by equation (4) the noise grows with their number.
#
# ## Exercises
#
# **1.** Given the crash, what is the chance that the put is worth more than the collateral? Find
# the exact answer, and compare it with the library's.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The put's value falls as $X$ rises. So it exceeds the collateral exactly when $X$ is below the
# shock $x_c$ at which $m = c$, which section 2 called `kink`. The chance is $\Phi(x_c)/\Phi(x_*)$.
#
# For the library, $f$ is now 1 above the collateral and 0 below. It has a jump in place of a kink,
# and the library takes $f'$ in equation (5) from a difference over a short interval.

# %% tags=["solution"]
found = nested(lambda x, mean: mean > COLLATERAL)
print(f"{found}, exact {ndtr(kink) / P:.4f}")
assert abs(found.value - ndtr(kink) / P) < 4 * found.stderr

# %% [markdown]
# **2.** It is tempting to keep the old inner draw when a move is rejected. Which assumption of
# equation (4) then fails? If a quarter of the moves are accepted, by how much does the variance of
# the mean noise grow?

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# The noises are no longer independent. A state that is held for $k$ steps adds $k\varepsilon$ to
# their sum, with the variance $k^2s^2$. Fresh draws would add only $ks^2$. So the variance grows by
# the factor $\mathbb{E}[k^2]/\mathbb{E}[k]$.
#
# If each move is accepted with the chance $\alpha$, then $k$ is geometric, with
# $\mathbb{E}[k] = 1/\alpha$ and $\mathbb{E}[k^2] = (2 - \alpha)/\alpha^2$. The factor is
# $(2 - \alpha)/\alpha$, which is 7. In our chains it is somewhat more, because $\alpha$ varies with
# the state.

# %% tags=["solution"]
moved = np.diff(states, axis=1, prepend=np.inf) != 0
last_move = np.maximum.accumulate(np.where(moved, np.arange(STATES), 0), axis=1)
noises = draws - put(states)
kept = np.take_along_axis(noises, last_move, axis=1)
growth = kept.mean(axis=1).var() / (noises.var() / STATES)
holds = np.diff(np.flatnonzero(moved))
predicted = holds @ holds / holds.sum()
print(f"the variance grows {growth:.0f}-fold; E[k²] / E[k] = {predicted:.1f}")
assert abs(np.log(growth / predicted)) < 4 * np.sqrt(2 / REPEATS)

# %% [markdown]
# ## References
#
# - Fort, Gobet and Moulines (2016), *MCMC design-based non-parametric regression for rare-event.
#   Application to nested risk computations*, hal-01394833: section 2 for algorithm 2 and equation
#   (4), and appendix A for crude nesting. Its second kind of chain, its example with two shares and
#   its figures are in [the replication](replications/fort2016.ipynb).
#
# **Next:** [10 Large losses in a loan book](10_credit_tilts.ipynb)
