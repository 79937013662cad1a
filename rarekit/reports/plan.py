"""From a run file or a template name to the checked runs it asks for. No kernel starts here."""

import itertools
import json
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rarekit.reports.parameters import kinds, template, yaml_text
from rarekit.reports.parameters.template import Assignment, Template

MAX_RUNS = 500
MAX_CHARACTERS = 50_000_000  # of all the runs' parameters together, since each run holds a copy
MAIN_FILE = "<file>"  # stands for the name of the template's first parameter that takes a file
RUN_FILE_SUFFIXES = (".yaml", ".yml", ".json")
_KEYS = ("template", "parameters", "sweep", "out")
_EMPTY = (None, "", "null", "~")


@dataclass(frozen=True)
class Job:
    """One execution of the template; `varied` holds its values of the swept parameters."""

    parameters: dict[str, Any]
    inputs: list[Path]
    varied: dict[str, Any]


@dataclass(frozen=True)
class Plan:
    template: Template
    jobs: list[Job]
    folder: Path  # where kernels start
    out: Path
    drawn_seed: int | None = None  # that of the jobs that were given none

    @property
    def is_sweep(self) -> bool:
        return bool(self.jobs[0].varied)

    def with_drawn_seed(self, seed: int) -> "Plan":
        """The same plan, had `seed` been drawn."""
        if self.drawn_seed is None:
            return self

        def reseeded(values: dict[str, Any]) -> dict[str, Any]:
            return values | {"seed": seed} if values.get("seed") == self.drawn_seed else values

        jobs = [Job(reseeded(j.parameters), j.inputs, reseeded(j.varied)) for j in self.jobs]
        return replace(self, jobs=jobs, drawn_seed=seed)


def make_plan(
    source: str, parameters: Mapping[str, Any], sweep: Mapping[str, Any], out: Path | None
) -> Plan:
    """`parameters` and `sweep` override those of a run file."""
    here = folder = Path.cwd()
    settings: dict[str, Any] = {"template": source}
    name = Path(source).stem
    if source.lower().endswith(RUN_FILE_SUFFIXES):
        try:
            path = kinds.locate(source, here)
        except kinds.Mismatch as hint:
            raise ValueError(f"Cannot open the run file {source!r}.{hint}") from None
        settings, folder = _read_run_file(path), path.parent
    chosen = template.find(str(settings["template"]), folder)
    if MAIN_FILE in parameters:
        main = chosen.main_file()
        if main in parameters:
            raise ValueError(f"{main!r} is given twice: by name, and as {parameters[MAIN_FILE]!r}.")
        parameters = {main if key == MAIN_FILE else key: one for key, one in parameters.items()}

    if both := parameters.keys() & sweep.keys():
        raise ValueError(f"{both.pop()!r} is both set and swept; give it once.")
    axes = _axes(settings.get("sweep") or {}, folder, skip={*parameters, *sweep})
    axes += _axes(sweep, here, skip=set())
    if (count := math.prod(map(len, axes))) > MAX_RUNS:
        raise ValueError(f"The sweep has {count:,} runs; the limit is {MAX_RUNS}.")

    from_file = [Assignment(k, v, folder) for k, v in (settings.get("parameters") or {}).items()]
    overrides = [Assignment(key, value, here) for key, value in parameters.items()]
    fresh_seed = secrets.randbits(32)  # drawn here, so that it is on record
    jobs, size, drawn_seed = [], 0, None
    for combination in itertools.product(*axes):
        swept = list(itertools.chain(*combination))
        # A whole mapping goes in before the entries that amend it.
        later = sorted(swept + overrides, key=lambda item: "." in item.name)
        values, inputs = chosen.bind(from_file + later)
        if values.get("seed", 0) is None:
            values["seed"] = drawn_seed = fresh_seed
        if (size := size + len(json.dumps(values))) > MAX_CHARACTERS:
            raise ValueError(
                f"The runs' parameters come to over {MAX_CHARACTERS:,} characters, which is the "
                "limit. Put large tables in a file, and give its path."
            )
        names = dict.fromkeys(item.name for axis in axes for step in axis for item in step)
        jobs.append(Job(values, inputs, {name: _look_up(values, name) for name in names}))
    for job in jobs:
        chosen.check(job.parameters)

    if out is None:
        out = folder / Path(settings.get("out") or f"out/{name}").expanduser()
    start = folder if chosen.built_in else chosen.path.parent
    return Plan(chosen, jobs, start, out.absolute(), drawn_seed)


def _look_up(values: dict[str, Any], name: str) -> Any:
    whole, dot, key = name.partition(".")
    return (values.get(whole) or {}).get(key) if dot else values.get(whole)


def _read_run_file(path: Path) -> dict[str, Any]:
    settings = yaml_text.read(path)
    if not isinstance(settings, dict):
        raise ValueError(f"{path} must hold lines such as 'template: tail' and 'parameters:'.")
    for key in settings:
        if key not in _KEYS:
            raise ValueError(f"{path}: {kinds.unknown('key', key, _KEYS)}")
    settings = {key: value for key, value in settings.items() if value not in _EMPTY}
    if not isinstance(settings.get("template"), str):
        choices = ", ".join(template.built_in_names())
        raise ValueError(f"{path} needs a line 'template: NAME', with {choices} or a notebook.")
    if not isinstance(settings.get("parameters", {}), dict):
        raise ValueError(f"{path}: 'parameters' must be indented lines of 'name: value'.")
    if not isinstance(settings.get("out", ""), str):
        raise ValueError(f"{path}: 'out' must be the path of a folder.")
    return settings


def _axes(sweep: Any, folder: Path, skip: set[str]) -> list[list[list[Assignment]]]:
    """Each axis is a list of steps, and each step sets one or more parameters."""
    if isinstance(sweep, list) and all(isinstance(step, dict) and step for step in sweep):
        steps = [
            [Assignment(k, v, folder) for k, v in one.items() if k not in skip] for one in sweep
        ]
        return [steps] if any(steps) else []
    if not isinstance(sweep, Mapping):
        raise ValueError(
            "'sweep' must map each parameter to a list of values, or be a list of runs that "
            f"each set some parameters; got {sweep!r}."
        )
    axes = []
    for name, values in sweep.items():
        if isinstance(values, yaml_text.Bare):
            text = values if values.lstrip().startswith("[") else f"[{values}]"
            values = yaml_text.parse(text, f"The sweep over {name!r}")
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(f"The sweep over {name!r} needs a list of values; got {values!r}.")
        if name not in skip:
            axes.append([[Assignment(name, value, folder)] for value in values])
    return axes
