"""The names that users' copies of the first ``tail`` template import."""

from rarekit.reports.subjects.tail import BUILT_IN, build, drivers, event, scenario_table, wording

__all__ = ["BUILT_IN", "build", "drivers", "event", "scenario_table", "wording"]
