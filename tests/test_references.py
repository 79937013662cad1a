"""The programs in studies/references, against the values that lessons and tests paste."""

import numpy as np
import pytest

import rarekit as rk
from studies.references import firms, hedging


def test_the_hedging_program_has_the_librarys_model():
    z = np.random.default_rng(1).standard_normal((200, 50))
    assert hedging.loss(z) == pytest.approx(-rk.models.Hedging().score(z))


def test_the_firms_program_has_the_librarys_chance_of_one_default():
    rng, model = np.random.default_rng(1), rk.models.Firms()
    shared = rng.standard_normal(100) + np.repeat([0.3, -0.2], 50)
    z = np.hstack([np.tile(shared, (400, 1)), rng.standard_normal((400, model.dim - 100))])
    share = model.paths(z)["defaults"][:, -1].mean() / model.firms
    chance = firms.default_chance(shared[None])[0]
    error = np.sqrt(chance * (1 - chance) / (400 * model.firms))
    assert abs(share - chance) < 4 * error < 0.1 * chance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "arguments", "pasted"),
    [(hedging, (2.4, 2_000_000), 3.132e-6), (firms, (101, 30_000), 5.044e-6)],
)
def test_each_program_gives_the_pasted_value(program, arguments, pasted):
    value, error = program.probability(*arguments)
    assert abs(value - pasted) < 4 * error < 0.07 * pasted
