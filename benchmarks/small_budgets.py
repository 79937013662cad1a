"""A few thousand evaluations on structural reliability problems, beside FORM with sampling.

The file's format is that of `studies.reliability`. Both sides get the same budget.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import rarekit as rk
from benchmarks import peer
from studies.reliability import problems


def errors(problem, event, truth, budget, seeds):
    """Our root mean squared relative error, the peer's, and how often our interval held."""

    def in_normals(z):
        return problem.evaluate(np.ascontiguousarray(z.T))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours = [rk.probability(problem, **event, max_evaluations=budget, rng=s) for s in seeds]
        theirs = [peer.form_sampling(in_normals, problem.dim, s, budget, **event) for s in seeds]
    relative = np.array([[run.value for run in ours], theirs]) / truth - 1
    covered = np.mean([run.ci()[0] <= truth <= run.ci()[1] for run in ours])
    return (*np.sqrt(np.mean(relative**2, axis=1)), covered)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--budget", type=int, nargs="+", default=[200, 1000, 5000])
    args = parser.parse_args()
    print("| problem | " + " | ".join(f"{n:,}: ours | peer | covered" for n in args.budget) + " |")
    print("|---|" + "---:|" * 3 * len(args.budget))
    table = []
    for given, score, laws, event in problems(args.file):
        asked = rk.Problem(score, marginals=laws), event, given["check"]["probability"]
        table.append([errors(*asked, budget, range(args.seeds)) for budget in args.budget])
        show(given["name"], table[-1])
    summary = np.median(table, axis=0)
    summary[:, 2] = np.mean(table, axis=0)[:, 2]
    show("median error, mean coverage", summary)


def show(name, figures):
    print(f"| {name} | " + " | ".join(f"{x:.1%}" for x in np.ravel(figures)) + " |", flush=True)


if __name__ == "__main__":
    main()
