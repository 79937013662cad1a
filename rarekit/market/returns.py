"""Tables of returns: knowing one from a table of prices, and compounding it on request."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rarekit.tables import Table, layout
from rarekit.tables.cells import quote

if TYPE_CHECKING:
    import pandas as pd

UNITS = ("fractions", "percent")
# The median size of a daily return lies between these for all but the calmest and wildest assets.
_CALMEST, _WILDEST = 3e-4, 0.1
_HIGHEST_INTEREST = 0.002  # a day; only interest rises every day
_LOWEST = -0.9998  # -99.99% and below are vendors' marks for a missing return
_FEW_DAYS, _MANY_DAYS = 20, 50  # enough to expect a fall, and to measure a series' memory
# The steps of independent values are 1.41 times their spread, and those of prices far less.
_FORGETFUL = 1.3
_LEAST_SPREAD, _NEAR_ONE = 1e-3, 0.01  # gross returns vary more than a pegged price, about 1
_OFTEN_NEGATIVE = 0.1  # fewer negative values are taken for bad prices


def refuse_returns(table: Table, column: int, values: np.ndarray, are_rates: bool) -> None:
    """Raise an error if one asset's prices, oldest first, look like returns."""
    steps, falls = np.diff(values), values < 0
    forgetful = (
        len(values) > _MANY_DAYS and np.std(steps) > _FORGETFUL * np.std(values) > _LEAST_SPREAD
    )
    gross = forgetful and abs(np.median(values) - 1) < _NEAR_ONE and np.mean(steps != 0) > 0.5
    if (falls.mean() > _OFTEN_NEGATIVE and falls.sum() > 1) or gross or are_rates:
        top = np.abs(values).max()
        remedy = f"pass returns='percent' if {top:.4g} means {top:.4g}%, or else 'fractions'"
        if gross or are_rates:
            remedy = (
                "subtract 1 and pass returns='fractions'" if gross else "pass returns='percent'"
            )
        raise table.error(
            f"these look like returns, not prices: they run from {values.min():.4g} to "
            f"{values.max():.4g}. If they are simple returns, {remedy}",
            column=column,
        )


def read_returns(table: Table, column: int, units: str) -> np.ndarray:
    """A column of returns as fractions. A % in its cells or heading overrides `units`."""
    values = table.fractions(column, gaps=True)
    if not len(given := np.flatnonzero(np.abs(values) > 0)):
        return values
    marked = table.is_percent(given[0], column) or layout.rate_power(table.unit(column))
    if units == "percent" and not marked:
        values = values / 100
    if (typical := np.median(np.abs(values[given]))) > _WILDEST:
        other = "in percent, pass returns='percent'; if they are " * (units == "fractions")
        raise table.error(
            f"with returns={units!r}, a typical day's move would be {typical:.0%}. If these are "
            f"{other}prices, leave returns out",
            column=column,
        )
    if len(given) > _FEW_DAYS and values[given].min() > _HIGHEST_INTEREST:
        raise table.error(
            "these returns never fall. If they are prices, leave returns out; if 1.01 means a "
            "rise of 1%, subtract 1 and pass returns='fractions'",
            column=column,
        )
    advice = ". Leave the cell empty if there was none"
    table.require(column, ~(values < _LOWEST), "a return above -100%", advice)
    return values


def compound(table: Table, returns: pd.DataFrame, units: str) -> pd.DataFrame:
    """Prices that stand at 100 on the day before each asset's first return."""
    import pandas as pd

    typical = returns.abs().median()
    if units == "percent" and typical.max() < _CALMEST:
        table.note(
            f"Read as percent, even {quote(str(typical.idxmax()))} moves by only "
            f"{typical.max():.4%} on a typical day. Check that the returns are not fractions."
        )
    table.note("The prices are the returns, compounded from 100.", quiet=True)
    day = pd.offsets.Day() if (returns.index.day_of_week > 4).any() else pd.offsets.BDay()
    returns = returns.reindex(returns.index.insert(0, returns.index[0] - day))
    known = returns.notna()
    eve = ~known.cummax() & known.shift(-1, fill_value=False)
    return (100 * (1 + returns.fillna(0)).cumprod()).where(known | eve)
