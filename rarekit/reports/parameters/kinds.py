"""The types a template may give its parameters, and conversion of values to them.

Annotations are read from the source and never evaluated, so a run is checked with no kernel.
"""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

from rarekit.reports.parameters.yaml_text import Bare, parse
from rarekit.text import did_you_mean

Positive: TypeAlias = float
Probability: TypeAlias = float
Count: TypeAlias = int
Whole: TypeAlias = int
Seed: TypeAlias = int
File: TypeAlias = str
Code: TypeAlias = str

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOTHING = {"", "~", "null", "none"}


class Mismatch(ValueError):
    """A value is not of the kind asked for. Any message is a hint to add to the error."""


@dataclass
class Context:
    """The folder that relative paths start from, and the input files met so far."""

    folder: Path
    files: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Kind:
    expected: str
    convert: Callable[[Any, Context], Any]
    takes_file: bool = False


def unknown(what: str, word: str, known: Iterable[str]) -> ValueError:
    names = list(known)
    choices = ", ".join(names) or "there are none"
    return ValueError(f"Unknown {what} {word!r}.{did_you_mean(word, names)} Allowed: {choices}.")


def _decimal(value: Any) -> Decimal:
    if isinstance(value, Real) and not isinstance(value, bool):
        value = str(int(value)) if isinstance(value, Integral) else repr(float(value))
    if not isinstance(value, str):
        raise Mismatch
    text = value.strip().replace("−", "-")
    digits = text.removesuffix("%").strip()
    if not _NUMBER.fullmatch(digits):
        comma = re.fullmatch(r"[+-]?[\d.]*,[\d,.]+", digits)
        raise Mismatch(" Use a decimal point, and no thousands separator." if comma else "")
    return Decimal(digits) / 100 if text.endswith("%") else Decimal(digits)


def _number(expected: str, allowed: Callable[[float], bool], whole: bool = False) -> Kind:
    def convert(value: Any, context: Context) -> float:
        exact = _decimal(value)
        if not (math.isfinite(exact) and allowed(float(exact))) or (whole and exact != int(exact)):
            raise Mismatch
        return int(exact) if whole else float(exact)

    return Kind(expected, convert)


def _probability(value: Any, context: Context) -> float:
    exact = _decimal(value)
    if 0 < float(exact) < 1:
        return float(exact)
    if 1 <= float(exact) < 100 and "%" not in str(value):
        exact = exact.normalize()
        raise Mismatch(f" Did you mean {exact / 100:f} or {exact:f}%?")
    raise Mismatch


def _text(value: Any, context: Context) -> str:
    if not isinstance(value, str | PathLike):
        raise Mismatch
    return str(fspath(value))


def _flag(value: Any, context: Context) -> bool:
    word = str(value).strip().lower()
    if word not in _FLAGS:
        raise Mismatch
    return _FLAGS[word]


def _nothing(value: Any, context: Context) -> None:
    if value is not None and not (isinstance(value, Bare) and value.strip().lower() in _NOTHING):
        raise Mismatch


def locate(name: str, folder: Path) -> Path:
    """The existing file that `name` means, counted from `folder`."""
    path = folder / Path(name).expanduser()
    if not path.exists() and "\\" in name:  # a run file written on Windows
        path = folder / name.replace("\\", "/")
    path = path.resolve()
    if path.is_dir():
        raise Mismatch(f" {path} is a folder.")
    if not path.is_file():
        siblings = [other.name for other in path.parent.glob("*")]
        raise Mismatch(f" There is no file {path}.{did_you_mean(path.name, siblings)}")
    return path


def _file(value: Any, context: Context) -> str:
    context.files.append(locate(_text(value, context), context.folder))
    return str(context.files[-1])


def _code(value: Any, context: Context) -> str:
    text = _text(value, context)
    if text.endswith(".py"):
        raise Mismatch(f" Add the name of the object in that file, as in {text}:problem.")
    file, _, name = text.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise Mismatch
    return f"{_file(file, context)}:{name}"


def _unfolded(value: Any) -> Any:
    """A list or mapping typed on the command line, where it arrives as one string."""
    if isinstance(value, Bare) and value.lstrip().startswith(("[", "{")):
        try:
            return parse(value, "the value")
        except ValueError as error:
            raise Mismatch(f" In {error}") from None
    return value.tolist() if hasattr(value, "tolist") else value


def _anything(value: Any, context: Context) -> Any:
    value = _unfolded(value)
    if isinstance(value, Mapping):
        return {str(key): _anything(item, context) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_anything(item, context) for item in value]
    if isinstance(value, Bare):
        word = value.strip().lower().replace("−", "-")
        if _NUMBER.fullmatch(word) and not re.match(r"0\d", word):  # 007 is a name
            return int(word) if re.fullmatch(r"[+-]?[\d_]+", word) else float(word)
        return None if word in _NOTHING else {"true": True, "false": False}.get(word, str(value))
    if isinstance(value, PathLike):
        return fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise Mismatch


ANY = Kind("a number, text, list or mapping", _anything)
NOTHING = Kind("none", _nothing)
_WHOLE = _number("a whole number, at least 0", lambda x: x >= 0, whole=True)
NAMED = {
    "bool": Kind("true or false", _flag),
    "int": _number("a whole number", lambda x: True, whole=True),
    "float": _number("a number", lambda x: True),
    "str": Kind("text", _text),
    "Positive": _number("a number above 0", lambda x: x > 0),
    "Probability": Kind("a number strictly between 0 and 1", _probability),
    "Count": _number("a whole number, at least 1", lambda x: x >= 1, whole=True),
    "Whole": _WHOLE,
    "Seed": _WHOLE,
    "File": Kind("a file", _file, takes_file=True),
    "Path": Kind("a file", _file, takes_file=True),
    "Code": Kind("FILE.py:NAME", _code, takes_file=True),
}


def _choice(options: list[Any]) -> Kind:
    spelling = {str(option).lower(): option for option in options}

    def convert(value: Any, context: Context) -> Any:
        word = str(value).strip().lower()
        if word not in spelling:
            raise Mismatch(did_you_mean(word, map(str, options)))
        return spelling[word]

    return Kind("one of " + ", ".join(map(str, options)), convert)


def _list(item: Kind) -> Kind:
    def convert(value: Any, context: Context) -> list[Any]:
        value = _unfolded(value)
        if isinstance(value, Bare):
            if re.search(r"\d,0\d", value):  # 1,000 or 0,05: one number, not two
                raise Mismatch(" Use a decimal point, and no thousands separator.")
            value = [Bare(part.strip()) for part in value.split(",")] if value.strip() else []
        values = value if isinstance(value, list | tuple) else [value]
        return [item.convert(one, context) for one in values]

    return Kind(f"a list (each {item.expected})", convert)


def _mapping(item: Kind) -> Kind:
    def convert(value: Any, context: Context) -> dict[str, Any]:
        value = _unfolded(value)
        if not isinstance(value, Mapping):
            raise Mismatch
        return {str(key): item.convert(one, context) for key, one in value.items()}

    return Kind(f"a mapping such as {{name: value}} (each value {item.expected})", convert)


def either(kinds: list[Kind]) -> Kind:
    def convert(value: Any, context: Context) -> Any:
        hint = ""
        for kind in sorted(kinds, key=lambda kind: kind is not NOTHING):  # "none" is not text
            try:
                return kind.convert(value, context)
            except Mismatch as mismatch:
                hint = str(mismatch) or hint
        raise Mismatch(hint)

    expected = ", or ".join(kind.expected for kind in kinds)
    return Kind(expected, convert, any(kind.takes_file for kind in kinds))


def _members(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp):
        return _members(node.left) + _members(node.right)
    return [node]


def from_annotation(node: ast.expr) -> Kind:
    """The kind that an annotation declares. One that is not recognised accepts anything."""
    if isinstance(node, ast.BinOp):
        return either([from_annotation(member) for member in _members(node)])
    if isinstance(node, ast.Constant):
        return NOTHING if node.value is None else NAMED.get(str(node.value), ANY)
    arguments: list[ast.expr] = []
    if isinstance(node, ast.Subscript):
        arguments = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        node = node.value
    name = ast.unparse(node).rpartition(".")[2]
    if name == "Literal":
        return _choice([ast.literal_eval(argument) for argument in arguments])
    inner = from_annotation(arguments[-1]) if arguments else ANY
    if name == "Optional":
        return either([inner, NOTHING])
    if name.lower() in ("list", "dict"):
        return _list(inner) if name.lower() == "list" else _mapping(inner)
    return NAMED.get(name, ANY)


def from_default(value: Any) -> Kind:
    """The kind of a parameter with no annotation. ``x = 1`` still accepts 1.5."""
    if type(value) is int:
        return Kind("a number", either([NAMED["int"], NAMED["float"]]).convert)
    if isinstance(value, list | dict):
        return _list(ANY) if isinstance(value, list) else _mapping(ANY)
    return NAMED.get(type(value).__name__, ANY)
