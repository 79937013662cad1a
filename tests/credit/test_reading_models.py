"""Transition matrices as they are published, and the books of migration and CreditRisk+."""

import io
import math

import numpy as np
import pandas as pd
import pytest

from rarekit import TableError, TableWarning
from rarekit.credit import Migration, read_credit_risk_plus, read_migration, read_transitions, risk
from tests.credit.books import EXACT

MATRIX = "From/To,A,B,D\nA,90,10,0\nB,10,80,10\n"
SPREADS = {"A": 0.01, "B": 0.06}
BOOK = "Id,EAD,Rating,Maturity,LGD,rho\nx,100,a,3,0.6,0.2\ny,200,B,11,0.3,0.3\nz,50,A,0.5,1,0.1\n"
GCPM = (
    "Number;Name;Business;Country;EAD;LGD;PD;Default;A;B\n"
    "1;Alder Mills;Mills;X;900;0,5;0,02;Bernoulli;1;0\n"
    "2;Birch Freight;Freight;X;700;0,4;0,1;Bernoulli;0,2;0,5\n"
    "100000;Pool A;misc;misc;30;0,2;12,5;Poisson;0;1\n"
)


def bonds(book=BOOK, matrix=MATRIX, spreads=SPREADS, **options):
    return read_migration(io.StringIO(book), io.StringIO(matrix), spreads, **options)


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        ",A,B,D\nA,0.9,0.1,\nB,0.1,0.8,0.1\nD,0,0,1\n",
        "One-year rates (%)\n\nRating;A;B;Default\nA;90,0;10,0;-\nB;10,0;80,0;10,0\nSource: ours\n",
        ",A,B,D,NR\nA,72%,8%,0%,20%\nB,9%,72%,9%,10%\n",
        "From,A,B,WR,Default,Total\nA,72,8,20,0,100\nB,9,72,10,9,100\n",
        ",A,B,D,Not rated\nB,9,72,9,10\nA,72,8,0,20\nNot rated,0,0,0,100\n",
        "A,B,D\n0.9,0.1,0\n0.1,0.8,0.1\n0,0,1\n",
        "Grade,1,2,D\n1,90,10,0\n2,10,80,10\n",
        "Grade,1,2,3\n1,90,10,0\n2,10,80,10\n3,0,0,100\n",
        ",,A,B,D\nFrom,A,90,10,0\n,B,10,80,10\n",
        "From,A,B,D,Remarks\n,%,%,%,\nA,90,10,0,checked\nB,10,80,10,\n",
        "Rating,Issuers,A (%),B (%),Default (%)\nA,120,90,10,0\nB,300,10,80,10\n",
        "From/to,A,B,D\nA,90,10,0\n,(7.2),(3.1),(0.0)\nB,10,80,10\n,(1.2),(3.1),(1.0)\n",
        ",Rating,A,B,D\n0,A,90,10,0\n1,B,10,80,10\n",
        ",C,D,Default\nC,90,10,0\nD,10,80,10\n",
        ",A,B,D\nA,90.009,10.001,0\nB,9.999,79.992,9.999\n",
    ],
)
def test_every_form_of_a_matrix_gives_the_same_chances(text):
    expected = [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0, 1]]
    assert np.allclose(read_transitions(io.StringIO(text)), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B,D\nA,72,8,0\nB,9,72,9\n", "'A'.*adds up to 80.*not rated"),
        (",A,B,D\nA,90,10,0\nB,10,80,0\nD,0,10,100\n", "transpose"),
        (",D,B,A\nA,0,10,90\nB,10,80,10\n", "best to default"),
        (",A,AA,B,D\nA,90,5,4,1\nAA,5,94,1,0\nB,5,1,84,10\n", "best to default"),
        (",weak,good,D\nweak,80,10,10\ngood,10,90,0\n", "best to default"),
        (",A,B,CCC\nA,90,10,0\nB,10,80,10\n", "last state.*default.*'CCC'"),
        (",A,B\nA,90,10\nB,20,80\n", "last state.*default"),
        (",A,B,D\nA,90,10,0\nC,10,80,10\n", "'C' is not"),
        (",A,B,D\nA,90,ten,0\nB,10,80,10\n", "row 2, column 'B'"),
        (",A,B,D\nA,101,-1,0\nB,10,80,10\n", "'A' to 'B'"),
        ("A,B,D\n0.9,0.1,0\n0.1,0.8,0.1\n0,0,1\n0,0,1\n", "start with its rating"),
    ],
)
def test_a_bad_matrix_is_refused(text, message):
    with pytest.raises(TableError, match=message):
        read_transitions(io.StringIO(text))


def test_bonds_are_revalued_by_the_stated_formula():
    book = bonds()
    expected = [[100, 100 * math.exp(-0.1), 40], [200 * math.exp(0.5), 200, 140], [50, 50, 0]]
    assert np.allclose(book.values, expected) and book.rating == ("A", "B", "A")
    assert np.allclose(book.loadings.ravel() ** 2, [0.2, 0.3, 0.1]) and book.ids == ("x", "y", "z")
    assert book.expected_loss == pytest.approx(10 - 10 * math.exp(-0.1) + 26 - 20 * math.exp(0.5))
    assert bonds(BOOK.replace(",3,", ",40,")).values[0].tolist() == [100, 40, 40]


def test_other_forms_of_the_inputs_give_the_same_values(tmp_path):
    expected = bonds().values
    months = "EAD,Rating,Maturity (months),LGD,rho\n100,A,36,0.6,0.2\n200,B,,0.3,0.3\n"
    assert np.allclose(bonds(months, maturity=11).values, expected[:2])
    dates = "EAD,Rating,Maturity date,LGD,rho\n100,A,30/06/2029,0.6,0.2\n"
    assert np.allclose(bonds(dates, as_of="2026-06-30").values, expected[:1], rtol=1e-4)
    for text in (
        "Rating,Spread (bp)\nA,100\nb,600\nD,\n",
        "B;6%\nA;1%\n",
        "Spread,Rating\n0.01,A\n0.06,B\n",
    ):
        assert np.allclose(bonds(spreads=io.StringIO(text)).values, expected)
    with pd.ExcelWriter(path := tmp_path / "all.xlsx") as file:
        for name, text in (("Book", BOOK), ("Matrix", MATRIX), ("S", "R,Spread\nA,.01\nB,.06")):
            pd.read_csv(io.StringIO(text)).to_excel(file, sheet_name=name, index=False)
    assert np.allclose(read_migration(path, "Matrix", "S").values, expected)
    frame = pd.read_csv(io.StringIO(MATRIX))
    assert np.allclose(read_migration(path, frame, pd.Series(SPREADS)).values, expected)
    assert Migration(expected, list("ABA"), frame).expected_loss == bonds().expected_loss
    backwards = pd.DataFrame(expected[:, ::-1], columns=list("dba"))
    assert Migration(backwards, list("ABA"), frame).expected_loss == bonds().expected_loss


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"book": BOOK.replace(",B,", ",Q,")}, "row 3, column 'Rating'.*not one of A, B"),
        ({"book": BOOK.replace(",11,", ",365,")}, "row 3, column 'Maturity'.*months or days"),
        ({"book": BOOK.replace(",11,", ",,")}, "row 3.*maturity="),
        ({"book": "EAD,Rating,Maturity\n1,A,2030-01-31\n"}, "as_of"),
        ({"book": "EAD,Rating,Maturity\n1,A,2020-01-31\n", "as_of": "2026-01-01"}, "row 2.*after"),
        ({"book": "EAD,Rating\n1,A\n"}, "maturity"),
        ({"book": "EAD,Rating,Maturity,Count\n1,A,2,30\n"}, "no pools"),
        ({"spreads": {"A": 0.01}}, "no value for 'B'"),
        ({"spreads": {"A": 100, "B": 600}}, "add bp or %"),
        ({"spreads": {"A": -0.01, "B": 0.06}}, "0 or more"),
        ({"as_of": "June"}, "as_of must be a date"),
    ],
)
def test_a_bad_book_of_bonds_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        bonds(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"book": BOOK.replace(",B,", ",B-,")}, "treats B- as B"),
        ({"book": "EAD,Rating,Term,LGD,rho\n1,A,36,1,0.2\n"}, "36 years"),
        ({"book": "EAD,Rating,Maturity,LGD,LGD std,rho\n1,A,3,.5,.2,.2\n"}, "LGD is fixed"),
        ({"spreads": {"A": 0.4, "B": 0.9}}, "narrowest spread is 40%"),
        ({"spreads": {"A": 0.06, "B": 0.01}}, "B is below"),
    ],
)
def test_what_may_be_misread_is_warned_of(changes, message):
    with pytest.warns(TableWarning, match=message):
        bonds(**changes)


def test_an_obligors_bonds_migrate_together():
    text = "Borrower ID,EAD,Rating,Maturity,LGD,rho\n7,100,B,3,1,0.2\n7,50,A,3,1,0.2\n"
    with pytest.warns(TableWarning, match="different ratings: '7'") as caught:
        book = bonds(text)
    assert (book.obligors, book.rating, len(caught)) == (1, ("B", "B"), 1)
    assert not any("different PDs" in note for note in book.notes)


@pytest.mark.parametrize(
    "variances",
    [{"B": 1.5, "A": 0.25}, [0.25, 1.5], io.StringIO("Sector;Variance\nA;0,25\nB;1,5\n")],
)
@pytest.mark.filterwarnings("ignore:.*taken from the column 'Business'")
def test_gcpms_layout(variances):
    book = read_credit_risk_plus(io.StringIO(GCPM), variances)
    assert book.pd.tolist() == [0.02, 0.1, 12.5] and book.expected_loss == pytest.approx(112)
    assert book.weights.tolist() == [[1, 0], [0.2, 0.5], [0, 1]]
    assert (book.factor_names, book.variances.tolist()) == (("A", "B"), [0.25, 1.5])


def test_the_published_example_from_its_own_columns():
    case = EXACT["credit_risk_plus_example_1a"]
    loans = pd.DataFrame({"Exposure": case["exposure"], "Default rate": case["pd"], "LGD": 1})
    loans["Standard deviation"] = loans["Default rate"] / 2
    found = risk(read_credit_risk_plus(loans), (0.99, 0.999))
    for level, published in case["published"].items():
        assert found.var[float(level)].value == pytest.approx(published, rel=0.003)


def test_sector_labels_and_counts():
    text = "EAD,PD,LGD,Sector,Count\n10,0.01,1,Oil,300\n20,0.02,1,Retail,1\n"
    book = read_credit_risk_plus(io.StringIO(text), {"Retail": 2, "oil": 1})
    assert book.weights.tolist() == [[1, 0], [0, 1]] and book.variances.tolist() == [1, 2]
    assert book.expected_loss == pytest.approx(30.4)
    assert read_credit_risk_plus(io.StringIO(text), 0.5).factor_names == ("Economy",)
    with pytest.warns(TableWarning, match="squares"):
        book = read_credit_risk_plus(io.StringIO(text), io.StringIO("S,Std\nOil,.5\nRetail,2\n"))
    assert book.variances.tolist() == [0.25, 4]


def test_doubtful_pools_and_missing_variances():
    with pytest.warns(TableWarning, match="expected number of defaults.*row 3"):
        read_credit_risk_plus(io.StringIO("EAD,PD,LGD\n1,0.01,1\n2,2.5,1\n"), 1)
    with pytest.raises(TableError, match=r"row 4.*Bernoulli"):
        read_credit_risk_plus(io.StringIO(GCPM.replace("Poisson", "Bernoulli")), 1)
    with pytest.raises(TableError, match=r"needs variances=.*A.*B"):
        read_credit_risk_plus(io.StringIO(GCPM))
    with pytest.raises(TableError, match="no value for 'B'"):
        read_credit_risk_plus(io.StringIO(GCPM), {"A": 1})
    text, variances = "EAD,PD,LGD,Oil,Gas\n1,0.01,1,0.2,0.5\n", {"Gas": 2, "Oil": 1}
    with pytest.raises(TableError, match=r"columns=\{'weights'"):
        read_credit_risk_plus(io.StringIO(text), variances)
    book = read_credit_risk_plus(io.StringIO(text), variances, columns={"weights": "Oil, Gas"})
    assert book.variances.tolist() == [1, 2]
