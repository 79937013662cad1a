import os
import subprocess
import sys

import mpmath
import numba
import numpy as np
import pytest
from scipy import stats

from rarekit import fast
from rarekit.fast import random

EDGES = np.array(
    [
        0.0,
        -0.0,
        np.inf,
        -np.inf,
        np.nan,
        5e-324,
        1e-310,
        1.0,
        -1.0,
        709.7,
        710.0,
        -745.0,
        -800.0,
        1.7e308,
    ]
)


def compiled(function):
    @numba.njit(error_model="numpy", fastmath={"contract"})
    def apply(x):
        out = np.empty_like(x)
        for i in range(x.size):
            out[i] = function(x[i])
        return out

    return apply


def lanes(seed=0):
    return fast.seed_lanes(np.random.SeedSequence(seed))


def filled(fill, size, seed=0):
    out = np.empty(size)
    fill(lanes(seed), out)
    return out


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (fast.exp, np.exp, np.linspace(-745, 709.7, 100_001)),
        (fast.log, np.log, np.r_[np.geomspace(1e-320, 1e308, 50_001), np.linspace(0.5, 2, 50_001)]),
    ],
)
def test_exp_and_log_match_numpy_everywhere(ours, theirs, x):
    x = np.r_[x, EDGES]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(ours)(x), theirs(x), rtol=5e-16, atol=5e-324)


def test_normal_cdf_matches_fifty_digit_arithmetic_in_both_tails():
    x = np.linspace(-37.5, 37.5, 601)
    with mpmath.workdps(50):
        cdf = [float(mpmath.ncdf(v)) for v in x]
        logs = [
            float(mpmath.log(mpmath.ncdf(v)) if v < 0 else mpmath.log1p(-mpmath.ncdf(-v)))
            for v in np.r_[x, -100, -1e4]
        ]
    np.testing.assert_allclose(compiled(fast.ndtr)(x), cdf, rtol=1e-14)
    np.testing.assert_allclose(compiled(fast.log_ndtr)(np.r_[x, -100, -1e4]), logs, rtol=1e-14)


def test_normal_cdf_at_the_edges():
    x = np.array([-np.inf, np.inf, np.nan, 0.0, -1e300])
    np.testing.assert_allclose(compiled(fast.ndtr)(x), [0, 1, np.nan, 0.5, 0], rtol=1e-15)
    expected = [-np.inf, 0, np.nan, np.log(0.5), -np.inf]
    np.testing.assert_allclose(compiled(fast.log_ndtr)(x), expected, rtol=1e-15)


@pytest.mark.parametrize("lane", [0, 1, 77, fast.LANES - 1])
def test_each_lane_is_numpys_sfc64_bit_for_bit(lane):
    state, generator = lanes(), np.random.SFC64()
    generator.state = {**generator.state, "state": {"state": state[:, lane].copy()}}
    raw = generator.random_raw(50)
    assert [random.next_bits(state.reshape(-1), lane) for _ in raw] == raw.tolist()
    uniforms = filled(fast.fill_uniform, 50 * fast.LANES)[lane :: fast.LANES]
    np.testing.assert_array_equal(uniforms, ((raw >> np.uint64(12)) + 0.5) / 2**52)


def test_uniforms_never_reach_zero_or_one():
    assert random.to_uniform(np.uint64(0)) == 2.0**-53
    assert random.to_uniform(np.uint64(2**64 - 1)) == 1 - 2.0**-53


def test_normals_have_the_right_moments_and_tails():
    z = filled(fast.fill_normal, 2**23)
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(z**power) - mean) < 4 * np.sqrt(variance / z.size)
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 91), np.inf]
    expected = z.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(z, edges)[0], expected).pvalue > 1e-4


@pytest.mark.parametrize("power", [1, 2])
def test_lanes_pairs_and_successive_normals_are_uncorrelated(power):
    z = filled(fast.fill_normal, 2**22).reshape(-1, 4 * fast.LANES) ** power
    pairs = np.corrcoef(z.T)[np.triu_indices(z.shape[1], 1)] * np.sqrt(len(z))
    assert np.abs(pairs).max() < 5.5
    assert abs(pairs.std() - 1) < 0.01


def test_exponentials_follow_their_law():
    assert stats.kstest(filled(fast.fill_exponential, 10**5), "expon").pvalue > 1e-4


@pytest.mark.parametrize("size", [0, 1, 127, 257, 1000])
@pytest.mark.parametrize("fill", [fast.fill_normal, fast.fill_uniform])
def test_any_length_is_filled_and_nothing_beyond(fill, size):
    out = np.full(size + 1, np.nan)
    fill(lanes(), out[:size])
    np.testing.assert_array_equal(out, np.r_[filled(fill, 1024)[:size], np.nan])


def test_editing_a_callee_in_another_file_refreshes_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text(
        "from callee import number\nfrom rarekit.fast import kernel\n"
        "@kernel\ndef call():\n    return number()\nprint(call())\n"
    )
    for value in ("1", "22"):
        (tmp_path / "callee.py").write_text(
            f"from rarekit.fast import inline\n@inline\ndef number():\n    return {value}\n"
        )
        assert (
            subprocess.check_output([sys.executable, tmp_path / "caller.py"], text=True).strip()
            == value
        )


@pytest.mark.skipif("NUMBA_CPU_NAME" in os.environ, reason="this is the generic run")
def test_all_of_this_holds_on_a_generic_processor(tmp_path):
    generic = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "-k",
        "not cache",
        __file__,
    ]
    done = subprocess.run(command, env=os.environ | generic, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
