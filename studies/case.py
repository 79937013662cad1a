"""A problem with an independent answer, for the coverage study."""

from collections.abc import Callable
from dataclasses import dataclass

from rarekit import Estimate


@dataclass(frozen=True)
class Case:
    """`run(**options)` passes rng, rtol and workers on to one estimator and returns one Estimate.

    `source` says in a few words where `truth` comes from. `loose` is the rtol of the many cheap
    runs. `discrete` marks an answer on a lattice, whose interval must cover but may over-cover.
    A case whose runs take seconds has a `seed_share` below 1, and gets that share of the seeds.
    """

    name: str
    run: Callable[..., Estimate]
    truth: float
    source: str
    truth_stderr: float = 0.0
    loose: float = 0.1
    discrete: bool = False
    seed_share: float = 1.0
