"""How `rk.probability` scales with threads and dimension, and what a new process pays."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import rarekit as rk
from benchmarks.harness import main, row

HEDGING = "rk.models.Hedging(), dict(below=-2.4)"
CHILD = """
import resource, time
import rarekit as rk
problem, event = {problem}
start = time.process_time()
found = rk.probability(problem, **event, rng=1, **{options})
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.process_time() - start, found.evaluations, peak / 1e6)
"""


def in_new_process(problem, **options):
    """Elapsed seconds in all; the estimator's CPU seconds and evaluations; peak gigabytes."""
    code, start = CHILD.format(problem=problem, options=options), time.perf_counter()
    printed = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout
    return time.perf_counter() - start, *map(float, printed.split())


def threads(method, rtol):
    model = rk.models.Hedging()
    runs = [
        rk.probability(model, below=-2.4, method=method, rtol=rtol, rng=1, workers=workers)
        for workers in (1, 2) * 3
    ]
    assert len({(run.value, run.stderr) for run in runs}) == 1
    one, two = (min(run.seconds for run in runs[first::2]) for first in (0, 1))
    detail = f"{one:.2f} s against {two:.2f} s at `rtol={rtol}`, same bits"
    row(f"Hedging, {runs[0].method}: two threads over one", one / two, 1.7, detail=detail)


def machine():
    """What two cores give here to runs that share nothing, which bounds the gain from threads."""
    run = partial(in_new_process, HEDGING, method="splitting", rtol=0.01, workers=1)
    alone, together = [], []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(3):
            alone.append(run()[1])
            together.append(max(task.result()[1] for task in [pool.submit(run), pool.submit(run)]))
    row("Two separate processes over one: the machine's limit", 2 * min(alone) / min(together))


def dimensions(quick):
    costs = {}
    for dim in (100, 1_000, 10_000):
        problem = f"rk.Problem(lambda x: x.sum(axis=1) / {dim**0.5}, {dim}), dict(above=6.0)"
        _, seconds, evaluations, peak = in_new_process(problem, rtol=0.1 if quick else 0.02)
        detail = f"{seconds:.1f} CPU s, {evaluations:,.0f} evaluations"
        row(f"Linear at 1e-9, {dim:,} inputs: peak GB", peak, at_most=1, detail=detail)
        row("the same: CPU seconds", seconds, at_most=20)
        _, seconds, evaluations, _ = in_new_process(problem, method="splitting", rtol=0.3)
        costs[dim] = 1e9 * seconds / evaluations / dim
    detail = f"{costs[10_000]:.1f} against {costs[1_000]:.1f} ns for each input of an evaluation"
    ratio = costs[10_000] / costs[1_000]
    row("Splitting: CPU per input at 10,000 inputs over that at 1,000", ratio, detail=detail)


def benchmark(quick):
    threads("splitting", 0.04 if quick else 0.01)
    threads("auto", 0.005 if quick else 0.001)
    machine()
    dimensions(quick)
    peak = in_new_process("rk.models.Firms(), dict(below=1)", rtol=0.05)[3]
    row("Firms to 5%: peak GB", peak, at_most=1)
    elapsed = min(in_new_process(HEDGING)[0] for _ in range(3))
    row("Hedging to 2% in a new process with a warm cache: seconds", elapsed, at_most=5)


if __name__ == "__main__":
    main("Threads, dimension and start-up", benchmark)
