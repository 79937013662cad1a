"""An independent answer for books with whole-number losses: quadrature and Fourier inversion.

Each row loads on its sector's factor, and any two sectors' factors have correlation `common`.
Probabilities are right to about 1e-14, in absolute terms.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special, stats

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


def one_factor(chances, losses, loading, length, dof=None):
    """P(L = k) and each obligor's E[its loss; L = k], for k modulo `length`.

    `chances` is (obligors, states), default first. `losses` is (obligors, states, length): the
    distribution of the obligor's loss in each state, with gains at the end.
    """
    amounts = np.fft.fftfreq(length, 1 / length)
    waves, moments = np.fft.rfft(losses), np.fft.rfft(losses * amounts)
    below, loading = np.minimum(np.cumsum(chances, axis=1), 1), np.reshape(loading, (-1, 1))
    cuts = special.ndtri(below) if dof is None else stats.t.ppf(below, dof)
    shocks = np.arange(-7, 5, 0.4) if dof else np.zeros(1)
    roots = np.sqrt(stats.chi2.ppf(special.ndtr(shocks), dof) / dof) if dof else np.ones(1)
    factor, total, parts = np.arange(-8.5, 7, 0.2), 0, 0
    for root, chance in zip(roots, special.softmax(-(shocks**2) / 2)):
        for z, weight in zip(factor, chance * special.softmax(-(factor**2) / 2)):
            p = special.ndtr((cuts * root - loading * z) / np.sqrt(1 - loading**2))
            p = np.diff(p, axis=1, prepend=0)[:, None]
            each = (p @ waves)[:, 0]
            whole = weight * each.prod(axis=0)
            total, parts = total + whole, parts + whole / each * (p @ moments)[:, 0]
    masses, parts = (np.fft.fftshift(np.fft.irfft(x, length), axes=-1) for x in (total, parts))
    return np.fft.fftshift(amounts), masses, parts


def tail_of(amounts, masses, parts, level):
    """VaR, ES and each obligor's part, from the results of `one_factor`."""
    var, es = var_and_es(masses, level, masses * amounts)
    return amounts[var], es, np.array([var_and_es(masses, level, part)[1] for part in parts])


def migration_law(book, length, dof=None):
    """`one_factor` for a `Migration` with whole-number values and one bond to an obligor."""
    start = [book.transitions.states.index(rating) for rating in book.rating]
    losses = book.values[np.arange(len(book)), start, None] - book.values
    atoms = losses[:, ::-1, None] % length == np.arange(length)
    return one_factor(book.transitions.chances[start, ::-1], atoms, book.loadings, length, dof)


def random_lgd_law(book, step, length, dof=None):
    """`one_factor` for independent beta LGDs, with losses split between multiples of `step`."""
    waves = np.ones((book.obligors, 2, length // 2 + 1), complex)
    for i, exposure, mean, std in zip(book.borrower, book.exposure, book.lgd, book.lgd_std):
        a, b = np.array([mean, 1 - mean]) * (mean * (1 - mean) / std**2 - 1)
        x = np.arange(-1, length + 1) * step / exposure
        inside = np.clip(x, 0, 1)
        shortfall = x * special.betainc(a, b, inside) - mean * special.betainc(a + 1, b, inside)
        waves[i, 0] *= np.fft.rfft(np.diff(shortfall, 2) * exposure / step)
    first = np.unique(book.borrower, return_index=True)[1]
    chances = np.column_stack([book.pd, 1 - book.pd])[first]
    amounts, masses, parts = one_factor(
        chances, np.fft.irfft(waves, length), book.loadings[first], length, dof
    )
    return amounts * step, masses, parts * step


def plus_law(book, length):
    """`one_factor` for a `CreditRiskPlus` with whole-number losses, by Panjer's recursion."""
    size = np.rint(book.exposure * book.lgd).astype(int)
    shares = np.column_stack([1 - book.weights.sum(axis=1), book.weights])
    rates, variances = shares.T * book.pd * book.count, np.append(0, book.variances)

    def sector(k, extra_shape):
        by_size, v = np.bincount(size, rates[k], length)[:length], variances[k]
        masses, j, mean = np.zeros(length), np.arange(length), rates[k].sum()
        masses[0] = (1 + v * mean) ** (-1 / v - extra_shape) if v else np.exp(-mean)
        for n in range(1, length):
            factor = (v + (1 + v * extra_shape - v) * j[1 : n + 1] / n) / (1 + v * mean)
            masses[n] = (factor * by_size[1 : n + 1]) @ masses[n - 1 :: -1]
        return masses

    def law(raised):
        sectors = (sector(k, k == raised) for k in range(len(rates)))
        return reduce(lambda a, b: np.convolve(a, b)[:length], sectors)

    biased = rates.T @ np.array([law(k) for k in range(len(rates))])
    parts = [c * np.append(np.zeros(c), row)[:length] for c, row in zip(size, biased)]
    return np.arange(length), law(None), np.array(parts)
