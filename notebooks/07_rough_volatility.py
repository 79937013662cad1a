# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Rough volatility and the far smile
#
# A share trades at 40. What is a one-year put with a strike of 1 worth, if volatility is itself
# random and as jagged as markets show it to be? We will find $1.2 \times 10^{-7}$, which is an
# implied volatility of 72% against 24% at the money. We then reproduce the table of wing slopes in
# Agarwal et al. (2017), and see why it does not measure what its title says.
#
# You need the Black-Scholes formula, conditioning of normal vectors, and notebook 01. The notebook
# runs in under a minute, once the library's kernels have been compiled.

# %%
import math
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import rarekit as rk

rk.plot.use_style()
rng = np.random.default_rng(3)
CRUDE_PATHS, PATHS, REPEATS = 200_000, 10_000, 60

SPOT, VOL, ALPHA, H, RHO, STEPS = 40.0, 0.235, 0.5, 0.15, -0.3, 100
model = rk.models.FractionalSABR(SPOT, VOL, ALPHA, H, RHO, maturity=1, steps=STEPS)
# The put at a strike of 1, and its standard error, from a separately written program.
TRUTH, TRUTH_ERROR = 1.171e-7, 0.003e-7

# %% [markdown]
# ## 1. The model
#
# In the fractional SABR model, with a zero rate and a horizon of one year,
#
# $$\frac{dS_t}{S_t} = \sigma_t\,dW_t, \qquad
# \sigma_t = \sigma_0 \exp\left(\alpha B^H_t - \tfrac12 \alpha^2 t^{2H}\right).$$
#
# The *fractional Brownian motion* $B^H$ is the centred Gaussian process with $B^H_0 = 0$ whose
# increments have variance $|t-s|^{2H}$. Expanding the square in that statement gives
#
# $$\operatorname{Cov}(B^H_t, B^H_s) = \tfrac12\left(t^{2H} + s^{2H} - |t-s|^{2H}\right).$$
#
# The term $-\frac12\alpha^2t^{2H}$ therefore keeps $\mathbb{E}[\sigma_t] = \sigma_0$. The Hurst
# index $H = 1/2$ is ordinary Brownian motion. A smaller $H$ makes short increments larger, so
# expect a rougher path, although all three have the same law at $t = 1$.

# %%
x = rng.standard_normal(model.dim)
fig, ax = plt.subplots()
for hurst in (0.15, 0.5, 0.9):
    path = rk.models.FractionalSABR(hurst=hurst).paths(x)
    ax.plot(path["time"], path["vol"][0], label=f"H = {hurst}")
ax.set(xlabel="time (years)", ylabel="volatility")
ax.legend()
plt.show()

# %% [markdown]
# The same normals give a smooth path at $H = 0.9$ and a violent one at $H = 0.15$.
#
# ## 2. Plain Monte Carlo runs out of paths
#
# The library's model turns 200 standard normals into $S_1$. We price puts by averaging their
# payoffs. The error should grow as the strike falls, until no path pays.

# %%
batches = (rng.standard_normal((10_000, model.dim)) for _ in range(CRUDE_PATHS // 10_000))
final = np.concatenate([model.score(batch) for batch in batches])
for strike in (30, 20, 10, 5, 1):
    payoff = np.maximum(strike - final, 0)
    error = payoff.std() / math.sqrt(CRUDE_PATHS)
    price = f"{payoff.mean():.2e} ± {error:.0e}" if payoff.any() else "no estimate"
    print(f"strike {strike:2}: {np.count_nonzero(payoff):6} paths pay, {price}")

# %% [markdown]
# At a strike of 1, one path in 2.5 million pays. The paper's remedy is splitting, which needs to
# know nothing about the model. Here it is with the paper's levels and shaker.

# %%
pop = rk.expectation(
    model,
    lambda x, price: 1 - price,
    below=1,
    method="pop",
    levels=[32.5, 25, 19.5, 14, 10.5, 7, 5, 3, 2, 1],
    rho=0.9,
    rtol=0.1,
    rng=rng,
)
print(f"{pop} from {pop.evaluations:,} evaluations")
assert abs(pop.value - TRUTH) < 4 * math.hypot(pop.stderr, TRUTH_ERROR)

# %% [markdown]
# That works, and it shows what a crash looks like. Expect high volatility rather than mere bad
# luck.

# %%
crashes = rk.scenarios(model, below=1, size=100, rtol=0.1, rng=rng)
fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.8))
rk.plot.paths(model, crashes, "price", ax=left)
rk.plot.paths(model, crashes, "vol", ax=right)
plt.show()

# %% [markdown]
# Volatility climbs several-fold and stays there. But the slope of the smile is a difference of two
# nearby prices, so it needs far smaller errors than 10%. For that we use the model's structure.
#
# ## 3. Condition on the volatility, then shift it
#
# **The joint law.** Mandelbrot and van Ness build $B^H$ from a Brownian motion $B$ that has run
# for ever:
#
# $$B^H_t = C_H \int_{-\infty}^t \left[(t-u)^{H-1/2} - (-u)_+^{H-1/2}\right] dB_u, \qquad
# C_H^2 = \frac{2H\,\Gamma(3/2-H)}{\Gamma(H+1/2)\,\Gamma(2-2H)},$$
#
# where $C_H$ makes the variance 1 at $t = 1$. The price's shock is
# $W = \rho B + \sqrt{1-\rho^2}\,B'$, with $B'$ independent of $B$. The covariance of two Itô
# integrals is the integral of their integrands' product, so for $s, t \ge 0$
#
# $$\operatorname{Cov}(B^H_t, B_s) = C_H \int_0^{\min(s,t)} (t-u)^{H-1/2}\,du
# = \frac{C_H}{H+1/2}\left[t^{H+1/2} - (t-s)_+^{H+1/2}\right].$$
#
# On a grid of step $h$, write the increments of $B$ as $\sqrt{h}\,Z_1$, for a standard normal
# vector $Z_1$. Differences in $s$ give the matrix $M = \operatorname{Cov}(B^H, Z_1)$. Then
# $B^H = M Z_1 + L Z_2$ exactly, where $Z_2$ is a second normal vector and
# $LL^\top = \operatorname{Cov}(B^H) - MM^\top$ is the part that $Z_1$ does not explain.
#
# **Conditioning.** The log price takes Euler steps, with the volatility at the start of each. With
# $I = \sum \sigma_i\,\Delta B_i$ and $V = \sum \sigma_i^2 h$,
#
# $$\log (S_1/S_0) = \rho I - \tfrac12 V + \sqrt{1-\rho^2} \sum \sigma_i\,\Delta B'_i.$$
#
# Given $Z = (Z_1, Z_2)$ only the last sum is random, and it is normal. So $S_1$ is lognormal, with
# log variance $(1-\rho^2)V$ and mean $S_0 \exp(\rho I - \frac12\rho^2 V)$. The put's conditional
# value $g(Z)$ is Black's formula, and the price is $\mathbb{E}[g(Z)]$. Every path now pays.
#
# **Shifting.** Most paths pay almost nothing, so we draw $Z$ from
# $\mathbb{Q} = N(\theta, \mathrm{Id})$ and weight it by the ratio of densities,
# $w = \exp(-\theta \cdot Z + |\theta|^2/2)$. Sampling from the density proportional to $g\varphi$
# would make $wg$ constant. We match its mean, $\theta = \mathbb{E}[Z g] / \mathbb{E}[g]$, which
# weighted samples can estimate. Each strike's $\theta$ is a good enough sampler to find the next
# one's.

# %%
h = 1 / STEPS
grid = h * np.arange(STEPS + 1)
t = grid[1:-1, None]  # Volatility is random at these dates, and needed at no others.
c_h = math.sqrt(2 * H * math.gamma(1.5 - H) / math.gamma(H + 0.5) / math.gamma(2 - 2 * H))
with_b = c_h / (H + 0.5) * (t ** (H + 0.5) - np.maximum(t - grid, 0) ** (H + 0.5))
M = np.diff(with_b) / math.sqrt(h)
L = np.linalg.cholesky((t ** (2 * H) + t.T ** (2 * H) - abs(t - t.T) ** (2 * H)) / 2 - M @ M.T)
factor = np.vstack([np.zeros(2 * STEPS - 1), np.hstack([M, L])])


def black_put(forward, strike, deviation):
    d = np.log(strike / forward) / deviation
    return strike * ndtr(d + deviation / 2) - forward * ndtr(d - deviation / 2)


def weighted_puts(strike, theta):
    """Draws Z from N(theta, I), and the terms w g(Z)."""
    z = theta + rng.standard_normal((PATHS, len(theta)))
    sigma = VOL * np.exp(ALPHA * z @ factor.T - ALPHA**2 * grid[:-1] ** (2 * H) / 2)
    i, v = math.sqrt(h) * (sigma * z[:, :STEPS]).sum(axis=1), h * (sigma**2).sum(axis=1)
    g = black_put(SPOT * np.exp(RHO * i - RHO**2 * v / 2), strike, np.sqrt((1 - RHO**2) * v))
    return z, g * np.exp(theta @ theta / 2 - z @ theta)


theta = np.zeros(2 * STEPS - 1)
for strike in (25, 15, 8, 4, 2, 1, 1):
    z, terms = weighted_puts(strike, theta)
    theta = terms @ z / terms.sum()
terms = weighted_puts(1, theta)[1]
put, error = terms.mean(), terms.std(ddof=1) / math.sqrt(PATHS)
print(f"put = ({put * 1e7:.3f} ± {error * 1e7:.3f})e-07, CV {terms.std() / put:.1f}")
assert abs(put - TRUTH) < 4 * math.hypot(error, TRUTH_ERROR) < 0.1 * TRUTH

# %% [markdown]
# The CV is near 1, against about 2,000 for plain sampling. `rk.models.smile` does the same for many
# strikes at once, and inverts Black's formula in logarithms, so that tiny prices keep their digits.
# It should agree with our price, and with a direct inversion of it.

# %%
wing = rk.models.smile(model, [1, 2], rtol=0.005, rng=rng)
ours = brentq(lambda vol: black_put(SPOT, 1, vol) - put, 0.1, 3)
print(f"put {wing.prices[0]}, implied volatility {wing.vols[0]}; ours {ours:.3f}")
assert abs(wing.prices[0].value - put) < 4 * math.hypot(wing.prices[0].stderr, error)
assert abs(wing.prices[0].value - TRUTH) < 4 * math.hypot(wing.prices[0].stderr, TRUTH_ERROR)

# %% [markdown]
# The volatility is known some thirty times more precisely than the price, because this far out a
# small change in volatility moves the price a great deal. Now the whole smile, for three leverages.
# A negative $\rho$ pairs falls with high volatility, so it should lift the left wing.

# %%
fig, ax = plt.subplots()
for rho in (0, -0.3, -0.7):
    smile = rk.models.smile(
        rk.models.FractionalSABR(leverage=rho), [1, 2, 4, 8, 15, 25, 40, 55, 80, 130], rng=rng
    )
    rk.plot.wing(smile, label=f"ρ = {rho}", ax=ax)
plt.show()

# %% [markdown]
# It tilts the whole curve. The 95% intervals are drawn, and are mostly smaller than the markers.
#
# ## 4. Do the error bars hold?
#
# We repeat the run and count the intervals that cover the independent answer. To compare methods
# at equal cost we use relative variance times evaluations, pilots included: the evaluations that a
# 100% error would take. For plain sampling it is $\mathrm{CV}^2$, which is at least $(1-p)/p$ when
# only a share $p$ of the paths pay.

# %%
runs = [rk.models.smile(model, 1, rng=rng).prices[0] for _ in range(REPEATS)]
values = np.array([run.value for run in runs])
covered = sum(run.ci()[0] <= TRUTH <= run.ci()[1] for run in runs)
claimed = np.mean([run.rel_error for run in runs])
print(f"{covered} of {REPEATS} cover; claimed error {claimed:.1%}, seen {values.std() / TRUTH:.1%}")
assert covered >= 0.83 * REPEATS

costs = {
    "plain sampling, at least": 1 / pop.diagnostics["probability"].value,
    "POP": pop.rel_error**2 * pop.evaluations,
    "conditioning and shifting": values.var() / TRUTH**2 * np.mean([r.evaluations for r in runs]),
}
for method, cost in costs.items():
    print(f"{method:26} {float(f'{cost:.1g}'):>11,.0f}")

# %% [markdown]
# Splitting gains a factor of roughly a thousand knowing nothing, and the structure gains about as
# much again.
#
# ## 5. The slope of the wing: Table 3.3.1
#
# Let $k = \log(S_0/K)$, and suppose the implied variance grows like $\beta k$ as the strike $K$
# falls. Far from the money, each $\Phi$ in Black's formula is $\varphi$ times a slowly changing
# factor, and the two terms share one exponential. Up to such factors the put is then
#
# $$K\,\varphi\left(\frac{k}{\sqrt{\beta k}} - \frac{\sqrt{\beta k}}{2}\right) \propto K^{1+q},
# \qquad q = \frac{1}{2\beta} + \frac{\beta}{8} - \frac12,$$
#
# because half the square of the argument is $kq$, and $e^{-k}$ is proportional to $K$.
#
# The put's derivative in $K$ is $\mathbb{P}(S_1 \le K)$, which therefore behaves like $K^q$. So
# $\mathbb{E}[S_1^{-r}]$ is finite for $r < q$ and infinite for $r > q$: this is Lee's moment
# formula, and $q$ is the *critical moment*. The paper takes $\beta$ to be the chord between the
# strikes 1 and 2. Here are all 32 cells of its table beside ours.

# %%
PAPER = {
    -0.3: [2.6133, 2.5515, 2.8058, 2.9753, 0.8251, 0.8267, 0.9211, 0.9632],
    -0.5: [2.4222, 2.3823, 2.6733, 2.8715, 0.7905, 0.7913, 0.8950, 0.9449],
    -0.7: [2.2593, 2.2042, 2.5465, 2.7918, 0.7597, 0.7591, 0.8686, 0.9277],
    -0.9: [2.1235, 2.0653, 2.4339, 2.6919, 0.7325, 0.7297, 0.8449, 0.9113],
}
columns = [(alpha, hurst) for alpha in (0.5, 1.0) for hurst in (0.15, 0.25, 0.75, 0.9)]
print("α, H        ", *(f"{alpha}, {hurst:<4}" for alpha, hurst in columns))
gaps, errors = [], []
for rho, printed in PAPER.items():
    cells = [rk.models.FractionalSABR(SPOT, VOL, alpha, hurst, rho) for alpha, hurst in columns]
    found = [rk.models.smile(cell, [1, 2], rtol=0.008, rng=rng).moment for cell in cells]
    print(f"ρ = {rho} ours", *(f"{q.value:<9.3f}" for q in found))
    print("       paper ", *(f"{q:<9.3f}" for q in printed))
    gaps += [q.value / theirs - 1 for q, theirs in zip(found, printed)]
    errors += [q.rel_error for q in found]
print(f"our errors are at most {max(errors):.1%}")
print(f"ours over the paper's: {min(gaps):+.1%} to {max(gaps):+.1%}, mean {np.mean(gaps):+.1%}")
assert all(abs(gap) < 0.02 + 4 * error for gap, error in zip(gaps, errors))

# %% [markdown]
# The table reproduces to about 2%. Ours are a little higher on average, by more than our noise. The
# paper does not say how it steps the price, which may be the cause.
#
# ## 6. What the table does not show
#
# Lee's formula is about the limit $K \to 0$. If the strikes 1 and 2 were near that limit, a chord
# further out would give the same $q$. So would the ratio of implied variance to $k$, which the
# paper says makes little difference. We test both.

# %%
strikes = np.array([10, 1, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12])
wings = [rk.models.smile(model, [strike, 2 * strike], rng=rng) for strike in strikes]
chord = np.array([(w.moment.value, 2 * w.moment.stderr) for w in wings])
beta = np.array([w.vols[0].value ** 2 for w in wings]) / np.log(SPOT / strikes)

fig, ax = plt.subplots()
ax.errorbar(strikes, *chord.T, fmt="o-", color=rk.plot.colour("importance"), label="from the chord")
ratio = 1 / (2 * beta) + beta / 8 - 1 / 2
ax.plot(strikes, ratio, "s-", color=rk.plot.colour("formula"), label="from implied variance / k")
ax.axhline(PAPER[-0.3][0], color=rk.plot.colour("reference"), ls="--", label="Table 3.3.1")
ax.set(xscale="log", xlabel="strike", ylabel="q", ylim=(0, None))
ax.legend()
plt.show()
assert chord[-1, 0] < PAPER[-0.3][0] / 2

# %% [markdown]
# The two readings differ, and both keep falling. In fact the limit is zero. Take any $r > 0$, and
# condition on everything but the last step's shock $Z$. That step multiplies $S^{-r}$ by
#
# $$\mathbb{E}\left[e^{-r(\sigma\sqrt{h}Z - \sigma^2h/2)}\right] = e^{(r^2 + r)\sigma^2 h/2}.$$
#
# Given all earlier shocks and volatilities, this last $\sigma$ is still lognormal, and a lognormal
# variable has no finite exponential moment. So every negative moment of $S_1$ is infinite.
#
# This is a failure that **no diagnostic notices**. Each error bar above is honest, but about the
# chord, which is a useful description of the smile near those strikes and not a critical moment.
#
# A failure of the sampling is easier to see. With too small a budget to find $\theta$, the paths
# that matter are seldom or never drawn.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", rk.EstimateWarning)
    starved = rk.models.smile(model, 1, max_evaluations=1000, rng=rng).prices[0]
print(f"{starved} against {TRUTH:.1e}", *starved.warnings, sep="\n- ")

# %% [markdown]
# ## 7. When to use it
#
# Use `rk.models.smile` for European options in this model. For a payoff that depends on the price's
# path, or a model with no normal part to integrate out, use `rk.expectation`, as in section 2.
#
# We did not show the bias of the time grid, which shrinks slowly when $H$ is small, or calls under
# positive leverage, part of whose value lies on paths too rare to sample. The rough Bergomi model
# starts its integral at $0$ rather than $-\infty$, and is a different model.
#
# ## Exercises
#
# **1.** With $\rho = 0$, Black's formula at the forward $S_0$ is averaged over $V$. Its put at
# $S_0e^{-k}$ is $e^{-k}$ times its call at $S_0e^{k}$, whatever the variance. Deduce that the smile
# is symmetric in the log strike, and check it at the strikes 4 and 400.

# %% tags=["solution"]
# Solution to exercise 1
# The identity survives averaging over V, so one volatility prices both options.
uncorrelated = rk.models.FractionalSABR(leverage=0)
low, high = (rk.models.smile(uncorrelated, strike, rng=rng).vols[0] for strike in (4, 400))
print(low, "and", high)
assert abs(low.value - high.value) < 4 * math.hypot(low.stderr, high.stderr)

# %% [markdown]
# **2.** Consider the variance of $B^H_1$ that the increments of $B$ after time 0
# explain. Show from the integral that it tends to $C_H^2/(2H)$ as the grid is refined. The rest
# comes from before today. Check the limit for $H = 0.75$ with the rows of $M$.

# %% tags=["solution"]
# Solution to exercise 2
# The variance of the integral from 0 to 1 is C_H^2 times the integral of (1 - u)^(2H - 1).
hurst = 0.75
c_squared = 2 * hurst * math.gamma(1.5 - hurst) / math.gamma(hurst + 0.5)
c_squared /= math.gamma(2 - 2 * hurst)
row = np.diff(-((1 - grid) ** (hurst + 0.5))) * math.sqrt(c_squared / h) / (hurst + 0.5)
print(f"on the grid {row @ row:.3f}, in the limit {c_squared / (2 * hurst):.3f}")
assert abs(row @ row - c_squared / (2 * hurst)) < 1e-3

# %% [markdown]
# ## References
#
# - A. Agarwal, S. De Marco, E. Gobet and G. Liu (2017), *Rare event simulation related to financial
#   risks: efficient estimation and sensitivity analysis*, hal-01219616, section 3.3. It is our
#   source for the model, for Mandelbrot and van Ness's integral and for the moment formula of Lee
#   (2004).
