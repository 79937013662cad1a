"""The answers of the generated problems, which the study of them takes on trust."""

import numpy as np
import pytest
from scipy import integrate, stats

from studies import generator


@pytest.mark.parametrize("kind", [generator.heavy_lines, generator.union, generator.quadratic])
@pytest.mark.parametrize("seed", range(5))
def test_each_answer_agrees_with_plain_sampling_where_the_event_is_common(kind, seed):
    rng, size = np.random.default_rng(seed), 200_000
    _, score, laws, level, truth = kind(rng, dim=5, depth=1.8)
    x = np.column_stack([law.rvs(size, random_state=rng) for law in laws or [stats.norm()] * 5])
    error = np.sqrt(truth * (1 - truth) / size)
    assert abs(np.mean(score(x) >= level) - truth) < 4 * error < truth / 8


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_convolution_is_precise_far_in_a_heavy_tail(count):
    # A sum of Cauchy lines is Cauchy, which leaves one integral.
    body, scale = stats.gamma(20, loc=-20), 1e-5
    lines = [(stats.cauchy(scale=scale).sf, scale)] * count
    summed = stats.cauchy(scale=count * scale)
    points = [0, 30, 50 - 1e-2, 50, 50 + 1e-2]
    exact = integrate.quad(
        lambda b: body.pdf(b) * summed.sf(50 - b), -20, 120, points=points, epsabs=0, limit=500
    )[0]
    assert generator._sum_tail(body, lines)(50) == pytest.approx(exact, rel=generator.KNOWN_TO)
