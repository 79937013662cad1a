# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The highs of a diffusion, without time steps
#
# An interest rate stands at 6% and moves continuously. What is the chance that it passes 30% at
# *any moment* of the coming year? In the model below we will find $1.17 \times 10^{-6}$.
#
# Two things stand in the way. The event is rare, and a simulation on a time grid does not see what
# happens between its steps. Following Scott (2015), we remove both obstacles by simulating a
# Brownian motion in place of the rate, and weighting it.
#
# **You will learn**
#
# - why a time grid makes the chance of touching a barrier too small;
# - how to find the chance that a Brownian motion touched a level between two times;
# - how Lamperti's transform and Girsanov's formula turn a diffusion into a weighted Brownian
#   motion;
# - how to estimate that weight, without bias, from a few random times.
#
# **You need** [lesson 01](01_importance_sampling.ipynb), Brownian motion, Itô's formula, the
# Poisson process and Markov chains. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The model, and a reference answer](#1.-The-model,-and-a-reference-answer)
# - [2\. What a time grid misses](#2.-What-a-time-grid-misses)
# - [3\. Between two steps](#3.-Between-two-steps)
# - [4\. Making the volatility constant](#4.-Making-the-volatility-constant)
# - [5\. Trading the drift for a weight](#5.-Trading-the-drift-for-a-weight)
# - [6\. An integral from a few points](#6.-An-integral-from-a-few-points)
# - [7\. The whole sampler](#7.-The-whole-sampler)
# - [8\. Breaking it: rates near zero](#8.-Breaking-it:-rates-near-zero)
# - [9\. When to use it](#9.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 8  # of every random number below
LEVEL = 0.3  # the rate that counts as a disaster. Try 0.25.
T = 1.0  # the horizon, in years
SAMPLES = 40_000  # paths in a run
REPEATS = 100  # runs in the test of the error bar

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import interpolate, stats

import rarekit as rk
from rarekit.plot import colour

rk.plot.use_style()
rng = np.random.default_rng(SEED)
rate = rk.diffusion.CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
TIMES = np.linspace(0, T, 1025)  # A fine grid, for the pictures only.


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


def brownian(size):
    """Brownian paths from zero at TIMES, one in each row."""
    steps = np.sqrt(TIMES[1]) * rng.standard_normal((size, len(TIMES) - 1))
    return np.column_stack([np.zeros(size), steps.cumsum(axis=1)])


# %% [markdown]
# ## 1. The model, and a reference answer
#
# The rate follows the Cox-Ingersoll-Ross (CIR) model,
#
# $$dS_t = \kappa(\alpha - S_t)\,dt + \sigma\sqrt{S_t}\,dW_t. \tag{1}$$
#
# It is pulled towards $\alpha = 6\%$ at the speed $\kappa = 0.5$, and its noise, with
# $\sigma = 0.15$, grows as it rises. A process that is driven by a Brownian motion $W$ in this way
# is a **diffusion**. We want the probability $p$ that it touches the level, or **barrier**,
# $a = 30\%$ by the time $T$.
#
# To judge our samplers we need an answer that involves no simulation. We get one by replacing the
# rate with a Markov chain on a fine grid. (That works for this one probability. The samplers will
# also handle payoffs that depend on the path.)
#
# **Algorithm 1: a reference from a Markov chain.**
#
# 1. Put a grid on the rates from 0 to $a$, and choose a very short time step.
# 2. In each step, let the chain move up one node, move down one, or stay. Choose the probabilities
#    to match the mean and variance of equation (1). If a step has the mean $m$ and the mean square
#    $u$, in units of the spacing, they are $(u + m)/2$ for up and $(u - m)/2$ for down.
# 3. Let the chain stay at $a$ for ever once it gets there. The chance of being there at $T$ is read
#    from a power of the transition matrix.
# 4. The error falls like the square of the spacing. So solve on two grids, one twice as fine as the
#    other. Four thirds of the fine $\log p$, less a third of the coarse one, cancels that error.


# %%
def exact(cir, level):
    logs = []
    for cells in (200, 400):
        s, gap = np.linspace(0, level, cells + 1, retstep=True)  # step 1
        steps = 2 ** int(np.ceil(np.log2(3 * T * cir.vol**2 * level / gap**2)))
        mean = cir.reversion * (cir.mean - s) * T / steps / gap  # step 2, in units of the gap
        square = cir.vol**2 * s * T / steps / gap**2 + mean**2
        up, down = (square + mean) / 2, (square - mean) / 2
        up[0], down[0], up[-1], down[-1] = mean[0], 0, 0, 0
        moves = np.diag(1 - up - down) + np.diag(up[:-1], 1) + np.diag(down[1:], -1)
        touched = np.linalg.matrix_power(moves, steps)[:, -1]  # step 3
        logs.append(interpolate.CubicSpline(s, np.log(touched))(cir.start))
    return np.exp((4 * logs[1] - logs[0]) / 3)  # step 4


TRUTH = exact(rate, LEVEL)
print(f"p = {TRUTH:.3e}; a 1% error takes {1 / (TRUTH * 0.01**2):.0e} plain paths")

# %% [markdown]
# ## 2. What a time grid misses
#
# A simulation usually looks at the path only at the ends of its steps. Here is one Brownian path,
# seen on grids of different sizes.

# %%
path = brownian(1)[0]


def draw(ax, steps):
    seen = slice(None, None, (len(TIMES) - 1) // steps)
    ax.plot(TIMES, path, lw=0.6, color=colour("crude"))
    ax.plot(TIMES[seen], path[seen], ".-", lw=1, ms=4, color=colour("default"))
    ax.axhline(path.max(), color=colour("threshold"), ls="--")
    ax.axhline(path[seen].max(), color=colour("default"), ls=":")
    ax.set(xlabel="time", ylabel="value", title=f"misses {path.max() - path[seen].max():.2f}")


rk.plot.slider(draw, "steps", 2 ** np.arange(1, 9), stills=(4, 16, 64))

# %% [markdown]
# **Figure 1.** A path (grey) and what a grid sees of it (blue). The highest point seen (dotted) is
# below the true high (dashed), so a barrier between the two lines is touched unnoticed.
#
# Over a step of length $h$, a Brownian motion wanders by about $\sqrt{h}$. Watching only the steps
# is therefore like raising the barrier by about that much. Let us measure the effect on our
# probability.
#
# Plain paths would almost never reach 30%. So we push them upwards, by drawing each $\Delta W$ with
# mean $\theta h$ in place of zero, where $\theta = 5$. As in lesson 01, each such step multiplies
# the path's weight by the ratio of two normal densities:
#
# $$e^{-\theta\,\Delta W + \theta^2 h/2}. \tag{2}$$
#
# **Algorithm 2: Euler's scheme, with a push.**
#
# 1. Draw $\Delta W$ with mean $\theta h$ and variance $h$, and update the weight by equation (2).
# 2. Move $S$ by equation (1), with $h$ for $dt$ and $\Delta W$ for $dW$.
# 3. If $S$ is above the level, note a hit and stop pushing. Repeat until $T$.
# 4. Record the weight if the path has hit, and zero otherwise.


# %%
def euler(steps, theta=5.0):
    h = T / steps
    s, log_w, hit = np.full(SAMPLES, rate.start), np.zeros(SAMPLES), np.zeros(SAMPLES, bool)
    for _ in range(steps):
        push = theta * ~hit
        dw = push * h + np.sqrt(h) * rng.standard_normal(SAMPLES)  # step 1
        log_w += push * (push * h / 2 - dw)  # equation (2)
        s += rate.reversion * (rate.mean - s) * h + rate.vol * np.sqrt(np.maximum(s, 0)) * dw
        hit |= s > LEVEL  # step 3
    return hit * np.exp(log_w)


ladder = np.array([12, 26, 52, 126, 252, 1000])
means, errors = np.transpose([summary(euler(steps) / TRUTH) for steps in ladder])
print(f"252 daily steps give {means[4]:.2f} ± {errors[4]:.2f} of the truth")
assert 1 - means[4] > 4 * errors[4]

ax = plt.subplots()[1]
ax.errorbar(ladder, means, 1.96 * errors, marker="o", color=colour("euler"), label="Euler")
ax.axhline(1, color=colour("exact"), ls="--", label="truth")
ax.set(xscale="log", ylim=(0, 1.1), xlabel="steps", ylabel="estimate / truth")
ax.legend(loc="lower right")
plt.show()

# %% [markdown]
# **Figure 2.** Euler's estimates, with 95% intervals. The intervals are short, and all of them miss
# the truth.
#
# This is bias, and more paths do not cure it. More steps cure it slowly: four times as many are
# needed to halve it. The next four sections remove it altogether.
#
# ## 3. Between two steps
#
# For a Brownian motion, we can say exactly what a grid misses. Suppose that it is at $x$ at the
# start of a step and at $y$ at the end, both below a level $U$. A Brownian motion with both ends
# fixed is a **Brownian bridge**. Some bridges touch $U$, and others do not.

# %%
free = brownian(200) / np.sqrt(T)
bridges = free + np.outer(0.2 - free[:, -1], TIMES / T)
touching = bridges.max(axis=1) > 0.8
one = max(bridges[touching], key=lambda path: np.argmax(path > 0.8) * (path[800:].max() < 0.8))
first = np.argmax(one > 0.8)

ax = plt.subplots()[1]
ax.plot(TIMES / T, bridges[~touching][:3].T, lw=0.6, color=colour("crude"))
ax.plot(TIMES / T, one, lw=1, color=colour("default"), label="a bridge that touches")
ax.plot(TIMES[first:] / T, 1.6 - one[first:], lw=1, color=colour("tilt"), label="its reflection")
ax.axhline(0.8, color=colour("threshold"), ls="--")
ax.plot([0, 1, 1], [0, 0.2, 1.4], "o", color=colour("exact"))
ax.set_yticks([0, 0.2, 0.8, 1.4], ["$x$", "$y$", "$U$", "$2U - y$"])
ax.set_xticks([0, 1], ["0", "$h$"])
ax.set_xlabel("time within the step")
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# **Figure 3.** Four bridges from $x$ to $y$. One touches $U$. Reflecting it in $U$, from its first
# touch onwards, gives a path that ends at $2U - y$.
#
# A Brownian motion is as likely to follow the reflection as the original. And every path that ends
# at $2U - y$ has crossed $U$. So the paths that touch $U$ and end at $y$ are exactly as likely as
# the paths that end at $2U - y$.
#
# Dividing by the density of ending at $y$ gives the chance of a touch:
#
# $$\mathbb{P}(\text{touch} \mid x, y) = \frac{\varphi\big((2U - y -
# x)/\sqrt{h}\big)}{\varphi\big((y - x)/\sqrt{h}\big)} = e^{-2(U - x)(U - y)/h}. \tag{3}$$
#
# This holds for a step of any length. But it holds only for a Brownian motion, and our rate differs
# from one in two ways: its volatility varies, and it has a drift.
#
# ## 4. Making the volatility constant
#
# The rate is noisier when it is high. We can even that out by changing the scale on which we
# measure it, squeezing the scale where the noise is large.


# %%
def lamperti(s, cir=rate):
    return 2 * np.sqrt(s) / cir.vol  # equation (5)


s = [np.array([0.02, 0.1, 0.3])]
for dw in np.diff(brownian(3)).T:
    drift = rate.reversion * (rate.mean - s[-1])
    s.append(np.abs(s[-1] + drift * TIMES[1] + rate.vol * np.sqrt(s[-1]) * dw))

left, right = plt.subplots(1, 2, figsize=(9, 3.4))[1]
left.plot(TIMES, s, lw=0.7)
right.plot(TIMES, lamperti(np.array(s)), lw=0.7)
left.set(xlabel="time", ylabel="rate $S$")
right.set(xlabel="time", ylabel=r"$Y = 2\sqrt{S}/\sigma$")
plt.show()

# %% [markdown]
# **Figure 4.** Three paths of the rate from different starts. On the left the higher path is the
# rougher. On the square-root scale, on the right, all are equally rough.
#
# The same can be done for any diffusion $dS = \mu(S)\,dt + v(S)\,dW$. Put $Y = F(S)$. By Itô's
# formula,
#
# $$dY = \left(\mu F' + \tfrac12 v^2 F''\right) dt + v F'\,dW.$$
#
# Choosing $F' = 1/v$ makes the last term $dW$. This is the **Lamperti transform**, and it leaves
#
# $$dY = b(Y)\,dt + dW, \qquad b = \frac{\mu}{v} - \frac{v'}{2}. \tag{4}$$
#
# For CIR, $v(s) = \sigma\sqrt{s}$. With the abbreviation $d = 4\kappa\alpha/\sigma^2$, which is
# 5.33 for our rate,
#
# $$F(s) = \frac{2\sqrt{s}}{\sigma}, \qquad b(y) = \frac{d - 1}{2y} - \frac{\kappa y}{2}. \tag{5}$$
#
# $F$ is increasing, so $S$ touches $a$ exactly when $Y$ touches $U = F(a)$.
#
# ## 5. Trading the drift for a weight
#
# Only the drift $b$ now separates $Y$ from a Brownian motion. Importance sampling removes it: we
# draw a Brownian motion, and weight each path by how much likelier $Y$ is to follow it.
#
# Consider one short step $\Delta Y$. It is normal with variance $h$, and its mean is $bh$ for our
# process and zero for Brownian motion. The ratio of the two densities is
# $e^{b\,\Delta Y - b^2h/2}$. Let us multiply these ratios along Brownian paths, and see whether the
# weighted paths end as $Y$ does.


# %%
def degrees(cir):
    return 4 * cir.reversion * cir.mean / cir.vol**2


def b(y, cir=rate):
    return (degrees(cir) - 1) / (2 * y) - cir.reversion * y / 2  # equation (5)


y, log_w, h = np.full(SAMPLES, lamperti(rate.start)), np.zeros(SAMPLES), T / 100
for _ in range(100):
    dy, drift = np.sqrt(h) * rng.standard_normal(SAMPLES), b(np.maximum(y, 0.1))
    y, log_w = y + dy, log_w + drift * dy - drift**2 * h / 2

# The rate at one date has a known law: a multiple of a noncentral chi-square.
decay = np.exp(-rate.reversion * T)
unit, ends = (1 - decay) / rate.reversion, np.linspace(0, 7, 57)
law = stats.ncx2(degrees(rate), lamperti(rate.start) ** 2 * decay / unit, scale=unit)

ax, share = plt.subplots()[1], np.full(SAMPLES, 1 / (SAMPLES * ends[1]))
ax.hist(y, ends, weights=share, color=colour("crude"), alpha=0.5, label="Brownian motion")
ax.hist(y, ends, weights=share * np.exp(log_w), color=colour("tilt"), alpha=0.5, label="weighted")
ax.plot(ends, 2 * ends * law.pdf(ends**2), color=colour("exact"), label="true law")
ax.set(xlabel="$Y_T$", ylabel="density")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 5.** Brownian paths end more widely spread than $Y$, since nothing pulls them back. The
# weights discount those that stray, and recover the true law. For CIR that law is known: $Y_T^2$ is
# a multiple of a noncentral chi-square variable.
#
# As the steps shrink, the sums in the exponent become integrals. The result is **Girsanov's
# formula** for the weight:
#
# $$w = \exp\left(\int_0^T b(Y)\,dY - \frac12\int_0^T b(Y)^2\,dt\right). \tag{6}$$
#
# The first integral can be done. Let $B$ be a function whose derivative is $b$. Along a Brownian
# path, Itô's formula gives $dB(Y) = b\,dY + \tfrac12 b'\,dt$. Substituting for $b\,dY$,
#
# $$w = e^{B(Y_T) - B(Y_0)}\; e^{-\int_0^T \psi(Y_t)\,dt}, \qquad \psi = \frac{b^2 +
# b'}{2}. \tag{7}$$
#
# This $\psi$ has nothing to do with the generating function of lesson 01. For CIR, integrating the
# drift in equation (5) gives
#
# $$B(y) = \frac{d - 1}{2}\log y - \frac{\kappa y^2}{4}. \tag{8}$$
#
# The drift's square is $b^2 = (d-1)^2/(4y^2) - \kappa(d-1)/2 + \kappa^2y^2/4$, and the drift's
# derivative is $b' = -(d-1)/(2y^2) - \kappa/2$. Half of their sum is
#
# $$\psi(y) = \frac{(d - 1)(d - 3)}{8y^2} + \frac{\kappa^2 y^2}{8} - \frac{\kappa d}{4}. \tag{9}$$
#
# Our rate never reaches zero, but a Brownian path can. Such a path gets the weight zero.


# %%
def B(y, cir=rate):
    return (degrees(cir) - 1) / 2 * np.log(y) - cir.reversion * y**2 / 4  # equation (8)


def psi(y, cir=rate):
    d, kappa = degrees(cir), cir.reversion
    return (d - 1) * (d - 3) / (8 * y**2) + kappa**2 * y**2 / 8 - kappa * d / 4  # equation (9)


y = np.linspace(1, 8, 2001)
assert np.allclose(np.gradient(B(y), y, edge_order=2), b(y), atol=1e-4)
assert np.allclose((b(y) ** 2 + np.gradient(b(y), y, edge_order=2)) / 2, psi(y), atol=1e-4)

# %% [markdown]
# ## 6. An integral from a few points
#
# The first factor of equation (7) needs only the ends of the path. The second seems to need all of
# it, for the integral $I = \int_0^T \psi(Y_t)\,dt$. But we do not need $e^{-I}$ itself. Any random
# number with that mean will do, and a few looks at the path can supply one.

# %%
climb = np.linspace(lamperti(rate.start), lamperti(LEVEL), len(TIMES)) + brownian(1)[0]
heights = psi(climb)
looks = rng.integers(len(TIMES), size=rng.poisson(10 * T))

ax = plt.subplots()[1]
ax.fill_between(TIMES, heights, color=colour("crude"), alpha=0.4, lw=0)
ax.vlines(TIMES[looks], 0, heights[looks], color=colour("default"))
ax.plot(TIMES[looks], heights[looks], "o", color=colour("default"))
ax.set(xlabel="time", ylabel=r"$\psi(Y_t)$")
plt.show()

# %% [markdown]
# **Figure 6.** The integral $I$ is the shaded area, with its sign, along a path that climbs towards
# the barrier. We will see $\psi$ only at a few random times (blue).
#
# Let the times $\tau_1, \dots, \tau_N$ be the points of a Poisson process of rate $\lambda$ on
# $[0, T]$. The **Poisson kernel** is the product
#
# $$K = \prod_{i=1}^N \left(1 - \frac{\psi(Y_{\tau_i})}{\lambda}\right). \tag{10}$$
#
# To find its mean, fix the path. Given $N$, the times are independent and uniform, so each factor
# has the mean $1 - I/(\lambda T)$. Averaging over the Poisson law of $N$ gives an exponential
# series:
#
# $$\mathbb{E}[K \mid Y] = \sum_{n \ge 0} e^{-\lambda T}\frac{(\lambda T)^n}{n!}\left(1 -
# \frac{I}{\lambda T}\right)^n = e^{-I}. \tag{11}$$
#
# So the kernel is unbiased for every $\lambda$. If $\psi$ exceeds $\lambda$, a factor is negative.
# It must be kept so, or the bias returns (exercise 1).
#
# ## 7. The whole sampler
#
# The event is still rare for a Brownian motion, so we push the paths as in section 2. The simplest
# choice is the constant drift that carries the mean path to the barrier at the horizon. Multiplying
# equation (2) over all steps gives its weight:
#
# $$w_\theta = e^{-\theta(Y_T - Y_0) + \theta^2 T/2}, \qquad \theta = \frac{U - Y_0}{T}. \tag{12}$$
#
# This weight depends only on the ends of the path. So, once both ends of a step are fixed, the
# drift makes no difference, and equation (3) still holds. By symmetry it also gives the chance of
# touching zero from above, with 0 in place of $U$. We treat the two touches as independent, since a
# short step almost never comes near both levels. We take $\lambda = 10$.
#
# **Algorithm 3: two changes of measure.**
#
# 1. Transform the start and the level by equation (5).
# 2. Wait an exponential time of rate $\lambda$, or until $T$ if that is sooner. Move $Y$ as a
#    Brownian motion with drift $\theta$.
# 3. Multiply the chance that $U$ has been missed so far by one minus equation (3), or by zero if
#    the step crossed $U$. Multiply the weight by the chance that this step missed zero.
# 4. If the step ended at a Poisson time, multiply the weight by its factor in equation (10), and go
#    back to step 2.
# 5. At $T$, multiply by $e^{B(Y_T) - B(Y_0)}$, by $w_\theta$, and by the chance that $U$ was
#    touched.


# %%
def touch(level, x, y, h):
    """Equation (3), or 1 if the ends lie on opposite sides of the level."""
    return np.exp(-2 * np.maximum((level - x) * (level - y), 0) / h)


def two_stage(cir, level, lam=10.0):
    """The term of each path."""
    start, U = lamperti(cir.start, cir), lamperti(level, cir)  # step 1
    theta = (U - start) / T
    y, left = np.full(SAMPLES, start), np.full(SAMPLES, T)
    w, missed = np.ones(SAMPLES), np.ones(SAMPLES)
    while (live := np.flatnonzero((left > 0) & (w != 0))).size:
        wait = rng.exponential(1 / lam, live.size)  # step 2
        x, h = y[live], np.minimum(wait, left[live])
        new = x + theta * h + np.sqrt(h) * rng.standard_normal(live.size)
        missed[live] *= 1 - touch(U, x, new, h)  # step 3
        w[live] *= 1 - touch(0, x, new, h)
        w[live] *= np.where(wait < left[live], 1 - psi(new, cir) / lam, 1)  # step 4
        y[live], left[live] = np.abs(new), left[live] - h  # Below zero, w is zero already.
    w *= np.exp(B(y, cir) - B(start, cir))  # step 5, equation (7)
    return w * np.exp(-theta * (y - start) + theta**2 * T / 2) * (1 - missed)  # equation (12)


value, error = summary(two_stage(rate, LEVEL))
found = rk.diffusion.extremes(rate, T, above=LEVEL, rng=SEED)
print(f"by hand  {value:.2e} ± {error:.0e}\nrarekit  {found}\ntruth    {TRUTH:.3e}")
assert abs(value - TRUTH) < 4 * error < TRUTH / 4
assert abs(found.value - TRUTH) < 4 * found.stderr

# %% [markdown]
# Each path took about eleven steps, and the bias that a thousand Euler steps left is gone.
#
# The library uses the same bridges and the same kernel, with a better drift that the next lesson
# builds. A bias far smaller than one error bar would show in the mean of many runs, so we repeat
# it.

# %%
runs = [rk.diffusion.extremes(rate, T, above=LEVEL, rng=rng) for _ in range(REPEATS)]
value, error = summary(np.array([run.value for run in runs]) / TRUTH)
covered = np.mean([low <= TRUTH <= high for low, high in (run.ci() for run in runs)])
print(f"mean {value:.4f} ± {error:.4f} of the truth; {covered:.0%} of the 95% intervals hold it")
assert abs(value - 1) < 4 * error and abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# ## 8. Breaking it: rates near zero
#
# By equation (9), $\psi$ grows without bound as $y$ nears zero. A path that comes close gets
# factors that are huge and negative. In fact the kernel's variance is infinite for CIR, whatever
# $\lambda$ is. From a start of 6% no path comes close enough to show this, but from 0.2% some do.
#
# There is a worse case. If $d < 2$, which is the failure of **Feller's condition**, the true rate
# does reach zero, and bounces back. Our sampler gives those paths no weight. We try both cases.

# %%
AWKWARD = {
    "a start at 0.2%": (rk.diffusion.CIR(start=0.002, reversion=0.5, mean=0.06, vol=0.15), 0.2),
    "Feller's condition fails": (rk.diffusion.CIR(0.002, reversion=0.5, mean=0.02, vol=0.2), 0.05),
}
for name, (cir, level) in AWKWARD.items():
    truth, terms = exact(cir, level), two_stage(cir, level)
    found = rk.diffusion.extremes(cir, T, above=level, rng=SEED, rtol=0.005)
    value, error = summary(terms / truth)
    print(f"{name} (d = {degrees(cir):.2f}), estimate / truth:")
    print(f"  by hand {value:.3f} ± {error:.3f}, with {np.mean(terms < 0):.1%} negative terms")
    print(f"  rarekit {found.value / truth:.3f} ± {found.stderr / truth:.3f}")
    assert abs(found.value - truth) < 4 * found.stderr
assert 1 - value > 10 * error

# %% [markdown]
# In the first case the negative terms are a warning that the error bar is not to be trusted. The
# second failure is silent. Our sampler has answered another question, the chance of touching the
# level without ever touching zero, and it has put a small error bar on that.
#
# The library avoids both failures by starting from a different process. Near zero it draws a
# **Bessel process**, which has the drift $(d-1)/(2y)$ of equation (5), bounces as CIR does, and can
# be drawn exactly. Only the drift $-\kappa y/2$ is left for the weight, and so $\psi$ stays bounded
# near zero.
#
# ## 9. When to use it
#
# Use `rk.diffusion.extremes` for barriers, and for payoffs that depend on a path's high or low, on
# one diffusion whose coefficients do not depend on time. `rk.diffusion.Diffusion` takes your own
# drift and volatility.
#
# In several dimensions there is usually no Lamperti transform, and jumps break the formula for
# bridges. Put such a model on a time grid and use `rk.probability`, remembering Figure 2.
#
# We derived Girsanov's formula only as a limit of short steps, and we stated the kernel's infinite
# variance without proof.
#
# ## Exercises
#
# **1.** Let $\psi$ be constant, and $T = 1$. Find the CV of the Poisson kernel as a function of
# $\lambda$. Then take $\psi = 2$ and $\lambda = 1$: what is the kernel's mean if negative factors
# are replaced by zero?

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The kernel is $K = (1 - \psi/\lambda)^N$. The series of equation (11) shows that
# $\mathbb{E}\,c^N = e^{\lambda(c - 1)}$ for any number $c$. With $c = (1 - \psi/\lambda)^2$,
#
# $$\mathbb{E}K^2 = e^{\psi^2/\lambda - 2\psi}, \qquad \text{CV}^2 = e^{\psi^2/\lambda} - 1.$$
#
# So the kernel adds little noise once $\lambda$ is well above $\psi^2$.
#
# With $\psi = 2$ and $\lambda = 1$, every factor is $-1$. Replacing them by zero leaves a kernel of
# 1 if $N = 0$, and of zero otherwise. Its mean is $e^{-1}$, where it should be $e^{-2}$.

# %% tags=["solution"]
counts = np.arange(200)
for lam in (1, 4, 40):
    chances, kernel = stats.poisson(lam).pmf(counts), (1 - 2 / lam) ** counts
    cv = np.sqrt(chances @ kernel**2 / (chances @ kernel) ** 2 - 1)
    print(f"lambda {lam:2}: mean {chances @ kernel:.4f}, CV {cv:.2f}")
    assert np.isclose(chances @ kernel, np.exp(-2)) and np.isclose(cv**2, np.expm1(4 / lam))

# %% [markdown]
# **2.** A price is $S_t = 100\,e^{0.2 W_t}$. A lookback call pays $\max(M - 250, 0)$, where $M$ is
# the highest price in a year. Use reflection to find its expected payoff. Check it with `extremes`,
# whose `payoff` may have a parameter named `maximum`.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# By reflection, the paths that touch a level $u > 0$ and end below it are as likely as those that
# end above it. So $\mathbb{P}(\max W > u) = 2\,\mathbb{P}(W_1 > u)$, and the highest value of $W$
# has the density $2\varphi(u)$.
#
# The call pays when $u > k = \log(2.5)/0.2$. Completing the square in $e^{0.2u}\varphi(u)$ gives
#
# $$2\int_k^\infty \left(100\,e^{0.2u} - 250\right)\varphi(u)\,du = 200\,e^{0.02}\,\Phi(0.2 - k) -
# 500\,\Phi(-k).$$
#
# By Itô's formula, the price is a geometric Brownian motion with drift $0.2^2/2 = 0.02$.

# %% tags=["solution"]
k = np.log(2.5) / 0.2
formula = 200 * np.exp(0.02) * stats.norm.cdf(0.2 - k) - 500 * stats.norm.cdf(-k)
price = rk.diffusion.GeometricBrownianMotion(start=100, drift=0.02, vol=0.2)
found = rk.diffusion.extremes(
    price, 1, payoff=lambda end, maximum: np.maximum(maximum - 250, 0), rng=SEED
)
print(f"formula {formula:.3e}, rarekit {found}")
assert abs(found.value - formula) < 4 * found.stderr

# %% [markdown]
# ## References
#
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 2, which writes $A$ and $\phi$ for
#   our $B$ and $\psi$. It takes the first change of measure from Chen and Huang (2012).
#   [The replication](replications/scott2015.ipynb) has its figures and misprints.
#
# **Next:** [15 Steering a diffusion](15_diffusion_steering.ipynb)
