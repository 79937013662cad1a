"""Tilted credit simulation beside plain NumPy and creditriskengine, and on very large books."""

import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec

import numpy as np
from scipy import special

from benchmarks.harness import cpu_seconds, main, row, timed
from rarekit.core import Run, Stream
from rarekit.credit import Portfolio, risk
from rarekit.credit.sampler import TwoStage, model_of
from rarekit.credit.search import Pilot, find_peaks, with_mixes
from rarekit.proposal.modes import descend
from tests.credit.books import AWKWARD, sample_book

LEVEL, VAR, ES, ERROR = 0.9999, 78_305_000, 91_567_220, 0.001


def plain_losses(book, scenarios, rng):
    """One normal for each obligor, in blocks that fit the cache."""
    own = np.sqrt(1 - np.square(book.loadings).sum(axis=1))
    cut, slopes, size = (
        special.ndtri(book.pd) / own,
        book.loadings.T / own,
        book.exposure * book.lgd,
    )
    losses = np.empty((scenarios // 64, 64))
    for block in losses:
        scores = rng.standard_normal((64, len(book)))
        scores += rng.standard_normal((64, len(slopes))) @ slopes
        block[:] = (scores < cut) @ size
    return losses.ravel()


def tilted_draws(sampler, blocks):
    stream = Stream(1)
    return np.hstack([sampler.draw(stream, sampler.model.block) for _ in range(blocks)])


def aimed_at(book, loss, dof=None):
    model = model_of(book, dof)
    with Run(rng=1) as run:
        return TwoStage.aimed(model, loss - model.certain, "auto", Pilot(run), excess=True)


def plain_scenarios_needed(book, var, es, blocks):
    """From the variance of (L - VaR)+, which tilted draws measure far better than plain ones."""
    sampler = aimed_at(book, var)
    losses, log_weights = tilted_draws(sampler, blocks)
    excess, weights = np.maximum(losses + sampler.model.certain - var, 0), np.exp(log_weights)
    variance = np.mean(weights * excess**2) - np.mean(weights * excess) ** 2
    return variance / ((1 - LEVEL) * ERROR * es) ** 2


def large_book(names):
    rng = np.random.default_rng(1)
    return Portfolio.from_correlations(
        rng.lognormal(12, 1.2, names),
        np.exp(rng.uniform(math.log(3e-4), math.log(0.1), names)),
        rng.uniform(0.2, 0.7, names),
        sectors=rng.integers(20, size=names),
        sector_correlation=0.5,
    )


def large_run(names, as_model=lambda book: book):
    """CPU seconds, peak megabytes and the ES. It needs a process of its own, for the memory."""
    import resource

    risk(as_model(large_book(100)), 0.999, rng=1, workers=1)
    book = as_model(large_book(names))
    found, seconds = timed(lambda: risk(book, 0.999, rng=1, workers=1))
    assert math.isclose(found.contributions[0.999]["es"].sum(), found.es[0.999].value)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), found.es[0.999]


def speed(quick):
    book, rng = sample_book(), np.random.default_rng(1)

    def tilted(seed):
        return risk(book, LEVEL, contributions=False, rtol=ERROR, rng=seed, workers=1).es[LEVEL]

    runs = [timed(lambda seed=seed: tilted(seed)) for seed in range(3 if quick else 11)][1:]
    assert all(abs(es.value - ES) < 4 * es.stderr for es, _ in runs)
    ours = np.mean([seconds for _, seconds in runs])
    scenarios = np.mean([es.evaluations for es, _ in runs])
    row("sample book, 99.99% ES to 0.1%: our scenarios", scenarios)
    needed = plain_scenarios_needed(book, VAR, ES, 400)
    size = 64 * (50 if quick else 300)
    rivals = [("plain NumPy", lambda: plain_losses(book, size, rng), 5000)]
    if find_spec("creditriskengine"):
        from creditriskengine.portfolio.copula import simulate_multi_factor

        columns = book.pd, book.lgd, book.exposure, book.loadings
        rivals.append(("creditriskengine", lambda: simulate_multi_factor(*columns, size, 1), None))
    for name, simulate, at_least in rivals:
        each = cpu_seconds(simulate) / size
        detail = (
            f"{needed * each:,.0f} s, extrapolated from {needed:.2g} scenarios at "
            f"{1e6 * each:.1f} µs, against {ours:.2f} s with pilots and VaR to 0.1% too"
        )
        what = f"sample book, 99.99% ES to 0.1%: CPU of {name} over ours"
        row(what, needed * each / ours, at_least, detail=detail)

    blocks, block = (30 if quick else 200), np.empty((model_of(book, None).block, len(book)))
    floor = cpu_seconds(lambda: [rng.standard_normal(out=block) for _ in range(blocks)])
    for dof, loss in ((None, VAR), (5, 215_360_000)):
        aimed = aimed_at(book, loss, dof)
        seconds = cpu_seconds(lambda aimed=aimed: tilted_draws(aimed, blocks))
        nanoseconds = 1e9 / (blocks * block.size)
        row(
            f"a tilted {'t' if dof else 'Gaussian'} scenario over NumPy's one normal per obligor",
            seconds / floor,
            at_most=1.5,
            detail=f"{seconds * nanoseconds:.1f} ns against {floor * nanoseconds:.1f} an obligor",
        )


def large_books(quick):
    sizes, spawn = (10_000, 30_000 if quick else 100_000), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        (small, _, _), (large, peak, es) = pool.map(large_run, sizes)
    what = f"{sizes[1]:,} names in 20 sectors, 99.9% ES with contributions"
    detail = f"the whole process; ES to {es.rel_error:.1%}"
    row(f"{what}: peak MB", peak, at_most=1000, detail=detail)
    ratio = (large / sizes[1]) / (small / sizes[0])
    detail = f"{large:.1f} s against {small:.1f} s"
    row("the same: CPU per name over that at 10,000 names", ratio, at_most=1.25, detail=detail)


class Boundary:
    """A book's margin plus one more normal, as the surface that `descend` takes."""

    def __init__(self, model, loss):
        self.model, self.loss, self.dim = model, loss, model.dim + 1

    def at(self, z):
        return self.model.margin(z[:-1].T.copy(), self.loss) + z[-1]

    def pushed(self, point, axes, steps, normal=None):
        return self.at(point[:, None] + np.eye(self.dim)[:, axes] * steps)


def search():
    model = model_of(AWKWARD["any three of twelve sectors"][0].portfolio, None)
    surface, rng = Boundary(model, 80), np.random.default_rng(1)

    def one_by_one():
        found = []

        def known(point):
            return any(np.linalg.norm(point - other) < 1 for other in found)

        for ray in with_mixes(model.directions(), rng):
            point = descend(surface, np.append(4 * ray, 0.3), rng, known).point
            found += [] if point is None or known(point) else [point]

    with Run(rng=1) as run:
        ours = cpu_seconds(lambda: find_peaks(model, surface.loss, Pilot(run)))
    what = "twelve sectors: CPU of the general search for modes over the batched one"
    row(what, cpu_seconds(one_by_one) / ours, at_least=1.1)


def benchmark(quick):
    # First, since a child process starts from its parent's peak memory.
    large_books(quick)
    speed(quick)
    search()


if __name__ == "__main__":
    main("Credit portfolios", benchmark)
