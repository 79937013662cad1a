"""What is asked for, in unit-volatility coordinates: barriers, a payoff, and where they lead."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarekit.core import checks
from rarekit.diffusion.functions import evaluate
from rarekit.diffusion.lamperti import NEAR_POLE, REACH, Drift, Frame, climb
from rarekit.diffusion.processes import Process

# A payoff may be zero until far out, so it is searched for this far.
_PAYOFF_REACH = 400.0
# Cells of a unit exponential, for averaging over a bridge's maximum or minimum.
_EDGES = np.array([0.0, 0.3, 1.0, 2.5, 4.5, 7.0, 10.0, 15.0, 24.0, 40.0])
_DRAWS, _MASSES = (_EDGES[:-1] + _EDGES[1:]) / 2, -np.diff(np.exp(-_EDGES))
# A barrier must be well clear of the number that stands in for the pole.
_NEAREST_BARRIER = 1e3 * NEAR_POLE
# The places between the start and the aims at which a payoff is tried.
_INNER_PLACES = 64
# The level at which a lookback starts to pay is found by zooming in on a grid of levels. Each is
# tried with a few ends and other extremes, since an error here costs variance but no bias.
_ZOOMS, _LEVELS, _ENDS, _OTHER_EXTREMES = 3, 65, 33, 5
# Costs are rough logs of probabilities. Ends within the first of these of the best one set the
# speed, and those within the second are kept on the grid.
_NEARLY_BEST, _PLAUSIBLE = 1, 25
# A path's run after its last touch is judged at this reach, which is one standard deviation, and
# counts for at most this many, which leaves half of a grid's range for the route.
_TYPICAL_REACH, _LONGEST_CARRY = 0.5, 50


class Payoff:
    """A function of the end value, and of `maximum` and `minimum` if it has such parameters."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = checks.function("payoff", function)
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):  # NumPy's ufuncs and some built-ins have none.
            self._names: list[str] = []
            return
        self._names = [name for name in ("maximum", "minimum") if name in signature.parameters]
        try:
            signature.bind(0.0, **dict.fromkeys(self._names))
        except TypeError:
            raise TypeError(
                "payoff must take the end value first, then optionally parameters named "
                f"maximum and minimum, not {signature}"
            ) from None

    def uses(self, name: str) -> bool:
        return name in self._names

    def __call__(self, frame: Frame, end: Any, maximum: Any, minimum: Any) -> np.ndarray:
        """The payoff of paths with this end and these extremes, all given in y."""
        extremes = {"maximum": maximum, "minimum": minimum}
        columns = np.broadcast_arrays(end, *(extremes[name] for name in self._names))
        return evaluate("payoff", self._by_position, *map(frame.to_state, columns))

    def _by_position(self, end: Any, *extremes: Any) -> Any:
        return self._function(end, **dict(zip(self._names, extremes)))


@dataclass(frozen=True)
class Target:
    """Touch `upper` and `lower` within the horizon. An absent barrier is one already touched.

    Steering aims at `aim_up` and `aim_down`: the barriers, or the levels beyond them that a
    lookback must pass to pay anything. The likeliest path that pays ends near `finish` and
    travels a distance `length`. The ends that could matter to a payoff lie within `span`.
    """

    frame: Frame
    horizon: float
    start: float
    upper: float
    lower: float
    payoff: Payoff | None
    aim_up: float
    aim_down: float
    finish: float
    length: float = 0.0
    span: tuple[float, ...] = ()

    @property
    def drift(self) -> Drift:
        return self.frame.drift

    @property
    def aims(self) -> list[float]:
        return [level for level in (self.aim_down, self.aim_up) if math.isfinite(level)]

    def uses(self, name: str) -> bool:
        return self.payoff is not None and self.payoff.uses(name)

    def routes(self) -> list[list[float]]:
        """The start and then the aims, in each order in which they can be reached."""
        orders = [self.aims, self.aims[::-1]] if len(self.aims) == 2 else [self.aims]
        return [[self.start, *order] for order in orders]

    def payoff_size(self, end: np.ndarray) -> np.ndarray:
        """Roughly the root mean square payoff of the paths that touch the aims and end here.

        Steering chooses the end but not the extremes, and this is then the best weight for it.
        """
        if self.payoff is None:
            return np.ones_like(end)
        end = end[:, None, None]
        top, bottom, masses = end, end, np.ones((1, 1))
        if self.uses("maximum"):
            top = self._bridge_extreme(end, self.aim_up, 1, _DRAWS[:, None])
            masses = masses * _MASSES[:, None]
        if self.uses("minimum"):
            bottom = self._bridge_extreme(end, self.aim_down, -1, _DRAWS)
            masses = masses * _MASSES
        sizes = self.size_at(end, top, bottom) * np.sqrt(masses)
        return np.hypot.reduce(sizes.reshape(len(end), -1), axis=1)

    def _bridge_extreme(self, end: np.ndarray, aim: float, side: int, draws: Any) -> np.ndarray:
        passed = np.maximum(side * end, max(side * self.start, side * aim))
        centre = side * (self.start + end) / 2
        return side * (centre + np.sqrt((passed - centre) ** 2 + self.horizon * draws / 2))

    def size_at(self, *path: Any) -> np.ndarray:
        """The absolute payoff of paths with this end, maximum and minimum."""
        assert self.payoff is not None
        inside = (np.clip(y, self.drift.low, self.drift.high) for y in path)
        # A payoff may be undefined where no path goes. Sampling finds out if one does.
        return np.nan_to_num(np.abs(self.payoff(self.frame, *inside)), nan=0.0, posinf=0.0)


def locate(process: Any, horizon: Any, above: Any, below: Any, payoff: Any) -> Target:
    """Check the arguments, and transform them."""
    if not isinstance(process, Process):
        raise TypeError(f"process must be one of rarekit.diffusion's, such as CIR, not {process!r}")
    horizon = checks.positive("horizon", horizon)
    if above is None and below is None and payoff is None:
        raise ValueError("give above=, below= or payoff=: there is nothing to estimate")
    high = -math.inf if above is None else checks.number("above", above)
    low = math.inf if below is None else checks.number("below", below)
    if above is not None and below is not None and high <= low:
        raise ValueError(f"above must be greater than below, not above={above} and below={below}")
    bottom, top = process.state_space
    for name, level, outside in (("above", high, high >= top), ("below", low, low <= bottom)):
        if outside:
            raise ValueError(
                f"{name} must be inside the state space ({bottom:g}, {top:g}), not {level:g}: "
                "the process cannot pass it"
            )
    payoff = None if payoff is None else Payoff(payoff)
    levels = [max(high, process.start), min(low, process.start)]
    frame = process.frame(horizon, levels, REACH if payoff is None else _PAYOFF_REACH)
    start = frame.to_unit(process.start)
    upper = frame.to_unit(high) if high > process.start else -math.inf
    lower = frame.to_unit(low) if low < process.start else math.inf
    upper, lower = (upper if upper > start else -math.inf), (lower if lower < start else math.inf)
    if frame.drift.bessel and lower < _NEAREST_BARRIER:
        raise ValueError(f"below={below} is too near the end of the state space to resolve")
    target = Target(frame, horizon, start, upper, lower, payoff, upper, lower, start)
    return _with_finish(_with_aims(target))


def _surroundings(target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Every place where a path that counts could end, and the climb to it from the aims."""
    hull, drift = [target.start, *target.aims], target.drift
    down = drift.outward(min(hull), -1, target.horizon, _PAYOFF_REACH)
    up = drift.outward(max(hull), 1, target.horizon, _PAYOFF_REACH)
    inside = np.linspace(min(hull), max(hull), _INNER_PLACES)
    climbs = climb(drift.potential(down))[::-1], np.zeros_like(inside), climb(drift.potential(up))
    return np.concatenate([down[::-1], inside, up]), np.concatenate(climbs)


def _with_aims(target: Target) -> Target:
    """Move each aim out to the last level at which a lookback still pays nothing."""
    if not (target.uses("maximum") or target.uses("minimum")):
        return target
    places = _surroundings(target)[0]
    ends = np.linspace(places[0], places[-1], _ENDS)[:, None, None]
    near = max(target.start, target.upper), min(target.start, target.lower)
    far = places[-1], places[0]
    for k, (name, aim) in enumerate((("maximum", "aim_up"), ("minimum", "aim_down"))):
        if not target.uses(name):
            continue
        inner, outer = near[k], far[k]
        for _ in range(_ZOOMS):
            levels = np.linspace(inner, outer, _LEVELS)[:, None]
            others = np.linspace(near[1 - k], far[1 - k], _OTHER_EXTREMES)
            top, bottom = (levels, others) if k == 0 else (others, levels)
            pays = target.size_at(np.clip(ends, bottom, top), top, bottom).any(axis=(0, 2))
            first = int(pays.argmax())
            if first == 0:
                break
            inner, outer = float(levels[first - 1, 0]), float(levels[first, 0])
        if inner != near[k]:
            target = replace(target, **{aim: inner})  # type: ignore[arg-type]
    return target


def _with_finish(target: Target) -> Target:
    routes = target.routes()
    lengths = np.array([np.abs(np.diff(route)).sum() for route in routes])
    lasts = np.array([route[-1] for route in routes])
    best = int(lengths.argmin())
    finish, length = lasts[best], lengths[best]
    if target.payoff is not None:
        places, climbs = _surroundings(target)
        totals = lengths[:, None] + np.abs(places - lasts[:, None])
        costs = np.maximum((totals**2 - length**2) / (2 * target.horizon), climbs)
        with np.errstate(divide="ignore"):
            scores = np.log(target.payoff_size(places)) - costs
        if np.isfinite(scores.max()):
            route, place = np.unravel_index(scores.argmax(), scores.shape)
            finish = places[place]
            length = totals[route, scores[route] >= scores.max() - _NEARLY_BEST].max()
            plausible = places[scores.max(axis=0) >= scores.max() - _PLAUSIBLE]
            target = replace(target, span=(plausible[0], plausible[-1]))
        # Paths run on after the last touch, and the drift alone may carry them a long way.
        ends = [
            target.drift.outward(lasts[best], side, target.horizon, _TYPICAL_REACH)[-1]
            for side in (-1, 1)
        ]
        carried = min(np.abs(ends - lasts[best]).max(), _LONGEST_CARRY * math.sqrt(target.horizon))
        length = max(length, lengths[best] + carried)
    return replace(target, finish=float(finish), length=float(length))
