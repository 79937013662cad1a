"""Design points as the user sees them: in their units, with their formulas, as a table."""

import html
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from rarekit.core import Estimate

_COLUMNS = ("way", "share", "beta", "FORM", "SORM", "main inputs (importance)")
_INPUTS_SHOWN = 3


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """One way to lose: the likeliest point of one region of the event.

    Attributes
    ----------
    x : array
        The inputs there, in the problem's own units.
    z : array
        The independent standard normals behind them.
    names : tuple of str
        The inputs' names, or "x[0]", "x[1]" and so on.
    beta : float
        The reliability index: the point's distance from the medians, in standard deviations. It
        is negative if the medians lie in the event.
    importance : array
        Each input's share of the risk. The shares sum to 1.
    form, sorm : float
        The region's probability by the first-order formula (Hasofer and Lind, 1974), and by the
        second-order one (Breitung, 1984). `sorm` is NaN where a warning says why.
    share, share_stderr : float
        The part of the event's probability that belongs to this way, by simulation, and its error.
    smooth : bool
        Whether the score is smooth here. If not, `x` is only the likeliest point found.
    """

    x: np.ndarray
    z: np.ndarray
    names: tuple[str, ...]
    beta: float
    importance: np.ndarray
    form: float
    sorm: float
    share: float
    share_stderr: float
    smooth: bool

    def __str__(self) -> str:
        """The inputs that matter most, with their values and importance."""
        order = np.argsort(-self.importance, kind="stable")
        main = [i for i in order[:_INPUTS_SHOWN] if self.importance[i] >= 0.005 or i == order[0]]
        parts = [f"{self.names[i]} = {self.x[i]:.4g} ({self.importance[i]:.0%})" for i in main]
        if (rest := 1 - self.importance[main].sum()) >= 0.005:
            parts.append(f"the others ({rest:.0%})")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"DesignPoint(beta={self.beta:.3f}, {self})"


class DesignPoints(tuple[DesignPoint, ...]):
    """A tuple of design points, likeliest first, that prints as a table.

    Attributes
    ----------
    probability : Estimate
        The whole event's probability, by simulation. It counts the call's evaluations.
    warnings : tuple of str
        Reasons for care, each also issued as an `EstimateWarning`.
    """

    probability: Estimate
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, points: Iterable[DesignPoint], probability: Estimate, notes: list[str]) -> Self:
        result = cls(points)
        result.probability, result.warnings = probability, (*probability.warnings, *notes)
        return result

    def __repr__(self) -> str:
        rows = [_COLUMNS, *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
        lines.append(f"probability of the event: {self.probability}")
        return "\n".join(lines + [f"warning: {text}" for text in self.warnings])

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        # IPython would otherwise print this as a plain tuple.
        printer.text(repr(self))  # type: ignore[attr-defined]

    def _repr_html_(self) -> str:
        def line(cells: Iterable[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        body = "".join(line(row, "td") for row in self._rows())
        notes = "".join(f"<br><b>Warning:</b> {html.escape(text)}" for text in self.warnings)
        return (
            f"<table><thead>{line(_COLUMNS, 'th')}</thead><tbody>{body}</tbody></table>"
            f"<p>Probability of the event: <b>{html.escape(str(self.probability))}</b>{notes}</p>"
        )

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                str(number),
                "-"
                if math.isnan(point.share)
                else f"{100 * point.share:.1f} ± {point.share_stderr:.1%}",
                f"{point.beta:.2f}",
                f"{point.form:.2e}",
                "-" if math.isnan(point.sorm) else f"{point.sorm:.2e}",
                str(point),
            )
            for number, point in enumerate(self, 1)
        ]
