"""Estimators for any model written as a `Problem`."""
