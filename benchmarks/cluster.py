"""What a run costs on a local Dask cluster, and a model of it on 1,000 cores."""

import math
import os
import time
from concurrent.futures import Executor, Future

import cloudpickle
import numpy as np
from distributed import Client, LocalCluster

import rarekit as rk
from benchmarks.harness import main, row
from rarekit.core.workers import Workers

CORES = 1000


class Recorder(Executor):
    """Runs each task at once, and notes its seconds and the bytes that would travel."""

    _max_workers = 2

    def __init__(self):
        self.tasks = []

    def submit(self, function, *arguments):
        future, start = Future(), time.perf_counter()
        future.set_result(function(*arguments))
        seconds = time.perf_counter() - start
        sent, returned = (len(cloudpickle.dumps(part)) for part in (arguments, future.result()))
        sampling = isinstance(future.result(), tuple) and len(future.result()) == 3
        self.tasks.append((sampling, seconds, sent, returned))
        return future


def task_overhead(executor, size):
    """Seconds for each empty task of that many bytes, with client, scheduler and workers busy."""
    start, payload = time.perf_counter(), bytes(size)
    for future in [executor.submit(len, payload) for _ in range(500)]:
        future.result()
    return (time.perf_counter() - start) / 500


def study(name, model, below, rtol, executor, target):
    def run(workers):
        return rk.probability(model, below=below, rng=1, rtol=rtol, workers=workers)

    recorder = Recorder()
    alone = run(1)
    recorded = run(recorder)
    run(executor)  # The workers load their kernels.
    row(f"{name}: two processes over one thread", alone.seconds / run(executor).seconds)
    _, seconds, sent, returned = np.array([task for task in recorder.tasks if task[0]]).T
    pilot, overhead = recorded.seconds - seconds.sum(), task_overhead(executor, int(sent.max()))
    detail = (
        f"{pilot:.1f} of {recorded.seconds:.1f} s at `rtol={rtol}`; a task takes up to "
        f"{seconds.max():.2f} s, sends {sent.max() / 1e3:.0f} kB, returns "
        f"{returned.max() / 1e3:.1f} kB and costs Dask {1e3 * overhead:.1f} ms"
    )
    row(f"{name}: pilots' share of the time", pilot / recorded.seconds, detail=detail)

    # The pilots are taken as serial, with an audit that grows like 1 / rtol.
    pilot, work = pilot * rtol / target, seconds.sum() * (rtol / target) ** 2
    recorder._max_workers = CORES
    task = Workers(recorder).task_seconds
    rounds = 1 + math.ceil(math.log(work / seconds.min(), 8))
    sampling = max(work / CORES, 2 * work / task * overhead)
    elapsed = pilot + sampling + rounds * task / 4
    detail = (
        f"{(pilot + work) / 3600:.1f} CPU hours in {elapsed:.0f} s, of which pilots {pilot:.0f} s; "
        f"sampling alone speeds up {work / (elapsed - pilot):.0f} times"
    )
    what = f"{name}, **model**: speed-up on {CORES:,} cores at `rtol={target}`"
    row(what, (pilot + work) / elapsed, detail=detail)


def benchmark(quick):
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**26))
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, dashboard_address=None, **loopback
        ) as local,
        Client(local) as client,
    ):
        executor, scale = client.get_executor(pure=False), 4 if quick else 1
        study("Hedging", rk.models.Hedging(), -2.4, 0.001 * scale, executor, 2e-5)
        study("Firms", rk.models.Firms(), 1, 0.02 * scale, executor, 1e-4)


if __name__ == "__main__":
    main("Dask", benchmark)
