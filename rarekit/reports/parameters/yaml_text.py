"""YAML read without guessing types.

YAML's own rules make ``1e-6`` text, ``no`` a flag and ``010`` eight. Here unquoted scalars stay
text until the parameter's declared type says what they are.
"""

import json
from pathlib import Path
from typing import Any

import yaml

from rarekit.text import marked_encoding

MAX_BYTES = 1_000_000
MAX_VALUES = 2_000_000  # with aliases written out; long text counts once for every ten characters


class Bare(str):
    """An unquoted scalar, from a run file or the command line."""


def read(path: Path) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than {MAX_BYTES:,} bytes, the limit for a run file.")
    data = path.read_bytes()
    encoding = marked_encoding(data) or "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    if path.suffix.lower() != ".json":
        # Text pasted from a web page has no-break spaces, which YAML does not take for layout.
        return parse(text.replace("\N{NO-BREAK SPACE}", " "), str(path))
    try:
        return json.loads(text, parse_int=Bare, parse_float=Bare)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise ValueError(f"{path}: its lists are nested too deeply.") from None


def parse(text: str, source: str) -> Any:
    """Dicts, lists, quoted text as `str` and all other scalars as `Bare`."""
    try:
        root = yaml.compose(str(text), Loader=yaml.BaseLoader)
        if root is not None and _size(root, {}) > MAX_VALUES:
            raise ValueError(
                f"{source}: its aliases (*name) expand to over {MAX_VALUES:,} values, the limit."
            )
        return _build(root, source)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        is_tab = mark and text.startswith("\t", mark.index)
        hint = " Indent with spaces, not tabs." if is_tab else ""
        raise ValueError(f"{source}{where}: not valid YAML: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{source}: not valid YAML: {str(error).splitlines()[0]}.") from None


def _size(node: yaml.Node, known: dict[yaml.Node, int]) -> int:
    """How many values a node expands to. One that aliases repeat is measured only once."""
    if isinstance(node, yaml.ScalarNode):
        return 1 + len(node.value) // 10
    if node not in known:
        known[node] = MAX_VALUES  # for an alias inside its own anchor, which expands for ever
        is_list = isinstance(node, yaml.SequenceNode)
        children = node.value if is_list else (child for pair in node.value for child in pair)
        known[node] = 1 + sum(_size(child, known) for child in children)
    return known[node]


def _build(node: yaml.Node | None, source: str) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else Bare(node.value)
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, source) for item in node.value]
    if node is None:
        return None
    mapping = {}
    for key, value in node.value:
        where = f"{source}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"{where}: a name must be plain text.")
        if key.value in mapping:
            raise ValueError(f"{where}: {key.value!r} is given twice.")
        mapping[key.value] = _build(value, source)
    return mapping
