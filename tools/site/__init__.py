"""The documentation site: Sphinx over the README, the manual, the course and the docstrings."""
