# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Rough volatility and the far smile
#
# A share trades at 40. What is a one-year put with a strike of 1 worth, if volatility is itself
# random, and as jagged as markets show it to be?
#
# We will find $1.2 \times 10^{-7}$. Black and Scholes' formula gives that price at a volatility of
# 72%, although the share's own is 24%. The general method of lesson 03, called splitting, can find
# it knowing nothing about the model. By using the model's structure, we will find it hundreds of
# times faster again.
#
# **You will learn**
#
# - what rough volatility is, and how to simulate it exactly on a grid;
# - how to remove noise by averaging part of a model with a formula;
# - how to find a good shift in 199 dimensions;
# - what the far end of the smile says about crashes, and what it does not.
#
# **You need** [lesson 01](01_importance_sampling.ipynb), the Black-Scholes formula, Brownian motion
# and covariance matrices. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. Rough volatility](#1.-Rough-volatility)
# - [2\. Plain simulation runs out of paths](#2.-Plain-simulation-runs-out-of-paths)
# - [3\. Simulating the volatility](#3.-Simulating-the-volatility)
# - [4\. Averaging by a formula](#4.-Averaging-by-a-formula)
# - [5\. Shifting the volatility](#5.-Shifting-the-volatility)
# - [6\. The library, and the smile](#6.-The-library,-and-the-smile)
# - [7\. What the slope of the smile says](#7.-What-the-slope-of-the-smile-says)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 3  # of every random number below
STRIKE = 1.0  # of the put. Try 3.0.
HURST = 0.15  # between 0 and 1; the smaller, the rougher
LEVERAGE = -0.3  # the correlation of the price's shocks with the volatility's
PATHS = 10_000  # in one batch
REPEATS = 60  # runs in the test of an error bar

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, stats
from scipy.special import gamma, ndtr

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, GREEN, RED = map(rk.plot.colour, ("exact", "crude", "importance", "threshold"))
SPOT, VOL, ALPHA, STEPS = 40.0, 0.235, 0.5, 100
model = rk.models.FractionalSABR(SPOT, VOL, ALPHA, HURST, LEVERAGE, maturity=1, steps=STEPS)

# %% [markdown]
# ## 1. Rough volatility
#
# In our model the volatility wanders at random. One number, the **Hurst index** $H$, says how
# jagged its path is. The slider draws the path that the same random numbers give for each $H$.


# %%
def draw(ax, hurst):
    path = rk.models.FractionalSABR(hurst=hurst).paths(np.random.default_rng(SEED).normal(size=200))
    ax.plot(path["time"], path["vol"][0], lw=1.2)
    ax.set(xlabel="time (years)", ylabel="volatility", ylim=(0, 0.9))


rk.plot.slider(draw, "H", [0.05, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75, 0.9], stills=(0.15, 0.5, 0.9))

# %% [markdown]
# **Figure 1.** A year of volatility. With $H = 1/2$ its logarithm is a Brownian motion. A smaller
# $H$ gives a rougher path, and a larger one a smoother path.
#
# The path comes from a **fractional Brownian motion** $B^H$. This is a normal process that starts
# at zero, and whose change over a time $d$ has mean 0 and variance $d^{2H}$. Over one day that is a
# standard deviation of 0.06 for $H = 0.5$, and of 0.44 for $H = 0.15$.
#
# Expanding the square in $\mathbb{E}(B^H_t - B^H_s)^2 = |t-s|^{2H}$ gives the covariance:
#
# $$\operatorname{Cov}(B^H_t, B^H_s) = \tfrac12\left(t^{2H} + s^{2H} - |t-s|^{2H}\right). \tag{1}$$
#
# The **fractional SABR** model makes the volatility $\sigma$ an exponential of this process, and
# lets a Brownian motion $W$ drive the price. The interest rate is zero.
#
# $$\sigma_t = \sigma_0 \exp\left(\alpha B^H_t - \tfrac12 \alpha^2 t^{2H}\right), \qquad
# \frac{dS_t}{S_t} = \sigma_t\,dW_t. \tag{2}$$
#
# Here $\alpha = 0.5$ sets the size of the volatility's swings. The second term in the exponent
# keeps its mean at $\sigma_0 = 23.5\%$.
#
# In markets, volatility tends to rise when prices fall. The model has a correlation $\rho$ for
# this, called the **leverage**, which section 3 defines. We take $\rho = -0.3$ and $H = 0.15$. This
# $\rho$ has nothing to do with that of lesson 03.
#
# ## 2. Plain simulation runs out of paths
#
# The library's model turns 200 standard normals into the final price $S_1$. A put with the strike
# $K$ pays $(K - S_1)^+$, which is $K - S_1$ if that is positive and zero if not. Its price is the
# mean payoff.

# %%
final = np.concatenate([model.score(rng.standard_normal((PATHS, model.dim))) for _ in range(20)])
for strike in (30, 20, 10, 5, 1):
    payoff = np.maximum(strike - final, 0)
    price = f"{payoff.mean():.2e} ± {stats.sem(payoff):.0e}" if payoff.any() else "no estimate"
    print(f"strike {strike:2}: {np.count_nonzero(payoff):6} of {len(final):,} paths pay, {price}")

# %% [markdown]
# At a strike of 1, only one path in 2.5 million pays. The splitting of
# [lesson 03](03_splitting.ipynb) can reach such paths, and needs to know nothing about the model.
# We also ask the library for some of them, to see what a crash looks like.

# %%
split = rk.expectation(
    model, lambda x, price: STRIKE - price, below=STRIKE, method="splitting", rtol=0.1, rng=rng
)
print(f"put {split}, from {split.evaluations:,} evaluations")

crashes = rk.scenarios(model, below=STRIKE, size=100, rtol=0.1, rng=rng)
fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.8))
rk.plot.paths(model, crashes, "price", ax=left)
rk.plot.paths(model, crashes, "vol", ax=right)
plt.show()

# %% [markdown]
# **Figure 2.** Years in which the put pays, against ordinary years in grey. In a crash the
# volatility climbs to several times its usual value, and stays there.
#
# A crash thus needs two things: a high volatility, and falling prices. Section 4 handles the second
# by a formula, and section 5 the first by a shift. But first we must simulate the model ourselves.
#
# ## 3. Simulating the volatility
#
# A fractional Brownian motion is a weighted sum of the past **shocks**, or small steps, of an
# ordinary Brownian motion $B$. The picture shows the weight that its value at time 1 gives to each
# shock.

# %%
u = np.linspace(-1.5, 0.995, 1000)
fig, ax = plt.subplots(figsize=(6.8, 3.2))
for hurst in (0.15, 0.5, 0.9):
    weight = (1 - u) ** (hurst - 0.5) - (u < 0) * np.abs(u) ** (hurst - 0.5)
    ax.plot(u, weight, label=f"H = {hurst}")
ax.set(xlabel="time u of the shock", ylabel="its weight at time 1", ylim=(-2, 4))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 3.** For $H = 1/2$, all shocks since time 0 count equally. For a small $H$ the latest
# shocks count most and soon fade, which makes the path rough. Unless $H = 1/2$, shocks from before
# today count too.
#
# These curves are the bracket in the formula of Mandelbrot and van Ness. In it, $(-u)_+^{H-1/2}$ is
# zero for $u > 0$, and the constant $C_H$ makes the variance 1 at $t = 1$:
#
# $$B^H_t = C_H \int_{-\infty}^t \left[(t-u)^{H-1/2} - (-u)_+^{H-1/2}\right] dB_u, \qquad
# C_H^2 = \frac{2H\,\Gamma(3/2-H)}{\Gamma(H+1/2)\,\Gamma(2-2H)}. \tag{3}$$
#
# The leverage ties the price to the same shocks. With a second Brownian motion $B'$ that is
# independent of $B$, the price's shock is $W = \rho B + \sqrt{1-\rho^2}\,B'$.
#
# So we must draw $B^H$ and $B$ together, and need their covariance. $B_s$ gives the weight 1 to
# each shock between 0 and $s$. Different shocks are independent, so the covariance is the integral
# of the product of the two weights:
#
# $$\operatorname{Cov}(B^H_t, B_s) = C_H \int_0^{\min(s,t)} (t-u)^{H-1/2}\,du
# = \frac{C_H}{H+1/2}\left[t^{H+1/2} - (t-s)_+^{H+1/2}\right]. \tag{4}$$
#
# **Algorithm 1: the volatility on a grid of step $h$.**
#
# 1. Write the steps of $B$ as $\sqrt h\,Z_1$, where $Z_1$ is a standard normal vector.
# 2. Take differences of equation (4) in $s$, and divide them by $\sqrt h$, to get the matrix
#    $M = \operatorname{Cov}(B^H, Z_1)$. Then $MZ_1$ is the part of $B^H$ that these steps explain.
# 3. The rest has the covariance of equation (1), less $MM^\top$. Write that as $LL^\top$, where $L$
#    is its Cholesky factor.
# 4. With a second normal vector $Z_2$, set $B^H = MZ_1 + LZ_2$, and apply equation (2).
#
# We write $Z$ for $Z_1$ and $Z_2$ together. With 100 steps, $Z_1$ has 100 coordinates. The
# volatility is random at the start of every step but the first, so $Z_2$ has 99, and $Z$ has 199.

# %%
H, h = HURST, 1 / STEPS
grid = h * np.arange(STEPS + 1)
t = grid[1:-1, None]  # The volatility is known at time 0, and not needed at time 1.
c_h = np.sqrt(2 * H * gamma(1.5 - H) / gamma(H + 0.5) / gamma(2 - 2 * H))  # equation (3)
with_b = c_h / (H + 0.5) * (t ** (H + 0.5) - np.maximum(t - grid, 0) ** (H + 0.5))  # equation (4)
M = np.diff(with_b) / np.sqrt(h)  # step 2
own = (t ** (2 * H) + t.T ** (2 * H) - abs(t - t.T) ** (2 * H)) / 2  # equation (1)
L = np.linalg.cholesky(own - M @ M.T)  # step 3
DIM = 2 * STEPS - 1
factor = np.vstack([np.zeros(DIM), np.hstack([M, L])])


def volatility(z):
    """Step 4: a row of volatilities, one at the start of each step, for each row of z."""
    return VOL * np.exp(ALPHA * z @ factor.T - ALPHA**2 * grid[:-1] ** (2 * H) / 2)  # equation (2)


# %% [markdown]
# ## 4. Averaging by a formula
#
# $Z$ fixes the volatility, but the price still depends on $B'$. Let us hold $Z$ fixed, and draw
# only $B'$.
#
# We hold the volatility constant within each step. The log price then changes by
# $\sigma_i\,\Delta W_i - \sigma_i^2h/2$ in step $i$, where $\Delta W_i$ is the step of $W$.

# %%
z = rng.standard_normal((2 * PATHS, DIM))
order = np.argsort((volatility(z) ** 2).sum(axis=1))
fig, ax = plt.subplots()
for row, name, shade in ((order[len(z) // 2], "an ordinary", GREY), (order[-1], "a wild", GREEN)):
    sigma = volatility(z[row])
    others = np.sqrt(1 - LEVERAGE**2) * rng.standard_normal((PATHS, STEPS))
    logs = np.sqrt(h) * (LEVERAGE * z[row, :STEPS] + others) @ sigma - h * sigma @ sigma / 2
    ax.hist(logs, 60, density=True, color=shade, alpha=0.7, label=f"given {name} volatility")
ax.axvline(np.log(STRIKE / SPOT), color=RED, ls=":", label="the strike")
ax.set(xlabel="log(final price / spot)", ylabel="density")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** The final log price for two fixed paths of the volatility, the median and the
# wildest of 20,000. Each histogram is a normal bell. We know a normal law's tail by a formula, so
# we need not wait for a draw to land beyond the strike.
#
# To find the bell, add up the steps. Write $I = \sum \sigma_i\,\Delta B_i$ and
# $Q = \sum \sigma_i^2 h$, which both depend on $Z$ alone. Then
#
# $$\log (S_1/S_0) = \rho I - \tfrac12 Q + \sqrt{1-\rho^2} \sum \sigma_i\,\Delta B'_i. \tag{5}$$
#
# Given $Z$, the last term is a sum of independent normals. So $S_1$ is lognormal, with a mean $F$
# and a standard deviation $s$ of its logarithm:
#
# $$F = S_0\,e^{\rho I - \rho^2 Q/2}, \qquad s = \sqrt{(1-\rho^2)\,Q}. \tag{6}$$
#
# The mean payoff of a put on a lognormal price is Black and Scholes' formula. We call it $g(Z)$:
#
# $$g(Z) = K\,\Phi(d + s/2) - F\,\Phi(d - s/2), \qquad d = \frac{\log(K/F)}{s}. \tag{7}$$
#
# The put's price is $\mathbb{E}[g(Z)]$. Replacing a payoff by its mean given part of the inputs is
# called **conditional Monte Carlo**. It keeps the mean, and can only lower the variance.


# %%
def black_put(forward, strike, s):
    d = np.log(strike / forward) / s
    return strike * ndtr(d + s / 2) - forward * ndtr(d - s / 2)  # equation (7)


def g(z, strike=STRIKE):
    sigma = volatility(z)
    i, q = np.sqrt(h) * (sigma * z[:, :STEPS]).sum(axis=1), h * (sigma**2).sum(axis=1)
    forward = SPOT * np.exp(LEVERAGE * i - LEVERAGE**2 * q / 2)  # equation (6)
    return black_put(forward, strike, np.sqrt((1 - LEVERAGE**2) * q))


terms, payoff = g(z, 20), np.maximum(20 - final, 0)
print(f"strike 20: {terms.mean():.2e} ± {stats.sem(terms):.0e}, from a tenth of the paths")
assert abs(terms.mean() - payoff.mean()) < 4 * np.hypot(stats.sem(terms), stats.sem(payoff))
terms = g(z)
print(f"strike {STRIKE:g}: the largest term is {terms.max() / terms.sum():.0%} of the sum")

# %% [markdown]
# At a strike of 20 this agrees with plain simulation. At our far strike every path now pays
# something, but one wild path gives much of the total. We still need to make such paths common.
#
# ## 5. Shifting the volatility
#
# As in lesson 01, we draw $Z$ with a mean $\theta$, which is now a vector. The weights of the
# coordinates multiply, which gives
#
# $$w = \exp\left(-\theta \cdot Z + \tfrac12|\theta|^2\right). \tag{8}$$
#
# The ideal proposal would make every term $w\,g$ equal, so its density is proportional to
# $g(z)\,\varphi(z)$. We cannot draw from it, but we can find its peak, or **mode**. Taking
# logarithms, the mode is the $z$ that minimises
#
# $$\tfrac12|z|^2 - \log g(z). \tag{9}$$
#
# The first term keeps the path likely, and the second favours paths on which the put is worth much.
#
# The ideal proposal is not symmetric about its mode, so its mean is a better centre. Weighted draws
# from around the mode can estimate that mean:
#
# $$\theta = \frac{\sum_i w_i\,g(Z_i)\,Z_i}{\sum_i w_i\,g(Z_i)}. \tag{10}$$
#
# **Algorithm 2: the price of a far put.**
#
# 1. Minimise equation (9), and let $\theta$ be the mode.
# 2. Draw a **pilot** sample, which serves only for tuning, around $\theta$, and update $\theta$ by
#    equation (10). Do this twice.
# 3. Draw a fresh sample, and average its terms $w\,g(Z)$.


# %%
def cost_and_slope(z):
    """Equation (9), and its gradient from a small step in each coordinate."""
    points = z + 1e-6 * np.vstack([np.zeros(DIM), np.eye(DIM)])
    costs = (points**2).sum(axis=1) / 2 - np.log(g(points) + 1e-300)
    return costs[0], (costs[1:] - costs[0]) / 1e-6


def weighted_puts(theta):
    z = theta + rng.standard_normal((PATHS, DIM))
    return z, g(z) * np.exp(theta @ theta / 2 - z @ theta)  # equation (8)


theta = mode = optimize.minimize(cost_and_slope, np.zeros(DIM), jac=True, method="L-BFGS-B").x
for _ in range(2):  # step 2
    z, terms = weighted_puts(theta)
    theta = terms @ z / terms.sum()  # equation (10)
terms = np.concatenate([weighted_puts(theta)[1] for _ in range(15)])  # step 3
PUT, ERROR = terms.mean(), stats.sem(terms)
print(f"put {PUT:.3e} ± {ERROR:.0e}; the CV of a term is {terms.std() / PUT:.1f}")
assert abs(PUT - split.value) < 4 * np.hypot(ERROR, split.stderr) and ERROR < 0.01 * PUT

fig, ax = plt.subplots(figsize=(6.8, 3.2))
for point, name, shade, style in (
    (np.zeros(DIM), "no shift", GREY, "-"),
    (mode, "at the mode", GREEN, "--"),
    (theta, "at the mean", GREEN, "-"),
):
    ax.plot(grid[:-1], volatility(point), style, color=shade, label=name)
ax.set(xlabel="time (years)", ylabel="volatility", ylim=(0, None))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 5.** The volatility at the centre of each proposal. The shift describes the same long
# spell of high volatility that the crashes of figure 2 had.
#
# The price agrees with splitting, which used neither our formula nor our shift. The CV of a term is
# near 1, against about 2,000 for plain simulation.
#
# ## 6. The library, and the smile
#
# Traders quote an option by its **implied volatility**, the constant volatility at which Black and
# Scholes' formula gives its price. The curve of implied volatility against the strike is the
# **smile**.
#
# `rk.models.smile` follows algorithm 2, with one shift for each strike, and returns both prices and
# implied volatilities. It should agree with ours.

# %%
wing = rk.models.smile(model, STRIKE, rtol=0.005, rng=rng)
ours = optimize.brentq(lambda vol: black_put(SPOT, STRIKE, vol) - PUT, 0.1, 3)
print(f"put {wing.prices[0]}; implied volatility {wing.vols[0]}, and ours {ours:.4f}")
assert abs(wing.prices[0].value - PUT) < 4 * np.hypot(wing.prices[0].stderr, ERROR)

fig, ax = plt.subplots()
for rho in (0, -0.3, -0.7):
    other = rk.models.FractionalSABR(hurst=HURST, leverage=rho)
    smile = rk.models.smile(other, [1, 2, 4, 8, 15, 25, 40, 55, 80, 130], rng=rng)
    rk.plot.wing(smile, label=f"ρ = {rho}", ax=ax)
plt.show()

# %% [markdown]
# **Figure 6.** The smile for three leverages. A negative $\rho$ pairs falls with high volatility,
# and so lifts the left side. The 95% intervals are mostly smaller than the markers.
#
# Do those intervals hold? We repeat the library's run, and count how often it covers our own, much
# more precise price. We also compare the methods by their work, the squared relative error times
# the evaluations.

# %%
runs = [rk.models.smile(model, STRIKE, rng=rng).prices[0] for _ in range(REPEATS)]
covered = np.mean([low <= PUT <= high for low, high in (run.ci() for run in runs)])
print(f"coverage {covered:.0%}")
assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / REPEATS)

squares = np.mean([(run.value / PUT - 1) ** 2 for run in runs])
for method, work in {
    "plain simulation, at least": 1 / split.diagnostics["probability"].value,
    "splitting": split.rel_error**2 * split.evaluations,
    "formula and shift": squares * np.mean([run.evaluations for run in runs]),
}.items():
    print(f"{method:27} work {float(f'{work:.1g}'):>9,.0f}")

# %% [markdown]
# Splitting gains a factor of a thousand or more. The model's structure gains several hundred more.
#
# ## 7. What the slope of the smile says
#
# Let $k = \log(S_0/K)$ measure how far out the strike is. We plot the square of the implied
# volatility against $k$, down to absurdly small strikes.

# %%
strikes = np.array([10, 1, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12])
wings = [rk.models.smile(model, [strike, 2 * strike], rng=rng) for strike in strikes]
k = np.log(SPOT / strikes)
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4))
left.plot(k, [wing.vols[0].value ** 2 for wing in wings], "o-", color=GREEN)
right.plot(k, [wing.moment.value for wing in wings], "o-", color=GREEN)
left.set(xlabel="k", ylabel="squared implied volatility", ylim=(0, None))
right.set(xlabel="k", ylabel="q from the slope, by equation (11)", ylim=(0, None))
plt.show()
assert wings[-1].moment.value < wings[1].moment.value / 2

# %% [markdown]
# **Figure 7.** Left: over any short stretch the curve is nearly a line, but its slope keeps rising.
# Right: the power $q$ that the slope implies, which we now derive.
#
# Suppose that the squared implied volatility were exactly $\beta k$, a line with the slope $\beta$.
# Far from the money, a normal tail is the density $\varphi$ times a slowly changing factor. Up to
# such factors, equation (7) with $s^2 = \beta k$ is
#
# $$K\,\varphi\left(\frac{k}{s} - \frac{s}{2}\right) \propto K e^{-qk} \propto K^{1+q},
# \qquad q = \frac{1}{2\beta} + \frac{\beta}{8} - \frac12. \tag{11}$$
#
# The put's derivative in $K$ is $\mathbb{P}(S_1 \le K)$, which therefore falls like $K^q$. So a
# steeper smile means a heavier tail of crashes. The mean of $S_1^{-r}$ would be finite for $r < q$
# and infinite for $r > q$. This is **Lee's moment formula**, and $q$ is the **critical moment**.
#
# But Lee's formula is about the limit $K \to 0$, and in figure 7 $q$ keeps falling. Exercise 2
# shows that its limit is zero.
#
# No diagnostic notices this. A $q$ that is read at the strike 1 has a small error bar, and that bar
# is right. It describes the smile near that strike, and it is not the critical moment.
#
# A failure of the sampling is easier to see. With too small a budget to find the shift, the paths
# that matter are seldom drawn, and the library says so.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", rk.EstimateWarning)  # They are on the result too.
    starved = rk.models.smile(model, STRIKE, max_evaluations=1000, rng=rng).prices[0]
print(f"{starved} against {PUT:.1e}", *starved.warnings, sep="\n- ")
assert starved.warnings

# %% [markdown]
# ## 8. When to use it
#
# Whenever part of a model has a formula, average that part by the formula, and shift the rest.
# `rk.models.smile` does so for European options in this model. For a payoff that depends on the
# price's whole path, use `rk.expectation`, as in section 2.
#
# We did not show the bias of the time grid, which shrinks slowly when $H$ is small. Nor did we
# treat calls under a positive leverage, part of whose value lies on paths too rare to sample. The
# rough Bergomi model starts the integral of equation (3) at 0, and is a different model.
#
# ## Exercises
#
# **1.** Show that with $\rho = 0$ the smile is symmetric in the log strike. Check this at the
# strikes 4 and 400.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# With $\rho = 0$, equation (6) gives $F = S_0$ on every path. By equation (7), the put at the
# strike $S_0e^{-k}$ is
#
# $$S_0e^{-k}\,\Phi(-k/s + s/2) - S_0\,\Phi(-k/s - s/2).$$
#
# Black and Scholes' call at the strike $S_0e^{k}$ is $e^k$ times this, whatever $s$ is. The
# identity therefore survives averaging over $Z$. So a volatility that gives the put's price also
# gives the call's.

# %% tags=["solution"]
uncorrelated = rk.models.FractionalSABR(hurst=HURST, leverage=0)
low, high = (rk.models.smile(uncorrelated, strike, rng=rng).vols[0] for strike in (4, 400))
print(low, "and", high)
assert abs(low.value - high.value) < 4 * np.hypot(low.stderr, high.stderr)

# %% [markdown]
# **2.** Show that the mean of $S_1^{-r}$ is infinite for every $r > 0$. It is enough to look at the
# last step of the grid.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# Fix everything but the last step's shock $\xi$. That step multiplies $S^{-r}$ by a factor whose
# mean is
#
# $$\mathbb{E}\left[e^{-r(\sigma\sqrt{h}\,\xi - \sigma^2h/2)}\right]
# = e^{(r^2 + r)\,\sigma^2 h/2}.$$
#
# Now average over this last $\sigma$. Given all earlier shocks and volatilities, it is still
# $c\,e^{bX}$ for a standard normal $X$ and some $b > 0$. The factor grows like
# $\exp(c'e^{2bx})$ in $x$, which no density $e^{-x^2/2}$ can hold down. So the mean is infinite.
#
# The code takes $b$ from the matrix $L$, and finds where the integrand starts to grow. That is so
# far out that no simulation would see it.

# %% tags=["solution"]
x, b = np.arange(1.0, 2000), ALPHA * L[-1, -1]
log_of_exponent = np.log(VOL**2 * h) + 2 * b * x  # for r = 1
wins = x[log_of_exponent > np.log(x**2 / 2)]
print(f"the factor beats the density from about {wins[0]:.0f} standard deviations")
assert wins[0] > 10

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616, section 3.3. It is our source for
#   the model, for Mandelbrot and van Ness's integral and for the formula of Lee (2004). Its table
#   of moments is in [the replication](replications/agarwal2017.ipynb).
#
# **Next:** [08 What drives a rare loss, and what it looks like](08_sensitivities.ipynb)
