"""Turn the axes to suit a score whose inputs interact, such as a delta-gamma portfolio.

Along its principal directions of curvature such a score is a sum of separate terms again, which
is what the cheap laws in `shifts` need.
"""

from dataclasses import dataclass

import numpy as np

from rarekit.core import Stream
from rarekit.proposal import modes
from rarekit.proposal.mixture import Law
from rarekit.proposal.modes import Surface

# A frame costs the square of its size in evaluations, after a gradient for each direction.
_MOST_DIRECTIONS = 64
# A gradient that adds less than this to the span of the others adds only rounding and bias.
_NEW_DIRECTION = 0.02
# Inputs interact when their joint effect is this share of the score's spread.
_INTERACTING, _INTERACTION_DRAWS = 0.05, 6


@dataclass(frozen=True)
class TurnedSurface:
    """A surface in the coordinates of orthonormal `directions`."""

    surface: Surface
    directions: np.ndarray

    @property
    def dim(self) -> int:
        return self.directions.shape[1]

    def at(self, z: np.ndarray) -> np.ndarray:
        return self.surface.at(self.directions @ z)

    def pushed(
        self,
        point: np.ndarray,
        axes: np.ndarray,
        steps: np.ndarray,
        normal: np.ndarray | None = None,
    ) -> np.ndarray:
        return self.at(modes.pushed_points(point, axes, steps, normal))


@dataclass(frozen=True)
class TurnedLaw:
    """`law` in the coordinates of orthonormal `directions`, and standard normal in all others."""

    directions: np.ndarray
    law: Law

    def sample(self, stream: Stream, size: int) -> np.ndarray:
        y = self.law.sample(stream, size)
        if len(y) == len(self.directions):
            return self.directions @ y
        z = stream.normal((len(self.directions), size))
        z += self.directions @ (y - self.directions.T @ z)
        return z

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        return self.law.log_ratio(self.directions.T @ z)

    def refitted(self, z: np.ndarray, weights: np.ndarray) -> "TurnedLaw":
        return TurnedLaw(self.directions, self.law.refitted(self.directions.T @ z, weights))


def principal_frame(
    surface: Surface, generator: np.random.Generator, allowance: float
) -> np.ndarray | None:
    """Orthonormal columns that hold all that the surface depends on, and that it is separable in.

    None if the inputs' own axes will do, or if the allowance of evaluations finds no such frame.
    """
    if not _interacts(surface, generator):
        return None
    basis = _active_span(surface, generator, allowance / 2)
    if basis is None or 2 * basis.shape[1] ** 2 > allowance:
        return None
    bends = modes.hessian(surface, np.zeros(surface.dim), basis, modes.WIDE_STEP)
    if not np.isfinite(bends).all():
        return None
    frame = basis @ np.linalg.eigh(bends)[1]
    # Eigenvectors' signs vary with the processor; a seeded result should not.
    frame *= np.sign(frame[np.abs(frame).argmax(axis=0), np.arange(frame.shape[1])])
    small = 4 * frame.shape[1] <= surface.dim
    return frame if small or not _interacts(TurnedSurface(surface, frame), generator) else None


def span(vectors: list[np.ndarray], least: float) -> np.ndarray | None:
    """An orthonormal basis for these directions, of which each must add at least `least`."""
    basis: list[np.ndarray] = []
    for vector in vectors:
        rest = vector / max(float(np.linalg.norm(vector)), 1e-100)
        if basis:
            known = np.array(basis)
            rest = rest - (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > least:
            basis.append(rest / length)
    return np.array(basis).T if basis else None


def _interacts(surface: Surface, generator: np.random.Generator) -> bool:
    """Whether two random halves of the inputs have an effect together that neither has alone."""
    z = generator.standard_normal((surface.dim, _INTERACTION_DRAWS))
    half = generator.random(z.shape) < 0.5
    values = surface.at(np.hstack([z, z * half, z * ~half, 0 * z[:, :1]]))
    both, first, second = np.split(values[:-1], 3)
    with np.errstate(all="ignore"):
        return bool(np.std(both - first - second) > _INTERACTING * np.std(values[:-1]))


def _active_span(
    surface: Surface, generator: np.random.Generator, allowance: float
) -> np.ndarray | None:
    """The span of the gradients at typical points, if they soon stop adding to it."""
    dim = surface.dim
    if dim <= _MOST_DIRECTIONS:
        return np.eye(dim)
    gradients: list[np.ndarray] = []
    while len(gradients) < min(_MOST_DIRECTIONS, allowance / dim - 1):
        gradients.append(modes.gradient(surface, generator.standard_normal(dim)))
        basis = span(gradients, _NEW_DIRECTION)
        if basis is None or basis.shape[1] < len(gradients) - 1:
            return basis
    return None
