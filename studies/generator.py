"""Random problems with computable answers: `problem(seed)` is a `Case`.

Three kinds take turns: a skewed body with heavy lines, a union of regions, and a quadratic form.
Each has 2 to 1,000 inputs, and its answer comes from quadrature that never calls rarekit.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import integrate, optimize, special, stats

import rarekit as rk
from studies.case import Case

# The quadratures are good to this relative error, which tests/test_generator.py checks.
KNOWN_TO = 1e-3


def problem(seed):
    rng = np.random.default_rng([2718, seed])
    dim = round(math.exp(rng.uniform(math.log(2), math.log(1000))))
    kind = (heavy_lines, union, quadratic)[seed % 3]
    name, score, marginals, level, truth = kind(rng, dim, depth=rng.uniform(3.5, 6.5))
    sign = rng.choice([-1.0, 1.0])
    model = rk.Problem(lambda x: sign * score(x), dim, marginals=marginals)
    run = partial(rk.probability, model, **{"above" if sign > 0 else "below": sign * level})
    return Case(f"{seed}: {name}, {dim} inputs", run, truth, "quadrature", KNOWN_TO * truth)


def heavy_lines(rng, dim, depth):
    """Gamma claims and up to three heavy lines, each 1/100 to 1,000 times as likely to ruin."""
    count, shape = min(rng.integers(1, 4), dim - 1), rng.choice([0.5, 1, 2, 10])
    body = stats.gamma(shape * (dim - count), loc=-shape * (dim - count))
    gap = body.isf(special.ndtr(-depth))
    laws, weights = [stats.gamma(shape)] * dim, np.ones(dim)
    lines, shocks, names = [], [], []
    for place in rng.choice(dim, count, replace=False):
        chance = min(special.ndtr(-depth) * 10 ** rng.uniform(-2, 3), 1e-3)
        law, side = _heavy_law(rng, chance), rng.choice([-1.0, 1.0])
        names.append(law.dist.name)
        if law.dist.name == "bernoulli":
            laws[place], weights[place] = law, gap * rng.uniform(0.5, 1.5)
            shocks.append((chance, weights[place]))
            continue
        scale = gap / law.isf(chance)
        lines.append((lambda t, law=law, scale=scale: law.sf(t / scale), scale))
        laws[place], weights[place] = law, scale
        if side < 0 and law.dist.name in ("t", "weibull_min"):  # The lower tail is the danger.
            laws[place] = law if law.dist.name == "t" else stats.weibull_max(*law.args)
            weights[place] = -scale
    level = gap + shape * (dim - count)
    truth = _with_shocks(_sum_tail(body, lines), shocks, gap)
    return f"gamma({shape:g}) with {', '.join(names)}", lambda x: x @ weights, laws, level, truth


def _heavy_law(rng, chance):
    # Few distinct shapes, since each costs a table.
    return [
        stats.lomax(rng.choice([1.1, 1.5, 2.5, 4])),
        stats.lognorm(rng.choice([1, 1.5, 2.5])),
        stats.weibull_min(rng.choice([0.3, 0.5])),
        stats.t(rng.choice([2, 3, 5])),
        stats.bernoulli(chance),
    ][rng.integers(5)]


def _sum_tail(body, lines):
    """t -> P(body + lines > t), for lines given as (tail function, scale)."""
    if not lines:
        return body.sf
    (tail, _), finest = lines[0], min(scale for _, scale in lines) / 100

    def grid(size):
        return finest * np.sinh(np.linspace(-1, 1, size) * math.asinh(1e6 * body.std() / finest))

    for other, _ in lines[1:]:
        points = grid(1500)
        logs = np.log([max(_convolved(tail, other, points, t), 1e-300) for t in points])
        tail = partial(_interpolated, finest, np.arcsinh(points / finest), logs)
    edges = np.union1d(grid(100_000), body.std() * np.linspace(-10, 30, 40_000))
    return partial(_convolved, body.sf, tail, edges)


def _interpolated(unit, knots, logs, t):
    return np.exp(np.interp(np.arcsinh(t / unit), knots, logs))


def _convolved(first, second, edges, t):
    """P(X + Y > t). Splitting where X or Y is t / 2 keeps both integrands smooth."""
    edges = np.append(edges[edges < t / 2], t / 2)
    rest, total = t - (edges[1:] + edges[:-1]) / 2, first(t / 2) * second(t / 2)
    return total - np.diff(first(edges)) @ second(rest) - np.diff(second(edges)) @ first(rest)


def _with_shocks(tail, shocks, t):
    if not shocks:
        return float(tail(t))
    (chance, size), *rest = shocks
    return chance * _with_shocks(tail, rest, t - size) + (1 - chance) * _with_shocks(tail, rest, t)


def union(rng, dim, depth):
    """Two to eight half-spaces, perhaps correlated, that the score approaches at unequal rates."""
    count = min(rng.integers(2, 9), dim)
    rho = rng.choice([0, 0.3, 0.7]) if count < dim else 0
    basis = _directions(rng, dim, min(count + 1, dim))
    normals = math.sqrt(1 - rho) * basis[:, :count] + math.sqrt(rho) * basis[:, -1:]
    depths, rates = depth + rng.uniform(0, 0.7, count), 10 ** rng.uniform(-0.7, 0.7, count)
    folded = rng.random(count) < 0.25

    def score(x):
        along = x @ normals
        return (rates * (np.where(folded, np.abs(along), along) - depths)).max(axis=1)

    def given(common):
        centre, spread = math.sqrt(rho) * common, math.sqrt(1 - rho)
        each = special.ndtr((centre - depths) / spread)
        each += folded * special.ndtr((-centre - depths) / spread)
        return -np.expm1(np.log1p(-each.clip(max=1 - 1e-16)).sum()) * stats.norm.pdf(common)

    truth = integrate.quad(given, -12, 12, epsabs=0, points=np.arange(-8, 9))[0]
    return f"union of {count + folded.sum()}, rho {rho:g}", score, None, 0.0, truth


def quadratic(rng, dim, depth):
    """A linear term, and squares of either sign in up to 40 directions or in every input."""
    count = dim - 1 if rng.random() < 0.3 else min(round(40 ** rng.random()), dim - 1)
    basis = None if count > 40 else _directions(rng, dim, count + 1)
    squares = rng.normal(rng.choice([-1, 0, 1]), 1, count + 1) * 10 ** rng.uniform(-1.5, 0)
    slopes = rng.normal(0, 1, count + 1) * rng.choice([0, 0.3]) / math.sqrt(count)
    squares, squares[0], slopes[0] = squares / math.sqrt(count), 0, 1

    def score(x):
        y = x if basis is None else x @ basis
        return y @ slopes + (y * y) @ squares

    def cumulant(s):
        room = 1 - 2 * s * squares
        return ((s * slopes) ** 2 / room - np.log(room)).sum() / 2

    def mean(s):
        return cumulant(s + 1e-20j).imag * 1e20

    def density(t):
        s = saddle + 1j * t
        return (np.exp(cumulant(s) - cumulant(saddle) - 1j * t * level) / s).real

    limit = min(0.5 / max(squares.max(), 1e-9), 1e3) * (1 - 1e-9)
    saddle = optimize.brentq(lambda s: s * mean(s) - cumulant(s) - depth**2 / 2, 1e-9, limit)
    level = mean(saddle)
    # The linear term makes the inversion integral fall off like a normal density.
    breaks = np.r_[0, np.geomspace(1e-3, 9, 40)]
    area = sum(integrate.quad(density, *ends)[0] for ends in pairwise(breaks))
    truth = area / math.pi * math.exp(cumulant(saddle) - saddle * level)
    return f"{count} squares", score, None, level, truth


def _directions(rng, dim, count):
    """Orthonormal columns: single inputs, or mixtures of all of them."""
    if rng.random() < 0.3:
        return np.eye(dim)[:, rng.choice(dim, count, replace=False)]
    return np.linalg.qr(rng.standard_normal((dim, count)))[0]
