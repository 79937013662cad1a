"""Rare highs and lows of a diffusion, with no time-step bias (after Scott, 2015, chapter 2)."""

from rarekit.diffusion.estimators import Path, extremes, paths
from rarekit.diffusion.processes import CIR, OU, BrownianMotion, Diffusion, GeometricBrownianMotion

__all__ = [
    "CIR",
    "OU",
    "BrownianMotion",
    "Diffusion",
    "GeometricBrownianMotion",
    "Path",
    "extremes",
    "paths",
]
