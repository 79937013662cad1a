import numpy as np
import pytest
from matplotlib.figure import Figure

import rarekit as rk


def test_formula_error_draws_ratios_in_order_of_depth():
    mix = rk.tails.LogNormalMixture(rk.tails.Gamma(1, 1), 1.0)
    found = [mix.cdf(log_x=log_x, rng=1) for log_x in (-1000, -3)]
    logs, ax = np.array([one.log_value for one in found]), Figure().subplots()
    assert rk.plot.formula_error(found, {r"$\oops$": logs + np.log([2, 3])}, ax=ax) is ax
    assert ax.lines[-1].get_ydata() == pytest.approx([3, 2])
    ax.figure.draw_without_rendering()
    with pytest.raises(ValueError, match="shape"):
        rk.plot.formula_error(found, [1, 2, 3], ax=ax)
    with pytest.raises(TypeError, match="Estimates"):
        rk.plot.formula_error([0.1], [1], ax=ax)
