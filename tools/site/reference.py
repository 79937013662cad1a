"""Write the reference: each public name from its docstring, and the command line from its help."""

import inspect
import textwrap
from pathlib import Path
from types import ModuleType

import click

import rarekit as rk
from rarekit import cli
from rarekit.reports.parameters import template

INDEX = """\
Reference
=========

These pages hold what ``help()`` says of each public name, and what ``--help`` says of each command.
:doc:`/docs/api` explains the options and the results that all estimators share.

.. toctree::
   :maxdepth: 1

"""


def public(module: ModuleType) -> dict[str, object]:
    return {name: getattr(module, name) for name in module.__all__}


def write(folder: Path) -> None:
    modules = [rk, *filter(inspect.ismodule, public(rk).values()), rk.reports.page]
    modules.sort(key=lambda module: module.__name__)
    pages = {module.__name__: _module(module) for module in modules}
    pages |= {"command": _commands(), "templates": _templates()}
    pages["index"] = INDEX + "".join(f"   {name}\n" for name in pages)
    folder.mkdir()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, "utf-8")


def _heading(text: str, mark: str) -> str:
    return f"{text}\n{mark * len(text)}\n"


def _literal(text: str) -> str:
    return f".. code-block:: text\n\n{textwrap.indent(text, '   ')}\n"


def _module(module: ModuleType) -> str:
    members = {name: one for name, one in public(module).items() if not inspect.ismodule(one)}
    if module is not rk:  # A name that `rk` has too is described once, there.
        top = public(rk)
        members = {name: one for name, one in members.items() if top.get(name) is not one}
    parts = [
        _heading(module.__name__.replace("rarekit", "rk"), "="),
        f".. automodule:: {module.__name__}\n",
        ".. autosummary::\n   :signatures: none\n",
        "".join(f"   {name}\n" for name in members),
    ]
    for name, member in members.items():
        if inspect.isfunction(member):
            parts.append(f".. autofunction:: {name}\n")
        elif inspect.isclass(member) and member.__module__.startswith("rarekit"):
            inherited = "BaseException, tuple, Problem" if module is not rk else "BaseException"
            parts.append(
                f".. autoclass:: {name}\n   :members:\n   :inherited-members: {inherited}\n"
            )
        else:
            parts.append(f".. py:data:: {name}\n\n   A type for the parameters of a template.\n")
    return "\n".join(parts)


def _commands() -> str:
    top = click.Context(cli.main, info_name="rarekit", **cli.main.context_settings)
    parts = [_heading("The command line", "="), _literal(top.get_help())]
    for name, command in cli.main.commands.items():
        text = click.Context(command, top, name).get_help()
        parts += [_heading(f"rarekit {name}", "-"), _literal(text)]
    return "\n".join(parts)


def _templates() -> str:
    parts = [_heading("Report parameters", "="), "``rarekit templates`` prints the same list.\n"]
    for name in template.built_in_names():
        found = template.find(name, Path.cwd())
        parts += [_heading(name, "-"), f"{found.summary}\n"]
        for one in found.parameters.values():
            default = f"= {one.default_source}" if one.default_source else "(required)"
            words = " ".join(f"{one.help} Give {one.kind.expected}.".split())
            parts.append(f"``{one.name} {default}``\n   {words}\n".replace("*", r"\*"))
    return "\n".join(parts)
