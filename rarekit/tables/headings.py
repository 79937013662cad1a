"""The `columns=` option of the readers: the user's own choice of a column for each field."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rarekit.tables.cells import fold, locate, suggestion, text
from rarekit.tables.sheets import Sheet
from rarekit.tables.table import MAX_TITLE_ROWS, Table


def chosen_columns(
    columns: Any, fields: Sequence[str], aliases: Mapping[str, str], sheets: list[Sheet]
) -> dict[str, str | None]:
    """The user's choices, checked, as a mapping from field to heading."""
    if not isinstance(columns, Mapping | None):
        raise TypeError(
            f"columns must be a mapping such as {{{fields[0]!r}: 'Heading'}}; got {columns!r}"
        )
    known = {field: field for field in fields} | dict(aliases)
    tops = (row for sheet in sheets for row in sheet.rows[:MAX_TITLE_ROWS]) if columns else ()
    chosen, present = {}, {fold(text(cell)) for row in tops for cell in row}
    for field, heading in (columns or {}).items():
        first, second = fold(str(field)), fold(str(heading))
        if second in known and (first not in known or (first in present and second not in present)):
            field, heading = str(heading), field  # the direction of DataFrame.rename
        if fold(str(field)) not in known:
            raise ValueError(
                f"columns names the unknown field {field!r}; the fields are {', '.join(fields)}"
            )
        if isinstance(heading, list | tuple):
            heading = ", ".join(map(str, heading))
        chosen[known[fold(field)]] = None if heading is None else " ".join(str(heading).split())
    return chosen


def column_called(table: Table, heading: str, field: str) -> int:
    """The position of the one column with this heading. One with none is called "column 3"."""
    names = [table.name(k) for k in range(len(table.header))]
    if (column := locate(heading, names)) is None:
        hint = suggestion(heading, table.header if any(table.header) else names)
        raise table.error(f"there is no column {heading!r} for {field}. {hint}")
    if names.count(heading) > 1:
        raise table.error(f"more than one column is called {heading!r}")
    return column
