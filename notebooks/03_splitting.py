# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Shaking and splitting
#
# A trader sells a one-year call, struck at today's price of 10, for 0.80. She hedges it ten times
# in the year, using Black and Scholes' delta at a volatility of 20%. But her model is wrong:
# whenever the price is below its recent average, the volatility is 27%. What is the chance that she
# ends the year 2.4 down, three times the premium?
#
# It is hard to say what such a year looks like, so we have no proposal for importance sampling. We
# will find $3.13 \times 10^{-6}$, with a method of Agarwal et al. (2017) that needs nothing from
# the model but its output. Along the way we meet an error bar that looks right and is far too
# small.
#
# **You will learn**
#
# - how to write a rare event as a run of common ones;
# - how to make new points of a rare set from old ones;
# - why the resulting estimate is unbiased, and how to give it a sound error bar;
# - the two ways in which the method fails.
#
# **You need** conditional probability, and [lesson 01](01_importance_sampling.ipynb). Section 7
# also uses the skew of [lesson 02](02_error_bars.ipynb). You need not know how options are hedged.
# The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The model is a score of normals](#1.-The-model-is-a-score-of-normals)
# - [2\. Plain Monte Carlo](#2.-Plain-Monte-Carlo)
# - [3\. A rare event as a run of common ones](#3.-A-rare-event-as-a-run-of-common-ones)
# - [4\. Shaking: new points from old](#4.-Shaking:-new-points-from-old)
# - [5\. The estimator](#5.-The-estimator)
# - [6\. The library](#6.-The-library)
# - [7\. Can the error bar be believed?](#7.-Can-the-error-bar-be-believed?)
# - [8\. Breaking it](#8.-Breaking-it)
# - [9\. When to use it](#9.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 1  # of every random number below
LEVEL = 2.4  # the loss that counts as a disaster. Try 2.0.
SAMPLES = 1_000_000  # years of plain simulation
FOUNDERS = 8_000  # points that start a run of splitting
REPEATS = 100  # runs in each test of an error bar

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)

# %% [markdown]
# ## 1. The model is a score of normals
#
# All the chance in a simulation comes from its random numbers. Here they are 50 independent
# standard normals, one for each step of the price.
#
# We call the vector $Z$, and the number that we care about its **score** $V(Z)$, here the trader's
# loss. The **event** is $A = \{V \ge a\}$, with $a = 2.4$, and we want $p = \mathbb{P}(Z \in A)$.
#
# The score takes many $Z$ at once, one in each row. It moves the price step by step, and at every
# fifth step resets the number of shares that the trader holds, her **delta**. Her loss is what the
# call pays, less the premium and her gains on the shares. These details will not matter to the
# method, so you may skip the code.


# %%
def call(price, left):
    """Black and Scholes' value and delta at 20%, with `left` years to go."""
    deviation = 0.2 * np.sqrt(left)
    d = np.log(price / 10) / deviation + deviation / 2
    return price * stats.norm.cdf(d) - 10 * stats.norm.cdf(d - deviation), stats.norm.cdf(d)


def loss_by_hand(z):
    prices, pnl = [np.full(len(z), 10.0)], call(10.0, 1.0)[0]
    for i in range(50):
        if i % 5 == 0:
            delta = call(prices[i], 1 - i / 50)[1]
        fallen = i >= 4 and prices[i] < np.mean(prices[i - 4 : i], axis=0)
        step = np.where(fallen, 0.27, 0.2) / np.sqrt(50)
        prices.append(prices[i] * np.exp(step * z[:, i] - step**2 / 2))
        pnl = pnl + delta * (prices[i + 1] - prices[i])
    return np.maximum(prices[-1] - 10, 0) - pnl


# %% [markdown]
# The library has the same model, compiled, with the profit and loss (P&L) as its score. We check
# that the two agree, and then use the faster one.

# %%
model = rk.models.Hedging()


def loss(z):
    return -model.score(z)


z = rng.standard_normal((1000, 50))
assert np.allclose(loss(z), loss_by_hand(z))

# %% [markdown]
# This model has no formula to check against. For the default level, our reference comes from a long
# run of an importance sampler that shares no code with `rarekit`. The program
# `studies/references/hedging.py` computes it. For any other level we make do with a run of the
# library.

# %%
if LEVEL == 2.4:
    TRUTH, TRUTH_ERROR = 3.132e-6, 0.006e-6
else:
    print("No independent value is stored for this level, so the library supplies the reference.")
    reference = rk.probability(model, below=-LEVEL, rtol=0.01, rng=SEED)
    TRUTH, TRUTH_ERROR = reference.value, reference.stderr

# %% [markdown]
# ## 2. Plain Monte Carlo
#
# Plain Monte Carlo is another name for plain simulation: draw $n$ years and count the hits. The
# count is binomial, so $\hat p$ has variance $p(1-p)/n$, and its **relative error** is
#
# $$\frac{\sqrt{\operatorname{Var}\hat p}}{p} = \sqrt{\frac{1-p}{np}}
# \approx \frac{1}{\sqrt{\text{expected hits}}}. \tag{1}$$
#
# A million years should hold about three hits.

# %%
losses = np.concatenate([loss(rng.standard_normal((10_000, 50))) for _ in range(SAMPLES // 10_000)])
print(f"{np.sum(losses >= LEVEL)} hits in {SAMPLES:,} years")
print(f"years needed for a 2% error: {1 / (TRUTH * 0.02**2):.0e}")  # equation (1)

# %% [markdown]
# That gives the order of magnitude at best.
#
# To compare methods we need a measure of cost. Every method here has a squared relative error that
# falls like one over the number of evaluations of the score. So their product,
#
# $$W = \text{relative error}^2 \times \text{evaluations}, \tag{2}$$
#
# is a constant of the method, which we call its **work**. A 2% error costs $W/0.02^2$ evaluations.
# Plain Monte Carlo has $W = 1/p \approx 320{,}000$.
#
# ## 3. A rare event as a run of common ones
#
# A year that loses 2.4 has also lost more than 0.48, more than 0.96, and so on. Let us see how many
# of our million years pass each of five evenly spaced **levels**.

# %%
LEVELS = LEVEL * np.arange(1, 6) / 5
passing = [SAMPLES] + [np.sum(losses >= level) for level in LEVELS]

fig, ax = plt.subplots()
ax.hist(losses, np.arange(-1, LEVEL + 0.5, 0.04), log=True, color=rk.plot.colour("crude"))
for level, before, after in zip(LEVELS, passing, passing[1:]):
    ax.axvline(level, color=rk.plot.colour("splitting"), lw=1)
    ax.text(level + 0.03, 3e4, f"{after:,}\n{after / max(before, 1):.0%}", size=9)
ax.set(xlabel="the trader's loss", ylabel="years")
plt.show()

# %% [markdown]
# **Figure 1.** The losses of a million years. Beside each level is the number of years that pass
# it, and their share of those that passed the level before.
#
# No single step is rare: about 8% pass each time. The trouble is only that the supply of years runs
# out.
#
# In symbols, choose levels $a_1 < \dots < a_m = a$, and let $A_k = \{V \ge a_k\}$, with $A_0$ the
# whole space. Each set lies inside the one before, so $\mathbb{P}(A_k \mid A_{k-1})$ is the ratio
# $\mathbb{P}(A_k)/\mathbb{P}(A_{k-1})$. In the product of these ratios everything cancels but $p$:
#
# $$p = p_1 p_2 \cdots p_m, \qquad p_k = \mathbb{P}(A_k \mid A_{k-1}). \tag{3}$$
#
# Estimating the factors one by one is called **splitting**. Suppose that we could draw $n$ fresh
# independent points from each $A_{k-1}$. Each factor would have the error of equation (1). In a
# product, small squared relative errors add up. The cost is $mn$ evaluations, so
#
# $$\frac{\operatorname{Var}\hat p}{p^2} \approx \sum_{k=1}^m \frac{1-p_k}{n p_k},
# \qquad W \approx m \sum_{k=1}^m \frac{1-p_k}{p_k}. \tag{4}$$
#
# With five factors of 8%, $W \approx 290$, a thousand times less than before. If all $p_k$ equal
# $q$, then $m = \log p/\log q$, so $W$ grows like $(\log p)^2$ and not like $1/p$. But how do we
# draw from $A_{k-1}$?
#
# ## 4. Shaking: new points from old
#
# We already have some points in $A_{k-1}$, the ones that passed its level. A point close to one of
# them is probably in the set too. So we move a point a little at random, and undo the move if it
# leaves the set. Repeating this gives a **chain** of points, called its **states**.
#
# **Algorithm 1: one move of the shaker inside a set $B$.**
#
# 1. Given $Z$, draw an independent standard normal vector $\xi$.
# 2. Propose the point $Z'$ of equation (5).
# 3. Move to $Z'$ if it is in $B$. Otherwise stay at $Z$.
#
# $$Z' = \rho Z + \sqrt{1-\rho^2}\,\xi, \qquad -1 < \rho < 1. \tag{5}$$
#
# The number $\rho$ sets the size of the move: near 1, the point hardly changes.


# %%
def shake(z, v, score, floor, rho, rng=rng):
    """One move of each row of z, whose scores are v, inside {score >= floor}."""
    proposed = rho * z + np.sqrt(1 - rho**2) * rng.standard_normal(z.shape)  # equation (5)
    reached = score(proposed)
    accept = reached >= floor  # step 3
    return np.where(accept[:, None], proposed, z), np.where(accept, reached, v)


# %% [markdown]
# Try it in two dimensions, inside the set where the first coordinate is at least 2. A large move
# should mostly be rejected, and a small one should get nowhere.


# %%
def draw(ax, rho):
    chain, own = [(np.array([[2.3, 0.0]]), np.array([2.3]))], np.random.default_rng(SEED)
    for _ in range(150):
        chain.append(shake(*chain[-1], lambda z: z[:, 0], 2.0, rho, own))
    points = np.vstack([z for z, _ in chain])
    moved = np.mean(np.diff(points[:, 0]) != 0)
    ax.axvspan(1.7, 2, color=rk.plot.colour("crude"), alpha=0.25, lw=0)
    ax.plot(*points.T, "o-", ms=3, lw=0.6, color=rk.plot.colour("splitting"))
    ax.set(title=f"{moved:.0%} accepted", xlabel="$Z_1$", ylabel="$Z_2$")
    ax.set(xlim=(1.7, 4), ylim=(-3, 3))


rk.plot.slider(
    draw, "ρ", [0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.97, 0.99, 0.999], stills=(0.1, 0.8, 0.999)
)

# %% [markdown]
# **Figure 2.** A chain of 150 moves that may not enter the grey strip. With $\rho = 0.8$ it
# explores the set. With a far smaller or larger $\rho$ it hardly does.
#
# A rule that works well is to tune $\rho$ until about 30% of moves are accepted.
#
# The chain stays in the set, but do its states have the right law there? In each coordinate,
# $(Z, Z')$ is a normal pair with means 0, variances $\rho^2 + (1 - \rho^2) = 1$ and correlation
# $\rho$. That description does not change if we swap the two. So the move is **reversible**:
# $(Z, Z')$ has the same law as $(Z', Z)$.
#
# Call the result of step 3 $Z''$. For any part $C$ of $B$, we end in $C$ by moving there or by
# staying there:
#
# $$\begin{aligned}
# \mathbb{P}(Z \in B,\ Z'' \in C)
# &= \mathbb{P}(Z \in B,\ Z' \in C) + \mathbb{P}(Z \in C,\ Z' \notin B) \\
# &= \mathbb{P}(Z \in C,\ Z' \in B) + \mathbb{P}(Z \in C,\ Z' \notin B) = \mathbb{P}(Z \in C).
# \end{aligned} \tag{6}$$
#
# The second line swaps $Z$ and $Z'$ in the first term. Now divide by $\mathbb{P}(B)$: **if $Z$ has
# the normal law given $B$, so has $Z''$.**
#
# We needed no density, no gradient and no limit on the dimension. The stays are part of the proof,
# so a repeated point must be counted again.
#
# ## 5. The estimator
#
# We now have both parts. Each level thins the population, and shaking fills it up again.
#
# **Algorithm 2: splitting.**
#
# 1. Draw $n$ plain points, the **founders**.
# 2. Keep the points that pass the next level. If it was the last level, go to step 4.
# 3. From each of them, run a chain inside that level's set, with $\ell$ states counting the start.
#    All these states are the next generation. Go back to step 2.
# 4. If $N$ points remain, report equation (7).
#
# $$\hat p = \frac{N}{n\,\ell^{m-1}}. \tag{7}$$
#
# The divisor undoes the $m - 1$ times that we multiplied the population by $\ell$. With
# $\ell \approx 1/p_k$, the population stays near $n$.
#
# **It is unbiased**, however short the chains. Let $N_k(C)$ count the points of generation $k$ in a
# set $C$. For founders, $\mathbb{E}N_0(C) = n\,\mathbb{P}(C)$. So those that start chains are
# spread, on average, exactly as the normal law on $A_1$.
#
# By equation (6), each later state of those chains is spread in the same way. Hence
# $\mathbb{E}N_1(C) = n\ell\,\mathbb{P}(C)$ for $C$ inside $A_1$. Repeating the step gives
# $\mathbb{E}N = n\ell^{m-1}p$.
#
# **It has a sound error bar.** A founder with all its descendants is a **family**. A family's term
# is the number of its points that remain at the end, divided by $\ell^{m-1}$. Families never
# interact, so $\hat p$ is the mean of $n$ independent terms, and their sample variance is all we
# need. For comparison we also compute the naive error of equation (4), which takes all points to be
# independent. If $h$ of a generation's $g$ points pass, that level adds $1/h - 1/g$ to its sum.


# %%
def split(score, dim, levels, rho=0.9, length=12, n=FOUNDERS):
    """The estimate, its error from families and from the naive formula, and the evaluations."""
    z, family = rng.standard_normal((n, dim)), np.arange(n)  # step 1
    v, evaluations, naive = score(z), n, 0.0
    for level in levels:
        passed = v >= level  # step 2
        naive += 1 / max(passed.sum(), 1) - 1 / len(v)  # equation (4)
        z, v, family = z[passed], v[passed], family[passed]
        if level == levels[-1] or not len(v):
            break
        states = [(z, v)]
        for _ in range(length - 1):  # step 3
            states.append(shake(*states[-1], score, level, rho))
        evaluations += len(v) * (length - 1)
        z, v = (np.concatenate(part) for part in zip(*states))
        family = np.tile(family, length)
    terms = np.bincount(family, minlength=n) / length ** (len(levels) - 1)  # equation (7)
    return terms.mean(), terms.std(ddof=1) / np.sqrt(n), terms.mean() * np.sqrt(naive), evaluations


value, error, _, evaluations = split(loss, 50, LEVELS, n=10 * FOUNDERS)
print(f"{value:.2e} ± {error:.1e} from {evaluations:,} evaluations")
assert abs(value - TRUTH) < 4 * error < TRUTH / 2

# %% [markdown]
# With fewer evaluations than gave us a handful of hits, we have the answer to better than 10%.
#
# ## 6. The library
#
# We chose levels, $\rho$ and $\ell$ by hand. With `method="splitting"`, `rarekit` chooses them in a
# **pilot** run. Each level is the score that a fixed small share of the population passes, and
# $\rho$ is tuned on each.
#
# Levels that depend on the sample would spoil the proof above, so the pilot's points are thrown
# away. Fresh families are then drawn until the relative error is `rtol`.

# %%
estimate = rk.probability(model, below=-LEVEL, method="splitting", rtol=0.03, rng=SEED)
assert abs(estimate.value - TRUTH) < 4 * np.hypot(estimate.stderr, TRUTH_ERROR)
estimate

# %% [markdown]
# The same run gives the probability of every smaller loss. It should follow the million plain years
# until they run out.

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8))
rk.plot.tail_curve(estimate, ax=left, label="splitting")
grid = np.linspace(0, LEVEL, 25)
shares = np.array([np.mean(losses >= level) for level in grid])
left.plot(-grid[shares > 0], shares[shares > 0], ".", color=rk.plot.colour("crude"), label="plain")
left.plot(-LEVEL, TRUTH, "x", ms=9, color=rk.plot.colour("exact"), label="reference")
left.set(xlabel="P&L", ylabel="probability of that or worse")
left.legend()
rk.plot.levels(estimate, ax=right).invert_xaxis()
plt.show()

# %% [markdown]
# **Figure 3.** Left: the chance of each loss, from one run of splitting and from plain simulation.
# Right: the levels that the pilot chose, with the shaker's settings on the way to each.
#
# The first level is sought by plain draws, which is shaking with $\rho = 0$. Deeper sets are
# thinner, so $\rho$ rises to keep the acceptance rate near 30%.
#
# ## 7. Can the error bar be believed?
#
# An error bar claims to be the spread that we would see if we repeated the run. So we repeat it,
# and set each formula's claim against the actual spread.

# %%
values, by_family, naive, costs = np.transpose([split(loss, 50, LEVELS) for _ in range(REPEATS)])
spread = np.sqrt(np.mean((values - TRUTH) ** 2))

fig, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), sharey=True)
order = np.argsort(values)
for ax, name, errors in zip(axes, ("naive", "families"), (naive, by_family)):
    held = np.abs(values - TRUTH) < 1.96 * errors
    shades = np.where(held, rk.plot.colour("splitting"), rk.plot.colour("broken"))[order]
    low, high = (values[order] + side * 1.96 * errors[order] for side in (-1, 1))
    ax.vlines(np.arange(REPEATS), low / TRUTH, high / TRUTH, colors=shades, lw=1.5)
    ax.axhline(1, color=rk.plot.colour("exact"), ls="--")
    ax.set(title=f"95% intervals: {name}", xlabel="runs, in order of their estimates")
    claimed = np.sqrt(np.mean(errors**2))
    print(f"{name:9} claimed / actual error {claimed / spread:.2f}, coverage {held.mean():.0%}")
axes[0].set_ylabel("estimate / truth")
plt.show()
assert abs(values.mean() - TRUTH) < 4 * np.hypot(spread / np.sqrt(REPEATS), TRUTH_ERROR)

# %% [markdown]
# **Figure 4.** The same 100 runs, with the intervals of the naive formula and of the families. Red
# intervals miss the truth.
#
# The estimates are centred on the truth, but the naive bars are less than half as long as they
# should be. A chain's states resemble each other, and a chain that happens to lie deep in its set
# also gives deep starts to the next level. Equation (4) sees neither effect. The families' variance
# includes both.
#
# Look also at where the misses are. A low estimate comes with a short bar, so most misses fall
# below the truth. That is **skew**, not bias, and `Estimate.ci` allows for it with the interval of
# [lesson 02](02_error_bars.ipynb). Here is the library's coverage, and the work of each method with
# pilots included.

# %%
runs = [
    rk.probability(model, below=-LEVEL, method="splitting", rtol=0.15, rng=rng)
    for _ in range(REPEATS)
]
covered = np.mean([low <= TRUTH <= high for low, high in (run.ci() for run in runs)])
print(f"rarekit's 95% intervals hold the truth in {covered:.0%} of runs\n")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

squares = np.mean([(run.value / TRUTH - 1) ** 2 for run in runs])
for name, work in {  # equation (2)
    "plain Monte Carlo": 1 / TRUTH,
    "splitting by hand": (spread / TRUTH) ** 2 * costs.mean(),
    "rarekit's splitting": squares * np.mean([run.evaluations for run in runs]),
}.items():
    print(f"{name:20} W = {round(work, -2):7,.0f}")

# %% [markdown]
# Each $W$ of splitting is itself uncertain by about 15%. The correlation between a chain's states
# has cost us a factor of seven or so against the ideal 290, and we still beat plain Monte Carlo
# about a hundred times over.
#
# ## 8. Breaking it
#
# **Chains that do not move.** With $\rho = 0.1$ nearly every move in a deep level is rejected. The
# population is then made of copies of a few points, which seldom reach the next level. This failure
# is easy to see, and the library reports it.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", rk.EstimateWarning)  # They are on the result too.
    stuck = rk.probability(
        model, below=-LEVEL, method="splitting", rho=0.1, max_evaluations=500_000, rng=SEED
    )
print(stuck, *stuck.warnings, sep="\n- ")
assert stuck.warnings

# %% [markdown]
# **Levels that lead the wrong way.** Splitting follows the score uphill. Take the score
# $\max(3Z_1 - 9.9,\ \min(Z_2,\ 1.6 + 0.2Z_2))$ and the level 2.7. It rises with $Z_2$ at first, but
# slowly later, and passes 2.7 that way only at $Z_2 = 5.5$. Nearly all of the event lies at
# $Z_1 \ge 4.2$, of which the early levels give little hint. The exact probability is
# $1 - \Phi(4.2)\,\Phi(5.5)$.


# %%
def deceptive(z):
    return np.maximum(3 * z[:, 0] - 9.9, np.minimum(z[:, 1], 1.6 + 0.2 * z[:, 1]))


levels = [1.4, 2.05, 2.2, 2.35, 2.48, 2.6, 2.7]
across, up = np.meshgrid(*[np.linspace(-3, 6.5, 300)] * 2)
heights = deceptive(np.column_stack([across.ravel(), up.ravel()])).reshape(up.shape)
fig, ax = plt.subplots(figsize=(4.6, 4.2))
ax.contourf(across, up, heights, [2.7, np.inf], colors=rk.plot.colour("broken"), alpha=0.3)
ax.contour(across, up, heights, levels, colors=rk.plot.colour("splitting"), linewidths=0.8)
ax.plot(*rng.standard_normal((2, 2000)), ".", ms=2, color=rk.plot.colour("crude"))
ax.set(xlabel="$Z_1$", ylabel="$Z_2$", xlim=(-3, 6.5), ylim=(-3, 6.5), aspect=1)
ax.grid(False)
plt.show()

# %% [markdown]
# **Figure 5.** The founders in grey, the levels in blue and the event in red. The founders that
# pass the first level are at the top, so the chains climb upwards. The nearer and far likelier part
# of the event is on the right.

# %%
exact = 1 - stats.norm.cdf(4.2) * stats.norm.cdf(5.5)
found = np.array([split(deceptive, 2, levels, n=2000)[:2] for _ in range(REPEATS)]) / exact
wrong = np.mean(np.abs(found[:, 0] - 1) > 4 * found[:, 1])
print(f"median estimate / truth: {np.median(found[:, 0]):.3f}")
print(f"runs that miss by over four standard errors: {wrong:.0%}")

# %% [markdown]
# This is the dangerous failure. The estimator is still unbiased, because a rare run finds the other
# region and returns far too much. But the typical run is far too low and has a small error bar,
# since a variance cannot show a region that no family reached. Nothing inside such a run notices.
#
# So the library does not rely on levels alone. It first explores the model with a search that
# pushes the inputs far out, one way after another. By default it then chooses between importance
# sampling and splitting, and at the end it checks its estimate against all that it has found.

# %%
safe = rk.probability(rk.Problem(deceptive, dim=2), above=2.7, rng=SEED)
print(f"rarekit {safe}, exact {exact:.3e}")
assert abs(safe.value - exact) < 4 * safe.stderr

# %% [markdown]
# ## 9. When to use it
#
# Splitting suits any model that can be written as a score of normals, in any dimension, provided
# that the score shows progress towards the event. Prefer a continuous score to a count, and never
# use the event's own indicator. Other input laws are functions of normals, and
# `rk.Problem(score, marginals=...)` applies them for you.
#
# We did not show how fast a chain forgets its start, which depends on the shape of the sets, and no
# finite run can prove that it has found every region. [Lesson 04](04_pop_and_ips.ipynb) compares
# two other ways to arrange the chains. [Lesson 06](06_learned_proposals.ipynb) shows how points of
# the event give a proposal for importance sampling, which is often faster again.
#
# ## Exercises
#
# **1.** Write a shaker that draws again until its move is accepted, so that no point repeats. Run
# both shakers inside $Z \ge 2$, where the exact mean is $\varphi(2)/(1 - \Phi(2))$. Which way is
# the new one wrong, and why?

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The new chain is the old one with its repeats removed. Let $\alpha(z)$ be the chance that a move
# from $z$ is accepted. The old chain stays at $z$ for $1/\alpha(z)$ steps on average, and the new
# one for one step. So the new chain's density is proportional to $\varphi(z)\,\alpha(z)$, and not
# to $\varphi(z)$.
#
# Points near the edge are rejected most often, so they lose most, and the mean comes out too high.
# The code draws the accepted move directly, from the proposal's normal law cut off at 2.

# %% tags=["solution"]
exact_mean, size = stats.norm.pdf(2) / stats.norm.sf(2), 20_000
right = wrong = stats.truncnorm(2, np.inf).rvs(size, random_state=rng)
for _ in range(10):
    right = shake(right[:, None], right, lambda z: z[:, 0], 2.0, 0.9)[1]
    centre, step = 0.9 * wrong, np.sqrt(1 - 0.9**2)
    wrong = centre + step * stats.norm.isf(rng.random(size) * stats.norm.sf((2 - centre) / step))
error = right.std() / np.sqrt(size)
print(f"exact {exact_mean:.3f}, with repeats {right.mean():.3f}, without {wrong.mean():.3f}")
assert abs(right.mean() - exact_mean) < 4 * error < wrong.mean() - exact_mean

# %% [markdown]
# **2.** In equation (4), with all $p_k = q$, which $q$ makes the work least, and how much is lost
# at $q = 0.05$? Why might a real run prefer that smaller value?

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# With $m = \log p/\log q$ levels, the work is
#
# $$W = (\log p)^2\,\frac{1-q}{q\,(\log q)^2}.$$
#
# The derivative of $\log W$ vanishes where $\log q = 2(q - 1)$, which is at $q = 0.20$ whatever $p$
# is. At $q = 0.05$ the work is only 37% higher.
#
# Equation (4) assumes independent points. A smaller $q$ means longer chains, which move further
# from their starts, and in a real run that can repay the 37%.

# %% tags=["solution"]
q = np.linspace(0.01, 0.9, 891)
work = (np.log(TRUTH) / np.log(q)) ** 2 * (1 - q) / q
best = q[work.argmin()]
print(f"best q {best:.2f}; W = {work.min():.0f} there, and {np.interp(0.05, q, work):.0f} at 0.05")
assert abs(np.log(best) + 2 * (1 - best)) < 0.01

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616: the shaker (section 2.2) and the
#   hedging example (section 3.1). We reproduce its tables in
#   [the replication](replications/agarwal2017.ipynb).
#
# **Next:** [04 One long path, or many particles?](04_pop_and_ips.ipynb)
