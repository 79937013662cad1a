"""Publishing and reusing finished work. A stand-in executes the notebooks, so no kernel starts."""

import json
import os
import tempfile
from pathlib import Path

import nbformat
import pytest

from rarekit import reports
from rarekit.reports import results
from rarekit.reports.publish.folder import check_writable, publish
from tests.reports.conftest import snapshot

NEW = {"report.html": b"new", "run-2/b.csv": b"new", "a.xlsx": b"new", "results.json": b"new"}


@pytest.fixture
def executed(monkeypatch):
    """The scale of each run that is executed."""
    scales = []

    def execute(source, parameters, folder, **options):
        if parameters["fate"] == "interrupt" and len(scales) == 1:
            scales.append(None)
            raise KeyboardInterrupt
        scales.append(parameters["scale"])
        metadata = {"papermill": {"duration": 0}, "rarekit": {"opened": []}}
        return nbformat.v4.new_notebook(metadata=nbformat.from_dict(metadata))

    monkeypatch.setattr("rarekit.reports.execute.notebook.execute", execute)
    return scales


def lock(monkeypatch, name):
    """As Excel does on Windows: the file can be read, but not moved, replaced or removed."""

    def refusing(function):
        def call(*paths, **options):
            if any(Path(path).name == name for path in paths):
                raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return call

    for function in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, function, refusing(getattr(os, function)))


@pytest.mark.parametrize("name", ["report.html", "b.csv", "a.xlsx", "results.json", "a.csv"])
def test_one_locked_file_leaves_all_as_it_was(earlier, monkeypatch, name):
    before = snapshot(earlier)
    lock(monkeypatch, name)
    with pytest.raises(reports.ReportError, match=f"{name}: Access is denied.*close it"):
        publish(earlier, NEW, [])
    assert snapshot(earlier) == before


def test_a_full_disk_leaves_earlier_outputs_whole(earlier, monkeypatch):
    before, room = snapshot(earlier), iter([True, False])

    def fsync(descriptor):
        if not next(room):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(reports.ReportError, match="No space"):
        publish(earlier, NEW, [])
    assert snapshot(earlier) == before


def test_a_report_that_cannot_be_published_is_kept(desk, earlier, executed, monkeypatch):
    with monkeypatch.context() as excel:
        lock(excel, "a.xlsx")
        with pytest.raises(reports.ReportError, match=r"a\.xlsx") as failure:
            reports.run(desk, out=earlier)
    assert ".unpublished" in failure.value.__notes__[0]
    (kept,) = [path.read_bytes() for path in earlier.glob(".unpublished/*/report.html")]
    reports.run(desk, out=earlier)
    assert executed == [1] and (earlier / "report.html").read_bytes() == kept
    reports.run(desk, out=earlier)
    assert executed == [1, 1]


@pytest.mark.parametrize("name", ["report.html", "report.ipynb", "results.json"])
def test_a_file_that_is_not_ours_is_refused_before_any_work(desk, write, no_kernel, name):
    mine = write(f"mine/{name}", '{"format": 1}')
    with pytest.raises(ValueError, match=f"would overwrite .*{name}, which no report"):
        reports.run(desk, out="mine")
    assert snapshot(mine.parent) == {Path(name): b'{"format": 1}'}


def test_only_the_previous_reports_files_are_replaced(desk, earlier):
    (earlier / "notes.csv").write_text("mine")
    for name, protected in [("notes.csv", []), ("a.xlsx", [earlier / "a.xlsx"])]:
        with pytest.raises(ValueError, match="would overwrite"):
            publish(earlier, {name: b"new"}, protected)
    publish(earlier, {"report.html": b"new", "results.json": b"{}"}, [])
    assert sorted(p.name for p in earlier.iterdir()) == ["notes.csv", "report.html", "results.json"]
    assert desk.exists()


def test_a_sweep_of_the_first_release_opens_and_is_replaced(desk, write, executed):
    """It has no hashes of its files and no keys of its runs, so nothing in it is reused."""
    files = ["report.html", "sweep.xlsx", "run-1/report.html", "run-1/results.json"]
    old = {"format": 1, "runs": [{"folder": "run-1", "varied": {"scale": 1}}], "files": files}
    for name in files:
        write(f"out/{name}", "old")
    assert reports.load(write("out/results.json", json.dumps(old))) == old
    new = reports.load(reports.run(desk, sweep={"scale": [1, 2]}, out="out"))
    assert executed == [1, 2] and not list(Path("out").rglob("*edited*"))
    fields = "template template_sha256 title created parameters seed versions seconds inputs"
    assert {*old, *fields.split(), "warnings"} <= set(new)
    assert old["runs"][0].items() <= new["runs"][0].items()


def test_a_file_of_ours_that_was_edited_is_kept(tmp_path):
    files = results.with_results({"a.xlsx": b"ours", "b.xlsx": b"ours"}, {"format": 1})
    publish(tmp_path, files, [])
    (tmp_path / "a.xlsx").write_bytes(b"with my notes")
    with pytest.warns(UserWarning, match="had been edited"):
        publish(tmp_path, files, [])
    assert [path.read_bytes() for path in tmp_path.glob("*edited*")] == [b"with my notes"]
    assert (tmp_path / "a.xlsx").read_bytes() == b"ours"


def test_files_left_by_a_power_cut_are_known_as_ours(write):
    write("out/report.html", "half published")
    out = write("out/.partial-1/files.json", '["report.html", "results.json"]').parents[1]
    publish(out, NEW, [])
    assert (out / "report.html").read_bytes() == b"new" and not list(out.glob(".*"))


def test_publishing_avoids_tempfile_which_misbehaves_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "_get_candidate_names", pytest.fail)
    check_writable(tmp_path / "out")
    publish(tmp_path / "out", NEW, [])
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_sweep_redoes_only_what_is_new_changed_or_damaged(desk, write, executed):
    data = write("size.txt", "1")

    def redone(scales, **options):
        executed.clear()
        reports.run(desk, {"data": data}, sweep={"scale": scales}, out="out", **options)
        assert [run["parameters"]["scale"] for run in reports.load("out")["runs"]] == scales
        return executed

    assert redone([1, 2]) == [1, 2]
    assert redone([3, 2, 1]) == [3]
    Path("out/run-2/report.html").unlink()
    assert redone([3, 2, 1]) == [2]
    assert redone([1, 2], fresh=True) == [1, 2]
    data.write_text("2")
    assert redone([1, 2]) == [1, 2]
    desk.write_text(desk.read_text() + "\n# edited")
    assert redone([1, 2]) == [1, 2]


def test_an_interrupted_sweep_carries_on(desk, executed):
    arguments = {"parameters": {"fate": "interrupt"}, "sweep": {"scale": [1, 2, 3]}}
    with pytest.raises(KeyboardInterrupt):
        reports.run(desk, **arguments)
    reports.run(desk, **arguments)
    assert executed == [1, None, 2, 3]
