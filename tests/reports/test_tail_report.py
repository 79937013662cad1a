"""The tail template, against answers known by other means."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import stats

import rarekit as rk
from rarekit.reports.page import spreadsheets
from rarekit.reports.plan import make_plan
from rarekit.reports.subjects import tail
from tests.reports.checks import assert_plain_and_legible, assert_released_fields

RUNS = Path(__file__).parents[2] / "papermill_runs"
SCORE = """
import numpy as np
import rarekit as rk

def score(x, shift=0.0):
    return {expression} + shift

def build(dim=2):
    return rk.Problem(score, dim, sensitivity_weights=lambda x: {{"$mean": x[:, 0]}})

problem = build()
"""


def agrees(entry, truth, truth_stderr=0.0, rtol=0.06):
    assert entry["rel_error"] <= rtol
    assert abs(entry["value"] - truth) <= 4 * np.hypot(entry["stderr"], truth_stderr), entry[
        "value"
    ]


def test_the_default_is_the_hedging_example(tmp_path):
    found = rk.reports.load(rk.reports.run("tail", out=tmp_path, workers=1))
    agrees(found["estimates"]["probability"], 3.132e-6, 6.4e-9, rtol=0.02)
    agrees(found["estimates"]["expected_shortfall"], -2.56425, 2.4e-4, rtol=0.005)
    assert found["warnings"] == []
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.search(r"is about 1 in 3\d0,000, .* after the last rebalancing", found["summary"])
    assert "The shares are uncertain by up to 6 percentage points." in page  # of 300 scenarios
    parts = [
        "95% interval",
        "No warnings",
        "ways this",
        "<img",
        "Quantiles",
        "look like",
        "seed and versions",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert not re.search(r'<script|(src|href)="(?!data:)', page)
    assert_released_fields(tmp_path)
    assert_plain_and_legible(tmp_path)


def test_your_own_model_and_an_edit_to_it(write):
    parameters = {"model": "mine.py:problem", "above": 5, "tail_levels": [1e-6], "rtol": 0.05}
    write("mine.py", SCORE.format(expression="x[:, 0]"))
    found = rk.reports.load(rk.reports.run("tail", parameters, workers=1))
    beyond = stats.norm.pdf(5) / stats.norm.sf(5)
    agrees(found["estimates"]["probability"], stats.norm.sf(5))
    agrees(found["estimates"]["expected_shortfall"], beyond)
    agrees(found["estimates"]["quantile_1e-06"], stats.norm.isf(1e-6))
    agrees(found["estimates"]["sensitivity_$mean"], beyond)
    _, *rows = openpyxl.load_workbook("out/tail/tail.xlsx")["scenarios"].values
    assert len(rows) == 300 and all(score == x0 >= 5 for score, x0, _ in rows)

    write("mine.py", SCORE.format(expression="np.sin(x[:, 0])"))
    edited = rk.reports.load(rk.reports.run("tail", parameters | {"tail_levels": []}, workers=1))
    assert edited["inputs"][0]["sha256"] != found["inputs"][0]["sha256"]
    assert not edited["estimates"]["probability"]["converged"]
    page = Path("out/tail/report.html").read_text("utf-8")
    assert page.index(">not reached<") < page.index('class="warnings"') < page.index("<h2")


def test_the_ways_names_and_unit_of_your_own_model(write):
    write(
        "desk.py",
        """
        import numpy as np, rarekit as rk
        from scipy import stats
        laws = {"Rates": stats.norm(0, 20e6), "Credit": stats.norm(0, 19e6), "Idle": stats.norm()}
        problem = rk.Problem(lambda x: np.maximum(x[:, 0], x[:, 1]), marginals=laws)
        """,
    )
    parameters = {"model": "desk.py:problem", "above": 91.4e6, "unit": "EUR", "score_name": "loss"}
    found = rk.reports.load(rk.reports.run("tail", parameters | {"tail_levels": []}, workers=1))
    each = stats.norm.sf([91.4 / 20, 91.4 / 19])
    for way, name, chance in zip(found["values"]["ways"], ["Rates", "Credit"], each, strict=True):
        assert way["causes"] == f"{name} at 91.4 million"
        assert abs(way["share"] - chance / each.sum()) < 4 * way["share_stderr"] < 0.1
    assert re.match(
        r"The chance that the loss is 91.4 million EUR .* 1 in 3\d0,000", found["summary"]
    )
    gap = float(re.search(r"out by ([\d.]+) million EUR", found["summary"])[1])
    assert stats.norm.sf((91.4 - gap) / np.array([20, 19])).sum() / each.sum() == pytest.approx(
        10, 0.3
    )
    agrees(
        found["estimates"]["sensitivity_Rates.loc"],
        stats.norm.pdf(4.57) / 20e6 / each.sum(),
        rtol=0.1,
    )
    assert found["warnings"] == []
    assert_plain_and_legible(Path("out/tail").absolute())


@pytest.mark.parametrize(
    ("level", "unit", "full", "short"),
    [
        (-0.12345, "%", "−12.345%", "−12.3%"),
        (91_437_210, "EUR", "91,437,210 EUR", "91.4 million EUR"),
        (1500, "man-days", "1,500 man-days", "1,500 man-days"),
    ],
)
def test_levels_in_their_unit(level, unit, full, short):
    level = np.float64(level)
    assert (tail.in_full(level, unit), tail.rounded(level, unit)) == (full, short)


def test_input_names_leave_the_users_problem_as_it_was():
    problem = rk.Problem(np.sum, 2)
    assert tail.with_names(problem, ["a", "b"]).names == ("a", "b") and problem.names is None
    with pytest.raises(ValueError, match="1 names for 2 inputs"):
        tail.with_names(problem, ["a"])


def test_an_infinite_score_has_no_shortfall():
    problem = rk.Problem(lambda x: np.where(x[:, 0] > 3.1, np.inf, x[:, 0]), 1)
    assert tail.shortfall(problem, above=3, rng=1, workers=1) is None


def test_the_three_forms_of_your_own_model(write):
    path = write("mine.py", SCORE.format(expression="x[:, 0]"))
    assert tail.build(f"{path}:problem", {}, None).dim == 2
    assert tail.build(f"{path}:build", {"dim": 7}, None).dim == 7
    assert tail.build(f"{path}:score", {"shift": 2}, 3).score(np.ones((1, 3))) == [3]
    for name, settings, message in [
        ("score", {}, "-p dim N"),
        ("build", {"dims": 7}, "Did you mean 'dim'"),
        ("problem", {"dim": 7}, "cannot change"),
    ]:
        with pytest.raises(ValueError, match=message):
            tail.build(f"{path}:{name}", settings, None)


@pytest.mark.parametrize(("dim", "columns"), [(3, 4), (6350, 1)])
def test_the_scenario_sheet_keeps_only_scores_for_a_large_model(dim, columns):
    problem, heads = rk.Problem(lambda x: x.sum(axis=1), dim), ["same"] * (dim + 1)
    table = tail.scenario_table(problem, np.ones((50, dim)), heads)
    assert table.shape == (50, columns) and (table.iloc[:, 0] == dim).all()
    assert spreadsheets.to_xlsx({"scenarios": table})


def test_the_inputs_that_change_most_are_drawn_first():
    x = np.random.default_rng(1).standard_normal((300, 20))
    x[:, 13] += 4 * np.sign(x[:, 13])  # both ways, so its mean does not move
    figure = tail.drivers(rk.Problem(np.sum, 20), x, [f"n{i}" for i in range(20)])
    assert len(figure.axes) == 6 and figure.axes[0].get_xlabel() == "n13"


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"settings.vol_hgh": 0.3}, "'vol_hgh'. Did you mean 'vol_high'"),
        ({"vol_high": 0.3}, "go under 'settings'"),
        ({"model": "hedgeing"}, "Did you mean 'hedging'"),
        ({"model": "fractional_sabr", "settings": {"hurst": 1.5}}, "hurst"),
        ({"above": 1, "below": 0}, "only one of"),
        ({"model": f"{RUNS / 'insurer.py'}:annual_claims"}, "needs a threshold"),
    ],
)
def test_refusals_need_no_kernel(no_kernel, parameters, message):
    with pytest.raises(ValueError, match=message):
        rk.reports.run("tail", parameters)


@pytest.mark.parametrize("path", sorted(RUNS.glob("tail*.yaml")), ids=lambda path: path.stem)
def test_run_files_are_valid(path):
    assert make_plan(str(path), {}, {}, None).template.name == "tail"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(RUNS.glob("tail*.yaml")), ids=lambda path: path.stem)
def test_run_files_run_without_warnings(path, tmp_path):
    assert rk.reports.load(rk.reports.run(path, out=tmp_path))["warnings"] == []
