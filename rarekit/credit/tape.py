"""A loan tape: the rows of a book as its file gives them, before any model is built on them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rarekit.core import checks
from rarekit.credit import exposures, headings, labels
from rarekit.credit.book import Book, Floats
from rarekit.credit.rates import read_rates, with_default
from rarekit.credit.ratings import grade_key, open_scale, open_sheets, read_scale, scale_beside
from rarekit.credit.sector_weights import find_weights
from rarekit.tables.cells import fold, key, listing, quote
from rarekit.tables.headings import chosen_columns
from rarekit.tables.sheets import Sheet, load
from rarekit.tables.table import find_table
from rarekit.tables.totals import drop_totals

# These count as used only once a model has asked for them.
_ON_REQUEST = {"pd", "pd_std", "rating", "lgd", "lgd_std", "recovery", "correlation", "maturity"}

B = TypeVar("B", bound=Book)


class Tape:
    """The loans in a file, without totals and defaulted rows. See `read_portfolio` for the options.

    Attributes
    ----------
    table : Table
    at : dict
        The column of each field that the table has.
    used : set
        The columns that have been read.
    exposure, count, ids, names, obligor, sectors
        As `Portfolio` takes them.
    weights_are_named : bool
        Whether headings or layout mark some columns as sector weights, and not just their sum.
    """

    def __init__(
        self,
        source: Any,
        *,
        columns: Mapping[str, str | None] | None = None,
        ccf: float | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        self._source, self.decimal, self.encoding = source, decimal, encoding
        self._sheets = load(source, sheet, encoding)
        chosen = chosen_columns(columns, headings.FIELDS, headings.ALIASES, self._sheets)
        self._chosen = chosen
        table = find_table(self._sheets, lambda rows: headings.find_header(rows, chosen), decimal)
        self.table, self.at = table, (at := headings.match_columns(table, chosen))
        exposures.settle_amounts(table, at, chosen, ccf)
        self.used = {k for field, k in at.items() if field not in _ON_REQUEST}
        named = list(dict.fromkeys(at[f] for f in ("id", "obligor", "name") if f in at))
        needed = at.get("pd", at.get("rating"))
        drop_totals(table, self.column("exposure"), named, needed=needed, count=at.get("count"))
        if "defaulted" in at:
            exposures.set_aside_defaults(table, at, chosen)
        self.exposure = exposures.read_exposure(table, at, ccf)
        self.count = exposures.read_count(table, at, chosen)
        self.ids = labels.read_ids(table, at, chosen)
        self.names = table.texts(at["name"]) if "name" in at else None
        if self.names and self.ids:
            self.names = [name or label for name, label in zip(self.names, self.ids)]
        self.obligor = (
            labels.read_obligors(table, at["obligor"], self.count) if "obligor" in at else None
        )
        self._weight_columns, self._weights, self.weights_are_named = find_weights(
            table, at, chosen
        )
        if "sector" in at and at["sector"] in self._weight_columns:
            del at["sector"]  # "Sector 1" heads weights
        self.sectors = labels.read_sectors(table, at["sector"]) if "sector" in at else None

    def column(self, field: str) -> int:
        """The position of a field's column, which then counts as used."""
        if field not in self.at:
            apart = f". {self.table.beside[:-1]}" if self.table.beside else ""
            raise self.table.error(headings.missing(self.table, field) + apart)
        self.used.add(self.at[field])
        return self.at[field]

    def rates(self, field: str, what: str, default: float | None) -> Floats | None:
        """A column of fractions, with `default` in its blanks or in its place."""
        if default is not None:
            default = checks.number(field, default, 0, 1)
        if field not in self.at:
            return None if default is None else np.full(len(self.exposure), default)
        values = read_rates(self.table, self.column(field), what, gaps=True)
        return with_default(self.table, self.at[field], values, field, default)

    def pd(self, ratings: Any = None, pools: bool = False) -> Floats:
        """Each row's PD, from its own column or else from its rating. A pool's may exceed 1."""
        table, pd = self.table, np.full(len(self.exposure), np.nan)
        if ratings is not None:
            self.column("rating")
        if "rating" not in self.at or ("pd" in self.at and any(table.texts(self.at["pd"]))):
            pd = read_rates(table, self.column("pd"), "PD", gaps=ratings is not None, pools=pools)
        if len(blank := np.flatnonzero(np.isnan(pd))) or ratings is not None:
            scale = self._scale(ratings)
            if len(blank) < len(pd):
                table.note(
                    f"The rating scale fills only the {len(blank):,} blanks in the PD column. To "
                    "use it for every row, pass columns={'pd': None}."
                )
            pd[blank] = np.array([*scale.values()])[self.grades([*scale], blank.tolist())]
        self.note_possible_obligor(pd)
        return pd

    def note_possible_obligor(self, pd: Floats) -> None:
        """Warn of a column that was not read, but groups the loans as a borrower's id would."""
        named = [label for label in self.obligor or () if label]
        if "obligor" not in self._chosen and len(set(named)) == len(named):
            labels.note_possible_obligor(self.table, self._unused(), pd)

    def labels(self) -> dict[str, Any]:
        """The rows' labels, as every kind of book takes them."""
        return {name: getattr(self, name) for name in ("ids", "names", "obligor", "sectors")}

    def beside(self, given: Any, option: str) -> list[Sheet]:
        """The sheets of an option that is a mapping, a file, or a sheet of the book's own file."""
        return open_sheets(given, option, self._source, self.encoding)

    def _scale(self, ratings: Any) -> dict[str, float]:
        if ratings is not None:
            found = open_scale(self.beside(ratings, "ratings"), self.decimal)
        elif (beside := scale_beside(self._sheets, self.decimal)) is not None:
            found = beside
            self.table.note(f"The PDs come from the rating scale in {found.label}.")
        else:
            raise self.table.error(
                "the book has ratings but no PDs. Pass ratings=, with the PD of each grade: a "
                "mapping such as {'BBB': 0.002}, a file or the name of a sheet. If a column does "
                "hold PDs, name it with columns={'pd': ...}",
                column=self.at["rating"],
            )
        scale = read_scale(found)
        for note in found.cautions:
            self.table.note(f"Rating scale: {note}")
        return scale

    def grades(
        self, known: Sequence[str], rows: Sequence[int] | None = None, shown: Sequence[str] = ()
    ) -> NDArray[np.int64]:
        """The position of each row's rating among the `known` grades, in any letter case.

        An error lists those, or else `shown`.
        """
        table, column = self.table, self.column("rating")
        if "rating" not in self._chosen:
            others = [k for k in self.at.values() if k != column]
            headings.refuse_rivals(
                table, "rating", headings.candidates(table.header, "rating", others)[1]
            )
        given, position = table.texts(column), {grade_key(str(g)): k for k, g in enumerate(known)}
        found = {label: position.get(grade_key(label)) if label else None for label in set(given)}
        rows = range(len(given)) if rows is None else rows
        if (row := next((k for k in rows if found[given[k]] is None), None)) is not None:
            # The nearest spelling is another grade with another PD, so none is suggested.
            choices = listing(map(str, shown or known), 25)
            problem = f"the rating {quote(given[row])} is not one of {choices}"
            raise table.error(problem if given[row] else "the rating is empty", row, column)
        return np.array([found[given[k]] for k in rows], dtype=np.int64)

    def lgd(self, default: float | None = None) -> Floats:
        """Each row's mean loss given default."""
        if "recovery" in self.at and "lgd" not in self.at:
            self.table.note("The LGD is one minus the recovery rate.", quiet=True)
            recovery = read_rates(self.table, self.column("recovery"), "recovery rate", gaps=True)
            lgd = np.round(1 - recovery, 15)
            return with_default(self.table, self.at["recovery"], lgd, "lgd", default)
        if (given := self.rates("lgd", "loss given default", default)) is not None:
            return given
        self.table.note("There is no LGD column, so a default loses the whole exposure.")
        return np.ones(len(self.exposure))

    def lgd_std(self, lgd: Floats, default: float | None = None) -> Floats:
        """The standard deviation of each row's LGD, which is 0 if none is given."""
        std = self.rates("lgd_std", "standard deviation", default)
        if std is None:
            return np.zeros(len(lgd))
        limit = np.sqrt(lgd * (1 - lgd))
        if len(wrong := np.flatnonzero((std > 0) & (std >= limit))):
            row = int(wrong[0])
            raise self.table.error(
                f"an LGD with the mean {lgd[row]:g} cannot have lgd_std={std[row]:g}: its standard "
                f"deviation must be 0" + f", or below {limit[row]:.4g}" * bool(limit[row]),
                row,
                self.at.get("lgd_std"),
            )
        return std

    def weights(self) -> tuple[list[str], Floats]:
        """The sectors that have a column of weights, and each row's weights in them."""
        self.used.update(self._weight_columns)
        names = (self.table.header[k] for k in self._weight_columns)
        bare = [re.sub(r"(?i)^w(eight)?[ _]+(?=\D)|[ _]+weight$", "", name) for name in names]
        return bare, self._weights

    def _unused(self) -> list[int]:
        return [k for k, name in enumerate(self.table.header) if name and k not in self.used]

    def close(self, book: B) -> B:
        """The book with all notes on its reading, after a warning of those that could matter."""
        table, unused = self.table, self._unused()
        for note in book.notes:
            table.note(note)
        if unused:
            shown = listing((quote(table.header[k]) for k in unused), 12)
            table.note(f"Columns not used: {shown}.", quiet=True)
        for k in unused:
            is_currency = key(table.header[k]) in ("currency", "ccy", "currencycode")
            if is_currency and len(found := sorted(set(map(fold, set(table.texts(k)))) - {""})) > 1:
                table.note(
                    f"The book lists several currencies ({listing(found).upper()}), but the "
                    "exposures were added as they stand. Convert them if they are not in one."
                )
        spacers = [k for k, name in enumerate(table.header) if not (name or any(table.texts(k)))]
        if any(min(self.used) < k < max(self.used) for k in spacers):
            table.note("The columns on both sides of an empty one were read as one table.")
        table.warn(stacklevel=4)
        return book.with_notes(table.notes)
