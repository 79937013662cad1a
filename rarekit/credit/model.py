"""What the samplers need to know about a model of losses."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from rarekit.core import Stream

# Losses this close, relative to their size, are a tie: sums of floats are not exact.
TIE = 1e-11


class Edges(NamedTuple):
    """The ends of the tie at VaR, its share in the tail, and the ends of a window around VaR."""

    low: float
    high: float
    share: float
    near_low: float
    near_high: float

    def in_tail(self, losses: np.ndarray) -> np.ndarray:
        return np.where(losses > self.high, 1.0, self.share * (losses >= self.low))


class Parts(NamedTuple):
    """Scenarios' losses and log weights, and their estimates of E[a column's loss; tail].

    `near` sums such estimates for the window around VaR instead. Where ratings migrate, `defaults`
    has both for the loss that defaults cause.
    """

    totals: np.ndarray
    by_column: np.ndarray
    near: np.ndarray
    defaults: tuple[np.ndarray, float] | None = None


class LossModel(Protocol):
    """A loss driven by `dim` independent standard normals, with obligors independent given them.

    Losses here leave out `certain`, the least that the book can lose. The rest lies between 0 and
    `highest`, and one obligor moves it by between `smallest` and `largest`. A row's part of ES is
    its `offset`, plus what the matrix `split` carries to it from the model's columns. Arguments
    named `u` are (scenarios, dim) arrays of the normals.
    """

    dim: int
    dof: float | None
    block: int
    certain: float
    highest: float
    smallest: float
    largest: float
    expected_loss: float
    offset: np.ndarray
    split: sparse.csr_array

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
    ) -> np.ndarray:
        """Losses given u, twisted towards `loss` unless it is None, above their log weights."""

    def attribute(
        self,
        stream: Stream,
        u: np.ndarray,
        loss: float | None,
        guarded: bool,
        log_weights: np.ndarray,
        edges: Edges,
    ) -> Parts:
        """The same draws, with u's own `log_weights` added and their tail divided up."""

    def named_factors(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """The scenarios in the user's own terms."""
