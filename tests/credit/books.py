"""The books that the tests share, and their independent answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from rarekit.credit import CreditRiskPlus, Migration, PdLgd, Portfolio, read_portfolio
from tests.credit.convolution import LatticeBook

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
# Exact answers by Fourier inversion on a lattice, from a separate program.
EXACT = {
    case["id"]: case
    for case in json.loads(Path(__file__).with_name("credit_books.json").read_text())
}
_STATES = EXACT["migration"]["states"]
TRANSITIONS = pd.DataFrame(EXACT["migration"]["transitions"], _STATES[:-1], _STATES)
TRAP = Portfolio(1, [0.01, 0.012], loadings=[[0.6, 0], [0, 0.585]], count=500)
TRAP_PROBABILITY = 1.2471077201e-6

# Each has a way to lose that one shift, or a search from the origin, would miss.
AWKWARD = {
    "opposite loadings": (LatticeBook(1, [0.01, 0.02], [0.5, -0.45], 300, 0), 1e-7),
    "safe pool on a cliff": (
        LatticeBook([1, 3], [0.05, 1e-6], [0.1, 0.97], [600, 40], [0, 1]),
        1e-6,
    ),
    "cliff on the other side": (
        LatticeBook([1, 3], [0.05, 1e-6], [0.1, -0.99], [600, 40], 0),
        1e-6,
    ),
    "huge pool on a cliff": (
        LatticeBook([1, 200], [0.02, 1e-5], [0.3, 0.995], [100, 20], [0, 1]),
        1e-2,
    ),
    "a few large names": (
        LatticeBook(
            [300, 200, 120, 1],
            [1e-5, 2e-4, 1e-3, 0.01],
            [0.3, 0.1, 0.5, 0.45],
            [1, 1, 2, 800],
            [1, 2, 2, 0],
        ),
        1e-5,
    ),
    "a huge name beyond VaR": (
        LatticeBook([1500, 1], [1e-6, 0.01], [0.7, 0.45], [1, 400], [1, 0]),
        1e-4,
    ),
    "a huge name just beyond VaR": (
        LatticeBook([600, 1], [0.97e-3, 0.01], [0.3, 0.45], [1, 400], [1, 0]),
        1e-3,
    ),
    "a huge name just inside VaR": (
        LatticeBook([600, 1], [1.03e-3, 0.01], [0.3, 0.45], [1, 400], [1, 0]),
        1e-3,
    ),
    "any three of twelve sectors": (LatticeBook(1, 0.005, 0.8, 40, range(12)), 1e-6),
    "linked sectors": (LatticeBook(1, 0.01, 0.7, 30, range(10), common=0.2), 1e-6),
    "one degree of freedom": (
        LatticeBook([1, 2], [0.01, 0.001], [0.4, -0.6], [80, 30], [0, 1], dof=1),
        1e-5,
    ),
    "pds on both sides of a half": (
        LatticeBook([1, 2, 30], [0.01, 0.6, 0.001], [0.4, 0.3, 0.2], [60, 20, 1], 0, dof=0.3),
        1e-4,
    ),
    "no factor": (LatticeBook(range(1, 31), 0.01, 0.0, 1, 0), 1e-8),
    "the median": (LatticeBook([1, 2], [0.3, 0.6], [0.3, 0.5], 50, 0), 0.5),
    "VaR of zero": (LatticeBook([1, 2], [1e-6, 1e-7], [0.3, 0.5], 50, 0), 1e-3),
}


def sample_book():
    return read_portfolio(Path(__file__).parents[2] / "papermill_runs" / "book_1000.csv")


def ten_groups(obligors):
    """Appendix C of Scott (2015), scaled to a total exposure of 1."""
    groups, count = REFERENCE["groups"], obligors // 10
    exposure = [value / sum(groups["exposure"]) / count for value in groups["exposure"]]
    return Portfolio(exposure, groups["pd"], loadings=groups["loadings"], count=count)


def table_4_1(sign=1):
    """The pool of Scott's Table 4.1; a sign of -1 gives downturn LGD."""
    return PdLgd(200, 0.029, (0.63, 0.975), 0.25, 0.0588**0.5, 0.25 * sign, 0.2 * sign)


def facilities(**options):
    """125 loans to 48 obligors."""
    loans = pd.read_csv(Path(__file__).with_name("book_facilities.csv"))
    pds = loans["Rating"].map(EXACT["facilities"]["ratings"])
    labels = {"ids": loans["Loan ID"], "obligor": loans["Obligor ID"]}
    return Portfolio.from_correlations(
        loans["EAD"], pds, loans["LGD"], loans["Rho"], **labels, **options
    )


def bonds():
    case = EXACT["migration"]
    return Migration(case["values"], case["rating"], TRANSITIONS, loadings=case["loadings"])


def plus_book(name="credit_risk_plus"):
    case = EXACT[name]
    return CreditRiskPlus(
        case["exposure"], case["pd"], weights=case["weights"], variances=case["variances"]
    )


def with_random_lgd(book, lgd_std=0.2, **options):
    return Portfolio(book.exposure, book.pd, book.lgd, book.loadings, lgd_std=lgd_std, **options)


def with_ratings(book):
    """A book's loans as five-year bonds, each with the rating whose PD is nearest to its own."""
    pds = np.maximum(TRANSITIONS["D"].to_numpy(), np.array([1e-4, 3e-4, 0, 0, 0, 0, 0]))
    nearest = np.abs(np.log(book.pd[:, None] / pds)).argmin(axis=1)
    prices = np.exp(-4 * np.array([0.004, 0.006, 0.01, 0.018, 0.035, 0.06, 0.12]))
    values = book.exposure[:, None] * np.column_stack(
        [prices / prices[nearest, None], 1 - book.lgd]
    )
    return Migration(values, TRANSITIONS.index[nearest], TRANSITIONS, book.loadings)
