"""European prices and implied volatilities over strikes and maturities."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import Estimate, Options, checks, estimator
from rarekit.core.estimate import restated, statistic_of
from rarekit.core.options import Settings
from rarekit.levy.contracts import Call, Claim, Put, claim_of
from rarekit.levy.model import LevyProcess
from rarekit.levy.pricing import parity_gap, plus, price

if TYPE_CHECKING:
    import pandas as pd

MAX_OPTIONS = 2000


@estimator
def surface(
    model: LevyProcess,
    strikes: ArrayLike,
    maturities: ArrayLike,
    *,
    kind: str = "out_of_the_money",
    weights: ArrayLike | None = None,
    spot: ArrayLike = 1.0,
    rate: float = 0.0,
    dividend: ArrayLike = 0.0,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """A price and a Black-Scholes implied volatility for every strike and maturity.

    Each cell prices the option that is out of the money, since only that one pins down the
    volatility, in a run of its own to which `rtol` and the budgets apply. A `kind` of "put" or
    "call" then converts the others by parity.

    Parameters
    ----------
    model, spot, rate, dividend
        As for `price`.
    strikes, maturities : array
        The grid. Maturities are in years.
    kind : {"out_of_the_money", "put", "call"}
        The option to show in each cell.
    weights : array, optional
        The units of each asset in the basket, one of each by default.

    Returns
    -------
    pandas.DataFrame
        One row for each cell: `maturity`, `strike`, `kind`, `price` (an Estimate), `implied_vol`
        with its 95% interval `vol_low` to `vol_high`, and the run's `variance_ratio`.

    Examples
    --------
    >>> import rarekit as rk
    >>> table = rk.levy.surface(rk.levy.Brownian(0.2), [10, 1000], [1], spot=100, rng=1)
    >>> table.implied_vol.round(3).tolist()
    [0.2, 0.2]
    """
    import pandas as pd

    checks.choice("kind", kind, ("out_of_the_money", "put", "call"))
    levels, dates = _axis("strikes", strikes), _axis("maturities", maturities)
    if len(levels) * len(dates) > MAX_OPTIONS:
        raise ValueError(
            f"strikes and maturities must make at most {MAX_OPTIONS:,} options, "
            f"not {len(levels) * len(dates):,}"
        )
    puts = [Put(strike, maturity, weights) for maturity in dates for strike in levels]
    claims = [claim_of(model, put, spot, rate, dividend) for put in puts]
    seeds = np.random.SeedSequence(Settings(**options).entropy()).spawn(len(puts))
    rows = []
    for put, claim, seed in zip(puts, claims, seeds):
        assert isinstance(claim, Claim)  # The strike is positive, so the payoff is random.
        call = claim.log_forward < 0
        option = Call(put.strike, put.maturity, weights) if call else put
        own: Options = {**options, "rng": seed}
        result = price(model, option, spot=spot, rate=rate, dividend=dividend, **own)
        vols = _volatilities(result, claim, call)
        if kind == ("put" if call else "call"):
            converted = plus(statistic_of(result), abs(parity_gap(claim)))
            result, call = restated(result, converted), not call
        terms = {"maturity": put.maturity, "strike": put.strike, "kind": "call" if call else "put"}
        ratio = result.diagnostics["variance_ratio"]
        rows.append({**terms, "price": result, **vols, "variance_ratio": ratio})
    return pd.DataFrame(rows)


def _axis(name: str, values: ArrayLike) -> list[float]:
    array = checks.array(name, values, (None,))
    checks.positive(name, array.min())
    return np.unique(array).tolist()


def _volatilities(result: Estimate, claim: Claim, call: bool) -> dict[str, Any]:
    from rarekit.black_scholes import implied_vol

    # The interval is taken relative to the price, which may be too small to store.
    statistic = statistic_of(result)
    relative = replace(statistic, log_scale=0.0, bounds=(0.0, math.inf))
    with np.errstate(divide="ignore"):
        logs = np.log([relative.value, *relative.ci()]) + statistic.log_scale - claim.log_unit
    vols = implied_vol(logs, math.exp(claim.log_forward), 1.0, claim.step, call=call)
    names = "implied_vol", "vol_low", "vol_high"
    return dict(zip(names, vols if statistic.reached else [math.nan] * 3))
