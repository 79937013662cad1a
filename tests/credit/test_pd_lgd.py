import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from rarekit.core import Stream
from rarekit.credit import PdLgd, risk, tail_mean, tail_probability
from rarekit.credit.pd_lgd_model import PdLgdModel
from tests.credit.books import REFERENCE, table_4_1
from tests.helpers import assert_agrees

EXTREME = [
    PdLgd(30, 0.2, (0.05, 0.05), 0.5, 0.5, -1, -0.99),
    PdLgd(30, 0.2, (2, 200), -0.9, 0.99, 0.3, 0.99),
    PdLgd(30, 1.0, (1000, 1000), 0.3, 0.1),
]


def plain_losses(pool, size):
    """The model as defined, with none of the sampler's machinery."""
    rng = np.random.default_rng(0)

    def pair(correlation, shape):
        first, second = rng.standard_normal((2, *shape))
        return first, correlation * first + math.sqrt(1 - correlation**2) * second

    factors = pair(pool.factor_correlation, (size, 1))
    own = pair(pool.idiosyncratic_correlation, (size, pool.obligors))
    loadings = pool.pd_loading, pool.lgd_loading
    p, lgd = (a * z + math.sqrt(1 - a**2) * e for a, z, e in zip(loadings, factors, own))
    hit = p < special.ndtri(pool.pd)
    lgds = special.betaincinv(*pool.lgd_beta, special.ndtr(lgd[hit]))
    return np.bincount(np.nonzero(hit)[0], lgds, size)


@pytest.mark.parametrize("row", REFERENCE["pd_lgd"], ids=lambda row: row["id"])
def test_table_4_1_and_deeper(row):
    measure, unit = (tail_mean, 200) if row["mean"] else (tail_probability, 1)
    estimate = measure(table_4_1(row["sign"]), 200 * row["x"], rng=1)
    assert_agrees(estimate, unit * row["value"])
    assert estimate.rel_error * math.sqrt(estimate.evaluations) < row.get("published_cv", 3)


def test_scotts_two_samplers():
    two = tail_probability(table_4_1(), 20, method="two-stage", rtol=0.03, rng=2)
    assert_agrees(two, 1.8696706e-7)
    assert two.diagnostics["cv"] == pytest.approx(3.13, rel=0.1)
    first = tail_probability(table_4_1(-1), 20, method="first-stage", rtol=0.05, rng=2)
    assert_agrees(first, 1.7396873e-4, rtol=0.05)


@pytest.mark.parametrize("pool", EXTREME)
def test_extreme_pools_agree_with_plain_simulation(pool):
    losses = plain_losses(pool, 10_000)
    assert abs(pool.expected_loss - losses.mean()) < 4 * losses.std() / 100
    loss = np.quantile(losses, 0.95)
    assert_agrees(tail_probability(pool, loss, rtol=0.03, rng=3), 0.05, math.sqrt(0.05e-4))


@pytest.mark.parametrize("pool", [table_4_1(), *EXTREME])
def test_the_quadrature_has_converged(pool):
    model, finer = PdLgdModel(pool), PdLgdModel(pool)
    finer._step /= 3
    u, loss = Stream(1).normal((50, 2)), 2 * pool.expected_loss
    grid = model._grid(u, loss)
    twist, fine = model._twist(grid, loss), finer._grid(u, loss)
    log_density = special.log_softmax(fine.log_default - fine.nodes**2 / 2, axis=1)
    log_m = special.logsumexp(log_density + twist.t[:, None] * fine.lgd, axis=1)
    assert np.allclose(twist.log_m, log_m, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("loss", [1e-9, 0.1, 0.9])
def test_one_obligor_with_a_tiny_pd(loss):
    estimate = tail_probability(PdLgd(1, 1e-9, (2, 20), 0.4, 0.3), loss, rng=4)
    assert_agrees(estimate, 1e-9 * special.betainc(20, 2, 1 - loss))


def test_var_and_es_match_the_tail_measures():
    level = 1 - 1.8696706e-7
    found = risk(table_4_1(), level, rng=5)
    assert_agrees(found.var[level], 20)
    assert_agrees(found.es[level], 200 * 0.10706876)
    assert found.contributions[level]["es"]["pool"] == pytest.approx(found.es[level].value)
    assert found.scenario[level]["mean"].tolist() == pytest.approx([-4.17, 1.19], abs=0.15)


def test_the_ends_are_exact():
    pool = table_4_1()
    assert [tail_probability(pool, loss).value for loss in (0, 200, 201)] == [1, 0, 0]
    assert risk(replace(pool, pd=0), 0.99).es[0.99].value == 0


@pytest.mark.parametrize(
    "change",
    [{"obligors": 0}, {"pd": 1.5}, {"lgd_beta": (0, 1)}, {"lgd_beta": 2}, {"pd_loading": 1}],
)
def test_bad_parameters_are_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        replace(table_4_1(), **change)


def test_there_is_no_t_copula():
    with pytest.raises(ValueError, match="dof"):
        tail_probability(table_4_1(), 20, dof=5)
