"""The result of every function that gives value at risk and expected shortfall."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rarekit.core.estimate import Estimate
from rarekit.strict_json import jsonable
from rarekit.text import percent

if TYPE_CHECKING:
    import pandas as pd


class Breakdown(NamedTuple):
    """Labelled estimates and their standard errors, which become a DataFrame on demand."""

    labels: tuple[str, ...]
    values: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Risk:
    """Risk measures of a loss. The mappings are keyed by confidence level.

    A table that does not apply to the model, or was not asked for, is empty.

    Attributes
    ----------
    expected_loss : float or None
        None where it is not computed.
    var, es : mapping of Estimate
        Value at risk and expected shortfall. Neither has the expected loss taken off.
    initial : float or None
        The value from which losses are measured, where the model is of a value.
    contributions : mapping of DataFrame
        Each position's part of ES, with columns "es" and "stderr". They add up to ES.
    obligor_contributions, sector_contributions : mapping of DataFrame
        The same by obligor and by sector.
    scenario : mapping of DataFrame
        Each factor's mean in the tail beyond VaR, with columns "mean" and "stderr".
    curve : DataFrame
        The exceedance curve: "loss", "probability" that it is reached, "stderr", and a pointwise
        95% band from "low" to "high".
    """

    expected_loss: float | None
    var: Mapping[float, Estimate]
    es: Mapping[float, Estimate]
    _: KW_ONLY
    initial: float | None = None
    # The tables are held as arrays, so that a caller who reads none never imports pandas.
    _position_name: str = "id"
    _positions: Mapping[float, Breakdown] = field(default_factory=dict)
    _obligors: Mapping[float, Breakdown] = field(default_factory=dict)
    _sectors: Mapping[float, Breakdown] = field(default_factory=dict)
    _factors: Mapping[float, Breakdown] = field(default_factory=dict)
    _curve: np.ndarray | None = None

    @property
    def levels(self) -> tuple[float, ...]:
        """The confidence levels."""
        return tuple(self.var)

    @cached_property
    def contributions(self) -> Mapping[float, pd.DataFrame]:
        return _frames(self._positions, self._position_name, "es")

    @cached_property
    def obligor_contributions(self) -> Mapping[float, pd.DataFrame]:
        return _frames(self._obligors, "obligor", "es")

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
        """VaR, ES, and the expected loss or initial value, as strict JSON values."""
        return jsonable({**self._amounts(), "var": self.var, "es": self.es})

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__}({', '.join(self._facts())})"]
        lines += [f"  {level:>8}  VaR {var}   ES {es}" for level, var, es in self._rows()]
        return "\n".join(lines + [f"  warning: {text}" for text in self.warnings])

    def _repr_html_(self) -> str:
        rows = "".join("<tr><td>" + "</td><td>".join(row) + "</td></tr>" for row in self._rows())
        notes = "".join(f"<br><b>Warning:</b> {html.escape(text)}" for text in self.warnings)
        facts = "; ".join([*self._facts(), "± is one standard error."]).capitalize()
        return (
            f"<table><tr><th>Level</th><th>VaR</th><th>ES</th></tr>{rows}</table>"
            f"<p><small>{facts}</small>{notes}</p>"
        )

    def _amounts(self) -> dict[str, float]:
        amounts = {"expected_loss": self.expected_loss, "initial": self.initial}
        return {name: amount for name, amount in amounts.items() if amount is not None}

    def _facts(self) -> list[str]:
        return [f"{name.replace('_', ' ')} {x:,.7g}" for name, x in self._amounts().items()]

    def _rows(self) -> list[tuple[str, str, str]]:
        return [(percent(level), str(self.var[level]), str(self.es[level])) for level in self.var]


def _frames(
    tables: Mapping[float, Breakdown], index: str, column: str
) -> dict[float, pd.DataFrame]:
    import pandas as pd

    return {
        level: pd.DataFrame({column: values, "stderr": errors}, pd.Index(labels, name=index))
        for level, (labels, values, errors) in tables.items()
    }
