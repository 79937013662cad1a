import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from rarekit.core.laws import Marginal

Z = np.array([-30, -12, -6, -1, 0, 0.3, 6, 12, 30.0])


class Logistic(stats.rv_continuous):
    """A user's law with no inverse of its own, so SciPy's loses the far tails."""

    def _cdf(self, x):
        return special.expit(x)

    def _sf(self, x):
        return special.expit(-x)


class Capped(Logistic):
    """Its inverse goes wrong far out, as that of the t law does in SciPy 1.15."""

    def _ppf(self, q):
        return np.maximum(special.logit(q), -300)

    def _isf(self, q):
        return -self._ppf(q)


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(50, scale=8),
        stats.lognorm(0.4, 0, 3),
        stats.expon(scale=2),
        stats.weibull_min(c=1.7),
        stats.gamma(3),
        stats.gumbel_r(),
        stats.t(40),
        stats.t(3),
        stats.skewnorm(4),
        stats.invgauss(0.15),
        Logistic()(),
        Capped()(),
    ],
)
def test_both_tails_survive(law):
    marginal = Marginal(law)
    x = marginal.from_normal(Z)
    log_tails = np.where(Z < 0, law.logcdf(x), law.logsf(x))
    np.testing.assert_allclose(log_tails, special.log_ndtr(-np.abs(Z)), rtol=1e-7)
    np.testing.assert_allclose(marginal.to_normal(x), Z, atol=1e-6)


class Catastrophe(stats.rv_continuous):
    """A narrow peak far from the body, which only the density shows."""

    def _pdf(self, x):
        return (1 - 1e-7) * stats.norm.pdf(x) + 1e-7 * stats.norm.pdf(x, 200, 0.5)

    def _ppf(self, q):
        return special.ndtri(q)


def test_a_far_peak_in_a_users_density_is_found():
    x = Marginal(Catastrophe()()).from_normal(-special.ndtri(np.array([5e-8, 1e-20])))
    np.testing.assert_allclose(x, stats.norm.isf([0.5, 1e-13], 200, 0.5), rtol=1e-6)


def test_a_far_peak_in_a_mixture_is_found():
    parts = [stats.Normal(), stats.Normal(mu=100, sigma=0.01)]
    marginal = Marginal(stats.Mixture(parts, weights=[1 - 1e-7, 1e-7]))
    assert marginal.from_normal(-special.ndtri(np.array([5e-8]))) == pytest.approx(100, abs=1e-5)


class OftenZero(stats.rv_continuous):
    """A claim that is zero with probability 0.7, so that its density falls short of one."""

    def _cdf(self, x):
        return 1 - 0.3 * np.exp(-x)

    def _ppf(self, q):
        return np.maximum(-np.log((1 - q) / 0.3), 0)


class PreciseZero(OftenZero):
    def _sf(self, x):
        return 0.3 * np.exp(-x)

    def _isf(self, q):
        return np.maximum(-np.log(q / 0.3), 0)


@pytest.mark.parametrize(("family", "depth"), [(OftenZero, 7), (PreciseZero, 37)])
def test_a_law_with_an_atom_is_verified_as_far_as_its_own_inverse_holds(family, depth):
    marginal, z = Marginal(family(a=0)()), np.array([-1, 0.3, 2, depth])
    truth = np.maximum(math.log(0.3) - special.log_ndtr(-z), 0)
    np.testing.assert_allclose(marginal.from_normal(z), truth, atol=1e-4)
    assert marginal.map.depths == (37, depth)


def test_a_tail_too_heavy_to_list_is_verified_nowhere():
    assert Marginal(stats.zipf(1.1)).map.depths[1] == 0


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-1.5, 3), st.floats(-1.5, 3), st.floats(0, 11.5))
def test_any_beta_prime_law(log_a, log_b, depth):
    a, b = 10**log_a, 10**log_b
    marginal = Marginal(stats.betaprime(a, b))
    low, high = marginal.from_normal(np.array([-depth, depth]))
    for x, shapes in ((low, (a, b)), (1 / high, (b, a))):
        if 1e-290 < x < 1:
            tail = special.betainc(*shapes, x / (1 + x))
            assert tail == pytest.approx(special.ndtr(-depth), rel=1e-4, abs=0)


def test_a_discrete_law_keeps_its_far_tail():
    law, z = stats.poisson(4), np.array([-9, 0.2, 6, 9, 20.0])
    x = Marginal(law).from_normal(z)[1:]
    assert (law.sf(x) <= special.ndtr(-z[1:])).all()
    assert (law.sf(x - 1) > special.ndtr(-z[1:])).all()


def test_scipys_newer_random_variables_work():
    np.testing.assert_allclose(Marginal(stats.Normal(mu=1, sigma=2)).from_normal(Z), 1 + 2 * Z)


@pytest.mark.parametrize("law", [stats.gamma, "norm", stats.norm(0, -1), stats.norm([0, 1])])
def test_what_is_not_one_law_is_refused(law):
    with pytest.raises((TypeError, ValueError), match="wind"):
        Marginal(law, "wind")
