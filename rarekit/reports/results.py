"""``results.json``: what a report found, for programs to read."""

import dataclasses
import hashlib
import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import rarekit

FORMAT = 1
NAME = "results.json"


def is_estimate(value: Any) -> bool:
    return isinstance(value, rarekit.Estimate)


def jsonable(value: Any) -> Any:
    """`value` as strict JSON, in which NaN and the infinities are null."""
    if is_estimate(value):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "columns"):
        return jsonable(flat(value).to_dict("records"))
    if hasattr(value, "to_dict"):
        return jsonable(value.to_dict())
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if dataclasses.is_dataclass(value):
        return jsonable(vars(value))
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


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


def fingerprint(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"name": path.name, "path": str(path), "sha256": digest}


def versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "numba", "pandas", "matplotlib", "papermill")
    return {
        "rarekit": rarekit.__version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in packages},
    }


def dumps(results: Mapping[str, Any]) -> bytes:
    return (json.dumps(jsonable(results), indent=1, allow_nan=False) + "\n").encode()


def load(path: str | PathLike[str]) -> dict[str, Any]:
    """Read a report's ``results.json``, given the file or its folder.

    Raises
    ------
    ValueError
        If the file is not a report's results, or is in a format this version does not know.
    """
    file = Path(fspath(path))
    file = file / NAME if file.is_dir() else file
    try:
        results = json.loads(file.read_bytes())
    except ValueError as error:
        raise ValueError(f"{file} is not JSON: {error}.") from None
    found = results.get("format") if isinstance(results, dict) else None
    if found != FORMAT:
        raise ValueError(f"{file} has format {found!r}; this rarekit reads format {FORMAT}.")
    return results
