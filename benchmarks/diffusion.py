"""Exact sampling of extremes beside Euler schemes that are given the same steering."""

import math

import numpy as np

from benchmarks.harness import cpu_seconds, main, row, timed
from rarekit.core import Stream
from rarekit.diffusion import CIR, OU, extremes
from rarekit.diffusion.grid import build_grid
from rarekit.diffusion.steering import UP, steer
from rarekit.diffusion.target import locate
from rarekit.fast import fill_exponential, fill_normal

RATE = CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
SPREAD = OU(start=0.06, reversion=1, mean=0, vol=math.sqrt(2))
LEVEL, TRUTH, ERROR = 0.3, 1.1746369e-6, 0.01


def euler(guide, steps, size, bridge, rng):
    """Weights of steered Euler paths. A path is dropped from the arrays once it has touched."""
    h, total = 1 / steps, []
    middles = (guide.nodes[1:] + guide.nodes[:-1]) / 2
    s, log_weight = np.full(size, RATE.start), np.zeros(size)
    for step in range(steps):
        place = np.interp(1 - step * h, guide.times[:-1], np.arange(len(guide.times) - 1))
        near, far = guide.table[UP, int(place) : int(place) + 2, :, 0]
        root = np.sqrt(np.maximum(s, 1e-12))
        added = np.interp(root, middles * RATE.vol / 2, near + place % 1 * (far - near))
        shock = math.sqrt(h) * rng.standard_normal(len(s)) + added * h
        log_weight -= added * (shock - added * (h / 2))
        after = s + RATE.reversion * h * (RATE.mean - s) + RATE.vol * root * shock
        touched = after > LEVEL
        if bridge:
            room = (LEVEL - s) * (LEVEL - after) * (2 / (RATE.vol**2 * h))
            touched |= room < rng.standard_exponential(len(s)) * s
        s = after
        if touched.any():
            total.append(np.exp(log_weight[touched]))
            s, log_weight = s[~touched], log_weight[~touched]
    weights = np.concatenate(total)
    return np.append(weights, np.zeros(size - len(weights)))


def euler_cost(guide, bridge, ladder, size):
    """CPU seconds to a 1% error, at the step whose extrapolated bias is 1%; and that step count."""
    order, rng = (1.0 if bridge else 0.5), np.random.default_rng(1)
    runs = [timed(lambda n=n: euler(guide, n, size, bridge, rng)) for n in ladder]
    biases = np.log([weights.mean() / TRUTH for weights, _ in runs])
    powers = np.array(ladder, dtype=float) ** -order
    # The bias is fitted as c h^order + d h^(2 order), and only the first term is left at 1%.
    leading = np.linalg.lstsq(np.column_stack([powers, powers**2]), biases)[0][0]
    steps = (abs(leading) / ERROR) ** (1 / order)
    weights, seconds = runs[-1]
    # Finer steps follow the steering better, so Euler is credited with the exact sampler's CV
    # whenever that is the lower.
    cv = min(weights.std() / weights.mean(), _cv(RATE, above=LEVEL))
    return seconds / (size * ladder[-1]) * steps * (cv / ERROR) ** 2, steps


def _cv(process, **barriers):
    return extremes(process, 1, rng=1, rtol=0.005, workers=1, **barriers).diagnostics["cv"]


def _draw_numbers(steps):
    lanes, normals, exponentials = Stream(1).lanes, np.empty(4096), np.empty(3 * 4096)
    for _ in range(round(steps / 4096)):
        fill_normal(lanes, normals)
        fill_exponential(lanes, exponentials)


def benchmark(quick):
    def exact(rtol, seed=1):
        return extremes(RATE, 1, above=LEVEL, rng=seed, rtol=rtol, workers=1)

    ours = cpu_seconds(lambda: [exact(ERROR, seed) for seed in range(10)]) / 10
    target = locate(RATE, 1, LEVEL, None, None)
    guide, size = steer(target, build_grid(target)), 8_000 if quick else 40_000
    for name, bridge, ladder, at_least in (
        ("Euler", False, (64, 256, 1024), 300),
        ("Euler with a bridge correction", True, (32, 64, 128, 256), None),
    ):
        seconds, steps = euler_cost(guide, bridge, ladder, size * (3 if bridge else 1))
        detail = (
            f"{seconds:.3g} s against {1e3 * ours:.1f} ms, set-up included; {steps:,.0f} steps for "
            f"a 1% bias, extrapolated from {ladder[0]} to {ladder[-1]:,}"
        )
        row(
            f"CIR above 0.3 to 1%: CPU of {name} over ours", seconds / ours, at_least, detail=detail
        )

    row("the same: our paths", exact(ERROR).evaluations)
    cvs = [_cv(RATE, above=level) for level in (0.2, 0.3, 0.4, 0.5, 0.7)]
    row("largest CV per path, CIR, 1e-3 to 1e-20", max(cvs), at_most=5)
    cvs = [_cv(SPREAD, above=a, below=-b) for a, b in ((1.5, 1), (3, 2), (3, 3), (4, 3))]
    row("largest CV per path, OU with two barriers, 1e-2 to 1e-14", max(cvs), at_most=15)

    found, seconds = timed(lambda: exact(0.002 if quick else 0.0005))
    steps = found.evaluations * found.diagnostics["steps_per_path"]
    floor = cpu_seconds(lambda: _draw_numbers(steps))
    detail = f"{1e9 * seconds / steps:.0f} ns a step, for one normal and three exponentials"
    row("sampler's cost over that of its random numbers", seconds / floor, detail=detail)


if __name__ == "__main__":
    main("Diffusion extremes", benchmark)
