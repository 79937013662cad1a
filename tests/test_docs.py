"""The README and the manual: examples run, links lead somewhere, commands are valid."""

import doctest
import importlib.util
import re
import shlex
import textwrap
import warnings
from pathlib import Path
from urllib.parse import unquote

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import rarekit as rk
from rarekit import cli
from rarekit.reports import plan
from rarekit.reports.page.render import anchor_of
from rarekit.reports.parameters import kinds, template
from rarekit.reports.parameters.yaml_text import Bare

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.md")])
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, *languages):
    """Code blocks, padded so that a traceback gives the line in the page."""
    text = page.read_text("utf-8")
    for match in FENCE.finditer(text):
        if match[1] in languages:
            yield "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def commands(page, program):
    """The arguments of each call of `program` in a shell block."""
    for block in blocks(page, "sh", "bash", "shell", "console", ""):
        for line in re.split(r"\n|&&", block.replace("\\\n", " ")):
            if match := re.match(rf"\s*(?:\$ )?(?:\S*/)?{program} (.*)", line):
                yield shlex.split(match[1], comments=True)


@pytest.fixture
def users_files_exist(monkeypatch):
    """Examples name files of the reader's own, such as book.csv. Run files must be real."""
    monkeypatch.chdir(ROOT)
    locate = kinds.locate

    def lenient(name, folder):
        ours = name.startswith("papermill_runs/") and name.endswith((".yaml", ".py"))
        return locate(name, folder) if ours else (folder / name).resolve()

    monkeypatch.setattr(kinds, "locate", lenient)


@each_page
def test_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    plt.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "py"):  # parts of a file, which cannot run alone
        compile(block, page, "exec")
    with mpl.rc_context():
        for block in blocks(page, "python", "pycon"):
            with warnings.catch_warnings():
                if "warn" in block.lower():
                    warnings.simplefilter("ignore", rk.EstimateWarning)
                if block.lstrip().startswith(">>>"):
                    test = doctest.DocTestParser().get_doctest(block, namespace, "", str(page), 0)
                    assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
                    namespace.update(test.globs)
                else:
                    exec(compile(block, page, "exec"), namespace)
    plt.close("all")


@each_page
def test_relative_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`|\$[^$\n]*\$", "", prose(page))
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", text):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            assert anchor in map(anchor_of, re.findall(r"(?m)^#+ (.*)", prose(target))), link


@each_page
def test_rarekit_commands_are_valid(page, users_files_exist):
    for name, *arguments in commands(page, "rarekit"):
        if name in ("--help", "-h", "--version") or "--help" in arguments:
            continue
        given = cli.main.commands[name].make_context(name, arguments).params
        for source in given.get("names") or ([given["source"]] if name == "report" else []):
            readers_own = Path(source).suffix and not source.startswith("papermill_runs/")
            if name == "templates" and not readers_own:
                template.find(source, ROOT)
            elif not readers_own:
                parameters = {key: Bare(value) for key, value in given["parameters"]}
                parameters |= {plan.MAIN_FILE: Bare(given["file"])} if given["file"] else {}
                plan.make_plan(source, parameters, {k: Bare(v) for k, v in given["sweep"]}, None)


@each_page
def test_run_files_shown_are_valid(page, users_files_exist, tmp_path):
    for block in blocks(page, "yaml"):
        if re.search(r"(?m)^template:", block):
            (tmp_path / "run.yaml").write_text(block, "utf-8")
            assert plan.make_plan(str(tmp_path / "run.yaml"), {}, {}, None).jobs


def test_the_readme_lists_every_page_of_the_manual():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [p.name for p in ROOT.glob("docs/*.md") if f"(docs/{p.name})" not in readme] == []


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(?:rk\.)?(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8")))
    for name in rk.__all__:
        assert {name, *getattr(getattr(rk, name), "__all__", ())} <= listed


@each_page
def test_make_targets_and_modules_exist(page):
    targets = re.findall(r"(?m)^([a-z-]+):", (ROOT / "Makefile").read_text())
    mentioned = re.findall(r"`make ([a-z][a-z-]*)[ `]", prose(page))
    for arguments in commands(page, "make"):
        mentioned += [word for word in arguments if re.fullmatch("[a-z][a-z-]*", word)]
    assert set(mentioned) <= set(targets)
    for module, *_ in commands(page, "python3? -m"):
        assert importlib.util.find_spec(module), module
