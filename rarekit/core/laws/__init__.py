"""Any law as an increasing function of a standard normal. Start reading at `marginal.py`."""

from rarekit.core.laws.marginal import Marginal, is_one_marginal

__all__ = ["Marginal", "is_one_marginal"]
