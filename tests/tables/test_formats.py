import gzip
import io
import tracemalloc
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from rarekit.credit import read_portfolio
from rarekit.market import read_prices
from rarekit.tables import TableError, TableWarning, read_table, sheets

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")

INPUTS = Path(__file__).parent / "inputs"
BOOK = pd.DataFrame({"id": ["007", "Ü2"], "ead": [1.125, 300.0], "pd": [0.02, 0.1], "lgd": 0.5})
PRICES = pd.DataFrame({"A": [1.125, 1.25]}, pd.date_range("2024-03-11", periods=2, name="Date"))


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(frame):
    frame.to_excel(file := io.BytesIO(), index=False)
    return file.getvalue()


def parquet(frame):
    pytest.importorskip("pyarrow")
    return frame.to_parquet()


FORMATS = {
    "gz": lambda f: gzip.compress(f.to_csv(index=False).encode()),
    "zip": lambda f: zipped({"a/b.csv": f.to_csv(index=False), "__MACOSX/a/._b.csv": "x"}),
    "zipped workbook": lambda f: zipped({"b.xlsx": workbook(f)}),
    "json": lambda f: f.to_json(orient="records").encode(),
    "json lines": lambda f: f.to_json(orient="records", lines=True, date_format="iso").encode(),
    "wrapped json": lambda f: f.to_json(orient="table", index=False).encode("utf-16"),
    "parquet": parquet,
}


@pytest.mark.filterwarnings("ignore:The default 'epoch' date format")
@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_book_and_prices(kind):
    book = read_portfolio(io.BytesIO(FORMATS[kind](BOOK)))
    assert (book.ids, book.expected_loss) == (("007", "Ü2"), pytest.approx(15.01125))
    prices = read_prices(io.BytesIO(FORMATS[kind](PRICES.reset_index())))
    assert prices["A"].to_dict() == PRICES["A"].to_dict()


@pytest.mark.parametrize("name", ["workbook.xls", "workbook.ods"])
@pytest.mark.parametrize("ratings", ["scale", None])
def test_older_and_open_workbooks(name, ratings):
    book = read_portfolio(INPUTS / name, ratings=ratings)
    assert (book.ids, book.names[0]) == (("007", "012"), "Müller GmbH")
    assert book.expected_loss == pytest.approx(7500 + 400_000.5 * 0.0009)
    assert read_prices(INPUTS / name)["Alder"].tolist() == [101.5, 102.25]


def test_excels_escape_of_a_line_break_is_decoded():
    content = "name,Exposure_x000D_,pd\nAlder_x000D_ Mills,5_x000D_,0.1\n"
    book = read_portfolio(io.StringIO(content))
    assert (book.names, book.total_exposure) == (("Alder Mills",), 5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": "x", "b.csv": "y"}), r"holds 2 files \('a.csv', 'b.csv'\)"),
        (FORMATS["gz"](BOOK)[:-12], "not a readable"),
        (workbook(BOOK)[:-100], "not a readable"),
        (b'[{"ead": 1,', "not valid JSON"),
        (b'{"ead": 1}', "not a list of records"),
        (b"x," * 600_000, "row 1: the line has 1,200,000 bytes"),
    ],
    ids=range(6),
)
def test_unreadable_files_say_why(content, message):
    with pytest.raises(TableError, match=message):
        read_table(io.BytesIO(content))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_the_size_limit_applies_to_the_unpacked_data(monkeypatch, pack):
    monkeypatch.setattr(sheets, "MAX_BYTES", 10_000)
    with pytest.raises(TableError, match="unpacked, is larger than the limit"):
        read_table(io.BytesIO(pack(b"a,b\n" + b"1,2\n" * 10_000)))


def test_commas_after_the_header_cost_no_memory():
    file = io.StringIO("ead,pd" + "," * 4990 + "\n" + "5,0.1\n" * 5000)
    tracemalloc.start()
    rows = read_table(file).rows
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(rows) == 5000 and peak < 20e6  # padded to the header, the rows take 200 MB


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_table_beside_the_book_is_not_part_of_it(as_frame):
    content = "ead,pd,,Sector,LGD\n100,0.1,,Oil,0.3\n200,0.1,,Retail,0.4\n300,0.1,,,\n"
    source = pd.read_csv(io.StringIO(content)) if as_frame else io.StringIO(content)
    with pytest.warns(TableWarning, match=r"separate table.*columns 4 to 5"):
        assert read_portfolio(source, lgd=0.5).expected_loss == pytest.approx(30)


def test_a_scale_as_long_as_the_book_is_not_its_pds():
    content = "ead,grade,,class,PD\n100,B,,A,0.01\n200,A,,B,0.1\n"
    with pytest.raises(TableError, match="ratings but no PDs"):
        read_portfolio(io.StringIO(content))


@pytest.mark.parametrize("extra", [("", "", ""), ("rating,", "AA,", "BB,")])
def test_an_empty_column_that_only_spaces_a_table_out_parts_nothing(extra):
    content = "id,ead,,{}pd,lgd\nA,100,,{}0.1,0.5\nB,200,,{}0.2,0.5\n".format(*extra)
    book = read_portfolio(io.StringIO(content))
    assert book.expected_loss == pytest.approx(25)
