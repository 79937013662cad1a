# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Steering a diffusion
#
# The **spread**, or difference, between two prices is pulled towards zero, and its usual size is 1.
# A fund is ruined if, within one year, the spread touches $+3$ and also $-3$, in either order. We
# will find that the chance is $3.5 \times 10^{-11}$.
#
# [Lesson 14](14_diffusion_extremes.ipynb) pushed every path with the same constant drift, which
# cannot lead both up and down. Here we build the library's default method, whose drift looks at the
# path as it goes.
#
# **You will learn**
#
# - how to choose the best drift that is fixed in advance, and why it is not enough;
# - that one drift, Doob's $h$-transform, gives every path the same weight;
# - how to approximate that drift on a coarse grid without causing any bias.
#
# **You need** lesson 14, for the bridges, Girsanov's formula and the Poisson kernel. The notebook
# runs in under a minute.
#
# **Contents**
#
# - [1\. The model](#1.-The-model)
# - [2\. Drifts that are fixed in advance](#2.-Drifts-that-are-fixed-in-advance)
# - [3\. The chance of success from here](#3.-The-chance-of-success-from-here)
# - [4\. The drift that equalises the weights](#4.-The-drift-that-equalises-the-weights)
# - [5\. The steered sampler](#5.-The-steered-sampler)
# - [6\. The drifts compared](#6.-The-drifts-compared)
# - [7\. Breaking it: one drift, two orders](#7.-Breaking-it:-one-drift,-two-orders)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 15  # of every random number below
ABOVE = 3.0  # the upper barrier
BELOW = -3.0  # the lower barrier. Try -2.0.
T = 1.0  # the horizon, in years
SAMPLES = 10_000  # paths in a run
REPEATS = 100  # runs in the test of the error bar

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import interpolate, stats

import rarekit as rk
from rarekit.plot import colour

rk.plot.use_style()
rng = np.random.default_rng(SEED)


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model
#
# The spread is an Ornstein-Uhlenbeck (OU) process, $dS = -S\,dt + \sqrt{2}\,dW$, which starts at
# 0.06. Its volatility is constant, so the Lamperti transform is just $Y = S/\sqrt{2}$. In the
# notation of lesson 14,
#
# $$b(y) = -y, \qquad B(y) = -\frac{y^2}{2}, \qquad \psi(y) = \frac{y^2 - 1}{2}. \tag{1}$$
#
# The event $A$ is that $Y$ touches both an upper level $U$ and a lower level $D$ by the time $T$.
# Before we build anything, let the library show us some paths in the event.

# %%
spread = rk.diffusion.OU(start=0.06, reversion=1, mean=0, vol=np.sqrt(2))
START, U, D = np.array([spread.start, ABOVE, BELOW]) / np.sqrt(2)

paths = rk.diffusion.paths(spread, T, above=ABOVE, below=BELOW, size=12, rng=SEED)
rk.plot.diffusion_paths(paths, above=ABOVE, below=BELOW).set_ylabel("spread $S$")
plt.show()

# %% [markdown]
# **Figure 1.** Twelve ruinous years. Some go up first and others down first. They turn at different
# times, and most reach the second barrier late.
#
# ## 2. Drifts that are fixed in advance
#
# Scott (2015) draws a Brownian motion with an added drift $\theta_t$ that depends only on the time.
# To see which drift is best, start with one barrier, low enough that plain Brownian paths reach it.

# %%
times = np.linspace(0, T, 201)[1:]
free = np.sqrt(T / 200) * rng.standard_normal((20_000, 200)).cumsum(axis=1)
level = 2.2 * np.sqrt(T)
hits = free[free.max(axis=1) > level]

ax = plt.subplots()[1]
ax.plot(times, hits[:25].T, lw=0.5, color=colour("crude"))
ax.plot(times, hits.mean(axis=0), lw=3, color=colour("entropy"), label="their mean, $m(t)$")
ax.axhline(level, color=colour("threshold"), ls="--", label="barrier")
ax.set(xlabel="time", ylabel="Brownian motion")
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# **Figure 2.** Brownian paths that touch a barrier (grey). Their mean is nearly a straight line,
# and it ends at the barrier.
#
# These paths are draws from the ideal proposal, which is the Brownian motion given $A$. The
# **cross-entropy** rule fits our proposal to them by maximum likelihood. That is, it chooses the
# drift that makes their log density largest on average.
#
# By Girsanov's formula, a drift $\theta_t$ adds $\int\theta\,dY - \frac12\int\theta^2 dt$ to the
# log density of a path. Averaging over the paths in $A$ replaces $dY$ by $m'(t)\,dt$, where $m$ is
# their mean path. Completing the square,
#
# $$\int\theta\,m'\,dt - \frac12\int\theta^2\,dt = \frac12\int m'^2\,dt - \frac12\int(\theta -
# m')^2\,dt. \tag{2}$$
#
# This is largest when $\theta = m'$: **follow the mean path of the event**. For one barrier that is
# close to the constant drift of lesson 14. Guasoni and Robertson (2008) follow the *likeliest* path
# of the event instead, which for one barrier is much the same.
#
# A fixed drift has two faults. First, it pushes a path that is ahead as hard as one that is behind,
# and it goes on pushing after the touch.
#
# Second, it follows a single route, and Figure 1 has two. Their mean lies between them, and is like
# neither. Following the likeliest path finds one order and misses the other.
#
# ## 3. The chance of success from here
#
# A better drift must depend on the state of the path. That state has three parts: the time, the
# position $y$, and the **stage**, which is the set of barriers still to be touched.
#
# Let $g(t, y)$ be the chance, in a given stage, of touching the remaining barriers between $t$ and
# $T$. With no barrier left, $g = 1$. With a barrier left and no time, $g = 0$.
#
# At other times, the chance from here is the average of the chance one step later:
#
# $$g(t, y) = \mathbb{E}\left[g(t + h, Y_{t+h}) \mid Y_t = y\right]. \tag{3}$$
#
# So we can compute $g$ backwards from the horizon. As in lesson 14, we replace $Y$ with a Markov
# chain on a grid.
#
# **Algorithm 1: the chance of success on a grid.**
#
# 1. Lay a grid of positions with a node at each barrier. Choose the chances of moving up and down
#    to match the drift and the variance of $Y$.
# 2. At the horizon, set $g = 1$ in the stage with no barrier left, and $g = 0$ in the other three.
# 3. Go back one time step by equation (3), in all four stages.
# 4. At or beyond a barrier that is still to be touched, copy $g$ from the stage that the touch
#    leads to. Repeat from step 3.

# %%
UP, DOWN = 1, 2  # A stage is the sum of these, for the barriers still to be touched.
BOTH = UP + DOWN


def log_chances(cells):
    """The nodes, and log g indexed by [steps left, stage, node]."""
    gap = (U - D) / cells  # step 1
    extra, steps = int(4 / gap), int(np.ceil(3 * T / gap**2))
    y = D + gap * np.arange(-extra, cells + extra + 1)
    mean = -y * T / steps / gap
    square = T / steps / gap**2 + mean**2
    up, down = (square + mean) / 2, (square - mean) / 2
    up[-1] = down[0] = 0
    g = np.zeros((steps + 1, 4, len(y)))
    g[0, 0] = 1  # step 2
    for i in range(steps + 1):
        if i:  # step 3, equation (3)
            later = g[i - 1]
            g[i] = (
                later + up * (np.roll(later, -1, 1) - later) + down * (np.roll(later, 1, 1) - later)
            )
        g[i, [UP, BOTH], extra + cells :] = g[i, [0, DOWN], extra + cells :]  # step 4
        g[i, [DOWN, BOTH], : extra + 1] = g[i, [0, UP], : extra + 1]
    return y, np.log(np.maximum(g, 1e-300))


nodes, log_g = log_chances(40)
STAGES = {BOTH: "both to touch", UP: "upper to touch", DOWN: "lower to touch"}
fig, axes = plt.subplots(1, 3, figsize=(9.6, 3.3), sharey=True)
for ax, (stage, name) in zip(axes, STAGES.items()):
    decades = np.maximum(log_g[::-1, stage].T / np.log(10), -29.9)
    bands = ax.contourf(np.linspace(0, T, len(log_g)), nodes, decades, np.arange(-30, 1, 3))
    ax.hlines([U, D], 0, T, color=colour("threshold"), ls="--")
    ax.set(title=name, xlabel="time", ylim=(D - 0.5, U + 0.5))
axes[0].set_ylabel("position $y$")
fig.colorbar(bands, label=r"$\log_{10} g$")
plt.show()

# %% [markdown]
# **Figure 3.** The chance of success in three stages, each named by the barriers that are still to
# be touched. It falls as time runs out. With one barrier left, it rises towards that barrier. With
# both left, it is lowest in the middle and rises towards either.
#
# At the start, with both barriers left, $g$ is our probability $p$. The coarse grid gets it only
# roughly. Two finer grids, extrapolated as in lesson 14, give us a reference.


# %%
def log_p(cells):
    y, log_g = log_chances(cells)
    inside = (y > D) & (y < U)
    return interpolate.CubicSpline(y[inside], log_g[-1, BOTH, inside])(START)


TRUTH = np.exp((4 * log_p(120) - log_p(60)) / 3)
print(f"p = {TRUTH:.2e}; the coarse grid gives {np.exp(log_p(40)):.2e}")

# %% [markdown]
# ## 4. The drift that equalises the weights
#
# How does the ideal proposal take one step? By Bayes' rule, the density of a step given $A$ is its
# plain density times the chance of success from where it lands, over the chance from where it
# began.

# %%
h, step = 0.01, np.linspace(-0.45, 0.55, 201)
ax = plt.subplots()[1]
plain = stats.norm.pdf(step, 0, np.sqrt(h))
factor = np.exp(10 * step - 10**2 * h / 2)
ax.plot(step, plain, color=colour("crude"), label="plain density")
ax.plot(step, factor, ":", color=colour("exact"), label="ratio of the chances of success")
ax.plot(step, plain * factor, color=colour("steering"), label="their product")
ax.set(xlabel=r"step $\Delta Y$", ylabel="density, or ratio", ylim=(0, 6))
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# **Figure 4.** One step of length $h = 0.01$, from a point where $\log g$ has a slope of 10. The
# product is the same normal density, moved towards success by $10h$.
#
# Here is why. Over a short step, $\log g$ is nearly linear in the position. So the ratio of the
# chances is a constant times $e^{\theta\,\Delta Y}$, where
#
# $$\theta = \frac{\partial \log g}{\partial y}. \tag{4}$$
#
# That is an exponential tilt. As in lesson 01, it moves the mean of a normal step by $\theta$ times
# its variance $h$. So the ideal proposal is our own process with the extra drift $\theta$. This is
# known as **Doob's $h$-transform**, after Doob's name $h$ for our $g$. We call it **steering**.
#
# The weight of a step undoes the tilt, so it is the chance before the step over the chance after
# it. Write $g_i$ for the chance after $i$ of a path's $n$ steps. Each numerator cancels the
# denominator before it:
#
# $$w = \frac{g_0}{g_1}\cdot\frac{g_1}{g_2}\cdots\frac{g_{n-1}}{g_n} = \frac{g_0}{g_n} =
# \frac{p}{1}. \tag{5}$$
#
# Every path has the same weight, and the estimator has no variance at all. Move the slider to see
# this drift at different times.

# %%
slopes = np.clip(np.diff(log_g) / np.diff(nodes), -40, 40)  # equation (4)


def steering(left, stage, y):
    """The extra drift, from the table's row for this time left and its cell for this position."""
    row = np.ceil(left / T * (len(slopes) - 1)).astype(int)
    return slopes[row, stage, np.searchsorted(nodes[1:-1], y)]


def draw(ax, share):
    y = np.linspace(D, U, 81)[1::2]
    for stage, name in STAGES.items():
        ax.plot(y, steering(share * T, stage, y), label=name)
    ax.set(xlabel="position $y$", ylabel=r"extra drift $\theta$", ylim=(-32, 32))
    ax.legend(loc="upper center", ncols=2, columnspacing=0.8, handlelength=1)


rk.plot.slider(draw, "share of time left", np.arange(5, 21) / 20, stills=(1, 0.5, 0.25))

# %% [markdown]
# **Figure 5.** The steering drift. It grows as time runs out, and is then strongest far from the
# barrier. With both barriers left it changes sign in the middle, so a path that wanders up takes
# the upper barrier first.
#
# ## 5. The steered sampler
#
# We know $g$ only roughly, so we cannot rely on equation (5). But we do not need to. Any drift
# gives an unbiased estimate, provided that we weight the path for the drift that we really used.
# Errors in $g$ only add variance. So it does no harm that the code limits $\theta$ to $\pm 40$.
#
# We hold the drift constant over each step, at its value $c = b + \theta$ at the start. Compared
# with a Brownian motion, the step then has the weight
#
# $$e^{-c\,\Delta Y + c^2h/2}. \tag{6}$$
#
# The rest of the weight, which turns the Brownian motion into our process, is as in lesson 14. So
# are the bridges, except that we now *draw* whether each step touched a barrier, because the next
# drift depends on the stage.
#
# **Algorithm 2: steering.**
#
# 1. Look up $\theta$ for the path's time, stage and position, and set $c = b + \theta$.
# 2. Step to the next Poisson time, at the rate $\lambda = 30$, but by at most 0.004, so that one
#    drift suits the whole step. Take shorter steps near the horizon, where $\theta$ changes fast.
# 3. Multiply the weight by equation (6), and at a Poisson time also by $1 - \psi/\lambda$.
# 4. For each barrier, draw whether the bridge touched it, and update the stage. Repeat from step 1
#    until $T$.
# 5. If no barrier is left, record the weight times $e^{B(Y_T) - B(Y_0)}$. Otherwise record zero.
#
# Step 4 treats the two barriers separately. That is safe, because a step this short has no real
# chance of reaching both.


# %%
def steer(strength=1.0, longest=0.004, lam=30.0):
    """The term of each path, and whether it touched the upper barrier first."""
    y, left, stage = np.full(SAMPLES, START), np.full(SAMPLES, T), np.full(SAMPLES, BOTH)
    w, up_first = np.ones(SAMPLES), np.zeros(SAMPLES, bool)
    while (live := np.flatnonzero(left > 0)).size:
        x, remaining = y[live], left[live]
        c = -x + strength * steering(remaining, stage[live], x)  # step 1
        wait = rng.exponential(1 / lam, live.size)  # step 2
        limit = np.minimum(np.clip(remaining / 5, longest / 20, longest), remaining)
        h = np.minimum(wait, limit)
        new = x + c * h + np.sqrt(h) * rng.standard_normal(live.size)
        w[live] *= np.exp(c * c * h / 2 - c * (new - x))  # step 3, equation (6)
        w[live] *= np.where(wait < limit, 1 - (new**2 - 1) / 2 / lam, 1)  # equation (1)
        for barrier, level in ((UP, U), (DOWN, D)):  # step 4
            chance = np.exp(-2 * np.maximum((level - x) * (level - new), 0) / h)
            stage[live[rng.random(live.size) < chance]] &= ~barrier
        up_first |= stage == DOWN
        y[live], left[live] = new, remaining - h
    return (stage == 0) * w * np.exp((START**2 - y**2) / 2), up_first  # step 5


terms, up_first = steer()
value, error = summary(terms)
found = rk.diffusion.extremes(spread, T, above=ABOVE, below=BELOW, rng=SEED)
UP_SHARE = terms[up_first].sum() / terms.sum()
print(f"by hand  {value:.2e} ± {error:.0e}, CV {terms.std() / value:.1f}")
print(f"rarekit  {found}, CV {found.diagnostics['cv']:.1f}\ntruth    {TRUTH:.2e}")
print(f"{np.mean(terms != 0):.0%} of our paths succeed; {UP_SHARE:.0%} of p goes up first")
assert abs(value - TRUTH) < 4 * error < TRUTH / 10
assert abs(found.value - TRUTH) < 4 * found.stderr

ax = plt.subplots()[1]
ax.hist(np.minimum(terms / TRUTH, 4.99), np.linspace(0, 5, 51), color=colour("steering"))
ax.axvline(1, color=colour("exact"), ls="--", label="with the exact $g$")
ax.set(xlabel="term / truth", ylabel="paths")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 6.** The terms of the steered paths; the last bin also holds all larger ones. They are
# not all equal, but most are within a factor of three of $p$.
#
# The CV is about 1, where plain simulation has $1/\sqrt{p} = 170{,}000$. The coarse grid's own
# answer was over 10% too high, and none of that error has passed into the estimate.
#
# The library does the same for any diffusion. It also chooses the grid, the length of each step and
# the Poisson rate for you, and it steers towards large payoffs when there is a payoff.
#
# ## 6. The drifts compared
#
# The number of paths needed for a given error is proportional to the square of the CV. We measure
# the CV of each drift as the barriers move outwards.


# %%
def fixed_cost(above, below, method, seed=SEED):
    """Spend 50,000 paths. Warnings are not shown, but stay on the result."""
    options = {"method": method, "rng": seed, "rtol": 1e-4, "max_evaluations": 50_000}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return rk.diffusion.extremes(spread, T, above=above, below=below, **options)


DRIFTS = {
    "none": "no drift",
    "constant": "constant",
    "entropy": "mean path",
    "guasoni-robertson": "likeliest path",
    "steering": "steering",
}
PANELS = {
    "one barrier": [(above, None) for above in (2, 3.5, 5, 7)],
    "two barriers": [(1.5, -1), (2.5, -1.5), (3, -2), (4, -3)],
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True)
for ax, (title, barriers) in zip(axes, PANELS.items()):
    runs = {method: [fixed_cost(*pair, method) for pair in barriers] for method in DRIFTS}
    chances = [run.value for run in runs["steering"]]
    for method, name in DRIFTS.items():
        seen = [run.diagnostics for run in runs[method]]
        cvs = [one["cv"] if one["hits"] >= 20 else np.nan for one in seen]
        ax.loglog(chances, cvs, "o-", color=colour(method), label=name)
    ax.set(title=title, xlabel="probability")
    ax.invert_xaxis()
axes[0].set_ylabel("CV per path")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
plt.show()

# %% [markdown]
# **Figure 7.** The CV of each drift as the event gets rarer. A line ends where its method has fewer
# than 20 hits. Large CVs are measured only roughly, since they depend on a few paths.
#
# With one barrier all three fixed drifts work, but their CVs grow from about 3 into the tens. With
# two they are near 10 or above even for a common event, and the constant drift soon has too few
# hits. Steering stays near or below 1 throughout. Its paths take more steps, but that costs far
# less than it saves.
#
# Can its error bar be believed? About 95% of repeated intervals should hold the truth.

# %%
runs = [rk.diffusion.extremes(spread, T, above=ABOVE, below=BELOW, rng=rng) for _ in range(REPEATS)]
covered = np.mean([low <= TRUTH <= high for low, high in (run.ci() for run in runs)])
claimed, actual = np.mean([run.stderr for run in runs]), np.std([run.value for run in runs])
print(f"coverage {covered:.0%}; claimed error over actual spread {claimed / actual:.2f}")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# ## 7. Breaking it: one drift, two orders
#
# A large CV is at least visible. The fixed drifts have a worse fault, which their error bars hide.
# We run the drift of the likeliest path several times on our problem.

# %%
fig, ax = plt.subplots()
for offset, method in enumerate(("steering", "guasoni-robertson")):
    runs = [fixed_cost(ABOVE, BELOW, method, SEED + i) for i in range(6)]
    values, errors = np.transpose([(run.value / TRUTH, run.stderr / TRUTH) for run in runs])
    places = np.arange(1, 7) + 0.1 * offset
    ax.errorbar(places, values, 1.96 * errors, fmt="o", color=colour(method), label=DRIFTS[method])
ax.axhline(1, color=colour("exact"), ls="--", label="truth")
ax.axhline(max(UP_SHARE, 1 - UP_SHARE), color=colour("exact"), ls=":", label="likelier order")
ax.set(xlabel="run", ylabel="estimate / truth", ylim=(0, 1.4))
fig.legend(loc="outside right center")
plt.show()
print("Warning:", next(text for text in runs[0].warnings if "order" in text))

# %% [markdown]
# **Figure 8.** Six runs of each method, with 95% intervals. The dotted line is the share of $p$
# that belongs to the likelier order.
#
# The fixed drift is still unbiased. But under it, a path in the other order is so rare that most
# runs see none. Even its own order is sampled badly, because the drift turns at a fixed time and
# the paths of Figure 1 do not.
#
# No diagnostic of the weights can notice paths that were never drawn. The library warns because it
# was asked for a fixed drift with two barriers, and not because of anything in the sample.
#
# ## 8. When to use it
#
# Steering is the default of `rk.diffusion.extremes`, and the fixed drifts are there only for
# comparison. The idea is worth remembering beyond diffusions: a rough solution of a problem, used
# as a proposal, gives an unbiased answer with a small variance.
#
# It needs a state small enough to tabulate. With several diffusions at once, the grid for $g$ soon
# becomes too large.
#
# We derived equation (4) only as a limit of short steps, and we did not prove that the steered
# estimator has a finite variance. The evidence is the coverage above.
#
# ## Exercises
#
# **1.** For a Brownian motion at the distance $u$ below one barrier, with the time $\tau$ left,
# reflection gives $g = 2\Phi(-u/\sqrt{\tau})$. Find the steering drift. What does it become far
# from the barrier, and how does that compare with the constant drift of lesson 14?

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# Raising $y$ lowers $u$. So, with $z = u/\sqrt{\tau}$, equation (4) gives
#
# $$\theta = \frac{1}{\sqrt{\tau}}\,\frac{\varphi(z)}{\Phi(-z)}.$$
#
# The second fraction is the mean of a standard normal beyond $z$, which lies between $z$ and
# $z + 1/z$. Far from the barrier, then, $\theta \approx u/\tau$: the distance left over the time
# left.
#
# At the start, that is the constant drift of lesson 14. Steering recomputes it at every step, so it
# pushes harder when the path falls behind, and it stops after the touch.

# %% tags=["solution"]
u, tau = np.array([1.0, 2.0, 4.0, 8.0]), 0.5
higher, lower = (stats.norm.logcdf(-(u + nudge) / np.sqrt(tau)) for nudge in (-1e-5, 1e-5))
theta = (higher - lower) / 2e-5
print("drift over u / tau:", (theta / (u / tau)).round(3))
assert (u / tau < theta).all() and (theta < u / tau + 1 / u).all()

# %% [markdown]
# **2.** Suppose that the table is wrong, and that we steer with only 85% of the right drift.
# Predict what happens to the mean and to the CV, and test it with `steer(strength=0.85)`.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# The mean does not change, because step 3 weights each step for the drift that it really had.
#
# The variance grows. Compared with the ideal proposal, each step is tilted by $-0.15\,\theta$. By
# equation (6), that adds about $0.15\,\theta\,\Delta W$ of noise to the log of the weight, so the
# log of the whole weight gains a variance of about $0.15^2\int\theta^2dt$.
#
# Figure 5 shows drifts of about 7 over a year, which makes this variance about 1. The CV should
# rise to a few units, and no further: even a poor table leaves us far ahead of any fixed drift.

# %% tags=["solution"]
weak = steer(strength=0.85)[0]
value, error = summary(weak / TRUTH)
print(f"{value:.2f} ± {error:.2f} of the truth, CV {weak.std() / weak.mean():.1f}")
assert abs(value - 1) < 4 * error < 0.3
assert weak.std() / weak.mean() > terms.std() / terms.mean()

# %% [markdown]
# ## References
#
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 2: the drift of the mean path, and
#   this model. Steering is not in the thesis. [The replication](replications/scott2015.ipynb) has
#   its figures.
# - Guasoni and Robertson (2008), Optimal importance sampling with explicit formulas in continuous
#   time, *Finance and Stochastics* 12, 1-19, as presented by Scott.
#
# **Next:** [16 Far out-of-the-money options in Lévy models](16_levy_options.ipynb)
