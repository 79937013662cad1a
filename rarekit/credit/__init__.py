"""Credit portfolios: tail probabilities, VaR, ES and contributions at any confidence level."""

from rarekit.credit.portfolio import Portfolio

__all__ = ["Portfolio"]
