"""The table of a discrete law, from its masses alone."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rarekit.core.laws.maps import ACCURACY, LOG_FLOOR, Map, Piecewise, depth_of, log_tails

# Whole numbers are listed one by one near the median and near each end. Further away, each
# doubling of the distance gets this many, and the masses between them are taken as geometric.
_POINTS, _MOST_DOUBLINGS = 2048, 100


def tabulate_atoms(values: np.ndarray, masses: np.ndarray) -> Map:
    """The map of increasing values with these masses, which need not add up to one."""
    return Map(_table(values, np.log(masses), np.zeros(len(values))))


def tabulate_lattice(
    log_mass: Callable[[np.ndarray], np.ndarray], support: tuple[float, float], median: float
) -> Map | None:
    """The map of a law on whole steps, or None if its masses do not add up to one."""
    (below, low_logs, low), (above, high_logs, high) = (
        _outward(log_mass, median, end) for end in support
    )
    values = np.concatenate([below[:0:-1], above])
    logs = np.concatenate([low_logs[:0:-1], high_logs])
    gaps = np.append(np.diff(values), 1.0)
    rises = np.append(np.diff(logs), 0.0)
    sums = np.log(gaps * special.exprel(rises) / special.exprel(rises / gaps))
    logs = logs + np.where((gaps > 1) & np.isfinite(sums), sums, 0.0)
    # A tail too heavy to list explains a missing mass, and leaves nothing verified.
    endless = np.ptp(values) > 2.0**_MOST_DOUBLINGS and min(low, high) == 0
    if not (abs(np.logaddexp.reduce(logs)) < ACCURACY / 3 or endless):
        return None
    return Map(_table(values, logs, np.where(gaps > 1, gaps, 0.0)), (low, high))


def _outward(
    log_mass: Callable[[np.ndarray], np.ndarray], median: float, end: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Values from the median towards an end, their log masses, and the depth that they verify."""
    room, side = abs(end - median), math.copysign(1, end - median)
    scales = 2.0 ** np.arange(_MOST_DOUBLINGS)
    scales = scales[_POINTS * scales < room, None]
    offsets = np.append(np.arange(_POINTS), scales * np.arange(_POINTS, 2 * _POINTS))
    if room < math.inf:
        offsets = offsets[offsets <= room / 2]
        offsets = np.union1d(offsets, room - offsets)
    values = median + side * offsets
    logs = log_mass(values[:_POINTS])
    while len(logs) < len(values) and logs[-_POINTS // 2 :].max() > LOG_FLOOR:
        logs = np.append(logs, log_mass(values[len(logs) :][:_POINTS]))
    offsets = offsets[: len(logs)]
    # Where values are skipped, each log mass must lie on the line through its neighbours.
    gaps = np.diff(offsets)
    bends = np.abs(np.diff(np.diff(logs) / gaps)) * np.minimum(gaps[1:], gaps[:-1])
    noisy = (gaps[1:] > 1) & ~(bends < 4 * ACCURACY) & (logs[1:-1] > LOG_FLOOR)
    failed = ~(logs < np.inf) | np.pad(noisy, 1)[: len(logs)]
    kept = max(int(failed.argmax()), 1) if failed.any() else len(logs)
    live = np.flatnonzero(logs[:kept] > -np.inf).max(initial=0)
    # A law whose masses stop at once, far above the smallest float, has ended there.
    ended = offsets[live] == room or (live < kept - 1 and logs[live] > -600)
    # This bounds the rest of any tail that is light enough to have added up to one.
    log_rest = logs[live] + math.log(10 * (offsets[live] + 1))
    depth = math.inf if ended else max(float(depth_of(log_rest - math.log(ACCURACY))), 0.0)
    return values[:kept], logs[:kept], depth


def _table(values: np.ndarray, logs: np.ndarray, spans: np.ndarray) -> Piecewise:
    """Each log mass belongs to a value, or is spread over `span` whole steps from it."""
    kept = logs > LOG_FLOOR
    values, logs, spans = values[kept], logs[kept] - np.logaddexp.reduce(logs), spans[kept]
    below, above = np.logaddexp.accumulate(logs)[:-1], log_tails(logs)[1:]
    knots = np.maximum.accumulate(np.where(below < above, -depth_of(below), depth_of(above)))
    knots = np.append(knots.min(initial=0.0) - 1, knots)
    widths = np.append(np.diff(knots), np.inf)
    return Piecewise(knots, np.column_stack([values, np.where(widths > 0, spans / widths, 0.0)]))
