# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Replication: Agarwal, De Marco, Gobet and Liu (2017)
#
# *Rare event simulation related to financial risks: efficient estimation and sensitivity analysis*
# (hal-01219616) applies shaking to four examples. This notebook computes its six tables of results
# and four of its figures, and sets the published values beside ours. We had the paper as scanned
# text, so each figure follows its description.
#
# Lessons [03](../03_splitting.ipynb), [04](../04_pop_and_ips.ipynb),
# [07](../07_rough_volatility.ipynb) and [08](../08_sensitivities.ipynb) explain the methods. The
# notebook runs in about two minutes.
#
# **Contents**
#
# - [1\. The paper's algorithms](#1.-The-paper's-algorithms)
# - [2\. Hedging: tables 3.1.1 and 3.1.2](#2.-Hedging:-tables-3.1.1-and-3.1.2)
# - [3\. The firms: tables 3.2.2 and 3.2.3](#3.-The-firms:-tables-3.2.2-and-3.2.3)
# - [4\. Each level's error: figures 3.1.1 and 3.2.1](#4.-Each-level's-error:-figures-3.1.1-and-3.2.1)
# - [5\. Default curves: figure 3.2.3](#5.-Default-curves:-figure-3.2.3)
# - [6\. Rough volatility: figure 3.3.1 and table 3.3.1](#6.-Rough-volatility:-figure-3.3.1-and-table-3.3.1)
# - [7\. Sensitivities: table 3.4.1](#7.-Sensitivities:-table-3.4.1)
# - [8\. Misprints](#8.-Misprints)

# %% tags=["parameters"]
SEED = 1  # of every random number below
RUNS = 3  # for each cell of tables 3.1.1 to 3.2.3; the paper has 100. Try 1.
SIZE = 1.0  # of each run, as a share of the paper's. Try 0.1.

# %%
import math
import warnings

import matplotlib.pyplot as plt
import numba
import numpy as np
import pandas as pd
from scipy import stats

import rarekit as rk
from rarekit.fast import fill_normal, seed_lanes

rk.plot.use_style()
rng, lanes = np.random.default_rng(SEED), seed_lanes(np.random.SeedSequence([SEED, 1]))
BLACK, BLUE, ORANGE = map(rk.plot.colour, ("exact", "splitting", "pop"))

# %% [markdown]
# ## 1. The paper's algorithms
#
# The library's POP and IPS differ from the paper's in ways that remove their bias, so here we
# write the paper's own. They evaluate one point at a time, and numba compiles them. From the
# library they take only a fast source of normals.
#
# These are the scores of sections 3.1 and 3.2. In both, low values are the bad ones.


# %%
@numba.njit
def hedging(z):
    """The trader's P&L."""
    price, wealth, delta = 10.0, 10 * math.erf(0.1 / math.sqrt(2)), 0.0
    a = b = c = d = 0.0  # the four prices before this one
    for i in range(50):
        if i % 5 == 0:
            deviation = 0.2 * math.sqrt(1 - i / 50)
            d1 = math.log(price / 10) / deviation + deviation / 2
            delta = (1 + math.erf(d1 / math.sqrt(2))) / 2
        step = (0.27 if i >= 4 and 4 * price < a + b + c + d else 0.2) / math.sqrt(50)
        a, b, c, d = price, a, b, c
        price *= math.exp(step * z[i] - step**2 / 2)
        wealth += delta * (price - a)
    return wealth - max(price - 10, 0)


@numba.njit(fastmath=True)
def firms(z):
    """The 101st smallest of the 125 firms' lowest values, over the barrier."""
    vol, dt, level, lowest = 0.4, 1 / 50, np.zeros(125), np.full(125, 1e9)
    for i in range(50):
        step, own = vol * math.sqrt(dt), z[100 + 125 * i : 225 + 125 * i]
        shock = -0.06 * z[i] + math.sqrt(0.1 - 0.06**2) * z[50 + i]
        shared, scale = 0.06 * dt + step * (shock - step / 2), step * math.sqrt(0.9)
        for j in range(125):
            level[j] += shared + scale * own[j]
            lowest[j] = level[j] if level[j] < lowest[j] else lowest[j]
        vol += 3.5 * (0.4 - vol) * dt + 0.7 * math.sqrt(max(vol, 0) * dt) * z[i]
    return 90 / 36 * math.exp(np.partition(lowest, 100)[100])


z = rng.standard_normal(6350)
by_firm = np.append(z[:100], z[100:].reshape(50, 125).T)  # the library's order of the inputs
assert np.isclose(hedging(z[:50]), rk.models.Hedging().score(z[:50])[0])
assert np.isclose(firms(z), rk.models.Firms().score(by_firm)[0])

# %% [markdown]
# **POP** runs one chain of $N$ states for each level, and starts the next chain at the first hit.
# **IPS** draws $N$ particles from those that passed the last level, and shakes each once. In the
# **adaptive** versions, each level is the score that a tenth of the states pass. Adaptive POP
# starts the next chain at the lowest state, as the paper's remark 2.3 suggests.


# %%
@numba.njit
def shake(score, lanes, z, v, ceiling, rho, out):
    """Write the next state to `out`, and return its score."""
    fill_normal(lanes, out)
    step = math.sqrt(1 - rho**2)
    for i in range(len(z)):
        out[i] = rho * z[i] + step * out[i]
    reached = score(out)
    if reached <= ceiling:
        return reached
    for i in range(len(z)):
        out[i] = z[i]
    return v


@numba.njit
def chain(score, lanes, start, ceiling, rho, n, level):
    """The scores of n states, and the first state at `level`, or else the lowest."""
    z, out, kept, scores = start.copy(), start.copy(), start.copy(), np.empty(n)
    lowest = scores[0] = score(z)
    for t in range(1, n):
        scores[t] = shake(score, lanes, z, scores[t - 1], ceiling, rho, out)
        z, out = out, z
        if lowest > level and scores[t] < lowest:
            lowest, kept = scores[t], z.copy()
    return scores, kept


@numba.njit
def generation(score, lanes, parents, v, chosen, ceiling, rho, z):
    """Shake each chosen parent once into a row of z, and return the scores."""
    out, scores = np.empty(z.shape[1]), np.empty(len(chosen))
    for row, parent in enumerate(chosen):
        scores[row] = shake(score, lanes, parents[parent], v[parent], ceiling, rho, out)
        for i in range(len(out)):
            z[row, i] = out[i]
    return scores


# %% [markdown]
# The paper finds each standard deviation from 100 runs, which would take most of an hour here. We
# keep its size of run, make three, and let each run estimate its own variance. For POP that comes
# from the means of 20 stretches of each chain. For IPS it comes from the shares of the final
# particles that descend from each first one. With `RUNS` at 20 or more, the tables show the spread
# between runs, as the paper's do.


# %%
def pop(score, dim, levels, rho, n, adaptive):
    """The estimate, its variance, and each level's relative error and rejection rate."""
    z, ceiling, value, by_level = rng.standard_normal(dim), np.inf, 1.0, []
    while value and ceiling > levels[-1]:
        level = -np.inf if adaptive else levels[len(by_level)]
        scores, z = chain(score, lanes, z, ceiling, rho, n, level)
        ceiling = max(np.sort(scores)[n // 10 - 1], levels[-1]) if adaptive else level
        hits = scores <= ceiling
        value *= 0.1 if adaptive and ceiling > levels[-1] else hits.mean()
        means = np.array([stretch.mean() for stretch in np.array_split(hits, 20)])
        by_level.append([stats.sem(means) / max(hits.mean(), 1 / n), np.mean(np.diff(scores) == 0)])
    return value, value**2 * np.sum(np.array(by_level)[:, 0] ** 2), by_level


def ips(score, dim, levels, rho, n, adaptive):
    """The estimate and its variance."""
    z = np.zeros((n, dim), np.float32)  # 250 MB for the firms
    v = generation(score, lanes, z[:1].copy(), np.zeros(1), np.zeros(n, int), np.inf, 0.0, z)
    family, value, fixed = np.arange(n), 1.0, iter(levels)
    while True:
        order = np.argsort(v, kind="stable")
        level = max(v[order[n // 10 - 1]], levels[-1]) if adaptive else next(fixed)
        passed = order[: n // 10 if adaptive and level > levels[-1] else np.sum(v <= level)]
        value *= len(passed) / n
        if level == levels[-1] or not value:
            shares = np.bincount(family[passed]) / max(len(passed), 1)
            return value, value**2 * (shares @ shares), None
        chosen = rng.integers(len(passed), size=n)
        v = generation(score, lanes, z[passed], v[passed], chosen, level, rho, z)
        family = family[passed][chosen]


def table(score, dim, levels, n, adaptive, published, truth):
    """One of the paper's tables, in millionths, and the details of its POP runs."""
    rows, details = {}, {}
    for (method, rho), (mean, std) in published.items():
        runs = [method(score, dim, levels, rho, round(SIZE * n), adaptive) for _ in range(RUNS)]
        values, variances = np.transpose([run[:2] for run in runs]) * [[1e6], [1e12]]
        spread = values.std(ddof=1) if RUNS >= 20 else np.sqrt(variances.mean())
        ours = f"{values.mean():.2f} ± {spread / np.sqrt(RUNS):.2f}"
        at_full_size = spread * np.sqrt(SIZE)
        rows[method.__name__.upper(), rho] = (
            f"{mean:.2f}",
            ours,
            f"{std:.2f}",
            f"{at_full_size:.2f}",
        )
        if method is pop:
            details[rho] = [run[2] for run in runs]
        if method is pop and (SIZE >= 1 or rho == 0.9):
            # The paper's spread sets the tolerance, so that a wrong one of ours cannot widen it.
            assert abs(values.mean() - truth) < 4 * std / np.sqrt(SIZE * RUNS)
            assert SIZE < 1 or rho == 0.5 or 0.5 < spread / std < 2
    columns = pd.MultiIndex.from_product([["mean", "deviation of a run"], ["paper", "ours"]])
    frame = pd.DataFrame(rows, index=columns).T
    return frame.rename_axis(["method", "ρ"]), details


def printed(*cells):
    """The paper's means and deviations, in the order of our rows."""
    return dict(zip([(method, rho) for method in (ips, pop) for rho in (0.9, 0.7, 0.5)], cells))


# %% [markdown]
# ## 2. Hedging: tables 3.1.1 and 3.1.2
#
# The event is a P&L of $-2.4$ or less, with five evenly spaced levels and $N = 10^5$. All entries
# are in millionths. The paper's plain simulation gave a 99% interval of 2.93 to 3.34. Our
# reference is $3.132 \pm 0.006$, by the method of `studies/references/hedging.py`.
#
# **Table 3.1.1: fixed levels.**

# %%
HEDGING = hedging, 50, -2.4 * np.arange(1, 6) / 5, 100_000
cells = (3.10, 0.529), (3.23, 1.33), (2.79, 2.59), (3.13, 0.207), (3.11, 0.398), (3.18, 0.844)
frame, hedging_details = table(*HEDGING, False, printed(*cells), truth=3.132)
frame

# %% [markdown]
# **Table 3.1.2: adaptive levels.**

# %%
cells = (3.06, 0.495), (2.98, 1.11), (2.45, 2.36), (3.18, 0.242), (3.10, 0.371), (3.06, 0.727)
table(*HEDGING, True, printed(*cells), truth=3.132)[0]

# %% [markdown]
# The paper's conclusions hold. POP is about twice as precise as IPS or more, both are best at
# $\rho = 0.9$, and adapting the levels costs little.
#
# Our deviations for IPS at the smaller $\rho$ are rough, and more often too low than too high. The
# final particles of such a run descend from only a few first ones, so most of the variance belongs
# to rare runs.
#
# ## 3. The firms: tables 3.2.2 and 3.2.3
#
# The event is that more than 100 of 125 firms default, with five levels and $N = 10^4$. The paper's
# plain simulation gave a 99% interval of 4.92 to 5.13 millionths. Ours is $5.04 \pm 0.02$,
# by the method of `studies/references/firms.py`.
#
# **Table 3.2.2: fixed levels.**

# %%
FIRMS = firms, 6350, 90 / (36 + 54 * np.arange(1, 6) / 5), 10_000
cells = (5.82, 4.37), (4.92, 1.56), (4.79, 3.80), (5.01, 0.80), (4.99, 1.02), (5.02, 1.94)
frame, firms_details = table(*FIRMS, False, printed(*cells), truth=5.044)
frame

# %% [markdown]
# **Table 3.2.3: adaptive levels.**

# %%
cells = (4.93, 1.91), (5.42, 1.58), (6.40, 5.00), (5.16, 0.85), (4.98, 1.02), (5.35, 2.05)
table(*FIRMS, True, printed(*cells), truth=5.044)[0]

# %% [markdown]
# POP again agrees with the paper. The paper's deviation of 4.37 for IPS at $\rho = 0.9$ stands out:
# its own adaptive run has 1.91, and elsewhere the two versions are alike. One very high run among
# the 100 would explain it, and the high mean beside it.
#
# The paper's text asks for "at least" 100 defaults, and its formula for more than 100. The formula
# is the one that fits, since 100 or more gives 6.3 millionths.
#
# ## 4. Each level's error: figures 3.1.1 and 3.2.1
#
# The POP runs with fixed levels also give each level's error and rejection rate. The paper draws
# these for a finer grid of $\rho$.

# %%
fig, axes = plt.subplots(2, 2, figsize=(9, 5.6), sharex=True)
for column, name, details in zip(axes.T, ("hedging", "firms"), (hedging_details, firms_details)):
    for k, shade in zip(range(1, 5), plt.cm.viridis(np.linspace(0, 0.85, 4))):
        reached = [[run[k] for run in runs if len(run) > k] for runs in details.values()]
        errors, rejected = np.transpose([np.mean(r or [[np.nan] * 2], axis=0) for r in reached])
        column[0].plot(list(details), 100 * errors, "o-", color=shade, label=f"level {k + 1}")
        column[1].plot(list(details), 100 * rejected, "o-", color=shade)
    column[0].set(title=name, ylabel="relative error (%)", ylim=(0, None))
    column[1].set(xlabel="ρ", ylabel="moves rejected (%)", xticks=list(details))
    column[1].axhspan(60, 80, color=rk.plot.colour("crude"), alpha=0.15, lw=0)
axes[0, 0].legend()
plt.show()

# %% [markdown]
# **Figures 3.1.1 and 3.2.1.** The error of each conditional probability, and the rejection rate of
# its chain. The grey band is the paper's advice, to reject 60% to 80% of moves. As it reports,
# deeper levels need a larger $\rho$ to stay in that band, and lose most from a small one.
#
# ## 5. Default curves: figure 3.2.3
#
# Lowering the barrier from 36 to $36t$ turns the event into a score of $t$ or less. So one run of
# the library's splitting towards a very low barrier gives the whole curve. The paper reports
# probabilities down to $10^{-24}$.

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
for defaults, lowest, budget, style in (
    (61, 12, 3e4, ":"),
    (101, 8, 3e4, "--"),
    (125, 2, 1e5, "-"),
):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)  # The budget is meant to end the run.
        deep = rk.probability(
            rk.models.Firms(defaults=defaults),
            below=(lowest / 36) ** min(SIZE, 1) ** 0.5,
            method="splitting",
            max_evaluations=round(budget * max(SIZE, 0.2)),
            rng=rng,
        )
    curve = deep.diagnostics["tail_curve"]
    share, p = 0.4 * curve["threshold"], curve["probability"]
    margin = np.exp(1.96 * curve["rel_error"])
    for ax in (left, right):
        ax.plot(share, p, style, color=BLUE, label=f"at least {defaults} defaults")
        ax.fill_between(share, p / margin, p * margin, color=BLUE, alpha=0.2, lw=0)
        ax.set(xlabel="barrier / starting value", ylabel="probability", xlim=(0, 1))
right.semilogy([0.4, 0.4], [1.719e-3, 5.044e-6], "x", color=BLACK, label="independent values")
right.legend()
plt.show()

# %% [markdown]
# **Figure 3.2.3.** The chance of default against the barrier, on a linear and a logarithmic scale.
# At the far end, these short runs know only the order of magnitude.
#
# ## 6. Rough volatility: figure 3.3.1 and table 3.3.1
#
# The paper prices far puts by POP. We use `rk.models.smile`, which is far more precise for the same
# work. Lesson 07 checks the one against the other.

# %%
LEVERAGES, STRIKES = (-0.3, -0.5, -0.7, -0.9), np.array([1, 2, 3, 5, 7, 10.5, 14, 19.5, 25, 32.5])
fig, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True)
for ax, hurst in zip(axes, (0.15, 0.75)):
    for leverage, shade in zip(LEVERAGES, plt.cm.viridis(np.linspace(0, 0.85, 4))):
        model = rk.models.FractionalSABR(hurst=hurst, leverage=leverage)
        variances = [vol.value**2 for vol in rk.models.smile(model, STRIKES, rng=rng).vols]
        ax.plot(np.log(STRIKES / 40), variances, "o-", ms=3, color=shade, label=f"ρ = {leverage}")
    ax.set(title=f"α = 0.5, H = {hurst}", xlabel="log(strike / spot)")
axes[0].set_ylabel("squared implied volatility")
axes[0].legend()
plt.show()

# %% [markdown]
# **Figure 3.3.1.** The implied variance is nearly linear in the log strike, as the paper observes,
# and the leverage $\rho$ tilts it.
#
# The paper takes the slope $\beta$ between the strikes 1 and 2, and turns it into a moment by Lee's
# formula, $q = 1/(2\beta) + \beta/8 - 1/2$.
#
# **Table 3.3.1: the moment $q$.**

# %%
PAPER = {
    (0.5, 0.15): (2.6133, 2.4222, 2.2593, 2.1235),
    (0.5, 0.25): (2.5515, 2.3823, 2.2042, 2.0653),
    (0.5, 0.75): (2.8058, 2.6733, 2.5465, 2.4339),
    (0.5, 0.9): (2.9753, 2.8715, 2.7918, 2.6919),
    (1.0, 0.15): (0.8251, 0.7905, 0.7597, 0.7325),
    (1.0, 0.25): (0.8267, 0.7913, 0.7591, 0.7297),
    (1.0, 0.75): (0.9211, 0.8950, 0.8686, 0.8449),
    (1.0, 0.9): (0.9632, 0.9449, 0.9277, 0.9113),
}
rows, gaps, errors = {key: {} for key in PAPER}, [], []
for (alpha, hurst), published in PAPER.items():
    for leverage, theirs in zip(LEVERAGES, published):
        model = rk.models.FractionalSABR(vol_of_vol=alpha, hurst=hurst, leverage=leverage)
        q = rk.models.smile(model, [1, 2], rtol=0.008 / np.sqrt(SIZE), rng=rng).moment
        rows[alpha, hurst][f"ρ = {leverage}", "paper"] = f"{theirs:.3f}"
        rows[alpha, hurst][f"ρ = {leverage}", "ours"] = f"{q.value:.3f}"
        gaps.append(q.value / theirs - 1)
        errors.append(q.rel_error)
print(f"our standard errors are at most {max(errors):.1%}")
print(f"ours over the paper's: {min(gaps):+.1%} to {max(gaps):+.1%}, mean {np.mean(gaps):+.1%}")
assert all(abs(gap) < 0.02 + 4 * error for gap, error in zip(gaps, errors))
pd.DataFrame(rows).T.rename_axis(["α", "H"])

# %% [markdown]
# The table reproduces to about 2%. Ours are a little higher on average, by more than our noise. The
# paper does not say how it steps the price, which may be the cause.
#
# Two of its remarks do not hold. It calls $q$ the critical moment, which is a limit as the strike
# goes to zero, and lesson 07 shows that this limit is zero. It also says that the implied variance
# at the last strike, divided by the log strike, gives much the same $q$ as the slope does.

# %%
beta = rk.models.smile(rk.models.FractionalSABR(), 1, rng=rng).vols[0].value ** 2 / np.log(40)
by_ratio = 1 / (2 * beta) + beta / 8 - 1 / 2
print(f"q from the last strike alone is {by_ratio:.2f}, against the table's 2.61")
assert by_ratio > 1.1 * 2.6133

# %% [markdown]
# ## 7. Sensitivities: table 3.4.1
#
# The table gives relative sensitivities of an option on a basket of two shares. The paper derives
# its weights for the digital option, but the table is for the put, so we show both. The exact
# values come from one integral over the first share's shock, as in lesson 08.


# %%
def exact(units=10.0, vol=0.25, correlation=0.9):
    """The digital and the put."""
    z = np.linspace(-12, 12, 24_001)
    room = np.maximum(100 - 10 * units * np.exp(0.01 + vol * z - vol**2 / 2), 1e-300)
    known, rest = 0.225 * correlation, 0.225 * np.sqrt(1 - correlation**2)
    mean = 100 * np.exp(0.01 + known * z - known**2 / 2)
    d = np.log(room / mean) / rest + rest / 2
    given_z = [stats.norm.cdf(d), room * stats.norm.cdf(d) - mean * stats.norm.cdf(d - rest)]
    return np.trapezoid(given_z * stats.norm.pdf(z), z)


PAPER = {
    ("weights[0]", "units", 10.0): ("-0.7155 ± 0.0046", "-0.7120 ± 0.0157", "-0.7155 to -0.7129"),
    ("vol[0]", "vol", 0.25): ("24.008 ± 0.176", "23.925 ± 0.484", "23.929 to 24.011"),
    ("correlation[0,1]", "correlation", 0.9): ("3.106 ± 0.025", "3.087 ± 0.113", "3.080 to 3.099"),
}
found = rk.sensitivities(
    rk.models.Basket(), below=100, payoff=lambda x, v: 100 - v, rtol=0.003 / np.sqrt(SIZE), rng=rng
)
columns = {}
for (name, key, at), published in PAPER.items():
    digital, put = np.log(exact(**{key: at + 1e-6}) / exact(**{key: at - 1e-6})) / 2e-6
    ours = found[name]
    columns[name] = (
        *published,
        f"{ours.value:.4f} ± {ours.stderr:.4f}",
        f"{put:.4f}",
        f"{digital:.4f}",
    )
    assert abs(ours.value - put) < 4 * ours.stderr
index = [
    ("paper", "POP"),
    ("paper", "differences, a million paths"),
    ("paper", "differences, a billion paths (99%)"),
    ("ours", "rk.sensitivities"),
    ("ours", "exact, put"),
    ("ours", "exact, digital"),
]
pd.DataFrame(columns, pd.MultiIndex.from_tuples(index))

# %% [markdown]
# The paper's POP values match the put. The exact values lie just outside all three of its 99%
# intervals from finite differences, which have a bias of their own.
#
# ## 8. Misprints
#
# A few of these may belong to the scan that we read.
#
# | where | printed | should be |
# |---|---|---|
# | POP, step 2 | a sum over $k$ | a sum over $i$ |
# | section 3.2 | at least $L$ defaults | more than $L$, as its formula has |
# | section 3.2 | the sets $A_k$ lack a bracket | $z_i\,(B_i + \frac{k}{n}(S_i(0) - B_i)) \le B_i$ |
# | formula (3.6) | $1/2\beta_L$ | read as $1/(2\beta_L)$ |
# | section 3.3 | the lowest log strike is $-3.75$ | $\log(1/40) = -3.69$ |
# | section 3.4 | the first weight serves $p_i$ | it must be divided by $p_i$ |
#
# Starting each POP chain at the first hit biases short chains, as lesson 04 shows. At the paper's
# sizes that is negligible. [Differences from the sources](../../docs/differences.md) lists the
# figures that we leave out.
