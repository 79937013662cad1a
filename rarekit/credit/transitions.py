"""Rating transition matrices, as the agencies publish them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rarekit.credit.headings import holds_numbers
from rarekit.credit.ratings import grade_key
from rarekit.tables import Table, layout
from rarekit.tables.cells import Cell, text
from rarekit.tables.delimited import is_value
from rarekit.tables.sheets import Sheet
from rarekit.tables.table import find_table

MAX_STATES = 40
_DEFAULT = {"d", "default", "def", "defaulted", "defaults", "dflt", "sd/d", "d/sd"}
_NOT_RATED = {"nr", "n.r.", "n/r", "notrated", "unrated", "wr", "wd", "withdrawn"}
_GROUPS = {"ccc/c": ["CCC", "CC", "C"], "caa-c": ["Caa", "Ca", "C"], "ca-c": ["Ca", "C"]}
_TOTAL = {"total", "sum", "count", "issuers", "issuercount", "obligors"}
# The agencies' letters, best first. Each may be followed by a notch or a range, as in CCC/C.
_LETTERS = ("aaa", "aa", "a", "bbb", "baa", "bb", "ba", "b", "ccc", "caa", "cc", "ca", "c")
# However coarsely a matrix is printed, rounding explains no more than this of a row's sum.
_MOST_ROUNDING = 0.02


class Transitions(NamedTuple):
    """States, best first and default last, and the chance of moving from each to each.

    A state with no row in the source has a row of NaN. `notes` say what was adjusted.
    """

    states: tuple[str, ...]
    chances: np.ndarray
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Any) -> Transitions:
        """Check a DataFrame of ratings by states, and make each row a distribution."""
        if isinstance(table, Transitions):
            return table
        if not hasattr(table, "columns"):
            raise TypeError(
                "transitions must be a DataFrame with the ratings as its index and the states as "
                f"its columns, not {type(table).__name__}; read_transitions reads one from a file"
            )
        if all(isinstance(cell, str) for cell in table.iloc[:, 0]):
            table = table.set_index(table.columns[0])
        try:
            matrix = table.to_numpy(dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"transitions must hold only numbers, with the ratings as its index: {error}"
            ) from None
        return cls.published(list(map(str, table.index)), list(map(str, table.columns)), matrix)

    @classmethod
    def read(cls, sheets: list[Sheet], decimal: str | None) -> Transitions:
        """The same from a file, whose rows start with their ratings or else follow its columns."""
        table = find_table(sheets, _find_header, decimal)
        # S&P prints standard deviations in brackets, which read as negative, below each row.
        bracketed = (k for k, row in enumerate(table.rows) if not row[0] and _is_bracketed(row))
        table.drop(bracketed, "standard deviations", quiet=True)
        names = [re.sub(r"\W*%\W*$", "", name) for name in table.header]
        filled = [k for k, name in enumerate(names) if name or any(table.texts(k))]
        states = {grade_key(name) for name in names if name}
        side = next((k for k in filled[:2] if grade_key(table.texts(k)[0]) in states), None)
        if side is None and not holds_numbers(table, filled[0]):
            side = filled[0]
        columns = [k for k in filled if (side is None or k > side) and not _is_remark(table, k)]
        if not columns or (side is None and len(table.rows) > len(columns)):
            raise table.error("each row must start with its rating, and each state be a column")
        headings = [names[k] for k in columns]
        ratings = headings[: len(table.rows)] if side is None else table.texts(side)
        matrix = np.column_stack([table.numbers(k, gaps=True) for k in columns])
        try:
            found = cls.published(ratings, headings, np.nan_to_num(matrix))
        except ValueError as error:
            raise table.error(str(error)) from None
        return found._replace(notes=(*table.cautions, *found.notes))

    @classmethod
    def published(cls, ratings: list[str], headings: list[str], matrix: np.ndarray) -> Transitions:
        """The same from labels and numbers, which are percentages or fractions."""
        columns = [k for k, name in enumerate(headings) if grade_key(name) not in _TOTAL]
        rows = [k for k, name in enumerate(ratings) if grade_key(name) not in _TOTAL | _NOT_RATED]
        ratings, headings = [ratings[k] for k in rows], [headings[k].strip() for k in columns]
        rated = [grade_key(name) not in _NOT_RATED for name in headings]
        states = tuple(name for name, kept in zip(headings, rated) if kept)
        start = _starts(ratings, states)
        matrix = _as_fractions(matrix[np.ix_(rows, columns)], ratings, headings)
        notes, kept = [], matrix[:, rated].sum(axis=1, keepdims=True)
        if not kept.all():
            raise ValueError(f"transitions has no rated state to follow {ratings[kept.argmin()]!r}")
        if not all(rated):
            notes.append("Moves to 'not rated' were shared among the other states, in proportion.")
        elif np.abs(kept - 1).max() > 1e-9:
            notes.append("Rounded rows of the transition matrix were scaled to add up to 1.")
        chances = np.full((len(states), len(states)), np.nan)
        chances[start] = matrix[:, rated] / kept
        _check_order(states, chances)
        chances[-1] = np.eye(len(states))[-1]
        return cls(states, chances, tuple(notes))

    def spellings(self) -> dict[str, int]:
        """The states that have a row, and then their notches: BBB+ and Baa1, or CC in CCC/C."""
        known = self._rated()
        taken = set(map(grade_key, self.states))
        for state, k in list(known.items()):
            for letters in _GROUPS.get(grade_key(state), [state] * state.isalpha()):
                notches = (letters + notch for notch in ("", "+", "-", "1", "2", "3"))
                known |= {name: k for name in notches if grade_key(name) not in taken}
        return known

    def positions(self, ratings: Sequence[str]) -> np.ndarray:
        """Each rating's position among the states."""
        known = {grade_key(state): k for state, k in self._rated().items()}
        found = {rating: known.get(grade_key(rating), -1) for rating in set(ratings)}
        positions = np.array([found[rating] for rating in ratings], int)
        if (positions < 0).any():
            row = int(positions.argmin())
            raise ValueError(
                f"rating {ratings[row]!r} at position {row} has no row in transitions, which has "
                + ", ".join(self._rated())
            )
        return positions

    def _rated(self) -> dict[str, int]:
        """The position of each state that has a row."""
        return {self.states[k]: int(k) for k in np.flatnonzero(~np.isnan(self.chances[:, 0]))}


def _is_remark(table: Table, column: int) -> bool:
    """Whether a column holds words and no numbers. One of blanks or dashes holds zeros."""
    return not (holds_numbers(table, column) or any(map(is_value, table.column(column))))


def _is_bracketed(row: list[Cell]) -> bool:
    return all(text(cell).startswith("(") for cell in row if cell != "")


def _find_header(rows: list[list[Cell]]) -> int | None:
    """A row of states, which the rows below it start with. They may be numbers."""
    labels = {
        k: [grade_key(text(cell)) for cell in row if cell != ""]
        for k, row in enumerate(rows)
        if not layout.is_units(row)
    }
    for (k, header), (_, below) in pairwise(labels.items()):
        is_text = "" in rows[k][:1] or any(label[:1].isalpha() for label in header)
        if is_text and len(header) > 1 and not set(below[:2]).isdisjoint(header):
            return k
    return None


def _starts(ratings: list[str], states: tuple[str, ...]) -> list[int]:
    """The state that each row starts from."""
    position = {grade_key(state): k for k, state in enumerate(states)}
    if not 2 <= len(position) == len(states) <= MAX_STATES or not ratings:
        raise ValueError(f"transitions needs 2 to {MAX_STATES} different states, not {states}")
    position = dict.fromkeys(_DEFAULT, len(states) - 1) | position
    start = [position.get(grade_key(rating), -1) for rating in ratings]
    for rating, k in zip(ratings, start):
        if k < 0 or start.count(k) > 1:
            raise ValueError(
                f"each row of transitions must be a different one of the states "
                f"{', '.join(states)}, and {rating!r} is not"
            )
    return start


def _check_order(states: tuple[str, ...], chances: np.ndarray) -> None:
    """States in another order would put the bands of an obligor's variable in the wrong places."""
    *ratings, last = keys = list(map(grade_key, states))
    letters = [re.sub(r"[-+/\d].*", "", name) for name in keys]
    ranks = [_LETTERS.index(name) for name in letters[:-1] if name in _LETTERS]
    pds = chances[:-1, -1][~np.isnan(chances[:-1, -1])]
    # D is an ordinary grade on a scale that runs A, B, C, D, E and then has a default of its own.
    early_default = _DEFAULT.intersection(ratings) - ({"d"} if last in _DEFAULT else set())
    if len(ranks) == len(ratings):
        is_ordered = ranks == sorted(ranks)
    else:
        is_ordered = not len(pds) or last not in _DEFAULT or pds[0] <= pds[-1]
    if early_default or not is_ordered:
        raise ValueError(f"the states must run from the best to default, not {', '.join(states)}")
    # With no row to show that nobody leaves it, a state called CCC is sooner a rating.
    is_rating = chances[-1, -1] < 1 or (np.isnan(chances[-1, -1]) and letters[-1] in _LETTERS)
    if is_rating and last not in _DEFAULT:
        raise ValueError(
            f"the last state of transitions must be default, not the rating {states[-1]!r}. Add a "
            "column 'D' with each rating's chance of default"
        )


def _as_fractions(matrix: np.ndarray, ratings: list[str], headings: list[str]) -> np.ndarray:
    """The matrix in fractions, if its rows add up to 1 or 100 but for rounding."""
    for row, column in np.argwhere(~(matrix >= 0))[:1]:
        raise ValueError(
            f"the chance of moving from {ratings[row]!r} to {headings[column]!r} must be 0 or "
            f"more, not {matrix[row, column]:g}"
        )
    sums = matrix.sum(axis=1)
    whole = 100 if np.median(sums) > 10 else 1
    digits = next((d for d in range(6) if np.allclose(matrix, matrix.round(d), 0, 1e-12)), 6)
    slack = np.clip(len(headings) * 10.0**-digits / 2 / whole, 1e-3, _MOST_ROUNDING)
    for row in np.flatnonzero(np.abs(sums / whole - 1) > slack)[:1]:
        advice = "Check for a missing or extra column, such as 'not rated'"
        if np.allclose(matrix.sum(axis=0), whole, _MOST_ROUNDING):
            advice = "Its columns do, so transpose it: each row must start from one rating"
        raise ValueError(
            f"the row {ratings[row]!r} of transitions adds up to {sums[row]:.6g}, not {whole}. "
            + advice
        )
    return matrix / whole
