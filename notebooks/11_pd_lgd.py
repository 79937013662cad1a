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
# A pool holds 200 loans of one unit each. A default loses a random share of its loan, the loss
# given default (LGD), and LGDs are correlated with defaults. What is the chance of losing 10% of
# the pool? With the parameters of Scott (2015) we will find $1.87 \times 10^{-7}$, and follow the
# tail down to $10^{-37}$. We will also find that the *signs* of two correlations change the answer
# by a factor of 900.
#
# This continues [notebook 06](10_credit_tilts.ipynb), which derives the shift and the twist. It
# runs in under a minute, once the library's kernels have been compiled.

# %%
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special, stats

import rarekit as rk
from rarekit.credit import tail_probability

rk.plot.use_style()
rng = np.random.default_rng(7)
PLAIN, SAMPLES, BUDGET, REPEATS = 20_000, 2500, 4000, 30

pool = rk.credit.PdLgd(
    obligors=200,
    pd=0.029,
    lgd_beta=(0.63, 0.975),
    pd_loading=0.25,
    lgd_loading=0.0588**0.5,
    factor_correlation=0.25,
    idiosyncratic_correlation=0.2,
)
N = pool.obligors
# Independent answers by tilted Fourier inversion, for a loss of x loans or more.
TRUTH = {20: 1.86967e-7, 30: 1.88604e-10, 40: 2.64970e-13, 60: 7.12204e-19}
TRUTH |= {80: 1.44609e-24, 100: 1.14790e-30, 120: 1.71183e-37}


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model, and plain Monte Carlo
#
# In the model of Miu and Ozdemir (2006), each obligor has two standard normal scores:
#
# $$D_i = a\,Z_D + \sqrt{1 - a^2}\,\epsilon_i, \qquad G_i = b\,Z_G + \sqrt{1 - b^2}\,\eta_i.$$
#
# It defaults when $D_i < \Phi^{-1}(\text{PD})$, and its LGD is the quantile of a beta law at
# $\Phi(G_i)$. The factors $Z_D$ and $Z_G$ have correlation $\beta$, and the obligor's own
# $\epsilon_i$ and $\eta_i$ have correlation $\rho$. Its loss $Y_i$ is its LGD if it defaults and
# zero if not. We want $p = \mathbb{P}(A)$ for $A = \{L \ge x\}$, where $L = \sum_i Y_i$.
#
# We write both factors in terms of two independent normals $Z$. Plain simulation should see
# moderate losses, and nothing near $x = 20$.

# %%
a, b = pool.pd_loading, pool.lgd_loading
beta, rho = pool.factor_correlation, pool.idiosyncratic_correlation
scores = np.linspace(-12, 12, 12_001)
LGDS = stats.beta(*pool.lgd_beta).ppf(special.ndtr(scores))  # A table, since ppf is slow.


def cut(z):
    """The obligor defaults if epsilon is below this."""
    return (special.ndtri(pool.pd) - a * z[..., 0]) / np.sqrt(1 - a**2)


def lgd(z, eta):
    factor = z @ [beta, np.sqrt(1 - beta**2)]
    return np.interp(b * factor + np.sqrt(1 - b**2) * eta, scores, LGDS)


def obligors(z):
    """One obligor's loss for each row of z."""
    eta, other = rng.standard_normal((2, len(z)))
    defaults, y = rho * eta + np.sqrt(1 - rho**2) * other < cut(z), np.zeros(len(z))
    y[defaults] = lgd(z[defaults], eta[defaults])
    return y


z = rng.standard_normal((PLAIN, 2))
plain = sum(obligors(z) for _ in range(N))
print(f"the largest of {PLAIN:,} losses is {plain.max():.0f}")
value, error = summary(plain >= 6)
found = tail_probability(pool, 6, rng=1)
print(f"P(L >= 6): plain {value:.4f} ± {error:.4f}, rarekit {found}")
assert abs(value - found.value) < 4 * np.hypot(error, found.stderr)

# %% [markdown]
# The library agrees with the model as defined, where that can be checked. At $x = 20$, plain
# simulation needs five million pools for each hit.
#
# ## 2. Twisting a loss that has no formula
#
# Given $Z$, the $Y_i$ are independent. Multiply the law of each by $e^{\theta y - k}$, where
# $k = \log\mathbb{E}[e^{\theta Y} \mid Z]$ normalises it. The weight of the pool is then
#
# $$w = e^{Nk - \theta L}.$$
#
# As before, $\theta$ lifts the mean loss to $x$, and is zero if the mean is there already. Given
# $\eta$ too, the LGD is known and default has a normal probability. So $k$ is one integral:
#
# $$e^k = 1 + \int \varphi(\eta)\,\Phi\left(\frac{\text{cut} - \rho\eta}{\sqrt{1 - \rho^2}}\right)
# \left(e^{\theta\,\text{LGD}} - 1\right) d\eta.$$
#
# Any $\theta$ is unbiased, so a few bisections will do. But $k$ must be accurate for the $\theta$
# that is used, since its error enters the weight $N$ times.


# %%
def twist(z, x):
    """theta and k for each row of z."""
    eta = np.arange(-8, 8, 0.2)
    y = lgd(z[:, None], eta)
    mass = special.ndtr((cut(z)[:, None] - rho * eta) / np.sqrt(1 - rho**2))
    mass *= 0.2 * stats.norm.pdf(eta)
    theta = np.zeros(len(z))
    for step in 8 / 2 ** np.arange(12):
        raised = mass * np.exp((theta + step)[:, None] * y)
        mean = (raised * y).sum(axis=1) / (1 + (raised - mass).sum(axis=1))
        theta += step * (N * mean < x)
    return theta, np.log1p((mass * np.expm1(theta[:, None] * y)).sum(axis=1))


# %% [markdown]
# **The shift.** On $A$ the weight is at most $e^{Nk - \theta x}$, which therefore bounds
# $\mathbb{P}(A \mid Z)$. We centre $Z$ where that bound times the normal density is largest.
#
# **Rejection.** The twisted law has no name, but its density over the plain one is
# $e^{\theta y - k}$, and $y \le 1$. So draw a plain obligor, and keep it with probability
# $e^{-\theta(1 - y)}$. With $E$ a unit exponential, that is
#
# $$\text{accept when } \theta(1 - y) < E.$$
#
# What is kept has density proportional to $e^{\theta y}$ times the plain one, exactly. The argument
# `slip` is for section 5.


# %%
def two_stage(x, slip=0.0):
    """Each pool's weighted hit."""

    def depth(z):
        theta, k = twist(z[None], x)
        return z @ z / 2 + (theta * x - N * k)[0]

    mu = optimize.minimize(depth, [-4, 2], method="Nelder-Mead", tol=0.01).x.round(1)
    z = mu + rng.standard_normal((SAMPLES, 2))
    theta, k = twist(z, x)
    losses, waiting = np.zeros(SAMPLES), np.repeat(np.arange(SAMPLES), N)
    while len(waiting):
        y = obligors(z[waiting])
        kept = theta[waiting] * (1 - y) - slip * k[waiting] < rng.exponential(size=len(y))
        losses += np.bincount(waiting[kept], y[kept], SAMPLES)
        waiting = waiting[~kept]
    return (losses >= x) * np.exp(mu @ mu / 2 - z @ mu + N * k - theta * losses)


value, error = summary(two_stage(20))
found = tail_probability(pool, 20, rng=1)
print(f"by hand  {value:.2e} ± {error:.0e}\nrarekit  {found}\ntruth    {TRUTH[20]:.3e}")
assert abs(value - TRUTH[20]) < 4 * error
assert abs(found.value - TRUTH[20]) < 4 * found.stderr

# %% [markdown]
# A few thousand pools do the work of billions. Each obligor costs $e^{\theta - k}$ trials, which
# grows along the tail. The library avoids that: it draws the number of defaults as one binomial,
# and rejects only the defaulters' LGDs, under a bound that follows their density closely.
#
# ## 3. Table 4.1: is the second stage worth it?
#
# Scott compares the two stages with the shift alone, and prints CVs of 3.37 and 21.97. We repeat
# each, and the library's default, at equal cost with pilot runs included.


# %%
def fixed_cost(method, seed, budget):
    """Spend the whole budget. The warning that it ran out is silenced."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        options = {"rng": seed, "rtol": 1e-6, "max_evaluations": budget}
        return tail_probability(pool, 20, method=method, **options)


fig, ax = plt.subplots()
for place, method in enumerate(("first-stage", "two-stage", "auto")):
    runs = [fixed_cost(method, seed, BUDGET) for seed in range(REPEATS)]
    ratios = np.array([run.value for run in runs]) / TRUTH[20]
    covered = sum(low <= TRUTH[20] <= high for low, high in (run.ci() for run in runs))
    cv = np.median([run.diagnostics["cv"] for run in runs])
    print(f"{method:12} median CV {cv:4.1f}; {covered} of {REPEATS} intervals hold the truth")
    places = place + np.linspace(-0.3, 0.3, REPEATS)
    ax.plot(places, ratios, "o", ms=4, color=rk.plot.colour(method))
ax.axhline(1, color=rk.plot.colour("exact"), ls="--", label="truth")
ax.set_xticks(range(3), ["first-stage", "two-stage", "auto"])
ax.set(xlabel="method", ylabel="estimate / truth")
ax.legend()
plt.show()
assert covered / REPEATS > 0.95 - 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# It is. In a pool this small, much of the event is bad luck in a merely poor economy, which the
# shift alone seldom draws. Its estimator is unbiased but skewed, so a typical run is too low and
# understates its own CV. By quadrature, the exact CVs at Scott's shift are 3.13 and 59. The
# default has the lowest CV, but on so small a budget its longer pilot uses up the gain.
#
# ## 4. The curve, and what the signs mean
#
# A default is a *low* $D_i$, and a heavy loss is a *high* $G_i$. So the positive $\beta$ and $\rho$
# of Table 4.1 make defaults go with **light** losses. In a real downturn, collateral is worth least
# when defaults are most common, and that takes negative signs. The mean LGD among defaulters shows
# it; the beta law's own mean is 0.393.

# %%
SIGNS = {(1, 1): TRUTH[20], (-1, 1): 7.876e-6, (1, -1): 2.245e-5, (-1, -1): 1.7397e-4}
pools = {}
print(" beta   rho  LGD of defaulters  P(L >= 20)")
for (s, t), truth in SIGNS.items():
    one = replace(pool, factor_correlation=s * beta, idiosyncratic_correlation=t * rho)
    pools[s, t], found = one, tail_probability(one, 20, rtol=0.03, rng=2)
    print(f"{s * beta:+.2f}  {t * rho:+.1f}  {one.expected_loss / (N * one.pd):17.3f}  {found}")
    assert abs(found.value - truth) < 4 * found.stderr

# %% [markdown]
# Downturn LGD doubles the expected loss, and makes the large loss about 900 times likelier. The gap
# should widen along the tail.

# %%
fig, ax = plt.subplots()
shares = np.array(list(TRUTH)) / N
for signs, name, style in (((1, 1), "signs as printed", "-"), ((-1, -1), "downturn LGD", ":")):
    curve = [tail_probability(pools[signs], x, rtol=0.05, rng=3) for x in TRUTH]
    values, errors = np.transpose([(one.value, one.stderr) for one in curve])
    ax.errorbar(shares, values, 1.96 * errors, ls=style, color=rk.plot.colour("auto"), label=name)
    if signs == (1, 1):
        assert (abs(values - list(TRUTH.values())) < 4 * errors).all()
        print(f"60% of the pool: {curve[-1]}; truth {TRUTH[120]:.2e}")
ax.plot(shares, list(TRUTH.values()), "x", color=rk.plot.colour("exact"), label="truth")
ax.set(yscale="log", xlabel="loss as a share of the pool", ylabel="probability")
ax.legend()
plt.show()

# %% [markdown]
# The error bars are too small to see, over thirty orders of magnitude. A probability of $10^{-37}$
# says nothing about real loans. It is a hard test of a sampler, as the next section shows.
#
# ## 5. Breaking it
#
# Algorithm 8 of the thesis, as we read it in a scanned copy, accepts when $\theta(1 - y) - k < E$.
# That multiplies the chance of acceptance by $e^k$, which looks like a free gain. But a probability
# cannot pass 1. The heaviest losses hit that cap, so they are drawn less often than the weight
# assumes. We switch the slip on, at Table 4.1's threshold and at deeper ones.

# %%
fig, ax = plt.subplots()
thresholds = np.array([20, 60, 100])
for slip, name, shade in ((0, "exact test", "two-stage"), (1, "k subtracted", "broken")):
    values, errors = np.transpose([summary(two_stage(x, slip) / TRUTH[x]) for x in thresholds])
    style = {"fmt": "o-", "color": rk.plot.colour(shade), "label": name}
    ax.errorbar(thresholds / N + 0.003 * slip, values, 1.96 * errors, **style)
    print(f"{name:13}", ", ".join(f"{v:.2f} ± {e:.2f}" for v, e in zip(values, errors)))
    assert (abs(values - 1) < 4 * errors).all() != slip
ax.axhline(1, color=rk.plot.colour("exact"), ls="--", label="truth")
ax.set(xlabel="loss as a share of the pool", ylabel="estimate / truth", ylim=(0, None))
ax.legend(loc="lower left")
plt.show()

# %% [markdown]
# This is bias, and no diagnostic notices: the weights look healthy and the error bars are small. At
# the table's threshold it is under 1%, so reproducing the table proves little. Only an independent
# answer deep in the tail exposes it.
#
# ## 6. When to use it
#
# Use `rk.credit.PdLgd` to measure how much correlated recoveries add to the tail of a pool of
# similar loans. `tail_probability`, `tail_mean` and `risk` all accept it. Its obligors are
# identical and its copula is Gaussian; a `Portfolio` allows different loans and a t copula, but has
# fixed LGDs.
#
# We did not show which signs Miu and Ozdemir intended, nor how to fit the correlations to data. The
# Fourier inversion behind the true values is not repeated here.
#
# ## Exercises
#
# **1.** A common shortcut takes LGD to be independent of defaults. By how much does that understate
# the 99.9% expected shortfall of the pool with downturn LGD?

# %% tags=["solution"]
# Solution to exercise 1
independent = replace(pool, factor_correlation=0, idiosyncratic_correlation=0)
shortcut, downturn = (
    rk.credit.risk(one, 0.999, contributions=False, rng=1).es[0.999]
    for one in (independent, pools[-1, -1])
)
print(f"independent {shortcut}, downturn {downturn}: {1 - shortcut.value / downturn.value:.0%} low")
assert downturn.value - shortcut.value > 4 * np.hypot(shortcut.stderr, downturn.stderr)

# %% [markdown]
# **2.** Equation (4.18) of the thesis *adds* $k$: accept when $\theta(1 - y) + k < E$. Is that
# biased too? Predict the answer, and test it at $x = 60$.

# %% tags=["solution"]
# Solution to exercise 2
value, error = summary(two_stage(60, slip=-1) / TRUTH[60])
print(f"{value:.2f} ± {error:.2f} of the truth")
assert abs(value - 1) < 4 * error
# No. Every chance of acceptance shrinks by the same factor and none is capped: it is only slower.

# %% [markdown]
# ## References
#
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 4.
# - Miu and Ozdemir (2006), Basel requirement of downturn LGD: modeling and estimating PD and LGD
#   correlations, *Journal of Credit Risk* 2, 43-68, as presented by Scott.
