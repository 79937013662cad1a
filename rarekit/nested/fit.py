"""The fitted inner expectation, on the basis that best predicts chains left out of the fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarekit.core import checks
from rarekit.general.problem import Problem, call_on_rows
from rarekit.nested.bases import MAX_TERMS, Basis, Given, LocalPolynomial, Polynomial, Regression

MAX_VARIABLES = 255
# Prices in cross-validation, in squared errors of one point. Among many candidates a wiggly one
# would often win by luck, so each doubling of the terms has a price. Cells pay more: their fit
# jumps at each edge, and the outer function's tangent cannot cancel an error that jumps.
_PRICE_OF_DOUBLING, _PRICE_OF_CELLS = 5, 15
_NAMED: dict[str, tuple[Basis, ...]] = {
    "auto": (Polynomial(), LocalPolynomial()),
    "polynomial": (Polynomial(),),
    "local": (LocalPolynomial(),),
}


@dataclass(frozen=True)
class Design:
    """States, each with the mean of its inner draws, their number, and its half of the sample."""

    variables: np.ndarray
    scores: np.ndarray
    means: np.ndarray
    visits: np.ndarray
    half: np.ndarray

    @staticmethod
    def joined(parts: Sequence["Design"]) -> "Design":
        columns = ([getattr(part, f.name) for part in parts] for f in fields(Design))
        return Design(*map(np.concatenate, columns))

    def take(self, rows: np.ndarray) -> "Design":
        # Each variable is contiguous, as the fits want.
        return Design(*(getattr(self, f.name).T.take(rows, axis=-1).T for f in fields(Design)))

    @property
    def fullness(self) -> float:
        """The share used of the memory that a design may take."""
        return max(len(self.means) / 2**18, self.variables.size / 2**22)


@dataclass(frozen=True)
class Regressors:
    """What the user asked to regress on: bases to choose among, and their variables."""

    bases: tuple[Basis, ...]
    features: Callable[[np.ndarray], np.ndarray] | None
    automatic: bool

    @staticmethod
    def of(basis: Any, features: Any, dim: int) -> "Regressors":
        if features is not None:
            checks.function("features", features)
        if callable(basis) and not isinstance(basis, type):
            if features is not None:
                raise ValueError("give features= or a function as basis=, not both")
            return Regressors((Given(),), basis, False)
        if isinstance(basis, str):
            bases = _NAMED[checks.choice("basis", basis, _NAMED)]
        elif isinstance(basis, Polynomial | LocalPolynomial):
            bases = (basis,)
        else:
            raise TypeError(
                "basis must be 'auto', 'polynomial', 'local', a Polynomial(...), a "
                f"LocalPolynomial(...) or a function of x that returns (n, L) values, not {basis!r}"
            )
        regressors = Regressors(bases, features, basis == "auto")
        if features is None and not regressors.automatic:
            regressors._check_size(dim)
        return regressors

    @property
    def can_grow(self) -> bool:
        return len(list(self.bases[0].sizes(1, 10**6))) > 1

    def variables(self, x: np.ndarray) -> np.ndarray:
        if self.features is None:
            return x if x.shape[1] <= MAX_VARIABLES else x[:, :0]
        name = "basis" if isinstance(self.bases[0], Given) else "features"
        values = np.asarray(self.features(x.copy()))
        if values.ndim not in (1, 2) or len(values) != len(x) or not values.size:
            raise ValueError(
                f"{name} must return a row for each input, shape ({len(x)}, k), not {values.shape}"
            )
        values = checks.array(f"{name}(x)", values).reshape(len(x), -1)
        self._check_size(values.shape[1])
        return values

    def _check_size(self, variables: int) -> None:
        if variables > MAX_VARIABLES or self.bases[0].count_terms(variables) > MAX_TERMS:
            raise ValueError(
                f"basis may have at most {MAX_VARIABLES} variables and {MAX_TERMS:,} terms, not "
                f"{self.bases[0]} on {variables} variables. Name the few that matter with features="
            )


@dataclass(frozen=True)
class _View:
    """The variables of one candidate: the design's own, or the score and a linear index of them."""

    score: bool = False
    index: Regression | None = None

    def __call__(self, variables: np.ndarray, scores: np.ndarray) -> np.ndarray:
        columns = [scores] * self.score + ([self.index.at(variables)] if self.index else [])
        return np.array(columns).T if columns else variables

    def __str__(self) -> str:
        return " and ".join(["the score"] * self.score + ["a linear index"] * bool(self.index))


@dataclass(frozen=True, repr=False)
class InnerFit:
    """The fitted E[R | x]. Call it on (n, dim) inputs that lie in the event.

    Attributes
    ----------
    basis : str
        What was chosen.
    terms, rank : int
        The number of basis functions, and how many of them the design can tell apart.
    draws : int
        The inner draws it was fitted on.
    sample : Design
        Some of the states it was fitted on, for plots.
    width : float
        The step over which the outer function's slope is taken.
    """

    basis: str
    terms: int
    rank: int
    draws: int
    _problem: Problem
    _regressors: Regressors
    _view: _View
    _curve: Regression
    _range: tuple[float, float]
    sample: Design
    width: float = 0.0

    def __call__(self, x: ArrayLike) -> np.ndarray:
        rows = checks.array("x", x, (None, self._problem.dim))
        scores = np.zeros(0)
        if self._view.score:
            scores = call_on_rows(
                "score", self._problem.score, lambda i: (rows[i].copy(),), len(rows)
            )
        return self.at(self._regressors.variables(rows), scores)

    def __repr__(self) -> str:
        return f"InnerFit({self.basis}, {self.terms} terms, {self.draws:,} draws)"

    def to_dict(self) -> dict[str, Any]:
        return {"basis": self.basis, "terms": self.terms, "rank": self.rank, "draws": self.draws}

    def at(self, variables: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The fit at states whose variables and scores are already known."""
        return self.clip(self._curve.at(self._view(variables, scores)))

    def clip(self, values: np.ndarray) -> np.ndarray:
        """A mean of R stays within the range of R, where `outer` can be trusted to work."""
        return np.clip(values, *self._range)


def fit(problem: Problem, regressors: Regressors, design: Design) -> InnerFit:
    """Choose a basis by two-fold cross-validation, then fit it to the whole design."""
    low, high = float(design.means.min()), float(design.means.max())
    bounds = low + 1e-9 * (high - low), high - 1e-9 * (high - low)
    make_view, basis = _choose(regressors, design, bounds)
    view = make_view(design)
    curve = basis.fit(view(design.variables, design.scores), design.means, design.visits)
    name = "the given functions" if isinstance(basis, Given) else repr(basis)
    name += f" in {view}" if str(view) else ""
    draws = int(design.visits.sum())
    some = design.take(np.arange(0, len(design.means), len(design.means) // 8192 + 1))
    result = InnerFit(
        name, curve.terms, curve.rank, draws, problem, regressors, view, curve, bounds, some
    )
    # The outer function's slope is a difference over this width: wider than the fit's own noise,
    # so that a kink or a jump in it is felt, and narrower than the wiggles of the basis.
    fitted = result.at(some.variables, some.scores)
    noise = np.mean(some.visits * (some.means - fitted) ** 2) * curve.rank / draws
    quartiles = float(np.ptp(np.quantile(fitted, [0.25, 0.75]))) / 1.35
    spread = min(quartiles or math.inf, float(fitted.std()))
    along_one_variable = min(curve.rank, 8) if isinstance(basis, Given) else basis.count_terms(1)
    narrow = spread / (1.5 * max(along_one_variable, 2))
    return replace(result, width=max(narrow, 2 * math.sqrt(noise), 1e-6 * (high - low)))


ViewMaker = Callable[[Design], _View]


def _choose(
    regressors: Regressors, design: Design, bounds: tuple[float, float]
) -> tuple[ViewMaker, Basis]:
    points, count = design.variables.shape
    makers: list[ViewMaker] = [partial(_view, False, False)] if count else []
    if regressors.automatic:
        with_score = regressors.features is None and _score_is_usable(design)
        with_index = 1 < count < points / 12
        makers += [
            partial(_view, score, index)
            for score, index in [(True, False), (False, True), (True, True)]
            if (with_score or not score) and (with_index or not index)
        ]
    halves = [design.take(np.flatnonzero(design.half == side)) for side in (True, False)]
    makers = makers or [partial(_view, False, False)]
    sizes: Iterator[Basis] = regressors.bases[0].sizes(count, points)
    best = math.inf, makers[0], next(sizes)
    if not regressors.can_grow or not all(len(half.means) for half in halves):
        return best[1:]
    for maker in makers:
        folds = []
        for train, test in (halves, halves[::-1]):
            view = maker(train)
            seen, unseen = view(train.variables, train.scores), view(test.variables, test.scores)
            folds.append((seen, train, unseen, test))
        found = [_climb(family, folds, bounds) for family in regressors.bases]
        error, basis = min(found, key=itemgetter(0))
        if regressors.automatic and isinstance(basis, LocalPolynomial) and basis.count_terms(1) > 8:
            found.append(_climb(LocalPolynomial(2), folds, bounds))
            error, basis = min(found, key=itemgetter(0))
        best = (error, maker, basis) if error < best[0] else best
    return best[1:]


def _climb(family: Basis, folds: list[Any], bounds: tuple[float, float]) -> tuple[float, Basis]:
    """The family's best size, and its error on the half left out."""
    variables, points = folds[0][0].shape[1], sum(len(fold[0]) for fold in folds)
    best, failures = (math.inf, family), 0
    for basis in family.sizes(variables, points):
        error = sum(_error(basis, bounds, *fold) for fold in folds)
        error *= 1 + _price(basis, variables) / points
        best, failures = ((error, basis), 0) if error < best[0] else (best, failures + 1)
        # Symmetry can make one degree useless and the next one vital.
        if failures == 2:
            break
    return best


def _price(basis: Basis, variables: int) -> float:
    doublings = math.log2(max(basis.count_terms(variables), 2))
    has_cells = isinstance(basis, LocalPolynomial) and (basis.cells or 1) > 1
    return _PRICE_OF_DOUBLING * doublings + _PRICE_OF_CELLS * has_cells


def _score_is_usable(design: Design) -> bool:
    """It must be finite, and with one input it adds nothing."""
    return design.variables.shape[1] != 1 and bool(np.isfinite(design.scores).all())


def _view(score: bool, index: bool, design: Design) -> _View:
    line = Polynomial(1).fit(design.variables, design.means, design.visits) if index else None
    return _View(score, line)


def _error(
    basis: Basis,
    bounds: tuple[float, float],
    seen: np.ndarray,
    train: Design,
    unseen: np.ndarray,
    test: Design,
) -> float:
    predicted = np.clip(basis.fit(seen, train.means, train.visits).at(unseen), *bounds)
    return float(test.visits @ (test.means - predicted) ** 2)
