# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Design points and heavy tails
#
# An insurer has fifty ordinary lines of business, each of which costs 1 in an average year. It also
# has one small catastrophe line, which costs 0.002 on average and has a very heavy tail. What is
# the chance that a year costs 104 or more, and what does such a year look like?
#
# We will find $8.4 \times 10^{-8}$. In 98% of those years the ordinary lines are unremarkable, and
# the small line alone does the damage. A method that follows the total uphill from a typical year
# never sees this. It reports only 1% or 2% of the truth, and its error bar gives no warning. So we
# will look for every way to lose first, and sample afterwards.
#
# **You will learn**
#
# - what the likeliest point of a rare event is, and how to find it;
# - two formulas that estimate a probability from that point, and when they fail;
# - why heavy tails give a loss several separate causes;
# - how to find those causes in a few hundred evaluations, and sample them all.
#
# **You need** gradients and [lesson 01](01_importance_sampling.ipynb). A few remarks compare with
# the splitting of [lesson 03](03_splitting.ipynb), and you can skip them. The notebook runs in
# under a minute.
#
# **Contents**
#
# - [1\. The likeliest disaster](#1.-The-likeliest-disaster)
# - [2\. Finding it](#2.-Finding-it)
# - [3\. From the point to a probability](#3.-From-the-point-to-a-probability)
# - [4\. Heavy tails split the event](#4.-Heavy-tails-split-the-event)
# - [5\. The insurer, confidently wrong](#5.-The-insurer,-confidently-wrong)
# - [6\. One input at a time](#6.-One-input-at-a-time)
# - [7\. The library](#7.-The-library)
# - [8\. Breaking it](#8.-Breaking-it)
# - [9\. When to use it](#9.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 1  # of every random number below
LEVEL = 104.0  # the insurer's disastrous total. Try 110.0.
SHAPE = 1.5  # of the two Weibull losses in sections 1 to 3; keep it above 1
DRAWS = 20_000  # in each run of importance sampling

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special, stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)

# %% [markdown]
# ## 1. The likeliest disaster
#
# We begin with two losses, so that we can draw everything. Each has a Weibull law, with the tail
# $\mathbb{P}(X > x) = \exp(-x^k)$. The **shape** $k$ sets how heavy that tail is: the smaller the
# shape, the heavier the tail.
#
# Any random input can be made from a standard normal $Z$, by taking the value that has the same
# tail probability. For an input with the distribution function $F$,
#
# $$X = F^{-1}\big(\Phi(Z)\big). \tag{1}$$
#
# For a Weibull loss this is $X = (-\log\Phi(-Z))^{1/k}$, and we begin with $k = 1.5$. The total
# loss is then a function of two standard normals. We call it the **score** $V(Z)$, and the
# **event** is $\{V \ge a\}$. We choose the level $a$ so that the event has a probability of one in
# a million. With two inputs we can compute that probability numerically. It is the mean, over the
# first loss $X_1$, of the chance that the second passes $a - X_1$.


# %%
def weibull(z, shape):
    return (-special.log_ndtr(-z)) ** (1 / shape)  # equation (1)


def sum_tail(first, second_tail, level):
    """P(first(Z) + another loss >= level), by an integral over Z."""
    z = np.linspace(-9, 9, 36_001)
    return np.trapezoid(stats.norm.pdf(z) * second_tail(level - first(z)), z)


def one_in_a_million(shape):
    def excess(level):
        return sum_tail(lambda z: weibull(z, shape), stats.weibull_min(shape).sf, level) - 1e-6

    return optimize.brentq(excess, 1, 1e4)


def draw_event(ax, shape):
    """The event in red, and circles on which the normal density is constant."""
    across, up = np.meshgrid(*[np.linspace(-2, 6.5, 300)] * 2)
    inside = weibull(across, shape) + weibull(up, shape) - one_in_a_million(shape)
    ax.contourf(across, up, inside, [0, np.inf], colors=rk.plot.colour("broken"), alpha=0.3)
    grey = rk.plot.colour("crude")
    ax.contour(across, up, np.hypot(across, up), range(1, 7), colors=grey, linewidths=0.6)
    ax.set(xlabel="$Z_1$", ylabel="$Z_2$", aspect=1)
    ax.grid(False)
    distances = np.where(inside >= 0, np.hypot(across, up), np.inf)
    near = distances < distances.min() + 0.02
    ax.plot(across[near], up[near], ".", ms=3, color=rk.plot.colour("exact"))


fig, ax = plt.subplots(figsize=(4.6, 4.2))
draw_event(ax, SHAPE)
plt.show()

# %% [markdown]
# **Figure 1.** The event in red, with circles at 1 to 6 standard deviations. The points of the
# event that are nearest to the origin are black.
#
# The normal density is proportional to $\exp(-|z|^2/2)$, so it depends only on the distance from
# the origin, and it falls very fast. Most of the event's probability therefore lies close to its
# nearest point. That point is the **design point** $z^*$, a name that comes from structural
# engineering. Its distance $\beta$ is the **reliability index**:
#
# $$z^* = \arg\min \{\,|z| : V(z) \ge a\,\}, \qquad \beta = |z^*|. \tag{2}$$
#
# Put through equation (1), the design point is the likeliest disaster in the model's own units.
# Bankers call the search for it a **reverse stress test**. The share $(z_i^*/\beta)^2$ is the
# **importance** of input $i$, and these shares add up to 1.
#
# ## 2. Finding it
#
# At the design point a circle touches the event's boundary. So the gradient of the score, which is
# perpendicular to the boundary, points along $z^*$.
#
# If the score were linear, that would give the answer at once. Near any point $z$ it is almost
# linear: $V(y) \approx V(z) + g \cdot (y - z)$, where $g$ is the gradient at $z$. Put $y = t\,g$,
# set this equal to $a$, and solve for $t$. The nearest point of the linear score's event is
#
# $$z' = \frac{a - V(z) + g \cdot z}{|g|^2}\; g. \tag{3}$$
#
# Hasofer and Lind (1974) repeat this step until it stops moving.
#
# **Algorithm 1: descent to a design point.**
#
# 1. Start from any point $z$, such as the origin.
# 2. Find the gradient by moving each input a little. That is one batch of rows for the score.
# 3. Move to the point of equation (3), but by at most one standard deviation, since the linear
#    score is a poor guide far away.
# 4. Go back to step 2, unless the move was tiny.


# %%
def descend(score, level, z):
    """The points that the descent visits. The last is the design point."""
    path = [z]  # step 1
    for _ in range(100):
        values = score(np.vstack([z, z + 1e-6 * np.eye(len(z))]))  # step 2
        g = (values[1:] - values[0]) / 1e-6
        move = (level - values[0] + g @ z) / (g @ g) * g - z  # equation (3)
        path.append(z := z + move / max(np.linalg.norm(move), 1))  # step 3
        if np.linalg.norm(move) < 1e-3:  # step 4
            break
    return np.array(path)


def two_losses(z):
    return weibull(z, SHAPE).sum(axis=1)


level = one_in_a_million(SHAPE)
path = descend(two_losses, level, np.array([2.0, -1.0]))
point, beta = path[-1], np.linalg.norm(path[-1])
print(f"beta = {beta:.2f} after {3 * (len(path) - 1)} evaluations")
print(f"the losses there are {weibull(point, SHAPE).round(2)}, and the level is {level:.2f}")

fig, ax = plt.subplots(figsize=(4.6, 4.2))
draw_event(ax, SHAPE)
ax.plot(*path.T, "o-", ms=3, color=rk.plot.colour("splitting"))
ax.axline(point, slope=-point[0] / point[1], color=rk.plot.colour("pop"))
plt.show()

# %% [markdown]
# **Figure 2.** The descent in blue, started away from the diagonal so that it takes several steps.
# The orange line touches the event at the design point.
#
# ## 3. From the point to a probability
#
# Replace the event by everything beyond the orange line. The component of $Z$ across that line is
# one standard normal, which must exceed $\beta$. This is the **first-order reliability method**, or
# FORM:
#
# $$p \approx \Phi(-\beta). \tag{4}$$
#
# Figure 2 shows that FORM is too low here. The boundary bends towards the origin, so the event
# reaches across the line on both sides.
#
# To allow for that, let $u$ be the distance along the line from $z^*$, and take the boundary to be
# the parabola $\beta + \kappa u^2/2$. The **curvature** $\kappa$ is negative when it bends towards
# the origin. Far out, moving a boundary by a small $\epsilon$ multiplies the normal tail by about
# $e^{-\beta\epsilon}$. So at each $u$ the chance is about $\Phi(-\beta)\,e^{-\beta\kappa u^2/2}$.
# Averaging over the standard normal $u$ gives the **second-order** formula, or SORM (Breitung,
# 1984). With more inputs there is one factor for each direction along the boundary:
#
# $$p \approx \Phi(-\beta) \prod_j \frac{1}{\sqrt{1 + \beta\kappa_j}}. \tag{5}$$
#
# The curvature is minus the score's second derivative along the line, over the gradient's length.
#
# Neither formula comes with an error bar. For that we use the design point as the shift of lesson
# 01: draw $Z$ from a normal law centred at $\theta = z^*$, and give each draw the weight
#
# $$w = \exp\big(|\theta|^2/2 - \theta \cdot Z\big). \tag{6}$$
#
# The same code will serve later for several centres $\theta_k$, each with a share $s_k$ of the
# draws. The proposal's density is then the sum of its parts, so the weight is
#
# $$w = 1 \Big/ \sum_k s_k \exp\big(\theta_k \cdot Z - |\theta_k|^2/2\big). \tag{7}$$


# %%
def sample(score, level, centres, shares):
    """The estimate and its standard error, from normal laws at these centres."""
    centres = np.array(centres)
    z = centres[rng.choice(len(centres), DRAWS, p=shares)]
    z = z + rng.standard_normal(z.shape)
    ratios = np.exp(z @ centres.T - (centres**2).sum(axis=1) / 2)
    terms = (score(z) >= level) / (ratios @ shares)  # equation (7)
    return terms.mean(), terms.std() / np.sqrt(DRAWS)


step = 0.01
outward, along = step * point / beta, step * np.array([-point[1], point[0]]) / beta
centre, ahead, left, right = two_losses(point + np.array([0 * along, outward, -along, along]))
kappa = -(left - 2 * centre + right) / step**2 / ((ahead - centre) / step)
form = stats.norm.sf(beta)  # equation (4)
sorm = form / np.sqrt(1 + beta * kappa)  # equation (5)
value, error = sample(two_losses, level, [point], [1.0])
print(f"exact 1.00e-06, FORM {form:.2e}, SORM {sorm:.2e}, sampled {value:.2e} ± {error:.0e}")
assert abs(value - 1e-6) < 4 * error < 3e-7

# %% [markdown]
# SORM is close, and sampling is right within its error. A few dozen evaluations have told us where
# to sample, which makes this the cheapest method of the course when it applies.
#
# ## 4. Heavy tails split the event
#
# Now make the two losses heavier, and keep the probability at one in a million.

# %%
rk.plot.slider(draw_event, "shape", [0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5, 2.0, 2.5, 3.0])

# %% [markdown]
# **Figure 3.** The event for several shapes, with its likeliest points in black. Light tails have
# one design point, on the diagonal. Heavy tails have two, one on each axis. Between them, near the
# exponential law, a whole arc is about equally likely.
#
# Two lines of arithmetic explain this. If the losses share the level equally, that has a chance of
# about $\exp(-2\,(a/2)^k)$. If one loss reaches it alone, that has a chance of $\exp(-a^k)$. The
# ratio of the exponents is $2^{1-k}$, so sharing is likelier when $k > 1$, and one loss alone when
# $k < 1$.
#
# This is the **principle of one big jump**: a sum of heavy-tailed losses is large because one of
# them is. It holds for Pareto and log-normal laws too. Each heavy input is then a separate **way to
# lose**, with its own design point, and a proposal must cover every one.
#
# ## 5. The insurer, confidently wrong
#
# The insurer has both kinds of tail. Its ordinary lines are exponential, which is the Weibull law
# with $k = 1$, so their sum has a gamma law. The catastrophe line has a **Pareto** tail, one that
# falls like a power: $\mathbb{P}(X > x) = (1 + x/0.001)^{-1.5}$. One integral again gives the exact
# answer.

# %%
ORDINARY = 50


def catastrophe(z):
    return 0.001 * np.expm1(-special.log_ndtr(-z) / 1.5)  # equation (1)


def total(z):
    return weibull(z[:, :-1], 1).sum(axis=1) + catastrophe(z[:, -1])


exact = sum_tail(catastrophe, stats.gamma(ORDINARY).sf, LEVEL)
without = stats.gamma(ORDINARY).sf(LEVEL)
print(f"exact {exact:.2e}; without the catastrophe line {without:.2e}")

together = descend(total, LEVEL, np.zeros(ORDINARY + 1))[-1]
print(f"design point: ordinary lines at Z = {together[0]:.2f}, catastrophe at {together[-1]:.2f}")
print(f"FORM {stats.norm.sf(np.linalg.norm(together)):.0e}")  # equation (4)

# %% [markdown]
# From the origin, the descent finds a year in which all fifty ordinary lines are bad together. Two
# things are wrong with it.
#
# The first is that FORM is millions of times too low even for the ordinary lines. The boundary
# bends in 49 directions, and equation (5) has a factor for each. In other words, draws around the
# design point overshoot the level, because raising an input's $Z$ adds more to its loss than
# lowering it by as much takes away. The remedy is to scale the shift back until half of the draws
# hit.

# %%
noise = rng.standard_normal((200, ORDINARY + 1))
part = optimize.brentq(lambda t: np.median(total(t * together + noise)) - LEVEL, 0, 1)
body = part * together
value, error = sample(total, LEVEL, [body], [1.0])
print(f"with {part:.0%} of the shift: {value:.2e} ± {error:.0e}")
print(f"that is {value / exact:.1%} of the exact answer")

# %% [markdown]
# The second fault is far worse. The estimate is a small part of the truth, and its error bar
# gives no hint of that. The picture shows why.

# %%
fig, ax = plt.subplots()
pushed = np.linspace(-1, 9, 400)
typical = noise[np.argsort(total(noise))[len(noise) // 2]]
for axis, name, shade in ((0, "one ordinary line", "splitting"), (-1, "catastrophe", "broken")):
    rows = np.tile(typical, (len(pushed), 1))
    rows[:, axis] = pushed
    ax.plot(pushed, total(rows), color=rk.plot.colour(shade), label=name)
ax.axhline(LEVEL, color=rk.plot.colour("threshold"), ls=":", label="the level")
ax.set(xlabel="that input's Z", ylabel="total loss", ylim=(40, 1.3 * LEVEL))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** The total in a typical year, as one input is moved and the others stay.
#
# For four standard deviations the catastrophe line does nothing that one could see. Then it passes
# the level soon after five. A gradient knows nothing of this. Nor does splitting, the method of
# [lesson 03](03_splitting.ipynb), because its early levels are all reached through ordinary lines.
#
# ## 6. One input at a time
#
# Figure 4 also suggests the cure, which is to try each input at an extreme value, whatever its
# slope.
#
# **Algorithm 2: find the big jumps.**
#
# 1. Take a typical point. The origin will not do, since a sum of skewed losses is usually well
#    above the sum of their medians. We take the plain draw with the median score among 200.
# 2. Set each input in turn to 9, and then to $-9$. That costs two evaluations for each input.
# 3. Wherever this reaches the event, solve for the value at which it just does.
# 4. Add a centre that has this value for that input, and zero for the others.


# %%
def jumps(score, level, base):
    def pushed(value, axis):
        return score(np.where(np.arange(len(base)) == axis, value, base)[None])[0] - level

    centres = []
    for axis, unit in enumerate(np.eye(len(base))):
        for far in (9.0, -9.0):
            if pushed(far, axis) >= 0:  # step 2
                edge = optimize.brentq(pushed, base[axis], far, args=(axis,), xtol=0.05)  # step 3
                centres.append(edge * unit)  # step 4
    return centres


found = jumps(total, LEVEL, typical)  # step 1
for centre in found:
    print(f"input {np.abs(centre).argmax()} reaches the level alone at Z = {centre.sum():.1f}")

centres = [body, *found]
value, error = sample(total, LEVEL, centres, np.full(len(centres), 1 / len(centres)))
print(f"{value:.2e} ± {error:.0e}, exact {exact:.2e}")
assert abs(value - exact) < 4 * error < exact / 4

# %% [markdown]
# About a hundred more evaluations have mended the answer. Equal shares are wasteful, since one way
# holds nearly all the probability, but they can at most double the mean square of the weights.
# Leaving a way out has no such limit.
#
# ## 7. The library
#
# `rk.probability` begins with these two algorithms. It also draws normals so wide that the event is
# common, and descends from any hit that no known way explains. That finds regions which need
# several inputs at once and have no slope leading to them. The shares and centres are then refitted
# on trial draws, as [lesson 06](06_learned_proposals.ipynb) explains.
#
# Given the inputs' laws, it applies equation (1) itself.

# %%
lines = {f"line {i + 1}": stats.expon() for i in range(ORDINARY)}
lines["catastrophe"] = stats.lomax(1.5, scale=0.001)
insurer = rk.Problem(lambda x: x.sum(axis=1), marginals=lines)

estimate = rk.probability(insurer, above=LEVEL, rng=SEED)
assert abs(estimate.value - exact) < 4 * estimate.stderr
estimate

# %% [markdown]
# `rk.design_points` lists the ways themselves, in the model's units. Each way's share of the
# probability comes from simulation, so it is right even where the formulas are not.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", rk.EstimateWarning)  # They are on the result too.
    ways = rk.design_points(insurer, above=LEVEL, rng=SEED)
assert abs(ways[0].share - (1 - without / exact)) < 4 * ways[0].share_stderr + 0.005
ways

# %%
rk.plot.design_points(ways)
plt.show()

# %% [markdown]
# **Figure 5.** The insurer's ways to lose, and the inputs that matter in each.
#
# The table warns that its formulas disagree with the simulation. For the second way FORM is far too
# low and SORM far too high, because each of SORM's 49 factors is only approximate.
#
# ## 8. Breaking it
#
# A descent needs a gradient that means something. The hedging model of lesson 03 changes its
# volatility abruptly whenever the price crosses its recent average, so its score has many small
# jumps.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", rk.EstimateWarning)
    rough = rk.design_points(rk.models.Hedging(), below=-2.4, most=3, rtol=0.1, rng=SEED)
print(f"simulation {rough.probability}, FORM {sum(way.form for way in rough):.0e}")
print(*rough.warnings, sep="\n")
assert any("rough" in text for text in rough.warnings)

# %% [markdown]
# The points are still examples of a disaster, but the formulas are useless, and the result says so.
# The probability is right because the library has a second route: it climbs to the event by
# splitting, and learns a proposal from the points at which it arrives.
#
# ## 9. When to use it
#
# Use `rk.design_points` to learn what a disaster looks like and which inputs drive it. Trust FORM
# and SORM for a smooth score with few curved directions, and otherwise take the simulated figures.
#
# No search is a proof. A small region that needs several particular inputs to be large together,
# among many, and that has no slope leading to it, can escape all of these methods.
#
# ## Exercises
#
# **1.** Ten independent log-normal losses, each $e^Z$, must add up to 400. Estimate the chance with
# the principle of one big jump. Then run algorithm 2 and sample. Why is the first figure low?

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# Any of the ten may jump, so the principle gives $10\,\Phi(-\log 400) = 1.04 \times 10^{-8}$.
#
# The jump need not cover the whole 400, because the other nine add $9\,e^{1/2} = 14.8$ on average.
# That gives $10\,\Phi(-\log 385.2) = 1.31 \times 10^{-8}$, which is within 1% of the true
# $1.32 \times 10^{-8}$. Algorithm 2 allows for the other nine through its typical point.


# %% tags=["solution"]
def ten(z):
    return np.exp(z).sum(axis=1)


centres = jumps(ten, 400, rng.standard_normal(10))
value, error = sample(ten, 400, centres, np.full(len(centres), 1 / len(centres)))
helped = 10 * stats.norm.sf(np.log(400 - 9 * np.exp(0.5)))
print(f"{len(centres)} jumps: {value:.2e} ± {error:.0e}; by formula {helped:.2e}")
assert abs(value - helped) < 4 * error + 0.01 * helped

# %% [markdown]
# **2.** For the shape 0.5, start algorithm 1 at the origin. Where does it end, and what does
# equation (5) say of that point?

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# The two inputs are alike, so every gradient points along the diagonal, and the descent ends there.
# But figure 3 shows that the diagonal is now the *furthest* part of the boundary nearby.
#
# The squared distance to the parabola is $(\beta + \kappa u^2/2)^2 + u^2$, which is about
# $\beta^2 + (1 + \beta\kappa)\,u^2$. So a point is a true minimum only if $1 + \beta\kappa > 0$.
# Here that number is negative, and equation (5) has no value. The library uses this test, and then
# descends again on both sides. A start off the diagonal finds a far nearer point.


# %% tags=["solution"]
def heavy(z):
    return weibull(z, 0.5).sum(axis=1)


ends = [descend(heavy, one_in_a_million(0.5), np.array(z))[-1] for z in ([0.0, 0.0], [1.0, 0.0])]
for end in ends:
    print(f"ends at {end.round(1)}, beta = {np.linalg.norm(end):.2f}")
assert np.linalg.norm(ends[1]) < np.linalg.norm(ends[0]) - 0.5

# %% [markdown]
# ## References
#
# - Hasofer and Lind (1974), *Exact and invariant second-moment code format*, Journal of the
#   Engineering Mechanics Division 100: the reliability index and the descent.
# - Breitung (1984), *Asymptotic approximations for multinormal integrals*, Journal of Engineering
#   Mechanics 110: the second-order formula.
# - Der Kiureghian and Dakessian (1998), *Multiple design points in first and second-order
#   reliability*, Structural Safety 20.
# - Asmussen and Kroese (2006), *Improved algorithms for rare event simulation with heavy tails*,
#   Advances in Applied Probability 38: estimators built on the one big jump.
#
# **Next:** [06 Learning a proposal](06_learned_proposals.ipynb)
