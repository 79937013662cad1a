import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize, stats

import rarekit as rk
from studies.cases import heavy
from studies.cases.general import HEDGING, HEDGING_TRUTH, tail
from tests.helpers import assert_agrees


@pytest.mark.parametrize("dim", [1, 2, 7, 400])
def test_a_plane_has_one_point_and_exact_formulas(dim):
    normal = stats.uniform_direction(dim + 1).rvs(random_state=0)[:dim]
    normal /= np.linalg.norm(normal)
    (way,) = rk.design_points(
        rk.Problem(lambda x: -np.exp(x @ normal), dim), below=-(np.e**5), rng=0
    )
    assert way.beta == pytest.approx(5, abs=1e-4)
    assert way.x == pytest.approx(5 * normal, abs=0.01)
    assert way.importance == pytest.approx(normal**2, abs=1e-3)
    assert (way.form, way.sorm, way.share) == pytest.approx((tail(5), tail(5), 1), rel=0.01)


def test_sorm_is_breitungs_formula_on_a_rotated_paraboloid():
    turn, bends = stats.ortho_group(4).rvs(random_state=1), np.array([0.3, 0.1, -0.1])

    def score(x):
        y = x @ turn
        return y[:, 0] - y[:, 1:] ** 2 @ bends / 2

    (way,) = rk.design_points(rk.Problem(score, 4), above=4, rng=0)
    assert way.beta == pytest.approx(4, abs=1e-4)
    assert way.sorm == pytest.approx(tail(4) / np.sqrt(np.prod(1 + 4 * bends)), rel=0.01)


def test_a_saddle_gives_way_to_the_two_points_beside_it():
    ways = rk.design_points(rk.Problem(lambda x: x[:, 0] + x[:, 1] ** 2 / 4, 2), above=6, rng=0)
    assert sorted(tuple(way.x.round(1)) for way in ways) == [(2, -4), (2, 4)]
    assert [way.share for way in ways] == pytest.approx([0.5, 0.5], abs=0.04)


def test_points_are_in_the_users_units_and_an_idle_input_has_no_importance():
    laws = {"load": stats.lognorm(0.3), "idle": stats.expon(), "strength": stats.norm(5, 0.5)}
    matrix = [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]
    problem = rk.Problem(lambda x: x[:, 2] - x[:, 0], marginals=laws, correlation=matrix)
    (way,) = rk.design_points(problem, below=0, rng=0)
    best = optimize.minimize_scalar(lambda x: np.hypot(np.log(x) / 0.3, (x - 5) / 0.5), (3, 5))
    assert way.beta == pytest.approx(best.fun, abs=1e-3)
    assert way.x[[0, 2]] == pytest.approx([best.x] * 2, rel=2e-3)
    assert way.importance[1] < 1e-4
    assert str(way).startswith("load = ")


def test_the_catastrophe_comes_first_and_the_ordinary_claims_second():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        jump, body = rk.design_points(heavy.insurer(50), above=104, rng=0)
    assert jump.importance[50] > 0.99
    assert body.x[:50] == pytest.approx(np.full(50, 104 / 50), rel=0.01)
    assert abs(body.share - stats.gamma.sf(104, 50) / 8.4026e-8) < 4 * body.share_stderr < 0.04


def test_each_of_ten_heavy_claims_is_a_way():
    ways = rk.design_points(heavy.alike(stats.lognorm(1), 10), above=400, rng=0)
    assert sorted(way.x.argmax() for way in ways) == list(range(10))
    assert [way.share for way in ways] == pytest.approx([0.1] * 10, abs=0.025)
    assert sum(way.sorm for way in ways) == pytest.approx(1.3199e-8, rel=0.1)
    assert_agrees(ways.probability, 1.3199e-8)


def test_a_list_that_is_cut_off_says_how_much_it_holds():
    with pytest.warns(rk.EstimateWarning, match="Raise most="):
        ways = rk.design_points(rk.Problem(lambda x: x.max(axis=1), 30), above=5, most=3, rng=0)
    assert sum(way.share for way in ways) == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize(
    ("problem", "event", "truth"),
    [
        (HEDGING, {"below": -2.4}, HEDGING_TRUTH[0]),
        (rk.Problem(lambda x: x.min(axis=1), 2), {"above": 3}, tail(3) ** 2),
        (rk.Problem(lambda x: (x**2).sum(axis=1), 5), {"above": 40}, stats.chi2.sf(40, 5)),
    ],
    ids=["jumps", "corner", "shell"],
)
def test_a_score_that_defeats_the_formulas_says_so(problem, event, truth):
    with pytest.warns(rk.EstimateWarning) as caught:
        ways = rk.design_points(problem, **event, rng=0)
    assert any("SORM" in str(warning.message) for warning in caught)
    assert np.isnan(ways[0].sorm)
    assert_agrees(ways.probability, truth, truth / 400)


def test_medians_inside_the_event_give_a_negative_beta():
    with pytest.warns(rk.EstimateWarning, match="medians"):
        (way,) = rk.design_points(rk.Problem(lambda x: x[:, 0], 2), above=-1, rng=0)
    assert (way.beta, way.form) == pytest.approx((-1, tail(-1)), abs=1e-4)


def test_an_impossible_event_has_no_points():
    with pytest.warns(rk.EstimateWarning):
        ways = rk.design_points(rk.Problem(lambda x: np.tanh(x[:, 0]), 2), above=2, rng=0, rtol=0.1)
    assert ways == ()
    assert any("No design point" in text for text in ways.warnings)
    plt.close(rk.plot.design_points(ways).figure)


@pytest.mark.parametrize("budget", [1, 30, 300, 3000])
def test_no_budget_is_exceeded(budget):
    rows = []
    problem = rk.Problem(lambda x: rows.append(len(x)) or np.abs(x.sum(axis=1)), 3)
    with pytest.warns(rk.EstimateWarning):
        ways = rk.design_points(problem, above=9, max_evaluations=budget, rng=0)
    assert sum(rows) == ways.probability.evaluations <= budget
    assert budget < 3000 or len(ways) == 2


def test_the_table_and_the_plot_show_names_as_text():
    problem = rk.Problem(lambda x: np.abs(x[:, 0] + x[:, 1] / 2), 2, names=["<b>$a$", "_b"])
    ways = pickle.loads(pickle.dumps(rk.design_points(problem, above=5, rng=0)))
    assert "&lt;b&gt;$a$ = " in ways._repr_html_()
    assert "(80%)" in repr(ways)
    ax = rk.plot.design_points(ways)
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(1)
    assert len(ax.get_legend().get_texts()) == 2
    plt.close(ax.figure)
