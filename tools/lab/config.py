"""Jupyter's settings for `make lab`: open on the course's index, and show Markdown rendered."""

from pathlib import Path

c = get_config()  # noqa: F821
c.LabApp.default_url = "/lab/tree/notebooks/README.md"
c.LabApp.app_settings_dir = str(Path(__file__).resolve().parent)  # where overrides.json is
c.ContentsManager.preferred_dir = "notebooks"
