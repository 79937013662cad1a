"""The ``rarekit`` command."""

import importlib.util
import os
import re
import shlex
import signal
import sys
import textwrap
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from rarekit import __version__, bundle

Pairs = tuple[tuple[str, str], ...]


class _AsTyped(click.Group):
    """On Windows, click would expand ``$NAME``, ``~`` and wildcards, even in a title."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        return super().main(*arguments, **{**options, "windows_expand_args": False})


class _Forgiving(click.Command):
    """Takes ``-p NAME=VALUE``, ``--NAME VALUE`` and ``--NAME=VALUE`` for ``-p NAME VALUE``."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        counts = {flag: 0 if one.is_flag else one.nargs for one in options for flag in one.opts}
        rest, usual = list(args), list[str]()
        while rest and rest[0] != "--":
            word = rest.pop(0)
            if word.startswith("--") and "=" in word:
                word, value = word.split("=", 1)
                rest.insert(0, value)
            if counts.get(word) == 2 and rest and _is_assignment(*rest[:2]):
                rest[:1] = rest[0].split("=", 1)
            elif word.startswith("--") and word not in counts:
                if not rest or rest[0] in counts:
                    raise click.UsageError(f"{word} needs a value.", ctx)
                name, dot, key = word[2:].partition(".")
                word, rest = "-p", [name.replace("-", "_") + dot + key, *rest]
            count = counts.get(word, 0)
            usual, rest = [*usual, word, *rest[:count]], rest[count:]
        return super().parse_args(ctx, usual + rest)


def _is_assignment(word: str, following: str = "--none") -> bool:
    """Whether `word` is NAME=VALUE. A key may itself hold the sign: ``-p weights.CL=F 0.5``."""
    from rarekit.reports.parameters.template import built_in_names

    name, sign, _ = word.partition("=")
    is_option = re.match("--?[a-zA-Z]", following)
    is_value = not (is_option or os.path.isfile(following) or following in built_in_names())
    return bool(sign) and not ("." in name and is_value)


@click.group(cls=_AsTyped, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rarekit")
def main() -> None:
    """Reports on rare events in finance. Start with `rarekit report tail` or `rarekit init DIR`."""


@main.command()
@click.argument("folder", metavar="DIR")
def init(folder: str) -> None:
    """Write the course, the example run files and the manual to DIR.

    They go to DIR/notebooks, DIR/papermill_runs and DIR/docs. No file is ever overwritten, so to
    get a fresh copy of one, delete it and run this again.
    """
    with _plain_errors(debug=False):
        folder = os.path.expanduser(folder) or "."
        try:
            written, kept = bundle.copy_to(Path(folder))
        except OSError as error:
            raise ValueError(f"Cannot write to {folder}: {error}") from None
    _echo(f"Wrote {len(written)} {'file' if len(written) == 1 else 'files'} to {folder}.")
    if kept:
        _echo(f"Skipped {len(kept)} that you have already. Nothing was overwritten.")
    _echo("\nTo write a first report, on a sample loan book:\n")
    _echo(f'  cd "{folder}"' if os.name == "nt" else f"  cd {shlex.quote(folder)}")
    _echo("  rarekit report papermill_runs/credit.yaml\n\nTo start the course:\n")
    lab = ("jupyterlab", "ipywidgets", "skfolio")
    if missing := [name for name in lab if not importlib.util.find_spec(name)]:
        _echo(f"  pip install {' '.join(missing)}")
    _echo("  jupyter lab notebooks/00_tour.ipynb\n\nThe manual starts at docs/quickstart.md.")


@main.command(cls=_Forgiving)
@click.argument("source")
@click.argument("file", required=False)
@click.option(
    "-p",
    "--parameter",
    "parameters",
    nargs=2,
    multiple=True,
    metavar="NAME VALUE",
    help="Set a parameter, or with NAME.KEY one entry of a mapping. Repeat for more.",
)
@click.option(
    "-s",
    "--sweep",
    nargs=2,
    multiple=True,
    metavar="NAME A,B,...",
    help="Run once for each value, and compare the runs on one page.",
)
@click.option("-o", "--out", metavar="DIR", help="Output folder.  [default: out/NAME]")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Threads for each run.")
@click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address.")
@click.option("--fresh", is_flag=True, help="Do every run again, and reuse no finished one.")
@click.option("--debug", is_flag=True, help="Show the traceback of a failure.")
def report(
    source: str,
    file: str | None,
    parameters: Pairs,
    sweep: Pairs,
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    fresh: bool,
    debug: bool,
) -> None:
    """Write report.html, report.ipynb and results.json.

    SOURCE is a template (see `rarekit templates`), a run file (.yaml), or your own notebook
    (.ipynb, or a jupytext .py or .md). FILE is the template's main input, such as a loan book.
    A parameter can also be set as --NAME VALUE or -p NAME=VALUE.

    \b
    Examples:
      rarekit report tail -p below -2.0
      rarekit report tail -p model my_model.py:problem -p above 6 --out results
      rarekit report credit book.csv --dof 5
    """
    with _plain_errors(debug):
        from rarekit import reports
        from rarekit.reports.parameters.yaml_text import Bare
        from rarekit.reports.plan import MAIN_FILE

        if file is not None:
            parameters = ((MAIN_FILE, file), *parameters)
        with warnings.catch_warnings(record=True) as cautions:
            folder = reports.run(
                source,
                {name: Bare(value) for name, value in parameters},
                sweep={name: Bare(values) for name, values in sweep},
                out=out,
                workers=workers,
                scheduler=scheduler,
                fresh=fresh,
            )
        for caution in cautions:
            _echo(f"Warning: {caution.message}", err=True)
        _summarise(folder)


def _summarise(folder: Path) -> None:
    from rarekit.reports import load
    from rarekit.reports.page import blocks, formatting

    results = load(folder)
    for run in results.get("runs", [results]):
        indent = "  " if "varied" in run else ""
        if indent:
            _echo(formatting.plain(run["varied"]))
        for name in run["headline"]:
            entry = run["estimates"][name]
            value, interval, _ = formatting.describe(entry)
            detail = f"95% interval {interval}" if " to " in interval else interval
            line = f"{indent}{blocks.titled(entry)}: {value}" + (f" ({detail})" if detail else "")
            _echo(formatting.for_terminal(line))
    if results.get("reused"):
        _echo(f"Reused {results['reused']} finished runs. Add --fresh to do them again.")
    for message in results["warnings"]:
        _echo(f"Warning: {message}", err=True)
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    _echo(f"Wrote {shown / 'report.html'}")


@main.command()
@click.argument("names", nargs=-1)
def templates(names: tuple[str, ...]) -> None:
    """List each template with its parameters, types and defaults.

    NAMES limits the list, and may include your own notebooks.
    """
    with _plain_errors(debug=False):
        from rarekit.reports.parameters import template

        for name in names or template.built_in_names():
            found = template.find(name, Path.cwd())
            _echo(_wrapped(f"{click.style(found.name, bold=True)}: {found.summary}", 0) + "\n")
            for one in found.parameters.values():
                default = f"= {one.default_source}" if one.default_source else "(required)"
                _echo(_wrapped(f"{one.name} {default}  [{one.kind.expected}]", 2))
                if one.help:
                    _echo(_wrapped(one.help, 6))
            _echo("")


@main.command("sample-prices")
@click.argument("file")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def sample_prices(file: str, force: bool) -> None:
    """Write daily prices of 20 US stocks as CSV, for the market report.

    They come from the skfolio package, which must be installed.
    """
    with _plain_errors(debug=False):
        from rarekit.market import write_sample_prices

        try:
            _echo(f"Wrote {write_sample_prices(os.path.expanduser(file), overwrite=force)}")
        except FileExistsError:
            raise ValueError(f"{file} exists. Add --force to replace it.") from None
        except (ImportError, OSError) as error:
            raise ValueError(str(error)) from None


def _wrapped(text: str, indent: int) -> str:
    return textwrap.fill(text, 98, initial_indent=" " * indent, subsequent_indent=" " * 6)


def _echo(text: str, err: bool = False) -> None:
    """Print, even where the terminal's encoding lacks a character."""
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    click.echo(text.encode(encoding, "replace").decode(encoding), err=err)


@contextmanager
def _plain_errors(debug: bool) -> Iterator[None]:
    """Exit with a message: status 2 for bad input, 1 for a failed run, 130 if interrupted."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt as error:
        notes = getattr(error, "__notes__", ())
        _echo(" ".join(["\nInterrupted. Earlier outputs are unchanged.", *notes]), err=True)
        sys.exit(130)
    except BrokenPipeError:
        raise  # click ends quietly when the reader has gone
    except Exception as error:
        details = getattr(error, "details", None)
        refused = isinstance(error, ValueError | TypeError)
        if debug:
            _echo(details or traceback.format_exc(), err=True)
        explained = refused or details is not None
        _echo(f"Error: {error}" if explained else f"Error: {type(error).__name__}: {error}", True)
        for note in getattr(error, "__notes__", ()):
            _echo(note, err=True)
        if details and not debug:
            _echo("Earlier outputs are unchanged. Add --debug to see where it failed.", err=True)
        sys.exit(2 if refused else 1)
    finally:
        signal.signal(signal.SIGTERM, previous)
