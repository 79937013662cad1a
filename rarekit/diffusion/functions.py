"""Calling a user's function on arrays, whether or not it was written for them."""

from collections.abc import Callable
from typing import Any

import numpy as np

# A function counts as constant if it gives one number at this many values, tried one by one.
_CONSTANT_PROBES = 9


def evaluate(name: str, function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """The function at each element of equally shaped arrays; NaN where it is undefined."""
    shape = arrays[0].shape
    columns = [array.flatten() for array in arrays]
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(*columns))
        except (TypeError, ValueError):  # Written for one number, with `math`, `max` or `if`.
            values = np.empty((0, 0))
        if values.shape != columns[0].shape:
            columns = [array.ravel() for array in arrays]
            if values.ndim or not _is_constant(name, function, columns, values):
                values = np.array([_at(name, function, row) for row in zip(*columns)])
    if values.dtype.kind not in "biuf" or values.ndim > 1:
        raise TypeError(f"{name} must return one real number for each value it is given")
    return np.broadcast_to(values.astype(float), arrays[0].size).reshape(shape)


def _is_constant(
    name: str, function: Callable[..., Any], columns: list[np.ndarray], value: Any
) -> bool:
    """One number for a whole array is a constant, unless the function reduced the array."""
    picks = np.linspace(0, len(columns[0]) - 1, _CONSTANT_PROBES).astype(int)
    rows = zip(*(column[picks] for column in columns))
    return all(np.array_equal(_at(name, function, row), value) for row in rows)


def _at(name: str, function: Callable[..., Any], row: tuple[Any, ...]) -> Any:
    try:
        return function(*row)
    except (ValueError, ArithmeticError):  # How `math` reports a value outside its domain.
        return np.nan
    except TypeError as error:
        raise TypeError(f"{name} must be a function of the state alone: {error}") from error
