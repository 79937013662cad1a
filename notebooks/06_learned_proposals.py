# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Learning a proposal
#
# The trader of [lesson 03](03_splitting.ipynb) loses 2.4 in three years out of a million. Her score
# is too rough for the design points of [lesson 05](05_design_points.ipynb), so only splitting found
# that figure. On the way it saw thousands of disasters, and did no more than count them. Can we
# learn from them what a disaster looks like, and then draw disasters directly?
#
# We can, and a precise answer then takes many times fewer evaluations. But a learned proposal can
# be confidently wrong, so the second half of this lesson is about catching it. With lessons 03 and
# 05, this completes the library's default method.
#
# **You will learn**
#
# - how to fit a proposal to examples of an event, by the cross-entropy method;
# - why every fitted number has a price, and how to find the few directions worth fitting;
# - how to test a proposal far more sharply than by comparing two estimates;
# - how the library puts the three lessons together.
#
# **You need** lessons [01](01_importance_sampling.ipynb) and 03, eigenvalues, and the multivariate
# normal law. Section 7 also uses lesson 05. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. Learning from examples](#1.-Learning-from-examples)
# - [2\. A mixture of normals](#2.-A-mixture-of-normals)
# - [3\. The price of fitting](#3.-The-price-of-fitting)
# - [4\. The few directions that matter](#4.-The-few-directions-that-matter)
# - [5\. Confidently wrong](#5.-Confidently-wrong)
# - [6\. The audit](#6.-The-audit)
# - [7\. The library](#7.-The-library)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 1  # of every random number below
LEVEL = 2.4  # the loss that counts as a disaster
EXAMPLES = 4_000  # disasters to learn from
COMPONENTS = 16  # normal laws in the mixture. Try 8.
DRAWS = 200_000  # in each run of importance sampling
REPEATS = 100  # runs in the test of the error bar

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)

# %% [markdown]
# The model is that of lesson 03: a profit and loss made from 50 standard normals $Z$, one for each
# step of the price, with a trade after every fifth. The event $A$ is a loss of `LEVEL` or more, and
# $p$ is its probability.
#
# For the default level, the reference comes from `studies/references/hedging.py`, which shares no
# code with `rarekit`. For another level we make do with a run of the library.

# %%
model = rk.models.Hedging()
if LEVEL == 2.4:
    TRUTH, TRUTH_ERROR = 3.132e-6, 0.006e-6
else:
    print("No independent value is stored for this level, so the library supplies the reference.")
    reference = rk.probability(model, below=-LEVEL, rtol=0.005, rng=SEED)
    TRUTH, TRUTH_ERROR = reference.value, reference.stderr

# %% [markdown]
# ## 1. Learning from examples
#
# The ideal proposal draws only disasters, each as often as it really happens. We cannot write that
# law down, but splitting leaves us samples of it, and `rk.scenarios` returns them. Here are samples
# for a toy event in two inputs, $|Z_1 Z_2| \ge 9$, which can happen in four ways.

# %%
toy = rk.Problem(lambda z: np.abs(z[:, 0] * z[:, 1]), dim=2)
toy_examples = rk.scenarios(toy, above=9, size=1000, rng=SEED)

fig, ax = plt.subplots(figsize=(4.6, 4.2))
ax.plot(*rng.standard_normal((2, 1000)), ".", ms=2, color=rk.plot.colour("crude"))
ax.plot(*toy_examples.T, ".", ms=2, color=rk.plot.colour("broken"))
ax.set(xlabel="$Z_1$", ylabel="$Z_2$", aspect=1)
plt.show()

# %% [markdown]
# **Figure 1.** Plain draws in grey, and examples of the event in red. A good proposal would look
# like the red points.
#
# To say how good a proposal is, recall that importance sampling draws $Z$ from a density $q$ and
# averages $w\,1_A$. The weight is $w = \varphi/q$, where $\varphi$ is the standard normal density.
# As in lesson 03, the **work** $W$ is the squared relative error times the number of evaluations.
#
# Write $\pi = \varphi\,1_A/p$ for the law of the red points. The mean square of one term is
# $\int_A w^2 q = \int_A w\,\varphi = p\,\mathbb{E}_\pi[w]$, and so
#
# $$W = \mathbb{E}_\pi\!\left[\frac{w}{p}\right] - 1. \tag{1}$$
#
# Here $\mathbb{E}_\pi$ is a mean over the law $\pi$. So the work is set by the mean weight of
# *true* disasters, and not of those that $q$ draws. One kind of disaster that $q$ rarely draws has
# a huge weight, and is enough to ruin it.
#
# The **cross-entropy method** makes the mean of $\log w$ least instead, which is easier. Since
# $\log w = \log\varphi - \log q$, that is the same as making $\mathbb{E}_\pi[\log q]$ greatest.
# With examples $z_1, \dots, z_m$ in place of $\pi$, it is an ordinary fit by maximum likelihood:
#
# $$q = \arg\max \sum_{i=1}^m \log q(z_i). \tag{2}$$
#
# ## 2. A mixture of normals
#
# One normal law cannot follow figure 1, so we use a **mixture**: several normal laws, called
# components, each with a share of the draws.
#
# If we knew which component each example came from, equation (2) would be solved by each group's
# share, mean and covariance. If we knew the mixture, Bayes' rule would give each example's chance
# of belonging to each component, in proportion to the component's share times its density there.
# **Expectation-maximisation** takes these two steps in turn.
#
# A fitted normal law often has lighter tails than the law that it fits, and by equation (1) light
# tails are costly. So we widen every component a little. We also give a tenth of the draws to one
# broad **defensive** component. No weight can then exceed ten times what that component alone would
# give.
#
# **Algorithm 1: fit a mixture.**
#
# 1. Pick some examples at random, and let each example belong mostly to the nearest of them.
# 2. Give each component the share, mean and covariance of the examples that belong to it. Widen the
#    covariance, by adding 0.2 to each variance.
# 3. Find each example's chance of belonging to each component. Repeat from step 2.
# 4. Add the defensive component, with the mean of all the examples and 1.3 times their covariance.


# %%
def log_densities(y, mixture):
    return np.array([np.log(share) + law.logpdf(y) for share, law in mixture])


def fit(y, components, rounds=20):
    """A list of (share, law) that approximately solves equation (2)."""
    seeds = y[rng.choice(len(y), components, replace=False)]  # step 1
    belonging = special.softmax(-((y - seeds[:, None]) ** 2).sum(axis=2) / 2, axis=0)
    for _ in range(rounds):
        mixture = []
        for weights in belonging:  # step 2
            cov = np.cov(y.T, aweights=weights, ddof=0) + 0.2 * np.eye(y.shape[1])
            law = stats.multivariate_normal(np.average(y, axis=0, weights=weights), cov)
            mixture.append((0.9 * weights.mean(), law))
        belonging = special.softmax(log_densities(y, mixture), axis=0)  # step 3
    broad = stats.multivariate_normal(y.mean(axis=0), 1.3 * np.cov(y.T))  # step 4
    return [*mixture, (0.1, broad)]


def log_weights(y, mixture):
    return stats.norm.logpdf(y).sum(axis=1) - special.logsumexp(log_densities(y, mixture), axis=0)


def draw_mixture(mixture, size):
    counts = rng.multinomial(size, [share for share, _ in mixture])
    return np.vstack([law.rvs(n, random_state=rng) for n, (_, law) in zip(counts, mixture)])


def draw_fit(ax, components):
    mixture = fit(toy_examples, components)
    ax.plot(*draw_mixture(mixture, 1000).T, ".", ms=2, color=rk.plot.colour("importance"))
    ax.plot(*toy_examples[:300].T, ".", ms=2, color=rk.plot.colour("broken"))
    ax.set(xlabel="$Z_1$", ylabel="$Z_2$", xlim=(-9, 9), ylim=(-9, 9), aspect=1)


rk.plot.slider(draw_fit, "components", range(1, 13), stills=[1, 2, 12])

# %% [markdown]
# **Figure 2.** Draws from the fitted mixture in green, over the examples in red. With enough
# components, only the defensive one still draws far from the event.
#
# ## 3. The price of fitting
#
# The trader's model has 50 inputs and not two. Let us first look at its disasters, and try the
# smallest fit of all: a shift of the mean, for which equation (2) gives the examples' average.

# %%
examples = rk.scenarios(model, below=-LEVEL, size=EXAMPLES, rng=SEED)

z = examples.mean(axis=0) + rng.standard_normal((DRAWS, 50))
print(f"a shift alone: {np.sum(model.score(z) <= -LEVEL)} hits in {DRAWS:,} draws")
rk.plot.paths(model, examples)
plt.show()

# %% [markdown]
# **Figure 3.** The price in years that end in disaster.
#
# The shift hardly helps. A trader who has sold an option loses on a large move between two trades,
# in either direction. Each of these years has large swings, but they are up in one year and down in
# another. They cancel in the average, which is too calm to be a disaster. So we do need a mixture.
#
# But every fitted number has an error, which adds to the work. Suppose that a shift is off by
# $\epsilon$ in a direction that the score ignores. The weight gains an independent factor
# $e^{-\epsilon\xi - \epsilon^2/2}$, where $\xi$ is standard normal, and the mean square of that
# factor is $e^{\epsilon^2}$.
#
# An average of $m$ examples has $\epsilon^2 \approx 1/m$ in each of $d$ directions. The factors
# multiply, so
#
# $$W + 1 \ \text{ grows by the factor } \ e^{d/m}. \tag{3}$$
#
# The same holds for other parameters, with $d$ as their number. Sixteen covariances of 50 inputs
# have over 20,000 parameters, so with a few thousand examples this factor would be over a hundred.
# We must fit only where it matters.
#
# ## 4. The few directions that matter
#
# Take a unit vector $u$ along which the score does not change. In that direction the examples are
# still standard normal, so their mean square is 1. That mean square is $u^\top M u$, where
#
# $$M = \frac{1}{m} \sum_{i=1}^m z_i z_i^\top. \tag{4}$$
#
# So the directions that matter are the eigenvectors of $M$ whose eigenvalues are far from 1. Noise
# alone spreads the eigenvalues over about $(1 \pm \sqrt{d/m})^2$ (Marchenko and Pastur, 1967), and
# we keep those that lie clearly outside that band.

# %%
moments, axes = np.linalg.eigh(examples.T @ examples / EXAMPLES)  # equation (4)
low, high = (1 + np.array([-1, 1]) * np.sqrt(50 / EXAMPLES)) ** 2
U = axes[:, (moments > high + 0.1) | (moments < low - 0.1)]

fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), width_ratios=(3, 2))
left.axhspan(low, high, color=rk.plot.colour("crude"), alpha=0.3, lw=0)
left.plot(range(1, 51), moments[::-1], ".", color=rk.plot.colour("importance"))
left.set(xlabel="rank", ylabel="eigenvalue of M")
picture = right.imshow(U @ U.T, cmap="Greens", vmin=0)
right.set(xlabel="step", ylabel="step", title="projection on the chosen directions")
right.grid(False)
fig.colorbar(picture)
plt.show()

# %% [markdown]
# **Figure 4.** Left: the eigenvalues, with the band of noise in grey. Right: the matrix that
# projects onto the directions outside the band.
#
# About ten directions stand out. The blocks on the right show what they are: the sums of the five
# steps between two trades. The method found these dates from the examples alone.
#
# Put the chosen directions in the columns of $U$, and call the coordinates along them
# $Y = U^\top Z$. We draw $Y$ from a mixture $g$ and leave all other directions standard. Those
# cancel from the weight, which is
#
# $$w = \varphi(Y)/g(Y). \tag{5}$$
#
# **Algorithm 2: sample from the learned proposal.**
#
# 1. Fit a mixture to the examples' coordinates, by algorithm 1.
# 2. Draw fresh $Y$ from it, so that the examples' luck cannot bias the estimate.
# 3. Draw a standard $Z$, and replace its coordinates along $U$ by $Y$.
# 4. Average the weights of equation (5), counting a miss as zero.


# %%
def learned_terms(components):
    mixture = fit(examples @ U, components)  # step 1
    y, z = draw_mixture(mixture, DRAWS), rng.standard_normal((DRAWS, 50))  # step 2
    hit = model.score(z + (y - z @ U) @ U.T) <= -LEVEL  # step 3
    terms = np.zeros(DRAWS)
    terms[hit] = np.exp(log_weights(y[hit], mixture))  # step 4, equation (5)
    return terms


def show(name, terms, truth):
    value, error = terms.mean(), terms.std() / np.sqrt(len(terms))
    work = terms.var() / value**2
    print(f"{name:14} {value / truth:.3f} ± {error / truth:.3f} of the truth, W = {work:,.0f}")
    return value, error


for components in (1, COMPONENTS):
    value, error = show(f"mixture of {components}", learned_terms(components), TRUTH)
assert abs(value - TRUTH) < 4 * np.hypot(error, TRUTH_ERROR) < TRUTH / 3

# %% [markdown]
# Splitting had a work of about 2,000, so the mixture beats it many times over.
#
# ## 5. Confidently wrong
#
# A proposal knows only the disasters that it was shown. Take a loss with one input that can happen
# in two ways, $Z \ge 5$ or $Z \le -5.35$. The second way holds 13% of the probability. Suppose that
# the examples missed it, so that we fitted a shift to the first alone. That shift is their mean,
# $\theta = 5.2$.


# %%
def two_ways(z):
    return np.maximum(z[:, 0], -z[:, 0] - 0.35)


def shifted_log_weights(z, theta=5.2):
    return theta**2 / 2 - theta * z[:, 0]


exact = stats.norm.sf(5) + stats.norm.sf(5.35)
z = 5.2 + rng.standard_normal((DRAWS, 1))
value, error = show("one shift", (two_ways(z) >= 5) * np.exp(shifted_log_weights(z)), exact)
print(f"that is {(exact - value) / error:.0f} standard errors too low")
assert exact - value > 10 * error

# %% [markdown]
# The weights are even and the error bar is tiny, so nothing in the sample gives a warning.
#
# We could compare with a second estimate, by splitting. But to see a shortfall of 13% at four
# standard errors, that estimate would have to be good to 3%, and would then be the main cost.
#
# ## 6. The audit
#
# Equation (1) offers a far sharper test. The weight can be computed at any point, including points
# that the proposal did not draw. So take points of the event from another source, and weigh them.
# We call this an **audit**.
#
# A region where $w$ is $r$ times $p$ is drawn $r$ times less often than its share of the event. If
# $r$ is larger than the number of draws, the run never goes there.
#
# **Algorithm 3: audit a proposal.**
#
# 1. Get points of the event by a route that does not use the proposal.
# 2. Compute $r = w/\hat p$ at each.
# 3. If some $r$ comes near the number of draws, add those points to the examples and fit again.

# %%
problem = rk.Problem(two_ways, dim=1)
others = rk.scenarios(problem, above=5, size=100, rng=SEED)  # step 1
log_ratios = (shifted_log_weights(others) - np.log(value)) / np.log(10)  # step 2
unseen = np.mean(log_ratios > np.log10(DRAWS))  # step 3
assert abs(unseen - (1 - value / exact)) < 4 * np.sqrt(0.13 * 0.87 / len(others))

fig, ax = plt.subplots(figsize=(6.8, 3.2))
ax.hist(log_ratios, np.arange(-3, 29), color=rk.plot.colour("importance"))
ax.axvline(np.log10(DRAWS), color=rk.plot.colour("threshold"), ls=":", label="number of draws")
ax.set(xlabel="log10 of weight / estimate", ylabel="points of the event")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 5.** The weights of a hundred points of the event. Those on the right lie where the
# proposal never draws.
#
# The missing region is twenty orders of magnitude away from the rest, so a single point there
# reveals it.
#
# A region that holds a share $s$ of the event escapes $m$ independent points with the chance
# $(1-s)^m$. Finding it therefore takes a few times $1/s$ points, where comparing two estimates
# takes about $16/s^2$.
#
# ## 7. The library
#
# `rk.probability` puts the three lessons together in four stages.
#
# 1. **Explore.** It looks for design points and big jumps, as in lesson 05, and makes a short
#    **climb**, a run of splitting from level to level up to the event. If the score is too rough
#    for that search, it makes a long climb and shakes the points at which it arrives. Those are the
#    examples.
# 2. **Choose.** Everything found joins one proposal. Trial draws give more examples, each counted
#    with its weight, and the proposal is refitted for as long as that saves more evaluations than
#    it costs. It is then audited with shaken points and with the climb's. If splitting would be
#    cheaper, splitting is chosen.
# 3. **Sample.** The estimate comes from fresh draws.
# 4. **Check.** The estimate is held against all that the run has seen. A failure starts another
#    round, which explores further. When no round is left, the result carries a warning.
#
# First we test its error bar on the event that fooled us.

# %%
runs = [rk.probability(problem, above=5, rng=rng) for _ in range(REPEATS)]
covered = np.mean([low <= exact <= high for low, high in (run.ci() for run in runs)])
print(f"two ways to lose: {covered:.0%} of the 95% intervals hold the truth")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# Then we return to the trader, and count every evaluation, including those spent on learning.

# %%
fig, ax = plt.subplots()
for method, precisions in (("splitting", (0.1, 0.05, 0.025)), ("auto", (0.1, 0.05, 0.02, 0.005))):
    runs = [rk.probability(model, below=-LEVEL, method=method, rtol=r, rng=rng) for r in precisions]
    points = [(run.rel_error, run.evaluations) for run in runs]
    shade = rk.plot.colour("importance" if method == "auto" else method)
    ax.loglog(*np.transpose(points), "o-", color=shade, label=f'method="{method}"')
assert abs(runs[-1].value - TRUTH) < 4 * np.hypot(runs[-1].stderr, TRUTH_ERROR)
errors = np.array([0.1, 0.005])
ax.loglog(errors, 1 / TRUTH / errors**2, color=rk.plot.colour("crude"), label="plain, by formula")
ax.set(xlabel="relative error", ylabel="evaluations")
ax.set_xticks([0.1, 0.05, 0.02, 0.01, 0.005], ["10%", "5%", "2%", "1%", "0.5%"])
ax.tick_params(axis="x", which="minor", labelbottom=False)
ax.invert_xaxis()
ax.legend()
plt.show()

# %% [markdown]
# **Figure 6.** The cost of the trader's probability at several precisions.
#
# For a rough answer, learning cannot repay its cost, and the default is no cheaper than splitting.
# The more precision we ask for, the more it wins.
#
# ## 8. When to use it
#
# Leave `method="auto"` to decide. Learning from examples wins when the score is rough, the event is
# driven by a few dozen directions at most, and you want an error below about 5%.
# `method="importance"` insists on a proposal, and warns where the default would have used
# splitting.
#
# The audit is evidence and not proof. A small region to which neither the search, nor the climb,
# nor shaking leads will still be missed.
#
# ## Exercises
#
# **1.** Check equation (3). For the event $Z_1 \ge 5$ with 100 inputs, shift $Z_1$ by 5.2, and each
# other input by $\pm 0.1$, which is the noise of 100 examples. How much does the mean square of the
# terms grow?

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The weight is a product of one factor for each input. The other inputs do not affect the event, so
# their factors are independent of it, and each multiplies the mean square by $e^{0.1^2}$. There
# are 99 of them, which makes $e^{0.99} = 2.7$. Shifts far too small to see have nearly tripled the
# cost.

# %% tags=["solution"]
theta = 0.1 * rng.choice([-1, 1], 99)
z = theta + rng.standard_normal((200_000, 99))
squares = np.exp(theta @ theta - 2 * z @ theta)  # These inputs' factor in the squared weight.
factor, error = squares.mean(), squares.std() / np.sqrt(len(z))
print(f"the mean square grows {factor:.1f} ± {error:.1f} times")
assert abs(factor - np.exp(0.99)) < 4 * error

# %% [markdown]
# **2.** Mend the proposal of section 5 by drawing one point in ten from a second shift, of $-5.5$.
# What is the weight of a draw?

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# The proposal's density is $q = 0.9\,q_1 + 0.1\,q_2$, whichever part made the draw. Each
# $q_k/\varphi$ is one over the weight $w_k$ of that shift alone, so
#
# $$w = \frac{1}{0.9/w_1 + 0.1/w_2}.$$
#
# This is below both $w_1/0.9$ and $w_2/0.1$. So each region has small weights as long as one of the
# two parts covers it.

# %% tags=["solution"]
z = np.where(rng.random((DRAWS, 1)) < 0.1, -5.5, 5.2) + rng.standard_normal((DRAWS, 1))
density = 0.9 * np.exp(-shifted_log_weights(z)) + 0.1 * np.exp(-shifted_log_weights(z, -5.5))
value, error = show("two shifts", (two_ways(z) >= 5) / density, exact)
assert abs(value - exact) < 4 * error

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616, section 3.1: the hedging example.
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 1: the cross-entropy method.
# - Hesterberg (1995), *Weighted average importance sampling and defensive mixture distributions*,
#   Technometrics 37.
# - Marchenko and Pastur (1967), *Distribution of eigenvalues for some sets of random matrices*,
#   Mathematics of the USSR-Sbornik 1.
#
# **Next:** [07 Rough volatility and the far smile](07_rough_volatility.ipynb)
