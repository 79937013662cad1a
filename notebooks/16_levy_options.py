# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Far out-of-the-money options in Lévy models
#
# A share is worth 1 today, and its price jumps. What is insurance against it losing 95% within a
# year worth? In the model below the put struck at $K = 0.05$ costs $8.0 \times 10^{-8}$. Plain
# simulation barely sees such prices, and further out the usual Fourier formula returns noise.
# Following Genin (2018, chapter 3), we find a sampling law that prices them in a few thousand
# paths, by minimising one convex function. The same idea then prices baskets and Asian options.
#
# You need moment generating functions, and section 1 of [notebook 12](02_error_bars.ipynb) on
# importance sampling. This notebook runs in under a minute, once the library's kernels have been
# compiled.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special, stats

import rarekit as rk
from rarekit.levy import AsianPut, Call, Put

rk.plot.use_style()
rng = np.random.default_rng(9)
PATHS, REPEATS, STEPS = 100_000, 300, 100

LAMBDA, B, SIGMA2 = 1.0, -0.2, 0.04
MU = LAMBDA * np.log(1 - (B + SIGMA2 / 2) / LAMBDA)
model = rk.levy.VarianceGamma(clock_rate=LAMBDA, skew=B, cov=SIGMA2)


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model, and plain Monte Carlo
#
# The price is $S_t = e^{X_t}$, and interest is zero. $X$ is a *Lévy process*: its increments over
# separate periods are independent, and their law depends only on the period's length. Splitting a
# period in two therefore multiplies moment generating functions, which forces the form
#
# $$\mathbb{E}\,e^{\theta X_t} = e^{t\,G(\theta)}.$$
#
# $G$ is the *cumulant function*. It is convex, and may be infinite for large $|\theta|$.
#
# Our example is *variance gamma*: a Brownian motion run on a random clock $\Gamma_t$, which has the
# gamma law with shape $\lambda t$ and rate $\lambda$:
#
# $$X_t = \mu t + b\,\Gamma_t + \sigma\sqrt{\Gamma_t}\,Z.$$
#
# Given the clock, $X_t$ is normal, so
# $\mathbb{E}[e^{\theta X_t} \mid \Gamma_t] = e^{\theta\mu t + q\Gamma_t}$ with
# $q = \theta b + \theta^2\sigma^2/2$. A gamma variable has
# $\mathbb{E}\,e^{q\Gamma_t} = (1 - q/\lambda)^{-\lambda t}$, and so
#
# $$G(\theta) = \theta\mu - \lambda\log u(\theta), \qquad u(\theta) = 1 - q/\lambda,$$
#
# wherever $u > 0$: here, for $-3.66 < \theta < 13.66$. The drift $\mu$ makes $G(1) = 0$, so that
# $\mathbb{E}\,S_t = 1$ as pricing requires. A put's price is $p = \mathbb{E}\,(K - S_T)^+$.
#
# Conditioning on the clock also gives us an answer to check against: the Black-Scholes formula,
# integrated over the clock's density. We integrate in $\log \Gamma_T$, because for $\lambda T < 1$
# that density is infinite at zero.


# %%
def u(theta):
    return 1 - (theta * B + theta**2 * SIGMA2 / 2) / LAMBDA


def G(theta):
    return theta * MU - LAMBDA * np.log(u(theta))


EDGES = (-B + np.array([-1, 1]) * np.sqrt(B**2 + 2 * SIGMA2 * LAMBDA)) / SIGMA2


def clock_grid(T):
    """The probabilities of a grid of clock values, and the mean and spread of X given each."""
    logs, spacing = np.linspace(-90, 5.5, 4000, retstep=True)
    clock = np.exp(logs)
    chance = stats.gamma(LAMBDA * T, scale=1 / LAMBDA).pdf(clock) * clock * spacing
    return chance, MU * T + B * clock, np.sqrt(SIGMA2 * clock)


def partial_moment(power, K, T=1.0, side=-1):
    """E[S^power; S < K], or with side=1 E[S^power; S > K]."""
    chance, mean, sd = clock_grid(T)
    log_share = special.log_ndtr(side * (mean + power * sd**2 - np.log(K)) / sd)
    return chance @ np.exp(power * mean + (power * sd) ** 2 / 2 + log_share)


def exact(K, T=1.0, side=-1):
    """The price of a put, or with side=1 of a call."""
    return side * (partial_moment(1, K, T, side) - K * partial_moment(0, K, T, side))


clock = rng.gamma(LAMBDA, 1 / LAMBDA, PATHS)
plain_x = MU + B * clock + np.sqrt(SIGMA2 * clock) * rng.standard_normal(PATHS)
for K in (0.9, 0.5, 0.2, 0.05, 0.005):
    payoff = np.maximum(K - np.exp(plain_x), 0)
    value, error = summary(payoff)
    paid = np.count_nonzero(payoff)
    print(f"K = {K:<5} exact {exact(K):.2e}  plain {value:.2e} ± {error:.0e}  {paid:>6} paths pay")

# %% [markdown]
# At $K = 0.05$ about one path in a hundred thousand pays. Further out the answer is $0 \pm 0$.
#
# ## 2. The Esscher tilt
#
# We sample instead from a law $\mathbb{Q}$ whose density is the original one times
# $e^{\theta X_T - T G(\theta)}$. By the definition of $G$ that integrates to 1, and a negative
# $\theta$ favours falls. Dividing by the same factor undoes the change:
#
# $$p = \mathbb{E}_{\mathbb{Q}}\left[(K - S_T)^+\,w\right],
# \qquad w = e^{-\theta X_T + T G(\theta)}.$$
#
# To draw from $\mathbb{Q}$, multiply the joint density of the clock and $X_T$ by $e^{\theta x}$ and
# complete the square in $x$. Given the clock $g$, the normal's mean moves by $\theta\sigma^2 g$,
# and a factor $e^{qg}$ is left over. That factor turns the gamma density's $e^{-\lambda g}$ into
# $e^{-\lambda u(\theta) g}$. So $X$ is variance gamma again, with clock rate $\lambda u(\theta)$
# (and the same shape) and skew $b + \theta\sigma^2$.
#
# ## 3. From large deviations to the dual problem
#
# Any $\theta$ in the domain gives an unbiased estimate. Which has the least variance? Write the
# payoff as $e^{H(x)}$ with $H(x) = \log(K - e^x)$. The weighted payoff is
# $Y = e^{H(X_T) - \theta X_T + T G(\theta)}$, and whatever $X_T$ turns out to be,
#
# $$Y \le e^{J(\theta)}, \qquad J(\theta) = \max_x\,[H(x) - \theta x] + T G(\theta).$$
#
# Since $Y \ge 0$, it follows that $\mathbb{E}_{\mathbb{Q}}Y^2 \le e^{J}p$, or
#
# $$\mathrm{CV}^2 \le e^{J(\theta)}/p - 1.$$
#
# So we **minimise $J$**. This is the *dual problem*. $J$ is convex, being a maximum of linear
# functions plus $TG$. For the put, setting $H'(x) = \theta$ gives $e^x = -\theta K/(1 - \theta)$,
# and
#
# $$J(\theta) = (1 - \theta)\log\frac{K}{1 - \theta} - \theta\log(-\theta) + T G(\theta),
# \qquad \theta < 0.$$
#
# Is the bound any good? *Large deviations* say that it is. The density of $X_T$ at $x$ is
# $e^{-\theta x + TG(\theta)}$ times its density under $\mathbb{Q}$. Choose the $\theta$ that
# centres $\mathbb{Q}$ on $x$, which is the one with $TG'(\theta) = x$. The density under
# $\mathbb{Q}$ is then not small, so up to such modest factors the original density is $e^{-I(x)}$,
# with $I(x) = \max_\theta\,[\theta x - TG(\theta)]$. An integral of exponentials is dominated by
# its largest term, hence
#
# $$\log p \approx \max_x\,[H(x) - I(x)] = \max_x \min_\theta\,[H(x) - \theta x + TG(\theta)].$$
#
# The bracket is concave in $x$ and convex in $\theta$. By the minimax theorem the two operations
# may be swapped, which gives $\log p \approx \min_\theta J(\theta)$. At the minimiser $\theta^*$,
# then, $e^{J}/p$ is only one of the modest factors, however small $p$ is. The thesis makes this
# precise, and calls $\theta^*$ *asymptotically optimal*.
#
# ## 4. The method in one cell


# %%
def dual(theta, K, T=1.0):
    return (1 - theta) * np.log(K / (1 - theta)) - theta * np.log(-theta) + T * G(theta)


def best_tilt(K, T=1.0):
    return optimize.minimize_scalar(dual, bounds=(EDGES[0], 0), args=(K, T)).x


def increments(theta, time, size):
    """Draws of X over a period under the tilt theta, and their log weights."""
    clock = rng.gamma(LAMBDA * time, 1 / (LAMBDA * u(theta)), size)
    x = rng.normal(MU * time + (B + theta * SIGMA2) * clock, np.sqrt(SIGMA2 * clock))
    return x, time * G(theta) - theta * x


def tilted_put(K, theta, size=PATHS):
    x, log_w = increments(theta, 1.0, size)
    return np.maximum(K - np.exp(x), 0) * np.exp(log_w)


for K in (0.5, 0.05, 0.005, 1e-6):
    theta = best_tilt(K)
    terms = tilted_put(K, theta)
    value, error = summary(terms)
    library = rk.levy.price(model, Put(K, 1), rtol=0.01, rng=rng)
    print(
        f"K = {K:<6} tilt {theta:.2f}  by hand {value:.2e} ± {error:.0e}  library {library}  "
        f"CV {terms.std() / value:.1f}, bound {np.sqrt(np.exp(dual(theta, K)) / exact(K) - 1):.1f}"
    )
    assert abs(value - exact(K)) < 4 * error and abs(library.value - exact(K)) < 4 * library.stderr
    assert abs(library.diagnostics["tilt"][0] - theta) < 1e-3

# %% [markdown]
# Both versions match the quadrature. The price falls by 26 orders of magnitude, while the CV stays
# in single figures. The tilt creeps towards the edge of the domain, where the tilted clock races.
#
# ## 5. How near the optimum is it?
#
# We minimised a bound, not the variance. For one asset the variance can be computed:
# $\mathbb{E}_{\mathbb{Q}}Y^2 = \mathbb{E}[((K - S_T)^+)^2 w]$, and $w$ is a multiple of
# $S_T^{-\theta}$, so expanding the square leaves three partial moments. The *variance ratio* is the
# plain variance over the tilted one: the number of plain paths that one tilted path is worth.


# %%
def variance(theta, K, T=1.0):
    m0, m1, m2 = (partial_moment(power - theta, K, T) for power in range(3))
    return np.exp(T * G(theta)) * (K * K * m0 - 2 * K * m1 + m2) - exact(K, T) ** 2


def ratio(theta, K, T=1.0):
    return variance(0.0, K, T) / variance(theta, K, T)


tilts = np.linspace(EDGES[0] + 0.01, 0, 90)
ax = plt.subplots()[1]
for K in (0.2, 0.5, 1.0, 1.5):
    curve, theta = np.array([ratio(tilt, K) for tilt in tilts]), best_tilt(K)
    (line,) = ax.semilogy(tilts, 1 / curve, label=f"K = {K}")
    ax.plot(theta, 1 / ratio(theta, K), "o", color=line.get_color())
    print(f"K = {K}: the dual tilt gets {ratio(theta, K) / curve.max():.0%} of the best ratio")
    assert ratio(theta, K) > 0.95 * curve.max()
ax.axhline(1, color=rk.plot.colour("crude"), label="plain")
ax.set(xlabel=r"Tilt $\theta$", ylabel="Variance over plain variance", ylim=(1e-3, 30))
ax.set_title(r"Dots mark the dual problem's $\theta^*$")
ax.legend(ncols=5, loc="lower right", columnspacing=1)
plt.show()

# %% [markdown]
# Each dot sits almost at the bottom of its curve. Note too that a tilt which is too strong is worse
# than none.
#
# ## 6. The thesis's tables
#
# **Table 3.1** prices puts on one asset. Below, "off by" is the printed price less the exact one,
# in units of the printed standard error.

# %%
TABLE_1 = [  # K, T, and as printed: price, standard error, tilt, variance ratio.
    (0.5, 1, 0.0036521, 5.9e-6, -2.840, 18.04),
    (0.7, 1, 0.017559, 2.3e-5, -2.565, 7.61),
    (0.9, 1, 0.056557, 5.8e-5, -2.237, 4.47),
    (1.1, 1, 0.143786, 1.03e-4, -1.879, 3.32),
    (1.3, 1, 0.305516, 1.15e-4, -1.535, 3.68),
    (1.5, 1, 0.500944, 1.08e-4, -1.250, 4.55),
    (1.0, 0.25, 0.037874, 5.02e-5, -2.768, 3.40),
    (1.0, 0.5, 0.060622, 6.39e-5, -2.447, 3.57),
    (1.0, 1, 0.092327, 8.05e-5, -2.059, 3.72),
    (1.0, 2, 0.135914, 1.02e-4, -1.645, 3.73),
    (1.0, 3, 0.168254, 1.17e-4, -1.409, 3.66),
]


def checked(process, option, truth, rtol=0.003):
    """The library's price by the thesis's method, asserted against the exact one."""
    result = rk.levy.price(process, option, method="esscher", rtol=rtol, rng=rng)
    assert abs(result.value - truth) < 4 * result.stderr
    return result


print(f"{'price':>32}{'tilt':>37}{'variance ratio':>25}")
print(
    "  K     T     exact  printed off by  library               "
    "ours printed   ours printed at theirs"
)
for K, T, printed, error, tilt, gain in TABLE_1:
    truth, theta = exact(K, T), best_tilt(K, T)
    print(
        f"{K:4}{T:5}{truth:10.5f}{printed:9.5f}{(printed - truth) / error:z7.1f}  "
        f"{checked(model, Put(K, T), truth)!s:<20}{theta:6.2f}{tilt:7.2f}"
        f"{ratio(theta, K, T):8.2f}{gain:7.2f}{ratio(tilt, K, T):9.2f}"
    )

# %% [markdown]
# The printed prices are sound, and so are the tilts for $T = 1$. For other maturities the printed
# tilts do not minimise $J$, and we do not know why. They are the ones that were run, since the
# printed variance ratios match the last column, which is exact at those tilts. The curves above are
# flat enough that little was lost.
#
# **Table 3.2** prices a put on the sum of three assets that share one clock. Now $\theta$ and $b$
# are vectors, and $\sigma^2$ is a covariance matrix $\Sigma$. Maximising
# $\log(K - \sum_i e^{x_i}) - \theta \cdot x$ gives $e^{x_i} = -\theta_i K/(1 - s)$ with
# $s = \sum_i\theta_i$, so
#
# $$J(\theta) = (1 - s)\log\frac{K}{1 - s} - \sum_i\theta_i\log(-\theta_i) + TG(\theta).$$
#
# The exact prices and ratios here come from a quadrature that is too long to repeat.

# %%
COV = 0.02 + 0.02 * np.eye(3)
basket = rk.levy.VarianceGamma(clock_rate=LAMBDA, skew=B, cov=COV)
TABLE_2 = [  # K, T, exact price and ratio, and as printed: price, standard error, ratio.
    (3.0, 0.25, 0.10281805, 3.54, 0.102355, 1.37e-4, 3.39),
    (3.0, 0.5, 0.16425997, 3.70, 0.163641, 1.74e-4, 3.57),
    (3.0, 1, 0.25010841, 3.81, 0.250309, 2.19e-4, 3.72),
    (3.0, 2, 0.36794856, 3.78, 0.367213, 2.78e-4, 3.77),
    (3.0, 3, 0.4562908, 3.68, 0.455914, 3.2e-4, 3.71),
    (1.5, 1, 0.0076113157, 22.45, 0.00749572, 1.27e-5, 21.2),
    (2.0, 1, 0.032412584, 9.78, 0.0321732, 4.53e-5, 9.25),
    (2.5, 1, 0.09977299, 5.54, 0.0994115, 1.14e-4, 5.33),
    (3.0, 1, 0.25010841, 3.81, 0.249647, 2.198e-4, 3.71),
    (3.5, 1, 0.54410504, 3.32, 0.545304, 3.15e-4, 3.29),
    (4.0, 1, 1.0042618, 4.23, 1.00791, 2.96e-4, 4.27),
    (4.5, 1, 1.5005433, 5.20, 1.50424, 2.69e-4, 5.25),
    (1.5, 3, 0.035593299, 10.90, 0.0350413, 5.4e-5, 6.33),
    (2.0, 3, 0.10773039, 6.41, 0.106674, 1.24e-4, 4.70),
    (2.5, 3, 0.24341068, 4.57, 0.242411, 2.12e-4, 4.23),
    (3.0, 3, 0.4562908, 3.68, 0.455343, 3.21e-4, 3.71),
    (3.5, 3, 0.75047218, 3.24, 0.749882, 4.61e-4, 2.91),
    (4.0, 3, 1.119659, 3.07, 1.12111, 5.95e-4, 2.41),
    (4.5, 3, 1.548644, 3.11, 1.55076, 6.87e-4, 2.19),
]
print("  K     T     exact  printed off by  library        ratio: exact library printed")
for K, T, truth, gain, printed, error, printed_gain in TABLE_2:
    result = checked(basket, Put(K, T), truth, rtol=0.002)
    print(
        f"{K:4}{T:5}{truth:10.5f}{printed:9.5f}{(printed - truth) / error:z7.1f}  {result!s:<21}"
        f"{gain:6.1f}{result.diagnostics['variance_ratio']:8.1f}{printed_gain:8.1f}"
    )

# %% [markdown]
# The first five rows are captioned $K = 1$ in the thesis, but belong to $K = 3$. More seriously,
# the printed prices are off by up to 14 standard errors: that is bias, not noise. One slip would
# explain it. With $\Sigma = LL'$, correlated noise is $LZ$; using $L'Z$ gives the covariance $L'L$
# instead, and a single asset cannot reveal the difference. Let us make that slip on purpose.

# %%
root = np.linalg.cholesky(COV)
for K, _, truth, _, printed, printed_error, _ in (TABLE_2[5], TABLE_2[11]):
    theta = rk.levy.tilt(basket, Put(K, 1))
    room = 1 - (B * theta.sum() + theta @ COV @ theta / 2) / LAMBDA
    clock = rng.gamma(LAMBDA, 1 / (LAMBDA * room), (10 * PATHS, 1))
    noise = rng.standard_normal((10 * PATHS, 3)) @ root  # The right factor is root.T.
    x = MU + (B + COV @ theta) * clock + np.sqrt(clock) * noise
    weight = np.exp(basket.cumulant(theta) - x @ theta)
    value, error = summary(np.maximum(K - np.exp(x).sum(axis=1), 0) * weight)
    print(f"K = {K}: exact {truth:.5f}, printed {printed:.5f}, slip {value:.5f} ± {error:.5f}")
    assert abs(value - printed) < 4 * np.hypot(error, printed_error) < abs(value - truth)

# %% [markdown]
# The slip lands on the printed prices. That is evidence, not proof, of what happened. It does not
# explain the printed ratios of the last seven rows, which fall away on both sides of $K = 3$, as
# they would if one tilt had been kept for all strikes.
#
# ## 7. Asian options: the tilt through time
#
# An Asian put pays $(K - \frac1m\sum_{j=1}^m S_{t_j})^+$, with dates $t_j = j\Delta$. This is a
# basket whose "assets" are the $m$ dates, so give each an exponent $\theta_j < 0$. The increment
# $D_j = X_{t_j} - X_{t_{j-1}}$ is part of every later price, hence
#
# $$\sum_j\theta_j X_{t_j} = \sum_j\psi_j D_j, \qquad \psi_j = \theta_j + \dots + \theta_m.$$
#
# The increments are independent, so each is simply tilted by its own $\psi_j$. With $s = \psi_1$,
#
# $$J = (1 - \psi_1)\log\frac{K}{1 - \psi_1} - \sum_j\theta_j\log(-m\theta_j)
# + \Delta\sum_j G(\psi_j).$$
#
# Let $x_j = \Delta\sum_{k \le j}G'(\psi_k)$, the mean path under the tilt. Setting
# $\partial J/\partial\theta_j = 0$ gives $-\theta_j = (1 - \psi_1)\,e^{x_j}/(mK)$, that is
#
# $$x_j = x_{j-1} + \Delta\,G'(\psi_j),
# \qquad \psi_{j+1} = \psi_j + \frac{1 - \psi_1}{mK}\,e^{x_j}.$$
#
# Given $\psi_1$ this runs forward by itself, and it must end at $\psi_{m+1} = 0$, since no exponent
# is left. So $m$ unknowns reduce to a search for one number, which is called *shooting*.


# %%
def shoot(first, K):
    psi, x = [first], 0.0
    while len(psi) <= STEPS and psi[-1] < 0:  # A tilt that turns positive has overshot.
        x += (MU + (B + psi[-1] * SIGMA2) / u(psi[-1])) / STEPS
        psi.append(psi[-1] + (1 - first) * np.exp(x) / (STEPS * K))
    return psi


def asian_tilts(K):
    def overshoot(first):
        psi = shoot(first, K)
        return psi[-1] + (STEPS + 1 - len(psi))

    return np.array(shoot(optimize.brentq(overshoot, EDGES[0] + 1e-9, -1e-9), K)[:STEPS])


ax = plt.subplots()[1]
for K in (0.5, 1.1, 1.5):
    option = AsianPut(K, 1, STEPS)
    assert np.allclose(asian_tilts(K), rk.levy.tilt(model, option), atol=1e-5)
    rk.plot.tilt_path(model, option, ax=ax)
ax.axhline(EDGES[0], color=rk.plot.colour("threshold"), linestyle=":", label="edge of the domain")
ax.legend()
plt.show()

# %% [markdown]
# The tilt is strongest at the start and fades to nothing: an early fall lowers the whole average,
# and a late one hardly matters. (The library reaches the same tilts by Newton's method, which also
# serves for an Asian on a basket.) The thesis states its equation in time *to maturity*. Reading it
# as calendar time throws the gain away, and even a constant tilt loses half of it.


# %%
def asian_terms(K, psi, size=40_000):
    x, log_w = increments(psi, 1 / STEPS, (size, STEPS))
    return np.maximum(K - np.exp(x.cumsum(axis=1)).mean(axis=1), 0) * np.exp(log_w.sum(axis=1))


psi = asian_tilts(0.5)
for name, tilts in [
    ("fading", psi),
    ("constant", np.full(STEPS, best_tilt(0.5))),
    ("reversed", psi[::-1]),
]:
    value, error = summary(asian_terms(0.5, tilts))
    print(f"{name:<9} ({value * 1e4:.2f} ± {error * 1e4:.2f})e-04, exact 3.70e-04")

# %% [markdown]
# **Table 3.3** prices these puts. The exact values come from a Fourier recursion over the dates,
# for an average of the right ends of the steps, $t_1, \dots, t_m$, and of their left ends.

# %%
TABLE_3 = [  # K, exact right and left prices, exact ratio, and as printed: price, error, ratio.
    (0.5, 0.0003704235, 0.0003382994, 39.4, 0.0003717, 1.13e-6, 38.9),
    (0.7, 0.003683382, 0.003496721, 11.1, 0.003683, 7.69e-6, 11.1),
    (0.9, 0.02263169, 0.02202877, 4.70, 0.02262, 3.12e-5, 4.54),
    (1.1, 0.109241, 0.1087873, 3.25, 0.10934, 6.98e-5, 3.12),
    (1.3, 0.3004309, 0.3004007, 4.37, 0.30045, 5.97e-5, 5.02),
    (1.5, 0.500043, 0.5000395, 4.87, 0.500102, 5.14e-5, 6.90),
]
print("  K     exact   printed  off by: right   left  library        ratio: exact library printed")
for K, right, left, gain, printed, error, printed_gain in TABLE_3:
    result = checked(model, AsianPut(K, 1, STEPS), right, rtol=0.005)
    print(
        f"{K:4}{right:10.6f}{printed:10.6f}{(printed - right) / error:z14.1f}"
        f"{(printed - left) / error:z7.1f}  {result!s:<21}"
        f"{gain:6.1f}{result.diagnostics['variance_ratio']:8.1f}{printed_gain:8.1f}"
    )

# %% [markdown]
# The printed prices are those of right ends, although the thesis's estimator is written with left
# ends (and with $1/w$ in place of $w$). Its last two ratios are higher than the dual tilt gives. In
# the money nothing is rare, so the asymptotic argument has no force, and a weaker tilt does better.
#
# ## 8. Calls, and a Fourier price that fails
#
# For a call $H(x) = \log(e^x - K)$, and $H(x) - \theta x$ has a maximum when $\theta > 1$. The same
# steps give $J(\theta) = (1 - \theta)\log\frac{K}{\theta - 1} - \theta\log\theta + TG(\theta)$. The
# weighted payoff is bounded, even in models where the plain payoff has no variance at all.
#
# Why simulate a European option? With $k = \log K$, direct integration shows that the call's payoff
# has the transform $\int e^{-zx}(e^x - K)^+dx = e^{(1-z)k}/(z(z-1))$ for $\operatorname{Re} z > 1$.
# Invert it along $z = c + iy$ and take expectations, which turns $e^{zX_T}$ into $e^{TG(z)}$:
#
# $$p = \frac1\pi\int_0^\infty \operatorname{Re}\,\frac{e^{(1-z)k + TG(z)}}{z(z-1)}\,dy.$$
#
# This is the formula of Carr and Madan (1999). It is fast and, near the money, very accurate. We
# try it with a common choice, $c = 2.5$ and 4,096 points a quarter apart, on an equity-like model.

# %%
equity = rk.levy.VarianceGamma.from_sigma_nu_theta(sigma=0.12, nu=0.2, theta=-0.14)


def fourier_call(K, c=2.5, spacing=0.25, points=4096):
    z = c + 1j * spacing * np.arange(points)
    cumulant = z * equity.drift[0] - 5 * np.log(1 - (-0.14 * z + 0.0072 * z * z) / 5)
    heights = (np.exp((1 - z) * np.log(K) + cumulant) / (z * (z - 1))).real
    return spacing / np.pi * (heights.sum() - heights[0] / 2)


strikes = np.geomspace(1, 12, 23)
calls = [rk.levy.price(equity, Call(K, 1), rng=rng) for K in strikes]
fourier = np.array([fourier_call(K) for K in strikes])
assert abs(fourier[2] - calls[2].value) < 4 * calls[2].stderr
assert abs(fourier[-1]) > 1e6 * calls[-1].value

ax = plt.subplots()[1]
ax.semilogy(
    strikes, np.abs(fourier), "x-", color=rk.plot.colour("fourier"), label="Fourier, absolute value"
)
ax.semilogy(
    strikes,
    [call.value for call in calls],
    "o",
    color=rk.plot.colour("esscher"),
    label="Esscher tilt",
)
ax.set(xlabel="Strike over spot", ylabel="Price of a one-year call")
ax.legend()
plt.show()
print("At three times a spot of 100:", rk.levy.price(equity, Call(300, 1), spot=100, rng=rng))

# %% [markdown]
# The two agree until the price nears $10^{-16}$. There the Fourier sum hits a floor, and gives no
# sign of it: it adds terms of order 1 that must cancel, so the errors of its grid and of rounding
# are *absolute*. The tilt adds only positive terms, and its error is *relative*. Exercise 1 repairs
# the Fourier price, with the very same $\theta^*$.
#
# ## 9. Do the error bars hold?
#
# We repeat the put at $K = 0.15$, giving plain sampling as many paths as the library used, pilots
# included, and count how often each 95% interval contains the exact price.

# %%
truth = exact(0.15)
runs = [rk.levy.price(model, Put(0.15, 1), rtol=0.05, rng=rng, workers=1) for _ in range(REPEATS)]
plain = np.array([summary(tilted_put(0.15, 0.0, run.evaluations)) for run in runs])
covered = np.mean([run.ci()[0] <= truth <= run.ci()[1] for run in runs])
plain_covered = np.mean(np.abs(plain[:, 0] - truth) <= 1.96 * plain[:, 1])
print(f"coverage: tilted {covered:.0%}, plain {plain_covered:.0%}")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

ax, bins = plt.subplots()[1], np.linspace(0, 3, 61)
ax.hist(plain[:, 0] / truth, bins, color=rk.plot.colour("crude"), label="plain")
ax.hist(
    [run.value / truth for run in runs], bins, color=rk.plot.colour("esscher"), label="Esscher tilt"
)
ax.axvline(1, color=rk.plot.colour("exact"), linewidth=1, label="exact")
ax.set(xlabel="Estimate over exact price", ylabel="Runs")
ax.legend()
plt.show()

# %% [markdown]
# Both are unbiased. The plain estimates are widely spread and skewed, so their intervals miss too
# often.
#
# ## 10. Breaking it
#
# **A basket call.** The swap of max and min needed a concave $H$. For a call on a sum it is not:
# the call can pay because *either* asset soars. Take two independent Black-Scholes assets with 30%
# volatility and $K = 12$, and tilt towards the first one alone.

# %%
vol, K = 0.3, 12.0
shift = (np.log(K - 1) + vol**2 / 2) / vol  # Centres the first asset on K - 1.
z = rng.standard_normal((PATHS, 2)) + np.array([shift, 0.0])
payoff = np.maximum(np.exp(vol * z - vol**2 / 2).sum(axis=1) - K, 0)
value, error = summary(payoff * np.exp(shift**2 / 2 - shift * z[:, 0]))
mixed = rk.levy.price(rk.levy.Brownian([vol, vol]), Call(K, 1), rtol=0.01, rng=rng)
print(f"one tilt {value:.2e} ± {error:.0e}\nlibrary  {mixed}")
assert 0.35 < value / mixed.value < 0.65

# %% [markdown]
# One tilt finds half of the price, with a small error bar. The other half hides in paths that it
# never draws, and **no diagnostic can notice**. The library therefore draws from a mixture of tilts
# $\theta_k$ with shares $a_k$, at least one for each asset, and weights every path by the whole
# mixture: $1/w = \sum_k a_k\,e^{\theta_k \cdot X_T - TG(\theta_k)}$.
#
# **Deep in the money.** Here the payoff is nearly constant, and the weights can add more noise than
# they remove. The variance ratio notices. The default method tests its tilt in a pilot and weakens
# it; for European options it also switches to the opposite option, by put-call parity.

# %%
crashes = rk.levy.VarianceGamma(clock_rate=0.3, skew=-1, cov=0.04)
for method in ("esscher", "auto"):
    result = rk.levy.price(crashes, AsianPut(10, 0.1, 12), method=method, rng=rng)
    print(f"{method:<8} {result}, variance ratio {result.diagnostics['variance_ratio']:.1f}")

# %% [markdown]
# **One day to maturity.** The tilt changes the clock's rate but not its shape $\lambda T$. It makes
# jumps larger, yet hardly more frequent, and most paths still do nothing. The CV grows like
# $1/\sqrt{\lambda T}$. The default budget copes, but a small one ends in a warning.

# %%
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    rk.levy.price(model, Put(0.5, 1 / 365), max_evaluations=100_000, rng=rng)
print(caught[-1].message)
day = rk.levy.price(model, Put(0.5, 1 / 365), rng=rng)
print(f"With the default budget: {day}, CV {day.diagnostics['cv']:.0f}")

# %% [markdown]
# ## 11. When to use it
#
# Use the tilt for baskets, for averages, and for prices far in the tail, in any model with a
# cumulant function and a tilted sampler (`rk.levy.Model`). For a European option on one asset near
# the money, a Fourier formula is quicker. We have not proved the large-deviation limit, nor treated
# barriers, early exercise or stochastic volatility. And a price of $10^{-13}$ is a statement about
# the model's tail, which no market data can confirm.
#
# ## Exercises
#
# **1.** The Fourier integrand is largest in size at $y = 0$. Choose $c$ to make that value as small
# as possible, so that little is left to cancel. Compare $c$ with the call's tilt at $K = 12$, and
# check the price.

# %% tags=["solution"]
# Solution to exercise 1
# The log of the integrand at y = 0 is J(c) apart from a slowly varying term, so c is near the tilt.
far = calls[-1]
c = optimize.minimize_scalar(
    lambda c: (1 - c) * np.log(12) + equity.cumulant(c) - np.log(c * (c - 1)), bounds=(1.01, 37.7)
).x
repaired = fourier_call(12, c, spacing=0.05)
print(f"c = {c:.1f}, tilt = {far.diagnostics['tilt'][0]:.1f}, Fourier {repaired:.2e}, tilted {far}")
assert abs(repaired - far.value) < 4 * far.stderr

# %% [markdown]
# **2.** Let $X_t = \sum_{i \le N_t} E_i$ jump *down* at rate 2, each $-E_i$ being exponential with
# rate 5. Find $G$ and the tilted law, build an `rk.levy.Model`, and price the one-year put at
# $K = 0.01$. Check it by conditioning on the number of jumps.

# %% tags=["solution"]
# Solution to exercise 2
# E exp(theta E) = 5 / (5 + theta), so G = 2 (5 / (5 + theta) - 1) for theta > -5. Tilting
# multiplies the jump rate by that same factor, and makes the exponential's rate 5 + theta.
falls = rk.levy.Model(
    lambda theta: -2 * theta / (5 + theta) if theta > -5 else np.inf,
    lambda theta, t, size, rng: (
        -rng.gamma(rng.poisson(10 * t / (5 + theta), size), 1 / (5 + theta))
    ),
)
result = rk.levy.price(falls, Put(0.01, 1), rtol=0.01, rng=rng)

# Given n jumps the fall is gamma(n) with rate 5, and it must exceed the drift less log K.
n, needed = np.arange(1, 80), falls.drift[0] - np.log(0.01)
given = 0.01 * stats.gamma.sf(5 * needed, n)
given -= np.exp(falls.drift[0]) * (5 / 6) ** n * stats.gamma.sf(6 * needed, n)
truth = stats.poisson(2).pmf(n) @ given
print(f"{result}, exact {truth:.3e}")
assert abs(result.value - truth) < 4 * result.stderr

# %% [markdown]
# ## References
#
# - A. Genin (2018), *Asymptotic approaches in financial risk management*, thesis, Université
#   Sorbonne Paris Cité, chapter 3.
# - P. Carr and D. Madan (1999), Option valuation using the fast Fourier transform, *Journal of
#   Computational Finance* 2(4).
