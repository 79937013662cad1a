"""Putting finished files in the output folder, without harm to what is there."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from rarekit.reports import results


def check_writable(out: Path) -> None:
    """Refuse a folder that cannot be written before the work is done, and without making it."""
    existing = next(path for path in (out, *out.parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write to {out}: {error.strerror}. Choose another folder with --out."
        ) from None


def publish(out: Path, files: Mapping[str, bytes], protected: Iterable[Path]) -> None:
    """Write every file in full, and only then rename them all into place.

    Files that the previous report listed as its own are removed, so that none is left stale.
    """
    keep = set(protected)
    for name in files:
        if (out / name).resolve() in keep or (out / name).is_dir():
            raise ValueError(f"The report would overwrite {out / name}. Choose another --out.")
    stale = _previous(out) - {out / name for name in files}
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as staging:
        for number, data in enumerate(files.values()):
            with Path(staging, str(number)).open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            for name in files:
                (out / name).parent.mkdir(exist_ok=True)
            for number, name in enumerate(files):
                Path(staging, str(number)).replace(out / name)
            for path in stale:
                if path.resolve() not in keep:
                    with suppress(OSError):
                        path.unlink()
                        path.parent.rmdir()  # only succeeds for a sweep's emptied run folder


def _previous(out: Path) -> set[Path]:
    try:
        paths = {out / name for name in results.load(out / results.NAME)["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    return {path for path in paths if out.resolve() in path.resolve().parents}


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the moment in which old and new files are mixed."""
    main = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if main else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in signals}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
