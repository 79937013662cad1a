# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # What drives a rare loss, and what it looks like
#
# A basket of two shares is worth 200. The chance that it is worth 100 or less in a year is
# $1.7 \times 10^{-3}$, if our volatilities and correlation are right. They never are, so which
# matters most? We will find that one more point of the first share's volatility raises the
# probability by about a fifth, and one more point of correlation by under 3%. Following Agarwal et
# al. (2017), we get all such sensitivities from a single run, and then look at the losses
# themselves.
#
# You need the density of a normal vector, and the shaker of notebook 01. The notebook runs in under
# a minute, once the library's kernels have been compiled.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.special import ndtr

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(4)
PATHS, CHAINS, STEPS, REPEATS = 200_000, 200, 1000, 100

basket = rk.models.Basket(
    spot=[10, 20], weights=[10, 5], vol=[0.25, 0.225], drift=0.01, correlation=0.9, maturity=1
)
K, NAMES = 100, ["weights[0]", "vol[0]", "correlation[0,1]"]


def bumped(name, h, model=basket):
    """The model with h added to one parameter."""
    key = name.split("[")[0]
    change = 1 - np.eye(2) if key == "correlation" else np.eye(2)[int(name[-2])]
    return rk.models.Basket(**{**model.parameters, key: model.parameters[key] + h * change})


# %% [markdown]
# ## 1. The question, and an exact answer
#
# We hold $a_i$ units of share $i$. After one year that holding is worth
#
# $$X_i = a_i S_i \exp\left(\mu - \tfrac12\sigma_i^2 + \sigma_i W_i\right),$$
#
# where $W = LZ$ is normal with correlation matrix $C = LL^\top$, and $Z$ is standard normal. The
# event is $A = \{X_0 + X_1 \le K\}$. For a payoff $f$ and a parameter $\lambda$ we want
#
# $$\frac{\partial}{\partial\lambda} \log \mathbb{E}[f(X)\,1_A],$$
#
# the *relative* change per unit of $\lambda$, which stays readable however small the value is. The
# digital $f = 1$ gives the probability $p$, and $f = K - X_0 - X_1$ gives a put.
#
# With two shares we can check everything. Given $Z_0$, the first holding is known and the second is
# lognormal, so the payoff's mean is Black's formula at the strike $K - X_0$. One integral over
# $Z_0$ remains. It has no noise, so a tiny bump differentiates it.


# %%
def exact(model, strike=K, put=False):
    z = np.linspace(-12, 12, 24_001)
    (s0, s1), c = model.vol, model.correlation[0, 1]
    forward = model.weights * model.spot * np.exp(model.drift)
    room = np.maximum(strike - forward[0] * np.exp(s0 * z - s0**2 / 2), 1e-300)
    mean, deviation = forward[1] * np.exp(s1 * c * z - (s1 * c) ** 2 / 2), s1 * np.sqrt(1 - c**2)
    d = np.log(room / mean) / deviation + deviation / 2
    given_z = room * ndtr(d) - mean * ndtr(d - deviation) if put else ndtr(d)
    return given_z @ stats.norm.pdf(z) * (z[1] - z[0])


def exact_slope(name, strike=K, put=False, model=basket):
    up, down = (exact(bumped(name, h, model), strike, put) for h in (1e-6, -1e-6))
    return np.log(up / down) / 2e-6


print(f"p = {exact(basket):.4e}", *(f"{name} {exact_slope(name):.3f}" for name in NAMES), sep="\n")

# %% [markdown]
# ## 2. Finite differences run out of paths
#
# The usual method simulates at $\lambda + h$ and $\lambda - h$ with the same normals, and divides
# the difference by $2h$. For the digital, a path contributes only if the bump carries it across the
# boundary of $A$. Write $s$ for the sensitivity. Of $n$ paths about $2h\,|s|\,p\,n$ cross, and a
# count's relative error is one over its square root:
#
# $$\text{relative error} \approx \frac{1}{\sqrt{2h\,|s|\,p\,n}}.$$
#
# So a small bump is noisy, while a large one has a bias of order $h^2$ from the curvature.
# Balancing the two gives $h \propto n^{-1/5}$ and an error that falls like $n^{-2/5}$, more slowly
# than Monte Carlo's usual rate. Expect a valley, with a floor of several percent.

# %%
bumps, truth = np.geomspace(2e-4, 0.2, 7), exact_slope("vol[0]")
pairs = [(bumped("vol[0]", h), bumped("vol[0]", -h)) for h in bumps]
differences = []
for _ in range(REPEATS // 3):
    z = rng.standard_normal((PATHS, 2))
    hits = np.count_nonzero(basket.score(z) <= K)
    gained = [np.sum(up.score(z) <= K) - np.sum(down.score(z) <= K) for up, down in pairs]
    differences.append(gained / (2 * bumps * hits))
errors = 100 * np.sqrt(np.mean((np.array(differences) / truth - 1) ** 2, axis=0))

fig, ax = plt.subplots()
ax.loglog(bumps, errors, "o-", color=rk.plot.colour("crude"), label="measured")
noise = 100 / np.sqrt(2 * bumps * truth * exact(basket) * PATHS)
ax.loglog(bumps, noise, "--", color=rk.plot.colour("formula"), label="noise alone, by the formula")
ax.set(xlabel="bump h of the first volatility", ylabel="root mean squared error (%)")
ax.set_yticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
ax.minorticks_off()
ax.legend()
plt.show()
print(f"best error {errors.min():.0f}%, from {3 * PATHS:,} evaluations")

# %% [markdown]
# The best bump is a whole point of volatility or more, and we found it only because we knew the
# answer. Each further parameter costs two more simulations, and the noise grows like $p^{-1/2}$.
#
# ## 3. Differentiate the density instead
#
# The trouble is the jump in $1_A$. So we move $\lambda$ out of it. As functions of the holdings
# $X$, neither $A$ nor $f$ involves any parameter: all of them sit in the density $q_\lambda$ of
# $X$. That density is smooth and positive, and we may differentiate under the integral:
#
# $$\frac{\partial}{\partial\lambda}\int_A f\,q_\lambda\,dx = \int_A f\,H\,q_\lambda\,dx,
# \qquad H = \frac{\partial \log q_\lambda}{\partial\lambda}.$$
#
# Divide by the value. The probability of $A$ cancels, and leaves
#
# $$\frac{\partial}{\partial\lambda}\log\mathbb{E}[f\,1_A]
# = \frac{\mathbb{E}[f H \mid A]}{\mathbb{E}[f \mid A]}.$$
#
# **A sensitivity is an average over the event**, and we need not know how rare the event is. The
# paper reaches the same *weights* $H$ by Malliavin's integration by parts, which also works when no
# density can be written down.
#
# Ours can. Recover the shock from the holding as $W_i = (\log X_i - m_i)/\sigma_i$, where
# $m_i = \log(a_i S_i) + \mu - \sigma_i^2/2$. Up to terms with no parameter,
#
# $$\log q = -\tfrac12 W^\top C^{-1} W - \tfrac12\log\det C - \sum_i \log\sigma_i.$$
#
# Let $u = C^{-1}W$, so that the first term has the derivative $-u_i$ in $W_i$. With $X$ held fixed:
#
# - $\partial W_i/\partial a_i = -1/(\sigma_i a_i)$, so $H = u_i/(\sigma_i a_i)$, and likewise for
#   $S_i$.
# - $\partial W_i/\partial\sigma_i = 1 - W_i/\sigma_i$, and the last sum adds a term, so
#   $H = (u_i (W_i - \sigma_i) - 1)/\sigma_i$.
# - A correlation moves both $C_{ij}$ and $C_{ji}$. From $dC^{-1} = -C^{-1}\,dC\,C^{-1}$ and
#   $d\log\det C = \operatorname{tr}(C^{-1}dC)$, we get $H = u_iu_j - (C^{-1})_{ij}$.
#
# A density integrates to 1 whatever $\lambda$ is, so every weight has mean zero over *ordinary*
# outcomes. That is a cheap test of the algebra.


# %%
def weights(z):
    """H for each of NAMES, from rows of standard normals."""
    shocks = z @ np.linalg.cholesky(basket.correlation).T
    inverse = np.linalg.inv(basket.correlation)
    u, vol = shocks @ inverse, basket.vol[0]
    return np.array(
        [
            u[:, 0] / (vol * basket.weights[0]),
            (u[:, 0] * (shocks[:, 0] - vol) - 1) / vol,
            u[:, 0] * u[:, 1] - inverse[0, 1],
        ]
    )


ordinary = rng.standard_normal((PATHS, 2))
for name, row in zip(NAMES, weights(ordinary)):
    print(f"{name:17} mean {row.mean():+.3f} ± {row.std() / np.sqrt(PATHS):.3f}")
    assert abs(row.mean()) < 4 * row.std() / np.sqrt(PATHS)

# %% [markdown]
# ## 4. Average inside the event
#
# The shaker proposes $\rho Z + \sqrt{1-\rho^2}\,Z'$ and stays put if that leaves $A$. Its states
# have the law of $Z$ given $A$, so one chain serves every parameter and every payoff. We run
# several independent chains from a point of $A$, discard their first steps, and take the error from
# the spread between chains, since the steps of one chain are correlated.

# %%
z, states = np.tile([-3.2, -0.7], (CHAINS, 1)), []
for _ in range(100 + STEPS):
    proposed = 0.85 * z + np.sqrt(1 - 0.85**2) * rng.standard_normal(z.shape)
    z = np.where((basket.score(proposed) <= K)[:, None], proposed, z)
    states.append(z)
states = np.concatenate(states[100:])


def averaged(terms, payoff):
    """E[payoff terms | A] / E[payoff | A], and its standard error by the delta method."""
    value = terms @ payoff / payoff.sum()
    by_chain = (payoff * (terms - value)).reshape(STEPS, CHAINS).mean(axis=0) / payoff.mean()
    return value, by_chain.std(ddof=1) / np.sqrt(CHAINS)


PAPER = [-0.7155, 24.0078, 3.1058]
for put in (False, True):
    payoff = K - basket.score(states) if put else np.ones(len(states))
    option = {"payoff": lambda x, value: K - value} if put else {}
    library = rk.sensitivities(basket, below=K, rtol=0.005, rng=rng, **option)
    print(f"{'put' if put else 'digital':17} {'by hand':17} {'rarekit':17} {'exact':8} Table 3.4.1")
    for name, terms, printed in zip(NAMES, weights(states), PAPER):
        (ours, error), theirs = averaged(terms, payoff), library[name]
        answer = exact_slope(name, put=put)
        pair = f"{ours:7.3f} ± {error:.3f}   {theirs.value:7.3f} ± {theirs.stderr:.3f}"
        print(f"  {name:16}{pair}  {answer:7.3f}", f"{printed:9.3f}" * put)
        assert abs(ours - answer) < 4 * error
        assert abs(theirs.value - answer) < 4 * theirs.stderr

# %% [markdown]
# With a third of the evaluations that one finite difference took, we have every sensitivity to
# about 2%. The paper derives its weights for the digital, but its Table 3.4.1 matches the put.
#
# `rk.sensitivities` takes the same ratio over the weighted hits of `rk.probability`. It needs no
# starting point, it weighs separate regions of an event correctly, which one chain cannot, and it
# returns the value too.
#
# ## 5. At equal cost, as the event gets rarer
#
# We lower $K$, and measure the relative mean squared error times the evaluations, pilots included.
# There are three rivals. Finite differences on plain paths get the noise formula of section 2 at a
# bump of one point, and are forgiven their bias. The weight on plain paths averages $H$ over the
# $pn$ hits, so it costs $\mathrm{CV}^2/p$, with the CV of $H$ given $A$. The strongest rival is to
# run `rk.probability` twice, at $\sigma_0 \pm 0.01$, and difference the logarithms.

# %%
strikes, up, down = [120, 80, 45], bumped("vol[0]", 0.01), bumped("vol[0]", -0.01)
chances, costs = [exact(basket, strike) for strike in strikes], []
for strike, p in zip(strikes, chances):
    answer, one, two = exact_slope("vol[0]", strike), [], []
    for _ in range(REPEATS // 5):
        found = rk.sensitivities(basket, below=strike, rng=rng)["vol[0]"]
        high, low = (rk.probability(model, below=strike, rng=rng) for model in (up, down))
        one.append((found.value, found.evaluations))
        two.append(((high.log_value - low.log_value) / 0.02, high.evaluations + low.evaluations))
    terms = weights(rk.scenarios(basket, below=strike, rng=rng))[1]
    runs = [np.transpose(two), np.transpose(one)]
    measured = [np.mean((values / answer - 1) ** 2) * spent.mean() for values, spent in runs]
    costs.append([3 / (0.02 * answer * p), terms.var() / answer**2 / p, *measured])

fig, ax = plt.subplots()
labels = ["differences, plain paths", "weight, plain paths", "two rk.probability runs"]
styles = [("crude", "o-"), ("crude", "s--"), ("direct", "o-"), ("auto", "o-")]
for row, label, (method, line) in zip(np.transpose(costs), [*labels, "rk.sensitivities"], styles):
    ax.loglog(chances, row, line, color=rk.plot.colour(method), label=label)
ax.set(xlabel="probability", ylabel="relative squared error × evaluations")
ax.invert_xaxis()
ax.legend()
plt.show()

# %% [markdown]
# On plain paths both costs grow like $1/p$: the weight alone is no cure. Inside the event the cost
# changes little over eight powers of ten. Differencing two rare-event runs also works, because
# $\log p$ is nearly linear over a wide bump. But it has a bump to choose, and its cost is paid
# again for each parameter, whereas the blue line bought all seven.
#
# Do the error bars hold? We repeat the run for the correlation, whose weight is the most skewed.

# %%
name = "correlation[0,1]"
runs = [rk.sensitivities(basket, below=K, rng=rng)[name] for _ in range(REPEATS)]
answer = exact_slope(name)
covered = np.mean([low <= answer <= high for low, high in (run.ci() for run in runs)])
claimed, actual = np.mean([run.stderr for run in runs]), np.std([run.value for run in runs])
print(f"coverage {covered:.0%}; claimed error over actual spread {claimed / actual:.1f}")
assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# ## 6. Stress scenarios
#
# A committee would rather see the loss than its derivative. `rk.scenarios` draws inputs given the
# event. We compare our basket with a hedged book, long the first share and short the second, that
# loses 35 or more. The two losses are about equally rare, but should look quite different.

# %%
hedged = rk.models.Basket(**{**basket.parameters, "weights": [10, -5]})
BOOKS = {"long both": (basket, K), "long the first, short the second": (hedged, -35)}

fig, axes = plt.subplots(1, 2, figsize=(8.5, 4.2), sharex=True, sharey=True)
for ax, (title, (model, level)) in zip(axes, BOOKS.items()):
    stressed = rk.scenarios(model, below=level, size=500, rng=rng)
    assert (model.score(stressed) <= level).all()
    for x, method, label in [(ordinary[:2000], "crude", "ordinary"), (stressed, "auto", "stress")]:
        returns = 100 * (model.paths(x)["price"][..., 1] / model.spot - 1)
        ax.plot(*returns.T, ".", ms=2.5, color=rk.plot.colour(method), label=label)
    ax.set(title=title, xlabel="first share's return (%)", xlim=(-75, 125), ylim=(-75, 125))
    found = rk.sensitivities(model, below=level, rng=rng)["correlation[0,1]"]
    print(f"{title}: p = {found.diagnostics['value']}, sensitivity to correlation {found}")
axes[0].set_ylabel("second share's return (%)")
axes[0].legend(markerscale=4)
plt.show()

# %% [markdown]
# The long book is lost in a crash along the usual line. The hedged book is lost when the shares
# part, and mostly in a *rising* market, where the holdings are larger. A stress test that lowered
# both prices would miss it altogether.
#
# The pictures explain the sensitivities, since each is the mean of $H$ over the blue points. A
# higher correlation squeezes the grey cloud towards its axis. That makes the left scenarios a
# little likelier, and the right ones far rarer: the hedged book's risk is a bet on the correlation.
#
# ## 7. Breaking it
#
# ### A wrong weight
#
# For your own model you supply the weights. Suppose we forget the term $-1/\sigma_0$, which came
# from the density's normalising constant.

# %%
careless = rk.Problem(
    basket.score, dim=2, sensitivity_weights=lambda z: {"vol": weights(z)[1] + 1 / basket.vol[0]}
)
found = rk.sensitivities(careless, below=K, rtol=0.005, rng=rng)["vol"]
print(f"{found} against {exact_slope('vol[0]'):.2f}, with {len(found.warnings)} warnings")
terms = careless.sensitivity_weights(ordinary)["vol"]
print(f"mean over ordinary outcomes {terms.mean():.2f} ± {terms.std() / np.sqrt(PATHS):.2f}")

# %% [markdown]
# The error bar is small, the answer is wrong, and **no diagnostic of the run notices**. The test of
# section 3 does. It cannot catch a wrong factor, though, nor a parameter that also appears in the
# score or the payoff, so check a new weight once against a finite difference at a mild threshold.
#
# ### A density that is nearly singular
#
# The weights contain $C^{-1}$, and $u_0$ has variance $1/(1 - C_{01}^2)$. As the correlation nears
# 1 the sensitivity hardly changes, but the noise in its weight should explode.

# %%
for correlation in (0.9, 0.99, 0.999):
    model = rk.models.Basket(**{**basket.parameters, "correlation": correlation})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        options = {"rtol": 1e-4, "max_evaluations": PATHS, "rng": rng}
        found = rk.sensitivities(model, below=K, **options)["correlation[0,1]"]
    answer = exact_slope("correlation[0,1]", model=model)
    print(
        f"correlation {correlation:<5}: {found.value:5.2f} ± {found.stderr:.2f}, exact {answer:.2f}"
    )
    assert abs(found.value - answer) < 4 * found.stderr

# %% [markdown]
# Here the error bar does tell. The same happens with a very small volatility or maturity. In such
# cases a difference of two `rk.probability` runs is the better method.
#
# ## 8. When to use it
#
# Use `rk.sensitivities` when the parameters enter through a smooth density whose support does not
# move, and above all when there are many of them. Use `rk.scenarios` on any model, before trusting
# a number: an absurd scenario is the quickest sign of a wrong model.
#
# We did not show weights for models with no explicit density, or second derivatives. And a
# sensitivity $s$ is local: $e^{sh}$ predicts the effect of a bump $h$ only while $\log p$ is close
# to linear.
#
# ## Exercises
#
# **1.** Multiplying every holding and $K$ by one factor leaves $A$ unchanged. Deduce the
# sensitivity of $p$ to $K$, which has no weight of its own, from those to $a_0$ and $a_1$.

# %% tags=["solution"]
# Solution to exercise 1
# The derivative in the factor is zero, so K s(K) + a_0 s(a_0) + a_1 s(a_1) = 0.
found = rk.sensitivities(basket, below=K, rtol=0.005, rng=rng)
parts = [(units / K, found[f"weights[{i}]"]) for i, units in enumerate(basket.weights)]
slope = -sum(share * part.value for share, part in parts)
bound = sum(share * part.stderr for share, part in parts)  # Whatever their correlation is.
answer = np.log(exact(basket, K + 1e-4) / exact(basket, K - 1e-4)) / 2e-4
print(f"{slope:.4f} ± at most {bound:.4f}, exact {answer:.4f}")
assert abs(slope - answer) < 4 * bound

# %% [markdown]
# **2.** Ten independent claims are exponential with mean $m = 2$. Derive the weight for $m$, and
# find the sensitivity of the chance that their total passes 80. The total has a gamma law: use it
# to check.

# %% tags=["solution"]
# Solution to exercise 2
# Each claim adds -log m - x / m to the log density, and so (x - m) / m^2 to the weight.
claims = rk.Problem(
    lambda x: x.sum(axis=1),
    marginals=[stats.expon(scale=2)] * 10,
    sensitivity_weights=lambda x: {"mean": (x - 2).sum(axis=1) / 4},
)
found = rk.sensitivities(claims, above=80, rtol=0.02, rng=rng)["mean"]
total = stats.gamma(10, scale=2)
answer = 80 / 2 * total.pdf(80) / total.sf(80)
print(f"exact {answer:.3f}; the estimate is {found.value / answer:.2f} of that")
assert abs(found.value - answer) < 4 * found.stderr

# %% [markdown]
# ## References
#
# - A. Agarwal, S. De Marco, E. Gobet and G. Liu (2017), *Rare event simulation related to financial
#   risks: efficient estimation and sensitivity analysis*, hal-01219616: Proposition 1 for the
#   ratio, and section 3.4 for the basket and its weights.
