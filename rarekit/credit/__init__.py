"""Credit portfolios: tail probabilities, VaR, ES and contributions at any confidence level."""

from rarekit.core import Risk
from rarekit.credit.measures import risk
from rarekit.credit.migration import Migration
from rarekit.credit.pd_lgd import PdLgd
from rarekit.credit.plus import CreditRiskPlus
from rarekit.credit.portfolio import Portfolio
from rarekit.credit.reading import read_portfolio, sample_book
from rarekit.credit.reading_models import read_credit_risk_plus, read_migration, read_transitions
from rarekit.credit.tail import tail_mean, tail_probability

__all__ = [
    "CreditRiskPlus",
    "Migration",
    "PdLgd",
    "Portfolio",
    "Risk",
    "read_credit_risk_plus",
    "read_migration",
    "read_portfolio",
    "read_transitions",
    "risk",
    "sample_book",
    "tail_mean",
    "tail_probability",
]
