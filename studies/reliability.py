"""Default settings on a file of structural reliability problems, such as the RPrepo set.

The file is JSON: {"problems": [{"name", "g", "marginals", "direction", "threshold", "check"}]}.
`g` is a NumPy expression in x, of shape (dimension, samples), and is run as Python, so use only a
file you trust. Each marginal has "law", "mean", "count" and, unless exponential, "std". `check`
has "probability" and perhaps "standard_error".
"""

import argparse
import json
import math
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import rarekit as rk

FUNCTIONS = ["sqrt", "exp", "sin", "abs", "minimum", "maximum", "where", "pi"]
NAMES = {name: getattr(np, name) for name in FUNCTIONS}


def law(given):
    mean, std = given["mean"], given.get("std")
    if given["law"] == "lognormal":
        variance = math.log1p((std / mean) ** 2)
        return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))
    if given["law"] == "exponential":
        return stats.expon(scale=mean)
    if given["law"] == "normal":
        return stats.norm(mean, std)
    raise ValueError(f"unknown law {given['law']!r}")


def problems(file):
    """Each problem's record, its score, its laws, and its event as an argument."""
    for given in json.loads(file.read_text())["problems"]:
        code = compile(given["g"], given["name"], "eval")
        laws = [law(each) for each in given["marginals"] for _ in range(each["count"])]
        asked = {"below" if "<" in given["direction"] else "above": given["threshold"]}
        yield given, lambda x, code=code: eval(code, {**NAMES, "x": x.T}), laws, asked


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--rtol", type=float, default=0.02)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    print("| problem | method | bias | worst miss, in errors | covered | cost / splitting's |")
    print("|---|---|---:|---:|---:|---:|")
    passed = True
    for given, score, laws, asked in problems(args.file):
        problem = rk.Problem(score, marginals=laws)
        auto, alone = (
            [
                rk.probability(problem, **asked, method=method, rtol=args.rtol, rng=seed)
                for seed in range(seeds)
            ]
            for method, seeds in (("auto", args.seeds), ("splitting", max(args.seeds // 4, 1)))
        )
        truth = given["check"]["probability"]
        known_to = given["check"].get("standard_error", truth / 3000)
        errors = np.array([run.value / truth - 1 for run in auto])
        worst = max(abs(run.value - truth) / math.hypot(run.stderr, known_to) for run in auto)
        covered = sum(run.ci()[0] <= truth <= run.ci()[1] for run in auto)
        cost = np.mean([r.evaluations for r in auto]) / np.mean([r.evaluations for r in alone])
        print(
            f"| {given['name']} | {', '.join(sorted({run.method for run in auto}))} "
            f"| {errors.mean():+.2%} ± {errors.std() / math.sqrt(len(auto)):.2%} | {worst:.1f} "
            f"| {covered} of {len(auto)} | {cost:.2f} |",
            flush=True,
        )
        passed &= worst <= 4.5
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
