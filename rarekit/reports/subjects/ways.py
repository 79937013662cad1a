"""The ways in which the ``tail`` template's event happens, in words."""

import math
import warnings
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import rarekit as rk
from rarekit import Estimate, Problem, models
from rarekit.general.design_table import DesignPoint, DesignPoints
from rarekit.reports.page.formatting import money

_MOST_WAYS, _RTOL = 5, 0.05  # a share needs no more than two digits
_LEAST_BUDGET = 200_000  # or three times what the probability took, if that is more
_MOST_CAUSES, _MAIN_PART = 3, 0.8  # causes are named until they make up this much of a way
_MOST_INPUTS = 200  # of a design point, in the spreadsheet
# A point that is this much less likely than the first, for its share, does not stand for it.
_UNTYPICAL = math.log(1000)


@dataclass(frozen=True)
class WaysTable:
    """`rows` hold each way's `causes` and `share`. `points` are the design points, if any."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    caption: str = ""
    points: DesignPoints | None = None

    def table(self) -> list[dict[str, Any]]:
        shown = [(str(row["way"]), row["share"], row["causes"]) for row in self.rows]
        if (rest := 1 - sum(row["share"] for row in self.rows)) >= 0.01:
            shown.append(("Others", rest, ""))
        return [{"Way": way, "Share": _percent(x), "Main causes": why} for way, x, why in shown]

    def margin(self) -> str:
        """How far the shares can be trusted: the widest of their 95% intervals."""
        widest = min(1.96 * max(row["share_stderr"] for row in self.rows), 1)
        if not widest > 0.01:
            return ""
        return f"The shares are uncertain by up to {math.ceil(100 * widest)} percentage points."

    def sentence(self) -> str:
        """What drives the event, for the page's opening."""
        if not self.rows:
            return "No one way in which it happens was singled out."
        row = max(self.rows, key=lambda row: row["share"])
        if row["share"] > 0.99:
            return f"It comes mainly from {row['causes']}."
        return f"In about {row['share']:.0%} of cases it comes from {row['causes']}."


def find(
    problem: Problem, chance: Estimate, scenarios: np.ndarray | None, **options: Any
) -> WaysTable:
    """`options` are the event and the estimators' options."""
    if isinstance(problem, models.Hedging):
        return WaysTable() if scenarios is None else _of_hedging(problem, scenarios)
    budget = min(options["max_evaluations"], max(3 * chance.evaluations, _LEAST_BUDGET))
    options |= {"max_evaluations": budget, "rtol": max(options["rtol"], _RTOL)}
    with warnings.catch_warnings(action="ignore", category=rk.EstimateWarning):
        points = rk.design_points(problem, most=_MOST_WAYS, **options)  # the page shows its own
    rows = [
        {"way": place, "causes": _causes(problem, way)}
        | {key: getattr(way, key) for key in ("share", "share_stderr", "beta", "form", "sorm")}
        | {f"input {name}": x for name, x in zip(way.names, way.x) if problem.dim <= _MOST_INPUTS}
        for place, way in enumerate(points, 1)
        if way.beta > 0
        and way.share > 0
        and (way.beta**2 - points[0].beta ** 2) / 2 + math.log(way.share) < _UNTYPICAL
    ]
    caption = "Each way's share of the probability, and its likeliest form."
    if points.probability.warnings or not all(way.smooth for way in points):
        caption += " These are rough: see how they were computed."
    return WaysTable(rows, caption, points)


def _of_hedging(model: models.Hedging, scenarios: np.ndarray) -> WaysTable:
    """Scenarios are counted, since its switching volatility defeats the design points."""
    paths, rows = model.paths(scenarios), np.arange(len(scenarios))
    dates = np.append(np.arange(0, model.steps, model.rebalance_every), model.steps)
    changes = np.diff(paths["pnl"][:, dates]) * np.sign(paths["pnl"][:, -1:])
    largest = changes.argmax(axis=1)
    falls = np.diff(paths["price"][:, dates])[rows, largest] < 0
    counts = Counter(
        f"a {'fall' if fall else 'rise'} in the price "
        + ("after the last rebalancing" if last else "between two earlier rebalancings")
        for fall, last in zip(falls, largest == len(dates) - 2)
    )
    found = [
        {"way": place, "causes": causes, "share": (share := count / len(rows))}
        | {"share_stderr": math.sqrt(share * (1 - share) / len(rows))}
        for place, (causes, count) in enumerate(counts.most_common(), 1)
    ]
    return WaysTable(
        found, f"The {len(rows):,} scenarios below, by the move that changes the P&L most."
    )


def _causes(problem: Problem, way: DesignPoint) -> str:
    """The inputs that matter most to one way, with their values there."""
    labels, importance = (
        [f"{name} at {money(x)}" for name, x in zip(way.names, way.x)],
        way.importance,
    )
    # One step's shock means little alone, so those of a built-in model are taken by kind.
    if isinstance(problem, models.Firms):
        kinds = ["shocks to the shared volatility", "shocks to the whole market"]
        labels = np.repeat(
            kinds + ["the firms' own shocks"] * problem.firms, problem.steps
        ).tolist()
    elif isinstance(problem, models.FractionalSABR):
        kinds = ["shocks that move price and volatility together", "shocks to the volatility alone"]
        labels = np.repeat(kinds, problem.dim // 2).tolist()
    elif isinstance(problem, models.Basket):
        moves = problem.paths(way.x[None])["price"][0, :, -1] / problem.spot - 1
        names = problem.names or [f"asset {k}" for k in range(problem.dim)]
        labels = [
            f"a {abs(x):.0%} {'fall' if x < 0 else 'rise'} in {n}" for n, x in zip(names, moves)
        ]
        importance = np.abs(problem.weights * problem.spot * moves)
    parts = dict.fromkeys(labels, 0.0)
    for label, part in zip(labels, importance / importance.sum()):
        parts[label] += part
    ranked = sorted(parts, key=parts.__getitem__, reverse=True)
    needed = int(np.searchsorted(np.cumsum([parts[label] for label in ranked]), _MAIN_PART)) + 1
    *first, last = ranked[: min(needed, _MOST_CAUSES)] + (
        [f"{needed - _MOST_CAUSES:,} more"] if needed > _MOST_CAUSES else []
    )
    return f"{', '.join(first)} and {last}" if first else last


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"
