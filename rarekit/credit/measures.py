"""VaR, expected shortfall and contributions at several confidence levels in one call."""

import math
from collections.abc import Iterable
from typing import Unpack

import numpy as np
from scipy import sparse

from rarekit.core import Breakdown, Options, Run, Statistic, checks, estimator
from rarekit.credit import fourier
from rarekit.credit.contributions import Attribution
from rarekit.credit.exact import Outcomes, enumerate_outcomes
from rarekit.credit.fourier import Sectors
from rarekit.credit.model import LossModel
from rarekit.credit.result import CreditRisk, Ledger
from rarekit.credit.sampler import METHODS, AnyBook, BookLoss, TwoStage, method_name, model_of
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
# That sample may grow by this much for the sake of its least precise name.
_MOST_GROWTH = 8
# It starts at this share of the first sample, but with this many effective draws, and these in all.
_FIRST_SHARE, _EFFECTIVE, _FEWEST = 0.25, 1000, 2048
# A first, small attribution, from this share of the budget, insures against running out of time.
_INTERIM_SHARE = 0.25


@estimator
def risk(
    book: AnyBook,
    levels: float | Iterable[float] = (0.99, 0.999),
    dof: float | None = None,
    *,
    contributions: bool = True,
    method: str = "auto",
    **options: Unpack[Options],
) -> CreditRisk:
    """Expected loss, VaR, ES, contributions to ES and the exceedance curve, with error bars.

    VaR is the smallest v with P(L <= v) >= level, and ES = VaR + E[(L - VaR)+] / (1 - level),
    which stays coherent when losses tie (Acerbi and Tasche, 2002). Each level gets its own
    sampler, that of `tail_probability`, and runs until both VaR and ES meet `rtol`. Contributions
    take a further sample, from a quarter to twice as large, which aims at ten times `rtol` for
    every name. CreditRisk+ needs no sampling, and its standard errors are those of rounding
    losses to bands.

    Parameters
    ----------
    book : Portfolio, Migration, CreditRiskPlus or PdLgd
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
    >>> import rarekit as rk
    >>> book = rk.credit.Portfolio([100, 40], pd=[0.002, 0.05], ids=["large", "small"])
    >>> found = rk.credit.risk(book, 0.99)
    >>> found.var[0.99].value, round(found.es[0.99].value, 6)
    (40.0, 52.4)
    >>> found.contributions[0.99]["es"].round(6).to_dict()
    {'large': 20.0, 'small': 32.4}
    """
    tails = tail_probabilities(levels)
    checks.flag("contributions", contributions)
    checks.choice("method", method, METHODS)
    model = model_of(book, dof, method)
    with Run(**options) as run:
        ledger = Ledger(book, model, contributions)
        outcomes = enumerate_outcomes(model) if method == "auto" or not model.highest else None
        if outcomes is not None:
            return ledger.result(_enumerated(outcomes, ledger, tails, run))
        if isinstance(model, Sectors):
            return ledger.result(_inverted(model, ledger, tails, run))
        return ledger.result(_sampled(model, ledger, tails, method, run))


def _sampled(
    model: LossModel, ledger: Ledger, tails: dict[float, float], method: str, run: Run
) -> np.ndarray:
    """Enter every level in the ledger, and return the exceedance curve, as its two siblings do."""
    rungs, bridges = climb(BookLoss(model, method), list(tails.values()), run)
    found = _refine(rungs, ledger.groups if ledger.wanted else None, run)
    for k, (level, rung) in enumerate(zip(tails, rungs)):
        ledger.var[level], es = rung.estimates(
            run, method_name(method), **rung.sampler.diagnostics()
        )
        ledger.es[level] = es
        if k in found:
            groups, columns = ledger.groups.shape
            parts = found[k].shares(columns, groups, es.value - ledger.offset)
            ledger.enter(level, *parts, found[k].scenario())
    return exceedance_curve([*bridges, *rungs])


def _refine(
    rungs: list[Rung[TwoStage]], groups: sparse.csr_array | None, run: Run
) -> dict[int, Attribution]:
    """Bring the rungs to rtol, and attribute each one's ES unless `groups` is None."""
    found: dict[int, Attribution] = {}
    if groups is None:
        refine(rungs, run)
        return found

    def attribute(share: float, growth: int) -> None:
        for k, rung in enumerate(rungs):
            earlier = found.get(k)
            if earlier and earlier.first_samples == rung.tally.count:
                continue
            size = max(
                int(_FIRST_SHARE * rung.tally.count), rung.sampler.enough(_EFFECTIVE, _FEWEST)
            )
            limit = min(growth * size, int(run.remaining * share) // (len(rungs) - k))
            size = min(size, limit)
            if earlier is None or (size >= earlier.tally.count and not run.out_of_time):
                later = Attribution.of(rung, groups, run, size, limit)
                found[k] = earlier if earlier and later.tally.count < earlier.tally.count else later

    refine(rungs, run, 1 - _CONTRIBUTIONS_SHARE, interim=lambda: attribute(_INTERIM_SHARE, 1))
    attribute(1.0, _MOST_GROWTH)
    return found


def _enumerated(
    outcomes: Outcomes, ledger: Ledger, tails: dict[float, float], run: Run
) -> np.ndarray:
    certain = ledger.certain
    for level, probability in tails.items():
        value, parts = outcomes.tail(probability)
        value = float(rounded(np.array(value)))
        for found, amount in ((ledger.var, value), (ledger.es, max(math.fsum(parts), value))):
            found[level] = run.estimate(Statistic.exact(certain + amount), method="exact")
        ledger.enter(level, parts, np.zeros(len(parts) + ledger.groups.shape[0]))
    losses, owner = np.unique(rounded(outcomes.losses), return_inverse=True)
    reached = np.minimum(np.bincount(owner, np.exp(outcomes.logs))[::-1].cumsum()[::-1], 1)
    shown = np.flatnonzero(np.append(True, reached[:-1] > min(tails.values()) / 10))
    shown = shown[:: len(shown) // 500 + 1]
    return np.column_stack([certain + losses, reached, 0 * reached, reached, reached])[shown]


def _inverted(model: Sectors, ledger: Ledger, tails: dict[float, float], run: Run) -> np.ndarray:
    for level, probability in tails.items():
        var, es, fine, coarse = fourier.tail_at(model, probability, run)
        ledger.var[level], ledger.es[level] = fine.estimate(var, run), fine.estimate(es, run)
        if ledger.wanted:
            parts = fine.parts(probability)
            errors = np.abs(parts - coarse.parts(probability)) if fine.band else 0 * parts
            errors, rows = errors + es.rel_error * parts, len(model.size)
            scenario = Breakdown(model.names, parts[rows:], errors[rows:])
            errors = np.append(errors[:rows], ledger.groups @ errors[:rows])
            ledger.enter(level, parts[:rows], errors, scenario)
    return fourier.exceedance_curve(model, min(1.2 * es.value, 2 * var.value) or es.value)
