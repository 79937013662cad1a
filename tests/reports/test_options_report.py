"""The options template, against quadrature and the Asian puts of Genin (2018)."""

import math
import re
from pathlib import Path

import openpyxl
import pytest

import rarekit as rk
from tests.levy import exact, fourier
from tests.reports.checks import assert_plain_and_legible, assert_released_fields

RUNS = Path(__file__).parents[2] / "papermill_runs"


def test_the_example_grid_matches_quadrature(tmp_path):
    found = rk.reports.load(rk.reports.run(RUNS / "options.yaml", out=tmp_path, workers=1))
    assert found["warnings"] == [] and len(found["values"]["options"]) == 40
    for row in found["values"]["options"]:
        time, price = row["maturity"], row["price"]
        forward = 100 * math.exp(0.02 * time)
        terms = (row["strike"] / forward, time, row["kind"] == "call")
        truth = forward * math.exp(exact.variance_gamma(5, -0.14, 0.0144, *terms) - 0.03 * time)
        assert abs(price["value"] - truth) < 4 * price["stderr"] < 0.021 * truth
        assert row["vol_low"] < row["implied_vol"] < row["vol_high"] and row["variance_ratio"] > 1
    header, *rows = openpyxl.load_workbook(tmp_path / "options.xlsx").active.values
    assert len(rows) == 40 and {"strike", "price", "implied_vol", "variance_ratio"} <= set(header)
    labels = [found["estimates"][name]["label"] for name in found["headline"]]
    assert labels == [
        f"{x}, 1 year" for x in ("Put struck at 90", "Put struck at 100", "Call struck at 110")
    ]
    assert found["estimates"]["highest_strike"]["value"] < 1e-11
    assert re.search("Put prices.*Call prices", (tmp_path / "report.html").read_text("utf-8"), re.S)
    assert_released_fields(tmp_path)
    assert_plain_and_legible(tmp_path)


def test_a_fit_to_quotes_prices_the_wings(write):
    truth = {"sigma": 0.2, "nu": 0.4, "theta": -0.25}
    rows = [
        f"{k},6M,{fourier.price('variance_gamma', truth, k, 0.5, True)}" for k in (90, 100, 110)
    ]
    quotes = write("quotes.csv", "\n".join(["strike,maturity,price", *rows]))
    parameters = {"quotes": quotes, "spot": 100, "rate": 0.03, "dividend": 0.01, "rtol": 0.01}
    found = rk.reports.load(rk.reports.run("options", parameters, workers=1))
    assert found["values"]["fit"]["settings"] == pytest.approx(truth, rel=1e-4)
    assert found["parameters"]["maturities"] == [0.5]
    for name, strike in [("lowest_strike", 40), ("highest_strike", 200)]:
        price = found["estimates"][name]
        known = fourier.price("variance_gamma", truth, strike, 0.5, strike > 100)
        assert abs(price["value"] - known) < 4 * price["stderr"] < 0.05 * known
    guess, unproven = found["warnings"]
    assert "read as 'call'" in guess and "proves nothing" in unproven
    assert_plain_and_legible(Path("out/options").absolute())


def test_asian_puts(tmp_path):
    found = rk.reports.load(rk.reports.run(RUNS / "options_asian.yaml", out=tmp_path, workers=1))
    price = found["estimates"]["lowest_strike"]
    assert abs(price["value"] - 0.0003704235) < 4 * price["stderr"] < 1e-5
    assert "smile" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"settings": {"sigm": 0.2}}, "did you mean 'sigma'"),
        ({"settings": {"skew": 0.2}}, "together"),
        ({"settings": {"nu": 5, "theta": 0.3}}, "martingale drift"),
        ({"model": "brownian", "settings": {"vol": [0.2, 0.3]}, "spot": [1, 2, 3]}, "spot"),
        ({"strikes": list(range(1, 200))}, "at most 500"),
        ({"quotes": RUNS / "quotes.csv", "as_of": "2025-01-02"}, "set spot"),
        ({"quotes": RUNS / "quotes.csv", "settings": {"nu": 1}}, "no 'settings'"),
    ],
)
def test_bad_parameters_are_refused_before_a_kernel_starts(
    parameters, message, tmp_path, no_kernel
):
    with pytest.raises(Exception, match=message):
        rk.reports.run("options", parameters, out=tmp_path)
