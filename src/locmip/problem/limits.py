"""A planner's own limit, as an instance states it. `problem/sums.py` works out what it adds up."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from locmip.problem import maxima
from locmip.problem.columns import Wanted
from locmip.problem.errors import Stated, figure, suggestion

OVER_FACILITIES = ("facilities", "fixed_cost", "opening_cost")
OVER_ASSIGNMENTS = ("customers", "demand", "travel")
_PERCENT = re.compile(r"\s*(\d*\.?\d+)\s*%\s*")

Filter = dict[str, tuple[str, ...]]
"""By column, the values that pass."""


class LimitValue(NamedTuple):
    """What a limit's sum comes to in a plan, beside its limits."""

    name: str
    group: str | None
    """The value of the column that `each` names, or the facility; None without `each`."""
    value: float
    min: float | None = None
    max: float | None = None


def column_in(reference: Any, table: str) -> str | None:
    """The column that a reference such as "sites.state" names, if it is one of this table."""
    is_column = isinstance(reference, str) and reference.startswith(f"{table}.")
    return reference.removeprefix(f"{table}.") if is_column else None


def percent_in(limit: float | str | None) -> float | None:
    """The number in a limit such as "80%"."""
    found = isinstance(limit, str) and _PERCENT.fullmatch(limit)
    return float(found[1]) if found else None


def _number(value: Any) -> float:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"should be a number, not {value!r:.40}")
    if not abs(value) <= maxima.MAGNITUDE.most:
        raise ValueError(
            f"should be a finite number of at most {maxima.MAGNITUDE.most:.0e}, not {value!r:.40}"
        )
    return float(value)


def _text(value: Any) -> str:
    """A value of a filter as text, which is how the values of tables are compared."""
    value = value.item() if hasattr(value, "item") else value
    if value is None or isinstance(value, Mapping | list | tuple):
        raise ValueError(f"should give each column a value or a list of values, not {value!r:.40}")
    if isinstance(value, float) and not value.is_integer():
        raise ValueError(f"values are compared as text, so put {value} in quotes, as the table has it")
    return str(value).lower() if isinstance(value, bool) else str(value)


class Limit(Stated):
    """A sum over the open facilities, or over the primary assignments, with a least and a greatest value."""

    name: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] | None = None
    """What results call this limit."""
    sum: Annotated[str | dict[str, float], Field(examples=[*OVER_FACILITIES, *OVER_ASSIGNMENTS])]
    """What is added up, such as fixed_cost for a budget, or a column of your own, as in sites.Rent."""
    sites: Filter = Field(default_factory=dict)
    """Only the facilities with these values in their columns, such as state = TX."""
    customers: Filter = Field(default_factory=dict)
    """Only the customers with these values in their columns, such as class = rural."""
    zone: str | None = None
    """Only the facilities within this area: a file of polygons, or their WKT, which is what a file is read into."""
    within: Annotated[float, Field(ge=0, le=maxima.MAGNITUDE.most, strict=True)] | None = None
    """Only the trips up to this distance."""
    each: str | None = None
    """One limit for each value of sites.COLUMN or customers.COLUMN, or for each facility."""
    min: float | str | None = None
    """The least value of the sum: a number, or a share such as 80%."""
    max: float | str | None = None
    """The greatest value of the sum."""
    penalty: Annotated[float, Field(ge=0, le=maxima.MAGNITUDE.most, strict=True)] | None = None
    """Lets the limit be broken, at this cost for each unit."""

    @field_validator("sum", mode="before")
    @classmethod
    def _known_sum(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given:
            return {str(site): _number(value) for site, value in given.items()}
        words = (*OVER_FACILITIES, *OVER_ASSIGNMENTS)
        if not isinstance(given, str):
            raise ValueError(f"should be a word, a column or numbers by site id, not {given!r:.40}")
        if given not in words and not (column_in(given, "sites") or column_in(given, "customers")):
            hint = suggestion(given, [*words, "sites.COLUMN", "customers.COLUMN"])
            raise ValueError(f"{given!r:.60} is not known; {hint}")
        return given

    @field_validator("sites", "customers", mode="before")
    @classmethod
    def _as_filter(cls, given: Any) -> Filter:
        if not isinstance(given, Mapping):
            raise ValueError(
                f'should give columns and their values, as {{ id = "Leeds" }}, not {given!r:.40}'
            )
        lists = {
            str(column): list(own) if isinstance(own, list | tuple | set | range) else [own]
            for column, own in given.items()
        }
        for column in (column for column, values in lists.items() if not values):
            raise ValueError(f"the list of values for {column!r} is empty, so it chooses nothing")
        return {column: tuple(map(_text, values)) for column, values in lists.items()}

    @field_validator("each")
    @classmethod
    def _known_grouping(cls, each: str | None) -> str | None:
        if each not in (None, "facility") and not (column_in(each, "sites") or column_in(each, "customers")):
            raise ValueError(f'should be "facility", "sites.COLUMN" or "customers.COLUMN", not {each!r:.60}')
        return each

    @field_validator("min", "max", mode="before")
    @classmethod
    def _known_limit(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return None if given is None else _number(given)
        if percent_in(given) is None and not column_in(given, "sites"):
            raise ValueError(
                f'should be a number, a share such as "80%", or "sites.COLUMN", not {given!r:.40}'
            )
        return given

    @model_validator(mode="after")
    def _meaningful(self) -> Self:
        if not self.is_over_assignments:
            keys = {
                "customers": bool(self.customers),
                "within": self.within is not None,
                f"each = {self.each!r}": bool(column_in(self.each, "customers")),
            }
            for key in (key for key, is_given in keys.items() if is_given):
                raise ValueError(f"{key} chooses assignments, but this sum is over the facilities")
        for limit in (self.min, self.max):
            percent = percent_in(limit)
            if percent is not None and (self.sum == "travel" or not self.is_over_assignments):
                raise ValueError(f"{limit} is a share of what the customers have; this sum needs a number")
            if (percent or 0) > 100:
                raise ValueError(f"{limit} is more than all")
            if column_in(limit, "sites") and self.each != "facility":
                raise ValueError(f'{limit!r} gives each site its own limit, so it needs each = "facility"')
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise ValueError(f"min = {figure(self.min)} is above max = {figure(self.max)}")
        if (percent_in(self.min) or 0) > (math.inf if (most := percent_in(self.max)) is None else most):
            raise ValueError(f"min = {self.min} is above max = {self.max}")
        if self.penalty is not None and self.min is None and self.max is None:
            raise ValueError("a penalty needs a min or a max")
        return self

    @property
    def is_over_assignments(self) -> bool:
        return self.sum in OVER_ASSIGNMENTS or bool(column_in(self.sum, "customers"))

    def columns(self, rule: str) -> Iterator[Wanted]:
        """The columns that the limit refers to."""
        for table, own in (("sites", self.sites), ("customers", self.customers)):
            yield from (Wanted(table, name, False, rule) for name in own)
            if name := column_in(self.each, table):
                yield Wanted(table, name, False, rule, f"those are in no group of {rule}")
            if name := column_in(self.sum, table):
                yield Wanted(table, name, True, rule, f"those count as 0 in {rule}")
            for limit in (self.min, self.max):
                if name := column_in(limit, table):
                    yield Wanted(table, name, True, rule)


def name_of(name: Any, number: int) -> str:
    """What results call a limit with this `name` key, which comes at this place in the list, counted from 1."""
    return f"Limit {number}" if name is None else str(name)


def in_words(name: str) -> str:
    """What a sentence calls the limit with this name."""
    return name.lower() if re.fullmatch(r"Limit \d+", name) else f"the limit {name!r}"
