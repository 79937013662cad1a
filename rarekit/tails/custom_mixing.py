"""A mixing law given by its log density alone."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import integrate, special

from rarekit.core import Stream, checks
from rarekit.tails.mixing import Mixing, VarianceDraw

# Densities are tabulated in log t, down to exp(-_DEPTH) of their peak.
_DEPTH, _NODES, _LOWEST = 45.0, 2001, -690.0
_SCORES = np.linspace(-8.6, 8.6, 2049)
_STEP = _SCORES[1] - _SCORES[0]
# If the tilt puts less than this mass near the variance needed, a bump this wide in log t is added.
_THIN, _BUMP_WIDTH = 0.3, 0.4
# The tail form must meet the log density at this many far points, to within the second number.
_FAR_POINTS, _MISFIT = 8, 0.05


class CustomMixing(Mixing):
    """Any law on (0, inf) with an exponential tail, from its log density.

    The density must end like exp(-decay t + sqrt_growth sqrt(t)) t^index, as the inverse
    Gaussian and generalised inverse Gaussian laws do. Those constants are read off the far tail.
    The samplers draw from a table and correct for it in their weights, so they have no bias.

    Parameters
    ----------
    logpdf : function or frozen scipy.stats law
        Vectorised, up to a constant, and finite far into the tail: not the log of a density
        that has underflowed.

    Examples
    --------
    >>> import numpy as np
    >>> import rarekit as rk
    >>> law = rk.tails.CustomMixing(lambda t: 0.7 * np.log(t) - 2 * t + 1.5 * np.sqrt(t))
    >>> print(f"{law.decay:.4f} {law.sqrt_growth:.4f}")
    2.0000 1.5000
    """

    def __init__(self, logpdf: Callable[[np.ndarray], np.ndarray]) -> None:
        self._given = checks.function("logpdf", getattr(logpdf, "logpdf", logpdf))
        self._log_mass = 0.0
        self.decay, self.sqrt_growth = self._read_tail()
        nodes, logs = self._table(0.0)
        if nodes[0] == _LOWEST and logs[0] > logs.max() - 20:
            raise ValueError("logpdf must be integrable at 0, with no mass below t = 1e-300")
        mass = integrate.quad(
            lambda v: math.exp(self._logpdf(np.exp([v]))[0] + v - logs.max()),
            nodes[0],
            nodes[-1],
            points=[nodes[logs.argmax()]],
            limit=500,
        )[0]
        self._log_mass = math.log(mass) + logs.max()

    def __repr__(self) -> str:
        return f"CustomMixing(decay={self.decay:g}, sqrt_growth={round(self.sqrt_growth, 6) + 0:g})"

    def _logpdf(self, t: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            logs = np.asarray(self._given(t), dtype=float)
        if logs.shape != t.shape:
            raise ValueError(f"logpdf must return one value per t: {t.shape}, not {logs.shape}")
        if not (logs < math.inf).all():
            bad = np.flatnonzero(~(logs < math.inf))[0]
            raise ValueError(f"logpdf returned {logs.flat[bad]} at t = {t.flat[bad]:g}")
        return logs - self._log_mass

    def _read_tail(self) -> tuple[float, float]:
        """Fit the tail form where the log density has fallen by about a million."""
        t = 2.0 ** np.arange(-60, 90)
        logs = self._logpdf(t)
        far = np.flatnonzero((logs < logs.max() - 1e6) & (t > t[logs.argmax()]))[:_FAR_POINTS]
        if len(far) == _FAR_POINTS and np.isfinite(logs[far]).all():
            unit = t[far[0]]
            ratio = t[far] / unit
            basis = np.column_stack([-ratio, np.sqrt(ratio), np.log(ratio), np.ones(len(far))])
            fit = np.linalg.lstsq(basis, logs[far])[0]
            if fit[0] > 1 and np.abs(basis @ fit - logs[far]).max() < _MISFIT:
                return float(fit[0] / unit), float(fit[1] / math.sqrt(unit))
        raise ValueError(
            "logpdf must end like -decay * t + m * sqrt(t) + index * log(t) with decay > 0, and "
            "stay finite there; this one has another kind of tail, or underflows to -inf"
        )

    def _table(self, tilt: float) -> tuple[np.ndarray, np.ndarray]:
        """Even nodes in log t that span the tilted law, and its log density there."""
        low, high = _LOWEST, math.log(1e11 / self.decay)
        for _ in range(8):
            nodes = np.linspace(low, high, _NODES)
            t = np.exp(nodes)
            logs = self._logpdf(t) + nodes + tilt * t
            kept = np.flatnonzero(logs > logs.max() - _DEPTH)
            if kept[-1] - kept[0] > _NODES / 2:
                break
            low, high = nodes[max(kept[0] - 1, 0)], nodes[min(kept[-1] + 1, _NODES - 1)]
        return nodes, logs

    def log_rho0(self, t: np.ndarray) -> np.ndarray:
        logs = self._logpdf(t.ravel()).reshape(t.shape)
        return logs + self.decay * t - self.sqrt_growth * np.sqrt(t)

    def cumulants_at(self, tilt: float) -> tuple[float, float, float]:
        nodes, logs = self._table(tilt)
        masses, t = np.exp(logs - logs.max()), np.exp(nodes)
        mean = np.average(t, weights=masses)
        log_mgf = logs.max() + math.log(masses.sum() * (nodes[1] - nodes[0]))
        return float(log_mgf), float(mean), float(np.average((t - mean) ** 2, weights=masses))

    def sampler(self, tilt: float, needed: float) -> VarianceDraw:
        nodes, logs = self._table(tilt)
        masses = special.softmax(logs)
        # If rho0 falls fast, a tilt only thickens the tail and leaves the bulk where it was.
        if needed > 0 and masses[nodes > math.log(needed / 2)].sum() < _THIN:
            masses += special.softmax(-0.5 * ((nodes - math.log(needed)) / _BUMP_WIDTH) ** 2)
        cells = masses[1:] + masses[:-1] + 1e-300
        cells /= cells.sum()
        below = np.append(1e-300, np.cumsum(cells))
        above = np.append(np.cumsum(cells[::-1])[::-1], 1e-300)
        scores = np.sign(above - below) * special.ndtri(np.minimum(below, above))
        edges = np.interp(_SCORES, np.clip(scores, -9, 9), nodes)
        return partial(self._draw, edges)

    def _draw(self, edges: np.ndarray, stream: Stream, size: int) -> tuple[np.ndarray, np.ndarray]:
        """log t is piecewise linear in a normal, so the density of the draws is known exactly."""
        z = stream.normal(size)
        place = (z - _SCORES[0]) * (1 / _STEP)
        cell = place.astype(np.intp)
        widths = np.diff(edges)
        log_t = edges[cell] + (place - cell) * widths[cell]
        t = np.exp(log_t)
        log_jacobians = np.log(widths * (math.sqrt(2 * math.pi) / _STEP))
        return t, self._logpdf(t) + log_t + log_jacobians[cell] + 0.5 * z * z
