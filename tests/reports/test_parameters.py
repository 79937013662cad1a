"""Run files, parameters and sweeps, all checked without a kernel."""

import ast
import json
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.cli import main
from rarekit.reports.page.compare import compare
from rarekit.reports.parameters import kinds, template, yaml_text
from rarekit.reports.parameters.yaml_text import Bare
from rarekit.reports.plan import make_plan


def convert(annotation, value):
    kind = kinds.from_annotation(ast.parse(annotation, mode="eval").body)
    return kind.convert(value, kinds.Context(Path.cwd()))


def plan(source, parameters=None, sweep=None):
    return make_plan(str(source), parameters or {}, sweep or {}, None)


@pytest.mark.parametrize(
    ("annotation", "text", "expected"),
    [
        ("float", "1e-6", 1e-6),
        ("float", "−2.4", -2.4),
        ("Probability", "99.9%", 0.999),
        ("int", "1e6", 1_000_000),
        ("int", "010", 10),
        ("Seed", "123456789012345678901", 123456789012345678901),
        ("str", "no", "no"),
        ("str", "1.10", "1.10"),
        ("str | None", "null", None),
        ("str | None", "'null'", "null"),
        ("Optional[float]", "", None),
        ("bool", "No", False),
        ("Literal['pop', 'ips']", "POP", "pop"),
        ("list[float]", "[1e-6, 2]", [1e-6, 2.0]),
        ("list[float]", "0.99, 0.999", [0.99, 0.999]),
        ("list[float]", "5", [5.0]),
        ("dict[str, float]", "{007: 1e-1, NO: 2}", {"007": 0.1, "NO": 2.0}),
        ("dict", "{a: 1e-6, b: [[1, 2]], c: '1'}", {"a": 1e-6, "b": [[1, 2]], "c": "1"}),
    ],
)
def test_values_follow_the_declared_type(annotation, text, expected):
    value = convert(annotation, yaml_text.parse(f"x: {text}", "test")["x"])
    assert repr(value) == repr(expected)
    if "'" not in text:
        assert repr(convert(annotation, Bare(text))) == repr(expected)  # as on the command line


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        ("float", Bare("0,5")),
        ("float", Bare("nan")),
        ("float", Bare("1e999")),
        ("float", float("inf")),
        ("float", True),
        ("float", None),
        ("int", Bare("1.5")),
        ("Positive", 0),
        ("Positive", Bare("1e-999")),
        ("Probability", Bare("99")),
        ("Seed", -1),
        ("bool", Bare("maybe")),
        ("list[float]", Bare("[1, x]")),
        ("list[float]", Bare("[1, 2")),
        ("list[float]", Bare("1,000")),
        ("dict", Bare("3")),
        ("Code", Bare("model.py")),
        ("File", Bare(".")),
    ],
)
def test_other_values_are_refused(annotation, value):
    with pytest.raises(kinds.Mismatch):
        convert(annotation, value)


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_survives_a_run_file(x):
    assert convert("float", yaml_text.parse(f"x: {x!r}", "test")["x"]) == x


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["desk.py", "-p", "scael", "2"], ["'scael'", "Did you mean 'scale'?"]),
        (["desk.py", "-p", "scale", "-2"], ["'scale'", "above 0", "'-2'"]),
        (["desk.py", "-p", "data", "desk.pi"], ["'data'", "no file", "Did you mean 'desk.py'?"]),
        (["desk.py", "-s", "scale", "1,2,x"], ["'scale'", "'x'"]),
        (["desk.py", "-s", "scale", "1,2", "-p", "scale", "1"], ["both set and swept"]),
        (["desk.py", "--out", "desk.py/out"], ["Cannot write"]),
        (["desk.py", "--scael", "2"], ["'scael'", "Did you mean 'scale'?"]),
        (["desk.py", "--scale"], ["--scale needs a value"]),
        (["desk.py", "desk.py", "--data", "desk.py"], ["'data' is given twice"]),
        (["desk.py", "-p", "scale=-2"], ["'scale'", "'-2'"]),
        (["tail", "--tail-levels", "99.9"], ["Did you mean 0.999 or 99.9%?"]),
        (["credit", "desk.py", "-p", "level", "99.9"], ["Did you mean 0.999 or 99.9%?"]),
        (["tail", "desk.py"], ["'model'", "as in desk.py:problem"]),
        (["tial"], ["'tial'", "Did you mean 'tail'?"]),
        (["missing.yaml"], ["missing.yaml"]),
    ],
)
def test_the_command_refuses_by_name_before_any_kernel(desk, no_kernel, arguments, words):
    result = CliRunner().invoke(main, ["report", *arguments])
    assert result.exit_code == 2
    assert all(word in result.stderr for word in words), result.stderr
    assert "Traceback" not in result.output and not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must hold lines"),
        ("parameters: {}", "needs a line 'template"),
        ("template: desk.py\nparamters: {}", "Did you mean 'parameters'"),
        (
            "template: desk.py\nparameters:\n  scale: 1\n  scale: 2",
            "line 4: 'scale' is given twice",
        ),
        ("template: desk.py\nparameters:\n\tscale: 1", "line 3.*not tabs"),
        ("template: desk.py\nparameters:\n  scale:1", "name: value"),
        ("template: desk.py\nparameters:\n  scale: 1,5", "decimal point"),
        ("template: desk.py\nsweep: {scale: []}", "needs a list"),
        ("template: desk.py\nsweep: [1, 2]", "'sweep' must map"),
        (f"template: desk.py\nsweep: {{seed: {list(range(501))}}}", "501 runs; the limit is 500"),
    ],
)
def test_a_bad_run_file_names_its_fault(desk, write, text, message):
    with pytest.raises(ValueError, match=message):
        plan(write("run.yaml", text))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("credit book.csv", {"<file>": "book.csv"}),
        ("credit --portfolio book.csv --dof=5", {"portfolio": "book.csv", "dof": "5"}),
        ("-p portfolio=book.csv credit -o x", {"portfolio": "book.csv"}),
        ("credit -p columns.pd=A=B book.csv", {"columns.pd": "A=B", "<file>": "book.csv"}),
        (
            "market -p weights.CL=F -0.5 --weights.A-B 1",
            {"weights.CL=F": "-0.5", "weights.A-B": "1"},
        ),
        ("tail --below -2 -p title --out=x", {"below": "-2", "title": "--out=x"}),
        ("tail --parameter=title a=b --out=x", {"title": "a=b"}),
    ],
)
def test_the_command_forgives_habits(write, monkeypatch, line, expected):
    write("book.csv", "")
    calls = []
    monkeypatch.setattr("rarekit.reports.run", lambda source, given, **_: calls.append(given))
    CliRunner().invoke(main, ["report", *line.split()])
    assert calls == [expected]


@pytest.mark.parametrize(
    ("source", "name"), [("credit", "portfolio"), ("market", "prices"), ("tail", "model")]
)
def test_a_file_after_the_template_is_its_main_input(source, name):
    assert template.find(source, Path()).main_file() == name


def test_windows_leaves_arguments_as_typed(monkeypatch):
    seen = {}
    monkeypatch.setattr(click.Command, "main", lambda self, *_, **options: seen.update(options))
    main([])
    assert seen["windows_expand_args"] is False


def test_aliases_work_until_they_expand_too_far(desk, write):
    assert yaml_text.parse("a: &x [1, 2]\nb: *x", "test")["b"] == ["1", "2"]
    nested = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, 12)]
    for text in ("\n".join(["a0: &a0 x", *nested]), "a: &a [*a]"):
        with pytest.raises(ValueError, match="aliases"):
            plan(write("run.yaml", text))
    long = f"template: desk.py\nparameters: {{name: {'x' * 200_000}}}"
    with pytest.raises(ValueError, match="parameters come to over"):
        plan(write("run.yaml", long), sweep={"seed": range(500)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_run_files_as_windows_saves_them(desk, encoding):
    text = "template: desk.py\r\nparameters:\r\n  name: Société\r\n  scale: 1e-6\r\n"
    Path("run.yml").write_bytes(text.encode(encoding))
    values = plan("run.yml").jobs[0].parameters
    assert (values["name"], values["scale"]) == ("Société", 1e-6)


def test_a_code_page_is_not_guessed(desk):
    Path("run.yml").write_bytes("template: desk.py\nparameters: {name: é}".encode("cp1252"))
    with pytest.raises(ValueError, match=r"line 2.*UTF-8"):
        plan("run.yml")


def test_json_indented_with_tabs(desk, write):
    text = json.dumps({"template": "desk.py", "parameters": {"name": "💶"}}, indent="\t")
    assert plan(write("run.json", text)).jobs[0].parameters["name"] == "💶"


def test_paths_start_from_where_they_were_written(desk, write):
    near, far = write("runs/size.txt", "1"), write("size.txt", "2")
    run = write("runs/a.yaml", "template: ../desk.py\nparameters: {data: size.txt}")
    assert plan(run).jobs[0].inputs == [near]
    assert plan(run).out == run.parent / "out" / "a"
    assert plan(run, {"data": "size.txt"}).jobs[0].inputs == [far]


def test_a_sweep_is_every_combination_less_what_is_fixed(desk, write):
    run = write("run.yaml", "template: desk.py\nsweep:\n  scale: [1, 1e-6]\n  name: [a, b]")
    assert [tuple(job.varied.values()) for job in plan(run).jobs] == [
        (1.0, "a"),
        (1.0, "b"),
        (1e-6, "a"),
        (1e-6, "b"),
    ]
    assert [job.varied for job in plan(run, {"scale": 3}).jobs] == [{"name": "a"}, {"name": "b"}]


def test_a_sweep_may_list_its_runs(desk, write):
    run = write("run.yaml", "template: desk.py\nsweep:\n- {scale: 2}\n- {name: b}")
    expected = [{"scale": 2.0, "name": "Book"}, {"scale": 1.0, "name": "b"}]
    assert [job.varied for job in plan(run).jobs] == expected


def test_an_unset_seed_is_drawn_once_and_recorded(desk):
    jobs = plan(desk, {"seed": None}, {"scale": [1, 2]}).jobs
    (seed,) = {job.parameters["seed"] for job in jobs}
    assert isinstance(seed, int) and seed != plan(desk, {"seed": None}).jobs[0].parameters["seed"]


def test_an_ordinary_papermill_cell(write):
    path = write(
        "own.py",
        """
        # %% tags=["parameters"]
        # How many.
        size = 1  # In thousands.
        shape = {"a": 1, "b": 2}
        start = max(1, 2)
        book: str
        """,
    )
    assert template.find("own.py", path.parent).parameters["size"].help == "How many. In thousands."
    values = plan(path, {"size": Bare("1.5"), "shape.b": Bare("1e-6"), "book": "x"})
    assert values.jobs[0].parameters == {"size": 1.5, "shape": {"a": 1, "b": 1e-6}, "book": "x"}
    with pytest.raises(ValueError, match="needs the parameter 'book'"):
        plan(path)


def test_templates_lists_every_parameter_with_help():
    listing = CliRunner().invoke(main, ["templates"]).output
    for name in template.built_in_names():
        found = template.find(name, Path.cwd())
        assert found.summary and found.parameters
        for parameter in found.parameters.values():
            assert parameter.help, (name, parameter.name)
            assert f"  {parameter.name} " in listing


def test_sample_prices_does_not_replace_a_file_unasked(write):
    path = write("prices.csv", "mine")
    result = CliRunner().invoke(main, ["sample-prices", "prices.csv"])
    assert result.exit_code == 2 and "--force" in result.stderr
    assert path.read_text() == "mine"


def test_a_sweep_of_runs_that_record_nothing_still_links_them(desk):
    run = {"title": "Mine", "headline": [], "estimates": {}, "warnings": ["thin data"]}
    outputs = [{"results.json": json.dumps(run).encode()}] * 2
    page = compare(plan(desk, sweep={"name": ["<a>", "b"]}), outputs, 1.0)["report.html"].decode()
    assert "run-2/report.html" in page and "&lt;a&gt;" in page and "Run 1, 2. thin data" in page
