"""The user's own levels and shaking strengths, checked."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit.core import checks
from rarekit.general.event import Event
from rarekit.general.shaker import Shake

METHODS = ("auto", "splitting", "importance", "pop", "ips", "crude")


@dataclass(frozen=True)
class Schedule:
    """A method with its levels (as heights, ending at the event's) and shakes; None is adaptive."""

    method: str = "auto"
    levels: list[float] | None = None
    shakes: list[Shake] | None = None

    @classmethod
    def of(cls, dim: int, event: Event, method: Any, levels: Any = None, rho: Any = None) -> Self:
        checks.choice("method", method, METHODS)
        if levels is None and rho is None:
            return cls(method)
        if method in ("importance", "crude"):
            raise ValueError(f"levels= and rho= do not apply to method={method!r}")
        heights = None if levels is None else _heights(levels, event)
        shakes = None if rho is None else _shakes(rho, dim, heights)
        return cls("splitting" if method == "auto" else method, heights, shakes)


def _heights(levels: Any, event: Event) -> list[float]:
    if np.ndim(levels) == 0:
        raise TypeError(f"levels must be a list of thresholds of the score, not {levels!r}")
    heights = event.sign * checks.array("levels", levels, (None,))
    # k * threshold / n, at k = n, may round to either side of the threshold.
    if np.isclose(heights[-1], event.level, rtol=1e-12, atol=0):
        heights = heights[:-1]
    heights = np.append(heights, event.level)
    if (np.diff(heights) <= 0).any():
        raise ValueError(
            f"levels must {'rise' if event.sign > 0 else 'fall'} strictly towards the threshold "
            f"{event.threshold:g} without passing it, not {np.asarray(levels).tolist()}"
        )
    return heights.tolist()


def _shakes(rho: Any, dim: int, heights: list[float] | None) -> list[Shake]:
    table = checks.array("rho", rho)
    if (np.abs(table) >= 1).any():
        raise ValueError(f"rho must be strictly between -1 and 1, not {rho!r}")
    rungs = len(heights) if heights else 1
    if table.ndim == 1 and len(table) == rungs == dim and np.ptp(table):
        raise ValueError(
            f"rho has {dim} values, which could be one per level or one per coordinate; "
            f"give it the shape ({dim}, 1) for levels or (1, {dim}) for coordinates"
        )
    if table.ndim < 2:
        table = table.reshape((1, -1) if table.size == dim else (-1, 1))
    if table.ndim > 2 or table.shape[0] not in (1, rungs) or table.shape[1] not in (1, dim):
        per_level = f"{rungs}, the threshold included" if heights else "which needs levels="
        raise ValueError(
            f"rho must be a number, one per level ({per_level}), one per coordinate ({dim}), or "
            f"a levels by coordinates table, not of shape {np.shape(rho)}"
        )
    return [Shake.of_rho(row) for row in table]
