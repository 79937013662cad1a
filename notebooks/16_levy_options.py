# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Far out-of-the-money options in Lévy models
#
# A share is worth 1 today, and its price jumps. What is insurance against its losing 95% within a
# year worth? In the model below, the put with the strike $K = 0.05$ costs $8.0 \times 10^{-8}$.
#
# An option that is so unlikely to pay is said to be **far out of the money**. Plain simulation
# barely sees such prices, and further out the usual formula, a Fourier integral, returns noise.
# Following Genin (2018), we price them by exponential tilting, with a tilt that comes from
# minimising one convex function.
#
# **You will learn**
#
# - how a random clock turns a Brownian motion into a process with jumps;
# - how to tilt such a process, and draw from the tilted law;
# - how to choose the tilt by making the largest term as small as possible;
# - why simulation can beat a Fourier formula far from the money.
#
# **You need** [lesson 01](01_importance_sampling.ipynb), the gamma law, moment generating
# functions, Brownian motion, and what puts and calls pay. Section 6 also uses complex numbers. The
# notebook runs in under a minute.
#
# **Contents**
#
# - [1\. A price that jumps](#1.-A-price-that-jumps)
# - [2\. Plain simulation](#2.-Plain-simulation)
# - [3\. Tilting the process](#3.-Tilting-the-process)
# - [4\. Choosing the tilt](#4.-Choosing-the-tilt)
# - [5\. How good is the dual tilt?](#5.-How-good-is-the-dual-tilt?)
# - [6\. Why not a Fourier formula?](#6.-Why-not-a-Fourier-formula?)
# - [7\. Breaking it: one day to maturity](#7.-Breaking-it:-one-day-to-maturity)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 9  # of every random number below
STRIKE = 0.05  # of the put, as a share of today's price. Try 0.01.
T = 1.0  # the maturity, in years
SAMPLES = 100_000  # paths in a run
REPEATS = 200  # runs in the test of the error bar

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special, stats

import rarekit as rk
from rarekit.levy import Call, Put
from rarekit.plot import colour

rk.plot.use_style()
rng = np.random.default_rng(SEED)
LAMBDA, B, SIGMA2 = 1.0, -0.2, 0.04
model = rk.levy.VarianceGamma(clock_rate=LAMBDA, skew=B, cov=SIGMA2)


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. A price that jumps
#
# Markets have quiet months and frantic days. We can model that by running a Brownian motion on a
# random **clock**, which usually creeps and sometimes leaps. Whenever the clock leaps, the price
# makes a long stretch of its moves at once.

# %%
days = np.arange(1, 1001) / 250
ticks = rng.gamma(LAMBDA / 250, 1 / LAMBDA, (1000, 3))
moves = (model.drift[0] / 250 + B * ticks) + np.sqrt(SIGMA2 * ticks) * rng.normal(size=(1000, 3))

left, right = plt.subplots(1, 2, figsize=(9, 3.3))[1]
left.plot(days, ticks.cumsum(axis=0), lw=1.2)
right.plot(days, np.exp(moves.cumsum(axis=0)), lw=1.2)
left.set(xlabel="years", ylabel=r"clock $\Gamma_t$")
right.set(xlabel="years", ylabel="price $S_t$")
plt.show()

# %% [markdown]
# **Figure 1.** Three clocks, and the prices that they drive. A price drifts upwards while its clock
# stands still, and jumps when the clock does. Most large jumps are falls.
#
# This is the **variance gamma** model. The clock's reading $\Gamma_t$ has the gamma law with shape
# $\lambda t$ and rate $\lambda$, so its mean is $t$. The price is $S_t = e^{X_t}$, where
#
# $$X_t = \mu t + b\,\Gamma_t + \sigma\sqrt{\Gamma_t}\,Z, \tag{1}$$
#
# and $Z$ is standard normal. We take $\lambda = 1$, $\sigma = 0.2$ and the **skew** $b = -0.2$.
#
# $X$ is a **Lévy process**: its increments over separate periods are independent, and their law
# depends only on the length of the period. Generating functions of independent terms multiply, so
# doubling the period squares the generating function. It must therefore have the form
#
# $$\mathbb{E}\,e^{\theta X_t} = e^{t\,G(\theta)}. \tag{2}$$
#
# $G$ is the **cumulant function** of one year, which lesson 01 called $\psi$. To find it, first fix
# the clock. $X_t$ is then normal, so
#
# $$\mathbb{E}[e^{\theta X_t} \mid \Gamma_t] = e^{\theta\mu t + c\,\Gamma_t},
# \qquad c = \theta b + \theta^2\sigma^2/2. \tag{3}$$
#
# Now average over the clock. A gamma variable has
# $\mathbb{E}\,e^{c\,\Gamma_t} = (1 - c/\lambda)^{-\lambda t}$, which gives
#
# $$G(\theta) = \theta\mu - \lambda\log u(\theta), \qquad u(\theta) = 1 - c/\lambda. \tag{4}$$
#
# This is finite only where $u > 0$, which here is for $-3.66 < \theta < 13.66$. We call that
# interval the **domain**.
#
# Interest is zero, so for pricing the share must have the mean $\mathbb{E}\,S_t = 1$. That is
# $G(1) = 0$, which fixes the drift at $\mu = \lambda\log u(1)$.


# %%
def u(theta):
    return 1 - (theta * B + theta**2 * SIGMA2 / 2) / LAMBDA


MU = LAMBDA * np.log(u(1))
EDGE = min(np.roots([SIGMA2 / 2, B, -LAMBDA]))  # The lower end of the domain.


def G(theta):
    return theta * MU - LAMBDA * np.log(u(theta))  # equation (4)


assert np.isclose(G(-2), model.cumulant(-2))

# %% [markdown]
# ## 2. Plain simulation
#
# The price of the put is its mean payoff at the **maturity** $T$, here one year,
#
# $$p = \mathbb{E}\,(K - S_T)^+, \tag{5}$$
#
# where $x^+$ means $\max(x, 0)$.
#
# For one asset, we can get an answer without simulation. Given the clock, $X_T$ is normal with the
# mean $m = \mu T + b\,\Gamma_T$ and the standard deviation $s = \sigma\sqrt{\Gamma_T}$. Completing
# the square in its density gives, for any power $r$,
#
# $$\mathbb{E}[S_T^r;\ S_T < K \mid \Gamma_T] = e^{rm + r^2s^2/2}\;\Phi\left(\frac{\log K - m}{s} -
# rs\right). \tag{6}$$
#
# The semicolon means that only the paths with $S_T < K$ count. We average this over a grid of clock
# readings. The put is then $K$ times the result for $r = 0$, less the result for $r = 1$.


# %%
def clock_grid(T):
    """The chances of a grid of clock readings, and the mean and spread of X given each."""
    logs, spacing = np.linspace(-60, 5.5, 1500, retstep=True)
    clock = np.exp(logs)
    chances = stats.gamma(LAMBDA * T, scale=1 / LAMBDA).pdf(clock) * clock * spacing
    return chances, MU * T + B * clock, np.sqrt(SIGMA2 * clock)


def moment(r, K, T=T):
    chances, m, s = clock_grid(T)
    share = special.log_ndtr((np.log(K) - m) / s - r * s)
    return np.exp(r * m + (r * s) ** 2 / 2 + share) @ chances  # equation (6)


def exact(K, T=T):
    return K * moment(0, K, T) - moment(1, K, T)


clock = rng.gamma(LAMBDA * T, 1 / LAMBDA, SAMPLES)
x = MU * T + B * clock + np.sqrt(SIGMA2 * clock) * rng.standard_normal(SAMPLES)  # equation (1)
for K in (0.9, 0.5, 0.2, STRIKE):
    payoffs = np.maximum(K - np.exp(x), 0)
    paying = np.count_nonzero(payoffs)
    print(f"K = {K:<5} exact {exact(K):.2e}, plain {payoffs.mean():.2e}; {paying} paths pay")
TRUTH = exact(STRIKE)

# %% [markdown]
# At $K = 0.05$, about one path in a hundred thousand pays. The estimate is usually zero or far off.
#
# ## 3. Tilting the process
#
# As in lesson 01, we multiply the density of $X_T$ by $e^{\theta x}$ and normalise it. A negative
# $\theta$ favours falls. In finance this is called the **Esscher transform**.
#
# For a price, the ideal proposal is the plain density times the payoff, divided by $p$. Every draw
# from it would give the same term. Move the slider to see how close a tilt can come.

# %%
xs = np.linspace(np.log(STRIKE) - 5, 1, 500)
chances, m, s = clock_grid(T)
density = stats.norm.pdf(xs[:, None], m, np.maximum(s, 0.01)) @ chances  # No peak finer than xs.
ideal = density * np.maximum(STRIKE - np.exp(xs), 0) / TRUTH


def draw(ax, theta):
    tilted = density * np.exp(theta * xs - T * G(theta))
    ax.fill_between(xs, ideal, color=colour("exact"), alpha=0.25, label="ideal")
    ax.plot(xs, tilted, color=colour("esscher"), label="tilted")
    ax.set(xlabel="log price $X_T$", ylabel="density", ylim=(0, 1.6))
    ax.legend(loc="upper left")


rk.plot.slider(draw, "θ", np.arange(-36, 1, 2) / 10, stills=(0, -2.6, -3.4))

# %% [markdown]
# **Figure 2.** The ideal proposal, and the tilted law of the log price. The tilt does not move the
# law, as it does a normal one. It stretches the left tail until that covers the paying region.
#
# By equation (2) the normalising constant is $e^{TG(\theta)}$. So the weight that undoes the tilt
# is
#
# $$w = e^{-\theta X_T + T\,G(\theta)}. \tag{7}$$
#
# To draw from the tilted law, we see what the tilt does to each of the two steps of the model.
# Given the clock, $X_T$ is normal with variance $\sigma^2\Gamma_T$. Tilting a normal law adds
# $\theta$ times its variance to its mean, so the skew $b$ becomes $b + \theta\sigma^2$.
#
# The tilt also changes the chance of each clock reading $g$, multiplying it by equation (3). That
# factor turns the gamma density's $e^{-\lambda g}$ into $e^{-(\lambda - c)g}$. So the clock is
# still gamma, with the same shape and the rate $\lambda - c = \lambda u(\theta)$.
#
# As $\theta$ nears the edge of the domain, $u(\theta)$ nears zero. The clock's mean $T/u(\theta)$
# then grows without bound, and large falls become typical.
#
# **Algorithm 1: a put under the Esscher tilt.**
#
# 1. Draw the clock from the gamma law with shape $\lambda T$ and rate $\lambda u(\theta)$.
# 2. Draw $X_T$ by equation (1), with the skew $b + \theta\sigma^2$.
# 3. Record the term $Y = (K - e^{X_T})^+\,w$, with $w$ from equation (7). Average many terms.


# %%
def tilted_terms(K, theta, size=SAMPLES):
    clock = rng.gamma(LAMBDA * T, 1 / (LAMBDA * u(theta)), size)  # step 1
    x = rng.normal(MU * T + (B + theta * SIGMA2) * clock, np.sqrt(SIGMA2 * clock))  # step 2
    return np.maximum(K - np.exp(x), 0) * np.exp(T * G(theta) - theta * x)  # step 3, equation (7)


value, error = summary(tilted_terms(STRIKE, -3.0))
print(f"with θ = -3: {value:.2e} ± {error:.0e}, exact {TRUTH:.2e}")
assert abs(value - TRUTH) < 4 * error < TRUTH / 2

# %% [markdown]
# ## 4. Choosing the tilt
#
# Any $\theta$ in the domain gives an unbiased estimate, and we want one with a small variance.
# Large variances come from occasional huge terms. So let us look at how large a term can be.

# %%
xs = np.log(STRIKE) + np.linspace(-2, 0, 400)
ax = plt.subplots()[1]
for theta in (-2.4, -3.4, -3.65):
    terms = (STRIKE - np.exp(xs)) * np.exp(T * G(theta) - theta * xs) / TRUTH
    (line,) = ax.plot(xs, terms, label=f"θ = {theta}")
    ax.plot(xs[terms.argmax()], terms.max(), "o", color=line.get_color())
ax.set(xlabel="log price $X_T$", ylabel="term / truth")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 3.** The term $Y$ as a function of the draw. It is zero at the strike, where the put pays
# nothing. It fades on the left, where the weight is small. So it has a largest value (dots), which
# is lowest for the middle tilt.
#
# Call that largest value $e^{J(\theta)}$. Since $0 \le Y \le e^J$, the mean of $Y^2$ is at most
# $e^J$ times the mean of $Y$, which is $p$. So
#
# $$\text{CV}^2 \le \frac{e^{J(\theta)}}{p} - 1. \tag{8}$$
#
# We do not know $p$, but we do not need it. Making $J$ as small as possible makes the bound as
# small as possible. Genin calls this the **dual problem**.
#
# To find $J$, set the derivative of $\log Y = \log(K - e^x) - \theta x + TG(\theta)$ in $x$ to
# zero. That gives $e^x = -\theta K/(1 - \theta)$ for $\theta < 0$. Substituting it back,
#
# $$J(\theta) = (1 - \theta)\log\frac{K}{1 - \theta} - \theta\log(-\theta) + T\,G(\theta). \tag{9}$$
#
# $J$ is convex, so a numerical search cannot stop at a false minimum.
#
# **Algorithm 2: the dual tilt.**
#
# 1. Minimise equation (9) between the edge of the domain and zero.
# 2. Run Algorithm 1 with the minimiser $\theta^*$.


# %%
def J(theta, K):
    return (1 - theta) * np.log(K / (1 - theta)) - theta * np.log(-theta) + T * G(theta)


def best_tilt(K):
    return optimize.fminbound(J, EDGE, 0, (K,))  # step 1, equation (9)


for K in (0.5, STRIKE, 1e-6):
    theta, truth = best_tilt(K), exact(K)
    terms = tilted_terms(K, theta)  # step 2
    value, error = summary(terms)
    found = rk.levy.price(model, Put(K, T), rtol=0.01, rng=rng)
    bound = np.sqrt(np.exp(J(theta, K)) / truth - 1)  # equation (8)
    print(f"K = {K}: tilt {theta:.2f}, CV {terms.std() / value:.1f}, its bound {bound:.1f}")
    print(f"  exact {truth:.3e}, by hand {value:.2e} ± {error:.0e}, rarekit {found}")
    assert abs(value - truth) < 4 * error and abs(found.value - truth) < 4 * found.stderr
    assert abs(found.diagnostics["tilt"][0] - theta) < 1e-3

# %% [markdown]
# Both versions match the exact price. That price falls by 26 orders of magnitude, while the CV
# stays in single figures.
#
# This is no accident. The theory of **large deviations** shows that $J(\theta^*)/\log p$ tends to 1
# as the event gets rarer. So the ratio in equation (8) grows more slowly than any power of $1/p$. A
# tilt with this property is called **asymptotically optimal**.
#
# ## 5. How good is the dual tilt?
#
# We minimised a bound, and not the variance. For one asset we can compute the variance too, and see
# what we lost.
#
# As in lesson 01, the mean of $Y^2$ under the tilt is the plain mean of $((K - S_T)^+)^2\,w$. The
# weight is a constant times $S_T^{-\theta}$. So expanding the square leaves three terms of the kind
# in equation (6).


# %%
def variance(theta, K):
    m0, m1, m2 = (moment(power - theta, K) for power in range(3))
    return np.exp(T * G(theta)) * (K * K * m0 - 2 * K * m1 + m2) - exact(K) ** 2


tilts = np.linspace(EDGE + 0.005, 0, 70)
ax = plt.subplots()[1]
for K in (0.2, 0.5, 1.0, 1.5):
    curve, theta = np.array([variance(tilt, K) for tilt in tilts]), best_tilt(K)
    (line,) = ax.semilogy(tilts, curve / curve[-1], label=f"K = {K}")
    ax.plot(theta, variance(theta, K) / curve[-1], "o", color=line.get_color())
    assert variance(theta, K) < 1.1 * curve.min()
ax.axhline(1, color=colour("crude"), label="plain")
ax.set(xlabel=r"tilt $\theta$", ylabel="variance / plain variance")
ax.legend(ncols=3, loc="upper right")
plt.show()

# %% [markdown]
# **Figure 4.** The exact variance of each tilt, for four strikes. The dual tilts (dots) are almost
# at the bottoms of their curves. A tilt that is much too strong can be worse than none.
#
# The library reports the **variance ratio**, the plain variance over the tilted one. It is the
# number of plain paths that one tilted path is worth.
#
# Can its error bar be believed? We repeat a put that plain simulation can still reach, and give
# both methods the same number of paths.

# %%
truth = exact(0.15)
runs = [rk.levy.price(model, Put(0.15, T), rtol=0.05, rng=rng) for _ in range(REPEATS)]
results = {
    "crude": np.array([summary(tilted_terms(0.15, 0.0, run.evaluations)) for run in runs]),
    "esscher": np.array([(run.value, run.stderr) for run in runs]),
}
ax = plt.subplots()[1]
for (method, result), name in zip(results.items(), ("plain", "tilted")):
    values, errors = result.T / truth
    covered = np.mean(np.abs(values - 1) <= 1.96 * errors)
    label = f"{name}: coverage {covered:.0%}"
    ax.hist(np.minimum(values, 2.99), np.linspace(0, 3, 61), color=colour(method), label=label)
ax.axvline(1, color=colour("exact"), ls="--", label="truth")
ax.set(xlabel="estimate / truth", ylabel="runs")
ax.legend()
plt.show()
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# **Figure 5.** Repeated prices of the put at $K = 0.15$. Both methods are unbiased. The plain
# estimates are widely spread and skewed, so their 95% intervals miss too often.
#
# ## 6. Why not a Fourier formula?
#
# An option on one asset that depends only on the final price is called **European**, and is usually
# priced without simulation. Carr and Madan (1999) write a call's payoff as an integral of
# exponentials $e^{zX_T}$, with complex $z = a + iy$. Equation (2) gives the mean of each, which
# leaves
#
# $$p = \frac1\pi\int_0^\infty \operatorname{Re}\,\frac{K^{1-z}\,e^{T G(z)}}{z(z-1)}\,dy. \tag{10}$$
#
# Any $a > 1$ in the domain will do. We try a common choice, $a = 2.5$ with 4,096 points a quarter
# apart, on a model with thinner tails than ours: $\lambda = 5$, $b = -0.14$ and $\sigma = 0.12$.
#
# The tilt prices calls too. Their $\theta$ is above 1, and section 4 goes through with the payoff
# $e^x - K$.

# %%
equity = rk.levy.VarianceGamma(clock_rate=5, skew=-0.14, cov=0.12**2)


def fourier_call(K, a=2.5, spacing=0.25, points=4096):
    z = a + 1j * spacing * np.arange(points)
    cumulant = z * equity.drift[0] - 5 * np.log(1 - (-0.14 * z + 0.12**2 * z * z / 2) / 5)
    heights = (K ** (1 - z) * np.exp(cumulant) / (z * (z - 1))).real  # equation (10)
    return spacing / np.pi * (heights.sum() - heights[0] / 2)


strikes = np.geomspace(1, 12, 23)
calls = [rk.levy.price(equity, Call(K, 1), rng=rng) for K in strikes]
fourier = np.array([fourier_call(K) for K in strikes])
assert abs(fourier[2] - calls[2].value) < 4 * calls[2].stderr
assert abs(fourier[-1]) > 1e6 * calls[-1].value

ax = plt.subplots()[1]
ax.semilogy(strikes, np.abs(fourier), "x-", color=colour("fourier"), label="Fourier, in size")
ax.plot(strikes, [call.value for call in calls], "o", color=colour("esscher"), label="tilted")
ax.set(xlabel="strike", ylabel="price of a one-year call")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 6.** The two methods agree until the price nears $10^{-16}$. There the Fourier sum
# reaches a floor, and gives no sign of it.
#
# The sum adds terms of ordinary size, which must cancel to leave a tiny price. So the errors of its
# grid and of rounding do not shrink with the price. The tilt adds only positive terms, and its
# error is always a share of the price.
#
# ## 7. Breaking it: one day to maturity
#
# The tilt changes the clock's rate, but not its shape $\lambda T$. It makes jumps larger, yet
# hardly more frequent. Over a short period, most paths still have no jump to enlarge.

# %%
for name, maturity in (("a year", 1), ("a month", 1 / 12), ("a day", 1 / 365)):
    found = rk.levy.price(model, Put(0.5, maturity), rng=rng)
    print(f"{name:8} {found!s:22} CV {found.diagnostics['cv']:.1f}")
    assert abs(found.value - exact(0.5, maturity)) < 4 * found.stderr

# %% [markdown]
# The CV grows roughly like $1/\sqrt{\lambda T}$. This failure is visible: the answers are still
# right, and only their cost rises. If the budget of paths runs out first, the library warns. The
# next lesson has a failure that is not visible.
#
# ## 8. When to use it
#
# Use `rk.levy.price` for prices far in the tail, in any model whose cumulant function you know and
# whose tilted law you can draw. For a European option on one asset near the money, a Fourier
# formula is quicker.
#
# We did not prove the large-deviation limit. And a price of $10^{-29}$ is a statement about the
# model's tail, which no market data can confirm.
#
# ## Exercises
#
# **1.** Repair the Fourier price at $K = 12$. The integrand of equation (10) is largest in size at
# $y = 0$. Choose $a$ to make that value as small as possible, and compare it with the call's tilt.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# With $T = 1$, the log of the integrand at $y = 0$ is
#
# $$(1 - a)\log K + G(a) - \log\big(a(a - 1)\big).$$
#
# For a call, the steps of section 4 give
#
# $$J(\theta) = (1 - \theta)\log K + G(\theta) + (\theta - 1)\log(\theta - 1) - \theta\log\theta.$$
#
# The two differ only in their last terms, which vary slowly. So the best $a$ is close to the dual
# tilt. With it, the terms of the sum are not much larger than the price, and little has to cancel.
# The integrand is now narrow, so we also use a finer grid.

# %% tags=["solution"]
a = optimize.fminbound(
    lambda a: (1 - a) * np.log(12) + equity.cumulant(a) - np.log(a * (a - 1)), 1.01, 37.7
)
far, repaired = calls[-1], fourier_call(12, a, spacing=0.05)
print(f"a = {a:.1f}, tilt {far.diagnostics['tilt'][0]:.1f}; Fourier {repaired:.2e}, tilted {far}")
assert abs(repaired - far.value) < 4 * far.stderr

# %% [markdown]
# **2.** A log price has no Brownian part, and falls twice a year on average, at the times of a
# Poisson process. Each fall is exponential with rate 5. Find $G$ and the tilted law. Then price the
# one-year put at $K = 0.01$ with `rk.levy.Model(cumulant, increments)`, which adds the drift for
# you.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# One fall $F$ has $\mathbb{E}\,e^{-\theta F} = 5/(5 + \theta)$, for $\theta > -5$. A Poisson number
# $N$ of mean 2 has $\mathbb{E}\,c^N = e^{2(c - 1)}$. So, before the drift,
#
# $$G(\theta) = 2\left(\frac{5}{5 + \theta} - 1\right) = \frac{-2\theta}{5 + \theta}.$$
#
# Tilting multiplies the density of a fall by $e^{-\theta F}$, which makes its rate $5 + \theta$. It
# multiplies the chance of $n$ falls by $(5/(5 + \theta))^n$, which leaves a Poisson law with mean
# $10/(5 + \theta)$. Unlike our clock, this model gets more jumps as well as larger ones.
#
# For a check, note that the total $F$ of $n$ falls is gamma with shape $n$ and rate 5. The put pays
# when $F > f = \mu - \log K$. With $Q_n$ for the upper tail of the gamma law of shape $n$ and rate
# 1, its mean payoff is $K\,Q_n(5f) - e^\mu\,(5/6)^n\,Q_n(6f)$.


# %% tags=["solution"]
def increments(theta, t, size, rng):
    return -rng.gamma(rng.poisson(10 * t / (5 + theta), size), 1 / (5 + theta))


falls = rk.levy.Model(lambda theta: -2 * theta / (5 + theta) if theta > -5 else np.inf, increments)
found = rk.levy.price(falls, Put(0.01, 1), rtol=0.01, rng=rng)

n, mu = np.arange(1, 80), falls.drift[0]
f = mu - np.log(0.01)
given = 0.01 * stats.gamma.sf(5 * f, n) - np.exp(mu) * (5 / 6) ** n * stats.gamma.sf(6 * f, n)
truth = stats.poisson(2).pmf(n) @ given
print(f"rarekit {found}, exact {truth:.3e}")
assert abs(found.value - truth) < 4 * found.stderr

# %% [markdown]
# ## References
#
# - Genin (2018), *Asymptotic approaches in financial risk management*, Université Sorbonne Paris
#   Cité, chapter 3. [The replication](replications/genin2018.ipynb) has its tables, figures and
#   misprints.
# - Carr and Madan (1999), Option valuation using the fast Fourier transform, *Journal of
#   Computational Finance* 2(4).
#
# **Next:** [17 Baskets and Asian options](17_baskets_and_asians.ipynb)
