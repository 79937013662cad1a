"""Estimators for any `Problem`. Start reading at `pipeline.py`."""
