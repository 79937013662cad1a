"""The price of an option, and the tilt behind it."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import Estimate, Options, Run, Statistic, Tally, checks, estimator
from rarekit.levy import design
from rarekit.levy.contracts import AsianPut, Claim, Option, claim_of
from rarekit.levy.model import LevyProcess
from rarekit.levy.sampler import PathSampler

# Under parity the sampled side is held to this relative error, or its error bar would be a guess.
_SIDE_RTOL = 0.1
# An option worth less than this log share of the intrinsic value changes no digit of the sum.
_LOG_ROUNDING = -40
# A payoff is nearly constant when its squared mean is this share of its mean square, and weights
# are modest when their log mean square is under the second number.
_STEADY, _MODEST = 0.7, 2
# One more path at the bound may move the price by this part of its error, or of a tenth of rtol.
_ONE_PATH = 1 / 3
# Past this relative variance of the basket, a put's variance is lost in the parity formula.
_WIDE_BASKET = 0.25
_INFINITE_VARIANCE = (
    "This call's payoff has infinite variance, so plain sampling gives no reliable error bar. "
    'Use method="auto".'
)


@estimator
def price(
    model: LevyProcess,
    option: Option,
    *,
    spot: ArrayLike = 1.0,
    rate: float = 0.0,
    dividend: ArrayLike = 0.0,
    method: str = "auto",
    **options: Unpack[Options],
) -> Estimate:
    """The present value of an option on assets worth spot * exp((rate - dividend) t + X_t).

    Each step of a path is drawn under an Esscher tilt psi and weighted by
    exp(-psi . increment + step G(psi)), where G is the model's cumulant. The tilts minimise the
    largest value that the weighted payoff can take (Genin 2018, chapter 3).

    Parameters
    ----------
    model : VarianceGamma, NormalInverseGaussian, Merton, Brownian or Model
    option : Put, Call or AsianPut
    spot, dividend : float or array
        Today's price and the continuous yield: one for each asset, or one for all.
    rate : float
        The continuously compounded interest rate.
    method : {"auto", "esscher", "crude"}
        "esscher" tilts the option as it stands. "auto" prices a European option in the money
        through put-call parity, and weakens a tilt that a pilot finds no better than none.

    Returns
    -------
    Estimate
        One evaluation is one path. `diagnostics` holds the `tilt` (by asset, or by step for an
        Asian), `variance_ratio` (plain variance over ours, per path) and `parity` (whether the
        opposite option was sampled). For a mixture, `tilt` is the likeliest of `tilts`, which are
        drawn with probabilities `shares`.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.levy.VarianceGamma.from_sigma_nu_theta(sigma=0.12, nu=0.2, theta=-0.14)
    >>> option = rk.levy.Call(strike=300, maturity=1)
    >>> call = rk.levy.price(model, option, spot=100, rtol=0.002, rng=1)
    >>> print(f"{call.value:.1e}")
    5.2e-13
    """
    claim = claim_of(model, option, spot, rate, dividend)
    checks.choice("method", method, ("auto", "esscher", "crude"))
    with Run(**options) as run:
        if not isinstance(claim, Claim):
            return _exact(run, claim, model, option)
        if method == "crude":
            sampler = design.esscher(None, claim) and PathSampler.plain(claim)
            if claim.call and claim.relative_variance() == math.inf:
                run.warn(_INFINITE_VARIANCE)
        else:
            sampler = (design.best if method == "auto" else design.esscher)(run, claim)
        if sampler is None:
            return _exact(run, _intrinsic(claim), model, option)
        parity = sampler.claim.call != claim.call
        intrinsic = parity_gap(claim) if parity else 0.0
        if intrinsic > 0 and sampler.log_bound is not None:
            log_share = sampler.log_bound + claim.log_unit - math.log(intrinsic)
            if log_share < _LOG_ROUNDING:
                return _exact(run, intrinsic, model, option)
        tally = run.sample(
            sampler.draw,
            block=sampler.block,
            statistics=lambda tally: _targets(tally, sampler, intrinsic, run.rtol),
            minimum=min(design.fewest_samples(claim), run.remaining),
        )
        diagnostics = {
            "tilt": _shaped(sampler.main_tilts, option),
            "variance_ratio": _variance_ratio(run, claim, sampler, tally),
            "parity": parity,
            **tally.weight_diagnostics(),
        }
        if len(sampler.shares) > 1:
            tilts = np.array([_shaped(each, option) for each in sampler.tilts])
            diagnostics.update(tilts=tilts, shares=sampler.shares)
        name = "esscher" if sampler.tilts.any() else "crude"
        statistic = _price(tally, sampler, intrinsic).within(low=0.0)
        return run.estimate(statistic, method=name, diagnostics=diagnostics)


def tilt(
    model: LevyProcess,
    option: Option,
    *,
    spot: ArrayLike = 1.0,
    rate: float = 0.0,
    dividend: ArrayLike = 0.0,
) -> np.ndarray:
    """The option's own Esscher tilt, which solves the dual problem. Nothing is sampled.

    It has one entry for each asset. For an Asian it has one for each step, or one row for each
    step if there are several assets. A basket call has many local solutions, and this is the
    likeliest. It is zero for an option that cannot pay.

    Parameters
    ----------
    model, option, spot, rate, dividend
        As for `price`.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.levy.VarianceGamma(clock_rate=1, skew=-0.2, cov=0.04)
    >>> rk.levy.tilt(model, rk.levy.Put(0.5, 1)).round(3)
    array([-2.841])
    """
    claim = claim_of(model, option, spot, rate, dividend)
    sampler = design.esscher(None, claim) if isinstance(claim, Claim) else None
    return _shaped(sampler.main_tilts if sampler else np.zeros((1, model.assets)), option)


def _exact(run: Run, value: float, model: LevyProcess, option: Option) -> Estimate:
    none = _shaped(np.zeros((1, model.assets)), option)
    diagnostics = {"tilt": none, "variance_ratio": math.inf, "parity": False}
    return run.estimate(Statistic.exact(value), method="exact", diagnostics=diagnostics)


def _shaped(tilts: np.ndarray, option: Option) -> np.ndarray:
    if not isinstance(option, AsianPut):
        return tilts[0] + 0.0
    padded = np.pad(tilts, ((0, option.steps - len(tilts)), (0, 0))) + 0.0
    return padded[:, 0] if padded.shape[1] == 1 else padded


def parity_gap(claim: Claim) -> float:
    """The claim's price less that of its opposite."""
    return math.exp(claim.log_unit) * math.expm1(claim.log_forward) * (1 if claim.call else -1)


def _intrinsic(claim: Claim) -> float:
    """The price when the claim or its opposite cannot pay."""
    return max(0.0, parity_gap(claim))


def _price(tally: Tally, sampler: PathSampler, intrinsic: float) -> Statistic:
    side = tally.mean()
    steady = len(sampler.claim.log_terms) == 1 or side.rel_error < 1e-12
    if steady and side.reached and tally.hits[0] == tally.count:
        # That every path paid does not prove that all do, so the error stays that of one miss.
        side = replace(side, spread=max(side.spread, side.centre / tally.count))
    return plus(replace(side, log_scale=side.log_scale + sampler.claim.log_unit), intrinsic)


def plus(statistic: Statistic, amount: float) -> Statistic:
    """Add a known amount, whose own rounding may exceed the error of a very small statistic."""
    total = statistic.affine(shift=amount)
    return replace(total, spread=max(total.spread, 1e-14 * abs(amount)))


def _targets(tally: Tally, sampler: PathSampler, intrinsic: float, rtol: float) -> list[Statistic]:
    """Statistics whose relative errors must all fall to rtol."""
    side, loose = tally.mean(), max(rtol, _SIDE_RTOL)
    targets = [_price(tally, sampler, intrinsic), Statistic.of(1, side.rel_error * rtol / loose)]
    if sampler.log_bound is not None and side.reached:
        # Paths that pay near the bound may be unseen so far: one of them must not matter much.
        one_path = math.expm1(min(max(sampler.log_bound - side.log_value, 0), 700)) / tally.count
        allowed = max(side.rel_error, rtol / 10) * _ONE_PATH
        targets.append(Statistic.of(1, rtol * math.sqrt(one_path / allowed)))
    return targets


def _variance_ratio(run: Run, claim: Claim, sampler: PathSampler, tally: Tally) -> float:
    """The variance of the claim's plain payoff over that of the weighted one."""
    side = tally.mean()
    if sampler.claim.call == claim.call and not sampler.tilts.any():
        return 1.0
    if not side.reached:
        return math.nan
    if side.spread == 0 or (claim.call and claim.relative_variance() == math.inf):
        return math.inf
    log_ours = 2 * (math.log(side.spread) + side.log_scale) + math.log(tally.count)
    log_square = tally.mean(1).log_value
    if sampler.claim.call == claim.call:
        # For a nearly constant payoff the weights' own noise would swamp the variance, unless
        # the square is centred path by path. That puts their sample mean in place of 1, and
        # holds while the weights' mean square is modest.
        steady = math.exp(min(2 * side.log_value - log_square, 1))
        both_ways = np.array([sampler.main_tilts, -sampler.main_tilts])
        modest = claim.log_growth(both_ways).sum() < _MODEST
        weight = tally.extras["weight"] / tally.count if steady > _STEADY and modest else 1.0
        log_plain = log_square + _log(1 - steady * (2 - weight))
    else:
        log_plain = _log_variance_by_parity(run, claim, side.value, log_square)
    with np.errstate(over="ignore"):
        return float(np.exp(log_plain - log_ours))


def _log_variance_by_parity(run: Run, claim: Claim, other: float, log_square: float) -> Any:
    """From the opposite payoff's moments: the two differ by A - 1, and never pay together."""
    spread, gap = claim.relative_variance(), abs(math.expm1(claim.log_forward))
    if claim.call or spread < _WIDE_BASKET:
        gap = gap if parity_gap(claim) > 0 else -gap
        rest = math.exp(log_square) + other * (other + 2 * gap)
        with np.errstate(over="ignore"):
            return _log(spread * np.exp(2 * claim.log_forward) - rest)
    # A put's variance would be a small difference of large terms, so it is sampled instead.
    plain = PathSampler.plain(claim)
    if (size := min(plain.block, run.remaining)) < 2:
        return math.nan
    run.spend(size)
    return _log(plain.paths(run.stream(), size)[0].var())


def _log(x: float) -> float:
    return math.log(x) if x > 0 else math.nan
