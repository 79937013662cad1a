import inspect
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import rarekit as rk
from rarekit.core import Run, Tally
from tests.helpers import assert_log_agrees

NORMAL = rk.Problem(lambda x: x[:, 0], 1)


def sampler():
    # A closure, so that it can reach another process only by value.
    def draw(stream, size):
        z = stream.normal(size) + 45
        return Tally.of(z > 45, 45**2 / 2 - 45 * z, {"sum": z.sum()})

    return draw


def tail(**options):
    with Run(**options) as run:
        tally = run.sample(sampler(), block=1024)
        return run.estimate(tally.mean(), method="shift", diagnostics=tally.extras)


def bits(estimate):
    return estimate.log_value, estimate.rel_error, estimate.evaluations, estimate.diagnostics


def test_the_run_stops_soon_after_rtol_is_met():
    estimate = tail(rng=0, rtol=0.01)
    assert_log_agrees(estimate, special.log_ndtr(-45), rtol=0.01)
    assert estimate.converged
    assert estimate.rel_error > 0.009


def test_one_seed_gives_the_same_bits_on_any_workers():
    expected = bits(tail(rng=0, workers=1))
    with (
        ThreadPoolExecutor(5) as threads,
        ProcessPoolExecutor(2, get_context("spawn")) as processes,
    ):
        for workers in (2, 3, None, threads, processes):
            assert bits(tail(rng=0, workers=workers)) == expected
        assert threads.submit(int).result() == 0
    assert bits(tail(rng=1)) != expected


def test_a_generator_seeds_a_run_and_moves_on():
    rng = np.random.default_rng(3)
    first, second = tail(rng=rng), tail(rng=rng)
    assert bits(first) == bits(tail(rng=np.random.default_rng(3))) != bits(second)


@pytest.mark.parametrize("budget", [1, 2, 1023, 1025, 5000])
def test_the_evaluation_budget_is_spent_but_never_exceeded(budget):
    with pytest.warns(rk.EstimateWarning) as caught:
        estimate = tail(rng=0, max_evaluations=budget)
    assert (estimate.evaluations, estimate.converged) == (budget, False)
    assert any("max_evaluations" in text for text in estimate.warnings)
    assert sorted(str(w.message) for w in caught) == sorted(estimate.warnings)
    assert {w.filename for w in caught} == {__file__}


@pytest.mark.parametrize("workers", [1, 2])
def test_the_time_budget_ends_a_run_with_an_answer(workers):
    with pytest.warns(rk.EstimateWarning) as caught:
        estimate = tail(rng=0, rtol=1e-9, max_seconds=0.2, workers=workers)
    assert any("max_seconds" in str(w.message) for w in caught)
    assert not estimate.converged
    assert estimate.evaluations >= 1024


def test_memory_does_not_grow_with_the_sample():
    tail(rng=0, rtol=0.1)
    tracemalloc.start()
    estimate = tail(rng=0, rtol=0.008, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < estimate.evaluations


def test_a_mean_of_zero_ends_the_run_with_a_warning():
    with pytest.warns(rk.EstimateWarning, match="told from zero"), Run(rng=0) as run:
        statistic = run.sample(lambda stream, size: Tally.of(stream.normal(size))).mean()
    assert abs(statistic.value) < 4 * statistic.stderr < 0.01


@pytest.mark.parametrize(
    "option",
    [
        {"rtol": 0},
        {"rtol": 5},
        {"rtol": "0.1"},
        {"rtol": float("nan")},
        {"max_evaluations": 0},
        {"max_seconds": -1},
        {"workers": 0},
        {"workers": "two"},
        {"workers": True},
        {"rng": -1},
        {"rng": 1.5},
        {"progress": "yes"},
    ],
)
def test_a_bad_option_is_named_before_any_sampling(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        rk.probability(rk.Problem(pytest.fail, 1), above=1, **option)


def test_options_show_in_help_and_a_misspelt_one_gets_a_hint():
    assert inspect.signature(rk.probability).parameters["rtol"].default == 0.02
    with pytest.raises(TypeError, match="did you mean 'max_evaluations'"):
        rk.probability(NORMAL, above=1, max_evaluation=5)


@pytest.mark.parametrize("progress", [True, False, None])
def test_the_bar_shows_when_asked_and_not_in_a_pipe(progress, capsys):
    tail(rng=0, progress=progress)
    assert ("evaluations" in capsys.readouterr().err) == bool(progress)


def test_the_bar_leaves_a_notebook_no_red_band(monkeypatch, capsys):
    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=object()))
    tail(rng=0, progress=True)
    printed = capsys.readouterr()
    assert "evaluations" in printed.out
    assert not printed.err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_a_run_that_would_take_minutes(workers):
    script = f"""
import itertools, signal, rarekit as rk
signal.signal(signal.SIGINT, signal.default_int_handler)
calls = itertools.count()
def score(x):
    if next(calls) == 500:
        print("running", flush=True)
    return x[:, 0]
rk.probability(rk.Problem(score, 50), above=6, method="splitting", rtol=1e-5, workers={workers},
               max_evaluations=1e12)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, rarekit; rarekit.probability; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandas", "matplotlib", "IPython", "papermill", "nbformat", "dask"} & set(loaded)
