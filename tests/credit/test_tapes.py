import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.credit import read_portfolio
from rarekit.tables import TableError, TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")


def read(content, **options):
    return read_portfolio(io.StringIO(content.replace(" / ", "\n")), **options)


@pytest.mark.parametrize(
    "heading",
    ["borrower_id", "CustomerID", "Obligor", "Counterparty name", "Client no.", "CPnumber", "LEI"],
)
@pytest.mark.parametrize("loan", ["Loan ID", "facility", "id"])
def test_loans_of_one_borrower_belong_together(heading, loan):
    content = f"{loan},{heading},ead,pd / 1,K1,5,0.1 / 2,K2,5,0.1 / 3,K1,5,0.1"
    book = read(content)
    assert (book.ids, book.obligor, book.obligors) == (("1", "2", "3"), ("K1", "K2", "K1"), 2)
    assert read(content, columns={"obligor": None}).obligors == 3


@pytest.mark.parametrize(
    ("content", "obligors"),
    [
        ("borrower id,name,ead,pd / 1,Smith,5,0.1 / 2,Smith,5,0.1", 2),
        ("borrower id,name,ead,pd / 1,Elm,5,0.1 / 1,Elm Ltd,5,0.1", 1),
        ("borrower,ead,pd / Elm Ltd.,5,0.1 / ELM LTD,5,0.1", 1),
        ("id,borrower,ead,pd / 1,,5,0.1 / 2,,5,0.1 / 3,Elm,5,0.1", 3),
        ("id,borrower,ead,pd / 1,n/a,5,0.1 / 2,n/a,5,0.1 / 3,Various,5,0.1 / 4,Various,5,0.1", 4),
        ("deal,Borrower legal name,ead,pd / 1,Elm,5,0.1 / 2,Elm,5,0.1", 1),
        ("loan name,ead,pd / Term loan,5,0.1 / Term loan,5,0.1", 2),
        ("name,ead,pd,count / Retail,5,0.1,10 / Retail,5,0.2,20", 30),
    ],
)
def test_who_counts_as_one_obligor(content, obligors):
    assert read(content).obligors == obligors


def test_loans_that_disagree_are_named_and_keep_their_expected_loss():
    with pytest.warns(TableWarning, match=r"sectors: 'Elm'.*different PDs: 'Elm'") as seen:
        book = read("obligor,ead,pd,sector / Elm,100,0.01,Oil / Elm,300,0.05,Retail")
    assert len(seen) == 1 and book.sectors == ("Retail", "Retail")
    assert book.pd.tolist() == pytest.approx([0.04, 0.04])


@pytest.mark.parametrize("heading", ["Partner code", "Entity", "Legal entity name", "Ticker"])
@pytest.mark.parametrize("loan", ["id", "name"])
def test_an_unknown_column_of_borrowers_is_pointed_out(heading, loan):
    with pytest.warns(TableWarning, match=f"If '{heading}' tells the borrower"):
        read(f"{loan},{heading},ead,pd / a,K1,5,0.1 / b,K1,6,0.1 / c,K2,5,0.2")


@pytest.mark.parametrize("heading", ["Rating", "Loan type", "Maturity"])
def test_other_labels_are_not_suspected_of_being_borrowers(heading):
    book = read(f"{heading},ead,pd / K1,5,0.1 / K1,6,0.1 / K2,5,0.2")
    assert not any("borrower" in note for note in book.notes)


RATED = "name,ead,Rating / Elm,100,bbb- / Oak,200,BB+"
SCALE = {"BBB-": 0.003, "bb+": 0.01}


@pytest.mark.parametrize(
    "scale",
    [
        SCALE,
        {"BBB-": "0.3%", "BB+": "1%"},
        pd.Series(SCALE),
        pd.Series(SCALE).to_frame("PD"),
        "Note;Ausfallrate\nBBB−;0,3 %\nBB +;1 %",
        "BBB-,0.003\nBB+,0.01",
        "Master scale\n\nGrade,Description,PD (bp),SD\nBBB-,fair,30,1\nBB+,weak,100,1",
    ],
)
def test_a_rating_scale_in_any_form(scale):
    book = read(RATED, ratings=io.StringIO(scale) if isinstance(scale, str) else scale)
    assert book.pd.tolist() == [0.003, 0.01]


def test_ratings_fill_only_the_blanks_of_a_pd_column():
    content = "ead,pd,rating / 1,0.2,BB+ / 1,,BB+"
    assert read(content, ratings=SCALE).pd.tolist() == [0.2, 0.01]
    assert read(content, ratings=SCALE, columns={"pd": None}).pd.tolist() == [0.01, 0.01]


WEIGHTS = " / 1,0.1,0.2,1,0 / 1,0.1,0.2,0,1 / 1,0.1,0.2,0.5,0.5"


@pytest.mark.parametrize("names", ["S1,S2", "Sector 1,Sector 2", "Oil,Retail", "w_Oil,w_Retail"])
def test_sector_weights_mix_the_factors_and_keep_the_asset_correlation(names):
    book = read(f"ead,pd,rho,{names}{WEIGHTS}", sector_correlation=0.28)
    expected = [[1, 0.28, 0.8], [0.28, 1, 0.8], [0.8, 0.8, 1]]  # 0.64 / sqrt(0.64)
    np.testing.assert_allclose(book.loadings @ book.loadings.T, 0.2 * np.array(expected))
    assert book.factor_names == tuple(names.replace("w_", "").split(","))


@pytest.mark.parametrize("names", ["S1,S2", "Oil,Retail"])
def test_sector_weights_without_correlations_are_warned_of(names):
    with pytest.warns(TableWarning, match="Pass sector_correlation"):
        read(f"ead,pd,rho,{names}{WEIGHTS}")


def test_weights_that_add_up_to_more_than_one_are_not_dropped_quietly():
    with pytest.warns(TableWarning, match=r"sector weights was not used.*row 3"):
        read("ead,pd,S1,S2 / 1,0.1,1,0 / 1,0.1,0.9,0.9")


def test_other_weights_are_no_sectors():
    content = "ead,pd,sector,Risk weight,Portfolio weight / 1,0.1,A,0.2,0.5 / 1,0.1,B,0.35,0.5"
    assert read(content, sector_correlation=0.5).factor_names == ("A", "B")


def test_one_value_serves_the_book_or_fills_its_blanks():
    book = read("ead,pd,recovery / 1,0.1,0.3 / 1,0.1,", lgd=0.4, correlation=0.25, lgd_std=0.1)
    assert (book.lgd.tolist(), book.loadings.tolist()) == ([0.7, 0.4], [[0.5], [0.5]])
    assert book.lgd_std.tolist() == [0.1, 0.1]
    with pytest.warns(TableWarning, match="lgd=0.4 is not used"):
        read("ead,pd,lgd / 1,0.1,0.3", lgd=0.4)


@pytest.mark.parametrize(
    ("content", "options", "exposure"),
    [
        ("drawn,undrawn,ccf,pd / 100,40,50%,0.1", {}, 120),
        ("Balance,Undrawn amount,pd / 100,40,0.1", {"ccf": 0.75}, 130),
        ("drawn,limit,pd / 100,140,0.1 / 50,40,0.1", {"ccf": 0.5}, 170),
        ("EAD,drawn,undrawn,ccf,pd / 125,100,40,0.5,0.1", {}, 125),
        ("Drawn exposure,Undrawn exposure,pd / 100,40,0.1", {"ccf": 0}, 100),
        ("exposure_id,exposure class,balance,pd / 1001,2,100,0.1", {}, 100),
        ("ead,pd,Default flag / 100,0.1,N / 40,,Y", {}, 100),
        ("ead,pd,Status / 100,0.1,Current / 40,1,Charged off", {}, 100),
        ("ead,pd,defaulted / 100,0.1,False / 40,1,True", {"columns": {"defaulted": None}}, 140),
        ("ead,pd,Default / 100,0.1,Bernoulli / 40,0.1,Poisson", {}, 140),
        ("ead,pd,status / 100,0.1,1 / 40,0.1,0", {}, 140),
    ],
)
def test_what_is_at_risk(content, options, exposure):
    assert read(content, **options).total_exposure == exposure


def test_defaulted_rows_are_reported():
    with pytest.warns(TableWarning, match=r"defaulted already, 1 row .* of 40: row 3 \('B'\)"):
        read("id,ead,pd,default / A,100,0.1,0 / B,40,1,1")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (RATED, {}, "ratings but no PDs. Pass ratings="),
        (RATED, {"ratings": {"BBB-": 0.1, "BB": 0.2}}, "row 3, column 'Rating': the rating 'BB+'"),
        (RATED, {"ratings": {"BBB-": 0.1, "bbb-": 0.2}}, "'bbb-' has another PD"),
        (RATED, {"ratings": io.StringIO("Grade,PD min,PD max\nBB+,0,0.1")}, "'PD min', 'PD max'"),
        (RATED, {"ratings": "scale.csv"}, "neither a file nor a sheet"),
        ("ead,pd / 1,0.1", {"ratings": SCALE}, "no rating column"),
        ("exposure_id,pd / 1001,0.1", {}, "no exposure column"),
        ("Commitment,pd / 100,0.1", {}, "no exposure column"),
        ("drawn,undrawn,pd / 100,40,0.1", {}, "needs a conversion factor"),
        ("EAD,undrawn,pd / 100,40,0.1", {"ccf": 0.5}, "may include the undrawn amounts already"),
        ("ead,pd,lgd / 1,0.1,0.9", {"lgd_std": 0.4}, "row 2: an LGD with the mean 0.9"),
        ("ead,pd,defaulted / 1,0.1,no / 1,0.1,maybe", {}, "row 3, column 'defaulted'"),
        ("ead,pd,A,B / 1,0.1,1,0 / 1,0.1,0.9,0.9", {"columns": {"weights": "A,B"}}, "row 3, col"),
    ],
)
def test_messages_name_the_cause(content, options, message):
    with pytest.raises(TableError, match=re.escape(message)):
        read(content, **options)


def book_of(pds, heading="PD"):
    return f"ead,{heading}\n" + "".join(f"1,{p!r}\n" for p in pds)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.floats(1e-4, 0.15), min_size=4, max_size=40),
    st.lists(st.floats(1.01, 99), min_size=1, max_size=3),
)
def test_a_few_odd_pds_are_named_and_never_blamed_on_the_unit(fractions, odd):
    with pytest.raises(TableError, match=f"row {len(fractions) + 1 + len(odd)}") as caught:
        read(book_of(fractions + odd))
    assert "(%)" not in str(caught.value)


def test_pds_in_percent_get_advice_that_works():
    pds = [0.05, 0.4, 1.2, 3.5, 8.0]
    with pytest.raises(TableError, match=re.escape("call the column 'PD (%)'")):
        read(book_of(pds))
    assert read(book_of(pds, "PD (%)")).pd == pytest.approx(np.array(pds) / 100)


@pytest.mark.parametrize(
    ("content", "matrix"),
    [
        ("ead,pd,law / 1,0.02,Bernoulli / 1,8,Poisson / 1,12.5,Poisson", None),
        ("ead,pd,lgd / 1,0.1,0.4 / 1,0.1,0.5 / 1,0.1,1.2", None),
        ("ead,pd,sector / 1,0.1,A / 1,0.1,B / 1,0.1,C", "A,B,0.3\nA,C,1.5\nB,C,0.2"),
    ],
)
def test_other_odd_rows_are_not_blamed_on_the_unit_either(content, matrix):
    with pytest.raises(TableError, match=r"row \d") as caught:
        read(content, sector_correlation=matrix and io.StringIO(matrix))
    assert "%" not in str(caught.value)
