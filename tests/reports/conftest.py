import json
import textwrap

import pytest

from rarekit.reports.publish.folder import publish

# Quick to run: no sampling, and a figure that depends on every parameter.
TEMPLATE = """
# %%
import os, pathlib, time
from rarekit.core import Statistic, Run
from rarekit.reports import File
from rarekit.reports import Positive
from rarekit.reports import Seed
from rarekit.reports import page

# %% tags=["parameters"]
scale: Positive = 1.0
name: str = "Book"
data: File | None = None
fate: str = "succeed"
seed: Seed | None = 1

# %%
if fate == "raise":
    raise KeyError("no such desk")
if fate == "exit":
    raise SystemExit(0)
if fate == "die":
    os._exit(1)
if fate.startswith("hang:"):
    pathlib.Path(fate[5:]).write_text(str(os.getpid()))
    time.sleep(600)
size = float(pathlib.Path(data).read_text()) if data else 1.0
with Run(rng=seed) as run:
    noise = run.stream().normal(1)[0]
    loss = run.estimate(Statistic.of(size * scale, 0.01 * scale), method="given")
page.headline(page.Answer("loss", f"Loss of {name}", loss, "EUR"))
page.record("noise", noise)
page.record("workers", str(page.workers()))
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file in a temporary folder, which becomes the current one."""
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        path.write_text(textwrap.dedent(text), "utf-8")
        return path

    return write


@pytest.fixture
def desk(write):
    return write("desk.py", TEMPLATE)


def snapshot(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture
def earlier(tmp_path):
    """A folder that holds an earlier report."""
    files = {"report.html": b"old", "run-1/a.csv": b"old", "a.xlsx": b"old"}
    listing = json.dumps({"format": 1, "files": [*files, "../desk.py"]}).encode()
    publish(tmp_path / "out", {**files, "results.json": listing}, [])
    return tmp_path / "out"


@pytest.fixture
def no_kernel(monkeypatch):
    def start(*args, **kwargs):
        pytest.fail("a kernel was started")

    monkeypatch.setattr("rarekit.reports.execute.notebook.execute", start)
