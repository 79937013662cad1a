"""The minimum of a Brownian bridge given its maximum, for steps in which both matter."""

import math

from rarekit.fast import kernel

# A unit bridge falls this far below both of its ends with a probability under 1e-42.
_DEEPEST_FALL = 7.0
# Newton's method starts near the typical fall. Its last step leaves about this tolerance squared,
# and bisection alone would reach rounding within the most steps.
_TYPICAL_FALL, _TOLERANCE, _MOST_STEPS = 0.3, 1e-7, 60
# A bridge stays this narrow with probability 1e-50.
_NARROWEST = 0.2
# Images further than twice this from the bridge add less than rounding.
_IMAGE_REACH = 4.5


@kernel
def minimum_given_maximum(end: float, top: float, floor: float, uniform: float) -> float:
    """Draw the minimum of a unit-time bridge from 0 to `end` whose maximum is `top`.

    Only a minimum under `floor` matters, so the lower end stands in for any other.
    """
    high = min(floor, 0.0, end)
    if floor < min(0.0, end) and _stays_above(high, end, top)[0] >= uniform:
        return min(0.0, end)
    low = high - _DEEPEST_FALL
    level = high - _TYPICAL_FALL / (1.0 - high)
    # Newton's method, with bisection whenever it leaves the bracket.
    for _ in range(_MOST_STEPS):
        chance, slope = _stays_above(level, end, top)
        if chance > uniform:
            low = level
        else:
            high = level
        step = (uniform - chance) / slope
        if abs(step) < _TOLERANCE:
            return level + step
        level = level + step if low < level + step < high else (low + high) / 2
    return level


@kernel
def _stays_above(level: float, end: float, top: float) -> tuple[float, float]:
    """P(minimum > level | maximum = top), and its derivative in the level.

    The method of images gives the density of ending at `end` without leaving (level, top). This
    is its derivative in `top`, over the density of the maximum.
    """
    width = top - level
    if width < _NARROWEST:
        return 0.0, -1e-300
    mirror = 2 * top - end
    chance, slope = mirror, 0.0
    for count in range(1, int(_IMAGE_REACH / width) + 3):
        for k in (count, -count):
            odd, even = mirror + 2 * k * width, end + 2 * k * width
            at_odd = (k + 1) * math.exp(min((mirror * mirror - odd * odd) / 2, 0.0))
            at_even = k * math.exp((mirror * mirror - even * even) / 2)
            chance += odd * at_odd - even * at_even
            slope -= 2 * k * ((1 - odd * odd) * at_odd - (1 - even * even) * at_even)
    return chance / mirror, slope / mirror
