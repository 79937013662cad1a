"""Bonds whose value follows their rating, as in CreditMetrics (Gupton, Finger and Bhatia, 1997)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rarekit.credit.book import BookLabels, FactorBook, Floats, Labels, columns, labels, require
from rarekit.credit.portfolio import stressed
from rarekit.credit.ratings import grade_key
from rarekit.credit.transitions import Transitions


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Migration(FactorBook):
    """A book that loses when its obligors are downgraded or default, and gains when they rise.

    An obligor's variable ``a_i.Z + sqrt(1 - |a_i|^2) e`` is cut into bands with the chances of its
    row of `transitions`, default lowest. A row's loss is its value if its rating is unchanged, less
    its value in the new state.

    Parameters
    ----------
    values : (rows, states) array or DataFrame
        Each row's value at the horizon in each state, best first and default last. A DataFrame
        whose columns are the states may have them in any order.
    rating : sequence of text
        Each row's rating today, in any letter case.
    transitions : DataFrame
        The chance of each state (the columns) from each rating (the index), as published; see
        `read_transitions`, which also reads one from a file.
    loadings, factor_names, factor_basis, ids, names, sectors, obligor, notes
        As for `Portfolio`. An obligor's rows move together, from the rating of the largest.

    Examples
    --------
    >>> import pandas as pd
    >>> import rarekit as rk
    >>> matrix = pd.DataFrame([[90, 9, 1], [10, 85, 5]], ["A", "B"], ["A", "B", "D"])
    >>> values = [[100, 90, 40], [105, 100, 40]]
    >>> bonds = rk.credit.Migration(values, ["A", "B"], matrix, loadings=0.5)
    >>> round(bonds.expected_loss, 6)
    4.0
    """

    values: Floats
    rating: tuple[str, ...]
    transitions: Transitions

    def __init__(
        self,
        values: Any,
        rating: Labels,
        transitions: Any,
        loadings: ArrayLike = 0.0,
        *,
        factor_names: Labels = None,
        factor_basis: ArrayLike | None = None,
        **row_labels: Unpack[BookLabels],
    ) -> None:
        matrix = Transitions.of(transitions)
        grades = labels("rating", [rating] if isinstance(rating, str) else rating, None) or ()
        headings = {grade_key(str(name)): name for name in getattr(values, "columns", ())}
        if set(map(grade_key, matrix.states)) <= set(headings):
            values = values[[headings[grade_key(state)] for state in matrix.states]]
        matrices = {"values": values, "loadings": loadings}
        start, values, loadings = columns(matrices, rating=matrix.positions(grades))
        if values.shape[1] != len(matrix.states):
            raise ValueError(
                f"values must have one column for each state ({', '.join(matrix.states)}), "
                f"but its shape is {values.shape}"
            )
        largest = np.abs(values).max(axis=1)
        require("every one of values", largest, largest < 1e100, "finite")
        start = start.astype(int)
        exposure, count = np.abs(values[np.arange(len(values)), start]), np.ones(len(values))
        super().__init__(exposure, count, loadings, factor_names, factor_basis, **row_labels)
        rating = tuple(matrix.states[k] for k in self._of_main_loan("ratings", start))
        self._store(values=values, rating=rating, transitions=matrix)
        self._store(notes=(*self.notes, *matrix.notes))

    @property
    def pd(self) -> Floats:
        """Each row's chance of default."""
        return np.asarray(self.states()[0][0])

    def expected_losses(self, dof: float | None = None) -> Floats:
        chances, losses = self.states()
        return np.asarray((chances * losses).sum(axis=0))

    def stressed_loss(self, level: float) -> float:
        chances, losses = self.states()
        below = stressed(np.minimum(np.cumsum(chances, axis=0), 1), self.loadings, level)
        return float((np.diff(below, axis=0, prepend=0) * losses).sum())

    def states(self) -> tuple[Floats, Floats]:
        start = self.transitions.positions(self.rating)
        unchanged = self.values[np.arange(len(self)), start]
        return self.transitions.chances[start].T[::-1], unchanged - self.values.T[::-1]
