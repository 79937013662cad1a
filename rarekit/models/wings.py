"""Option prices and implied volatilities of the fractional SABR model, far into the wings."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarekit.black_scholes import implied_vol, log_price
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
from rarekit.models.sabr import FractionalSABR, Volatility
from rarekit.proposal.shifts import Shifts
from rarekit.strict_json import jsonable

MAX_STRIKES = 100
_METHOD = "conditional importance"
_NO_VOL = "No volatility gives the estimated price, which is at its bound. Ask for a smaller rtol."
# A strike's mode takes at most this many evaluations, and is rough, since pilots then move it.
_SEARCH_CALLS, _SEARCH_TOLERANCE = 200, 1e-3
_PILOT, _PILOT_ROUNDS, _BLOCK = 1024, 2, 1024
# A search or a pilot is made only if the budget holds this many of them.
_SEARCHES_IN_BUDGET, _PILOTS_IN_BUDGET = 8, 4


@dataclass(frozen=True)
class Smile:
    """What `smile` returns.

    Attributes
    ----------
    strikes : tuple of float
        As given.
    prices, vols : tuple of Estimate
        For each strike, the put's price (the call's above the spot) and its implied volatility.
    slope : Estimate or None
        The rise of maturity * vol^2 per unit fall of log strike, between the two lowest strikes.
        None unless two strikes are at or below the spot.
    moment : Estimate or None
        Lee's 1 / (2 slope) + slope / 8 - 1/2. None unless the slope is clearly within (0, 2).
        It describes the smile at these strikes: it is not the limit in Lee's theorem.
    """

    strikes: tuple[float, ...]
    prices: tuple[Estimate, ...]
    vols: tuple[Estimate, ...]
    slope: Estimate | None
    moment: Estimate | None

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values."""
        return jsonable(vars(self))


@estimator
def smile(model: FractionalSABR, strikes: ArrayLike, **options: Unpack[Options]) -> Smile:
    """Out-of-the-money prices, implied volatilities, the wing's slope and Lee's moment.

    Given the path of the volatility and its Brownian motion B, log S(T) is normal, so each path
    yields Black's price at the forward ``spot exp(leverage A - leverage^2 V / 2)`` and variance
    ``(1 - leverage^2) V``, where A sums sigma dB and V sums sigma^2 dt. Paths come from a mixture
    of shifted normal laws, one for each strike. All strikes share the paths, so that most of the
    noise cancels in the slope: equations (3.5) and (3.6) of Agarwal et al. (2017).

    Parameters
    ----------
    model : FractionalSABR
    strikes : float or array
        At most 100 different positive numbers. `rtol` applies to each one's price.

    Examples
    --------
    >>> import rarekit as rk
    >>> wing = rk.models.smile(rk.models.FractionalSABR(), [1, 2], rng=1)
    >>> print(f"{wing.vols[0].value:.2f} {wing.moment.value:.1f}")
    0.72 2.6
    """
    if not isinstance(model, FractionalSABR):
        raise TypeError(f"model must be an rk.models.FractionalSABR, not {model!r}")
    strikes = checks.array("strikes", strikes, (None,))
    if strikes.min() <= 0 or len(set(strikes)) < len(strikes) or len(strikes) > MAX_STRIKES:
        raise ValueError(
            f"strikes must be at most {MAX_STRIKES} different positive numbers, not {strikes}"
        )
    with Run(**options) as run:
        if model.leverage > 0 and model.vol_of_vol > 0 and strikes.max() > model.spot:
            run.warn(
                "With positive leverage, part of a call's value lies on paths too rare to sample. "
                "Read the results above the spot as lower bounds."
            )
        pricer = _Pricer(model)
        proposal, units = _fit_shifts(run, pricer, strikes)
        columns = range(len(strikes))
        tally = run.sample(
            partial(_draw, pricer, strikes, proposal, units),
            block=_BLOCK,
            minimum=2 * _BLOCK,
            statistics=lambda tally: [tally.mean(i) for i in columns],
        )
        return _summarise(run, model, strikes, tally, units)


class _Pricer:
    """Black's log price given the inputs: the increments of B, then the rest of the volatility."""

    def __init__(self, model: FractionalSABR) -> None:
        self.model = model
        self.volatility = Volatility(model, leverage=1.0)

    def log_prices(self, z: np.ndarray, strikes: np.ndarray) -> np.ndarray:
        """(strikes, n)."""
        forward, deviation = self._black(*self.volatility.integrals(z))
        column = strikes[:, None]
        return log_price(forward, column, 1.0, deviation, call=column > self.model.spot)

    def gradients(self, z: np.ndarray, strikes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(strikes, dim): the sum over paths of `weights` times the log price's gradient."""
        model, rho = self.model, self.model.leverage
        step = self.volatility.deviations(z)
        shocks, squares = step * z[: model.steps], step * step
        forward, deviation = self._black(shocks.sum(axis=0), squares.sum(axis=0))
        sign = np.where(strikes > model.spot, 1.0, -1.0)[:, None]
        d = np.log(forward / strikes[:, None]) / deviation + deviation / 2
        log_ratio = np.log(forward) - self.log_prices(z, strikes)
        delta = weights * sign * np.exp(log_ratio + special.log_ndtr(sign * d))
        vega = weights * np.exp(log_ratio - d * d / 2) / math.sqrt(2 * math.pi)
        by_squares = vega * (1 - rho**2) / deviation - rho**2 * delta
        total = (rho * delta @ shocks.T + by_squares @ squares.T) @ self.volatility.factor[:-1]
        total[:, : model.steps] += rho * delta @ step.T
        return total

    def _black(self, shock: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rho = self.model.leverage
        # Past these bounds a price no longer changes, and Black's formula would overflow.
        growth = np.clip(rho * shock - rho**2 * variance / 2, -500, 500)
        deviation = np.sqrt(np.clip((1 - rho**2) * variance, 1e-12, 1e4))
        return self.model.spot * np.exp(growth), deviation


def _fit_shifts(run: Run, pricer: _Pricer, strikes: np.ndarray) -> tuple[Shifts, np.ndarray]:
    """A shift to the mean input under each strike's price-weighted law, and a rough log price."""
    shifts, units = np.zeros((len(strikes), pricer.model.dim)), np.zeros(len(strikes))
    for i in range(len(strikes)):
        if run.remaining > _SEARCHES_IN_BUDGET * _SEARCH_CALLS and not run.out_of_time:
            shifts[i], units[i] = _mode(run, pricer, strikes[i : i + 1])
        else:
            run.warn(
                "The budget was too small to find the paths that matter, so the estimate and its "
                "error bar may both be far too small. Raise it.",
                converged=False,
            )
    proposal = Shifts.unit(shifts, np.ones(len(strikes)))
    for _ in range(_PILOT_ROUNDS):
        if run.remaining > _PILOTS_IN_BUDGET * _PILOT and not run.out_of_time:
            z = proposal.sample(run.stream(), _PILOT)
            run.spend(_PILOT)
            logs = pricer.log_prices(z, strikes) - proposal.log_ratio(z)
            units = logsumexp(logs, axis=1) - math.log(_PILOT)
            # By parts, the mean input equals the mean gradient, which is far less noisy.
            means = pricer.gradients(z, strikes, special.softmax(logs, axis=1))
            proposal = replace(proposal, centres=means)
    return proposal, units


def _mode(run: Run, pricer: _Pricer, strike: np.ndarray) -> tuple[np.ndarray, float]:
    """The peak of price times density. A price has no boundary for `proposal.modes` to walk."""
    from scipy.optimize import minimize

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        z = point[:, None].copy()
        value = point @ point / 2 - pricer.log_prices(z, strike)[0, 0]
        return value, point - pricer.gradients(z, strike, np.ones(1))[0]

    settings = {"maxfun": _SEARCH_CALLS, "ftol": _SEARCH_TOLERANCE}
    best = minimize(
        objective, np.zeros(pricer.model.dim), jac=True, method="L-BFGS-B", options=settings
    )
    run.spend(best.nfev)
    return best.x, -best.fun


def _draw(
    pricer: _Pricer,
    strikes: np.ndarray,
    proposal: Shifts,
    units: np.ndarray,
    stream: Stream,
    size: int,
) -> Tally:
    z = proposal.sample(stream, size)
    logs = (pricer.log_prices(z, strikes) - proposal.log_ratio(z) - units[:, None]).T
    return Tally.of(np.ones_like(logs), log_weights=logs)


def _summarise(
    run: Run, model: FractionalSABR, strikes: np.ndarray, tally: Tally, units: np.ndarray
) -> Smile:
    """Each column of the tally is a price over exp(unit). Errors pass on by the delta method."""
    means = [tally.mean(i) for i in range(len(strikes))]
    prices = [replace(mean, log_scale=mean.log_scale + unit) for mean, unit in zip(means, units)]
    terms, call = (model.spot, strikes, model.maturity), strikes > model.spot
    vols = implied_vol([price.log_value for price in prices], *terms, call=call)
    known = (vols > 0) & np.array([price.reached for price in prices])
    safe = np.where(known, vols, model.vol)
    rise = log_price(*terms, safe * (1 + 1e-5), call=call) - log_price(*terms, safe, call=call)
    per_log_price = 1e-5 * safe / np.maximum(rise, 1e-300)

    def result(statistic: Statistic, column: int | None = None) -> Estimate:
        diagnostics = {} if column is None else tally.weight_diagnostics(column)
        return run.estimate(statistic, method=_METHOD, diagnostics=diagnostics)

    vol_statistics = [
        Statistic.of(vol, scale * price.rel_error, skew=price.skew, doubt=price.doubt)
        if solved
        else Statistic(0.0, math.inf, bounds=(0.0, math.inf), doubt=price.doubt or _NO_VOL)
        for vol, scale, price, solved in zip(vols, per_log_price, prices, known)
    ]
    slope = moment = None
    pair = np.argsort(strikes)[:2]
    if len(pair) == 2 and known[pair].all() and not call[pair].any():
        chord = np.array([1, -1]) * model.maturity / math.log(strikes[pair[1]] / strikes[pair[0]])
        gradient = 2 * chord * vols[pair] * per_log_price[pair] / [means[i].value for i in pair]
        beta, error = chord @ vols[pair] ** 2, tally.function(lambda m: gradient @ m[pair]).stderr
        doubt = prices[pair[0]].doubt or prices[pair[1]].doubt
        slope = result(Statistic.of(beta, error, doubt=doubt))
        if 4 * error + 1e-9 < beta < 2:
            lee, change = 1 / (2 * beta) + beta / 8 - 1 / 2, 1 / (2 * beta**2) - 1 / 8
            moment = result(Statistic.of(lee, change * error, doubt=doubt))
    return Smile(
        tuple(strikes.tolist()),
        tuple(result(price, i) for i, price in enumerate(prices)),
        tuple(result(vol, i) for i, vol in enumerate(vol_statistics)),
        slope,
        moment,
    )
