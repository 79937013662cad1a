"""The arithmetic that the fits share: weighted points, and estimates shrunk by their noise."""

import numpy as np

from rarekit.fast import exp, kernel, log

# A share is raised to this power, since too few draws of a part cost far more than too many.
_HEDGE = 0.7
# This much of the draws is spread evenly, so that a part misjudged once can still be seen.
_EVEN_SHARE = 0.03


def effective_size(weights: np.ndarray) -> float:
    """The number of evenly weighted points that these weights are worth."""
    largest = weights.max(initial=0)
    return (
        float((weights / largest).sum() ** 2 / ((weights / largest) ** 2).sum()) if largest else 0.0
    )


def tempered(weights: np.ndarray, least: float) -> np.ndarray:
    """Weights that sum to 1, flattened until they are worth `least` points.

    A fit to a few heavy points would collapse on them. This one moves part of the way instead.
    """
    weights = weights / weights.max()
    for power in 0.8 ** np.arange(8):
        if effective_size(flat := weights**power) >= least:
            break
    return flat / flat.sum()


def hedged(masses: np.ndarray) -> np.ndarray:
    """The shares of the draws for parts that hold these masses of the event."""
    shares = (masses / masses.max()) ** _HEDGE
    return (1 - _EVEN_SHARE) * shares / shares.sum() + _EVEN_SHARE / len(shares)


def shrunk(seen: np.ndarray, noise: float) -> np.ndarray:
    """The posterior mean under a fitted scale mixture of normals (Stephens, 2017).

    `noise` is the variance of each entry. When few entries carry a signal, the rest shrink to
    zero and take their noise along.
    """
    largest = max(float(np.max(seen**2)), 4 * noise)
    signal = np.r_[1e-3 * noise, np.geomspace(noise, largest, 6)][:, None]
    logs = -(seen**2 / (signal + noise) + np.log(signal + noise)) / 2
    likelihood = np.exp(logs - logs.max(axis=0))
    prior = np.full(len(signal), 1 / len(signal))
    for _ in range(30):
        prior *= likelihood @ (1 / (prior @ likelihood)) / len(seen)
    posterior = prior[:, None] * likelihood / (prior @ likelihood)
    return seen * (posterior * signal / (signal + noise)).sum(axis=0)


@kernel
def normalise(logs: np.ndarray) -> np.ndarray:
    """Turn each column of logs into shares, in place, and return the log of its total."""
    # The floor keeps subnormal numbers, which are slow, out of later products.
    return normalise_down_to(logs, -200.0)


@kernel
def normalise_down_to(logs: np.ndarray, floor: float) -> np.ndarray:
    """`normalise`, with no share under exp(floor) times the largest."""
    rows, count = logs.shape
    top, total = logs[0].copy(), np.zeros(count)
    for k in range(1, rows):
        for n in range(count):
            top[n] = max(top[n], logs[k, n])
    for k in range(rows):
        for n in range(count):
            logs[k, n] = exp(max(logs[k, n] - top[n], floor))
            total[n] += logs[k, n]
    for n in range(count):
        top[n] += log(total[n])
        total[n] = 1 / total[n]
    for k in range(rows):
        for n in range(count):
            logs[k, n] *= total[n]
    return top
