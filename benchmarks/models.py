"""Each built-in score beside well-vectorised NumPy, and beside the cost of its normals."""

from functools import partial

import numpy as np

import rarekit as rk
from benchmarks import harness, numpy_models
from rarekit.core import Stream
from rarekit.general.shaker import lanes_for

MODELS = [
    (rk.models.Hedging, numpy_models.hedging, 4),
    (rk.models.Firms, numpy_models.firms, 4),
    (rk.models.FractionalSABR, numpy_models.fractional_sabr, 2),
    (rk.models.Basket, numpy_models.basket, 4),
]


def per_path(function, batch, paths):
    """CPU nanoseconds for one path, from calls of `function(batch)`."""
    calls = max(paths // batch, 1)

    def repeat():
        for _ in range(calls):
            function(batch)

    return 1e9 * harness.cpu_seconds(repeat) / (calls * batch)


def compare(model, baseline, target, rounds):
    stream, generator = Stream(1), np.random.default_rng(1)
    paths, batch = 4 * 10**6 // model.dim, lanes_for(model.dim)
    timers = [
        (lambda n: stream.normal((model.dim, n)), batch, paths),
        (lambda n: model.evaluate(stream.normal((model.dim, n))), batch, paths),
        *(
            (lambda n: baseline(generator.standard_normal((n, model.dim))), size, paths // 4)
            for size in (batch // 4, batch, min(8 * batch, 2**21 // model.dim))
        ),
    ]
    # Taking turns, all see the same changes in the machine's load.
    times = np.min([[per_path(*timer) for timer in timers] for _ in range(rounds)], axis=0)
    # NumPy gets whichever batch size suits it best.
    normals, ours, theirs = times[0], times[1], times[2:].min()
    name, detail = type(model).__name__, f"{ours:,.0f} ns a path against {theirs:,.0f}"
    harness.row(f"{name}: speed over NumPy, normals included", theirs / ours, target, detail=detail)
    harness.row(f"{name}: cost over its normals", ours / normals, detail=f"{normals:,.0f} ns")


def benchmark(quick):
    for kind, baseline, target in MODELS:
        compare(kind(), baseline, target, 1 if quick else 10)
    model, options = rk.models.FractionalSABR(), {"rng": 1, "rtol": 0.05 if quick else 0.01}
    costs = []
    for price in (
        lambda **more: rk.models.smile(model, 1, **more).prices[0],
        partial(rk.expectation, model, lambda x, final: 1 - final, below=1),
    ):
        price(rng=0, rtol=0.2, workers=1)
        estimate, seconds = harness.timed(partial(price, workers=1, **options))
        costs.append(estimate.rel_error**2 * seconds)
    harness.row("SABR put of 1e-7: merit of smile over rk.expectation", costs[1] / costs[0])


if __name__ == "__main__":
    harness.main("Built-in models", benchmark)
