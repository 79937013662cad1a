"""Random numbers from many small generators side by side.

The state is a (4, LANES) array: one SFC64 generator (Doty-Humphrey) per column. Element i of a
filled array comes from lane i % LANES (i % (2 LANES) for normals, which come in pairs).
Uniforms lie in [2^-53, 1 - 2^-53], so no normal exceeds 8.57 and no exponential 36.7.
Shakers and tilts add to these, and so reach any depth.
"""

import math

import numpy as np

from rarekit.fast.compile import inline, kernel
from rarekit.fast.functions import log_of_normal
from rarekit.fast.intrinsics import from_bits, polynomial

LANES = 128

# Chebyshev interpolants of sin(a) / a and cos(a) in a^2, for |a| <= pi / 4.
_SINE = (
    1.5894736651849094e-10, -2.5050716974102745e-08, 2.755731337640013e-06,
    -0.000198412698286503, 0.008333333333320363, -0.16666666666666616, 1.0,
)  # fmt: skip
_COSINE = (
    -1.1353379638297575e-11, 2.0875582380663952e-09, -2.7557313097790086e-07,
    2.4801587283881152e-05, -0.0013888888888861095, 0.04166666666666645, -0.5, 1.0,
)  # fmt: skip


def seed_lanes(seed: np.random.SeedSequence) -> np.ndarray:
    """A fresh state, each lane a uniform random point of its generator's state space."""
    state = np.ones((4, LANES), np.uint64)
    state[:3] = np.random.PCG64(seed).random_raw((3, LANES))
    return state


@inline
def next_bits(state: np.ndarray, lane: int) -> np.uint64:
    """Advance one lane of a flattened state. Constant offsets show LLVM that rows don't alias."""
    a, b, c = state[lane], state[lane + LANES], state[lane + 2 * LANES]
    counter = state[lane + 3 * LANES]
    result = a + b + counter
    state[lane] = b ^ (b >> np.uint64(11))
    state[lane + LANES] = c + (c << np.uint64(3))
    state[lane + 2 * LANES] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + result
    state[lane + 3 * LANES] = counter + np.uint64(1)
    return result


@inline
def to_uniform(bits: np.uint64) -> float:
    """The top 52 bits as the midpoint of one of 2^52 equal cells of (0, 1)."""
    return from_bits((bits >> np.uint64(12)) | np.uint64(0x3FF << 52)) - (1.0 - 2.0**-53)


@kernel
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    """Fill a flat array with uniforms on the open interval (0, 1)."""
    flat = state.reshape(-1)
    for start in range(0, out.size, LANES):
        row = out[start : start + LANES]
        for lane in range(min(row.size, LANES)):
            row[lane] = to_uniform(next_bits(flat, lane))


@kernel
def fill_exponential(state: np.ndarray, out: np.ndarray) -> None:
    """Fill a flat array with unit exponentials."""
    fill_uniform(state, out)
    for i in range(out.size):
        out[i] = -log_of_normal(out[i])


@inline
def _box_muller(state: np.ndarray, row: np.ndarray) -> None:
    # Two short loops keep more lanes in flight than one long chain of dependent steps.
    for lane in range(LANES):
        row[lane] = -2.0 * log_of_normal(to_uniform(next_bits(state, lane)))
    for lane in range(LANES):
        radius = math.sqrt(row[lane])
        bits = next_bits(state, lane)
        # An angle within 45 degrees of an axis; two spare bits choose the axis and direction.
        angle = (to_uniform(bits) - 0.5) * (math.pi / 2)
        across = radius * angle * polynomial(angle * angle, _SINE)
        along = radius * polynomial(angle * angle, _COSINE)
        along = -along if bits & np.uint64(1) else along
        swap = bits & np.uint64(2)
        row[lane] = across if swap else along
        row[lane + LANES] = along if swap else across


@kernel
def fill_normal(state: np.ndarray, out: np.ndarray) -> None:
    """Fill a flat array with standard normals (Box and Muller, 1958)."""
    flat = state.reshape(-1)
    whole = out.size - out.size % (2 * LANES)
    for start in range(0, whole, 2 * LANES):
        _box_muller(flat, out[start : start + 2 * LANES])
    if whole < out.size:
        spare = np.empty(2 * LANES)
        _box_muller(flat, spare)
        for i in range(out.size - whole):
            out[whole + i] = spare[i]
