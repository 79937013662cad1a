"""`rarekit init` and the sample files. .ci/run tries both from a wheel and from a git URL."""

from pathlib import Path

import pytest
from click.testing import CliRunner

import rarekit as rk
from rarekit import bundle, cli
from rarekit.reports import plan

ROOT = Path(__file__).parents[1]
TOUR = Path("notebooks/00_tour.ipynb")


def init(folder):
    return CliRunner().invoke(cli.main, ["init", str(folder)])


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_writes_the_course_and_run_files_that_find_their_inputs(tmp_path):
    folder = tmp_path / "my course" / "é"
    result = init(folder)
    assert result.exit_code == 0
    assert f"cd '{folder}'" in result.output
    written = contents(folder)
    assert all(content == (ROOT / path).read_bytes() for path, content in written.items())
    assert {path.relative_to(ROOT) for path in ROOT.glob("notebooks/*.ipynb")} <= set(written)
    for word in result.output.split():
        if word.startswith(bundle.FOLDERS):
            assert Path(word.rstrip(".")) in written
    for run in ROOT.glob("papermill_runs/*.yaml"):
        assert plan.make_plan(str(folder / "papermill_runs" / run.name), {}, {}, None).jobs
    # Jupyter refuses a notebook that is newer than a script that differs from it.
    script = folder / TOUR.with_suffix(".py")
    assert script.stat().st_mtime >= (folder / TOUR).stat().st_mtime


def test_a_second_run_restores_what_is_missing_and_keeps_the_rest(tmp_path):
    init(tmp_path)
    (tmp_path / "papermill_runs/credit.yaml").write_text("mine")
    expected = contents(tmp_path)
    (tmp_path / TOUR).unlink()
    result = init(tmp_path)
    assert "Wrote 1 file " in result.output and "Nothing was overwritten" in result.output
    assert contents(tmp_path) == expected


def test_an_edited_notebook_gets_no_script_that_would_undo_the_edits(tmp_path):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / TOUR).write_text("mine")
    assert init(tmp_path).exit_code == 0
    assert not (tmp_path / TOUR.with_suffix(".py")).exists()


def test_nothing_is_written_through_a_link(tmp_path):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / TOUR).symlink_to(tmp_path / "elsewhere")
    assert init(tmp_path).exit_code == 0
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize(("file", "folder"), [("a", "a"), ("a", "a/b"), ("papermill_runs", ".")])
def test_a_file_in_the_way_is_named_and_nothing_is_written(file, folder, tmp_path):
    (tmp_path / file).write_text("mine")
    result = init(tmp_path / folder)
    assert result.exit_code == 2 and str(tmp_path / file) in result.output
    assert contents(tmp_path) == {Path(file): b"mine"}


def test_the_outputs_and_caches_of_a_clone_stay_behind(tmp_path, monkeypatch):
    for name in ("a.yaml", "out/a/report.html", "__pycache__/a.pyc", ".ipynb_checkpoints/a.ipynb"):
        path = tmp_path / "clone/papermill_runs" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    monkeypatch.setattr(bundle, "_HOME", tmp_path / "clone")
    init(tmp_path / "new")
    assert list(contents(tmp_path / "new")) == [Path("papermill_runs/a.yaml")]


def test_an_unknown_sample_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'book\.csv'.*book_1000\.csv"):
        rk.sample_path("book.csv")
