"""Numbers, text and spreadsheets as a reader sees them."""

import base64
import csv
import html
import io
import json
import math
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.figure
import matplotlib.image
import nbformat
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.core import Run, Statistic
from rarekit.reports import load, page, results
from rarekit.reports.page import blocks, figures, formatting, render, spreadsheets
from rarekit.reports.page.assemble import assemble
from rarekit.reports.parameters import template
from tests.reports.checks import on_a_phone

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


@pytest.mark.parametrize(
    ("amount", "stderr", "text"),
    [
        (91_437_210, 180_000, "91.4 million"),
        (91_437_210, 3e6, "91 million"),
        (91_037_210, 100, "91.0 million"),
        (-2.5643e9, None, "−2.56 billion"),
        (999_960, 100, "1.000 million"),
        (12_345.6, None, "12,300"),
        (5e6, None, "5 million"),
        (0.0, None, "0"),
        (3.21e-7, 1e-8, "3.2×10⁻⁷"),
    ],
)
def test_money_is_rounded_to_its_error(amount, stderr, text):
    assert page.money(amount, stderr=stderr) == text


def test_money_and_odds_of_estimates():
    loss = estimate(Statistic.of(91_437_210, 180_000))
    assert page.money(loss, "EUR") == "91.4 million EUR"
    shown = formatting.describe(loss.to_dict() | {"money": True})
    assert shown[:2] == ("91.4 million", "91.1 to 91.8 million")
    assert page.odds(estimate(Statistic.of(1e-3, 1e-5))) == "about 1 in 1,000"
    assert page.odds(estimate(Statistic(1.0, 0.02, log_scale=-400 * math.log(10)))).endswith(
        "10⁴⁰⁰"
    )
    assert page.odds(estimate(Statistic.not_reached(1e-9))) == "too small to measure"


@settings(derandomize=True, deadline=None)
@given(st.text("a1 $*_`[]{}<>&#|%!:/.-=", min_size=1) | st.sampled_from(["0.5", "a\\b", *AWKWARD]))
def test_values_stay_text_in_code_and_maths(name):
    name = " ".join(name.split())
    for source in ("x `a {v}` y", "x $a {v}$ y", "x $$a {v}$$ y", "x\n```\na {v}\n```\ny"):
        markup = render.markdown(formatting.fill_markdown(source, {"v": name}))
        typeset = str.maketrans({"−": "-", "⧵": "\\", "‘": "`", "–": "--", "—": "---"})
        shown = "".join(visible(markup).split()).translate(typeset)
        assert shown == "".join(f"xa{name}y".split()) and "bad-maths" not in markup, source


def test_a_figure_is_drawn_again_for_a_phone_and_left_as_it_was():
    figure = matplotlib.figure.Figure(figsize=(7.2, 3))
    for ax in figure.subplots(1, 2):
        ax.plot([0, 1], label="a long label, " * 3)
        ax.legend()
    found = re.findall(r'base64,([^"]+)', figures.block(figure, ""))
    narrow, wide = (matplotlib.image.imread(io.BytesIO(base64.b64decode(x))).shape for x in found)
    assert narrow[1] < 4.3 * figures.DPI < narrow[0] and wide[1] > 2 * wide[0]
    assert figure.get_figwidth() == 7.2 and figure.axes[0].get_legend()


def test_a_wide_table_is_stacked_and_the_browser_sees_one_that_is_not(tmp_path):
    heads, row = ["Name", *"ABCDEF"], ["Société Générale", *["1,234,567.89"] * 6]
    table = blocks.table(heads, [row], [False] + [True] * 6)
    for markup, fits in [(table, True), (table.replace("stacked", ""), False)]:
        (tmp_path / "report.html").write_bytes(render.document("Wide", [markup]))
        assert (on_a_phone(tmp_path)[1] == []) == fits


def test_a_figures_own_legend_moves_below_on_a_phone():
    figure = matplotlib.figure.Figure(figsize=(7.2, 3))
    figure.subplots().plot([0, 1], label="a label that is wider than most of a phone")
    figure.legend(loc="outside upper left")
    assert "<source" in figures.block(figure, "") and len(figure.legends) == 1


def test_characters_that_the_font_lacks_are_left_to_the_browser(recwarn):
    ax = matplotlib.figure.Figure().subplots()
    ax.set_xlabel(page.label("三菱商事\uffff"), family="DejaVu Sans")
    images = re.findall(r'svg\+xml;base64,([^"]+)', figures.block(ax, ""))
    assert len(images) == 2 and not recwarn
    for image in images:
        assert "三菱商事" in "".join(ElementTree.fromstring(base64.b64decode(image)).itertext())


def test_what_xml_forbids_is_left_out_of_spreadsheets():
    table = [{"na\ufffeme": "A\uffffB\x00\ud800", "terms": {"a": 1}}]
    table = pd.DataFrame(table, dtype=object)
    book = openpyxl.load_workbook(io.BytesIO(spreadsheets.to_xlsx({"s\uffff\x01": table})))
    assert list(book["s"].values) == [("name", "terms"), ("AB", "{'a': 1}")]
    assert "AB," in spreadsheets.to_csv(table).decode()


def test_a_missing_date_is_null():
    table = pd.DataFrame({"day": pd.to_datetime(["2024-01-02", None])})
    found = json.loads(results.dumps({"table": table, "more": [pd.NaT, pd.NA]}))
    assert found == {"table": [{"day": "2024-01-02T00:00:00"}, {"day": None}], "more": [None, None]}


def test_the_summary_comes_first_and_a_closed_section_keeps_downloads_in_sight(monkeypatch):
    cell = nbformat.v4.new_code_cell()

    def display(data, raw, metadata):
        cell.outputs.append(nbformat.v4.new_output("display_data", data, metadata=metadata))

    monkeypatch.setattr("IPython.display.display", display)
    with matplotlib.rc_context():
        page.title("Title")
    page.headline(page.Answer("var", "VaR", 91_437_210.0, "EUR", money=True))
    page.section("Method", closed=True)
    page.text("hidden")
    page.spreadsheet("a.csv", [{"a": 1}])
    page.section("After")
    page.summary("First.", "", "<Second>.")
    notebook = nbformat.v4.new_notebook(cells=[cell])
    notebook.metadata.update(nbformat.from_dict({"papermill": {"duration": 1}, "rarekit": {}}))
    files = assemble(template.find("tail", Path()), notebook, {}, [])
    markup = files["report.html"].decode().partition("<main>")[2]
    parts = ["Title", "First. &lt;Second&gt;.", "91.4 million", "No warnings", "a.csv", "<details"]
    places = [markup.index(part) for part in [*parts, "Method", "hidden", "</details>", "After"]]
    assert places == sorted(places)
    assert json.loads(files["results.json"])["summary"] == "First. <Second>."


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
