# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Baskets and Asian options
#
# A fund holds two shares, each worth 1, and insures their total against falling below 0.2 in a
# year. A producer who sells every month insures the year's *average* price against falling below
# 0.3. In the model of [lesson 16](16_levy_options.ipynb), these puts cost $2.0 \times 10^{-6}$ and
# $2.3 \times 10^{-5}$.
#
# A sum of several assets is a **basket**, and an option on an average over time is called
# **Asian**. Each payoff depends on several random numbers, so we now need several tilts. Following
# Genin (2018), we find them all by the rule of lesson 16: make the largest term as small as
# possible.
#
# **You will learn**
#
# - how to tilt several assets at once;
# - why an Asian option is a basket, and why its tilt fades as time passes;
# - how to find that tilt by shooting;
# - why one tilt gives a wrong answer for a call on a basket.
#
# **You need** lesson 16, for the variance gamma model, the Esscher tilt and the dual problem, and
# normal vectors. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. Two assets on one clock](#1.-Two-assets-on-one-clock)
# - [2\. The dual problem for a basket](#2.-The-dual-problem-for-a-basket)
# - [3\. When does the price fall?](#3.-When-does-the-price-fall?)
# - [4\. An Asian option is a basket](#4.-An-Asian-option-is-a-basket)
# - [5\. Shooting](#5.-Shooting)
# - [6\. Checking the price](#6.-Checking-the-price)
# - [7\. Breaking it: a call on a basket](#7.-Breaking-it:-a-call-on-a-basket)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 17  # of every random number below
BASKET_STRIKE = 0.2  # of the put on the sum of two shares
ASIAN_STRIKE = 0.3  # of the put on the average price. Try 0.4.
DATES = 12  # in the average, evenly spaced over the year
SAMPLES = 100_000  # paths in a run
REPEATS = 100  # runs in the test of the error bar

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, signal, special, stats

import rarekit as rk
from rarekit.levy import AsianPut, Call, Put
from rarekit.plot import colour

rk.plot.use_style()
rng = np.random.default_rng(SEED)
LAMBDA, B, SIGMA2, RHO = 1.0, -0.2, 0.04, 0.5
MU = LAMBDA * np.log(1 - (B + SIGMA2 / 2) / LAMBDA)


def report(name, terms, truth):
    """Print the mean of independent terms with its error and CV, and check it."""
    value, error = terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))
    print(f"{name:9} {value:.2e} ± {error:.0e}, CV {terms.std() / value:.1f}")
    assert abs(value - truth) < 4 * error < truth / 5


def clock_grid(time):
    """A grid of the clock's readings after this time, and their chances."""
    clock = np.exp(np.arange(-30, 5, 0.15))
    chances = 0.15 * clock * stats.gamma(LAMBDA * time, scale=1 / LAMBDA).pdf(clock)
    chances[0] += 1 - chances.sum()  # The first node stands for all that lies below it.
    return clock, chances


# %% [markdown]
# ## 1. Two assets on one clock
#
# Each share follows the model of lesson 16, and the maturity is one year. The two run on the same
# clock $\Gamma$, and their normals have the correlation $\rho = 0.5$. The pair of log prices is
#
# $$X = \mu + b\,\Gamma + \sqrt{\Gamma}\,N(0, \Sigma), \tag{1}$$
#
# where $\mu$ and $b$ are the same for both, and $N(0, \Sigma)$ is a normal vector with mean zero.
# Its covariance matrix $\Sigma$ has $\sigma^2$ on its diagonal and $\rho\sigma^2$ off it. The put
# pays $(K - e^{X_1} - e^{X_2})^+$.
#
# The tilt $\theta$ is now a vector, with one entry for each asset, and it multiplies the density by
# $e^{\theta \cdot X}$. The steps of lesson 16 give the cumulant function
#
# $$G(\theta) = \theta \cdot \mu - \lambda\log u(\theta),
# \qquad u(\theta) = 1 - \frac{\theta \cdot b + \theta^\top\Sigma\,\theta/2}{\lambda}. \tag{2}$$
#
# As before, the tilt turns the clock's rate into $\lambda u(\theta)$, and the skew into
# $b + \Sigma\theta$. The weight is $w = e^{G(\theta) - \theta \cdot X}$. Here are draws without a
# tilt, and with one chosen by eye.

# %%
COV = SIGMA2 * np.array([[1, RHO], [RHO, 1]])


def u_pair(theta):
    return 1 - (B * theta.sum() + theta @ COV @ theta / 2) / LAMBDA


def G_pair(theta):
    return MU * theta.sum() - LAMBDA * np.log(u_pair(theta))  # equation (2)


def pairs(theta, size):
    clock = rng.gamma(LAMBDA, 1 / (LAMBDA * u_pair(theta)), (size, 1))
    noise = rng.multivariate_normal([0, 0], COV, size, method="cholesky")
    return MU + (B + COV @ theta) * clock + np.sqrt(clock) * noise  # equation (1)


ax = plt.subplots(figsize=(5.2, 4.4))[1]
first = np.log(BASKET_STRIKE) - np.geomspace(1e-3, 7, 200)
second = np.log(BASKET_STRIKE - np.exp(first))
ax.fill_between(first, second, -8, color=colour("threshold"), alpha=0.2)
for tilt, name, shade in ((-1.75, "θ = (-1.75, -1.75)", "esscher"), (0, "plain", "crude")):
    ax.plot(*pairs(np.full(2, tilt), 600).T, ".", ms=3, color=colour(shade), label=name)
ax.set(xlabel="$X_1$", ylabel="$X_2$", xlim=(-6, 1), ylim=(-6, 1), aspect="equal")
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# **Figure 1.** The put pays in the shaded region, where *both* shares have crashed. Plain draws do
# not reach it, and many tilted ones do.
#
# We will want an answer without simulation. Write $X_1 = M + R$ and $X_2 = M - R$. Given the clock,
# $M$ and $R$ are independent normals, with the means $\mu + b\,\Gamma$ and 0, and the variances
# $\sigma^2\Gamma(1 + \rho)/2$ and $\sigma^2\Gamma(1 - \rho)/2$. The basket is worth
# $e^M(e^R + e^{-R})$.
#
# Given $R$ too, the basket is one lognormal asset, whose put follows from equation 6 of lesson 16.
# We average that over a grid of clock readings and of $R$.

# %%
clock, chances = clock_grid(1)
z, weights = special.roots_hermitenorm(60)
r = np.outer(z, np.sqrt(clock * SIGMA2 * (1 - RHO) / 2))
m, s = MU + B * clock + np.logaddexp(r, -r), np.sqrt(clock * SIGMA2 * (1 + RHO) / 2)
d = (np.log(BASKET_STRIKE) - m) / s
puts = BASKET_STRIKE * special.ndtr(d) - np.exp(m + s * s / 2) * special.ndtr(d - s)
BASKET = weights @ puts @ chances / weights.sum()
print(f"the basket put is worth {BASKET:.2e}")

# %% [markdown]
# ## 2. The dual problem for a basket
#
# Again let $e^{J(\theta)}$ be the largest value of a term. The log of a term is
#
# $$\log Y = \log\Big(K - \sum_i e^{x_i}\Big) - \theta \cdot x + G(\theta).$$
#
# Setting its derivative in each $x_i$ to zero says that $e^{x_i}$ is $-\theta_i$ times the payoff.
# So every $\theta_i$ must be negative. Adding these equations up shows that the payoff is
# $K/(1 - s)$, where $s = \sum_i\theta_i$. Substituting back,
#
# $$J(\theta) = (1 - s)\log\frac{K}{1 - s} - \sum_i\theta_i\log(-\theta_i) + G(\theta). \tag{3}$$
#
# **Algorithm 1: a put on a basket.**
#
# 1. Minimise equation (3) over the negative $\theta$ with $u(\theta) > 0$.
# 2. Draw the clock and the log prices under that tilt.
# 3. Record the payoff times the weight, and average.


# %%
def J(theta):
    if theta.max() >= 0 or u_pair(theta) <= 0:
        return np.inf
    rest = 1 - theta.sum()
    return rest * np.log(BASKET_STRIKE / rest) - theta @ np.log(-theta) + G_pair(theta)


theta = optimize.minimize(J, [-1, -1], method="Nelder-Mead", tol=1e-8).x  # step 1, equation (3)
x = pairs(theta, SAMPLES)  # step 2
payoffs = np.maximum(BASKET_STRIKE - np.exp(x).sum(axis=1), 0)
print("tilt     ", theta.round(2))
report("by hand", payoffs * np.exp(G_pair(theta) - x @ theta), BASKET)  # step 3

basket = rk.levy.VarianceGamma(clock_rate=LAMBDA, skew=B, cov=COV)
found = rk.levy.price(basket, Put(BASKET_STRIKE, 1), rng=SEED)
print(f"rarekit   {found}")
assert abs(found.value - BASKET) < 4 * found.stderr
assert np.allclose(found.diagnostics["tilt"], theta, atol=1e-3)

# %% [markdown]
# The two shares are alike, so they get the same tilt. Nothing in the method needs that, or limits
# it to two assets.
#
# ## 3. When does the price fall?
#
# Now return to one share. An **Asian put** pays $(K - \bar S)^+$, where $\bar S$ is the average of
# the prices at the $m$ dates $t_j = j\Delta$. Our dates are monthly, so $m = 12$ and
# $\Delta = 1/12$.
#
# To see what a good proposal must do, we look at plain paths on which such a put pays. We use a
# strike of 0.6, which they can reach. The code simulates each step as in lesson 16, and allows each
# its own tilt $\psi$, which for now is zero.

# %%
DELTA = 1 / DATES
times = DELTA * np.arange(DATES + 1)


def u(psi):
    return 1 - (B * psi + SIGMA2 * psi**2 / 2) / LAMBDA


def G(psi):
    return MU * psi - LAMBDA * np.log(u(psi))


def increments(psi):
    """The steps of the log price, a path in each row, with step j tilted by psi[j]."""
    clock = rng.gamma(LAMBDA * DELTA, 1 / (LAMBDA * u(psi)), (SAMPLES, DATES))
    return rng.normal(MU * DELTA + (B + psi * SIGMA2) * clock, np.sqrt(SIGMA2 * clock))


steps = increments(np.zeros(DATES))
prices = np.exp(steps.cumsum(axis=1))
pays = prices.mean(axis=1) < 0.6

left, right = plt.subplots(1, 2, figsize=(9, 3.3))[1]
left.plot(times, np.insert(prices[pays][:20], 0, 1, axis=1).T, lw=0.7, color=colour("crude"))
left.set(xlabel="time", ylabel="price")
right.hist(steps[pays].argmin(axis=1) + 1, np.arange(DATES + 1) + 0.5, color=colour("crude"))
right.set(xlabel="step with the largest fall", ylabel="paying paths")
plt.show()

# %% [markdown]
# **Figure 2.** Paths on which the Asian put pays, and the step in which each has its largest fall.
# The fall is usually early, since an early fall lowers the whole average and a late one hardly
# matters.
#
# So the early steps need a strong tilt, and the late ones almost none. The dual problem will tell
# us how strong.
#
# ## 4. An Asian option is a basket
#
# The average is a basket whose "assets" are the prices at the $m$ dates, each divided by $m$. So we
# give each date its own tilt $\theta_j < 0$, and multiply the density of a path by
# $\exp(\sum_j\theta_j X_{t_j})$.
#
# We simulate a path by its steps $D_j = X_{t_j} - X_{t_{j-1}}$. Step $j$ is part of the log price
# at date $j$ and at every later date. Collecting the terms of each step,
#
# $$\sum_j\theta_j X_{t_j} = \sum_j\psi_j D_j,
# \qquad \psi_j = \theta_j + \dots + \theta_m. \tag{4}$$
#
# The steps are independent, so step $j$ is simply tilted by $\psi_j$. This tilt fades as $j$ grows,
# as Figure 2 asked. The weight of a path is the product of its steps' weights:
#
# $$w = \exp\Big(\sum_j \Delta\,G(\psi_j) - \psi_j D_j\Big). \tag{5}$$
#
# Equation (3) carries over. Its $s$ is now $\psi_1$, and dividing the prices by $m$ puts an $m$ in
# the second logarithm:
#
# $$J = (1 - \psi_1)\log\frac{K}{1 - \psi_1} - \sum_j\theta_j\log(-m\theta_j) + \Delta\sum_j
# G(\psi_j). \tag{6}$$
#
# ## 5. Shooting
#
# Equation (6) has $m$ unknowns, but a search over one number is enough to minimise it.
#
# First we need a name for the mean path under the tilt. As in lesson 01, the mean of a tilted step
# is the derivative $\Delta\,G'(\psi_j)$, where $G'(\psi) = \mu + (b + \psi\sigma^2)/u(\psi)$. So
# the mean log price starts at $x_0 = 0$, and follows
#
# $$x_j = x_{j-1} + \Delta\,G'(\psi_j). \tag{7}$$
#
# Now differentiate $J$ in $\theta_j$. The last sum gives $x_j$, because $\theta_j$ is part of
# $\psi_1, \dots, \psi_j$. The other two terms give $\log\big((1 - \psi_1)/(-m\theta_j K)\big)$.
#
# Set the total to zero, and use $-\theta_j = \psi_{j+1} - \psi_j$:
#
# $$\psi_{j+1} = \psi_j + \frac{1 - \psi_1}{mK}\,e^{x_j}. \tag{8}$$
#
# Given a guess for $\psi_1$, equations (7) and (8) produce all the later tilts in turn. The guess
# is right if they end at $\psi_{m+1} = 0$, since no $\theta$ is left after the last date. Adjusting
# a start until the end is right is called **shooting**. Try it with the slider.


# %%
def shoot(first):
    psi, x = [first], 0.0
    while len(psi) <= DATES and psi[-1] < 0:  # A tilt that turns positive has overshot.
        x += DELTA * (MU + (B + psi[-1] * SIGMA2) / u(psi[-1]))  # equation (7)
        psi.append(psi[-1] + (1 - first) * np.exp(x) / (DATES * ASIAN_STRIKE))  # equation (8)
    return np.array(psi)


def draw(ax, first):
    psi = shoot(first)
    ax.plot(np.arange(len(psi)) + 1, psi, "o-", ms=4, color=colour("esscher"))
    ax.plot(DATES + 1, 0, "*", ms=14, color=colour("threshold"), label="target")
    ax.set(xlabel="step $j$", ylabel=r"tilt $\psi_j$", xlim=(0, DATES + 2), ylim=(-4, 1))
    ax.set_xticks(range(1, DATES + 2, 3))
    ax.legend(loc="upper left")


rk.plot.slider(draw, "first tilt", np.arange(-3640, -3500, 2) / 1000, stills=(-3.56, -3.59, -3.61))

# %% [markdown]
# **Figure 3.** The tilts that follow from three guesses. A guess that is too weak reaches zero
# early, and one that is too strong never gets there. The middle one is nearly right. All are close
# to the edge of the domain, which is $-3.66$.
#
# **Algorithm 2: an Asian put.**
#
# 1. Find the $\psi_1$ from which equations (7) and (8) end at zero, with a root finder.
# 2. Draw each step $D_j$ under its tilt $\psi_j$, and add the steps up to get the path.
# 3. Record the payoff times the weight of equation (5), and average.


# %%
def miss(first):
    psi = shoot(first)
    return psi[-1] + (DATES + 1 - len(psi))  # The earlier it overshoots, the larger.


def asian_terms(psi):
    steps = increments(psi)  # step 2
    payoffs = np.maximum(ASIAN_STRIKE - np.exp(steps.cumsum(axis=1)).mean(axis=1), 0)
    return payoffs * np.exp(DELTA * G(psi).sum() - steps @ psi)  # step 3, equation (5)


EDGE = min(np.roots([SIGMA2 / 2, B, -LAMBDA]))
psi = shoot(optimize.brentq(miss, EDGE + 1e-9, -1e-9))[:DATES]  # step 1
terms = asian_terms(psi)

model = rk.levy.VarianceGamma(clock_rate=LAMBDA, skew=B, cov=SIGMA2)
option = AsianPut(ASIAN_STRIKE, 1, DATES)
print("tilts:", psi.round(1))
assert np.allclose(psi, rk.levy.tilt(model, option), atol=1e-5)

# %% [markdown]
# The library reaches the same tilts by Newton's method, which also serves for an Asian option on a
# basket.
#
# ## 6. Checking the price
#
# For an independent answer we compute the law of the average on a grid. You may skip the details.
#
# The sum of the prices is $e^{D_1}(1 + e^{D_2}(1 + \cdots))$. Working outwards from the last step,
# its logarithm is $R_1$, where
#
# $$R_m = D_m, \qquad R_j = D_j + \log\left(1 + e^{R_{j+1}}\right). \tag{9}$$
#
# **Algorithm 3: the law of the average.**
#
# 1. Put the law of one step on a fine grid. Each value is shared between its two nearest nodes, in
#    a way that keeps its mean.
# 2. Move the probabilities of $R_{j+1}$ to the points $\log(1 + e^{R_{j+1}})$, sharing them in the
#    same way.
# 3. Add the independent step $D_j$, which is a convolution. Repeat from step 2.

# %%
GAP = 0.002
nodes = GAP * np.arange(-4000, 4001)
clock, chances = clock_grid(DELTA)
s = np.sqrt(SIGMA2 * clock)
d = (nodes[:, None] - MU * DELTA - B * clock) / s
# Step 1: a node's share is the second difference of E(node - D)+.
below = (s * (d * special.ndtr(d) + stats.norm.pdf(d))) @ chances
one_step = np.pad(np.diff(below, 2) / GAP, 1)

law = one_step
node, share = np.divmod(np.minimum(np.logaddexp(0, nodes), 7.9) / GAP + 4000, 1)
for _ in range(DATES - 1):  # equation (9)
    moved = np.bincount(node.astype(int), law * (1 - share), len(nodes))  # step 2
    moved += np.bincount(node.astype(int) + 1, law * share, len(nodes))
    law = signal.fftconvolve(moved, one_step, "same")  # step 3
ASIAN = law @ np.maximum(ASIAN_STRIKE - np.exp(nodes) / DATES, 0)

print(f"grid      {ASIAN:.2e}")
report("by hand", terms, ASIAN)
runs = [rk.levy.price(model, option, rtol=0.05, rng=rng) for _ in range(REPEATS)]
covered = np.mean([low <= ASIAN <= high for low, high in (run.ci() for run in runs)])
print(f"rarekit   {runs[0]}; {covered:.0%} of {REPEATS} intervals hold the grid's price")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# All three agree, and the library's 95% intervals hold about as often as they claim.
#
# ## 7. Breaking it: a call on a basket
#
# A put on a basket pays in one way only, when everything falls. A call can pay because *either*
# asset soars. Take two independent Black-Scholes shares with 30% volatility, and a strike of 12.
# Each price is $e^{0.3Z_i - 0.045}$, with a standard normal $Z_i$.

# %%
VOL, K = 0.3, 12.0


def call_payoff(z):
    return np.maximum(np.exp(VOL * z - VOL**2 / 2).sum(axis=-1) - K, 0)


axis = np.arange(-3, 12, 0.02)
plane = np.stack(np.meshgrid(axis, axis), axis=-1)
ideal = call_payoff(plane) * stats.norm.pdf(plane).prod(axis=-1)
CALL = ideal.sum() * 0.02**2
peak = plane[np.unravel_index(np.triu(ideal).argmax(), ideal.shape)]

ax = plt.subplots(figsize=(5.2, 4.4))[1]
ax.contourf(axis, axis, ideal / ideal.max(), [0.003, 0.03, 0.1, 0.3, 1], cmap="Greys", vmin=-0.2)
ax.plot(*(peak + rng.standard_normal((300, 2))).T, ".", ms=2, color=colour("esscher"))
ax.set(xlabel="$Z_1$", ylabel="$Z_2$", aspect="equal")
plt.show()

# %% [markdown]
# **Figure 4.** The ideal proposal for the call (grey) has two peaks. Draws that are shifted to one
# of them (green) never come near the other.
#
# For normal inputs a tilt is a shift, and one shift misses a region here as it did in
# [lesson 02](02_error_bars.ipynb). The remedy is a **mixture** that picks the tilt $\theta_k$ with
# probability $\alpha_k$. Whichever tilt made a draw, its weight divides by the density of the whole
# mixture:
#
# $$w = 1\Big/\sum_k \alpha_k\,e^{\theta_k \cdot Z - |\theta_k|^2/2}. \tag{10}$$


# %%
def mixture_terms(shifts):
    z = rng.choice(shifts, SAMPLES) + rng.standard_normal((SAMPLES, 2))
    ratios = np.exp(z @ shifts.T - (shifts**2).sum(axis=1) / 2)
    return call_payoff(z) / ratios.mean(axis=1)  # equation (10)


one = mixture_terms(np.array([peak]))
print(f"truth     {CALL:.2e}\none tilt  {one.mean():.2e} ± {one.std() / np.sqrt(SAMPLES):.0e}")
report("two tilts", mixture_terms(np.array([peak, peak[::-1]])), CALL)
found = rk.levy.price(rk.levy.Brownian([VOL, VOL]), Call(K, 1), rng=SEED)
print(f"rarekit   {found}")
assert one.mean() < 0.75 * CALL and abs(found.value - CALL) < 4 * found.stderr

# %% [markdown]
# One tilt finds half of the price, with a small error bar. The other half lies in paths that it
# never draws, so no diagnostic of its weights can notice. For calls on baskets, the library always
# mixes at least one tilt for each asset.
#
# ## 8. When to use it
#
# Use `rk.levy.price` for puts and calls on baskets, and for Asian puts, where no quick formula
# exists. The gain is greatest far from the money.
#
# When an option is almost sure to pay, its payoff varies little beside its mean, and weights can
# add more noise than they remove (exercise 2). We did not treat barriers, early exercise or
# stochastic volatility.
#
# ## Exercises
#
# **1.** How much does the fading matter? Run `asian_terms` with every step tilted by $\psi_1$, and
# with the tilts in reverse order. Predict the results first.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# Both estimators are unbiased, because equation (5) holds for any tilts. Both are much noisier.
#
# With a constant $\psi_1$, every step is tilted almost to the edge of the domain. Huge falls are
# then common in all months. A late one adds little to the payoff, but it makes the weight tiny. So
# the price rests on the few paths that fall early, and not again.
#
# In reverse order, the first step has almost no tilt. So the early falls of Figure 2 are nearly as
# rare as in plain simulation, and the paths that pay are few.
#
# The effective sample size of lesson 01 shows both failures.

# %% tags=["solution"]
sizes = {}
for name, tilts in (("fading", psi), ("constant", np.full(DATES, psi[0])), ("reversed", psi[::-1])):
    terms = asian_terms(tilts)
    sizes[name] = terms.sum() ** 2 / (terms**2).sum()
    print(f"{name:9} {terms.mean() / ASIAN:.2f} of the truth, effective size {sizes[name]:,.0f}")
assert sizes["fading"] > 2 * sizes["constant"] and sizes["fading"] > 20 * sizes["reversed"]

# %% [markdown]
# **2.** Let $K$ be so large that a put always pays. What is the variance of the plain payoff as $K$
# grows? Why can a tilt do worse? Compare `method="esscher"`, which is the dual tilt, with the
# default. Take an Asian put with the strike 10, the maturity 0.1 and 12 dates, in the model with
# $\lambda = 0.3$ and $b = -1$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# The plain payoff is $K - \bar S$, so its variance is that of $\bar S$, whatever $K$ is.
#
# The tilted term is $(K - \bar S)\,w$, and noise in the weight is multiplied by $K$. The dual tilt
# is about $-1/K$, which cancels the effect of small moves in the price. But a crash cannot raise
# the payoff by more than 1, while it can take the weight almost to zero, which lowers the term by
# almost $K$. In a model with large crashes, the weight adds more noise than it removes.
#
# The bound of lesson 16 still holds, but it does not promise to beat plain simulation. So the
# default method tests its tilt in a pilot run, and weakens it if need be.

# %% tags=["solution"]
crashes = rk.levy.VarianceGamma(clock_rate=0.3, skew=-1, cov=0.04)
ratios = {}
for method in ("esscher", "auto"):
    found = rk.levy.price(crashes, AsianPut(10, 0.1, 12), method=method, rng=rng)
    ratios[method] = found.diagnostics["variance_ratio"]
    print(f"{method:8} {found}, variance ratio {ratios[method]:.1f}")
assert ratios["esscher"] < 1 < ratios["auto"]

# %% [markdown]
# ## References
#
# - Genin (2018), *Asymptotic approaches in financial risk management*, Université Sorbonne Paris
#   Cité, chapter 3, which states the Asian tilt in continuous time.
#   [The replication](replications/genin2018.ipynb) has its tables, figures and misprints.
#
# **Next:** [18 How far can a portfolio fall?](18_mixture_tails.ipynb)
