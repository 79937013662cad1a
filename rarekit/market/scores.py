"""Tests of VaR and ES forecasts against the losses that followed."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, chdtrc, xlogy

from rarekit.core import checks

SIGNIFICANCE = 0.05
# Fewer breaches say nothing about their average size.
_FEWEST_BREACHES = 5
_RESAMPLES = 2_000


class Kupiec(NamedTuple):
    """The likelihood ratio, with its chi-squared p-value and its exact binomial one."""

    statistic: float
    p_value: float
    exact_p_value: float


def kupiec(breaches: int, periods: int, level: float) -> Kupiec:
    """Kupiec's (1995) test that a VaR at `level` was breached as often as it should be.

    With x breaches in n periods and p = 1 - level, the statistic is
    ``2 x log(x / np) + 2 (n - x) log((n - x) / (n - np))``. Its chi-squared law is poor when few
    breaches are expected, so the exact chance of a statistic this large is given too.

    Parameters
    ----------
    breaches, periods : int
        How many periods lost more than their VaR, and of how many.
    level : float
        The confidence level of that VaR.

    Examples
    --------
    >>> import rarekit as rk
    >>> [round(figure, 3) for figure in rk.market.kupiec(7, 250, 0.99)]
    [5.497, 0.019, 0.014]
    """
    n = checks.integer("periods", periods, 1, 10_000_000)
    seen, p = checks.integer("breaches", breaches, 0, n), 1 - checks.probability("level", level)
    x = np.arange(n + 1)
    log_chance = xlogy(x, p) + xlogy(n - x, level)
    statistics = np.maximum(2 * (xlogy(x, x / n) + xlogy(n - x, 1 - x / n) - log_chance), 0)
    chances = np.exp(log_chance - betaln(x + 1, n - x + 1)) / (n + 1)
    exact = chances[statistics >= statistics[seen] - 1e-9].sum()
    return Kupiec(
        float(statistics[seen]), float(chdtrc(1, statistics[seen])), min(float(exact), 1.0)
    )


def christoffersen(breached: np.ndarray, level: float) -> float:
    """The p-value of conditional coverage (Christoffersen, 1998).

    It adds to Kupiec's statistic one for whether a breach makes another likelier the next period.
    """
    pairs = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).reshape(2, 2)
    independent = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / pairs.sum()
    bunching = 2 * (xlogy(pairs, pairs) - xlogy(pairs, independent)).sum()
    return float(chdtrc(2, kupiec(int(breached.sum()), len(breached), level).statistic + bunching))


def shortfall_test(ratios: np.ndarray) -> float:
    """The p-value that breaches exceed ES on average, from each one's loss / ES; NaN if too few.

    This is the one-sided bootstrap of McNeil and Frey (2000). Its seed is fixed, so that the
    verdict on a history never changes.
    """
    if len(ratios) < _FEWEST_BREACHES:
        return math.nan
    draws = np.random.default_rng(0).choice(ratios - ratios.mean(), (_RESAMPLES, len(ratios)))
    as_far = draws.mean(axis=1) * ratios.std() >= (ratios.mean() - 1) * draws.std(axis=1)
    return float(as_far.sum() + 1) / (_RESAMPLES + 1)


def summarise(
    losses: np.ndarray, var: np.ndarray, es: np.ndarray, level: float
) -> dict[str, float]:
    """One level's row of `Backtest.summary`."""
    breached, periods = losses > var, len(losses)
    test, ratios = kupiec(int(breached.sum()), periods, level), losses[breached] / es[breached]
    return {
        "level": level,
        "periods": periods,
        "expected": periods * (1 - level),
        "breaches": int(breached.sum()),
        **test._asdict(),
        "passed": test.exact_p_value >= SIGNIFICANCE,
        "christoffersen_p_value": christoffersen(breached, level),
        "es_p_value": shortfall_test(ratios),
        "es_ratio": float(ratios.mean()) if len(ratios) else math.nan,
        "pinball": float(np.mean((losses - var) * (breached - (1 - level)))),
    }
