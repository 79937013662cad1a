"""VaR and ES under a fitted filter: by formula for one day, and by simulation for more."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from rarekit.core import Estimate, Options, Run, Statistic
from rarekit.core.options import Settings
from rarekit.core.stream import Deadline
from rarekit.general.estimators import expectation
from rarekit.general.problem import Problem
from rarekit.general.quantile import quantile
from rarekit.general.scenarios import NotReached, scenarios
from rarekit.market.band import at_ceiling, band
from rarekit.market.filtering import FilteredFit, compounded_loss

_SCENARIOS, _NEAR_VAR = 500, 100  # paths on which refits are compared; the mildest stand for VaR
_ALL_BUT = 0.999  # of the largest possible loss: no simulation is needed past this


class Outlook:
    """The loss over a horizon under `models[0]`. The other models are its refits."""

    def __init__(
        self, run: Run, models: list[FilteredFit], ceiling: float, horizon: int, options: Options
    ) -> None:
        self.run, self.models, self.ceiling, self.options = run, models, ceiling, options
        self.problem = Problem(partial(_loss, models[0], ceiling), dim=horizon)
        self.most = ceiling
        if horizon > 1:
            self.most = float(_loss(models[0], ceiling, np.full((1, horizon), -math.inf))[0])
        self._deadline = Deadline(Settings(**options).max_seconds)
        self._ruin = 0.0  # the loss of everything is known to be at least this likely
        self._commoner: Sequence[Estimate | None] = (None, None)  # the last VaR and ES short of it

    def risk(self, chance: float) -> list[Estimate]:
        """VaR and ES, each with the band of the fit. Ask for the commoner levels first."""
        if self.problem.dim == 1:
            starts = np.sqrt([model.variance for model in self.models])
            found = [m.one_day([chance], self.ceiling / x) for m, x in zip(self.models, starts)]
            return [self._banded(row[0], row[1:], chance) for row in starts * np.hstack(found)]
        if chance > self._ruin:
            var = quantile(self.problem, chance, **self._next_options())
            self.run.spend(var.evaluations)
            if var.value < _ALL_BUT * self.most:
                self._commoner = pair = self._beyond(var, chance)
                return pair
            self._ruin = chance
        doubt = f"With a chance above {self._ruin:.2g} the model loses all the capital, and stops."
        ruin = (replace(at_ceiling(self.most, x), doubt=doubt) for x in self._commoner)
        return [self.run.estimate(statistic, method="filtered") for statistic in ruin]

    def _beyond(self, var: Estimate, chance: float) -> list[Estimate]:
        """Both figures from a simulated VaR, or neither if a budget leaves its tail unknown."""
        paths, options = None, self._next_options()
        if math.isfinite(var.stderr):
            with suppress(NotReached):
                paths = scenarios(self.problem, above=var.value, size=_SCENARIOS, **options)
        if paths is None:
            doubt = "This level was not reached. Raise max_seconds or max_evaluations."
            missing = replace(Statistic.not_reached(), doubt=doubt)
            return [self.run.estimate(missing, method="filtered")] * 2
        # VaR + E[excess] / chance is least at the true VaR, so the error of VaR hardly enters.
        payoff = partial(_excess, var.value)
        excess = expectation(self.problem, payoff, above=var.value, **self._next_options())
        self.run.spend(excess.evaluations)
        es = min(var.value + excess.value / chance, self.most)
        # To first order, a change of model moves ES as it moves the mean loss on these paths.
        losses = np.array([_loss(model, self.ceiling, paths) for model in self.models])
        changes = (losses[1:] - losses[0])[:, np.argsort(losses[0])]
        near = changes[:, :_NEAR_VAR].mean(axis=1)
        found = (
            self._banded(var.value, var.value + near, chance, var.stderr),
            self._banded(es, es + changes.mean(axis=1), chance, excess.stderr / chance),
        )
        return [
            replace(x, converged=part.converged, warnings=x.warnings + part.warnings)
            for x, part in zip(found, (var, excess))
        ]

    def _banded(self, value: float, draws: np.ndarray, chance: float, noise: float = 0) -> Estimate:
        facts = {"interval": "bootstrap of the fit", "simulation_stderr": noise}
        statistic = band(value, noise, draws, chance, self.most)
        return self.run.estimate(statistic, method="filtered", diagnostics=facts)

    def _next_options(self) -> Options:
        """Each simulation may spend half of what is left, so the commoner levels come first."""
        return {
            **self.options,
            "rng": self.run.stream().generator,
            "max_evaluations": max(self.run.remaining // 2, 1),
            "max_seconds": max(self._deadline.seconds_left / 2, 1e-3),
        }


def _loss(model: FilteredFit, ceiling: float, normals: np.ndarray) -> np.ndarray:
    return compounded_loss(model.returns(model.shocks(normals), model.variance), ceiling)


def _excess(var: float, normals: np.ndarray, losses: np.ndarray) -> np.ndarray:
    return losses - var
