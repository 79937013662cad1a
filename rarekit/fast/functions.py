"""exp, log and the normal cdf with no calls and no branches, for loops across paths.

The coefficients are Chebyshev interpolants, computed in 50-digit arithmetic, of the function
and over the interval named above each.
"""

import math

from rarekit.fast.compile import inline
from rarekit.fast.intrinsics import from_bits, polynomial, to_bits

# (exp(r) - 1 - r) / r^2 for |r| <= log(2) / 2.
_EXP = (
    2.5100472505694996e-08, 2.7620201591031547e-07, 2.7557268276905696e-06,
    2.4801521057868204e-05, 0.00019841269863171557, 0.0013888888917367081,
    0.008333333333330039, 0.041666666666623824, 0.16666666666666669, 0.5000000000000001,
)  # fmt: skip
# (2 atanh(s) / s - 2) / s^2 in s^2, for s^2 <= 0.0295.
_LOG = (
    0.1461934345351266, 0.1533148723586573, 0.18182896183483085, 0.2222221103781659,
    0.28571428626570206, 0.3999999999989819, 0.666666666666667,
)  # fmt: skip
# (x + 5) exp(x^2 / 2) Phi(-x) in (x - 5) / (x + 5), for all x >= 0.
_TAIL = (
    5.1514914853311335e-09, -2.362780682639008e-09, -5.814075965452531e-08,
    2.9828593613260504e-08, 4.218019214509048e-07, -3.23497522378516e-07,
    -2.7598749410219425e-06, 3.97204049414638e-06, 1.6676472037663156e-05,
    -4.9758894070727894e-05, -5.937425457262634e-05, 0.0005448979466789302,
    -0.0007978696711036696, -0.002993376574719397, 0.020795066827479357,
    -0.06911863872545303, 0.16502036616910737, -0.31353315667043613, 0.49530561596999373,
    -0.6653825028900684, 0.769193049750063,
)  # fmt: skip

# log(2) in two parts, the first short enough that multiplying it by an exponent is exact.
_LOG2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG2_LOW = 1.9082149292705877e-10
# Adding this rounds a float to an integer and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022


@inline
def _exp_of_sum(x: float, small: float) -> float:
    rounded = (x + small) * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG2_HIGH) + (small - k * _LOG2_LOW)
    # 2^k goes in as two factors, so that results near overflow or subnormal come out right.
    biased = (to_bits(rounded) - _ROUNDER_BITS + 2046) & 0xFFF
    half = biased >> 1
    series = 1.0 + (r + r * r * polynomial(r, _EXP))
    return series * from_bits(half << 52) * from_bits((biased - half) << 52)


@inline
def exp(x: float) -> float:
    """The exponential, to about one unit in the last place."""
    x = 710.0 if x > 710.0 else x
    return _exp_of_sum(-746.0 if x < -746.0 else x, -0.0)


@inline
def log_of_normal(x: float) -> float:
    """The logarithm of a positive, finite float that is not subnormal."""
    bits = to_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    f = from_bits(bits - (exponent << 52)) - 1.0
    k = from_bits(exponent + _ROUNDER_BITS) - _ROUNDER
    s = f / (2.0 + f)
    square = s * s
    # 2 s = f - s f, so the leading term f carries no rounding error.
    return k * _LOG2_HIGH + (f - (s * (f - square * polynomial(square, _LOG)) - k * _LOG2_LOW))


@inline
def log(x: float) -> float:
    """The natural logarithm, to about one unit in the last place."""
    subnormal = x < _SMALLEST_NORMAL
    value = log_of_normal(x * 2.0**54 if subnormal else x)
    value -= 54 * math.log(2) if subnormal else 0.0
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


@inline
def _scaled_tail(x: float) -> float:
    inverse = 1.0 / (x + 5.0)
    return inverse * polynomial(1.0 - 10.0 * inverse, _TAIL)


@inline
def _upper_tail(x: float) -> float:
    x = 38.6 if x > 38.6 else x
    # Squaring the first 26 bits is exact; a rounded x^2 would cost three digits far out.
    high = from_bits(to_bits(x) & -(1 << 27))
    return _scaled_tail(x) * _exp_of_sum(-0.5 * high * high, -0.5 * (x - high) * (x + high))


@inline
def ndtr(x: float) -> float:
    """The standard normal cdf, with a relative error under 1e-14 down to 1e-308."""
    tail = _upper_tail(abs(x))
    return 1.0 - tail if x > 0.0 else tail


@inline
def log_ndtr(x: float) -> float:
    """The logarithm of the standard normal cdf, right in both tails."""
    tail = _upper_tail(abs(x))
    rest = 1.0 - tail
    value = log(rest if x > 0.0 else _scaled_tail(abs(x)))
    # The second term restores what rounding 1 - tail lost.
    return value + ((1.0 - rest) - tail) / rest if x > 0.0 else value - 0.5 * x * x
