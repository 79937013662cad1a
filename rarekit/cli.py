"""The ``rarekit`` command."""

import signal
import sys
import textwrap
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from rarekit import __version__

Pairs = tuple[tuple[str, str], ...]


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rarekit")
def main() -> None:
    """Reports on rare events in finance. Start with `rarekit report tail`."""


@main.command()
@click.argument("source")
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
@click.option("--debug", is_flag=True, help="Show the traceback of a failure.")
def report(
    source: str,
    parameters: Pairs,
    sweep: Pairs,
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    debug: bool,
) -> None:
    """Write report.html, report.ipynb and results.json.

    SOURCE is a template (see `rarekit templates`), a run file (.yaml), or your own notebook
    (.ipynb, or a jupytext .py or .md).

    \b
    Examples:
      rarekit report tail -p below -2.0
      rarekit report tail -p model my_model.py:problem -p above 6 --out results
      rarekit report credit -p portfolio book.csv -p dof 5
    """
    with _plain_errors(debug):
        from rarekit import reports
        from rarekit.reports.parameters.yaml_text import Bare

        folder = reports.run(
            source,
            {name: Bare(value) for name, value in parameters},
            sweep={name: Bare(values) for name, values in sweep},
            out=out,
            workers=workers,
            scheduler=scheduler,
        )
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
            _echo(f"Wrote {write_sample_prices(file, overwrite=force)}")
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
    except KeyboardInterrupt:
        _echo("\nInterrupted. Earlier outputs are unchanged.", err=True)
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
        if details and not debug:
            _echo("Earlier outputs are unchanged. Add --debug to see where it failed.", err=True)
        sys.exit(2 if refused else 1)
    finally:
        signal.signal(signal.SIGTERM, previous)
