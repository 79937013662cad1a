"""Nested risk: a function of a conditional expectation, averaged over a rare event."""

from rarekit.nested.bases import LocalPolynomial, Polynomial
from rarekit.nested.estimator import expectation

__all__ = ["LocalPolynomial", "Polynomial", "expectation"]
