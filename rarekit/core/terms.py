"""One column of weighted terms, scaled and summed in a few vector passes."""

import math

import numpy as np

from rarekit.fast import exp, kernel

# Sums and maxima run in this many side-by-side strips, in an order that no processor changes.
_STRIPS = 64
TOP = 50


@kernel
def weigh(terms: np.ndarray, log_weights: np.ndarray) -> float:
    """Multiply by the weights in units of the largest one that counts, and return its log."""
    strips = np.full(_STRIPS, -np.inf)
    for first in range(0, terms.size, _STRIPS):
        values, logs = terms[first : first + _STRIPS], log_weights[first : first + _STRIPS]
        for j in range(values.size):
            counted = logs[j] if values[j] != 0 else -np.inf
            strips[j] = counted if counted > strips[j] else strips[j]
    largest = strips.max()
    unit = 0.0 if largest == -np.inf else largest
    for i in range(terms.size):
        weighted = terms[i] * exp(log_weights[i] - unit)
        terms[i] = weighted if terms[i] != 0 else 0.0
    return largest


@kernel
def centre(terms: np.ndarray, top: np.ndarray) -> tuple[float, float, float, float, float]:
    """Divide by the largest size and subtract the mean, leaving the TOP largest sizes in `top`.

    Returns that largest size (NaN if a term is not finite), the mean, the sum of sizes, and the
    numbers of nonzero and of negative terms.
    """
    peaks, sums, sizes = np.zeros(_STRIPS), np.zeros(_STRIPS), np.zeros(_STRIPS)
    hits = negatives = 0
    for first in range(0, terms.size, _STRIPS):
        values = terms[first : first + _STRIPS]
        for j in range(values.size):
            size = abs(values[j])
            peaks[j] = size if size > peaks[j] else peaks[j]
            sums[j] += values[j]
            sizes[j] += size
    largest, total, absolute = 0.0, 0.0, 0.0
    top[:] = 0.0
    for j in range(_STRIPS):
        largest, total, absolute = max(largest, peaks[j]), total + sums[j], absolute + sizes[j]
        _insert(top, peaks[j])
    if not math.isfinite(absolute):
        return math.nan, 0.0, 0.0, 0.0, 0.0
    # At least TOP terms reach the smallest of these peaks, so few others need a look.
    top[:] = top[0]
    for value in terms:
        if abs(value) > top[0]:
            _insert(top, abs(value))
    unit = largest if largest > 0 else 1.0
    mean = total / unit / terms.size
    for i in range(terms.size):
        hits += terms[i] != 0
        negatives += terms[i] < 0
        terms[i] = terms[i] / unit - mean
    for j in range(top.size):
        top[j] /= unit
    return largest, mean, absolute / unit, float(hits), float(negatives)


@kernel
def _insert(rising: np.ndarray, value: float) -> None:
    """Put a value in its place in a sorted array, dropping the smallest."""
    if value > rising[0]:
        place = 0
        while place + 1 < rising.size and rising[place + 1] < value:
            rising[place] = rising[place + 1]
            place += 1
        rising[place] = value
