import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.tables import TableError, read_table, sheets

CLEAN = "id,name,amount\n007,Ørsted,1200.5\n008,Acme,30\n"


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def workbook(formats=(), **pages):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    for cell, style in dict(formats).items():
        page[cell].number_format = style
    book.save(file)
    return file.getvalue()


VARIANTS = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in ("\t", ";", "|", ", ", " ; ")},
    **{f"line end {e!r}": CLEAN.replace("\n", e) for e in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Loans; third quarter, draft\nAs of,2024-09-30\n\n" + CLEAN,
    "group header": "Who,,How much\n" + CLEAN,
    "units": CLEAN.replace("amount\n", "amount\n,,EUR m\n"),
    "footnotes": CLEAN + ",,\nSource: ledger\nAll figures unaudited\n",
    "comment": CLEAN.replace("008", "# checked, twice\n008"),
    "pasted twice": CLEAN.replace("008", "id,name,amount\n008"),
    "text guard": CLEAN.replace("007", '="007"'),
    "end of file mark": CLEAN + "\x1a",
    "lines in quotes": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "markdown": "```\n| id | name | amount |\n|---|---|--:|\n"
    "| 007 | Ørsted | 1200.5 |\n| 008 | Acme | 30 |\n```",
    "workbook": workbook(
        {"B3": "000", "B4": "000"},
        Notes=[["Read me"]],
        Loans=[
            [],
            [None, "id", "name", "amount"],
            [None, 7, "Ørsted", 1200.5],
            [None, 8, "Acme", "30"],
        ],
    ),
    "pasted into column A": workbook(Loans=[[line] for line in CLEAN.splitlines()]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_way_of_saving_gives_the_same_table(variant):
    table = read(VARIANTS[variant])
    at = table.header.index
    assert table.texts(at("id")) == ["007", "008"]
    assert table.texts(at("name")) == ["Ørsted", "Acme"]
    assert table.numbers(at("amount")).tolist() == [1200.5, 30]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Société Générale", "cp1252"),
        ("Müller Straßenbau", "cp1252"),
        ("Société Générale", "mac_roman"),
        ("Газпром нефть", "cp1251"),
        ("トヨタ自動車", "cp932"),
        ("삼성전자", "cp949"),
        ("中国工商银行", "gbk"),
    ],
)
def test_a_guessed_code_page_is_right_and_is_noted(name, encoding):
    table = read(f"name,amount\n{name},5\n".encode(encoding))
    assert table.texts(0) == [name]
    assert name in table.notes[0]


def test_encoding_can_be_given():
    data = "name,amount\nŁódź,5\n".encode("cp1250")
    assert read(data, encoding="cp1250").texts(0) == ["Łódź"]
    with pytest.raises(TableError, match="not valid utf-8"):
        read(data, encoding="utf-8")
    with pytest.raises(TableError, match="'klingon' is unknown"):
        read(data, encoding="klingon")


def test_a_stray_byte_does_not_spoil_the_rest():
    data = "name,amount\nŁódź,5\n".encode() + "Café,6\n".encode("cp1252")
    assert read(data).texts(0) == ["Łódź", "Café"]


def test_rows_that_are_left_out_are_noted():
    assert "row 5 ('Source: ledger')" in read(VARIANTS["footnotes"]).notes[0]


def test_rows_are_numbered_as_in_the_file():
    table = read('Title\n\nid,name,amount\n1,"two\nlines",5\n\n2,b,oops\n')
    with pytest.raises(TableError, match="the file, row 7, column 'amount': 'oops'"):
        table.numbers(2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,amount,pd\n1,5,0.1\n2,1,234,0.1\n", "row 3: there are 4 cells, but the header has 3"),
        ("id,amount,memo\n1,5,\n2,6,\n3,1,234,\n", "row 4: there are 4 cells"),
        ('id,name,amount\n1,"Acme,5\n2,Beta",6\n3,C,7\n', "row 2: .* quotation mark"),
        ('id,amount,name\n1,5,"Acme\n2,6,Beta\n', "row 2: .* quotation mark"),
        ("", "is empty"),
        ("id,amount\n", "no data below its header"),
        (b"\xd0\xcf\x11\xe0rest", "not a readable .* with no password"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (VARIANTS["workbook"][:300], "not a readable .xlsx"),
    ],
    ids=range(9),
)
def test_broken_files_are_refused(content, message):
    with pytest.raises(TableError, match=message):
        read(content)


def test_two_likely_sheets_need_a_choice():
    data = workbook(Q1=[["id", "amount"], [1, 5]], Q2=[["id", "amount"], [1, 6]])
    with pytest.raises(TableError, match=r"'Q1'.*'Q2'.*Set sheet"):
        read(data)
    assert read(data, sheet="q2").numbers(1)[0] == 6
    with pytest.raises(TableError, match=r"no sheet 'Q3'.*'Q1', 'Q2'"):
        read(data, sheet="Q3")


@pytest.mark.parametrize("header", ["PD", "PD (%)"])
def test_percent_formats_are_scaled_once(header):
    data = workbook({"A2": "0.0%", "B2": '0.0"%"'}, Loans=[[header, header], [0.015, 1.5]])
    assert [read(data).fractions(k)[0] for k in (0, 1)] == [0.015, 0.015]


def test_a_formula_without_a_value_is_not_a_zero():
    with pytest.raises(
        TableError, match=r"sheet 'Loans', row 2, column 'amount'.*never calculated"
    ):
        read(workbook(Loans=[["id", "amount", "pd"], [1, "=2*3", 0.1]])).numbers(1)


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    swapped = [[datetime.datetime(2024, day, 1), 5] for day in (11, 12)]
    with pytest.raises(TableError, match=r"row 4.*swapped"):
        read(workbook(Prices=[["Date", "A"], *swapped, ["01/13/2024", 5]])).dates(0)


def test_a_wrong_recorded_size_cuts_nothing_off():
    source, target = io.BytesIO(workbook(A=[["id", "x"], [1, 5], [2, 6]])), io.BytesIO()
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:B3"', b'ref="A1:B2"'))
    assert read(target.getvalue()).numbers(1).tolist() == [5, 6]


def test_dataframes_keep_a_meaningful_index_and_name_positions():
    frame = pd.DataFrame({"amount": pd.array([1, None], "Int64")}, pd.Index([7, 8], name="id"))
    table = read_table(frame)
    assert table.texts(0) == ["7", "8"]
    with pytest.raises(TableError, match=r"the DataFrame, position 1, column 'amount'.*empty"):
        table.numbers(1)


@pytest.mark.parametrize(
    "limit", ["MAX_BYTES", "MAX_UNPACKED_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"]
)
def test_limits_are_enforced(monkeypatch, limit):
    monkeypatch.setattr(sheets, limit, 2)
    with pytest.raises(TableError, match=r"limit.* 2 | 2 bytes, the limit"):
        read(VARIANTS["workbook"])


def test_sources_that_are_not_tables(tmp_path):
    with pytest.raises(TableError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(FileNotFoundError):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="a path, an open file or a DataFrame; got list"):
        read_table([1, 2])


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.text("abcé,;|\t\"' #", min_size=1, max_size=8), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
)
def test_no_name_can_shift_or_lose_a_row(names, separator):
    frame = pd.DataFrame({"name": names, "amount": range(len(names)), "pd": 0.5})
    table = read(frame.to_csv(index=False, sep=separator))
    assert table.numbers(1).tolist() == list(range(len(names)))
