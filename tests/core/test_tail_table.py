import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_ndtr, ndtri_exp

from rarekit.core.tail_table import TailTable


def shifted_normals(rng, size, shift, offset=0.0):
    x = rng.standard_normal(size) + shift
    return TailTable.of(x + offset, shift**2 / 2 - shift * x)


def normal_shortfall(log_probability):
    var = -ndtri_exp(log_probability)
    return math.exp(-(var**2) / 2 - log_probability) / math.sqrt(2 * math.pi)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(-5, 5), st.floats(0.1, 3)), min_size=2, max_size=40),
    st.floats(0.02, 0.98),
    st.integers(0, 40),
)
def test_ties_follow_the_definitions_however_the_sample_is_split(pairs, fraction, cut):
    x, w = np.array(pairs).T
    level = fraction * min(w.mean(), 1)
    table = TailTable.of(x[:cut], np.log(w[:cut])) + TailTable.of(x[cut:], np.log(w[cut:]))
    var = min(v for v in x if np.mean(w * (x > v)) <= level * (1 + 1e-12))
    excess = w * np.maximum(x - var, 0) / level
    shortfall = table.shortfall(math.log(level), (-5, 1e9))
    assert table.quantile(math.log(level)).value == var
    assert shortfall.value == pytest.approx(var + excess.mean())
    if excess.any():
        assert shortfall.stderr == pytest.approx(excess.std(ddof=1) / math.sqrt(len(x)), abs=1e-6)
    low, high, share = table.boundary(math.log(level))
    assert low == high == var
    assert np.mean(w * ((x > var) + share * (x == var))) == pytest.approx(level)
    assert table.exceedance(var).value == pytest.approx(min(np.mean(w * (x >= var)), 1))
    assert table.exceedance(var + 1e-9).value == pytest.approx(np.mean(w * (x > var)))


@pytest.mark.parametrize(("shift", "offset"), [(4.0, 0.0), (50.0, 0.0), (3.0, -3.0), (4.0, 1e9)])
def test_a_long_sample_stays_small_and_right(shift, offset):
    rng = np.random.default_rng(1)
    table = sum((shifted_normals(rng, 5000, shift, offset) for _ in range(60)), TailTable())
    assert len(pickle.dumps(table)) < 3e6
    level = float(log_ndtr(-shift))
    var, shortfall = table.quantile(level), table.shortfall(level)
    assert abs(var.value - offset - shift) < 4 * var.stderr < 0.006
    assert abs(shortfall.value - offset - normal_shortfall(level)) < 4 * shortfall.stderr < 0.006
    tail = table.exceedance(shift + offset)
    assert abs(tail.log_value - level) < 4 * tail.rel_error < 0.07


@pytest.mark.parametrize(("shift", "var"), [(0.0, 1.5), (4.0, 4.0)])
def test_intervals_cover(shift, var):
    rng, level = np.random.default_rng(2), float(log_ndtr(-var))
    tables = [shifted_normals(rng, 1000, shift) for _ in range(500)]
    for measure, truth in (
        (TailTable.quantile, var),
        (TailTable.shortfall, normal_shortfall(level)),
    ):
        statistics = [measure(table, level) for table in tables]
        low, high = np.array([statistic.ci() for statistic in statistics]).T
        assert 0.92 < np.mean((low <= truth) & (truth <= high)) < 0.98
        claimed = np.mean([statistic.stderr for statistic in statistics])
        assert 0.85 < claimed / np.std([statistic.value for statistic in statistics]) < 1.25


def test_an_atom_is_certain_only_when_the_level_is_well_inside_it():
    table = TailTable.of(np.arange(10_000) % 10)
    clear, close = table.quantile(math.log(0.25)), table.quantile(math.log(0.201))
    assert (clear.value, clear.stderr, clear.ci()) == (7, 0, (7, 7))
    assert (close.value, close.ci()) == (7, (7, 8))
    assert close.stderr >= 0.25


def test_a_level_beyond_the_sample_is_not_claimed():
    table = TailTable.of(np.arange(100.0))
    for statistic in (table.quantile(math.log(1e-6)), table.shortfall(math.log(1e-6))):
        assert statistic.doubt and statistic.ci()[1] == statistic.stderr == math.inf
    assert table.quantile(math.log(1e-6), bounds=(0, 500)).ci() == (99, 500)
    assert not table.exceedance(100).reached
    assert not TailTable().quantile(-1).reached and not TailTable().shortfall(-1).reached


def test_dropped_outcomes_still_count():
    x = np.arange(1000) % 10
    table = TailTable.of(x, np.where(x > 7, 0.0, -np.inf))
    assert table.exceedance(8).value == pytest.approx(0.2)
    assert not table.quantile(math.log(0.5)).reached


def test_nan_is_an_error():
    with pytest.raises(FloatingPointError):
        TailTable.of([1.0, math.nan])
