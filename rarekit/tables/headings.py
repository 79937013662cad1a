"""The `columns=` option of the readers: the user's own choice of a column for each field."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rarekit.tables.cells import fold, locate, suggestion
from rarekit.tables.table import Table


def chosen_columns(
    columns: Any, fields: Sequence[str], aliases: Mapping[str, str]
) -> dict[str, str | None]:
    """The user's choices, checked, as a mapping from field to heading."""
    if not isinstance(columns, Mapping | None):
        raise TypeError(
            f"columns must be a mapping such as {{{fields[0]!r}: 'Heading'}}; got {columns!r}"
        )
    known = {field: field for field in fields} | dict(aliases)
    chosen = {}
    for field, heading in (columns or {}).items():
        if fold(str(field)) not in known and fold(str(heading)) in known:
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
