import numpy as np
import pytest
from scipy import special, stats

from rarekit.core import Stream
from rarekit.proposal.shifts import Shifts
from rarekit.proposal.tiles import WIDTH, Tiles, fill_component
from rarekit.tails import Gamma, LogNormalMixture
from tests.helpers import assert_agrees


@pytest.mark.parametrize("components", [1, 3])
def test_a_tile_follows_its_component_and_is_weighted_by_the_whole_mixture(components):
    rng = np.random.default_rng(0)
    centres, scales = rng.normal(0, 3, (components, 4)), rng.uniform(0.2, 2, (components, 4))
    law = Shifts(centres, scales, np.ones(components), rng.dirichlet(np.ones(components)))
    powers, scratch = np.empty((8, WIDTH)), np.empty((components, WIDTH))
    found = fill_component(Stream(1).lanes, Tiles(law).tables, components - 1, powers, scratch)
    z = powers[:4]
    assert stats.kstest(((z.T - centres[-1]) / scales[-1]).ravel(), "norm").pvalue > 1e-4
    parts = stats.norm.logpdf(z, centres[..., None], scales[..., None]) - stats.norm.logpdf(z)
    assert found == pytest.approx(special.logsumexp(parts.sum(axis=1), 0, law.shares[:, None]))
    assert found == pytest.approx(law.log_ratio(z))


def test_a_holding_far_smaller_than_the_rest_keeps_its_value_in_a_crash():
    # The small holding cannot affect the event, so its value scales with its size.
    small, tiny = (
        LogNormalMixture(Gamma(2, 2), 0.04 * np.eye(2), shift=[0, shift]).stress(0.5, rng=1)[1]
        for shift in (-30, -300)
    )
    assert_agrees(small, tiny.value * np.exp(270), tiny.stderr * np.exp(270))
