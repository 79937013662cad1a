# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # One long path, or many particles?
#
# A fund holds the debt of 125 firms. Their values are driven partly by one market, and they share a
# random volatility, which sets the size of their moves. A firm defaults if it falls to 40% of its
# value within the year. What is the chance that more than 100 of them default? We will find
# $5.0 \times 10^{-6}$.
#
# Lesson 03 filled each level with many chains of a dozen states. That was one choice among many.
# Agarwal et al. (2017) compare the two extremes, which are one long chain and many points that each
# move once. We build both, and see what they teach about any method that uses chains.
#
# **You will learn**
#
# - how to turn a count of defaults into a score that splitting can follow;
# - how many independent draws a chain is worth;
# - the methods POP and IPS, and why the first is the more precise;
# - how to choose the levels without knowing the answer.
#
# **You need** [lesson 03](03_splitting.ipynb). The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. A score for the firms](#1.-A-score-for-the-firms)
# - [2\. What a chain is worth](#2.-What-a-chain-is-worth)
# - [3\. POP: one long chain for each level](#3.-POP:-one-long-chain-for-each-level)
# - [4\. IPS: many particles that move once](#4.-IPS:-many-particles-that-move-once)
# - [5\. Adaptive levels](#5.-Adaptive-levels)
# - [6\. The library](#6.-The-library)
# - [7\. Breaking it](#7.-Breaking-it)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 2  # of every random number below
DEFAULTS = 101  # how many of the 125 firms must default. Try 80.
STEPS = 2000  # states of a chain, or particles, at each level
RUNS = 100  # where we look at the spread of runs

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, BLUE, ORANGE, PURPLE, RED = map(
    rk.plot.colour, ("exact", "crude", "splitting", "pop", "ips", "broken")
)

# %% [markdown]
# ## 1. A score for the firms
#
# One year of the model takes 6,350 normals: 50 steps for each firm, for the market and for the
# volatility. Every firm starts at 90, and defaults at the **barrier** of 36. Here is one year.

# %%
firms = rk.models.Firms(defaults=DEFAULTS)
z = rng.standard_normal((1, firms.dim))
year = firms.paths(z)
lowest = np.sort(year["price"][0, :, 1:].min(axis=1))

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True)
left.plot(year["time"], year["price"][0].T, color=GREY, lw=0.4)
right.plot(np.arange(1, 126), lowest, ".", ms=4, color=GREY)
right.plot(DEFAULTS, lowest[DEFAULTS - 1], "o", color=BLUE, label=f"firm number {DEFAULTS}")
for ax in (left, right):
    ax.axhline(36, color=RED, ls=":", label="barrier")
left.set(xlabel="time (years)", ylabel="value", ylim=(0, 180))
right.set(xlabel="firms, in order of their lowest values")
right.legend()
plt.show()
assert np.isclose(firms.score(z)[0], lowest[DEFAULTS - 1] / 36)

# %% [markdown]
# **Figure 1.** Left: the firms' values in an ordinary year. Right: each firm's lowest value on the
# dates after today, in rising order. The blue point is the 101st, so more than 100 firms default if
# it is at the barrier or below it.
#
# The number of defaults would be a poor score. It moves in jumps, and cannot tell a firm that
# nearly defaulted from a sound one. The blue point moves continuously, so we let the score $V$ be
# its height divided by the barrier. The event is then $V \le 1$.
#
# Plain simulation gets nowhere near it.

# %%
scores = firms.score(rng.standard_normal((1000, firms.dim)))
print(f"in {len(scores):,} years the median score is {np.median(scores):.2f},", end=" ")
print(f"and the lowest {scores.min():.2f}")

# %% [markdown]
# In this lesson low scores are the bad ones. So the levels fall, and the sets are
# $A_k = \{V \le a_k\}$. As in lesson 03,
#
# $$p = p_1 p_2 \cdots p_m, \qquad p_k = \mathbb{P}(A_k \mid A_{k-1}). \tag{1}$$
#
# The shaker is the same too, except that it now keeps the score under a ceiling.


# %%
def shake(z, v, score, ceiling, rho, rng=rng):
    proposed = rho * z + np.sqrt(1 - rho**2) * rng.standard_normal(z.shape)
    reached = score(proposed)
    accept = reached <= ceiling
    return np.where(accept[:, None], proposed, z), np.where(accept, reached, v)


# %% [markdown]
# The firms are slow to simulate. So we develop the methods on the hedger of lesson 03, whose score
# is her P&L, and return to the firms in section 6. Her chance of losing 2.4 comes from the program
# `studies/references/hedging.py`.

# %%
pnl, LEVELS, TRUTH = rk.models.Hedging().score, -2.4 * np.arange(1, 6) / 5, 3.132e-6

# %% [markdown]
# ## 2. What a chain is worth
#
# To estimate $p_k$, we can shake one point inside $A_{k-1}$ and count the share of its states that
# lie in $A_k$. We call those states its hits. Let us watch such a chain below the second level.

# %%
plain = rng.standard_normal((20_000, 50))
starts = plain[pnl(plain) <= LEVELS[1]]


def scores_of_chains(count, steps, rho):
    """A row of scores for each chain."""
    states, own = [(starts[:count], pnl(starts[:count]))], np.random.default_rng(SEED)
    for _ in range(steps - 1):
        states.append(shake(*states[-1], pnl, LEVELS[1], rho, own))
    return np.transpose([v for _, v in states])


def draw(ax, rho):
    v = scores_of_chains(1, 600, rho)[0]
    hits = np.flatnonzero(v <= LEVELS[2])
    ax.plot(v, color=GREY, lw=0.8)
    ax.plot(hits, v[hits], ".", ms=4, color=ORANGE, label="hits")
    ax.axhline(LEVELS[1], color=BLACK, lw=1, label="ceiling")
    ax.axhline(LEVELS[2], color=BLACK, lw=1, ls="--", label="next level")
    ax.set(xlabel="step", ylabel="P&L", ylim=(-2.3, -0.9))
    ax.set_title(f"{np.mean(np.diff(v) != 0):.0%} accepted")
    ax.legend(loc="lower left", ncols=2, fontsize="small")


rk.plot.slider(draw, "ρ", [0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.998], stills=(0.5, 0.9, 0.99))

# %% [markdown]
# **Figure 2.** The score along one chain. Hits come in clumps: with a small $\rho$ because the
# chain is stuck, and with a large one because it moves slowly.
#
# A clump of ten hits tells us little more than a single hit does. To measure the loss, let $I_t$ be
# 1 if state $t$ is a hit and 0 if not. The **autocorrelation** $r_j$ is the correlation of $I_t$
# with $I_{t+j}$.
#
# The variance of a sum is the sum of all its covariances. Among $n$ states there are $n$ variances,
# and about $2n$ ordered pairs that lie $j$ steps apart. So the share of hits has the variance
#
# $$\operatorname{Var}\hat p_k \approx \frac{p_k(1-p_k)}{n}\,\tau,
# \qquad \tau = 1 + 2\sum_{j \ge 1} r_j. \tag{2}$$
#
# Independent draws have $\tau = 1$. So the chain is worth $n/\tau$ independent draws, and $\tau$ is
# called its **autocorrelation time**. We can measure it by running many chains, and solving
# equation (2) for $\tau$.

# %%
for rho in (0.5, 0.7, 0.9, 0.99):
    shares = np.mean(scores_of_chains(100, 1000, rho) <= LEVELS[2], axis=1)
    tau = 1000 * shares.var(ddof=1) / (shares.mean() * (1 - shares.mean()))  # equation (2)
    print(f"ρ = {rho:<4}: τ is about {tau:.0f}")

# %% [markdown]
# Even at the best $\rho$, it takes several steps to gain one independent draw.
#
# ## 3. POP: one long chain for each level
#
# POP stands for "parallel one-path". It estimates each factor of equation (1) by one chain.
#
# **Algorithm 1: POP.**
#
# 1. Start at a plain draw, with no ceiling.
# 2. Run a chain of $n$ states under the ceiling. Let $\hat p_k$ be the share that pass the next
#    level.
# 3. Pick one of those hits at random as the next start, and lower the ceiling to that level.
# 4. Repeat from step 2 for each level, and report the product of the $\hat p_k$.
#
# For step 3 we need not store the hits. We keep the $j$-th hit with the chance $1/j$, in place of
# the one held so far. In the end, each hit is equally likely to be the one held.
#
# The code makes many runs side by side, one in each row. Its option `first_hit` is for section 7.


# %%
def pop(score, dim, levels, rho=0.9, n=STEPS, runs=RUNS, first_hit=False):
    """One estimate from each run. A level with no hit gives zero."""
    z = rng.standard_normal((runs, dim))  # step 1
    v, estimates = score(z), np.ones(runs)
    for ceiling, level in zip([np.inf, *levels], levels):
        hits, next_z, next_v = np.zeros(runs), z.copy(), v.copy()
        for _ in range(n):  # step 2
            hit = v <= level
            hits += hit
            keep = hit & (hits == 1 if first_hit else rng.random(runs) * hits < 1)  # step 3
            next_z[keep], next_v[keep] = z[keep], v[keep]
            z, v = shake(z, v, score, ceiling, rho)
        estimates *= hits / n  # step 4, equation (1)
        z, v = next_z, next_v
    return estimates


# %% [markdown]
# Why pick at random? Suppose that a chain starts with the normal law given $A_{k-1}$, so that every
# state has that law. Call the picked hit $Y$, and take any part $C$ of $A_k$.
#
# Given the chain, the chance that $Y$ lies in $C$ is the share of the hits that do. Multiplied by
# $\hat p_k$, that is the share of all states that lie in $C$. So
#
# $$\mathbb{E}[\hat p_k\,1_C(Y)] = \mathbb{P}(C \mid A_{k-1})
# = p_k\,\mathbb{P}(C \mid A_k). \tag{3}$$
#
# Once we weight it by $\hat p_k$, the new start has just the law that the next chain needs.
# Repeating the argument at each level shows that POP is unbiased.
#
# ## 4. IPS: many particles that move once
#
# An **interacting particle system** holds $n$ points at a time, called particles. This is what
# happens to them at one level, in two dimensions, with the first coordinate as the score.

# %%
z = rng.standard_normal((400, 2))
survivors = z[z[:, 0] <= -1.3]
copies = survivors[rng.integers(len(survivors), size=400)]
moved = shake(copies, copies[:, 0], lambda z: z[:, 0], -1.3, 0.7)[0]

fig, axes = plt.subplots(1, 3, figsize=(9.3, 3.2), sharex=True, sharey=True)
axes[0].plot(*z.T, ".", ms=3, color=GREY, alpha=0.5, zorder=0)
STAGES = {"select": survivors, "copy": copies, "shake once": moved}
for ax, (title, points) in zip(axes, STAGES.items()):
    places, counts = np.unique(points, axis=0, return_counts=True)
    ax.scatter(*places.T, s=9 * counts, color=PURPLE, alpha=0.7, lw=0)
    ax.axvline(-1.3, color=BLACK, lw=1, ls="--")
    ax.set(title=f"{title}: {len(points)} at {len(places)} places", xlabel="$Z_1$")
axes[0].set_ylabel("$Z_2$")
plt.show()

# %% [markdown]
# **Figure 3.** One level of IPS. The area of a dot shows how many particles share its place. After
# one move, many particles are still exact copies of each other.
#
# **Algorithm 2: IPS.**
#
# 1. Draw $n$ plain points.
# 2. Let $\hat p_k$ be the share that pass the next level. These are the survivors.
# 3. Draw $n$ particles from the survivors, with replacement, and shake each once under that level.
# 4. Repeat from step 2 for each level, and report the product of the $\hat p_k$.
#
# A survivor gets $1/\hat p_k$ copies on average, and the factor $\hat p_k$ cancels that. So the
# counting argument of lesson 03 applies, and IPS is unbiased too. But figure 3 suggests that it
# will be noisy.


# %%
def ips(score, dim, levels, rho=0.9, n=STEPS):
    z = rng.standard_normal((n, dim))  # step 1
    v, estimate = score(z), 1.0
    for level in levels:
        survivors = np.flatnonzero(v <= level)  # step 2
        estimate *= len(survivors) / n  # step 4, equation (1)
        if level == levels[-1] or not estimate:
            return estimate
        chosen = rng.choice(survivors, n)  # step 3
        z, v = shake(z[chosen], v[chosen], score, level, rho)


by_hand = {
    "POP": pop(pnl, 50, LEVELS) / TRUTH,
    "IPS": np.array([ips(pnl, 50, LEVELS) for _ in range(RUNS)]) / TRUTH,
}
fig, ax = plt.subplots()
for name, ratios in by_hand.items():
    bins, error = np.arange(0, 5.01, 0.2), stats.sem(ratios)
    ax.hist(ratios.clip(max=4.9), bins, color=rk.plot.colour(name), alpha=0.6, label=name)
    work = np.mean((ratios - 1) ** 2) * STEPS * len(LEVELS)
    print(f"{name}: mean / truth {ratios.mean():.2f} ± {error:.2f}, work {round(work, -2):,.0f}")
    assert abs(ratios.mean() - 1) < 4 * error
ax.axvline(1, color=BLACK, ls="--", label="truth")
ax.set(xlabel="estimate / truth (the last bar holds all beyond)", ylabel="runs")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** A hundred runs of each method, at 10,000 evaluations a run. Both are right on
# average. IPS is strongly skewed, so that its typical run is far too low.
#
# The work is the squared relative error times the evaluations, as in lesson 03. IPS needs several
# times more than POP. Each of its particles is at most one move away from its parent, so one
# survivor that happens to lie deep in its set raises the share that passes at every later level. In
# a long chain, most states hardly depend on the start.
#
# ## 5. Adaptive levels
#
# Good levels let about the same share pass each time, and we chose ours knowing the answer. Without
# that knowledge, we can fix the share and let the chain find the level.
#
# **Algorithm 3: adaptive POP.**
#
# 1. Run a chain of $n$ states under the ceiling, which at first is infinite.
# 2. Find the score that a tenth of the states pass. If that is beyond the target $a$, go to step 4.
# 3. Make that score the new ceiling, start at a state below it, and go back to step 1.
# 4. With $m$ ceilings used, report $0.1^m$ times the share of the last chain that passes $a$.


# %%
def adaptive_pop(score, dim, target, rho=0.9, n=STEPS):
    z, ceilings = rng.standard_normal((1, dim)), [np.inf]
    while True:
        states = [(z, score(z))]
        for _ in range(n - 1):  # step 1
            states.append(shake(*states[-1], score, ceilings[-1], rho))
        points, v = (np.concatenate(part) for part in zip(*states))
        level = np.quantile(v, 0.1)  # step 2
        if level <= target:
            return 0.1 ** len(ceilings[1:]) * np.mean(v <= target), ceilings[1:]  # step 4
        ceilings.append(level)  # step 3
        z = points[[rng.choice(np.flatnonzero(v <= level))]]


value, ceilings = adaptive_pop(pnl, 50, -2.4, n=4 * STEPS)
print(f"levels {np.round(ceilings, 2)}; estimate / truth {value / TRUTH:.2f}")
assert abs(np.log(value / TRUTH)) < 4 * np.sqrt(3000 / (6 * 4 * STEPS))  # a work of about 3,000

# %% [markdown]
# The chain found levels that are almost evenly spaced, like ours.
#
# There is a small price. One sample both sets a level and measures it, which brings a bias of the
# order of $1/n$. `rarekit` avoids that by finding the levels in a pilot, which it then discards.
#
# ## 6. The library
#
# The library has both methods, with levels and $\rho$ from its pilot. We ask each for an error of
# 10% on the hedger, and do the same for the splitting of lesson 03.

# %%
for method in ("ips", "pop", "splitting"):
    found = rk.probability(rk.models.Hedging(), below=-2.4, method=method, rtol=0.1, rng=rng)
    work = found.rel_error**2 * found.evaluations
    print(f"{method:10} {found.value:.2e} ± {found.stderr:.1e}, work {round(work, -2):6,.0f}")
    assert abs(found.value - TRUTH) < 4 * found.stderr

# %% [markdown]
# Splitting and POP are about equally efficient. Of the two, the library prefers splitting, which
# evaluates many points at a time. That is what makes a NumPy score fast.
#
# Now we can answer the fund's question. The reference comes from the program
# `studies/references/firms.py`, which uses the fact that the firms are independent once the market
# and the volatility are known.

# %%
found = rk.probability(firms, below=1, method="splitting", rtol=0.12, rng=rng)
print(f"{DEFAULTS} defaults or more: {found}, from {found.evaluations:,} simulated years")
if DEFAULTS == 101:
    print("the reference is 5.04e-06")
    assert abs(found.value - 5.044e-6) < 4 * found.stderr
else:
    print("No reference is stored for this number, so we skip the comparison.")

# %% [markdown]
# Plain simulation would have needed over ten million years for that precision. The 6,350
# dimensions did no harm, because the shaker keeps the normal law in any dimension.
#
# ## 7. Breaking it
#
# In step 3 of POP it is simpler to keep the *first* hit, as Agarwal et al. do. But the first hit
# has only just crossed the level, so it is less deep than a typical one, and equation (3) fails.
#
# We try this with short chains on $\mathbb{P}(Z \le -4)$ for one normal, where the answer is known
# and runs are cheap.

# %%
exact, levels = stats.norm.cdf(-4), [-1.3, -2.3, -3.1, -3.6, -4.0]
for name, first_hit in (("first hit", True), ("random hit", False)):
    ratios = pop(lambda z: z[:, 0], 1, levels, n=50, runs=100_000, first_hit=first_hit) / exact
    error, dead = stats.sem(ratios), np.mean(ratios == 0)
    print(f"{name:10}: {ratios.mean():.2f} ± {error:.2f} of the truth; {dead:.0%} of runs die")
    assert (abs(ratios.mean() - 1) > 4 * error) == first_hit

# %% [markdown]
# The first hit is biased. More runs do not remove that, and no diagnostic shows it. It does fade as
# the chains grow, and is negligible at the paper's 100,000 steps.
#
# Note also the runs that die, on a level with no hit. Their zeros belong in the mean, which would
# be too high without them.
#
# ## 8. When to use it
#
# Use the library's default. Ask for `method="pop"` or `"ips"` when you want a second opinion, or to
# compare with published work. Both follow the score as splitting does, so they too can miss a
# region that the levels do not lead to.
#
# We did not prove that a chain's averages converge, which the paper does. We also gave IPS one move
# for each level. With more moves it comes nearer to splitting.
#
# ## Exercises
#
# **1.** With no ceiling, every move is accepted. Find the autocorrelation time of one coordinate of
# the chain, and check it at $\rho = 0.9$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# Each move multiplies the coordinate by $\rho$ and adds independent noise. After $j$ moves its
# correlation with the start is therefore $r_j = \rho^j$. Equation (2) then holds a geometric
# series:
#
# $$\tau = 1 + \frac{2\rho}{1 - \rho} = \frac{1 + \rho}{1 - \rho}.$$
#
# This is 19 at $\rho = 0.9$, so small moves are costly even when none is rejected. The coordinate
# has variance 1, so the sum of $n$ states should have the variance $n\tau$.

# %% tags=["solution"]
z, total = rng.standard_normal((2000, 1)), 0
for _ in range(2000):
    z, v = shake(z, z[:, 0], lambda z: z[:, 0], np.inf, 0.9)
    total = total + v
taus = total**2 / 2000
print(f"τ = {taus.mean():.1f} ± {stats.sem(taus):.1f}")
assert abs(taus.mean() - 19) < 4 * stats.sem(taus)

# %% [markdown]
# **2.** How many levels does adaptive POP need for $\mathbb{P}(Z \le -8)$? How should the step
# $\sqrt{1-\rho^2}$ change on the way? Recall from lesson 01 that, given $Z \le -a$, the excess is
# about $1/a$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# Each level divides the probability by ten, and $p = 6 \times 10^{-16}$. So it needs 15 or 16.
#
# Under the ceiling $-a$, the states lie within about $1/a$ of it. A move of size
# $s = \sqrt{1-\rho^2}$ also pulls the point towards zero, by $(1-\rho)\,a \approx s^2a/2$. That
# pull stays within $1/a$ only if $s$ shrinks like $1/a$. The library's pilot finds this by itself,
# from the acceptance rate.

# %% tags=["solution"]
deep = rk.probability(rk.Problem(lambda z: z[:, 0], 1), below=-8, method="pop", rtol=0.1, rng=rng)
levels, steps = deep.diagnostics["levels"], np.sqrt(1 - deep.diagnostics["rho"] ** 2)
print(f"{len(levels)} levels; the step falls from {steps[1]:.1f} to {steps[-1]:.1f}")
assert abs(len(levels) + np.log10(stats.norm.cdf(-8))) < 2 and steps[-1] < steps[1] / 2
assert abs(deep.value - stats.norm.cdf(-8)) < 4 * deep.stderr

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616: POP and its adaptive form
#   (sections 2.2 and 2.3), and the firms (section 3.2). Its tables and its default curves are in
#   [the replication](replications/agarwal2017.ipynb).
#
# **Next:** [05 Design points and heavy tails](05_design_points.ipynb)
