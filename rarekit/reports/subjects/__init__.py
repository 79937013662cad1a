"""The calculations and wording of the built-in templates, one module for each."""
