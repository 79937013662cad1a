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
# simulation towards each in turn, and let cross-entropy say how far. Then we meet a book on which
# the method gives a wrong answer with a small error bar, and mend it.
#
# You need importance sampling, from section 1 of [notebook 12](02_error_bars.ipynb). This notebook
# runs in under a minute, once the library's kernels have been compiled.

# %%
import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

import rarekit as rk
from rarekit.credit import Portfolio, tail_mean, tail_probability

rk.plot.use_style()
rng = np.random.default_rng(6)
SAMPLES, BUDGET, REPEATS = 100_000, 15_000, 100

N, PD, LOADING, LOSS = 500, 0.029, 0.3, 150
# The thesis's parameters and printed figures, with independently computed answers.
TABLES = json.loads(Path("../tests/credit/reference.json").read_text())


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model, and plain Monte Carlo
#
# In the Gaussian copula, obligor $i$ defaults when $aZ + \sqrt{1 - a^2}\,\epsilon_i$ falls below
# $\Phi^{-1}(\text{PD})$. The economy $Z$ and the obligors' own luck $\epsilon_i$ are independent
# standard normals, and the loading is $a = 0.3$. Given $Z$, defaults are independent with
# probability
#
# $$\pi(Z) = \Phi\left(\frac{\Phi^{-1}(\text{PD}) - aZ}{\sqrt{1 - a^2}}\right).$$
#
# We want $p = \mathbb{P}(A)$ for the event $A = \{L \ge x\}$, where $L$ is the loss. Here $L$ is
# binomial given $Z$, so one integral gives the truth. Plain simulation should see no hit, or by
# luck one.


# %%
def pi(z, pd=PD, loading=LOADING):
    return special.ndtr((special.ndtri(pd) - loading * z) / np.sqrt(1 - loading**2))


grid = np.linspace(-10, 8, 1801)
given_a = stats.norm.pdf(grid) * stats.binom.sf(LOSS - 1, N, pi(grid))
TRUTH = np.trapezoid(given_a, grid)

losses = rng.binomial(N, pi(rng.standard_normal(SAMPLES)))
print(f"p = {TRUTH:.3e}; plain: {np.count_nonzero(losses >= LOSS)} hits in {SAMPLES:,} years")

# %% [markdown]
# An estimate $\hat p$ from $n$ samples has relative error $\text{CV}/\sqrt{n}$, where CV is one
# sample's standard deviation over its mean. Here $\text{CV} \approx 1/\sqrt{p}$, so a 1% error
# takes four billion simulated years.
#
# ## 2. Cross-entropy in one dimension
#
# Start with the thesis's first example, $A = \{Z > 4\}$. Draw $Z$ with mean $\mu$ instead of zero,
# and weight each hit by the ratio of the densities, $w = e^{-\mu Z + \mu^2/2}$. Any $\mu$ is
# unbiased. Completing the square gives the second moment, and so
#
# $$\text{CV}^2 = e^{\mu^2}\,\Phi(-4 - \mu)/p^2 - 1.$$
#
# A real problem has no such formula to minimise. But the ideal law is known: $Z$ conditioned on
# $A$, under which every weight equals $p$. **Cross-entropy** picks the member $f_\mu$ of our family
# that is nearest to it, by maximising $\mathbb{E}[\log f_\mu(Z) \mid A]$. For a normal mean, that
# is least squares:
#
# $$\mu = \mathbb{E}[Z \mid A].$$
#
# The same holds for any family whose density is a fixed one times $e^{\theta T - \psi(\theta)}$,
# where $\psi$ normalises it. The derivative of $\mathbb{E}[\theta T - \psi \mid A]$ vanishes when
# $\psi' = \mathbb{E}[T \mid A]$, and differentiating $e^\psi = \mathbb{E}\,e^{\theta T}$ shows that
# $\psi'$ is the tilted mean of $T$. So the rule is to **match the mean** of the *statistic* $T$.
#
# That mean is itself a rare-event problem, so the *adaptive* method aims at the top tenth of its
# current sample, and repeats until that tenth reaches the event.

# %%
steps, level = [0.0], 0.0
while level < 4:
    z = steps[-1] + rng.standard_normal(5000)
    level = min(np.quantile(z, 0.9), 4)
    steps.append(np.average(z[z >= level], weights=np.exp(-steps[-1] * z[z >= level])))


def exact_cv(mu):
    return np.sqrt(np.exp(mu**2) * stats.norm.cdf(-4 - mu) / stats.norm.cdf(-4) ** 2 - 1)


mus, steps = np.linspace(0, 8.5, 200), np.array(steps)
fig, ax = plt.subplots()
ax.semilogy(mus, exact_cv(mus), color=rk.plot.colour("exact"), label="exact CV")
ax.plot(steps, exact_cv(steps), "o", color=rk.plot.colour("cross-entropy"), label="adaptive steps")
ax.set(xlabel=r"shift $\mu$", ylabel="CV per sample")
ax.legend()
plt.show()
print(f"ends at mu = {steps[-1]:.1f} with CV {exact_cv(steps[-1]):.2f}", end="; ")
print(f"the least possible is {exact_cv(mus).min():.2f}")

# %% [markdown]
# A few steps reach the floor of the valley. Its right side matters too: a shift of 8 hits the event
# almost every time, and is little better than no shift.
#
# ## 3. Two tilts in sequence
#
# **Shift the economy.** The rule asks for $\mu = \mathbb{E}[Z \mid L \ge x]$. In a large book $L$
# is close to its conditional mean $N\pi(Z)$, so Scott's *direct* choice conditions on
# $N\pi(Z) \ge x$ instead. That is $Z \le z^*$ for a known $z^*$, and needs no defaults simulated.
#
# **Twist the defaults.** Given $Z$, multiply the law of the defaults by $e^{\theta L}$ and
# normalise. That factor is a product over the loans, so they stay independent. For a loan that
# loses $c$, the chances $\pi$ and $1 - \pi$ become proportional to $\pi e^{\theta c}$ and
# $1 - \pi$. Its new chance of default, and the weight that undoes the change, are
#
# $$q = \frac{\pi e^{\theta c}}{1 + \pi(e^{\theta c} - 1)}, \qquad
# w = e^{\psi - \theta L}, \qquad \psi = \sum_i \log\left(1 + \pi_i(e^{\theta c_i} - 1)\right).$$
#
# The statistic is $L$, whose mean given $A$ and $Z$ is close to the larger of $x$ and
# $N\pi(Z)$. So choose $\theta$ to lift the mean loss to $x$, and $\theta = 0$ if it is there
# already. With equal loans, $q = \max(\pi, x/N)$. The two stages' weights multiply.


# %%
def tilted(mu, twist=True, loss=LOSS):
    """Each sample's weighted hit, and its loss."""
    z = mu + rng.standard_normal(SAMPLES)
    plain = pi(z)
    q = np.maximum(plain, loss / N) if twist else plain
    theta = special.logit(q) - special.logit(plain)
    losses = rng.binomial(N, q)
    log_w = mu**2 / 2 - mu * z + N * np.log1p(plain * np.expm1(theta)) - theta * losses
    return (losses >= loss) * np.exp(log_w), losses


edge = (special.ndtri(PD) - np.sqrt(1 - LOADING**2) * special.ndtri(LOSS / N)) / LOADING
direct = -stats.norm.pdf(edge) / stats.norm.cdf(edge)
print(f"direct shift {direct:.2f}; E[Z | A] = {np.average(grid, weights=given_a):.2f}")
for name, twist in (("shift only", False), ("both tilts", True)):
    value, error = summary(tilted(direct, twist)[0])
    print(f"{name}  {value:.2e} ± {error:.0e}, CV {error * np.sqrt(SAMPLES) / value:.1f}")
    assert abs(value - TRUTH) < 4 * error

library = tail_probability(Portfolio(1, PD, loadings=LOADING, count=N), LOSS, rng=1)
print(f"rarekit     {library}, CV {library.diagnostics['cv']:.1f}")
assert abs(library.value - TRUTH) < 4 * library.stderr

# %% [markdown]
# The CV has fallen from about 600 to 2. The shift does most of the work, and the twist matters
# more as the book gets smaller or less correlated (exercise 1). The library's default does better
# still, because it also fits the *spread* of $Z$ given $A$, which is far below 1.
#
# ### The t copula
#
# Now divide every obligor's variable by one shared $\sqrt{W}$, with $W = \chi^2_\nu/\nu$, and use
# the t quantile of the PD:
#
# $$\pi(Z, W) = \Phi\left(\frac{t_\nu^{-1}(\text{PD})\sqrt{W} - aZ}{\sqrt{1 - a^2}}\right).$$
#
# A small $W$ brings every obligor near default at once, so $W$ needs a tilt too. Its density is
# proportional to $e^{\nu(\log W - W)/2}/W$, a family in $\nu$ whose statistic is $\log W - W$.
# Scott matches that conditional mean, which gives a smaller number of degrees of freedom. For his
# base case he reports a shift of $-3.01$ and $15 - 13.18 = 1.82$ degrees.

# %%
base_case = Portfolio(1, PD, loadings=LOADING, count=2000)
for method in ("direct", "cross-entropy"):
    found = tail_probability(base_case, 800, dof=15, method=method, rng=1)
    chosen = found.diagnostics
    print(f"{method:14} shift {chosen['shift'][0]:.1f}, {chosen['tilted_dof']:.1f} dof: {found}")
    assert abs(found.value - 3.98281e-5) < 4 * found.stderr

# %% [markdown]
# Both of his ways to find the parameters land close to those values.
#
# ## 4. The thesis's tables
#
# ### Table 3.1: ten groups on 15 Gaussian factors
#
# Losses are now fractions of the total exposure. The baseline is Glasserman and Li (2005), who use
# the same twist but shift $Z$ to the *mode* of an approximation to its law given $A$. Every method
# gets the same budget of evaluations, pilot runs included.


# %%
def ten_groups(obligors):
    groups, count = TABLES["groups"], obligors // 10
    exposure = np.array(groups["exposure"]) / sum(groups["exposure"]) / count
    return Portfolio(exposure, groups["pd"], loadings=groups["loadings"], count=count)


def fixed_cost(
    book, loss, dof=None, method="auto", seed=1, budget=BUDGET, measure=tail_probability
):
    """Spend the whole budget. The warning that it ran out is silenced, but stays on the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        return measure(book, loss, dof, method=method, rng=seed, rtol=1e-6, max_evaluations=budget)


def check(found, row):
    assert abs(found.value - row["value"]) < 4 * np.hypot(found.stderr, row.get("stderr", 0))


print("   x     N  reference   printed  default            CV: default  direct     G-L")
for row in TABLES["grouped"][:4]:
    book = ten_groups(row["obligors"])
    runs = [fixed_cost(book, row["x"], method=m) for m in ("auto", "direct", "glasserman-li")]
    for found in runs:
        check(found, row)
    cvs = "".join(f"{found.diagnostics['cv']:8.1f}" for found in runs)
    answers = f"{row['value']:.2e}  {row['published']:.2e}  {runs[0]!s:22}"
    print(f"{row['x']:.2f}  {row['obligors']:4}   {answers}{cvs}")

# %% [markdown]
# All three agree with the reference, and the two published shifts are about as good as each other.
# The printed probabilities are 1 to 5% higher. The thesis gives its parameters to three decimals,
# and that rounding is enough to explain the gap.
#
# ### Table 3.2: equal loans under a t copula
#
# The baseline is Chan and Kroese (2010). They draw every obligor's normal, and then integrate $W$
# out exactly. The table varies one parameter at a time around the base case. Its printed values
# match $\mathbb{P}(L > x)$ although the text says $\ge$; ties hold up to 5% of the probability, so
# the library makes you choose, with `strict=`.

# %%
SWEEPS = {"obligors": 0, "loading": 5, "x": 10, "dof": 15}
fig, axes = plt.subplots(1, 4, figsize=(9, 3.5), sharey=True)
for ax, (name, first) in zip(axes, SWEEPS.items()):
    rows = TABLES["homogeneous"][first : first + 5]
    places = [row[name] for row in rows]
    for method in ("direct", "auto", "chan-kroese"):
        cvs = []
        for row in rows:
            size = row["obligors"]
            book = Portfolio(1 / size, row["pd"], loadings=row["loading"], count=size)
            budget = 2500 if method == "chan-kroese" else BUDGET
            check(found := fixed_cost(book, row["x"], row["dof"], method, budget=budget), row)
            cvs.append(found.diagnostics["cv"])
        ax.plot(places, cvs, "o-", color=rk.plot.colour(method), label=method)
    printed = [row["published_cv"] for row in rows]
    ax.plot(places, printed, "x", color=rk.plot.colour("reference"), label="Scott, printed")
    ax.set_xlabel(name)
axes[0].set(ylabel="CV per sample", ylim=(0, None))
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
plt.show()

# %% [markdown]
# The direct tilt reproduces the printed CVs, and the default is well below them. Chan and Kroese
# have the lowest CV of all. But one of their samples costs $N$ normals, where ours costs one
# binomial, so they were given a smaller budget here.
#
# ### Table 3.3: how bad is it when it happens?
#
# The tail mean $\mathbb{E}[L \mid A]$ is the ratio of two weighted sums, $\sum wL1_A / \sum w1_A$.
# We return to the ten groups, with $\nu = 5$. Plain simulation needs hits to average over.

# %%
print("    x  reference  printed  default             direct              plain")
for row in [row for row in TABLES["grouped"] if row["mean"]][::3]:
    runs = [
        fixed_cost(ten_groups(500), row["x"], 5, method, measure=tail_mean)
        for method in ("auto", "direct", "crude")
    ]
    check(runs[0], row), check(runs[1], row)
    shown = "".join(f"{found!s:20}" for found in runs)
    print(f"{row['x']:.3f}  {row['value']:9.4f}  {row['published']:7.3f}  {shown}".rstrip())

# %% [markdown]
# The tilted errors stay small along the whole tail, while plain simulation runs out of hits.
#
# ## 5. Breaking it: two ways to lose
#
# Take two groups of 500 loans, each on its own factor. A loss of 400 comes from a crash in the
# first factor, *or* in the second, or from a slump in both. Convolving the two binomials gives the
# exact law of $Z$ given $A$, which is nothing like a shifted normal.

# %%
trap = Portfolio(1, [0.01, 0.012], loadings=[[0.6, 0], [0, 0.585]], count=500)
z, k = np.linspace(-8, 4, 241), np.arange(501)
first = stats.binom.pmf(k, 500, pi(z[:, None], 0.01, 0.6))
second = stats.binom.sf(399 - k, 500, pi(z[:, None], 0.012, 0.585))
mass = second @ first.T * np.outer(stats.norm.pdf(z), stats.norm.pdf(z)) * 0.05**2
TRAP = mass.sum()

fig, ax = plt.subplots(figsize=(5.2, 4.2))
ax.contourf(z, z, mass / mass.max(), [0.01, 0.03, 0.1, 0.3, 0.6, 1], cmap="Greys")
for method in ("glasserman-li", "cross-entropy"):
    shift = fixed_cost(trap, 400, method=method).diagnostics["shift"]
    ax.plot(*shift, "o", ms=9, mec="white", color=rk.plot.colour(method), label=f"{method} shift")
ax.set(xlabel="$Z_1$", ylabel="$Z_2$", xlim=(-6.5, 3), ylim=(-6.5, 3), aspect="equal")
ax.set_title("Density of the factors given the loss")
ax.legend(loc="upper right")
plt.show()
print(f"p = {TRAP:.3e}, of which {mass[z[:, None] > z].sum() / TRAP:.0%} has Z1 < Z2")

# %% [markdown]
# It is a bent ridge with three peaks. The mode sits on one, far from the other two. The mean lies
# inside the bend, where little happens.
# The remedy is to draw from a **mixture** with a shift $\mu_j$ for each peak, and to weight by the
# density of the whole mixture, whichever component made the draw:
#
# $$w = 1 \Big/ \sum_j \alpha_j\, e^{\mu_j \cdot Z - |\mu_j|^2/2}.$$
#
# The library's default finds the peaks by climbing from many starting points, and then refines the
# mixture by cross-entropy. We repeat each method at equal cost, pilot runs included. About 95% of
# the intervals should hold the truth.

# %%
fig, ax = plt.subplots()
coverage = {}
for method in ("glasserman-li", "cross-entropy", "auto"):
    runs = [fixed_cost(trap, 400, method=method, seed=seed) for seed in range(REPEATS)]
    coverage[method] = np.mean([low <= TRAP <= high for low, high in (run.ci() for run in runs)])
    ratios = np.array([run.value for run in runs]) / TRAP
    style = {"color": rk.plot.colour(method), "alpha": 0.7, "label": method}
    ax.hist(np.minimum(ratios, 1.59), np.linspace(0, 1.6, 65), **style)
    warned = np.mean([any("several ways" in text for text in run.warnings) for run in runs])
    print(
        f"{method:14} median {np.median(ratios):.2f} of the truth, "
        f"coverage {coverage[method]:.0%}, warned of the trap {warned:.0%}"
    )
ax.axvline(1, color=rk.plot.colour("exact"), ls="--", label="truth")
ax.set(xlabel="estimate / truth (the last bin holds all larger ones)", ylabel="runs")
ax.legend(loc="upper left")
plt.show()
assert abs(coverage["auto"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# One shift is still unbiased, but extremely skewed: most runs miss a peak, and a rare one draws a
# huge weight from it. The weights of a run cannot reveal a region that it never visited. The
# library warns because its search saw other peaks, and not because of anything in the sample.
#
# ## 6. From probabilities to a risk report
#
# Value at risk (VaR) at a level $\alpha$ is the smallest $v$ with $\mathbb{P}(L \le v) \ge \alpha$.
# Expected shortfall (ES) is the mean loss over the worst share $1 - \alpha$ of outcomes. Each of
# those loses VaR and an excess, and no other outcome has an excess. So, even with ties at VaR,
#
# $$\text{ES} = \text{VaR} + \mathbb{E}[(L - \text{VaR})^+]/(1 - \alpha).$$
#
# The threshold is now unknown, so `risk` climbs: each sampler locates the next, rarer, threshold.
# Here it is on a synthetic book of 1,000 different loans, with exact answers by convolution.

# %%
book = rk.credit.read_portfolio("../papermill_runs/book_1000.csv")
ax = None
for dof, name, shade, exact in (
    (None, "Gaussian", "auto", 91.567),
    (5, "t(5)", "formula", 247.373),
):
    risk = rk.credit.risk(book, (0.99, 0.9999, 0.999999), dof, rng=1)
    ax = rk.plot.exceedance_curve(risk, label=name, color=rk.plot.colour(shade), ax=ax)
    es, error = risk.es[0.9999].value / 1e6, risk.es[0.9999].stderr / 1e6
    print(f"{name:8} 99.99% ES {es:.1f} ± {error:.1f} million; exact {exact:.1f}")
    assert abs(es - exact) < 4 * error
plt.show()

# %% [markdown]
# The dots are the VaRs. With the same PDs and correlations, the choice of copula moves the answer
# far more than simulation error does.
#
# ## 7. When to use it
#
# Use `rk.credit` when defaults are independent given some factors, and only default causes a loss.
# `rarekit report credit` turns a spreadsheet of loans into a page with these measures and the names
# behind them. [Notebook 07](11_pd_lgd.ipynb) makes the loss given default random. For rating
# migration or contagion, write the loss as a function of normals and use `rk.probability`.
#
# We did not prove that these tilts stay efficient as $p \to 0$, nor that a search from many starts
# finds every peak. The evidence is the agreement and the coverage above.
#
# ## Exercises
#
# **1.** With no factor at all, $L$ is binomial and only the twist is left. Estimate
# $\mathbb{P}(L \ge 50)$ for our 500 loans with $q = 0.1$, and compare with the exact value. What
# happens to the CV if you twist twice as far?

# %% tags=["solution"]
# Solution to exercise 1
exact = stats.binom.sf(49, N, PD)
for q in (0.1, 0.15, 0.2):
    k = np.arange(50, N + 1)
    log_square = 2 * stats.binom.logpmf(k, N, PD) - stats.binom.logpmf(k, N, q)
    print(f"q = {q:4}: exact CV {np.sqrt(np.exp(log_square).sum() / exact**2 - 1):.2g}")
k = rng.binomial(N, 0.1, SAMPLES)
value, error = summary((k >= 50) * stats.binom.pmf(k, N, PD) / stats.binom.pmf(k, N, 0.1))
print(f"q =  0.1: {value:.2e} ± {error:.0e}; exact {exact:.2e}")
assert abs(value - exact) < 4 * error
# Twisting too far is as bad as shifting too far: the samples overshoot the losses that matter.

# %% [markdown]
# **2.** Use `tilted` to estimate $\mathbb{E}[L \mid L \ge 150]$. For the error of the ratio $r$,
# apply `summary` to $w1_A(L - r)/\hat p$. Check it against `tail_mean`.

# %% tags=["solution"]
# Solution to exercise 2
terms, losses = tilted(direct)
ratio = terms @ losses / terms.sum()
error = summary(terms * (losses - ratio) / terms.mean())[1]
found = tail_mean(Portfolio(1, PD, loadings=LOADING, count=N), LOSS, rtol=0.001, rng=1)
print(f"by hand {ratio:.1f} ± {error:.1f}, rarekit {found}")
assert abs(ratio - found.value) < 4 * np.hypot(error, found.stderr)

# %% [markdown]
# ## References
#
# - Scott (2015), *Extensions of the Cross-Entropy Method with Applications to Diffusion Processes
#   and Portfolio Losses*, University of Western Ontario, chapters 1 and 3. The
#   [manual](../docs/differences.md#credit) lists where we depart from it.
# - Glasserman and Li (2005), Importance sampling for portfolio credit risk, *Management Science*
#   51, 1643-1656, and Chan and Kroese (2010), Efficient estimation of large portfolio loss
#   probabilities in t-copula models, *European Journal of Operational Research* 205, 361-367, both
#   as presented by Scott.
# - Glasserman, Kang and Shahabuddin (2008), Fast simulation of multifactor portfolio credit risk,
#   *Operations Research* 56, 1200-1217: the source of the idea of mixing shifts.
