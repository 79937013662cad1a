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
_WIDEST_RANGE = 10  # in mean daily moves; a day's range is typically two, and seldom five
# An open's distance from the last close, as a share of that from its own day's close.
_FOLLOWS, _FOLLOWS_SURELY = 0.5, 0.1
_DEAREST_SHARE = 1e6  # in all but a few currencies
# Median daily moves that no price keeps up: over a few days, and where other evidence is strong.
_JUMPS = (0.1, 0.05)
_NEARLY_ALL = 0.97  # real downloads have a few rows whose close is above their high
_POSITIVE = 0.9  # the share of days on which a price is above zero, allowing for bad cells
_FORGETFUL = (0.25, 0.5)  # the most autocorrelation, over few days and over many
_LEAST_VOLUME, _LEAST_PEAK_VOLUME, _FEWEST_SHARES = 10, 1000, 1e4
_BOUNCE = -0.2  # the autocorrelation of a volume's steps is below this, and a price's is near 0
# In daily moves of the price, the typical change in its ratio to a market value, and to a copy.
_MULTIPLE_DRIFT, _COPY_DRIFT = 0.2, 0.02
# The spread of a column's place in the day's range: a midpoint's is fixed, a close's is free.
_FIXED_PLACE, _FREE_PLACE = 0.01, 0.1
_SAME_CHANGES = 0.9  # the correlation of a column of changes with the price's own


class Shape(NamedTuple):
    """The columns that could be closes, and the evidence that the others are not assets."""

    closes: list[int]
    reason: str = ""
    are_assets: bool = True  # if not, at most one of the closes may be meant
    are_copies: bool = False


def judge(values: Floats, like_tickers: bool) -> Shape:
    """What the columns of a (days, columns) array are. Days run oldest first; gaps are NaN.

    A short history needs more evidence against its headings if they are `like_tickers`.
    """
    series = [column[~np.isnan(column)][-_WINDOW:] for column in values.T]
    volumes = [k for k, x in enumerate(series) if _is_volume(x)]
    rest = [k for k in range(len(series)) if k not in volumes]
    plain = Shape(rest or volumes, "the others jump about as volumes do")
    moving = [k for k in rest if len(set(series[k])) > 1 and np.mean(series[k] > 0) > _POSITIVE]
    days = np.flatnonzero((values[:, moving] > 0).all(axis=1))[-_WINDOW:]
    if not moving or len(days) < 3 or (len(moving) > _FEW_COLUMNS and len(days) < _MANY_DAYS):
        return plain
    logs = {k: np.log(values[days, k]) for k in moving}
    large = [k for k in moving if logs[k][-1] > np.log(_DEAREST_SHARE)]
    sizes = {k for k in large if any(_is_market_value(logs[k], x) for x in logs.values())}
    logs = {k: x for k, x in logs.items() if k not in sizes}
    near = _near_pairs(logs)
    for low, high in near:
        others = [k for k in logs if k not in (low, high)]
        inside = [b for a, b in near if a == low and b != high and _brackets(logs, low, b, high)]
        if len(inside) > (like_tickers and len(days) < _MANY_DAYS and not volumes):
            closes = _closes(logs, inside, low, high) + [k for k in others if k not in inside]
            return Shape(
                sorted(closes), "two columns bracket others, as a high and a low do", False
            )
    nearness = _FOLLOWS if len(days) >= _FEW_DAYS else _FOLLOWS_SURELY
    opens = {
        a for pair in near for a, b in permutations(pair) if _follows(logs[a], logs[b], nearness)
    }
    first, *others = closes = [k for k in logs if k not in opens] or [*logs]
    if opens:
        return Shape(closes, "one column follows another's day before, as an open does", False)
    if sizes:
        return Shape(closes, "one column is a multiple of another, as a market value is", False)
    if others and all(_is_copy(logs[k], logs[first]) for k in others):
        return Shape(rest, "they move as one, as a bid and an ask do", are_copies=True)
    extras = (values[days, k] for k in rest if k != first)
    if not others and all(_is_change(x, logs[first], bool(volumes)) for x in extras):
        return Shape(closes, "the others hold its changes, volumes or constants", False)
    return plain


def _near_pairs(logs: dict[int, Floats]) -> list[tuple[int, int]]:
    """The pairs that stay within a day's range of each other: lower first, and widest first."""
    names, table = list(logs), np.array(list(logs.values()))
    found = []
    for name, x in logs.items():
        gaps = table - x
        width, wander = gaps.mean(axis=1), gaps.std(axis=1)
        is_near = (width >= 0) & (width + 2 * wander < _WIDEST_RANGE * _move(x))
        found += [(-width[k], name, names[k]) for k in np.flatnonzero(is_near) if names[k] != name]
    return [(low, high) for _, low, high in sorted(found)]


def _move(x: Floats) -> float:
    return float(np.mean(np.abs(np.diff(x))))


def _forgets(x: Floats) -> bool:
    """Whether a series is drawn afresh each day. What depends on two assets' prices wanders."""
    autocorrelation = _FORGETFUL[len(x) >= _MANY_DAYS]  # a short walk looks forgetful
    return bool(np.var(np.diff(x)) > 2 * (1 - autocorrelation) * np.var(x))


def _is_volume(x: Floats) -> bool:
    """Whether a series jumps by more than prices do, and in whole numbers or straight back."""
    if len(x) < 3 or x.min() < 0 or np.median(x) < _LEAST_VOLUME:
        return False
    steps = np.diff(np.log(x[x > 0]))
    jump = np.median(np.abs(steps))
    is_count = x.max() > _LEAST_PEAK_VOLUME and (x % 1 == 0).all()
    if is_count and jump > _JUMPS[bool(x.max() > 10 * _DEAREST_SHARE)]:
        return True
    bounces = len(x) >= _FEW_DAYS and steps[1:] @ steps[:-1] < _BOUNCE * steps @ steps
    return bool(bounces and jump > _JUMPS[len(x) >= _MANY_DAYS])


def _is_market_value(x: Floats, price: Floats) -> bool:
    """Whether `x` is the price times a firm's number of shares."""
    is_large = x[-1] - price[-1] > np.log(_FEWEST_SHARES)
    return bool(is_large and np.median(np.abs(np.diff(x - price))) < _MULTIPLE_DRIFT * _move(price))


def _brackets(logs: dict[int, Floats], low: int, column: int, high: int) -> bool:
    """Whether a column lies between two others as a close does, and not as a middle asset does."""
    above, span = logs[column] - logs[low], logs[high] - logs[low]
    if np.mean((above >= 0) & (above <= span)) < _NEARLY_ALL or np.mean(span > 0) < 0.5:
        return False
    if len(span) < _FEW_DAYS:
        return bool((span > 0).all())
    place = np.clip(above[span > 0] / span[span > 0], 0, 1)
    return bool(place.std() < _FIXED_PLACE or (place.std() > _FREE_PLACE and _forgets(place)))


def _lag(x: Floats, close: Floats) -> float:
    """The mean distance of `x` from the day before's close."""
    return float(np.abs(x[1:] - close[:-1]).mean())


def _follows(x: Floats, close: Floats, nearness: float) -> bool:
    return _lag(x, close) < nearness * min(np.abs(x - close).mean(), _lag(close, x))


def _closes(logs: dict[int, Floats], inside: list[int], low: int, high: int) -> list[int]:
    """Of the columns between a low and a high, the one that is the close, or else all."""
    inside = list({logs[k].tobytes(): k for k in reversed(inside)}.values())  # without repeats
    lags = {(a, b): _lag(logs[a], logs[b]) for a, b in permutations(inside, 2)}
    if lags and len(logs[low]) > 4:
        opening, close = min(lags, key=lags.__getitem__)
        if lags[opening, close] < _FOLLOWS * lags[close, opening]:
            return [close]
    is_usual_order = low == high + 1 and sorted(inside) == [high - 1, low + 1]
    return [low + 1] if is_usual_order else inside


def _is_copy(x: Floats, other: Floats) -> bool:
    """Whether two series are one asset's: adjusted and not, or apart by noise alone."""
    gap, move = x - other, _move(other)
    is_near = len(gap) >= _FEW_DAYS and np.abs(gap).mean() < _WIDEST_RANGE * move
    is_noise = is_near and _forgets(gap)
    return bool(is_noise or np.median(np.abs(np.diff(gap))) < _COPY_DRIFT * move)


def _is_change(x: Floats, price: Floats, may_be_constant: bool) -> bool:
    """Whether a series holds a price's daily changes. A constant alone could be cash."""
    x, steps = np.nan_to_num(x[1:]), np.diff(price)
    if np.ptp(x) == 0 or np.ptp(steps) == 0:
        return may_be_constant
    return bool(np.corrcoef(x, steps)[0, 1] > _SAME_CHANGES)
