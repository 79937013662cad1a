"""The result of every estimator."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rarekit.core import checks
from rarekit.core.statistic import Statistic
from rarekit.strict_json import jsonable


class EstimateWarning(UserWarning):
    """An estimate, or its error bar, should not be taken at face value."""


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A simulated value with its error bar.

    Attributes
    ----------
    value, stderr : float
        The estimate and its standard error. An event never reached has value 0 and an infinite
        error, and `ci` gives its bounds.
    log_value, rel_error : float
        ``log(abs(value))`` and ``stderr / abs(value)``. Both stay right when `value` underflows.
    evaluations : int
        Model evaluations, pilot runs included.
    seconds : float
        Elapsed time.
    method : str
        The method that gave the answer.
    converged : bool
        Whether the run met `rtol` within its budgets.
    warnings : tuple of str
        Reasons for care, each also issued as an `EstimateWarning`.
    diagnostics : dict
        What the method chose and saw.
    """

    value: float
    log_value: float
    stderr: float
    rel_error: float
    evaluations: int
    seconds: float
    method: str
    converged: bool
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, Any]
    _statistic: Statistic = field(kw_only=True)

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval (low, high), longer on the side of the estimator's skew."""
        return self._statistic.ci(checks.probability("level", level))

    def to_dict(self) -> dict[str, Any]:
        """The fields and the 95% interval as strict JSON values: infinities and NaN become None."""
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return jsonable({**fields, "ci": self.ci()}, otherwise=lambda value: type(value).__name__)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        """The value and its standard error, to the digits that the error supports."""
        if math.isfinite(self.stderr):
            return _with_error(self._statistic)
        if self.value and math.isfinite(self.value):
            return f"{self.value:.2g} ± unknown"
        upper = self.ci()[1]
        return f"not reached (at most {upper:.2g})" if math.isfinite(upper) else "not reached"

    def __repr__(self) -> str:
        lines = [f"Estimate({self}, {self._effort()})"]
        return "\n".join(lines + [f"  warning: {text}" for text in self.warnings])

    def _repr_html_(self) -> str:
        low, high = self.ci()
        shown = 0 < self.stderr < math.inf
        digits = (
            min(max(2, 2 - math.floor(math.log10(self.rel_error))), 15)
            if shown and self.value
            else 2
        )
        interval = f"95% interval {low:.{digits}g} to {high:.{digits}g}; " if shown else ""
        notes = "".join(f"<br><b>Warning:</b> {html.escape(text)}" for text in self.warnings)
        details = html.escape(interval + self._effort())
        return f"<p><b>{html.escape(str(self))}</b><br><small>{details}</small>{notes}</p>"

    def _effort(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"{self.method}, {self.evaluations:,} evaluations{state}"


def statistic_of(estimate: Estimate) -> Statistic:
    """The number behind an estimate, for a subject that derives another from it."""
    return estimate._statistic


def restated(estimate: Estimate, statistic: Statistic) -> Estimate:
    """The estimate of a derived number, with the same cost, warnings and diagnostics."""
    numbers = ("value", "log_value", "stderr", "rel_error")
    changes: dict[str, Any] = {name: float(getattr(statistic, name)) for name in numbers}
    return replace(estimate, **changes, _statistic=statistic)


def _with_error(statistic: Statistic) -> str:
    size = max(abs(statistic.centre), statistic.spread)
    if size == 0 or not math.isfinite(size):
        return f"{statistic.value:g}"
    log_size = (math.log(size) + statistic.log_scale) / math.log(10)
    exponent = 0 if -3 <= log_size < 9 else math.floor(log_size + 1e-9)
    unit = 10 ** (log_size - exponent) / size
    value, error = statistic.centre * unit, statistic.spread * unit
    if error <= 1e-12 * abs(value):
        return f"{value:.12g}" + (f"e{exponent:+03d}" if exponent else "")
    decimals = 1 - math.floor(math.log10(error))
    text = " ± ".join(f"{round(x, decimals):,.{max(decimals, 0)}f}" for x in (value, error))
    return f"({text})e{exponent:+03d}" if exponent else text
