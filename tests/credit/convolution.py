"""An independent answer for books with whole-number losses: quadrature and Fourier inversion.

Each row loads on its sector's factor, and any two sectors' factors have correlation `common`.
Probabilities are right to about 1e-14, in absolute terms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rarekit.credit import Portfolio


@dataclass
class LatticeBook:
    size: list
    pd: list
    loading: list
    count: list
    sector: list
    common: float = 0.0
    dof: float | None = None

    def __post_init__(self):
        given = np.atleast_1d(self.size, self.pd, self.loading, self.count, self.sector)
        columns = np.broadcast_arrays(*given)
        self.size, self.pd, self.loading, self.count, self.sector = columns

    @property
    def portfolio(self):
        sectors = self.sector.max() + 1
        values, vectors = np.linalg.eigh(np.where(np.eye(sectors), 1.0, self.common))
        root = vectors * np.sqrt(values) @ vectors.T
        loadings = self.loading[:, None] * root[self.sector]
        return Portfolio(self.size, self.pd, 1.0, loadings, self.count, sectors=self.sector)

    def masses(self, row=None):
        """P(L = k) for each k; or, for a row, E[its loss; L = k]."""
        length = int(self.size @ self.count) + 1
        waves = np.exp(-2j * np.pi * np.outer(self.size, np.fft.rfftfreq(length)))
        factor = np.arange(-9, 9, 0.06)
        economy = np.arange(-8, 8, 0.125) if self.common else np.zeros(1)
        given = -((factor - np.sqrt(self.common) * economy[:, None]) ** 2) / (2 - 2 * self.common)
        given, total = special.softmax(given, axis=1), 0.0
        for cut, chance in self._cuts():
            scores = (cut - np.outer(factor, self.loading)) / np.sqrt(1 - self.loading**2)
            p, product = special.ndtr(scores), 1.0
            for sector in np.unique(self.sector):
                transform = 1.0
                for i in np.flatnonzero(self.sector == sector):
                    one = 1 + np.outer(p[:, i], waves[i] - 1)
                    transform = transform * one ** int(self.count[i] - (i == row))
                    if i == row:
                        transform *= self.size[i] * self.count[i] * np.outer(p[:, i], waves[i])
                product = product * (given @ transform)
            total = total + chance * special.softmax(-(economy**2) / 2) @ product
        return np.fft.irfft(total, length)

    def _cuts(self):
        if self.dof is None:
            return [(special.ndtri(self.pd), 1.0)]
        scores = np.arange(-7.5, 6, 0.15)
        w = special.gammaincinv(self.dof / 2, special.ndtr(scores)) / (self.dof / 2)
        cuts = np.outer(np.sqrt(w), special.stdtrit(self.dof, self.pd))
        return zip(cuts, special.softmax(-(scores**2) / 2))


def var_and_es(masses, level, part=None):
    """VaR and ES; with a row's `part`, that row's contribution in place of ES."""
    above = np.append(masses[::-1].cumsum()[::-1][1:], 0)
    var = int(np.argmax(above <= 1 - level))
    part = masses * np.arange(len(masses)) if part is None else part
    tie = (1 - level - above[var]) / masses[var]
    return var, (part[var + 1 :].sum() + tie * part[var]) / (1 - level)
