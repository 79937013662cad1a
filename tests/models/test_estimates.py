import matplotlib.pyplot as plt
import numpy as np
import pytest

import rarekit as rk
from rarekit.models import Basket, Firms, FractionalSABR, Hedging
from tests.helpers import assert_agrees


@pytest.mark.parametrize(
    ("payoff", "value", "slopes"),
    [
        (None, 1.72492918e-3, [-0.66821458, 20.6563738, 2.66043904]),
        (lambda x, value: 100 - value, 1.08166315e-2, [-0.715726472, 24.0174019, 3.10577878]),
    ],
)
def test_basket_sensitivities_match_quadrature(payoff, value, slopes):
    found = rk.sensitivities(Basket(), below=100, payoff=payoff, rng=1, rtol=0.005)
    assert_agrees(found["vol[0]"].diagnostics["value"], value, rtol=0.005)
    for name, slope in zip(["weights[0]", "vol[0]", "correlation[0,1]"], slopes):
        assert_agrees(found[name], slope, rtol=0.005)


@pytest.mark.parametrize(
    ("parameters", "truth", "error"),
    [
        ({"defaults": 61}, 1.71895e-3, 1.9e-5),
        pytest.param({"defaults": 100}, 6.29475e-6, 2.3e-8, marks=pytest.mark.slow),
        pytest.param({"steps": 100}, 6.52012e-6, 1.3e-7, marks=pytest.mark.slow),
    ],
)
def test_firms_match_the_conditional_binomial(parameters, truth, error):
    estimate = rk.probability(Firms(**parameters), below=1, method="splitting", rng=5, rtol=0.05)
    assert_agrees(estimate, truth, error, rtol=0.05)


def test_sensitivities_of_a_large_basket_are_refused():
    with pytest.raises(ValueError, match="at most 40 assets"):
        rk.sensitivities(Basket(np.ones(41), 1, 0.2), below=20)


@pytest.mark.parametrize(
    ("cell", "strike", "truth", "error"),
    [
        ((0.5, 0.15, -0.3), 10, 7.05901e-4, 9.6e-7),
        ((0.5, 0.15, -0.3), 1, 4.0264e-7, 9e-10),
        ((0.5, 0.75, -0.7), 10, 7.86316e-4, 1.3e-6),
        ((0.5, 0.75, -0.7), 1, 5.1954e-7, 1.2e-9),
        ((1.0, 0.25, -0.5), 10, 1.22468e-2, 2.3e-5),
        ((1.0, 0.25, -0.5), 1, 1.09713e-3, 3e-6),
        ((1.0, 0.9, -0.9), 10, 6.94734e-3, 1.6e-5),
        ((1.0, 0.9, -0.9), 1, 4.49275e-4, 1.3e-6),
    ],
)
def test_sabr_crash_probabilities(cell, strike, truth, error):
    estimate = rk.probability(FractionalSABR(40, 0.235, *cell), below=strike, rng=2, rtol=0.03)
    assert_agrees(estimate, truth, error)


@pytest.mark.parametrize(
    "model", [Hedging(), Firms(firms=5, defaults=3), FractionalSABR(steps=20), Basket()], ids=repr
)
def test_every_quantity_can_be_drawn(model):
    x = np.random.default_rng(3).standard_normal((7, model.dim))
    paths = model.paths(x)
    for quantity in set(paths) - {"time"}:
        ax = rk.plot.paths(model, x, quantity)
        if paths[quantity].ndim == 2:
            np.testing.assert_allclose(ax.lines[0].get_ydata(), paths[quantity][0])
        assert ax.get_ylabel()
        plt.close(ax.figure)
    with pytest.raises(ValueError, match="quantity must be one of"):
        rk.plot.paths(model, x, "prices")


def test_the_wing_is_drawn_in_order_of_strike():
    found = rk.models.smile(FractionalSABR(steps=10), [30, 5, 60], rng=4, rtol=0.1)
    ax = rk.plot.wing(found)
    assert ax.lines[0].get_ydata().tolist() == [found.vols[i].value for i in (1, 0, 2)]
    plt.close(ax.figure)
