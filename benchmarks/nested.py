"""Nested regression beside crude nesting at its best split, on the put with a kink."""

import warnings

import numpy as np

import rarekit as rk
from benchmarks import harness
from studies.cases.nested import put_1d

LIMIT, TRUTH, GOAL = 72, 0.664455883, 0.01


def draws_for_crude(quick):
    """The fewest inner draws at which crude nesting has a root mean squared error of 1%.

    With M independent states and N draws at each, the relative error is (b / N)^2 + v / M. Both
    constants are measured at an N near the best. The least M N then has (b / N)^2 = GOAL^2 / 3.
    """
    size = 2000
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rk.EstimateWarning)
        estimate = put_1d(
            LIMIT, method="crude", inner_size=size, rtol=0.04 if quick else 0.01, rng=1, workers=1
        )
    b = estimate.diagnostics["bias"] / TRUTH * size
    v = (estimate.stderr / TRUTH) ** 2 * estimate.diagnostics["inner_draws"] / size
    best_size, states = 3**0.5 * b / GOAL, 1.5 * v / GOAL**2
    return best_size * states, f"{states:,.0f} states of {best_size:,.0f} draws"


def benchmark(quick):
    runs = [put_1d(LIMIT, rtol=GOAL, rng=seed, workers=1) for seed in range(4 if quick else 60)]
    error = np.sqrt(np.mean([(run.value / TRUTH - 1) ** 2 for run in runs]))
    draws = np.mean([run.diagnostics["inner_draws"] for run in runs])
    crude, split = draws_for_crude(quick)
    harness.row(
        "Inner draws for 1%: crude nesting at its best split over regression",
        crude / (draws * max(error / GOAL, 1) ** 2),
        at_least=30,
        detail=f"{split} against {draws:,.0f} draws, whose true error was {error:.2%}",
    )
    costs = []
    for rtol in (0.02, 0.01 if quick else 0.002):
        run, seconds = harness.timed(lambda rtol=rtol: put_1d(LIMIT, rtol=rtol, rng=1, workers=1))
        costs.append((run.diagnostics["inner_draws"], seconds))
    (short, first), (long, second) = costs
    harness.row(
        f"Time per inner draw: a run {long / short:.0f} times longer over a short one",
        second / long / (first / short),
        at_most=1.5,
        detail=f"{1e9 * second / long:.0f} ns against {1e9 * first / short:.0f}",
    )


if __name__ == "__main__":
    harness.main("Nested risk", benchmark)
