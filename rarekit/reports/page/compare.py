"""The page that compares the runs of a sweep."""

import json
import textwrap
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rarekit.reports import results
from rarekit.reports.page import blocks, figures, render, spreadsheets
from rarekit.reports.page.assemble import PAGE, preamble, provenance, shorten
from rarekit.reports.page.blocks import Html, element
from rarekit.reports.page.formatting import MISSING, describe, has_estimate, is_number, label, plain
from rarekit.reports.plan import Plan

SPREADSHEET = "sweep.xlsx"
MAX_CHARTS = 6
MAX_SERIES = 8


def compare(
    plan: Plan, outputs: list[dict[str, bytes]], seconds: float, reused: int = 0
) -> dict[str, bytes]:
    """Every run's files in a folder of its own, and the comparison beside them."""
    files: dict[str, bytes] = {}
    runs = []
    for number, (job, output) in enumerate(zip(plan.jobs, outputs), 1):
        folder = f"run-{number:0{len(str(len(outputs)))}}"
        files |= {f"{folder}/{name}": data for name, data in output.items()}
        runs.append({"folder": folder, "varied": job.varied, **json.loads(output[results.NAME])})

    shared = _shared(
        [job.parameters | run.get("parameters", {}) for job, run in zip(plan.jobs, runs)]
    )
    inputs = [results.fingerprint(p) for p in dict.fromkeys(p for j in plan.jobs for p in j.inputs)]
    settings = _settings(runs, inputs)
    titles = {run["title"] for run in runs}
    found = preamble(plan.template, shared)
    found |= {
        "title": titles.pop() if len(titles) == 1 else f"A sweep of {plan.template.name} reports",
        "seconds": round(seconds, 1),
        "inputs": inputs,
        "warnings": _warnings(runs),
        "runs": runs,
        "reused": reused,
    }
    names = list(dict.fromkeys(n for run in runs for n in run["headline"] or run["estimates"]))
    labels = {name: _shared_label(runs, name) for name in names}
    subtitle = f"{len(runs)} runs, varying {' and '.join(settings[0])}."
    if reused:
        subtitle += f" {reused} of them had been finished earlier, from the same inputs."
    summary = _summary(runs, settings, names[0], labels[names[0]]) if names else ""
    found["summary"] = summary
    body = [
        blocks.header(found["title"], subtitle),
        element("p", summary, css="summary") if summary else Html(""),
        _table(runs, settings, labels),
        blocks.warnings(found["warnings"]),
        *(_chart(runs, settings, name, labels[name]) for name in names[:MAX_CHARTS]),
        element("p", element("a", SPREADSHEET, href=SPREADSHEET), " Every figure.", css="download"),
        provenance(found),
    ]
    pages = {
        PAGE: render.document(found["title"], body),
        SPREADSHEET: spreadsheets.to_xlsx({"sweep": _long_form(runs, settings)}),
    }
    return results.with_results(pages | files, found)


def _summary(runs: list[Any], settings: list[dict[str, str]], name: str, title: str) -> str:
    """The least and the greatest of the first answer, and the runs that give them."""
    entries = [(run["estimates"].get(name, {}), setting) for run, setting in zip(runs, settings)]
    ranked = sorted(
        (pair for pair in entries if has_estimate(pair[0])), key=lambda p: p[0]["value"]
    )
    if len(ranked) < 2:
        return ""
    low, high = (f"{describe(e)[0]} ({plain(setting)})" for e, setting in (ranked[0], ranked[-1]))
    return (
        f"{title}: from {low} to {high}. That range shows how much rests on the settings varied "
        "here. Each interval below covers simulation error only."
    )


def _shared(mappings: list[dict[str, Any]]) -> dict[str, Any]:
    """The entries that all have in common, looking inside those that are mappings."""
    shared = {}
    for key, first in mappings[0].items():
        values: list[Any] = [mapping.get(key) for mapping in mappings]
        if all(value == first for value in values):
            shared[key] = first
        elif all(isinstance(value, dict) for value in values) and (inner := _shared(values)):
            shared[key] = inner
    return shared


def _settings(runs: list[Any], inputs: list[dict[str, Any]]) -> list[dict[str, str]]:
    """The varied values as text. Files keep their paths only if their names clash."""
    if len({one["name"] for one in inputs}) < len(inputs):
        inputs = []
    names = list(runs[0]["varied"])
    short = [name.removeprefix("settings.") for name in names]
    heads = short if len(set(short)) == len(names) else names
    return [
        {head: shorten(value, inputs) for head, value in zip(heads, run["varied"].values())}
        for run in runs
    ]


def _warnings(runs: list[Any]) -> list[str]:
    numbers: dict[str, list[str]] = {}
    for number, run in enumerate(runs, 1):
        for message in run["warnings"]:
            numbers.setdefault(message, []).append(str(number))
    return [f"Run {', '.join(which)}. {message}" for message, which in numbers.items()]


def _shared_label(runs: list[Any], name: str) -> str:
    """A label that quotes a swept value fits only its own run; the name fits all."""
    labels = {blocks.titled(run["estimates"][name]) for run in runs if name in run["estimates"]}
    return labels.pop() if len(labels) == 1 else name.replace("_", " ").capitalize()


def _table(runs: list[Any], settings: list[dict[str, str]], labels: dict[str, str]) -> Html:
    rows = [
        [
            element("a", f"Run\N{NO-BREAK SPACE}{number}", href=f"{run['folder']}/{PAGE}"),
            *setting.values(),
            *(
                blocks.estimate_cell(run["estimates"][name])
                if name in run["estimates"]
                else MISSING
                for name in labels
            ),
        ]
        for number, (run, setting) in enumerate(zip(runs, settings), 1)
    ]
    numeric = [False] * (1 + len(settings[0])) + [True] * len(labels)
    caption = "The small figures are 95% intervals. The links open the full reports."
    return blocks.table(["", *settings[0], *labels.values()], rows, numeric, caption)


def _long_form(runs: list[Any], settings: list[dict[str, str]]) -> list[dict[str, Any]]:
    return [
        {
            "run": number,
            **{
                head: value if is_number(value) else text
                for (head, text), value in zip(setting.items(), run["varied"].values())
            },
            "figure": name,
            "estimate": entry["value"] if has_estimate(entry) else describe(entry)[0],
            "stderr": entry.get("stderr"),
            **dict(zip(("low 95%", "high 95%"), entry.get("ci", (None, None)))),
            "warnings": " ".join(entry.get("warnings", ())),
        }
        for number, (run, setting) in enumerate(zip(runs, settings), 1)
        for name, entry in run["estimates"].items()
    ]


def _chart(runs: list[Any], settings: list[dict[str, str]], name: str, title: str) -> Html:
    """One estimate against the first swept parameter, with a series for each rest."""
    across, *rest = settings[0]
    ticks = list(dict.fromkeys(setting[across] for setting in settings))
    places = [next(iter(run["varied"].values())) for run in runs]
    continuous = all(map(is_number, places))
    series: dict[str, list[list[float]]] = {}
    for run, setting, place in zip(runs, settings, places):
        entry = run["estimates"].get(name, {})
        if has_estimate(entry):
            x = place if continuous else ticks.index(setting[across])
            bounds = entry.get("ci", [entry["value"]] * 2)
            key = ", ".join(f"{other} = {setting[other]}" for other in rest)
            series.setdefault(key, []).append([x, entry["value"], *bounds])
            percent = entry.get("unit") == "%"
    if not 0 < len(series) <= MAX_SERIES:
        return Html("")

    with rc_context():
        figures.use_page_style()
        ax = Figure(figsize=(7.2, 3.3)).subplots()
        for key, points in series.items():
            x, value, low, high = np.array(sorted(points, key=lambda p: p[0]), dtype=float).T
            bars = np.maximum([value - low, high - value], 0)
            ax.errorbar(x, value, bars, fmt="o-" if continuous else "o", label=label(key, 60))
        x, value = np.array([p[:2] for points in series.values() for p in points], dtype=float).T
        if not continuous:
            names = [textwrap.fill(label(tick, 48), 80 // len(ticks) + 4) for tick in ticks]
            ax.set(xticks=range(len(ticks)), xticklabels=names, xlim=(-0.5, len(ticks) - 0.5))
        elif x.max() > 50 * x.min() > 0:
            ax.set_xscale("log")
        if value.max() > 20 * value.min() > 0:
            ax.set_yscale("log")
        if percent:
            ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set_xlabel(label(across))
        ax.set_title(label(title, 80), loc="left")
        if rest:
            ax.legend()
        return figures.block(ax, f"{title} against {across}, with 95% intervals.")
