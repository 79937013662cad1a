# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Rare highs and lows of a diffusion
#
# A short rate stands at 6% and follows the Cox-Ingersoll-Ross (CIR) model
#
# $$dS_t = \kappa(\alpha - S_t)\,dt + \sigma\sqrt{S_t}\,dW_t,
# \qquad \kappa = 0.5,\ \alpha = 0.06,\ \sigma = 0.15.$$
#
# What is the chance that it passes 30% at *any moment* of the coming year? We will find
# $1.17 \times 10^{-6}$. Two things stand in the way. The event is rare, and a simulation on a time
# grid does not see what happens between its steps. Following Scott (2015), we remove each obstacle
# with a change of measure.
#
# You need Itô's formula, and section 1 of [notebook 12](02_error_bars.ipynb) on importance
# sampling. This notebook runs in under a minute, once the library's kernels have been compiled.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, optimize, stats

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(8)
PATHS, REPEATS = 60_000, 200

rate = rk.diffusion.CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
T, LEVEL = 1.0, 0.3
# Independent answers, from inverting the Laplace transform of the time of the first touch.
TRUTH = {0.12: 0.106748, 0.2: 1.10625e-3, 0.3: 1.17464e-6, 0.4: 6.18641e-10, 0.5: 2.07993e-13}


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. What goes wrong with Euler's scheme
#
# Euler's scheme takes steps of length $h$ with $\Delta W = \sqrt{h}\,Z$. We allow an added drift
# $\theta$ from the outset: $\Delta W$ is drawn with mean $\theta h$, and the path's weight $w$ is
# multiplied by the ratio of the two normal densities, $\exp(-\theta\,\Delta W + \theta^2 h/2)$.
# With $\theta = 0$ this is plain Monte Carlo, which should see no hit, or by great luck one.


# %%
def euler(steps, theta):
    h = T / steps
    s, log_w, hit = np.full(PATHS, rate.start), np.zeros(PATHS), np.zeros(PATHS, bool)
    for _ in range(steps):
        added = theta * ~hit  # Once the level is passed, there is no need to push.
        dw = added * h + np.sqrt(h) * rng.standard_normal(PATHS)
        log_w += added * (added * h / 2 - dw)
        s += rate.reversion * (rate.mean - s) * h + rate.vol * np.sqrt(np.maximum(s, 0)) * dw
        hit |= s > LEVEL
    return hit * np.exp(log_w)


print(f"plain, daily steps: {np.count_nonzero(euler(252, 0.0))} of {PATHS:,} paths hit")

# %% [markdown]
# For a 1% error it would need $n = 1/(0.01^2 p) \approx 10^{10}$ paths. A drift of $\theta = 5$
# makes hits common, and lets us see the second problem: more paths converge to the wrong number.

# %%
ladder = np.array([12, 26, 52, 126, 252, 1000])
means, errors = np.transpose([summary(euler(steps, 5.0) / TRUTH[LEVEL]) for steps in ladder])

fig, ax = plt.subplots()
ax.errorbar(ladder, means, 1.96 * errors, marker="o", color=rk.plot.colour("euler"), label="Euler")
ax.axhline(1, color=rk.plot.colour("exact"), ls="--", label="truth")
ax.set(xscale="log", ylim=(0, 1.1), xlabel="steps in the year", ylabel="estimate / truth")
ax.legend(loc="lower right")
plt.show()
print(f"daily steps give {means[4]:.2f} ± {errors[4]:.2f} of the truth")

# %% [markdown]
# The error bars (95%) are small and the answers are wrong: this is bias, and more paths do not cure
# it. Between two steps a path overshoots its ends by about $\sqrt{h}$, so watching only the steps
# is like raising the barrier by that much. The bias therefore falls only like $\sqrt{h}$, and it is
# worst in the far tail, where $p$ is most sensitive to the barrier.
#
# ## 2. Stage one: trade the diffusion for a Brownian motion
#
# **Unit volatility.** For $dS = \mu(S)\,dt + v(S)\,dW$ choose $F$ with $F' = 1/v$, the Lamperti
# transform. By Itô's formula $Y = F(S)$ satisfies
#
# $$dY = \left(\mu F' + \tfrac12 v^2 F''\right) dt + v F'\,dW = b(Y)\,dt + dW,
# \qquad b = \frac{\mu}{v} - \frac{v'}{2}.$$
#
# $F$ is increasing, so $S$ passes $a$ exactly when $Y$ passes $U = F(a)$. For CIR,
# $F(s) = 2\sqrt{s}/\sigma$ and $b(y) = (d-1)/(2y) - \kappa y/2$,
# with $d = 4\kappa\alpha/\sigma^2$.
#
# **No drift.** A short step $\Delta Y$ is normal with mean $bh$ for our process, and with mean zero
# for Brownian motion. The ratio of the densities is $\exp(b\,\Delta Y - b^2h/2)$. Multiplying over
# the steps gives Girsanov's formula: we may sample $Y$ as a Brownian motion, if we weight it by
#
# $$w = \exp\left(\int_0^T b(Y)\,dY - \frac12\int_0^T b(Y)^2\,dt\right).$$
#
# Let $B$ be an integral of $b$. Itô's formula gives $dB(Y) = b\,dY + \tfrac12 b'\,dt$, which
# removes the stochastic integral:
#
# $$w = e^{B(Y_T) - B(Y_0)}\, e^{-\int_0^T \psi(Y_t)\,dt}, \qquad \psi = \frac{b^2 + b'}{2}.$$
#
# (The thesis writes $A$ and $\phi$ for $B$ and $\psi$.)
#
# **No time grid.** The last integral still seems to need the whole path. But let
# $\tau_1, \dots, \tau_N$ be the points of a Poisson process of rate $\lambda$ on $[0, T]$. Given
# $N$ they are independent and uniform, so with $I = \int_0^T \psi(Y_t)\,dt$,
#
# $$\mathbb{E}\left[\prod_{i=1}^N \left(1 - \frac{\psi(Y_{\tau_i})}{\lambda}\right)
# \middle| Y\right]
# = \sum_{k \ge 0} e^{-\lambda T}\frac{(\lambda T)^k}{k!}\left(1 - \frac{I}{\lambda T}\right)^k
# = e^{-I}.$$
#
# This *Poisson kernel* is unbiased for every $\lambda$, and needs the path at a few times only. A
# factor may be negative. It must be kept so, since clipping it would bring bias back.
#
# **No missed crossing.** Between two sampled times, $h$ apart, the path is a Brownian bridge from
# $x$ to $y$. Reflect a path in the level $U$ after its first touch: paths that touch and end at $y$
# are as likely as paths that end at $2U - y$. So, for $x, y < U$,
#
# $$\mathbb{P}(\text{touch} \mid x, y)
# = \frac{\varphi((2U - y - x)/\sqrt{h})}{\varphi((y - x)/\sqrt{h})}
# = e^{-2(U - x)(U - y)/h}.$$
#
# ## 3. Stage two: add a drift
#
# The event $A$ is as rare for Brownian motion as it was for $Y$. So we sample under $\mathbb{Q}$,
# with a drift $\theta_t$, and Girsanov's formula multiplies the weight by
# $\exp(-\int\theta\,dY + \tfrac12\int\theta^2 dt)$. A constant drift cancels from the ratio above,
# so the bridges are unchanged.
#
# Which drift? The ideal $\mathbb{Q}$ is Brownian motion conditioned on $A$. Its relative entropy
# from our $\mathbb{Q}$ is the conditional mean of the log ratio of their densities. With
# $m(t) = \mathbb{E}[Y_t \mid A]$ for Brownian motion, that is
#
# $$-\log\mathbb{P}(A) - \int\theta\,m'\,dt + \frac12\int\theta^2 dt
# = \text{constant} + \frac12\int(\theta - m')^2\,dt.$$
#
# So **minimum entropy** gives $\theta = m'$: follow the average path of the event. The best drift
# that is constant on an interval is the average of $m'$ there. After a touch, Brownian motion is as
# likely to end above $U$ as below, so $m(T) = U$ and the best constant is $(U - Y_0)/T$.
#
# Here are both stages. A path that touches $y = 0$, where $b$ is infinite, gets weight zero.


# %%
def two_stage(cir, level, lam=10.0, size=PATHS):
    """Each path's signed weight times its chance of a touch, and its end value."""
    kappa, d = cir.reversion, 4 * cir.reversion * cir.mean / cir.vol**2
    start, U = 2 * np.sqrt([cir.start, level]) / cir.vol
    theta = (U - start) / T
    y, left = np.full(size, start), np.full(size, T)
    w, missed = np.ones(size), np.ones(size)
    while (live := np.flatnonzero(left > 0)).size:
        wait = rng.exponential(1 / lam, live.size)
        x, h = y[live], np.minimum(wait, left[live])
        new = np.maximum(x + theta * h + np.sqrt(h) * rng.standard_normal(live.size), 1e-9)
        missed[live] *= -np.expm1(-2 * np.maximum(U - x, 0) * np.maximum(U - new, 0) / h)
        psi = (d - 1) * (d - 3) / (8 * new**2) + kappa**2 * new**2 / 8 - kappa * d / 4
        w[live] *= np.where(wait < left[live], 1 - psi / lam, 1.0)
        w[live] *= (new > 1e-9) * -np.expm1(-2 * x * new / h)  # The bridge stays above zero.
        y[live], left[live] = new, left[live] - h
    w *= (y / start) ** ((d - 1) / 2) * np.exp(-kappa * (y**2 - start**2) / 4)
    w *= np.exp(-theta * (y - start) + theta**2 * T / 2)
    return w * (1 - missed), (cir.vol * y / 2) ** 2


ours, error = summary(two_stage(rate, LEVEL)[0])
library = rk.diffusion.extremes(rate, T, above=LEVEL, rng=1)
print(f"by hand  {ours:.2e} ± {error:.0e}\nrarekit  {library}\ntruth    {TRUTH[LEVEL]:.3e}")
assert abs(ours - TRUTH[LEVEL]) < 4 * error
assert abs(library.value - TRUTH[LEVEL]) < 4 * library.stderr

# %% [markdown]
# With about eleven steps a path, the bias that a thousand Euler steps left is gone.
#
# ### Entropy against large deviations
#
# Guasoni and Robertson (2008) choose the drift differently. They follow the single path $\Theta$
# that contributes most to the expectation of a payoff $f$: the one that maximises
# $\log f(\Theta) - \tfrac12\int\Theta'^2 dt$, the log of payoff times Brownian density.
#
# Their example is a geometric Asian call, $f = (e^{aJ} - c)^+$ with $J = \int_0^1 W_t\,dt$. Since
# $J = \int_0^1 (1 - t)\,dW_t$, only drifts $\theta_t = \beta(1 - t)$ help. $J$ has variance $1/3$,
# and such a drift gives it mean $\beta/3$ and weight $e^{-\beta J + \beta^2/6}$. So:
#
# - Guasoni and Robertson maximise $\log(e^{a\beta/3} - c) - \beta^2/6$;
# - entropy matches the mean, $\beta/3 = \mathbb{E}[J \mid f > 0]$;
# - the second moment, $\mathbb{E}[f^2 w]$, is one integral, so we can draw the exact CV.

# %%
a, c, law = 0.25, 1.3869, stats.norm(scale=3**-0.5)
strike = np.log(c) / a


def asian_cv(beta):
    j = np.linspace(strike, strike + 5, 2001)
    f, density = np.exp(a * j) - c, law.pdf(j)
    second = integrate.simpson(f**2 * np.exp(-beta * j + beta**2 / 6) * density, x=j)
    return np.sqrt(second / integrate.simpson(f * density, x=j) ** 2 - 1)


slopes = {
    "entropy": law.pdf(strike) / law.sf(strike),
    "guasoni-robertson": optimize.minimize_scalar(
        lambda beta: beta**2 / 6 - np.log(np.exp(a * beta / 3) - c), bounds=(3 * strike + 0.01, 9)
    ).x,
}
betas = np.linspace(2, 8, 61)
fig, ax = plt.subplots()
ax.plot(betas, [asian_cv(beta) for beta in betas], color=rk.plot.colour("exact"))
for name, beta in slopes.items():
    ax.plot(beta, asian_cv(beta), "o", color=rk.plot.colour(name), label=name)
    print(f"{name:18} beta = {beta:.3f}, CV = {asian_cv(beta):.2f}")
ax.set(xlabel=r"slope $\beta$", ylabel="CV per path", ylim=(0, None))
ax.legend()
plt.show()

# %% [markdown]
# Both land near the bottom of a flat valley. Entropy needs only a mean, and ignores the payoff; the
# other needs an optimisation, and a payoff that is not negative.
#
# ## 4. Steering: a drift that looks at the path
#
# A drift fixed in advance pushes a path that is ahead as hard as one that is behind. Let
# $g(t, y)$ be the probability of the event from $y$ at time $t$. Since $g(t, Y_t)$ is a martingale,
# $dg = g_y\,dW$, and Itô's formula gives
#
# $$d\log g = \theta\,dW - \tfrac12\theta^2 dt, \qquad \theta = \frac{g_y}{g}.$$
#
# The right side is minus the log weight for adding this $\theta$ to the drift of $Y$. So a path
# that ends in the event has $w = g(0, Y_0)/1 = p$: **every path has the same weight**. This is
# Doob's $h$-transform.
#
# We do not know $g$, but any $\theta$ gives an unbiased estimate, so a rough $g$ will do. By
# default `rarekit` computes one on a coarse grid, and resets the drift at every step. With two
# barriers, $g$ also depends on which have been touched. Before the first touch it is a sum over
# both orders, so a path that wanders up takes the upper barrier first, and one that wanders down
# the lower.
#
# The second model below is an Ornstein-Uhlenbeck (OU) spread, $dS = -S\,dt + \sqrt{2}\,dW$.

# %%
spread = rk.diffusion.OU(start=0.06, reversion=1, mean=0, vol=np.sqrt(2))
fig, axes = plt.subplots(1, 2, figsize=(9, 3.6))
for ax, process, barriers in zip(
    axes, (rate, spread), ({"above": LEVEL}, {"above": 3, "below": -3})
):
    sample = rk.diffusion.paths(process, T, size=12, rng=3, **barriers)
    rk.plot.diffusion_paths(sample, ax=ax, **barriers).set_title(type(process).__name__)
plt.show()

# %% [markdown]
# This is what the disasters look like. The rate does not jump: it climbs all year and arrives late.
# The spread swings out and back, in either order.
#
# ## 5. The drifts compared
#
# The cost of a given relative error is proportional to the square of the CV per path. We measure it
# for each drift as the event gets rarer, with the same number of paths. A line ends where its
# method has fewer than 20 hits. The warnings, which are many, are silenced here.

# %%
PAIRS = {(1.5, -1): 1.47027e-2, (2.5, -1.5): 2.43546e-5, (3, -2): 7.10741e-8, (4, -3): 1.41805e-14}
PANELS = {
    "CIR, one barrier": (rate, {(level, None): p for level, p in TRUTH.items()}),
    "OU, two barriers": (spread, PAIRS),
}


def fixed_cost(process, above, below, method, seed):
    options = {"method": method, "rng": seed, "rtol": 1e-4, "max_evaluations": PATHS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return rk.diffusion.extremes(process, T, above=above, below=below, **options)


fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True)
for ax, (title, (process, truths)) in zip(axes, PANELS.items()):
    for method in ("none", "constant", "entropy", "guasoni-robertson", "steering"):
        seen = [fixed_cost(process, *levels, method, 1).diagnostics for levels in truths]
        cvs = [one["cv"] if one["hits"] >= 20 else np.nan for one in seen]
        ax.loglog(list(truths.values()), cvs, "o-", color=rk.plot.colour(method), label=method)
    ax.set(title=title, xlabel="probability")
    ax.invert_xaxis()
axes[0].set_ylabel("CV per path")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
plt.show()

# %% [markdown]
# Stage one alone ("none") fails as plain Monte Carlo does. For one barrier the three fixed drifts
# all work, and their CV grows slowly. Any spike in a line is a single path that touched early and
# fell back, and so drew a huge weight. For two barriers a constant drift cannot go both ways, and
# the others have CVs in the tens. Steering stays under 1 throughout. Its paths take several times
# as many steps for the rarest events, which is far less than it saves.
#
# Can its error bar be believed? About 95% of repeated intervals should hold the truth.

# %%
runs = [rk.diffusion.extremes(rate, T, above=0.5, rng=seed) for seed in range(REPEATS)]
covered = np.mean([low <= TRUTH[0.5] <= high for low, high in (run.ci() for run in runs)])
claimed, actual = np.mean([run.stderr for run in runs]), np.std([run.value for run in runs])
print(f"coverage {covered:.0%}; claimed error over actual spread {claimed / actual:.2f}")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# ## 6. Breaking it
#
# ### One drift, two orders
#
# With barriers at $\pm 3$, 63% of the probability comes from paths that go up first and 37% from
# paths that go down first. The Guasoni-Robertson drift follows the likelier order. Its estimator is
# still unbiased, but the other order's share rides on paths so rare under $\mathbb{Q}$ that no run
# sees one. Even its own order is sampled badly, because the drift turns at a fixed time. Entropy
# has the same fault, and here the two orders partly cancel in its average path.

# %%
BOTH = 3.46841e-11
fig, ax = plt.subplots()
for offset, method in enumerate(("guasoni-robertson", "steering")):
    found = [fixed_cost(spread, 3, -3, method, seed) for seed in range(5)]
    values, errors = np.transpose([(one.value / BOTH, one.stderr / BOTH) for one in found])
    places = np.arange(1, 6) + 0.1 * offset
    ax.errorbar(places, values, 1.96 * errors, fmt="o", color=rk.plot.colour(method), label=method)
ax.axhline(1, color=rk.plot.colour("exact"), ls="--", label="truth")
ax.axhline(0.633, color=rk.plot.colour("exact"), ls=":", label="share that goes up first")
ax.set(xlabel="run", xticks=range(1, 6), ylabel="estimate / truth", ylim=(0, 1.3))
fig.legend(loc="outside right center")
plt.show()
print(fixed_cost(spread, 3, -3, "constant", 0).warnings[-1].replace("'constant'", "..."))

# %% [markdown]
# No diagnostic of the weights can notice paths that were never drawn. The library warns because of
# the set-up, a fixed drift with two barriers, and not because of anything in the sample.
#
# ### CIR near zero
#
# Given the path, the argument of section 2 applied to squared factors shows that the kernel's
# second moment is $\exp\int(\psi^2/\lambda - 2\psi)\,dt$. For CIR, $\psi^2$ grows like $y^{-4}$
# near zero, whereas staying within $y$ of zero costs Brownian motion only about $y^{-2}$ of
# log-probability per unit time. So the variance is infinite, whatever $\lambda$ is. From 6% no path
# gets close enough to show it; from 0.2% some do, and their weights turn negative.
#
# If Feller's condition $d \ge 2$ fails, things are worse. The true process reaches zero and bounces
# back, while our sampler kills those paths and so answers a different question.

# %%
AWKWARD = {
    "from 0.2%": (rk.diffusion.CIR(0.002, 0.5, 0.06, 0.15), 0.2, 1.25276e-7),
    "Feller fails": (rk.diffusion.CIR(0.02, 0.3, 0.02, 0.3), 0.05, 0.39971),
}
for name, (process, level, truth) in AWKWARD.items():
    terms = two_stage(process, level)[0] / truth
    found = rk.diffusion.extremes(process, T, above=level, rng=1, rtol=0.005)
    value, error = summary(terms)
    print(f"{name}, over the truth:")
    print(f"  by hand {value:.3f} ± {error:.3f}, with {np.mean(terms < 0):.1%} negative weights")
    print(f"  rarekit {found.value / truth:.3f} ± {found.stderr / truth:.3f}")
    assert abs(found.value - truth) < 4 * found.stderr

# %% [markdown]
# The second failure is silent: a small error bar around the wrong number. The library avoids both
# by changing the reference process. Near zero it samples the Bessel process
# $dY = (d-1)/(2Y)\,dt + dW$, which reflects as CIR does and whose squared steps are noncentral
# chi-square. Only the drift $-\kappa y/2$ is left for the weight, and $\psi$ loses its pole.
#
# ## 7. When to use it
#
# Use `rk.diffusion.extremes` for barriers and lookbacks on one diffusion whose coefficients do not
# depend on time; `rk.diffusion.Diffusion` takes your own drift and volatility. In several
# dimensions there is generally no Lamperti transform, and jumps break the bridges: put such a model
# on a time grid and use `rk.probability`.
#
# We derived Girsanov's formula only as a limit of short steps, and did not prove that any of these
# estimators has finite variance. For steering, the evidence is the coverage above.
#
# ## Exercises
#
# **1.** The rate $\lambda$ changes the variance but not the mean. Estimate
# $\mathbb{E}[S_T^2; \max S > 0.3] = 9.872 \times 10^{-8}$ with `two_stage` for $\lambda = 0.02$,
# 0.2 and 10. Would a huge $\lambda$ bring the CV to zero?

# %% tags=["solution"]
# Solution to exercise 1
for lam in (0.02, 0.2, 10):
    w, end = two_stage(rate, LEVEL, lam)
    value, error = summary(w * end**2)
    print(f"lambda {lam:4}: {value:.2e} ± {error:.0e}, CV {error * np.sqrt(PATHS) / value:.1f}")
    assert abs(value - 9.872e-8) < 4 * error
# No. The kernel's noise vanishes as lambda grows, but what is left comes from the constant drift.

# %% [markdown]
# **2.** A price is $S_t = 100\,e^{0.2 W_t}$. By reflection, $\max W$ over a year has the law of
# $|Z|$. Use that to find $\mathbb{E}[(\max S - 250)^+]$, and check it with `extremes`, whose payoff
# may have a parameter named `maximum`.

# %% tags=["solution"]
# Solution to exercise 2
k = np.log(2.5) / 0.2
exact = 2 * (100 * np.exp(0.02) * stats.norm.sf(k - 0.2) - 250 * stats.norm.sf(k))
price = rk.diffusion.GeometricBrownianMotion(start=100, drift=0.02, vol=0.2)
found = rk.diffusion.extremes(
    price, T, payoff=lambda end, maximum: np.maximum(maximum - 250, 0), rng=1
)
print(f"formula {exact:.3e}, rarekit {found}")
assert abs(found.value - exact) < 4 * found.stderr

# %% [markdown]
# ## References
#
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapter 2: the two stages and the entropy
#   drift. It takes the first stage from Chen and Huang (2012).
# - Guasoni and Robertson (2008), Optimal importance sampling with explicit formulas in continuous
#   time, *Finance and Stochastics* 12, 1-19, as presented by Scott.
