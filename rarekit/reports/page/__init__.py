"""A report's page. The names here are what a template calls to build it."""

from rarekit.reports.page.formatting import label, number
from rarekit.reports.page.kit import (
    Answer,
    estimates,
    facts,
    figure,
    headline,
    input_file,
    markdown,
    record,
    section,
    spreadsheet,
    table,
    text,
    title,
    warn,
    workers,
)

__all__ = [
    "Answer",
    "estimates",
    "facts",
    "figure",
    "headline",
    "input_file",
    "label",
    "markdown",
    "number",
    "record",
    "section",
    "spreadsheet",
    "table",
    "text",
    "title",
    "warn",
    "workers",
]
