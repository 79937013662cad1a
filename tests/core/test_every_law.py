"""The map of every law in SciPy, against tails that are computed in another way."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete

from rarekit.core.laws import Marginal

# The last is a tail of 7e-31.
DEPTHS, ACCURACY = (0.3, 2.0, 5.2, 8.0, 11.5), 1e-4
# SciPy's densities of these turn to noise. Each must still be verified to this many deviations.
LIMITS = {"cosine": 7.0, "levy_stable": 6.0, "studentized_range": 4.0, "tukeylambda": 5.0}
LIMITS["zipf"] = 9.5  # With a shape of 1.8, its table ends at 2^111.
SLOW = {
    "levy_stable",
    "studentized_range",
    "kstwo",
    "ksone",
    "irwinhall",
    "gausshyper",
    "genhyperbolic",
    "norminvgauss",
}
EXAMPLES = [(name, tuple(shapes)) for name, shapes in distcont + distdiscrete if type(name) is str]
AWKWARD = [
    ("beta", (0.2, 0.3)),
    ("beta", (2000, 5)),
    ("betabinom", (500, 2, 60)),
    ("binom", (1000, 0.01)),
    ("binom", (10**8, 0.3)),
    ("burr12", (0.5, 0.8)),
    ("chi2", (1,)),
    ("dgamma", (0.5,)),
    ("dweibull", (4,)),
    ("fisk", (0.7,)),
    ("gamma", (0.2,)),
    ("gamma", (1e6,)),
    ("genextreme", (0.4,)),
    ("genextreme", (-0.8,)),
    ("genhyperbolic", (-1.5, 0.8, 0.3)),
    ("geninvgauss", (-0.5, 0.1)),
    ("gennorm", (0.3,)),
    ("gennorm", (30,)),
    ("genpareto", (-0.3,)),
    ("genpareto", (1.5,)),
    ("geom", (1e-7,)),
    ("hypergeom", (10_000, 500, 300)),
    ("invgauss", (20,)),
    ("johnsonsu", (-1, 0.6)),
    ("loguniform", (1e-6, 1e6)),
    ("nbinom", (0.3, 0.001)),
    ("ncx2", (1, 300)),
    ("nct", (4, 1.5)),
    ("nct", (1, 3)),
    ("norminvgauss", (0.5, -0.3)),
    ("pareto", (0.4,)),
    ("poisson", (1e-4,)),
    ("poisson", (1e7,)),
    ("randint", (0, 10**9)),
    ("skewnorm", (-50,)),
    ("t", (0.7,)),
    ("t", (300,)),
    ("triang", (0.001,)),
    ("truncnorm", (8, np.inf)),
    ("tukeylambda", (-0.3,)),
    ("weibull_min", (0.2,)),
    ("weibull_min", (60,)),
    ("zipf", (1.8,)),
]


def cases(pairs):
    return [
        pytest.param(
            name,
            shapes,
            id=f"{name}{shapes}".replace(" ", ""),
            marks=pytest.mark.slow if name in SLOW else (),
        )
        for name, shapes in pairs
    ]


def own_tail(law, x, side):
    return law.sf(x) if side > 0 else law.cdf(x)


def integrated_tail(law, x, side):
    """The density integrated outwards, on a scale that suits both light and heavy tails."""
    end = law.support()[side > 0]
    if side * (end - x) <= 0 or not np.isfinite(peak := law.logpdf(x)):
        return 0.0
    gap, reach = end - x, max(abs(x), 1.0) / 100

    def density(u):
        if math.isfinite(end):
            points, stretch = end - gap * np.exp(-u), abs(gap) * np.exp(-u)
        else:
            points, stretch = x + side * reach * np.expm1(u), reach * np.exp(u)
        return np.nan_to_num(np.exp(law.logpdf(points) - peak) * stretch, posinf=0.0)

    total = 0.0
    for start, stop in zip([0, *2.0 ** np.arange(-2, 8)], 2.0 ** np.arange(-2, 9)):
        total += (part := integrate.fixed_quad(density, start, stop, n=40)[0])
        if part < 1e-8 * total:
            break
    return total * math.exp(peak)


def summed_tail(law, k, side):
    """P(X > k) or P(X <= k), by adding masses."""
    terms = np.arange(min(3000 + 10 * abs(k), 300_000))
    return law.pmf(k + (side > 0) + side * terms).sum()


def zipf_tail(law, k, side):
    above = special.zeta(law.args[0], k + 1) / special.zeta(law.args[0], 1)
    return above if side > 0 else 1 - above


def range_tail(law, x, side):
    """The range of three normals is below a small x with probability sqrt(3) x^2 / (2 pi)."""
    return math.sqrt(3) * x**2 / (2 * math.pi) if x < 1e-3 else own_tail(law, x, side)


def stable_tail(law, x, side):
    """Bergström's (1952) series far out, where SciPy's tail is wrong."""
    if abs(x) < 20:
        return own_tail(law, x, side)
    alpha, beta = law.args
    skew, k = side * beta * math.tan(math.pi * alpha / 2), np.arange(1, 9)
    sines = np.sin(k * (math.pi * alpha / 2 + math.atan(skew)))
    sizes = (
        special.gamma(alpha * k)
        / special.factorial(k)
        * (math.hypot(1, skew) / abs(x) ** alpha) ** k
    )
    return ((-1.0) ** (k + 1) * sizes * sines).sum() / math.pi


def noncentral_tail(law, x, side):
    """A noncentral t is a shifted normal over an independent scale."""
    dof, shift = law.args
    log_scale = np.linspace(-100, 4, 30_001)
    chi = np.exp(log_scale)
    logs = stats.chi(dof).logpdf(chi) + special.log_ndtr(side * (shift - x * chi / math.sqrt(dof)))
    return integrate.trapezoid(np.exp(logs + log_scale), log_scale)


SPECIAL = {
    "levy_stable": stable_tail,
    "nct": noncentral_tail,
    "studentized_range": range_tail,
    "zipf": zipf_tail,
}


def assert_maps_rightly(marginal, law, limit=DEPTHS[-1]):
    """Each quantile's tail is within ACCURACY of the normal's, up to the spacing of its values."""
    discrete = hasattr(law, "pmf")
    usual = [own_tail, summed_tail if discrete else integrated_tail]
    routes = [SPECIAL[law.dist.name]] if law.dist.name in SPECIAL else usual
    for side, verified in zip((-1, 1), marginal.map.depths):
        assert verified >= limit
        for depth in [d for d in DEPTHS if d < verified] + [verified] * (verified < DEPTHS[-1]):
            x, wanted = marginal.from_normal(np.array([side * depth]))[0], special.ndtr(-depth)
            step = max(4 * np.spacing(abs(x)), 2e-300)
            inner, outer = (x - max(discrete, step), x + step * (not discrete))[::side]
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                found = ((way(law, inner, side), way(law, outer, side)) for way in routes)
                seen = []
                for most, least in found:
                    seen.append((most / wanted, least / wanted))
                    if least / (1 + ACCURACY) <= wanted <= most * (1 + ACCURACY):
                        break
                else:
                    pytest.fail(f"{side * depth} deviations map to {x!r}, with tails of {seen}")
    x = marginal.from_normal(np.linspace(-50, 50, 20_001))
    assert np.isfinite(x).all()
    assert (np.diff(x) >= 0).all()
    assert law.support()[0] <= x[0] <= x[-1] <= law.support()[1]


def test_the_examples_leave_out_no_law():
    kinds = stats.rv_continuous | stats.rv_discrete
    names = {name for name in stats.__all__ if isinstance(getattr(stats, name), kinds)}
    assert names - {name for name, _ in EXAMPLES} <= {"trapz"}


@pytest.mark.parametrize(("name", "shapes"), cases(EXAMPLES + AWKWARD))
def test_a_frozen_law(name, shapes):
    law = getattr(stats, name)(*shapes)
    assert_maps_rightly(Marginal(law), law, LIMITS.get(name, DEPTHS[-1]))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), cases(EXAMPLES))
def test_the_same_law_in_the_newer_class(name, shapes):
    family = getattr(stats, name)
    try:
        newer = stats.make_distribution(family)
    except (NotImplementedError, ValueError):
        pytest.skip("SciPy has no newer class for it")
    law = newer(**dict(zip((family.shapes or "").replace(",", " ").split(), shapes)))
    # The newer class hides the end of pearson3's support, which the table has to find.
    limit = (LIMITS | {"pearson3": 5.0}).get(name, DEPTHS[-1])
    assert_maps_rightly(Marginal(law), family(*shapes), limit)


NEWER = {
    "Normal": (lambda: stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
    "standard Normal": (lambda: stats.Normal(), stats.norm()),
    "Uniform": (lambda: stats.Uniform(a=0, b=3), stats.uniform(0, 3)),
    "Logistic": (lambda: stats.Logistic(), stats.logistic()),
    "Binomial": (lambda: stats.Binomial(n=100, p=0.01), stats.binom(100, 0.01)),
    "shifted": (lambda: 3 - 2 * stats.Normal(), stats.norm(3, 2)),
    "exp": (lambda: stats.exp(stats.Normal()), stats.lognorm(1)),
    "log": (lambda: -stats.log(stats.Uniform(a=0, b=1)), stats.expon()),
    "abs": (lambda: stats.abs(stats.Normal()), stats.halfnorm()),
    "square": (lambda: stats.Normal() ** 2, stats.chi2(1)),
    "truncate": (lambda: stats.truncate(stats.Normal(), lb=1), stats.truncnorm(1, np.inf)),
    "order": (lambda: stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), stats.beta(2, 4)),
}


@pytest.mark.parametrize("name", NEWER)
def test_a_newer_random_variable(name):
    if name in ("Logistic", "Binomial") and not hasattr(stats, name):
        pytest.skip("this SciPy is too old")
    build, same = NEWER[name]
    assert_maps_rightly(Marginal(build()), same)
