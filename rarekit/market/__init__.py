"""From a history of prices to a fitted variance gamma mixture, and the tests of that fit."""

from rarekit.market.fitting import VarianceGammaFit, fit
from rarekit.market.history import historical_losses
from rarekit.market.prices import read_portfolio, read_prices
from rarekit.market.samples import sample_prices, write_sample_prices
from rarekit.market.validation import Backtest, backtest, kupiec, refits
from rarekit.market.weights import read_weights

__all__ = [
    "Backtest",
    "VarianceGammaFit",
    "backtest",
    "fit",
    "historical_losses",
    "kupiec",
    "read_portfolio",
    "read_prices",
    "read_weights",
    "refits",
    "sample_prices",
    "write_sample_prices",
]
