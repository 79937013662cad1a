"""The credit template, against the exact convolution of the sample book and of small ones."""

import html
import inspect
import re
from pathlib import Path

import openpyxl
import pytest

import rarekit as rk
from rarekit.reports.subjects.credit import READERS
from tests.credit.books import EXACT, REFERENCE
from tests.credit.convolution import LatticeBook, var_and_es
from tests.reports.checks import assert_plain_and_legible, assert_released_fields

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
    assert found["warnings"] == [] and "book_1000.csv, is synthetic" in text
    opening = text[: text.index("Value at risk, 99.99%")]
    assert re.search(r"9\d\.\d million EUR on average.*t\(5\) copula.* 2\d\d million", opening)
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
    assert_released_fields(tmp_path)
    assert_plain_and_legible(tmp_path)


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


def test_obligors_ratings_and_a_random_lgd(tmp_path):
    exact = EXACT["random_lgd"]
    parameters = {"portfolio": Path(__file__).parents[1] / "credit" / exact["file"]}
    parameters |= {"ratings": exact["ratings"], "lgd_std": 0.25, "levels": [0.999], "rtol": 0.005}
    found, text, sheets = report("credit", parameters | {"compare_dof": None}, tmp_path)
    assert_close(es := found["estimates"]["es"], exact["es"]["0.999"], 0.005)
    assert "125 loans to 48 obligors" in text and "random LGD" in text
    assert (len(sheets["Contributions"]), len(sheets["Obligors"])) == (125, 48)
    for column in ("ES 99.9%", "Exposure", "Expected loss"):
        loans = [row[column] for row in sheets["Contributions"] if row["Obligor"] == "C24"]
        (whole,) = (row[column] for row in sheets["Obligors"] if row["Id"] == "C24")
        assert whole == pytest.approx(sum(loans))
    assert sum(row["ES 99.9%"] for row in sheets["Obligors"]) == pytest.approx(es["value"])


def test_the_migration_example(tmp_path):
    found, text, _ = report(RUNS / "credit_migration.yaml", {"rtol": 0.02}, tmp_path)
    causes = found["values"]["causes"][-1]
    assert found["warnings"] == [] and found["parameters"]["model"] == "migration"
    assert causes["Default"] + causes["Downgrade"] == pytest.approx(
        found["estimates"]["es"]["value"]
    )
    assert f"Defaults cause {causes['Share of default']:.0%}" in text and "not rated" in text


def test_the_credit_risk_plus_example(tmp_path):
    found, text, sheets = report(RUNS / "credit_risk_plus.yaml", {}, tmp_path)
    es, wider = (found["estimates"][name]["value"] for name in ("es", "es_other_model"))
    assert found["warnings"] == [] and "CreditRisk+ with 3 sectors" in text and wider > 1.1 * es
    assert sum(row["ES 99.99%"] for row in sheets["Contributions"]) == pytest.approx(es)


@pytest.mark.slow
def test_the_downturn_example(tmp_path):
    found, text, _ = report(RUNS / "credit_random_lgd.yaml", {"rtol": 0.01}, tmp_path)
    assert "downturn LGD" in text and found["estimates"]["es"]["value"] > 1.1 * 62_763_015


def test_every_option_of_the_readers_is_a_parameter():
    template = (Path(rk.reports.__file__).parent / "templates" / "credit.py").read_text("utf-8")
    for reader in READERS.values():
        for name in set(inspect.signature(reader).parameters) - {"source", "options"}:
            assert f"\n{name}: " in template and f'"{name}": {name}' in template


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
        ({"variances": 1, "dof": 5}, "takes no 'dof'"),
        ({"variances": 1, "lgd_std": 0.2}, "takes no 'lgd_std'"),
        ({"spreads": {"A": 0.01}}, "needs both"),
        ({"maturity": 3}, "default model takes no 'maturity'"),
    ],
)
def test_bad_parameters_are_refused_before_a_kernel_starts(
    parameters, message, tmp_path, no_kernel
):
    with pytest.raises(Exception, match=message):
        rk.reports.run(RUNS / "credit.yaml", parameters, out=tmp_path)
