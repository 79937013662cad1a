"""Reports: a template notebook, executed by papermill and rendered as one offline page.

A report travels through `parameters`, `plan`, `execute`, `page` and `publish`, and each of these
imports only those before it. `runner` takes it through them. `templates` holds the built-in
notebooks, and `subjects` the code that they call.
"""

from rarekit.reports import page
from rarekit.reports.errors import ReportError
from rarekit.reports.parameters.kinds import Code, Count, File, Positive, Probability, Seed, Whole
from rarekit.reports.parameters.user_code import load_object
from rarekit.reports.results import load
from rarekit.reports.runner import run

__all__ = [
    "Code",
    "Count",
    "File",
    "Positive",
    "Probability",
    "ReportError",
    "Seed",
    "Whole",
    "load",
    "load_object",
    "page",
    "run",
]
