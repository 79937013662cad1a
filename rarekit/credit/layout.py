"""A book's loans, gathered into the rows of obligors that the kernels sample."""

import math

import numpy as np
from scipy import sparse, special

from rarekit.credit.book import MAX_ROWS, FactorBook
from rarekit.credit.kernels import Loans, Rows
from rarekit.credit.latent import cuts
from rarekit.credit.portfolio import Portfolio

# A binomial costs about as much as this many single names, so fewer twins are left apart.
_WORTH_POOLING = 8
# The twist's picture of a downturn LGD is exact in a usual year and this many deviations down.
_DOWNTURN = 3.0


class Layout:
    """Obligors whose loss is uncertain, as `rows`, with the chance of each state in `chances`.

    Losses are measured from each obligor's least, so none is negative; `certain` is what that
    leaves out. Contributions are found for columns, which `split` carries to the book's rows.
    Column j is owed by row `owner[j]`, and in state k loses `parts[k, j]` on top of its `offset`.

    A column is a loan, except in a `plain` book, which has defaults only and fixed LGDs. There an
    obligor's loans share its loss in proportion, and identical obligors are pooled.
    """

    def __init__(self, book: FactorBook, dof: float | None) -> None:
        chances, losses = book.states()
        random = np.zeros(len(book), bool)
        if isinstance(book, Portfolio):
            random = (book.lgd_std > 0) & (book.exposure > 0)
            losses[0, random] = book.exposure[random]
        self.plain = isinstance(book, Portfolio) and not random.any()
        random = np.bincount(book.borrower, random)[book.borrower] > 0

        size = _by_obligor(losses, book.borrower)[:, book.borrower]
        possible = chances > 0
        possible[-1] |= random  # Even a sure default may lose next to nothing.
        least = np.where(possible, size, np.inf).argmin(axis=0), np.arange(len(book))
        self.certain = math.fsum(losses[least] * book.count)
        # A bond's best case is far from its usual one, and that gap would only add noise.
        usual = losses[least] if isinstance(book, Portfolio) else (chances * losses).sum(axis=0)
        self.offset, self.default_loss = usual * book.count, losses[0]
        losses, size = losses - usual, size - size[least]
        most = np.where(possible, size, 0).max(axis=0)
        size = np.where(possible, size, most)

        live = np.flatnonzero((most > 0) & (book.count > 0))
        loan, self.owner, count = _obligors(book, live, random[live])
        first = loan[np.diff(self.owner, prepend=-1) > 0]
        shares, column = np.ones(len(loan)), np.arange(len(loan))
        if self.plain:
            table = np.column_stack([size[0], chances[0], book.loadings])[first]
            kept, count, pool = _pooled(table, count)
            first, column, self.owner = first[kept], pool[self.owner], np.arange(len(kept))
            shares = book.count[loan] / count[column] * losses[0, loan] / size[0, loan]
        self.split = sparse.csr_array((shares, (loan, column)), (len(book), len(self.owner)))
        self.parts = size[:, first] if self.plain else losses[:, loan]
        self.default_loss, self.chances = self.default_loss[loan], chances[:, first]

        own = np.sqrt(1 - np.square(book.loadings[first]).sum(axis=1))
        better = np.cumsum(self.chances[::-1], axis=0)[-2::-1]
        below = np.where(better > 0, np.cumsum(self.chances, axis=0)[:-1], 1)
        slopes, lgd = -book.loadings[first].T / own, np.zeros((0, len(first)))
        self.loans: Loans | None = None
        if isinstance(book, Portfolio) and random[live].any():
            self.loans, lgd = _random_lgds(book, loan, self.owner, size[0, first], slopes)
        arrays = size[:, first], count, slopes, cuts(below, dof) / own, lgd
        self.rows = Rows(*map(np.ascontiguousarray, arrays))


def subset(rows: Rows, kept: np.ndarray) -> Rows:
    """Some of the rows."""
    return Rows(*(np.take(array, kept, axis=-1) for array in rows))


def sketch(rows: Rows, chances: np.ndarray, limit: int) -> Rows:
    """A small book with nearly the same losses: the large rows and a sample of the rest."""
    if len(rows.obligors) <= limit:
        return rows
    size = rows.size.max(axis=0)
    pd = np.clip((chances * rows.size).sum(axis=0) / size, 1e-300, 1 - 1e-9)
    whole = size * rows.obligors * (special.expit(rows.lgd[0]) if len(rows.lgd) else 1)
    share = whole / whole.sum() + whole * np.sqrt(pd) / (whole @ np.sqrt(pd))
    chance = share * (limit / 2)
    for _ in range(8):  # Rows that are sure to be kept pass their surplus on.
        chance = np.minimum(chance * (limit / np.minimum(chance, 1).sum()), 1)
    main = np.abs(rows.slopes).argmax(axis=0)
    slope = rows.slopes[main, np.arange(len(size))]
    order = np.lexsort((slope, np.round(2 * special.ndtri(pd)), np.round(3 * slope), main))
    marks = np.floor(np.cumsum(chance[order]) + 0.5)
    kept = order[np.diff(marks, prepend=0) > 0]
    scale, sampled = 1 / chance[kept], chance[kept] < 1
    if sampled.any():
        scale[sampled] *= whole[chance < 1].sum() / (whole[kept] * scale)[sampled].sum()
    return subset(rows, kept)._replace(obligors=rows.obligors[kept] * scale)


def _by_obligor(values: np.ndarray, owner: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(owner, row) for row in values])


def _obligors(
    book: FactorBook, live: np.ndarray, random: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The live loans in order of their obligors, each one's obligor, and the obligors' counts.

    The members of a pool with random LGDs each lose a different amount, so they are listed apart.
    """
    copies = np.where(random, book.count[live], 1)
    if copies.sum() > MAX_ROWS:
        raise ValueError(
            f"with random LGDs a book has at most {MAX_ROWS:,} loans, counts included, not "
            f"{copies.sum():,}. In a large pool they average out, so give it an lgd_std of 0"
        )
    loan = np.repeat(live, copies)
    member = np.arange(len(loan)) - np.repeat(np.cumsum(copies) - copies, copies)
    key = book.borrower[loan] * MAX_ROWS + member
    order = np.argsort(key, kind="stable")
    opens = np.diff(key[order], prepend=-1) > 0
    count = book.count[loan] / np.repeat(copies, copies)
    return loan[order], np.cumsum(opens) - 1, count[order][opens]


def _pooled(table: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One row of each pool of identical rows, the pools' counts, and the pool of each row.

    Sorting also makes the result independent of the order of the book.
    """
    order = np.lexsort((count, *table.T[::-1]))
    table, count = table[order], count[order]
    opens = np.ones(len(table), bool)
    opens[1:] = (table[1:] != table[:-1]).any(axis=1)
    twins = np.cumsum(opens) - 1
    opens |= np.bincount(twins, count)[twins] < _WORTH_POOLING
    pool = np.cumsum(opens) - 1
    return order[opens], np.bincount(pool, count).astype(float), pool[np.argsort(order)]


def _random_lgds(
    book: Portfolio, loan: np.ndarray, owner: np.ndarray, most: np.ndarray, slopes: np.ndarray
) -> tuple[Loans, np.ndarray]:
    """The loans as the kernels take them, and the `lgd` of their obligors' `Rows`."""
    laws, exposure = book.lgd_laws, book.exposure[loan]
    odds, trials = [], []
    for downturn in (0.0, _DOWNTURN):
        mean, variance = laws.moments(downturn)
        mean = np.clip(np.bincount(owner, exposure * mean[loan]) / most, 1e-12, 1 - 1e-12)
        variance = np.bincount(owner, (exposure / most[owner]) ** 2 * variance[loan])
        odds.append(special.logit(mean))
        trials.append(np.clip(mean * (1 - mean) / np.maximum(variance, 1e-100), 1, 1e6))
    # The score Z @ slopes is the obligor's downturn times the length of its slopes.
    per_score = 1 / np.maximum(np.linalg.norm(slopes, axis=0), 1e-100)
    rise = (odds[1] - odds[0]) / _DOWNTURN * per_score
    loading, deviation = laws.loading[loan], exposure * laws.std[loan] / most[owner]
    share = deviation / np.sqrt(np.maximum(np.bincount(owner, deviation**2), 1e-300))[owner]
    tie, spread = loading * per_score[owner], np.sqrt(1 - loading**2)
    law = laws.law[loan].astype(np.uint64)
    loans = Loans(owner.astype(np.uint64), exposure, law, tie, spread, share, laws.tables)
    return loans, np.array([odds[0], rise, np.sqrt(math.prod(trials))])
