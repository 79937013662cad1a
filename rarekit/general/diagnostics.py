"""What a result tells of how it was reached: its levels, its tail curve and its proposal."""

from typing import Any

import numpy as np

from rarekit.general.curve import Curve, climbed_curve
from rarekit.general.pipeline import Solution
from rarekit.general.samplers import MOVED, PASSED, PROPOSED, SEEN, Crude
from rarekit.proposal.frames import TurnedLaw
from rarekit.proposal.mixture import Mixture


def diagnostics(solution: Solution) -> dict[str, Any]:
    event, ladder, tally = solution.task.event, solution.found.ladder, solution.sample.tally
    counts = tally.extras.get("counts", solution.choice.audit.counts)
    shares, acceptance = np.array(ladder.shares), np.array(ladder.acceptance)
    if counts is not None:
        shares = counts[PASSED] / np.maximum(counts[SEEN], 1)
        acceptance = counts[MOVED] / np.maximum(counts[PROPOSED], 1)
    curve = _curve(solution, counts)
    return {
        "choice": solution.choice.reason,
        "rounds": solution.rounds,
        "side": "above" if event.sign > 0 else "below",
        "threshold": event.threshold,
        "levels": event.sign * np.array(ladder.levels),
        "level_probabilities": shares,
        "acceptance": acceptance,
        "rho": np.array([shake.rho.mean() for shake in ladder.shakes]),
        "tail_curve": {
            "threshold": event.sign * curve.heights,
            "probability": np.exp(curve.logs),
            "log_probability": curve.logs,
            "rel_error": curve.errors,
        },
        **_of_proposal(solution),
        **tally.weight_diagnostics(),
    }


def _curve(solution: Solution, counts: np.ndarray | None) -> Curve:
    sampler, tally, found = solution.choice.sampler, solution.sample.tally, solution.found
    if isinstance(sampler, Crude) and "passing" in tally.extras:
        passing = tally.extras["passing"]
        heights, passing = np.asarray(sampler.edges)[passing > 0], passing[passing > 0]
        return Curve(heights, np.log(passing / tally.count), np.sqrt(1 / passing - 1 / tally.count))
    if found.curve is not None:
        return found.curve.ending_at(solution.task.event.level, solution.probability)
    return climbed_curve(found.ladder, counts, solution.probability)


def _of_proposal(solution: Solution) -> dict[str, Any]:
    """The size of the proposal, what it cost, and the splitting estimate beside it."""
    fit, ladder, check = solution.choice.fit, solution.found.ladder, solution.choice.audit.splitting
    if fit is None:
        return {}
    directions, components = _size(fit.proposal)
    found: dict[str, Any] = {
        "directions": min(directions, solution.task.dim),
        "components": components,
        "learning_evaluations": fit.evaluations,
        "audits": solution.rounds,
    }
    if check.reached:
        found["splitting_check"] = {"log_value": check.log_value, "rel_error": check.rel_error}
    elif ladder.reached:
        found["splitting_check"] = {
            "log_value": ladder.log_probability,
            "rel_error": ladder.log_error,
        }
    return found


def _size(law: Any) -> tuple[int, int]:
    """The directions in which a law differs from standard normals, and its components."""
    if isinstance(law, Mixture):
        directions, components = map(sum, zip(*map(_size, law.laws)))
        return directions, components
    if isinstance(law, TurnedLaw):
        return law.directions.shape[1], _size(law.law)[1]
    return len(law.shares), len(law.shares)
