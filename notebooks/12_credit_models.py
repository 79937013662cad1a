# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Rating migration and CreditRisk+
#
# A fund holds 120 bonds, worth about 11,000 in all. What is the chance that it loses 2,200 in a
# year?
#
# The model of [lesson 10](10_credit_tilts.ipynb) counts only defaults. Banks use two others as
# well. In one, a bond also loses value when its issuer is downgraded. In the other, CreditRisk+,
# the whole distribution can be computed without simulation. We build both, and find that the three
# models give chances that differ by more than a factor of ten.
#
# **You will learn**
#
# - how one normal variable decides a bond's next rating;
# - how to twist a loss that has several possible values;
# - how a generating function and a fast Fourier transform (FFT) give a loss distribution exactly;
# - why rounding hides the far tail from an FFT, and how a tilt cures that.
#
# **You need** lesson 10, the Poisson and gamma laws, and complex numbers. The notebook runs in
# about fifteen seconds.
#
# **Contents**
#
# - [1\. A book of bonds](#1.-A-book-of-bonds)
# - [2\. Ratings as bands](#2.-Ratings-as-bands)
# - [3\. An exact answer](#3.-An-exact-answer)
# - [4\. Twisting the ratings](#4.-Twisting-the-ratings)
# - [5\. CreditRisk+](#5.-CreditRisk+)
# - [6\. Breaking the FFT](#6.-Breaking-the-FFT)
# - [7\. Three models, one book](#7.-Three-models,-one-book)
# - [8\. When to use which](#8.-When-to-use-which)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 1  # of every random number below
LOSS = 2200  # the loss whose chance we want. Try 1800.
LOADING = 0.45  # of each issuer on the economy
SAMPLES = 2000  # scenarios in one run
REPEATS = 100  # runs, where we look at their spread

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special, stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(SEED)
BLACK, GREY, BLUE, GREEN, ORANGE, RED = map(
    rk.plot.colour, ("exact", "crude", "auto", "importance", "formula", "broken")
)

# %% [markdown]
# ## 1. A book of bonds
#
# A **rating** is a grade for the credit of a bond's **issuer**, the firm that has borrowed. Ours
# are A, B and C, and D stands for default. The fund has $N = 40$ bonds of each rating, all from
# different issuers.
#
# A **transition matrix** gives the chance $P_{rk}$ that an issuer rated $r$ today is in the state
# $k$ a year later. Rating agencies estimate such matrices from their records. This one is made up.

# %%
STATES, N = list("ABCD"), 40
P = np.array([[0.90, 0.08, 0.018, 0.002], [0.05, 0.85, 0.09, 0.01], [0.01, 0.09, 0.84, 0.06]])
transitions = pd.DataFrame(P, STATES[:3], STATES)
transitions

# %% [markdown]
# Buyers pay less for a bond with a worse rating. Let $v_k$ be a bond's value at the end of the year
# in the state $k$. A bond that moves from $r$ to $k$ loses
#
# $$c_{rk} = v_r - v_k. \tag{1}$$
#
# An upgrade is a negative loss. The book's loss $L$ is the sum over its bonds.

# %%
VALUES = np.array([100, 94, 82, 40])
C = VALUES[:3, None] - VALUES  # equation (1)
pd.DataFrame(C, STATES[:3], STATES)

# %% [markdown]
# ## 2. Ratings as bands
#
# The matrix says how one issuer moves. It does not say that issuers are downgraded together in a
# recession. For that we use the variable of lesson 10. Issuer $i$ has
#
# $$X_i = aZ + \sqrt{1 - a^2}\,\epsilon_i, \tag{2}$$
#
# where $Z$ is the economy, $\epsilon_i$ is the issuer's own luck, and both are standard normal. The
# loading $a$ is 0.45.
#
# Lesson 10 cut the range of $X_i$ in two, with default below the cut. Now we cut it into four
# bands, one for each state. Once the economy is known, $X_i$ has the mean $aZ$, so a bad economy
# slides its density to the left while the cuts stay put.

# %%
OWN = np.sqrt(1 - LOADING**2)
worse = np.cumsum(P[:, :0:-1], axis=1)[:, ::-1]
CUTS = np.column_stack([[np.inf] * 3, special.ndtri(worse), [-np.inf] * 3])  # equation (3), below


def draw(ax, z):
    x, issuer = np.linspace(-6, 4, 1001), stats.norm(LOADING * z, OWN)
    for k, shade in enumerate((GREEN, GREY, ORANGE, RED)):
        high, low = CUTS[1, k : k + 2]
        ax.fill_between(x, issuer.pdf(x), where=(low < x) & (x < high), color=shade)
    ax.set(xlabel="the issuer's variable X", ylabel="density", ylim=(0, 0.6))
    ax.legend(STATES, loc="upper left", ncols=2)
    ax.set_title(f"default {issuer.cdf(CUTS[1, 3]):.1%}")


rk.plot.slider(draw, "Z", np.arange(-5, 2.1, 0.5), stills=(0, -2, -4))

# %% [markdown]
# **Figure 1.** The next state of an issuer rated B, in three economies. In a deep recession it is
# more likely to be downgraded or to default than to stay.
#
# Over all economies $X_i$ is standard normal, and each band must have the chance that the matrix
# gives it. So the upper edge of band $k$ is
#
# $$b_{rk} = \Phi^{-1}\left(P_{rk} + P_{r,k+1} + \dots + P_{rD}\right). \tag{3}$$
#
# The lower edge is $b_{r,k+1}$, or $-\infty$ for default. Given $Z$, the issuers are independent,
# and the chance of band $k$ is the area that figure 1 shows:
#
# $$\pi_{rk}(Z) = \Phi\left(\frac{b_{rk} - aZ}{\sqrt{1 - a^2}}\right)
# - \Phi\left(\frac{b_{r,k+1} - aZ}{\sqrt{1 - a^2}}\right). \tag{4}$$
#
# This is the model of CreditMetrics (Gupton, Finger and Bhatia, 1997). To simulate a year, we draw
# $Z$ and then deal each rating's 40 bonds into the four states, which is one multinomial draw.


# %%
def chances(z):
    """Equation (4), with one 3 x 4 matrix for each economy."""
    return -np.diff(special.ndtr((CUTS - LOADING * z[:, None, None]) / OWN))


def losses_given(matrices):
    return (rng.multinomial(N, matrices) * C).sum(axis=(1, 2))


plain = losses_given(chances(rng.standard_normal(50_000)))
print(f"mean loss {plain.mean():.0f}; a gain in {np.mean(plain < 0):.0%} of years")
print(f"{np.sum(plain >= LOSS)} of {len(plain):,} years lose {LOSS} or more")

# %% [markdown]
# Fifty thousand years hold only a handful of hits, so plain simulation cannot answer our question.
#
# ## 3. An exact answer
#
# Before we build an estimator, we want something to test it against. Our losses are whole numbers,
# and such a loss has a **generating function**, a polynomial whose coefficients are its chances:
#
# $$G(s) = \mathbb{E}[s^L] = \sum_x \mathbb{P}(L = x)\,s^x. \tag{5}$$
#
# Independent losses add, so their generating functions multiply. Given $Z$, one bond has
# $\sum_k \pi_{rk}\,s^{c_{rk}}$. We multiply over the bonds, and then average over the economy:
#
# $$G(s) = \int \prod_r \Big(\sum_k \pi_{rk}(z)\,s^{c_{rk}}\Big)^N \varphi(z)\,dz. \tag{6}$$
#
# A polynomial with $M$ coefficients is fixed by its values at $M$ points. If those are the points
# $s_j = e^{-2\pi i j/M}$ round the unit circle, with the usual constants $\pi$ and $i$, the inverse
# **fast Fourier transform**, or FFT, turns the values into the coefficients. On these points
# $s^{x + M} = s^x$, so $M$ must exceed the range of the losses, and a gain of $x$ shows up as entry
# $M - x$. We make $M$ so large that the first half of the list holds every loss, and drop the
# second half.
#
# **Algorithm 1: a distribution from its generating function.**
#
# 1. Evaluate $G$ at the $M$ points. Half will do, since the rest are their complex conjugates.
# 2. Apply the inverse FFT. Entry $x$ is $\mathbb{P}(L = x)$.
# 3. Add up the entries from the largest loss down to $x$, to get $\mathbb{P}(L \ge x)$.

# %%
M = 2**14
CIRCLE = np.exp(-2j * np.pi * np.arange(M // 2 + 1) / M)
ECONOMIES = np.arange(-8, 6, 0.1)
DENSITY = 0.1 * stats.norm.pdf(ECONOMIES)


def from_far_end(masses):
    return np.cumsum(masses[::-1])[::-1]  # step 3


def copula_tail(losses):
    """P(L >= x) for x = 0, 1, ..., if a move from r to k loses losses[r, k]."""
    powers, values = CIRCLE ** losses[:, :, None], 0
    for weight, pi in zip(DENSITY, chances(ECONOMIES)):
        values += weight * np.einsum("rk,rkj->rj", pi, powers).prod(axis=0) ** N  # equation (6)
    return from_far_end(np.fft.irfft(values)[: M // 2])  # step 2


migration_tail = copula_tail(C)
TRUTH = migration_tail[LOSS]
print(f"P(L >= {LOSS}) = {TRUTH:.3e}")
common = migration_tail[500]
assert abs(np.mean(plain >= 500) - common) < 4 * np.sqrt(common / len(plain))

# %% [markdown]
# The result agrees with plain simulation at a loss that is common enough to check.
#
# This works because there is one factor to integrate over. A real book may have twenty, and then we
# must simulate.
#
# ## 4. Twisting the ratings
#
# Lesson 10 used two tilts: it shifted the economy, and then twisted the defaults. The first works
# as before. Let $x$ be the loss that we are asking about. As the shift $\mu$ we take the economy in
# which the book's mean loss is $x$, which lesson 10 called $z^*$. The weight is
# $e^{-\mu Z + \mu^2/2}$.
#
# For the second, we tilt each bond's loss exponentially. Every state's chance is multiplied by
# $e^{\theta c}$, and the row is scaled to add up to one again:
#
# $$q_{rk} = \frac{\pi_{rk}\,e^{\theta c_{rk}}}{m_r},
# \qquad m_r = \sum_k \pi_{rk}\,e^{\theta c_{rk}}. \tag{7}$$
#
# Defaults become much likelier, downgrades a little likelier, and upgrades rarer. With only two
# states, this is the twist of lesson 10.
#
# A bond that lands in $k$ has the weight $\pi_{rk}/q_{rk} = m_r e^{-\theta c_{rk}}$. In the product
# over the bonds the losses add up to $L$, so the whole weight is
#
# $$w = e^{-\mu Z + \mu^2/2}\;e^{-\theta L}\prod_r m_r^N. \tag{8}$$
#
# **Algorithm 2: two tilts for rating migration.**
#
# 1. Draw $Z$ with the mean $\mu$, and compute the chances $\pi$ of equation (4).
# 2. Find the $\theta \ge 0$ at which the twisted mean loss, $N\sum_{r,k} q_{rk}\,c_{rk}$, is $x$.
#    If the mean is already beyond $x$, take $\theta = 0$. The mean rises with $\theta$, so we can
#    find it by halving an interval repeatedly.
# 3. Draw the states from $q$, and add up the loss.
# 4. Weight each hit by equation (8).


# %%
def mean_loss(matrices):
    return N * (matrices * C).sum(axis=(1, 2))


def twisted(pi, theta):
    q = pi * np.exp(theta[:, None, None] * C)
    m = q.sum(axis=2)
    return q / m[:, :, None], m  # equation (7)


def two_tilts(size):
    z = MU + rng.standard_normal(size)  # step 1
    pi, theta = chances(z), np.zeros(size)
    for step in 0.2 / 2 ** np.arange(10):  # step 2
        theta += step * (mean_loss(twisted(pi, theta + step)[0]) < LOSS)
    q, m = twisted(pi, theta)
    loss = losses_given(q)  # step 3
    log_w = -MU * z + MU**2 / 2 - theta * loss + N * np.log(m).sum(axis=1)  # equation (8)
    terms = np.exp(log_w) * (loss >= LOSS)  # step 4
    return terms.mean(), terms.std(ddof=1) / np.sqrt(size)


MU = ECONOMIES[np.abs(mean_loss(chances(ECONOMIES)) - LOSS).argmin()]
values, errors = np.array([two_tilts(SAMPLES) for _ in range(REPEATS)]).T
covered = np.mean(np.abs(values - TRUTH) < 1.96 * errors)
print(f"μ = {MU:.1f}; one run: {values[0]:.2e} ± {errors[0]:.0e}; truth {TRUTH:.2e}")
print(f"{covered:.0%} of {REPEATS} runs are within 1.96 standard errors of the truth")
print(f"plain simulation needs {TRUTH / values.var():.0e} years for the same error")
assert abs(values.mean() - TRUTH) < 4 * values.std() / np.sqrt(REPEATS)
assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# Two thousand scenarios do the work of millions, and the error bars cover as they should.
#
# The library does the same, with the fitted law of the economy from lesson 10 in place of our one
# shift. It takes each bond's value in every state, so every bond may be different.

# %%
ratings = np.repeat(STATES[:3], N)
bonds = rk.credit.Migration(np.tile(VALUES, (3 * N, 1)), ratings, transitions, LOADING)
found = rk.credit.tail_probability(bonds, LOSS, rng=SEED)
print(found)
assert abs(found.value - TRUTH) < 4 * found.stderr

# %% [markdown]
# How much of a disaster is due to downgrades? Expected shortfall is a mean loss over the tail, so
# it splits into the mean loss from bonds that default and that from the others.

# %%
rk.credit.risk(bonds, 0.9999, rng=SEED).causes[0.9999].round()

# %% [markdown]
# Defaults cause most of it. But the rest is large enough to matter, as section 7 will show.
#
# ## 5. CreditRisk+
#
# Equation (6) needs an integral over the economy. **CreditRisk+** (Credit Suisse First Boston,
# 1997) chooses its laws so that the integral has a closed form. It counts only defaults, and makes
# two assumptions.
#
# First, the economy is a positive number $S$ that multiplies every default probability. It has a
# gamma law with mean 1 and variance $\sigma^2$.
#
# Second, given $S$, bond $i$ defaults a Poisson number of times, with the mean $p_i S$, and loses
# $c_i$ each time. A bond can thus default twice. That is harmless while $p_i S$ is small.
#
# To compare the models fairly, we choose $\sigma^2$ so that the mean default loss given the economy
# varies as much as it does in the copula model. So $\sigma^2$ is the variance over $Z$ of
# $\sum_r \pi_{rD}(Z)\,c_{rD} \big/ \sum_r P_{rD}\,c_{rD}$.

# %%
PD, SIZE = P[:, 3], C[:, 3]
multiple = chances(ECONOMIES)[:, :, 3] @ SIZE / (PD @ SIZE)
VARIANCE = DENSITY @ (multiple - 1) ** 2
sector = stats.gamma(1 / VARIANCE, scale=VARIANCE)

fig, ax = plt.subplots()
ax.semilogy(multiple, stats.norm.cdf(ECONOMIES), color=BLUE, label="Gaussian copula")
ax.semilogy(multiple, sector.sf(multiple), color=ORANGE, label=f"gamma, σ² = {VARIANCE:.2f}")
ax.set(xlim=(0, 25), ylim=(1e-8, 1.5), xlabel="default losses, as a multiple of the usual")
ax.set_ylabel("chance of an economy this bad")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 2.** The economy in the two models. The two laws have the same mean and variance, and are
# close in ordinary years. The gamma law has the thinner tail.
#
# Now for the closed form. A Poisson count with the mean $\lambda$ has the generating function
# $e^{\lambda(s - 1)}$. If each default loses $c$, we put $s^c$ in place of $s$. Multiplying over
# the bonds adds the exponents:
#
# $$\mathbb{E}[s^L \mid S] = e^{S\,Q(s)}, \qquad Q(s) = \sum_i p_i\,(s^{c_i} - 1). \tag{9}$$
#
# The gamma law has $\mathbb{E}[e^{tS}] = (1 - \sigma^2 t)^{-1/\sigma^2}$. We set $t = Q(s)$:
#
# $$G(s) = \left(1 - \sigma^2 Q(s)\right)^{-1/\sigma^2}. \tag{10}$$
#
# A book may have several **sectors**, groups of issuers with independent economies. Each has its
# own $Q$ and $\sigma^2$, and $G$ is the product of their factors. So twenty sectors cost only
# twenty times as much as one.
#
# Algorithm 1 turns equation (10) into the distribution. We check it against plain simulation.


# %%
def generating(s):
    q = N * PD @ (s ** SIZE[:, None] - 1)  # equation (9)
    return (1 - VARIANCE * q) ** (-1 / VARIANCE)  # equation (10)


plus_tail = from_far_end(np.fft.irfft(generating(CIRCLE)))
years = rng.poisson(N * PD * sector.rvs((200_000, 1), random_state=rng)) @ SIZE
seen, error = np.mean(years >= 800), np.sqrt(plus_tail[800] / len(years))
print(f"P(L >= 800): FFT {plus_tail[800]:.5f}, simulation {seen:.5f} ± {error:.5f}")
assert abs(seen - plus_tail[800]) < 4 * error

# %% [markdown]
# ## 6. Breaking the FFT
#
# The FFT has no sampling error, so it is tempting to trust all of its output. But a computer keeps
# about sixteen digits. Every entry therefore has an error of roughly $10^{-16}$ times the largest,
# and smaller chances drown in it.
#
# The remedy is again a tilt. Multiplying the chance of each loss $x$ by $e^{\theta x}$ lifts the
# tail above the noise. By equation (5), that only moves the points at which we evaluate $G$ to a
# slightly larger circle:
#
# $$\sum_x \mathbb{P}(L = x)\,e^{\theta x} s^x = G(e^\theta s). \tag{11}$$
#
# **Algorithm 3: a tilted FFT.**
#
# 1. Choose $\theta$ so that $\sigma^2 Q(e^\theta) < 1$, which keeps equation (10) finite.
# 2. Apply the inverse FFT to the values of equation (11).
# 3. Multiply entry $x$ by $e^{-\theta x}$, to undo the tilt.
#
# The library chooses $\theta$ for each threshold. We take 3/4 of the largest that step 1 allows.

# %%
x, thetas = np.arange(M), np.linspace(0, 0.05, 501)
allowed = VARIANCE * N * PD @ np.expm1(np.outer(SIZE, thetas)) < 1  # step 1
theta = 0.75 * thetas[allowed].max()
lifted = np.fft.irfft(generating(np.exp(theta) * CIRCLE))  # step 2, equation (11)
far_tail = from_far_end(lifted * np.exp(-theta * x))  # step 3

plus = rk.credit.CreditRiskPlus(SIZE, PD, variances=VARIANCE, count=N)
marks = np.arange(1000, 11_001, 2000)
library = [rk.credit.tail_probability(plus, loss).value for loss in marks]
assert np.allclose(library, far_tail[marks], rtol=1e-3, atol=0)

fig, ax = plt.subplots()
ax.semilogy(x, np.abs(plus_tail), color=RED, label="plain FFT")
ax.semilogy(x, np.abs(far_tail), color=GREEN, ls="--", label="tilted FFT")
ax.semilogy(marks, library, "o", color=BLUE, label="rarekit")
ax.set(xlim=(0, 12_000), ylim=(1e-30, 2), xlabel="loss x", ylabel="P(L ≥ x)")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 3.** The plain FFT flattens out into rounding noise, and gives no warning of it. The
# tilted one goes on, and the library agrees with it.
#
# The figure shows a fault of the model too. If every bond defaults, the book loses 6,240.
# CreditRisk+ gives larger losses a positive chance, because its bonds can default more than once.
#
# Real losses $c_i$ are not small whole numbers. The library then rounds them to a fine grid, and
# reports the error of that rounding in place of a standard error.
#
# ## 7. Three models, one book
#
# We now have the same book, with the same default probabilities, in three models.

# %%
default_tail = copula_tail(C * [0, 0, 0, 1])
fig, ax = plt.subplots()
for name, tail, shade in (
    ("migration", migration_tail, GREEN),
    ("defaults, Gaussian copula", default_tail, BLUE),
    ("defaults, CreditRisk+", far_tail, ORANGE),
):
    ax.semilogy(tail[:3500], color=shade, label=name)
    print(f"{name:26} P(L >= {LOSS}) = {tail[LOSS]:.1e}, 99.9% VaR {np.argmax(tail <= 1e-3) - 1}")
ax.axvline(LOSS, color=RED, ls=":")
ax.set(xlabel="loss x", ylabel="P(L ≥ x)", ylim=(1e-7, 1.5))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** Exact tails of the three models. The dotted line is the loss that we asked about.
#
# The two models of default agree on ordinary years, since we matched their variances. They part in
# the tail, where no data could tell them apart. Downgrades move the whole curve to the right.
#
# These gaps are far larger than any error bar in this lesson. An error bar says how well we have
# computed a model, and nothing about whether it is the right one.
#
# ## 8. When to use which
#
# - Use migration for bonds and for any book that is valued at market prices.
# - Use a model of defaults for loans that are held until they mature.
# - CreditRisk+ suits many small loans with low default probabilities, and is the quickest. Its
#   sectors are independent, and it overstates the risk of a few large, weak borrowers.
#
# We did not treat random recoveries, which are the subject of [lesson 11](11_pd_lgd.ipynb), or
# moves in bond prices that come with no change of rating.
#
# ## Exercises
#
# **1.** In CreditRisk+, what is the law of the number of defaults? Check your answer against the
# library, at 100 defaults or more.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# Let every default lose 1, so that $L$ is their number. Then $Q(s) = \lambda(s - 1)$, where
# $\lambda = \sum_i p_i$. With $u = 1/(1 + \sigma^2\lambda)$, equation (10) becomes
# $G(s) = \left(u / (1 - (1 - u)s)\right)^{1/\sigma^2}$. That is the generating function of the
# negative binomial law, with the size $1/\sigma^2$ and the success probability $u$.

# %% tags=["solution"]
exact = stats.nbinom(1 / VARIANCE, 1 / (1 + VARIANCE * N * PD.sum())).sf(99)
counting = rk.credit.CreditRiskPlus(1, PD, variances=VARIANCE, count=N)
found = rk.credit.tail_probability(counting, 100)
print(f"library {found.value:.6e}, negative binomial {exact:.6e}")
assert abs(found.value / exact - 1) < 1e-6

# %% [markdown]
# **2.** Suppose that a default's loss is uncertain. Its share of the bond's value has the same mean
# as before and a standard deviation of 0.25, independently for each bond. Does that raise the 99.9%
# expected shortfall of the default model by much? Guess first, and then use the option `lgd_std` of
# `rk.credit.Portfolio`.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# It does not. A year in this tail has about 30 defaults. Each adds a deviation of about 22, so
# together they add $22\sqrt{30} \approx 120$. Independent variances add, and the economy already
# spreads such years' losses by a few hundred. So the shortfall rises by only a few percent.
#
# It is different if recoveries fall together in a recession, because then they do not average out.
# The option `lgd_loading` ties them to the economy.

# %% tags=["solution"]
shortfalls = []
for options in ({}, {"lgd_std": 0.25}, {"lgd_std": 0.25, "lgd_loading": 0.5}):
    book = rk.credit.Portfolio(VALUES[:3], PD, SIZE / VALUES[:3], LOADING, N, **options)
    shortfalls.append(rk.credit.risk(book, 0.999, contributions=False, rng=SEED).es[0.999])
    print(shortfalls[-1], options)
fixed, independent, downturn = (es.value for es in shortfalls)
assert independent < 1.1 * fixed and downturn > 1.3 * fixed

# %% [markdown]
# ## References
#
# - Gupton, Finger and Bhatia (1997), *CreditMetrics: Technical Document*, J.P. Morgan, for
#   migration.
# - Credit Suisse First Boston (1997), *CreditRisk+: A Credit Risk Management Framework*. It
#   computes the distribution by a recursion, where we use the FFT.
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, chapter 3, for the two tilts.
#
# **Next:** [13 Market risk: a forecast that passes its backtest](13_market_risk.ipynb)
