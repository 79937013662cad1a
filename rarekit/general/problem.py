"""Any model, as a score of independent standard normals."""

import reprlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from rarekit.core import Run, checks
from rarekit.core.laws import Marginal, is_one_marginal
from rarekit.general.calling import Pace, RowByRow, call_on_rows, shown
from rarekit.general.copula import Copula
from rarekit.general.purity import check_purity

MAX_DIM = 100_000
# An estimate depends on a far tail if this share of its weight lies there, besides twice the
# share that chance alone would put on a sample's extreme.
_DEPENDENT_SHARE = 0.03
# Inputs are mapped this many at a time. Larger temporaries cost more in page faults than the map.
_TILE = 8192
Weights = Callable[[np.ndarray], Mapping[str, np.ndarray]]


class Problem:
    """A model given by a score of random inputs.

    Parameters
    ----------
    score : callable
        Maps an (n, dim) array of inputs to n numbers. It is called from several threads at
        once, and must give the same number whenever it is given the same row.
    dim : int, optional
        The number of inputs, at most 100,000. Without `marginals` they are standard normal.
    marginals : sequence or dict, optional
        For each input a frozen scipy.stats law, a number, or a 1-D sample or ECDF. One law or
        sample serves all `dim` inputs. A dict's keys are the `names`.
    correlation : (dim, dim) array or float, optional
        The correlation matrix of the inputs' copula, or one value for every pair.
    dof : float, optional
        The degrees of freedom of a t copula. Without them the copula is Gaussian.
    names : sequence of str, optional
        What tables, plots and sensitivities call the inputs.
    vectorized : bool
        False if `score` takes one row of `dim` inputs and returns one number.
    sensitivity_weights : callable, optional
        Maps inputs to {name: d log density / d parameter, for each row}; see `sensitivities`.

    Attributes
    ----------
    dim, normals : int
        The number of inputs, and of the independent standard normals that they are made from.
    names : tuple of str or None
        The inputs' names.
    marginals, copula
        The inputs' laws and their dependence, as the estimators read them.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarekit as rk
    >>> laws = [stats.lognorm(1)] * 3
    >>> claims = rk.Problem(lambda x: x.sum(axis=1), marginals=laws, correlation=0.3)
    >>> claims.dim
    3
    """

    def __init__(
        self,
        score: Callable[[np.ndarray], Any],
        dim: int | None = None,
        *,
        marginals: Any = None,
        correlation: Any = None,
        dof: float | None = None,
        names: Sequence[str] | None = None,
        vectorized: bool = True,
        sensitivity_weights: Weights | None = None,
    ) -> None:
        checks.function("score", score)
        self.score = score if checks.flag("vectorized", vectorized) else RowByRow(score)
        laws = None if marginals is None else _listed(marginals, dim)
        if isinstance(marginals, Mapping):
            if names is not None:
                raise ValueError("give names= or a dict of marginals, not both")
            names = list(marginals)
        if dim is None and laws is None and np.ndim(correlation) != 2:
            raise ValueError("give dim= (standard normal inputs) or marginals=")
        if dim is None:
            dim = len(correlation if laws is None else laws)
        self.dim = checks.integer("dim", dim, 1, MAX_DIM)
        if laws is not None and len(laws) != self.dim:
            raise ValueError(f"dim is {self.dim}, but marginals has {len(laws)} laws")
        self.names = None if names is None else _checked_names(names, self.dim)
        self.copula = Copula(self.dim, _in_order(correlation, self.names), dof)
        self.normals = self.copula.normals
        self.marginals: list[Marginal] = []
        read: dict[int, Marginal] = {}
        sharing: dict[Any, list[int]] = {}
        for row, law in enumerate(laws or []):
            if id(law) not in read:
                read[id(law)] = Marginal(law, self._label(row))
            self.marginals.append(read[id(law)])
            sharing.setdefault(read[id(law)].map, []).append(row)
        self._groups = [_Group(self.marginals, rows) for rows in sharing.values()]
        self._pace = Pace()
        if sensitivity_weights is not None:
            self.sensitivity_weights = checks.function("sensitivity_weights", sensitivity_weights)

    def __init_subclass__(cls, **keywords: Any) -> None:
        # Version 0.1 called `evaluate` `_evaluate`. A subclass may override or call either.
        super().__init_subclass__(**keywords)
        spellings = ("evaluate", "_evaluate")
        method = next(vars(c)[name] for c in cls.__mro__ for name in spellings if name in vars(c))
        for name in spellings:
            if name not in vars(cls):
                setattr(cls, name, method)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"

    def inputs(self, z: np.ndarray) -> np.ndarray:
        """The (n, dim) inputs, in the user's units, for (normals, n) normals. A new array."""
        x = self.copula.dependent(z)
        for group in self._groups:
            group.apply(x)
        return x.T

    def evaluate(self, z: np.ndarray) -> np.ndarray:
        """The n scores of C-contiguous (normals, n) normals. A compiled model overrides this.

        Within a run, a slow score raises `Stopped` once the run's time is up.
        """
        if isinstance(self.score, RowByRow):
            return self.score(self.inputs(z))
        return self._pace(self._scores, z)

    _evaluate = evaluate

    def signed_scores(self, z: np.ndarray, sign: float) -> np.ndarray:
        """`sign * evaluate(z)`, as a new array. A NaN is an error that shows its input."""
        scores = self.evaluate(z)
        if np.isnan(scores).any():
            row = self.inputs(z[:, np.isnan(scores)][:, :1].copy())[0]
            raise ValueError(f"score returned NaN for the input {shown(row)}")
        return sign * scores

    def check(self, run: Run) -> None:
        """Raise if a row's score depends on anything but the row. It costs 12 or 60 evaluations."""
        check_purity(run, partial(self.signed_scores, sign=1.0), self.inputs, self.normals)

    def depth_warning(
        self, z: np.ndarray, weights: np.ndarray | None = None, probability: float = 1.0
    ) -> str | None:
        """A warning if an event depends on a part of an input's law that is not known.

        `z` are (normals, n) points in the event, with their `weights`.
        """
        normals = self.copula.dependent(z) if self._groups else z
        weights = np.ones(z.shape[1]) if weights is None else np.abs(weights)
        for group in self._groups:
            # A sample's extremes are ordinary values, which any event holds by chance.
            tails = special.ndtr(-np.array(group.first.map.depths)) * group.first.empirical
            for side, depth, tail in zip((-1, 1), group.first.map.depths, tails):
                shares = (side * normals[group.rows] > depth) @ weights
                if shares.sum() > (_DEPENDENT_SHARE + 2 * len(shares) * tail) * weights.sum():
                    return group.first.doubt(side, self._label(group.rows[shares.argmax()]))
            # A value beyond the data is likelier than the event, and might have caused it.
            if probability < tails.min():
                return group.first.doubt(1, self._label(group.rows[0]))
        return None

    def _label(self, row: int) -> str:
        return f"marginals[{repr(self.names[row]) if self.names else row}]"

    def _scores(self, z: np.ndarray) -> np.ndarray:
        return call_on_rows(
            "score", self.score, lambda rows: (self.inputs(z[:, rows]),), z.shape[1]
        )


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an rk.Problem(score, dim=...), not {problem!r}")
    return problem


def _listed(marginals: Any, dim: int | None) -> list[Any]:
    if is_one_marginal(marginals):
        return [marginals] * checks.integer("dim", 1 if dim is None else dim, 1, MAX_DIM)
    if isinstance(marginals, str):
        raise TypeError(f"marginals must be a list of frozen scipy.stats laws, not {marginals!r}")
    if not (laws := list(marginals.values() if isinstance(marginals, Mapping) else marginals)):
        raise ValueError("marginals must not be empty")
    return laws


def _checked_names(names: Any, dim: int) -> tuple[str, ...]:
    listed = tuple(names) if np.iterable(names) and not isinstance(names, str | Set) else None
    if listed is None or not all(isinstance(name, str) and name for name in listed):
        raise TypeError(f"names must be a list of strings, not {reprlib.repr(names)}")
    if len(listed) != dim:
        raise ValueError(f"dim is {dim}, but names has {len(listed)} names")
    if (most := Counter(listed).most_common(1)[0])[1] > 1:
        raise ValueError(f"names must all differ, but {most[0]!r} is there {most[1]} times")
    return tuple(map(str, listed))


def _in_order(correlation: Any, names: tuple[str, ...] | None) -> Any:
    """A DataFrame whose labels are the inputs' names, in the inputs' order."""
    if names and all(set(names) <= set(axis) for axis in getattr(correlation, "axes", [()])):
        return correlation.loc[list(names), list(names)]
    return correlation


class _Group:
    """The inputs that share one map, and go through it together."""

    def __init__(self, marginals: Sequence[Marginal], rows: list[int]) -> None:
        self.first, self.rows = marginals[rows[0]], np.array(rows)
        self._loc, self._scale = np.array([(marginals[i].loc, marginals[i].scale) for i in rows]).T

    def apply(self, x: np.ndarray) -> None:
        step = max(_TILE // max(x.shape[1], 1), 1)
        for start in range(0, len(self.rows), step):
            part = slice(start, start + step)
            values = self.first.map.function(x[self.rows[part]])
            values *= self._scale[part, None]
            values += self._loc[part, None]
            x[self.rows[part]] = values
