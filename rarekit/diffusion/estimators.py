"""Expectations over the paths that touch barriers, and a look at such paths."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from rarekit.core import Estimate, Options, Run, Statistic, Stream, Tally, checks, estimator
from rarekit.diffusion import drifts
from rarekit.diffusion.grid import FEWEST_STEPS, build_grid
from rarekit.diffusion.processes import Process
from rarekit.diffusion.steering import Guide, steer
from rarekit.diffusion.target import Target, locate
from rarekit.diffusion.tilting import tilt
from rarekit.diffusion.walk import END, LOG_WEIGHT, MAXIMUM, MINIMUM, SIGN, Course, walk

_METHODS = ("auto", "steering", *drifts.METHODS)
# A path longer than this would keep a run from ending, so its process is refused.
_MOST_STEPS = 500_000
# A block takes about this many steps: enough to hide a call's overhead, and few enough to stop on
# time. Its paths number a power of two between these, judged from the steps of the first few.
_STEPS_PER_BLOCK, _LOG2_BLOCKS, _FIRST_PATHS = 100_000, (5, 11), 4
# Fewer paths could miss the rare uneven weights that make up the error.
_FEWEST_PATHS = 1024
# A pilot that loses more paths than this shows a process that leaves its state space.
_MOST_LOST = 2
# Lost paths are worth a warning once their share passes this part of the relative error.
_HARMLESS_LOSS = 0.1
# Steered weights are nearly even, so fewer effective samples than this share mean that it failed.
_LEAST_USEFUL = 0.05
# Paths for plotting: as many as the sampler walks side by side, in steps that look continuous.
_MOST_PATHS, _PLOTTED_STEPS = 256, 250
# The steps that a trace first has room for on each path, and at most in all, which take 320 MB.
_FIRST_ROOM, _MOST_TRACED = 512, 2e7
_NO_TRACE = np.empty((0, 0, 2))


@estimator
def extremes(
    process: Process,
    horizon: float,
    *,
    above: float | None = None,
    below: float | None = None,
    payoff: Callable[..., Any] | None = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Estimate:
    """E[payoff; max S > above, min S < below], watching S at every moment up to the horizon.

    There is no time-step bias. The process is transformed to unit volatility and sampled as a
    Brownian motion with an added drift; a Poisson kernel and Girsanov's formula weigh each path
    (Scott, 2015, equation 2.11). An evaluation is one path.

    Parameters
    ----------
    process : CIR, OU, BrownianMotion, GeometricBrownianMotion or Diffusion
    horizon : float
        The length of time, in the unit of the process's parameters.
    above, below : float, optional
        Levels of S. Given both, the path must touch both, in either order. A level already
        passed at the start counts as touched.
    payoff : callable, optional
        A function of the end value; without one the result is a probability. If it also has
        parameters named `maximum` or `minimum`, they receive the path's extremes.
    method : {"auto", "steering", "none", "constant", "entropy", "guasoni-robertson"}
        The added drift. "auto" is "steering", which depends on the state. The others depend on
        time alone, and are there for comparison.

    Examples
    --------
    >>> import rarekit as rk
    >>> rate = rk.diffusion.CIR(start=0.06, reversion=0.5, mean=0.06, vol=0.15)
    >>> f"{rk.diffusion.extremes(rate, 1, above=0.3, rng=1, rtol=0.005).value:.1e}"
    '1.2e-06'
    """
    method = _method(method)
    with Run(**options) as run:
        target = locate(process, horizon, above, below, payoff)
        if not target.aims and payoff is None:
            return run.estimate(Statistic.exact(1.0), method="exact")
        sampler = _GuidedSampler(target, _guide(target, method))
        block = _pilot(run, sampler)
        tally = run.sample(sampler.draw, block=block, minimum=_FEWEST_PATHS)

        statistic, diagnostics = tally.mean(), tally.weight_diagnostics()
        if tally.count:
            diagnostics["steps_per_path"] = tally.extras["steps"] / tally.count
            # Steering can make weights so even that a case rarer than one path is all the error.
            spread = math.hypot(statistic.spread, statistic.centre / tally.count)
            statistic = replace(statistic, spread=spread)
            for text in _doubts(target, method, tally):
                run.warn(text)
        statistic = statistic.within(0.0, 1.0) if payoff is None else statistic
        return run.estimate(statistic, method=method, diagnostics=diagnostics)


@dataclass(frozen=True, eq=False)
class Path:
    """One sampled path: exact `values` at `times`, and whether it `touched` every barrier.

    A touch may fall between two of the times. `log_weight` is that of the weight's size.
    """

    times: np.ndarray
    values: np.ndarray
    touched: bool
    log_weight: float


def paths(
    process: Process,
    horizon: float,
    *,
    above: float | None = None,
    below: float | None = None,
    size: int = 20,
    method: str = "auto",
    rng: int | np.random.Generator | None = None,
) -> list[Path]:
    """Up to 256 paths as `extremes` samples them, on at least 250 steps, for plotting.

    Steered paths have nearly equal weights, so they show what the event typically looks like.

    Parameters
    ----------
    process, horizon, above, below, method
        As for `extremes`.
    size : int
        The number of paths.
    rng : int or numpy.random.Generator, optional
        The seed.

    Examples
    --------
    >>> import rarekit as rk
    >>> path = rk.diffusion.paths(rk.diffusion.BrownianMotion(), 2, above=9, size=1, rng=1)[0]
    >>> float(path.times[-1]), bool(path.values.max() > 8)
    (2.0, True)
    """
    method, size = _method(method), checks.integer("size", size, high=_MOST_PATHS)
    with Run(rng=rng) as run:
        # A payoff of one keeps the paths going after they have touched.
        target = locate(process, horizon, above, below, np.ones_like)
        sampler = _GuidedSampler(target, _guide(target, method, fewest_steps=_PLOTTED_STEPS))
        _pilot(run, sampler)
        stream, room = run.stream(), _FIRST_ROOM
        while True:  # The same stream again, until the longest path fits.
            trace = np.full((size, room, 2), np.nan)
            out, _ = sampler.walk(stream.child(0), size, trace)
            if np.isnan(trace[:, -1]).all():
                break
            room *= 4
            if size * room > _MOST_TRACED:
                raise ValueError(
                    f"size={size} paths take over {_MOST_TRACED:,.0f} steps here; ask for fewer"
                )
    found = []
    for steps, touched, log_weight in zip(trace, sampler.touched(out), out[LOG_WEIGHT]):
        left, y = steps[~np.isnan(steps[:, 0])].T
        values = np.append(process.start, target.frame.to_state(y))
        times = np.append(0.0, target.horizon - left)
        found.append(Path(times, values, bool(touched), float(log_weight)))
    return found


@dataclass(frozen=True)
class _GuidedSampler:
    target: Target
    guide: Guide

    def walk(self, stream: Stream, size: int, trace: Any = _NO_TRACE) -> tuple[np.ndarray, int]:
        t = self.target
        stop = self.guide.steered and t.payoff is None
        levels = t.start, t.horizon, t.upper, t.lower, t.aim_up, t.aim_down
        course = Course(*levels, t.uses("maximum"), t.uses("minimum"), stop)
        out, most = np.empty((5, size)), _MOST_STEPS * size
        steps = walk(course, t.drift, self.guide, stream.lanes, stream.generator, most, out, trace)
        if steps < 0:
            raise ValueError(
                f"paths would take over {_MOST_STEPS:,} steps each: the horizon {t.horizon:g} is "
                "too long for so strong or so rough a drift"
            )
        return out, steps

    def touched(self, out: np.ndarray) -> np.ndarray:
        passed = (out[MAXIMUM] >= self.target.upper) & (out[MINIMUM] <= self.target.lower)
        return passed & (out[SIGN] != 0)

    def draw(self, stream: Stream, size: int) -> Tally:
        out, steps = self.walk(stream, size)
        touched, target = self.touched(out), self.target
        values = out[SIGN] * touched
        if target.payoff is not None and touched.any():
            end, maximum, minimum = out[[END, MAXIMUM, MINIMUM]][:, touched]
            paid = target.payoff(target.frame, end, maximum, minimum)
            if not np.isfinite(paid).all():
                bad = np.isfinite(paid).argmin()
                at = float(target.frame.to_state(end[bad]))
                raise ValueError(f"payoff must be finite, not {paid[bad]} at the end value {at:g}")
            values[touched] *= paid
        extras = {"steps": steps, "lost": int((out[SIGN] == 0).sum())}
        return Tally.of(values, log_weights=out[LOG_WEIGHT], extras=extras)


def _method(method: str) -> str:
    return "steering" if checks.choice("method", method, _METHODS) == "auto" else method


def _guide(target: Target, method: str, fewest_steps: int = FEWEST_STEPS) -> Guide:
    if (grid := build_grid(target, fewest_steps)) is None:
        if method == "steering" and len(target.aims) < 2:
            return tilt(target, fewest_steps)
        raise ValueError(
            "the drift is too strong for the volatility, or a level is too far from the start, for "
            f"{'two barriers' if method == 'steering' else f'method={method!r}'}. Check the units "
            "of the levels, vol and horizon, or use one barrier and method='auto'"
        )
    return steer(target, grid) if method == "steering" else drifts.fixed_drift(method, target, grid)


def _pilot(run: Run, sampler: _GuidedSampler) -> int:
    """Choose the block size, and refuse a user's process whose paths run off its state space."""
    size = min(_FIRST_PATHS, run.remaining // 4)
    if size == 0:
        return 1
    run.spend(size)
    steps = sampler.walk(run.stream(), size)[1] / size
    block = 2 ** int(np.clip(math.log2(_STEPS_PER_BLOCK / steps), *_LOG2_BLOCKS))
    target, size = sampler.target, min(block, run.remaining // 4)
    if math.isfinite(target.drift.high) and size:
        # Only under steering is the share of paths lost also the share of the answer lost.
        if not sampler.guide.steered:
            sampler = _GuidedSampler(target, _guide(target, "steering"))
        run.spend(size)
        lost = np.mean(sampler.walk(run.stream(), size)[0][SIGN] == 0)
        if lost * size > _MOST_LOST:
            raise ValueError(f"{_lost(lost)}, where drift and vol do not say what happens next")
    return block


def _doubts(target: Target, method: str, tally: Tally) -> Iterator[str]:
    """Ways in which paths that matter can be missing from a sample whose weights look sound."""
    if method != "steering":
        if method != "none" and len(target.aims) == 2:
            yield (
                f"method={method!r} favours one order of reaching the two barriers, and can miss "
                "the other without its error bar showing it. Use method='auto'."
            )
        return
    lost = tally.extras["lost"] / tally.count
    if lost > _HARMLESS_LOSS * tally.mean().rel_error:
        yield f"{_lost(lost)}. They were dropped, which may bias the value as much."
    useful = tally.weight_diagnostics().get("effective_samples", math.inf) / tally.count
    if useful < _LEAST_USEFUL and (target.uses("maximum") or target.uses("minimum")):
        yield (
            "The payoff depends on the extremes in a way that steering cannot follow, so the "
            "error bar may be too small. If it pays only past a level, give that level as above= "
            "or below=; if it pays in several ways, estimate each apart."
        )


def _lost(share: float) -> str:
    return f"About {100 * share:.2g}% of the paths reach an end of the state space, or explode"
