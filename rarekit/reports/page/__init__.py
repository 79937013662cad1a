"""A report's page. The names here are what a template calls to build it."""

from rarekit.reports.page.formatting import label, money, number, odds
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
    summary,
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
    "money",
    "number",
    "odds",
    "record",
    "section",
    "spreadsheet",
    "summary",
    "table",
    "text",
    "title",
    "warn",
    "workers",
]
