"""The exact sampler: many paths side by side, each with steps of its own.

Relative to Brownian motion, a step from x to y weighs exp(A(y) - A(x) - integral of phi). Given
a forecast c(t) of phi made at x, that integral is the integral of c, which is known, plus that of
phi - c, which Poisson points estimate without bias: a step that ends at one is multiplied by
1 - (phi(y) - c) / rate. Between its ends a step is a Brownian bridge, whose extremes are drawn.
Close to a pole the reference is the Bessel process instead, and phi loses its singular part.
"""

import math
from typing import NamedTuple

import numpy as np

from rarekit.core.lookup import index_of, search
from rarekit.diffusion.bridge import minimum_given_maximum
from rarekit.diffusion.grid import MOST_PHI_CHANGE
from rarekit.diffusion.lamperti import NEAR_POLE, Drift
from rarekit.diffusion.steering import DOWN, UP, Guide
from rarekit.fast import fill_exponential, fill_normal, inline, kernel, log

# The paths in flight are the columns of one flat array. With constant offsets for its rows,
# LLVM can see that they do not overlap, and vectorises.
_WIDTH = 256
# Rows that a path carries from step to step ...
_PATH, _LEFT, _X, _TOP, _BOTTOM, _LOG_WEIGHT, _SIGN, _INTEGRAL, _R, _R_SLOPE = range(
    0, 10 * _WIDTH, _WIDTH
)
_CARRIED = 10 * _WIDTH
# ... and rows that last one step.
(
    _NORMAL, _CLOCK, _UP_DRAW, _DOWN_DRAW, _ADDED, _ADDED_SLOPE, _ADDED_TREND, _LONGEST,
    _CEILING, _FLOOR, _IS_BESSEL, _STEP, _FORECAST, _OVER_RATE, _PULL, _Y, _GAIN, _FACTOR,
    _STEP_TOP, _STEP_BOTTOM, _SIZE,
) = range(_CARRIED, _CARRIED + 21 * _WIDTH, _WIDTH)  # fmt: skip

# Poisson points per longest step. More would even out the weights, but each one ends a step.
_POINTS = 0.5
# An event that a step has under exp(-_NEVER / 2) chance of is taken not to happen in it.
_NEVER = 50.0
# An extreme within this many standard deviations of a pole counts as the pole, or steps would
# shrink without end to follow it.
_AT_POLE = 1e-5
# The added drift may move a Bessel step by this share of its distance from the pole.
_BESSEL_PUSH = 0.15
# A Bessel step costs more to draw, so it must be this many times as long as a Brownian one.
_BESSEL_GAIN = 2
# A step's precision is changed by at most this share. At one, a wider step would have no law.
_MOST_SQUEEZE = 0.4
# Rows of the result. The sign is 0 for a path that left the range of the drift's table.
END, MAXIMUM, MINIMUM, LOG_WEIGHT, SIGN = range(5)


class Course(NamedTuple):
    """The numbers of a `Target` that the sampler needs. `stop` ends a path once it has touched."""

    start: float
    horizon: float
    upper: float
    lower: float
    aim_up: float
    aim_down: float
    wants_maximum: bool
    wants_minimum: bool
    stop: bool


@kernel
def walk(
    course: Course,
    drift: Drift,
    guide: Guide,
    lanes: np.ndarray,
    generator: np.random.Generator,
    most_steps: int,
    out: np.ndarray,
    trace: np.ndarray,
) -> int:
    """Fill a column of `out` per path. Return the steps taken, or -1 if they pass `most_steps`.

    `trace[path, step]` gets the time left and y after each step that it has room for.
    """
    w = np.zeros(_SIZE)
    found = np.zeros((3, _WIDTH), np.uint64)
    cells, rows, pieces = found[0], found[1], found[2]
    nodes, times = guide.nodes[:-1], guide.times[:-1]
    node_index, time_index, knot_index = index_of(nodes), index_of(times), index_of(drift.knots)
    w[_Y] = course.start
    search(w[_Y : _Y + 1], drift.knots, knot_index, pieces)
    _arrive(w, np.int64(1), drift, pieces)
    w[_LEFT] = course.horizon
    w[_TOP] = w[_BOTTOM] = course.start
    w[_LOG_WEIGHT], w[_SIGN] = 0.0, 1.0
    fresh = w[:_CARRIED:_WIDTH].copy()
    inmost = (guide.nodes[0] + guide.nodes[1]) / 2
    live = started = steps = rounds = 0
    while live or started < out.shape[1]:
        while live < _WIDTH and started < out.shape[1]:
            for field in range(len(fresh)):
                w[field * _WIDTH + live] = fresh[field]
            w[_PATH + live] = started
            live, started = live + 1, started + 1
        fill_normal(lanes, w[_NORMAL : _NORMAL + _WIDTH])
        for row in (_CLOCK, _UP_DRAW, _DOWN_DRAW):
            fill_exponential(lanes, w[row : row + live])
        search(w[_X : _X + live], nodes, node_index, cells)
        search(w[_LEFT : _LEFT + live], times, time_index, rows)
        _read_guide(w, live, course, guide, cells, rows)
        _choose_reference(w, live, course, drift, inmost)
        _propose(w, live, drift, guide.steered)
        if drift.bessel:
            _propose_bessel(w, live, drift.pole, inmost, generator)
        _draw_extremes(w, live)
        if len(drift.knots) > 1:
            search(w[_Y : _Y + live], drift.knots, knot_index, pieces)
        _arrive(w, live, drift, pieces)
        if rounds < trace.shape[1]:
            for i in range(live):
                trace[int(w[_PATH + i]), rounds, 0] = w[_LEFT + i]
                trace[int(w[_PATH + i]), rounds, 1] = w[_X + i]
        steps, rounds = steps + live, rounds + 1
        if steps > most_steps:
            return -1
        live = _retire(w, live, course, drift, out)
    return steps


@inline
def _read_guide(
    w: np.ndarray, live: int, course: Course, guide: Guide, cells: np.ndarray, rows: np.ndarray
) -> None:
    nodes, times, table = guide.nodes, guide.times, guide.table
    inmost, outmost = (nodes[0] + nodes[1]) / 2, (nodes[-2] + nodes[-1]) / 2
    one = np.uint64(1)  # Unsigned indices skip the test for a negative one.
    for i in range(live):
        cell, row = cells[i], rows[i]
        to_go = UP * (w[_TOP + i] < course.aim_up) + DOWN * (w[_BOTTOM + i] > course.aim_down)
        stage = np.uint64(to_go)
        offset = min(max(w[_X + i], inmost), outmost) - (nodes[cell] + nodes[cell + one]) / 2
        slope, longest = table[stage, row, cell, 1], table[stage, row, cell, 2]
        added = table[stage, row, cell, 0] + slope * offset
        earlier = table[stage, row + one, cell, 0] + table[stage, row + one, cell, 1] * offset
        trend = (added - earlier) / (times[row + one] - times[row]) if guide.steered else 0.0
        to_row = w[_LEFT + i] - times[row]
        w[_ADDED + i], w[_ADDED_SLOPE + i] = added - trend * to_row, slope
        w[_ADDED_TREND + i], w[_LONGEST + i] = trend, longest
        w[_STEP + i] = w[_LEFT + i] if guide.steered else to_row


@inline
def _choose_reference(
    w: np.ndarray, live: int, course: Course, drift: Drift, inmost: float
) -> None:
    """Find the levels whose crossing would matter, and near a pole pick Brownian or Bessel.

    A Brownian step must be too short to reach the pole. A Bessel step, whose extremes cannot be
    drawn, must be too short to reach a level that matters, and for its tilt to be mild.
    """
    tiny = _AT_POLE * math.sqrt(course.horizon) if drift.bessel else -math.inf
    brownian_share = min(
        1 / _NEVER, (MOST_PHI_CHANGE / abs(drift.pole * (drift.pole - 1))) ** (2 / 3)
    )
    bessel_share = 1 / (math.sqrt(2 * abs(drift.pole) + 1) + math.sqrt(_NEVER)) ** 2
    for i in range(live):
        x, top, bottom, longest = w[_X + i], w[_TOP + i], w[_BOTTOM + i], w[_LONGEST + i]
        ceiling = max(top, tiny) if course.wants_maximum else math.inf
        ceiling = course.upper if top < course.upper else ceiling
        floor = bottom if course.wants_minimum & (bottom > tiny) else -math.inf
        floor = course.lower if bottom > course.lower else floor
        brownian = min(longest, brownian_share * x * x) if drift.bessel else longest
        bessel = min(longest, bessel_share * (ceiling - x) * (ceiling - x))
        bessel = min(bessel, _BESSEL_PUSH * max(x, inmost) / abs(w[_ADDED + i]))
        is_bessel = (floor == -math.inf) & (bessel > _BESSEL_GAIN * brownian)
        w[_CEILING + i], w[_FLOOR + i], w[_IS_BESSEL + i] = ceiling, floor, is_bessel
        w[_LONGEST + i] = bessel if is_bessel else brownian


@inline
def _propose(w: np.ndarray, live: int, drift: Drift, steered: bool) -> None:
    """Draw each step's length, and its end from the normal law that best fits the weight."""
    for i in range(live):
        x, longest, added = w[_X + i], w[_LONGEST + i], w[_ADDED + i]
        r, r_slope = w[_R + i], w[_R_SLOPE + i]
        inverse = 1 / x if drift.bessel else 0.0
        # A Bessel reference carries the pole's share of the drift itself.
        pole = 0.0 if w[_IS_BESSEL + i] else drift.pole * inverse
        b, b_slope = r + pole, r_slope - pole * inverse
        phi = (b * b + b_slope) / 2 + (drift.pole * inverse - pole) * r
        # These leave out the bend of r, at no cost but a little variance.
        phi_slope = b * b_slope + pole * inverse * inverse
        phi_bend = b_slope * b_slope + pole * inverse * inverse * (2 * b - 3 * inverse)

        to_point = w[_CLOCK + i] * longest / _POINTS
        step = min(to_point, min(longest, w[_STEP + i]))
        over_rate = longest / _POINTS if step == to_point else 0.0
        speed = added + (r + drift.pole * inverse if steered else 0.0)
        change = (speed * phi_slope + phi_bend / 2) * step

        pull = b + added + w[_ADDED_TREND + i] * step - over_rate * phi_slope
        bend = b_slope + w[_ADDED_SLOPE + i] - over_rate * phi_bend
        squeeze = 1 / (1 - _mild(step * bend)) if steered else 1.0
        pull = pull if steered else added
        normal = w[_NORMAL + i]
        move = step * squeeze * pull + math.sqrt(step * squeeze) * normal

        w[_STEP + i], w[_FORECAST + i], w[_OVER_RATE + i] = step, phi + change, over_rate
        w[_PULL + i], w[_Y + i], w[_FACTOR + i] = pull, x + move, math.sqrt(squeeze)
        w[_GAIN + i] = (normal * normal - move * move / step) / 2
        w[_LOG_WEIGHT + i] -= (phi + change / 2) * step
        w[_LEFT + i] -= step


@inline
def _propose_bessel(
    w: np.ndarray, live: int, pole: float, inmost: float, generator: np.random.Generator
) -> None:
    """Redraw the Bessel steps. Tilted by exp(tilt y^2 / 2), y^2 stays noncentral chi-square."""
    dimension = 2 * pole + 1
    for i in range(live):
        if w[_IS_BESSEL + i]:
            x, step = w[_X + i], w[_STEP + i]
            added = w[_ADDED + i] + w[_ADDED_TREND + i] * step
            tilt = (w[_PULL + i] - added) / x + added / max(x, inmost)
            tilt = _mild(tilt * step) / step
            widen = 1 / (1 - tilt * step)
            square = step * widen * generator.noncentral_chisquare(dimension, x * x * widen / step)
            w[_Y + i], w[_FACTOR + i] = max(math.sqrt(square), NEAR_POLE), 1.0
            w[_GAIN + i] = (dimension * log(widen) + tilt * (x * x * widen - square)) / 2


@inline
def _mild(squeeze: float) -> float:
    return max(-_MOST_SQUEEZE, min(squeeze, _MOST_SQUEEZE))


@inline
def _draw_extremes(w: np.ndarray, live: int) -> None:
    joint = 0
    for i in range(live):
        x, y = w[_X + i], w[_Y + i]
        spread = 0.0 if w[_IS_BESSEL + i] else 2 * w[_STEP + i]
        square = (y - x) * (y - x)
        w[_STEP_TOP + i] = (x + y + math.sqrt(square + spread * w[_UP_DRAW + i])) / 2
        w[_STEP_BOTTOM + i] = (x + y - math.sqrt(square + spread * w[_DOWN_DRAW + i])) / 2
        joint += _could_span(w, i)
    for i in range(live if joint else 0):
        if _could_span(w, i):
            x, root = w[_X + i], math.sqrt(w[_STEP + i])
            end, top = (w[_Y + i] - x) / root, (w[_STEP_TOP + i] - x) / root
            floor, uniform = (w[_FLOOR + i] - x) / root, -math.expm1(-w[_DOWN_DRAW + i])
            w[_STEP_BOTTOM + i] = x + root * minimum_given_maximum(end, top, floor, uniform)
    for i in range(live):
        w[_TOP + i] = max(w[_TOP + i], w[_STEP_TOP + i])
        w[_BOTTOM + i] = min(w[_BOTTOM + i], w[_STEP_BOTTOM + i])


@inline
def _could_span(w: np.ndarray, i: int) -> bool:
    """Whether a step could pass both levels that matter, so that its extremes are dependent."""
    width = max(w[_CEILING + i], w[_Y + i]) - min(w[_FLOOR + i], w[_Y + i])
    return 2 * width * (width - abs(w[_Y + i] - w[_X + i])) < _NEVER * w[_STEP + i]


@inline
def _arrive(w: np.ndarray, live: int, drift: Drift, found: np.ndarray) -> None:
    """Move to the end of the step, and finish its weight."""
    knots, pieces = drift.knots, drift.pieces
    for i in range(live):
        k = found[i]
        d = w[_Y + i] - knots[k]
        c0, c1, c2, c3, c4 = pieces[k, 0], pieces[k, 1], pieces[k, 2], pieces[k, 3], pieces[k, 4]
        integral = c0 + d * (c1 + d * (c2 + d * (c3 + d * c4)))
        w[_GAIN + i] += integral - w[_INTEGRAL + i]
        w[_INTEGRAL + i] = integral
        w[_R + i] = c1 + d * (2 * c2 + d * (3 * c3 + d * 4 * c4))
        w[_R_SLOPE + i] = 2 * c2 + d * (6 * c3 + d * 12 * c4)
    for i in range(live):
        y, r = w[_Y + i], w[_R + i]
        inverse = 1 / y if drift.bessel else 0.0
        pole = 0.0 if w[_IS_BESSEL + i] else drift.pole
        phi = (r * r + w[_R_SLOPE + i]) / 2
        phi += inverse * (drift.pole * r + inverse * pole * (pole - 1) / 2)
        factor = w[_FACTOR + i] * (1 - (phi - w[_FORECAST + i]) * w[_OVER_RATE + i])
        ratio = y / w[_X + i] if drift.bessel else 1.0
        w[_LOG_WEIGHT + i] += w[_GAIN + i] + log(abs(factor)) + pole * log(ratio)
        w[_SIGN + i] = -w[_SIGN + i] if factor < 0 else w[_SIGN + i]
        w[_X + i] = y


@inline
def _retire(w: np.ndarray, live: int, course: Course, drift: Drift, out: np.ndarray) -> int:
    """Write out the paths that have ended, and close the gaps that they leave."""
    for i in range(live - 1, -1, -1):
        x, top, bottom = w[_X + i], w[_TOP + i], w[_BOTTOM + i]
        lost = not drift.low < x < drift.high
        touched = (top >= course.upper) & (bottom <= course.lower)
        if lost | (w[_LEFT + i] <= 0) | (course.stop & touched) | (x <= drift.trap):
            path = int(w[_PATH + i])
            out[END, path], out[MAXIMUM, path], out[MINIMUM, path] = x, top, bottom
            out[LOG_WEIGHT, path] = w[_LOG_WEIGHT + i]
            out[SIGN, path] = 0.0 if lost else w[_SIGN + i]
            live -= 1
            for row in range(0, _CARRIED, _WIDTH):
                w[row + i] = w[row + live]
    return live
