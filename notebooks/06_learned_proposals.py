# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Learning a proposal, and catching it out
#
# Splitting found the hedger's three-in-a-million loss in [notebook 01](03_splitting.ipynb), at a
# work of about 2,000 evaluations for each unit of squared relative error. On the way it saw
# thousands of disasters, and used them only as tally marks. Can we learn what a disaster looks
# like, and then draw them directly?
#
# We can, and the work falls below 100. But a learned sampler can be confidently wrong, so the
# second half of this notebook is about catching it. Together they make the library's default
# method.
#
# You need notebook 01, eigenvalues, and section 1 of [notebook 12](02_error_bars.ipynb). The
# notebook runs in under a minute, once the library's kernels have been compiled.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(13)
EXAMPLES, DRAWS, COMPONENTS, REPEATS = 4000, 200_000, 16, 100

model, LIMIT = rk.models.Hedging(), -2.4
TRUTH, TRUTH_ERROR = 3.132e-6, 0.006e-6  # From a sampler that shares no code with rarekit.


def show(name, terms, truth=TRUTH):
    """Print the mean of independent terms over the truth, and their squared CV: the work W."""
    value, error = terms.mean(), terms.std() / np.sqrt(len(terms))
    work = terms.var() / value**2
    print(f"{name:24} {value / truth:.3f} ± {error / truth:.3f} of the truth, W = {work:,.0f}")
    return value, error


# %% [markdown]
# ## 1. The ideal proposal
#
# Importance sampling draws $Z$ from a **proposal** $q$, and averages $w\,1_A$, with the weight
# $w = \varphi/q$. Write $\pi = \varphi\,1_A/p$ for the law of $Z$ given the event. If $q = \pi$,
# every draw hits and has $w = p$, so there is no variance. For any other $q$, the second moment is
# $\int_A w^2 q = \int_A w\,\varphi = p\,\mathbb{E}_\pi[w]$, and so
#
# $$W = \mathrm{CV}^2 = \mathbb{E}_\pi\!\left[\frac{w}{p}\right] - 1.$$
#
# The cost is the mean weight *of true disasters*. One kind of disaster that $q$ rarely draws is
# enough to ruin it.
#
# The **cross-entropy** method makes the mean of $\log w$ under $\pi$ least, which is easier. As
# $\log w = \log\varphi - \log q$, that maximises $\mathbb{E}_\pi[\log q]$: fit $q$ to examples of
# the event by maximum likelihood. `rk.scenarios` supplies the examples.
#
# ## 2. The obvious fit fails
#
# Plain sampling has $W = 320{,}000$. Let us fit a normal law that differs only in its mean
# $\theta$. Then $\theta$ is the examples' average, and $\log w = |\theta|^2/2 - \theta \cdot Z$.

# %%
examples = rk.scenarios(model, below=LIMIT, size=EXAMPLES, rng=1)

theta = examples.mean(axis=0)
z = theta + rng.standard_normal((DRAWS, 50))
print(f"mean shift: {np.sum(model.score(z) <= LIMIT)} hits in {DRAWS:,} draws")
rk.plot.paths(model, examples)
plt.show()

# %% [markdown]
# The shift hardly helps, and the paths show why. A hedger who is short an option loses on a large
# move between two trades, in *either* direction. Most of these years end in a crash, but each also
# has swings before it, up in one year and down in another. Those cancel in the average, which is
# too calm to be a disaster. We need covariances, and several components.
#
# But every fitted number has a price. If $\theta$ is off by $\epsilon$ in a direction that the
# score ignores, the weight gains an independent factor $e^{-\epsilon\xi - \epsilon^2/2}$, with
# $\xi$ standard normal. Its mean square is $e^{\epsilon^2}$. From $m$ examples, $\epsilon^2 \approx
# 1/m$ in each of $d$ directions, so the second moment is multiplied by
#
# $$e^{d/m}.$$
#
# The same holds for any parameters, with $d$ their number. Sixteen full covariances in 50
# dimensions have over 20,000. So we must fit only where it matters.
#
# ## 3. The few directions that matter
#
# Along a unit vector $u$ that the score ignores, the examples are still standard normal, so their
# mean square $u^\top M u$ is 1, where $M$ is the average of $ZZ^\top$. Eigenvalues of $M$ far from
# 1 therefore mark the directions that matter. Along one fixed direction, noise moves the root mean
# square by about $1/\sqrt{m}$. The extreme direction gathers the noise of all $d$, so noise alone
# spreads the eigenvalues over about $(1 \pm \sqrt{d/m})^2$, the grey band below.

# %%
moments, axes = np.linalg.eigh(examples.T @ examples / EXAMPLES)
low, high = (1 + np.array([-1, 1]) * np.sqrt(50 / EXAMPLES)) ** 2
U = axes[:, (moments > high + 0.1) | (moments < low - 0.1)]

fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), width_ratios=(3, 2))
left.axhspan(low, high, color=rk.plot.colour("crude"), alpha=0.3, lw=0)
left.plot(range(1, 51), moments[::-1], ".", color=rk.plot.colour("importance"))
left.set(xlabel="rank", ylabel="eigenvalue of M")
picture = right.imshow(U @ U.T, cmap="Greens", vmin=0)
right.set(xlabel="step", ylabel="step", title="projection on the chosen directions")
right.grid(False)
fig.colorbar(picture)
plt.show()

# %% [markdown]
# About ten directions stand out. The blocks on the right show what they are: the sum of the five
# steps between two trades. Nobody told the method about the trading dates.
#
# ## 4. A mixture in those directions
#
# Let $Y = U^\top Z$ be the coordinates along the chosen directions $U$. We draw $Y$ from a mixture
# $g$ of normal laws and leave all other directions standard. Those cancel from the weight, which is
# $w = \varphi(Y)/g(Y)$ whatever the full dimension.
#
# If we knew which component each example came from, the best fit would be each group's share, mean
# and covariance. If we knew the fit, Bayes' rule would give each example's chance of belonging to
# each component. **Expectation-maximisation** alternates the two.
#
# A best fit has lighter tails than the law that it fits, so we widen it. We also give a share
# $\delta = 10\%$ to one broad **defensive** component $g_0$. Then $g \ge \delta g_0$, so no weight
# is over ten times what $g_0$ alone would give.


# %%
def log_densities(y, mixture):
    return np.array([np.log(share) + law.logpdf(y) for share, law in mixture])


def fit(y, components, rounds=20):
    seeds = y[rng.choice(len(y), components, replace=False)]
    belonging = special.softmax(-((y - seeds[:, None]) ** 2).sum(axis=2) / 2, axis=0)
    for _ in range(rounds):
        mixture = []
        for weights in belonging:
            cov = np.cov(y.T, aweights=weights) + 0.2 * np.eye(y.shape[1])
            law = stats.multivariate_normal(np.average(y, axis=0, weights=weights), cov)
            mixture.append((0.9 * weights.mean(), law))
        belonging = special.softmax(log_densities(y, mixture), axis=0)
    return [*mixture, (0.1, stats.multivariate_normal(y.mean(axis=0), 1.3 * np.cov(y.T)))]


def log_weights(y, mixture):
    return stats.norm.logpdf(y).sum(axis=1) - special.logsumexp(log_densities(y, mixture), axis=0)


def sample(mixture, size):
    """The terms of fresh draws, so that the fit's luck cannot bias them."""
    counts = rng.multinomial(size, [share for share, _ in mixture])
    parts = [law.rvs(n, random_state=rng) for n, (_, law) in zip(counts, mixture)]
    y, z = np.vstack(parts), rng.standard_normal((size, 50))
    hit = model.score(z + (y - z @ U) @ U.T) <= LIMIT
    terms = np.zeros(size)
    terms[hit] = np.exp(log_weights(y[hit], mixture))
    return terms


for components in (1, COMPONENTS):
    terms = sample(fit(examples @ U, components), DRAWS)
    value, error = show(f"{components} + 1 components", terms)
assert abs(value - TRUTH) < 4 * error < TRUTH / 4

# %% [markdown]
# The mixture beats splitting many times over. The library does the same, and then repeats the fit
# on its own weighted hits, which are cheaper examples than shaken ones, for as long as that pays.
# The cost below includes all that learning.

# %%
learned = rk.probability(model, below=LIMIT, rtol=0.005, rng=1)
assert abs(learned.value - TRUTH) < 4 * np.hypot(learned.stderr, TRUTH_ERROR)
print(f"{learned.value:.1e}, because {learned.diagnostics['choice']}")

fig, ax = plt.subplots()
for method, precisions in (("splitting", (0.1, 0.05, 0.025)), ("auto", (0.1, 0.05, 0.02, 0.01))):
    runs = [rk.probability(model, below=LIMIT, method=method, rtol=r, rng=rng) for r in precisions]
    points = [(run.rel_error, run.evaluations) for run in runs + [learned] * (method == "auto")]
    shade = rk.plot.colour("importance" if method == "auto" else method)
    ax.loglog(*np.transpose(points), "o-", color=shade, label=f'method="{method}"')
errors = np.array([0.1, 0.005])
ax.loglog(errors, 1 / TRUTH / errors**2, color=rk.plot.colour("crude"), label="plain, by formula")
ax.set(xlabel="relative error", ylabel="evaluations, pilots included")
ax.set_xticks([0.1, 0.05, 0.02, 0.01, 0.005], ["10%", "5%", "2%", "1%", "0.5%"])
ax.tick_params(axis="x", which="minor", labelbottom=False)
ax.invert_xaxis()
ax.legend()
plt.show()

# %% [markdown]
# For a rough answer, learning cannot repay its cost, and the default stays with splitting. The more
# precision we ask for, the more it wins.
#
# ## 5. Confidently wrong
#
# A proposal knows only the disasters that it was shown. Take a loss in one dimension that can
# happen in two ways, $Z \ge 5$ or $Z \le -5.35$. The second holds 13% of the probability. Suppose
# that the examples missed it, so that we fitted a shift to the first alone.


# %%
def two_ways(z):
    return np.maximum(z[:, 0], -z[:, 0] - 0.35)


problem, exact = rk.Problem(two_ways, dim=1), stats.norm.sf(5) + stats.norm.sf(5.35)


def shifted_log_weights(z, theta=5.2):
    return theta**2 / 2 - theta * z[:, 0]


z = 5.2 + rng.standard_normal((DRAWS, 1))
value, error = show("one shift", (two_ways(z) >= 5) * np.exp(shifted_log_weights(z)), exact)
print(f"that is {(exact - value) / error:.0f} standard errors too low")
assert exact - value > 10 * error

# %% [markdown]
# The weights are even and the error bar is tiny. A second estimate by splitting, good to 10%, would
# not catch a 13% shortfall either. To see it at four standard errors, splitting would need 3%, and
# would then be the main cost.
#
# ## 6. The audit
#
# Section 1 offers a far sharper test. The weight can be computed at *any* point, including points
# that the proposal did not draw. Take **witnesses** from $\pi$ by another route, and weigh them. A
# region where $w$ is $r$ times $p$ is drawn $r$ times less often than its share of the event. So a
# witness with $r$ above the number of draws stands in a place that the run never sees.

# %%
witnesses = rk.scenarios(problem, above=5, size=100, rng=1)
log_ratios = (shifted_log_weights(witnesses) - np.log(value)) / np.log(10)
unseen = np.mean(log_ratios > np.log10(DRAWS))

fig, ax = plt.subplots(figsize=(6.8, 3.2))
ax.hist(log_ratios, np.arange(-3, 29), color=rk.plot.colour("importance"))
ax.axvline(np.log10(DRAWS), color=rk.plot.colour("threshold"), ls=":", label="number of draws")
ax.set(xlabel="log10 of weight / estimate", ylabel="witnesses")
ax.legend()
plt.show()
assert abs(unseen - (1 - value / exact)) < 4 * np.sqrt(0.13 * 0.87 / len(witnesses))

# %% [markdown]
# The missing region is twenty orders of magnitude away from the rest, so one witness is proof.
# A region that holds a share $s$ of the event escapes $m$ independent witnesses with chance
# $(1-s)^m$. Finding it thus takes a few times $1/s$ points, where comparing two estimates would
# take $16/s^2$. As the error bar shrinks, so does the share that may go unseen, and the library's
# search grows like `1 / rtol`.
#
# It calls three kinds of witness: its own hits after shaking, which wander into neighbouring
# regions; a fresh splitting run; and hits among very wide normals, which ignore the levels. Heavy
# witnesses join the examples, and the proposal is fitted again. If it still fails, or its weights
# have a heavy tail, or it falls short of the splitting estimate, the default goes back to
# splitting.

# %%
runs = [rk.probability(problem, above=5, rtol=0.005, rng=seed) for seed in range(REPEATS)]
covered = np.mean([low <= exact <= high for low, high in (run.ci() for run in runs)])
print(f"two ways to lose: {covered:.0%} of the 95% intervals hold the truth")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / len(runs))

# %% [markdown]
# Here is a case that no small mixture can fit: any one of 100 inputs may be the large one.

# %%
worst = rk.Problem(lambda z: z.max(axis=1), dim=100)
found = rk.probability(worst, above=5, rtol=0.05, rng=1)
print(f"{found.value:.0e} by {found.method}, because {found.diagnostics['choice']}")
assert abs(found.value - (1 - stats.norm.cdf(5) ** 100)) < 4 * found.stderr

# %% [markdown]
# ## 7. When to use it
#
# Leave `method="auto"` to decide. Learning wins when the event is driven by up to a few dozen
# directions and you want better than about 5%. `method="importance"` insists on it, and warns
# where the default would have gone back.
#
# The audit is evidence and not proof. A small region that neither the levels, nor shaking, nor wide
# normals lead to will still be missed, and wide normals find little in many relevant dimensions.
#
# ## Exercises
#
# **1.** Check the factor $e^{d/m}$ of section 2. For the event $Z_1 \ge 5$ in 100 dimensions, shift
# $Z_1$ by 5.2, and each other coordinate by $\pm 0.1$, the noise of $m = 100$ examples.

# %% tags=["solution"]
# Solution to exercise 1
theta = np.r_[5.2, 0.1 * rng.choice([-1, 1], 99)]
z = theta + rng.standard_normal((50_000, 100))
squares = (z[:, 0] >= 5) * np.exp(theta @ theta - 2 * z @ theta)
clean = np.exp(5.2**2) * stats.norm.sf(10.2)  # The second moment with the first shift alone.
factor, error = squares.mean() / clean, squares.std() / clean / np.sqrt(len(z))
print(f"the second moment grows {factor:.1f} ± {error:.1f} times; exp(99/100) = {np.exp(0.99):.1f}")
assert abs(factor - np.exp(0.99)) < 4 * error

# %% [markdown]
# **2.** Mend section 5's proposal by drawing one point in ten from a second shift, of $-5.5$. Weigh
# each draw by the density of the *whole* mixture.

# %% tags=["solution"]
# Solution to exercise 2
z = np.where(rng.random((DRAWS, 1)) < 0.1, -5.5, 5.2) + rng.standard_normal((DRAWS, 1))
density = 0.9 * np.exp(-shifted_log_weights(z)) + 0.1 * np.exp(-shifted_log_weights(z, -5.5))
value, error = show("two shifts", (two_ways(z) >= 5) / density, exact)
assert abs(value - exact) < 4 * error

# %% [markdown]
# ## References
#
# - Agarwal, De Marco, Gobet and Liu (2017), *Rare event simulation related to financial risks:
#   efficient estimation and sensitivity analysis*, hal-01219616, section 3.1: the hedging example.
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 1: the cross-entropy method.
