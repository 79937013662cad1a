"""The cost of building and using the map from normals to each of SciPy's laws."""

import numpy as np
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import rarekit as rk
from benchmarks.harness import cpu_seconds, main, row, timed

ROWS, INPUTS = 2048, 80


def total(x):
    return x.sum(axis=1)


def normals(dim, rows=ROWS):
    """Twice as wide as usual, as a proposal's are."""
    return 2 * np.random.default_rng(0).standard_normal((dim, rows))


def input_seconds(problem, z):
    return cpu_seconds(lambda: problem.inputs(z)) / z.size


def every_law(quick):
    z, builds, costs = normals(INPUTS), {}, {}
    for warm in (stats.gamma(1.5), stats.poisson(1.5)):
        rk.Problem(total, marginals=warm).inputs(z[:1])
    examples = [pair for pair in distcont + distdiscrete if isinstance(pair[0], str)]
    for name, shapes in examples[:: 10 if quick else 1]:
        law = getattr(stats, name)(*shapes)
        problem, builds[name] = timed(lambda law=law: rk.Problem(total, INPUTS, marginals=law))
        costs[name] = 1e9 * input_seconds(problem, z)
    for what, figures, most in (("s to build", builds, 2), ("ns for an input", costs, 30)):
        worst = max(figures, key=figures.get)
        detail = f"{worst}; the median of {len(figures)} is {np.median([*figures.values()]):.2g}"
        row(f"the slowest of SciPy's laws: {what}", figures[worst], at_most=most, detail=detail)


def different_gammas():
    shapes, z = np.linspace(0.5, 8, INPUTS), normals(INPUTS)
    ours = input_seconds(rk.Problem(total, marginals=[stats.gamma(a) for a in shapes]), z)
    theirs = cpu_seconds(lambda: stats.gamma.isf(special.ndtr(-z), shapes[:, None]), 1) / z.size
    detail = f"{theirs / ours:.0f} times as fast as SciPy's inverse"
    row(f"{INPUTS} different gamma laws: ns for an input", 1e9 * ours, at_most=30, detail=detail)


def one_correlation():
    small, large = (
        input_seconds(rk.Problem(total, dim, correlation=0.3), normals(dim, 2_000_000 // dim))
        for dim in (1000, 100_000)
    )
    what = "one correlation: time for an input at 100,000 inputs, relative to 1,000"
    row(what, large / small, at_most=2, detail=f"{1e9 * large:.1f} ns against {1e9 * small:.1f}")


def benchmark(quick):
    every_law(quick)
    different_gammas()
    one_correlation()


if __name__ == "__main__":
    main("Laws of inputs", benchmark)
