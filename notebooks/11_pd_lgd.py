# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # When defaults and recoveries move together
#
# A pool holds 200 loans of one unit each. A default loses only a share of its loan, the **loss
# given default** (LGD). The rest of the loan is the **recovery**. The LGD is random, and it is
# correlated with the defaults. What is the chance of losing 20 units, a tenth of the pool?
#
# With the parameters of Scott (2015) we will find $1.87 \times 10^{-7}$. We will also find that the
# *signs* of two correlations change the answer by a factor of nearly a thousand.
#
# **You will learn**
#
# - how to model an LGD that depends on the economy and on the default;
# - how to twist a loss whose law has no formula, and draw from it by rejection;
# - why a sampler should be tested far deeper in the tail than it will be used.
#
# **You need** [lesson 10](10_credit_tilts.ipynb), which derives the shift and the twist. The
# notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The model, and plain Monte Carlo](#1.-The-model,-and-plain-Monte-Carlo)
# - [2\. Twisting one borrower's loss](#2.-Twisting-one-borrower's-loss)
# - [3\. Drawing by rejection](#3.-Drawing-by-rejection)
# - [4\. An answer without simulation](#4.-An-answer-without-simulation)
# - [5\. Is the twist worth its trouble?](#5.-Is-the-twist-worth-its-trouble?)
# - [6\. What the signs mean](#6.-What-the-signs-mean)
# - [7\. Breaking it](#7.-Breaking-it)
# - [8\. When to use it](#8.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 7  # of every random number below
LEVEL = 20  # the loss that counts as a disaster, in loans. Try 30.
BETA = 0.25  # the correlation of the two factors
RHO = 0.2  # the correlation of a borrower's own two normals
SAMPLES = 2500  # simulated pools in a run
REPEATS = 20  # runs in the test of the error bars

# %%
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft, optimize, special, stats

import rarekit as rk
from rarekit.credit import tail_probability
from rarekit.plot import colour

rk.plot.use_style()
rng = np.random.default_rng(SEED)

pool = rk.credit.PdLgd(
    obligors=200,
    pd=0.029,
    lgd_beta=(0.63, 0.975),
    pd_loading=0.25,
    lgd_loading=0.0588**0.5,
    factor_correlation=BETA,
    idiosyncratic_correlation=RHO,
)
N, a, b = pool.obligors, pool.pd_loading, pool.lgd_loading


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model, and plain Monte Carlo
#
# In the model of Miu and Ozdemir (2006), each borrower has two standard normal numbers. The first,
# $D_i$, decides whether it defaults. The second, $G_i$, decides how much is then lost. Here is how
# they might look for many borrowers.

# %%
scores = np.linspace(-12, 12, 12_001)
LGDS = stats.beta(*pool.lgd_beta).ppf(special.ndtr(scores))  # A table, since ppf is slow.

axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)[1]
for ax, correlation in zip(axes, (0.5, -0.5)):
    d, g = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 3000).T
    shades = np.where(d < special.ndtri(pool.pd), colour("threshold"), colour("crude"))
    ax.scatter(d, np.interp(g, scores, LGDS), s=4, c=shades)
    ax.set(xlabel="$D_i$", title=f"correlation {correlation:+}")
axes[0].set_ylabel("LGD, which rises with $G_i$")
plt.show()

# %% [markdown]
# **Figure 1.** Borrowers with a low $D_i$ default (red), and only their LGDs count. A positive
# correlation gives them light losses, and a negative one heavy losses. The correlations here are
# exaggerated.
#
# Each number mixes a shared factor with the borrower's own luck, as in lesson 10:
#
# $$D_i = a\,Z_D + \sqrt{1 - a^2}\,\epsilon_i, \qquad G_i = b\,Z_G + \sqrt{1 -
# b^2}\,\eta_i. \tag{1}$$
#
# The factors $Z_D$ and $Z_G$ have correlation $\beta$. We build them from a pair $Z$ of independent
# normals, as $Z_D = Z_1$ and $Z_G = \beta Z_1 + \sqrt{1 - \beta^2}\,Z_2$. The borrower's own
# $\epsilon_i$ and $\eta_i$ have correlation $\rho$. Scott's values are $a = 0.25$, $b = 0.24$,
# $\beta = 0.25$, $\rho = 0.2$ and a PD of 2.9%.
#
# A default is $D_i < \Phi^{-1}(\text{PD})$. Given $Z$, that is the same as
#
# $$\epsilon_i < c(Z) = \frac{\Phi^{-1}(\text{PD}) - aZ_D}{\sqrt{1 - a^2}}. \tag{2}$$
#
# The LGD has a **beta law**, whose density between 0 and 1 is proportional to $y^{r-1}(1-y)^{s-1}$,
# here with $r = 0.63$ and $s = 0.975$. We make it as that law's quantile at $\Phi(G_i)$. The
# borrower's loss $Y_i$ is its LGD if it defaults, and zero if not. We want $p = \mathbb{P}(A)$ for
# $A = \{L \ge x\}$, where $L = \sum_i Y_i$.


# %%
def cut(z):
    return (special.ndtri(pool.pd) - a * z[..., 0]) / np.sqrt(1 - a**2)  # equation (2)


def lgd(z, eta, beta=BETA):
    g = b * (z @ [beta, np.sqrt(1 - beta**2)]) + np.sqrt(1 - b**2) * eta  # equation (1)
    return np.interp(g, scores, LGDS)


def borrowers(z):
    """One borrower's loss Y for each row of z."""
    eta, other = rng.standard_normal((2, len(z)))
    defaults, y = RHO * eta + np.sqrt(1 - RHO**2) * other < cut(z), np.zeros(len(z))
    y[defaults] = lgd(z[defaults], eta[defaults])
    return y


z = rng.standard_normal((20_000, 2))
plain = sum(borrowers(z) for _ in range(N))
print(f"the largest of {len(plain):,} plain losses is {plain.max():.0f}")
value, error = summary(plain >= 6)
found = tail_probability(pool, 6, rng=SEED)
print(f"P(L >= 6): plain {value:.4f} ± {error:.4f}, rarekit {found}")
assert abs(value - found.value) < 4 * np.hypot(error, found.stderr)

# %% [markdown]
# The library agrees with the model at a loss that plain simulation can reach. At $x = 20$, plain
# simulation would need five million pools for each hit.
#
# ## 2. Twisting one borrower's loss
#
# Given $Z$, the $Y_i$ are independent and alike, so we look at one of them. It is usually zero, and
# otherwise it is spread between 0 and 1.
#
# Its law has no formula, but we can tabulate it. Fix $\eta$ as well as $Z$. The LGD is then known.
# And $\epsilon$ is normal with mean $\rho\eta$ and variance $1 - \rho^2$, so by equation (2) the
# chance of a default with $\eta$ in a short interval $d\eta$ is
#
# $$\Phi\left(\frac{c(Z) - \rho\eta}{\sqrt{1 - \rho^2}}\right)\varphi(\eta)\,d\eta. \tag{3}$$
#
# A grid of $\eta$ thus gives a list of losses $y_j$ with probabilities $m_j$. The remaining
# probability belongs to a loss of zero.
#
# To twist this law, we multiply the probability of each loss $y$ by $e^{\theta y}$ and normalise.
# Move the slider to see the effect in a bad economy.


# %%
def loss_law(z, beta=BETA, rho=RHO, spacing=0.2):
    """The losses y and their probabilities m, a row of each for each row of z."""
    eta = np.arange(-8, 8, spacing)
    default = special.ndtr((cut(z)[:, None] - rho * eta) / np.sqrt(1 - rho**2))
    return lgd(z[:, None], eta, beta), default * stats.norm.pdf(eta) * spacing  # equation (3)


BAD = np.array([[-3.5, 2.0]])


def draw(ax, theta):
    (y,), (m,) = loss_law(BAD, spacing=0.001)
    twisted = m * np.exp(theta * y) / (1 + m @ np.expm1(theta * y))
    bins = np.linspace(0, 1, 21)
    ax.hist(y, bins, weights=twisted, color=colour("importance"), label="twisted")
    ax.hist(y, bins, weights=m, histtype="step", color=colour("exact"), label="plain")
    ax.set(xlabel="loss of a defaulter", ylabel="probability")
    ax.set_title(f"{twisted.sum():.0%} default; mean L = {N * twisted @ y:.0f}")
    ax.legend()


rk.plot.slider(draw, "θ", np.arange(0, 2.1, 0.25), stills=(0, 1, 2))

# %% [markdown]
# **Figure 2.** One borrower's loss in the economy $Z = (-3.5, 2)$, leaving out the large
# probability of no loss. The twist makes defaults both more common and more severe.
#
# The number that normalises the twisted law is $e^k$, where
#
# $$e^k = \mathbb{E}[e^{\theta Y} \mid Z] = 1 + \sum_j m_j\left(e^{\theta y_j} - 1\right). \tag{4}$$
#
# So one borrower has the weight $e^{k - \theta Y}$, and the pool has the product of these,
#
# $$w_2 = e^{Nk - \theta L}. \tag{5}$$
#
# As in lesson 10, we choose $\theta$ to lift the mean loss to $x$, and take $\theta = 0$ if the
# mean is there already:
#
# $$N e^{-k}\sum_j m_j\,y_j\,e^{\theta y_j} = x. \tag{6}$$
#
# Any $\theta$ gives an unbiased estimate, so a rough solution will do. But $k$ must be accurate for
# the $\theta$ that we use, because its error enters the weight $N$ times.
#
# **Algorithm 1: the twist in one economy.**
#
# 1. Tabulate the losses and their probabilities by equation (3).
# 2. Solve equation (6) by bisection: starting from zero, add each of 8, 4, 2, ... to $\theta$ if
#    the mean loss stays below $x$.
# 3. Compute $k$ by equation (4).


# %%
def cumulant(theta, y, m):
    return np.log1p((m * np.expm1(theta * y)).sum(axis=1, keepdims=True))  # equation (4)


def twist(z, x):
    """theta and k for each row of z."""
    y, m = loss_law(z)  # step 1
    theta = np.zeros((len(z), 1))
    for step in 8 / 2 ** np.arange(12):  # step 2
        trial = theta + step
        mean = (m * y * np.exp(trial * y - cumulant(trial, y, m))).sum(axis=1, keepdims=True)
        theta += step * (N * mean < x)  # equation (6)
    return theta[:, 0], cumulant(theta, y, m)[:, 0]  # step 3


print(f"in that economy, a mean loss of {LEVEL} takes θ = {twist(BAD, LEVEL)[0][0]:.2f}")

# %% [markdown]
# ## 3. Drawing by rejection
#
# We know how to draw a plain borrower, and we want a twisted one. **Rejection sampling** draws
# plain borrowers and throws some away, with light losses thrown away more often than heavy ones.

# %%
y, height = borrowers(np.repeat(BAD, 3000, axis=0)), rng.random(3000)
shades = np.where(height < np.exp(-2 * (1 - y)), colour("importance"), colour("crude"))
shares = np.linspace(0, 1)
ax = plt.subplots()[1]
ax.scatter(y, height, s=8, c=shades)
ax.plot(shares, np.exp(-2 * (1 - shares)), color=colour("exact"))
ax.set(xlabel="loss $y$ of a plain borrower", ylabel="uniform random height")
plt.show()

# %% [markdown]
# **Figure 3.** Rejection at $\theta = 2$. Each plain borrower gets a random height, and is kept
# (green) if it lies under the curve. The column at zero holds those that did not default.
#
# The curve is the chance of keeping a loss $y$:
#
# $$\mathbb{P}(\text{keep} \mid y) = e^{-\theta(1 - y)}. \tag{7}$$
#
# It never exceeds 1, because $y \le 1$. And it is a constant times $e^{\theta y}$. So the borrowers
# that we keep have the plain law times $e^{\theta y}$, normalised, which is exactly the twisted
# law.
#
# It remains to shift the economy. As in lesson 10, $e^{Nk - \theta x}$ is an upper bound on
# $\mathbb{P}(A \mid Z)$. We shift $Z$ to the point $\mu$ where that bound times the normal density
# is largest, which is the minimum of
#
# $$|z|^2/2 + \theta x - Nk. \tag{8}$$
#
# **Algorithm 2: two stages, with rejection.**
#
# 1. Find $\mu$ by minimising equation (8).
# 2. Draw $Z$ with mean $\mu$, and weight $w_1 = e^{|\mu|^2/2 - \mu \cdot Z}$.
# 3. Find $\theta$ and $k$ by Algorithm 1.
# 4. For each of the $N$ loans, draw plain borrowers until one is kept by equation (7). Add up their
#    losses.
# 5. Record $w_1 w_2$ if $L \ge x$, and zero otherwise. Average over many pools.
#
# The argument `slip` is for section 7. Until then it is zero.


# %%
def two_stage(x, slip=0):
    """The term of each pool."""

    def depth(z):
        theta, k = twist(z[None], x)
        return z @ z / 2 + (theta * x - N * k)[0]  # equation (8)

    mu = optimize.minimize(depth, [-4, 2], method="Nelder-Mead", tol=0.01).x.round(1)  # step 1
    z = mu + rng.standard_normal((SAMPLES, 2))  # step 2
    theta, k = twist(z, x)  # step 3
    losses, waiting = np.zeros(SAMPLES), np.repeat(np.arange(SAMPLES), N)
    while len(waiting):  # step 4; `waiting` holds the pool of each loan still to be drawn
        y = borrowers(z[waiting])
        chance = np.exp(-theta[waiting] * (1 - y) + slip * k[waiting])  # equation (7)
        kept = rng.random(len(y)) < chance
        losses += np.bincount(waiting[kept], y[kept], SAMPLES)
        waiting = waiting[~kept]
    return (losses >= x) * np.exp(mu @ mu / 2 - z @ mu + N * k - theta * losses)  # step 5


value, error = summary(two_stage(LEVEL))
found = tail_probability(pool, LEVEL, rng=SEED)
print(f"by hand  {value:.2e} ± {error:.0e}\nrarekit  {found}")

# %% [markdown]
# A few thousand pools do the work of a billion plain ones.
#
# By equations (7) and (4), a trial succeeds with the chance $e^{k - \theta}$. So each loan takes
# $e^{\theta - k}$ trials on average, and most are spent on borrowers who do not default. The
# library avoids that. It draws the number of defaults as one binomial, and uses rejection only for
# the defaulters' LGDs.
#
# ## 4. An answer without simulation
#
# The two samplers agree, but they rest on the same idea. For an independent check we compute the
# law of $L$ numerically. You may skip the details: what follows needs only the function `exact`.
#
# The law of a sum of independent losses is a convolution, and the fast Fourier transform turns a
# convolution into a product. Rounding would swamp probabilities below about $10^{-16}$, so we tilt
# the whole law towards $x$ before the transform, and undo the tilt after it.
#
# **Algorithm 3: the tail by convolution.**
#
# 1. Lay a grid over $Z$, and tabulate one borrower's loss at each point.
# 2. Choose one $\theta$ for all points, to minimise $\mathbb{E}\,e^{\theta(L - x)}$.
# 3. Share each loss between the two nearest multiples of 1/40, in a way that keeps its mean.
# 4. Tilt, transform, raise to the power $N$, average over $Z$, and transform back.
# 5. Undo the tilt, and add up the probabilities beyond $x$.


# %%
def exact(x, beta=BETA, rho=RHO, parts=40):
    z = np.mgrid[-15:5:0.5, -8:12:0.5].reshape(2, -1).T  # step 1
    y, m = loss_law(z, beta, rho)

    def log_sizes(theta):
        log_chances = stats.norm.logpdf(z).sum(axis=1) + np.log(0.5**2)
        return log_chances + N * cumulant(theta, y, m)[:, 0] - theta * x

    theta = optimize.fminbound(lambda t: special.logsumexp(log_sizes(t)), 0, 8, xtol=0.01)  # step 2
    sizes = np.exp(log_sizes(theta))
    used = sizes > 1e-7 * sizes.max()
    nearness = np.maximum(1 - np.abs(y[used, :, None] * parts - np.arange(parts + 1)), 0)  # step 3
    one = np.einsum("zj,zjl->zl", m[used], nearness)
    one[:, 0] += 1 - one.sum(axis=1)
    one *= np.exp(theta * np.arange(parts + 1) / parts)  # step 4
    totals, length = one.sum(axis=1), fft.next_fast_len(N * parts + 1)
    sizes = sizes[used] * (totals / np.exp(cumulant(theta, y, m)[used, 0])) ** N
    tilted = fft.irfft(sizes @ fft.rfft(one / totals[:, None], length) ** N, length)
    excess = np.arange(length) / parts - x  # step 5
    return (tilted * np.exp(-theta * np.maximum(excess, 0))) @ np.clip(excess * parts + 0.5, 0, 1)


TRUTH = exact(LEVEL)
print(f"p = {TRUTH:.2e}")
assert abs(value - TRUTH) < 4 * error < TRUTH / 2
assert abs(found.value - TRUTH) < 4 * found.stderr

# %% [markdown]
# Both samplers agree with it. The multiples of 1/40 make it about 0.1% too high here, and 0.6% at
# the deepest level below.
#
# ## 5. Is the twist worth its trouble?
#
# The shift alone would be much simpler. We repeat it, the two stages and the library's default at
# equal cost, pilot runs included.


# %%
def fixed_cost(method, seed):
    """Spend 4,000 pools. The warning that the budget ran out is not shown."""
    options = {"method": method, "rng": seed, "rtol": 1e-6, "max_evaluations": 4000}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return tail_probability(pool, LEVEL, **options)


METHODS = {"first-stage": "shift alone", "two-stage": "shift and twist", "auto": "default"}
ax = plt.subplots()[1]
for place, (method, name) in enumerate(METHODS.items()):
    runs = [fixed_cost(method, SEED + i) for i in range(REPEATS)]
    covered = sum(low <= TRUTH <= high for low, high in (run.ci() for run in runs))
    cv = np.median([run.diagnostics["cv"] for run in runs])
    print(f"{name:16} median CV {cv:4.1f}; {covered} of {REPEATS} intervals hold the truth")
    ratios = [run.value / TRUTH for run in runs]
    ax.plot(place + np.linspace(-0.3, 0.3, REPEATS), ratios, "o", ms=4, color=colour(method))
ax.axhline(1, color=colour("exact"), ls="--")
ax.set(xticks=range(3), xticklabels=METHODS.values(), ylabel="estimate / truth")
plt.show()
assert covered / REPEATS > 0.95 - 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# **Figure 4.** Repeated runs of each method, with 4,000 pools in a run.
#
# The twist is worth it. In a pool this small, much of the event is bad luck in an economy that is
# only poor, and the shift alone seldom draws that. Its estimator is unbiased but skewed, so a
# typical run is too low.
#
# The library's default method also fits the shape of its proposal, as in lesson 10. It has the
# lowest CV, although on so small a budget its longer pilot uses up the gain.
#
# ## 6. What the signs mean
#
# Scott's $\beta$ and $\rho$ are positive. By Figure 1, that makes defaults go with *light* losses.
# In a real downturn, the assets that secure the loans are worth least when defaults are most
# common. This is called **downturn LGD**, and it takes negative signs.
#
# The beta law itself has a mean of 0.393. Here is the mean LGD among those who default, and our
# probability, for each choice of signs.

# %%
print(" beta   rho  LGD of defaulters  P(L >= x)")
for beta, rho in ((BETA, RHO), (-BETA, RHO), (BETA, -RHO), (-BETA, -RHO)):
    signed = replace(pool, factor_correlation=beta, idiosyncratic_correlation=rho)
    found = tail_probability(signed, LEVEL, rtol=0.03, rng=rng)
    print(f"{beta:+.2f}  {rho:+.1f}  {signed.expected_loss / (N * pool.pd):17.3f}  {found}")
assert abs(found.value - exact(LEVEL, beta, rho)) < 4 * found.stderr
downturn = signed

# %% [markdown]
# Downturn LGD doubles the expected loss, and makes the disaster nearly a thousand times likelier.
# The gap should widen along the tail.

# %%
truths = {x: exact(x) for x in (20, 60, 100, 120)}
thresholds = np.arange(20, 121, 20)
ax = plt.subplots()[1]
for one, name, style in ((downturn, "negative signs", ":"), (pool, "positive signs", "-")):
    curve = {x: tail_probability(one, x, rtol=0.05, rng=rng) for x in thresholds}
    values = [found.value for found in curve.values()]
    ax.semilogy(thresholds, values, ls=style, color=colour("auto"), label=name)
assert all(abs(curve[x].value - truth) < 4 * curve[x].stderr for x, truth in truths.items())
ax.plot(list(truths), list(truths.values()), "x", color=colour("exact"), label="convolution")
ax.set(xlabel="loss $x$, of 200", ylabel="probability of that or more")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 5.** The tail of the pool's loss. Each simulated point has an error of at most 5%, which
# is too small to see.
#
# A probability of $10^{-37}$ says nothing about real loans. But it is a hard test of a sampler, as
# the next section shows.
#
# ## 7. Breaking it
#
# Rejection wastes draws, so it is tempting to keep more of them. Multiplying equation (7) by $e^k$
# looks harmless, since a constant factor should not change the law of what is kept. Scott's
# algorithm does this, and so does ours with `slip=1`.
#
# But a probability cannot pass 1. The heaviest losses meet that cap, so they are kept less often
# than the weight assumes. We try both rules at three thresholds.

# %%
ax, thresholds = plt.subplots()[1], np.array([20, 60, 100])
for slip, name, shade in ((0, "correct rule", "two-stage"), (1, "chance times $e^k$", "broken")):
    values, errors = np.transpose([summary(two_stage(x, slip) / truths[x]) for x in thresholds])
    ax.errorbar(thresholds + slip / 2, values, 1.96 * errors, fmt="o-", c=colour(shade), label=name)
    assert (abs(values - 1) < 4 * errors).all() == (slip == 0)
ax.axhline(1, color=colour("exact"), ls="--", label="truth")
ax.set(xlabel="loss $x$, of 200", ylabel="estimate / truth", ylim=(0, None))
ax.legend(loc="lower left")
plt.show()

# %% [markdown]
# **Figure 6.** Estimates with their 95% intervals. The faulty rule looks right at $x = 20$, and
# loses most of the probability at $x = 100$.
#
# This is bias, and no diagnostic notices it: the weights look healthy, and the error bars are
# small. Only an independent answer, deep in the tail, exposes it.
#
# ## 8. When to use it
#
# Use `rk.credit.PdLgd` to measure how much correlated recoveries add to the tail of a pool of
# identical loans. `tail_probability`, `tail_mean` and `risk` all accept it.
# [Lesson 12](12_credit_models.ipynb) turns to books whose loans differ.
#
# We did not show which signs Miu and Ozdemir intended, nor how to fit the correlations to data.
#
# ## Exercises
#
# **1.** A common shortcut takes the LGD to be independent of defaults. For the pool with downturn
# LGD, does the shortcut understate the expected loss or the 99.9% expected shortfall by more?
# Predict the answer, and then compute both.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# The expected loss is $N \times \text{PD}$ times the mean LGD of defaulters. The shortcut puts the
# beta law's mean, 0.393, in place of the 0.531 of section 6. So it is too low by
# $1 - 0.393/0.531 = 26\%$.
#
# The worst years have a very low $Z_D$. With a negative $\beta$ they also have a high $Z_G$, which
# raises the LGDs. But another effect works against this. When many borrowers default, the cut
# $c(Z)$ is less extreme, so the defaulters' $\epsilon_i$ are less negative, and through $\rho$
# their LGDs are less high. The two effects largely cancel, and the shortcut understates both
# measures by about a quarter.

# %% tags=["solution"]
independent = replace(pool, factor_correlation=0, idiosyncratic_correlation=0)
shortcut, full = (
    rk.credit.risk(one, 0.999, contributions=False, rng=rng).es[0.999]
    for one in (independent, downturn)
)
print(f"expected loss {1 - independent.expected_loss / downturn.expected_loss:.0%} too low")
print(f"expected shortfall {shortcut} for {full}: {1 - shortcut.value / full.value:.0%} too low")
assert full.value - shortcut.value > 4 * np.hypot(shortcut.stderr, full.stderr)

# %% [markdown]
# **2.** Now *divide* the chance in equation (7) by $e^k$, with `slip=-1`. Is that biased too? How
# many trials does a loan take? Test your prediction at $x = 60$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# It is not biased. Since $\theta \ge 0$ and $Y \ge 0$, equation (4) gives $k \ge 0$. So every
# chance shrinks by the same factor and none is capped, and the kept losses still have the twisted
# law.
#
# It is only slower. A trial succeeds with probability
#
# $$\mathbb{E}\left[e^{-\theta(1 - Y) - k} \mid Z\right] = e^{-\theta - k}\,e^k = e^{-\theta},$$
#
# so a loan takes $e^\theta$ trials on average, in place of $e^{\theta - k}$.

# %% tags=["solution"]
value, error = summary(two_stage(60, slip=-1) / truths[60])
print(f"{value:.2f} ± {error:.2f} of the truth")
assert abs(value - 1) < 4 * error < 0.5

# %% [markdown]
# ## References
#
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 4.
#   [The replication](replications/scott2015.ipynb) has its table, figures and misprints.
# - Miu and Ozdemir (2006), Basel requirement of downturn LGD: modeling and estimating PD and LGD
#   correlations, *Journal of Credit Risk* 2, 43-68, as presented by Scott.
#
# **Next:** [12 Rating migration and CreditRisk+](12_credit_models.ipynb)
