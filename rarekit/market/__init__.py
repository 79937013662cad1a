"""From a history of prices to tomorrow's VaR and expected shortfall, and their backtest."""

from rarekit.market.fitting import VarianceGammaFit, fit
from rarekit.market.forecasting import Forecast, forecast
from rarekit.market.history import historical_losses
from rarekit.market.prices import read_portfolio, read_prices
from rarekit.market.samples import sample_prices, simulated_prices, write_sample_prices
from rarekit.market.scores import kupiec
from rarekit.market.validation import Backtest, backtest, refits
from rarekit.market.weights import read_weights

__all__ = [
    "Backtest",
    "Forecast",
    "VarianceGammaFit",
    "backtest",
    "fit",
    "forecast",
    "historical_losses",
    "kupiec",
    "read_portfolio",
    "read_prices",
    "read_weights",
    "refits",
    "sample_prices",
    "simulated_prices",
    "write_sample_prices",
]
