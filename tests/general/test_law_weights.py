"""Sensitivities to a problem's own laws, against differences of probabilities in closed form."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import rarekit as rk
from rarekit.general.law_weights import LawWeights
from tests.helpers import assert_agrees


def first(x):
    return x[:, 0]


def total(x):
    return x.sum(axis=1)


def slope(function, parameters, name):
    step = 1e-5 * (abs(parameters[name]) or 1)
    up, down = (function(**parameters | {name: parameters[name] + s}) for s in (step, -step))
    return (up - down) / (2 * step)


LAWS = [
    ("norm", {"loc": 1e9, "scale": 3e5}, []),
    ("t", {"df": 4, "loc": 1, "scale": 0.01}, []),
    ("lognorm", {"s": 0.8, "scale": 5}, ["loc"]),
    ("gamma", {"a": 0.4, "scale": 2}, ["loc"]),
    ("beta", {"a": 2, "b": 7}, ["loc", "scale"]),
    ("laplace", {"loc": 2, "scale": 3}, []),
    ("skewnorm", {"a": 0, "loc": 0, "scale": 1}, []),
    ("genpareto", {"c": 0.003, "scale": 2}, ["loc"]),
    ("genpareto", {"c": -0.2, "scale": 2}, ["c", "loc", "scale"]),
    ("pareto", {"b": 2.5}, ["loc", "scale"]),
    ("poisson", {"mu": 3}, ["loc"]),
    ("poisson", {"mu": 1e6}, ["loc"]),
    ("binom", {"n": 1000, "p": 0.001}, ["n", "loc"]),
    ("nbinom", {"n": 2, "p": 0.97}, ["loc"]),
]


@pytest.mark.parametrize(("family", "parameters", "left_out"), LAWS)
def test_a_weight_integrates_to_the_slope_of_the_tail(family, parameters, left_out):
    family = getattr(stats, family)
    law = family(**parameters)
    weights = LawWeights(rk.Problem(first, marginals={"x": law, "other": stats.norm()}))
    assert list(weights.left_out) == [f"x.{name}" for name in left_out]
    for level in law.isf([0.8, 1e-3, 1e-10]):
        z = -special.ndtri(law.sf(level)) + (np.arange(200_000) + 0.5) / 20_000
        density = special.softmax(-z * z / 2)
        for name, weight in zip(weights.names[:-2], weights(np.array([z, 0 * z]))):
            truth = slope(lambda **p: family.logsf(level, **p), parameters, name[2:])  # noqa: B023
            assert weight @ density == pytest.approx(truth, rel=2e-3), (name, level)


def assert_all_agree(found, log_chance, parameters):
    assert list(found) == list(parameters)
    for name, estimate in found.items():
        assert_agrees(estimate, slope(log_chance, parameters, name), rtol=0.06)


@pytest.mark.parametrize("dof", [None, 6])
def test_an_elliptical_sum(dof):
    family = stats.norm if dof is None else stats.t
    shape = () if dof is None else (dof,)
    laws = {"rates": family(*shape, 1, 2), "spreads": family(*shape, -1, 0.5), "fx": family(*shape)}
    matrix = [[1, 0.3, -0.2], [0.3, 1, 0.5], [-0.2, 0.5, 1]]
    problem = rk.Problem(total, marginals=laws, correlation=matrix, dof=dof)
    parameters = {"rates.loc": 1, "rates.scale": 2, "spreads.loc": -1, "spreads.scale": 0.5}
    parameters |= {"fx.loc": 0, "fx.scale": 1, "correlation[rates,spreads]": 0.3}
    parameters |= {"correlation[rates,fx]": -0.2, "correlation[spreads,fx]": 0.5}

    def log_chance(**p):
        m1, s1, m2, s2, m3, s3, r12, r13, r23 = p.values()
        variance = s1**2 + s2**2 + s3**2 + 2 * (r12 * s1 * s2 + r13 * s1 * s3 + r23 * s2 * s3)
        return family.logsf(13, *shape, m1 + m2 + m3, math.sqrt(variance))

    found = rk.sensitivities(problem, above=13, rng=1, rtol=0.03)
    assert_all_agree({n: e for n, e in found.items() if ".df" not in n}, log_chance, parameters)


@pytest.mark.parametrize("dof", [None, 5])
def test_one_correlation_for_all_pairs_is_one_parameter(dof):
    z, matrix = np.random.default_rng(1).standard_normal((7, 9)), 0.3 + 0.7 * np.eye(6)
    problem = rk.Problem(total, 6, correlation=0.3, dof=dof)
    y = problem.inputs(z[: problem.normals])
    y = y if dof is None else stats.t.ppf(special.ndtr(y), dof)

    def log_density(rho):
        shape = matrix + (rho - 0.3) * (1 - np.eye(6))
        return stats.multivariate_t(shape=shape, df=dof or np.inf).logpdf(y)

    weights = LawWeights(problem)
    assert weights.names == ["correlation"]
    truth = slope(log_density, {"rho": 0.3}, "rho")
    np.testing.assert_allclose(weights(z[: problem.normals])[0], truth, rtol=1e-4)


def test_a_count_that_depends_on_a_claim_size():
    def log_chance(**p):
        mu, shape, scale, rho = p.values()
        count, size = stats.poisson.sf(11, mu), stats.gamma.sf(25, shape, scale=scale)
        a, b = -special.ndtri([count, size])
        ts = np.linspace(a, a + 6, 2001)
        joint = stats.norm.pdf(ts) * special.ndtr((rho * ts - b) / math.sqrt(1 - rho**2))
        return math.log(integrate.simpson(joint, x=ts))

    laws = [stats.poisson(3), stats.gamma(2, scale=2), 7.0]
    problem = rk.Problem(
        lambda x: np.minimum(x[:, 0] / 12, x[:, 1] / 25), marginals=laws, correlation=0.4
    )
    found = rk.sensitivities(problem, above=1, rng=2, rtol=0.03)
    assert_all_agree(found, log_chance, {"0.mu": 3, "1.a": 2, "1.scale": 2, "correlation": 0.4})


def test_a_parameter_that_is_left_out_says_why():
    problem = rk.Problem(first, marginals={"claim": stats.lognorm(1)})
    found = pickle.loads(pickle.dumps(rk.sensitivities(problem, above=99, rng=3, rtol=0.1)))
    assert list(found) == ["claim.s", "claim.scale"]
    assert "support" in found["claim.s"].diagnostics["left_out"]["claim.loc"]
    with pytest.raises(KeyError, match=r"claim\.loc is left out: it moves the law's support"):
        found["claim.loc"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"marginals": stats.uniform()}, r"0\.loc is left out: it moves"),
        ({"marginals": stats.norm(), "dim": 3, "correlation": 1}, "positive definite"),
        ({"marginals": stats.norm(), "dim": 600}, "1,200 parameters"),
    ],
)
def test_a_problem_with_no_usable_weights_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        rk.sensitivities(rk.Problem(first, **arguments), above=0.9)
