"""The few directions in which points in the event differ from standard normals.

Each direction taken on noise multiplies the variance of the weights. So directions are found on
one half of the points, and count only if the other half confirms them.
"""

import math

import numpy as np
from scipy import fft

from rarekit.proposal.weights import shrunk

FEW_DIMENSIONS = 8
_MOST_DIRECTIONS = 32
# Above this dimension only the widest directions are sought, without forming a square matrix.
_DENSE = 400


def find_directions(
    z: np.ndarray,
    weights: np.ndarray,
    half: np.ndarray,
    generator: np.random.Generator,
    given: np.ndarray | None = None,
) -> np.ndarray:
    """Orthonormal columns for (dim, n) points, of which the mask `half` marks one half.

    They begin with the orthonormal columns `given`, such as the score's gradients.
    """
    dim = len(z)
    if dim <= FEW_DIMENSIONS:
        return np.eye(dim)
    given = np.zeros((dim, 0)) if given is None else given
    if given.size:  # With fresh normals in their place, those directions are not found again.
        z = z + given @ (generator.standard_normal((given.shape[1], z.shape[1])) - given.T @ z)
    halves = [np.where(side, weights, 0) / weights[side].sum() for side in (half, ~half)]
    first, second = (z @ shares for shares in halves)
    # 0.455 is the median of a squared standard normal.
    noise = max(float(np.median((first - second) ** 2)) / 0.455 / 4, 0.5 / weights.sum())
    found = [_denoised((first + second) / 2, noise)]
    confirmed = first @ second > 6 * noise * math.sqrt(dim)
    known = found[0] / np.linalg.norm(found[0]) if confirmed else np.zeros(dim)

    _, candidates = _spectrum(z, halves[0], known, generator)
    held_out = (candidates.T @ z) ** 2 @ halves[1]
    margin = 3 * math.sqrt(4 / weights.sum())
    middle = len(held_out) // 2 if dim <= _DENSE else 0
    wide = _leading((held_out > 1 + max(margin, 0.15))[::-1])
    narrow = _leading(held_out < 1 / (1 + max(margin, 0.3))) if middle else 0
    # Where several directions stand out, the next one down usually matters too.
    wide += wide >= 3
    if not confirmed and (wide or narrow or given.size):
        found = []
    if wide or narrow:
        moments, axes = _spectrum(z, (halves[0] + halves[1]) / 2, known, generator)
        chosen = np.unique(np.r_[:narrow, len(moments) - wide : len(moments)])
        gain = moments[chosen] - np.log(np.maximum(moments[chosen], 1e-12))
        extra = [
            _denoised(axes[:, i] * abs(moments[i] - 1), noise * max(moments[i], 1e-12))
            for i in chosen[np.argsort(-gain)]
        ]
        found += extra
    basis = np.linalg.qr(np.column_stack([given, *found])[:, :_MOST_DIRECTIONS])[0]
    # Eigenvectors' signs vary with the processor; a seeded result should not.
    return basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])])


def _leading(confirmed: np.ndarray) -> int:
    """How many candidates to take: up to where the confirmed ones most outnumber the rest."""
    return int(np.argmax(np.cumsum(np.r_[0, np.where(confirmed, 1.0, -0.9)])))


def _spectrum(
    z: np.ndarray, shares: np.ndarray, known: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues and eigenvectors of the second moment, at right angles to `known`."""
    dim = len(z)
    if dim <= _DENSE:
        scaled = z[:, shares > 0] * np.sqrt(shares[shares > 0])
        frame = np.linalg.qr(known[:, None], mode="complete")[0][:, int(known.any()) :]
        moments, axes = np.linalg.eigh(frame.T @ (scaled @ scaled.T) @ frame)
        return moments, frame @ axes
    # Subspace iteration (Halko, Martinsson and Tropp, 2011).
    frame = generator.standard_normal((dim, _MOST_DIRECTIONS))
    for _ in range(4):
        frame = z @ ((z.T @ frame) * shares[:, None])
        frame = np.linalg.qr(frame - np.outer(known, known @ frame))[0]
    projected = frame.T @ z
    moments, axes = np.linalg.eigh((projected * shares) @ projected.T)
    return moments, frame @ axes


def _denoised(seen: np.ndarray, noise: float) -> np.ndarray:
    """What stands out in single coordinates, plus what is faint but varies smoothly along them."""
    peaks = shrunk(seen, noise)
    return peaks + fft.idct(shrunk(fft.dct(seen - peaks, norm="ortho"), noise), norm="ortho")
