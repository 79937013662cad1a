import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

from rarekit import EstimateWarning
from rarekit.tails import CustomMixing, Gamma, IntegratedCIR, LogNormalMixture
from tests.helpers import assert_agrees, assert_log_agrees
from tests.tails.cases import equicorrelated, load, mixture

# With an exponential variance, log X is Laplace: P[X <= x] = x^F / 2 below 1, with F = 10.
LAPLACE = LogNormalMixture(Gamma(1, 1), cov=0.02)
PAIR = LogNormalMixture(Gamma(1.7, 2), [[1, 0.3], [0.3, 0.64]], [-0.2, 0.1], [0.3, -0.4])


def daily_book(shape):
    rng = np.random.default_rng(0)
    vols, weights = rng.uniform(0.01, 0.035, 20), rng.dirichlet(np.full(20, 0.3))
    cov = equicorrelated(20, 0.35) * np.outer(vols, vols)
    return LogNormalMixture(Gamma(shape, shape), cov, rng.normal(0, 1e-3, 20), np.log(weights))


def plain_values(mix, size):
    """Holdings' values under a gamma mixture, drawn by NumPy alone."""
    rng = np.random.default_rng(1)
    t = rng.gamma(mix.mixing.shape, 1 / mix.mixing.rate, (size, 1))
    normals = rng.standard_normal((size, len(mix.cov))) @ np.linalg.cholesky(mix.cov).T
    return np.exp(mix.shift + t * mix.drift + np.sqrt(t) * normals)


@load("mixtures", lambda case: case["quantity"] == "P[X <= x]")
def test_cdf(case):
    found = mixture(case).cdf(log_x=case["params"]["log_x"], rng=1, rtol=0.01)
    assert_log_agrees(found, case["log_value"], rtol=0.01)
    assert found.diagnostics["cv"] < 10


@load("mixtures", lambda case: "tilt" in case)
@pytest.mark.parametrize("method", ["thesis", "chernoff", "auto"])
def test_tilts_reach_their_exact_variance_ratios(case, method):
    found = mixture(case).cdf(log_x=case["params"]["log_x"], method=method, rng=2, rtol=0.007)
    assert_log_agrees(found, case["log_value"], rtol=0.007)
    ratio = (1 / found.value - 1) / found.diagnostics["cv"] ** 2
    if method == "auto":
        assert ratio > 4 * case["variance_ratio"]
    else:
        exact = case.get(f"{method}_variance_ratio", case["variance_ratio"])
        assert ratio == pytest.approx(exact, rel=0.06)


@load("mixtures", lambda case: case["id"].startswith("stress_le"))
def test_stress(case):
    found = mixture(case).stress(log_x=case["params"]["log_x"], rng=3, rtol=0.01)
    assert len(found) == 2
    assert_log_agrees(found[0], case["log_value"], rtol=0.01)


@pytest.mark.parametrize("method", ["auto", "thesis", "chernoff", "crude"])
def test_every_method_on_the_laplace_law(method):
    assert_agrees(LAPLACE.cdf(0.7, method=method, rng=4), 0.7**10 / 2)
    assert_agrees(LAPLACE.stress(0.7, method=method, rng=4, rtol=1e-3)[0], 0.7 * 10 / 11, rtol=1e-3)
    assert_agrees(LAPLACE.cdf(1.1, method=method, rng=4), 1 - 1.1**-10 / 2)


@load("mixtures", lambda case: "level" in case["params"])
def test_quantile(case):
    found = mixture(case).quantile(case["params"]["level"], rng=5, rtol=0.005)
    assert_log_agrees(found, case["log_value"], rtol=0.005)


def test_var_and_expected_shortfall():
    levels = (0.9, 0.99, 0.999999)
    risk = LAPLACE.risk(np.array(levels), rng=6, rtol=0.002)
    assert risk.initial == 1
    for level in levels:
        x = (2 * (1 - level)) ** 0.1
        assert_agrees(risk.var[level], 1 - x, rtol=0.002)
        assert_agrees(risk.es[level], 1 - x * 10 / 11, rtol=0.002)
        low, high = risk.var[level].ci()
        assert low < risk.var[level].value < high < risk.es[level].value
    assert_agrees(LAPLACE.risk(0.99, initial=1.5, rng=6).var[0.99], 1.5 - 0.02**0.1)
    assert_agrees(LAPLACE.quantile(0.9, rng=6), 0.2**-0.1)


def test_a_var_of_zero_stops_and_says_so():
    with pytest.warns(EstimateWarning, match="told from zero"):
        found = LAPLACE.risk(0.99, initial=0.02**0.1, rng=7, rtol=0.05).var[0.99]
    assert abs(found.value) < 4 * found.stderr < 0.002


@pytest.mark.parametrize("shape", [0.3, 1e6])
def test_twenty_stocks_against_plain_numpy(shape):
    mix, size = daily_book(shape), 300_000
    values = plain_values(mix, size)
    totals = values.sum(axis=1)
    risk = mix.risk((0.99, 0.999), rng=8, rtol=0.002)
    x = 1 - risk.var[0.99].value
    crash = totals <= x
    assert abs(crash.mean() - 0.01) < 4 * stats.sem(crash)
    excess = np.maximum(x - totals, 0) / 0.01
    assert_agrees(risk.es[0.99], 1 - x + excess.mean(), stats.sem(excess))
    for found, column in zip(mix.stress(x, rng=8), values[crash].T):
        assert_agrees(found, column.mean(), stats.sem(column), rtol=0.002)
    # Uneven weights once hid the tilt from the optimiser at levels like this one.
    assert mix.cdf(1 - risk.var[0.999].value, rng=8).diagnostics["cv"] < 3


@pytest.mark.parametrize(
    ("mix", "p"),
    [
        (LogNormalMixture(Gamma(1, 1), np.eye(20)), 1e-9),
        (LogNormalMixture(Gamma(200, 200), 0.09 * np.eye(100)), 1e-9),
        (LogNormalMixture(Gamma(0.02, 1), equicorrelated(3, -0.49), [-1, 0, 2]), 1e-3),
        (LogNormalMixture(IntegratedCIR(0, 20, 0.04, 0.8, 5), equicorrelated(3, 0.999)), 1e-30),
        (LogNormalMixture(Gamma(50, 50), 0.01 * np.eye(2), drift=0.5), 1e-6),
    ],
    ids=["independent", "dispersed", "hedged", "alike", "rising"],
)
def test_cdf_inverts_quantile_on_awkward_models(mix, p):
    low, high = mix.quantile(p, rng=9).ci(0.9999)
    below, above = (mix.cdf(x, rng=10, max_evaluations=1e6) for x in (low, high))
    assert below.ci(0.9999)[0] < p < above.ci(0.9999)[1]
    assert above.value < 5 * below.value


def test_narrowed_ratios_agree_with_the_plain_tilt():
    mix = LogNormalMixture(Gamma(1, 1), np.eye(8), shift=np.linspace(-1, 0, 8))
    plain, found = mix.cdf(0.3, method="chernoff", rng=11), mix.cdf(0.3, rng=12, rtol=0.005)
    assert_agrees(found, plain.value, plain.stderr)
    assert found.diagnostics["cv"] < plain.diagnostics["cv"] / 3


def test_sample_has_the_model_moments():
    y = PAIR.sample(400_000, rng=13)
    cov = 0.85 * PAIR.cov + 0.425 * np.outer(PAIR.drift, PAIR.drift)
    assert y.mean(axis=0) == pytest.approx(PAIR.shift + 0.85 * PAIR.drift, abs=0.006)
    assert np.cov(y.T) == pytest.approx(cov, abs=0.012)


def test_a_sure_event_keeps_an_honest_error():
    found = LAPLACE.cdf(4.0, rng=14)
    assert found.ci()[0] < 1 - 4.0**-10 / 2 <= found.ci()[1] <= 1
    assert 0 < found.stderr < 1e-3


@pytest.mark.parametrize(
    "law",
    [Gamma(2, 2), IntegratedCIR(0.2, 0.9, 1, 2, 1), CustomMixing(stats.invgauss(1))],
    ids=repr,
)
def test_workers_do_not_change_the_bits(law):
    mix = LogNormalMixture(law, np.eye(3))
    for call in (partial(mix.cdf, 1e-3), partial(mix.quantile, 1e-6)):
        one, three = (call(rng=15, rtol=0.01, workers=workers) for workers in (1, 3))
        assert (one.value, one.stderr) == (three.value, three.stderr)


@pytest.mark.parametrize("budget", [1, 2, 300])
def test_budgets_are_kept_and_reported(budget):
    options = {"rng": 16, "rtol": 1e-3, "max_evaluations": budget}
    with pytest.warns(EstimateWarning):
        risk = PAIR.risk(**options)
        found = [PAIR.cdf(0.1, **options), PAIR.quantile(0.01, **options)]
        found += [*PAIR.stress(0.1, **options), *risk.var.values(), *risk.es.values()]
    for one in found:
        assert one.evaluations <= budget and not one.converged and not math.isnan(one.value)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: PAIR.cdf(0), ValueError, "x must be positive"),
        (lambda: PAIR.cdf([0.1, 0.2]), TypeError, "one number"),
        (lambda: PAIR.cdf(0.1, method="chernof"), ValueError, "did you mean 'chernoff'"),
        (lambda: PAIR.stress(), TypeError, "exactly one"),
        (lambda: PAIR.quantile(1), ValueError, "between 0 and 1"),
        (lambda: PAIR.risk([99]), ValueError, "levels"),
        (lambda: PAIR.risk(0.01), ValueError, "confidence levels"),
        (lambda: PAIR.risk([]), ValueError, "levels"),
        (lambda: PAIR.sample(10**12), ValueError, "size"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
