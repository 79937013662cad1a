"""Whole reports on real kernels: outputs, failures, interruptions and clusters."""

import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import nbformat
import openpyxl
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client

import rarekit as rk
from rarekit import reports
from rarekit.cli import main
from rarekit.reports import runner
from rarekit.reports.execute import cluster
from rarekit.reports.plan import make_plan
from rarekit.reports.publish.folder import publish

MANUAL = Path(__file__).parents[2] / "docs" / "reports.md"


def snapshot(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture
def earlier(tmp_path):
    files = {"report.html": b"old", "run-1/a.csv": b"old"}
    listing = json.dumps({"format": 1, "files": [*files, "../desk.py"]}).encode()
    publish(tmp_path / "out", {**files, "results.json": listing}, [])
    return tmp_path / "out"


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_report_in_an_unfriendly_home(desk, write, monkeypatch):
    data = write("size.txt", "250")
    write("jupyter/kernels/python3/kernel.json", '{"argv": ["false"], "display_name": "foreign"}')
    monkeypatch.setenv("JUPYTER_PATH", str(data.parent / "jupyter"))
    for variable in ("HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(data / "unwritable"))  # below a file: even root cannot
    name = '<script>"A$" \\ é</script>'
    arguments = ["-p", "data", "size.txt", "-p", "name", name, "-p", "scale", "1e-6"]
    result = CliRunner().invoke(main, ["report", "desk.py", *arguments, "--out", "a {b}"])
    assert result.exit_code == 0, result.output
    assert "2.50000e-4 (95% interval 2.49980e-4 to 2.50020e-4)" in result.stdout

    out = Path("a {b}")
    assert sorted(p.name for p in out.iterdir()) == ["report.html", "report.ipynb", "results.json"]
    found = reports.load(out)
    assert (found["format"], found["seed"], found["parameters"]["name"]) == (1, 1, name)
    assert found["estimates"]["loss"]["value"] == pytest.approx(250e-6)
    assert found["inputs"][0]["sha256"] == hashlib.sha256(b"250").hexdigest()
    page = (out / "report.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and str(data.parent) not in page
    notebook = nbformat.read(out / "report.ipynb", 4)
    nbformat.validate(notebook)
    assert notebook.metadata.papermill.parameters["scale"] == 1e-6


def test_a_plain_notebook_is_a_template_and_its_warnings_come_first(write):
    cells = [
        nbformat.v4.new_markdown_cell("# Mine\nThe square $n^2$."),
        nbformat.v4.new_code_cell("n = 2", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell("import matplotlib.pyplot as plt\nplt.plot([n]); print(n**2)"),
        nbformat.v4.new_code_cell("import warnings\nwarnings.warn('thin data')"),
    ]
    source = write("mine.ipynb", nbformat.writes(nbformat.v4.new_notebook(cells=cells)))
    out = reports.run(source, {"n": 111})
    page = (out / "report.html").read_text("utf-8")
    assert page.index("<msup>") < page.index("thin data") < page.index("12321") < page.index("<img")
    assert "matplotlib.pyplot" not in page
    assert (reports.load(out)["title"], reports.load(out)["warnings"]) == ("Mine", ["thin data"])


def test_the_template_in_the_manual(write):
    source = re.search(r"```py\n(# %%.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    out = reports.run(write("options_desk.py", source), {"strikes": [0.6, 0.8]})
    low, high = (row["Price"]["value"] for row in reports.load(out)["values"]["prices"])
    assert 0 < low < high
    assert openpyxl.load_workbook(out / "prices.xlsx").active["B3"].value == pytest.approx(high)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-s", "fate", "succeed,raise"], "Run 2 (fate: raise): KeyError: 'no such desk'"),
        (["-p", "fate", "die"], "The kernel stopped"),
    ],
)
def test_a_failure_leaves_earlier_outputs_whole(desk, earlier, arguments, message):
    before = snapshot(earlier)
    result = CliRunner().invoke(main, ["report", "desk.py", *arguments, "--out", str(earlier)])
    assert result.exit_code == 1
    assert message in result.stderr and "Traceback" not in result.output
    assert snapshot(earlier) == before


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_ends_the_kernel_and_leaves_earlier_outputs_whole(desk, earlier):
    before, mark = snapshot(earlier), desk.with_name("pid")
    command = [sys.executable, "-m", "rarekit", "report", "desk.py", "-p", "fate", f"hang:{mark}"]
    # A background shell's children inherit an ignored SIGINT, but not a handled one.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([*command, "--out", earlier], stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, previous)
    try:
        wait_until(lambda: mark.exists() and mark.read_text())
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == 130
    assert message.strip() == "Interrupted. Earlier outputs are unchanged."
    assert has_ended(int(mark.read_text()))
    assert snapshot(earlier) == before


def test_a_full_disk_leaves_earlier_outputs_whole(earlier, monkeypatch):
    before, room = snapshot(earlier), iter([True, False])

    def fsync(descriptor):
        if not next(room):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        publish(earlier, {"report.html": b"new", "results.json": b"new"}, [])
    assert snapshot(earlier) == before


def test_only_the_previous_reports_files_are_replaced(desk, earlier):
    (earlier / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="would overwrite"):
        publish(earlier, {"notes.txt": b"new"}, [earlier / "notes.txt"])
    publish(earlier, {"report.html": b"new", "results.json": b"{}"}, [])
    assert sorted(p.name for p in earlier.iterdir()) == ["notes.txt", "report.html", "results.json"]
    assert desk.exists()


def test_an_edit_that_keeps_size_and_time_is_seen(write):
    path = write("model.py", "value = 1")
    stamp = path.stat()
    assert reports.load_object(f"{path}:value") == 1
    path.write_text("value = 2")
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert reports.load_object(f"{path}:value") == 2
    with pytest.raises(ValueError, match="Did you mean 'value'"):
        reports.load_object(f"{path}:valeu")
    with pytest.raises(ValueError, match=r"model\.py, line 2: ZeroDivisionError"):
        reports.load_object(f"{write('model.py', 'a = 1' + chr(10) + '1 / 0')}:a")


def test_a_single_run_samples_on_the_cluster_with_the_same_bits(write, scheduler):
    path = write("mine.py", "def score(x):\n    return x.sum(axis=1)")
    parameters = {"model": f"{path}:score", "dim": 2, "above": 3, "tail_levels": [], "scenarios": 0}
    found = reports.load(reports.run("tail", parameters, scheduler=scheduler))
    local = rk.probability(rk.Problem(lambda x: x.sum(axis=1), 2), above=3, rng=1, workers=1)
    assert found["estimates"]["probability"]["value"] == local.value
    with Client(scheduler, set_as_default=False) as client:
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_sweep_on_a_cluster_that_cannot_see_the_inputs(desk, write, scheduler, monkeypatch):
    data, spread = write("size.txt", "10"), cluster.spread

    def hide_the_file(plan, jobs, *arguments):
        # The workers are told of a path that does not exist, as on another machine.
        class Elsewhere(type(data)):
            def read_bytes(self):
                return b"10"

            def __reduce__(self):
                return Path, (str(self),)

        moved = Elsewhere(data.parent / "gone" / data.name)
        jobs = [
            replace(job, inputs=[moved], parameters={**job.parameters, "data": str(moved)})
            for job in plan.jobs
        ]
        return spread(plan, dict(enumerate(jobs)), *arguments)

    monkeypatch.setattr(runner.cluster, "spread", hide_the_file)
    out = reports.run(desk, {"data": data}, sweep={"scale": [3, 1]}, scheduler=scheduler)
    runs = reports.load(out)["runs"]
    assert [run["estimates"]["loss"]["value"] for run in runs] == [30, 10]
    assert [run["values"]["workers"] for run in runs] == ["1", "1"]
    assert {run["inputs"][0]["sha256"] for run in runs} == {hashlib.sha256(b"10").hexdigest()}
    page = (out / "report.html").read_text("utf-8")
    assert re.findall(r'href="(run[^"]+)"', page) == ["run-1/report.html", "run-2/report.html"]
    assert (out / "run-2/report.ipynb").exists() and "30.00" in page and "<img" in page
    assert openpyxl.load_workbook(out / "sweep.xlsx").active["D2"].value == 30


def test_abandoning_a_sweep_ends_the_remote_kernels(desk, scheduler):
    mark = desk.with_name("pid")
    plan = make_plan(str(desk), {}, {"fate": [f"hang:{mark}", "raise"]}, None)
    outcomes = cluster.spread(plan, dict(enumerate(plan.jobs)), scheduler, None)
    number, error = next(outcomes)
    assert number == 1 and "no such desk" in str(error) and "KeyError" in error.details
    wait_until(lambda: mark.exists() and mark.read_text())
    outcomes.close()
    wait_until(lambda: has_ended(int(mark.read_text())))
