"""Random LGDs, rating migration and CreditRisk+, beside fixed LGDs and plain NumPy."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import special

from benchmarks.credit import ERROR, LEVEL, large_run, plain_scenarios_needed
from benchmarks.harness import cpu_seconds, main, row, timed
from rarekit.credit import CreditRiskPlus, risk
from tests.credit.books import sample_book, with_random_lgd, with_ratings

BLOCK = 64


def as_sectors(book):
    weights = 0.8 * np.equal.outer(book.sectors, sorted(set(book.sectors)))
    return CreditRiskPlus(book.exposure, book.pd, book.lgd, weights, 1.0)


MODELS = {"random LGD": with_random_lgd, "eight ratings": with_ratings, "CreditRisk+": as_sectors}


def plain_variables(book, rng):
    own = np.sqrt(1 - np.square(book.loadings).sum(axis=1))
    common = rng.standard_normal((BLOCK, book.loadings.shape[1])) @ book.loadings.T
    return own * rng.standard_normal((BLOCK, len(book))) + common


def plain_random_lgd(book, blocks, rng):
    """A beta is drawn only for a loan that defaults."""
    total, cuts = book.lgd * (1 - book.lgd) / book.lgd_std**2 - 1, special.ndtri(book.pd)
    a, b = book.lgd * total, (1 - book.lgd) * total
    for _ in range(blocks):
        scenario, loan = np.nonzero(plain_variables(book, rng) < cuts)
        yield np.bincount(scenario, book.exposure[loan] * rng.beta(a[loan], b[loan]), BLOCK)


def plain_migration(book, blocks, rng):
    """Each cut that a variable falls below adds one step of loss."""
    chances, losses = book.states()
    cuts = special.ndtri(np.minimum(np.cumsum(chances, axis=0)[:-1], 1))
    steps = losses[:-1] - losses[1:]
    for _ in range(blocks):
        variables = plain_variables(book, rng)
        yield losses[-1].sum() + sum((variables < cut) @ step for cut, step in zip(cuts, steps))


def to_precision(book, runs):
    """The mean CPU seconds for ES and VaR to 0.1%, and the last result."""
    options = {"contributions": False, "workers": 1}
    risk(book, 0.99, rng=0, **options)
    found = [
        timed(lambda s=s: risk(book, LEVEL, rtol=ERROR, rng=s, **options)) for s in range(runs)
    ]
    return np.mean([seconds for _, seconds in found]), found[-1][0]


def speed(quick):
    runs, blocks, rng = 1 if quick else 3, 20 if quick else 100, np.random.default_rng(1)
    fixed, _ = to_precision(sample_book(), runs)
    for name, plain, most in (
        ("random LGD", plain_random_lgd, 2),
        ("eight ratings", plain_migration, 4),
    ):
        book = MODELS[name](sample_book())
        losses = np.concatenate(list(plain(book, blocks, rng)))
        assert abs(losses.mean() - book.expected_loss) < 5 * losses.std() / len(losses) ** 0.5
        seconds, found = to_precision(book, runs)
        what, detail = f"{name}, 99.99% ES to 0.1%", f"{seconds:.2f} s against {fixed:.2f} s"
        row(f"{what}: CPU over that with fixed LGDs", seconds / fixed, at_most=most, detail=detail)
        each = cpu_seconds(lambda b=book, plain=plain: list(plain(b, blocks, rng))) / len(losses)
        needed = plain_scenarios_needed(book, found.var[LEVEL].value, found.es[LEVEL].value, 40)
        detail = f"extrapolated from {needed:.2g} scenarios at {1e6 * each:.1f} µs"
        row(f"{what}: CPU of plain NumPy over ours", needed * each / seconds, 1000, detail=detail)


def large_books(quick):
    loans, spawn = 5_000 if quick else 100_000, multiprocessing.get_context("spawn")
    for name, as_model in MODELS.items():
        with ProcessPoolExecutor(1, spawn) as pool:
            seconds, peak, es = pool.submit(large_run, loans, as_model).result()
        what = f"{name}, {loans:,} loans in 20 sectors, 99.9% ES with contributions"
        detail = f"{seconds:.1f} s; ES to {es.rel_error:.2%}"
        row(f"{what}: peak MB", peak, at_most=1000, detail=detail)
        if name == "CreditRisk+":
            row("the same: CPU seconds", seconds, at_most=5)


def benchmark(quick):
    # First, since a child process starts from its parent's peak memory.
    large_books(quick)
    speed(quick)


if __name__ == "__main__":
    main("Credit models", benchmark)
