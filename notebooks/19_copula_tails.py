# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # When everything goes wrong at once
#
# An insurer has two lines of business. How likely is it that one loses over 300 million and the
# other over 150 million in the same year? In the model below the chance is $8.6 \times 10^{-9}$,
# which is thousands of times what independence would give.
#
# Following Genin (2018), we reduce this question to one piece of geometry: the likeliest point of a
# corner. That point shows which risks matter, gives a formula, and tells a sampler where to look.
# It also gives the chance that five wind farms are becalmed together.
#
# **You will learn**
#
# - how a Gaussian copula turns a joint tail into a corner for normal variables;
# - why often only some of the risks matter;
# - how to approximate the probability of a corner, and how to sample it almost without noise;
# - how the chance of a small sum follows from the same corner.
#
# **You need** [lesson 01](01_importance_sampling.ipynb), normal vectors and Lagrange multipliers.
# The notebook runs in under a minute.
#
# **Contents**
#
# - [1\. The model, and plain simulation](#1.-The-model,-and-plain-simulation)
# - [2\. Which risks matter?](#2.-Which-risks-matter?)
# - [3\. From the point to a formula](#3.-From-the-point-to-a-formula)
# - [4\. A sampler that never misses](#4.-A-sampler-that-never-misses)
# - [5\. Small sums: the wind farms](#5.-Small-sums:-the-wind-farms)
# - [6\. Breaking it](#6.-Breaking-it)
# - [7\. When to use it](#7.-When-to-use-it)
# - [Exercises](#Exercises)
# - [References](#References)

# %% tags=["parameters"]
SEED = 11  # of every random number below
FIRST = 300.0  # the disastrous loss of the first line, in millions. Try 1000.0.
SECOND = 150.0  # and of the second
RHO = 0.5  # the correlation of the copula
SAMPLES = 16_384  # draws in a run
REPEATS = 200  # runs in the test of the error bar

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, optimize, special, stats

import rarekit as rk
from rarekit.plot import colour
from rarekit.tails import GaussianCopula

rk.plot.use_style()
rng = np.random.default_rng(SEED)


def summary(terms):
    """The mean of independent terms, and its standard error."""
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


# %% [markdown]
# ## 1. The model, and plain simulation
#
# Each line's loss $X_i$ has a **Pareto** law, $\mathbb{P}(X_i > t) = t^{-\alpha_i}$ for $t \ge 1$.
# The **tail indices** are $\alpha = (2, 3)$, and a smaller index means a heavier tail.
#
# To make the losses depend on each other, we draw standard normals $Z$ with the correlation
# $\rho = 0.5$, and stretch each axis until it has the right law.

# %%
ALPHA, LEVELS = np.array([2.0, 3.0]), np.array([FIRST, SECOND])
COV, SPREAD = np.array([[1, RHO], [RHO, 1]]), np.sqrt(1 - RHO**2)
f = stats.norm.isf(LEVELS**-ALPHA)  # equation (2)

z = rng.standard_normal((SAMPLES, 2)) @ np.linalg.cholesky(COV).T
x = special.ndtr(-z) ** (-1 / ALPHA)  # equation (1)
left, right = plt.subplots(1, 2, figsize=(8.4, 3.9))[1]
for ax, points, corner, end in ((left, z, f, 7), (right, x, LEVELS, 1e4)):
    ax.plot(*points.T, ".", ms=2, color=colour("crude"))
    ax.fill_between([corner[0], end], corner[1], end, color=colour("threshold"), alpha=0.25)
left.set(xlabel="$Z_1$", ylabel="$Z_2$", xlim=(-4, 7), ylim=(-4, 7))
right.set(xlabel="loss $X_1$", ylabel="loss $X_2$", xscale="log", yscale="log")
right.set(xlim=(1, 1e4), ylim=(1, 1e4))
plt.show()

# %% [markdown]
# **Figure 1.** The same draws as normals and as losses. The disaster (shaded) is a corner in both
# pictures, and no draw comes near it.
#
# This construction is the **Gaussian copula**. If $X_i$ is to have the distribution function $F_i$,
# it sets
#
# $$X_i = F_i^{-1}(\Phi(Z_i)). \tag{1}$$
#
# Each $X_i$ increases with its $Z_i$. So the event that every $X_i$ exceeds its level $t_i$ is
#
# $$A = \{Z_i \ge f_i \text{ for all } i\}, \qquad f_i = \Phi^{-1}(F_i(t_i)). \tag{2}$$
#
# The laws $F_i$ now matter only through the **corner** $f$. The rest of the problem is the
# correlation matrix $\Sigma$ of the normals.
#
# With two risks, one integral gives the truth. Given $Z_1 = z$, the second normal has mean $\rho z$
# and variance $1 - \rho^2$, so
#
# $$p = \int_{f_1}^\infty \varphi(z)\,h(z)\,dz,
# \qquad h(z) = \Phi\left(\frac{\rho z - f_2}{\sqrt{1 - \rho^2}}\right). \tag{3}$$


# %%
def h(z):
    return special.ndtr((RHO * z - f[1]) / SPREAD)


TRUTH = integrate.quad(lambda z: stats.norm.pdf(z) * h(z), f[0], f[0] + 10, epsabs=0)[0]
print(f"f = {f.round(2)}, p = {TRUTH:.2e}; if independent, {stats.norm.sf(f).prod():.1e}")

# %% [markdown]
# ## 2. Which risks matter?
#
# Far out, the normal density falls so fast that almost all of $p$ lies next to the likeliest point
# of $A$. To find that point, grow a contour of the density until it touches the event. The slider
# does this for the corner $f = (2.5, 5)$. We explain the function `likeliest` after the picture.


# %%
def likeliest(cov, corner):
    """The multipliers g of equation (5): the minimum of g'Σg / 2 - g'f over g >= 0."""
    root = np.linalg.cholesky(cov)
    return optimize.nnls(root.T, np.linalg.solve(root, corner))[0]


def draw(ax, rho):
    cov, corner = np.array([[1, rho], [rho, 1]]), np.array([2.5, 5.0])
    g, angles = likeliest(cov, corner), np.linspace(0, 2 * np.pi, 200)
    contour = np.linalg.cholesky(cov) @ [np.cos(angles), np.sin(angles)] * np.sqrt(g @ cov @ g)
    for size in (1 / 3, 2 / 3, 1):
        ax.plot(*size * contour, lw=1, color=colour("crude"))
    ax.fill_between([corner[0], 7], corner[1], 7, color=colour("threshold"), alpha=0.25)
    ax.plot(*cov @ g, "o", color=colour("exact"))
    ax.set(xlim=(-1, 7), ylim=(-1, 7), xlabel="$Z_1$", ylabel="$Z_2$", aspect="equal")
    ax.set_title("both risks matter" if g[0] > 1e-9 else "only risk 2 matters")


rk.plot.slider(draw, "correlation", np.arange(-6, 20) / 20, stills=(0, 0.3, 0.85))

# %% [markdown]
# **Figure 2.** The likeliest point of the event (dot). At low correlations it is the corner itself.
# At high ones it lies on an edge: once $Z_2$ reaches 5, $Z_1$ is usually past 2.5 anyway.
#
# The density is proportional to $e^{-z^\top\Sigma^{-1}z/2}$, so the likeliest point is
#
# $$z^* = \arg\min\ z^\top\Sigma^{-1}z/2 \quad \text{over } z \ge f. \tag{4}$$
#
# Give each bound a Lagrange multiplier $g_i \ge 0$, which is zero unless that bound is met exactly.
# Setting the gradient to zero gives
#
# $$z^* = \Sigma\,g. \tag{5}$$
#
# The risks with $g_i > 0$ are the **active set** $I$. On it $z^*_I = f_I$. So with $\Sigma_{II}$
# for the rows and columns of $\Sigma$ in $I$,
#
# $$g_I = b\,f_I, \qquad b = (\Sigma_{II})^{-1}. \tag{6}$$
#
# Each other coordinate of $z^*$ is then the mean of that normal, given $Z_I = f_I$. Its variance
# given them is $1 - \Sigma_{iI}\,b\,\Sigma_{Ii}$, which we will need later. An inactive risk is one
# that the active risks already carry past its level.
#
# We need not try every subset to find $I$. Putting equation (5) into the Lagrangian leaves the
# problem of minimising $g^\top\Sigma g/2 - g \cdot f$ over $g \ge 0$. That is non-negative least
# squares, which the function `likeliest` above hands to SciPy.
#
# ## 3. From the point to a formula
#
# Drop the inactive risks, and write $z = f + e$. The **overshoots** $e_i \ge 0$ say how far each
# normal passes its level. Here is their density in our example.

# %%
b, g = np.linalg.inv(COV), likeliest(COV, f)
e = np.stack(np.meshgrid(*[np.linspace(0, 1.6, 100)] * 2), axis=-1)
square = np.einsum("...i,ij,...j", e, b, e) / 2
DROPS = {
    "exact": e @ g + square,
    "exponential": e @ g,
    "Mills form": e @ g + e**2 @ np.diag(b) / 2,
}
axes = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True)[1]
for ax, (title, drop) in zip(axes, DROPS.items()):
    ax.contourf(
        *e.transpose(2, 0, 1), np.exp(-drop), [0.03, 0.1, 0.3, 0.6, 1], cmap="Greys", vmin=-0.2
    )
    ax.set(title=title, xlabel="overshoot $e_1$", aspect="equal")
axes[0].set_ylabel("overshoot $e_2$")
plt.show()

# %% [markdown]
# **Figure 3.** The density inside the corner, and two approximations to it that we now derive. It
# falls almost exponentially along each axis, so the overshoots are small.
#
# By equation (6), the exponent of the density at $f + e$ is
#
# $$-\tfrac12\,f \cdot g \;-\; g \cdot e \;-\; \tfrac12\,e^\top b\,e. \tag{7}$$
#
# The middle term keeps each $e_i$ to about $1/g_i$. Far out $g$ is large, so the last term is
# small. Without it, each $e_i$ integrates to $1/g_i$. For $k$ active risks, that leaves
#
# $$p \approx \frac{e^{-f \cdot g/2}}{(2\pi)^{k/2}\sqrt{\det\Sigma_{II}}}\;\prod_{i \in
# I}\frac{1}{g_i}. \tag{8}$$
#
# We can keep the diagonal of the last term at no cost, because the integrals still separate.
# Completing the square in each replaces $1/g_i$ with
#
# $$\frac{1}{\sqrt{b_{ii}}}\;R\left(\frac{g_i}{\sqrt{b_{ii}}}\right),
# \qquad R(y) = \frac{\Phi(-y)}{\varphi(y)}. \tag{9}$$
#
# $R$ is called Mills' ratio, so we call the result the **Mills form**. It is exact for independent
# risks.
#
# **Algorithm 1: the Mills form.**
#
# 1. Turn the levels into the corner $f$, by equation (2).
# 2. Find the multipliers $g$, and keep the active risks.
# 3. Evaluate equation (8), with equation (9) in place of each $1/g_i$.
# 4. For each inactive risk, multiply by its chance of passing its level, given $Z_I = f_I$.


# %%
def mills_form(cov, f):
    g = likeliest(cov, f)  # step 2
    on = g > 0
    b = np.linalg.inv(cov[np.ix_(on, on)])
    peak = np.exp(-f @ g / 2) * np.sqrt(np.linalg.det(b / (2 * np.pi)))  # step 3, equation (8)
    roots = np.sqrt(np.diag(b))
    widths = stats.norm.sf(g[on] / roots) / stats.norm.pdf(g[on] / roots) / roots  # equation (9)
    cross = cov[np.ix_(~on, on)]  # step 4
    spreads = np.sqrt(1 - np.diag(cross @ b @ cross.T))
    return peak * widths.prod() * special.ndtr((cov @ g - f)[~on] / spreads).prod()


joint = GaussianCopula([stats.pareto(alpha) for alpha in ALPHA], RHO)
print(f"Mills form / truth: {mills_form(COV, f) / TRUTH:.2f}")
assert np.isclose(np.log(mills_form(COV, f)), joint.asymptotic_log_joint_tail(LEVELS))

# %% [markdown]
# The formula also shows how the joint tail falls as the levels rise. Let them be $t_i = u\,x_i$,
# with fixed proportions $x_i$ and a large scale $u$. Since $\log\Phi(-f) \approx -f^2/2$, a Pareto
# law has $f_i \approx \beta_i\sqrt{2\log(ux_i)}$, where $\beta_i = \sqrt{\alpha_i}$.
#
# Put that into the exponent $f \cdot g/2 = f^\top b\,f/2$, and expand the square roots to first
# order in $\log x_i$. Apart from a constant and a power of $\log u$,
#
# $$p \approx u^{-\gamma}\prod_{i \in I} x_i^{-\pi_i},
# \qquad \pi_i = \beta_i\,(b\,\beta)_i,
# \qquad \gamma = \sum_i\pi_i. \tag{10}$$
#
# This is Genin's theorem: **the joint tail is a product of powers**, as if the active risks were
# independent with the indices $\pi_i$. Here $\gamma = 3.4$, between 3 for perfect dependence and 5
# for none.
#
# ## 4. A sampler that never misses
#
# The obvious sampler shifts the mean of $Z$ to $z^*$. By equation (5), the ratio of the two
# densities is
#
# $$w = e^{g \cdot z^*/2 - g \cdot Z}. \tag{11}$$
#
# But it spreads its draws over a unit's width, while Figure 3 shows that only those close to the
# corner count. Each further active risk multiplies that waste.
#
# Botev (2017) wastes no draw. His sampler takes $Z_1$ from a normal law with mean $\theta$ that is
# **truncated** at $f_1$, so it is always past its level. Its density is
# $\varphi(z - \theta)/\Phi(\theta - f_1)$.
#
# In place of drawing $Z_2$, it multiplies by the chance $h(z)$ that $Z_2$ passes its level too. The
# term for a draw $z$ is then
#
# $$Y(z) = \Phi(\theta - f_1)\;e^{\theta^2/2 - \theta z}\;h(z). \tag{12}$$


# %%
def term(z, theta):
    return special.ndtr(theta - f[0]) * np.exp(theta**2 / 2 - theta * z) * h(z)  # equation (12)


beyond = f[0] + np.linspace(0, 6, 600)
best = optimize.fminbound(lambda theta: term(beyond, theta).max(), -5, 8)

ax = plt.subplots()[1]
for theta in (best - 0.7, best, best + 0.7):
    ax.plot(beyond[:120], term(beyond[:120], theta) / TRUTH, label=f"θ = {theta:.1f}")
ax.set(xlabel="draw $z$", ylabel="term / truth", ylim=(0, 2))
ax.legend()
plt.show()

# %% [markdown]
# **Figure 4.** The term as a function of the draw. The chance $h$ grows with $z$, and
# $e^{-\theta z}$ shrinks. For the middle $\theta$ they cancel, and all likely terms are nearly
# equal to $p$.
#
# That $\theta$ is the one whose largest term is smallest, so the method is called **minimax
# tilting**.
#
# **Algorithm 2: minimax tilting for two risks.**
#
# 1. Find the $\theta$ that minimises the maximum of equation (12) over $z \ge f_1$.
# 2. Draw $z$ from the truncated normal, as $\theta - \Phi^{-1}(U\,\Phi(\theta - f_1))$ for a $U$
#    that is uniform between 0 and 1.
# 3. Average the terms $Y(z)$.
#
# With more risks, the library draws each normal in turn, given the earlier ones, and each has its
# own $\theta$. We repeat the shift, Algorithm 2 and the library's sampler, and compare each one's
# actual spread with the error that it claims.


# %%
def shifted():
    z = COV @ g + rng.standard_normal((SAMPLES, 2)) @ np.linalg.cholesky(COV).T
    return summary((z >= f).all(axis=1) * np.exp(g @ COV @ g / 2 - z @ g))  # equation (11)


def minimax():
    z = best - special.ndtri(rng.random(SAMPLES) * special.ndtr(best - f[0]))  # step 2
    return summary(term(z, best))  # step 3


def library():
    found = joint.joint_tail(LEVELS, rng=rng)
    return found.value, found.stderr


for sampler in (shifted, minimax, library):
    values, errors = np.transpose([sampler() for _ in range(REPEATS)]) / TRUTH
    covered = np.mean(np.abs(values - 1) < 1.96 * errors)
    spread = f"spread {values.std():.3%}, claimed {errors.mean():.3%}"
    print(f"{sampler.__name__:8} {spread}, coverage {covered:.0%}")
    assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / REPEATS)

# %% [markdown]
# All three error bars can be believed, and minimax tilting makes the error about a hundred times
# smaller. With it we can measure the formulas as the levels rise.

# %%
scales = np.geomspace(5, 1e14, 12)
points = np.outer(scales, LEVELS / SECOND)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", rk.EstimateWarning)  # The figure shows the errors.
    forms = {
        "Mills form": joint.asymptotic_log_joint_tail(points),
        "product of powers": joint.asymptotic_log_joint_tail(points, form="theorem", level=scales),
    }
rk.plot.formula_error([joint.joint_tail(point, rng=rng) for point in points], forms)
plt.show()

# %% [markdown]
# **Figure 5.** Each formula over the simulated probability; the product of powers includes its
# constant. Both errors shrink like $1/\log u$. The Mills form is the closer, and it does not need
# the laws to be Pareto.
#
# ## 5. Small sums: the wind farms
#
# Now let the $X_i$ be the outputs of wind farms. The grid's operator fears that their *total* falls
# below a small level $y$. Outputs are positive, so that requires every one of them to be below $y$.

# %%
ax = plt.subplots(figsize=(4.6, 4))[1]
ax.fill([0, 1, 1, 0], [0, 0, 1, 1], color=colour("crude"), alpha=0.3, label="each is below $y$")
ax.fill([0, 1, 0], [0, 0, 1], color=colour("threshold"), alpha=0.5, label="the total is below $y$")
ax.set(xticks=[0, 1], xticklabels=["0", "$y$"], yticks=[0, 1], yticklabels=["0", "$y$"])
ax.set(xlabel="$X_1$", ylabel="$X_2$", xlim=(0, 1.4), ylim=(0, 1.4), aspect="equal")
ax.legend()
plt.show()

# %% [markdown]
# **Figure 6.** A small total (triangle) is part of a joint tail (square). We need the chance of the
# square, and the share of it that the triangle holds.
#
# The square is a corner for the normals $-Z$. So Algorithm 1 gives its chance $Q$, with
# $f_i = -\Phi^{-1}(F_i(y))$.
#
# For the share, suppose that each $F_i$ starts like a power, so that $F_i(y)$ is about a constant
# times $y^{\alpha_i}$ for small $y$. Then equation (10) holds at this end too. Inside the square,
# the active $X_i/y$ are independent, and each is below a number $q$ with the chance $q^{\pi_i}$.
# The inactive ones are negligible.
#
# The chance that such variables add up to less than 1 is a standard result, Dirichlet's integral.
# With $\Gamma$ for the gamma function, it gives
#
# $$\mathbb{P}\Big(\sum_i X_i \le y\Big) \approx Q\;\frac{\prod_{i \in I}\Gamma(1 +
# \pi_i)}{\Gamma(1 + \gamma)}. \tag{13}$$
#
# For two independent uniform outputs, $\pi = (1, 1)$ and the share is one half, as Figure 6
# suggests.
#
# Wind speed is commonly given a **Weibull** law, $F(y) = 1 - e^{-(y/\lambda)^\alpha}$, which starts
# like a power with the index $\alpha$. Output grows as the cube of the speed, so it is Weibull with
# a third of the index. We invent five sites along a coast, whose correlation fades with distance.
#
# **Algorithm 3: a small sum.**
#
# 1. Find the multipliers for the corner $\beta = \sqrt\alpha$. They are $b\,\beta$ on the active
#    set, so $\pi_i$ is $\beta_i$ times its multiplier.
# 2. Find $Q$ by Algorithm 1, and apply equation (13).

# %%
kilometres = np.array([0, 30, 60, 250, 280])
cov = np.exp(-np.abs(kilometres[:, None] - kilometres) / 200)
indices, megawatts = np.array([2.6, 1.7, 2.4, 1.6, 2.7]) / 3, np.array([30, 20, 25, 15, 35])
sites = [stats.weibull_min(index, scale=size) for index, size in zip(indices, megawatts)]
farms = GaussianCopula(sites, cov)

pi = np.sqrt(indices) * likeliest(cov, np.sqrt(indices))  # step 1
share = special.gamma(1 + pi).prod() / special.gamma(1 + pi.sum())  # equation (13)
print("π =", pi.round(2))
for y in (0.1, 1e-4, 1e-8):
    formula = share * mills_form(cov, -special.ndtri([site.cdf(y) for site in sites]))  # step 2
    found = farms.sum_cdf(y, rng=rng, rtol=0.005)
    print(f"below {y:g} MW: simulated {found}, formula / simulation {formula / found.value:.2f}")
assert abs(formula / found.value - 1) < 0.3

# %% [markdown]
# The second and fourth sites are inactive. Each is often calm anyway, and has a steadier neighbour.
# So when the neighbours are calm, it is too. More turbines there would add to the mean output, and
# do almost nothing against the deepest lulls.
#
# The library's sampler for sums draws $Z$ from a normal law fitted to the event, mixed with wider
# ones that keep the weights in check. We check it at a level that plain draws can reach.

# %%
z = rng.standard_normal((1_000_000, 5)) @ np.linalg.cholesky(cov).T
totals = (megawatts * (-special.log_ndtr(-z)) ** (1 / indices)).sum(axis=1)  # equation (1)
(value, error), found = summary(totals <= 0.5), farms.sum_cdf(0.5, rng=rng, rtol=0.005)
print(f"below 0.5 MW: plain {value:.2e} ± {error:.0e}, rarekit {found}")
assert abs(value - found.value) < 4 * np.hypot(error, found.stderr) < 0.2 * value

# %% [markdown]
# ## 6. Breaking it
#
# The Mills form drops the terms $b_{ij}e_ie_j$ for $i \ne j$. Each is small, but there are
# $k(k - 1)$ of them. So the formula should fail for many correlated risks.

# %%
for d in (2, 5, 20):
    many = GaussianCopula([stats.pareto(3)] * d, 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rk.EstimateWarning)
        formula = many.asymptotic_log_joint_tail([100.0] * d)
    ratio = np.exp(formula - many.joint_tail(100, rng=rng).log_value)
    print(f"{d:2} risks: formula / simulation {ratio:.4f}" + ", and it warned" * bool(caught))

# %% [markdown]
# It does fail. The library estimates the dropped terms, and warns when they pass a factor of 5.
#
# A sampler can fail too, if the event has more than one likeliest point. Let two independent gains
# have Cauchy's law, whose two tails fall only like $1/|x|$, so that either can be hugely negative.
# Their sum is very low when *either* is. The sum is Cauchy too, with twice the scale, which gives
# the truth. We shift only the first normal.

# %%
LOW = -1e7
truth, shift = stats.cauchy(scale=2).cdf(LOW), special.ndtri(stats.cauchy.cdf(LOW))
z = rng.standard_normal((SAMPLES, 2)) + np.array([shift, 0])
hits = stats.cauchy.ppf(special.ndtr(z)).sum(axis=1) <= LOW
value, error = summary(hits * np.exp(shift**2 / 2 - shift * z[:, 0]) / truth)
found = GaussianCopula([stats.cauchy()] * 2, 0).sum_cdf(LOW, rng=rng)
print(f"one shift: estimate / truth {value:.2f} ± {error:.2f}")
print(f"rarekit:   estimate / truth {found.value / truth:.2f} ± {found.stderr / truth:.2f}")
assert abs(found.value - truth) < 4 * found.stderr and 1 - value > 10 * error

# %% [markdown]
# The single shift finds half of the answer, with a small error bar. No diagnostic of its weights
# could notice, because the other half is never drawn. The library searches along each risk's own
# direction as well, and its mixture has a part for each way that it finds.
#
# ## 7. When to use it
#
# Use the active set to learn which risks matter, the formulas for quick curves with a few risks,
# and the samplers for numbers. For sums, the library's default formula improves on equation (13):
# it measures the powers $\pi_i$ at the level asked for, and not in the limit.
#
# We did not derive the powers of $\log u$, nor ask whether a Gaussian copula suits the data. It is
# an optimistic choice, as exercise 1 shows. The t copula of [lesson 10](10_credit_tilts.ipynb) is
# less so.
#
# ## Exercises
#
# **1.** For two risks with the same index $\alpha$, find $\gamma$. What happens to
# $\mathbb{P}(X_2 > u \mid X_1 > u)$ as $u$ grows? Check the slope of $\log p$ against $\log u$ by
# simulation, for $\alpha = 2$ and $\rho = 0.6$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 1**
#
# By symmetry both risks are active, so
#
# $$b = \frac{1}{1 - \rho^2}\begin{pmatrix} 1 & -\rho \\ -\rho & 1 \end{pmatrix}.$$
#
# Its entries add up to $2/(1 + \rho)$. Both $\beta_i$ are $\sqrt\alpha$, so equation (10) gives
# $\gamma = 2\alpha/(1 + \rho)$.
#
# The conditional probability is the joint tail over the single one, or about $u^{\alpha - \gamma}$.
# For any $\rho < 1$ we have $\gamma > \alpha$, so it tends to zero. In a Gaussian copula, then, an
# extreme enough loss on one line is almost never matched on the other.

# %% tags=["solution"]
pair = GaussianCopula([stats.pareto(2)] * 2, 0.6)
near, far = (pair.joint_tail(u, rng=rng).log_value for u in (1e40, 1e60))
slope = (near - far) / np.log(1e20)
print(f"slope {slope:.2f}, γ = {4 / 1.6:.2f}")
assert abs(slope - 4 / 1.6) < 0.01  # What is left is the power of log u.

# %% [markdown]
# **2.** Two risks have the indices $\alpha_1 < \alpha_2$, and the same level $u$. Above which
# correlation is the first inactive for large $u$? What is the joint tail then? Check it for
# $\alpha = (1, 4)$.

# %% [markdown] tags=["solution"]
# **Solution to exercise 2**
#
# The corner points along $\beta = \sqrt\alpha$. Given $Z_2 = f_2$, the mean of $Z_1$ is $\rho f_2$.
# That passes $f_1$ when $\rho\beta_2 > \beta_1$, or
#
# $$\rho > \sqrt{\alpha_1/\alpha_2},$$
#
# which is 0.5 in the example. The margin $\rho f_2 - f_1$ then grows with $u$, while the spread of
# $Z_1$ stays fixed. So the first risk is almost sure to pass its level, and the joint tail is that
# of the second alone, $u^{-\alpha_2}$.

# %% tags=["solution"]
laws = [stats.pareto(1), stats.pareto(4)]
assert GaussianCopula(laws, 0.49).active_set() == (0, 1)  # The library counts from zero.
assert GaussianCopula(laws, 0.51).active_set() == (1,)
found = GaussianCopula(laws, 0.8).joint_tail(1e5, rng=rng)
print(f"joint tail / tail of the second risk = {found.value / 1e-20:.3f}")
assert abs(found.value / 1e-20 - 1) < 1e-3

# %% [markdown]
# ## References
#
# - Genin (2018), *Asymptotic approaches in financial risk management*, Université Sorbonne Paris
#   Cité, chapter 5. Equations (8), (10) and (13) follow its Lemma 5.1, Theorem 5.2 and Corollary
#   5.5. [The replication](replications/genin2018.ipynb) applies them to a book of calls, and has
#   its figures and misprints.
# - Botev (2017), for minimax tilting of truncated normal laws.
#
# **Next:** that was the last lesson. The [index](README.md) lists the replications.
