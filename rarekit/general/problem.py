"""Any model, as a score of independent standard normals."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rarekit.core import Run, checks
from rarekit.core.marginals import Marginal

MAX_DIM = 100_000
# `check` scores this many rows twice, unless that would take over a quarter of the budget.
_CHECKED_ROWS = 6
# Two scores of one row may differ by this share of the scores' range, as a solver's do.
_HARMLESS_NOISE = 1e-3
Weights = Callable[[np.ndarray], Mapping[str, np.ndarray]]


class Problem:
    """A model given by a vectorised score of random inputs.

    Parameters
    ----------
    score : callable
        Maps an (n, dim) array of inputs to n numbers. It is called from several threads at
        once, and must give the same number whenever it is given the same row.
    dim : int, optional
        The number of inputs, at most 100,000. Without `marginals` they are standard normal.
    marginals : sequence of frozen scipy.stats laws, optional
        The law of each input, or one law for all `dim` of them.
    correlation : (dim, dim) array or float, optional
        The correlation matrix of the inputs' Gaussian copula, or one value for every pair.
    sensitivity_weights : callable, optional
        Maps inputs to {name: d log density / d parameter, for each row}; see `sensitivities`.

    Attributes
    ----------
    dim, normals : int
        The number of inputs, and of the independent standard normals that they are made from.
    names : tuple of str or None
        The inputs' names.

    Examples
    --------
    >>> from scipy import stats
    >>> claims = Problem(lambda x: x.sum(axis=1), marginals=[stats.lognorm(1)] * 3, correlation=0.3)
    >>> claims.dim
    3
    """

    def __init__(
        self,
        score: Callable[[np.ndarray], np.ndarray],
        dim: int | None = None,
        *,
        marginals: Sequence[Any] | None = None,
        correlation: Any = None,
        sensitivity_weights: Weights | None = None,
    ) -> None:
        self.score = checks.function("score", score)
        laws = None if marginals is None else _as_list(marginals, dim)
        if dim is None and laws is None and np.ndim(correlation) != 2:
            raise ValueError("give dim= (standard normal inputs) or marginals=")
        if dim is None:
            dim = len(correlation if laws is None else laws)
        self.dim = checks.integer("dim", dim, 1, MAX_DIM)
        if laws is not None and len(laws) != self.dim:
            raise ValueError(f"dim is {self.dim}, but marginals has {len(laws)} laws")
        self.normals = self.dim
        self.names: tuple[str, ...] | None = None
        self._marginals = _grouped(laws or [])
        self._root = None if correlation is None else _root(correlation, self.dim)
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
        x = z.copy() if self._root is None else self._root @ z
        for marginal, rows in self._marginals:
            x[rows] = marginal.from_normal(x[rows])
        return x.T

    def evaluate(self, z: np.ndarray) -> np.ndarray:
        """The n scores of C-contiguous (normals, n) normals. A compiled model overrides this."""
        return call_on_rows(
            "score", self.score, lambda rows: (self.inputs(z[:, rows]),), z.shape[1]
        )

    _evaluate = evaluate

    def signed_scores(self, z: np.ndarray, sign: float) -> np.ndarray:
        """`sign * evaluate(z)`, as a new array. A NaN is an error that shows its input."""
        scores = self.evaluate(z)
        if np.isnan(scores).any():
            row = self.inputs(z[:, np.isnan(scores)][:, :1].copy())[0]
            raise ValueError(f"score returned NaN for the input {_shown(row)}")
        return sign * scores

    def check(self, run: Run) -> None:
        """Raise if a row's score depends on anything but the row. It costs `run` 12 evaluations."""
        if run.remaining < 8 * _CHECKED_ROWS:
            return
        run.spend(2 * _CHECKED_ROWS)
        z = np.random.default_rng(0).standard_normal((self.normals, _CHECKED_ROWS))
        together = self.signed_scores(z, 1.0)
        # Each row now has another place and other neighbours.
        halves = np.array_split(z[:, ::-1], 2, axis=1)
        apart = np.concatenate([self.signed_scores(half.copy(), 1.0) for half in halves])[::-1]
        if (row := _first_difference(together, apart)) is None:
            return
        if _first_difference(together, self.signed_scores(z, 1.0)) is None:
            slip = (
                "It depends on the other rows, or on its place among them. Look for a max, sum, "
                "mean, sort or cumsum that lacks axis=1, or for noise drawn from a fixed seed."
            )
        else:
            slip = (
                "It draws its own random numbers, or remembers earlier calls. Make each random "
                "number one more input, or use rk.nested.expectation for an inner simulation."
            )
        raise ValueError(
            f"score gave {together[row]:.6g} and then {apart[row]:.6g} for the same input "
            f"{_shown(self.inputs(z)[row])}. {slip}"
        )


def _first_difference(first: np.ndarray, second: np.ndarray) -> int | None:
    """The first place where two sets of scores differ by more than rounding."""
    finite = first[np.isfinite(first)] if np.isfinite(first).any() else np.zeros(1)
    with np.errstate(over="ignore"):
        rounding = 1e-5 if (finite.astype(np.float32) == finite).all() else 1e-11
    same = np.isclose(second, first, rounding, _HARMLESS_NOISE * np.ptp(finite) + 1e-14)
    return None if same.all() else int(same.argmin())


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an rk.Problem(score, dim=...), not {problem!r}")
    return problem


def call_on_rows(
    name: str,
    function: Callable[..., Any],
    arguments: Callable[[slice], tuple[np.ndarray, ...]],
    count: int,
    finite: bool = False,
) -> np.ndarray:
    """One number per row from a user's function, or an error that shows an offending input."""
    try:
        result = function(*arguments(slice(None)))
    except Exception as error:
        row = arguments(_failing_row(function, arguments, count))[0][0]
        message = f"{name} raised {type(error).__name__}: {error}\nfor the input {_shown(row)}"
        raise _restated(error, message) from error
    values = np.asarray(result)
    if values.dtype.kind not in "biuf" or values.shape not in ((count,), (count, 1)):
        x = arguments(slice(None))[0]
        raise ValueError(
            f"{name} must return one real number per row, shape ({count},), for an input of shape "
            f"{x.shape}, but returned {type(result).__name__} of shape {values.shape} and type "
            f"{values.dtype}. The first row was {_shown(x[0])}"
        )
    values = values.astype(float, copy=False).reshape(count)
    if finite and not np.isfinite(values).all():
        bad = int(np.argmin(np.isfinite(values)))
        row = arguments(slice(bad, bad + 1))[0][0]
        word = "NaN" if np.isnan(values[bad]) else values[bad]
        raise ValueError(f"{name} returned {word} for the input {_shown(row)}")
    return values


def _failing_row(function: Callable[..., Any], arguments: Callable[..., Any], count: int) -> slice:
    first = 0
    while count > 1:
        half = count // 2
        try:
            function(*arguments(slice(first, first + half)))
            first, count = first + half, count - half
        except Exception:
            count = half
    return slice(first, first + 1)


def _restated(error: Exception, message: str) -> Exception:
    """The user's own exception type with a fuller message, where the type allows that."""
    try:
        return type(error)(message)
    except Exception:
        return RuntimeError(message)


def _shown(row: np.ndarray) -> str:
    return np.array2string(row, separator=", ", threshold=60, max_line_width=sys.maxsize)


def _as_list(marginals: Any, dim: int | None) -> list[Any]:
    if hasattr(marginals, "cdf"):
        return [marginals] * checks.integer("dim", 1 if dim is None else dim, 1, MAX_DIM)
    if isinstance(marginals, str | Mapping) or not np.iterable(marginals):
        raise TypeError(f"marginals must be a list of frozen scipy.stats laws, not {marginals!r}")
    if not (laws := list(marginals)):
        raise ValueError("marginals must not be empty")
    return laws


def _grouped(laws: list[Any]) -> list[tuple[Marginal, list[int]]]:
    """Rows that share a law are mapped in one call, since each SciPy call is slow to start."""
    groups: dict[str, tuple[Marginal, list[int]]] = {}
    for row, law in enumerate(laws):
        family, key = type(getattr(law, "dist", None)), str(id(law))
        if family.__module__.startswith("scipy.") and family.__name__.endswith("_gen"):
            key = repr((family, law.args, law.kwds))
        if key not in groups:
            groups[key] = Marginal(law, f"marginals[{row}]"), []
        groups[key][1].append(row)
    return list(groups.values())


def _root(correlation: Any, dim: int) -> np.ndarray:
    matrix = checks.correlation("correlation", correlation, dim, definite=False)
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # Perfectly dependent inputs.
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
