"""The copula's variables: where an obligor's is cut, and the t copula's common shock."""

import numpy as np
from scipy import special


def cuts(chance: np.ndarray, dof: float | None) -> np.ndarray:
    """The values below which an obligor's variable falls with these chances."""
    levels, level = np.unique(chance, return_inverse=True)
    cut = special.ndtri(levels) if dof is None else special.stdtrit(dof, levels)
    back = special.ndtr(cut) if dof is None else special.stdtr(dof, cut)
    inside = (levels > 0) & (levels < 1)
    kept = (np.abs(back - levels) < 1e-6 * levels) & (np.abs(cut) < 1e90) & (levels >= 1e-100)
    if (lost := levels[inside & ~kept]).size:
        law = "" if dof is None else f" with dof={dof:g}"
        raise ValueError(f"a pd of {lost[0]:g} is too extreme to simulate{law}; use 0 or 1")
    cut = np.where(inside, cut, np.where(levels > 0, np.inf, -np.inf))
    return cut[level].reshape(chance.shape)


def mixing_variable(score: np.ndarray, dof: float) -> np.ndarray:
    """The value of W = chi2(dof) / dof that has this standard normal score."""
    tail = special.ndtr(-np.minimum(np.abs(score), 37.5))
    gamma, low = np.empty_like(tail), score < 0
    gamma[low] = special.gammaincinv(dof / 2, tail[low])
    gamma[~low] = special.gammainccinv(dof / 2, tail[~low])
    return gamma / (dof / 2)


def mixing_score(w: np.ndarray, dof: float) -> np.ndarray:
    """The inverse of `mixing_variable`."""
    below, above = special.gammainc(dof / 2, w * dof / 2), special.gammaincc(dof / 2, w * dof / 2)
    return np.clip(np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)), -37.5, 37.5)
