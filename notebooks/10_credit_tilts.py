# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Large losses in a loan book
#
# A bank has made 500 equal loans. Each defaults within the year with probability 2.9%, so it
# expects about 15 defaults, and a common economy ties them together. What is the chance of 150 or
# more? We will find $2.5 \times 10^{-6}$.
#
# Such a loss needs a bad economy *and* bad luck within it. Following Scott (2015), we tilt the
# simulation towards each in turn. Then we meet a book on which the method gives a wrong answer with
# a small error bar.
#
# **You will learn**
#
# - how one factor makes defaults depend on each other, in the Gaussian and t copulas;
# - how the cross-entropy rule chooses a proposal for the economy;
# - how to twist the default probabilities, given the economy;
# - why a book that can lose in several ways needs a mixture of proposals.
#
# **You need** [lesson 01](01_importance_sampling.ipynb), the binomial law, normal vectors and
# maximum likelihood. The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The model, and plain Monte Carlo](#1.-The-model,-and-plain-Monte-Carlo)
# - [2\. Shifting the economy](#2.-Shifting-the-economy)
# - [3\. Twisting the defaults](#3.-Twisting-the-defaults)
# - [4\. The t copula](#4.-The-t-copula)
# - [5\. Breaking it: two ways to lose](#5.-Breaking-it:-two-ways-to-lose)
# - [6\. From probabilities to risk measures](#6.-From-probabilities-to-risk-measures)
# - [7\. When to use it](#7.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 6  # of every random number below
LEVEL = 150  # the number of defaults that counts as a disaster. Try 120.
LOANS = 500  # in the book; each loses 1 if it defaults
PD = 0.029  # each loan's probability of default
LOADING = 0.3  # how strongly each borrower depends on the economy
DOF = 15  # the degrees of freedom of the t copula
SAMPLES = 100_000  # simulated years in a run
REPEATS = 100  # runs in the test of the error bars

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special, stats

import rarekit as rk
from rarekit.credit import Portfolio, tail_probability
from rarekit.plot import colour

rk.plot.use_style()
rng = np.random.default_rng(SEED)


def report(name, terms, truth):
    """Print the mean of independent terms with its error and CV, and check it."""
    value, error = terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))
    print(f"{name:22} {value:.2e} ± {error:.0e}, CV {terms.std() / value:.1f}")
    assert abs(value - truth) < 4 * error < truth / 3


# %% [markdown]
# ## 1. The model, and plain Monte Carlo
#
# Give borrower $i$ a number that measures its health at the end of the year:
#
# $$X_i = aZ + \sqrt{1 - a^2}\,\epsilon_i. \tag{1}$$
#
# The economy $Z$ is shared by all borrowers, and such a shared variable is called a **factor**. The
# term $\epsilon_i$ is the borrower's own luck. They are independent standard normals, so $X_i$ is
# standard normal too. The number $a$ is the **loading**, here 0.3.
#
# Write PD for the **probability of default**, here 2.9%. The borrower defaults if
# $X_i < \Phi^{-1}(\text{PD})$, which happens with just that probability. A **copula** is a rule for
# how variables depend on each other, and this one is the **Gaussian copula**. Let us simulate some
# years, and plot each year's number of defaults $L$ against its economy.

# %%
economies = rng.standard_normal(2000)
health = LOADING * economies[:, None] + np.sqrt(1 - LOADING**2) * rng.standard_normal((2000, LOANS))
defaults = (health < special.ndtri(PD)).sum(axis=1)


def pi(z, pd=PD, loading=LOADING):
    return special.ndtr((special.ndtri(pd) - loading * z) / np.sqrt(1 - loading**2))  # equation (2)


ax = plt.subplots()[1]
ax.plot(economies, defaults, ".", ms=3, color=colour("crude"), label="one year")
z = np.linspace(-5.5, 3.5)
ax.plot(z, LOANS * pi(z), color=colour("exact"), label="mean loss given the economy")
ax.axhline(LEVEL, color=colour("threshold"), ls="--", label="disaster")
ax.set(xlabel="economy $Z$", ylabel="defaults $L$")
ax.legend(loc="center right")
plt.show()

# %% [markdown]
# **Figure 1.** Two thousand simulated years. The economy decides most of the loss, and the
# borrowers' own luck scatters the years around the curve. No year comes near the disaster.
#
# To find the curve, fix $Z$. Only the $\epsilon_i$ are then random, so the defaults are
# independent. Solving equation (1) for $\epsilon_i$ gives each one's probability,
#
# $$\pi(Z) = \Phi\left(\frac{\Phi^{-1}(\text{PD}) - aZ}{\sqrt{1 - a^2}}\right). \tag{2}$$
#
# Given $Z$, the loss of $N$ loans is therefore binomial, with mean $N\pi(Z)$.
#
# We want the probability $p$ of the event $A = \{L \ge x\}$, with $x = 150$. For this simple book
# one integral gives the truth, against which we can judge each sampler:
#
# $$p = \int \mathbb{P}(L \ge x \mid Z = z)\,\varphi(z)\,dz. \tag{3}$$

# %%
grid = np.linspace(-10, 8, 1801)
integrand = stats.binom.sf(LEVEL - 1, LOANS, pi(grid)) * stats.norm.pdf(grid)
TRUTH = np.trapezoid(integrand, grid)  # equation (3)

losses = rng.binomial(LOANS, pi(rng.standard_normal(SAMPLES)))
print(f"p = {TRUTH:.3e}; hits in {SAMPLES:,} plain years: {np.count_nonzero(losses >= LEVEL)}")

# %% [markdown]
# An estimate from $n$ samples has relative error $\text{CV}/\sqrt{n}$, where the CV is one sample's
# standard deviation over its mean. Plain simulation has $\text{CV} \approx 1/\sqrt{p}$, which is
# over 600. A 1% error would take four billion simulated years.
#
# ## 2. Shifting the economy
#
# Draw $Z$ with mean $\mu$ instead of zero. As in lesson 01, the ratio of the two densities undoes
# the change:
#
# $$w_1 = e^{-\mu Z + \mu^2/2}. \tag{4}$$
#
# Every $\mu$ gives an unbiased estimate, but which is good? The ideal proposal is the law of $Z$
# given $A$. Its density is the integrand of equation (3), divided by $p$. Move the slider to lay
# the shifted normal over it.


# %%
def draw(ax, mu):
    cv = np.sqrt(np.trapezoid(integrand * np.exp(mu**2 / 2 - mu * grid), grid) / TRUTH**2 - 1)
    ax.fill_between(grid, integrand / TRUTH, color=colour("exact"), alpha=0.25, label="ideal")
    ax.plot(grid, stats.norm.pdf(grid - mu), color=colour("importance"), label="proposal")
    ax.set(xlim=(-10, 3), xlabel="economy $Z$", ylabel="density", title=f"CV {cv:.3g}")
    ax.legend()


rk.plot.slider(draw, "μ", np.arange(-8, 0.1, 0.5), stills=(-1, -4.5, -8))

# %% [markdown]
# **Figure 2.** The economy given a disaster, and three shifted normals with their exact CVs. The CV
# is small only when the proposal covers the ideal law.
#
# A real book has no formula for the CV, so we need a rule that does without one. The
# **cross-entropy** rule fits the proposal to the ideal law as a statistician fits a model to data,
# by maximum likelihood. Among the densities $f$ that we allow, it picks the one that maximises
#
# $$\mathbb{E}[\log f(Z) \mid A]. \tag{5}$$
#
# For a shifted normal, $\log f(Z)$ is a constant less $(Z - \mu)^2/2$. So we are minimising a mean
# square, and the answer is $\mu = \mathbb{E}[Z \mid A]$. The rule is to **match the mean** of the
# ideal law.
#
# That mean is still hard to compute, but Figure 1 suggests an approximation. The loss stays near
# the curve $N\pi(Z)$, so $A$ is nearly the event $Z \le z^*$, where $z^*$ is the point at which the
# curve reaches $x$. The mean of a normal below a point is known, which gives Scott's **direct**
# shift:
#
# $$\mu = -\frac{\varphi(z^*)}{\Phi(z^*)}, \qquad N\pi(z^*) = x. \tag{6}$$

# %%
edge = optimize.brentq(lambda z: LOANS * pi(z) - LEVEL, -30, 30)
direct = -stats.norm.pdf(edge) / stats.norm.cdf(edge)  # equation (6)
print(f"direct shift {direct:.2f}; exact E[Z | A] = {np.average(grid, weights=integrand):.2f}")

# %% [markdown]
# The direct shift goes a little too far, because it ignores disasters in which a milder economy
# meets bad luck. The second tilt deals with those.
#
# ## 3. Twisting the defaults
#
# Suppose that the economy falls a little short of $z^*$. A disaster is then possible, but it is a
# rare event once more. We can make it common by raising every borrower's chance of default.

# %%
k, milder = np.arange(LOANS + 1), edge + 0.7
ax = plt.subplots()[1]
for chance, name, shade in (
    (pi(milder), "plain", "crude"),
    (LEVEL / LOANS, "twisted", "importance"),
):
    ax.fill_between(
        k, stats.binom.pmf(k, LOANS, chance), color=colour(shade), alpha=0.6, label=name
    )
ax.axvline(LEVEL, color=colour("threshold"), ls="--", label="disaster")
ax.set(xlim=(0.4 * LEVEL, 1.35 * LEVEL), xlabel="defaults $L$", ylabel="probability")
ax.set_title(f"Given Z = {milder:.1f}")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 3.** The law of the loss in one bad economy. Under the plain law a disaster is in the far
# tail. Under the twisted law about half of the years reach it.
#
# The **twist** is an exponential tilt of the loss: given $Z$, multiply the probability of each
# outcome by $e^{\theta L}$, and normalise. That factor is a product with one $e^\theta$ for each
# default, so the loans stay independent.
#
# For one loan, the chances $\pi$ and $1 - \pi$ become proportional to $\pi e^\theta$ and $1 - \pi$.
# Its new chance of default is
#
# $$q = \frac{\pi e^\theta}{1 + \pi(e^\theta - 1)}. \tag{7}$$
#
# Each loan was normalised by that denominator. So the weight that undoes the twist of all $N$ loans
# is
#
# $$w_2 = e^{\psi - \theta L}, \qquad \psi = N\log\left(1 + \pi(e^\theta - 1)\right). \tag{8}$$
#
# We choose $\theta$ by matching the mean again. A rare disaster seldom passes $x$ by much, so we
# lift the mean loss $Nq$ to $x$. If the economy has already taken it past $x$, we leave it alone.
# In all,
#
# $$q = \max(\pi,\ x/N), \qquad \theta = \log\frac{q}{1 - q} - \log\frac{\pi}{1 - \pi}, \tag{9}$$
#
# where the second formula is equation (7) solved for $\theta$. (When loan $i$ loses $c_i$, its
# factor is $e^{\theta c_i}$, and $\theta$ is found numerically.)
#
# **Algorithm 1: two tilts in sequence.**
#
# 1. Draw the economy $Z$ with mean $\mu$, and compute $w_1$ by equation (4).
# 2. Compute $\pi(Z)$, then $q$, $\theta$ and $\psi$ by equations (9) and (8).
# 3. Draw the loss $L$ as a binomial with probability $q$.
# 4. Record the term $w_1 w_2$ if $L \ge x$, and zero otherwise. The estimate is the mean of the
#    terms.


# %%
def twist(plain):
    """Step 2, for each plain probability of default."""
    q = np.maximum(plain, LEVEL / LOANS)
    theta = special.logit(q) - special.logit(plain)  # equation (9)
    return q, theta, LOANS * np.log1p(plain * np.expm1(theta))


def twisted_hits(plain):
    """The second weight if the loss is a disaster, and zero if not."""
    q, theta, psi = twist(plain)
    losses = rng.binomial(LOANS, q)  # step 3
    return (losses >= LEVEL) * np.exp(psi - theta * losses)  # equation (8)


z = direct + rng.standard_normal(SAMPLES)  # step 1
w1 = np.exp(direct**2 / 2 - direct * z)  # equation (4)
report("shift alone", w1 * (rng.binomial(LOANS, pi(z)) >= LEVEL), TRUTH)
report("shift and twist", w1 * twisted_hits(pi(z)), TRUTH)  # step 4

book = Portfolio(1, PD, loadings=LOADING, count=LOANS)
found = tail_probability(book, LEVEL, rng=SEED)
print(f"{'rarekit':22} {found}, CV {found.diagnostics['cv']:.1f}")
assert abs(found.value - TRUTH) < 4 * found.stderr

# %% [markdown]
# The CV has fallen from over 600 to about 2. The shift does most of the work here. The twist
# matters more when the book is smaller or less correlated (exercise 1).
#
# The library does better still. In Figure 2 the ideal law is much narrower than the proposal, and
# the library fits that spread as well as the mean. We build its method next, on a harder model.
#
# ## 4. The t copula
#
# In the **t copula**, every borrower's health $X_i$ is divided by one shared random number
# $\sqrt{W}$. Here $W$ is a chi-square variable with $\nu$ degrees of freedom, divided by $\nu$, so
# it is positive and has mean 1. We take $\nu = 15$. A small $W$ moves every borrower's health away
# from zero at once, so that many default together. We call that a panic.
#
# The ratio has Student's t law, so a default now means falling below its quantile
# $t_\nu^{-1}(\text{PD})$. Given both $Z$ and $W$ the defaults are independent, with probability
#
# $$\pi(Z, W) = \Phi\left(\frac{t_\nu^{-1}(\text{PD})\sqrt{W} - aZ}{\sqrt{1 -
# a^2}}\right). \tag{10}$$
#
# We can shift normals, so we write $W$ as a function of one. Let $U$ be standard normal, and let
# $W$ be the quantile of its own law at $\Phi(U)$. The economy is now a pair of independent normals,
# $Y = (Z, U)$. A double integral gives the truth, and shows where the disasters are.


# %%
def pi_t(y):
    w = stats.gamma(DOF / 2, scale=2 / DOF).ppf(special.ndtr(np.minimum(y[..., 1], 8)))
    cut = stats.t(DOF).ppf(PD) * np.sqrt(w)
    return special.ndtr((cut - LOADING * y[..., 0]) / np.sqrt(1 - LOADING**2))  # equation (10)


normal = stats.multivariate_normal([0, 0])
axis = np.arange(-8, 4, 0.05)
plane = np.stack(np.meshgrid(axis, axis), axis=-1)
ideal = stats.binom.sf(LEVEL - 1, LOANS, pi_t(plane)) * normal.pdf(plane)
TRUTH_T = ideal.sum() * 0.05**2
print(f"p = {TRUTH_T:.3e}, which is {TRUTH_T / TRUTH:.0f} times the Gaussian copula's")

ax = plt.subplots(figsize=(5.2, 4.2))[1]
ax.contourf(axis, axis, ideal / ideal.max(), [0.01, 0.03, 0.1, 0.3, 0.6, 1], cmap="Greys")
ax.contour(axis, axis, np.linalg.norm(plane, axis=-1), [1, 2], colors=colour("crude"))
ax.set(xlabel="economy $Z$", ylabel="$U$ (low in a panic)", aspect="equal")
ax.set(xlim=(-6, 2.5), ylim=(-6, 2.5))
plt.show()

# %% [markdown]
# **Figure 4.** The ideal law of $(Z, U)$ in the t copula (shaded), and the plain law (circles, at
# one and two standard deviations). Disasters lie along a narrow ridge: a worse panic makes up for a
# milder economy.
#
# A shifted normal is round, and would put most of its draws on either side of this ridge. So we
# allow any normal proposal, with mean $m$ and covariance $C$. Maximum likelihood fits a normal by
# its mean and covariance, so the cross-entropy rule (5) now says
#
# $$m = \mathbb{E}[Y \mid A], \qquad C = \operatorname{Cov}[Y \mid A]. \tag{11}$$
#
# We can estimate both from a small **pilot** run. The terms of Algorithm 1 have mean $p$, and in
# the same way each term times $Y$ has mean $p\,\mathbb{E}[Y \mid A]$. So $m$ and $C$ are the mean
# and covariance of the pilot's economies, weighted by their terms.
#
# The pilot needs a first proposal. On $A$ the weight $w_2$ is at most $e^{\psi - \theta x}$, which
# is therefore an upper bound on $\mathbb{P}(A \mid Y)$. With that bound in place of the
# probability, the peak of the ideal law is the point that minimises
#
# $$|y|^2/2 + \theta x - \psi. \tag{12}$$
#
# One danger remains. Where a narrow proposal has thinner tails than the ideal law, the weights are
# huge. As a defence we take a fifth of the draws from the round normal with the same mean. The
# proposal $f$ is then a mixture of two normal densities, and the weight divides by the whole of it.
# With $\mathcal{N}(m, C)$ for a normal density and $I$ for the identity matrix,
#
# $$w_1 = \frac{\varphi(Y)}{f(Y)}, \qquad f = 0.8\,\mathcal{N}(m, C) + 0.2\,\mathcal{N}(m,
# I). \tag{13}$$
#
# **Algorithm 2: a fitted proposal for the economy.**
#
# 1. Start with $m$ at the minimum of equation (12), and $C = I$.
# 2. Draw economies from $f$, with the weight $w_1$ of equation (13).
# 3. Twist the defaults in each economy, as in Algorithm 1, to get its term.
# 4. Replace $m$ and $C$ by the weighted moments of equation (11), and go back to step 2 a few
#    times.
# 5. Discard the pilots. Run steps 2 and 3 once more, at full size, and average the terms.


# %%
def depth(y):
    _, theta, psi = twist(pi_t(y))
    return y @ y / 2 + theta * LEVEL - psi  # equation (12)


def sample(m, cov, size):
    """Steps 2 and 3: the economies, and their terms."""
    fitted, wide = stats.multivariate_normal(m, cov), stats.multivariate_normal(m)
    y = np.where(rng.random((size, 1)) < 0.8, fitted.rvs(size, rng), wide.rvs(size, rng))
    w1 = normal.pdf(y) / (0.8 * fitted.pdf(y) + 0.2 * wide.pdf(y))  # equation (13)
    return y, w1 * twisted_hits(pi_t(y))


m, cov = optimize.minimize(depth, [-1, -1], method="Nelder-Mead", tol=1e-3).x, np.eye(2)  # step 1
report("shifted to the peak", sample(m, cov, SAMPLES)[1], TRUTH_T)
for _ in range(3):  # step 4
    y, terms = sample(m, cov, 2000)
    m, cov = np.average(y, axis=0, weights=terms), np.cov(y.T, aweights=terms)
report("fitted", sample(m, cov, SAMPLES)[1], TRUTH_T)  # step 5

found = tail_probability(book, LEVEL, dof=DOF, rng=SEED)
print(f"{'rarekit':22} {found}, CV {found.diagnostics['cv']:.1f}")
assert abs(found.value - TRUTH_T) < 4 * found.stderr

# %% [markdown]
# Fitting the shape about halves the CV, which saves about three quarters of the samples. This is
# the library's default method, for either copula and any number of factors. Scott tilts $W$ in
# another way, which is exercise 2.
#
# ## 5. Breaking it: two ways to lose
#
# So far the ideal law has had one peak. Now take two groups of 500 loans, each with its own
# economy, in a Gaussian copula. A loss of 400 comes from a crash in the first economy, *or* in the
# second, or from a slump in both.
#
# Given both economies, the loss is the sum of two independent binomials. So we can again compute
# the ideal law on a grid. We also ask the library for two single shifts: the mean, by
# cross-entropy, and the peak that minimises equation (12), as Glasserman and Li (2005) propose.

# %%
two_groups = Portfolio(1, [0.01, 0.012], loadings=[[0.6, 0], [0, 0.585]], count=500)
k = np.arange(501)
first = stats.binom.pmf(k, 500, pi(axis[:, None], 0.01, 0.6))
second = stats.binom.sf(399 - k, 500, pi(axis[:, None], 0.012, 0.585))
ideal = second @ first.T * normal.pdf(plane)
TRUTH_TWO = ideal.sum() * 0.05**2
METHODS = {"glasserman-li": "one peak", "cross-entropy": "mean", "auto": "mixture"}


def fixed_cost(method, seed):
    """Spend 15,000 samples, pilots included. Warnings are not shown, but stay on the result."""
    options = {"method": method, "rng": seed, "rtol": 1e-6, "max_evaluations": 15_000}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return tail_probability(two_groups, 400, **options)


ax = plt.subplots(figsize=(5.2, 4.2))[1]
ax.contourf(axis, axis, ideal / ideal.max(), [0.01, 0.03, 0.1, 0.3, 0.6, 1], cmap="Greys")
for method in ("glasserman-li", "cross-entropy"):
    shift = fixed_cost(method, SEED).diagnostics["shift"]
    ax.plot(*shift, "o", ms=9, mec="white", color=colour(method), label=METHODS[method])
ax.set(xlabel="$Z_1$", ylabel="$Z_2$", xlim=(-6.5, 3), ylim=(-6.5, 3), aspect="equal")
ax.legend(loc="upper right")
plt.show()

# %% [markdown]
# **Figure 5.** The ideal law of the two economies is a bent ridge with three peaks. A shift to one
# of them is far from the other two. The mean, here estimated from a pilot, lies inside the bend,
# where the ideal law has almost no mass.
#
# The remedy is a **mixture**, which picks the shift $\mu_j$ with probability $\alpha_j$ and has one
# shift for each peak. As in equation (13), the weight divides by the density of the whole mixture,
# whichever part made the draw:
#
# $$w_1 = 1 \Big/ \sum_j \alpha_j\, e^{\mu_j \cdot Z - |\mu_j|^2/2}. \tag{14}$$
#
# The library finds the peaks by running step 1 of Algorithm 2 from many starting points, and then
# fits a normal to each. We repeat all three methods at equal cost. About 95% of each one's
# intervals should hold the truth.

# %%
ax, coverage = plt.subplots()[1], {}
for method, name in METHODS.items():
    runs = [fixed_cost(method, SEED + i) for i in range(REPEATS)]
    coverage[name] = np.mean([low <= TRUTH_TWO <= high for low, high in (run.ci() for run in runs)])
    ratios = np.array([run.value for run in runs]) / TRUTH_TWO
    bins = np.linspace(0, 1.6, 65)
    ax.hist(np.minimum(ratios, 1.59), bins, color=colour(method), alpha=0.7, label=name)
    warned = np.mean([any("several ways" in text for text in run.warnings) for run in runs])
    print(
        f"{name:13} median {np.median(ratios):.2f} of the truth, "
        f"coverage {coverage[name]:.0%}, warned of other peaks {warned:.0%}"
    )
ax.axvline(1, color=colour("exact"), ls="--", label="truth")
ax.set(xlabel="estimate / truth", ylabel="runs")
ax.legend(loc="upper left")
plt.show()
assert abs(coverage["mixture"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# **Figure 6.** Repeated runs of each method. The last bin also holds all larger estimates.
#
# One shift is still unbiased, but it is extremely skewed. Most runs miss a peak and come out too
# low, and a rare run draws a huge weight from that peak.
#
# The weights of a run cannot reveal a region that it never visited. The library warns because its
# search saw other peaks, and not because of anything in the sample.
#
# ## 6. From probabilities to risk measures
#
# A bank usually fixes the probability and asks for the loss. **Value at risk** (VaR) at the
# confidence level $\alpha$ is the smallest $v$ with $\mathbb{P}(L \le v) \ge \alpha$.
#
# **Expected shortfall** (ES) is the mean loss over the worst share $1 - \alpha$ of years. Each of
# those years loses VaR plus an excess, and no other year has an excess. So
#
# $$\text{ES} = \text{VaR} + \frac{\mathbb{E}[\max(L - \text{VaR}, 0)]}{1 - \alpha}. \tag{15}$$
#
# The threshold $x$ is now unknown. The library's `risk` works outwards: it samples at one
# threshold, and uses that sample to place the next. We check it on our first book, whose whole law
# follows from equation (3). For a whole-number loss, the mean excess in equation (15) is the sum of
# $\mathbb{P}(L > k)$ over $k \ge \text{VaR}$.

# %%
k = np.arange(LOANS + 1)
beyond = np.trapezoid(stats.binom.sf(k[:, None], LOANS, pi(grid)) * stats.norm.pdf(grid), grid)
risk = rk.credit.risk(book, (0.999, 0.999999), rng=SEED)
for alpha, found in risk.es.items():
    var = k[beyond <= 1 - alpha][0]
    es = var + beyond[var:].sum() / (1 - alpha)  # equation (15)
    print(f"{alpha:<9} exact VaR {var}, exact ES {es:.1f}, rarekit's ES {found}")
    assert abs(found.value - es) < 4 * found.stderr

# %% [markdown]
# ## 7. When to use it
#
# Use `rk.credit` when defaults are independent given some factors. The loans may all differ, and
# there may be hundreds of factors. `rarekit report credit` turns a spreadsheet of loans into a page
# with these measures and the borrowers that contribute most to them. For contagion, where one
# default causes another, write the loss as a function of normals and use `rk.probability`.
#
# Remember section 4: with the same PDs and loadings, the choice of copula moved the answer far more
# than any simulation error.
#
# We did not prove that these tilts stay efficient as $p \to 0$, nor that a search from many starts
# finds every peak. The evidence is the agreement and the coverage above.
#
# ## Exercises
#
# **1.** With a loading of zero, $L$ is binomial and only the twist is left. For 500 loans with PD
# 2.9%, write the CV of the estimator of $\mathbb{P}(L \ge 50)$ as a finite sum. Evaluate it at
# $q = 0.1$, which equation (9) chooses, and at 0.15 and 0.2. What does too much twist do?

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# Write $b_q(k)$ for the binomial probability of $k$ defaults. A draw of $k$ has probability
# $b_q(k)$ and weight $b_\pi(k)/b_q(k)$. Summing the squared weight over the event gives the second
# moment, so
#
# $$\text{CV}^2 = \frac{1}{p^2}\sum_{k \ge 50} \frac{b_\pi(k)^2}{b_q(k)} - 1.$$
#
# Nearly all of $p$ comes from $k$ just above 50. At $q = 0.2$ the draws cluster near 100, so
# $b_q(50)$ is tiny and the first terms of the sum are huge. Too much twist fails as too much shift
# did in Figure 2.

# %% tags=["solution"]
k = np.arange(50, 501)
plain, cvs = stats.binom.logpmf(k, 500, 0.029), {}
for q in (0.1, 0.15, 0.2):
    second = np.exp(2 * plain - stats.binom.logpmf(k, 500, q)).sum()
    cvs[q] = np.sqrt(second / np.exp(plain).sum() ** 2 - 1)
    print(f"q = {q:4}: CV {cvs[q]:,.1f}")
assert cvs[0.1] < 4 < cvs[0.15] < cvs[0.2] / 100

# %% [markdown]
# **2.** Scott shifts $Z$, and draws $W$ with fewer degrees of freedom, $\nu'$ in place of $\nu$.
# The density of $W$ is proportional to $e^{\nu(\log W - W)/2}/W$. Which means does the
# cross-entropy rule match now? Estimate them from the last pilot of Algorithm 2, run the sampler,
# and compare its CV.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# The log density of the proposal is a sum of a part for $Z$ and a part for $W$, so we maximise each
# alone. The first gives $\mu = \mathbb{E}[Z \mid A]$ as before. With $s = \nu'/2$, the second is
#
# $$s\,\mathbb{E}[\log W - W \mid A] + s\log s - \log\Gamma(s),$$
#
# apart from terms without $s$. Its derivative vanishes when
#
# $$\frac{\Gamma'(s)}{\Gamma(s)} - \log s - 1 = \mathbb{E}[\log W - W \mid A].$$
#
# The left side is the proposal's own mean of $\log W - W$, so that is the mean to match.
#
# The CV is three or four times that of Algorithm 2. Whatever $\nu'$ is, $W$ keeps its mean of 1.
# The proposal can reach small values of $W$ only by spreading out, and so it wastes its draws of
# large ones.

# %% tags=["solution"]
plain_w = stats.gamma(DOF / 2, scale=2 / DOF)
w = plain_w.ppf(special.ndtr(y[:, 1]))
wanted = np.average(np.log(w) - w, weights=terms)
s = optimize.brentq(lambda s: special.digamma(s) - np.log(s) - 1 - wanted, 0.01, 1e4)

tilted_w = stats.gamma(s, scale=1 / s)
z, w = m[0] + rng.standard_normal(SAMPLES), tilted_w.rvs(SAMPLES, rng)
w1 = np.exp(m[0] ** 2 / 2 - m[0] * z) * plain_w.pdf(w) / tilted_w.pdf(w)
hits = w1 * twisted_hits(pi_t(np.column_stack([z, special.ndtri(plain_w.cdf(w))])))
report(f"{2 * s:.1f} degrees of freedom", hits, TRUTH_T)
assert hits.std() / hits.mean() > 2 * terms.std() / terms.mean()

# %% [markdown]
# ## References
#
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 3.
#   [The replication](replications/scott2015.ipynb) has its tables, figures and misprints.
# - Glasserman and Li (2005), Importance sampling for portfolio credit risk, *Management Science*
#   51, 1643-1656, as presented by Scott: the twist, and the shift to the peak.
# - Glasserman, Kang and Shahabuddin (2008), Fast simulation of multifactor portfolio credit risk,
#   *Operations Research* 56, 1200-1217: the idea of mixing shifts.
#
# **Next:** [11 When defaults and recoveries move together](11_pd_lgd.ipynb)
