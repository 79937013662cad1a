"""Invented files in the forms that real price downloads and loan tapes have."""

import inspect
import json
import re
from pathlib import Path

import pytest

import rarekit as rk

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")

FOLDER = Path(__file__).parent / "inputs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def read(name):
    case = EXPECTED[name]
    options = {k: FOLDER / v if k == "ratings" else v for k, v in case.get("options", {}).items()}
    reader = rk.market.read_prices if case["reader"] == "prices" else rk.credit.read_portfolio
    return reader(FOLDER / name, **options)


@pytest.mark.parametrize("name", [name for name, case in EXPECTED.items() if "days" in case])
def test_prices(name):
    prices, case = read(name), EXPECTED[name]
    assert len(prices) == case["days"]
    assert prices.iloc[[0, -1]].to_numpy().tolist() == [case["first"], case["last"]]


@pytest.mark.parametrize("name", [name for name, case in EXPECTED.items() if "obligors" in case])
def test_books(name):
    book, case = read(name), EXPECTED[name]
    assert (book.obligors, book.total_exposure) == (case["obligors"], case["total_exposure"])
    assert book.expected_loss == pytest.approx(case["expected_loss"], rel=1e-12)
    assert len(book.factor_names) == case.get("factors", 1)
    if "var_0_999" in case:
        assert rk.credit.risk(book, [0.999], rng=1).var[0.999].value == case["var_0_999"]


@pytest.mark.parametrize("name", [n for n, case in EXPECTED.items() if "refusal_says" in case])
def test_refusals(name):
    with pytest.raises(rk.TableError) as caught:
        read(name)
    message = str(caught.value).removeprefix(name)
    assert all(words in message for words in EXPECTED[name]["refusal_says"])
    assert not any(words in message for words in EXPECTED[name].get("refusal_avoids", ()))


@pytest.mark.parametrize(
    ("template", "reader"),
    [
        ("credit", rk.credit.read_portfolio),
        ("credit", rk.credit.read_migration),
        ("credit", rk.credit.read_credit_risk_plus),
        ("market", rk.market.read_prices),
        ("market", rk.market.read_portfolio),
    ],
)
def test_every_option_of_a_reader_is_a_parameter_of_its_report(template, reader):
    source = (Path(rk.__file__).parent / "reports" / "templates" / f"{template}.py").read_text()
    parameters = re.findall(r"^(\w+): ", source, re.MULTILINE)
    options = list(inspect.signature(reader).parameters)[1:]
    assert {{"capital": "value"}.get(name, name) for name in options} <= set(parameters)
