"""The loops over obligors. Each takes one scenario at a time and vectorises along the book.

One set of loops serves every model. An obligor ends in one of several ordered states, default
first: a plain book has two, and a book of rated bonds has one for each rating.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from rarekit.fast import exp, fill_normal, fill_uniform, inline, kernel, log, ndtr

# Conditional probabilities stay above Phi(-36) = 4e-284, so that their ratios are finite.
_DEEPEST = 36.0
# Any twist is unbiased, so the mean may miss its target by this many standard deviations.
_SLACK = 0.25
_LARGEST_EXPONENT = 600.0
# The rows of `work`, by obligor: the twist's normaliser, in units of its factor for a default; the
# twisted loss's mean and variance; the log of that factor; the mean LGD before and after the twist.
_MASS, _MEAN, _VARIANCE, _CUMULANT, _LGD, _TWISTED_LGD = range(6)


class Rows(NamedTuple):
    """Obligors, one to a column, each standing for `obligors` identical ones.

    One is in state k or worse with probability Phi(Z @ slopes + sqrt(W) * cuts[k]), and in state k
    it loses size[k] >= 0. With random LGDs, size[0] is the most that a default can cost, and `lgd`
    has three rows (else none). For the twist alone, they describe the share that is lost as a
    binomial proportion: log odds of lgd[0] + lgd[1] * (Z @ slopes), in lgd[2] trials. That has the
    beta law's mean, variance and range, and a cumulant function in closed form.
    """

    size: np.ndarray
    obligors: np.ndarray
    slopes: np.ndarray
    cuts: np.ndarray
    lgd: np.ndarray


class Loans(NamedTuple):
    """Loans with random LGDs, whose scores are tie * (Z @ slopes) + spread * noise.

    Each belongs to the obligor `owner`, and its noise takes `share` of that obligor's shift.
    """

    owner: np.ndarray
    exposure: np.ndarray
    law: np.ndarray
    tie: np.ndarray
    spread: np.ndarray
    share: np.ndarray
    tables: np.ndarray


# Sums vectorise only if they may be reordered, which exp and log must not be: hence two flavours.
_sums = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


@_sums
def _default_moments(pd: np.ndarray, size: np.ndarray, obligors: np.ndarray) -> tuple[float, float]:
    mean = variance = 0.0
    for i in range(obligors.size):
        expected = obligors[i] * size[i] * pd[i]
        mean += expected
        variance += expected * size[i] * (1.0 - pd[i])
    return mean, variance


@_sums
def _moments(work: np.ndarray, obligors: np.ndarray) -> tuple[float, float]:
    """The mean and variance of the book's loss."""
    mean = variance = 0.0
    for i in range(obligors.size):
        mean += obligors[i] * work[_MEAN, i]
        variance += obligors[i] * work[_VARIANCE, i]
    return mean, variance


@inline
def _default_only(rows: Rows) -> bool:
    """Whether only a default costs anything. Loops of its own draw such a book far faster."""
    return len(rows.size) == 2 and not rows.size[1].any()


@inline
def _chances(scores: np.ndarray, root: float, cuts: np.ndarray, p: np.ndarray) -> None:
    """Fill `p` with each state's probability given the factors."""
    last = len(cuts)
    for k in range(last):
        for i in range(scores.size):
            cut = scores[i] + root * cuts[k, i]
            p[k, i] = ndtr(cut if cut > -_DEEPEST else -_DEEPEST)
    for i in range(scores.size):
        p[last, i] = 1.0 - p[last - 1, i]
    for k in range(last - 1, 0, -1):
        upper, lower = p[k], p[k - 1]
        for i in range(scores.size):
            upper[i] = abs(upper[i] - lower[i])


@inline
def _twist_defaults(
    theta: float, rows: Rows, pd: np.ndarray, q: np.ndarray, work: np.ndarray
) -> tuple[float, float]:
    """Fill `q` with the twisted PDs, and return the mean and variance of the book's loss."""
    size, lgd, cumulant, twisted = rows.size[0], rows.lgd, work[_CUMULANT], work[_TWISTED_LGD]
    if theta == 0:
        for i in range(size.size):
            q[i] = pd[i]
        for i in range(size.size if len(lgd) else 0):
            twisted[i], cumulant[i] = work[_LGD, i], 0.0
    elif len(lgd):
        for i in range(size.size):
            twisted[i] = work[_LGD, i] + (1.0 - work[_LGD, i]) * exp(-theta * size[i] / lgd[2, i])
        for i in range(size.size):
            cumulant[i] = theta * size[i] + lgd[2, i] * log(twisted[i])
        for i in range(size.size):
            twisted[i] = work[_LGD, i] / twisted[i]
            q[i] = pd[i] / (pd[i] + (1.0 - pd[i]) * exp(-cumulant[i]))
    else:
        for i in range(size.size):
            q[i] = pd[i] / (pd[i] + (1.0 - pd[i]) * exp(-theta * size[i]))
    if not len(lgd):
        return _default_moments(q, size, rows.obligors)
    for i in range(size.size):
        work[_MEAN, i] = mean = q[i] * size[i] * twisted[i]
        own = twisted[i] * (1.0 - q[i]) + (1.0 - twisted[i]) / lgd[2, i]
        work[_VARIANCE, i] = mean * size[i] * own
    return _moments(work, rows.obligors)


@inline
def _twist_states(theta: float, rows: Rows, p: np.ndarray, q: np.ndarray, work: np.ndarray) -> None:
    """Fill `work`, and `q` with p exp(theta c) in units that leave the default's as it was."""
    size, mass, first, second = rows.size, work[_MASS], work[_MEAN], work[_VARIANCE]
    for i in range(mass.size):
        mass[i] = first[i] = second[i] = 0.0
        work[_CUMULANT, i] = theta * size[0, i]
    for k in range(len(size)):
        if theta > 0 and k > 0:
            for i in range(mass.size):
                power = theta * (size[k, i] - size[0, i])
                q[k, i] = p[k, i] * exp(power if power < _LARGEST_EXPONENT else _LARGEST_EXPONENT)
        else:
            for i in range(mass.size):
                q[k, i] = p[k, i]
        for i in range(mass.size):
            mass[i] += q[k, i]
            first[i] += q[k, i] * size[k, i]
            second[i] += q[k, i] * size[k, i] * size[k, i]
    for i in range(mass.size):
        first[i] /= mass[i]
        second[i] = abs(second[i] / mass[i] - first[i] * first[i])


@kernel
def _solve(
    rows: Rows,
    default_only: bool,
    scores: np.ndarray,
    root: float,
    theta: float,
    aim: tuple[float, float],
    p: np.ndarray,
    q: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float, float]:
    """Twist from `theta` until the mean loss is at a target; `aim` is that and the largest loss.

    The twist is zero if the mean is already past the target, and stays `theta` if the target is
    NaN. Returns it with the twisted mean and variance.
    """
    _chances(scores, root, rows.cuts, p)
    if len(rows.lgd):
        for i in range(scores.size):
            odds = rows.lgd[0, i] + rows.lgd[1, i] * scores[i]
            work[_LGD, i] = 1.0 / (1.0 + exp(-odds if odds > -_DEEPEST else _DEEPEST))
    (target, most), low, high = aim, 0.0, math.inf
    for turn in range(61):
        if default_only:
            mean, variance = _twist_defaults(theta, rows, p[0], q[0], work)
        else:
            _twist_states(theta, rows, p, q, work)
            mean, variance = _moments(work, rows.obligors)
        missed = abs(mean - target) > _SLACK * math.sqrt(variance)
        if not missed or (theta == 0 and mean >= target) or turn == 60:
            break
        low, high = (theta, high) if mean < target else (low, theta)
        # Newton's step for the log odds of the mean, which is exact for identical obligors.
        room = max(most - mean, 1e-300)
        gap = math.log(target / max(most - target, 1e-300)) - math.log(mean) + math.log(room)
        theta += gap * mean * room / (variance * most)
        ceiling = min(high, 16 * low + 1e4)
        if not low < theta < ceiling:
            theta = (low + ceiling) / 2
    return theta, mean, variance


@kernel
def cumulants(
    rows: Rows, scores: np.ndarray, roots: np.ndarray, theta: np.ndarray, aim: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Each obligor's cumulant function and mean loss at the twists that `_solve` finds.

    Returns theta and the book's mean and variance as (3, scenarios), and those two as
    (2, scenarios, obligors).
    """
    p, q, work = np.empty(rows.size.shape), np.empty(rows.size.shape), np.empty((6, len(scores.T)))
    found, own = np.empty((3, len(scores))), np.empty((2, *scores.shape))
    default_only, n = _default_only(rows), scores.shape[1]
    for s in range(len(scores)):
        found[:, s] = _solve(rows, default_only, scores[s], roots[s], theta[s], aim, p, q, work)
        for i in range(n if default_only and not len(rows.lgd) else 0):
            work[_CUMULANT, i] = found[0, s] * rows.size[0, i]
            work[_MEAN, i] = q[0, i] * rows.size[0, i]
        for i in range(n if default_only else 0):
            work[_MASS, i] = p[0, i] / q[0, i]
        for i in range(n):
            own[0, s, i] = work[_CUMULANT, i] + log(work[_MASS, i])
        for i in range(n):
            own[1, s, i] = work[_MEAN, i]
    return found, own


@inline
def _choose(
    p: np.ndarray,
    q: np.ndarray,
    floor: np.ndarray,
    size: np.ndarray,
    left: np.ndarray,
    work: np.ndarray,
    loss: np.ndarray,
    ratio: np.ndarray,
) -> None:
    """Each obligor's loss and log ratio in the last state that its uniform, in `left`, reaches."""
    n, mass, chosen = left.size, work[_MEAN], work[_VARIANCE]  # Those rows are no longer needed.
    mass[:] = 0.0
    for k in range(len(size)):
        for i in range(n):
            least = floor[k, i] * work[_MASS, i]
            q[k, i] = max(q[k, i], least if p[k, i] > 0.0 else 0.0)
            mass[i] += q[k, i]
    for i in range(n):
        left[i] *= mass[i]
    for k in range(len(size)):
        for i in range(n):
            reached, old, new = left[i] >= 0.0, loss[i], size[k, i]
            loss[i] = new if reached else old
        for i in range(n):
            reached, old, new = left[i] >= 0.0, ratio[i], p[k, i]
            ratio[i] = new if reached else old
            old, new = chosen[i], q[k, i]
            chosen[i] = new if reached else old
            left[i] -= new
    for i in range(n):
        ratio[i] = log(ratio[i] / chosen[i] * mass[i])


@kernel
def draw_states(
    lanes: np.ndarray,
    rows: Rows,
    scores: np.ndarray,
    roots: np.ndarray,
    aim: tuple[float, float],
    floor: np.ndarray,
    size: np.ndarray,
    pools: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Draw one obligor of each row from the twisted law, with no state's chance under `floor`.

    `out` gets its loss from `size`, its log likelihood ratio, and, with random LGDs, the shift of
    their scores that costs as much entropy as their twist. For the rows `pools`, returns the
    twisted PD and the log ratios of a default and of a survival, as (3, scenarios, pools).
    """
    n, pooled = scores.shape[1], np.empty((3, len(scores), len(pools)))
    p, q, work = np.empty(size.shape), np.empty(size.shape), np.empty((6, n))
    default_only, uniforms = _default_only(rows), np.empty(n)
    for s in range(len(scores)):
        theta = _solve(rows, default_only, scores[s], roots[s], 0.0, aim, p, q, work)[0]
        loss, ratio = out[0, s], out[1, s]
        fill_uniform(lanes, uniforms)
        if default_only:
            for i in range(n):
                q[0, i] = q[0, i] if q[0, i] > floor[0, i] else floor[0, i]
            for i in range(n):
                hit, plain, twisted, lost = uniforms[i] < q[0, i], p[0, i], q[0, i], size[0, i]
                loss[i] = lost if hit else 0.0
                ratio[i] = log(
                    (plain if hit else 1.0 - plain) / (twisted if hit else 1.0 - twisted)
                )
        else:
            _choose(p, q, floor, size, uniforms, work, loss, ratio)
        if len(rows.lgd):
            for i in range(n):
                entropy = theta * rows.size[0, i] * work[_TWISTED_LGD, i] - work[_CUMULANT, i]
                out[2, s, i] = math.sqrt(2 * abs(entropy))
        for j, i in enumerate(pools):
            pooled[0, s, j], pooled[1, s, j] = q[0, i], math.log(p[0, i] / q[0, i])
            pooled[2, s, j] = math.log(p[1, i] / (1.0 - q[0, i])) if q[0, i] < 1.0 else 0.0
    return pooled


@inline
def _quantile(tables: np.ndarray, law: int, score: float) -> float:
    """The cubic through the four nodes nearest to a score; `LgdLaws` describes the tables."""
    position = min(max((score - tables[law, 0]) * tables[law, 1], 1.0), tables.shape[1] - 5.0)
    # Unsigned, so that indexing needs no test for a negative.
    node, f = np.uint64(position), position - int(position)
    a, b = tables[law, node + np.uint64(1)], tables[law, node + np.uint64(2)]
    c, d = tables[law, node + np.uint64(3)], tables[law, node + np.uint64(4)]
    outer = (d * (f + 1) - a * (f - 2)) * f * (f - 1) * (1 / 6)
    inner = (b * (f - 1) - c * f) * (f + 1) * (f - 2) * 0.5
    return min(max(outer + inner, b), c)


@kernel
def quantiles(table: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """One law's LGDs at these scores."""
    tables = table.reshape(1, -1)
    return np.array([_quantile(tables, 0, score) for score in scores])


@kernel
def draw_lgds(
    lanes: np.ndarray,
    loans: Loans,
    scores: np.ndarray,
    out: np.ndarray,
    sign: float,
    each: np.ndarray,
) -> None:
    """Replace each default's loss in the `out` of `draw_states` by a draw, and weigh that too.

    `sign` multiplies the noise. `each` gets the loans' own losses, unless it is empty.
    """
    defaulted, noise = np.empty(loans.owner.size, np.uint64), np.empty(loans.owner.size)
    owner, exposure, law, tie, spread, share, tables = loans
    for s in range(len(scores)):
        loss, log_ratio, shifts, count = out[0, s], out[1, s], out[2, s], np.uint64(0)
        for j in range(owner.size):
            defaulted[count] = j
            count += np.uint64(loss[owner[j]] > 0.0)
        fill_normal(lanes, noise[:count])
        loss[:] = 0.0
        for turn in range(count):
            j = defaulted[turn]
            i = owner[j]
            shift = shifts[i] * share[j]
            own = shift + sign * noise[turn]
            lost = exposure[j] * _quantile(tables, law[j], tie[j] * scores[s, i] + spread[j] * own)
            loss[i] += lost
            log_ratio[i] += shift * (shift / 2 - own)
            if each.size:
                each[s, j] = lost


@kernel
def attribute(
    scores: np.ndarray,
    roots: np.ndarray,
    cuts: np.ndarray,
    drawn: np.ndarray,
    totals: np.ndarray,
    whole: np.ndarray,
    part: np.ndarray,
    edges: tuple[float, float, float, float, float],
    out: np.ndarray,
) -> np.ndarray:
    """Add estimates of E[loan's loss; tail] to `out`, and return their sums near VaR.

    Each obligor's own state is averaged out: its loss and log ratio in `drawn` are taken off the
    scenario's in `totals`, and every state is tried in their place. That removes most of the
    noise, and no name's estimate is zero by chance. In state k the obligor loses `whole[s, k]`
    and the loan `part[s, k]`; one s may serve every scenario.
    """
    low, high, share, near_low, near_high = edges
    n = scores.shape[1]
    near, weight, p = np.zeros(n), np.empty(n), np.empty((len(cuts) + 1, n))
    for s in range(len(scores)):
        _chances(scores[s], roots[s], cuts, p)
        loss, log_weight, own, row = totals[0, s], totals[1, s], drawn[0, s], out[s]
        for i in range(n):
            power = log_weight - drawn[1, s, i]
            weight[i] = exp(power if power < 300.0 else 300.0)
        for k in range(part.shape[1]):
            obligors, loans = whole[s % len(whole), k], part[s % len(part), k]
            for i in range(n):
                term, tried = weight[i] * p[k, i] * loans[i], loss - own[i] + obligors[i]
                row[i] += term * (1.0 if tried > high else (share if tried >= low else 0.0))
                near[i] += term if (tried >= near_low) & (tried <= near_high) else 0.0
    return near
