"""One seed gives the same bits on one thread, two threads and other processes."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest

from rarekit.credit import Portfolio, Risk, risk, tail_mean, tail_probability
from tests.credit.books import TRAP, bonds, facilities, sample_book, table_4_1

POOL = Portfolio(1, 0.029, loadings=0.3, count=500)
CALLS = {
    "mixture": partial(tail_probability, TRAP, 400, rtol=0.01),
    "direct": partial(tail_probability, POOL, 200, 15, method="direct"),
    "cross-entropy": partial(tail_probability, POOL, 200, 15, method="cross-entropy"),
    "glasserman-li": partial(tail_probability, POOL, 100, method="glasserman-li"),
    "chan-kroese": partial(tail_probability, POOL, 200, 15, method="chan-kroese"),
    "crude": partial(tail_probability, POOL, 40, method="crude"),
    "tail mean": partial(tail_mean, TRAP, 400, 6, rtol=0.001),
    "PD-LGD": partial(tail_probability, table_4_1(), 20),
    "PD-LGD risk": partial(risk, table_4_1(-1), 0.99),
    "risk of pools": partial(risk, TRAP, 0.9999, 6, rtol=0.005),
    "random LGD": partial(risk, facilities(lgd_std=0.2, lgd_loading=0.4), 0.99, 5),
    "migration": partial(risk, bonds(), 0.99, 5),
    "risk of names": partial(risk, sample_book(), 0.99, rtol=0.005),
}


class Counting(ProcessPoolExecutor):
    tasks = 0

    def submit(self, *args, **kwargs):
        self.tasks += 1
        return super().submit(*args, **kwargs)


@pytest.fixture(scope="module")
def processes():
    with Counting(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def bits(result):
    if not isinstance(result, Risk):
        return result.value, result.stderr, result.ci(), result.evaluations
    (level,) = result.levels
    tables = result.contributions, result.sector_contributions, result.scenario
    frames = [result.curve, *(table[level] for table in tables)]
    return bits(result.var[level]), bits(result.es[level]), [f.to_numpy().tolist() for f in frames]


@pytest.mark.parametrize("name", CALLS)
def test_workers_change_no_bit(name, processes):
    before = processes.tasks
    one, two, apart = (bits(CALLS[name](rng=6, workers=w)) for w in (1, 2, processes))
    assert one == two == apart
    assert processes.tasks > before
