"""What `risk` returns."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rarekit.core import Estimate
from rarekit.core.estimate import plain

if TYPE_CHECKING:
    import pandas as pd


class Table(NamedTuple):
    """Labelled rows of an estimate and its standard error, which become a DataFrame on demand."""

    labels: tuple[str, ...]
    values: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Risk:
    """A book's risk measures. The mappings are keyed by confidence level.

    Attributes
    ----------
    expected_loss : float
        Exact.
    var, es : mapping of Estimate
        Value at risk and expected shortfall, in currency. Neither has the expected loss taken off.
    contributions : mapping of DataFrame
        Each row's part of ES, indexed by id, with columns "es" and "stderr". They add up to ES.
    sector_contributions : mapping of DataFrame
        The same by sector; empty if the book has no sectors.
    scenario : mapping of DataFrame
        Each factor's mean in the tail beyond VaR, with columns "mean" and "stderr".
    curve : DataFrame
        The exceedance curve: "loss", "probability" that it is reached, "stderr", and a pointwise
        95% band from "low" to "high".
    """

    expected_loss: float
    var: Mapping[float, Estimate]
    es: Mapping[float, Estimate]
    _names: Mapping[float, Table] = field(kw_only=True)
    _sectors: Mapping[float, Table] = field(kw_only=True)
    _factors: Mapping[float, Table] = field(kw_only=True)
    _curve: np.ndarray = field(kw_only=True)

    @property
    def levels(self) -> tuple[float, ...]:
        """The confidence levels, rising."""
        return tuple(self.var)

    @cached_property
    def contributions(self) -> Mapping[float, pd.DataFrame]:
        return _frames(self._names, "id", "es")

    @cached_property
    def sector_contributions(self) -> Mapping[float, pd.DataFrame]:
        return _frames(self._sectors, "sector", "es")

    @cached_property
    def scenario(self) -> Mapping[float, pd.DataFrame]:
        return _frames(self._factors, "factor", "mean")

    @cached_property
    def curve(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._curve, columns=["loss", "probability", "stderr", "low", "high"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every estimate's warnings, each once."""
        estimates = [*self.var.values(), *self.es.values()]
        return tuple(dict.fromkeys(text for estimate in estimates for text in estimate.warnings))

    def to_dict(self) -> dict[str, Any]:
        """The expected loss, VaR and ES as strict JSON values."""
        return dict(plain({"expected_loss": self.expected_loss, "var": self.var, "es": self.es}))

    def __repr__(self) -> str:
        lines = [f"Risk(expected loss {self.expected_loss:,.7g})"]
        lines += [f"  {level:>8}  VaR {var}   ES {es}" for level, var, es in self._rows()]
        return "\n".join(lines + [f"  warning: {text}" for text in self.warnings])

    def _repr_html_(self) -> str:
        rows = "".join("<tr><td>" + "</td><td>".join(row) + "</td></tr>" for row in self._rows())
        notes = "".join(f"<br><b>Warning:</b> {html.escape(text)}" for text in self.warnings)
        return (
            f"<table><tr><th>Level</th><th>VaR</th><th>ES</th></tr>{rows}</table>"
            f"<p><small>Expected loss {self.expected_loss:,.7g}; ± is one standard error.</small>"
            f"{notes}</p>"
        )

    def _rows(self) -> list[tuple[str, str, str]]:
        return [(percent(level), str(self.var[level]), str(self.es[level])) for level in self.var]


def percent(level: float) -> str:
    """A confidence level as people write it: 99.99%."""
    return f"{100 * level:.14g}%"


def _frames(tables: Mapping[float, Table], index: str, column: str) -> dict[float, pd.DataFrame]:
    import pandas as pd

    return {
        level: pd.DataFrame({column: values, "stderr": errors}, pd.Index(labels, name=index))
        for level, (labels, values, errors) in tables.items()
    }
