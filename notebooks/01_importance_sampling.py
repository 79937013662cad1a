# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Importance sampling
#
# A trading desk's loss in a day is normal, with mean 0 and a standard deviation of one million. The
# desk holds five million of capital. What is the chance that one day wipes it out?
#
# A table of the normal law gives the answer, $2.87 \times 10^{-7}$. Real models have no table, and
# must be simulated. We start with this one because we can check every step. Plain simulation would
# need nearly ten billion days to find the answer to 2%. We will find it with fifteen thousand, by
# simulating from a deliberately wrong model and correcting for that.
#
# **You will learn**
#
# - why plain simulation fails for a rare event;
# - how to draw from one **law**, or probability distribution, and get answers about another;
# - what the best possible law to draw from is, and why we cannot use it;
# - how exponential tilting gives a good law, and what happens with too much tilt.
#
# **You need** densities, means and variances, the central limit theorem, and NumPy. The notebook
# runs in about ten seconds.
#
# **Contents**
#
# - [1\. Plain simulation](#1.-Plain-simulation)
# - [2\. Drawing from another law](#2.-Drawing-from-another-law)
# - [3\. The estimator](#3.-The-estimator)
# - [4\. The ideal proposal](#4.-The-ideal-proposal)
# - [5\. How far to shift](#5.-How-far-to-shift)
# - [6\. Too much shift](#6.-Too-much-shift)
# - [7\. Exponential tilting](#7.-Exponential-tilting)
# - [8\. The library](#8.-The-library)
# - [9\. When to use it](#9.-When-to-use-it)
# - [Exercises](#Exercises)
# - [Further reading](#Further-reading)

# %% tags=["parameters"]
SEED = 1  # of every random number below
LEVEL = 5.0  # the desk's capital, in standard deviations of its loss. Try 4.0.
TOTAL = 40.0  # the total of ten claims that ruins the insurer of section 7
SAMPLES = 15_000  # draws in one run
REPEATS = 400  # runs, where we look at their spread

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, GREEN, RED = map(rk.plot.colour, ("exact", "crude", "importance", "broken"))
TRUTH = stats.norm.sf(LEVEL)

# %% [markdown]
# ## 1. Plain simulation
#
# Call the day's loss $Z$, in millions. It is standard normal, with density $\varphi$ and
# distribution function $\Phi$. The **event** is $A = \{Z \ge a\}$, with the level $a = 5$, and we
# want its probability $p$. We write $1_A$ for the variable that is 1 if the event happens and 0 if
# not.
#
# Plain simulation draws $n$ days, and counts the **hits**, the days on which the event happens.
# Their share is our estimate. A hat marks an estimate:
#
# $$\hat p = \frac1n \sum_{i=1}^n 1_A(Z_i). \tag{1}$$
#
# Let us watch this estimate as the days go by, in three runs of ten million days each.

# %%
days = np.arange(1, 1001) * 10_000
fig, ax = plt.subplots()
for style in ("-", "--", ":"):
    hits = np.cumsum([np.sum(rng.standard_normal(10_000) >= LEVEL) for _ in days])
    estimates = hits / days  # equation (1)
    ax.plot(days / 1e6, estimates / TRUTH, style, color=GREY, label=f"hits in all: {hits[-1]}")
ax.axhline(1, color=BLACK, label="truth")
ax.set(xlabel="days simulated (millions)", ylabel="estimate / truth", ylim=(-0.1, 4))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 1.** Three runs of plain simulation. Each estimate is zero until its first hit, jumps at
# every hit, and sinks between hits.
#
# After ten million days, each estimate rests on a handful of hits. All the other days told us
# almost nothing.
#
# We can say how bad this is. The number of hits is binomial, so $\hat p$ has mean $p$ and variance
# $p(1-p)/n$. An estimator whose mean is the true value is called **unbiased**, and its standard
# deviation is called its **standard error**.
#
# A standard error of $10^{-6}$ sounds small, but it is useless when $p$ is smaller still. What
# matters is the **relative error**, the standard error divided by $p$:
#
# $$\frac{\sqrt{\operatorname{Var}\hat p}}{p} = \sqrt{\frac{1-p}{np}}
# \approx \frac{1}{\sqrt{\text{expected number of hits}}}. \tag{2}$$
#
# So a relative error of 2% takes 2,500 hits, whatever the event is. The rarer the event, the longer
# we wait for them.

# %%
for level in (1, 3, 5, 7):
    p = stats.norm.sf(level)
    needed = (1 - p) / (p * 0.02**2)  # equation (2), solved for n
    print(f"a = {level}: p = {p:.1e}, and an error of 2% takes {needed:.0e} days")

# %% [markdown]
# ## 2. Drawing from another law
#
# A pollster who studies a small minority does not call people at random. She calls the minority a
# hundred times more often than its share, and then counts each of those answers as a hundredth of a
# person.
#
# We can do the same. We draw the days from another density $q$, called the **proposal**, under
# which disasters are common. Our first proposal is the normal law moved so that its mean is $a$.
# Then we count each draw for less than one day. The picture shows how this works.

# %%
grid, bins = np.linspace(-4, LEVEL + 4, 400), np.arange(-4, LEVEL + 4, 0.25)
plain, moved = rng.standard_normal(SAMPLES), LEVEL + rng.standard_normal(SAMPLES)
PANELS = {
    "drawn from φ": (plain, np.ones(SAMPLES), GREY),
    "drawn from q": (moved, np.ones(SAMPLES), GREEN),
    "drawn from q, counted φ/q times": (
        moved,
        stats.norm.pdf(moved) / stats.norm.pdf(moved, LEVEL),
        GREEN,
    ),
}
fig, axes = plt.subplots(1, 3, figsize=(9.6, 3.3), sharey=True)
for ax, (title, (z, counted, shade)) in zip(axes, PANELS.items()):
    ax.hist(z, bins, weights=counted / (0.25 * SAMPLES), color=shade, alpha=0.7)
    ax.semilogy(grid, stats.norm.pdf(grid), color=BLACK, label="the true density φ")
    ax.axvline(LEVEL, color=RED, ls=":", label="the level a")
    ax.set(title=title, xlabel="loss z", ylim=(1e-16, 3))
axes[0].set_ylabel("density")
axes[0].legend(loc="lower left", frameon=True)
plt.show()

# %% [markdown]
# **Figure 2.** Histograms of 15,000 draws, on a logarithmic scale. Left: plain draws never reach
# the level. Middle: half of the proposal's draws pass it, but they have the wrong density. Right:
# the same draws, reweighted, follow the true density far beyond the level.
#
# In the middle panel, a bar at $z$ has a height of about $q(z)$, where we want $\varphi(z)$. So we
# multiplied it by the **weight**, or likelihood ratio,
#
# $$w(z) = \frac{\varphi(z)}{q(z)}. \tag{3}$$
#
# The right panel has lost the ordinary days around zero. That does no harm, because we asked only
# about the days beyond $a$.
#
# Here is the same idea as a formula. We multiply and divide by $q$, and read the result as a mean
# over draws from $q$, which we write $\mathbb{E}_q$:
#
# $$p = \int_A \varphi(z)\,dz = \int_A \frac{\varphi(z)}{q(z)}\,q(z)\,dz
# = \mathbb{E}_q[w(Z)\,1_A(Z)]. \tag{4}$$
#
# This step is called a **change of measure**, and estimating $p$ by it is **importance sampling**.
# It has one condition: $q$ must be positive wherever the event can happen, so that we never divide
# by zero.
#
# ## 3. The estimator
#
# Let the proposal be normal with mean $\theta$ and variance 1. We call $\theta$ the **shift**. The
# constants of the two densities cancel in equation (3), and leave
#
# $$w(z) = \frac{e^{-z^2/2}}{e^{-(z-\theta)^2/2}} = e^{-\theta z + \theta^2/2}. \tag{5}$$
#
# **Algorithm 1: importance sampling with a shift.**
#
# 1. Draw $Z_1, \dots, Z_n$ from the normal law with mean $\theta$.
# 2. Give each its weight, by equation (5).
# 3. Form the **terms** $Y_i = w(Z_i)\,1_A(Z_i)$. By equation (4), each has mean $p$.
# 4. Report their mean $\hat p$. The terms are independent, so its standard error is their standard
#    deviation over $\sqrt n$.


# %%
def shifted_terms(theta, shape, rng=rng):
    z = theta + rng.standard_normal(shape)  # step 1
    w = np.exp(-theta * z + theta**2 / 2)  # step 2, equation (5)
    return w * (z >= LEVEL)  # step 3


def summary(terms):
    """Step 4: the mean and its standard error, for each row of terms."""
    return terms.mean(axis=-1), terms.std(axis=-1, ddof=1) / np.sqrt(terms.shape[-1])


value, error = summary(shifted_terms(LEVEL, SAMPLES))
print(f"estimate {value:.3e} ± {error:.1e}, a relative error of {error / value:.1%}")
print(f"truth    {TRUTH:.3e}")
assert abs(value - TRUTH) < 4 * error

# %% [markdown]
# Fifteen thousand draws did the work of billions. Throughout the course, $\pm$ introduces one
# standard error, and an `assert` checks that an estimate lies within four of them of an independent
# answer.
#
# One run could be luck. The central limit theorem says that the estimates of many runs should form
# a bell around the truth, and that 95% of them should lie within 1.96 standard errors of it.

# %%
values, errors = summary(shifted_terms(LEVEL, (REPEATS, SAMPLES)))
covered = np.mean(np.abs(values - TRUTH) < 1.96 * errors)
print(f"{covered:.0%} of {REPEATS} runs are within 1.96 standard errors of the truth")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# ## 4. The ideal proposal
#
# Every proposal gives the right mean, so we choose between them by their variance. The variance is
# small when the terms $Y$ are all alike. With our shift they are not: half are zero, and the others
# have weights of many sizes.
#
# Could they all be equal? No draw could then miss $A$. And inside $A$ the weight would have to be
# constant, so $q$ would have the shape of $\varphi$ there.

# %%
grid = np.linspace(LEVEL - 3, LEVEL + 3, 601)
fig, ax = plt.subplots()
ax.fill_between(
    grid, stats.norm.pdf(grid) * (grid >= LEVEL) / TRUTH, color=GREY, label="the ideal proposal"
)
ax.plot(grid, stats.norm.pdf(grid, LEVEL), color=GREEN, label="our shifted normal")
ax.set(xlabel="loss z", ylabel="density")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 3.** The ideal proposal is the tail of the normal density, scaled up to have an area of
# one. Nearly all of it lies just beyond the level. The shifted normal is in the right place, but is
# too wide.
#
# The ideal proposal is thus the law of $Z$ given that the event happens:
#
# $$q^*(z) = \frac{\varphi(z)\,1_A(z)}{p}. \tag{6}$$
#
# Every draw from $q^*$ is a hit, and has the weight $\varphi/q^* = p$. A single draw gives the
# exact answer.
#
# We cannot use it, because computing that weight needs $p$, which is what we are looking for. But
# it tells us what to aim at: **a good proposal resembles the model's own law, given the disaster.**
# Most methods in this course are ways to come close to it.
#
# ## 5. How far to shift
#
# Figure 3 suggests a shift near $a$. To see what other shifts do, we look at where the draws fall
# and what each contributes. Move the slider, or compare the three pictures on a stored page.


# %%
def draw(ax, theta):
    z = theta + np.random.default_rng(SEED).standard_normal(1000)
    terms = np.exp(-theta * z + theta**2 / 2) * (z >= LEVEL)  # equation (5)
    hit = terms > 0
    ax.plot(z[~hit], np.full(np.sum(~hit), 1e-11), "|", color=GREY, label="misses")
    ax.plot(z[hit], terms[hit] / TRUTH, ".", ms=4, color=GREEN, label="hits")
    ax.axhline(1, color=BLACK, ls="--", lw=1, label="the ideal term")
    ax.set(yscale="log", ylim=(3e-12, 1e5), xlim=(-3, LEVEL + 6), xlabel="draw z")
    ax.set(
        ylabel="term / truth",
        title=f"hits: {hit.sum()}; estimate / truth {terms.mean() / TRUTH:.2f}",
    )
    ax.legend(loc="center left")


rk.plot.slider(draw, "θ", np.arange(0, 2 * LEVEL + 0.1, 0.5), stills=(1.5, LEVEL, LEVEL + 4.5))

# %% [markdown]
# **Figure 4.** A thousand draws for each shift. Too small a shift has few hits or none. Too large a
# shift has nothing but hits, yet nearly all their terms are negligible, and many lie below the
# bottom of the picture.
#
# Both extremes fail for one reason. Almost no draw lands just beyond the level, where the ideal
# proposal has its mass.
#
# We can compute the best shift. The usual measure of noise is the **coefficient of variation**, CV,
# which is the standard deviation of one term divided by its mean. A run of $n$ draws has the
# relative error $\mathrm{CV}/\sqrt n$, so $\mathrm{CV}^2$ says how costly a method is.
#
# For the variance we need the mean of $Y^2$. That is the integral of $w^2 q$ over $A$, and
# $w\,q = \varphi$ by equation (3). Completing the square then gives
# $w(z)\,\varphi(z) = e^{\theta^2}\varphi(z + \theta)$, so
#
# $$\mathbb{E}_q[Y^2] = \int_a^\infty w(z)\,\varphi(z)\,dz
# = e^{\theta^2}\,\bigl(1 - \Phi(a + \theta)\bigr),
# \qquad \mathrm{CV}^2 = \frac{\mathbb{E}_q[Y^2]}{p^2} - 1. \tag{7}$$


# %%
def true_cv(theta):
    return np.sqrt(np.exp(theta**2) * stats.norm.sf(LEVEL + theta) / TRUTH**2 - 1)  # equation (7)


thetas = np.linspace(0, 2 * LEVEL, 201)
fig, ax = plt.subplots()
ax.semilogy(thetas, true_cv(thetas) ** 2 / 0.02**2, color=GREEN)
ax.axvline(LEVEL, color=RED, ls=":", label="the level a")
ax.set(xlabel="shift θ", ylabel="draws needed for an error of 2%")
ax.legend()
plt.show()
print(f"best shift {thetas[true_cv(thetas).argmin()]:.1f}, where CV = {true_cv(thetas).min():.1f}")

# %% [markdown]
# **Figure 5.** The cost of each shift, from equation (7). A shift of zero is plain simulation. A
# shift of twice the level is hardly better than none.
#
# The best shift is just above the level, and the valley is wide. Missing it by one standard
# deviation costs a factor of only about two.
#
# ## 6. Too much shift
#
# The two sides of the valley are not equally dangerous. With too little shift we see no hits, and
# know that we have failed. With too much we see thousands of hits, and all seems well. Let us
# repeat both a good run and an overdone one.

# %%
fig, ax = plt.subplots()
for theta, shade in ((LEVEL, GREEN), (LEVEL + 4.5, RED)):
    terms = shifted_terms(theta, (REPEATS, SAMPLES))
    values, errors = summary(terms)
    ratios = np.clip(values / TRUTH, 1e-3, 1e2)
    ax.hist(ratios, np.geomspace(1e-3, 1e2, 50), color=shade, alpha=0.7, label=f"θ = {theta}")
    effective = terms.sum(axis=1) ** 2 / (terms**2).sum(axis=1)  # equation (8), below
    print(
        f"θ = {theta}: median estimate / truth {np.median(ratios):.2f}, "
        f"coverage {np.mean(np.abs(values - TRUTH) < 1.96 * errors):.0%}, "
        f"effective sample size {np.median(effective):.0f}"
    )
ax.axvline(1, color=BLACK, ls="--", lw=1, label="truth")
ax.set(xscale="log", yscale="log", xlabel="estimate / truth", ylabel="runs")
ax.legend()
plt.show()
assert np.median(ratios) < 0.7

# %% [markdown]
# **Figure 6.** Estimates from 400 runs with each shift; both axes are logarithmic. With too much
# shift, most runs are far too low and a few are far too high.
#
# The overdone estimator is still unbiased, by equation (4). Its mean is right because a rare run
# draws a point near the level, with a huge weight. A typical run has no such point, and is too low.
# Its error bar is too short as well: the **coverage**, the share of runs within 1.96 standard
# errors of the truth, is far below 95%.
#
# The number of hits does not reveal this, but the **effective sample size** does:
#
# $$n_{\text{eff}} = \frac{\left(\sum_i Y_i\right)^2}{\sum_i Y_i^2}. \tag{8}$$
#
# If $k$ terms are equal and the rest are zero, it is $k$. So it counts the terms that matter. In
# the overdone runs only two or three of the 15,000 do.
#
# ## 7. Exponential tilting
#
# Shifting suits a normal law. What should we do with other laws? Take an insurer with $m = 10$
# independent claims, each exponential with mean 1, who is ruined if their total $S$ reaches the
# level $a = 40$.
#
# Look again at equation (5). It says that the shifted density is $q(z) = \varphi(z)\,e^{\theta z}$,
# divided by a constant. We can multiply any density by $e^{\theta x}$ in this way. That raises its
# right side and lowers its left, and so is called **tilting**.

# %%
LAWS = {
    "a normal law moves": (stats.norm(), np.linspace(-4, 6, 400), (0, 1, 2)),
    "an exponential law stretches": (stats.expon(), np.linspace(0, 40, 4000), (0, 0.5, 0.75)),
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.2))
for ax, (title, (law, x, tilts)) in zip(axes, LAWS.items()):
    for theta, shade, style in zip(tilts, (BLACK, GREEN, GREEN), ("-", "--", "-")):
        tilted = law.pdf(x) * np.exp(theta * x)
        ax.plot(x, tilted / np.trapezoid(tilted, x), style, color=shade, label=f"θ = {theta}")
    ax.set(title=title, xlabel="x", ylabel="density", xlim=(x[0], min(x[-1], 8)))
    ax.legend()
plt.show()

# %% [markdown]
# **Figure 7.** Two densities, multiplied by $e^{\theta x}$ and scaled back to an area of one. In
# both, a larger $\theta$ makes large values more likely.
#
# For a variable $X$ with density $f$, the constant that restores the area is
# $\mathbb{E}[e^{\theta X}]$. Its logarithm $\psi(\theta)$ is the **cumulant generating function**,
# and the tilted density is
#
# $$f_\theta(x) = f(x)\,e^{\theta x - \psi(\theta)},
# \qquad \psi(\theta) = \log \mathbb{E}[e^{\theta X}]. \tag{9}$$
#
# Now tilt each of $m$ independent claims by the same $\theta$. Their densities multiply, and so do
# their weights. The product depends on the claims only through their total:
#
# $$w = \prod_{j=1}^m e^{-\theta X_j + \psi(\theta)} = e^{-\theta S + m\psi(\theta)}. \tag{10}$$
#
# This is why tilting works so well for sums. All the ways of just reaching the level get the same
# weight, as they do under the ideal proposal.
#
# It remains to choose $\theta$. On a hit $S \ge a$, so no term is larger than
# $e^{-\theta a + m\psi(\theta)}$. We make that bound as small as we can, by setting its derivative
# in $\theta$ to zero:
#
# $$m\,\psi'(\theta) = a. \tag{11}$$
#
# This rule has a simple meaning. Differentiating $\psi$ in equation (9) gives
# $\psi'(\theta) = \int x f_\theta(x)\,dx$, the mean of a tilted claim. So we **tilt until the
# disaster is the average outcome**. For the normal law $\psi(\theta) = \theta^2/2$, and the rule
# gives the shift $\theta = a$ that we have been using.
#
# For our claims $f(x) = e^{-x}$, so $f_\theta$ is proportional to $e^{-(1-\theta)x}$. That is an
# exponential law with mean $1/(1-\theta)$, and $\psi(\theta) = -\log(1-\theta)$. Equation (11)
# gives $\theta = 1 - m/a$.
#
# **Algorithm 2: exponential tilting of a sum.**
#
# 1. Solve equation (11) for $\theta$.
# 2. Draw the $m$ claims from the tilted law, and add them up. Do this $n$ times.
# 3. Weight each total by equation (10), and average the weighted hits as before.
#
# A sum of exponential claims has a gamma law, which gives us the exact answer.

# %%
CLAIMS = 10
theta = 1 - CLAIMS / TOTAL  # step 1, equation (11)
totals = rng.exponential(1 / (1 - theta), (SAMPLES, CLAIMS)).sum(axis=1)  # step 2
w = np.exp(-theta * totals - CLAIMS * np.log(1 - theta))  # step 3, equation (10)
value, error = summary(w * (totals >= TOTAL))

exact = stats.gamma(CLAIMS).sf(TOTAL)
print(f"θ = {theta}: estimate {value:.2e} ± {error:.0e}, exact {exact:.2e}")
assert abs(value - exact) < 4 * error

# %% [markdown]
# This event is seventy times rarer than the desk's, and the same number of draws gives nearly the
# same relative error.
#
# ## 8. The library
#
# We chose both proposals by hand, from our knowledge of the model. `rarekit` needs only the laws of
# the inputs and a **score**, the function of them that we care about. It explores the model to find
# the event, chooses a proposal, samples until the relative error is 2%, and checks the result.

# %%
insurer = rk.Problem(lambda x: x.sum(axis=1), marginals=[stats.expon()] * CLAIMS)
found = rk.probability(insurer, above=TOTAL, rng=SEED)
print(found)
assert abs(found.value - exact) < 4 * found.stderr

# %% [markdown]
# ## 9. When to use it
#
# Use importance sampling when you can describe how the disaster happens, and so choose a proposal.
# Three cautions apply.
#
# - Tilting needs $\mathbb{E}[e^{\theta X}]$ to be finite. For heavy-tailed claims, such as
#   lognormal ones, it is not. Ruin then comes from one huge claim, and not from ten large ones.
# - One shift describes one way for the disaster to happen. If there is another way, the estimate
#   can miss it without any sign. [Lesson 02](02_error_bars.ipynb) shows this.
# - If you cannot describe the disaster at all, use the method of [lesson 03](03_splitting.ipynb),
#   which needs no proposal.
#
# ## Exercises
#
# **1.** When the desk does lose more than its capital, how much does it lose on average? Estimate
# this **expected shortfall**, $\mathbb{E}[Z \mid Z \ge a]$, from shifted draws, and compare it with
# its exact value.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The shortfall is $\mathbb{E}[Z\,1_A]/p$. The change of measure in equation (4) works for any
# function of $Z$, so the numerator is $\mathbb{E}_q[Z\,Y]$. The estimate is therefore
# $\sum Z_i Y_i / \sum Y_i$, the mean of the hits weighted by their terms.
#
# For the exact value, note that $z\,\varphi(z) = -\varphi'(z)$. So
# $\mathbb{E}[Z\,1_A] = \varphi(a)$, and the shortfall is $\varphi(a)/p = 5.19$. The loss passes the
# level by only about $1/a$, as figure 3 showed. We take the standard error from the spread of
# twenty runs.

# %% tags=["solution"]
z = LEVEL + rng.standard_normal((20, SAMPLES))
terms = np.exp(-LEVEL * z + LEVEL**2 / 2) * (z >= LEVEL)
value, error = summary((z * terms).sum(axis=1) / terms.sum(axis=1))
print(f"estimate {value:.4f} ± {error:.4f}, exact {stats.norm.pdf(LEVEL) / TRUTH:.4f}")
assert abs(value - stats.norm.pdf(LEVEL) / TRUTH) < 4 * error

# %% [markdown]
# **2.** A bank has 100 loans, each of which defaults independently with probability $d = 1\%$. What
# does tilting do to one loan? Use it to find the chance of 15 defaults or more.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# A loan's default $X$ is 1 or 0, so $e^{\psi(\theta)} = 1 - d + d\,e^\theta$. Equation (9) holds
# for probabilities as it does for densities. The tilted loan therefore defaults with probability
# $d_\theta = d\,e^\theta/(1 - d + d\,e^\theta)$: tilting multiplies the odds of default by
# $e^\theta$.
#
# Equation (11) asks for $100\,d_\theta = 15$. So $d_\theta = 0.15$, and $e^\theta$ is the ratio of
# the odds $15/85$ to the odds $1/99$. The exact answer is a binomial tail.
# [Lesson 10](10_credit_tilts.ipynb) builds on this.

# %% tags=["solution"]
theta = np.log((15 / 85) / (1 / 99))
psi = np.log(0.99 + 0.01 * np.exp(theta))
defaults = rng.binomial(100, 0.15, SAMPLES)
value, error = summary(np.exp(-theta * defaults + 100 * psi) * (defaults >= 15))
print(f"estimate {value:.2e} ± {error:.0e}, exact {stats.binom.sf(14, 100, 0.01):.2e}")
assert abs(value - stats.binom.sf(14, 100, 0.01)) < 4 * error

# %% [markdown]
# ## Further reading
#
# The methods of this lesson are classical. Scott (2015), *Extensions of the Cross-Entropy Method
# with Applications to Diffusion Processes and Portfolio Losses*, and Genin (2018), *Asymptotic
# approaches in financial risk management*, apply them to the models of lessons 10 to 19.
#
# **Next:** [02 When to trust an error bar](02_error_bars.ipynb)
