"""From an executed notebook to a report's files."""

import base64
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from rarekit.reports import results
from rarekit.reports.page import blocks, render
from rarekit.reports.page.blocks import Html, element
from rarekit.reports.page.formatting import MISSING, number, plain
from rarekit.reports.parameters.template import Template

PAGE, NOTEBOOK = "report.html", "report.ipynb"
_PYTHON_WARNING = re.compile(r"^.*?:\d+: (\w*Warning): (.*)$", re.MULTILINE)
_FOR_DEVELOPERS = re.compile("Deprecation|Future|Tqdm|Numba|Resource")


def preamble(template: Template, parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "format": results.FORMAT,
        "template": template.name,
        "template_sha256": template.sha256,
        "title": template.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "parameters": dict(parameters),
        "seed": parameters.get("seed"),
        "versions": results.versions(),
    }


def assemble(
    template: Template,
    notebook: NotebookNode,
    parameters: Mapping[str, Any],
    inputs: list[dict[str, Any]],
    key: str = "",
) -> dict[str, bytes]:
    """`inputs` are the fingerprints of the input files, and `key` is the run's, for reuse."""
    notebook.metadata.papermill.input_path = template.path.name
    found = preamble(template, parameters) | notebook.metadata.pop(results.KEY)
    found |= {"seconds": round(notebook.metadata.papermill.duration, 1), "inputs": list(inputs)}
    found |= {
        "key": key,
        "summary": "",
        "warnings": [],
        "headline": [],
        "estimates": {},
        "values": {},
    }
    body: list[Html] = []
    files: dict[str, bytes] = {}
    issued: list[str] = []
    closed: list[Html] = []  # the heading and blocks of a closed section, while it is being filled
    after_title = after_headline = 0

    def end_section() -> None:
        if closed:
            body.append(element("details", *closed, css="closed"))
            closed.clear()

    for cell in notebook.cells:
        hidden = {"check", "notes"} & set(cell.metadata.get("tags", ()))
        if cell.cell_type == "markdown" and not hidden:
            if re.match(r"\s*##? ", cell.source):
                end_section()
            prose = render.markdown(cell.source, template.path.parent, cell.get("attachments"))
            (closed or body).append(prose)
            if not after_title and (heading := re.match(r"\s*# +(.+)", cell.source)):
                found["title"], after_title = heading[1], len(body)
        for item in cell.get("outputs", ()):
            if item.get("name") == "stderr":
                matches = _PYTHON_WARNING.findall(item.text)
                issued += [text for kind, text in matches if not _FOR_DEVELOPERS.search(kind)]
            record = item.get("metadata", {}).pop(results.KEY, {})
            if "section" in record:
                end_section()
            if record.get("closed"):
                closed.append(element("summary", render.output(item)))
            elif "summary" in record:
                found["summary"] = f"{found['summary']} {record['summary']}".strip()
            elif not record.get("hidden"):
                (body if "files" in record else closed or body).append(render.output(item))
            if "title" in record:
                found["title"], after_title = record["title"], len(body)
            if "headline" in record:
                after_headline = after_headline or len(body)
            for field in ("warnings", "headline", "inputs"):
                found[field] += record.get(field, [])
            for field in ("parameters", "estimates", "values"):
                found[field] |= record.get(field, {})
            files |= {k: base64.b64decode(v) for k, v in record.get("files", {}).items()}
    end_section()

    found["warnings"] = _warnings(found, issued)
    found["inputs"] = list({one["path"]: one for one in found["inputs"]}.values())
    if found["warnings"] or after_headline:
        body.insert(after_headline or after_title, blocks.warnings(found["warnings"]))
    if found["summary"]:
        body.insert(after_title, element("p", found["summary"], css="summary"))
    if not after_title:
        body.insert(0, blocks.header(found["title"]))
    pages = {
        PAGE: render.document(found["title"], [*body, provenance(found)]),
        NOTEBOOK: nbformat.writes(notebook).encode(errors="replace"),
    }
    return results.with_results(pages | files, found)


def _warnings(found: Mapping[str, Any], issued: list[str]) -> list[str]:
    """Each message once, after the labels of the estimates that carry it."""
    labels: dict[str, list[str]] = {message: [] for message in found["warnings"]}
    for entry in found["estimates"].values():
        for message in entry.get("warnings", ()):
            labels.setdefault(message, []).append(entry["label"])
    for message in issued:  # stderr holds only the first line of each
        if not any(message.strip() in known for known in labels):
            labels[message] = []

    def named(message: str, names: list[str]) -> str:
        who = "; ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more"
        return f"{who}: {message}" if names else message

    return [named(message, names) for message, names in labels.items()]


def shorten(value: Any, inputs: list[dict[str, Any]]) -> str:
    """A parameter as text, with files by name: a page is passed on, and paths are private."""
    text = plain(value)
    for one in inputs:
        text = text.replace(one["path"], Path(one["path"]).name)
    return text


def provenance(found: Mapping[str, Any]) -> Html:
    inputs = found["inputs"]
    given = {name: shorten(value, inputs) for name, value in found["parameters"].items()}
    if unset := [name for name, text in given.items() if text == MISSING]:
        given = {name: text for name, text in given.items() if name not in unset}
        given["not set"] = ", ".join(unset)
    made = {
        "template": found["template"],
        "made": f"{found['created'][:16].replace('T', ' ')} UTC, in {number(found['seconds'])} s",
        "versions": ", ".join(f"{name} {version}" for name, version in found["versions"].items()),
    }
    hashes = [
        blocks.facts({one["name"]: element("code", f"SHA-256 {one['sha256']}")}) for one in inputs
    ]
    return element(
        "footer",
        element("h2", "Inputs, seed and versions"),
        blocks.facts(given),
        *hashes,
        blocks.facts(made),
    )
