"""Every estimator on a real Dask cluster of processes."""

import os
import warnings

import numpy as np
import pytest
from distributed import Client

import rarekit as rk
from studies import coverage

CASES = [case for listed in coverage.load().values() for case in listed]


@pytest.fixture(scope="module")
def client(scheduler):
    with Client(scheduler, set_as_default=False) as connected:
        yield connected


@pytest.fixture
def cluster(client):
    client.wait_for_workers(2, timeout=60)
    return client.get_executor(pure=False)


def bits(estimate):
    return estimate.value, estimate.stderr, estimate.ci(), estimate.evaluations, estimate.warnings


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_same_bits_on_one_thread_on_three_and_on_the_cluster(case, client, cluster):
    before = tasks_done(client)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        runs = [bits(case.run(rng=7, rtol=case.loose, workers=w)) for w in (1, 3, cluster)]
    assert runs[0] == runs[1] == runs[2]
    assert tasks_done(client) > before or "CreditRisk+" in case.name  # which samples nothing


def test_scenarios_are_the_same_too(cluster):
    model = rk.models.Hedging()
    here, there = (rk.scenarios(model, below=-2, size=1200, rng=1, workers=w) for w in (1, cluster))
    assert np.array_equal(here, there)


def test_scores_defined_in_a_notebook(cluster):
    # As in a kernel, these live in a __main__ that no worker can import.
    notebook = {"__name__": "__main__"}
    exec(
        "import numba, numpy as np\n"
        "weights = np.array([0.6, 0.8])\n"
        "def plain(x): return x @ weights\n"
        "@numba.njit\n"
        "def compiled(x): return 0.6 * x[:, 0] + 0.8 * x[:, 1]\n",
        notebook,
    )
    for name in ("plain", "compiled"):
        problem = rk.Problem(notebook[name], 2)
        here, there = (rk.probability(problem, above=5, rng=1, workers=w) for w in (1, cluster))
        assert bits(here) == bits(there)


def test_a_score_that_raises_on_a_worker_gives_the_users_error(client, cluster):
    home, before = os.getpid(), tasks_done(client)

    def score(x):
        if os.getpid() != home:
            raise KeyError("no such curve")
        return x[:, 0]

    with pytest.raises(KeyError, match=r"score raised KeyError: .*no such curve.*for the input"):
        rk.probability(rk.Problem(score, 1), above=1, method="crude", rtol=1e-4, workers=cluster)
    assert tasks_done(client) - before < 20


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, tmp_path):
    home, mark, calls = os.getpid(), tmp_path / "killed", []

    def score(x):
        calls.append(None)
        if os.getpid() != home and len(calls) > 20 and not mark.exists():
            mark.touch()
            os._exit(1)
        return x[:, 0]

    asked = {"above": 2, "method": "crude", "rtol": 0.003, "rng": 1}
    there = rk.probability(rk.Problem(score, 1), **asked, workers=cluster)
    assert mark.exists()
    assert bits(there) == bits(rk.probability(rk.Problem(score, 1), **asked, workers=1))
