"""A plan: which facilities open, and whom each serves."""

import math
import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from locmip.problem.arrays import Floats


@dataclass(frozen=True)
class OwnCosts:
    """The costs that one facility causes. The suppliers' fixed costs and any penalties belong to no facility."""

    fixed: float = 0.0
    opening: float = 0.0
    handling: float = 0.0
    transport: float = 0.0
    inbound: float = 0.0

    @property
    def total(self) -> float:
        return math.fsum(astuple(self))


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
    mean_distance: float | None = field(default=None, compare=False)
    """Of its customers, weighted by the demand that it serves."""
    costs: OwnCosts | None = field(default=None, compare=False)

    @property
    def point(self) -> tuple[float, float] | None:
        across, up = (self.lon, self.lat) if self.lat is not None else (self.x, self.y)
        return None if across is None or up is None else (across, up)


def free_facility(name: str, point: Floats, geographic: bool, kind: str | None = None) -> Facility:
    """A facility at no site. A longitude beyond the date line is brought back into its range."""
    x, y = point.tolist()
    if geographic:
        return Facility(name, lat=y, lon=x if abs(x) <= 180 else (x + 180) % 360 - 180, type=kind)
    return Facility(name, x=x, y=y, type=kind)


def points_of(facilities: Sequence[Facility]) -> Floats:
    return np.array([facility.point for facility in facilities], dtype=float).reshape(-1, 2)


def names_of(facilities: Sequence[Facility]) -> dict[str, str]:
    """By id, what tables and maps call each facility: its site, unless the user has given it a name of its own."""
    sites = {facility.site for facility in facilities}
    names = {}
    for facility in facilities:
        if facility.site is None:
            names[facility.id] = facility.id + " (new)" * (facility.id in sites)
        else:
            names[facility.id] = facility.site if re.fullmatch(r"F\d+", facility.id) else facility.id
    return names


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
