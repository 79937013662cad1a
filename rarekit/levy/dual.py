"""The tilt that minimises the largest value a weighted payoff can take.

Give each term c exp(X) of the average A an exponent theta, with sum s. Whatever the path, the
payoff times exp(-sum of theta X) is at most

    exp((s - 1) log|s - 1| - sum of theta log(|theta| / c)),

for a put if every theta is negative, and for a call on one term if theta > 1. The increment up to
each date is tilted by the sum psi of the exponents still to come, which multiplies that bound by
exp(step * sum of G(psi)). The logarithm of the product is the convex function of Genin (2018),
chapter 3. Any tilt in the cumulant's domain gives an unbiased price, so a solver that stops early
costs only speed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from rarekit.levy.contracts import Claim

# The range of log(-s) for a put and of log(s - 1) for a call.
_LOG_STRENGTH = 35.0
_BISECTIONS, _NEWTON_STEPS, _HALVINGS, _ASCENT_STEPS = 42, 60, 40, 12
# Newton's method has converged under this residual, and an ascent when the shares move less.
_SOLVED, _SETTLED = 1e-3, 0.01
# A step must gain this part of the promised fall, and stay in the domain if this much longer.
_SUFFICIENT_FALL, _CLEARANCE = 0.25, 1.2


@dataclass(frozen=True)
class BoundedTilt:
    """Tilts (steps, assets) and the log of their bound: minus infinity if nothing can be paid."""

    tilts: np.ndarray
    log_bound: float


def solve(claim: Claim) -> BoundedTilt:
    """The optimal tilt of a put, or of a call on one asset."""
    shares = claim.forward_shares
    (start,) = along(claim, shares[None])
    if len(shares) * len(claim.held) == 1 or not start.tilts.any():
        return start
    sizes = _newton(claim, -start.tilts[0].sum() * shares)
    if not _residual(claim, sizes) < _SOLVED:
        sizes = min(sizes, _from_inside(claim), key=lambda found: _bound(claim, found))
    # Newton's method cannot tell that a minimum is at infinity, but a search along its line can.
    (line,) = along(claim, sizes[None] / sizes.sum())
    return BoundedTilt(-_to_come(sizes), _bound(claim, sizes)) if line.tilts.any() else line


def along(claim: Claim, shares: np.ndarray, shifts: np.ndarray | float = 0.0) -> list[BoundedTilt]:
    """The best exponents s * shares, for each of several (steps, assets) arrays that sum to 1.

    `shifts` are added to the claim's log terms. The search bisects on the sign of the slope in s,
    since beyond the unknown edge of the domain there is no value for a faster method to use.
    """
    directions = _to_come(shares)
    terms = np.where(shares > 0, claim.log_terms, 0.0)
    level = (shares * terms - special.xlogy(shares, shares)).sum(axis=(1, 2)) + shifts
    sign, base = (1.0, 1.0) if claim.call else (-1.0, 0.0)
    low, high = np.full((2, len(shares)), [[-_LOG_STRENGTH], [_LOG_STRENGTH]])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        strength = np.exp(middle)
        h = 1e-9 * (1 + strength)
        s = base + sign * np.array([strength, strength + h])
        here, further = claim.log_growth(s[:, :, None, None] * directions)
        with np.errstate(invalid="ignore"):
            falling = (further - here) / h + sign * level < np.log1p(1 / strength)
        low, high = np.where(falling, middle, low), np.where(falling, high, middle)
    endless = high == _LOG_STRENGTH
    strength = np.where((low == -_LOG_STRENGTH) | endless, 0.0, np.exp(low))
    s = base + sign * strength
    tilts = s[:, None, None] * directions
    bounds = s * level + claim.log_growth(tilts) - _spread_cost(strength)
    return [
        BoundedTilt(0 * tilt, -math.inf) if never else BoundedTilt(tilt, float(bound))
        for tilt, bound, never in zip(tilts, bounds, endless)
    ]


def call_modes(claim: Claim, starts: np.ndarray, shifts: np.ndarray) -> list[BoundedTilt]:
    """The locally likeliest ways for a basket call to pay, climbing from each row of shares.

    The basket is at least any geometric mean of its parts, with equality when the mean's weights
    are the parts' shares. So solving for fixed shares, then moving the shares to those at the
    tilted mean, never lowers the bound.
    """
    shares = starts[:, None, :]
    for _ in range(_ASCENT_STEPS):
        modes = along(claim, shares, shifts)
        means = claim.step * np.vstack([claim.model.derivatives(m.tilts)[0] for m in modes])
        moved = special.softmax(claim.log_terms + means, axis=1)[:, None, :]
        if np.abs(moved - shares).sum(axis=2).max() < _SETTLED:
            break
        shares = moved
    return modes


def _to_come(exponents: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.flip(np.flip(exponents, -2).cumsum(axis=-2), -2))


def _spread_cost(size: np.ndarray) -> np.ndarray:
    """(1 + x) log(1 + x) - x log(x), without cancelling for large x."""
    return np.log1p(size) + size * np.log1p(1 / np.maximum(size, 1e-300))


def _bound(claim: Claim, sizes: np.ndarray) -> float:
    """The put's log bound at the exponents -sizes."""
    total, held = sizes.sum(), sizes[:, claim.held]
    spread = (held * (np.log(held / total) - claim.log_terms[:, claim.held])).sum()
    return float(spread - _spread_cost(total) + claim.log_growth(-_to_come(sizes)))


def _from_inside(claim: Claim) -> np.ndarray:
    """Newton steps jam against a curved edge of the domain when the time step is short.

    A longer step keeps the minimum away from the edge, so follow it as the step shrinks.
    """
    slower = [replace(claim, step=claim.step * 4.0**power) for power in range(7, -1, -1)]
    (start,) = along(slower[0], claim.forward_shares[None])
    sizes = max(-start.tilts[0].sum(), 1e-6) * claim.forward_shares
    for stage in slower:
        sizes = _newton(stage, sizes)
    return sizes


def _newton(claim: Claim, sizes: np.ndarray) -> np.ndarray:
    """Minimise `_bound` by damped Newton steps, which keep clear of the edge of the domain."""
    sizes = _moved(claim, sizes, 0.0)
    value = _bound(claim, sizes)
    for _ in range(_NEWTON_STEPS):
        try:
            change, fall = _newton_step(claim, sizes)
        except (linalg.LinAlgError, ValueError):  # Flat or unresolved curvature: stop here.
            break
        if fall < 1e-13 * (1 + abs(value)):
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = _moved(claim, sizes, length * change)
            lower = _bound(claim, trial)
            clear = _bound(claim, _moved(claim, sizes, _CLEARANCE * length * change)) < math.inf
            if clear and lower < value - _SUFFICIENT_FALL * length * fall:
                break
        else:
            break
        sizes, value = trial, lower
    return sizes


def _moved(claim: Claim, sizes: np.ndarray, change: np.ndarray | float) -> np.ndarray:
    """Add the change, but shrink geometrically any size that it would more than halve."""
    moved, ratio = sizes.copy(), change / np.maximum(sizes[:, claim.held], 1e-300)
    ratio = np.where(ratio > -0.5, 1 + ratio, np.exp(np.clip(2 * ratio + 1, -5, 0)) / 2)
    moved[:, claim.held] = np.maximum(sizes[:, claim.held] * ratio, 1e-13 * sizes.max())
    return moved


def _residual(claim: Claim, sizes: np.ndarray) -> float:
    """The mean absolute slope of `_bound`, which is zero at the minimum."""
    path = claim.step * claim.model.derivatives(-_to_come(sizes))[0].cumsum(axis=0)
    held, total = claim.held, sizes.sum()
    slope = np.log(sizes[:, held] / (1 + total)) - (claim.log_terms + path)[:, held]
    return float((sizes[:, held] * np.abs(slope)).sum() / total)


def _newton_step(claim: Claim, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """The change in the sizes, and the fall that it promises to first order.

    In terms of the sums still to come, each date meets only its neighbours: the Hessian is banded.
    """
    held, total = claim.held, sizes.sum()
    gradient, hessian = claim.model.derivatives(-_to_come(sizes))
    sizes, blocks = sizes[:, held], claim.step * hessian[:, held[:, None], held]
    steps, width = sizes.shape
    slope = np.log(sizes / (1 + total)) - claim.log_terms[:, held]
    slope = np.diff(slope, axis=0, prepend=0.0) - claim.step * gradient[:, held]
    blocks[0] -= 1 / (1 + total)
    bands = np.zeros((width + 1, steps, width))
    for k in range(width):
        bands[k, :, : width - k] = np.diagonal(blocks, -k, 1, 2)
    bands[0] += 1 / sizes
    bands[0, 1:] += 1 / sizes[:-1]
    bands[width, :-1] = -1 / sizes[:-1]
    move = -linalg.solveh_banded(bands.reshape(width + 1, -1), slope.ravel(), lower=True)
    return -np.diff(move.reshape(steps, width), axis=0, append=0.0), -float(move @ slope.ravel())
