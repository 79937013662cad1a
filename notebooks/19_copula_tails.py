# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # When everything goes wrong at once: tails under a Gaussian copula
#
# How likely is it that two lines of insurance both have a huge loss, that a book of calls becomes
# nearly worthless, or that five wind farms are becalmed together? Following Genin (2018, chapter
# 5), we reduce all three to one piece of geometry: the point of a corner that is nearest to the
# origin. It shows that often only *some* of the risks matter, gives formulas good to a few per cent
# for two or three risks, and tells a sampler where to look.
#
# You need the multivariate normal law and Lagrange multipliers. The notebook runs in under a
# minute once the library's kernels have been compiled.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, optimize, special, stats

import rarekit as rk
from rarekit.tails import CallValue, GaussianCopula

rk.plot.use_style()
rng = np.random.default_rng(11)
DRAWS, REPEATS = 16_384, 300


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model, and plain Monte Carlo
#
# A *Gaussian copula* joins any laws $F_i$ through standard normals $Z$ with correlation matrix
# $\Sigma$, by setting $X_i = F_i^{-1}(\Phi(Z_i))$. Each $X_i$ then has the law $F_i$ and increases
# with $Z_i$, so a joint tail of the $X_i$ is a corner for the normals:
#
# $$p = \mathbb{P}(X_i > t_i \text{ for all } i) = \mathbb{P}(A), \qquad
# A = \{Z \ge f\}, \quad f_i = \Phi^{-1}(F_i(t_i)).$$
#
# Take two Pareto losses, with $\mathbb{P}(X_i > t) = t^{-\alpha_i}$, $\alpha = (2, 3)$ and
# correlation $\rho = 0.5$. Given $Z_1 = z$, $Z_2$ is normal with mean $\rho z$ and variance
# $1 - \rho^2$, so the truth is a single integral.

# %%
RHO, thresholds = 0.5, np.array([300.0, 150.0])
Sigma, spread = np.array([[1, RHO], [RHO, 1]]), np.sqrt(1 - RHO**2)
joint = GaussianCopula([stats.pareto(2), stats.pareto(3)], RHO)
f = stats.norm.isf(thresholds ** -np.array([2.0, 3.0]))

p = integrate.quad(
    lambda z: stats.norm.pdf(z) * special.ndtr((RHO * z - f[1]) / spread), f[0], 12, epsabs=0
)[0]
normals = rng.standard_normal((1_000_000, 2)) @ np.linalg.cholesky(Sigma).T
print(f"f = ({f[0]:.2f}, {f[1]:.2f}), p = {p:.3e}; if independent, {stats.norm.sf(f).prod():.1e}")
print(f"{(normals >= f).all(axis=1).sum()} hits in a million plain draws")

# %% [markdown]
# Correlation multiplies the probability by thousands, and plain simulation still cannot see it.
#
# ## 2. Which risks matter?
#
# The density is proportional to $\exp(-z^\top \Sigma^{-1} z / 2)$, and far out it falls so fast
# that almost all of $p$ lies next to the likeliest point of $A$:
#
# $$z^* = \arg\min\; z^\top \Sigma^{-1} z \quad \text{over } z \ge f.$$
#
# Lagrange's conditions say that $\Sigma^{-1} z^* = g$, where $g_i \ge 0$, and $g_i = 0$ unless the
# bound on $z_i$ is met exactly. The risks with $g_i > 0$ are the *active set* $I$. On it
# $z^*_I = \Sigma_{II}\, g_I = f_I$, so
#
# $$g_I = b\,f_I, \qquad b = (\Sigma_{II})^{-1}.$$
#
# Any other coordinate is $z^*_j = \Sigma_{jI}\, b\, f_I$, which is just its mean given
# $Z_I = f_I$. So an inactive risk is one that the active ones *drag* past its threshold for free.
# Finding $I$ is a convex quadratic programme; nobody needs to try the $2^d$ subsets of $d$ risks.

# %%
fig, panels = plt.subplots(1, 2, figsize=(8, 3.9), sharey=True)
grid = np.stack(np.meshgrid(*[np.linspace(-1, 7, 200)] * 2), axis=-1)
for ax, rho, corner in zip(panels, (0.5, 0.8), (f, np.array([2.5, 5.0]))):
    cov = np.array([[1, rho], [rho, 1]])
    active = list(GaussianCopula([stats.norm()] * 2, cov).active_set(corner))
    point = cov[:, active] @ np.linalg.solve(cov[np.ix_(active, active)], corner[active])
    distance = np.sqrt(np.einsum("...i,ij,...j", grid, np.linalg.inv(cov), grid))
    radii = np.sqrt(point @ np.linalg.solve(cov, point)) * np.array([0.25, 0.5, 0.75, 1])
    ax.contour(
        *grid.transpose(2, 0, 1), distance, radii, colors=rk.plot.colour("crude"), linewidths=1
    )
    ax.fill_between([corner[0], 7], corner[1], 7, color=rk.plot.colour("threshold"), alpha=0.2)
    ax.plot(*point, "o", color=rk.plot.colour("exact"))
    ax.annotate("$z^*$", point, xytext=(5, 5), textcoords="offset points")
    ax.text(6.4, 6.4, "$A$")
    risks = " and ".join(str(i + 1) for i in active)
    ax.set(xlabel="$Z_1$", aspect="equal", title=f"correlation {rho}; active: {risks}")
panels[0].set_ylabel("$Z_2$")
plt.show()

# %% [markdown]
# On the left, our example: the density's contour touches the corner, and both risks matter. On the
# right it touches an edge. Once $Z_2$ reaches 5, $Z_1$ is near 4, and its threshold costs nothing.
# (The library counts risks from 0.)
#
# ## 3. From the point to a formula
#
# Drop the inactive risks, and write $z_I = f_I + e$, with overshoots $e \ge 0$. The exponent is
#
# $$-\tfrac12 f_I \cdot g \;-\; g \cdot e \;-\; \tfrac12 e^\top b\, e.$$
#
# The middle term keeps each $e_i$ to about $1/g_i$, so far out the last term is small. Without it,
# each $e_i$ integrates to $1/g_i$. With $k$ active risks, this is the thesis's Lemma 5.1:
#
# $$p \sim \frac{e^{-f_I \cdot g/2}}{(2\pi)^{k/2} \sqrt{\det \Sigma_{II}}}
# \prod_{i \in I} \frac{1}{g_i}.$$
#
# It costs nothing to keep the *diagonal* of the last term, because the integrals still separate.
# Completing the square replaces $1/g_i$ by $R(g_i/\sqrt{b_{ii}})/\sqrt{b_{ii}}$, where
# $R(x) = \Phi(-x)/\varphi(x)$ is Mills' ratio. The library also multiplies by the chance that each
# inactive bound is met, given $Z_I = f_I$. This *Mills form* is exact under independence.

# %%
b = np.linalg.inv(Sigma)
g, roots = b @ f, np.sqrt(np.diag(b))
peak = np.exp(-f @ g / 2) / (2 * np.pi * np.sqrt(np.linalg.det(Sigma)))
lemma = peak / g.prod()
mills = peak * (stats.norm.sf(g / roots) / stats.norm.pdf(g / roots) / roots).prod()
assert np.isclose(np.log(mills), joint.asymptotic_log_joint_tail(thresholds))
print(f"over the truth: Lemma 5.1 {lemma / p:.2f}, Mills form {mills / p:.2f}")

# %% [markdown]
# Now let the thresholds be $t_i = u x_i$, with $u$ large. Since $\log \Phi(-f) \approx -f^2/2$, a
# power tail has $f_i \approx \sqrt{2\alpha_i \log (u x_i)}$. So $f$ points along
# $\beta = \sqrt{\alpha}$, and the active set stops changing. Put this into $f_I \cdot g/2$, and
# expand the square roots to first order in $\log x_i$:
#
# $$p \approx C(u)\; u^{-\gamma} \prod_{i \in I} x_i^{-\pi_i}, \qquad
# \pi_i = \beta_i\,(b\,\beta_I)_i, \quad \gamma = \sum_i \pi_i,$$
#
# where $C(u)$ is a constant times a power of $\log u$. This is Theorem 5.2: *the joint tail is a
# product of powers*, as if the risks were independent with the indices $\pi_i$. Here
# $\gamma = 3.4$, between 3 for perfect dependence and 5 for none.
#
# ## 4. A sampler that never misses
#
# The obvious sampler $\mathbb{Q}$ moves the mean of $Z$ to $z^*$. The ratio of the two densities is
# the weight $w = \exp(g \cdot z^*/2 - g \cdot Z)$. But it spreads its draws over a unit's width,
# and only those within $1/g_i$ of the corner count. Each active risk multiplies that waste.
#
# Better, draw $Z_1$ *beyond* $f_1$, from a normal of mean $\theta$ cut off there. Its density is
# $\varphi(z - \theta)/\Phi(\theta - f_1)$, so its weight is
# $\Phi(\theta - f_1)\, e^{\theta^2/2 - \theta z}$. Then, in place of drawing $Z_2$, multiply by the
# chance that it passes $f_2$. That chance grows with $z$ and $e^{-\theta z}$ shrinks, so a good
# $\theta$ makes the product nearly constant. Botev (2017) chooses the $\theta$ that minimises the
# largest weight, and treats any number of risks in turn.


# %%
def shifted_terms(size):
    z = f + rng.standard_normal((size, 2)) @ np.linalg.cholesky(Sigma).T
    return np.exp(g @ f / 2 - z @ g) * (z >= f).all(axis=1)


def weight(z, theta):
    first = special.ndtr(theta - f[0]) * np.exp(theta**2 / 2 - theta * z)
    return first * special.ndtr((RHO * z - f[1]) / spread)


def cut_terms(theta, size):
    z = theta - special.ndtri(rng.random(size) * special.ndtr(theta - f[0]))
    return weight(z, theta)


beyond = f[0] + np.linspace(0, 4, 400)
theta = optimize.minimize_scalar(lambda theta: weight(beyond, theta).max(), bounds=(0, 5)).x
library = joint.joint_tail(thresholds, rng=rng)
for name, (mean, error) in {
    "shifted mean": summary(shifted_terms(DRAWS)),
    "cut and tilted": summary(cut_terms(theta, DRAWS)),
    "rarekit": (library.value, library.stderr),
}.items():
    assert abs(mean - p) < 4 * error < 0.25 * p
    print(f"{name:15} estimate / p = {mean / p:.4f} ± {error / p:.4f}")

# %% [markdown]
# With the same number of draws, the error is over a hundred times smaller. Repeating both shows
# whether the error bars can be believed. Neither method needs a pilot run.

# %%
shifted = np.array([summary(shifted_terms(DRAWS)) for _ in range(REPEATS)])
runs = [joint.joint_tail(thresholds, rng=rng) for _ in range(REPEATS)]
assert runs[0].evaluations == DRAWS
for name, (means, errors) in {
    "shifted mean": shifted.T,
    "rarekit": np.array([(run.value, run.stderr) for run in runs]).T,
}.items():
    covered = np.mean(np.abs(means - p) < 1.96 * errors)
    assert covered > 0.9
    true, claimed = means.std() / p, errors.mean() / p
    print(f"{name:13} spread {true:.3%}, claimed {claimed:.3%}, covered {covered:.0%}")

# %% [markdown]
# Both are honest. Now we can measure the formulas as the thresholds rise.

# %%
scales = np.geomspace(5, 1e14, 12)
points = np.outer(scales, [2.0, 1.0])
forms = {
    "Mills form": joint.asymptotic_log_joint_tail(points),
    "Theorem 5.2": joint.asymptotic_log_joint_tail(points, form="theorem", level=scales),
}
rk.plot.formula_error([joint.joint_tail(point, rng=rng) for point in points], forms)
plt.show()

# %% [markdown]
# Both errors shrink like $1/\log u$. The Mills form is the closer, and needs no power tail.
#
# ## 5. Small sums: a book of calls
#
# Turn to positive $X_i$ and $p = \mathbb{P}(\sum_i X_i \le z)$ for small $z$. Every $X_i$ must be
# small, so this is a joint tail again, of $-Z$. If each $F_i(y)$ starts like $y^{\alpha_i}$,
# section 3 gives, for $y$ of ordinary size,
#
# $$Q(zy) \approx Q(z, \dots, z) \prod_{i \in I} y_i^{\pi_i}, \qquad
# Q(y) = \mathbb{P}(X_i \le y_i \text{ for all } i).$$
#
# So, given that all are below $z$, the active $X_i/z$ are independent with densities
# $\pi_i y^{\pi_i - 1}$, and the inactive ones are negligible. The chance that they add up to less
# than 1 is Dirichlet's integral, which gives Corollary 5.5:
#
# $$p \sim \nu\, Q(z, \dots, z), \quad \nu = \frac{\prod_i \Gamma(1 + \pi_i)}{\Gamma(1 + \gamma)}.$$
#
# The thesis takes $Q$ from Theorem 5.2; we can take it from the Mills form. We can also drop
# the limit's powers. A product of powers on $\sum_i y_i = z$ is largest at $y_i = z\pi_i/\gamma$,
# so measure the slopes $\pi_i = \partial \log Q / \partial \log y_i$ there, move the point,
# and repeat. This is the *local form*.
#
# Does a call's value start like a power? At the horizon $h$ the log stock is
# $\sigma\sqrt{h}\,Z$ plus a constant. For very negative $Z$, the call pays only if the stock climbs
# back by the maturity $T$, a move of $|Z|\sqrt{h/(T-h)}$ standard deviations. So
# $\log(\text{value}) \approx -\frac{Z^2}{2}\frac{h}{T-h}$, while
# $\log \Phi(Z) \approx -\frac{Z^2}{2}$. The ratio is the index, $\alpha = (T - h)/h$. Keeping the
# next terms gives Proposition 5.7, in which only $z$ and the contracts appear.

# %%
calls = GaussianCopula(
    [
        CallValue(strike=1.1, maturity=1.0, vol=0.2, horizon=0.5, drift=0.05),
        CallValue(strike=0.95, maturity=1.5, vol=0.35, horizon=0.5, drift=-0.02),
    ],
    correlation=0.4,
)
names = {"mills": "Mills form", "corollary": "Corollary 5.5", "local": "local form"}
levels = np.geomspace(3e-3, 1e-24, 12)
simulated = [calls.sum_cdf(z, rng=rng, rtol=0.005) for z in levels]
forms = {name: calls.asymptotic_log_sum_cdf(levels, form=form) for form, name in names.items()}
forms["Proposition 5.7"] = calls.asymptotic_log_sum_cdf(levels, form="proposition")
assert np.abs(forms["local form"] - [one.log_value for one in simulated]).max() < 0.08
rk.plot.formula_error(simulated, forms)
plt.show()

# %% [markdown]
# The more a form expands, the worse it does. Proposition 5.7 has its constants corrected here,
# and is still far too large at every depth. The local form is within a few per cent throughout.
#
# The simulation here draws $Z$ from a Gaussian fitted to the event, mixed with wider ones that keep
# the weights in check. The fit is deterministic, so there is again no pilot run.
#
# ## 6. The wind farm
#
# Wind speed is commonly given a Weibull law, $F(y) = 1 - e^{-(y/\lambda)^\alpha}$. Power grows as
# the cube of speed, and the cube of a Weibull variable is Weibull with a third of the shape. Near
# zero $F(y) \approx (y/\lambda)^\alpha$, so each $X_i/\lambda_i$ has a pure power there, and
# $p$ is proportional to $\prod_i (z/\lambda_i)^{\pi_i}$. This is Proposition 5.8. The thesis prints
# $z\lambda_i$, by which larger turbines would make a shortfall *more* likely.
#
# Five invented sites lie along a coast, and their correlation fades with distance. Output is in MW.

# %%
kilometres = np.array([0, 30, 60, 250, 280])
shapes, scales = np.array([2.6, 1.7, 2.4, 1.6, 2.7]) / 3, [30, 20, 25, 15, 35]
sites = [stats.weibull_min(shape, scale=scale) for shape, scale in zip(shapes, scales)]
farm = GaussianCopula(sites, np.exp(-np.abs(kilometres[:, None] - kilometres) / 200))
print(f"mean output {sum(site.mean() for site in sites):.0f} MW; active: {farm.sum_active_set()}")
print("    MW   simulated              default / simulated   Proposition 5.8 / simulated")
for z in (0.1, 1e-2, 1e-4, 1e-8):
    found = farm.sum_cdf(z, rng=rng, rtol=0.005)
    default, limit = (
        np.exp(farm.asymptotic_log_sum_cdf(z, form=form) - found.log_value)
        for form in ("auto", "proposition")
    )
    print(f"{z:6g}   {found!s:23}{default:19.2f}{limit:30.2f}")

# %% [markdown]
# Sites 1 and 3, counted from 0, are inactive. Each is often calm anyway and has a steadier
# neighbour, so when the neighbours are calm it is too. More turbines there would add to the mean
# output and do almost nothing against the deepest lulls. With five risks the formulas are rougher
# than with two, so we check the simulation itself, at a level that plain draws can reach.

# %%
normals = rng.standard_normal((1_000_000, 5)) @ np.linalg.cholesky(farm.correlation).T
output = (scales * (-special.log_ndtr(-normals)) ** (1 / shapes)).sum(axis=1)
(mean, error), found = summary(output <= 0.5), farm.sum_cdf(0.5, rng=rng, rtol=0.005)
assert abs(mean - found.value) < 4 * np.hypot(error, found.stderr) < 0.2 * mean
print(f"plain {mean:.5f} ± {error:.5f}, rarekit {found}")

# %% [markdown]
# ## 7. Breaking it
#
# **One likeliest point is not always enough.** Let two risks be independent Cauchy *gains*, which
# can be hugely negative. Their sum is very low when *either* is, so $A$ has two separate arms. The
# sum is Cauchy with scale 2, which gives the truth. We shift the mean to one arm.

# %%
Z_LOW = -1e7
truth, shift = stats.cauchy(scale=2).cdf(Z_LOW), stats.norm.ppf(stats.cauchy.cdf(Z_LOW))
z = rng.standard_normal((DRAWS, 2)) + np.array([shift, 0])
hits = stats.cauchy.ppf(special.ndtr(z)).sum(axis=1) <= Z_LOW
mean, error = summary(hits * np.exp(shift**2 / 2 - shift * z[:, 0]))
found = GaussianCopula([stats.cauchy()] * 2, 0).sum_cdf(Z_LOW, rng=rng)
assert abs(found.value - truth) < 4 * found.stderr and truth - mean > 10 * error
print(f"one shift: estimate / p = {mean / truth:.2f} ± {error / truth:.2f}")
print(f"rarekit:   estimate / p = {found.value / truth:.2f} ± {found.stderr / truth:.2f}")

# %% [markdown]
# The single shift finds half of the answer with a small error bar, and no diagnostic of its weights
# could notice: the other arm is never drawn. The library searches along each risk's own direction
# as well, and gives each arm a component.
#
# **Many correlated risks break the formulas.** The Mills form drops $b_{ij}e_i e_j$ for $i \ne j$.
# Each such term is small, but there are $k(k-1)$ of them.

# %%
for d in (2, 5, 20):
    many = GaussianCopula([stats.pareto(3)] * d, 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rk.EstimateWarning)
        formula = many.asymptotic_log_joint_tail([100.0] * d)
    ratio = np.exp(formula - many.joint_tail(100, rng=rng).log_value)
    print(
        f"{d:2} risks: formula / simulation = {ratio:.2g}",
        *(one.message for one in caught),
        sep="\n   ",
    )

# %% [markdown]
# The library estimates those terms, and warns when they pass a factor of 5.
#
# ## 8. When to use it
#
# Use the active set to learn which risks matter, the default formulas for quick curves with a few
# risks, and the samplers for numbers. We did not derive the powers of $\log u$ in the theorems, nor
# ask whether a Gaussian copula suits the data. It is an optimistic choice: exercise 1 shows that it
# makes joint extremes ever rarer next to single ones.
#
# ## Exercises
#
# **1.** For two risks with the same index $\alpha$, show that $\gamma = 2\alpha/(1 + \rho)$. What
# happens to $\mathbb{P}(X_2 > u \mid X_1 > u)$ as $u$ grows? Check the slope of $\log p$ against
# $\log u$ by simulation, for $\alpha = 2$ and $\rho = 0.6$.

# %% tags=["solution"]
# Solution to exercise 1
# The entries of the inverse of Sigma add up to 2 / (1 + rho), and gamma is alpha times that.
# As gamma > alpha, the conditional probability is about u^(alpha - gamma), and tends to zero.
pair = GaussianCopula([stats.pareto(2)] * 2, 0.6)
near, far = (pair.joint_tail(u, rng=rng).log_value for u in (1e40, 1e60))
slope = (near - far) / np.log(1e20)
assert abs(slope - 4 / 1.6) < 0.01  # What is left is the power of log u.
print(f"slope {slope:.2f}, gamma {4 / 1.6:.2f}")

# %% [markdown]
# **2.** For indices $\alpha_1 < \alpha_2$, above which correlation is the first risk inactive in
# the limit? Check it for $\alpha = (1, 4)$, and show that the joint tail is then that of $X_2$.

# %% tags=["solution"]
# Solution to exercise 2
# Z_2 = beta_2 drags Z_1 to rho beta_2, which passes beta_1 when rho > sqrt(alpha_1 / alpha_2).
laws = [stats.pareto(1), stats.pareto(4)]
assert GaussianCopula(laws, 0.49).active_set() == (0, 1)
assert GaussianCopula(laws, 0.51).active_set() == (1,)
found = GaussianCopula(laws, 0.8).joint_tail(1e5, rng=rng)
assert abs(found.value - 1e-20) < 4 * found.stderr
print(f"joint tail / tail of the second risk = {found.value / 1e-20:.3f}")

# %% [markdown]
# ## References
#
# - A. Genin (2018), *Asymptotic approaches in financial risk management*, thesis, Université
#   Sorbonne Paris Cité, chapter 5: the lemma, the theorem and the propositions.
# - Z. I. Botev (2017), for minimax tilting of truncated normal laws.
# - The [manual](../docs/differences.md#tail-formulas) lists where we depart from the thesis.
