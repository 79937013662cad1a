"""Every credit model's tails, VaR, ES and contributions, with the answers of tests/credit."""

from dataclasses import replace
from functools import partial

import numpy as np

from rarekit.core import Statistic
from rarekit.core.estimate import restated
from rarekit.credit import CreditRiskPlus, Portfolio, risk, tail_mean, tail_probability
from studies.case import Case
from tests.credit.books import (
    AWKWARD,
    EXACT,
    TRAP,
    TRAP_PROBABILITY,
    bonds,
    facilities,
    sample_book,
    table_4_1,
    ten_groups,
)
from tests.credit.convolution import migration_law, tail_of, var_and_es

_POOL = Portfolio(1, 0.029, loadings=0.3, count=500)
_BOOK = sample_book()
_LUMPY, _ = AWKWARD["a few large names"]
_LUMPY_VAR, _LUMPY_ES = var_and_es(_LUMPY.masses(), 0.9999)
_CONVOLUTION = "convolution on a factor grid"


def _measure(name, book, level, dof=None, **options):
    return getattr(risk(book, level, dof, contributions=False, **options), name)[level]


def _contribution(label, book, level, dof=None, **options):
    """One row's part of ES as an Estimate, with the normal interval that the report shows."""
    found = risk(book, level, dof, **options)
    value, stderr = found.contributions[level].loc[label]
    return replace(
        found.es[level], value=value, stderr=stderr, _statistic=Statistic.of(value, stderr)
    )


def _banding(rng, rtol=0.02, **options):
    """A random CreditRisk+ book's VaR over its exact one. Nothing else varies between runs."""
    rng = np.random.default_rng(rng)
    sizes, weights = rng.integers(1, 10_000, 20), rng.dirichlet([1, 1], 20)[:, :1]
    book = CreditRiskPlus(sizes, 0.05, weights=weights, variances=1.0)
    found, exact = (_measure("var", book, 0.999, rtol=r, **options) for r in (rtol, 1e-9))
    return restated(found, Statistic.of(found.value / exact.value, found.stderr / exact.value))


CASES = [
    Case(
        "ten groups on 15 Gaussian factors",
        partial(tail_probability, ten_groups(200), 0.3),
        1.622726e-9,
        "a long run of a separate sampler",
        truth_stderr=2.15e-12,
    ),
    Case("t copula pool", partial(tail_probability, _POOL, 200, 15), 4.485241e-5, "quadrature"),
    Case("two-group trap", partial(tail_probability, TRAP, 400), TRAP_PROBABILITY, _CONVOLUTION),
    Case(
        "tail mean, ten groups, t copula",
        partial(tail_mean, ten_groups(500), 0.6, 5),
        0.6328139,
        "a long run of a separate sampler",
        truth_stderr=5e-5,
    ),
    Case(
        "sample book, 99.99% VaR",
        partial(_measure, "var", _BOOK, 0.9999),
        78_305_000,
        _CONVOLUTION,
    ),
    Case(
        "sample book, 99.9% ES, t copula",
        partial(_measure, "es", _BOOK, 0.999, 5),
        166_558_768,
        _CONVOLUTION,
    ),
    Case(
        "sample book, one name's part of 99.9% ES",
        partial(_contribution, "220", _BOOK, 0.999),
        1_499_265.07,
        _CONVOLUTION,
    ),
    Case(
        "a few large names, VaR on a lattice",
        partial(_measure, "var", _LUMPY.portfolio, 0.9999),
        _LUMPY_VAR,
        _CONVOLUTION,
        discrete=True,
    ),
    Case(
        "a few large names, 99.99% ES",
        partial(_measure, "es", _LUMPY.portfolio, 0.9999),
        _LUMPY_ES,
        _CONVOLUTION,
    ),
    Case(
        "a few large names, the second's part of ES",
        partial(_contribution, "2", _LUMPY.portfolio, 0.9999),
        var_and_es(_LUMPY.masses(), 0.9999, _LUMPY.masses(row=1))[1],
        _CONVOLUTION,
    ),
    Case(
        "PD-LGD at 3e-13",
        partial(tail_probability, table_4_1(), 40),
        2.649699e-13,
        "Fourier inversion",
    ),
    Case(
        "PD-LGD tail mean, downturn LGD",
        partial(tail_mean, table_4_1(-1), 20),
        200 * 0.11128217,
        "Fourier inversion",
    ),
    Case(
        "random LGD, 99.999% ES",
        partial(_measure, "es", facilities(lgd_std=0.25), 0.99999),
        EXACT["random_lgd"]["es"]["0.99999"],
        "Fourier inversion",
    ),
    Case(
        "migration, 99.999% ES",
        partial(_measure, "es", bonds(), 0.99999),
        EXACT["migration"]["es"]["0.99999"],
        "Fourier inversion",
    ),
    Case(
        "migration, one bond's part of 99.9% ES",
        partial(_contribution, "4", bonds(), 0.999),
        tail_of(*migration_law(bonds(), 8192), 0.999)[2][3],
        "Fourier inversion",
    ),
    Case(
        "CreditRisk+ on random books, 99.9% VaR",
        _banding,
        1.0,
        "the same on the exposures' own lattice",
        discrete=True,
    ),
]
