"""What nbval cannot see: that each stored notebook is its script, and was really run."""

import os
import re
import shutil
import sys

import jupytext
import nbformat
import papermill
import pytest

import rarekit as rk
from rarekit.reports.execute.kernel import OwnKernel
from tools import lessons, notebooks

SCRIPTS = {script.stem: script for script in lessons.find([])}
NAMES = list(SCRIPTS)


def stored(name):
    return nbformat.read(SCRIPTS[name].with_suffix(".ipynb"), 4)


def content(notebook):
    return [(cell.cell_type, cell.source, cell.metadata.get("tags", [])) for cell in notebook.cells]


@pytest.mark.parametrize("name", NAMES)
class TestEachNotebook:
    def test_matches_its_script(self, name):
        script = jupytext.read(SCRIPTS[name])
        assert content(stored(name)) == content(script), f"run: make notebook NB={name}"

    def test_opens_in_jupyter_when_newer_than_its_script(self, name, tmp_path):
        for file in (lessons.FOLDER / "jupytext.toml", *SCRIPTS[name].parent.glob(f"{name}.*")):
            shutil.copy(file, tmp_path)
        os.utime(tmp_path / f"{name}.py", (1e9, 1e9))
        model = jupytext.TextFileContentsManager(root_dir=str(tmp_path)).get(f"{name}.ipynb")
        assert content(model["content"]) == content(stored(name))

    def test_was_run_from_top_to_bottom(self, name):
        # Strict nbval passes a cell that has no stored output.
        code = [cell for cell in stored(name).cells if cell.cell_type == "code" and cell.source]
        assert code
        assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))

    def test_outputs_do_not_depend_on_the_machine(self, name):
        assert notebooks.unportable_outputs(stored(name)) == []

    def test_solutions_and_their_outputs_are_hidden(self, name):
        for cell in stored(name).cells:
            if lessons.tagged(cell, "solution"):
                assert cell.metadata.jupyter.source_hidden
                assert cell.cell_type == "markdown" or cell.metadata.jupyter.outputs_hidden

    def test_has_the_common_form(self, name):
        assert lessons.faults(SCRIPTS[name]) == []

    def test_lists_its_contents_and_links_to_the_next(self, name):
        script = SCRIPTS[name]
        assert script.read_text("utf-8") == lessons.with_navigation(script)

    def test_is_in_the_index(self, name):
        assert f"{name}.ipynb)" in (lessons.FOLDER / "README.md").read_text("utf-8")

    def test_its_links_lead_somewhere(self, name):
        script = SCRIPTS[name]
        links = re.findall(r"\]\(([\w./-]+\.(?:ipynb|md))[#)]", script.read_text("utf-8"))
        assert [link for link in links if not (script.parent / link).exists()] == []


def test_the_index_is_in_reading_order():
    index = (lessons.FOLDER / "README.md").read_text("utf-8")
    listed = re.findall(r"^\| \[(\d\d) .*?\]\((\w+)\.ipynb\)", index, re.MULTILINE)
    assert listed == [(script.stem[:2], script.stem) for script in lessons.lessons()]


@pytest.mark.parametrize("name", NAMES)
def test_runs_alone_with_a_changed_parameter(name, tmp_path):
    """For a replication, the changed parameter is a smaller size."""
    parameters = lessons.changed_parameters(SCRIPTS[name])
    assert parameters
    parameters = lessons.fewer_repeats(SCRIPTS[name]) | parameters
    copy = shutil.copy(SCRIPTS[name].with_suffix(".ipynb"), tmp_path)
    papermill.execute_notebook(
        copy, None, parameters, cwd=tmp_path, progress_bar=False, kernel_manager_class=OwnKernel
    )


def test_every_stored_notebook_has_a_script():
    found = [*lessons.FOLDER.glob("[0-9]*.ipynb"), *lessons.FOLDER.glob("replications/*.ipynb")]
    assert {path.stem for path in found} == set(NAMES)


def test_departures_from_the_form_are_named(tmp_path):
    script = tmp_path / "01_one.py"
    script.write_text(
        "# %% [markdown]\n# # One\n# $$x \\tag{2}$$\n\n"
        "# %%\nopen('../book.csv')  # equation (1)\nplt.show()\n"
    )
    found = "\n".join(lessons.faults(script))
    expected = "parameters, Try, outside, numbered 2, (1), blank line, caption, slider, Next"
    assert [words for words in expected.split(", ") if words not in found] == []


def test_a_slider_redraws_on_fixed_axes_and_leaves_a_picture(monkeypatch):
    shown = rk.plot.slider(lambda ax, slope: ax.plot([0, slope]), "slope", range(1, 6))
    assert shown.frame(1).axes[0].get_ylim() == shown.frame(5).axes[0].get_ylim()
    control, image = shown.widget().children
    before = bytes(image.value)
    control.value = 5
    assert bytes(image.value) != before
    assert set(shown._repr_mimebundle_()) == {notebooks.WIDGET_VIEW, "image/png", "text/plain"}
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    assert set(shown._repr_mimebundle_()) == {"image/png", "text/plain"}


@pytest.mark.parametrize("root", ["", "notebooks"])
def test_saving_in_jupyter_updates_the_script_wherever_the_server_starts(root, tmp_path):
    folder = tmp_path / "notebooks"
    folder.mkdir()
    for name in ("jupytext.toml", "00_tour.py", "00_tour.ipynb"):
        shutil.copy(lessons.FOLDER / name, folder)
    (folder / "00_tour.py").touch()
    server = jupytext.TextFileContentsManager(root_dir=str(tmp_path / root))
    path = (folder / "00_tour.ipynb").relative_to(server.root_dir).as_posix()
    model, before = server.get(path), (folder / "00_tour.py").read_text("utf-8")
    model["content"].cells.append(nbformat.v4.new_code_cell("edited = True"))
    server.save(model, path)
    assert (folder / "00_tour.py").read_text("utf-8") == before + "\n# %%\nedited = True\n"


def test_a_script_becomes_the_same_notebook_twice(tmp_path):
    folder = tmp_path / "notebooks"
    folder.mkdir()
    script = folder / "01_one.py"
    script.write_text(
        "# %% [markdown]\n# # One\n# $x^2$\n"
        '# %% [markdown] tags=["solution"]\n# **Solution to exercise 1**\n#\n# $$y \\tag{1}$$\n'
        '# %% tags=["solution"]\nprint(6 * 7)\n'
    )
    first, second = (nbformat.from_dict(notebooks.execute(script)) for _ in range(2))
    assert nbformat.writes(first) == nbformat.writes(second)

    nbformat.write(first, folder / "01_one.ipynb")
    kept = nbformat.from_dict(notebooks.with_stored_outputs(script))
    assert nbformat.writes(kept) == nbformat.writes(first)
