"""Whole reports on real kernels: outputs, failures, interruptions and clusters."""

import hashlib
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import nbformat
import openpyxl
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import rarekit as rk
from rarekit import reports
from rarekit.cli import main
from rarekit.reports import runner
from rarekit.reports.execute import cluster
from rarekit.reports.plan import make_plan
from tests.reports.conftest import snapshot

MANUAL = Path(__file__).parents[2] / "docs" / "templates.md"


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


@pytest.mark.parametrize(("fate", "message"), [("die", "kernel stopped"), ("exit", "sys.exit")])
def test_a_failure_leaves_earlier_outputs_whole(desk, earlier, fate, message):
    before = snapshot(earlier)
    result = CliRunner().invoke(main, ["report", "desk.py", "--fate", fate, "--out", str(earlier)])
    assert result.exit_code == 1
    assert message in result.stderr and "Traceback" not in result.output
    assert snapshot(earlier) == before


def test_an_exit_is_an_error_before_a_kernel_starts_too(write, no_kernel):
    path = write("model.py", "a = 1\nimport sys\nsys.exit(0)")
    with pytest.raises(ValueError, match=r"model\.py, line 3: the file calls sys.exit"):
        reports.load_object(f"{path}:a")
    with pytest.raises(reports.ReportError, match=r"sys\.exit"):
        reports.run(write("quits.py", '# %% tags=["check"]\nraise SystemExit'))


def test_a_sweep_redoes_only_what_failed_or_read_a_file_that_changed(write, earlier):
    write(
        "sweep.py",
        """
        # %% tags=["parameters"]
        desk = "a"
        seed: int | None = None

        # %%
        import importlib, pathlib
        with open("log", "a") as log:
            log.write(desk)
        print(pathlib.Path("a.txt").read_text() if desk == "a" else importlib.import_module(desk).x)
        """,
    )
    write("a.txt", "first"), write("b.py", "1 / 0"), write("c.py", "x = 1")
    before = snapshot(earlier)

    def command():
        Path("log").write_text("")
        result = CliRunner().invoke(main, ["report", "sweep.py", "-s", "desk=a,b,c", "-o", "out"])
        return result, Path("log").read_text()

    result, done = command()
    assert (result.exit_code, done) == (1, "abc")
    assert "Run 2 (desk: b): ZeroDivisionError" in result.stderr and "2 of 3 runs" in result.stderr
    assert before.items() <= snapshot(earlier).items()

    write("b.py", "x = 'mended'"), write("c.py", "x = 'edited'")
    result, done = command()
    assert (result.exit_code, done) == (0, "bc") and "Reused 1" in result.stdout
    assert len({run["seed"] for run in reports.load(earlier)["runs"]}) == 1
    for number, text in enumerate(["first", "mended", "edited"], 1):
        assert text in (earlier / f"run-{number}" / "report.html").read_text("utf-8")
    assert not list(earlier.glob(".*"))
    opened = [[one["name"] for one in run["opened"]] for run in reports.load(earlier)["runs"]]
    assert opened == [["a.txt"], ["b.py"], ["c.py"]]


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

    def hide_the_file(plan, _, *arguments):
        # The workers are told of a path that does not exist, as on another machine.
        class Elsewhere(type(data)):
            def read_bytes(self):
                return b"10"

            def __reduce__(self):
                raise AssertionError("a path cannot be sent to another kind of system")

        moved = Elsewhere(data.parent / "gone" / data.name)
        jobs = [
            replace(job, inputs=[moved], parameters={**job.parameters, "data": str(moved)})
            for job in plan.jobs
        ]
        return spread(replace(plan, folder=moved.parent), dict(enumerate(jobs)), *arguments)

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


def test_a_sweep_outlives_the_worker_that_holds_its_inputs(write):
    write(
        "slow.py",
        """
        # %% tags=["parameters"]
        data: "File" = "size.txt"
        n = 0

        # %%
        import pathlib, time
        pathlib.Path("started").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.05)
        print("size", int(pathlib.Path(data).read_text()) * n)
        """,
    )
    write("size.txt", "10")
    options = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None, **options) as own,
        ThreadPoolExecutor(1) as pool,
    ):
        sweep = {"sweep": {"n": [2, 3]}, "scheduler": own.scheduler_address}
        running = pool.submit(reports.run, "slow.py", **sweep)
        try:
            wait_until(lambda: Path("started").exists() or running.done())
            psutil.Process(own.workers[0].pid).kill()  # its nanny starts another
        finally:
            Path("go").touch()
        out = running.result(timeout=240)
    assert "size 20" in (out / "run-1/report.html").read_text("utf-8")
    assert "size 30" in (out / "run-2/report.html").read_text("utf-8")


def test_abandoning_a_sweep_ends_the_remote_kernels(desk, scheduler):
    mark = desk.with_name("pid")
    plan = make_plan(str(desk), {}, {"fate": [f"hang:{mark}", "raise"]}, None)
    outcomes = cluster.spread(plan, dict(enumerate(plan.jobs)), scheduler, None)
    number, error = next(outcomes)
    assert number == 1 and "no such desk" in str(error) and "KeyError" in error.details
    wait_until(lambda: mark.exists() and mark.read_text())
    outcomes.close()
    wait_until(lambda: has_ended(int(mark.read_text())))
