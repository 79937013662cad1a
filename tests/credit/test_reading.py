import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.credit.portfolio import basel_correlation
from rarekit.credit.reading import read_portfolio
from rarekit.tables import TableError, TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")

SAMPLE = Path(__file__).parents[2] / "papermill_runs" / "book_1000.csv"
FRAME = pd.read_csv(SAMPLE, nrows=40)
HEAD = "id,name,exposure,pd,lgd,sector,rho\n"
ROWS = "1,A,100,0.01,0.4,Oil,0.2\n2,B,250,0.02,0.5,Oil,0.2\n3,C,50,0.03,0.6,Retail,0.3\n"
BOOK = HEAD + ROWS


def read(content, **options):
    return read_portfolio(io.StringIO(content), **options)


def assert_same(book, other):
    for field in ("ids", "names", "sectors", "exposure", "pd", "lgd", "loadings", "count"):
        np.testing.assert_array_equal(getattr(book, field), getattr(other, field), field)


@pytest.mark.filterwarnings("error")
def test_the_sample_book_reads_without_remark():
    book = read_portfolio(SAMPLE)
    assert (len(book), book.total_exposure, book.notes) == (1000, 984_925_000, ())
    assert book.expected_loss == pytest.approx(5_382_968, abs=0.01)
    assert book.loadings[0, 0] == np.sqrt(0.203)


def german(frame):
    money = frame.exposure.map(lambda x: f"{x:,} €".replace(",", "."))
    rate = frame.pd.map(lambda p: f"{100 * p:.4g} %".replace(".", ","))
    return frame.assign(exposure=money, pd=rate)


def usual_names(frame):
    frame = frame.assign(
        pd=(frame.pd * 1e4).round(), lgd=(100 - 100 * frame.lgd).round(), Rating="BB"
    )
    names = ["Loan ID", "Counterparty", "EAD (EUR)", "Probability of default [bps]"]
    return frame.set_axis(
        [*names, "Recovery in %", "INDUSTRY", "Asset_Correlation", "Rating"], axis=1
    )


def with_totals(frame):
    return pd.concat([frame, pd.DataFrame([{"name": "Total", "exposure": frame.exposure.sum()}])])


@pytest.mark.parametrize(
    "change", [lambda f: f, lambda f: f.iloc[:, ::-1], german, usual_names, with_totals]
)
@pytest.mark.parametrize("kind", ["frame", "csv", "semicolons", "xlsx"])
def test_ordinary_variants_give_the_same_book(tmp_path, change, kind):
    source = frame = change(FRAME.astype({"id": str}))
    if kind == "xlsx":
        frame.to_excel(
            source := tmp_path / "book.XLSX", index=False, startrow=2, startcol=1, engine="openpyxl"
        )
    elif kind != "frame":
        style = {"sep": ";", "decimal": ",", "encoding": "cp1252"} if kind == "semicolons" else {}
        frame.to_csv(source := tmp_path / "book.csv", index=False, **style)
    assert_same(read_portfolio(source), read_portfolio(FRAME))


@pytest.mark.parametrize(
    "content",
    [
        BOOK + "Total,,400,,,,\n",
        BOOK + ",Grand total:,400,0.06,1.5,,0.7\n",
        BOOK + ",,400,,,,\n",
        BOOK + "Summe,,,,,,\n",
        HEAD + "Total,,400,0.02,0.5,,0.2\n" + ROWS,
        BOOK.replace("3,C", ",Oil total,350,,,,\n3,C") + ",Retail total,50,,,,\n,Total,400,,,,\n",
    ],
)
def test_totals_are_left_out_with_a_warning(content):
    with pytest.warns(TableWarning, match=r"Left out as .* row \d"):
        assert_same(read(content), read(BOOK))


def test_a_total_that_does_not_add_up_hints_at_missing_rows():
    with pytest.warns(TableWarning, match="row 5 is 900, but the rows above add up to 400"):
        assert len(read(BOOK + "Total,,900,,,,\n")) == 3


@pytest.mark.parametrize("row", ["4,Total,77", "4,Total,400", "4,Total SA,400", "4,D,400"])
def test_a_firm_called_total_is_a_loan(row):
    assert len(read(BOOK + row + ",0.01,0.4,Oil,0.2\n")) == 4


def test_without_ids_a_total_is_known_by_its_sum():
    book = "name,exposure,pd\nTotal,100,0.01\nB,100,0.02\n"
    assert read(book).ids == ("Total", "B")
    assert len(read(book + "Total,200,0.015\n")) == 2
    with pytest.raises(TableError, match=r"row 4.*called a total"):
        read(book + "Total,150,0.015\n")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(0, 4), min_size=1, max_size=8))
def test_amounts_that_happen_to_add_up_lose_no_row(exposures):
    book = read("exposure,pd\n" + "".join(f"{e},0.1\n" for e in exposures))
    assert book.exposure.tolist() == exposures


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0.02",
            "1.5",
            "row 3, column 'pd': '1.5' is not a PD between 0 and 1. The other rows do not",
        ),
        ("0.02", "150%", "row 2, column 'pd': '0.01' has no % sign"),
        ("0.02", "", "row 3, column 'pd': a number is needed"),
        ("0.02", "BBB", "row 3, column 'pd': 'BBB' is not a number"),
        ("250", "(250)", "row 3, column 'exposure': '(250)' is not an exposure of 0 or more"),
        ("250", "2,500", "row 3: there are 8 cells"),
        ("0.5,", "45,", "row 3, column 'lgd': '45' is not a loss given default"),
        ("0.3\n", "1\n", "row 4, column 'rho': '1' is not below 1"),
        ("3,C", "1,C", "row 4, column 'id': the id '1' is a duplicate of that in row 2"),
        ("2,B", ",B", "row 3, column 'id': the id is empty"),
        ("0.3\n", "0.3\n4,D,,,,,\n", "row 5, column 'exposure': a number is needed"),
        ("0.3\n", "0.3\nX4,D,,,,,\n", "row 5, column 'exposure': a number is needed"),
        ("lgd", "lgd (%)", "row 4, column 'lgd (%)': the heading gives a unit"),
        ("lgd", "EAD", "the exposure could be 'exposure' or 'EAD'. Choose with columns="),
        ("exposure", "exposre", "Did you mean 'exposre'?"),
    ],
)
def test_messages_name_file_row_and_column(tmp_path, old, new, message):
    (path := tmp_path / "loans.csv").write_text(BOOK.replace(old, new))
    with pytest.raises(TableError, match=r"^loans\.csv.*" + re.escape(message)):
        read_portfolio(path)


def test_defaults_are_announced():
    with pytest.warns(TableWarning, match=r"no LGD column.*Basel corporate formula"):
        book = read("exposure,pd\n100,0.01\n")
    assert book.lgd[0] == 1 and len(book.notes) == 2
    assert book.loadings[0, 0] ** 2 == pytest.approx(basel_correlation(0.01))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (BOOK.replace("2,B", "2,A"), "same 'name' default together, as one obligor's: 'A'"),
        ("ead,pd,ccy\n1,0.1,EUR\n2,0.1,USD\n", r"several currencies \(EUR, USD\)"),
        (BOOK.replace("lgd", "Downturn LGD"), "lgd was taken from the column 'Downturn LGD'"),
        (BOOK.replace("pd", "pd %"), "largest PD, '0.03', means 0.030%"),
    ],
)
def test_likely_mistakes_are_warned_of(content, warning):
    with pytest.warns(TableWarning, match=warning):
        read(content)


@pytest.mark.parametrize(
    "columns", [{"exposure": "drawn", "PD": "Risk"}, {"Drawn": "exposure", "Risk": "pd"}]
)
def test_columns_maps_other_headings(columns):
    content = "Book\n" + BOOK.replace("exposure,pd", "Drawn,Risk")
    assert_same(read(content, columns=columns), read(BOOK))


def test_columns_is_checked_and_can_switch_a_field_off():
    assert read(BOOK.replace("3,C", "1,C"), columns={"id": None}).ids == ("A", "B", "C")
    with pytest.raises(ValueError, match="unknown field 'size'"):
        read(BOOK, columns={"size": "name2"})
    with pytest.raises(TableError, match=r"no column 'lgd2' for lgd. Did you mean 'lgd'"):
        read(BOOK, columns={"lgd": "lgd2"})


def test_ids_stay_text_and_sectors_keep_their_meaning():
    book = read("id,ead,pd,sector\n007,1,0.1,BB+\n7,1,0.1,BB-\n1e3,1,0.1,bb+\nNA,1,0.1,\n")
    assert book.ids == ("007", "7", "1e3", "NA")
    assert book.sectors == ("BB+", "BB-", "BB+", "(no sector)")


def test_pools_and_loadings():
    book = read("ead,pd,count,loading 1,loading 2\n10,0.1,500,0.3,-0.4\n")
    assert (book.obligors, book.loadings.tolist()) == (500, [[0.3, -0.4]])
    with pytest.raises(TableError, match=r"row 2.*squares add up to less than 1"):
        read("ead,pd,loading 1,loading 2\n10,0.1,0.8,0.8\n")
    with pytest.raises(TableError, match=r"row 2, column 'count': '2.5' is not a whole number"):
        read("ead,pd,count\n10,0.1,2.5\n")
    with pytest.raises(TableError, match="looks like the pool's"):
        read("Total exposure,pd,count\n5000,0.1,500\n")


@pytest.mark.parametrize(
    "matrix",
    [
        ",Oil,Retail\nOil,1,0.35\nRetail,0.35,1\n",
        "Correlations\n\nSector;RETAIL;Banks;oil\nRetail;1;;\nBanks;0,1;1;\nOil;0,35;0,2;1\n",
        "Oil,Retail\n100%,35%\n35%,100%\n",
        "first,second,correlation\nOil,Banks,0.2\nRetail,Oil,0.35\n",
        "Oil,Retail,0.35\n",
        pd.DataFrame([[1, 0.35], [0.35, 1]], ["Retail", "Oil"], ["Retail", "Oil"]),
        {"Oil": {"Retail": 0.35}},
        0.35,
    ],
)
def test_sector_correlations_in_any_layout(matrix):
    book = read(BOOK, sector_correlation=io.StringIO(matrix) if isinstance(matrix, str) else matrix)
    assert book.loadings[0] @ book.loadings[2] == pytest.approx(0.35 * np.sqrt(0.2 * 0.3))
    assert book.loadings[0] @ book.loadings[1] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (",Oil,Retail\nOil,1,0.3\nRetail,0.4,1\n", "row 2, column 'Retail': .*symmetric.*row 3"),
        (",Oil,Retail\nOil,1,35\nRetail,35,1\n", "row 3, column 'Oil': '35' is not a correlation"),
        (",Oil,Retail\nOil,0.9,0.3\nRetail,0.3,1\n", "row 2, column 'Oil': the diagonal"),
        (",Oil,Retial\nOil,1,0.3\nRetial,0.3,1\n", "for 'Retail'. Did you mean 'Retial'"),
        (",Oil,Retail\nOil,1,\nRetail,,1\n", "no correlation for 'Oil' and 'Retail'"),
        ("a,b,rho\nOil,Retail,n/a\nRetail,Oil,0.3\n", "row 2, column 'rho': 'n/a' is not a number"),
    ],
)
def test_bad_sector_correlations_are_refused_by_name(matrix, message):
    with pytest.raises(TableError, match=message):
        read(BOOK, sector_correlation=io.StringIO(matrix))
