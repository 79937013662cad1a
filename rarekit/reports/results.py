"""``results.json``: what a report found, for programs to read."""

import hashlib
import json
import platform
from collections.abc import Mapping
from importlib import metadata
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import rarekit
from rarekit.strict_json import jsonable

FORMAT = 1
NAME = "results.json"
KEY = "rarekit"  # what the results travel under, in the metadata of a notebook and its outputs


def is_estimate(value: Any) -> bool:
    return isinstance(value, rarekit.Estimate)


def fingerprint(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"name": path.name, "path": str(path), "sha256": digest}


def digests(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


def with_results(files: dict[str, bytes], found: Mapping[str, Any]) -> dict[str, bytes]:
    """`files`, and after them the ``results.json`` that holds `found` and lists them."""
    return files | {NAME: dumps({**found, "files": list(files), "files_sha256": digests(files)})}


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

    Parameters
    ----------
    path : str or path
        The file, or the report's folder.

    Raises
    ------
    ValueError
        If the file is not a report's results, or is in a format this version does not know.

    Examples
    --------
    >>> import rarekit as rk
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rk.reports.run("options", {"strikes": [50], "maturities": [1]}, out=folder).exists()
    ...     rk.reports.load(folder)["parameters"]["strikes"]
    True
    [50.0]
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
