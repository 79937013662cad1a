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
# whenever the price is below its recent average, the volatility is 27%. What is the chance that
# she ends the year 2.4 down, three times the premium?
#
# We will find $3.13 \times 10^{-6}$, with a method of Agarwal et al. (2017) that needs nothing from
# the model but its output. Along the way we meet an error bar that looks right and is far too
# small.
#
# You need conditional probability, the normal law and NumPy. The notebook runs in under a minute,
# once the library's kernels have been compiled.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(1)
PLAIN_PATHS, FOUNDERS, REPEATS = 1_000_000, 8_000, 100

LOSS = 2.4
# From 12 million draws of an importance sampler that shares no code with rarekit.
TRUTH, TRUTH_ERROR = 3.132e-6, 0.006e-6

# %% [markdown]
# ## 1. The model is a score of normals
#
# All the chance in a simulation comes from its random numbers. Here they are 50 independent
# standard normals, one for each step of the price. We call the vector $Z$, and the number that we
# care about its **score** $V(Z)$, here the trader's loss. The **event** is $A = \{V \ge a\}$, with
# $a = 2.4$, and we want $p = \mathbb{P}(Z \in A)$. Hats mark estimates, such as $\hat p$.
#
# The score takes many $Z$ at once, one in each row.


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
# The library has the same model, compiled, with the P&L as its score. We check that the two agree,
# and then use the faster one.

# %%
model = rk.models.Hedging()


def loss(z):
    return -model.score(z)


z = rng.standard_normal((1000, 50))
assert np.allclose(loss(z), loss_by_hand(z))

# %% [markdown]
# ## 2. Plain Monte Carlo
#
# Draw $n$ years and count the hits. The count is binomial, so $\hat p$ has variance $p(1-p)/n$, and
# its **relative error** is
#
# $$\frac{\sqrt{\operatorname{Var}\hat p}}{p} = \sqrt{\frac{1-p}{np}}
# \approx \frac{1}{\sqrt{\text{expected hits}}}.$$
#
# A million years should hold about three hits.

# %%
losses = np.concatenate(
    [loss(rng.standard_normal((10_000, 50))) for _ in range(PLAIN_PATHS // 10_000)]
)
print(f"{np.sum(losses >= LOSS)} hits in {PLAIN_PATHS:,} years")
print(f"years needed for a 2% error: {1 / (TRUTH * 0.02**2):.0e}")

# %% [markdown]
# That gives the order of magnitude at best. Every method here has a squared relative error that
# falls like one over the number of evaluations of the score. So their product,
#
# $$W = \text{relative error}^2 \times \text{evaluations},$$
#
# is a constant of the method, which we call its **work**. A 2% error costs $W/0.02^2$ evaluations.
# Plain Monte Carlo has $W = 1/p \approx 320{,}000$.
#
# ## 3. Splitting: a rare event is a run of common ones
#
# Choose **levels** $a_1 < \dots < a_m = a$, and let $A_k = \{V \ge a_k\}$, with $A_0$ the whole
# space. Each set lies inside the one before, so $\mathbb{P}(A_k \mid A_{k-1})$ is the ratio
# $\mathbb{P}(A_k)/\mathbb{P}(A_{k-1})$, and the product telescopes:
#
# $$p = p_1 p_2 \cdots p_m, \qquad p_k = \mathbb{P}(A_k \mid A_{k-1}).$$
#
# Our million years show the first few factors, for five evenly spaced levels.

# %%
LEVELS = LOSS * np.arange(1, 6) / 5
passing = [PLAIN_PATHS] + [np.sum(losses >= level) for level in LEVELS]
for level, before, after in zip(LEVELS[:4], passing, passing[1:]):
    print(f"level {level:.2f}: {after:6,} of {before:9,} pass, {after / before:.0%}")

# %% [markdown]
# None is rare. The trouble is only that the supply of points runs out. Suppose that we could draw
# $n$ fresh independent points from each $A_{k-1}$. The small relative errors of a product add up,
# so
#
# $$\frac{\operatorname{Var}\hat p}{p^2} \approx \sum_{k=1}^m \frac{1-p_k}{n p_k},
# \qquad W \approx m \sum_{k=1}^m \frac{1-p_k}{p_k}.$$
#
# With five factors of 8%, $W \approx 290$, a thousand times less than before. If all $p_k$ equal
# $q$, then $m = \log p/\log q$, so $W$ grows like $(\log p)^2$ and not like $1/p$. But how do we
# draw from $A_{k-1}$?
#
# ## 4. Shaking: new points from old
#
# **The shaker.** Given $Z$, draw an independent standard normal vector $\xi$, and set
#
# $$Z' = \rho Z + \sqrt{1-\rho^2}\,\xi, \qquad -1 < \rho < 1.$$
#
# In each coordinate, $(Z, Z')$ is a normal pair with means 0, variances
# $\rho^2 + (1 - \rho^2) = 1$ and correlation $\rho$. That description does not change if we swap
# the two. So the move is **reversible**: $(Z, Z')$ has the same law as $(Z', Z)$.
#
# **Rejection.** To stay inside a set $B$, move to $Z'$ if it is in $B$, and otherwise stay at $Z$.
# Call the result $Z''$. For any part $C$ of $B$, we end in $C$ by moving there or by staying there:
#
# $$\begin{aligned}
# \mathbb{P}(Z \in B,\ Z'' \in C)
# &= \mathbb{P}(Z \in B,\ Z' \in C) + \mathbb{P}(Z \in C,\ Z' \notin B) \\
# &= \mathbb{P}(Z \in C,\ Z' \in B) + \mathbb{P}(Z \in C,\ Z' \notin B) = \mathbb{P}(Z \in C).
# \end{aligned}$$
#
# The second line swaps $Z$ and $Z'$ in the first term. Dividing by $\mathbb{P}(B)$: **if $Z$ has
# the normal law given $B$, so has $Z''$.** We needed no density, no gradient and no limit on the
# dimension. The stays are part of the proof, so a repeated point must be counted again.


# %%
def shake(z, v, score, floor, rho):
    """One move of each row of z, whose scores are v, inside {score >= floor}."""
    proposed = rho * z + np.sqrt(1 - rho**2) * rng.standard_normal(z.shape)
    reached = score(proposed)
    accept = reached >= floor
    return np.where(accept[:, None], proposed, z), np.where(accept, reached, v)


# %% [markdown]
# Try it in two dimensions, inside the set where the first coordinate is at least 2. A bold move
# should mostly be rejected, and a timid one should get nowhere.

# %%
fig, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharex=True, sharey=True)
for ax, rho in zip(axes, (0.1, 0.8, 0.999)):
    chain = [(np.array([[2.3, 0.0]]), np.array([2.3]))]
    for _ in range(150):
        chain.append(shake(*chain[-1], lambda z: z[:, 0], 2.0, rho))
    points = np.vstack([z for z, _ in chain])
    moved = np.mean(np.diff(points[:, 0]) != 0)
    ax.axvspan(1.7, 2, color=rk.plot.colour("crude"), alpha=0.25, lw=0)
    ax.plot(*points.T, "o-", ms=3, lw=0.6, color=rk.plot.colour("splitting"))
    ax.set(title=f"ρ = {rho}: {moved:.0%} accepted", xlabel="$Z_1$", xlim=(1.7, 4))
axes[0].set_ylabel("$Z_2$")
plt.show()

# %% [markdown]
# The middle chain explores the set, and the others hardly do. A rule that works well is to tune
# $\rho$ until about 30% of moves are accepted.
#
# ## 5. The estimator
#
# Draw $n$ plain points, the **founders**. Each one that passes $a_1$ starts a chain inside $A_1$,
# with $\ell$ states counting the start. Each of those states that passes $a_2$ starts a chain
# inside $A_2$, and so on. With $\ell \approx 1/p_k$ the population stays near $n$. If $N$ states of
# the last generation pass $a$, then
#
# $$\hat p = \frac{N}{n\,\ell^{m-1}}.$$
#
# **It is unbiased**, however short the chains. Let $N_k(C)$ count the points of generation $k$ in a
# set $C$. For founders, $\mathbb{E}N_0(C) = n\,\mathbb{P}(C)$. So those that start chains are
# spread, on average, exactly as the normal law on $A_1$. By section 4 each later state is too.
# Hence $\mathbb{E}N_1(C) = n\ell\,\mathbb{P}(C)$ for $C$ inside $A_1$, and repeating the step gives
# $\mathbb{E}N = n\ell^{m-1}p$. No burn-in is needed.
#
# **It has a sound error bar.** A founder with all its descendants is a **family**. Families never
# interact, so $\hat p$ is the mean of $n$ independent terms, one for each family, and their sample
# variance is all we need. For comparison we also compute section 3's formula, which takes all
# points to be independent.


# %%
def split(score, dim, levels, rho=0.9, length=12, n=FOUNDERS):
    """The estimate, its error from families and from the naive formula, and the evaluations."""
    z, family = rng.standard_normal((n, dim)), np.arange(n)
    v, evaluations, naive = score(z), n, 0.0
    for level in levels:
        passed = v >= level
        naive += 1 / max(passed.sum(), 1) - 1 / len(v)
        z, v, family = z[passed], v[passed], family[passed]
        if level == levels[-1] or not len(v):
            break
        states = [(z, v)]
        for _ in range(length - 1):
            states.append(shake(*states[-1], score, level, rho))
        evaluations += len(v) * (length - 1)
        z, v = (np.concatenate(part) for part in zip(*states))
        family = np.tile(family, length)
    terms = np.bincount(family, minlength=n) / length ** (len(levels) - 1)
    return terms.mean(), terms.std(ddof=1) / np.sqrt(n), terms.mean() * np.sqrt(naive), evaluations


value, error, _, evaluations = split(loss, 50, LEVELS, n=10 * FOUNDERS)
print(f"{value:.2e} ± {error:.1e} from {evaluations:,} evaluations")
assert abs(value - TRUTH) < 4 * error < TRUTH / 2

# %% [markdown]
# With fewer evaluations than gave us a handful of hits, we have the answer to better than 10%.
#
# ## 6. The library
#
# We chose levels, $\rho$ and $\ell$ by hand. `rarekit` chooses them in a **pilot** run: each level
# is the score that 5% of the population passes, and $\rho$ is tuned on each. Levels that depend on
# the sample would spoil the proof above, so the pilot's points are thrown away. Fresh families are
# then drawn until the relative error is `rtol`.

# %%
estimate = rk.probability(model, below=-LOSS, method="splitting", rtol=0.02, rng=1)
assert abs(estimate.value - TRUTH) < 4 * np.hypot(estimate.stderr, TRUTH_ERROR)
estimate

# %% [markdown]
# The same run gives the probability of every smaller loss. It should follow the million plain years
# until they run out.

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8))
rk.plot.tail_curve(estimate, ax=left, label="splitting")
grid = np.linspace(0, LOSS, 25)
shares = np.array([np.mean(losses >= level) for level in grid])
left.plot(-grid[shares > 0], shares[shares > 0], ".", color=rk.plot.colour("crude"), label="plain")
left.plot(-LOSS, TRUTH, "x", ms=9, color=rk.plot.colour("exact"), label="reference")
left.set(xlabel="P&L", ylabel="probability of that or worse")
left.legend()
rk.plot.levels(estimate, ax=right).invert_xaxis()
plt.show()

# %% [markdown]
# On the right, the first level is sought by plain draws, which is shaking with $\rho = 0$. Deeper
# sets are thinner, so $\rho$ rises to keep the acceptance rate near 30%.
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
assert abs(values.mean() - TRUTH) < 4 * spread / np.sqrt(REPEATS)

# %% [markdown]
# The estimates are centred on the truth, but the naive bars are less than half as long as they
# should be. A chain's states resemble each other, and a lucky chain hands its luck to the next
# level; the formula sees neither. The families' variance includes both.
#
# Look also at where the misses are. A low estimate comes with a short bar, so most misses fall
# below the truth. That is **skew**, not bias, and `Estimate.ci` allows for it with an interval that
# is longer above; [notebook 12](02_error_bars.ipynb) derives it. Here is the library's coverage,
# and the work of each method with pilots included.

# %%
runs = [
    rk.probability(model, below=-LOSS, method="splitting", rtol=0.15, rng=seed)
    for seed in range(REPEATS)
]
covered = np.mean([low <= TRUTH <= high for low, high in (run.ci() for run in runs)])
print(f"rarekit's 95% intervals hold the truth in {covered:.0%} of runs\n")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

squares = np.mean([(run.value / TRUTH - 1) ** 2 for run in runs])
for name, work in {
    "plain Monte Carlo": 1 / TRUTH,
    "splitting by hand": (spread / TRUTH) ** 2 * costs.mean(),
    "rarekit's splitting": squares * np.mean([run.evaluations for run in runs]),
}.items():
    print(f"{name:20} W = {round(work, -2):7,.0f}")

# %% [markdown]
# Each $W$ of splitting is itself uncertain by about 15%. Correlation has cost us a factor of six or
# so against the ideal 290, and we still beat plain Monte Carlo more than a hundred times over.
#
# ## 8. Breaking it
#
# **Chains that do not move.** With $\rho = 0.1$ nearly every move in a deep level is rejected. The
# estimator stays unbiased, but its population is made of copies. The acceptance rate shows this.


# %%
def with_warnings(problem, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return rk.probability(problem, rng=1, **options)


print(repr(with_warnings(model, below=-LOSS, rho=0.1, max_evaluations=500_000)))

# %% [markdown]
# **Levels that lead the wrong way.** Splitting follows the score uphill. The score below rises with
# $Z_2$ at first, but slowly later, and passes 2.7 that way only at $Z_2 = 5.5$. Nearly all of the
# event lies at $Z_1 \ge 4.2$, of which the early levels give no hint.


# %%
def deceptive(z):
    return np.maximum(3 * z[:, 0] - 9.9, np.minimum(z[:, 1], 1.6 + 0.2 * z[:, 1]))


exact = 1 - stats.norm.cdf(4.2) * stats.norm.cdf(5.5)
levels = [1.4, 2.05, 2.2, 2.35, 2.48, 2.6, 2.7]
found = np.array([split(deceptive, 2, levels, n=2000)[:2] for _ in range(REPEATS)]) / exact
wrong = np.mean(np.abs(found[:, 0] - 1) > 4 * found[:, 1])
print(f"median estimate / truth: {np.median(found[:, 0]):.3f}")
print(f"runs that miss by over four standard errors: {wrong:.0%}")

# %% [markdown]
# This is the dangerous failure. The estimator is still unbiased, because a rare run finds the other
# region and returns far too much. But the typical run is far too low and has a small error bar,
# since a variance cannot show families that were never born. Nothing inside such a run notices.
#
# The library's default, `method="auto"`, therefore also looks for the event in a way that ignores
# the levels, with normals several times too wide.

# %%
safe = rk.probability(rk.Problem(deceptive, dim=2), above=2.7, rng=1)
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
# finite run can prove that it has found every region. [Notebook 02](04_pop_and_ips.ipynb) compares
# the paper's two ways to arrange the chains. [Notebook 13](06_learned_proposals.ipynb) shows how
# the default turns splitting's points into a sampler that is faster again.
#
# ## Exercises
#
# **1.** Write a shaker that draws again until its move is accepted, so that no point repeats. Run
# both shakers inside $Z \ge 2$, where the exact mean is $\varphi(2)/(1 - \Phi(2))$. Which way is
# the new one wrong, and why?

# %% tags=["solution"]
# Solution to exercise 1
exact_mean, size = stats.norm.pdf(2) / stats.norm.sf(2), 20_000
right = wrong = stats.truncnorm(2, np.inf).rvs(size, random_state=rng)
for _ in range(10):
    right = shake(right[:, None], right, lambda z: z[:, 0], 2.0, 0.9)[1]
    centre, step = 0.9 * wrong, np.sqrt(1 - 0.9**2)
    wrong = centre + step * stats.norm.isf(rng.random(size) * stats.norm.sf((2 - centre) / step))
error = right.std() / np.sqrt(size)
print(f"exact {exact_mean:.3f}, with repeats {right.mean():.3f}, without {wrong.mean():.3f}")
assert abs(right.mean() - exact_mean) < 4 * error < wrong.mean() - exact_mean
# Too high. Points near the edge are rejected most often, and so lose most when repeats are dropped.

# %% [markdown]
# **2.** In section 3, with all $p_k = q$, which $q$ makes the work least, and how much is lost at
# $q = 0.05$? Why might a real run prefer that smaller value?

# %% tags=["solution"]
# Solution to exercise 2
q = np.linspace(0.01, 0.9, 891)
work = (np.log(TRUTH) / np.log(q)) ** 2 * (1 - q) / q
best = q[work.argmin()]
print(f"best q {best:.2f}; W = {work.min():.0f} there, and {np.interp(0.05, q, work):.0f} at 0.05")
assert abs(np.log(best) + 2 * (1 - best)) < 0.01  # The derivative vanishes where log q = 2 (q - 1).
# The valley is flat. A smaller q means longer chains, which forget their starts better.

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616: the shaker (section 2.2) and the
#   hedging example (section 3.1).
