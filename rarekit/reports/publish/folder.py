"""Putting finished files in the output folder, without harm to what is there."""

import json
import os
import shutil
import signal
import threading
import uuid
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from rarekit.reports import results
from rarekit.reports.errors import ReportError

# Nothing here uses `tempfile`. On Windows its folders are for their owner alone, as are files moved
# out of them, and in a folder that cannot be written it tries two billion names before it gives up.
_STAGING, _JOURNAL = ".partial-", "files.json"


def check_writable(out: Path) -> None:
    """Refuse a folder that cannot be written before the work is done, and without making it."""
    existing = next(path for path in (out, *out.parents) if os.path.exists(path))
    trial = existing / f"{_STAGING}{uuid.uuid4().hex}"
    try:
        trial.mkdir()
        trial.rmdir()
    except OSError as error:
        raise ValueError(
            f"Cannot write to {out}: {error.strerror}. Choose another folder with --out."
        ) from None


def check_ours(out: Path, names: Iterable[str], protected: Collection[Path]) -> None:
    """Refuse to replace an input, or anything that an earlier report did not write."""
    ours = _previous(out)
    for name in names:
        path = out / name
        foreign = os.path.lexists(path) and name not in ours
        if foreign or path.is_dir() or path.resolve() in protected:
            why = "which no report in that folder wrote" if foreign else "which it needs"
            raise ValueError(
                f"The report would overwrite {path}, {why}. Move it, or choose another --out."
            )


def publish(out: Path, files: Mapping[str, bytes], protected: Collection[Path]) -> None:
    """Put every file in place and remove the rest of the previous report, or change nothing."""
    check_ours(out, files, protected)
    previous = _previous(out)
    stale = [
        name
        for name in previous
        if name not in files and (out / name).is_file() and (out / name).resolve() not in protected
    ]
    staging = out / f"{_STAGING}{uuid.uuid4().hex}"
    path = out
    try:
        with ExitStack() as undo:
            staging.mkdir(parents=True)
            undo.callback(shutil.rmtree, staging, ignore_errors=True)
            for number, (name, data) in enumerate(files.items()):
                path = out / name
                _write(staging / f"new-{number}", data)
            # Should the power fail part of the way, the next report must know these files as ours.
            _write(staging / _JOURNAL, json.dumps([*files, *stale]).encode())
            with _uninterrupted(), ExitStack() as rollback:
                for number, name in enumerate([*files, *stale]):
                    path = out / name
                    new = staging / f"new-{number}" if name in files else None
                    _swap(path, new, staging / f"old-{number}", previous.get(name), rollback)
                rollback.pop_all()
    except OSError as error:
        hint = " If a program has it open, close it." if isinstance(error, PermissionError) else ""
        raise ReportError(
            f"Cannot write {path}: {error.strerror or error}.{hint} Earlier outputs are unchanged."
        ) from error
    for leftover in out.glob(f"{_STAGING}*"):
        shutil.rmtree(leftover, ignore_errors=True)
    for name in stale:
        with suppress(OSError):
            (out / name).parent.rmdir()  # only succeeds for a sweep's emptied run folder


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _swap(path: Path, new: Path | None, old: Path, digest: str | None, rollback: ExitStack) -> None:
    """Replace or remove one file, and tell `rollback` how to bring it back from `old`."""
    if not path.parent.exists():
        path.parent.mkdir()
        rollback.callback(path.parent.rmdir)
    if existed := path.exists():
        shutil.copy2(path, old)
    if new:
        new.replace(path)
    else:
        path.unlink()
    rollback.callback(lambda: old.replace(path) if existed else path.unlink())
    if existed and digest not in (None, results.fingerprint(old)["sha256"]):
        edited = path.with_stem(f"{path.stem}.edited-{datetime.now():%Y%m%d-%H%M%S}")
        shutil.copy2(old, edited)
        rollback.callback(edited.unlink)
        warnings.warn(f"{path} had been edited, so it is kept as {edited.name}.", stacklevel=2)


def _previous(out: Path) -> dict[str, str | None]:
    """The files that earlier reports wrote here, each with its hash if that is on record."""
    ours: dict[str, str | None] = {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        found = results.load(out / results.NAME)
        ours = dict.fromkeys([results.NAME, *found["files"]]) | found.get("files_sha256", {})
    for journal in out.glob(f"{_STAGING}*/{_JOURNAL}"):
        with suppress(OSError, ValueError):
            ours |= dict.fromkeys(json.loads(journal.read_bytes()))
    inside = out.resolve()
    return {name: ours[name] for name in ours if inside in (out / name).resolve().parents}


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
