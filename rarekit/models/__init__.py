"""The models of Agarwal et al. (2017), compiled. Each is a `Problem` of standard normal inputs."""

from rarekit.models.basket import Basket
from rarekit.models.firms import Firms
from rarekit.models.hedging import Hedging
from rarekit.models.sabr import FractionalSABR
from rarekit.models.wings import Smile, smile

__all__ = ["Basket", "Firms", "FractionalSABR", "Hedging", "Smile", "smile"]
