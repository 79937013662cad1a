"""A program written against a release must keep working.

`released_names.txt` lists each public name of release 0.1.0, with its arguments if it has any; an
argument followed by = has a default. Add to it at a release, and never take a line out.
"""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from rarekit.cli import main

LINES = Path(__file__).with_name("released_names.txt").read_text().splitlines()
NAMES = [line for line in LINES if line.startswith("rarekit.")]
COMMANDS = [line.split(": ") for line in LINES if line.startswith("rarekit ")]


def has_attribute(owner, name):
    """Whether a class has it, declares it as a field, or sets it on its instances."""
    if hasattr(owner, name) or not inspect.isclass(owner):
        return hasattr(owner, name)
    ours = [base for base in owner.__mro__ if base.__module__.startswith("rarekit")]
    pattern = rf"self\.{name}\b[^=\n(]* = |^    {name}: "
    return any(re.search(pattern, inspect.getsource(base), re.M) for base in ours)


def check_calls(function, arguments):
    """The longest and the shortest released calls still bind, by position and by keyword."""
    signature = inspect.signature(function)
    star = arguments.index("*") if "*" in arguments else len(arguments)
    positional = [name.rstrip("=") for name in arguments[:star]]
    assert list(signature.parameters)[: len(positional)] == positional
    named = [name for name in arguments if name != "*"]
    signature.bind(*positional, **{name.rstrip("="): 0 for name in arguments[star + 1 :]})
    signature.bind(**{name.rstrip("="): 0 for name in named})
    signature.bind(**{name: 0 for name in named if not name.endswith("=")})


def test_every_name_and_argument_remains():
    broken = []
    for line in NAMES:
        path, called, arguments = line.removesuffix(")").partition("(")
        home, _, name = path.rpartition(".")
        try:
            owner = pkgutil.resolve_name(home)
            assert has_attribute(owner, name)
            if called:
                check_calls(getattr(owner, name), re.findall(r"[^, ]+", arguments))
        except (AssertionError, AttributeError, ImportError, TypeError) as error:
            broken.append(f"{line}: {error}")
    assert len(NAMES) > 300 and not broken, "\n".join(broken)


@pytest.mark.parametrize(("command", "words"), COMMANDS, ids=[pair[0] for pair in COMMANDS])
def test_every_flag_and_template_parameter_remains(command, words):
    result = CliRunner().invoke(main, command.split()[1:])
    assert result.exit_code == 0
    assert set(words.split()) <= set(re.findall(r"[\w-]+", result.output))
