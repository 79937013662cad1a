"""Tilted variance gamma paths beside plain NumPy and stochastic-rs."""

import math
import os

import numpy as np

from benchmarks.harness import cpu_seconds, main, row, timed
from rarekit import levy
from rarekit.core import Stream
from rarekit.fast import fill_normal, fill_uniform
from rarekit.fast.gamma import fill_gamma
from rarekit.levy import design
from rarekit.levy.contracts import claim_of

MODEL = levy.VarianceGamma(clock_rate=1, skew=-0.2, cov=0.04)
STRIKE, DAILY = 0.5, 252
# The plain payoff's standard deviation over its mean at 100 steps, by Fourier recursion.
PLAIN_CV = 0.0069871 / 0.0003704235


def numpy_asian(paths, steps, chunk=256):
    """Untilted, in place, in chunks that stay in cache, with NumPy's fastest generator."""
    rng, total = np.random.Generator(np.random.SFC64(1)), 0.0
    for _ in range(paths // chunk):
        clock = rng.standard_gamma(1 / steps, (chunk, steps))
        moves = rng.standard_normal((chunk, steps))
        moves *= np.sqrt(clock)
        moves -= clock
        moves *= 0.2
        moves += math.log(1.18) / steps
        prices = np.exp(np.cumsum(moves, axis=1, out=moves), out=moves)
        total += np.maximum(STRIKE - prices.mean(axis=1), 0).sum()
    return total / paths


def path_speed(paths):
    sampler = design.esscher(None, claim_of(MODEL, levy.AsianPut(STRIKE, 1, DAILY), 1, 0, 0))
    blocks = range(paths // sampler.block)
    ours = cpu_seconds(lambda: [sampler.draw(Stream(i), sampler.block) for i in blocks])
    plain = cpu_seconds(lambda: numpy_asian(paths, DAILY), repeats=2)
    rate = f"{paths / ours:,.0f} tilted paths a second"
    row("252-step Asian paths, over NumPy", plain / ours, 3, detail=f"{rate}; {paths / plain:,.0f}")

    os.environ.setdefault("RAYON_NUM_THREADS", "1")
    try:
        from stochastic_rs import PyVg
    except ImportError:
        print("| stochastic-rs is not installed | | | |")
    else:
        peer = PyVg(mu=-0.2, sigma=0.2, nu=1.0, n=DAILY + 1, x0=0.0, t=1.0, seed=1)
        theirs = cpu_seconds(lambda: [peer.sample_par(1024) for _ in range(paths // 1024)], 2)
        detail = f"{paths / theirs:,.0f} untilted log paths a second, with no payoff"
        row("252-step Asian paths, over stochastic-rs", theirs / ours, detail=detail)

    lanes, buffer = Stream(1).lanes, np.empty(128 * DAILY)

    def draws():
        for _ in range(paths // 128):
            fill_gamma(lanes, 1 / DAILY, buffer)
            fill_normal(lanes, buffer)

    row("a path's cost over that of its gammas and normals", ours / cpu_seconds(draws))


def gamma_speed(repeats):
    lanes, rng, out = Stream(1).lanes, np.random.Generator(np.random.SFC64(1)), np.empty(2**15)
    uniform = cpu_seconds(lambda: [fill_uniform(lanes, out) for _ in range(repeats)])
    for shape in (1 / DAILY, 0.5, 5.0):
        ours = cpu_seconds(lambda a=shape: [fill_gamma(lanes, a, out) for _ in range(repeats)])
        plain = cpu_seconds(
            lambda a=shape: [rng.standard_gamma(a, out=out) for _ in range(repeats)]
        )
        detail = f"{ours / repeats / out.size * 1e9:.1f} ns, or {ours / uniform:.0f} uniforms"
        row(f"gamma variates of shape {shape:.2g}, over NumPy", plain / ours, detail=detail)


def time_to_accuracy(rtol, paths):
    option = levy.AsianPut(STRIKE, 1, 100)
    levy.price(MODEL, option, workers=1, rng=0)
    result, seconds = timed(lambda: levy.price(MODEL, option, rtol=rtol, workers=1, rng=1))
    ours = seconds * (rtol / 0.001) ** 2
    plain = cpu_seconds(lambda: numpy_asian(paths, 100), 2) / paths * (PLAIN_CV / 0.001) ** 2
    detail = (
        f"{ours:.1f} s, from a run to {result.rel_error:.2%}; NumPy's {plain:,.0f} s is projected"
    )
    row("time to 0.1% on the K = 0.5 Asian, NumPy over ours", plain / ours, 100, detail=detail)
    row("the same: our paths", result.evaluations * (rtol / 0.001) ** 2)


def solver_speed():
    basket = levy.VarianceGamma.from_sigma_nu_theta(np.linspace(0.15, 0.5, 50), 0.3, -0.15, 0.4)
    for name, model, option in [
        ("a put", MODEL, levy.Put(STRIKE, 1)),
        ("a 252-step Asian", MODEL, levy.AsianPut(STRIKE, 1, DAILY)),
        ("a 50-asset put", basket, levy.Put(20, 1)),
        ("a 50-asset call's mixture", basket, levy.Call(120, 1)),
    ]:
        seconds = cpu_seconds(lambda model=model, option=option: levy.tilt(model, option))
        row(f"milliseconds to solve for the tilt of {name}", 1e3 * seconds)


def benchmark(quick):
    path_speed(8192 if quick else 131072)
    gamma_speed(10 if quick else 200)
    time_to_accuracy(0.005 if quick else 0.001, 16384 if quick else 262144)
    solver_speed()


if __name__ == "__main__":
    main("Lévy options", benchmark)
