# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # What drives a rare loss, and what it looks like
#
# A basket of two shares is worth 200. The chance that it is worth 100 or less in a year is
# $1.7 \times 10^{-3}$, if our volatilities and correlation are right. They never are exactly right,
# so which of them matters most?
#
# We will find that adding 0.01 to the first share's volatility raises the chance by about a fifth.
# Adding 0.01 to the correlation raises it by under 3%. A single run gives all such figures.
#
# **You will learn**
#
# - why **bumping** a parameter, or changing it a little, and simulating again works badly for a
#   rare event;
# - how to write a sensitivity as an average over the event;
# - how to derive the weights for that average, and how to test them;
# - how scenarios of the loss explain its sensitivities.
#
# **You need** [lesson 01](01_importance_sampling.ipynb), partial derivatives, and the density of a
# normal vector. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The question, and an exact answer](#1.-The-question,-and-an-exact-answer)
# - [2\. Bumping runs out of paths](#2.-Bumping-runs-out-of-paths)
# - [3\. Differentiate the density instead](#3.-Differentiate-the-density-instead)
# - [4\. The weights of the basket](#4.-The-weights-of-the-basket)
# - [5\. Averaging over the event](#5.-Averaging-over-the-event)
# - [6\. Stress scenarios](#6.-Stress-scenarios)
# - [7\. Breaking it](#7.-Breaking-it)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 4  # of every random number below
LEVEL = 100.0  # the basket's value that counts as a disaster. Try 110.0.
PATHS = 200_000  # in one plain simulation
REPEATS = 60  # runs in the test of an error bar

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.special import ndtr

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, BLUE, ORANGE, RED = map(
    rk.plot.colour, ("exact", "crude", "auto", "formula", "broken")
)

# %% [markdown]
# ## 1. The question, and an exact answer
#
# We hold $a_i$ units of share $i$, for $i = 0, 1$. The share has the price $S_i$ today, the growth
# rate $\mu$ and the volatility $\sigma_i$. After one year the holding is worth
#
# $$X_i = a_i S_i \exp\left(\mu - \tfrac12\sigma_i^2 + \sigma_i W_i\right). \tag{1}$$
#
# The shocks $W_0$ and $W_1$ are standard normal, with a correlation $c$. We make them from
# independent normals, as $W_0 = Z_0$ and $W_1 = cZ_0 + \sqrt{1-c^2}\,Z_1$. The event is
# $A = \{X_0 + X_1 \le K\}$, with $K = 100$.
#
# The **sensitivity** of its probability $p$ to a parameter $\lambda$ is
#
# $$s = \frac{\partial \log p}{\partial\lambda}
# = \frac1p\,\frac{\partial p}{\partial\lambda}. \tag{2}$$
#
# This is a relative change, so it stays readable however small $p$ is. If $s = 20$, then adding
# 0.01 to $\lambda$ raises $p$ by about 20%. We follow three parameters: the units $a_0$, which the
# library calls `weights[0]`, the volatility $\sigma_0$, and the correlation.

# %%
basket = rk.models.Basket(
    spot=[10, 20], weights=[10, 5], vol=[0.25, 0.225], drift=0.01, correlation=0.9, maturity=1
)
DIRECTIONS = {"weights[0]": [1, 0], "vol[0]": [1, 0], "correlation[0,1]": [[0, 1], [1, 0]]}


def bumped(name, h, model=basket):
    """The model with h added to one parameter."""
    key = name.split("[")[0]
    changed = model.parameters[key] + h * np.array(DIRECTIONS[name])
    return rk.models.Basket(**{**model.parameters, key: changed})


# %% [markdown]
# With only two shares we can check everything. Given $Z_0$, the first holding is known, and
# $\log X_1$ is normal with the mean $m = \log(a_1S_1) + \mu - \sigma_1^2/2 + \sigma_1cZ_0$ and the
# standard deviation $\sigma_1\sqrt{1-c^2}$. So, integrating over the $z_0$ at which $X_0 < K$,
#
# $$p = \int \Phi\left(\frac{\log(K - X_0) - m}{\sigma_1\sqrt{1-c^2}}\right)
# \varphi(z_0)\,dz_0. \tag{3}$$
#
# A sum over a fine grid computes this integral with no noise, so a tiny bump can differentiate it.


# %%
def exact(model, level=LEVEL):
    z = np.linspace(-12, 12, 24_001)
    (s0, s1), c = model.vol, model.correlation[0, 1]
    medians = model.weights * model.spot * np.exp(model.drift - model.vol**2 / 2)
    room = np.maximum(level - medians[0] * np.exp(s0 * z), 1e-300)  # K - X_0, by equation (1)
    m = np.log(medians[1]) + s1 * c * z
    given_z = ndtr((np.log(room) - m) / (s1 * np.sqrt(1 - c**2)))
    return np.trapezoid(given_z * stats.norm.pdf(z), z)  # equation (3)


def exact_slope(name, level=LEVEL, model=basket):
    up, down = (exact(bumped(name, h, model), level) for h in (1e-6, -1e-6))
    return np.log(up / down) / 2e-6  # equation (2)


print(f"p = {exact(basket):.4e}")
for name in DIRECTIONS:
    print(f"{name:17} s = {exact_slope(name):.3f}")

# %% [markdown]
# ## 2. Bumping runs out of paths
#
# The usual method is a **finite difference**. It simulates at $\lambda + h$ and at $\lambda - h$
# with the same normals, and divides the change in the hits by $2h$. Dividing that by the hits at
# $\lambda$ itself gives an estimate of $s$. The picture shows which paths make up that change.

# %%
ordinary = rng.standard_normal((PATHS, 2))


def draw(ax, h):
    z = ordinary[ordinary[:, 0] < -1.8]
    up, down = (bumped("vol[0]", bump).score(z) <= LEVEL for bump in (h, -h))
    ax.plot(*z[~up & ~down].T, ".", ms=1, color=GREY, alpha=0.4, label="never a hit")
    ax.plot(*z[up & down].T, ".", ms=2, color=BLACK, label="always a hit")
    ax.plot(*z[up != down].T, ".", ms=4, color=RED, label="changes")
    ax.set(xlabel="$Z_0$", ylabel="$Z_1$", xlim=(-4.6, -1.8), ylim=(-4, 5))
    ax.set_title(f"{np.sum(up != down)} of {PATHS:,} paths change")
    ax.legend(loc="upper left", markerscale=2, fontsize="small")


rk.plot.slider(draw, "h", [0.0003, 0.001, 0.003, 0.01, 0.03, 0.1], stills=(0.001, 0.01, 0.1))

# %% [markdown]
# **Figure 1.** The paths near the event, when the first volatility is bumped by $\pm h$. Only the
# red ones contribute. A small bump has very few of them. A large one has many, but they come from
# far on both sides of the event's edge.
#
# By equation (2), the two probabilities differ by about $2h\,|s|\,p$. So that share of the $n$
# paths is red. A count's relative error is one over the square root of its mean, which gives
#
# $$\text{relative error} \approx \frac{1}{\sqrt{2h\,|s|\,p\,n}}. \tag{4}$$
#
# So a small bump is noisy. A large one is biased, because $p$ is not a straight line in $\lambda$.
# We measure the total error over repeated runs.

# %%
bumps, truth = np.geomspace(2e-4, 0.2, 7), exact_slope("vol[0]")
pairs = [(bumped("vol[0]", h), bumped("vol[0]", -h)) for h in bumps]
differences = []
for _ in range(30):
    z = rng.standard_normal((PATHS, 2))
    hits = np.sum(basket.score(z) <= LEVEL)
    gained = [np.sum(up.score(z) <= LEVEL) - np.sum(down.score(z) <= LEVEL) for up, down in pairs]
    differences.append(gained / (2 * bumps * hits))
errors = 100 * np.sqrt(np.mean((np.array(differences) / truth - 1) ** 2, axis=0))

fig, ax = plt.subplots()
ax.loglog(bumps, errors, "o-", color=GREY, label="measured")
noise = 100 / np.sqrt(2 * bumps * truth * exact(basket) * PATHS)  # equation (4)
ax.loglog(bumps, noise, "--", color=ORANGE, label="noise alone, by equation (4)")
ax.set(xlabel="bump h of the first volatility", ylabel="root mean squared error (%)")
ax.set_yticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
ax.minorticks_off()
ax.legend()
plt.show()
print(f"best error {errors.min():.0f}%, from {3 * PATHS:,} evaluations")

# %% [markdown]
# **Figure 2.** The error of a finite difference over 30 runs. The error is mostly noise on the
# left, and mostly bias on the right.
#
# Even the best bump leaves an error of several percent, and we found that bump only because we knew
# the answer. Each further parameter costs two more simulations.
#
# ## 3. Differentiate the density instead
#
# So far we held the normals fixed, and let the bump move the outcomes across the edge of the event.
# We can also hold the outcomes fixed, and ask how the bump changes their density. Here is that view
# for the first holding alone.

# %%
x = np.linspace(35, 240, 400)
before, after = (stats.lognorm(v, scale=100 * np.exp(0.01 - v**2 / 2)).pdf(x) for v in (0.25, 0.27))
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3))
left.semilogy(x, before, color=BLACK, label="volatility 25%")
left.semilogy(x, after, color=BLUE, label="volatility 27%")
right.plot(x, np.log(after / before) / 0.02, color=BLUE)
right.axhline(0, color=BLACK, lw=0.8)
for ax, label in ((left, "density"), (right, "change in log density / bump")):
    ax.axvspan(35, LEVEL / 2, color=RED, alpha=0.15, lw=0)
    ax.set(xlabel="value of the first holding", ylabel=label)
left.legend()
plt.show()

# %% [markdown]
# **Figure 3.** A higher volatility makes ordinary values a little less likely, and extreme ones
# much more likely. The right panel shows the relative change. In the shaded tail every outcome
# gains, so every hit tells us something, and not only those at the edge.
#
# The curve on the right is called the **weight** $H$ of the parameter. It is not the weight $w$ of
# importance sampling, which joins it in section 5. If $q$ is the density of the holdings, then
#
# $$H(x) = \frac{\partial \log q(x)}{\partial\lambda}, \qquad \text{so that} \quad
# \frac{\partial q}{\partial\lambda} = H\,q. \tag{5}$$
#
# In terms of the holdings, the event $A$ involves none of our parameters. They all sit in $q$,
# which is smooth. So we may differentiate $p = \int_A q\,dx$ under the integral, and divide by $p$:
#
# $$s = \frac{1}{p}\int_A H\,q\,dx = \mathbb{E}[H \mid A]. \tag{6}$$
#
# **A sensitivity is the average of a weight over the event.** There is no bump to choose, and one
# sample of the event serves every parameter. This is the **likelihood ratio method**.
#
# ## 4. The weights of the basket
#
# We need $\log q$. Solving equation (1) for the shock gives
#
# $$W_i = \frac{\log X_i - \log(a_i S_i) - \mu}{\sigma_i} + \frac{\sigma_i}{2}. \tag{7}$$
#
# The shocks have a normal density with the correlation matrix $C$. Changing the variables from $W$
# to $X$ divides it by $\sigma_iX_i$ for each share. We leave out the terms with no parameter:
#
# $$\log q = -\tfrac12 W^\top C^{-1} W - \tfrac12\log\det C - \sum_i \log\sigma_i. \tag{8}$$
#
# Write $u = C^{-1}W$. The first term then has the derivative $-u_i$ in $W_i$. We take the three
# parameters in turn, and hold $X$ fixed.
#
# The units enter only through equation (7), where $\partial W_i/\partial a_i = -1/(\sigma_i a_i)$.
# So
#
# $$H_{a_i} = \frac{u_i}{\sigma_i a_i}. \tag{9}$$
#
# For the volatility, equation (7) gives $\partial W_i/\partial\sigma_i = 1 - W_i/\sigma_i$. The
# last sum of equation (8) adds $-1/\sigma_i$. So
#
# $$H_{\sigma_i} = \frac{u_i\,(W_i - \sigma_i) - 1}{\sigma_i}. \tag{10}$$
#
# The correlation enters only through $C$, in both of its off-diagonal places. For a small change
# $dC$, the inverse changes by $-C^{-1}\,dC\,C^{-1}$, and $\log\det C$ by the trace of $C^{-1}dC$.
# So
#
# $$H_c = u_0u_1 - (C^{-1})_{01}. \tag{11}$$
#
# Such algebra is easy to get wrong, but there is a cheap test. Apply equation (6) to the whole
# space, whose probability is 1 for any $\lambda$. It says that every weight has mean zero over
# ordinary outcomes.


# %%
def weights(z):
    """Each parameter's H, for rows of standard normals."""
    shocks = z @ np.linalg.cholesky(basket.correlation).T
    inverse = np.linalg.inv(basket.correlation)
    u, vol = shocks @ inverse, basket.vol[0]
    return {
        "weights[0]": u[:, 0] / (vol * basket.weights[0]),  # equation (9)
        "vol[0]": (u[:, 0] * (shocks[:, 0] - vol) - 1) / vol,  # equation (10)
        "correlation[0,1]": u[:, 0] * u[:, 1] - inverse[0, 1],  # equation (11)
    }


for name, weight in weights(ordinary).items():
    print(f"{name:17} mean {weight.mean():+.3f} ± {stats.sem(weight):.3f}")
    assert abs(weight.mean()) < 4 * stats.sem(weight)

# %% [markdown]
# ## 5. Averaging over the event
#
# Plain paths would give us only a few hundred hits to average over. So we use the importance
# sampling of lesson 01, with a shift $\theta$ that is now a vector. Its terms $Y = w\,1_A$ have the
# mean $p$, and $HY$ has the mean $s\,p$. So we estimate $s$ by a ratio:
#
# $$\hat s = \frac{\sum_i H_i Y_i}{\sum_i Y_i}, \qquad
# \hat s - s = \frac{\sum_i (H_i - s)\,Y_i}{\sum_i Y_i}. \tag{12}$$
#
# The second form gives the error bar. Its numerator is a sum of independent terms with mean zero,
# and its denominator is nearly constant.
#
# **Algorithm 1: all sensitivities from one run.**
#
# 1. Take the shift $\theta$ to be the mean of the plain hits.
# 2. Draw $Z$ around $\theta$, and form $Y = e^{-\theta \cdot Z + |\theta|^2/2}\,1_A$.
# 3. For each parameter, compute its weight $H$ at each draw, and the ratio of equation (12).
# 4. Its standard error is that of the mean of $(H - \hat s)\,Y$, divided by the mean of $Y$.

# %%
theta = ordinary[basket.score(ordinary) <= LEVEL].mean(axis=0)  # step 1
z = theta + rng.standard_normal((PATHS, 2))
y = np.exp(theta @ theta / 2 - z @ theta) * (basket.score(z) <= LEVEL)  # step 2
library = rk.sensitivities(basket, below=LEVEL, rtol=0.005, rng=rng)

print(f"{'':19}{'by hand':18}{'rarekit':18}exact")
for name, weight in weights(z).items():
    ours = weight @ y / y.sum()  # step 3, equation (12)
    error = stats.sem((weight - ours) * y) / y.mean()  # step 4
    theirs, answer = library[name], exact_slope(name)
    pair = f"{ours:7.3f} ± {error:.3f}   {theirs.value:7.3f} ± {theirs.stderr:.3f}"
    print(f"{name:17}{pair}  {answer:7.3f}")
    assert abs(ours - answer) < 4 * error and abs(theirs.value - answer) < 4 * theirs.stderr

# %% [markdown]
# With fewer evaluations than one finite difference took, we have every sensitivity to about 1%.
#
# `rk.sensitivities` takes the same ratio, over the weighted hits of whichever sampler it chooses.
# It returns all seven of the basket's parameters. Given `payoff=`, it differentiates the logarithm
# of an option's price instead, by multiplying each $Y$ by the payoff.
#
# Do its error bars hold? We repeat the run for the correlation, whose weight is the most skewed.

# %%
name = "correlation[0,1]"
runs = [rk.sensitivities(basket, below=LEVEL, rtol=0.05, rng=rng)[name] for _ in range(REPEATS)]
answer = exact_slope(name)
covered = np.mean([low <= answer <= high for low, high in (run.ci() for run in runs)])
print(f"coverage {covered:.0%}")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# Now we make the event rarer, and compare the **work** of three methods for the volatility. Work is
# the squared relative error times the evaluations. For finite differences we take equation (4) with
# $h = 0.01$, count three evaluations for each path, and ignore their bias. The weight on plain
# paths averages $H$ over $pn$ hits, so its work is $\mathrm{CV}^2/p$, where the CV is that of $H$
# in the event.

# %%
levels = [120, 100, 80, 60, 45]
chances, works = [exact(basket, level) for level in levels], []
for level, p in zip(levels, chances):
    found = rk.sensitivities(basket, below=level, rng=rng)["vol[0]"]
    weight = weights(rk.scenarios(basket, below=level, rng=rng))["vol[0]"]
    answer = exact_slope("vol[0]", level)
    ours = found.rel_error**2 * found.evaluations
    works.append([3 / (0.02 * answer * p), weight.var() / answer**2 / p, ours])
    assert abs(found.value - answer) < 4 * found.stderr

fig, ax = plt.subplots()
LINES = {"differences, plain paths": "o-", "weight, plain paths": "s--", "rk.sensitivities": "o-"}
for row, (label, line), shade in zip(np.transpose(works), LINES.items(), (GREY, GREY, BLUE)):
    ax.loglog(chances, row, line, color=shade, label=label)
ax.set(xlabel="probability of the event", ylabel="work")
ax.invert_xaxis()
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** On plain paths both costs grow like $1/p$, so the weight alone is no cure. With
# draws from the event, the cost changes little over eight powers of ten.
#
# ## 6. Stress scenarios
#
# A sensitivity is easier to understand beside examples of the loss. These are called **scenarios**,
# and `rk.scenarios` draws them from the law of the inputs given the event. We compare our basket
# with a hedged book, which owns the first share and has sold the second short. Its disaster is a
# value of $-35$ or less, which is about as rare.

# %%
hedged = rk.models.Basket(**{**basket.parameters, "weights": [10, -5]})
BOOKS = {"long both": (basket, LEVEL), "long the first, short the second": (hedged, -35)}

fig, axes = plt.subplots(1, 2, figsize=(8.5, 4.2), sharex=True, sharey=True)
for ax, (title, (model, level)) in zip(axes, BOOKS.items()):
    stressed = rk.scenarios(model, below=level, size=500, rng=rng)
    for x, shade, label in [(ordinary[:2000], GREY, "ordinary"), (stressed, BLUE, "disasters")]:
        returns = 100 * (model.paths(x)["price"][..., 1] / model.spot - 1)
        ax.plot(*returns.T, ".", ms=2.5, color=shade, label=label)
    ax.set(title=title, xlabel="first share's return (%)", xlim=(-75, 125), ylim=(-75, 125))
    found = rk.sensitivities(model, below=level, rng=rng)["correlation[0,1]"]
    print(f"{title}: p = {found.diagnostics['value']}, sensitivity to correlation {found}")
axes[0].set_ylabel("second share's return (%)")
axes[0].legend(markerscale=4)
plt.show()

# %% [markdown]
# **Figure 5.** The basket's disaster is a crash of both shares. The hedged book's comes when the
# second share does far better than the first, and mostly in a rising market, where the holdings are
# larger. A stress test that lowered both prices would miss that altogether.
#
# The pictures explain the sensitivities. A higher correlation squeezes the grey cloud towards its
# long axis. That makes the disasters on the left a little likelier, and those on the right far
# rarer. So the hedged book's risk depends above all on the correlation.
#
# ## 7. Breaking it
#
# **A wrong weight.** You can give the library the weights of your own model. Suppose that we forget
# the term $-1/\sigma_0$ in equation (10).

# %%
careless = rk.Problem(
    basket.score, dim=2, sensitivity_weights=lambda z: {"vol": weights(z)["vol[0]"] + 1 / 0.25}
)
found = rk.sensitivities(careless, below=LEVEL, rtol=0.005, rng=rng)["vol"]
print(f"{found} against {exact_slope('vol[0]'):.2f}, with {len(found.warnings)} warnings")
weight = careless.sensitivity_weights(ordinary)["vol"]
print(f"mean over ordinary outcomes {weight.mean():.2f} ± {stats.sem(weight):.2f}")

# %% [markdown]
# The error bar is small, the answer is wrong, and no diagnostic of the run notices. The test of
# section 4 does.
#
# That test cannot catch a wrong factor, or a parameter that also appears in the score. So check a
# new weight once against a finite difference, at a level that is not rare.
#
# **A very narrow density.** The weights contain $C^{-1}$, and $u_0$ has the variance $1/(1 - c^2)$.
# As the correlation nears 1 the sensitivity hardly changes, but its weight should become very
# noisy.

# %%
for correlation in (0.9, 0.99, 0.999):
    model = rk.models.Basket(**{**basket.parameters, "correlation": correlation})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)  # The budget is meant to end the run.
        found = rk.sensitivities(model, below=LEVEL, rtol=1e-4, max_evaluations=PATHS, rng=rng)
    found, answer = found["correlation[0,1]"], exact_slope("correlation[0,1]", model=model)
    print(f"c = {correlation:<5}: {found.value:5.2f} ± {found.stderr:.2f}, exact {answer:.2f}")
    assert abs(found.value - answer) < 4 * found.stderr

# %% [markdown]
# Here the error bar does tell us. The same happens with a very small volatility or maturity. In
# such cases, run `rk.probability` at two values of the parameter, and take the difference of the
# logarithms. A wide bump will do, since $\log p$ is much straighter than $p$.
#
# ## 8. When to use it
#
# Use `rk.sensitivities` when the parameters enter through a smooth density, and above all when
# there are many of them. The range of possible values must not depend on the parameter.
#
# Use `rk.scenarios` on any model before you trust a number from it. An absurd scenario is the
# quickest sign of a wrong model.
#
# We did not show second derivatives, or weights for a model with no explicit density. Agarwal et
# al. (2017) obtain those weights from Malliavin calculus.
#
# ## Exercises
#
# **1.** The level $K$ is not in the density, so it has no weight. Deduce the sensitivity to $K$
# from those to $a_0$ and $a_1$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# Multiply $a_0$, $a_1$ and $K$ by one factor $t$. The event does not change, so the derivative of
# $\log p$ in $t$ is zero. By the chain rule, at $t = 1$,
#
# $$a_0\,s_{a_0} + a_1\,s_{a_1} + K\,s_K = 0.$$
#
# So $s_K = -(a_0\,s_{a_0} + a_1\,s_{a_1})/K$. The two estimates share their draws, and we do not
# know their correlation. But the error of a sum is never more than the sum of the errors.

# %% tags=["solution"]
parts = [(units / LEVEL, library[f"weights[{i}]"]) for i, units in enumerate(basket.weights)]
slope = -sum(share * part.value for share, part in parts)
bound = sum(share * part.stderr for share, part in parts)
answer = np.log(exact(basket, LEVEL + 1e-4) / exact(basket, LEVEL - 1e-4)) / 2e-4
print(f"{slope:.4f} ± at most {bound:.4f}, exact {answer:.4f}")
assert abs(slope - answer) < 4 * bound

# %% [markdown]
# **2.** Ten independent claims are exponential with mean $m = 2$. Derive the weight for $m$, and
# find the sensitivity of the chance that their total passes 80. Check it with the gamma law of the
# total.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# One claim has the log density $-\log m - x/m$, whose derivative in $m$ is $(x - m)/m^2$. The log
# densities of independent claims add, and so do their weights:
#
# $$H = \sum_j \frac{X_j - m}{m^2}.$$
#
# For the check, let $G$ be the total of ten claims with mean 1, so that
# $p = \mathbb{P}(G \ge 80/m)$. Its derivative in $m$ is $80/m^2$ times the density of $G$ at
# $80/m$.

# %% tags=["solution"]
claims = rk.Problem(
    lambda x: x.sum(axis=1),
    marginals=[stats.expon(scale=2)] * 10,
    sensitivity_weights=lambda x: {"mean": (x - 2).sum(axis=1) / 4},
)
found = rk.sensitivities(claims, above=80, rng=rng)["mean"]
answer = 80 / 4 * stats.gamma(10).pdf(40) / stats.gamma(10).sf(40)
print(f"estimate {found.value:.2f} ± {found.stderr:.2f}, exact {answer:.2f}")
assert abs(found.value - answer) < 4 * found.stderr

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616: proposition 1 for the ratio, and
#   section 3.4 for the basket. The paper averages along one chain of the shaker of lesson 03. Its
#   table is in [the replication](replications/agarwal2017.ipynb).
#
# **Next:** [09 Nested risk: a price inside a crash](09_nested_risk.ipynb)
