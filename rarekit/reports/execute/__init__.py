"""Executing a template's notebook, here or on a cluster."""

# Tells a kernel what `page.workers` is to return.
WORKERS_VARIABLE = "RAREKIT_REPORT_WORKERS"
