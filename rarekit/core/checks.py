"""Argument checks. Each returns the clean value, or raises with the name and what is allowed."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from rarekit.text import did_you_mean

_TOLERANCE = 1e-8


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real number with low <= value <= high."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {reprlib.repr(value)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must be {_between(low, high)}, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, not {value}")
    return float(value)


def integer(name: str, value: Any, low: float = 1, high: float = math.inf) -> int:
    """A whole number with low <= value <= high; 1e6 counts as one."""
    if not number(name, value, low, high).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def function(name: str, value: Any) -> Any:
    """Anything that can be called."""
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {reprlib.repr(value)}")
    return value


def choice(name: str, value: Any, allowed: Iterable[str]) -> str:
    """One of the allowed words."""
    words = list(allowed)
    if not isinstance(value, str) or value not in words:
        listed = ", ".join(map(repr, words))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}{hint(value, words)}")
    return value


def hint(word: Any, allowed: Iterable[str]) -> str:
    """A clause that names the nearest allowed word, or nothing if none is near."""
    return did_you_mean(word, allowed, "; did you mean {}?")


def array(
    name: str,
    value: Any,
    shape: tuple[int | None, ...] | None = None,
    low: float = -math.inf,
    high: float = math.inf,
) -> np.ndarray:
    """A finite float copy. None in `shape` is any length; a scalar is repeated to fit."""
    try:
        given = np.asarray(value)
        if value is None or given.dtype.kind not in "biufO":
            raise TypeError
        result = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {reprlib.repr(value)}") from None
    if shape is not None:
        if result.ndim == 0:
            result = np.full([1 if length is None else length for length in shape], result)
        if result.ndim != len(shape) or any(
            want not in (None, got) for want, got in zip(shape, result.shape)
        ):
            wanted = str(shape).replace("None", "any")
            raise ValueError(f"{name} must have shape {wanted}, not {result.shape}")
    if result.size == 0:
        raise ValueError(f"{name} must not be empty")
    bad = ~(np.isfinite(result) & (result >= low) & (result <= high))
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        place = f"[{', '.join(map(str, index))}]" if index else ""
        number(name + place, float(result[index]), low, high)
    return result


def covariance(name: str, value: Any, size: int | None = None, definite: bool = True) -> np.ndarray:
    """A symmetric matrix, positive definite or else semidefinite. A scalar is a 1 x 1 matrix."""
    matrix = np.atleast_2d(array(name, value))
    size = len(matrix) if size is None else size
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must be a {size} x {size} matrix, not of shape {matrix.shape}")
    variances = np.diag(matrix)
    scale = np.sqrt(np.where(variances > 0, variances, np.abs(matrix).max() or 1.0))
    unit = matrix / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > _TOLERANCE:
        i, j = np.unravel_index(np.abs(unit - unit.T).argmax(), unit.shape)
        raise ValueError(
            f"{name} must be symmetric, but [{i}, {j}] is {matrix[i, j]:g} "
            f"and [{j}, {i}] is {matrix[j, i]:g}"
        )
    if np.linalg.eigvalsh(unit)[0] < (1e-12 if definite else -_TOLERANCE):
        raise ValueError(
            f"{name} must be positive {'definite' if definite else 'semidefinite'}, "
            f"but its smallest eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}"
        )
    return (matrix + matrix.T) / 2


def correlation(
    name: str, value: Any, size: int | None = None, definite: bool = True
) -> np.ndarray:
    """A correlation matrix. With `size` given, a scalar is the correlation of every pair."""
    matrix = array(name, value, low=-1 - _TOLERANCE, high=1 + _TOLERANCE)
    if matrix.ndim == 0 and size is not None:
        matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
    if matrix.ndim == 2 and np.abs(np.diag(matrix) - 1).max() > _TOLERANCE:
        raise ValueError(f"{name} must have ones on its diagonal, not {np.diag(matrix)}")
    matrix = covariance(name, matrix, size, definite)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _between(low: float, high: float) -> str:
    if high == math.inf:
        return f"at least {low:g}"
    return f"at most {high:g}" if low == -math.inf else f"between {low:g} and {high:g}"
