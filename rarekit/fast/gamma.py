"""Gamma variates of unit scale across lanes, for any positive shape.

The shape must be positive and finite; otherwise the array is filled with NaN.
"""

import math

import numpy as np

from rarekit.fast.compile import inline, kernel
from rarekit.fast.functions import exp, log_of_normal
from rarekit.fast.random import LANES, fill_normal, fill_uniform, next_bits, to_uniform

_BATCH = 4 * LANES
# Below this shape so few draws need a second look that the method for small shapes is faster.
_SMALL_SHAPE = 0.02
# Subnormal results would stall the whole vector, so anything smaller becomes zero.
_LOG_SMALLEST = -700.0


@inline
def _exp_or_zero(x: float) -> float:
    return exp(x if x > _LOG_SMALLEST else _LOG_SMALLEST) * (1.0 if x > _LOG_SMALLEST else 0.0)


@kernel
def _fill_large(state: np.ndarray, shape: float, out: np.ndarray) -> None:
    """Marsaglia and Tsang (2000), for shape >= 1: propose a batch, then keep those accepted."""
    d = shape - 1 / 3
    c = 1 / (3 * math.sqrt(d))
    trial, uniform = np.empty(_BATCH), np.empty(_BATCH)
    done = 0
    while done < out.size:
        fill_normal(state, trial)
        fill_uniform(state, uniform)
        for i in range(_BATCH):
            y = c * trial[i]
            root = 1.0 + y if y > -1.0 else 1.0
            # log(1 + y) less three terms of its series; by the next two where that cancels.
            rest = log_of_normal(root) - y * (1.0 - y * (0.5 - y * (1 / 3)))
            rest = (y * y) * (y * y) * (0.2 * y - 0.25) if abs(y) < 1e-4 else rest
            accept = (y > -1.0) & (log_of_normal(uniform[i]) < 3 * d * rest)
            trial[i] = d * root * root * root if accept else -1.0
        for i in range(_BATCH):
            out[done] = trial[i]
            done += trial[i] > 0.0
            if done == out.size:
                break


@inline
def _settle_small(flat: np.ndarray, lane: int, shape: float, pick: float, test: float) -> float:
    """Finish one draw of `_fill_small` that its quick test could not accept."""
    while True:
        if pick <= 1.0:
            x = _exp_or_zero(log_of_normal(pick) / shape)
            if test <= exp(-x):
                return x
        else:
            x = 1.0 - log_of_normal(to_uniform(next_bits(flat, lane)))
            if log_of_normal(test) <= (shape - 1.0) * log_of_normal(x):
                return x
        pick = (1.0 + shape / math.e) * to_uniform(next_bits(flat, lane))
        test = to_uniform(next_bits(flat, lane))


@kernel
def _fill_small(state: np.ndarray, shape: float, out: np.ndarray) -> None:
    """Ahrens and Dieter (1974), algorithm GS, for shape < 1.

    The envelope is x^(shape - 1) below 1 and exp(-x) above. All but about `shape` of the draws
    fall below 1 and pass the quick test u <= 1 - x, which is all the vector loop tries.
    """
    flat = state.reshape(-1)
    mass, power = 1.0 + shape / math.e, 1.0 / shape
    picks, tests = np.empty(_BATCH), np.empty(_BATCH)
    for start in range(0, out.size, _BATCH):
        row = out[start : start + _BATCH]
        fill_uniform(state, picks[: row.size])
        fill_uniform(state, tests[: row.size])
        for i in range(row.size):
            row[i] = power * log_of_normal(mass * picks[i])
        for i in range(row.size):
            row[i] = _exp_or_zero(row[i])
        for first in range(0, row.size, 32):
            part, part_tests = row[first : first + 32], tests[first : first + 32]
            doubts = 0
            for i in range(part.size):
                doubts += part_tests[i] > 1.0 - part[i]
            if doubts:
                for i in range(first, first + part.size):
                    if tests[i] > 1.0 - row[i]:
                        row[i] = _settle_small(flat, i % LANES, shape, mass * picks[i], tests[i])


@kernel
def fill_log_gamma(state: np.ndarray, shape: float, out: np.ndarray) -> None:
    """Fill a flat array with logarithms of gamma variates, finite however small the shape."""
    if not 0.0 < shape < math.inf:
        out[:] = math.nan
        return
    _fill_large(state, shape if shape >= 1.0 else shape + 1.0, out)
    for i in range(out.size):
        out[i] = log_of_normal(out[i])
    if shape < 1.0:  # Gamma(a) is Gamma(a + 1) times U^(1 / a).
        uniform, power = np.empty(_BATCH), 1.0 / shape
        for start in range(0, out.size, _BATCH):
            row = out[start : start + _BATCH]
            fill_uniform(state, uniform[: row.size])
            for i in range(row.size):
                row[i] += power * log_of_normal(uniform[i])


@kernel
def fill_gamma(state: np.ndarray, shape: float, out: np.ndarray) -> None:
    """Fill a flat array with gamma variates. Those below 1e-304 are exactly zero.

    That is a share exp(-700 shape) of them: use `fill_log_gamma` to divide or take logarithms.
    """
    if not 0.0 < shape < math.inf:
        out[:] = math.nan
    elif shape >= 1.0:
        _fill_large(state, shape, out)
    elif shape < _SMALL_SHAPE:
        _fill_small(state, shape, out)
    else:
        fill_log_gamma(state, shape, out)
        for i in range(out.size):
            out[i] = _exp_or_zero(out[i])
