import json
import math
import pickle
from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rarekit as rk
from rarekit.core import Run, Statistic, Tally


def estimate(statistic):
    return Run().estimate(statistic, method="test", diagnostics={"a": np.array([1.0, np.nan])})


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 999), st.lists(st.integers(1, 199), unique=True), st.floats(-3000, 3000))
def test_any_split_and_scale_gives_the_moments_of_the_whole(seed, cuts, shift):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=(200, 2)) + 1) * (rng.random((200, 2)) < 0.6)
    logs = rng.normal(size=200)
    parts = zip(np.split(values, sorted(cuts)), np.split(logs + shift, sorted(cuts)))
    tally = reduce(add, (Tally.of(*part) for part in parts))
    terms = values * np.exp(logs)[:, None]
    mean, ratio = tally.mean(1), terms[:, 0].mean() / terms[:, 1].mean()
    assert mean.log_value - shift == pytest.approx(math.log(abs(terms[:, 1].mean())), abs=1e-9)
    assert mean.rel_error == pytest.approx(stats.sem(terms[:, 1]) / abs(terms[:, 1].mean()))
    assert mean.skew == pytest.approx(stats.skew(terms[:, 1]) / math.sqrt(200))
    influence = (terms[:, 0] - ratio * terms[:, 1]) / terms[:, 1].mean()
    assert tally.ratio(0, 1).value == pytest.approx(ratio)
    hits = np.count_nonzero(terms[:, 1])
    assert tally.ratio(0, 1).stderr == pytest.approx(stats.sem(influence) * (1 - 1 / hits) ** -0.5)
    largest = np.sort(np.abs(terms[:, 1]))[-50:]
    np.testing.assert_allclose(tally.top[1], largest / largest[-1])
    assert tally.ratio(0, 1).skew == pytest.approx(stats.skew(influence) / math.sqrt(200))


def test_the_delta_method_agrees_with_the_ratio():
    tally = Tally.of(np.random.default_rng(0).exponential(size=(500, 2)))
    statistic = tally.function(lambda means: means[0] / means[1])
    assert statistic.ci() == pytest.approx(tally.ratio(0, 1).ci(), rel=2e-4)


@pytest.mark.parametrize(
    ("value", "log_weight"), [(np.nan, 0), (1, np.nan), (np.inf, 0), (1, np.inf)]
)
def test_a_nan_is_an_error_not_a_zero(value, log_weight):
    with pytest.raises(FloatingPointError):
        Tally.of([1.0, value], [0.0, log_weight])


def test_skewed_samples_are_covered_on_both_sides():
    samples = np.random.default_rng(0).exponential(size=(4000, 60))
    low, high = np.array([Tally.of(sample).mean().ci() for sample in samples]).T
    # Student's interval misses high 5% of the time here, and low 1%.
    assert 0.015 < np.mean(high < 1) < 0.04
    assert 0.015 < np.mean(low > 1) < 0.04


def test_weights_without_a_variance_are_doubted():
    rng = np.random.default_rng(0)
    assert Tally.of(rng.pareto(1.1, 10**5)).mean().doubt
    assert not Tally.of(rng.exponential(size=10**5)).mean().doubt


def test_a_ratio_from_one_hit_has_no_error_bar():
    statistic = Tally.of([[0, 0], [0, 0], [1, 5.1]]).ratio(1, 0)
    assert (statistic.value, statistic.stderr) == (pytest.approx(5.1), math.inf)
    assert "only 1" in statistic.doubt


def test_an_affine_map_moves_the_interval_with_it():
    statistic = Tally.of(np.random.default_rng(0).exponential(size=50)).mean()
    low, high = statistic.ci()
    assert statistic.affine(-2, 3).ci() == pytest.approx((3 - 2 * high, 3 - 2 * low))


@pytest.mark.parametrize(
    ("statistic", "text"),
    [
        (Statistic.of(3.14159e-6, 6.2e-8), "(3.142 ± 0.062)e-06"),
        (Statistic.of(1234567.8, 2345), "1,234,600 ± 2,300"),
        (Statistic.of(-2.56425, 0.0024), "-2.5642 ± 0.0024"),
        (Statistic(2.0, 0.05, -1000 * math.log(10)), "(2.000 ± 0.050)e-1000"),
        (Statistic.exact(0.25), "0.25"),
        (Statistic.exact(1e30), "1e+30"),
        (Statistic.binomial(0, 1000), "not reached (at most 0.0037)"),
    ],
)
def test_the_printed_digits_are_those_the_error_supports(statistic, text):
    assert str(estimate(statistic)) == text


def test_an_estimate_is_frozen_picklable_and_strict_json():
    result = estimate(Statistic.binomial(0, 1000))
    assert pickle.loads(pickle.dumps(result)).ci() == result.ci()
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (stored["stderr"], stored["converged"], stored["diagnostics"]) == (
        None,
        False,
        {"a": [1, None]},
    )
    with pytest.raises(AttributeError):
        result.value = 1
    with pytest.raises(ValueError, match="level"):
        result.ci(95)
    assert isinstance(result, rk.Estimate)


def test_warnings_stay_text_in_html():
    page = estimate(Statistic.of(1, 0.1, doubt="<script>"))._repr_html_()
    assert "&lt;script&gt;" in page
