"""A plan: which facilities open, and whom each serves."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Facility:
    """Stands at a given `site`, or else at `lat` and `lon`, or `x` and `y`."""

    id: str
    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None
    site: str | None = None
    type: str | None = None
    load: float = 0.0
    near: str | None = field(default=None, compare=False)
    """Where it is, in words, such as "6 km SW of Larisa"."""

    @property
    def point(self) -> tuple[float, float] | None:
        across, up = (self.lon, self.lat) if self.lat is not None else (self.x, self.y)
        return None if across is None or up is None else (across, up)


class Assignment(NamedTuple):
    customer: str
    facility: str
    role: Literal["primary", "backup"] = "primary"
    share: float = 1.0
    distance: float = 0.0


class Supply(NamedTuple):
    supplier: str
    facility: str
    amount: float
    distance: float = 0.0


@dataclass(frozen=True)
class Plan:
    """Loads and distances in a plan are for reading only: the evaluator works them out again."""

    facilities: tuple[Facility, ...]
    assignments: tuple[Assignment, ...] = ()
    supplies: tuple[Supply, ...] = ()
    """Where the instance has suppliers and these are left out, the evaluator takes the cheapest."""
