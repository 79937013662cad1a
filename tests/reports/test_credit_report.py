"""The credit template, against the exact convolution of the sample book and of small ones."""

import html
import re
from pathlib import Path

import openpyxl
import pytest

import rarekit as rk
from tests.credit.books import REFERENCE
from tests.credit.convolution import LatticeBook, var_and_es

RUNS = Path(__file__).parents[2] / "papermill_runs"
AWKWARD_NAMES = ["=1+1", "<script>alert(1)</script>", r"A$ \frac{ US$", "_a *b* [c](d)"]


def report(source, parameters, out):
    """The results, the page's visible text and the spreadsheet's rows by sheet."""
    found = rk.reports.load(rk.reports.run(source, parameters, out=out, workers=1))
    page = (out / "report.html").read_text("utf-8")
    assert "<script" not in page
    sheets = {}
    for sheet in openpyxl.load_workbook(out / "credit.xlsx"):
        assert all(cell.data_type != "f" for row in sheet.rows for cell in row)
        header, *rows = sheet.values
        sheets[sheet.title] = [dict(zip(header, row)) for row in rows]
    return found, html.unescape(re.sub("<[^>]*>", "", page)), sheets


def assert_close(estimate, truth, rtol):
    assert abs(estimate["value"] - truth) < 4 * estimate["stderr"] <= 4 * rtol * estimate["value"]


def test_the_example(tmp_path):
    found, text, sheets = report(RUNS / "credit.yaml", {"rtol": 0.005}, tmp_path)
    assert found["warnings"] == [] and "book is synthetic" in text
    by_level = dict(zip((0.99, 0.999, 0.9999), found["values"]["by_level"], strict=True))
    names = {row["Id"]: row for row in sheets["Contributions"]}
    for row in (row for row in REFERENCE["book"] if row["level"] in by_level):
        if measure := {"var": "VaR", "es": "ES"}.get(row["measure"]):
            column = f"{measure}, {'t(5)' if row['dof'] else 'Gaussian'}"
            assert_close(by_level[row["level"]][column], row["value"], 0.005)
        elif row["dof"] is None:
            name = names[row["measure"]]
            part = {"value": name["ES 99.9%"], "stderr": name["ES 99.9% stderr"]}
            assert_close(part, row["value"], 0.03)
    es = found["estimates"]["es"]
    assert_close(es, 91_567_220, 0.005)
    for sheet, rows in (("Contributions", 1000), ("Sectors", 8)):
        assert len(sheets[sheet]) == rows
        assert sum(row["ES 99.99%"] for row in sheets[sheet]) == pytest.approx(es["value"])
        assert sum(row["Exposure"] for row in sheets[sheet]) == 984_925_000
    # Large names put this book's VaR a few percent above the formula for small ones.
    assert all(0 < row["Difference"] < 0.1 for row in found["values"]["basel"])


def test_a_users_book_with_sectors_a_t_copula_and_awkward_names(write, tmp_path):
    rows = [f"00{k};{name};1.000;1%;100%;0,25;30;{name}" for k, name in enumerate(AWKWARD_NAMES)]
    text = "\n".join(["ID;Name;Größe;PD;LGD;rho;Count;Sector", *rows])
    (tmp_path / "book.csv").write_bytes(text.encode("cp1252"))
    pairs = [f"{a};{b};0" for k, a in enumerate(AWKWARD_NAMES) for b in AWKWARD_NAMES[:k]]
    write("sectors.csv", "\n".join(["first;second;correlation", *pairs]))
    parameters = {
        "portfolio": "book.csv",
        "sector_correlation": "sectors.csv",
        "columns": {"exposure": "Größe"},
        "decimal": ",",
        "encoding": "cp1252",
        "levels": [0.999],
        "dof": 4,
        "currency": "US$ or A$",
    }
    found, text, sheets = report("credit", parameters, tmp_path / "out")
    for dof, column in ((4, "ES, t(4)"), (None, "ES, Gaussian")):
        es = var_and_es(LatticeBook(1, 0.01, 0.5, 30, range(4), dof=dof).masses(), 0.999)[1]
        assert_close(found["values"]["by_level"][0][column], 1000 * es, 0.002)
    assert found["estimates"]["es"]["value"] == found["values"]["by_level"][0]["ES, t(4)"]["value"]
    assert all(name in text for name in AWKWARD_NAMES) and "synthetic" not in text
    assert {row["Name"] for row in sheets["Contributions"]} == set(AWKWARD_NAMES)
    assert {row["Id"] for row in sheets["Contributions"]} == {"000", "001", "002", "003"}
    assert "t(4) copula with 4 factors" in text and len(found["inputs"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("pd", "es"), [(0.002, 8), (0, 0)])
def test_one_loan_on_a_chosen_sheet(pd, es, write, tmp_path):
    workbook = openpyxl.Workbook()
    for sheet, exposure in ((workbook.active, 7), (workbook.create_sheet("Now"), 100)):
        sheet.append(["EAD", "PD", "LGD"])
        sheet.append([exposure, pd, 0.4])
    workbook.save("book.xlsx")
    parameters = {"portfolio": "book.xlsx", "sheet": "Now", "level": 0.99}
    found, text, _ = report("credit", parameters, tmp_path / "out")
    assert found["estimates"]["es"]["value"] == pytest.approx(es)
    assert any("Basel corporate formula" in warning for warning in found["warnings"])
    assert not re.search(r"\bnan\b", text)


@pytest.mark.slow
def test_a_bad_cell_is_named(write, tmp_path):
    write("book.csv", "id,exposure,pd\na,100,0.01\nb,-5,0.01\n")
    with pytest.raises(Exception, match=r"book\.csv.*3.*exposure"):
        rk.reports.run("credit", {"portfolio": "book.csv"}, out=tmp_path / "out")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"levels": [99.9]}, "levels"),
        ({"levels": []}, "1 to 50"),
        ({"level": 0.001}, "at least 0.5"),
        ({"dof": 0.01}, "dof"),
        ({"sector_correlation": 30}, "sector_correlation"),
        ({"top": 1000}, "at most 50"),
    ],
)
def test_bad_parameters_are_refused_before_a_kernel_starts(
    parameters, message, tmp_path, no_kernel
):
    with pytest.raises(Exception, match=message):
        rk.reports.run(RUNS / "credit.yaml", parameters, out=tmp_path)
