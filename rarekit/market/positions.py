"""From what a portfolio holds to each holding's share of its capital."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rarekit.core import checks
from rarekit.tables import TableWarning
from rarekit.tables.cells import locate

if TYPE_CHECKING:
    import pandas as pd

UNITS = ("fractions", "money", "shares")
# Longs plus shorts are seldom over ten times the capital, which tells these units from money.
_MOST_FRACTIONS, _MOST_PERCENTAGES = 10, 1000
# Below this share of its larger side, a book's net value is no measure of the capital behind it.
_LEAST_NET = 0.5
# A sum that misses 1 or 100 by less is rounded, and one that misses by more is of proportions.
_ROUNDING, _FAR_FROM_WHOLE = 0.005, 0.5


@dataclass(frozen=True)
class Positions:
    """Holdings as they were given. `units` is one of `UNITS`, and `stated` if the user chose it."""

    sizes: pd.Series
    cash: float
    units: str | None
    stated: bool
    notes: tuple[str, ...]

    def weights(self, prices: pd.DataFrame | None, capital: float | None) -> pd.Series:
        """The result of `read_weights`, for the assets of `prices` if there are any."""
        capital = None if capital is None else checks.positive("capital", capital)
        sizes, notes = self.sizes if prices is None else self.sizes[prices.columns], [*self.notes]
        if self.units == "shares":
            if prices is None or prices.attrs.get("from_returns"):
                raise ValueError(
                    "weights: numbers of shares need prices to value them. Give a table of prices "
                    "to read_portfolio, or give the holdings as amounts of money"
                )
            sizes = sizes * prices.iloc[-1]
            notes.append(f"The shares were valued at the prices of {prices.index[-1].date()}.")
        units, gross = self.units, sizes.abs().sum()
        if units is None and not _MOST_FRACTIONS < gross <= _MOST_PERCENTAGES:
            units = "fractions" if gross <= _MOST_FRACTIONS else "money"
        in_money = units in ("money", "shares")
        # Positive weights with no cash are proportions, unless the user said what they are.
        plain = sizes.min() >= 0 and not self.cash and not self.stated and units != "shares"
        if in_money and capital and not plain:
            base = capital
        elif units == "fractions" and not plain and (self.stated or not self.cash):
            base = 1.0
        else:
            base = self._own_capital(sizes.to_numpy(), notes)
        weights = (sizes / base).rename("weight")
        # Naming the cash lets these weights be read again without being scaled.
        if abs(weights.sum() - 1) > 1e-9:
            name = "Cash" if locate("Cash", list(self.sizes.index)) is None else "Cash balance"
            weights[name] = 1 - weights.sum()
        weights.attrs = {"notes": tuple(notes), "capital": capital or (base if in_money else None)}
        return weights

    def _own_capital(self, sizes: np.ndarray, notes: list[str]) -> float:
        """The capital that the holdings imply, with a note unless it is 1."""
        total, side = sizes.sum() + self.cash, max(sizes[sizes > 0].sum(), -sizes[sizes < 0].sum())
        if self.cash and total <= 1e-9 * side:
            raise ValueError(
                f"weights: with the cash, the holdings add up to {total:,.10g}, which leaves no "
                "capital. Correct the cash, or give the holdings as fractions with no cash"
            )
        if not self.cash and total < _LEAST_NET * side:
            notes.append(
                f"The holdings net to {total:,.10g}, so their larger side, {side:,.10g}, was taken "
                "as the capital. To use another, add a holding called Cash."
            )
            warnings.warn(notes[-1], TableWarning, stacklevel=4)
            return float(side)
        if abs(total - 1) > 1e-9:
            notes.append(f"The weights add up to {total:,.10g} and were scaled to add up to 1.")
            # Near 1 or 100, the rest may be cash, or a holding that was left out by mistake.
            near = any(_ROUNDING < abs(total / whole - 1) < _FAR_FROM_WHOLE for whole in (1, 100))
            if near or (self.cash and total < 1 - _FAR_FROM_WHOLE):
                warnings.warn(notes[-1], TableWarning, stacklevel=4)
        return float(total)
