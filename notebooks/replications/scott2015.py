# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Replication: Scott (2015)
#
# *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes and Portfolio
# Losses* (University of Western Ontario) has four tables and fourteen figures of results in
# chapters 2 to 4. This notebook computes them, and sets the published values beside ours. We had
# the thesis as scanned text, so each figure follows its description, and we compare it with what
# the text says about it.
#
# Lessons [10](../10_credit_tilts.ipynb), [11](../11_pd_lgd.ipynb),
# [14](../14_diffusion_extremes.ipynb) and [15](../15_diffusion_steering.ipynb) explain the methods.
# The notebook runs in about a minute.
#
# **Contents**
#
# - [1\. The mean path: figure 2.1](#1.-The-mean-path:-figure-2.1)
# - [2\. Two rules for the drift: figures 2.2 and 2.3](#2.-Two-rules-for-the-drift:-figures-2.2-and-2.3)
# - [3\. Fixed drifts: figures 2.4 to 2.6](#3.-Fixed-drifts:-figures-2.4-to-2.6)
# - [4\. The loss and its mean: figures 3.1, 3.5 and 3.2](#4.-The-loss-and-its-mean:-figures-3.1,-3.5-and-3.2)
# - [5\. The CV of each shift: figures 3.3 and 3.4](#5.-The-CV-of-each-shift:-figures-3.3-and-3.4)
# - [6\. Ten groups: tables 3.1 and 3.3](#6.-Ten-groups:-tables-3.1-and-3.3)
# - [7\. Equal loans in a t copula: table 3.2](#7.-Equal-loans-in-a-t-copula:-table-3.2)
# - [8\. PD and LGD: table 4.1 and figures 4.1 to 4.4](#8.-PD-and-LGD:-table-4.1-and-figures-4.1-to-4.4)
# - [9\. Misprints](#9.-Misprints)

# %% tags=["parameters"]
SEED = 1  # of every random number below
STRIDE = 1  # 1 simulates every row and point; n simulates every nth. Try 5.
SAMPLES = 50_000  # in a run, pilots included; the thesis has about a million. Try 20_000.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import rarekit as rk
from rarekit.credit import Portfolio, tail_mean, tail_probability
from rarekit.plot import colour

rk.plot.use_style()
rng = np.random.default_rng(SEED)


def spend(estimator, *arguments, samples=SAMPLES, **options):
    """Use up a fixed budget, as the thesis does, without the warning that it ran out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return estimator(*arguments, rng=rng, rtol=1e-6, max_evaluations=samples, **options)


def agree(one, other):
    return abs(one.value - other.value) < 4 * np.hypot(one.stderr, other.stderr)


def cv(found):
    return found.diagnostics["cv"]


def short(found):
    return f"{found.value:.2e} ± {found.rel_error:.1%}"


def table(rows, *index):
    """Each row maps (group, column) to its text."""
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(list(index))


# %% [markdown]
# ## 1. The mean path: figure 2.1
#
# The thesis's drift follows $h_t$, the mean of a Brownian motion given that it passes both $a$ and
# $-b$ by the time 1. It computes $h_t$ from a series, and does not state its barriers.
#
# We compute it on a grid, as in lesson 15. The chance of each state at time $t$, times the chance
# of success from there, is proportional to its chance given success. Reflection gives the
# probability of the event, as a check.


# %%
def both_barriers(a, b):
    """P(max W > a, min W < -b) at time 1."""
    k = np.arange(1, 30)
    return 2 * (-1.0) ** (k + 1) @ (stats.norm.sf(a + k * (a + b)) + stats.norm.sf(b + k * (a + b)))


def mean_path(a, b, gap=0.05):
    y, steps = gap * np.arange(-140, 141), round(3 / gap**2)
    # The stage after a visit to each node. Bits 1 and 2 are the barriers still to be touched.
    after = np.arange(4)[:, None] & ~((y > a - gap / 2) + 2 * (y < gap / 2 - b))
    nodes = np.arange(len(y))

    def step(values):
        return (np.roll(values, 1, 1) + 4 * values + np.roll(values, -1, 1)) / 6

    success = [np.outer([1.0, 0, 0, 0], np.ones(len(y)))]
    for _ in range(steps):
        success.append(step(success[-1][after, nodes]))
    assert np.isclose(success[-1][3, 140], both_barriers(a, b), rtol=0.01)
    chance, means = np.outer([0, 0, 0, 1.0], y == 0), []
    for g in success[::-1]:
        means.append((chance * g).sum(axis=0) @ y / (chance * g).sum())
        moved, chance = step(chance), np.zeros_like(chance)
        np.add.at(chance, (after, nodes), moved)
    return np.array(means)


ax = plt.subplots()[1]
for a, b in ((2, 0.5), (2.5, 1), (1, 2), (1.5, 1.5)):
    h = mean_path(a, b)
    (line,) = ax.plot(np.linspace(0, 1, len(h)), h, label=f"a = {a}, b = {b}")
    ax.plot([1.03, 1.03], [a, -b], "_", ms=12, mew=2, color=line.get_color())
    assert np.allclose(h, 0) if a == b else h[len(h) // 5] * (a - b) < 0 < h[-1] * (a - b)
ax.set(xlabel="time", ylabel="mean path $h_t$")
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# **Figure 2.1.** The mean path for four pairs of barriers, which are marked on the right.
#
# As the thesis says, the path heads for the nearer barrier first, ends close to the farther one,
# and is nearly two straight pieces. It does not reach the nearer barrier, because the paths touch
# that at different times. With equal barriers the two orders cancel, and the drift is zero.
#
# ## 2. Two rules for the drift: figures 2.2 and 2.3
#
# For a geometric Asian call, the payoff is proportional to $(e^{aI} - c)^+$, where
# $I = \int_0^1 W_t\,dt$ and $a = 0.25$. Both the entropy rule and that of Guasoni and Robertson
# give a drift $\alpha(1 - t)$.
#
# That drift shifts the normal variable $I$, whose variance is $1/3$, with the weight
# $e^{-\alpha I + \alpha^2/6}$. So one integral gives each CV, which the thesis estimates by
# simulation.


# %%
def slopes(c, a=0.25):
    edge = np.sqrt(3) * np.log(c) / a
    likeliest = optimize.brentq(lambda x: a * x + 3 * np.log((x - a) / (c * x)), a + 1e-9, 100)
    return likeliest, np.sqrt(3) * stats.norm.pdf(edge) / stats.norm.sf(edge)


def asian_cv(alpha, c=1.3869):
    i = np.log(c) / 0.25 + np.linspace(0, 4, 2001)
    payoff, density = np.exp(0.25 * i) - c, stats.norm.pdf(i, 0, 3**-0.5)
    second = np.trapezoid(payoff**2 * density * np.exp(alpha**2 / 6 - alpha * i), i)
    return np.sqrt(second / np.trapezoid(payoff * density, i) ** 2 - 1)


cs, alphas = np.linspace(1, 1.9, 40), np.linspace(3.5, 6, 101)
curve = np.array([asian_cv(alpha) for alpha in alphas])
left, right = plt.subplots(1, 2, figsize=(9, 3.4))[1]
right.plot(alphas, curve, color=colour("exact"))
rules = zip(("guasoni-robertson", "entropy"), np.transpose([slopes(c) for c in cs]), slopes(1.3869))
for name, values, alpha in rules:
    left.plot(cs, values, color=colour(name), label=name.title())
    right.plot(alpha, asian_cv(alpha), "o", color=colour(name))
    assert asian_cv(alpha) < 1.05 * curve.min()
left.set(xlabel="$c$", ylabel=r"slope $\alpha$", title="Figure 2.2")
right.set(xlabel=r"slope $\alpha$", ylabel="CV", title="Figure 2.3")
left.legend()
plt.show()

# %% [markdown]
# **Figures 2.2 and 2.3.** Left: the two slopes draw together as the event gets rarer. Right: at
# $c = 1.3869$, both are within a few per cent of the lowest CV. Both agree with the thesis.
#
# ## 3. Fixed drifts: figures 2.4 to 2.6
#
# The thesis plots the CV of each drift against the probability of the event for a plain Brownian
# motion. We use its CIR and OU processes, and our own barriers.
#
# The library runs the thesis's drifts, with two differences: its Poisson rate adapts to the path,
# and its mean path has 16 pieces where the thesis has two. We add steering, which is not in the
# thesis.

# %%
rate = rk.diffusion.CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
spread = rk.diffusion.OU(start=0.06, reversion=1, mean=0, vol=np.sqrt(2))
highs = [{"above": a} for a in np.linspace(0.1, 0.4, 7)[::STRIDE]]
pairs = [{"above": a, "below": -a / 1.5} for a in np.linspace(0.8, 3.6, 7)[::STRIDE]]
DRIFTS = {"none": "no drift", "constant": "constant", "entropy": "mean path", "auto": "steering"}


def brownian_chance(above, below=None):
    if below is None:
        return 2 * stats.norm.sf(2 * (np.sqrt(above) - np.sqrt(0.06)) / 0.15)
    return both_barriers((above - 0.06) / np.sqrt(2), (0.06 - below) / np.sqrt(2))


PANELS = {
    "2.4: CIR, the probability": (rate, highs, None),
    "2.5: CIR, the payoff $S_T^2$": (rate, highs, lambda end: end**2),
    "2.6: OU, two barriers": (spread, pairs, None),
}
fig, axes = plt.subplots(1, 3, figsize=(10, 3.7), sharey=True)
for ax, (title, (process, events, payoff)) in zip(axes, PANELS.items()):
    rarity = [-np.log10(brownian_chance(**event)) for event in events]
    for method, name in DRIFTS.items():
        options = {"method": method, "payoff": payoff, "samples": 2 * SAMPLES}
        runs = [spend(rk.diffusion.extremes, process, 1, **event, **options) for event in events]
        cvs = [cv(run) if run.diagnostics["hits"] >= 10 else np.nan for run in runs]
        ax.semilogy(rarity, cvs, "o-", ms=4, color=colour(method), label=name)
    assert max(cvs) < 2
    ax.set(title=title, xlabel=r"$-\log_{10}$ of the Brownian probability")
axes[0].set_ylabel("CV")
fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
plt.show()

# %% [markdown]
# **Figures 2.4 to 2.6.** The CV of each drift. A line ends where its method has fewer than ten
# hits, and large CVs are measured only roughly.
#
# These show what the thesis reports. Without a drift the CV grows exponentially. A constant drift
# is enough for one barrier, and fails for two, where the mean path goes on working. Lesson 15 shows
# that it can still miss one order of the barriers.
#
# ## 4. The loss and its mean: figures 3.1, 3.5 and 3.2
#
# The thesis's shift rests on the loss being close to its mean given the factors. For 1,000 loans
# with a PD of 2%, it reports a correlation between the two of over 90% in a Gaussian copula with
# loading 0.2. In a t copula with loading 0.3 and 15 degrees of freedom, it reports over 98%.


# %%
def chance(z, pd, loading, dof=np.inf, w=1):
    """The PD given the factors. Along its last axis, `z` holds them."""
    own = np.sqrt(1 - np.sum(np.square(loading), axis=-1))
    return special.ndtr((stats.t(dof).ppf(pd) * np.sqrt(w) - z @ np.transpose(loading)) / own)


z, w = rng.standard_normal((100_000, 1)), rng.chisquare(15, 100_000) / 15
MEANS = {
    "3.1: Gaussian": (chance(z, 0.02, [0.2]), 0.9),
    "3.5: t": (chance(z, 0.02, [0.3], 15, w), 0.98),
}
axes = plt.subplots(1, 2, figsize=(8.4, 3.8))[1]
for ax, (title, (means, claimed)) in zip(axes, MEANS.items()):
    losses = rng.binomial(1000, means) / 1000
    correlation = np.corrcoef(means, losses)[0, 1]
    ax.plot(means[:100], losses[:100], "o", ms=4, color=colour("crude"))
    ax.axline((0, 0), slope=1, lw=1, color=colour("exact"))
    ax.set(title=f"{title}, correlation {correlation:.1%}", xlabel="mean loss given the factors")
    assert correlation > claimed
axes[0].set_ylabel("loss, as a share of the book")
plt.show()

# %% [markdown]
# **Figures 3.1 and 3.5.** A hundred simulated years in each copula. The correlations are from
# 100,000 years, and both claims hold.
#
# The twist rests on a second approximation: given the factors and $L \ge x$, the mean loss is about
# the larger of $x$ and its plain mean. We average the error of this over the factor by quadrature,
# where the thesis simulates.


# %%
def twist_error(loans, needed):
    z, k = np.linspace(-6, 6, 241), np.arange(needed, loans + 1)[:, None]
    pi = chance(z[:, None], 0.02, [0.2])
    tail = (k * special.softmax(stats.binom.logpmf(k, loans, pi), axis=0)).sum(axis=0) / loans
    return np.trapezoid(np.abs(tail - np.maximum(pi, needed / loans)) * stats.norm.pdf(z), z)


counts = np.r_[0:20, 20:201:10]
errors = np.array([twist_error(200, count) for count in counts])
ax = plt.subplots()[1]
ax.plot(counts / 200, 1e4 * errors, ".-", color=colour("exact"))
ax.axvline(0.02, color=colour("threshold"), ls="--", label="x = PD")
ax.set(xlabel="threshold $x$", ylabel="mean error, in basis points")
ax.legend()
plt.show()
print(f"the error is largest at x = {counts[errors.argmax()] / 200}")
for loans in (200, 1000):
    print(f"x = 0.2, {loans} loans: {1e4 * twist_error(loans, loans // 5):.1f} basis points")
assert abs(counts[errors.argmax()] / 200 - 0.02) < 0.011

# %% [markdown]
# **Figure 3.2.** The error for 200 loans. As the thesis says, it vanishes at both ends, and is
# largest near the PD.
#
# The thesis quotes about 5 basis points for the book of Figure 3.3, which has 1,000 loans and
# $x = 0.2$. We find that size of error for 200 loans, and a fifth of it for 1,000.
#
# ## 5. The CV of each shift: figures 3.3 and 3.4
#
# For two groups of equal loans, the second moment of the twisted term is a finite sum, given the
# factors. Integrating it against the weight of a shift gives that shift's exact CV.
#
# Figure 3.3 has 1,000 loans on one factor, with a PD of 2% and a loading of 0.2. Figure 3.4 has two
# groups of 250 on two factors. The threshold is a fifth of the book in both.


# %%
def exact_cvs(z, shifts, size, pds, loadings):
    """The CV of each shift, from a grid z, for two groups of this size; and Scott's shift."""
    pi, needed, k = chance(z, pds, loadings), round(0.4 * size), np.arange(size + 1)
    theta = np.zeros((len(z), 1))
    for step in 8 / 2 ** np.arange(20):
        twisted = special.expit(special.logit(pi) + theta + step)
        theta += step * (twisted.mean(axis=1, keepdims=True) < 0.2)
    psi = size * np.log1p(pi * np.expm1(theta)).sum(axis=1)
    first, second = stats.binom.pmf(k, size, pi.T[..., None])

    def tail(tilt):
        """E[exp(-tilt L); L >= needed] at each point."""
        beyond = (second * np.exp(-tilt * k))[:, ::-1].cumsum(axis=1)[:, ::-1]
        return (first * np.exp(-tilt * k) * beyond[:, np.maximum(needed - k, 0)]).sum(axis=1)

    mass, reached = special.softmax(-(z**2).sum(axis=1) / 2), pi.mean(axis=1) >= 0.2
    direct = np.average(z[reached], axis=0, weights=mass[reached])
    shifts, square = np.vstack([shifts, direct]), mass * np.exp(psi) * tail(theta)
    moments = np.exp((shifts**2).sum(axis=1) / 2) * (np.exp(-shifts @ z.T) @ square)
    *cvs, its_cv = np.sqrt(moments / (mass @ tail(0)) ** 2 - 1)
    print(f"Scott's shift {direct.round(1)} has CV {its_cv:.2f}; the best has {min(cvs):.2f}")
    return np.array(cvs), direct, its_cv


left, right = plt.subplots(1, 2, figsize=(9.4, 3.9))[1]
mus = np.linspace(-9, -2, 71)
line = np.arange(-10, 6, 0.02)[:, None]
cvs, direct, its_cv = exact_cvs(line, mus[:, None], 500, [0.02, 0.02], [[0.2], [0.2]])
left.semilogy(mus, cvs, color=colour("exact"))
left.plot(direct, its_cv, "o", color=colour("direct"), label="Scott's shift")
left.set(xlabel=r"shift $\mu$", ylabel="CV", title="Figure 3.3")
left.legend()
assert its_cv < 1.1 * cvs.min()

plane, mus = np.mgrid[-9:4:0.2, -10:4:0.2].reshape(2, -1).T, np.mgrid[-6:-1:0.15, -7:-2:0.15]
groups = 250, [0.025, 0.0145], [[0.1, 0.1], [0.1, 0.2]]
cvs, direct, its_cv = exact_cvs(plane, mus.reshape(2, -1).T, *groups)
levels = [2.5, 3, 4, 6, 10, 20, 50]
right.clabel(
    right.contour(*mus, cvs.reshape(mus[0].shape), levels, colors=colour("exact")), fmt="%g"
)
right.plot(*direct, "o", color=colour("direct"))
right.set(xlabel=r"$\mu_1$", ylabel=r"$\mu_2$", title="Figure 3.4", aspect="equal")
plt.show()

# %% [markdown]
# **Figures 3.3 and 3.4.** The exact CV of the two-stage estimator, for each shift of the factors.
#
# The thesis calls its shift very nearly optimal. Its CV is 4% above the best in the first case, and
# 22% above in the second. In both it goes a little too far, because it ignores the losses that bad
# luck brings in a milder economy.
#
# ## 6. Ten groups: tables 3.1 and 3.3
#
# Appendix C of the thesis gives ten groups of loans on 15 factors. Losses are shares of the total
# exposure. The reference is the library's default method. Each $\pm$ is a relative standard error.
#
# **Table 3.1: the Gaussian copula.**

# %%
PDS = np.array([4, 31, 12, 24, 39, 17, 28, 30, 17, 26]) / 1000
EXPOSURES = np.array([1522, 478, 2457, 316, 924, 746, 1668, 287, 1273, 329])
LOADINGS = [  # In thousandths, with a row for each group.
    [15, 67, 42, 129, 107, 65, 93, 46, 14, 86, 3, 18, 66, 122, 112],
    [105, 85, 39, 71, 51, 79, 45, 59, 50, 65, 56, 72, 76, 85, 53],
    [42, 123, 2, 67, 79, 106, 67, 50, 76, 28, 107, 1, 98, 58, 15],
    [32, 93, 70, 43, 106, 69, 72, 100, 59, 74, 80, 99, 11, 108, 57],
    [44, 52, 12, 56, 114, 26, 20, 95, 6, 16, 67, 110, 85, 69, 39],
    [49, 107, 19, 63, 120, 59, 73, 56, 30, 87, 112, 118, 67, 72, 52],
    [71, 17, 81, 9, 25, 55, 90, 90, 108, 77, 13, 127, 22, 88, 108],
    [73, 8, 111, 115, 33, 125, 55, 122, 2, 7, 117, 65, 121, 47, 52],
    [51, 11, 126, 8, 116, 80, 108, 101, 112, 7, 14, 35, 76, 31, 50],
    [51, 21, 74, 56, 77, 90, 94, 91, 10, 20, 67, 13, 57, 75, 47],
]


def ten_groups(loans):
    exposure = EXPOSURES / EXPOSURES.sum() / (loans // 10)
    return Portfolio(exposure, PDS, loadings=np.divide(LOADINGS, 1000), count=loans // 10)


PRINTED = {  # The mean and CV of Scott's shift, and of Glasserman and Li's.
    (0.15, 200): ((4.29e-5, 3.37), (4.33e-5, 1.89)),
    (0.30, 200): ((1.70e-9, 4.06), (1.68e-9, 2.28)),
    (0.15, 2000): ((6.85e-6, 2.22), (6.78e-6, 3.04)),
    (0.30, 2000): ((7.94e-11, 2.74), (7.99e-11, 2.88)),
}
NAMES = {"direct": "Scott", "glasserman-li": "Glasserman-Li"}
rows = {}
for (x, loans), cells in list(PRINTED.items())[::STRIDE]:
    reference = spend(tail_probability, ten_groups(loans), x, samples=3 * SAMPLES)
    for method, (mean, printed_cv) in zip(NAMES, cells):
        found = spend(tail_probability, ten_groups(loans), x, method=method)
        assert agree(found, reference) and abs(mean / reference.value - 1) < 0.08
        rows[x, loans, NAMES[method]] = {
            ("probability", "thesis"): f"{mean:.2e}",
            ("probability", "ours"): short(found),
            ("probability", "reference"): short(reference),
            ("CV", "thesis"): f"{printed_cv:.2f}",
            ("CV", "ours"): f"{cv(found):.2f}",
        }
table(rows, "x", "loans", "shift")

# %% [markdown]
# The printed probabilities are about 1 to 5% above the reference. Appendix C has three decimals,
# and moving the PDs and loadings within that rounding moves the answers by more than this. Our CVs
# match the printed ones, or are up to a third lower.
#
# **Table 3.3: the mean loss beyond $x$,** for 500 loans in a t copula with 5 degrees of freedom.
# The printed thresholds are ten equally spaced values, rounded. The deviations are those of a run
# of 10,000 samples, in thousandths. We scale ours from the standard error of one longer run.

# %%
PRINTED = [  # The probability, the mean, and the deviations of the tilted and the plain mean.
    (8.2e-3, 0.263, 1.4, 6.1),
    (4.1e-3, 0.306, 2.1, 9.2),
    (2.1e-3, 0.348, 1.4, 11),
    (9.7e-4, 0.389, 1.4, 16),
    (5.1e-4, 0.430, 1.1, None),
    (2.2e-4, 0.470, 1.8, None),
    (8.5e-5, 0.511, 1.3, None),
    (3.4e-5, 0.552, 2.2, None),
    (1.2e-5, 0.592, 2.0, None),
    (3.7e-6, 0.633, 1.4, None),
]


def deviation(found):
    return f"{1000 * found.stderr * np.sqrt(found.evaluations / 10_000):.1f}"


book, rows = ten_groups(500), {}
for x, (p, mean, tilted, plain) in list(zip(np.linspace(0.2, 0.6, 10), PRINTED))[::STRIDE]:
    found = spend(tail_mean, book, x, 5, method="direct")
    crude = plain and spend(tail_mean, book, x, 5, method="crude", samples=4 * SAMPLES)
    assert abs(found.value - mean) < 0.001 + 4 * found.stderr
    rows[f"{x:.3f}"] = {
        ("probability", "thesis"): f"{p:.1e}",
        ("probability", "ours"): short(spend(tail_probability, book, x, 5)),
        ("mean", "thesis"): f"{mean:.3f}",
        ("mean", "ours"): str(found),
        ("deviation, tilted", "thesis"): f"{tilted:.1f}",
        ("deviation, tilted", "ours"): deviation(found),
        ("deviation, plain", "thesis"): f"{plain:.1f}" if plain else "",
        ("deviation, plain", "ours"): deviation(crude) if plain else "",
    }
table(rows, "x")

# %% [markdown]
# All ten means match. The fifth and sixth probabilities are printed about 10% and 7% too high.
# Plain runs have too few hits for the last six rows, as in the thesis.
#
# ## 7. Equal loans in a t copula: table 3.2
#
# The base case has 2,000 loans with a PD of 2.9% and a loading of 0.3, 15 degrees of freedom, and
# $x = 0.4$. Each row changes one of these.
#
# Here we have an exact answer. At least $k$ of $N$ loans default when the $k$th smallest of $N$
# uniforms, which has a beta law, is below the PD given the factors. Given that uniform and $W$,
# this is a normal probability for $Z$. We integrate over the other two.


# %%
def exact_tail(loans, loading, dof, needed):
    scores, weights = special.roots_hermitenorm(16)
    uniform = stats.beta(needed, loans - needed + 1).ppf(special.ndtr(scores))[:, None]
    w = np.geomspace(1e-9, 10, 3000)
    room = stats.t(dof).ppf(0.029) * np.sqrt(w) - np.sqrt(1 - loading**2) * special.ndtri(uniform)
    density = w * stats.gamma(dof / 2, scale=2 / dof).pdf(w)
    return np.trapezoid(special.ndtr(room / loading) * density, np.log(w)) @ weights / weights.sum()


PRINTED = {  # The mean and CV of Scott's method, and of Chan and Kroese's.
    ("loans", 500): (4.29e-5, 3.85, 4.27e-5, 2.06),
    ("loans", 1625): (3.93e-5, 3.91, 3.93e-5, 1.08),
    ("loans", 2750): (3.95e-5, 3.96, 3.90e-5, 0.471),
    ("loans", 3875): (3.92e-5, 3.94, 3.88e-5, 0.413),
    ("loans", 5000): (3.93e-5, 3.93, 3.88e-5, 0.546),
    ("loading", 0.1): (5.66e-9, 5.77, 5.53e-9, 0.89),
    ("loading", 0.2): (1.27e-6, 4.77, 1.27e-6, 4.45),
    ("loading", 0.3): (3.88e-5, 3.94, 3.94e-5, 1.45),
    ("loading", 0.4): (3.65e-4, 3.29, 3.66e-4, 0.17),
    ("loading", 0.5): (1.63e-3, 2.85, 1.64e-3, 0.59),
    ("x", 0.1): (4.53e-2, 2.21, 4.52e-2, 0.14),
    ("x", 0.225): (2.36e-3, 3.1, 2.37e-3, 0.18),
    ("x", 0.35): (1.32e-4, 3.7, 1.32e-4, 0.777),
    ("x", 0.475): (5.66e-6, 4.23, 5.73e-6, 0.591),
    ("x", 0.6): (1.44e-7, 4.76, 1.37e-7, 18.02),
    ("dof", 2): (8.55e-3, 2.75, 8.66e-3, 0.177),
    ("dof", 5): (1.21e-3, 3.29, 1.21e-3, 0.172),
    ("dof", 7): (4.63e-4, 3.52, 4.65e-4, 0.256),
    ("dof", 10): (1.51e-4, 3.72, 1.52e-4, 0.286),
    ("dof", 12): (8.25e-5, 3.85, 8.33e-5, 0.602),
}
rows, ratios = {}, []
for (name, value), (mean, printed_cv, rival, rival_cv) in list(PRINTED.items())[::STRIDE]:
    case = {"loans": 2000, "loading": 0.3, "dof": 15, "x": 0.4} | {name: value}
    loans, loading, dof, x = case.values()
    book, k = Portfolio(1, 0.029, loadings=loading, count=loans), round(x * loans)
    truth = exact_tail(loans, loading, dof, k + 1)
    found = spend(tail_probability, book, k, dof, strict=True, method="direct")
    other = spend(tail_probability, book, k, dof, strict=True, method="chan-kroese", samples=6400)
    assert abs(found.value - truth) < 4 * found.stderr and abs(printed_cv / cv(found) - 1) < 0.15
    ratios.append(other.value / truth)
    rows[name, f"{value:g}"] = {
        ("exact", "L ≥ x"): f"{exact_tail(loans, loading, dof, k):.2e}",
        ("exact", "L > x"): f"{truth:.2e}",
        ("Scott", "thesis"): f"{mean:.2e}",
        ("Scott", "ours"): short(found),
        ("Scott's CV", "thesis"): f"{printed_cv:.2f}",
        ("Scott's CV", "ours"): f"{cv(found):.2f}",
        ("Chan-Kroese", "thesis"): f"{rival:.2e}",
        ("Chan-Kroese", "ours"): short(other),
        ("its CV", "thesis"): f"{rival_cv:.2f}",
        ("its CV", "ours"): f"{cv(other):.2f}",
    }
assert abs(np.median(ratios) - 1) < 0.02
table(rows, "changed", "to")

# %% [markdown]
# The printed values are those of $L > x$, though the text defines the event with $\ge$. The first
# row shows the difference best. Scott's CVs reproduce.
#
# The CVs of Chan and Kroese's method do not. The printed ones jump between 0.14 and 18, while ours
# change smoothly from row to row. Both depend on shifts fitted in a pilot run, and the thesis's may
# have been noisier. Its estimate at $x = 0.6$, where the CV is 18, is 5% too low.
#
# ## 8. PD and LGD: table 4.1 and figures 4.1 to 4.4
#
# The pool is that of lesson 11, which computes the exact probability of losing a tenth of it as
# $1.87 \times 10^{-7}$. The **first-stage** estimator only shifts the factors. The **two-stage**
# one also twists the losses.
#
# **Table 4.1.**

# %%
pool = rk.credit.PdLgd(
    obligors=200,
    pd=0.029,
    lgd_beta=(0.63, 0.975),
    pd_loading=0.25,
    lgd_loading=0.0588**0.5,
    factor_correlation=0.25,
    idiosyncratic_correlation=0.2,
)
PRINTED = {"first-stage": (1.71e-7, 21.97), "two-stage": (1.85e-7, 3.37)}
rows = {}
for method, (mean, printed_cv) in PRINTED.items():
    found = spend(tail_probability, pool, 20, method=method)
    rows[method] = {
        ("probability", "thesis"): f"{mean:.2e}",
        ("probability", "ours"): short(found),
        ("CV", "thesis"): f"{printed_cv:.1f}",
        ("CV", "ours"): f"{cv(found):.1f}",
    }
assert abs(found.value - mean) < 4 * np.hypot(found.stderr, mean * printed_cv / 1000)
table(rows, "estimator")

# %% [markdown]
# The two-stage row reproduces. The first-stage terms are so skewed that a run usually
# underestimates both the probability and its own CV, so that row varies from seed to seed.
#
# Figure 4.3 counts the trials of the rejection step. With the thesis's test (4.18), a loan takes
# $e^\theta$ trials on average, where $\theta$ is the twist for one loan. We average that over the
# shifted factors by quadrature, with the twist of lesson 11.

# %%
z, eta = np.mgrid[-17:4:0.25, -5:13:0.25].reshape(2, -1).T, np.arange(-7, 7, 0.35)
a, b, beta, rho = 0.25, 0.0588**0.5, 0.25, 0.2
scores = np.linspace(-12, 12, 2401)
g = b * (z @ [beta, np.sqrt(1 - beta**2)])[:, None] + np.sqrt(1 - b**2) * eta
y = np.interp(g, scores, stats.beta(*pool.lgd_beta).ppf(special.ndtr(scores)))
cut = (special.ndtri(pool.pd) - a * z[:, :1]) / np.sqrt(1 - a**2)
m = special.ndtr((cut - rho * eta) / np.sqrt(1 - rho**2)) * stats.norm.pdf(eta) * 0.35


def trials(x):
    reached = z[(m * y).sum(axis=1) >= x]
    shift = special.softmax(-(reached**2).sum(axis=1) / 2) @ reached
    near = np.linalg.norm(z - shift, axis=1) < 5
    losses, chances, theta = y[near], m[near], np.zeros((near.sum(), 1))
    for step in 8 / 2 ** np.arange(12):
        twisted = chances * np.exp((theta + step) * losses)
        mean = (twisted * losses).sum(axis=1) / (1 + (twisted - chances).sum(axis=1))
        theta[:, 0] += step * (mean < x)
    return special.softmax(-((z[near] - shift) ** 2).sum(axis=1) / 2) @ np.exp(theta[:, 0])


xs = np.linspace(0.1, 0.6, 6)[::STRIDE]
axes = plt.subplots(2, 2, figsize=(9, 6.2), sharex=True)[1].ravel()
for method, samples in zip(PRINTED, (SAMPLES, SAMPLES // 4)):
    runs = [spend(tail_mean, pool, 200 * x, method=method, samples=samples) for x in xs]
    curves = {
        0: [run.diagnostics["probability"] for run in runs],
        1: [cv(run) for run in runs],
        3: [run.rel_error * np.sqrt(run.evaluations) for run in runs],
    }
    fills = [colour(method) if run.evaluations > 20 * cv(run) ** 2 else "white" for run in runs]
    for place, curve in curves.items():
        axes[place].semilogy(xs, curve, color=colour(method), label=method)
        axes[place].scatter(xs, curve, 24, fills, edgecolors=colour(method), zorder=3)
counts = np.array([trials(x) for x in xs])
axes[2].plot(xs, counts, "o-", ms=4, color=colour("two-stage"), label="trials for each loan")
axes[2].plot(xs, 1.5 * counts, ":", color=colour("two-stage"), label="random numbers, relative")
axes[2].set_ylim(0, 3.5)
titles = "4.1: probability", "4.2: its CV", "4.3: cost of rejection", "4.4: CV of the mean beyond x"
for ax, title in zip(axes, titles):
    ax.set(title=title, xlabel="threshold $x$" if ax in axes[2:] else None)
axes[0].legend()
axes[2].legend(loc="lower right")
plt.show()
assert np.allclose(1.5 * counts, 2, atol=0.2)

# %% [markdown]
# **Figures 4.1 to 4.4.** The two estimators along the tail. A hollow point has an effective sample
# size below 20, so its CV is probably too low. The dotted line is the number of random numbers that
# two stages use, over the number that the first stage uses.
#
# These agree with the text. The probability reaches $10^{-37}$, rejection costs a factor of about
# two, and the twist lowers both CVs several times over. The thesis has the two-stage CV below 10
# throughout, and ours is about 10 at the last point.
#
# ## 9. Misprints
#
# A few of these may belong to the scan that we read.
# [Differences from the sources](../../docs/differences.md) names the test for each one that affects
# the library.
#
# | where | printed | should be |
# |---|---|---|
# | (2.1) | $\Lambda$ is the weight, yet its inverse is used | the weight of Algorithm 2 |
# | section 2.4.1 | CIR's $A(x)$ lacks its constant, a factor of 3.4 | $A(0) = 0$ |
# | section 2.4.2 | OU's transform divides by $\sqrt\sigma$ | by $\sigma$ |
# | Algorithms 1 to 3 | the minimum is tested against $F(b)$ | against $F(-b)$ |
# | section B.1 | $P(T_a \le T)$ in the first term | $P(T_a \le t)$ |
# | (B.3) | a factor $1/\sqrt{T}$ | no such factor |
# | (B.4) | a joint density, used as a probability | divided by the normal density |
# | section 3.6.3 | $z^*$ | the opposite sign |
# | (3.17) | the weight is (3.13) | its reciprocal, times the weight for the t copula's scale |
# | Algorithm 4 | maximises $z \cdot z$ | minimises it |
# | Algorithm 5 | the cumulant has one term for each group | one for each loan |
# | Algorithm 6 | draws with $\alpha$ degrees of freedom | $\nu + \alpha$ |
# | Algorithm 6 | averages the loss | averages the indicator |
# | Table 3.1 | a column of standard errors | they are deviations of one sample |
# | Table 3.2 | $L \ge x$ | $L > x$ |
# | Algorithm 8 | the cumulant in its acceptance test | none; lesson 11 shows the bias |
#
# The signs of the correlations in chapter 4 are no misprint, since they reproduce Table 4.1. But
# they make defaults go with light losses, which section 6 of lesson 11 discusses.
#
# We leave out the running times, which belong to the author's machine, and Figure 1.1, which is
# Figure 5 of [lesson 01](../01_importance_sampling.ipynb) at another level. We could not reproduce
# Example 4.3.1, which does not state its number of loans.
