# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # When to trust an error bar
#
# A report says that a loss of five standard deviations, or five sigma, has probability
# $(2.9 \pm 0.1) \times 10^{-7}$. The error bar came from the same sample as the estimate. When can
# a sample be trusted to judge itself?
#
# We will meet four ways for it to fail. The first three can be seen and mended. The fourth cannot
# be seen from inside one run at all.
#
# **You will learn**
#
# - how to test an error bar by repeating a run;
# - why the intervals of rare events miss on the low side, and how to correct them;
# - how to recognise weights that have no variance;
# - why the rule for stopping matters;
# - which fault no diagnostic can find.
#
# **You need** [lesson 01](01_importance_sampling.ipynb). The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. What an error bar claims](#1.-What-an-error-bar-claims)
# - [2\. Skew](#2.-Skew)
# - [3\. Heavy tails](#3.-Heavy-tails)
# - [4\. Stopping](#4.-Stopping)
# - [5\. What was never sampled](#5.-What-was-never-sampled)
# - [6\. A checklist](#6.-A-checklist)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 12  # of every random number below
LEVEL = 5.0  # the loss, in standard deviations. Try 4.5.
REPEATS = 4000  # runs in each test of an error bar
LIBRARY_REPEATS = 100  # the same, for the library's runs

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREEN, RED = map(rk.plot.colour, ("exact", "importance", "broken"))
TRUTH = stats.norm.sf(LEVEL)

# %% [markdown]
# ## 1. What an error bar claims
#
# An estimate $\hat p$ is the mean of $n$ independent terms $Y$, which have mean $p$ and standard
# deviation $\sigma$. We do not know $\sigma$, so we use the sample's own standard deviation $s$,
# and report the standard error $s/\sqrt{n}$.
#
# The usual 95% interval reaches 1.96 standard errors to each side of $\hat p$. It rests on the
# claim that
#
# $$T = \frac{\hat p - p}{s/\sqrt{n}} \tag{1}$$
#
# is standard normal, so that $|T| < 1.96$ in 95% of runs. The share of runs whose interval really
# holds $p$ is the **coverage**.
#
# The central limit theorem makes the claim true as $n$ grows, if $\sigma$ is finite. It does not
# say how large $n$ must be. But where $p$ is known, we can find out.
#
# **Algorithm 1: measuring coverage.**
#
# 1. Take a problem whose answer is known.
# 2. Run the estimator many times, with fresh random numbers.
# 3. Count the intervals that lie wholly below the answer, and those wholly above it. Each should be
#    2.5% of the runs.
#
# Our problem is that of lesson 01: a standard normal $Z$, and the event $A = \{Z \ge a\}$ with
# $a = 5$. This time the proposal has two settings, a mean $\theta$ and a standard deviation $c$. A
# draw is $Z = \theta + c\,\xi$ for a standard normal $\xi$, so its weight and its term are
#
# $$w = \frac{\varphi(Z)}{\varphi(\xi)/c} = c\,e^{(\xi^2 - Z^2)/2}, \qquad Y = w\,1_A. \tag{2}$$
#
# This one example can show every fault. We begin with the good proposal, $\theta = a$ and $c = 1$.
# The code divides every term by the true $p$, so the right answer is always 1.


# %%
def terms(shape, theta, c=1.0, rng=rng):
    """Weighted hits, as multiples of the truth."""
    xi = rng.standard_normal(shape)
    z = theta + c * xi
    return (z >= LEVEL) * c * np.exp((xi**2 - z**2) / 2) / TRUTH  # equation (2)


def summary(y):
    """Each row's mean and standard error."""
    return y.mean(axis=-1), y.std(axis=-1, ddof=1) / np.sqrt(y.shape[-1])


def report(name, low, high):
    under, over = np.mean(high < 1), np.mean(low > 1)  # step 3
    print(f"{name:22} covers {1 - under - over:.1%}; too low {under:.1%}, too high {over:.1%}")
    return 1 - under - over


mean, error = summary(terms((REPEATS, 2000), theta=LEVEL))  # step 2
covered = report("a good proposal", mean - 1.96 * error, mean + 1.96 * error)
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# The interval keeps its promise, and its misses fall about equally on the two sides.
#
# ## 2. Skew
#
# Now we shift too little, by 2.2 less than the level. Only one draw in seventy is then a hit, so
# the terms are mostly zero and sometimes large. We plot each run's standard error against its
# estimate.

# %%
y = terms((REPEATS, 2500), theta=LEVEL - 2.2)
mean, error = summary(y)
missed = np.abs(mean - 1) > 1.96 * error

fig, ax = plt.subplots()
for chosen, label, method in ((~missed, "covers", "importance"), (missed, "misses", "broken")):
    ax.plot(mean[chosen], error[chosen], ".", ms=3, color=rk.plot.colour(method), label=label)
ax.axvline(1, color=rk.plot.colour("exact"), ls="--", label="truth")
ax.set(xlabel="estimate / truth", ylabel="its standard error")
ax.legend(markerscale=3)
plt.show()

# %% [markdown]
# **Figure 1.** Each point is one run of 2,500 draws. A run that is short of hits has both a low
# estimate and a small standard error, so most of the misses are on the left.
#
# The estimator is unbiased. Yet when its interval is wrong, it is usually too low, and in
# risk management that is the dangerous side.
#
# The cause is **skew**: the terms have a long tail to the right and none to the left. The slider
# shows what skew does to $T$ of equation (1), and how a larger sample mends it.


# %%
def draw(ax, n):
    mean, error = summary(terms((2000, n), LEVEL - 2.2, rng=np.random.default_rng(SEED)))
    t, edges = (mean - 1) / np.maximum(error, 1e-9), np.linspace(-8, 4, 49)
    ax.hist(t.clip(-7.9), edges, density=True, color=GREEN, alpha=0.7, label="T")
    ax.plot(edges, stats.norm.pdf(edges), color=BLACK, label="claimed")
    ax.set(xlabel="T", ylabel="density", ylim=(0, 0.55), title=f"{np.mean(t < -1.96):.0%} too low")
    ax.legend(loc="upper left")


rk.plot.slider(draw, "n", [250, 500, 1000, 2000, 4000, 8000], stills=(250, 1000, 8000))

# %% [markdown]
# **Figure 2.** The law of $T$ over 2,000 runs of $n$ draws, beside the normal law that the interval
# assumes. The bar at the far left holds all lower values. Terms that are skewed to the right give
# $T$ a long tail to the left.
#
# We can correct for most of this, in three steps. They are approximations, good while the skewness
# is small. Write $U$ for the error in units of the *true* standard error, and $\gamma$ for its
# skewness:
#
# $$U = \frac{\hat p - p}{\sigma/\sqrt n}, \qquad
# \gamma = \mathbb{E}[U^3] = \frac{\mathbb{E}(Y-p)^3}{\sigma^3\sqrt{n}}. \tag{3}$$
#
# The first step describes the slope of the cloud in figure 1. The sample variance is nearly the
# mean of $(Y - p)^2$, so the covariance of $s^2/\sigma^2$ with $U$ is $\gamma$. As $U$ has variance
# 1, that is also the slope of the best straight line through the pairs:
# $s^2/\sigma^2 \approx 1 + \gamma U$. Then $\sigma/s \approx 1 - \gamma U/2$, and since
# $T = U\sigma/s$,
#
# $$T \approx U - \frac{\gamma U^2}{2}. \tag{4}$$
#
# The second step describes $U$ itself, as a standard normal $N$ that is slightly bent. To first
# order in $\gamma$, this variable has mean 0, variance 1 and third moment $\gamma$, as $U$ does:
#
# $$U \approx N + \frac{\gamma\,(N^2 - 1)}{6}. \tag{5}$$
#
# The third step puts equation (5) into equation (4), and drops the terms in $\gamma^2$. That gives
# $T \approx N - \gamma N^2/3 - \gamma/6$, or the other way round,
# $N \approx T + \gamma T^2/3 + \gamma/6$.
#
# Hall (1992) adds the tiny term $\gamma^2T^3/27$. It completes a cube, so that we can solve for
# $T$:
#
# $$N \approx \frac{(1 + \gamma T/3)^3 - 1}{\gamma} + \frac{\gamma}{6}, \qquad
# T \approx \frac{3}{\gamma}\left(\sqrt[3]{1 + \gamma\,(N - \gamma/6)} - 1\right). \tag{6}$$
#
# **Algorithm 2: an interval that allows for skew.**
#
# 1. Estimate $\gamma$ from the terms, by equation (3).
# 2. Find the values of $T$ that belong to $N = \pm 1.96$, by equation (6).
# 3. Turn each into an end of the interval, by solving equation (1) for $p$.


# %%
def skew_interval(y):
    mean, error = summary(y)
    gamma = stats.skew(y, axis=-1) / np.sqrt(y.shape[-1])  # step 1, equation (3)
    t = [3 / gamma * (np.cbrt(1 + gamma * (n - gamma / 6)) - 1) for n in (1.96, -1.96)]  # step 2
    return mean - t[0] * error, mean - t[1] * error  # step 3


low, high = skew_interval(y)
report("symmetric", mean - 1.96 * error, mean + 1.96 * error)
report("corrected for skew", low, high)
assert np.mean(high < 1) < np.mean(mean + 1.96 * error < 1)
assert np.mean(high < 1) < 0.025 + 4 * np.sqrt(0.025 / REPEATS)

# %% [markdown]
# The correction moves the interval up, and evens out the misses. The library's `Estimate.ci` makes
# it for you.
#
# A large $\gamma$ means that only a few terms matter, and then no correction is reliable. So
# `rarekit` goes on sampling while $\gamma$ is above 0.35, and warns if it ends above 0.5.
#
# ## 3. Heavy tails
#
# In lesson 01, the ideal proposal was a narrow spike just beyond the level. So a narrow normal,
# with $\theta = a + 0.1$ and $c = 0.1$, looks like a better choice than $c = 1$. But look at its
# weights.

# %%
z = np.linspace(LEVEL, LEVEL + 0.7, 200)
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3))
left.semilogy(z, stats.norm.pdf(z) / TRUTH, color=BLACK, label="ideal")
for c, shade in ((1.0, GREEN), (0.1, RED)):
    q = stats.norm.pdf(z, LEVEL + 0.1, c)
    left.semilogy(z, q, color=shade, label=f"c = {c}")
    right.semilogy(z, stats.norm.pdf(z) / q / TRUTH, color=shade)
left.set(xlabel="z", ylabel="density of the proposal")
right.set(xlabel="z", ylabel="weight / truth")
left.legend()
plt.show()

# %% [markdown]
# **Figure 3.** The narrow proposal matches the ideal one near the level, but falls far below it
# further out. There its weights grow without bound. The wide proposal's weights only fall.
#
# Huge weights are drawn very seldom, so do they matter? For a large $z$, equation (2) gives
# $\log w \approx z^2(1 - c^2)/(2c^2)$. The logarithm of the chance of drawing beyond that $z$ is
# about $-z^2/(2c^2)$. So the logarithm of that chance is $-\log w/(1 - c^2)$, which says that
#
# $$\mathbb{P}(w > y) \approx y^{-1/k}, \qquad k = 1 - c^2. \tag{7}$$
#
# A tail that falls like a power is called a **Pareto tail**, and $k$ is its **shape**.
#
# The mean of $w^2$ is $\int 2y\,\mathbb{P}(w > y)\,dy$, which is infinite for $k \ge 1/2$. So our
# narrow proposal has no variance. The central limit theorem then does not apply, and $s$ estimates
# nothing.

# %%
sizes = np.array([100, 300, 1000, 3000, 10_000])
fig, ax = plt.subplots()
for c, method in ((1.0, "importance"), (0.1, "broken")):
    runs = [summary(terms((1000, n), theta=LEVEL + 0.1, c=c)) for n in sizes]
    coverage = [np.mean(np.abs(mean - 1) < 1.96 * error) for mean, error in runs]
    ax.semilogx(sizes, coverage, "o-", color=rk.plot.colour(method), label=f"deviation c = {c}")
ax.axhline(0.95, color=rk.plot.colour("exact"), ls="--", label="claimed")
ax.set(xlabel="sample size n", ylabel="coverage", ylim=(0, 1))
ax.legend(loc="lower right")
plt.show()

# %% [markdown]
# **Figure 4.** Coverage over 1,000 runs of each size. With the narrow proposal, a larger sample
# does not bring it nearer to 95%.
#
# The sample can warn us of this. Take the terms above some high threshold $u$. By equation (7),
# $\mathbb{P}(w/u > e^x \mid w > u) = e^{-x/k}$. So $\log(w/u)$ is exponential with mean $k$, and
# its average estimates the shape (Hill, 1975):
#
# $$\hat k = \text{the mean of } \log(w/u) \text{ over the terms with } w > u. \tag{8}$$
#
# We take $u$ to be the fiftieth largest term.


# %%
def shape(y, top=50):
    largest = np.sort(y)[-top:]
    return np.log(largest[1:] / largest[0]).mean()  # equation (8)


for c in (1.0, 0.1):
    print(f"c = {c}: shape {shape(terms(100_000, theta=LEVEL + 0.1, c=c)):.2f}")

# %% [markdown]
# The two proposals are easily told apart. The narrow one's estimate is below its limit of 0.99,
# which only far larger weights would show. So treat a shape anywhere near one half as an alarm.
#
# A payoff can have a heavy tail too. A loss with $\mathbb{P}(L > y) = y^{-0.9}$ has no mean, so it
# has no expected shortfall. The library should say so when we ask for one.


# %%
def quietly(estimator, *arguments, **options):
    """The warnings are on the result too, where we can print them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return estimator(*arguments, rng=SEED, **options)


wild = rk.Problem(lambda x: x[:, 0], marginals=[stats.pareto(0.9)])
found = quietly(
    rk.expectation, wild, lambda x, loss: loss, above=1e5, conditional=True, max_evaluations=10**6
)
print(*found.warnings, sep="\n")
assert found.warnings

# %% [markdown]
# ## 4. Stopping
#
# It is natural to run until the relative error is small enough, say 20%. But then $n$ depends on
# the sample. A run stops early when its error happens to look small, and such runs are not typical
# ones.
#
# We compare two rules. The eager rule checks the error after every draw. The planned rule takes 500
# draws and finds their relative error $r$. The error falls like $1/\sqrt n$, so it needs
# $500\,(r/0.2)^2$ draws in all, and it takes half as many again for safety. Both rules use the
# shift $\theta = a - 1$.

# %%
y = terms((REPEATS, 2000), theta=LEVEL - 1)
n = np.arange(1, y.shape[1] + 1)
means = y.cumsum(axis=1) / n
errors = np.sqrt(np.maximum((y**2).cumsum(axis=1) / n - means**2, 0) / n)
eager = np.argmax((errors < 0.2 * means) & (n > 1), axis=1)
planned = (1.5 * 500 * (errors[:, 499] / means[:, 499] / 0.2) ** 2).astype(int).clip(499, 1999)

for name, stop in (("after every draw", eager), ("planned", planned)):
    at_stop = means[np.arange(REPEATS), stop]
    bias, noise = summary(at_stop - 1)
    print(f"{name:17} bias {bias:+.1%} ± {noise:.1%}, with {stop.mean():.0f} draws on average")

# %% [markdown]
# The eager rule is biased upwards. Its relative error falls only at a hit, so it always stops on
# one, and it stops soonest when the hits have come quickly.
#
# This bias is of the order of the squared relative error, so it matters only for loose targets.
# `rarekit` starts with hundreds of draws or more, and grows its sample in a few planned rounds.
#
# Tuning has the same trap, since a proposal that is fitted to a sample is also fitted to that
# sample's luck. So the library tunes on a separate **pilot** run, and takes its answer from fresh
# draws.
#
# ## 5. What was never sampled
#
# Now let a large move in either direction be a disaster, so that the event is $|Z| \ge 5$. We keep
# the good proposal of section 1.

# %%
z = np.linspace(-LEVEL - 3, LEVEL + 3, 1001)
ideal = stats.norm.pdf(z) * (np.abs(z) >= LEVEL) / (2 * TRUTH)
fig, ax = plt.subplots(figsize=(6.8, 2.8))
ax.fill_between(z, ideal, color=rk.plot.colour("crude"), label="the ideal proposal")
ax.plot(z, stats.norm.pdf(z, LEVEL), color=GREEN, label="our proposal")
ax.set(xlabel="z", ylabel="density")
ax.legend(loc="upper center")
plt.show()

# %% [markdown]
# **Figure 5.** The event has two regions of equal probability, and the proposal covers one of them.
#
# The proposal can draw $Z \le -5$, so the estimator is still unbiased. But it does so once in
# $10^{23}$ draws. Here is a run of a million.

# %%
z = LEVEL + rng.standard_normal(1_000_000)
y = (np.abs(z) >= LEVEL) * np.exp(LEVEL**2 / 2 - LEVEL * z) / (2 * TRUTH)
mean, error = summary(y)
print(f"estimate / truth {mean:.3f} ± {error:.3f}")
print(f"skewness {stats.skew(y) / np.sqrt(len(y)):.3f}, Pareto shape {shape(y):.3f}")
assert abs(mean - 1) > 100 * error

# %% [markdown]
# Half the answer is missing, and every diagnostic is perfect.
#
# It must be so. This sample is exactly the one that the one-sided problem would give, and for that
# problem it is right. No function of the sample can tell the two problems apart.
#
# The only defence is to search for the event in other ways before sampling, as
# [lesson 06](06_learned_proposals.ipynb) explains. Here is the library's coverage on the same
# problem.

# %%
both = rk.Problem(lambda x: np.abs(x[:, 0]), dim=1)
runs = [rk.probability(both, above=LEVEL, rng=rng) for _ in range(LIBRARY_REPEATS)]
covered = report("rarekit", *np.transpose([run.ci() for run in runs]) / (2 * TRUTH))
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / LIBRARY_REPEATS)

# %% [markdown]
# A search can also find nothing. The score below never passes 3. The library then says so, and
# gives an upper bound in place of "0 ± 0".

# %%
never = quietly(rk.probability, rk.Problem(lambda x: np.minimum(x[:, 0], 3), dim=1), above=4)
print(never)
assert not never.converged

# %% [markdown]
# ## 6. A checklist
#
# 1. Before a result's value, read its `warnings`, and `converged`, which says whether the run
#    reached the precision that you asked for.
# 2. Quote `ci()`, and not the value plus or minus two errors.
# 3. If the event can happen in several ways, look at `rk.scenarios` and see that each is there.
# 4. For a figure that matters, run a second method, such as `method="splitting"`.
# 5. Remember that the bar covers the simulation alone. At five sigma, an error of 2% in the
#    volatility changes the probability by two thirds.
#
# We derived the skew correction only to first order, and the thresholds for warnings are rules of
# thumb. The evidence that they work is the [coverage study](../docs/coverage.md), which applies
# algorithm 1 to every estimator in the library.
#
# ## Exercises
#
# **1.** A plain run of $n$ draws has no hit. Find the largest $p$ under which that has a chance of
# at least 2.5%, and compare it with the library's bound.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The chance of no hit is $(1-p)^n \approx e^{-np}$. It equals 0.025 at
# $p = -\log(0.025)/n = 3.69/n$. Any larger $p$ would very probably have given a hit, so this is the
# upper end of a 95% interval. A run without a hit therefore does tell us something, but only that
# $p$ is below about $4/n$.

# %% tags=["solution"]
found = quietly(rk.probability, both, above=7, method="crude", max_evaluations=100_000)
print(found)
assert np.isclose(found.ci()[1], 3.69 / found.diagnostics["samples"], rtol=0.01)

# %% [markdown]
# **2.** Show that $n$ terms, none of them negative, can never show a coefficient of variation
# $s/\hat p$ above $\sqrt n$. What follows for a run of 1,000 draws with the shift $\theta = a + 4$,
# whose true CV is given by equation 7 of lesson 01?

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# For terms that are not negative, $\sum Y_i^2 \le (\sum Y_i)^2 = n^2\hat p^2$. So
#
# $$s^2 = \frac{\sum Y_i^2 - n\hat p^2}{n - 1} \le \frac{(n^2 - n)\,\hat p^2}{n-1} = n\,\hat p^2.$$
#
# The reported relative error is therefore never above 100%, however bad the run is. A run of 1,000
# draws cannot show a CV above 32, while the true one here is about 120. A relative error near 100%
# means only that one term dominates, and the true error may be far larger.

# %% tags=["solution"]
theta = LEVEL + 4
true_cv = np.sqrt(np.exp(theta**2) * stats.norm.sf(LEVEL + theta) / TRUTH**2 - 1)
mean, error = summary(terms((1000, 1000), theta))
seen = error / mean * np.sqrt(1000)
print(f"true CV {true_cv:.0f}; the runs show {np.median(seen):.0f}, and at most {seen.max():.0f}")
assert seen.max() <= np.sqrt(1000) < true_cv

# %% [markdown]
# ## References
#
# - The cubic transformation is due to Hall (1992), and the estimate of a Pareto shape to Hill
#   (1975).
#
# **Next:** [03 Shaking and splitting](03_splitting.ipynb)
