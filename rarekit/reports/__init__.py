"""Reports: a template notebook, executed by papermill and rendered as one offline page."""

from rarekit.reports import page
from rarekit.reports.errors import ReportError
from rarekit.reports.kinds import Code, Count, File, Positive, Probability, Seed, Whole
from rarekit.reports.results import load
from rarekit.reports.runner import run
from rarekit.reports.user_code import load_object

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
