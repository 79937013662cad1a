"""`help()` on any public name gives its arguments and an example. `make test` runs the examples."""

import ast
import builtins
import doctest
import inspect
import re

import pytest

import rarekit as rk

SUBJECTS = {name: one for name in rk.__all__ if inspect.ismodule(one := getattr(rk, name))}
PUBLIC = {name: getattr(rk, name) for name in rk.__all__} | {
    f"{subject}.{name}": getattr(module, name)
    for subject, module in SUBJECTS.items()
    for name in module.__all__
}
# A user receives these and never builds them, so their help lists attributes instead.
RESULTS = {"Backtest", "Calibration", "Estimate", "Forecast", "Path", "Quotes", "Risk", "Smile"}
RESULTS |= {"VarianceGammaFit"}


def is_called_by_users(name):
    one = PUBLIC[name]
    if inspect.isclass(one):
        ours = one.__module__.startswith("rarekit")
        return ours and not issubclass(one, Exception) and name.split(".")[-1] not in RESULTS
    return inspect.isfunction(one)


each_name = pytest.mark.parametrize("name", list(filter(is_called_by_users, PUBLIC)))


@each_name
def test_every_argument_is_documented(name):
    text = inspect.getdoc(PUBLIC[name])
    sections = re.findall(r"(?s)Parameters\n-+\n(.*?)(?=\n[\w ]+\n---|\Z)", text)
    entries = re.findall(r"(?m)^(\S[^:\n]*)", "\n".join(sections))
    listed = set(re.findall(r"\w+", " ".join(entries)))
    arguments = inspect.signature(PUBLIC[name]).parameters.values()
    # Keywords that are passed on may be listed under their own names.
    named = {one.name for one in arguments if one.kind is not one.VAR_KEYWORD}
    assert named - listed == set()
    if len(named) == len(arguments):
        assert listed - named <= {"options"}


@each_name
def test_there_is_an_example_that_runs_and_uses_the_name(name):
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]))
    running = [one.source for one in examples if not one.options.get(doctest.SKIP)]
    assert re.search(rf"\b{name.split('.')[-1]}\b", "".join(running))


@each_name
def test_the_example_can_be_pasted(name):
    """Doctests see their module's names, which a reader's session does not have."""
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]))
    used, defined = set(), set(dir(builtins))
    for node in ast.walk(ast.parse("".join(one.source for one in examples))):
        match node:
            case ast.Name(id=word, ctx=ast.Load()):
                used.add(word)
            case ast.Name(id=word) | ast.arg(arg=word) | ast.FunctionDef(name=word):
                defined.add(word)
            case ast.alias():
                defined.add(node.asname or node.name.partition(".")[0])
    assert used - defined == set()


def test_the_tour_names_every_subject():
    assert all(f"rk.{name}" in rk.__doc__ for name in SUBJECTS)
