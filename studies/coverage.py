"""Do the 95% intervals cover? Run every case over many seeds, and print docs/coverage.md's tables.

Finished runs are kept in --out, so a stopped study resumes. Delete that folder, or pass --fresh,
after changing an estimator.
"""

import argparse
import importlib
import json
import math
import pkgutil
import re
import sys
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy import stats

import rarekit as rk
from rarekit.core.options import usable_cores
from studies import cases

LOWEST, HIGHEST = 0.92, 0.985
HEADER = (
    "| problem | covered, % | bias, % | claimed / true | worst miss |\n|---|---:|---:|---:|---:|"
)


def load(only=()):
    """{subject: cases}, for all subjects or those named."""
    subjects = only or sorted(module.name for module in pkgutil.iter_modules(cases.__path__))
    return {name: importlib.import_module(f"studies.cases.{name}").CASES for name in subjects}


def observe(case, seed, loose):
    """One run of a case, as a record. Each case and precision has seeds of its own."""
    rng = np.random.default_rng([zlib.crc32(case.name.encode()), int(loose), seed])
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        result = case.run(rng=rng, workers=1, **({"rtol": case.loose} if loose else {}))
    low, high = result.ci()
    return {
        "value": result.value,
        "stderr": result.stderr,
        "low": low,
        "high": high,
        "warned": bool(result.warnings),
        "seconds": time.process_time() - start,
    }


def summarise(case, records):
    """Coverage, bias, the honesty of the error, and whether they meet the target."""
    value, stderr, low, high, warned = (
        np.array([record[key] for record in records])
        for key in ("value", "stderr", "low", "high", "warned")
    )
    # The reference's own error widens each side of the interval in quadrature.
    slack = 1.96 * case.truth_stderr + 1e-12 * abs(case.truth)
    error = value - case.truth
    missed = np.abs(error) > np.hypot(np.where(error > 0, value - low, high - value), slack)
    distance = np.abs(error) / np.hypot(stderr, max(case.truth_stderr, 1e-12 * abs(case.truth)))
    runs, covered = len(records), int((~missed).sum())
    too_low = stats.binom.cdf(covered, runs, LOWEST) < 0.025
    too_high = stats.binom.sf(covered - 1, runs, HIGHEST) < 0.025 and not case.discrete
    worst = float(distance[missed & ~warned].max(initial=0))
    relative, claimed = error / case.truth, stderr / case.truth
    true_error = math.sqrt(np.mean(relative**2))
    return {
        "runs": runs,
        "coverage": covered / runs,
        "bias": float(relative.mean()),
        "bias_stderr": math.hypot(relative.std() / math.sqrt(runs), case.truth_stderr / case.truth),
        "ratio": math.sqrt(np.mean(claimed**2)) / true_error if true_error else math.nan,
        "misses": int(missed.sum()),
        "warned_misses": int((missed & warned).sum()),
        "warned": int(warned.sum()),
        "worst": worst,
        "passed": not (too_low or too_high or worst > 5),
    }


def table_row(name, summaries):
    """One problem, with a figure for each precision in each cell."""
    cells = [
        " / ".join(f"{100 * s['coverage']:.1f}" for s in summaries),
        " / ".join(f"{100 * s['bias']:+.2f} ± {100 * s['bias_stderr']:.2f}" for s in summaries),
        " / ".join("exact" if math.isnan(s["ratio"]) else f"{s['ratio']:.2f}" for s in summaries),
        f"{max(s['worst'] for s in summaries):.1f}",
    ]
    mark = "" if all(s["passed"] for s in summaries) else " **(fails)**"
    return f"| {name}{mark} | {' | '.join(cells)} |"


def totals(summaries):
    """The figures for all problems together, at one precision."""
    runs, misses, warned, passed = (
        sum(s[key] for s in summaries) for key in ("runs", "misses", "warned_misses", "passed")
    )
    return {
        "problems that pass": f"{passed} of {len(summaries)}",
        "runs": f"{runs:,}",
        "covered": f"{1 - misses / runs:.1%}",
        "lowest problem": f"{min(s['coverage'] for s in summaries):.1%}",
        "worst silent miss, in standard errors": f"{max(s['worst'] for s in summaries):.1f}",
        "misses that came with a warning": f"{warned:,} of {misses:,}",
    }


def print_totals(by_precision):
    columns = {"loose" if loose else "default": totals(s) for loose, s in by_precision.items()}
    print(f"\n| | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for what in next(iter(columns.values()), ()):
        print(f"| {what} | {' | '.join(column[what] for column in columns.values())} |")


def _study(job):
    subject, index, loose, seeds, args = job
    case = load([subject])[subject][index]
    case, fresh = replace(case, loose=args.rtol or case.loose), args.fresh
    slug = re.sub(r"\W+", "-", case.name).strip("-")
    path = args.out / f"{subject}-{slug}-{(args.rtol or 'loose') if loose else 'default'}.jsonl"
    # The piece after the last newline is empty, or a record cut short.
    lines = path.read_text().split("\n")[:-1] if path.exists() and not fresh else []
    path.write_text("".join(line + "\n" for line in lines))
    records = [json.loads(line) for line in lines]
    with path.open("a", buffering=1) as file:
        for seed in range(len(records), seeds):
            records.append(observe(case, seed, loose))
            file.write(json.dumps(records[-1]) + "\n")
    seconds = sum(record["seconds"] for record in records[:seeds])
    summary = summarise(case, records[:seeds])
    print(f"  {path.stem}: {seconds:.0f} CPU seconds; {summary['warned']} warned", file=sys.stderr)
    return f"{subject}: {case.name}", loose, summary


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=(), metavar="SUBJECT")
    parser.add_argument("--match", default="", help="a regular expression for case names")
    parser.add_argument("--seeds", nargs=2, type=int, default=(400, 100), metavar="N")
    parser.add_argument("--rtol", type=float, help="in place of each case's loose precision")
    parser.add_argument("--out", type=Path, default=Path("out/coverage"))
    parser.add_argument("--processes", type=int, default=usable_cores())
    parser.add_argument("--fresh", action="store_true", help="discard these cases' earlier runs")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    jobs = [
        (subject, index, loose, math.ceil(seeds * case.seed_share), args)
        for subject, listed in load(args.only).items()
        for index, case in enumerate(listed)
        for loose, seeds in zip((True, False), args.seeds)
        if seeds and re.search(args.match, case.name)
    ]
    print(HEADER)
    by_precision = {}
    with ProcessPoolExecutor(args.processes) as pool:
        for name, results in groupby(pool.map(_study, jobs), lambda result: result[0]):
            summaries = {loose: summary for _, loose, summary in results}
            print(table_row(name, summaries.values()), flush=True)
            for loose, summary in summaries.items():
                by_precision.setdefault(loose, []).append(summary)
    print_totals(by_precision)
    sys.exit(0 if all(s["passed"] for found in by_precision.values() for s in found) else 1)


if __name__ == "__main__":
    main()
