"""Results as the values that strict JSON has. Internal."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any


def _spelled_out(value: Any) -> Any:
    if type(value).__name__ in ("NaTType", "NAType"):  # pandas' missing date and missing value
        return None
    if dataclasses.is_dataclass(value):
        return jsonable(vars(value))
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def jsonable(value: Any, otherwise: Callable[[Any], Any] = _spelled_out) -> Any:
    """`value` as strict JSON, in which NaN and the infinities are null.

    `otherwise` converts whatever is not a number, text, container, array, table or result.
    """
    if isinstance(value, Mapping):
        return {str(key): jsonable(item, otherwise) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [jsonable(item, otherwise) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "columns"):
        return jsonable(flat(value).to_dict("records"), otherwise)
    if hasattr(value, "to_dict"):
        return jsonable(value.to_dict(), otherwise)
    if hasattr(value, "tolist"):
        return jsonable(value.tolist(), otherwise)
    return otherwise(value)


def flat(rows: Any) -> Any:
    """A DataFrame whose index, unless it only counts the rows, has become columns."""
    import pandas as pd

    frame = pd.DataFrame(rows)
    if isinstance(frame.columns, pd.MultiIndex):
        frame.columns = [" ".join(map(str, levels)) for levels in frame.columns]
    if frame.index.names == [None]:
        counts = pd.api.types.is_integer_dtype(frame.index)
        return frame.reset_index(drop=True) if counts else frame.rename_axis("").reset_index()
    return frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
