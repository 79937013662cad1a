"""An IPython extension that logs the files that a notebook's code opens.

A finished run can stand in for a new one only while all that it read is unchanged, and a model may
import a module or load a file that no parameter names.
"""

import importlib.util
import os
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any

LOG_VARIABLE = "RAREKIT_REPORT_OPENED"
# Software and the system's own files. Versions are on record, and caches change by themselves.
_SOFTWARE = (sysconfig.get_path("stdlib"), Path(__file__).parents[2])
_SYSTEM = ("/proc", "/sys", "/etc", "/usr/lib", "/usr/share", "/System")
_CACHES = {".cache", ".config", ".matplotlib", "site-packages", "dist-packages", "__pycache__"}
_CACHE_SUFFIXES = (".nbi", ".nbc")


def load_ipython_extension(shell: Any) -> None:
    log = os.open(os.environ[LOG_VARIABLE], os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("open", "sqlite3.connect") and isinstance(arguments[0], str | os.PathLike):
            writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT)
            with suppress(OSError, ValueError):  # an error here would be taken for the user's
                path = os.fsencode(os.path.abspath(arguments[0]))
                os.write(log, (b"w" if writes else b"r") + path + b"\0")

    sys.addaudithook(note)


def files_read(log: Path) -> list[Path]:
    """The user's files in the log, less those that the run wrote itself."""
    entries = set(os.fsdecode(log.read_bytes()).split("\0")[:-1])
    names = {entry[1:] for entry in entries if f"w{entry[1:]}" not in entries}
    paths = {Path(_source_of(name)) for name in names}
    roots = {Path(root) for root in (*_SOFTWARE, *_SYSTEM, log.parent)}
    return sorted(
        path
        for path in paths
        if _CACHES.isdisjoint(path.parts)
        and path.suffix not in _CACHE_SUFFIXES
        and roots.isdisjoint(path.parents)
        and os.path.isfile(path)
        and os.access(path, os.R_OK)
    )


def _source_of(name: str) -> str:
    """An import opens only the bytecode, if that is up to date."""
    try:
        return importlib.util.source_from_cache(name)
    except ValueError:
        return name
