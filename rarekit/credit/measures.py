"""VaR, expected shortfall and contributions at several confidence levels in one call."""

import math
from collections.abc import Iterable
from typing import Unpack

import numpy as np
from scipy import sparse

from rarekit.core import Breakdown, Options, Risk, Run, Statistic, checks, estimator
from rarekit.credit.contributions import Attribution
from rarekit.credit.copula import Copula
from rarekit.credit.exact import Outcomes, enumerate_outcomes
from rarekit.credit.model import Model
from rarekit.credit.pd_lgd import PdLgd
from rarekit.credit.portfolio import Portfolio
from rarekit.credit.sampler import METHODS, BookLoss, Sampler, model_of
from rarekit.proposal.aiming import (
    Rung,
    climb,
    exceedance_curve,
    refine,
    rounded,
    tail_probabilities,
)

# Contributions take a second sample, for which this share of the budget is kept.
_CONTRIBUTIONS_SHARE = 0.3


@estimator
def risk(
    book: Portfolio | PdLgd,
    levels: float | Iterable[float] = (0.99, 0.999),
    dof: float | None = None,
    *,
    contributions: bool = True,
    method: str = "auto",
    **options: Unpack[Options],
) -> Risk:
    """Expected loss, VaR, ES, contributions to ES and the exceedance curve, with error bars.

    VaR is the smallest v with P(L <= v) >= level, and ES = VaR + E[(L - VaR)+] / (1 - level),
    which stays coherent when losses tie (Acerbi and Tasche, 2002). Each level gets its own
    sampler, that of `tail_probability`, and runs until both VaR and ES meet `rtol`. Contributions
    take a further quarter as many scenarios, and at least 2,048.

    Parameters
    ----------
    book : Portfolio or PdLgd
    levels : float or sequence of float
        Confidence levels as fractions, such as 0.999.
    dof : float, optional
        Degrees of freedom of a t copula, from 0.1 up. By default the copula is Gaussian.
    contributions : bool
        False skips the contributions and the factor scenario.
    method : str
        As for `tail_probability`, without "chan-kroese".

    Examples
    --------
    >>> book = Portfolio([100, 40], pd=[0.002, 0.05], ids=["large", "small"])
    >>> found = risk(book, 0.99)
    >>> found.var[0.99].value, round(found.es[0.99].value, 6)
    (40.0, 52.4)
    >>> found.contributions[0.99]["es"].round(6).to_dict()
    {'large': 20.0, 'small': 32.4}
    """
    tails = tail_probabilities(levels)
    checks.flag("contributions", contributions)
    checks.choice("method", method, METHODS)
    model = model_of(book, dof)
    with Run(**options) as run:
        ledger = _Ledger(book, model)
        outcomes = enumerate_outcomes(model) if method == "auto" or not model.highest else None
        if outcomes is not None:
            return _enumerated(outcomes, ledger, tails, contributions, run)
        ladder, bridges = climb(BookLoss(model, method), list(tails.values()), run)
        found = _refine(ladder, ledger.groups if contributions else None, run)
        name = "mixture" if method == "auto" else method
        var, es, names, sectors, factors = {}, {}, {}, {}, {}
        for k, (level, rung) in enumerate(zip(tails, ladder)):
            var[level], es[level] = rung.estimates(run, name, **rung.sampler.diagnostics())
            if k in found:
                groups, rows = ledger.groups.shape
                parts = found[k].shares(rows, groups, es[level].value - model.certain)
                names[level], sectors[level] = ledger.tables(*parts)
                scenario = found[k].scenario()
                means, errors = np.reshape(list(scenario.values()), (-1, 2)).T
                factors[level] = Breakdown(tuple(scenario), means, errors)
        curve = exceedance_curve([*bridges, *ladder])
        return Risk(
            book.expected_loss,
            var,
            es,
            _positions=names,
            _sectors=sectors,
            _factors=factors,
            _curve=curve,
        )


def _refine(
    rungs: list[Rung[Sampler]], groups: sparse.csr_array | None, run: Run
) -> dict[int, Attribution]:
    """Bring the rungs to rtol, and attribute each one's ES unless `groups` is None."""
    found: dict[int, Attribution] = {}
    if groups is None:
        refine(rungs, run)
        return found

    def attribute(share: float) -> None:
        for k, rung in enumerate(rungs):
            earlier = found.get(k)
            if earlier and earlier.first_samples == rung.tally.count:
                continue
            size = max(rung.tally.count // 4, rung.sampler.enough(1000, 2048))
            size = min(size, int(run.remaining * share) // (len(rungs) - k))
            if earlier is None or (size >= earlier.tally.count and not run.out_of_time):
                later = Attribution.of(rung, groups, run, size)
                found[k] = earlier if earlier and later.tally.count < earlier.tally.count else later

    # A first, small attribution is insurance against running out of time.
    refine(rungs, run, 1 - _CONTRIBUTIONS_SHARE, interim=lambda: attribute(0.25))
    attribute(1.0)
    return found


class _Ledger:
    """Carries statistics from the model's rows back to the book's rows and sectors."""

    def __init__(self, book: Portfolio | PdLgd, model: Model) -> None:
        self.book, self.model = book, model
        self.ids: tuple[str, ...] = ("pool",)
        self.sectors: tuple[str, ...] = ()
        self.certain, self.split = np.zeros(1), sparse.csr_array(np.ones((1, 1)))
        if isinstance(book, Portfolio) and isinstance(model, Copula):
            self.ids, self.sectors = book.ids, tuple(sorted(set(book.sectors or ())))
            self.certain = book.exposure * book.lgd * book.count * (book.pd == 1)
            shares = book.count[model.live] / model.rows.count[model.owner]
            shape = len(book), len(model.rows.count)
            self.split = sparse.csr_array((shares, (model.live, model.owner)), shape)
        position = {sector: k for k, sector in enumerate(self.sectors)}
        members = np.array([position[name] for name in getattr(book, "sectors", None) or ()], int)
        self.members = sparse.csr_array(
            (np.ones(len(members)), (members, np.arange(len(members)))),
            (len(self.sectors), len(self.ids)),
        )
        self.groups = self.members @ self.split

    def tables(self, values: np.ndarray, errors: np.ndarray) -> tuple[Breakdown, Breakdown]:
        """Tables by id and by sector, from statistics for the model's rows and then its groups."""
        rows = self.split.shape[1]
        names = Breakdown(
            self.ids, self.certain + self.split @ values[:rows], self.split @ errors[:rows]
        )
        return names, Breakdown(self.sectors, self.members @ names.values, errors[rows:])


def _enumerated(
    outcomes: Outcomes, ledger: _Ledger, tails: dict[float, float], contributions: bool, run: Run
) -> Risk:
    certain = ledger.model.certain
    var, es, names, sectors, factors = {}, {}, {}, {}, {}
    for level, probability in tails.items():
        value, parts = outcomes.tail(probability)
        value = float(rounded(np.array(value)))
        var[level] = run.estimate(Statistic.exact(certain + value), method="exact")
        es[level] = run.estimate(
            Statistic.exact(certain + max(math.fsum(parts), value)), method="exact"
        )
        if contributions:
            errors = np.zeros(len(parts) + len(ledger.sectors))
            names[level], sectors[level] = ledger.tables(parts, errors)
            factors[level] = Breakdown((), np.zeros(0), np.zeros(0))
    losses, owner = np.unique(rounded(outcomes.losses), return_inverse=True)
    reached = np.minimum(np.bincount(owner, np.exp(outcomes.logs))[::-1].cumsum()[::-1], 1)
    shown = np.flatnonzero(np.append(True, reached[:-1] > min(tails.values()) / 10))
    shown = shown[:: len(shown) // 500 + 1]
    curve = np.column_stack([certain + losses, reached, 0 * reached, reached, reached])[shown]
    return Risk(
        ledger.book.expected_loss,
        var,
        es,
        _positions=names,
        _sectors=sectors,
        _factors=factors,
        _curve=curve,
    )
