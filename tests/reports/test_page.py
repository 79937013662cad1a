"""Numbers, text and spreadsheets as a reader sees them."""

import csv
import html
import io
import math
import re
import warnings

import matplotlib.figure
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.core import Run, Statistic
from rarekit.reports import load, page
from rarekit.reports.page import formatting, render, spreadsheets

AWKWARD = ["=1+1", "@SUM(A1)", "+44", "-x", "#N/A", "007", "A$ & <b>B$</b>", "*a* [b](c) `d` _e_"]


def estimate(figure):
    with warnings.catch_warnings(action="ignore"), Run(rng=1) as run:
        return run.estimate(figure, method="given")


def visible(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", markup)).strip()


@pytest.mark.parametrize(
    ("figure", "value", "interval"),
    [
        (Statistic.of(3.1318e-6, 6e-8), "3.13×10⁻⁶", "3.01×10⁻⁶ to 3.25×10⁻⁶"),
        (Statistic.of(-1234567.0, 5000), "−1,235,000", "−1,244,000 to −1,225,000"),
        (Statistic.exact(1.0), "1", "no sampling error"),
        (Statistic.not_reached(2.5e-9), "not reached", "at most 2.5×10⁻⁹"),
        (Statistic.not_reached(), "not reached", "no estimate"),
        (Statistic(2.0, 0.04, log_scale=-400 * math.log(10)), "2.00×10⁻⁴⁰⁰", ""),
    ],
)
def test_estimates_are_rounded_to_their_error(figure, value, interval):
    assert formatting.describe(estimate(figure).to_dict())[:2] == (value, interval)


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-300, 1e300), st.floats(1e-8, 10))
def test_rounding_never_hides_more_than_the_error(value, relative):
    text = formatting.for_terminal(formatting.number(value, value * relative))
    assert abs(float(text.replace(",", "")) - value) <= value * relative / 5


@settings(derandomize=True, deadline=None)
@given(st.text("ab1 $*_`[]()<>&#|\\!:/.~-=\"'", min_size=1) | st.sampled_from(AWKWARD))
def test_names_stay_text_in_html_and_markdown(name):
    name = " ".join(name.split())
    assert visible(formatting.escape(name)) == name
    assert visible(render.markdown(f"x {formatting.escape_markdown(name)} x")) == f"x {name} x"


def test_a_heading_leaves_no_link_open():
    assert render.markdown("## 1. A *b*") == '<h2 id="1-a-b">1. A <em>b</em></h2>\n'


def test_names_stay_text_in_figures():
    ax = matplotlib.figure.Figure().subplots()
    ax.plot([0, 1], label=page.label(r"_A$ \frac US$"))
    assert len(ax.legend().texts) == 1
    ax.figure.savefig(io.BytesIO())  # raises if the dollars start a formula


def test_names_stay_text_in_spreadsheets():
    table = pd.DataFrame({"=id": AWKWARD, "loss": -1.5})
    sheet = openpyxl.load_workbook(io.BytesIO(spreadsheets.to_xlsx({"a/b": table}))).active
    assert [(c.value, c.data_type) for c in sheet["A"]] == [(x, "s") for x in ["=id", *AWKWARD]]
    assert sheet["B2"].value == -1.5
    rows = list(csv.reader(io.StringIO(spreadsheets.to_csv(table).decode("utf-8-sig"))))
    assert [row[0] for row in rows[:5]] == ["'=id", "'=1+1", "'@SUM(A1)", "'+44", "'-x"]
    assert rows[1][1] == "-1.5"


def test_a_spreadsheet_spreads_estimates_and_never_shows_a_miss_as_zero():
    cells = [estimate(Statistic.of(2.0, 0.5)), estimate(Statistic.not_reached(1e-9))]
    table = pd.DataFrame({"p": cells}, index=pd.Index([7, 9], name="id"))
    sheet = openpyxl.load_workbook(io.BytesIO(spreadsheets.to_xlsx({"s": table}))).active
    heads, first, second = sheet.values
    assert heads == ("id", "p", "p stderr", "p low 95%", "p high 95%")
    assert first == pytest.approx((7, 2.0, 0.5, 1.02, 2.98), abs=1e-3)
    assert second == (9, "not reached", None, 0, 1e-9)


@pytest.mark.parametrize(("text", "message"), [('{"format": 2}', "format 2"), ("<", "not JSON")])
def test_load_refuses_what_it_does_not_know(tmp_path, text, message):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        load(tmp_path)
