"""The rule sections of an instance, with the keys that its file uses."""

import math
import re
from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from locmip.problem import maxima
from locmip.problem.columns import Wanted
from locmip.problem.curves import Points, require_monotone
from locmip.problem.errors import Stated
from locmip.problem.limits import Limit, in_words, name_of

Objective = Literal["cost", "coverage", "fewest", "max-distance"]
Measure = Literal["travel", "cost", "facilities"]
Amount = Annotated[float, Field(ge=0, le=maxima.MAGNITUDE.most, strict=True)]
Count = Annotated[int, Field(ge=0, le=maxima.FACILITIES.most)]


def or_unlimited(limit: float | None) -> float:
    return math.inf if limit is None else limit


class Level(Stated):
    """At least this share of all demand is served from within this distance."""

    within: Amount
    """The distance."""
    share: Annotated[float, Field(gt=0, le=1)]
    """The share of all demand, such as 0.8."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, values: Any) -> Any:
        if not isinstance(values, str):
            return values
        found = re.fullmatch(r"\s*(\d*\.?\d+)\s*(%?)\s*:\s*(\d*\.?\d+(e[+-]?\d+)?)\s*", values)
        if not found:
            raise ValueError(f"should be SHARE:DISTANCE, such as 0.8:200, not {values!r:.40}")
        return {"share": float(found[1]) / (100 if found[2] else 1), "within": float(found[3])}


class Transport(Stated):
    rate: Amount = 1.0
    """What it costs to carry a unit of demand over a unit of distance."""
    per: Literal["unit", "trip"] = "unit"
    """Whether the rate is paid for each unit of demand, or once for each customer's trip."""
    max_distance: Amount | None = None
    """Nobody is served from farther than this."""
    unserved_cost: Amount | None = None
    """Lets demand go unserved, at this cost for each unit."""
    split: bool = False
    """Lets several facilities share a customer's demand."""
    round: Literal["floor", "nearest"] | None = None
    """Rounds the distances to sites."""
    cover_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """Under the objective fewest: the share of the demand to cover, such as 0.9."""
    unit: Literal["km", "mi", "m"] | None = None
    """The unit of all distances. For latitude and longitude, the default is km."""
    circuity: Annotated[float, Field(ge=1, le=100)] = 1.0
    """A trip is this many times as long as the straight line."""
    service: tuple[Level, ...] = ()
    """At least a share of all demand is served from within a distance."""
    match: Annotated[str, Field(min_length=1)] | None = None
    """A column of both tables. A customer is served only from sites that have its own value there."""
    nearest: bool = False
    """Everybody uses a nearest open facility, whatever the capacities."""
    curve: tuple[tuple[Amount, Amount], ...] = ()
    """What a trip counts for in place of its distance, as points of distance:value, such as 0:5, 50:5, 200:60."""
    power: Annotated[float, Field(gt=0, le=10, strict=True)] = 1.0
    """A trip counts for this power of its distance."""
    decay: tuple[tuple[Amount, Annotated[Amount, Field(le=1)]], ...] = ()
    """Under the objective coverage: the part of the demand that counts as covered, such as 0:1, 10:1, 30:0."""
    # The last three are spent once the distances are read.
    direction: Literal["to-customer", "to-facility"] | None = Field(default=None, exclude=True)
    """On roads and in a square matrix: which way the trips go."""
    measure: Literal["distance", "time"] | None = Field(default=None, exclude=True)
    """On roads: whether trips are measured by their length, or in minutes."""
    profile: Literal["car", "foot"] | None = Field(default=None, exclude=True)
    """On roads: how people travel. The default is by car."""

    @field_validator("service", mode="before")
    @classmethod
    def _one_or_more(cls, levels: Any) -> Any:
        return [levels] if isinstance(levels, str | dict) else levels

    @field_validator("curve", "decay", mode="before")
    @classmethod
    def _points_from_text(cls, points: Any) -> Any:
        if not isinstance(points, str):
            return points.tolist() if hasattr(points, "tolist") else points
        numbers = re.split(r"[\s,:]+", re.sub(r"[\[\]]", " ", points).strip(" ,"))
        try:
            return list(zip(map(float, numbers[::2]), map(float, numbers[1::2]), strict=True))
        except ValueError:
            raise ValueError(
                f"should be DISTANCE:VALUE points, such as 0:5,50:5,200:60, not {points!r:.40}"
            ) from None

    @field_validator("curve", "decay")
    @classmethod
    def _monotone(cls, points: Points, info: ValidationInfo) -> Points:
        if points:
            maxima.CURVE_POINTS.check(len(points), "the curve")
            require_monotone(points, rises=info.field_name == "curve")
        return points

    @property
    def is_curved(self) -> bool:
        """Whether a trip counts for something other than its distance in the cost of transport."""
        return bool(self.curve) or self.power != 1


class Inbound(Stated):
    rate: Amount | None = None
    """What a unit costs for a unit of distance from its supplier. The default is the rate of transport."""


class Tier(Stated):
    rate: Amount
    """What each unit of the whole load costs."""
    up_to: Amount | None = None
    """The largest load at this rate. The last tier has none."""


class FacilityType(Stated):
    name: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
    """What plans call this type."""
    fixed_cost: Amount = 0.0
    """It is added to the fixed cost of the site."""
    capacity: Amount | None = None
    """The most load on a facility of this type."""
    range: Amount | None = None
    """It serves nobody from farther than this."""
    min_load: Amount = 0.0
    """The least load on a facility of this type."""
    unit_cost: Amount = 0.0
    """What each unit of its load costs."""


class Facilities(Stated):
    min: Count = 1
    """At least this many facilities are open."""
    max: Annotated[Count, Field(ge=1)] | None = None
    """At most this many facilities are open."""
    count: Annotated[Count, Field(ge=1)] | None = Field(default=None, exclude=True)
    """Exactly this many are open. Without it, fixed costs or the objective decide."""
    fixed_cost: Amount = 0.0
    """What each open facility costs, unless its site has a cost of its own."""
    opening_cost: Amount = 0.0
    """It is paid once by each facility that is not open at the start."""
    capacity: Amount | None = None
    """The most demand that a facility serves, unless its site has a capacity of its own."""
    min_load: Amount = 0.0
    """The least demand that an open facility serves."""
    unit_cost: Amount = 0.0
    """What each unit of a facility's load costs."""
    separation: Amount = 0.0
    """Open facilities are at least this far apart."""
    handling: tuple[Tier, ...] = ()
    """Volume discounts: the whole load pays the rate of the first tier that holds it."""
    types: tuple[FacilityType, ...] = ()
    """Each facility takes exactly one of these, such as a size."""

    @model_validator(mode="before")
    @classmethod
    def _count_sets_both(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("count") is not None:
            count = values["count"]
            if values.get("min", count) != count or values.get("max", count) != count:
                raise ValueError("count sets both min and max; give either count, or min and max")
            if isinstance(count, int) and 0 < count <= maxima.FACILITIES.most:
                return {**values, "min": count, "max": count, "count": None}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.count is not None:
            raise ValueError("count should be a whole number, without quotes or decimals")
        if self.max is not None and self.min > self.max:
            raise ValueError(f"min = {self.min} is above max = {self.max}")
        edges = [or_unlimited(tier.up_to) for tier in self.handling]
        if any(low >= high for low, high in pairwise(edges)):
            raise ValueError("handling tiers need a rising up_to, and only the last goes without one")
        if edges and edges[-1] < math.inf:
            raise ValueError("the last handling tier takes every larger load: leave out its up_to")
        if len({kind.name for kind in self.types}) < len(self.types):
            raise ValueError("two types have the same name")
        return self


class Backup(Stated):
    load_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    """This share of a customer's demand counts as load on its backup."""
    range_factor: Annotated[Amount, Field(gt=0)] = 1.0
    """A backup may be this many times the range away."""


class Rules(Stated):
    objective: Objective = "cost"
    """The least cost, the most coverage within range, the fewest facilities, or the shortest longest trip."""
    then: Measure | None = None
    """Among plans that tie, the one with the least of this."""
    transport: Transport = Transport()
    facilities: Facilities = Facilities()
    backup: Backup | None = None
    """Each customer has a second, different facility."""
    inbound: Inbound = Inbound()
    limits: tuple[Limit, ...] = ()
    """Your own rules, such as a budget or a count for each region."""

    @model_validator(mode="after")
    def _meaningful(self) -> Self:
        if self.transport.split and self.facilities.handling:
            raise ValueError("split cannot be combined with handling; remove one of them")
        if self.transport.split and self.backup:
            raise ValueError("split cannot be combined with backup; remove one of them")
        if self.transport.round and self.transport.circuity > 1:
            raise ValueError("round cannot be combined with circuity; remove one of them")
        if self.transport.cover_share < 1 and self.objective != "fewest":
            raise ValueError("cover_share applies only to objective = 'fewest'")
        if self.transport.curve and self.transport.power != 1:
            raise ValueError("curve cannot be combined with power; remove one of them")
        if self.transport.decay and self.objective != "coverage":
            raise ValueError("decay applies only to objective = 'coverage'; for costs, give a curve")
        for name, limit in self.named_limits:
            if limit.penalty is not None and self.objective != "cost":
                raise ValueError(f"{in_words(name)}: a penalty applies only to objective = 'cost'")
        for name, times in Counter(name for name, _ in self.named_limits).items():
            if times > 1:
                raise ValueError(f"two limits have the name {name!r}")
        return self

    @property
    def named_limits(self) -> list[tuple[str, Limit]]:
        return [(name_of(limit.name, number), limit) for number, limit in enumerate(self.limits, 1)]

    @property
    def wanted_columns(self) -> list[Wanted]:
        """The columns of the customers and the sites that the rules refer to by name."""
        match = self.transport.match
        blanks = {"customers": "any site may serve them", "sites": "they serve only customers with a blank"}
        wanted = [Wanted(table, match, False, "match", blank) for table, blank in blanks.items() if match]
        return wanted + [one for name, limit in self.named_limits for one in limit.columns(in_words(name))]
