import numpy as np
import pytest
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
