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
# A report says that a five-sigma loss has probability $(2.9 \pm 0.1) \times 10^{-7}$. The error bar
# came from the same sample as the estimate. When can a sample be trusted to judge itself?
#
# We will meet four ways for it to fail: skew, heavy tails, stopping at a lucky moment, and a region
# that was never sampled. The first three can be seen and mended. The fourth cannot be seen from
# inside one run at all.
#
# You need the central limit theorem. The notebook runs in under a minute, once the library's
# kernels have been compiled.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(12)
REPEATS, LIBRARY_REPEATS = 4000, 200

LEVEL = 5.0
TRUTH = stats.norm.sf(LEVEL)

# %% [markdown]
# ## 1. What an error bar claims
#
# An estimate $\hat p$ is the mean of $n$ independent terms $Y$ with mean $p$ and standard deviation
# $\sigma$. Its **standard error** is $s/\sqrt{n}$, with $s$ the sample's deviation. The usual 95%
# interval rests on the claim that
#
# $$T = \frac{\hat p - p}{s/\sqrt{n}}$$
#
# is standard normal, so that $|T| < 1.96$ in 95% of runs. That share is the **coverage**. Where $p$
# is known, we can simply count it.
#
# Plain Monte Carlo fails at once. With $n = 100{,}000$ most runs have no hit, so $s = 0$.

# %%
hits = rng.binomial(100_000, TRUTH, REPEATS)
print(f"{np.mean(hits == 0):.0%} of runs report 0 ± 0")

# %% [markdown]
# So we use **importance sampling**. Draw $Z$ from a density $q$ that visits the event
# $A = \{Z \ge 5\}$, and weight each hit by $w = \varphi/q$. The term $Y = w\,1_A$ has mean
# $\int_A (\varphi/q)\,q = p$, whatever $q$ is. We take $q$ normal, with mean $\theta$ and deviation
# $c$. This one example can show every fault.


# %%
def terms(shape, theta, c=1.0):
    """Weighted hits, as multiples of the truth."""
    xi = rng.standard_normal(shape)
    z = theta + c * xi
    return (z >= LEVEL) * c * np.exp((xi**2 - z**2) / 2) / TRUTH


def summary(y):
    """Each row's mean and standard error."""
    return y.mean(axis=-1), y.std(axis=-1, ddof=1) / np.sqrt(y.shape[-1])


def report(name, low, high):
    under, over = np.mean(high < 1), np.mean(low > 1)
    print(f"{name:22} covers {1 - under - over:.1%}; too low {under:.1%}, too high {over:.1%}")
    return 1 - under - over


mean, error = summary(terms((REPEATS, 2000), theta=5))
covered = report("a good proposal", mean - 1.96 * error, mean + 1.96 * error)
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# ## 2. Skew
#
# With $\theta = 2.8$ only one draw in seventy is a hit. The terms are mostly zero and sometimes
# large, so a run that is short of hits has both a low mean and a small $s$.

# %%
y = terms((REPEATS, 2500), theta=2.8)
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
# The estimator is unbiased, yet nearly all the misses are too low, which in risk is the bad side.
#
# We can work out by how much. Let $\gamma = \mathbb{E}(Y-p)^3/(\sigma^3\sqrt{n})$ be the skewness
# of $\hat p$, and $U = \sqrt{n}(\hat p - p)/\sigma$. The covariance of $s^2/\sigma^2$ with $U$ is
# $\gamma$, so given $U$ we expect $s \approx \sigma(1 + \gamma U/2)$, and $T \approx U - \gamma
# U^2/2$. And a variable with a small skewness $\gamma$ is about $N + \gamma(N^2 - 1)/6$, for a
# normal $N$, as its third moment confirms. Putting this in for $U$ and solving for $N$, to first
# order in $\gamma$,
#
# $$N \approx T + \frac{\gamma T^2}{3} + \frac{\gamma}{6}.$$
#
# Adding the tiny $\gamma^2T^3/27$ makes the right side increasing, and a perfect cube:
# $((1 + \gamma T/3)^3 - 1)/\gamma + \gamma/6$ (Hall, 1992). We solve it for $T$ at $N = \pm 1.96$.


# %%
def skew_interval(y):
    mean, error = summary(y)
    gamma = stats.skew(y, axis=-1) / np.sqrt(y.shape[-1])
    t = [3 / gamma * (np.cbrt(1 + gamma * (n - gamma / 6)) - 1) for n in (1.96, -1.96)]
    return mean - t[0] * error, mean - t[1] * error


low, high = skew_interval(y)
report("symmetric", mean - 1.96 * error, mean + 1.96 * error)
report("bent for skew", low, high)
assert np.mean(high < 1) < 0.025 + 4 * np.sqrt(0.025 / REPEATS) < np.mean(mean + 1.96 * error < 1)

# %% [markdown]
# Bending moves the interval up, and evens out the misses. `Estimate.ci` does this. The sample's
# $\gamma$ is about one over the root of the number of terms that matter, so `rarekit` also samples
# on while $\gamma$ is above 0.35, and warns if it ends above 0.5.
#
# ## 3. Heavy tails
#
# A narrow proposal looks attractive, since the event's mass lies just above 5. But far out it is
# thinner than $\varphi$, and the weights explode. For large $z$,
# $\log w \approx z^2(1 - c^2)/(2c^2)$, while the chance of drawing beyond $z$ has a logarithm of
# about $-z^2/(2c^2)$. So
#
# $$\mathbb{P}(w > y) \approx y^{-1/k}, \qquad k = 1 - c^2.$$
#
# This is a Pareto tail with **shape** $k$. The variance is $\int 2y\,\mathbb{P}(w > y)\,dy$ less a
# constant, which is infinite for $k \ge 1/2$. Then $s$ estimates nothing, and more samples need not
# help.

# %%
sizes = np.array([100, 300, 1000, 3000, 10_000])
fig, ax = plt.subplots()
for c, method in ((1.0, "importance"), (0.1, "broken")):
    runs = [summary(terms((1000, n), theta=5.1, c=c)) for n in sizes]
    coverage = [np.mean(np.abs(mean - 1) < 1.96 * error) for mean, error in runs]
    ax.semilogx(sizes, coverage, "o-", color=rk.plot.colour(method), label=f"deviation c = {c}")
ax.axhline(0.95, color=rk.plot.colour("exact"), ls="--", label="claimed")
ax.set(xlabel="sample size n", ylabel="coverage", ylim=(0, 1))
ax.legend(loc="lower right")
plt.show()

# %% [markdown]
# The sample can show this. Above a high threshold $u$, the Pareto tail gives
# $\mathbb{P}(\log(w/u) > x) = e^{-x/k}$, an exponential law with mean $k$. So the mean of
# $\log(w/u)$ over the largest terms estimates the shape.


# %%
def shape(y, top=50):
    largest = np.sort(y)[-top:]
    return np.log(largest[1:] / largest[0]).mean()


for c in (1.0, 0.1):
    print(f"c = {c}: shape {shape(terms(100_000, theta=5.1, c=c)):.2f}")

# %% [markdown]
# A payoff can be heavy-tailed too. A Pareto loss of index 0.9 has no mean, so it has no expected
# shortfall, and the library should not pretend that it has.


# %%
def quietly(estimator, *arguments, **options):
    """The warnings are on the result too, where we can print them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return estimator(*arguments, rng=1, **options)


wild = rk.Problem(lambda x: x[:, 0], marginals=[stats.pareto(0.9)])
found = quietly(
    rk.expectation, wild, lambda x, loss: loss, above=1e5, conditional=True, max_evaluations=10**6
)
print(*found.warnings, sep="\n")
assert found.warnings

# %% [markdown]
# ## 4. Stopping
#
# "Run until the error is 20%" makes $n$ depend on the sample. A run stops early when its relative
# error happens to look small, and the runs that look best are no fair lot. We compare a check after
# every draw with a rule that waits for 500 draws, and then plans its whole length once, with a
# margin.

# %%
y = terms((REPEATS, 2000), theta=4)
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
# The eager rule is biased upwards, because it always stops on a hit, and soonest after a run of
# them. The bias is of the order of the squared relative error, so it matters only for loose
# targets. `rarekit` starts with hundreds of draws or more, and grows its sample in a few planned
# rounds.
#
# Tuning has the same trap: whatever is fitted to a sample fits its luck. So every pilot run is
# discarded, and the answer comes from fresh draws. Correlated draws are a third trap of this kind,
# and [notebook 01](03_splitting.ipynb) shows what they do to a formula for independent ones.
#
# ## 5. What was never sampled
#
# Now let the loss be two-sided, $|Z| \ge 5$, and keep the good proposal of section 1. It can draw
# $Z \le -5$, so the estimator is still unbiased. But it does so once in $10^{23}$ draws.

# %%
z = LEVEL + rng.standard_normal(1_000_000)
y = (np.abs(z) >= LEVEL) * np.exp(LEVEL**2 / 2 - LEVEL * z) / (2 * TRUTH)
mean, error = summary(y)
print(f"estimate / truth {mean:.3f} ± {error:.3f}")
print(f"skewness {stats.skew(y) / np.sqrt(len(y)):.3f}, Pareto shape {shape(y):.3f}")
assert abs(mean - 1) > 100 * error

# %% [markdown]
# Half the answer is missing, and every diagnostic is perfect. It must be so: this sample is exactly
# the one that the one-sided problem would give, where the answer is right. No function of the
# sample can tell the two apart. The only defence is to look for the event in other ways, as
# [notebook 13](06_learned_proposals.ipynb) does. Here is the library on the same problem, repeated.

# %%
both = rk.Problem(lambda x: np.abs(x[:, 0]), dim=1)
runs = [rk.probability(both, above=LEVEL, rng=seed) for seed in range(LIBRARY_REPEATS)]
covered = report("rarekit", *np.transpose([run.ci() for run in runs]) / (2 * TRUTH))
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / LIBRARY_REPEATS)

# %% [markdown]
# And when it finds nothing, it says that, and gives a bound in place of "0 ± 0".

# %%
never = quietly(rk.probability, rk.Problem(lambda x: np.minimum(x[:, 0], 3), dim=1), above=4)
print(never)
assert not never.converged

# %% [markdown]
# ## 6. A checklist
#
# 1. Read `warnings` and `converged` before the value.
# 2. Quote `ci()`, and not the value plus or minus two errors.
# 3. If the event can happen in several ways, look at `rk.scenarios` and see that each is there.
# 4. For a figure that matters, run a second method, such as `method="splitting"`.
# 5. Remember that the bar covers the simulation alone. At five sigma, an error of 2% in the
#    volatility changes the probability by two thirds.
#
# We derived the skew correction only to first order, and the thresholds for warnings are rules of
# thumb. The evidence that they work is the [coverage study](../docs/coverage.md), which repeats
# section 1's count for every estimator in the library.
#
# ## Exercises
#
# **1.** A plain run of $n$ draws has no hit. Find the largest $p$ under which that has a chance of
# at least 2.5%, and compare it with the library's bound.

# %% tags=["solution"]
# Solution to exercise 1
# (1 - p)^n = 0.025 gives p close to -log(0.025) / n = 3.7 / n.
found = quietly(rk.probability, both, above=7, method="crude", max_evaluations=100_000)
print(found)
assert np.isclose(found.ci()[1], 3.69 / found.diagnostics["samples"], rtol=0.01)

# %% [markdown]
# **2.** For $c = 1$, complete the square to show that
# $\mathbb{E}Y^2 = e^{\theta^2}\,\mathbb{P}(Z \ge 5 + \theta)$. With too large a shift, $\theta =
# 9$, nearly every draw is a hit. How does the true coefficient of variation, CV $= \sigma/p$,
# compare with that seen by a typical run of 1,000 draws?

# %% tags=["solution"]
# Solution to exercise 2
true_cv = np.sqrt(np.exp(81) * stats.norm.sf(14) / TRUTH**2 - 1)
mean, error = summary(terms((1000, 1000), theta=9))
seen_cv = np.median(error / mean) * np.sqrt(1000)
print(f"true CV {true_cv:.0f}, typical seen {seen_cv:.0f}; typical estimate {np.median(mean):.2f}")
assert seen_cv < true_cv / 3
# A sample of n positive terms cannot show a CV above the root of n. Many hits prove nothing.

# %% [markdown]
# ## References
#
# - The cubic transformation is due to Hall (1992), and the estimate of a Pareto shape to Hill
#   (1975).
