"""Closed-form tails of portfolios (Genin 2018, chapters 4 and 5), and the samplers they tune."""

from rarekit.tails.call_value import CallValue
from rarekit.tails.copula import GaussianCopula
from rarekit.tails.custom_mixing import CustomMixing
from rarekit.tails.integrated_cir import IntegratedCIR
from rarekit.tails.mixing import Gamma
from rarekit.tails.mixture import LogNormalMixture

__all__ = [
    "CallValue",
    "CustomMixing",
    "Gamma",
    "GaussianCopula",
    "IntegratedCIR",
    "LogNormalMixture",
]
