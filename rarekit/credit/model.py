"""What the samplers need to know about a model of losses."""

from typing import Protocol

import numpy as np

from rarekit.core import Stream

# Losses this close, relative to their size, are a tie: sums of floats are not exact.
TIE = 1e-11


class Model(Protocol):
    """A loss driven by `dim` independent standard normals, with obligors independent given them.

    Losses here leave out `certain`, the loss on loans that have already defaulted. The rest lies
    between 0 and `highest`; one default costs between `smallest` and `largest`. Arguments named `u`
    are (scenarios, dim) arrays of the normals.
    """

    dim: int
    dof: float | None
    block: int
    certain: float
    highest: float
    smallest: float
    largest: float

    def directions(self) -> np.ndarray:
        """Unit vectors along which some part of the book suffers."""

    def mean_loss(self, u: np.ndarray) -> np.ndarray:
        """E[L | u]."""

    def margin(self, u: np.ndarray, loss: float) -> np.ndarray:
        """A smooth g with P(L >= loss | u) close to Phi(g): the saddlepoint approximation."""

    def margin_and_gradient(self, u: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
        """The margin and its gradient in u."""

    def simulate(
        self, stream: Stream, u: np.ndarray, loss: float | None, guarded: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Losses given u, twisted towards `loss` unless it is None, and their log weights."""

    def named_factors(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """The scenarios in the user's own terms."""
