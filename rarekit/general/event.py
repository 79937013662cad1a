"""The event that a score passes a threshold."""

from dataclasses import dataclass
from typing import Any, Self

from rarekit.core import checks


@dataclass(frozen=True)
class Event:
    """{sign * score >= level}. Inside the package, `sign * score` is called the height."""

    sign: float
    level: float

    @classmethod
    def of(cls, above: Any, below: Any) -> Self:
        if (above is None) == (below is None):
            given = "neither was" if above is None else "both were"
            raise ValueError(f"give exactly one of above= and below=; {given} given")
        if below is None:
            return cls(1.0, checks.number("above", above))
        return cls(-1.0, -checks.number("below", below))

    @property
    def threshold(self) -> float:
        """The level in the score's own units."""
        return self.sign * self.level
