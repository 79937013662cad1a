# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # How far can a portfolio fall? Tails of log-normal mixtures
#
# Prices fall together when volatility is high, and volatility is itself random. What is then the
# chance that a portfolio keeps less than a small value $x$, and which holdings are left?
# Following Genin (2018, chapter 4), we find that the chance is nearly a *power* of $x$, and derive
# the power and its constant. At the levels people use, the formula is up to 4 times too large, so
# we turn its derivation into a sampler that measures the error. Last, we fit the model to 33 years
# of prices, and find that the model's error is far larger than the simulation's.
#
# You need the multivariate normal law and moment generating functions. The notebook runs in under
# a minute once the library's kernels have been compiled. Section 8 needs the `lab` extra.

# %%
import warnings
from contextlib import contextmanager

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special

import rarekit as rk
from rarekit.tails import Gamma, IntegratedCIR, LogNormalMixture

rk.plot.use_style()
SEED, DRAWS, REPEATS = 10, 20_000, 200
rng = np.random.default_rng(SEED)


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


@contextmanager
def printed_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rk.EstimateWarning)
        yield
    for text in dict.fromkeys(str(one.message) for one in caught):
        print("Warning:", text)


# %% [markdown]
# ## 1. The model, and plain Monte Carlo
#
# There are $d$ holdings. Their log values $Y$ are normal *given* one random variance $T$:
#
# $$Y = \Lambda + T\mu + \sqrt{T}\,N(0, B), \qquad S = \sum_i e^{Y_i}, \qquad
# p = \mathbb{P}(A), \quad A = \{S \le x\}.$$
#
# $\Lambda$ holds the logarithms of the starting values. We assume that the density of $T$ is
# $e^{-\lambda t}\rho_0(t)$, where $\rho_0$ behaves like a power for large $t$. A gamma law is of
# this kind, and gives the *variance gamma* model. A large $T$ makes every asset wild at once, so
# even uncorrelated assets crash together.
#
# Our example has two uncorrelated holdings, each worth 1, and $T$ exponential with $\lambda = 1$.
# What is the chance that they end up worth less than $x = 0.01$ together?

# %%
X = 0.01
mix = LogNormalMixture(Gamma(shape=1, rate=1), cov=np.eye(2))
for _ in range(4):
    hits = np.exp(mix.sample(DRAWS, rng=rng)).sum(axis=1) <= X
    print(f"{hits.sum()} hits in {DRAWS:,} draws")

# %% [markdown]
# Most runs see nothing. To judge what follows we need the truth, which two assets allow. Write
# $Y_1 = M + R$ and $Y_2 = M - R$. Given $T = t$, the *level* $M$ and the *ratio* $R$ are
# independent normals of variance $t/2$, and $S = 2e^M \cosh R$. So
#
# $$\mathbb{P}(A \mid T = t, R = r) = \Phi\left(\frac{\log x - \log(2\cosh r)}{\sqrt{t/2}}\right),$$
#
# which we integrate over $t$ and $r$ on a grid.


# %%
def exact(x):
    t, z = np.geomspace(1e-3, 300, 500)[:, None], np.linspace(-8, 8, 801)
    r = z * np.sqrt(t / 2)
    given = special.ndtr((np.log(x) - np.logaddexp(r, -r)) / np.sqrt(t / 2))
    over_ratio = np.trapezoid(given * np.exp(-z * z / 2), z) / np.sqrt(2 * np.pi)
    return np.trapezoid(over_ratio * (t * np.exp(-t))[:, 0], np.log(t[:, 0]))


p = exact(X)
print(f"p = {p:.3e}; plain Monte Carlo needs {1 / p / 0.02**2:.0e} draws for a 2% error")

# %% [markdown]
# ## 2. Why the tail is a power
#
# A sum of exponentials is awkward, so we bound it by something linear. For any *shares* $s_i > 0$
# that add up to 1, the logarithm's concavity gives
#
# $$\log S = \log \sum_i s_i \frac{e^{Y_i}}{s_i} \ge s \cdot Y - s \cdot \log s.$$
#
# On $A$, then, $\log x - s \cdot Y + s \cdot \log s \ge 0$. Multiply by any $F > 0$ and
# exponentiate: the result is at least 1 on $A$ and positive elsewhere, so its mean is at least $p$.
# With $a = Fs$, this is *Chernoff's bound*
#
# $$p \le x^F\, e^{a \cdot \log s}\; \mathbb{E}\,e^{-a \cdot Y}.$$
#
# Given $T$, $Y$ is normal, so for any vector $\theta$
#
# $$\mathbb{E}\,e^{\theta \cdot Y} = e^{\theta \cdot \Lambda}\,\mathbb{E}\,e^{c(\theta) T},
# \qquad c(\theta) = \theta \cdot \mu + \tfrac12 \theta^\top B \theta,$$
#
# which is finite when $c(\theta) < \lambda$. As $x \to 0$ only the power $F = \sum_i a_i$ matters,
# so the best bound solves
#
# $$\text{maximise } \sum_i a_i \quad \text{over } a \ge 0 \text{ with } c(-a) \le \lambda.$$
#
# Suppose that every $a_i$ comes out positive; this is the thesis's *Assumption A1*. Lagrange's
# condition says that the gradient $Ba - \mu$ has equal entries, which we call $1/\bar t$. Putting
# that into $c(-a) = \lambda$, and writing $K = 1^\top B^{-1} 1$,
#
# $$a = B^{-1}(1/\bar t + \mu), \qquad \bar t = \sqrt{\frac{K}{2\lambda + \mu^\top B^{-1}\mu}}.$$
#
# With $\mu = 0$ the shares $a/F$ are the *minimum-variance portfolio*. That makes sense: for the
# sum to be small, even the safest combination of the assets has to fall.
#
# ## 3. The constant
#
# To see that the power is right, and to get the constant, we look at the density of $Y$ near the
# event. Take $\mu = \Lambda = 0$ for short. Put $L = \log(1/x)$ and $y = -L\,1 + r$, so that $A$
# becomes $\sum_i e^{r_i} \le 1$, with $r$ of ordinary size. The density is
#
# $$f(y) = \int \frac{\rho_0(t)}{(2\pi t)^{d/2}\sqrt{\det B}}
# \exp\left(-\lambda t - \frac{K L^2 - 2L\,1^\top B^{-1} r + r^\top B^{-1} r}{2t}\right) dt.$$
#
# 1. The large terms, $-\lambda t - KL^2/2t$, peak at $t = \bar t L$ with the value $-FL$. So a
#    crash of depth $L$ comes with a variance proportional to $L$.
# 2. Their second derivative there is $-K/\bar t^3 L$, so the peak is a Gaussian bump of area
#    $\sqrt{2\pi \bar t^3 L / K}$. It is narrow next to $\bar t L$, so we freeze everything else at
#    $t = \bar t L$. This is *Laplace's method*.
# 3. The term linear in $r$ becomes $a \cdot r$. The quadratic one is of order $1/L$: we drop it.
# 4. With $v_i = e^{r_i}$, the integral of $e^{a \cdot r}$ over $A$ is that of
#    $\prod_i v_i^{a_i - 1}$ over $\sum_i v_i \le 1$. This is Dirichlet's integral,
#    $\prod_i \Gamma(a_i) / \Gamma(F + 1)$.
#
# The product is the thesis's Theorem 4.3. A drift changes only $a$ and $\bar t$, as in section 2,
# and $\Lambda$ moves $r$, which adds the factor $e^{-a \cdot \Lambda}$:
#
# $$p \sim x^F\, \frac{\bar t\, \rho_0(\bar t L)\, e^{-a \cdot \Lambda}}
# {(2\pi \bar t L)^{(d-1)/2} \sqrt{K \det B}}\; \frac{\prod_i \Gamma(a_i)}{\Gamma(F + 1)}.$$
#
# In our example $K = 2$, $\bar t = 1$, $a = (1, 1)$, $F = 2$ and $\rho_0 = 1$, which leaves
# $x^2 / 4\sqrt{\pi L}$.

# %%
formula = X**2 / (4 * np.sqrt(np.pi * np.log(1 / X)))
assert np.isclose(mix.asymptotic_logcdf(X), np.log(formula))
print(f"F = {mix.exponent:.0f}; formula {formula:.3e}, which is {formula / p:.2f} times the truth")

# %% [markdown]
# It is too large, as we should expect: the term dropped in step 3 could only lower the density.
#
# ## 4. The same bound gives a sampler
#
# Draw from the law $\mathbb{Q}$ whose density is that of $\mathbb{P}$ times
# $e^{\theta \cdot Y} / \mathbb{E}\,e^{\theta \cdot Y}$, and undo the change with the weight
# $w = e^{-\theta \cdot Y}\,\mathbb{E}\,e^{\theta \cdot Y}$. Then $\hat p$, the average of $w 1_A$,
# is unbiased. Drawing is easy. Completing the square in the normal density shows that, given $T$,
# the drift $\mu$ becomes $\mu + B\theta$, and that a factor $e^{c(\theta)T}$ is left over. That
# factor lowers the rate of a gamma law from $\lambda$ to $\lambda - c(\theta)$.
#
# Which $\theta$? With $\theta = -a$, the inequality of section 2 says that on $A$ the weight
# *never exceeds Chernoff's bound*. So we minimise the bound, at our $x$ and not in the limit. By
# symmetry $s = (1/2, 1/2)$, and $\mathbb{E}\,e^{cT} = 1/(1 - c)$ with $c = F^2/4$.


# %%
def tilted_terms(theta, size):
    c = theta @ theta / 2
    t = rng.exponential(1 / (1 - c), (size, 1))
    y = t * theta + np.sqrt(t) * rng.standard_normal((size, 2))
    return np.exp(-y @ theta) / (1 - c) * (np.exp(y).sum(axis=1) <= X)


best = optimize.minimize_scalar(
    lambda F: F * np.log(X / 2) - np.log(1 - F * F / 4), bounds=(0, 2), method="bounded"
)
theta = np.full(2, -best.x / 2)
assert np.allclose(theta, mix.tilt(X), atol=1e-4)
mean, error = summary(tilted_terms(theta, DRAWS))
assert abs(mean - p) < 4 * error < 0.2 * p
print(f"tilt {theta[0]:.3f}: estimate / p = {mean / p:.2f} ± {error / p:.2f}")

# %% [markdown]
# The draws that found nothing now give an error of a few per cent. The thesis chooses $\theta$
# another way: it applies section 3 to $\mathbb{E}\,w 1_A$, the estimator's second moment, and
# minimises that. The two tilts are close, but Chernoff's needs neither A1 nor $\rho_0$.
#
# We can do better than either. In section 1 we integrated the level $M$ exactly, and that works for
# any $d$ and $B$: one normal always moves all the $Y_i$ alike. Replacing $1_A$ by its probability
# given everything else can only lower the variance. The library's default does this. We compare
# the methods by CV, the standard deviation of one term over $p$: a 2% error needs
# $n = (\mathrm{CV}/0.02)^2$ draws.

# %%
print(f"{'crude':9} CV {np.sqrt(1 / p - 1):.0f}")
for method in ("thesis", "chernoff", "auto"):
    found = mix.cdf(X, method=method, rng=rng, rtol=0.005)
    assert abs(found.value - p) < 4 * found.stderr
    print(f"{method:9} CV {found.diagnostics['cv']:.1f}   {found}")

# %% [markdown]
# An error bar should also be right about itself. We repeat each method with the same number of
# draws, and count how often the 95% interval holds the truth. No method uses a pilot run.

# %%
fig, ax = plt.subplots()
for method in ("thesis", "auto"):
    runs = [mix.cdf(X, method=method, rng=rng, rtol=0.5) for _ in range(REPEATS)]
    covered = np.mean([low <= p <= high for low, high in (run.ci() for run in runs)])
    assert 0.89 < covered <= 1
    print(f"{method:7} {runs[0].evaluations:,} draws a run, {covered:.0%} covered")
    ratios = [run.value / p for run in runs]
    ax.hist(
        ratios, np.linspace(0.86, 1.14, 57), color=rk.plot.colour(method), alpha=0.7, label=method
    )
ax.axvline(1, color=rk.plot.colour("exact"), label="truth")
ax.set(xlabel="estimate / truth", ylabel="runs")
ax.legend()
plt.show()

# %% [markdown]
# Both are centred on the truth and cover about as often as they claim. The default is narrower.
#
# ## 5. Formula against truth as the tail deepens
#
# With a sampler that works at any depth, we can watch the formula converge. We add a correlated
# pair, and Heston's model, in which $T$ is the integral of a mean-reverting variance
# $dv = \kappa(\bar v - v)\,dt + \delta\sqrt{v}\,dW$. Its density has one more factor,
# $e^{m\sqrt{t}}$, which Laplace's method carries along.

# %%
correlated = [[1, 0.8], [0.8, 1]]
heston = IntegratedCIR(start=0.2, reversion=0.9, mean=1.0, vol=2.0, horizon=1.0)
models = {
    "gamma, uncorrelated": mix,
    "gamma, correlation 0.8": LogNormalMixture(Gamma(1, 1), correlated),
    "Heston, uncorrelated": LogNormalMixture(heston, np.eye(2)),
}
log_xs = -np.geomspace(1.5, 150, 9)
fig, panels = plt.subplots(1, 3, figsize=(10.5, 3.4), sharey=True)
for ax, (name, model) in zip(panels, models.items()):
    simulated = [model.cdf(log_x=log_x, rng=rng, rtol=0.005) for log_x in log_xs]
    rk.plot.formula_error(simulated, model.asymptotic_logcdf(log_x=log_xs), ax=ax)
    ax.set_title(name)
    ax.label_outer()
plt.show()

# %% [markdown]
# The formula is right in the limit, but its error shrinks only like $1/L$, or $1/\sqrt{L}$ for
# Heston. Correlation makes it worse: it makes $B^{-1}$ large, and with it the term we dropped.
#
# ### The thesis's Tables 4.1 to 4.4
#
# The tables give $p$ and a "reduction factor" for the thesis's tilt: gamma mixing in 4.1 and 4.2,
# Heston in 4.3 and 4.4, with correlation 0.8 in the even ones. They omit Heston's starting
# variance; 0.3, its long-run level, fits. Each row below holds $\log x$, the value of $p$ by
# quadrature, and the two printed figures.

# %%
calm = IntegratedCIR(start=0.3, reversion=3.0, mean=0.3, vol=0.1, horizon=1.0)
tables = {
    "4.1": [
        (-1.5, 0.00334722, 0.00334, 28.4),
        (-1.4, 0.00413887, 0.00414, 26.1),
        (-1.3, 0.00511953, 0.00515, 21.3),
        (-1.2, 0.00633489, 0.00624, 19.2),
        (-1.1, 0.00784183, 0.00782, 15.2),
        (-1.0, 0.0097113, 0.0097, 13),
    ],
    "4.2": [
        (-1.5, 0.0166615, 0.0166, 11.3),
        (-1.4, 0.019415, 0.01943, 10.1),
        (-1.3, 0.0226243, 0.02262, 8.8),
        (-1.2, 0.0263654, 0.026244, 8),
        (-1.1, 0.0307264, 0.03088, 6.9),
        (-1.0, 0.0358104, 0.03613, 6.3),
    ],
    "4.3": [
        (-1.0, 4.00711e-06, 4.02e-06, 88650),
        (-0.8, 3.76582e-05, 3.07e-05, 1174.2),
        (-0.6, 0.00027833, 0.00028, 636.5),
        (-0.4, 0.00161865, 0.0016, 153),
        (-0.2, 0.00742104, 0.0074, 39.3),
        (0.2, 0.0777715, 0.0779, 5.9),
    ],
    "4.4": [
        (-1.2, 0.000126011, 0.00012, 1616.8),
        (-1.0, 0.00052166, 0.00052, 530.4),
        (-0.8, 0.00188813, 0.0018, 128.5),
        (-0.6, 0.00597938, 0.0058, 54.6),
        (-0.4, 0.0165892, 0.016, 23.5),
        (-0.2, 0.040403, 0.0403, 11.9),
    ],
}
settings = [(law, cov) for law in (Gamma(1, 1), calm) for cov in (np.eye(2), correlated)]
print("table  log x         p  error   printed   variance ratio   printed")
for (name, rows), (law, cov) in zip(tables.items(), settings):
    for log_x, truth, printed, factor in rows:
        found = LogNormalMixture(law, cov).cdf(log_x=log_x, method="thesis", rng=rng, rtol=0.005)
        assert abs(found.value - truth) < 4 * found.stderr
        ratio = (1 / found.value - 1) / found.diagnostics["cv"] ** 2
        ours = f"{found.value:10.2e}{found.rel_error:7.1%}"
        print(f"{name:5}{log_x:7.1f}{ours}{printed:10.2e}{float(f'{ratio:.3g}'):17g}{factor:10g}")

# %% [markdown]
# The thesis calls its factors ratios of standard deviations, but they match our ratios of
# *variances*. The two rarest rows of Table 4.3 are the exception: neither factor is reproduced,
# nor is the second probability, though ours agrees with quadrature.
#
# ## 6. Stress tests: what is left after the crash?
#
# Step 4 says more than the constant. Given $A$, the scaled values $v_i = e^{Y_i}/x$ have, in the
# limit, a density proportional to $\prod_i v_i^{a_i - 1}$. Multiplying it by $v_i$ raises $a_i$ and
# $F$ by one in Dirichlet's integral, so
#
# $$\mathbb{E}[e^{Y_i} \mid S \le x] \sim x\,\frac{a_i}{F + 1}.$$
#
# Given $S = x$ exactly, the values must add up to $x$, and the denominator is $F$. The thesis
# conditions on $S \le x$ but prints $F$. We test both on an uneven pair.

# %%
uneven = LogNormalMixture(Gamma(1.7, 2), [[1, 0.3], [0.3, 0.64]], [-0.2, 0.1], [0.3, -0.4])
print("     x   first holding / x")
for x in (1e-2, 1e-6, 1e-30, 1e-150):
    first = uneven.stress(x, rng=rng, rtol=0.01)[0]
    print(f"{x:6.0e}   {first.value / x:.3f} ± {first.rel_error * first.value / x:.3f}")
below, equal = (uneven.asymptotic_stress(x, given=given)[0] / x for given in ("<=", "="))
assert abs(first.value / x - below) < 0.01 < abs(first.value / x - equal)
print(f"a / (F + 1) = {below:.3f},  a / F = {equal:.3f}")

# %% [markdown]
# The simulation heads for $a_i/(F+1)$, slowly. The riskier first asset starts as two thirds of the
# portfolio and ends as less than a quarter: deep in a crash, the starting weights are forgotten.
#
# ## 7. Breaking the formula
#
# **A1 can fail.** If the minimum-variance portfolio sells an asset short, then $a_i < 0$ and
# Dirichlet's integral diverges. The constraint $a \ge 0$ of section 2 then binds: that asset falls
# even faster than the others, and drops out. The library solves the constrained problem and applies
# the theorem to the *active set* that is left. With volatilities 1 and 2, the second asset drops
# out when the correlation passes 0.5. At exactly 0.5 it is negligible only half the time.

# %%
for rho in (0.0, 0.5, 0.9):
    model = LogNormalMixture(Gamma(1, 1), [[1, 2 * rho], [2 * rho, 4]])
    with printed_warnings():
        ratio = np.exp(model.asymptotic_logcdf(1e-30) - model.cdf(1e-30, rng=rng).log_value)
        print(f"correlation {rho}: active set {model.active_set}, formula / simulation {ratio:.1f}")

# %% [markdown]
# **The tail of $T$ can start too late.** In Tables 4.3 and 4.4 the variance barely moves, so $T$ is
# almost constant, and its exponential tail begins far beyond any level of interest.

# %%
model = LogNormalMixture(calm, np.eye(2))
with printed_warnings():
    gap = model.asymptotic_logcdf(log_x=-1) - model.cdf(log_x=-1, rng=rng).log_value
    print(f"formula / simulation = 1e{gap / np.log(10):.0f}")

# %% [markdown]
# Both failures are noticed. The ordinary error of section 5 is not: a formula warns only on the
# edge of A1, or when it expects to be off by more than a factor of 5.
#
# ## 8. Real prices
#
# We fit the gamma model by maximum likelihood to the daily prices of 20 US stocks from 1990 to
# 2022, which the skfolio package ships, and hold them in equal weights. The *value at risk* (VaR)
# at 99% is the loss exceeded on one day in a hundred, and *expected shortfall* (ES) is the mean
# loss on those days.

# %%
prices = rk.market.sample_prices()
fit = rk.market.fit(prices)
book, losses = fit.mixture(), rk.market.historical_losses(prices)
levels = (0.9, 0.97, 0.99, 0.999, 0.9999, 0.99999, 0.999999)
risk = book.risk(levels, initial=1, rng=rng, rtol=0.003)
print(f"{len(losses):,} days; the formula keeps {len(book.active_set)} of the 20 stocks")
print("   level     VaR      ES   error   VaR in history   by formula")
with printed_warnings():
    for level in (0.99, 0.999, 0.999999):
        var, es = risk.var[level], risk.es[level]
        seen = f"{losses.quantile(level):.1%}" if len(losses) * (1 - level) > 5 else "-"
        simulated = f"{var.value:8.1%}{es.value:8.1%}{max(var.stderr, es.stderr):8.2%}"
        print(f"{level:8}{simulated}{seen:>17}{1 - book.asymptotic_quantile(1 - level):13.0%}")

# %% [markdown]
# The formula is useless here, and says so. It needs a fall so deep that the portfolio has
# forgotten its starting weights, and a loss of 5% is nothing of the kind. The sampler assumed no
# such thing. But does the *model* match history?

# %%
lognormal = fit.lognormal().risk(levels, initial=1, rng=rng)
assert losses.max() > risk.var[0.999999].value
rk.plot.loss_tail(losses, risk, lognormal)
plt.show()

# %% [markdown]
# It does better than constant variance, yet it rates history's worst day at less than
# one in a million. A fairer test forecasts each day from earlier prices only, and counts the days
# on which the loss passed the VaR. Kupiec's test asks whether that count could be binomial.

# %%
print(rk.market.backtest(prices, levels=(0.99, 0.999), refit_every=1000, rng=SEED))

# %% [markdown]
# The model fails. Real volatility stays high for months, and real stocks grow more correlated in a
# panic; independent days with a fixed $B$ allow neither. The error bars above are honest about
# simulation, and say nothing about this.
#
# ## 9. When to use it
#
# Use the formulas to understand a tail: its power, the assets that matter and the shares that are
# left. Use the sampler for numbers, and a backtest before believing them. We did not prove that the
# dropped terms vanish (the thesis does), nor treat short positions or a correlation between price
# and variance. For those, write the model as an `rk.Problem`.
#
# ## Exercises
#
# **1.** For one asset with variance $B = \sigma^2$ and exponential $T$, show that the theorem gives
# $x^F/2$ with $F = \sqrt{2\lambda}/\sigma$. This is exact for $x \le 1$. Deduce that the mean value
# given $S \le x$ is $xF/(F+1)$, and check VaR and ES at 99.99% for $\sigma = 0.1$, $\lambda = 1$.

# %% tags=["solution"]
# Solution to exercise 1
# K = 1 / sigma^2 and rho0 = lambda, so the constant is t_bar lambda / F = 1 / 2.
# The density is proportional to s^(F - 1), whose mean over (0, x) is x F / (F + 1).
F = np.sqrt(2) / 0.1
x = (2 * 1e-4) ** (1 / F)
one = LogNormalMixture(Gamma(1, 1), cov=0.1**2).risk(0.9999, rng=rng, rtol=0.002)
for found, truth in ((one.var[0.9999], 1 - x), (one.es[0.9999], 1 - x * F / (F + 1))):
    assert abs(found.value - truth) < 4 * found.stderr
    print(f"{found} against {truth:.4f}")

# %% [markdown]
# **2.** Does diversifying thin the tail? Find $F$ for $d$ assets of unit variance and common
# correlation $\rho$, with $\mu = 0$, and its limit as $d$ grows. Check it for $\rho = 0.3$.

# %% tags=["solution"]
# Solution to exercise 2
# B 1 = (1 + (d - 1) rho) 1, so K = d / (1 + (d - 1) rho), and F = K / t_bar = sqrt(2 lambda K).
# F rises with d, but never past sqrt(2 lambda / rho): common risk cannot be diversified.
for d in (1, 5, 200):
    model = LogNormalMixture(Gamma(1, 1), 0.3 + 0.7 * np.eye(d))
    assert np.isclose(model.exponent, np.sqrt(2 * d / (1 + (d - 1) * 0.3)))
    print(f"{d:3} assets: F = {model.exponent:.2f}, below {np.sqrt(2 / 0.3):.2f}")

# %% [markdown]
# ## References
#
# - A. Genin (2018), *Asymptotic approaches in financial risk management*, thesis, Université
#   Sorbonne Paris Cité, chapter 4: the formulas, the tilt and the tables.
# - P. Kupiec (1995), for the backtest.
# - The [manual](../docs/differences.md#tail-formulas) lists where we depart from the thesis.
