"""What nbval cannot see: that each stored notebook is its script, and was really run."""

import os
import re
import shutil

import jupytext
import nbformat
import pytest

from tools import book, notebooks

NAMES = sorted({p.stem for p in notebooks.FOLDER.glob("[0-9]*") if p.suffix in (".py", ".ipynb")})


def stored(name):
    return nbformat.read(notebooks.FOLDER / f"{name}.ipynb", 4)


def content(notebook):
    return [(cell.cell_type, cell.source, cell.metadata.get("tags", [])) for cell in notebook.cells]


@pytest.mark.parametrize("name", NAMES)
class TestEachNotebook:
    def test_matches_its_script(self, name):
        script = jupytext.read(notebooks.FOLDER / f"{name}.py")
        assert content(stored(name)) == content(script), f"run: make notebook NB={name}"

    def test_opens_in_jupyter_when_newer_than_its_script(self, name, tmp_path):
        for file in ("jupytext.toml", f"{name}.py", f"{name}.ipynb"):
            shutil.copy(notebooks.FOLDER / file, tmp_path)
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

    def test_solutions_are_collapsed_and_checked(self, name):
        solutions = [cell for cell in stored(name).cells if notebooks.is_solution(cell)]
        assert solutions
        for cell in solutions:
            assert cell.metadata.jupyter.source_hidden
            assert "assert" in cell.source

    def test_is_in_the_index(self, name):
        assert name in (notebooks.FOLDER / "README.md").read_text("utf-8")


@pytest.mark.parametrize("root", ["", "notebooks"])
def test_saving_in_jupyter_updates_the_script_wherever_the_server_starts(root, tmp_path):
    folder = tmp_path / "notebooks"
    folder.mkdir()
    for name in ("jupytext.toml", "00_tour.py", "00_tour.ipynb"):
        shutil.copy(notebooks.FOLDER / name, folder)
    (folder / "00_tour.py").touch()
    server = jupytext.TextFileContentsManager(root_dir=str(tmp_path / root))
    path = (folder / "00_tour.ipynb").relative_to(server.root_dir).as_posix()
    model, before = server.get(path), (folder / "00_tour.py").read_text("utf-8")
    model["content"].cells.append(nbformat.v4.new_code_cell("edited = True"))
    server.save(model, path)
    assert (folder / "00_tour.py").read_text("utf-8") == before + "\n# %%\nedited = True\n"


def test_the_book_is_offline_linked_and_has_its_maths(tmp_path):
    assert book.build(notebooks.ROOT, tmp_path) == []
    for page in tmp_path.rglob("*.html"):
        text = page.read_text("utf-8")
        assert not re.search(r'<script|src="(?!data:)', text), page.name
        for address in re.findall(r'<a href="(?![a-z]+:)([^"#]+)', text):
            assert (page.parent / address).exists(), f"{page.name} links to {address}"
    assert {page.stem for page in tmp_path.glob("[0-9]*.html")} == set(NAMES)


def test_a_script_becomes_the_same_notebook_twice_and_a_chapter(tmp_path):
    folder = tmp_path / "notebooks"
    folder.mkdir()
    script = folder / "01_one.py"
    script.write_text(
        "# %% [markdown]\n# # One\n# $x^2$, $\\nonsense$ and [two](02_two.py#A-part).\n"
        '# %% tags=["solution"]\n# Solution to exercise 1\nprint(6 * 7)\n'
    )
    first, second = (nbformat.from_dict(notebooks.execute(script)) for _ in range(2))
    assert nbformat.writes(first) == nbformat.writes(second)

    nbformat.write(first, folder / "01_one.ipynb")
    shutil.copy(folder / "01_one.ipynb", folder / "02_two.ipynb")
    for readme in (folder / "README.md", tmp_path / "README.md"):
        readme.write_text("# Title")
    faults = book.build(tmp_path, tmp_path / "book")
    assert len(faults) == 2 and "nonsense" in faults[0]
    page = (tmp_path / "book" / "01_one.html").read_text("utf-8")
    assert "<msup>" in page and 'href="02_two.html#a-part"' in page
    assert re.search("<details><summary>Solution to exercise 1</summary>.*42", page, re.DOTALL)
