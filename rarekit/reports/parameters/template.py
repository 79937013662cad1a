"""A template notebook and the parameters it declares."""

import ast
import copy
import hashlib
import io
import os
import re
import tokenize
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext
from nbformat import NotebookNode

from rarekit.reports.errors import ENDED_EARLY, ReportError
from rarekit.reports.parameters import kinds

FOLDER = Path(__file__).parents[1] / "templates"
SUFFIXES = (".py", ".ipynb", ".md")
_LONGEST_SHOWN = 300  # characters of a refused value
REQUIRED, COMPUTED = object(), object()  # no default; a default that is not a literal


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: kinds.Kind
    default: Any
    default_source: str
    help: str

    def convert(self, value: Any, context: kinds.Context) -> Any:
        try:
            return self.kind.convert(value, context)
        except kinds.Mismatch as hint:
            shown = repr(value)
            shown = shown if len(shown) <= _LONGEST_SHOWN else f"{shown[:_LONGEST_SHOWN]}…"
            raise ValueError(
                f"Parameter {self.name!r} must be {self.kind.expected}; got {shown}.{hint}"
            ) from None


@dataclass(frozen=True)
class Assignment:
    """A value for ``name`` or ``name.key``, and the folder its relative paths start from."""

    name: str
    value: Any
    folder: Path


@dataclass(frozen=True)
class Template:
    name: str
    path: Path
    notebook: NotebookNode
    parameters: dict[str, Parameter]

    @property
    def built_in(self) -> bool:
        return self.path.parent == FOLDER

    @property
    def summary(self) -> str:
        """The first sentence of prose in the notebook."""
        texts = (cell.source for cell in self.notebook.cells if cell.cell_type == "markdown")
        prose = re.sub(r"(?m)^#.*$", "", next(texts, "")).strip()
        return " ".join(re.split(r"(?<=\.)\s|\n\n", prose)[0].split())

    @property
    def sha256(self) -> str:
        sources = "\n".join(cell.source for cell in self.notebook.cells)
        return hashlib.sha256(sources.encode()).hexdigest()

    def main_file(self) -> str:
        """The name of the first parameter that takes a file."""
        for name, parameter in self.parameters.items():
            if parameter.kind.takes_file:
                return name
        raise ValueError(f"Template {self.name!r} takes no file. Give values as `-p NAME VALUE`.")

    def bind(self, given: list[Assignment]) -> tuple[dict[str, Any], list[Path]]:
        """Every parameter's checked value, later ones winning, and the input files they name."""
        whole = {
            name: Assignment(name, parameter.default, self.path.parent)
            for name, parameter in self.parameters.items()
            if parameter.default is not COMPUTED
        }
        entries: dict[str, list[Assignment]] = {}
        for item in given:
            name, dot, key = item.name.partition(".")
            if name not in self.parameters:
                raise self._unknown(name)
            if dot:
                entry = Assignment(name, {key: item.value}, item.folder)
                entries.setdefault(name, []).append(entry)
            else:
                whole[name], entries[name] = item, []

        values: dict[str, Any] = {}
        files: list[Path] = []
        for name, parameter in self.parameters.items():
            parts = [whole[name]] if name in whole and whole[name].value is not REQUIRED else []
            parts += entries.get(name, [])
            if not parts and parameter.default is REQUIRED:
                raise ValueError(
                    f"Template {self.name!r} needs the parameter {name!r}, "
                    f"{parameter.kind.expected}: add `-p {name} VALUE`. {parameter.help}".strip()
                )
            for part in parts:
                if part.value is None and parameter.default is None:
                    value: Any = None
                else:
                    value = parameter.convert(part.value, kinds.Context(part.folder, files))
                earlier = values.get(name)
                values[name] = earlier | value if isinstance(earlier, dict) else value
        return values, list(dict.fromkeys(files))

    def _unknown(self, name: str) -> ValueError:
        error = kinds.unknown("parameter", name, self.parameters)
        if not self.parameters:
            return ValueError(f"{error} Tag a cell of {self.path.name} as 'parameters'.")
        if "settings" in self.parameters and name.isidentifier():
            return ValueError(f"{error} A model's own arguments go under 'settings'.")
        return error

    def check(self, values: Mapping[str, Any]) -> None:
        """Run the code up to the cell tagged ``check`` here, so that it fails with no kernel."""
        cells = [cell for cell in self.notebook.cells if cell.cell_type == "code"]
        last = max((i for i, cell in enumerate(cells) if has_tag(cell, "check")), default=-1)
        namespace = {"__name__": "__report__"}
        for cell in cells[: last + 1]:
            try:
                exec(compile(_python(cell.source), self.path, "exec"), namespace)
            except SystemExit as error:
                raise ReportError(f"{ENDED_EARLY} It exited with: {error.code}") from error
            if has_tag(cell, "parameters"):
                namespace.update(copy.deepcopy(values))


def has_tag(cell: NotebookNode, tag: str) -> bool:
    return tag in cell.get("metadata", {}).get("tags", ())


def built_in_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("[a-z]*.py"))


def find(name: str, folder: Path) -> Template:
    """A built-in template by name, or a notebook by its path from `folder`."""
    if name.lower() in built_in_names():
        path = FOLDER / f"{name.lower()}.py"
    elif name.lower().endswith(SUFFIXES):
        try:
            path = kinds.locate(name, folder)
        except kinds.Mismatch as hint:
            raise ValueError(f"Cannot open the template {name!r}.{hint}") from None
    else:
        error = kinds.unknown("template", name, built_in_names())
        if os.path.isfile(folder / name):
            raise ValueError(f"{error} Name one before your file: `rarekit report credit {name}`.")
        raise ValueError(f"{error} Or give the path of a run file (.yaml) or a notebook.")
    try:
        notebook = jupytext.reads(path.read_text("utf-8-sig"), fmt=path.suffix.lower()[1:])
    except Exception as error:  # each format's reader has errors of its own
        raise ValueError(f"{path} is not a readable notebook: {error}") from None
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, "injected-parameters")]
    cell = next((cell for cell in notebook.cells if has_tag(cell, "parameters")), None)
    try:
        declared = {one.name: one for one in _declared(_python(cell.source))} if cell else {}
    except SyntaxError as error:
        raise ValueError(f"{path}, parameters cell, line {error.lineno}: {error.msg}.") from None
    return Template(path.stem, path, notebook, declared)


def _python(source: str) -> str:
    """Without IPython's magics and shell lines."""
    return re.sub(r"(?m)^[%!].*$", "", source)


def _declared(source: str) -> Iterator[Parameter]:
    statements = ast.parse(source).body
    comments = {
        token.start[0]: token.string.lstrip("#").strip()
        for token in tokenize.generate_tokens(io.StringIO(source).readline)
        if token.type == tokenize.COMMENT
    }
    previous_end = 0
    for node in statements:
        end = node.end_lineno or node.lineno
        lines = range(previous_end + 1, end + 1)  # comments above it or beside it
        previous_end = end
        if not isinstance(node, ast.Assign | ast.AnnAssign):
            continue
        try:
            default = REQUIRED if node.value is None else ast.literal_eval(node.value)
        except (ValueError, TypeError):
            default = COMPUTED
        target: ast.expr
        if isinstance(node, ast.AnnAssign):
            target, kind = node.target, kinds.from_annotation(node.annotation)
        else:
            target, kind = node.targets[0], kinds.from_default(default)
        if isinstance(target, ast.Name):
            shown = "" if node.value is None else ast.get_source_segment(source, node.value) or ""
            text = " ".join(comments[line] for line in lines if line in comments)
            yield Parameter(target.id, kind, default, shown, text)
