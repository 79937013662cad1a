"""Options under Lévy models, priced by Esscher tilts (Genin 2018, chapter 3)."""

from rarekit.levy.contracts import AsianPut, Call, Put
from rarekit.levy.families import Brownian, Merton, NormalInverseGaussian, VarianceGamma
from rarekit.levy.fitting import Calibration, fit
from rarekit.levy.grid import surface
from rarekit.levy.model import Model
from rarekit.levy.pricing import price, tilt
from rarekit.levy.quotes import Quotes, read_quotes

__all__ = [
    "AsianPut",
    "Brownian",
    "Calibration",
    "Call",
    "Merton",
    "Model",
    "NormalInverseGaussian",
    "Put",
    "Quotes",
    "VarianceGamma",
    "fit",
    "price",
    "read_quotes",
    "surface",
    "tilt",
]
