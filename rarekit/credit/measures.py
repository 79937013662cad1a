"""VaR, expected shortfall and contributions at several confidence levels in one call."""

import math
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from typing import Unpack

import numpy as np
from scipy import sparse

from rarekit.core import Breakdown, Options, Risk, Run, Statistic, checks, estimator
from rarekit.credit.contributions import Attribution
from rarekit.credit.copula import Copula
from rarekit.credit.exact import Outcomes, enumerate_outcomes
from rarekit.credit.ladder import Rung, climb, exceedance_curve, rounded
from rarekit.credit.model import Model
from rarekit.credit.pd_lgd import PdLgd
from rarekit.credit.portfolio import Portfolio
from rarekit.credit.sampler import METHODS, model_of
from rarekit.text import percent

MAX_LEVELS = 50
_FIRST_TURN = 2**15
_ON_A_JUMP = (
    "The level {} lies at a jump of the loss distribution, so VaR could be either end of its "
    "interval and no sample size settles which. Use ES, or a slightly different level."
)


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
    tails = _tail_probabilities(levels)
    checks.flag("contributions", contributions)
    checks.choice("method", method, METHODS)
    model = model_of(book, dof)
    with Run(**options) as run:
        ledger = _Ledger(book, model)
        outcomes = enumerate_outcomes(model) if method == "auto" or not model.highest else None
        if outcomes is not None:
            return _enumerated(outcomes, ledger, tails, contributions, run)
        ladder = climb(model, list(tails.values()), method, run)
        rungs = {
            level: next(rung for rung in ladder if rung.probability == probability)
            for level, probability in tails.items()
        }
        found = _refine(rungs, ledger.groups if contributions else None, method, run)
        name = "mixture" if method == "auto" else method
        var, es, names, sectors, factors = {}, {}, {}, {}, {}
        for level, rung in rungs.items():
            var_statistic, es_statistic = rung.statistics()
            diagnostics = rung.tally.weight_diagnostics(0) | rung.sampler.diagnostics()
            if rung.tally.count and (doubt := rung.tally.mean(0).doubt):
                es_statistic = replace(es_statistic, doubt=es_statistic.doubt or doubt)
            var[level] = run.estimate(var_statistic, method=name, diagnostics=diagnostics)
            es[level] = run.estimate(es_statistic, method=name, diagnostics=diagnostics)
            if var_statistic.rel_error > run.rtol and var[level].converged:
                doubted = replace(var_statistic, doubt=_ON_A_JUMP.format(percent(level)))
                estimate = run.estimate(doubted, method=name, diagnostics=diagnostics)
                var[level] = replace(estimate, converged=False)
            if level in found:
                groups, rows = ledger.groups.shape
                parts = found[level].shares(rows, groups, es_statistic.value - model.certain)
                names[level], sectors[level] = ledger.tables(*parts)
                scenario = found[level].scenario()
                means, errors = np.reshape(list(scenario.values()), (-1, 2)).T
                factors[level] = Breakdown(tuple(scenario), means, errors)
        bridges = [rung for rung in ladder if rung.probability not in tails.values()]
        curve = exceedance_curve([*bridges, *rungs.values()])
        return Risk(
            book.expected_loss,
            var,
            es,
            _positions=names,
            _sectors=sectors,
            _factors=factors,
            _curve=curve,
        )


def _tail_probabilities(levels: float | Iterable[float]) -> dict[float, float]:
    given: Iterable[object] = [levels]
    single = isinstance(levels, str) or getattr(levels, "ndim", 1) == 0
    if isinstance(levels, Iterable) and not single:
        given = levels
    clean = sorted({checks.number("each of levels", level) for level in given})
    if not 1 <= len(clean) <= MAX_LEVELS:
        raise ValueError(f"levels must hold 1 to {MAX_LEVELS} confidence levels, not {len(clean)}")
    for level in clean:
        if not 1e-9 <= level < 1:
            raise ValueError(
                f"levels must be fractions between 0 and 1, such as 0.999, not {level:g}"
            )
    # In floats, 1 - 0.9999 is not 0.0001, which matters when a PD equals it.
    return {level: float(1 - Decimal(repr(level))) for level in clean}


def _refine(
    rungs: dict[float, Rung], groups: sparse.csr_array | None, method: str, run: Run
) -> dict[float, Attribution]:
    """Grow the levels' samples in turns, so that they share a budget that ends the run."""
    allowance = run.remaining * (1.0 if groups is None else 0.7) / len(rungs)
    caps = {level: rung.tally.count + int(allowance) for level, rung in rungs.items()}
    found: dict[float, Attribution] = {}

    def attribute(level: float, levels_left: int) -> None:
        rung, earlier = rungs[level], found.get(level)
        if groups is None or (earlier and earlier.first_samples == rung.tally.count):
            return
        size = min(
            max(rung.tally.count // 4, rung.sampler.enough(1000, 2048)),
            run.remaining // levels_left,
        )
        if earlier is None or (size >= earlier.tally.count and not run.out_of_time):
            later = Attribution.of(rung, groups, run, size)
            found[level] = earlier if earlier and later.tally.count < earlier.tally.count else later

    waiting, limit = list(rungs), _FIRST_TURN
    while waiting:
        for level in list(waiting):
            rung = rungs[level]
            rung.grow(run, min(limit, caps[level]))
            rungs[level] = rung.moved(method, run, 0.5 / len(rungs))
            if rungs[level] is not rung:
                continue
            var, es = (statistic.rel_error <= run.rtol for statistic in rung.statistics())
            on_a_jump = es and method != "crude" and rung.tally.count > 100 / run.rtol**2
            if (var and es) or on_a_jump:
                waiting.remove(level)
            elif rung.tally.count < limit or run.out_of_time:
                waiting.remove(level)
                run.warn_budget()
        # A first, small attribution is insurance against running out of time.
        if limit == _FIRST_TURN or not waiting:
            for k, level in enumerate(rungs):
                attribute(level, (len(rungs) - k) * (4 if waiting else 1))
        limit *= 4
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
