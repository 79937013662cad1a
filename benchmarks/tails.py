"""Tail formulas, active sets and samplers, against their targets and vectorised NumPy."""

import math
import warnings
from functools import partial

import numpy as np
from scipy import special, stats

import rarekit as rk
from benchmarks.harness import cpu_seconds, main, row
from rarekit.core import Stream, Tally
from rarekit.tails.mixture_sampler import MixtureSampler
from rarekit.tails.orthant import OrthantSampler
from rarekit.tails.small_sums import SumSampler

tails = rk.tails
HESTON = tails.IntegratedCIR(start=0.2, reversion=0.9, mean=1.0, vol=2.0, horizon=1.0)
CALM_HESTON = tails.IntegratedCIR(start=0.3, reversion=3.0, mean=0.3, vol=0.1, horizon=1.0)
# The rarest row of each of Genin's tables, with the exact variance ratio of the thesis's tilt.
TABLES = {
    "4.1": (tails.Gamma(1, 1), 0.0, -1.5, 29.819),
    "4.2": (tails.Gamma(1, 1), 0.8, -1.5, 11.322),
    "4.3": (CALM_HESTON, 0.0, -1.0, 36282),
    "4.4": (CALM_HESTON, 0.8, -1.2, 1870.1),
}


def one_factor(size):
    loadings = np.linspace(0.3, 0.8, size)
    return np.where(np.eye(size, dtype=bool), 1.0, np.outer(loadings, loadings))


def stocks(size, law):
    vols = np.random.default_rng(0).uniform(0.1, 0.3, size)
    return tails.LogNormalMixture(law, one_factor(size) * np.outer(vols, vols), 0, -math.log(size))


def formulas():
    mix = tails.LogNormalMixture(tails.Gamma(1.7, 2), [[1, 0.3], [0.3, 0.64]])
    heston = tails.LogNormalMixture(HESTON, np.eye(2))
    pareto = tails.GaussianCopula([stats.pareto(2), stats.pareto(3)], 0.5)
    farm = tails.GaussianCopula([stats.weibull_min(2), stats.weibull_min(1.5)], 0.5)
    call = tails.CallValue(strike=1, maturity=1, vol=0.2, horizon=0.8)
    calls = tails.GaussianCopula([call, call], 0.1)
    small = np.geomspace(1e-12, 1e-2, 1000)
    large = np.outer(1 / small, [1.5, 0.8])
    cases = {
        "mixture cdf": partial(mix.asymptotic_logcdf, small),
        "mixture quantile": partial(mix.asymptotic_quantile, small),
        "Heston cdf": partial(heston.asymptotic_logcdf, small),
        "joint tail, Mills": partial(pareto.asymptotic_log_joint_tail, large),
        "joint tail, theorem": partial(pareto.asymptotic_log_joint_tail, large, form="theorem"),
        "sum of calls, local": partial(calls.asymptotic_log_sum_cdf, small**2),
    }
    for form in ("proposition", "corollary", "mills", "local"):
        cases[f"Weibull sum, {form}"] = partial(farm.asymptotic_log_sum_cdf, small, form=form)
    for name, formula in cases.items():
        row(f"{name}: ms for 1,000 points", 1e3 * cpu_seconds(formula, 7), at_most=1.5)


def active_sets():
    def mixture():
        return stocks(200, tails.Gamma(2, 2)).active_set

    joint = tails.GaussianCopula([stats.pareto(a) for a in np.linspace(2, 4, 200)], one_factor(200))
    for name, find in (("mixture", mixture), ("copula", partial(joint.active_set, 1e3))):
        detail = f"{len(find())} active"
        row(f"{name} active set, 200 assets: s", cpu_seconds(find, 2), at_most=1, detail=detail)


def moments(terms):
    return terms.sum(), terms @ terms


def numpy_variances(law, tilt, generator, size):
    if isinstance(law, tails.Gamma):
        return generator.gamma(law.shape, 1 / (law.rate - tilt), size)
    scales = 1 / (law._poles[:10] - tilt)
    counts = generator.poisson(law._residues[:10] * scales, (size, 10))
    return generator.standard_gamma(law._nu + counts) @ scales + generator.gamma(9.0, 0.001, size)


def numpy_mixture(mix, u, x, generator, size):
    tilt = mix.drift @ u + u @ mix.cov @ u / 2
    t = numpy_variances(mix.mixing, tilt, generator, size)
    y = np.linalg.cholesky(mix.cov) @ generator.standard_normal((len(u), size))
    y *= np.sqrt(t)
    y += np.outer(mix.drift + mix.cov @ u, t) + mix.shift[:, None]
    return moments(np.exp(-u @ y) * (np.exp(y).sum(axis=0) <= x))


def numpy_orthant(sampler, generator, size):
    points, total = np.empty((len(sampler._bounds), size)), np.zeros(size)
    for k, (bound, shift) in enumerate(zip(sampler._bounds, sampler._shifts)):
        kept = special.log_ndtr(sampler._links[k, :k] @ points[:k] + shift - bound)
        total += kept
        if k < len(points) - 1:
            points[k] = shift - special.ndtri_exp(kept - generator.standard_exponential(size))
            total += shift * (shift / 2 - points[k])
    return moments(np.exp(total))


def numpy_sum(cholesky, mean, shapes, z, generator, size):
    normals = generator.standard_normal((len(mean), size)) + mean[:, None]
    values = (-special.log_ndtr(-cholesky @ normals)) ** (1 / shapes[:, None])
    return moments(np.exp(-mean @ normals) * (values.sum(axis=0) <= z))


def compare(name, draw, baseline, block, normals, blocks):
    """One sampler, error bar and seeding included, against NumPy drawing the same number."""
    generator = np.random.Generator(np.random.SFC64(0))

    def seconds(function):
        return cpu_seconds(lambda: [function(i) for i in range(blocks)]) / (blocks * block)

    ours = seconds(lambda i: draw(Stream(i), block))
    theirs = seconds(lambda i: baseline(generator, block))
    floor = seconds(lambda i: Stream(i).normal(block * normals).size)
    detail = f"{1e9 * ours:.0f} ns against {1e9 * theirs:.0f}; {ours / floor:.1f} x its normals"
    row(f"{name}: speed per draw over NumPy", theirs / ours, at_least=2, detail=detail)


def samplers(blocks):
    for name, law, size in (
        ("gamma", tails.Gamma(1.7, 1.7), 2),
        ("gamma", tails.Gamma(1.7, 1.7), 20),
        ("gamma", tails.Gamma(1.7, 1.7), 200),
        ("Heston", HESTON, 2),
        ("calm Heston", CALM_HESTON, 2),
    ):
        mix = stocks(size, law)
        u = mix.tilt(0.5)
        sampler = MixtureSampler(mix._model, u)
        draw = partial(sampler.conditional, math.log(0.5), False)
        baseline = partial(numpy_mixture, mix, u, 0.5)
        compare(f"{name} mixture, {size} assets", draw, baseline, sampler.block, size, blocks)
    for size in (2, 20):
        orthant = OrthantSampler(one_factor(size), np.full(size, 3.0))
        baseline = partial(numpy_orthant, orthant)
        compare(f"joint tail, {size} risks", orthant.draw, baseline, orthant.block, size, blocks)
        shapes, z = np.linspace(1.5, 2.5, size), 0.02 * size
        farm = tails.GaussianCopula([stats.weibull_min(a) for a in shapes], one_factor(size))
        sums = SumSampler(farm._margins, farm.correlation, z, math.log(z))
        cholesky = np.linalg.cholesky(farm.correlation)
        baseline = partial(
            numpy_sum, cholesky, np.linalg.solve(cholesky, -np.full(size, 3.5)), shapes, z
        )
        compare(f"Weibull sum, {size} risks", sums.draw, baseline, sums.block, size, blocks)


def tiles(blocks):
    """Why the tails draw their mixtures inside their kernels, and not as whole arrays."""
    for size in (2, 20):
        farm = tails.GaussianCopula([stats.weibull_min(2)] * size, one_factor(size))
        sums = SumSampler(farm._margins, farm.correlation, 0.02 * size, math.log(0.02 * size))

        def by_arrays(stream, block, law=sums.tiles.law):
            return Tally.of(np.ones(block), -law.log_ratio(law.sample(stream, block)))

        def seconds(draw, block=sums.block):
            return cpu_seconds(lambda: [draw(Stream(i), block) for i in range(blocks)])

        what = f"Weibull sum, {size} risks: the weights alone as arrays, over a whole draw in tiles"
        row(what, seconds(by_arrays) / seconds(sums.draw), at_least=1.1)


def variance_ratios(rtol):
    for name, (law, rho, log_x, exact) in TABLES.items():
        mix = tails.LogNormalMixture(law, [[1, rho], [rho, 1]])
        for method in ("thesis", "auto"):
            found = mix.cdf(log_x=log_x, method=method, rng=1, rtol=rtol, workers=1)
            ratio = (1 / found.value - 1) / found.diagnostics["cv"] ** 2
            what = f"Table {name}, {method}: variance ratio over the thesis's exact one"
            row(what, ratio / exact, at_least=0.9, detail=f"{ratio:,.1f} against {exact:,.1f}")


def benchmark(quick):
    with warnings.catch_warnings():
        warnings.simplefilter("error", rk.EstimateWarning)
        formulas()
        active_sets()
        samplers(5 if quick else 100)
        tiles(5 if quick else 100)
        variance_ratios(0.01 if quick else 0.002)


if __name__ == "__main__":
    main("Tail formulas and their samplers", benchmark)
