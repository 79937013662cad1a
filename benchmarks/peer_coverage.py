"""The coverage study's count for OpenTURNS' subset sampling, on each plain probability."""

import argparse
from functools import partial

import numpy as np

import rarekit as rk
from benchmarks.peer import subset_sampling
from studies.cases.general import CASES
from studies.coverage import summarise


def score_of_normals(problem, z):
    return problem.evaluate(np.ascontiguousarray(z.T))


def observe(case, seed):
    """One run as a record, or None if OpenTURNS gives no answer."""
    problem = case.run.args[0]
    score = partial(score_of_normals, problem)
    try:
        found = subset_sampling(score, problem.normals, seed, **case.run.keywords)
    except TypeError as error:
        if "InvalidArgumentException" not in str(error):
            raise
        return None
    return dict(zip(("value", "stderr", "low", "high"), found), warned=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = parser.parse_args().seeds
    print("| problem | runs answered | covered | claimed / true error | worst miss |")
    print("|---|---:|---:|---:|---:|")
    for case in CASES:
        if case.run.func is rk.probability and "method" not in case.run.keywords:
            records = list(filter(None, (observe(case, seed) for seed in range(seeds))))
            if not records:
                print(f"| {case.name} | 0 of {seeds} | | | |", flush=True)
                continue
            s = summarise(case, records)
            print(
                f"| {case.name} | {len(records)} of {seeds} | {s['coverage']:.1%} "
                f"| {s['ratio']:.2f} | {s['worst']:,.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
