"""DataFrames, JSON and Parquet as a header and rows of cells."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from rarekit.tables.cells import Cell, TableError, plain

JSON_START = re.compile(rb'[\xef\xbb\xbf\xfe\xff\s]*(\[\s*[\[{\]]|\{\s*["}])')  # after any BOM


def frame_rows(frame: Any) -> Iterator[tuple[int, list[Cell]]]:
    """Column labels, then rows numbered by position. An index that only counts is left out."""
    index = frame.index
    levels = range(index.nlevels) if any(index.names) or index.dtype.kind not in "iu" else ()
    series = [index.get_level_values(k) for k in levels] + [column for _, column in frame.items()]
    columns = [
        ["" if absent else plain(value) for value, absent in zip(column, column.isna().tolist())]
        for column in series
    ]
    for level in range(frame.columns.nlevels):
        labels = [index.names[k] for k in levels] + list(frame.columns.get_level_values(level))
        row = list(map(plain, labels))
        for k, label in enumerate(row):
            if str(label).startswith("Unnamed: ") and columns[k].count("") == len(frame):
                row[k] = ""  # pandas has named an empty column, which may part two tables
        yield -1, row
    yield from enumerate(map(list, zip(*columns)))


def from_json(content: str, label: str, check_size: Callable[[str, int, int], None]) -> Any:
    """A DataFrame from a list of records, or from one record to a line."""
    import pandas as pd

    content = content.lstrip("\ufeff").strip()
    check_size(label, content.count("{") - 1, content.count('":') // max(content.count("{"), 1))
    try:
        found = json.loads(content)
    except (ValueError, RecursionError) as error:
        try:
            found = [json.loads(line) for line in content.split("\n") if line.strip()]
        except (ValueError, RecursionError):
            raise TableError(f"{label} is not valid JSON: {error}") from None
    if isinstance(found, dict):  # such as {"status": "ok", "data": [...]}
        lists = [part for part in found.values() if _are_records(part)]
        found = lists[0] if len(lists) == 1 else found
    if _are_records(found):
        check_size(label, len(found), len(set().union(*found)))
        return pd.DataFrame(found, dtype=object)
    raise TableError(
        f'{label} is JSON, but not a list of records such as [{{"id": 1, "pd": 0.02}}]. '
        "In pandas, to_json(orient='records') writes one"
    )


def _are_records(found: Any) -> bool:
    return isinstance(found, list) and {type(record) for record in found} == {dict}


def from_parquet(
    data: bytes, label: str, check_size: Callable[[str, int, int], None], max_bytes: int
) -> Any:
    """A DataFrame from a Parquet file, whose size is checked before it is unpacked."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise TableError(f"{label} is a Parquet file, which needs `pip install pyarrow`") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        check_size(label, file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > max_bytes:
            raise TableError(f"{label} unpacks to over {max_bytes:,} bytes, the limit")
        return file.read(use_pandas_metadata=True).to_pandas()
    except (ArrowException, OSError) as error:
        raise TableError(f"{label} is not a readable Parquet file ({error})") from error
