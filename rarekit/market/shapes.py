"""Telling one asset's fields from several assets by their numbers, whatever the headings say."""

from __future__ import annotations

from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_WINDOW = 250  # the latest days, as old quotes often lack a high and a low
_FEW_DAYS = 20  # too few to show whether a series remembers its past
# Among more columns than this, some bracket each other by chance unless the history is long.
_FEW_COLUMNS, _MANY_DAYS = 12, 120
_WIDEST_RANGE = 8  # in mean daily moves; a day's range is typically two
_DEAREST_SHARE = 1e6
_NEARLY_ALL = 0.97  # real downloads have a few rows whose close is above their high


class Shape(NamedTuple):
    """The columns that could be closes, and the evidence that the others are not assets."""

    closes: list[int]
    reason: str = ""
    are_assets: bool = True  # if not, at most one of the closes may be meant
    are_copies: bool = False


def judge(values: Floats) -> Shape:
    """What the columns of a (days, columns) array are. Days run oldest first; gaps are NaN."""
    series = [column[~np.isnan(column)][-_WINDOW:] for column in values.T]
    volumes = [k for k, x in enumerate(series) if _is_volume(x)]
    rest = [k for k in range(len(series)) if k not in volumes]
    if not rest:
        return Shape(volumes)
    plain = Shape(rest, "the others jump about as volumes do" * bool(volumes))
    moving = [k for k in rest if len(set(series[k])) > 1 and np.mean(series[k] > 0) > 0.9]
    days = np.flatnonzero((values[:, moving] > 0).all(axis=1))[-_WINDOW:]
    if not moving or len(days) < 3 or (len(moving) > _FEW_COLUMNS and len(days) < _MANY_DAYS):
        return plain
    logs = {k: np.log(values[days, k]) for k in moving}
    large = [k for k in moving if logs[k][-1] > np.log(_DEAREST_SHARE)]
    sizes = {k for k in large if any(_is_market_value(logs[k], x) for x in logs.values())}
    logs = {k: x for k, x in logs.items() if k not in sizes}
    level = {k: float(x.mean()) for k, x in logs.items()}
    reach = {k: _WIDEST_RANGE * _move(x) for k, x in logs.items()}
    near = [(a, b) for a, b in permutations(logs, 2) if 0 <= level[b] - level[a] < reach[a]]
    near.sort(key=lambda pair: level[pair[0]] - level[pair[1]])  # the widest first
    for low, high in near:
        if np.mean(logs[low] <= logs[high]) < _NEARLY_ALL:
            continue
        between = (k for k in logs if level[low] <= level[k] <= level[high])
        inside = [k for k in between if k not in (low, high) and _brackets(logs, low, k, high)]
        # On a few days, three assets can keep their order by chance.
        if len(inside) > (len(days) < _FEW_DAYS and not volumes):
            outside = [k for k in logs if k not in (low, high, *inside)]
            closes = sorted(_closes(logs, inside, low, high) + outside)
            return Shape(
                closes, "two columns bracket others on every day, as a high and a low do", False
            )
    pairs = [*near, *((b, a) for a, b in near)]
    closeness = 0.1 if len(days) < _FEW_DAYS else 0.5
    opens = {a for a, b in pairs if _lag_ratio(logs[a], logs[b]) < closeness}
    closes = [k for k in logs if k not in opens] or [*logs]
    if opens or sizes:
        reason = (
            "follows the day before's close" if opens else "is a multiple, as a market value is"
        )
        return Shape(closes, f"another column {reason}", False)
    first, *others = closes
    if others and all(_is_copy(logs[k], logs[first]) for k in others):
        return Shape(rest, "they move as one, as a bid and an ask do", are_copies=True)
    unexplained = [
        k
        for k in rest
        if k != first and not _is_change(values[days, k], logs[first], bool(volumes))
    ]
    if not (others or unexplained) and len(rest) > 1:
        return Shape(closes, "the others hold its changes, volumes or constants", False)
    return plain


def _move(x: Floats) -> float:
    return float(np.mean(np.abs(np.diff(x))))


def _forgets(x: Floats) -> bool:
    """Whether a series is drawn afresh each day. What depends on two assets' prices wanders."""
    return bool(np.std(np.diff(x)) > np.std(x))


def _is_volume(x: Floats) -> bool:
    """Whether a series jumps by more than prices do, and in whole numbers or straight back."""
    if len(x) < 3 or x.min() < 0 or np.median(x) < 10:
        return False
    steps = np.diff(np.log(x[x > 0]))
    if len(x) < _FEW_DAYS:
        return bool(np.median(np.abs(steps)) > 0.1 and x.max() > 1000 and (x % 1 == 0).all())
    return bool(np.median(np.abs(steps)) > 0.05 and steps[1:] @ steps[:-1] < -0.2 * steps @ steps)


def _is_market_value(x: Floats, price: Floats) -> bool:
    """Whether `x` is the price times at least 10,000 shares."""
    is_large = x[-1] - price[-1] > np.log(1e4)
    return bool(is_large and np.median(np.abs(np.diff(x - price))) < 0.2 * _move(price))


def _brackets(logs: dict[int, Floats], low: int, column: int, high: int) -> bool:
    """Whether a column lies between two others as a close does, and not as a middle asset does."""
    above, span = logs[column] - logs[low], logs[high] - logs[low]
    if np.mean((above >= 0) & (above <= span)) < _NEARLY_ALL or np.mean(span > 0) < 0.5:
        return False
    if len(span) < _FEW_DAYS:
        return bool((span > 0).all())
    place = np.clip(above[span > 0] / span[span > 0], 0, 1)
    return bool(place.std() < 0.01 or (place.std() > 0.1 and _forgets(place)))


def _lag_ratio(x: Floats, close: Floats) -> float:
    """How near `x` is to the day before's close, against the other pairings. An open gives ~0.3."""
    others = min(np.abs(x - close)[1:].mean(), np.abs(x[:-1] - close[1:]).mean())
    return float(np.abs(x[1:] - close[:-1]).mean() / others) if others > 0 else np.inf


def _closes(logs: dict[int, Floats], inside: list[int], low: int, high: int) -> list[int]:
    """Of the columns between a low and a high, the one that is the close, or else all."""
    inside = list({logs[k].tobytes(): k for k in reversed(inside)}.values())  # without repeats
    ratios = {(a, b): _lag_ratio(logs[a], logs[b]) for a, b in permutations(inside, 2)}
    if min(ratios.values(), default=1) < 0.6 and len(logs[low]) > 4:
        return [min(ratios, key=ratios.__getitem__)[1]]
    is_usual_order = low == high + 1 and sorted(inside) == [high - 1, low + 1]
    return [low + 1] if is_usual_order else inside


def _is_copy(x: Floats, other: Floats) -> bool:
    """Whether two series are one asset's: adjusted and not, or always a spread apart."""
    gap, move = x - other, _move(other)
    is_spread = (gap.min() >= 0 or gap.max() <= 0) and abs(gap.mean()) < _WIDEST_RANGE * move
    is_spread = is_spread and len(gap) >= _FEW_DAYS and _forgets(gap)
    return bool(is_spread or np.median(np.abs(np.diff(gap))) < 0.02 * move)


def _is_change(x: Floats, price: Floats, may_be_constant: bool) -> bool:
    """Whether a series holds a price's daily changes. A constant alone could be cash."""
    x, steps = np.nan_to_num(x[1:]), np.diff(price)
    if np.ptp(x) == 0 or np.ptp(steps) == 0:
        return may_be_constant
    return bool(np.corrcoef(x, steps)[0, 1] > 0.9)
