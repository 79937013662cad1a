"""Laws, samples, copulas and scores as people write them, through a whole estimate."""

import math
import os
import pickle
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import rarekit as rk
from tests.helpers import assert_agrees

DATA = np.random.default_rng(0).lognormal(size=400)


def first(x):
    return x[:, 0]


def total(x):
    return x.sum(axis=1)


def normals(problem, count=5):
    return np.random.default_rng(1).standard_normal((problem.normals, count))


def summed(law, start):
    return law.pmf(np.arange(start, start + 500)).sum()


def integrated(law, start):
    return integrate.quad(law.pdf, start, start + 200, epsabs=0)[0]


@pytest.mark.parametrize(
    ("law", "level", "tail"),
    [
        (stats.binom(1000, 0.01), 60, summed),
        (stats.hypergeom(5000, 100, 200), 40, summed),
        (stats.betabinom(300, 2, 200), 80, summed),
        (stats.poisson(3, loc=0.5), 17.5, lambda law, level: stats.poisson.sf(16, 3)),
        (stats.genhyperbolic(0.5, 1.5, -0.5), 12, integrated),
        (stats.geninvgauss(2.3, 1.5), 40, integrated),
        (stats.norminvgauss(1.25, 0.5), 50, integrated),
    ],
)
def test_a_tail_that_scipys_inverse_loses(law, level, tail):
    found = rk.probability(rk.Problem(first, marginals=[law]), above=level, rng=1)
    assert_agrees(found, tail(law, level))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_the_newer_binomial_is_discrete():
    problem = rk.Problem(first, marginals=[stats.Binomial(n=100, p=0.01)])
    assert_agrees(rk.probability(problem, above=10, rng=1), 7.631588e-8)


@pytest.mark.slow
def test_a_stable_law_has_no_cap_and_two_parameterisations():
    laws = [stats.levy_stable(1.7, 0.5), stats.levy_stable(1.7, 0.5)]
    laws[1].parameterization = "S0"
    problem = rk.Problem(first, marginals=laws)
    x = problem.inputs(np.zeros((2, 1)))[0]
    assert x[0] - x[1] == pytest.approx(0.5 * math.tan(0.85 * math.pi), rel=1e-4)
    tail = 1.5 * math.gamma(1.7) * math.sin(0.85 * math.pi) / math.pi * 1e4**-1.7
    assert_agrees(rk.probability(problem, above=1e4, rng=1), tail)
    with pytest.warns(rk.EstimateWarning, match=r"upper tail of marginals\[0\] beyond"):
        rk.probability(problem, above=1e12, rng=1)


class Coarse(stats.rv_continuous):
    """A logistic law whose density is rounded to 14 decimals."""

    def _pdf(self, x):
        return np.round(stats.logistic.pdf(x), 14)

    def _cdf(self, x):
        return special.expit(x)


@pytest.mark.parametrize(
    "measure",
    [
        lambda problem, x: rk.probability(problem, below=x, rng=1),
        lambda problem, x: rk.expectation(problem, lambda x, score: score, below=x, rng=1),
        lambda problem, x: rk.quantile(problem, math.exp(x), upper=False, rng=1),
        lambda problem, x: rk.scenarios(problem, below=x, size=50, rng=1),
        lambda problem, x: rk.sensitivities(problem, below=x, rng=1, rtol=0.1),
    ],
)
def test_an_answer_past_the_verified_depth_says_so(measure):
    problem = rk.Problem(first, marginals={"wind": Coarse()(), "rain": Coarse()()})
    measure(problem, -8)
    with pytest.warns(rk.EstimateWarning, match=r"lower tail of marginals\['wind'\] beyond"):
        measure(problem, -40)


def test_a_law_that_is_verified_nowhere_always_says_so():
    with pytest.warns(rk.EstimateWarning, match="could not be verified"):
        rk.probability(rk.Problem(first, marginals=[stats.zipf(1.1)]), above=1e20, rng=1, rtol=0.1)


def test_the_copula_of_the_tail_formulas_uses_the_same_map():
    joint = rk.tails.GaussianCopula([stats.binom(1000, 0.01), stats.geninvgauss(2.3, 1.5)], 0.0)
    truth = summed(stats.binom(1000, 0.01), 61) * integrated(stats.geninvgauss(2.3, 1.5), 70)
    assert joint.joint_tail([60.5, 70], rng=1).value == pytest.approx(truth, rel=2e-4, abs=0)
    with pytest.warns(rk.EstimateWarning, match="could not be verified"):
        rk.tails.GaussianCopula([Coarse()()] * 2, 0.5).joint_tail([40, 1], rng=1)


def test_a_number_is_a_constant():
    problem = rk.Problem(total, marginals=[3, stats.norm(), np.float32(0.5)], correlation=0.5)
    assert_agrees(rk.probability(problem, above=8.5, rng=1), special.ndtr(-5))


@pytest.mark.parametrize(
    "form", [list, tuple, np.array, pd.Series, stats.ecdf, lambda data: stats.ecdf(data).cdf]
)
def test_every_form_of_a_sample_is_its_empirical_law(form):
    problem = rk.Problem(first, marginals=[form(DATA)])
    z = special.ndtri((np.arange(400) + 0.5) / 400)
    assert (problem.inputs(z[None])[:, 0] == np.sort(DATA)).all()


def test_a_sample_says_that_it_has_no_tail():
    problem = rk.Problem(total, marginals={"claims": DATA, "noise": stats.norm(0, 0.5)})
    assert_agrees(rk.probability(problem, above=3, rng=1), special.ndtr(2 * (DATA - 3)).mean())
    with pytest.warns(rk.EstimateWarning, match="'claims'.* no tail beyond its data"):
        rk.probability(problem, above=DATA.max() + 2, rng=1)
    either = rk.Problem(lambda x: (x / [100, 5]).max(axis=1), marginals=[DATA, stats.norm()])
    with pytest.warns(rk.EstimateWarning, match="no tail beyond its data"):
        rk.probability(either, above=1, rng=1)
    with pytest.warns(rk.EstimateWarning) as caught:
        rk.probability(rk.Problem(first, marginals=[DATA]), above=1e3, rng=1, max_evaluations=1e5)
    assert any("no tail beyond its data" in str(one.message) for one in caught)


@pytest.mark.parametrize(("dof", "level"), [(4, 400), (1, 1e8), (30, 25)])
def test_a_t_copula_of_t_laws_is_a_multivariate_t(dof, level):
    problem = rk.Problem(total, 3, marginals=stats.t(dof), correlation=0.3, dof=dof)
    found = rk.probability(problem, above=level, rng=1)
    assert_agrees(found, stats.t.sf(level / math.sqrt(3 + 6 * 0.3), dof))


def test_a_t_copula_leaves_each_law_as_it_is():
    problem = rk.Problem(first, marginals=[stats.expon(), stats.norm()], dof=3)
    assert_agrees(rk.probability(problem, above=20, rng=1), math.exp(-20))
    assert rk.scenarios(problem, above=20, size=7, rng=1).shape == (7, 2)


def test_a_labelled_correlation_follows_the_names():
    matrix = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.7], [0.2, 0.7, 1]], [*"abc"], [*"abc"])
    problem = rk.Problem(total, marginals=dict.fromkeys("cab", stats.norm()), correlation=matrix)
    assert problem.names == ("c", "a", "b")
    root = problem.inputs(np.eye(3))
    np.testing.assert_allclose((root.T @ root)[0], [1, 0.2, 0.7])


@pytest.mark.parametrize("rho", [-0.25, 0.0, 0.3, 1.0])
def test_one_correlation_serves_every_pair(rho):
    root = rk.Problem(total, 5, correlation=rho).inputs(np.eye(5))
    np.testing.assert_allclose(root.T @ root, rho + (1 - rho) * np.eye(5), atol=1e-12)


@pytest.mark.parametrize(("dim", "rho"), [(1, 0.5), (2, -0.99), (5, -0.24), (7, 0.3), (300, 0.999)])
def test_one_correlation_gives_the_inputs_that_its_matrix_gives(dim, rho):
    matrix, z = rho + (1 - rho) * np.eye(dim), np.random.default_rng(1).normal(size=(dim, 9))
    for correlation in (rho, matrix):
        x = rk.Problem(total, dim, correlation=correlation).inputs(z)
        np.testing.assert_allclose(x.T, np.linalg.cholesky(matrix) @ z, atol=1e-10)


def test_one_correlation_takes_memory_linear_in_dim():
    rk.Problem(total, 2, correlation=0.3).inputs(np.eye(2))  # Compiling takes memory too.
    tracemalloc.start()
    problem = rk.Problem(total, 100_000, correlation=0.3)
    problem.evaluate(normals(problem))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 8 * 100_000


COVARIANCE = np.array([[4, 1], [1, 1.0]])


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (stats.multivariate_normal([1, 2], COVARIANCE), stats.norm(3, 7**0.5).sf(20)),
        (stats.multivariate_t([1, 2], COVARIANCE, df=9), stats.t(9, 3, 7**0.5).sf(20)),
        (kde := stats.gaussian_kde(DATA[:30]), None),
    ],
)
def test_the_line_that_a_refusal_offers_gives_the_same_law(law, tail):
    with pytest.raises(TypeError) as refusal:
        rk.Problem(total, marginals=law)
    setup, arguments = str(refusal.value).split("write ")[1].split(", then ")
    scope = {"law": law, "np": np, "stats": stats, "rk": rk, "total": total}
    exec(f"{setup}; problem = rk.Problem(total, {arguments})", scope)
    level = 20 if tail else kde.dataset.max() + 2
    tail = tail or stats.norm(kde.dataset[0], kde.covariance[0, 0] ** 0.5).sf(level).mean()
    assert_agrees(rk.probability(scope["problem"], above=level, rng=1), tail)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"marginals": [[1, np.nan]]}, r"marginals\[0\]"),
        ({"marginals": {"a": []}}, r"marginals\['a'\]"),
        ({"marginals": [np.ones((3, 2))]}, r"marginals\[0\]"),
        ({"marginals": [math.inf]}, "finite"),
        ({"marginals": [None]}, "frozen scipy.stats law"),
        ({"marginals": [stats.gamma(-1)]}, "valid parameters"),
        ({"marginals": [stats.gamma([1, 2])]}, "one law"),
        ({"marginals": pd.DataFrame({"a": DATA})}, r"dict\(law.items\(\)\)"),
        ({"marginals": {"a": 1}, "names": ["a"]}, "not both"),
        ({"dim": 2, "names": ["a"]}, "names has 1"),
        ({"dim": 2, "names": "ab"}, "list of strings"),
        ({"dim": 2, "names": ["a", "a"]}, "'a' is there 2 times"),
        ({"dim": 2, "dof": 0}, "dof"),
        ({"dim": 2, "vectorized": "no"}, "vectorized"),
    ],
)
def test_bad_inputs_are_refused_by_name(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rk.Problem(total, **arguments)


def test_a_problem_survives_pickling():
    laws = [stats.gamma(2), stats.poisson(3), DATA, 1.0, stats.lognorm(1), stats.norm()]
    problem = rk.Problem(total, marginals=laws, correlation=0.2, dof=5)
    z = normals(problem)
    assert (pickle.loads(pickle.dumps(problem)).evaluate(z) == problem.evaluate(z)).all()


def test_a_score_of_one_row_gives_the_same_bits_on_every_thread():
    threads = set()

    def one_row(x):
        threads.add(threading.get_ident())
        return x[0] + x[1]

    options = {"above": 7, "rng": 1, "rtol": 0.1}
    found = rk.probability(rk.Problem(one_row, 2, vectorized=False), workers=3, **options)
    assert found.value == rk.probability(rk.Problem(total, 2), workers=1, **options).value
    assert len(threads) > 2


def test_a_score_of_one_row_goes_to_other_processes():
    here = os.getpid()
    problem = rk.Problem(lambda x: os.getpid() != here, 2, vectorized=False)
    with ProcessPoolExecutor(2) as pool, rk.core.Run(workers=pool):
        assert problem.evaluate(normals(problem)).all()


@pytest.mark.parametrize("dim", [2, 3, 6, 256])
@pytest.mark.parametrize(
    "score",
    [
        lambda x: x[0] + x[1],
        lambda x: x.sum(),
        lambda x: math.exp(x[0]),
        lambda x: x[0] if x[1] > 0 else 0.0,
        lambda x: np.ones(len(x)) @ x,
    ],
)
def test_a_score_of_one_row_is_told_what_to_pass(score, dim):
    with pytest.raises((TypeError, ValueError), match="vectorized=False"):
        rk.probability(rk.Problem(score, dim), above=5, rng=1)


@pytest.mark.parametrize(
    "score", [lambda x: x[:, 0] + np.max(x[:, 1]), lambda x: np.cumsum(x, axis=0)[:, -1]]
)
def test_a_score_that_mixes_rows_gives_no_estimate(score):
    with pytest.raises(ValueError, match="depends on the other rows"):
        rk.probability(rk.Problem(score, 3), above=7, rng=1)


@pytest.fixture
def clock(monkeypatch):
    """A clock that only a score advances."""
    now = [0.0]
    for name in ("monotonic", "perf_counter", "time"):
        monkeypatch.setattr(f"time.{name}", lambda: now[0])
    return now


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("seconds", [1, 7, 40, 200])
def test_a_slow_score_overshoots_max_seconds_by_little(clock, vectorized, seconds):
    def slow(x):
        clock[0] += 0.05 * (len(x) if vectorized else 1)
        return x.sum(axis=-1)

    problem = rk.Problem(slow, 20, vectorized=vectorized)
    with pytest.warns(rk.EstimateWarning) as caught:
        rk.probability(problem, above=25, rng=1, workers=1, max_seconds=seconds)
    assert any("max_seconds" in str(one.message) for one in caught)
    assert clock[0] < seconds + 1


@pytest.mark.parametrize(("overhead", "per_row"), [(0, 0.01), (2, 0)])
def test_calls_are_short_unless_their_cost_is_overhead(clock, overhead, per_row):
    calls = []

    def slow(x):
        calls.append(overhead + per_row * len(x))
        clock[0] += calls[-1]
        return x.sum(axis=1)

    options = {"above": 7, "rng": 1, "workers": 1, "max_seconds": math.inf}
    found = rk.probability(rk.Problem(slow, 2), **options)
    assert max(calls) <= overhead + 1
    quick = []
    same = rk.probability(rk.Problem(lambda x: quick.append(0) or total(x), 2), **options)
    assert found.value == same.value
    assert not overhead or len(calls) <= len(quick) + 5


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_worker_leaves_its_block_once_the_run_is_interrupted(clock, vectorized):
    started, interrupted, rows = threading.Event(), threading.Event(), []

    def slow(x):
        if threading.current_thread() is not threading.main_thread():
            started.set()
            interrupted.wait(60)
        rows.append(len(x) if vectorized else 1)
        clock[0] += 0.05 * rows[-1]
        return x.sum(axis=-1)

    def task(stream, item):
        if item:
            return problem.evaluate(normals(problem, 5000))
        started.wait(60)
        raise KeyboardInterrupt

    problem = rk.Problem(slow, 2, vectorized=vectorized)
    problem.evaluate(normals(problem))
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt), rk.core.Run(workers=pool) as run:
            run.map(task, [0, 1])
        interrupted.set()
    assert 5 < sum(rows) < 100


def test_names_reach_design_points_and_their_plot():
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    laws = {"rates": stats.t(5, 0, 3), "fee": 1.0, "spreads": stats.t(5, 0, 1)}
    ways = rk.design_points(rk.Problem(total, marginals=laws, dof=5), above=101, rng=1, rtol=0.1)
    assert ways[0].names == tuple(laws)
    np.testing.assert_allclose(ways[0].x, [90, 1, 10], rtol=0.01)
    assert "rates = " in repr(ways)
    axes = rk.plot.design_points(ways, ax=Figure().subplots())
    assert any("rates" in text.get_text() for text in axes.findobj(Text))


def test_a_sample_takes_its_part_in_a_design_point():
    sample = stats.norm.ppf((np.arange(500) + 0.5) / 500)
    problem = rk.Problem(total, marginals=[sample, stats.norm(0, 2)])
    with pytest.warns(rk.EstimateWarning):
        (way,) = rk.design_points(problem, above=10, rng=1, rtol=0.1)
    # A normal law in the sample's place gives 2 and 8. The sample's values are 0.04 apart there.
    np.testing.assert_allclose(way.x, [2, 8], atol=0.15)
    assert way.beta == pytest.approx(10 / 5**0.5, abs=0.02) and not way.smooth
