# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Replication: Fort, Gobet and Moulines (2016)
#
# *MCMC design-based non-parametric regression for rare-event. Application to nested risk
# computations* (hal-01394833) values a put inside a crash, by regression along a Markov chain. This
# notebook draws all ten of its figures, and sets the numbers that its text quotes beside ours. We
# had the paper as scanned text, so each figure follows its description.
#
# [Lesson 09](../09_nested_risk.ipynb) explains the method. Here we use the paper's notation: $M$
# states, $L$ basis functions and a threshold $p_\star$. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The examples and the kernels](#1.-The-examples-and-the-kernels)
# - [2\. The chains: figures 1 and 2](#2.-The-chains:-figures-1-and-2)
# - [3\. Splitting with each kernel: figure 3](#3.-Splitting-with-each-kernel:-figure-3)
# - [4\. Regression with one share: figures 4 and 5](#4.-Regression-with-one-share:-figures-4-and-5)
# - [5\. Two shares: figures 6 to 10](#5.-Two-shares:-figures-6-to-10)
# - [6\. What these examples do not test](#6.-What-these-examples-do-not-test)
# - [7\. Misprints](#7.-Misprints)

# %% tags=["parameters"]
SEED = 1  # of every random number below
RUNS = 100  # in each box plot, as in the paper. Try 20.
LONG = 1_000_000  # states of each single long chain, as in the paper. Try 100_000.

# %%
import math

import matplotlib.pyplot as plt
import numba
import numpy as np
import pandas as pd
from scipy import fft, stats
from scipy.special import ndtr

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, RED = map(rk.plot.colour, ("exact", "crude", "threshold"))
KERNELS = {"GL": rk.plot.colour("splitting"), "NR": rk.plot.colour("tilt")}

# %% [markdown]
# ## 1. The examples and the kernels
#
# Shares start at 100, and the rate is zero. A put struck at 100 on their geometric mean runs for
# two years. The event $A$ is that each share is at $s_\star$ or below after one year. The target is
#
# $$I = \mathbb{E}\left[(\phi_\star(Y) - p_\star)^+ \mid Y \in A\right], \tag{1}$$
#
# where $Y$ holds the first year's normal shocks and $\phi_\star(Y)$ is the put's value then. In
# terms of the shocks, the event is $Y \le y_\star$. The paper's tables 1 and 2 give the parameters.
#
# | example | volatilities | correlation | $s_\star$ | $p_\star$ |
# |---|---|---|---|---|
# | one share | 30% | | 30 | 10 |
# | two shares | 25%, 35% | 0.5 | 50 | 5 |
#
# Both kernels propose a normal point with mean $c + \rho\,(y - c)$ and covariance
# $(1-\rho^2)\,\Gamma$, where $\Gamma$ is the shocks' correlation matrix. They accept a proposal $z$
# in $A$ with the probability
#
# $$\min\left(1,\ \exp\left(c^\top \Gamma^{-1} (y - z)\right)\right). \tag{2}$$
#
# The kernel GL has $c = 0$, and is the shaker of lesson 03. The kernel NR has $c = y_\star$, so its
# proposals are not pulled out of the event. Every chain starts at $y_\star$.
#
# Equation (2) is the Metropolis-Hastings rule. The proposal is a shaker about $c$, so it would keep
# the normal law with mean $c$. We want the one with mean zero. The ratio of the second density to
# the first is proportional to $\exp(-c^\top\Gamma^{-1}y)$, and the rule compares that at $z$ and
# at $y$.


# %%
@numba.njit
def walk(rng, steps, start, edge, centre, pull, root, rho):
    states, y, z = np.empty((steps, len(edge))), start.copy(), start.copy()
    noise, step = np.empty(len(edge)), math.sqrt(1 - rho**2)
    for t in range(steps):
        inside, log_ratio = True, 0.0
        for i in range(len(y)):
            noise[i], z[i] = rng.standard_normal(), centre[i] + rho * (y[i] - centre[i])
            for j in range(i + 1):
                z[i] += step * root[i, j] * noise[j]
            inside, log_ratio = inside and z[i] <= edge[i], log_ratio + pull[i] * (y[i] - z[i])
        accept = inside and (log_ratio >= 0 or rng.random() < math.exp(log_ratio))  # equation (2)
        for i in range(len(y)):
            y[i] = states[t, i] = z[i] if accept else y[i]
    return states


class Example:
    def __init__(self, vols, correlation, crash, threshold):
        self.vols, self.gamma, self.threshold = np.array(vols), np.array(correlation), threshold
        self.edge = np.log(crash / 100) / self.vols + self.vols / 2
        self.vol = np.sqrt(self.vols @ self.gamma @ self.vols) / len(vols)  # of the geometric mean
        self.drift = -np.mean(self.vols**2) / 2  # of its logarithm

    def chain(self, kernel, rho, steps, edge=None):
        edge = self.edge if edge is None else np.array([edge])
        start = np.minimum(edge, 0)
        centre = start * (kernel == "NR")
        pull, root = np.linalg.solve(self.gamma, centre), np.linalg.cholesky(self.gamma)
        return walk(rng, steps, start, edge, centre, pull, root, rho)

    def prices(self, y):
        return 100 * np.exp(self.vols * y - self.vols**2 / 2)

    def mean_later(self, y, shock):
        """The geometric mean of the prices after the second year."""
        return 100 * np.exp(y @ self.vols / len(self.vols) + 2 * self.drift + self.vol * shock)

    def draw(self, y):
        """One payoff R for each state."""
        return np.maximum(100 - self.mean_later(y, rng.standard_normal(len(y))), 0)

    def put(self, y):
        """Its conditional mean, by Black's formula."""
        forward = self.mean_later(y, self.vol / 2)
        d = np.log(100 / forward) / self.vol + self.vol / 2
        return 100 * ndtr(d) - forward * ndtr(d - self.vol)

    def basis(self, y, terms):
        """The paper's functions, of prices that are scaled to keep least squares accurate."""
        s = self.prices(y) / self.prices(self.edge)
        if len(self.vols) == 1:
            return np.vander(s[:, 0] - 1, terms)
        return np.column_stack([np.ones(len(y)), np.sqrt(s), s, np.sqrt(s.prod(axis=1))])[:, :terms]

    def fit(self, y, terms):
        """The paper's algorithm 1: the fitted put, as a function."""
        coefficients = np.linalg.lstsq(self.basis(y, terms), self.draw(y))[0]
        return lambda at: self.basis(at, terms) @ coefficients

    def estimate(self, kernel, rho, steps, terms):
        y = self.chain(kernel, rho, steps)
        return np.maximum(self.fit(y, terms)(y) - self.threshold, 0).mean()

    def exact(self):
        """P(A) and equation (1), by Gauss-Legendre quadrature."""
        nodes, weights = np.polynomial.legendre.leggauss(100)
        index = np.indices([100] * len(self.vols)).reshape(len(self.vols), -1).T
        y = self.edge - 2.5 * (nodes[index] + 1)
        mass = (2.5 * weights[index]).prod(axis=1) * stats.multivariate_normal(cov=self.gamma).pdf(
            y
        )
        return mass.sum(), mass @ np.maximum(self.put(y) - self.threshold, 0) / mass.sum()


one, two = Example([0.3], [[1.0]], 30, 10), Example([0.25, 0.35], [[1, 0.5], [0.5, 1]], 50, 5)
(P, I_ONE), (P_TWO, I_TWO), EDGE = one.exact(), two.exact(), one.edge[0]
print(f"one share:  P(A) = {P:.3e} (paper: 5.6e-05), I = {I_ONE:.3f}")
print(f"two shares: P(A) = {P_TWO:.3e}, I = {I_TWO:.3f}")
assert np.isclose(P, ndtr(EDGE))

# %% [markdown]
# ## 2. The chains: figures 1 and 2

# %%
plain = rng.standard_normal(LONG)
samples = {kernel: one.chain(kernel, 0.85, LONG)[:, 0] for kernel in KERNELS}
samples["independent"] = plain[plain <= EDGE]
grid = np.linspace(-6, EDGE, 200)

fig, axes = plt.subplots(2, 2, figsize=(9, 5.4), sharex=True)
for ax, (name, y) in zip(axes.flat, samples.items()):
    shade = KERNELS.get(name, GREY)
    ax.hist(
        y, np.linspace(-6, EDGE, 60), weights=np.full(len(y), 59 / (EDGE + 6)) / len(y), color=shade
    )
    ax.plot(grid, stats.norm.pdf(grid) / P, color=BLACK, lw=1)
    ax.set(title=f"{name}: {len(y):,} points", ylabel="density")
    cdf = np.searchsorted(np.sort(y), grid, "right") / max(len(y), 1)
    axes[1, 1].plot(grid, cdf, color=shade, label=name)
    if name in KERNELS:  # A chain is worth over a twentieth as many independent points.
        assert np.abs(cdf - ndtr(grid) / P).max() < 2.5 * np.sqrt(20 / LONG)
axes[1, 1].plot(grid, ndtr(grid) / P, "--", color=BLACK, lw=1, label="exact")
axes[1, 0].set_xlabel("y")
axes[1, 1].set(xlabel="y", ylabel="distribution function")
axes[1, 1].legend()
plt.show()

# %% [markdown]
# **Figure 1.** A million steps of each kernel at $\rho = 0.85$, and a million plain draws, against
# the exact law of $Y$ given $A$. Both chains match it. The paper keeps 50 to 60 of its plain draws,
# and 56 are expected.


# %%
def autocorrelation(y, lags=60):
    power = np.abs(fft.rfft(y - y.mean(), 2 * len(y))) ** 2
    covariance = fft.irfft(power)[: lags + 1]
    return covariance / covariance[0]


fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
for ax, kernel in zip(axes, KERNELS):
    for rho, shade in zip((0.3, 0.5, 0.7, 0.85, 0.9, 0.99), plt.cm.viridis(np.linspace(0, 0.9, 6))):
        curves = [autocorrelation(one.chain(kernel, rho, LONG // 10)[:, 0]) for _ in range(10)]
        ax.plot(np.mean(curves, axis=0), color=shade, label=f"ρ = {rho}")
    ax.set(title=kernel, xlabel="lag")
axes[0].set_ylabel("autocorrelation")
axes[1].legend(ncols=2)
plt.show()

# %% [markdown]
# **Figure 2.** The chains' autocorrelation, from a million states for each curve; the paper
# averages 100 such curves. As it says, GL needs a $\rho$ near 0.9, while for NR the choice matters
# much less.
#
# ## 3. Splitting with each kernel: figure 3
#
# The paper also estimates $\mathbb{P}(A)$ as a product over the levels $0, -1.6, -2.5, -3.2$ and
# $y_\star$, with one chain of $M = 10^4$ states below each. It does not say where NR is centred on
# the way. We centre and start each chain at the edge of its own set, and the first one at zero.


# %%
def boxes(ax, samples, labels, shade, line):
    style = {"boxprops": {"facecolor": shade, "alpha": 0.6}, "medianprops": {"color": BLACK}}
    ax.boxplot(samples, tick_labels=labels, patch_artist=True, flierprops={"ms": 2}, **style)
    ax.axhline(line, color=RED, ls=":")
    ax.grid(False, axis="x")


def moved(y):
    return np.mean(np.diff(y[:, 0]) != 0)


def splitting(kernel, rho):
    """The estimate of P(A), and the acceptance rate of the last chain."""
    value = 1.0
    for edge, level in zip([np.inf, *LEVELS], LEVELS):
        y = one.chain(kernel, rho, 10_000, edge)
        value *= np.mean(y <= level)
    return value, moved(y)


LEVELS, RHOS = [0.0, -1.6, -2.5, -3.2, EDGE], [*np.arange(1, 10) / 10, 0.99]
fig, axes = plt.subplots(2, 2, figsize=(9.4, 5.6), sharex="col", sharey="col")
spreads = {}
for (left, right), (kernel, shade) in zip(axes, KERNELS.items()):
    values, rates = np.transpose([[splitting(kernel, rho) for rho in RHOS] for _ in range(RUNS)])
    boxes(left, rates.T, [""] * 10, shade, 0.234)
    boxes(right, 1e5 * values.T, [""] * 10, shade, 1e5 * P)
    left.set(title=kernel, ylabel="acceptance rate")
    right.set(title=kernel, ylabel="estimate × 100,000", ylim=(0, 15))
    spreads[kernel] = values.std(axis=1) / P
    assert abs(values[7].mean() - P) < 4 * stats.sem(values[7])
for ax in axes[1]:
    ax.set_xticks(range(1, 11), [f"{rho:g}" for rho in RHOS])
    ax.set_xlabel("ρ")
plt.show()
assert spreads["NR"][:5].mean() < spreads["GL"][:5].mean()
print("relative standard deviation of one estimate")
pd.DataFrame(spreads, pd.Index(RHOS, name="ρ")).T.map("{:.0%}".format)

# %% [markdown]
# **Figure 3.** Left: the last chain's acceptance rate, with the usual target of 0.234. Right: 100
# estimates of $\mathbb{P}(A)$, with the truth; a few lie above the picture.
#
# The paper finds NR more accurate. That holds for a small or moderate $\rho$, and near GL's best
# $\rho$ the two are alike. The paper also says that each level has a conditional probability of
# about 0.1, but the first has 0.5.
#
# ## 4. Regression with one share: figures 4 and 5
#
# The basis is the first $L$ powers of the price.

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(9.4, 3.7))
grid, y = np.linspace(-5, EDGE, 100)[:, None], samples["GL"][:20_000:20, None]
left.plot(y, one.draw(y), ".", ms=3, color=KERNELS["GL"], label="draws R")
left.plot(grid, one.put(grid), color=BLACK, label="the put's value")
for kernel, shade in KERNELS.items():
    for terms, style in ((2, "-"), (3, "--"), (4, ":")):
        error = one.fit(samples[kernel][:, None], terms)(grid) - one.put(grid)
        right.plot(grid, error, style, color=shade, label=f"{kernel}, L = {terms}")
left.set(xlabel="y", ylabel="payoff")
right.set(xlabel="y", ylabel="fit less the true value")
left.legend()
right.legend(ncols=2)
plt.show()

# %% [markdown]
# **Figure 4.** Left: every twentieth state of a GL chain, with its draw. Right: the error of a fit
# to a million states. It is largest near $-5$, where states are rare.
#
# Theorem 1 bounds the fit's mean squared error on its own states, $\Delta_M$, by a curve
# $\alpha + \beta/M$. The paper fits that curve to 100 runs for each $M$. It then draws 100
# estimates of $I$ for several $\rho$ and $M$.


# %%
def convergence(example, tuned, terms, sizes, rhos, steps, truth):
    """Figure 5 or 10. Returns each kernel's α and β, with their errors."""
    _, axes = plt.subplot_mosaic(
        [["fit", "GL"], ["fit", "NR"]], figsize=(10, 5), width_ratios=[2, 3]
    )
    curves, estimates = {}, {}
    for kernel, shade in KERNELS.items():
        errors = []
        for size in sizes:
            chains = (example.chain(kernel, tuned[kernel], size) for _ in range(RUNS))
            errors.append(
                [np.mean((example.fit(y, terms)(y) - example.put(y)) ** 2) for y in chains]
            )
        means, bars = np.mean(errors, axis=1), stats.sem(errors, axis=1)
        (beta, alpha), cov = np.polyfit(
            1 / sizes, means, 1, w=sizes / np.mean(bars * sizes), cov="unscaled"
        )
        curves[kernel] = (alpha, np.sqrt(cov[1, 1])), (beta, np.sqrt(cov[0, 0]))
        axes["fit"].errorbar(sizes, means, 1.96 * bars, fmt="o", ms=4, color=shade, label=kernel)
        grid = np.linspace(sizes[0], sizes[-1], 200)
        axes["fit"].plot(grid, alpha + beta / grid, color=shade, lw=1)
        cells = [(rho, size) for rho in rhos[kernel] for size in steps]
        for rho, size in cells:
            runs = [example.estimate(kernel, rho, size, terms) for _ in range(RUNS)]
            estimates[kernel, rho, size] = np.array(runs)
        labels = [f"{size / 1000:g}" for _, size in cells]
        boxes(axes[kernel], [estimates[kernel, *cell] for cell in cells], labels, shade, truth)
        above = axes[kernel].secondary_xaxis("top")
        middles = len(steps) * (np.arange(len(rhos[kernel])) + 0.5) + 0.5
        above.set_xticks(middles, [f"ρ = {rho}" for rho in rhos[kernel]])
        axes[kernel].set_ylabel(f"estimate of I, {kernel}")
        best = estimates[kernel, tuned[kernel], steps[-1]]
        assert abs(best.mean() - truth) < 4 * stats.sem(best)
    axes["NR"].sharey(axes["GL"])
    axes["NR"].set_xlabel("M, in thousands")
    axes["fit"].set(xlabel="M", ylabel="mean squared error of the fit", ylim=(0, None))
    axes["fit"].legend()
    return curves


def gains(example, terms, rho, published, runs):
    """The factor by which GL's standard deviation is smaller at `rho` than at zero."""
    rows = {}
    for size, theirs in published.items():
        slow, fast = np.array(
            [[example.estimate("GL", r, size, terms) for _ in range(runs)] for r in (0.0, rho)]
        )
        picks = rng.integers(runs, size=(500, runs))  # a bootstrap, for the error
        error = np.std(slow[picks].std(axis=1) / fast[picks].std(axis=1))
        rows[f"gain at M = {size:,}"] = f"{theirs}", f"{slow.std() / fast.std():.1f} ± {error:.1f}"
    return rows


def compared(curves, alpha, rows):
    for kernel, ((a, a_error), (b, b_error)) in curves.items():
        rows[f"α, {kernel}"] = alpha, f"{a:.4f} ± {a_error:.4f}"
        rows[f"β, {kernel}"] = "", f"{b:.0f} ± {b_error:.0f}"
    return pd.DataFrame(rows, ["paper", "ours"]).T


sizes, rhos = np.array([500, 1000, 2000, 5000, 10_000, 20_000]), (0.0, 0.1, 0.5, 0.85)
tuned = dict.fromkeys(KERNELS, 0.85)
curves = convergence(one, tuned, 2, sizes, dict.fromkeys(KERNELS, rhos), (500, 5000, 10_000), I_ONE)
plt.show()

# %% [markdown]
# **Figure 5.** Left: $\Delta_M$ for $L = 2$ and $\rho = 0.85$, with the fitted curves. Right: 100
# estimates of $I$, with its exact value. GL is biased when $\rho$ is small, and NR is not.
#
# The paper quotes $\alpha$, and GL's gain: its standard deviation at $\rho = 0$ over that at 0.85.
# A few outliers decide the first of these, so we use 1,000 runs. From the paper's 100, a gain is
# uncertain by about a quarter.

# %%
compared(curves, "0.001", gains(one, 2, 0.85, {500: 1.11, 5000: 6.58, 10_000: 11.96}, 10 * RUNS))

# %% [markdown]
# The gains agree in size, and grow with $M$ as the paper's do. It calls the case $\rho = 0$
# independent sampling, but only the proposals are independent. Over half of those chains never
# leave their start in $10^4$ steps, which is the cause of the bias.
#
# Our $\alpha$ cannot be told from zero. In the theorem it is the error of the best line, which is
# $2 \times 10^{-10}$, so the paper's 0.001 is probably the noise of its fit.
#
# ## 5. Two shares: figures 6 to 10

# %%
shocks = np.stack(np.meshgrid(*[np.linspace(-5, 4, 200)] * 2), axis=-1)
density, prices = stats.multivariate_normal(cov=two.gamma).pdf(shocks), two.prices(shocks)
PANELS = {
    "shock": (shocks, density, two.edge, (-5, 4)),
    "price": (prices, density / (two.vols * prices).prod(axis=-1), (50, 50), (0, 220)),
}
fig, axes = plt.subplots(1, 2, figsize=(8, 3.9))
for ax, (name, (points, height, corner, limits)) in zip(axes, PANELS.items()):
    heights = height.max() * np.array([0.001, 0.01, 0.1, 0.3, 0.6, 0.9])
    ax.contour(points[..., 0], points[..., 1], height, heights, colors=GREY, linewidths=1)
    ax.fill_between([limits[0], corner[0]], limits[0], corner[1], color=RED, alpha=0.3, lw=0)
    ax.set(xlabel=f"first {name}", ylabel=f"second {name}", xlim=limits, ylim=limits, aspect=1)
plt.show()

# %% [markdown]
# **Figure 6.** Level curves of the density of the shocks and of the prices, with the event in red.

# %%
fig, axes = plt.subplots(1, 2, figsize=(9.4, 3.3), sharey=True)
tuned = {"GL": 0.8, "NR": 0.7}
for ax, (kernel, shade) in zip(axes, KERNELS.items()):
    rates = {rho: [moved(two.chain(kernel, rho, 10_000)) for _ in range(RUNS)] for rho in RHOS}
    boxes(ax, list(rates.values()), [f"{rho:g}" for rho in RHOS], shade, 0.234)
    ax.set(title=kernel, xlabel="ρ")
    nearest = min(RHOS, key=lambda rho: abs(np.mean(rates[rho]) - 0.234))
    print(
        f"{kernel}: {np.mean(rates[tuned[kernel]]):.3f} at the paper's ρ = {tuned[kernel]};",
        end=" ",
    )
    print(f"nearest to 0.234 at ρ = {nearest}")
    assert abs(nearest - tuned[kernel]) < 0.11
axes[0].set_ylabel("acceptance rate")
plt.show()

# %% [markdown]
# **Figure 7.** The acceptance rates of 100 chains of $10^4$ steps. The paper's choices, 0.8 for GL
# and 0.7 for NR, are close to its target of 0.234, and we use them below.
#
# The basis is $1, \sqrt{S_1}, \sqrt{S_2}$ for $L = 3$. For $L = 6$ it adds $S_1$, $S_2$ and
# $\sqrt{S_1 S_2}$.

# %%
chains = {kernel: two.chain(kernel, rho, LONG) for kernel, rho in tuned.items()}
fits = {(terms, kernel): two.fit(y, terms) for terms in (3, 6) for kernel, y in chains.items()}
fig, axes = plt.subplots(1, 4, figsize=(10, 2.9), sharex=True, sharey=True)
for ax, ((terms, kernel), fit) in zip(axes, fits.items()):
    errors = fit(chains[kernel]) - two.put(chains[kernel])
    ax.hist(errors, np.linspace(-0.6, 0.6, 81), density=True, color=KERNELS[kernel])
    ax.set(title=f"L = {terms}, {kernel}: rms {np.sqrt(np.mean(errors**2)):.2f}", xlabel="error")
axes[0].set_ylabel("density")
plt.show()

# %% [markdown]
# **Figure 8.** The fit's error at each of a million states. As the paper finds, six functions are
# much better than three.

# %%
grid = np.linspace(15, 50, 60)
y = (
    np.log(np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2) / 100) / two.vols
    + two.vols / 2
)
fig, axes = plt.subplots(1, 4, figsize=(10, 2.9), sharey=True)
for ax, ((terms, kernel), fit) in zip(axes, fits.items()):
    errors = (fit(y) - two.put(y)).reshape(60, 60)
    image = ax.contourf(grid, grid, errors, np.linspace(-4, 4, 17), cmap="RdBu_r", extend="both")
    ax.set(title=f"L = {terms}, {kernel}", xlabel="first price", aspect=1)
axes[0].set_ylabel("second price")
fig.colorbar(image, ax=axes, label="error", shrink=0.8)
plt.show()

# %% [markdown]
# **Figure 9.** The same fits' errors over the whole square of prices. Nearly all states lie towards
# its upper right corner, and far from there every fit is an extrapolation.

# %%
sizes = np.array([3000, 6000, 12_000, 25_000, 50_000])
rhos = {kernel: (0.0, 0.5, rho) for kernel, rho in tuned.items()}
curves = convergence(two, tuned, 6, sizes, rhos, (100, 5000, 10_000, 20_000), I_TWO)
plt.show()

# %% [markdown]
# **Figure 10.** Left: $\Delta_M$ for $L = 6$, with the fitted curves. Right: 100 estimates of $I$,
# with its exact value.
#
# The paper's text does not say which values of $\rho$ it draws, or which two its gains compare. We
# take GL at 0 and 0.8, as for one share.

# %%
compared(curves, "", gains(two, 6, 0.8, {5000: 6.89, 10_000: 7.27, 20_000: 7.74}, RUNS))

# %% [markdown]
# The gains agree with the paper's within their errors, and $\alpha$ is again close to zero.
#
# ## 6. What these examples do not test
#
# In both examples the put is worth far more than $p_\star$ everywhere in $A$. So the outer function
# in equation (1) is linear there. Least squares with a constant term keeps the mean of the draws,
# and the estimate is that mean less $p_\star$, whatever the other basis functions are. A broken
# regression would pass.
#
# A higher threshold puts the kink inside the event. Here is the library on both kinds.

# %%
rows = {}
for name, example, thresholds in (("one share", one, (10, 72)), ("two shares", two, (5, 59))):
    problem = rk.Problem(
        lambda y, edge=example.edge: (y - edge).max(axis=1),
        len(example.vols),
        correlation=example.gamma,
    )
    for example.threshold in thresholds:
        found = rk.nested.expectation(
            problem,
            lambda y, rng, e=example: np.maximum(100 - e.mean_later(y, rng.normal(size=len(y))), 0),
            lambda y, put, e=example: np.maximum(put - e.threshold, 0),
            below=0,
            rtol=0.002 if example.threshold == thresholds[0] else 0.02,
            rng=rng,
        )
        draws = example.draw(example.chain("GL", 0.8, LONG))
        unfitted, exact = np.maximum(draws - example.threshold, 0).mean(), example.exact()[1]
        ours = f"{found.value:.3f} ± {found.stderr:.3f}"
        rows[name, example.threshold] = f"{exact:.3f}", ours, f"{unfitted:.3f}"
        assert abs(found.value - exact) < 4 * found.stderr
frame = pd.DataFrame(rows, ["exact", "rk.nested.expectation", "no regression at all"]).T
frame.rename_axis(["example", "threshold"])

# %% [markdown]
# ## 7. Misprints
#
# A few of these may belong to the scan that we read.
#
# | where | printed | should be |
# |---|---|---|
# | introduction | the regression's noise is $X - \phi_\star(X)$ | $R - \phi_\star(X)$ |
# | section 2.2 | the normal equations have $\psi$ on the right | $\phi_\star$ |
# | after corollary 3 | the proposal's covariance is $\sqrt{1-\rho^2}\,I$ | $(1-\rho^2)\,I$ |
# | section 3.1 | GL takes better account of the point $y_\star$ | NR does |
# | section 3.1 | $[-5, y_\star]$ misses less than 0.5% of the event | it misses 0.51% |
# | section 3.2 | $S_{t,t}$ | $S_{t,2}$ |
