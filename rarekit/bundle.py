"""The course, the run files, the sample data and the manual, which travel with the package."""

import filecmp
import os
from pathlib import Path

FOLDERS = ("notebooks", "papermill_runs", "docs")
# A wheel holds these folders inside the package (see pyproject.toml), and a clone beside it.
_INSTALLED = Path(__file__).with_name("bundled")
_HOME = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[1]
_LEFTOVERS = ("out", "__pycache__")
_PAIRED = {".ipynb": ".py", ".py": ".ipynb"}


def sample_path(name: str) -> Path:
    """The path of a sample file that is installed with rarekit. All of them are synthetic.

    Parameters
    ----------
    name : str
        A file that ``rarekit init`` writes to ``papermill_runs``, such as the loan book
        ``"book_1000.csv"``, the option quotes ``"quotes.csv"`` or the run file ``"credit.yaml"``.

    Examples
    --------
    >>> import rarekit as rk
    >>> book = rk.credit.read_portfolio(rk.sample_path("book_1000.csv"))
    >>> len(book)
    1000
    """
    known = {path.name: _HOME / path for path in _files("papermill_runs")}
    if name not in known:
        raise ValueError(f"There is no sample file {name!r}. The files are: {', '.join(known)}.")
    return known[name]


def copy_to(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy each file that `folder` lacks. Return those written, and those left as they were."""
    for place in (folder, *(folder / name for name in FOLDERS)):
        if os.path.lexists(place) and not place.is_dir():
            raise NotADirectoryError(f"{place} is not a folder.")
    written, kept = list[Path](), list[Path]()
    for path in (path for name in FOLDERS for path in _files(name)):
        if os.path.lexists(folder / path) or _has_edited_twin(folder, path):
            kept.append(path)
        else:
            _create(folder / path, (_HOME / path).read_bytes())
            written.append(path)
    return written, kept


def _files(name: str) -> list[Path]:
    # Sorting puts a notebook before its script, which Jupyter wants to be the newer of the two.
    paths = sorted(path.relative_to(_HOME) for path in (_HOME / name).rglob("*") if path.is_file())
    return [p for p in paths if not any(x in _LEFTOVERS or x.startswith(".") for x in p.parts)]


def _has_edited_twin(folder: Path, path: Path) -> bool:
    """Jupyter takes a notebook's cells from its script, so a fresh script would undo edits."""
    twin = path.with_suffix(_PAIRED.get(path.suffix, path.suffix))
    ours, theirs = _HOME / twin, folder / twin
    return ours.is_file() and theirs.is_file() and not filecmp.cmp(ours, theirs, shallow=False)


def _create(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()  # or the next run would keep half a file
        raise
