import datetime
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.tables import TableError, read_table


def column(*cells, header="x", separator=";", **options):
    lines = [f'id{separator}"{header}"', *(f'{k}{separator}"{c}"' for k, c in enumerate(cells))]
    return read_table(io.StringIO("\n".join(lines)), find_header=lambda rows: 0, **options)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("1\u202f234\u00a0567", 1234567),
        ("1’234.50", 1234.5),
        ("12,34,567", 1234567),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        (".5", 0.5),
        ("5.", 5),
        ("+3", 3),
        ("$1,200.00", 1200),
        ("R$ 1.200,00", 1200),
        ("1 200 zł", 1200),
        ("EUR 12", 12),
        ("-$5", -5),
        ("$ (5.25)", -5.25),
        ("5-", -5),
        ("−5", -5),
        ("1.5m", 1.5e6),
        ("250k€", 250e3),
        ("1,234E+06", 1.234e6),
        ("3e-4", 3e-4),
        ("0.07%", 0.0007),
        ("1,5 %", 0.015),
        ("25 bps", 0.0025),
        ("１２．５", 12.5),
    ],
)
def test_spellings_give_the_exact_value(cell, value):
    assert column(cell).numbers(1).tolist() == [value]


@pytest.mark.parametrize(
    "cell",
    [
        "1,2,3",
        "12 34",
        "1.2.3",
        "1_000",
        "--5",
        "(5",
        "1e999",
        "inf",
        "nan",
        "#DIV/0!",
        "<0.01",
        "5-10",
        "TRUE",
        "1/2",
    ],
)
def test_what_is_not_a_number_is_named(cell):
    with pytest.raises(TableError, match=r"row 3, column 'x': .* is not a number"):
        column("1", cell).numbers(1)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=4),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(["{}", "${}", "{} €"]),
)
def test_money_survives_any_locale(cents, marks, style):
    cells = [style.format(f"{c / 100:,.2f}".translate(str.maketrans(",.", marks))) for c in cents]
    assert column(*cells).numbers(1).tolist() == [c / 100 for c in cents]


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_three_digits_after_a_mark_are_ambiguous(cell):
    with pytest.raises(TableError, match=rf"row 3, column 'x': '{cell}' could be .* Set decimal"):
        column("7", cell).numbers(1)
    assert column(cell, decimal=cell[1]).numbers(1)[0] == 1.234
    assert column(cell, f"0{cell[1]}5").numbers(1)[0] == 1.234
    assert column(cell, f"1{cell[1]}000{cell[1]}000").numbers(1)[0] == 1234


def test_a_comma_separated_file_has_decimal_points_unless_it_shows_otherwise():
    assert column("1.234", separator=",").numbers(1)[0] == 1.234
    with pytest.raises(TableError, match="could be"):
        column("1,234", separator=",").numbers(1)
    assert read_table(io.StringIO('a,b\n1.234,"0,5"\n')).numbers(0)[0] == 1234


def test_other_columns_settle_the_mark_only_if_they_agree():
    assert read_table(io.StringIO("a;b\n1.234;0,5\n")).numbers(0)[0] == 1234
    assert read_table(io.StringIO("a;b\n1.234;0.5\n")).numbers(0)[0] == 1.234
    with pytest.raises(TableError, match="could be"):
        read_table(io.StringIO("a;b;c\n1.234;0.5;0,5\n")).numbers(0)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("0.5", "0,5"), "another decimal mark"),
        (("$5", "5 €"), "another currency"),
        (("2%", "0.5"), "no % sign"),
    ],
)
def test_a_column_written_two_ways_names_both_rows(cells, message):
    with pytest.raises(TableError, match=rf"row 3, column 'x': .*{message}.* in row 2"):
        column(*cells).fractions(1)


def test_a_decimal_mark_that_the_file_contradicts_is_refused():
    with pytest.raises(TableError, match=r"row 3.*does not fit decimal=','"):
        column("1.234", "1.25", decimal=",").numbers(1)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("PD (%)", 0.07),
        ("pd_pct", 0.07),
        ("PdPercent", 0.07),
        ("PD bps", 0.0007),
        ("LGD 95%", 7),
        ("PD", 7),
    ],
)
def test_the_header_gives_the_unit(header, value):
    assert column("7", header=header).fractions(1)[0] == value
    assert column("7%", header=header).fractions(1)[0] == 0.07


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-31",
        "2024/3/31",
        "31/03/2024",
        "3/31/2024",
        "3/31/24",
        "31.03.2024",
        "31. 3. 2024",
        "31-Mar-24",
        "31MAR2024",
        "Mar 31, 2024",
        "Sunday, March 31st, 2024",
        "31. März 2024",
        "31 de marzo de 2024",
        "2024年3月31日",
        "20240331",
        "45382",
        "1711843200",
        "1711843200000",
        "2024-03-31 00:00:00-05:00",
        "2024-03-31T16:00:00.000Z",
        "3/31/2024 4:00 PM",
    ],
)
def test_date_spellings(cell):
    assert column(cell).dates(1) == [datetime.date(2024, 3, 31)]


def test_one_row_settles_day_and_month_for_all():
    assert column("01/02/2024", "13/02/2024").dates(1)[0] == datetime.date(2024, 2, 1)
    assert column("01/02/2024", "01/13/2024").dates(1)[0] == datetime.date(2024, 1, 2)
    assert column("21-10-05", "21-10-20").dates(1)[0] == datetime.date(2021, 10, 5)
    assert column("05/10/21", "20/10/21").dates(1)[0] == datetime.date(2021, 10, 5)


def test_day_and_month_are_never_guessed():
    table = column("01/01/2024", "01/02/2024")
    with pytest.raises(TableError, match=r"row 3.*01 February 2024 or 02 January 2024.*dayfirst"):
        table.dates(1)
    assert table.dates(1, dayfirst=False)[1] == datetime.date(2024, 1, 2)
    with pytest.raises(TableError, match=r"row 3.*another order than '13/01/2024' in row 2"):
        column("13/01/2024", "01/13/2024").dates(1)
    with pytest.raises(TableError, match="does not fit dayfirst=True"):
        column("01/13/2024").dates(1, dayfirst=True)
    with pytest.raises(TableError, match="'2023-02-29' is not a date"):
        column("2023-02-29").dates(1)
