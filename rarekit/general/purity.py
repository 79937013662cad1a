"""The check, before a run, that a score depends on its own row and on nothing else."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarekit.core import Run
from rarekit.core.stream import Stopped
from rarekit.general.calling import shown

# This many ordinary rows are scored twice. A score that ties on them, as a loss above a deductible
# does, shows nothing there, so it also gets more rows that are this many times as wide.
_ORDINARY_ROWS, _WIDE_ROWS, _WIDTH = 6, 24, 5.0
# Neither set of rows may take more than this share of the evaluations left.
_BUDGET_SHARE = 0.25
# Two scores of one row may differ by this share of the scores' range, as a solver's do.
_HARMLESS_NOISE = 1e-3
# The relative rounding error of a long sum, in single and in double precision.
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 1e-5, 1e-11
_MIXES_ROWS = (
    "It depends on the other rows, or on its place among them. Look for a max, sum, mean, sort or "
    "cumsum that lacks axis=1, or for noise drawn from a fixed seed."
)
_IS_RANDOM = (
    "It draws its own random numbers, or remembers earlier calls. Make each random number one "
    "more input, or use rk.nested.expectation for an inner simulation."
)
OfNormals = Callable[[np.ndarray], np.ndarray]


class _Trial(NamedTuple):
    """Normals, with their scores in one call, and in two calls and another order."""

    z: np.ndarray
    together: np.ndarray
    apart: np.ndarray


def check_purity(run: Run, scores: OfNormals, inputs: OfNormals, normals: int) -> None:
    """Raise, and explain the slip, if the same row gets two different scores."""
    draw = np.random.default_rng(0).standard_normal
    trial = _score_twice(run, scores, draw((normals, _ORDINARY_ROWS)))
    if trial is None:
        return
    _compare(trial, scores, inputs)
    if len(np.unique(trial.together)) == _ORDINARY_ROWS:
        return
    with np.errstate(all="ignore"):
        try:
            trial = _score_twice(run, scores, _WIDTH * draw((normals, _WIDE_ROWS)))
        except Stopped:
            raise
        except Exception:  # A score need not work this far out.
            return
        if trial is not None:
            _compare(trial, scores, inputs)


def _score_twice(run: Run, scores: OfNormals, z: np.ndarray) -> _Trial | None:
    if 2 * z.shape[1] > _BUDGET_SHARE * run.remaining:
        return None
    run.spend(2 * z.shape[1])
    # In these each row has another place and other neighbours.
    halves = np.array_split(z[:, ::-1], 2, axis=1)
    return _Trial(z, scores(z), np.concatenate([scores(half.copy()) for half in halves])[::-1])


def _compare(trial: _Trial, scores: OfNormals, inputs: OfNormals) -> None:
    z, together, apart = trial
    if (row := _first_difference(together, apart)) is None:
        return
    slip = _MIXES_ROWS if _first_difference(together, scores(z)) is None else _IS_RANDOM
    raise ValueError(
        f"score gave {together[row]:.6g} and then {apart[row]:.6g} for the same input "
        f"{shown(inputs(z)[row])}. {slip}"
    )


def _first_difference(first: np.ndarray, second: np.ndarray) -> int | None:
    """The first place where two sets of scores differ by more than rounding."""
    finite = first[np.isfinite(first)] if np.isfinite(first).any() else np.zeros(1)
    with np.errstate(over="ignore"):
        single = (finite.astype(np.float32) == finite).all()
    rounding = _SINGLE_ROUNDING if single else _DOUBLE_ROUNDING
    same = np.isclose(second, first, rounding, _HARMLESS_NOISE * np.ptp(finite) + 1e-14)
    return None if same.all() else int(same.argmin())
