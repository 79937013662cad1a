"""P[sum of X_i <= z] under a Gaussian copula, by importance sampling from a Gaussian mixture.

The mixture has a component at each locally likeliest point of the event, so that one large loss
in any one risk is covered as well as a fall in all. If every risk is bounded below, it also has
a Gaussian fitted to the whole event. Margins are tabulated once; a draw that the tables cannot
place on one side of z is settled by the laws themselves, so the tables cause no bias.
"""

import math
from collections.abc import Sequence

import numpy as np

from rarekit.core import Stream, Tally
from rarekit.fast import kernel
from rarekit.proposal.shifts import Shifts
from rarekit.proposal.tiles import WIDTH, Tiles, block_size, fill_component
from rarekit.tails.margins import Margin
from rarekit.tails.propagation import fit_tilted_normal, widened

# A sum of discrete risks that ties with z must count, whatever the rounding.
_TIE = 1e-12
_HUGE = 1e250
# Tables reach this many deviations past the event, in this many cells: half that for many risks.
_REACH, _CELLS, _MANY_RISKS = 8, 4096, 50
# Beside a Gaussian fitted to the whole event, the likeliest points get this share of the draws.
_POINTS_SHARE = 0.25
# A ray is turned this many times, by slopes that are taken this many deviations to each side.
_TURNS, _STEP = 12, 0.2
# A point is dropped if it lies this far towards a nearer one's half-space, or if its squared
# distance exceeds the least by the second number.
_COVERED, _REMOTE = 0.98, 60
# This much of the points' draws is spread evenly among them.
_EVEN_SHARE = 0.2


class SumSampler:
    """Draws of the event `sum of images <= level`.

    With `log_room`, the logarithm of z less the margins' lower bounds, the images are the
    excesses over those bounds in units of that room. Otherwise they are the values themselves.
    """

    def __init__(
        self, margins: Sequence[Margin], correlation: np.ndarray, z: float, log_room: float | None
    ) -> None:
        self._margins, self._log_room, size = margins, log_room, len(margins)
        self._level = (z if log_room is None else 1.0) + _TIE * (abs(z) if log_room is None else 1)
        self.block = 2 * block_size(size)
        self._reach = self._depth() + _REACH
        cells = _CELLS if size <= _MANY_RISKS else _CELLS // 2
        nodes = np.linspace(-self._reach, self._reach, cells + 1)
        self._values = self._images(np.broadcast_to(nodes, (size, len(nodes))))
        # Off the grid nothing is known, except that an excess is not negative.
        floor = np.full((size, 1), -_HUGE if log_room is None else 0.0)
        self._brackets = np.hstack([floor, self._values, np.full((size, 1), _HUGE)])

        cholesky = np.linalg.cholesky(correlation)
        spreads = np.diff(self._interpolate(np.tile([-1.0, 0.0], (size, 1))))[:, 0]
        pulls = np.column_stack([np.ones(size), spreads + 1e-300, np.eye(size)])
        directions, axes, fitted = -correlation @ pulls, np.eye(size), None
        if log_room is not None:
            mean, added = fit_tilted_normal(cholesky, self._values, self._reach)
            precisions, axes = np.linalg.eigh(added)
            fitted = axes.T @ mean, (1 + np.maximum(precisions, 0)) ** -0.5
            directions = np.column_stack([directions, cholesky @ mean, -np.ones(size)])
        self._loadings = np.ascontiguousarray(cholesky @ axes)
        points = self._likeliest_points(correlation, directions, refine=fitted is None)
        centres = np.linalg.solve(self._loadings, points).T
        self.likeliest = points[:, (centres**2).sum(axis=1).argmin()]
        proposal = _around(centres)
        proposal = proposal if fitted is None else widened(*fitted, proposal, _POINTS_SHARE)
        self.tiles, self.components = Tiles(proposal), len(proposal.shares)

    def draw(self, stream: Stream, size: int) -> Tally:
        hits, log_weights = np.empty(size), np.empty(size)
        unsure, places = np.empty((size, len(self._margins))), np.empty(size, np.intp)
        count = _fill_hits(
            stream.lanes,
            self.tiles.tables,
            self.tiles.counts(stream, size),
            self._loadings,
            self._brackets,
            self._reach,
            self._level,
            (hits, log_weights, unsure, places),
        )
        if count:
            hits[places[:count]] = self._images(unsure[:count].T).sum(axis=0) <= self._level
        return Tally.of(hits, log_weights)

    def _images(self, z: np.ndarray) -> np.ndarray:
        if self._log_room is None:
            images = np.array([margin.from_normal(row) for margin, row in zip(self._margins, z)])
        else:
            logs = np.array([margin.log_excess(row) for margin, row in zip(self._margins, z)])
            images = np.exp(np.minimum(logs - self._log_room, 500))
        if np.isnan(images).any():
            name = self._margins[np.isnan(images).any(axis=1).argmax()].name
            raise FloatingPointError(f"the quantile function of {name} gave NaN")
        return np.clip(images, -_HUGE / 1e4, _HUGE / 1e4)

    def _depth(self) -> float:
        """A normal score that brings the sum down to the level if every risk takes it."""
        depths = np.append(0, 1.25 ** np.arange(35))
        for part in (depths[:17], depths[17:]):  # Few laws need the far, slow part.
            images = self._images(np.broadcast_to(-part, (len(self._margins), len(part))))
            if (enough := images.sum(axis=0) <= self._level).any():
                # If one risk can do it alone, it has to go further than that.
                return float(part[enough.argmax()]) + (4 if self._log_room is None else 0)
        raise ValueError("z is further into the tail than the marginals' quantile functions reach")

    def _interpolate(self, z: np.ndarray) -> np.ndarray:
        last = self._values.shape[1] - 1
        place = np.clip((z + self._reach) * (last / (2 * self._reach)), 0, last - 1e-6)
        rows, cell = np.arange(len(z))[:, None], place.astype(np.intp)
        low = self._values[rows, cell]
        return low + (place - cell) * (self._values[rows, cell + 1] - low)

    def _likeliest_points(
        self, correlation: np.ndarray, directions: np.ndarray, refine: bool
    ) -> np.ndarray:
        """Where rays first meet the event, each turned towards the boundary's normal.

        All rays turn at once, on the tables. `proposal.modes.descend` takes one at a time, which
        makes a whole call on 3 to 100 Laplace risks half as slow again.
        """
        precision = np.linalg.inv(correlation)
        best, nearest = np.zeros(directions.shape), np.full(directions.shape[1], np.inf)
        for _ in range(_TURNS if refine else 1):
            directions = directions / (np.abs(directions).max(axis=0) + 1e-300)
            lengths = _first_hits(self._values, self._reach, self._level, directions.T.copy())
            points = directions * np.minimum(lengths, self._reach)
            squares = (points * (precision @ points)).sum(axis=0)
            closer = np.isfinite(lengths) & (squares < nearest)
            best[:, closer], nearest[closer] = points[:, closer], squares[closer]
            slopes = self._interpolate(points + _STEP) - self._interpolate(points - _STEP)
            normals = correlation @ (slopes / (slopes.max(axis=0) + 1e-300))
            directions = directions - 0.5 * normals / (np.abs(normals).max(axis=0) + 1e-300)
        return best[:, np.isfinite(nearest)] if np.isfinite(nearest).any() else best[:, :1]


def _around(points: np.ndarray) -> Shifts:
    """Unit Gaussians at the points that no nearer one's half-space covers."""
    squares = (points**2).sum(axis=1)
    kept: list[int] = []
    for k in np.argsort(squares, kind="stable"):
        covered = (points[kept] @ points[k] >= _COVERED * squares[kept]).any()
        if not covered and squares[k] < squares.min() + _REMOTE:
            kept.append(k)
    # Distance only hints at a region's mass, so the shares are kept flatter than it suggests.
    shares = np.exp((squares.min() - squares[kept]) / 4)
    shares = (1 - _EVEN_SHARE) * shares / shares.sum() + _EVEN_SHARE / len(kept)
    return Shifts.unit(points[kept], shares)


@kernel
def _first_hits(values: np.ndarray, reach: float, level: float, rays: np.ndarray) -> np.ndarray:
    """How far along each row of `rays` the sum first falls to the level; inf if off the grid."""
    middle = values.shape[1] // 2
    lengths = np.full(len(rays), math.inf)
    for k in range(len(rays)):
        for step in range(0, middle + 1, 2):
            total = 0.0
            for j in range(len(values)):
                total += values[j, int(middle + step * rays[k, j] + 0.5)]
            if total <= level:
                lengths[k] = step * reach / middle
                break
    return lengths


@kernel
def _fill_hits(
    lanes: np.ndarray,
    tables: tuple,
    counts: np.ndarray,
    loadings: np.ndarray,
    brackets: np.ndarray,
    reach: float,
    level: float,
    outputs: tuple,
) -> int:
    """Fill the hits and weights, and return how many draws were set aside as too close to call."""
    hits, log_weights, unsure, places = outputs
    size, top = len(loadings), brackets.shape[1] - 2.0
    density = (top - 1) / (2 * reach)
    powers, ratios = np.empty((2 * size, WIDTH)), np.empty((len(counts), WIDTH))
    normals = np.empty((size, WIDTH))
    least, most, cells = np.empty(WIDTH), np.empty(WIDTH), np.empty(WIDTH, np.uint32)
    done = count = 0
    for component in range(len(counts)):
        end = done + counts[component]
        while done < end:
            used = min(WIDTH, end - done)
            log_ratio = fill_component(lanes, tables, component, powers, ratios)
            np.dot(loadings, powers[:size], normals)
            least[:], most[:] = 0.0, 0.0
            for j in range(size):
                row, below, above = normals[j], brackets[j], brackets[j, 1:]
                for i in range(WIDTH):
                    place = (row[i] + reach) * density + 1.0
                    place = top if place > top else place
                    cells[i] = np.uint32(0.0 if place < 0.0 else place)
                for i in range(WIDTH):
                    least[i] += below[cells[i]]
                    most[i] += above[cells[i]]
            kept_hits, kept_weights = hits[done : done + used], log_weights[done : done + used]
            for i in range(used):
                kept_hits[i], kept_weights[i] = most[i] <= level, -log_ratio[i]
            for i in range(used):
                if (least[i] <= level) & (most[i] > level):
                    for j in range(size):
                        unsure[count, j] = normals[j, i]
                    places[count] = done + i
                    count += 1
            done += used
    return count
