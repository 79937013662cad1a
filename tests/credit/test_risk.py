import json
import math
import pickle

import numpy as np
import pytest

from rarekit import EstimateWarning
from rarekit.credit import Portfolio, risk, tail_probability
from tests.credit.books import AWKWARD, REFERENCE, TRAP, sample_book
from tests.credit.convolution import LatticeBook, var_and_es
from tests.helpers import assert_agrees


@pytest.mark.parametrize("dof", [None, 5])
def test_the_sample_book(dof):
    found = risk(sample_book(), (0.99, 0.999, 0.9999, 0.999999), dof, rtol=0.005, rng=1)
    assert found.expected_loss == pytest.approx(5_382_968)
    for row in (row for row in REFERENCE["book"] if row["dof"] == dof):
        level, measure = row["level"], row["measure"]
        if measure in ("var", "es"):
            assert_agrees(getattr(found, measure)[level], row["value"], rtol=0.005)
        else:
            value, stderr = found.contributions[level].loc[measure]
            assert abs(value - row["value"]) < 4 * stderr < 0.12 * value
    for level in found.levels:
        assert found.contributions[level]["es"].sum() == pytest.approx(found.es[level].value)
        assert found.sector_contributions[level]["es"].sum() == pytest.approx(found.es[level].value)
        assert (found.contributions[level] > 0).all(axis=None)


@pytest.mark.parametrize("name", AWKWARD)
def test_every_way_to_lose_is_found(name):
    book, tail = AWKWARD[name]
    masses, level = book.masses(), 1 - tail
    var, es = var_and_es(masses, level)
    found = risk(book.portfolio, level, book.dof, rng=2)
    assert_agrees(found.var[level], var)
    assert_agrees(found.es[level], es)
    value, stderr = found.contributions[level].iloc[0]
    assert abs(value - var_and_es(masses, level, book.masses(row=0))[1]) < 4 * stderr < 0.2 * es
    loss = max(var, 1)
    assert_agrees(tail_probability(book.portfolio, loss, book.dof, rng=3), masses[loss:].sum())


def test_the_curve_and_the_scenario():
    book = LatticeBook(1, 0.01, 0.5, 2000, 0)
    reached = book.masses()[::-1].cumsum()[::-1]
    found = risk(book.portfolio, 1 - 1e-7, rng=4)
    curve = found.curve[1:]
    truth = reached[np.ceil(curve["loss"]).astype(int)]
    assert (abs(curve["probability"] - truth) < 4 * curve["stderr"]).all()
    assert (curve["stderr"] < 0.3 * truth).all() and curve["probability"].is_monotonic_decreasing
    assert truth[0] > 0.1 and truth[-1] < 2e-8
    # In a pool this large the tail is the factor's own, whose mean beyond 1e-7 is -5.38.
    assert found.scenario[1 - 1e-7]["mean"].iloc[0] == pytest.approx(-5.38, abs=0.03)


def test_scale_and_order_change_nothing():
    book = sample_book()
    back = slice(None, None, -1)
    other = Portfolio(
        book.exposure[back] / 2**20,
        book.pd[back],
        book.lgd[back],
        book.loadings[back],
        ids=book.ids[back],
    )
    first, second = risk(book, 0.999, rng=5), risk(other, 0.999, rng=5)
    assert second.var[0.999].value * 2**20 == pytest.approx(first.var[0.999].value)
    assert second.es[0.999].stderr * 2**20 == pytest.approx(first.es[0.999].stderr)
    # Identical loans may trade their random numbers, so they are compared as groups.
    twins = np.column_stack([book.exposure * book.lgd, book.pd, book.loadings])
    twins = np.unique(twins, axis=0, return_inverse=True)[1].ravel()
    parts = first.contributions[0.999]["es"], second.contributions[0.999]["es"][back] * 2**20
    assert np.allclose(*(np.bincount(twins, part) for part in parts))


def test_twins_share_equally_and_dead_rows_are_exact():
    book = Portfolio(
        [0.1] * 40 + [0.1, 50, 0, 9],
        [0.02] * 40 + [0.02, 1, 0.5, 0],
        loadings=0.5,
        count=[1] * 40 + [60, 2, 1, 1],
        sectors=["a", "b"] * 20 + ["pool", "dead", "dead", "dead"],
    )
    var, es = var_and_es(LatticeBook(1, 0.02, 0.5, 100, 0).masses(), 0.999)
    found = risk(book, 0.999, rtol=1e-4, rng=7)
    assert found.var[0.999].value == 100 + var / 10
    assert_agrees(found.es[0.999], 100 + es / 10)
    each = (found.es[0.999].value - 100) / 100
    assert np.allclose(found.contributions[0.999]["es"], [each] * 40 + [60 * each, 100, 0, 0])
    sectors = found.sector_contributions[0.999]
    assert np.allclose(sectors["es"], [20 * each, 20 * each, 100, 60 * each])
    assert sectors["stderr"]["dead"] == 0 < sectors["stderr"]["a"]


@pytest.mark.parametrize(
    ("book", "level", "var", "es"),
    [
        (Portfolio(100, 0.01, 0.4, loadings=0.5), 0.99, 0, 40),
        (Portfolio(100, 0.0001, 0.4, loadings=0.5), 0.9999, 0, 40),
        (Portfolio(100, 0.01, 0.4, loadings=0.5), 0.9, 0, 4),
        (Portfolio(100, 0.01, 0.4, loadings=0.5), 0.999, 40, 40),
        (
            Portfolio([5, 7, 0], [1, 0, 0.5], loadings=0.5, sectors=list("abc")),
            0.99,
            5,
            5,
        ),
    ],
)
def test_exact_answers(book, level, var, es):
    found = risk(book, level, dof=5)
    assert (found.var[level].value, found.es[level].value) == (var, pytest.approx(es))
    assert found.es[level].stderr == found.es[level].evaluations == 0
    assert found.contributions[level]["es"].sum() == pytest.approx(es)


def test_a_level_inside_the_largest_loss():
    found = risk(Portfolio([1, 2], 0.2, loadings=0.6), 0.999, rng=8)
    assert found.var[0.999].ci() == found.es[0.999].ci() == (3, 3)
    value, stderr = found.contributions[0.999].iloc[0]
    assert abs(value - 1) <= 4 * stderr + 1e-9 < 0.1


def test_a_level_on_a_jump_ends_and_says_so():
    book = Portfolio([1000, 1], [0.001, 0.01], loadings=0.4, count=[1, 100])
    with pytest.warns(EstimateWarning, match="jump"):
        found = risk(book, 0.999, rtol=0.05, rng=9)
    assert not found.var[0.999].converged and found.es[0.999].converged
    assert found.es[0.999].rel_error < 0.05


@pytest.mark.parametrize("method", ["crude", "direct", "glasserman-li"])
def test_other_methods(method):
    book = LatticeBook([1, 3], 0.02, 0.4, 200, 0)
    es = var_and_es(book.masses(), 0.995)[1]
    assert_agrees(risk(book.portfolio, 0.995, method=method, rng=10).es[0.995], es)


@pytest.mark.parametrize("budget", [1, 5, 200, 30_000])
def test_a_budget_is_kept_and_shared(budget):
    with pytest.warns(EstimateWarning):
        found = risk(TRAP, (0.99, 0.9999), rtol=1e-4, max_evaluations=budget, rng=11)
    assert all(e.evaluations <= budget and not e.converged for e in found.es.values())
    assert "budget" in repr(found) and len(found.contributions[0.99]) == 2
    if budget == 30_000:
        assert all(e.rel_error < 0.01 for e in found.es.values())
        assert (found.contributions[0.9999]["stderr"] < 30).all()


def test_the_result_prints_and_travels():
    found = risk(TRAP, np.array([0.999, 0.99]), contributions=False, rng=12)
    assert found.levels == (0.99, 0.999) and not found.contributions
    assert "99.9%" in repr(found) and "99.9%" in found._repr_html_()
    assert json.loads(json.dumps(found.to_dict()))["es"]["0.99"]["value"] == found.es[0.99].value
    assert pickle.loads(pickle.dumps(found)).var[0.99].ci() == found.var[0.99].ci()


@pytest.mark.parametrize("levels", [99.9, (), 1, (0.9, math.nan), "0.99", None])
def test_bad_levels_are_named(levels):
    with pytest.raises((ValueError, TypeError), match="levels"):
        risk(TRAP, levels)
