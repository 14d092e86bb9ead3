"""The keys that an instance file may have: its rules, its tables, and how the tables are read."""

from typing import Annotated, Any, Literal

from pydantic import Field

from locmip.problem import maxima
from locmip.problem.errors import Stated
from locmip.problem.limits import Limit
from locmip.problem.rules import Inbound, Rules


class _Zones(Stated):
    allowed: Any = None
    forbidden: Any = None
    land: bool = False
    """No new facility stands in the sea or a lake."""


class _Inbound(Inbound):
    matrix: Any = None


class Placed(Stated):
    """A new facility that must open at a point."""

    id: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    x: Annotated[float, Field(ge=-maxima.MAGNITUDE.most, le=maxima.MAGNITUDE.most)] | None = None
    y: Annotated[float, Field(ge=-maxima.MAGNITUDE.most, le=maxima.MAGNITUDE.most)] | None = None


class Document(Rules):
    """Every key of an instance file."""

    format: Literal[1] = 1
    name: Annotated[str, Field(coerce_numbers_to_str=True)] = ""
    customers: Any = None
    sites: Any = None
    existing: Any = None
    placed: tuple[Placed, ...] = ()
    matrix: Any = None
    demand: Any = None
    roads: Any = None
    suppliers: Any = None
    costs: Any = None
    limits: Any = ()
    added_limits: Any = ()
    """The limits that flags add to those of the file."""
    inbound: _Inbound = _Inbound()
    geocode: bool = False
    """Finds coordinates from the names of towns."""
    country: str | None = None
    """The country of those towns, such as GR."""
    region: _Zones = _Zones()
    columns: dict[str, Any] = Field(default_factory=dict)
    sheet: Any = None
    where: dict[str, Any] = Field(default_factory=dict)
    """Keeps only the rows with these values, such as Layer = Demand."""
    encoding: str | None = None
    """The code page of text that is not Unicode, such as cp1253."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the files leave it open."""

    @property
    def named_limits(self) -> list[tuple[str, Limit]]:
        """None yet: they are checked once their table, if they have one, has been read."""
        return []
