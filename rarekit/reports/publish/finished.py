"""Finished runs, kept so that a failure or an interruption costs only the others."""

import hashlib
import json
import shutil
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

from rarekit.reports import results
from rarekit.reports.plan import Job, Plan

FOLDER = ".unpublished"


class FinishedRuns:
    """The runs that wait in the output folder to be published, and those of a sweep already there.

    A run is found by its key, which sums up all that was known to decide it before it started.
    """

    def __init__(self, plan: Plan) -> None:
        self.folder = plan.out / FOLDER
        self.fingerprint = cache(results.fingerprint)  # of each file as it was at the start
        self._common = [plan.template.sha256, str(plan.folder), results.versions()]
        self._published = {}
        with suppress(OSError, ValueError, KeyError, TypeError):
            runs = results.load(plan.out)["runs"] if plan.is_sweep else []
            self._published = {run["key"]: plan.out / run["folder"] for run in runs}

    def key(self, job: Job) -> str:
        decisive = [*self._common, job.parameters, [self.fingerprint(path) for path in job.inputs]]
        return hashlib.sha256(json.dumps(decisive).encode()).hexdigest()[:16]

    def seed(self) -> int | None:
        """The seed that was drawn for the runs that wait, which the rest must share."""
        with suppress(OSError, ValueError):
            return int((self.folder / "seed").read_text())
        return None

    def find(self, job: Job) -> dict[str, bytes] | None:
        """The job's files, if they are whole and no file that it read has changed since."""
        key = self.key(job)
        for folder in filter(None, (self.folder / key, self._published.get(key))):
            with suppress(OSError, ValueError, KeyError, TypeError):
                found = results.load(folder)
                names = [Path(name).name for name in found["files"]]
                files = {name: (folder / name).read_bytes() for name in names}
                read = found["inputs"] + found["opened"]
                if (
                    found["key"] == key
                    and results.digests(files) == found["files_sha256"]
                    and all(self.fingerprint(Path(one["path"])) == one for one in read)
                ):
                    return files | {results.NAME: (folder / results.NAME).read_bytes()}
        return None

    def keep(self, job: Job, files: dict[str, bytes], drawn_seed: int | None) -> None:
        partial, whole = self.folder / uuid.uuid4().hex, self.folder / self.key(job)
        partial.mkdir(parents=True)
        if drawn_seed is not None:
            (self.folder / "seed").write_text(str(drawn_seed))
        for name, data in files.items():
            (partial / name).write_bytes(data)
        shutil.rmtree(whole, ignore_errors=True)
        partial.rename(whole)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
