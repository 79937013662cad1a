# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Nested risk: a price inside a crash
#
# We have bought a two-year put, struck at 100, on a share that trades at 100. The seller has posted
# collateral of 72. Suppose that in one year the share has crashed to 30 or less. By how much does
# the put's value then exceed the collateral, on average? We will find 0.664.
#
# The crash is rare, and in each crash the put must itself be priced by simulation. Following Fort,
# Gobet and Moulines (2016), we meet the first difficulty with a Markov chain, and the second with a
# regression that needs only one inner draw for each outer one.
#
# You need least squares, and the shaker of notebook 01. The notebook runs in under a minute, once
# the library's kernels have been compiled.

# %%
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(5)
PATHS, STATES, REPEATS = 200_000, 10_000, 100
VOL, CRASH, COLLATERAL = 0.3, 30, 72

# %% [markdown]
# ## 1. The problem
#
# At a zero rate, the price in one year is $S = 100\exp(\sigma X - \sigma^2/2)$ with $X$ standard
# normal. The crash is the event $A = \{X \le x_*\}$. An *inner draw* $R$ is the put's payoff after
# one more simulated year, so the put is worth $m(X) = \mathbb{E}[R \mid X]$. We want
#
# $$I = \mathbb{E}[f(m(X)) \mid A], \qquad f(m) = (m - c)^+,$$
#
# where $c$ is the collateral. Here $m$ is Black's formula, so $I$ is one integral and we can check
# our work. The estimators may use only draws of $R$.

# %%
EDGE = np.log(CRASH / 100) / VOL + VOL / 2
P = ndtr(EDGE)


def price(x):
    return 100 * np.exp(VOL * x - VOL**2 / 2)


def inner(x, rng):
    return np.maximum(100 - price(x) * price(rng.standard_normal(x.shape)) / 100, 0)


def black_put(forward, deviation=VOL):
    d = np.log(100 / forward) / deviation
    return 100 * ndtr(d + deviation / 2) - forward * ndtr(d - deviation / 2)


def excess(c, x, mean):
    return np.maximum(mean - c, 0)


def exact(c, power=1):
    x = np.linspace(-9, EDGE, 20_001)
    return (
        integrate.simpson(excess(c, x, black_put(price(x))) ** power * stats.norm.pdf(x), x=x) / P
    )


TRUTH = exact(COLLATERAL)
print(f"p = {P:.2e}, I = {TRUTH:.4f}")
print(f"{np.sum(rng.standard_normal(PATHS) <= EDGE)} of {PATHS:,} plain draws are crashes")

# %% [markdown]
# ## 2. Crude nesting is biased
#
# Plain sampling wastes all but one outer draw in 18,000. Let us forgive it that, and hand it $n$
# exact draws given $A$, by inverting the normal law. *Crude nesting* then averages $N$ inner draws
# at each, and applies $f$. Since $f$ is convex, Jensen's inequality says that noise in its argument
# can only raise the mean.


# %%
def crude(n, size):
    """f of the mean of `size` inner draws, at each of n exact crashes."""
    x = ndtri(P * rng.random(n))
    return excess(COLLATERAL, x, inner(np.broadcast_to(x, (size, n)), rng).mean(axis=0))


for size in (1, 10, 100, 1000):
    terms = crude(STATES, size)
    print(f"N = {size:4}: {terms.mean():.3f} ± {terms.std() / np.sqrt(STATES):.3f}")

# %% [markdown]
# The error bars are small and say nothing of the bias. To size it, let $s^2$ be the variance of $R$
# given $X$, so that the inner mean is $m + \varepsilon$ with
# $\operatorname{Var}\varepsilon = s^2/N$. The noise matters only where $m$ is near the kink, and
# there $m$ has a nearly constant density $g(c)$. Integrating
# $(m + \varepsilon - c)^+ - (m - c)^+ - \varepsilon\,1_{m > c}$ over $m$ gives a triangle of area
# $\varepsilon^2/2$, and the last term has mean zero. So
#
# $$\text{bias} \approx \frac{b}{N}, \quad b = \tfrac12 g(c)\,s^2, \qquad
# \text{mean squared error} \approx \frac{b^2}{N^2} + \frac{v}{n},$$
#
# with $v$ the variance of $f(m(X))$ given $A$. For a budget of $B = nN$ inner draws the best split
# is $N = (2b^2B/v)^{1/3}$, and the error falls like $B^{-1/3}$. One more digit costs a thousand
# times the work. (The paper's bound for an $f$ with a kink is $B^{-1/4}$. It does not assume that
# $m$ has a density.)

# %%
kink = optimize.brentq(lambda x: black_put(price(x)) - COLLATERAL, -9, EDGE)
# So deep in the money, R is 100 less the final price, and m falls one for one with the price.
density, noise = stats.norm.pdf(kink) / P / (VOL * price(kink)), price(kink) ** 2 * np.expm1(VOL**2)
b, v = density * noise / 2, exact(COLLATERAL, power=2) - TRUTH**2
print(f"b = {b:.1f}, v = {v:.2f}; the formula gives {TRUTH + b / 100:.3f} at N = 100")

# %% [markdown]
# ## 3. A chain that stays in the crash
#
# Real events cannot be sampled by inversion. The paper offers two Markov chains whose states have
# the law of $X$ given $A$. Both propose
#
# $$X' = \theta + \rho\,(X - \theta) + \sqrt{1-\rho^2}\,Z.$$
#
# If $X$ were $N(\theta, 1)$, then $X$ and $X'$ would be a normal pair with equal means and
# variances, whose law is symmetric. So the proposal's density $q$ satisfies
# $\varphi(x - \theta)\,q(x, x') = \varphi(x' - \theta)\,q(x', x)$.
#
# A chain keeps the law $\varphi\,1_A$ if the flow from $x$ to $x'$ equals the flow back, as in
# notebook 01. The *Metropolis-Hastings* rule arranges that by refusing part of the larger flow. It
# accepts a move with a probability of 1 or the ratio of the flows, whichever is less:
#
# $$\frac{\varphi(x')\,q(x', x)}{\varphi(x)\,q(x, x')}\,1_A(x')
# = \frac{\varphi(x')\,\varphi(x - \theta)}{\varphi(x)\,\varphi(x' - \theta)}\,1_A(x')
# = e^{\theta\,(x - x')}\,1_A(x').$$
#
# The kernel **GL** has $\theta = 0$. It is the shaker, which accepts whatever stays in $A$, but
# always pulls towards the origin and so out of $A$. The kernel **NR** takes $\theta = x_*$, and
# should be refused less often when $\rho$ is small. We judge each by the steps it needs to be worth
# one independent draw: the variance of a chain's mean, over that of as many independent draws.


# %%
def chains(steps, count, rho=0.85, theta=0.0):
    """(steps, count) states of independent chains that start at the edge of A."""
    x, states = np.full(count, EDGE), np.empty((steps, count))
    for step in range(steps):
        new = theta + rho * (x - theta) + np.sqrt(1 - rho**2) * rng.standard_normal(count)
        accepted = (new <= EDGE) & (rng.random(count) < np.exp(theta * (x - new)))
        x = states[step] = np.where(accepted, new, x)
    return states


rhos, variance = np.array([0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99]), stats.truncnorm(-99, EDGE).var()
fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.6))
for kernel, theta, method in [("GL", 0.0, "splitting"), ("NR", EDGE, "tilt")]:
    runs = [chains(2200, 3 * REPEATS, rho, theta)[200:] for rho in rhos]
    moved = [np.mean(np.diff(run, axis=0) != 0) for run in runs]
    worth = [run.mean(axis=0).var() * len(run) / variance for run in runs]
    left.plot(rhos, moved, "o-", color=rk.plot.colour(method), label=kernel)
    right.semilogy(rhos, worth, "o-", color=rk.plot.colour(method))
    assert abs(moved[3] - {"GL": 0.2445, "NR": 0.3228}[kernel]) < 0.004  # By quadrature.
left.set(xlabel="ρ", ylabel="share of moves accepted")
right.set(xlabel="ρ", ylabel="steps per independent draw", ylim=(1, None))
left.legend()
plt.show()

# %% [markdown]
# At their best the two are alike, at under ten steps a draw. NR forgives a poor $\rho$, but needs a
# point $\theta$ that represents the event.
#
# ## 4. Regression shares the inner draws
#
# Crude nesting prices each crash as if it had seen no other, although $m$ is smooth. Instead, draw
# **one** $R$ at each of the $n$ states, fit $\hat m$ by least squares on $L$ basis functions, and
# average $f(\hat m)$ over the same states.
#
# Why should one draw be enough? Given the states, the vector of draws is $m + \varepsilon$, with
# independent noises of variance at most $s^2$. Least squares applies an orthogonal projection $\Pi$
# of rank $L$, so $\hat m - m = (\Pi m - m) + \Pi\varepsilon$, and the two parts are orthogonal. As
# $\mathbb{E}|\Pi\varepsilon|^2 \le s^2\operatorname{tr}\Pi = s^2L$,
#
# $$\mathbb{E}\left[\tfrac1n|\hat m - m|^2\right]
# \le \mathbb{E}\left[\tfrac1n|\Pi m - m|^2\right] + \frac{s^2L}{n}.$$
#
# This is the core of the paper's Theorem 1: what the basis cannot express, plus a noise that is
# $L/n$ of one draw's. The states may be as correlated as they like, provided that the *noises* are
# not, so a state repeated after a refusal gets a fresh $R$. And $f$ changes by no more than its
# argument, so the error that the fit passes on to $I$ is at most the root of this bound.


# %%
def fitted(x, draws, terms=2):
    """Least squares on powers of the price, centred and scaled to keep them well conditioned."""
    basis = np.vander((price(x) - 28) / 2, terms)
    return basis @ np.linalg.lstsq(basis, draws, rcond=None)[0]


states = chains(STATES, REPEATS).T
draws = inner(states, rng)
fits = {
    "a line in the price": np.array([fitted(x, r) for x, r in zip(states, draws)]),
    "a constant": draws.mean(axis=1, keepdims=True),
    "no fit: R itself": draws,
}
print(f"{'mean (spread) of the runs':28}{'c = 10':17}c = 72")
for name, fit in fits.items():
    runs = [excess(c, states, fit).mean(axis=1) for c in (10, COLLATERAL)]
    print(f"{name:26}", *(f"{run.mean():7.3f} ({run.std():.3f})" for run in runs))
print(f"{'exact':26} {exact(10):7.3f} {TRUTH:15.3f}")
line = excess(COLLATERAL, states, fits["a line in the price"]).mean(axis=1)
assert abs(line.mean() - TRUTH) < 4 * line.std() / np.sqrt(REPEATS)

# %% [markdown]
# With 10,000 inner draws, the line is right to 8% a run. The column $c = 10$ is the paper's own
# example, and **every method passes it**, even no fit at all. In a crash the put is worth at least
# 70, so $f$ is linear there, and least squares with a constant term preserves the mean of $R$. Only
# a collateral that puts the kink inside the event tests the regression.
#
# ## 5. An error bar, and the library's version
#
# The spread of $f(\hat m)$ along the chain is no error bar, because it takes $\hat m$ as exact and
# most of the error is in $\hat m$. The library fits $\hat m$ on earlier chains, and on new ones
# averages
#
# $$f(\hat m) + f'(\hat m)\,(R - \hat m).$$
#
# Given $X$ this has the mean $f(\hat m) + f'(\hat m)(m - \hat m)$, the tangent to $f$ at $\hat m$
# read at the true $m$. The fit's error thus cancels to first order, and the inner noise appears in
# each term, where the spread between chains measures it. The library also finds the event, tunes
# $\rho$, and chooses the basis by cross-validation.

# %%
share = rk.Problem(lambda x: price(x[:, 0]), dim=1)


def one_share(c=COLLATERAL, **options):
    return rk.nested.expectation(
        share, lambda x, rng: inner(x[:, 0], rng), partial(excess, c), below=CRASH, **options
    )


found = one_share(rng=rng)
print(f"{found} from {found.diagnostics['inner_draws']:,} inner draws\n{found.diagnostics['fit']}")
assert abs(found.value - TRUTH) < 4 * found.stderr

ax = rk.plot.inner_fit(found)
prices = np.linspace(*ax.get_xlim(), 50)
ax.plot(
    prices, black_put(prices), "--", lw=1, color=rk.plot.colour("exact"), label="Black's formula"
)
ax.axhline(COLLATERAL, lw=1, color=rk.plot.colour("threshold"), label="collateral")
ax.set(xlabel="share price after one year", ylabel="value of the put")
ax.legend()
plt.show()

# %% [markdown]
# Single draws scatter by about 9, yet the fit is close to Black's formula wherever crashes are
# common. It may stray in the far tail, where there are few states to learn from, and few to get
# wrong.
#
# ## 6. Rates of convergence
#
# We measure the error over repeated runs against the number of inner draws. Crude nesting keeps its
# exact outer draws and gets its best split. The theory says slopes of $-1/3$ and $-1/2$. The
# library's count includes the draws it spent on choosing a basis.


# %%
def relative_error(values):
    """The root mean squared error, and twice its own standard error."""
    error = np.sqrt(np.mean((np.array(values) / TRUTH - 1) ** 2))
    return error, error * np.sqrt(2 / len(values))


budgets, curves = 1000 * 4 ** np.arange(5), {"crude": [], "direct": [], "regression": []}
for budget in budgets:
    size = round((2 * b**2 * budget / v) ** (1 / 3))
    values = [crude(budget // size, size).mean() for _ in range(REPEATS)]
    curves["crude"].append((budget, *relative_error(values)))
for budget in budgets[:4]:
    values = [excess(COLLATERAL, x, fitted(x, inner(x, rng))) for x in chains(budget, REPEATS).T]
    curves["direct"].append((budget, *relative_error(np.mean(values, axis=1))))
batches = [[one_share(rtol=rtol, rng=rng) for _ in range(REPEATS // 5)] for rtol in (0.025, 0.01)]
for runs in batches:
    spent = np.mean([run.diagnostics["inner_draws"] for run in runs])
    curves["regression"].append((spent, *relative_error([run.value for run in runs])))

fig, ax = plt.subplots()
labels = ["crude nesting, best split", "regression on a line", "rk.nested.expectation"]
for (method, points), label in zip(curves.items(), labels):
    ax.errorbar(*np.transpose(points), fmt="o-", color=rk.plot.colour(method), label=label)
ends = np.array([1e3, 1e6])
theory = np.sqrt(3) * (b * v / (2 * ends)) ** (1 / 3) / TRUTH
ax.plot(ends, theory, "--", color=rk.plot.colour("crude"), label="the formula of section 2")
ax.set(xscale="log", yscale="log")
ax.set(xlabel="inner draws", ylabel="relative root mean squared error")
ax.legend()
plt.show()
slopes = [np.polyfit(*np.log(curves[method]).T[:2], 1)[0] for method in ("crude", "direct")]
print(f"slopes: crude {slopes[0]:.2f}, regression {slopes[1]:.2f}")
assert abs(slopes[0] + 1 / 3) < 0.07 and abs(slopes[1] + 1 / 2) < 0.1

# %% [markdown]
# The slopes are as derived, so the gap widens with the precision. The library pays little for not
# being told the basis. From the formula of section 2 we can read off what crude nesting would need
# for 1%, and the same runs tell us whether the library's intervals cover.

# %%
goal = 0.01 * TRUTH  # At the best split, a third of the squared error is bias.
needed = (np.sqrt(3) * b / goal) * (1.5 * v / goal**2)
print(f"inner draws for 1%: crude {needed:.0e}, rarekit {curves['regression'][-1][0]:.0e}")
covered = [low <= TRUTH <= high for runs in batches for low, high in (run.ci() for run in runs)]
print(f"{sum(covered)} of {len(covered)} intervals cover")
assert np.mean(covered) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / len(covered))

# %% [markdown]
# ## 7. Two shares, and the choice of basis
#
# The paper's second put is on the geometric mean $\sqrt{S_0S_1}$ of two shares, with volatilities
# of 25% and 35% and a correlation of 0.5. The event is that both halve. The geometric mean is
# lognormal, so Black's formula again gives $m$, and a double integral gives $I$. The paper's
# collateral of 5 is again below every value of the put; 59 puts the kink inside.

# %%
VOLS, CORRELATION = np.array([0.25, 0.35]), np.array([[1, 0.5], [0.5, 1]])
MEAN_VOL, MEAN_DRIFT = np.sqrt(VOLS @ CORRELATION @ VOLS) / 2, -VOLS @ VOLS / 4


def roots(x):
    """The square roots of the two prices."""
    return (10 * np.exp(VOLS * x / 2 - VOLS**2 / 4)).T


def inner_pair(x, rng):
    growth = np.exp(MEAN_DRIFT + MEAN_VOL * rng.standard_normal(len(x)))
    return np.maximum(100 - np.multiply(*roots(x)) * growth, 0)


def put_pair(x):
    return black_put(np.multiply(*roots(x)) * np.exp(MEAN_DRIFT + MEAN_VOL**2 / 2), MEAN_VOL)


def exact_pair(c):
    nodes, masses = np.polynomial.legendre.leggauss(300)
    depths = np.stack(np.meshgrid(nodes + 1, nodes + 1), axis=-1).reshape(-1, 2)
    x = np.log(0.5) / VOLS + VOLS / 2 - 2.5 * depths
    mass = np.outer(masses, masses).ravel() * stats.multivariate_normal(cov=CORRELATION).pdf(x)
    return mass @ excess(c, x, put_pair(x)) / mass.sum()


pair = rk.Problem(lambda x: np.maximum(*roots(x)) ** 2, dim=2, correlation=CORRELATION)
for c, rtol in [(5, 0.001), (59, 0.02)]:
    found = rk.nested.expectation(
        pair, inner_pair, partial(excess, c), below=50, rtol=rtol, rng=rng
    )
    print(f"c = {c:2}: {found}, exact {exact_pair(c):.3f}")
    assert abs(found.value - exact_pair(c)) < 4 * found.stderr

# %% [markdown]
# Now the bases: the paper's two, in the roots of the prices; the piecewise polynomials of its
# section 2.4; and a regression on the one feature that $m$ depends on. We measure each fit against
# Black's formula on fresh crashes. By section 4, its error has a part from the basis and a part
# that grows with the number of terms.


# %%
def papers_basis(terms, x):
    one, two = roots(x)
    return np.column_stack([np.ones(len(x)), one, two, one**2, two**2, one * two][:terms])


CHOICES = {
    "1 and the two roots": {"basis": partial(papers_basis, 3)},
    "and their products": {"basis": partial(papers_basis, 6)},
    "lines in 6 × 6 cells": {"basis": rk.nested.LocalPolynomial(1, cells=6)},
    "the geometric mean": {"features": lambda x: np.multiply(*roots(x))},
    "default, NR kernel": {"kernel": "NR"},
}
crashes, answer = rk.scenarios(pair, below=50, size=2000, rng=rng), exact_pair(59)
print(f"{'':22}{'terms':7}{'error of the fit':18}estimate")
for name, choice in CHOICES.items():
    found = rk.nested.expectation(
        pair, inner_pair, partial(excess, 59), below=50, rng=rng, **choice
    )
    fit = found.diagnostics["fit"]
    misfit = np.sqrt(np.mean((fit(crashes) - put_pair(crashes)) ** 2))
    print(f"{name:22}{fit.terms:<7}{misfit:<18.2f}{found.value:.3f} ± {found.stderr:.3f}")
    assert abs(found.value - answer) < 4 * found.stderr

# %% [markdown]
# The fits differ in quality. Three terms cannot bend enough, and the cells, which suit a jagged
# $m$, only add noise to this smooth one. Yet all the estimates agree: that is the tangent of
# section 5 at work.
#
# ## 8. Breaking it
#
# The tangent forgives a small error in the fit, but not a large one. We try a constant basis, crude
# nesting with ten inner draws, and a chain with $\rho = 0$, whose proposals are plain draws.

# %%
FAULTS = {
    "a constant basis": {"basis": rk.nested.Polynomial(0)},
    "ten inner draws": {"method": "crude", "inner_size": 10},
    "rho = 0": {"rho": 0},
}
for name, fault in FAULTS.items():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        found = one_share(rtol=0.05, rng=rng, **fault)
    print(f"{name}: {found.value:.2f} ± {found.stderr:.2f}", *found.warnings, sep="\n  ")
    assert found.warnings

# %% [markdown]
# All three are noticed. The library draws twice at each state, and two draws that miss the fit on
# the same side are evidence of misfit rather than noise. Its measure of the bias is rough, so mend
# the cause rather than rely on the widened error. The stuck chains still give the right answer,
# because the library starts them from a weighted sample of the event, and not from one point.
#
# ## 9. When to use it
#
# Use regression when $m$ is smooth in a few variables, and name them with `features=` if you know
# them. Use `method="crude"` when it depends on many in a way that no basis follows. If $f$ is
# linear, nothing is nested: average $R$ with `rk.expectation`.
#
# Our $m$ was almost a line, which is the best case. When the basis must grow with $n$, the paper's
# section 2.4 gives a rate that worsens with the dimension. We also took the chain's convergence on
# trust; the paper's bounds include it.
#
# ## Exercises
#
# **1.** Given the crash, what is the chance that the put is worth more than the collateral? Here
# $f$ jumps. Find the exact answer from `kink`, and compare.

# %% tags=["solution"]
# Solution to exercise 1
# The put falls as X rises, so it exceeds the collateral exactly when X is below the kink.
found = rk.nested.expectation(
    share, lambda x, rng: inner(x[:, 0], rng), lambda x, m: m > COLLATERAL, below=CRASH, rng=rng
)
print(f"{found}, exact {ndtr(kink) / P:.4f}")
assert abs(found.value - ndtr(kink) / P) < 4 * found.stderr

# %% [markdown]
# **2.** It is tempting to keep the old $R$ when a move is refused. Which step of section 4 fails?
# If a quarter of the moves are accepted, predict how much the variance of the mean noise grows.

# %% tags=["solution"]
# Solution to exercise 2
# The noises are no longer independent. A state held for k steps counts k^2 times instead of k.
# For a geometric k with acceptance a, E[k^2] / E[k] = (2 - a) / a, which is 7. It is more here,
# as the acceptance varies with the state.
moved = np.diff(states, axis=1, prepend=np.inf) != 0
last_move = np.maximum.accumulate(np.where(moved, np.arange(STATES), 0), axis=1)
noises = draws - black_put(price(states))
kept = np.take_along_axis(noises, last_move, axis=1)
growth = kept.mean(axis=1).var() / (noises.var() / STATES)
holds = np.diff(np.flatnonzero(moved))
predicted = holds @ holds / holds.sum()
print(f"the variance grows {growth:.0f}-fold; E[k^2] / E[k] = {predicted:.1f}")
assert abs(np.log(growth / predicted)) < 4 * np.sqrt(2 / REPEATS)

# %% [markdown]
# ## References
#
# - G. Fort, E. Gobet and E. Moulines (2016), *MCMC design-based non-parametric regression for
#   rare-event. Application to nested risk computations*, hal-01394833: section 2 for the method,
#   section 3 for the kernels and both puts, and appendix A for crude nesting.
