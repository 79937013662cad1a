"""Timing and reporting shared by the benchmarks. Times are CPU seconds on one thread."""

import argparse
import time

from threadpoolctl import threadpool_limits


def cpu_seconds(function, repeats=3):
    """The least CPU time of several calls, after one that compiles and warms caches."""
    function()
    return min(timed(function)[1] for _ in range(repeats))


def timed(function):
    """A call's result and its CPU time."""
    start = time.process_time()
    result = function()
    return result, time.process_time() - start


def row(what, figure, at_least=None, at_most=None, detail=""):
    """Print one line of the Markdown table: a figure, its target, and what it came from."""
    target = ""
    if at_least is not None:
        target = f"≥ {at_least:,g}" + ("" if figure >= at_least else " **missed**")
    if at_most is not None:
        target = f"≤ {at_most:,g}" + ("" if figure <= at_most else " **missed**")
    shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
    print(f"| {what} | {shown} | {target} | {detail} |", flush=True)


def main(title, benchmark):
    """Run `benchmark(quick)` under a table heading, with BLAS held to one thread."""
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("--quick", action="store_true", help="small sizes and noisy figures")
    quick = parser.parse_args().quick
    print(f"\n### {title}\n\n| measure | figure | target | from |\n|---|---:|---|---|", flush=True)
    with threadpool_limits(1):
        benchmark(quick)
