"""A seeded slice of the coverage study, and checks that the study can tell a bad error bar."""

import numpy as np
import pytest

from studies import coverage
from studies.case import Case

CASES = {case.name: case for listed in coverage.load().values() for case in listed}


def study(name, seeds):
    return coverage.summarise(CASES[name], [coverage.observe(CASES[name], s, True) for s in seeds])


@pytest.mark.parametrize("name", ["hedging loss", "deceptive levels"])
def test_nine_in_ten_intervals_cover_at_a_loose_precision(name):
    summary = study(name, range(200))
    assert summary["coverage"] >= 0.9 and summary["passed"], summary


@pytest.mark.parametrize(
    "name",
    [
        "ties",
        "two regions",
        "OU, two barriers",
        "basket call paid by either asset",
        "sum of Cauchy risks, three regions",
        "nested put with a kink",
    ],
)
def test_awkward_cases_meet_the_target(name):
    summary = study(name, range(100))
    assert summary["passed"] and 0.7 < summary["ratio"] < 1.4, summary


def test_a_fit_whose_noise_jumps_over_the_outer_threshold_is_not_chosen():
    """At this seed two cells predict a little better than a line, and are 8 errors too high."""
    assert study("nested probability: a jump", [136])["worst"] < 4


@pytest.mark.parametrize(
    ("claimed", "outlier", "warned", "passed"),
    [
        (1, 0, False, True),
        (0.7, 0, False, False),
        (2, 0, False, False),
        (1, 6, False, False),
        (1, 6, True, True),
    ],
)
def test_the_study_fails_bars_too_short_or_too_long_and_silent_misses(
    claimed, outlier, warned, passed
):
    values = 100 + np.r_[outlier, np.random.default_rng(0).standard_normal(999)]
    reach = 1.96 * claimed
    records = [
        {"value": v, "stderr": claimed, "low": v - reach, "high": v + reach, "warned": warned}
        for v in values
    ]
    assert coverage.summarise(Case("normal", print, 100.0, "given"), records)["passed"] == passed
