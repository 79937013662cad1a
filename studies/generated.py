"""Do the intervals hold on problems that nobody chose? Run `rk.probability` on generated ones.

Seeds below 10,000 were used in development. The manual reports on the default range, which was not.
"""

import argparse
import math
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import rarekit as rk
from rarekit.core.options import usable_cores
from studies.generator import problem

# A miss this far out, with no warning, fails the study.
WORST_SILENT_MISS = 5


def observe(settings, verbose, seed):
    """For each setting: whether it covered, warned, its miss in errors, its error and its cost."""
    case, rows = problem(seed), []
    for index, options in enumerate(settings):
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rk.EstimateWarning)
            found = case.run(rng=np.random.default_rng([seed, index]), workers=1, **options)
        (low, high), error = found.ci(), found.value - case.truth
        miss = error / math.hypot(found.stderr, case.truth_stderr)
        covered = low - case.truth_stderr <= case.truth <= high + case.truth_stderr
        rows.append((covered, bool(found.warnings), miss, error / case.truth, found.evaluations))
        if verbose:
            print(
                f"{case.name} {options}: {'' if covered else 'MISSED '}{miss:+.1f} errors, "
                f"{error / case.truth:+.1%}, {found.method}, {found.evaluations:,} evaluations, "
                f"{time.process_time() - start:.1f} s, {len(found.warnings)} warnings",
                file=sys.stderr,
            )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100_000, help="the first problem's seed")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--rtol", type=float, nargs="*", default=[0.1, 0.05, 0.02])
    parser.add_argument("--budget", type=int, nargs="*", default=[200, 1000, 5000])
    parser.add_argument("--processes", type=int, default=usable_cores())
    parser.add_argument("--verbose", action="store_true", help="describe every run")
    args = parser.parse_args()
    settings = [{"rtol": rtol} for rtol in args.rtol] + [
        {"max_evaluations": n} for n in args.budget
    ]
    with ProcessPoolExecutor(args.processes) as pool:
        seeds = range(args.first, args.first + args.count)
        results = np.array(list(pool.map(partial(observe, settings, args.verbose), seeds)), float)
    print(
        "| setting | covered | warned | worst silent miss | median error | median cost | 90% cost |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|")
    passed = True
    for options, (covered, warned, miss, error, cost) in zip(settings, results.transpose(1, 2, 0)):
        ((name, value),) = options.items()
        worst = np.abs(miss[warned + covered == 0]).max(initial=0)
        print(
            f"| `{name}={value}` | {covered.mean():.1%} | {warned.mean():.1%} | {worst:.1f} "
            f"| {np.median(np.abs(error)):.1%} | {np.median(cost):,.0f} "
            f"| {np.quantile(cost, 0.9):,.0f} |"
        )
        passed &= covered.mean() >= (0.92 if name == "rtol" else 0.9) and worst <= WORST_SILENT_MISS
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
