"""What `risk` returns, and the ledger that carries a model's figures back to the book's labels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rarekit.core import Breakdown, Estimate, Risk
from rarekit.credit.book import Book
from rarekit.credit.fourier import Sectors
from rarekit.credit.model import LossModel

if TYPE_CHECKING:
    import pandas as pd

_NO_FACTORS = Breakdown((), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CreditRisk(Risk):
    """A `Risk` with what is needed to allocate a book's capital.

    Attributes
    ----------
    shares : mapping of DataFrame
        By obligor, "es" and "exposure" as shares of the book's, the "stderr" of the first, and
        their "ratio". Above 1, a name brings more risk for each unit lent than the book's average.
    concentration : DataFrame
        By level, the book's `basel_var` as "basel", VaR less that as "add_on", and its "stderr".
    causes : mapping of DataFrame
        For a `Migration`, the parts of ES from "default" and from "downgrade", net of upgrades.
    """

    _book: Book | None = None
    _causes: Mapping[float, Breakdown] = field(default_factory=dict)

    @cached_property
    def shares(self) -> Mapping[float, pd.DataFrame]:
        if (book := self._book) is None:
            return {}
        held = np.bincount(book.borrower, book.exposure * book.count) / (book.total_exposure or 1)
        shares = {q: parts / self.es[q].value for q, parts in self.obligor_contributions.items()}
        return {
            q: part.assign(exposure=held, ratio=part["es"] / held) for q, part in shares.items()
        }

    @cached_property
    def concentration(self) -> pd.DataFrame:
        import pandas as pd

        book, rows = self._book, {}
        for level, var in self.var.items():
            basel = np.nan if book is None else book.basel_var(level)
            rows[level] = {"basel": basel, "add_on": var.value - basel, "stderr": var.stderr}
        return pd.DataFrame(rows).T.rename_axis("level")

    @cached_property
    def causes(self) -> Mapping[float, pd.DataFrame]:
        import pandas as pd

        return {
            level: pd.DataFrame({"es": values, "stderr": errors}, pd.Index(labels, name="cause"))
            for level, (labels, values, errors) in self._causes.items()
        }


class Ledger:
    """Collects each level's estimates, and its contributions by row, obligor and sector.

    Each of those is a sum of the model's columns. A sum of one column has that column's error; the
    others are the rows of `groups`, whose errors must be measured.
    """

    def __init__(self, book: object, model: LossModel | Sectors, wanted: bool) -> None:
        self.wanted, self.certain, self._expected_loss = wanted, model.certain, model.expected_loss
        self.offset = math.fsum(model.offset)
        self.var: dict[float, Estimate] = {}
        self.es: dict[float, Estimate] = {}
        self._book = book if isinstance(book, Book) else None
        self._labels: list[tuple[str, ...]] = [("pool",), ("pool",), ()]
        members = [np.zeros(1, int), np.zeros(1, int), np.zeros(0, int)]
        if isinstance(book, Book):
            sectors, sector = np.unique(np.array(book.sectors or (), object), return_inverse=True)
            self._labels = [book.ids, book.obligor_ids, tuple(sectors)]
            members = [np.arange(len(book)), book.borrower, sector]
        sums = sparse.vstack(
            [
                sparse.csr_array(
                    (np.ones(len(k)), (k, np.arange(len(k)))), (len(names), len(model.offset))
                )
                for k, names in zip(members, self._labels)
            ],
            format="csr",
        )
        self._sums, self._offsets = sums @ model.split, sums @ model.offset
        self._several = np.flatnonzero(np.diff(self._sums.indptr) > 1)
        self.groups = self._sums[self._several]
        self._tables: list[dict[float, Breakdown]] = [{}, {}, {}]
        self._factors: dict[float, Breakdown] = {}
        self._causes: dict[float, Breakdown] = {}

    def enter(
        self, level: float, parts: np.ndarray, errors: np.ndarray, factors: Breakdown = _NO_FACTORS
    ) -> None:
        """Take the parts of ES and their errors: of the columns, the groups, then any causes."""
        if not self.wanted:
            return
        groups, columns = self.groups.shape
        values, stderr = self._offsets + self._sums @ parts[:columns], self._sums @ errors[:columns]
        stderr[self._several] = errors[columns : columns + groups]
        ends = np.cumsum([len(labels) for labels in self._labels])
        for table, labels, end in zip(self._tables, self._labels, ends):
            mine = slice(end - len(labels), end)
            table[level] = Breakdown(labels, values[mine], stderr[mine])
        self._factors[level] = factors
        if len(errors) > columns + groups:
            causes = parts[-2:] + np.array([0, self.offset])
            self._causes[level] = Breakdown(("default", "downgrade"), causes, errors[-2:])

    def result(self, curve: np.ndarray) -> CreditRisk:
        """Everything entered, with this exceedance curve."""
        positions, obligors, sectors = self._tables
        return CreditRisk(
            self._expected_loss,
            self.var,
            self.es,
            _positions=positions,
            _obligors=obligors,
            _sectors=sectors,
            _factors=self._factors,
            _curve=curve,
            _book=self._book,
            _causes=self._causes,
        )
