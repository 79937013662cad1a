# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # How far can a portfolio fall?
#
# Prices fall together when volatility is high, and volatility is itself random. Two holdings are
# worth 1 each. What is the chance that they end up worth less than 0.01 together? In the model
# below it is $5.1 \times 10^{-6}$.
#
# Following Genin (2018), we find that the chance of keeping less than $x$ is nearly a *power* of
# $x$. The formula for it is only roughly right, so we turn its derivation into a sampler that
# measures the error.
#
# **You will learn**
#
# - why a random variance makes uncorrelated assets crash together;
# - how Chernoff's bound gives both the power of the tail and a tilt;
# - how integrating one variable exactly reduces the variance further;
# - how Laplace's method gives the constant, and when the formula fails.
#
# **You need** [lesson 01](01_importance_sampling.ipynb), normal vectors and moment generating
# functions. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The model, and plain simulation](#1.-The-model,-and-plain-simulation)
# - [2\. Why the tail is a power](#2.-Why-the-tail-is-a-power)
# - [3\. The same bound gives a sampler](#3.-The-same-bound-gives-a-sampler)
# - [4\. A formula for the tail](#4.-A-formula-for-the-tail)
# - [5\. What is left after the crash?](#5.-What-is-left-after-the-crash?)
# - [6\. Breaking the formula](#6.-Breaking-the-formula)
# - [7\. When to use it](#7.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 10  # of every random number below
LEVEL = 0.01  # the value x below which the portfolio has crashed. Try 0.001.
SAMPLES = 20_000  # draws in a run
REPEATS = 200  # runs in the test of the error bar

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special

import rarekit as rk
from rarekit.plot import colour
from rarekit.tails import Gamma, IntegratedCIR, LogNormalMixture

rk.plot.use_style()
rng = np.random.default_rng(SEED)
L = np.log(1 / LEVEL)


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model, and plain simulation
#
# There are $d$ holdings, and $Y_i$ is the logarithm of what holding $i$ will be worth. We first
# draw a variance $T$, which all the holdings share. Given $T$, the $Y_i$ are normal:
#
# $$Y = \sqrt{T}\,N(0, B). \tag{1}$$
#
# Here $N(0, B)$ is a normal vector with mean zero and the covariance matrix $B$. This model is a
# **log-normal mixture**. When $T$ has a gamma law, the law of $Y$ is called **variance gamma**.
# Throughout the derivations $T$ is exponential with mean 1, which is one such case. Our example has
# two uncorrelated holdings, so $B$ is the identity.
#
# The portfolio is worth $S = \sum_i e^{Y_i}$, and we want the probability $p$ of $A = \{S \le x\}$.


# %%
def shade_event(ax):
    first = -L - np.geomspace(1e-4, 20, 300)
    second = np.log(LEVEL - np.exp(first))
    ax.fill_between(first, second, -40, color=colour("threshold"), alpha=0.25, lw=0)
    ax.set(xlim=(-2 * L, L), ylim=(-2 * L, L), xlabel="$Y_1$", ylabel="$Y_2$", aspect="equal")


normals, t = rng.standard_normal((SAMPLES, 2)), rng.exponential(size=(SAMPLES, 1))
axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True)[1]
for ax, y, title in zip(axes, (normals, np.sqrt(t) * normals), ("T = 1", "T random")):
    shade_event(ax)
    ax.plot(*y.T, ".", ms=2, color=colour("crude"))
    ax.set_title(f"{title}: {np.sum(np.exp(y).sum(axis=1) <= LEVEL)} hits")
    ax.label_outer()
plt.show()

# %% [markdown]
# **Figure 1.** Twenty thousand draws with a fixed variance and with a random one, and the event
# (shaded). Both clouds have the same covariance. A large $T$ makes both holdings wild at once, so
# the right one reaches much further.
#
# Even so, most runs have no hit. To judge what follows we need the truth, which two holdings allow
# us to compute.
#
# Write $Y_1 = M + R$ and $Y_2 = M - R$. The common part $M$ moves both holdings alike, and $R$ sets
# their ratio. Given $T$, these are independent normals with variance $T/2$.
#
# The portfolio is worth $e^M(e^R + e^{-R})$, so the event is that $M$ is low enough:
#
# $$\mathbb{P}(A \mid T, R) = \Phi\left(\frac{\log x - \log(e^R +
# e^{-R})}{\sqrt{T/2}}\right). \tag{2}$$
#
# We average this over a grid of $T$ and $R$.


# %%
def given(t, r):
    return special.ndtr((-L - np.logaddexp(r, -r)) / np.sqrt(t / 2))  # equation (2)


ts, z = np.geomspace(1e-3, 300, 500), np.linspace(-8, 8, 801)[:, None]
given_t = np.trapezoid(given(ts, z * np.sqrt(ts / 2)) * np.exp(-z * z / 2), z, axis=0)
mass = np.exp(-ts) * given_t / np.sqrt(2 * np.pi)  # The density of T, times P(A | T).
TRUTH = np.trapezoid(mass * ts, np.log(ts))
print(f"p = {TRUTH:.3e}; a 2% error takes {1 / TRUTH / 0.02**2:.0e} plain draws")

# %% [markdown]
# ## 2. Why the tail is a power
#
# The event has a curved edge, which is awkward. So we replace it with a half-plane that contains
# it. There are many such half-planes, and the slider runs through them.


# %%
def draw(ax, share):
    s, first = np.array([share, 1 - share]), np.array([-2 * L, L])
    second = (s @ np.log(s) - L - s[0] * first) / s[1]  # equation (3), with equality
    shade_event(ax)
    ax.plot(first, second, color=colour("formula"))
    ax.plot(0, 0, "+", color=colour("exact"))
    ax.set_title(f"distance {(L - s @ np.log(s)) / np.linalg.norm(s):.1f}")


rk.plot.slider(draw, "first share", np.arange(1, 20) / 20, stills=(0.1, 0.5, 0.8))

# %% [markdown]
# **Figure 2.** Lines that touch the event. Everything below a line is at least as likely as the
# event. The best line is the one furthest from the centre of the draws (+).
#
# Each line belongs to a set of **shares** $s_i > 0$ that add up to 1. We write $s \cdot \log s$ for
# $\sum_i s_i \log s_i$. The logarithm of an average is at least the average of the logarithms, so
#
# $$\log S = \log\sum_i s_i\,\frac{e^{Y_i}}{s_i} \ge s \cdot Y - s \cdot \log s. \tag{3}$$
#
# On $A$ we have $\log S \le \log x$. So the number $H = \log x - s \cdot Y + s \cdot \log s$ is at
# least zero there.
#
# Now take any $F > 0$. Then $e^{FH}$ is at least 1 on $A$, and positive elsewhere, so its mean is
# at least $p$. This is **Chernoff's bound**:
#
# $$p \le \mathbb{E}\,e^{FH} = x^F\,e^{F s \cdot \log s}\;\mathbb{E}\,e^{-F s \cdot Y}. \tag{4}$$
#
# To find the last mean, fix $T$. Then $s \cdot Y$ is normal with variance $vT$, where
# $v = s^\top Bs$. Averaging its generating function over the exponential law of $T$ gives
#
# $$\mathbb{E}\,e^{-F s \cdot Y} = \mathbb{E}\,e^{cT} = \frac{1}{1 - c},
# \qquad c = F^2v/2. \tag{5}$$
#
# This is finite only if $c < 1$. So equation (4) bounds $p$ by a constant times $x^F$, for every
# $F$ below $\sqrt{2/v}$.
#
# For small $x$ the largest power gives the best bound, and that needs the smallest $v$. So the best
# shares are the **minimum-variance portfolio**, and the power is
#
# $$F^* = \sqrt{2/v}, \qquad v = \min_s\,s^\top Bs. \tag{6}$$
#
# This makes sense: for the total to be small, even the safest mix of the holdings has to fall. In
# our example $s = (1/2, 1/2)$, $v = 1/2$ and $F^* = 2$.
#
# ## 3. The same bound gives a sampler
#
# Tilt the law of $Y$ by $e^{\theta \cdot Y}$, with $\theta = -Fs$. By equation (5), the weight that
# undoes the tilt is
#
# $$w = \frac{e^{-\theta \cdot Y}}{1 - c}. \tag{7}$$
#
# On $A$ we have $H \ge 0$, which says exactly that this weight is no larger than the bound (4). So
# minimising the bound makes the largest term as small as possible. In our example the bound is
# $(x/2)^F/(1 - F^2/4)$. We minimise it at our own $x$, which gives an $F$ a little below $F^*$.
#
# The tilted law is easy to draw. Given $T$, tilting a normal vector adds its covariance matrix
# times $\theta$ to its mean, so the mean becomes $TB\theta$. The density of $T$ is multiplied by
# $e^{cT}$, which lowers its rate from 1 to $1 - c$.
#
# **Algorithm 1: Chernoff's tilt.**
#
# 1. Minimise the bound (4), to get $\theta$ and $c$.
# 2. Draw $T$ from the exponential law with rate $1 - c$.
# 3. Draw $Y$ from the normal law with mean $TB\theta$ and covariance $TB$.
# 4. Record the weight (7) if $S \le x$, and zero otherwise.


# %%
def log_bound(F):
    return F * np.log(LEVEL / 2) - np.log(1 - F * F / 4)  # equations (4) and (5), at s = (1/2, 1/2)


F = optimize.fminbound(log_bound, 0, 2)  # step 1
theta, c = np.full(2, -F / 2), F * F / 4


def tilted_terms():
    t = rng.exponential(1 / (1 - c), (SAMPLES, 1))  # step 2
    y = t * theta + np.sqrt(t) * rng.standard_normal((SAMPLES, 2))  # step 3
    return (np.exp(y).sum(axis=1) <= LEVEL) * np.exp(-y @ theta) / (1 - c)  # step 4, equation (7)


value, error = summary(tilted_terms() / TRUTH)
print(f"F = {F:.2f}: estimate / truth {value:.2f} ± {error:.2f}")
assert abs(value - 1) < 4 * error < 0.25

# %% [markdown]
# Twenty thousand plain draws seldom have a hit. As many tilted ones give an error of a few per
# cent.
#
# We can do better still. Equation (2) gives the exact chance of a hit, given $T$ and $R$. So there
# is no need to draw $M$, and we can record that chance in place of a hit or a miss. This is
# **conditional Monte Carlo**. It keeps the mean, and removes the noise that came from $M$.
#
# Only $T$ and $R$ are then drawn. Our tilt treats both holdings alike, so it leaves $R$ alone, and
# the weight is just the ratio of the two densities of $T$:
#
# $$w = \frac{e^{-cT}}{1 - c}. \tag{8}$$
#
# **Algorithm 2: the tilt, with the common part integrated out.**
#
# 1. Draw $T$ as in Algorithm 1, and $R$ from the normal law with variance $T/2$.
# 2. Record the probability (2) times the weight (8).
#
# This works for any $d$ and $B$, because one normal can always be split off that moves all the
# $Y_i$ alike. It is the library's default. The library also narrows the law of $R$ towards the
# ratios that a crash has, which lowers the CV a little more.


# %%
def conditional_terms():
    t = rng.exponential(1 / (1 - c), SAMPLES)  # step 1
    return given(t, rng.normal(0, np.sqrt(t / 2))) * np.exp(-c * t) / (1 - c)  # step 2


mix = LogNormalMixture(Gamma(shape=1, rate=1), cov=np.eye(2))
found, terms = mix.cdf(LEVEL, rng=SEED), conditional_terms()
print(f"by hand  {terms.mean():.2e}, CV {terms.std() / terms.mean():.1f}")
print(f"rarekit  {found}, CV {found.diagnostics['cv']:.1f}")
assert abs(found.value - TRUTH) < 4 * found.stderr
assert np.allclose(theta, mix.tilt(LEVEL), atol=1e-4)

ax = plt.subplots()[1]
for number, sampler, shade in ((1, tilted_terms, "tilt"), (2, conditional_terms, "default")):
    values, errors = np.transpose([summary(sampler() / TRUTH) for _ in range(REPEATS)])
    covered = np.mean(np.abs(values - 1) < 1.96 * errors)
    label = f"Algorithm {number}: coverage {covered:.0%}"
    ax.hist(values, np.linspace(0.86, 1.14, 57), color=colour(shade), alpha=0.7, label=label)
    assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)
ax.axvline(1, color=colour("exact"), ls="--", label="truth")
ax.set(xlabel="estimate / truth", ylabel="runs")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 3.** Repeated runs with the same number of draws. Both algorithms are centred on the
# truth, and their 95% intervals hold it about as often as they claim. The second is several times
# more precise.
#
# ## 4. A formula for the tail
#
# A bound is not yet a formula. To get one, we ask which variances cause the crash. We call
# $L = \log(1/x)$ the **depth** of the crash.

# %%
ax = plt.subplots()[1]
ax.plot(ts, np.exp(-ts), color=colour("crude"), label="plain")
ax.fill_between(ts, mass / TRUTH, color=colour("exact"), alpha=0.25, label="given the crash")
ax.axvline(L, color=colour("formula"), ls="--", label="$F^*L/2$")
ax.set(xlim=(0, 3 * L), ylim=(0, 0.5), xlabel="variance $T$", ylabel="density")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** The law of the variance, given the crash, is a single bump. A smaller variance can
# hardly produce the crash, and a larger one is itself too unlikely. The dashed line is where the
# derivation below puts the peak.
#
# **Laplace's method** evaluates an integral by replacing such a bump with a normal curve. We apply
# it to the density of $Y$, which is a normal density averaged over $T$:
#
# $$f(y) = \int_0^\infty \frac{1}{(2\pi t)^{d/2}\sqrt{\det B}}\,\exp\left(-t - \frac{y^\top
# B^{-1}y}{2t}\right) dt. \tag{9}$$
#
# Almost all of $p$ lies near the corner of the event. So put $y_i = -L + r_i$, where $r$ is of
# ordinary size. The event becomes $\sum_i e^{r_i} \le 1$.
#
# From here on $F$ means $F^*$, and $s$ the minimum-variance shares. If none of them is zero, they
# satisfy $Bs = v\mathbf{1}$, where $\mathbf{1}$ is a vector of ones. Using that and $1/v = F^2/2$,
# the exponent in equation (9) is
#
# $$-t - \frac{F^2L^2}{4t} + \frac{F^2L}{2t}\,s \cdot r - \frac{r^\top B^{-1}r}{2t}. \tag{10}$$
#
# The first two terms are the large ones. Their sum peaks at $t = FL/2$, where it is $-FL$. That
# gives the factor $e^{-FL} = x^F$.
#
# Their second derivative at the peak is $-4/(FL)$. A normal curve of height 1 with that curvature
# has the area $\sqrt{\pi FL/2}$.
#
# For large $L$ the bump is narrow compared with its position, so we set $t = FL/2$ everywhere else.
# The third term becomes $a \cdot r$, with $a = Fs$. The fourth is of order $1/L$, and we drop it.
#
# It remains to integrate $e^{a \cdot r}$ over the event. With $q_i = e^{r_i}$, this is
# **Dirichlet's integral**, a standard result in terms of the gamma function:
#
# $$\int_{\sum q_i \le 1}\ \prod_i q_i^{a_i - 1}\,dq = \frac{\prod_i\Gamma(a_i)}{\Gamma(F +
# 1)}. \tag{11}$$
#
# Multiplying the pieces gives Genin's formula. The sign $\sim$ means that the ratio of the two
# sides tends to 1 as $x$ tends to zero.
#
# $$p \sim x^F\,\frac{\sqrt{\pi FL/2}}{(\pi FL)^{d/2}\sqrt{\det
# B}}\;\frac{\prod_i\Gamma(a_i)}{\Gamma(F + 1)}. \tag{12}$$
#
# **Algorithm 3: the tail formula.**
#
# 1. Solve $Bs = v\mathbf{1}$, with shares that add up to 1.
# 2. Compute $F$ by equation (6), and $a = Fs$.
# 3. Evaluate equation (12), in logarithms.
#
# With a sampler that works at any depth, we can watch the formula converge.


# %%
def log_formula(cov, depth):
    s = np.linalg.solve(cov, np.ones(len(cov)))  # step 1
    s, v = s / s.sum(), 1 / s.sum()
    F = np.sqrt(2 / v)  # step 2
    area = np.pi * F * depth
    laplace = np.log(area / 2 / area ** len(cov) / np.linalg.det(cov)) / 2
    return -F * depth + laplace + special.gammaln(F * s).sum() - special.gammaln(F + 1)  # step 3


depths = np.geomspace(1.5, 150, 9)
axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)[1]
for ax, rho in zip(axes, (0, 0.8)):
    cov = [[1, rho], [rho, 1]]
    model = LogNormalMixture(Gamma(1, 1), cov)
    assert np.allclose(log_formula(cov, depths), model.asymptotic_logcdf(log_x=-depths))
    simulated = [model.cdf(log_x=-depth, rng=rng, rtol=0.005) for depth in depths]
    rk.plot.formula_error(simulated, log_formula(cov, depths), ax=ax)
    ax.set_title(f"correlation {rho}")
    ax.label_outer()
plt.show()

# %% [markdown]
# **Figure 5.** The formula over the simulated probability, as the crash deepens. It is right in the
# limit, but its error shrinks only like $1/L$.
#
# The formula is too large, because the term that we dropped could only lower the density.
# Correlation makes $B^{-1}$ large, and that term with it.
#
# ## 5. What is left after the crash?
#
# A **stress test** asks what each holding is worth, given that the portfolio has crashed. Equation
# (11) answers this too.
#
# Given $A$, the scaled values $q_i = e^{Y_i}/x$ have a density proportional to its integrand.
# Multiplying the integrand by $q_i$ raises both $a_i$ and $F$ by one. Since
# $\Gamma(a + 1) = a\,\Gamma(a)$,
#
# $$\mathbb{E}[e^{Y_i} \mid A] \sim x\,\frac{a_i}{F + 1}. \tag{13}$$
#
# The library also allows other starting values, whose logarithms it calls `shift`. They change the
# constant in equation (12), but not $a$. We test equation (13) on two portfolios that start very
# differently.

# %%
depths, cov = np.geomspace(1, 300, 10), [[1, 0.3], [0.3, 0.64]]
ax = plt.subplots()[1]
for start, style in ((0.9, "o-"), (0.1, "s--")):
    model = LogNormalMixture(Gamma(1, 1), cov, shift=np.log([start, 1 - start]))
    left = [model.stress(x, rng=rng, rtol=0.01)[0].value / x for x in np.exp(-depths)]
    ax.semilogx(depths, left, style, color=colour("simulation"), label=f"starts as {start:.0%}")
    limit = model.dirichlet[0] / (model.exponent + 1)  # equation (13)
    assert abs(left[-1] / limit - 1) < 0.08
ax.axhline(limit, color=colour("formula"), label="limit")
ax.set(xlabel="depth $L$", ylabel="mean of the first holding / $x$", ylim=(0, None))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 6.** The first holding after a crash, simulated to 1%. Deep in a crash the starting
# values are forgotten, and what is left is held in the minimum-variance shares. But that takes a
# very deep crash.
#
# ## 6. Breaking the formula
#
# We assumed that every minimum-variance share is positive. With volatilities 1 and 2, that fails
# once the correlation reaches 0.5: the safest portfolio then holds only the first asset.
#
# In a crash the second asset then falls much further than the first, and drops out of the sum. The
# library applies the formula to the assets that remain, which it calls the **active set**. At a
# correlation of exactly 0.5, the second asset is negligible only half of the time, so the formula
# is twice too large. The library warns of this borderline case.


# %%
def compare(name, model, x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rk.EstimateWarning)
        ratio = np.exp(model.asymptotic_logcdf(x) - model.cdf(x, rng=rng).log_value)
    warned = ", and it warned" if caught else ""
    print(f"{name}: {len(model.active_set)} active, formula / simulation {ratio:#.2g}{warned}")


for rho in (0.0, 0.5, 0.9):
    model = LogNormalMixture(Gamma(1, 1), [[1, 2 * rho], [2 * rho, 4]])
    compare(f"correlation {rho}", model, 1e-30)

# %% [markdown]
# The formula also needs the crash to be deep, in two senses. It must be deep enough to forget the
# starting values, which a 5% loss on twenty stocks with a daily volatility of 2% is not.
#
# It must also be deep enough to reach the exponential tail of $T$. In Heston's model, $T$ is the
# integral of a variance that moves in time. If that variance barely moves, then $T$ is almost
# constant, and its tail begins far beyond any level of interest.

# %%
daily = 0.02**2 * (0.3 + 0.7 * np.eye(20))
compare("twenty shares", LogNormalMixture(Gamma(1, 1), daily, shift=np.full(20, -np.log(20))), 0.95)
calm = IntegratedCIR(start=0.3, reversion=3.0, mean=0.3, vol=0.1, horizon=1.0)
compare("a calm Heston model", LogNormalMixture(calm, np.eye(2)), np.exp(-1))

# %% [markdown]
# The formula is useless in both cases, and the library says so. It warns when it expects to be off
# by more than a factor of 5, so the errors of Figure 5 pass without a warning. The sampler makes
# none of these assumptions.
#
# ## 7. When to use it
#
# Use the formulas to understand a tail: its power, the assets that matter, and the shares that are
# left. Use the sampler for numbers. Both accept a drift, any gamma law for $T$, and Heston's model.
#
# An error bar measures the simulation, and not the model. Real volatility stays high for months,
# and real stocks grow more correlated in a panic. [Lesson 13](13_market_risk.ipynb) tests models
# against real prices.
#
# We did not prove that the dropped terms vanish, which Genin does. For short positions, or a
# variance that is correlated with the prices, write the model as an `rk.Problem`.
#
# ## Exercises
#
# **1.** For one asset with variance $B = \sigma^2$, show that equation (12) gives $x^F/2$. This is
# exact for $x \le 1$. Use it to find the loss $1 - x$ that is exceeded with probability $10^{-4}$
# (the value at risk), and the mean loss when it is (the expected shortfall), for $\sigma = 0.1$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# With one asset, $s = 1$, $v = \sigma^2$ and $a = F = \sqrt2/\sigma$. The middle factor of equation
# (12) is $1/(\sigma\sqrt2)$, and the last is $1/F$. Their product is $1/2$.
#
# Setting $x^F/2 = 10^{-4}$ gives $x = (2 \times 10^{-4})^{1/F}$, and the value at risk is $1 - x$.
#
# Below $x$, the density of $S$ is proportional to $S^{F-1}$. Its mean there is $xF/(F + 1)$, as
# equation (13) says. The expected shortfall is 1 less that.

# %% tags=["solution"]
F = np.sqrt(2) / 0.1
x = (2 * 1e-4) ** (1 / F)
risk = LogNormalMixture(Gamma(1, 1), cov=0.1**2).risk(0.9999, rng=rng, rtol=0.002)
for found, truth in ((risk.var[0.9999], 1 - x), (risk.es[0.9999], 1 - x * F / (F + 1))):
    print(f"formula {truth:.4f}, rarekit {found}")
    assert abs(found.value - truth) < 4 * found.stderr

# %% [markdown]
# **2.** Does diversifying thin the tail? Find the power $F^*$ for $d$ assets with unit variance and
# the common correlation $\rho$, and its limit as $d$ grows.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# By symmetry the minimum-variance shares are all $1/d$. The matrix $B$ has $d$ entries of 1 and
# $d(d - 1)$ entries of $\rho$, so
#
# $$v = \rho + \frac{1 - \rho}{d}, \qquad F^* = \sqrt{2/v}.$$
#
# The power rises with $d$, so the tail does get thinner. But it never passes $\sqrt{2/\rho}$,
# because the risk that the assets share cannot be diversified.

# %% tags=["solution"]
for d in (1, 5, 200):
    power = LogNormalMixture(Gamma(1, 1), 0.3 + 0.7 * np.eye(d)).exponent
    print(f"{d:3} assets with ρ = 0.3: power {power:.2f}, below {np.sqrt(2 / 0.3):.2f}")
    assert np.isclose(power, np.sqrt(2 / (0.3 + 0.7 / d)))

# %% [markdown]
# ## References
#
# - Genin (2018), *Asymptotic approaches in financial risk management*, Université Sorbonne Paris
#   Cité, chapter 4. Equation (12) is a case of its Theorem 4.3. It chooses its tilt from that
#   formula, and the result is close to Chernoff's. [The replication](replications/genin2018.ipynb)
#   has its tables, figures and misprints.
#
# **Next:** [19 When everything goes wrong at once](19_copula_tails.ipynb)
