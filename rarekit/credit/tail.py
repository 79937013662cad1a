"""The probability of a large loss, and the mean loss when it happens."""

import math
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from scipy.special import softmax

from rarekit.core import (
    Estimate,
    Options,
    Run,
    Statistic,
    Stream,
    Tally,
    checks,
    estimator,
    logsumexp,
)
from rarekit.credit.exact import deciding_pd, enumerate_outcomes
from rarekit.credit.fourier import Sectors, beyond
from rarekit.credit.model import TIE, LossModel
from rarekit.credit.published import ChanKroese
from rarekit.credit.sampler import METHODS, AnyBook, TwoStage, method_name, model_of
from rarekit.credit.search import Pilot


@estimator
def tail_probability(
    book: AnyBook,
    loss: float,
    dof: float | None = None,
    *,
    strict: bool = False,
    method: str = "auto",
    **options: Unpack[Options],
) -> Estimate:
    """P(L >= loss), by the sequential exponential tilts of Scott (2015), chapters 3 and 4.

    The factors are drawn from a law moved towards the loss. Given them, defaults are twisted so
    that their mean loss is at the threshold. Each draw carries its likelihood ratio.
    CreditRisk+ needs no sampling, and its `stderr` is the error of rounding losses to bands.

    Parameters
    ----------
    book : Portfolio, Migration, CreditRiskPlus or PdLgd
    loss : float
        The threshold, in currency. A loss within a relative 1e-11 of it is a tie.
    dof : float, optional
        Degrees of freedom of a t copula, from 0.1 up. By default the copula is Gaussian.
    strict : bool
        Estimate P(L > loss) instead.
    method : str
        "auto" fits a mixture over every way to lose, and is exact where it can be. The rest are
        for comparison: "direct" (also "two-stage") and "cross-entropy" are Scott's choices of one
        shift, "first-stage" omits his twist, and then "glasserman-li", "chan-kroese" (identical
        obligors, t copula) and "crude".

    Examples
    --------
    >>> import rarekit as rk
    >>> book = rk.credit.Portfolio(1.0, pd=0.029, loadings=0.3, count=500)
    >>> estimate = rk.credit.tail_probability(book, 200, dof=15, rng=1)
    >>> abs(estimate.value - 4.485e-5) < 4 * estimate.stderr
    True
    """
    model = model_of(book, dof, method)
    cut = _cut(model, loss, strict)
    checks.choice("method", method, (*METHODS, "chan-kroese"))
    with Run(**options) as run:
        if not 0 < cut <= model.highest:
            return run.estimate(Statistic.exact(cut <= 0), method="exact")
        if isinstance(model, Sectors):
            return beyond(model, cut, False, run)
        if (known := _known_probability(model, cut, method)) is not None:
            return run.estimate(known, method="exact")
        if method == "chan-kroese":
            law = ChanKroese.of(model, cut).fitted(Pilot(run))
            tally, found = run.sample(law, block=law.block), {"shift": list(law.shifts)}
        else:
            sampler = TwoStage.aimed(model, cut, method, Pilot(run), excess=False)
            draw = partial(_draw, sampler, cut, False)
            statistics = partial(_probability, method)
            tally = run.sample(
                draw, block=model.block, statistics=statistics, minimum=sampler.enough()
            )
            found = sampler.diagnostics()
        return run.estimate(
            _probability(method, tally)[0],
            method=method_name(method),
            diagnostics=tally.weight_diagnostics(0) | found,
        )


@estimator
def tail_mean(
    book: AnyBook,
    loss: float,
    dof: float | None = None,
    *,
    strict: bool = False,
    method: str = "auto",
    **options: Unpack[Options],
) -> Estimate:
    """E[L | L >= loss], as the ratio of two weighted sums (Scott 2015, (3.17)).

    A loss that the book cannot reach has no conditional mean, and is refused.

    Parameters
    ----------
    book, loss, dof, strict, method
        As for `tail_probability`, except that "chan-kroese" cannot give a mean.

    Examples
    --------
    >>> import rarekit as rk
    >>> book = rk.credit.Portfolio([1.0, 2.0], pd=0.5)
    >>> round(rk.credit.tail_mean(book, 2).value, 9)
    2.5
    """
    model = model_of(book, dof, method)
    cut = _cut(model, loss, strict)
    checks.choice("method", method, METHODS)
    if cut > model.highest:
        raise ValueError(
            f"loss must be one that the book can {'exceed' if strict else 'reach'}, not {loss:g}: "
            f"its largest loss is {model.certain + model.highest:,.12g}"
        )
    with Run(**options) as run:
        if cut <= 0:
            return run.estimate(Statistic.exact(model.expected_loss), method="exact")
        if isinstance(model, Sectors):
            return beyond(model, cut, True, run)
        if (known := _known_mean(model, cut, method)) is not None:
            return run.estimate(Statistic.exact(model.certain + known), method="exact")
        sampler = TwoStage.aimed(model, cut, method, Pilot(run), excess=True)

        def statistics(tally: Tally) -> list[Statistic]:
            mean = tally.ratio(1, 0).within(0.0, model.highest - cut)
            if not mean.reached:
                return [Statistic.not_reached(model.certain + model.highest, loss)]
            return [mean.affine(shift=model.certain + cut)]

        draw = partial(_draw, sampler, cut, True)
        tally = run.sample(draw, block=model.block, statistics=statistics, minimum=sampler.enough())
        found = tally.weight_diagnostics(0) | sampler.diagnostics()
        found["probability"] = tally.mean(0).value
        return run.estimate(statistics(tally)[0], method=method_name(method), diagnostics=found)


def _cut(model: LossModel | Sectors, loss: float, strict: bool) -> float:
    """The event is L >= cut, for the loss that is not certain. The cut clears any tie."""
    loss, strict = checks.number("loss", loss), checks.flag("strict", strict)
    rest = loss - model.certain
    slack = max(TIE * abs(rest) + 4 * math.ulp(model.certain), 1e-300)
    cut = rest + slack if strict else rest - slack
    # A continuous loss never reaches its upper limit.
    return math.inf if not model.smallest and rest >= model.highest > 0 else cut


def _known_probability(model: LossModel, cut: float, method: str) -> Statistic | None:
    if method != "auto":
        return None
    if (pd := deciding_pd(model, cut)) is not None:
        return Statistic.exact(pd)
    if (outcomes := enumerate_outcomes(model)) is not None:
        log_value = min(float(logsumexp(outcomes.logs[outcomes.losses >= cut])), 0.0)
        return replace(Statistic.exact(1.0), log_scale=log_value)
    return None


def _known_mean(model: LossModel, cut: float, method: str) -> float | None:
    if cut > model.highest - model.smallest:
        return model.highest
    if method == "auto" and (outcomes := enumerate_outcomes(model)) is not None:
        hit = outcomes.losses >= cut
        return float(softmax(outcomes.logs[hit]) @ outcomes.losses[hit])
    return None


def _draw(sampler: TwoStage, cut: float, excess: bool, stream: Stream, size: int) -> Tally:
    losses, log_weights = sampler.draw(stream, size)
    hit = losses >= cut
    return Tally.of(np.column_stack([hit, hit * (losses - cut)]) if excess else hit, log_weights)


def _probability(method: str, tally: Tally) -> list[Statistic]:
    if method == "crude":
        return [Statistic.binomial(int(tally.hits[0]) if tally.count else 0, tally.count)]
    return [tally.mean(0).within(0.0, 1.0)]
