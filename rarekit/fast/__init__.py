"""Numba primitives that vectorise across paths. Internal: these names may change."""

from rarekit.fast.compile import inline, kernel
from rarekit.fast.functions import exp, log, log_ndtr, ndtr
from rarekit.fast.random import LANES, fill_exponential, fill_normal, fill_uniform, seed_lanes

__all__ = [
    "LANES",
    "exp",
    "fill_exponential",
    "fill_normal",
    "fill_uniform",
    "inline",
    "kernel",
    "log",
    "log_ndtr",
    "ndtr",
    "seed_lanes",
]
