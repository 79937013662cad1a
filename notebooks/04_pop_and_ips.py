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
# A fund holds the debt of 125 firms. Their values share a market factor and a random volatility,
# and a firm defaults if it falls to 40% of its value within the year. What is the chance that more
# than 100 of them default? We will find $5.04 \times 10^{-6}$, and follow the curve down to
# $10^{-24}$.
#
# The shaker of [notebook 01](03_splitting.ipynb) leaves open how to arrange the chains. Agarwal et
# al. (2017) compare the two extremes: POP, with one long chain for each level, and IPS, with many
# particles that move once. We build both, and race them on the firms and on notebook 01's hedger.
#
# You need notebook 01. This one runs in under a minute, once the library's kernels have been
# compiled.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(2)
STEPS, RUNS = 2000, 100
HEDGING_BUDGET, FIRMS_BUDGET = 500_000, 50_000

hedging, firms = rk.models.Hedging(), rk.models.Firms()
# From samplers that share no code with rarekit, and good to under 0.4%.
HEDGING_TRUTH, FIRMS_TRUTH = 3.132e-6, 5.044e-6

# %% [markdown]
# ## 1. A score for the firms
#
# One year of the model takes 6,350 normals: 50 steps for each firm, for the market and for the
# volatility. The number of defaults would be a poor score, because it moves in jumps, and a chain
# cannot tell a firm that nearly defaulted from a sound one. So we take each firm's lowest value as
# a multiple of its barrier, and let the score $V$ be the 101st smallest of these. More than 100
# firms default exactly when $V \le 1$.
# (The paper's text says "at least 100", but its formula and its answer are for more than 100.)
#
# Plain sampling should get nowhere near.

# %%
scores = firms.score(rng.standard_normal((2000, firms.dim)))
print(f"lowest score in {len(scores):,} years: {scores.min():.2f}; median {np.median(scores):.2f}")
print(f"normals needed for a 5% error: {firms.dim / FIRMS_TRUTH / 0.05**2:.0e}")

# %% [markdown]
# In this notebook low scores are the bad ones, so $A_k = \{V \le a_k\}$. As before,
# $p = p_1 \cdots p_m$ with $p_k = \mathbb{P}(A_k \mid A_{k-1})$, and a method's work $W$ is its
# squared relative error times its evaluations.


# %%
def shake(z, v, score, ceiling, rho):
    proposed = rho * z + np.sqrt(1 - rho**2) * rng.standard_normal(z.shape)
    reached = score(proposed)
    accept = reached <= ceiling
    return np.where(accept[:, None], proposed, z), np.where(accept, reached, v)


# %% [markdown]
# ## 2. POP: averages along one path
#
# POP stands for "parallel one-path". Shake one point $n$ times inside $A_{k-1}$, and let $\hat p_k$
# be the share of its states that lie in $A_k$. Start the next chain at one of those hits.
#
# **Variance.** Let $I_t$ be 1 if state $t$ is a hit, and $r_j$ the correlation of $I_t$ with
# $I_{t+j}$. The variance of a sum is the sum of all covariances. About $2n$ pairs lie $j$ apart, so
#
# $$\operatorname{Var}\hat p_k \approx \frac{p_k(1-p_k)}{n}\,\tau_k,
# \qquad \tau_k = 1 + 2\sum_{j \ge 1} r_j.$$
#
# The chain is worth $n/\tau_k$ independent points. Long chains forget their starts, so the levels
# are nearly independent and $W \approx m\sum_k \tau_k (1-p_k)/p_k$.
#
# **Which hit?** Suppose that the chain starts with the normal law given $A_{k-1}$, so that every
# state has it. Pick one of its hits at random and call it $Y$. For a part $C$ of $A_k$, the
# product of $\hat p_k$ and the chance that $Y$ is in $C$ is the share of all states in $C$, so
#
# $$\mathbb{E}[\hat p_k;\ Y \in C] = \mathbb{P}(C \mid A_{k-1}).$$
#
# Weighted by $\hat p_k$, the new start has just the right law, and by induction the product of the
# $\hat p_k$ is unbiased. The paper takes the *first* hit, which has only just crossed the level and
# so is less deep than a typical one. We allow both, with many runs side by side.


# %%
def pop(score, dim, levels, rho=0.9, n=STEPS, runs=RUNS, first_hit=False):
    """One estimate from each of `runs` independent runs. A level with no hit gives zero."""
    z = rng.standard_normal((runs, dim))
    v, estimates = score(z), np.ones(runs)
    for ceiling, level in zip([np.inf, *levels], levels):
        hits, next_z, next_v = np.zeros(runs), z.copy(), v.copy()
        for _ in range(n):
            hit = v <= level
            hits += hit
            # Keeping the j-th hit with chance 1/j leaves each hit equally likely in the end.
            keep = hit & (hits == 1 if first_hit else rng.random(runs) * hits < 1)
            next_z[keep], next_v[keep] = z[keep], v[keep]
            z, v = shake(z, v, score, ceiling, rho)
        estimates *= hits / n
        z, v = next_z, next_v
    return estimates


# %% [markdown]
# ## 3. IPS: averages over a population
#
# An interacting particle system holds $n$ points in $A_{k-1}$, and $\hat p_k$ is the share of them
# in $A_k$. It draws $n$ points from those survivors, with replacement, and shakes each once. A
# survivor has $1/\hat p_k$ copies on average, which the factor $\hat p_k$ cancels. So the counting
# argument of notebook 01 applies, and IPS is unbiased too.
#
# But one move, accepted a third of the time, leaves most copies identical. We expect it to lose.


# %%
def ips(score, dim, levels, rho=0.9, n=STEPS):
    z = rng.standard_normal((n, dim))
    v, estimate = score(z), 1.0
    for level in levels:
        survivors = np.flatnonzero(v <= level)
        estimate *= len(survivors) / n
        if level == levels[-1] or not estimate:
            return estimate
        chosen = rng.choice(survivors, n)
        z, v = shake(z[chosen], v[chosen], score, level, rho)


LEVELS = -2.4 * np.arange(1, 6) / 5
by_hand = {
    "pop": pop(hedging.score, 50, LEVELS) / HEDGING_TRUTH,
    "ips": np.array([ips(hedging.score, 50, LEVELS) for _ in range(RUNS)]) / HEDGING_TRUTH,
}
fig, ax = plt.subplots()
for name, ratios in by_hand.items():
    bins, error = np.arange(0, 5.01, 0.2), ratios.std() / np.sqrt(RUNS)
    ax.hist(ratios.clip(max=4.9), bins, color=rk.plot.colour(name), alpha=0.6, label=name.upper())
    print(f"{name.upper()}: mean {ratios.mean():.2f} ± {error:.2f}, median {np.median(ratios):.2f}")
    assert abs(ratios.mean() - 1) < 4 * error
ax.axvline(1, color=rk.plot.colour("exact"), ls="--", label="truth")
ax.set(xlabel="estimate / truth (the last bar holds all beyond)", ylabel="runs")
ax.legend()
plt.show()

# %% [markdown]
# Each run took 10,000 evaluations. Both methods are right on average, and both are skewed: the
# typical run is too low, and IPS's more so. The library's versions repeat such runs until the error
# is small. It comes from the spread of independent POP runs, or of IPS's families.

# %%
for method in ("pop", "ips"):
    found = rk.probability(
        hedging, below=-2.4, method=method, levels=LEVELS, rho=0.9, rtol=0.1, rng=1
    )
    print(f"{method.upper()}: {found} from {found.evaluations:,} evaluations")
    assert abs(found.value - HEDGING_TRUTH) < 4 * found.stderr

# %% [markdown]
# ## 4. The effect of $\rho$
#
# An input that the score ignores keeps a share $\rho$ of its value at each accepted move. With an
# acceptance rate $\alpha$, it forgets its start in about $1/(\alpha(1-\rho))$ steps, and $\tau$ is
# of that order. A small $\rho$ ruins $\alpha$, and a large one ruins $1 - \rho$. So we expect a
# valley. Every point below has the same budget.


# %%
def at_equal_cost(model, below, budget, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)  # The budget is meant to end the run.
        return rk.probability(
            model, below=below, max_evaluations=budget, rtol=1e-3, rng=rng, **options
        )


def work(estimate):
    return estimate.rel_error**2 * estimate.evaluations


RHOS = np.array([0.7, 0.8, 0.9, 0.95, 0.98])
fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6))
for method in ("ips", "pop"):
    scan = [
        at_equal_cost(hedging, -2.4, HEDGING_BUDGET, method=method, levels=LEVELS, rho=rho)
        for rho in RHOS
    ]
    left.semilogy(
        RHOS, [*map(work, scan)], "o-", color=rk.plot.colour(method), label=method.upper()
    )
for rho, found, shade in zip(RHOS, scan, plt.cm.viridis(np.linspace(0, 0.9, len(RHOS)))):
    right.plot(
        range(2, 6), found.diagnostics["acceptance"][1:], "o-", color=shade, label=f"ρ = {rho}"
    )
left.set(xlabel="ρ", ylabel="work W")
right.set(
    xlabel="level sought", xticks=range(2, 6), ylabel="share of moves accepted", ylim=(0, 0.8)
)
left.legend()
right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
plt.show()

# %% [markdown]
# The points are noisy, by about a quarter for POP and more for IPS, but the order is clear. POP is
# several times cheaper at every $\rho$, and at its best near 0.9. On the right, acceptance falls
# from level to level, so no single $\rho$ suits them all.
#
# ## 5. Adaptive levels
#
# Good levels need a knowledge of the answer. The adaptive method instead fixes the share $q = 10\%$
# that passes, and takes the $q$-quantile of each population's scores as the next level. If $m$ such
# levels fit before $a$, the estimate is $q^m$ times the last share. Using one sample both to set a
# level and to measure it brings a bias of order $1/n$. `rarekit` avoids that by setting the levels,
# and $\rho$ on each, in a pilot that it then discards.
#
# Here are fixed and adaptive versions at equal cost, pilots included, beside notebook 01's
# splitting. The firms' fixed levels are the paper's.

# %%
FIRM_LEVELS = 90 / (36 + 54 * np.arange(1, 6) / 5)
RACES = {
    "hedging": (hedging, -2.4, HEDGING_BUDGET, LEVELS, HEDGING_TRUTH),
    "firms": (firms, 1, FIRMS_BUDGET, FIRM_LEVELS, FIRMS_TRUTH),
}
fig, axes = plt.subplots(1, 2, figsize=(9.5, 3.2), sharey=True)
for ax, (title, (model, below, budget, levels, truth)) in zip(axes, RACES.items()):
    entrants = {
        "POP, fixed": {"method": "pop", "levels": levels, "rho": 0.9},
        "POP, adaptive": {"method": "pop"},
        "IPS, fixed": {"method": "ips", "levels": levels, "rho": 0.9},
        "IPS, adaptive": {"method": "ips"},
        "splitting, adaptive": {"method": "splitting"},
    }
    for name, options in entrants.items():
        found = at_equal_cost(model, below, budget, **options)
        shade = rk.plot.colour(found.method)
        ax.plot(np.divide(found.ci(), truth), [name, name], color=shade)
        ax.plot(found.value / truth, name, "o", color=shade)
        assert found.ci(0.9999)[0] < truth < found.ci(0.9999)[1]
    ax.axvline(1, color=rk.plot.colour("exact"), ls="--")
    ax.set(title=f"{title}, {budget:,} evaluations", xlabel="estimate / truth, with 95% interval")
axes[0].invert_yaxis()
plt.show()

# %% [markdown]
# Adapting costs little, and needs no knowledge. Splitting, with many chains of moderate length, is
# about as precise as POP. It is the default because it evaluates a thousand points at a time, which
# is what makes a vectorised score fast.
#
# ## 6. Default curves
#
# Lowering the barrier from 36 to $36t$ turns the event into $V \le t$. So one run towards a very
# low barrier passes through every higher one, and its tail curve is the whole default curve. Each
# factor of twenty in probability costs one more level.

# %%
fig, ax = plt.subplots()
for defaults, lowest, style in ((61, 12.0, ":"), (101, 8.0, "--"), (125, 2.0, "-")):
    budget = FIRMS_BUDGET * (2 if defaults == 125 else 0.6)
    deep = at_equal_cost(
        rk.models.Firms(defaults=defaults), lowest / 36, budget, method="splitting"
    )
    curve, shade = deep.diagnostics["tail_curve"], rk.plot.colour("splitting")
    share, p = 0.4 * curve["threshold"], curve["probability"]
    margin = np.exp(1.96 * curve["rel_error"])
    ax.semilogy(share, p, style, color=shade, label=f"at least {defaults} defaults")
    ax.fill_between(share, p / margin, p * margin, color=shade, alpha=0.2, lw=0)
ax.plot([0.4, 0.4], [1.719e-3, FIRMS_TRUTH], "x", color=rk.plot.colour("exact"), label="reference")
ax.set(xlabel="barrier / starting value", ylabel="probability", xlim=(0, 1))
ax.legend()
plt.show()
print(f"all 125 default at a barrier of 2: about 1e{np.log10(deep.value):.0f}")

# %% [markdown]
# Two curves pass through independent values. At the far end of the third, this short run knows only
# the order of magnitude, which is also all that the model deserves there.
#
# ## 7. Breaking it
#
# With short chains the choice of hit matters. We use $\mathbb{P}(Z \le -4)$ for one normal, where
# the answer is known and many runs are cheap.

# %%
exact, levels = stats.norm.cdf(-4), [-1.3, -2.3, -3.1, -3.6, -4.0]
for name, first_hit in (("first hit", True), ("random hit", False)):
    ratios = pop(lambda z: z[:, 0], 1, levels, n=50, runs=50_000, first_hit=first_hit) / exact
    error = ratios.std() / np.sqrt(len(ratios))
    dead = np.mean(ratios == 0)
    print(f"{name:10}: {ratios.mean():.2f} ± {error:.2f} of the truth; {dead:.0%} of runs die")
    assert (abs(ratios.mean() - 1) > 4 * error) == first_hit

# %% [markdown]
# The first hit is biased, no number of runs removes that, and no diagnostic shows it. It fades as
# the chains grow, and is negligible at the paper's 100,000 steps. Note also the runs that die on a
# level with no hit. Their zeros belong in the mean: leaving them out would bias it upwards. The
# library counts them, and warns.
#
# ## 8. When to use it
#
# Use the default. Ask for `method="pop"` or `"ips"` to reproduce the paper or for a second opinion.
# Both follow the score uphill as splitting does, so they share its blind spots.
#
# We did not prove that the chains' averages converge, which is the paper's Theorem 8. We also
# gave IPS one move for each level, as the paper does; more moves would bring it nearer to
# splitting.
#
# ## Exercises
#
# **1.** With no rejection, a coordinate of the shaker has $r_j = \rho^j$. Show that
# $\tau = (1+\rho)/(1-\rho)$ for its mean, and check this at $\rho = 0.9$.

# %% tags=["solution"]
# Solution to exercise 1
# The geometric series gives 1 + 2 rho / (1 - rho) = 19.
chains, n = 2000, 2000
z = rng.standard_normal((chains, 1))
v, total = z[:, 0], np.zeros(chains)
for _ in range(n):
    z, v = shake(z, v, lambda z: z[:, 0], np.inf, 0.9)
    total += v
tau = np.mean(total**2) / n
print(f"tau = {tau:.1f} ± {tau * np.sqrt(2 / chains):.1f}")
assert abs(tau - 19) < 4 * 19 * np.sqrt(2 / chains)

# %% [markdown]
# **2.** How many levels does adaptive POP need for $\mathbb{P}(Z \le -8)$, and what should happen
# to its tuned step $\sqrt{1-\rho^2}$ on the way? Given $Z \le -a$, the excess is about $1/a$.

# %% tags=["solution"]
# Solution to exercise 2
deep = rk.probability(rk.Problem(lambda z: z[:, 0], 1), below=-8, method="pop", rtol=0.1, rng=1)
levels, steps = deep.diagnostics["levels"], np.sqrt(1 - deep.diagnostics["rho"] ** 2)
print(f"{len(levels)} levels; the step falls from {steps[1]:.1f} to {steps[-1]:.1f}")
assert abs(len(levels) + np.log10(stats.norm.cdf(-8))) < 2 and steps[-1] < steps[1] / 2
assert abs(deep.value - stats.norm.cdf(-8)) < 4 * deep.stderr
# One level for each factor of ten. The step must shrink like 1 / a to stay inside the set.

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616: POP and its adaptive form
#   (sections 2.2 and 2.3), and the comparisons with IPS on hedging and the firms (sections 3.1 and
#   3.2).
