# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Replication: Genin (2018)
#
# *Asymptotic approaches in financial risk management* (Université Sorbonne Paris Cité) has seven
# tables and eight figures in chapters 3 to 5. This notebook computes them, and sets the published
# values beside ours. We had the thesis as scanned text, so each figure follows its description.
#
# Lessons [16](../16_levy_options.ipynb), [17](../17_baskets_and_asians.ipynb),
# [18](../18_mixture_tails.ipynb) and [19](../19_copula_tails.ipynb) explain the methods. The
# notebook runs in under a minute.
#
# **Contents**
#
# - [1\. One asset: table 3.1 and figure 3.1](#1.-One-asset:-table-3.1-and-figure-3.1)
# - [2\. Puts on a basket: table 3.2](#2.-Puts-on-a-basket:-table-3.2)
# - [3\. Asian puts: table 3.3 and figure 3.2](#3.-Asian-puts:-table-3.3-and-figure-3.2)
# - [4\. Value at risk: figure 4.1](#4.-Value-at-risk:-figure-4.1)
# - [5\. Stress tests: figure 4.2](#5.-Stress-tests:-figure-4.2)
# - [6\. The left tail: figures 4.3 and 4.4](#6.-The-left-tail:-figures-4.3-and-4.4)
# - [7\. Variance reduction: tables 4.1 to 4.4](#7.-Variance-reduction:-tables-4.1-to-4.4)
# - [8\. Books of calls: figures 5.1 and 5.2](#8.-Books-of-calls:-figures-5.1-and-5.2)
# - [9\. Misprints](#9.-Misprints)

# %% tags=["parameters"]
SEED = 1  # of every random number below
STRIDE = 1  # 1 computes every row of the tables; n computes every nth. Try 6.
RTOL = 0.005  # the relative standard error of each simulation. Try 0.02.

# %%
import math
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import linalg, optimize, signal, special

import rarekit as rk
from rarekit.levy import AsianPut, Put, VarianceGamma
from rarekit.plot import colour
from rarekit.tails import CallValue, Gamma, GaussianCopula, IntegratedCIR, LogNormalMixture

rk.plot.use_style()
rng = np.random.default_rng(SEED)
# The figures measure the formulas' errors, so we need no warning of them.
warnings.filterwarnings("ignore", "The asymptotic formula", rk.EstimateWarning)


def table(rows, *index):
    """Each row maps (group, column) to its text."""
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(list(index))


# %% [markdown]
# ## 1. One asset: table 3.1 and figure 3.1
#
# The model is variance gamma, with $\lambda = 1$, $b = -0.2$ and a variance of 0.04. The thesis
# simulates a million paths for each price. We compute the prices and variances exactly, for one
# asset or several.
#
# Given the clock, we split the log prices into one normal that moves them all alike, and the rest.
# Powers of the basket have a formula in the first, and we integrate over the rest and the clock.

# %%
B, SIGMA2 = -0.2, 0.04
MU = np.log(1 - B - SIGMA2 / 2)


def clock_grid(shape, rate=1.0):
    """A gamma law on a logarithmic grid. The first node stands for all that lies below it."""
    logs = np.arange(-30, 4.5, 0.15)
    chances = 0.15 * np.exp(shape * logs - np.exp(logs) - special.gammaln(shape))
    chances[0] += 1 - chances.sum()
    return np.exp(logs) / rate, chances


def put_moment(power, K, T, cov, theta, rate=1.0, skew=B):
    """E[payoff^power exp(-theta . X)], for a clock with this rate."""
    size, clock, chances = len(cov), *clock_grid(T, rate)
    root = np.linalg.cholesky(cov)
    common = np.linalg.solve(root, np.ones(size))
    nodes, weights = special.roots_hermitenorm(9)
    picks = np.array(list(np.ndindex(*[9] * (size - 1))), int)
    weights = (weights / weights.sum())[picks].prod(axis=1)
    rest = nodes[picks] @ (root @ linalg.null_space([common])).T
    x = MU * T + skew * clock[:, None, None] + np.sqrt(clock)[:, None, None] * rest
    log_sum, s = special.logsumexp(x, axis=2), np.sqrt(clock / (common @ common))[:, None]
    total = 0
    for n in range(power + 1):
        r = n - theta.sum()
        share = special.log_ndtr((np.log(K) - log_sum) / s - r * s)
        moment = chances @ np.exp(n * log_sum - x @ theta + (r * s) ** 2 / 2 + share) @ weights
        total += math.comb(power, n) * (-1) ** n * K ** (power - n) * moment
    return total


def price_and_ratio(K, T, cov, theta):
    """The exact price, and the plain variance over that under the tilt."""
    p, plain = (put_moment(power, K, T, cov, 0 * theta) for power in (1, 2))
    tilted = np.exp(T * G(theta, cov)) * put_moment(2, K, T, cov, theta)
    return p, (plain - p * p) / (tilted - p * p)


def G(theta, cov):
    return MU * theta.sum() - np.log(1 - B * theta.sum() - theta @ cov @ theta / 2)


def simulated(model, option, truth):
    found = rk.levy.price(model, option, method="esscher", rtol=RTOL, rng=rng)
    assert abs(found.value - truth) < 4 * found.stderr
    return found


def price_columns(printed, error, truth, found):
    return {
        ("price", "thesis"): f"{printed:.6f}",
        ("price", "exact"): f"{truth:.6f}",
        ("price", "rarekit"): str(found),
        ("price", "thesis off by"): f"{(printed - truth) / error:z.1f}",
    }


# %% [markdown]
# **Table 3.1.** "Off by" is the printed price less the exact one, in units of the printed standard
# error. The variance ratio is the plain variance over the tilted one, and ours are exact.

# %%
PRINTED = {  # K and T: the price, its standard error, the tilt and the variance ratio.
    (0.5, 1): (0.0036521, 5.9e-6, -2.840, 18.04),
    (0.7, 1): (0.017559, 2.3e-5, -2.565, 7.61),
    (0.9, 1): (0.056557, 5.8e-5, -2.237, 4.47),
    (1.1, 1): (0.143786, 1.03e-4, -1.879, 3.32),
    (1.3, 1): (0.305516, 1.15e-4, -1.535, 3.68),
    (1.5, 1): (0.500944, 1.08e-4, -1.250, 4.55),
    (1.0, 0.25): (0.037874, 5.02e-5, -2.768, 3.40),
    (1.0, 0.5): (0.060622, 6.39e-5, -2.447, 3.57),
    (1.0, 1): (0.092327, 8.05e-5, -2.059, 3.72),
    (1.0, 2): (0.135914, 1.02e-4, -1.645, 3.73),
    (1.0, 3): (0.168254, 1.17e-4, -1.409, 3.66),
}
single, ONE = VarianceGamma(clock_rate=1, skew=B, cov=SIGMA2), np.array([[SIGMA2]])
rows = {}
for (K, T), (printed, error, tilt, ratio) in list(PRINTED.items())[::STRIDE]:
    theta = np.ravel(rk.levy.tilt(single, Put(K, T)))
    truth, ours = price_and_ratio(K, T, ONE, theta)
    at_theirs = price_and_ratio(K, T, ONE, np.array([tilt]))[1]
    assert abs(printed - truth) < 4 * error and abs(ratio / at_theirs - 1) < 0.01
    found = simulated(single, Put(K, T), truth)
    rows[K, f"{T:g}"] = price_columns(printed, error, truth, found) | {
        ("tilt", "thesis"): f"{tilt:.3f}",
        ("tilt", "ours"): f"{theta[0]:.3f}",
        ("variance ratio", "thesis"): f"{ratio:.2f}",
        ("variance ratio", "at its tilt"): f"{at_theirs:.2f}",
        ("variance ratio", "at ours"): f"{ours:.2f}",
    }
table(rows, "K", "T")

# %% [markdown]
# The printed prices are sound, and so are the tilts for $T = 1$. For other maturities the printed
# tilts do not solve the thesis's dual problem, and we do not know why. They are the ones that were
# run, since the printed ratios belong to them. The next figure shows why little was lost.

# %%
tilts = np.linspace(-3.5, 0, 36)
for ax, K in zip(plt.subplots(1, 2, figsize=(9, 3.2))[1], (1, 0.5)):
    ratios = [price_and_ratio(K, 1, ONE, np.array([tilt]))[1] for tilt in tilts]
    theta = np.ravel(rk.levy.tilt(single, Put(K, 1)))
    ax.plot(tilts, np.reciprocal(ratios), color=colour("exact"))
    ax.plot(theta, 1 / price_and_ratio(K, 1, ONE, theta)[1], "o", color=colour("esscher"))
    ax.set(title=f"K = {K}", xlabel=r"tilt $\theta$", ylabel="variance / plain variance")
plt.show()

# %% [markdown]
# **Figure 3.1.** The exact variance of each tilt, for $T = 1$. The dual tilt (dot) is almost at the
# bottom of a flat curve.
#
# ## 2. Puts on a basket: table 3.2
#
# Three assets share one clock, and their normals have the correlation 0.5. The first five rows are
# captioned $K = 1$ in the thesis, but they belong to $K = 3$.
#
# The printed prices are off by up to 14 standard errors, which is bias. One slip would explain it.
# With $\Sigma = LL^\top$, correlated noise is $LZ$. Using $L^\top Z$ gives the covariance
# $L^\top L$, and one asset cannot reveal the difference. The last price columns give the exact mean
# of an estimator with that slip.

# %%
PRINTED = [  # K, T, the price, its standard error and the variance ratio.
    (3.0, 0.25, 0.102355, 1.37e-4, 3.39),
    (3.0, 0.5, 0.163641, 1.74e-4, 3.57),
    (3.0, 1, 0.250309, 2.19e-4, 3.72),
    (3.0, 2, 0.367213, 2.78e-4, 3.77),
    (3.0, 3, 0.455914, 3.2e-4, 3.71),
    (1.5, 1, 0.00749572, 1.27e-5, 21.2),
    (2.0, 1, 0.0321732, 4.53e-5, 9.25),
    (2.5, 1, 0.0994115, 1.14e-4, 5.33),
    (3.0, 1, 0.249647, 2.198e-4, 3.71),
    (3.5, 1, 0.545304, 3.15e-4, 3.29),
    (4.0, 1, 1.00791, 2.96e-4, 4.27),
    (4.5, 1, 1.50424, 2.69e-4, 5.25),
    (1.5, 3, 0.0350413, 5.4e-5, 6.33),
    (2.0, 3, 0.106674, 1.24e-4, 4.70),
    (2.5, 3, 0.242411, 2.12e-4, 4.23),
    (3.0, 3, 0.455343, 3.21e-4, 3.71),
    (3.5, 3, 0.749882, 4.61e-4, 2.91),
    (4.0, 3, 1.12111, 5.95e-4, 2.41),
    (4.5, 3, 1.55076, 6.87e-4, 2.19),
]
COV = 0.02 + 0.02 * np.eye(3)
basket, root = VarianceGamma(clock_rate=1, skew=B, cov=COV), np.linalg.cholesky(COV)
rows = {}
for number, (K, T, printed, error, ratio) in list(enumerate(PRINTED, 1))[::STRIDE]:
    theta = np.ravel(rk.levy.tilt(basket, Put(K, T)))
    truth, ours = price_and_ratio(K, T, COV, theta)
    rate = 1 - B * theta.sum() - theta @ COV @ theta / 2
    slip = put_moment(1, K, T, root.T @ root, theta, rate, B + COV @ theta)
    slip *= np.exp(T * G(theta, COV))
    assert T != 1 or abs(printed - slip) < 4 * error
    found = simulated(basket, Put(K, T), truth)
    rows[number, K, f"{T:g}"] = price_columns(printed, error, truth, found) | {
        ("with the slip", "price"): f"{slip:.6f}",
        ("with the slip", "thesis off by"): f"{(printed - slip) / error:z.1f}",
        ("variance ratio", "thesis"): f"{ratio:.2f}",
        ("variance ratio", "exact"): f"{ours:.2f}",
    }
table(rows, "row", "K", "T")

# %% [markdown]
# With the slip, every printed price is within about three standard errors. That is evidence of what
# happened, and not proof.
#
# The slip does not explain the ratios of the last seven rows. They are right at $K = 3$ and too low
# on both sides of it, as they would be if one tilt had been kept for all strikes.
#
# ## 3. Asian puts: table 3.3 and figure 3.2
#
# The average has 100 dates. The thesis writes its estimator with the left ends of the steps, so we
# price both that average and the one of right ends. The exact prices come from the recursion of
# lesson 17.

# %%
GAP, HALF = 0.0005, 16_000
nodes = GAP * np.arange(-HALF, HALF + 1)
clock, chances = clock_grid(0.01)
s = np.sqrt(SIGMA2 * clock)
d = (nodes[:, None] - MU * 0.01 - B * clock) / s
below = (d * special.ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi)) @ (s * chances)
laws = [np.pad(np.diff(below, 2) / GAP, 1)]  # Of the log of the sum of 1, 2, ... prices.
node, share = np.divmod(np.minimum(np.logaddexp(0, nodes), 7.9) / GAP + HALF, 1)
for _ in range(99):
    moved = np.bincount(node.astype(int), laws[-1] * (1 - share), len(nodes))
    moved += np.bincount(node.astype(int) + 1, laws[-1] * share, len(nodes))
    laws.append(signal.fftconvolve(moved, laws[0], "same"))

PRINTED = {  # K: the price, its standard error and the variance ratio.
    0.5: (0.0003717, 1.13e-6, 38.9),
    0.7: (0.003683, 7.69e-6, 11.1),
    0.9: (0.02262, 3.12e-5, 4.54),
    1.1: (0.10934, 6.98e-5, 3.12),
    1.3: (0.30045, 5.97e-5, 5.02),
    1.5: (0.500102, 5.14e-5, 6.90),
}
rows = {}
for K, (printed, error, ratio) in list(PRINTED.items())[::STRIDE]:
    right = laws[99] @ np.maximum(K - np.exp(nodes) / 100, 0)
    left = laws[98] @ np.maximum(K - (1 + np.exp(nodes)) / 100, 0)
    found = simulated(single, AsianPut(K, 1, 100), right)
    assert abs(printed - right) < 4 * error
    rows[K] = price_columns(printed, error, right, found) | {
        ("left ends", "price"): f"{left:.6f}",
        ("left ends", "thesis off by"): f"{(printed - left) / error:z.1f}",
        ("variance ratio", "thesis"): f"{ratio:.1f}",
        ("variance ratio", "rarekit"): f"{found.diagnostics['variance_ratio']:.1f}",
    }
table(rows, "K")

# %% [markdown]
# The printed prices are those of right ends. The last two ratios are higher than the dual tilt
# gives. In the money nothing is rare, and a weaker tilt does better, which the thesis may have
# used.

# %%
rk.plot.tilt_path(single, AsianPut(1, 1, 100))
plt.show()

# %% [markdown]
# **Figure 3.2.** The tilt of each step, for $K = 1$. It is strongest at the start. The thesis's
# equation for it runs in time to maturity, and reading that as calendar time reverses the curve.
#
# ## 4. Value at risk: figure 4.1
#
# Theorem 4.3 gives the probability $y$ that a portfolio is worth less than $x$. Corollary 4.5
# inverts it approximately, to give $x$ from $y$. The thesis compares that with inverting the
# theorem numerically. We add the true quantile, by simulation.
#
# There are two uncorrelated assets with volatility 1.5, and the gamma law has shape and rate 2.

# %%
mix = LogNormalMixture(Gamma(2, 2), 1.5**2 * np.eye(2))
ys = np.geomspace(1e-10, 1e-2, 9)


def inverted(y):
    return np.exp(optimize.brentq(lambda u: mix.asymptotic_logcdf(log_x=u) - np.log(y), -50, -0.2))


truth = np.array([mix.quantile(y, rtol=RTOL, rng=rng).value for y in ys])
CURVES = {
    "Corollary 4.5": (mix.asymptotic_quantile(ys), "formula", "-"),
    "Theorem 4.3, inverted": (np.array([inverted(y) for y in ys]), "thesis", "--"),
    "simulation": (truth, "simulation", "o"),
}
left, right = plt.subplots(1, 2, figsize=(9, 3.5))[1]
for name, (xs, shade, style) in CURVES.items():
    left.loglog(ys, xs, style, ms=4, color=colour(shade), label=name)
    right.semilogx(ys, xs / truth, style, ms=4, color=colour(shade))
left.set(xlabel="probability $y$", ylabel="portfolio value $x$")
right.set(xlabel="probability $y$", ylabel="value / simulated value")
left.legend()
plt.show()
assert np.allclose(mix.asymptotic_quantile(ys[0]), inverted(ys[0]), rtol=0.03, atol=0)

# %% [markdown]
# **Figure 4.1.** The value that the portfolio falls below with probability $y$, and each curve over
# the simulated one.
#
# The two inversions agree to a few per cent below $y = 10^{-4}$, which is the thesis's point. Here
# the corollary is even the closer to the truth, because its own error happens to offset the
# theorem's.
#
# ## 5. Stress tests: figure 4.2
#
# An index holds two assets with the weights $\xi = (0.5, 0.5)$. The thesis gives the mean price of
# one, when the index is at most $x$, as $x\bar w_i/\xi_i$, which here is $x$. That is the limit
# when the index is exactly $x$. Given that it is at most $x$, its own Corollary 4.4 has a further
# factor $F/(F + 1)$.

# %%
mix, xs = LogNormalMixture(Gamma(shape=1, rate=1.5), np.eye(2)), np.linspace(0.01, 0.3, 8)
means = np.array([mix.stress(x, rtol=RTOL, rng=rng)[0].value for x in xs]) / 0.5
ax = plt.subplots()[1]
for given, name, shade in (("=", "as printed", "broken"), ("<=", "corrected", "formula")):
    formula = mix.asymptotic_stress(xs, given=given)[:, 0] / 0.5
    ax.plot(xs, formula, color=colour(shade), label=name)
ax.plot(xs, means, "o", color=colour("simulation"), label="simulation")
ax.set(xlabel="$x$", ylabel="mean price, given the fall")
ax.legend()
plt.show()
assert np.allclose(means, formula, rtol=0.03 + 4 * RTOL, atol=0)

# %% [markdown]
# **Figure 4.2.** The stress test for the first asset. The second is the same, by symmetry. The
# simulation follows the corrected formula.
#
# ## 6. The left tail: figures 4.3 and 4.4
#
# The thesis compares Theorem 4.3 with plain simulation in three variance gamma models and three
# Heston models. We use the library's sampler, which reaches further.

# %%
heston = IntegratedCIR(start=0.2, reversion=0.9, mean=1.0, vol=2.0, horizon=1.0)
CORRELATED = np.array([[1, 0.8], [0.8, 1]])
axes = plt.subplots(2, 3, figsize=(9.6, 5.6), sharex=True)[1]
logs = -np.linspace(0.5, 10, 8)
for row, name, law, scale in zip(axes, ("4.3", "4.4"), (Gamma(1, 1), heston), (4, 1)):
    COVS = {"one asset": 1, "uncorrelated": np.eye(2), "correlation 0.8": scale * CORRELATED}
    for ax, (title, cov) in zip(row, COVS.items()):
        mix = LogNormalMixture(law, cov)
        values = [mix.cdf(log_x=log_x, rng=rng).value for log_x in logs]
        formula = np.exp(mix.asymptotic_logcdf(log_x=logs))
        ax.loglog(np.exp(logs), formula, color=colour("formula"), label="Theorem 4.3")
        ax.plot(np.exp(logs), values, "o", ms=4, color=colour("simulation"), label="simulation")
        ax.set(title=f"{name}: {title}", xlabel="$x$" if law is heston else None)
        assert 0.7 < formula[-1] / values[-1] < 2
    row[0].set_ylabel(r"$P(X \leq x)$")
axes[0, 0].legend()
plt.show()

# %% [markdown]
# **Figures 4.3 and 4.4.** Variance gamma (top) and Heston (bottom). The formula has the right slope
# in all six. Its level is too high when the assets are correlated, which Figure 5 of lesson 18
# shows more closely.
#
# ## 7. Variance reduction: tables 4.1 to 4.4
#
# Tables 4.1 and 4.2 have gamma mixing, and 4.3 and 4.4 have Heston's. The even ones have the
# correlation 0.8. The thesis omits Heston's starting variance; 0.3, its long-run level, fits.
#
# We run the thesis's tilt, and check each probability against the library's default sampler.

# %%
calm = IntegratedCIR(start=0.3, reversion=3.0, mean=0.3, vol=0.1, horizon=1.0)
MODELS = [
    LogNormalMixture(law, cov) for law in (Gamma(1, 1), calm) for cov in (np.eye(2), CORRELATED)
]
PRINTED = [  # The table, log x, the probability, the reduction factor and the tilt.
    (1, -1.5, 0.00334, 28.36, -0.827),
    (1, -1.4, 0.00414, 26.05, -0.822),
    (1, -1.3, 0.00515, 21.31, -0.814),
    (1, -1.2, 0.00624, 19.17, -0.807),
    (1, -1.1, 0.00782, 15.17, -0.80),
    (1, -1.0, 0.0097, 13.03, -0.792),
    (2, -1.5, 0.0166, 11.31, -0.587),
    (2, -1.4, 0.01943, 10.10, -0.582),
    (2, -1.3, 0.02262, 8.76, -0.577),
    (2, -1.2, 0.026244, 7.95, -0.571),
    (2, -1.1, 0.03088, 6.93, -0.565),
    (2, -1.0, 0.03613, 6.28, -0.559),
    (3, -1.0, 4.02e-6, 88649.97, -5.76),
    (3, -0.8, 3.07e-5, 1174.16, -4.92),
    (3, -0.6, 0.00028, 636.47, -4.58),
    (3, -0.4, 0.0016, 153.01, -3.89),
    (3, -0.2, 0.0074, 39.33, -3.05),
    (3, 0.2, 0.0779, 5.9, -2.44),
    (4, -1.2, 0.00012, 1616.77, -3.5),
    (4, -1.0, 0.00052, 530.41, -3.11),
    (4, -0.8, 0.0018, 128.54, -2.77),
    (4, -0.6, 0.0058, 54.65, -2.42),
    (4, -0.4, 0.016, 23.5, -2.17),
    (4, -0.2, 0.0403, 11.86, -1.79),
]
rows = {}
for number, log_x, printed, factor, tilt in PRINTED[::STRIDE]:
    found, check = (
        MODELS[number - 1].cdf(log_x=log_x, method=method, rtol=RTOL, rng=rng)
        for method in ("thesis", "auto")
    )
    ratio = (1 / found.value - 1) / found.diagnostics["cv"] ** 2
    assert abs(found.value - check.value) < 4 * np.hypot(found.stderr, check.stderr)
    assert number > 2 or abs(factor / ratio - 1) < 0.06 + 8 * RTOL
    rows[f"4.{number}", f"{np.exp(log_x):.4f}"] = {
        ("probability", "thesis"): f"{printed:.2e}",
        ("probability", "ours"): f"{found.value:.2e} ± {found.rel_error:.1%}",
        ("variance ratio", "thesis's factor"): f"{factor:,.1f}",
        ("variance ratio", "ours"): f"{float(f'{ratio:.3g}'):,.1f}",
        ("tilt", "thesis"): f"{tilt:.3f}",
        ("tilt", "ours"): f"{found.diagnostics['tilt'][0]:.3f}",
    }
table(rows, "table", "x")

# %% [markdown]
# The thesis calls its factors ratios of standard deviations, but they match our ratios of
# *variances*. Tables 4.1 and 4.2 then reproduce in full.
#
# Of the Heston tables, we do not reproduce the first two factors of 4.3, nor its second
# probability. Our Heston tilts differ from the printed ones too, most of all at $x = 1.2214$.
#
# ## 8. Books of calls: figures 5.1 and 5.2
#
# A book holds calls at the money, which mature at time 1, and it is valued at time 0.8. Proposition
# 5.7 gives the chance that it is then worth less than $z$. The thesis compares that with 100,000
# plain scenarios.
#
# Figure 5.1 has two calls. Figure 5.2 has five, and our copy gives neither their volatilities nor
# the correlation matrix. We use the values of Figure 5.1 for every call and every pair.
#
# We draw the proposition both as printed and with its constant corrected. For $k$ equal calls, the
# three misprints of section 9 multiply it by
#
# $$(8\pi^2)^{k/2}\,e^{-\gamma\,(\log 2\tau^2 + c^2/2)},$$
#
# where $\tau^2 = 0.25$, $c = \sigma\sqrt{0.2}/2$, and $\gamma$ is the power of $z$.


# %%
def book_of_calls(ax, count, vol, rho, zs):
    call = CallValue(strike=1, maturity=1, vol=vol, horizon=0.8)
    book = GaussianCopula([call] * count, rho)
    z = rng.multivariate_normal(np.zeros(count), book.correlation, 100_000, method="cholesky")
    log_price, s = vol * np.sqrt(0.8) * z, vol * np.sqrt(0.2)
    values = np.exp(log_price) * special.ndtr(log_price / s + s / 2)
    values = (values - special.ndtr(log_price / s - s / 2)).sum(axis=1)
    plain = np.mean(values[:, None] < zs, axis=0)
    runs = [book.sum_cdf(one, rtol=2 * RTOL, rng=rng) for one in zs]
    truth = np.array([run.value for run in runs])
    assert abs(plain[-1] - truth[-1]) < 4 * np.hypot(runs[-1].stderr, np.sqrt(truth[-1] / 1e5))

    corrected = np.exp(book.asymptotic_log_sum_cdf(zs, form="proposition"))
    gamma = 0.25 * count / (1 + (count - 1) * rho)
    factor = (8 * np.pi**2) ** (count / 2) * np.exp(-gamma * (np.log(0.5) + s * s / 8))
    ax.loglog(zs, factor * corrected, color=colour("broken"), label="as printed")
    ax.plot(zs, corrected, color=colour("formula"), label="corrected")
    ax.plot(zs, truth, "o", ms=4, color=colour("simulation"), label="rarekit")
    ax.plot(zs[plain > 0], plain[plain > 0], "x", color=colour("crude"), label="plain")
    ax.set(title=f"{count} calls, volatility {vol}, correlation {rho}", xlabel="$z$")
    ratio = corrected[0] / truth[0]
    print(f"{ax.get_title('left')}: at the lowest z, corrected / simulated is {ratio:.2f}")
    assert 0.8 < ratio < 1.5


def both_books(count, zs):
    left, right = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True)[1]
    book_of_calls(left, count, 0.3, 0, zs)
    book_of_calls(right, count, 0.2, 0.1, zs)
    left.set_ylabel("P(value < z)")
    right.legend()


both_books(2, np.geomspace(1e-10, 1e-2, 9))
plt.show()

# %% [markdown]
# **Figure 5.1.** Two calls. The corrected formula follows the simulation. As printed, it is over a
# hundred times too large.

# %%
both_books(5, np.geomspace(1e-8, 1e-1, 8))
plt.show()

# %% [markdown]
# **Figure 5.2.** Five calls. Plain simulation runs out of hits early. The corrected formula is
# still close, and the printed one is about 100,000 times too large.
#
# The curves are parallel, so the power of $z$ is right either way.
#
# ## 9. Misprints
#
# A few of these may belong to the scan that we read.
# [Differences from the sources](../../docs/differences.md) names the test for each one that affects
# the library.
#
# | where | printed | should be |
# |---|---|---|
# | chapter 3, the model | $\Sigma$ multiplies the Brownian motion | its square root does |
# | chapter 3, the example | an excess kurtosis of 2.25 | 5.25 |
# | Table 3.2, top | $K = 1$ | $K = 3$ |
# | the Asian estimator | multiplies by $dQ/dP$ | divides by it |
# | the Asian estimator | left ends | right ends, to give Table 3.3 |
# | the stress test | $x\bar w_i/\xi_i$, given $X \le x$ | that times $F/(F + 1)$ |
# | the one-asset tilt | $-\ell k$ under the root | $+\ell k$ |
# | the Heston density | its variable is outside the square root | inside it |
# | Tables 4.1 to 4.4 | ratios of standard deviations | of variances |
# | Lemma 5.6 | $d_i$ | $d_i - \log 2\tau_i^2$ |
# | Proposition 5.7 | divides by $(2\pi)^{-k/2}$ | by $(4\pi)^{k/2}$ |
# | Proposition 5.7 | $c_ic_j$ | $c_ic_j/2$ |
# | Proposition 5.8 | multiplies by the Weibull scales | divides by them |
#
# In chapter 5, $b$ must be read as the inverse of the block $\Sigma_{II}$, and not as a block of
# the inverse.
#
# We leave out the running times, and the ratios adjusted by them, which belong to the author's
# machine.
