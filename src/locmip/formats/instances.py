"""The public ways to get an instance: `Instance(...)` from values and `read` from a file."""

import copy
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from locmip.formats import limits
from locmip.formats.assembly import assemble, check_rules
from locmip.formats.benchmarks import readers
from locmip.formats.documents import document_of, holds_matrix
from locmip.formats.files import Reading
from locmip.formats.overrides import is_among, overridden, resolved
from locmip.formats.tables.own_rules import is_built_in
from locmip.problem.errors import InputError, suggestion, validated
from locmip.problem.instance import InstanceData
from locmip.problem.rules import Rules, Transport

_DEMAND_ROLES = ("demand", "amount")
FORMATS = ("instance", "table", "matrix", *readers.READERS)


class Origin(NamedTuple):
    """What an instance was read from."""

    keys: dict[str, Any]
    folder: Path
    place: str
    settled: dict[str, Any]
    """Further keys, which state what the readers worked out for themselves."""


class Instance(InstanceData):
    """An immutable instance.

    Args:
        customers: A table: a path, a list of records, a dict of columns or a data frame. A list of tables is
            joined by id. A `matrix` can do without it.
        **keys: The keys of an instance file, such as `sites`, `objective` and `facilities`. `matrix` may also
            be a numpy array, customers by sites. A key of a section may be given by itself: `count=3` is
            `facilities={"count": 3}`.
    """

    _origin: Origin | None = None

    def __init__(self, customers: Any = None, **keys: Any) -> None:
        self._read(overridden({"customers": customers}, keys), Reading(), "instance")

    def __getstate__(self) -> dict[str, Any]:
        """The tables that it was made from stay behind."""
        return {name: value for name, value in vars(self).items() if name != "_origin"}

    def _read(self, keys: dict[str, Any], reading: Reading, place: str) -> Self:
        object.__setattr__(self, "_origin", Origin(keys, reading.folder.absolute(), place, reading.settled))
        return self._take(assemble(keys, reading, place))

    def _take(self, data: InstanceData, **changed: Any) -> Self:
        for field in dataclasses.fields(data):
            object.__setattr__(self, field.name, changed.get(field.name, getattr(data, field.name)))
        object.__setattr__(self, "_origin", getattr(data, "_origin", self._origin))
        return self

    def replace(self, **rules: Any) -> Self:
        """A copy with other rules. The tables and zones stay.

        Args:
            **rules: Keys as for `Instance`, such as `count=4` or `max_distance=30`.
        """
        asked, roads = overridden({}, rules).get("transport", {}), self.roads
        for key in ("measure", "profile", "unit" if roads else "direction"):
            if key in asked:
                raise InputError(
                    f"{key} says how the distances are read, so give it when the instance is read"
                )
        keys = overridden(self.rules.model_dump(), rules)
        own, added = (
            [limits.as_keys(one, "instance: limits") for one in limits.listed(keys.pop(key, None))]
            for key in ("limits", "added_limits")
        )
        keys["limits"] = limits.checked(limits.merged(own, added), self.geographic, Reading(), "instance")
        changed = validated(Rules, keys, "instance")
        if roads and changed.transport.direction:
            roads = dataclasses.replace(roads, to_facility=changed.transport.direction == "to-facility")
        other = copy.copy(self)._take(self, rules=changed, roads=roads, **self._places_for(changed))
        check_rules(other, "instance")
        return other

    def _places_for(self, rules: Rules) -> dict[str, Any]:
        """The customers and the sites with the columns that these rules want, if the tables must be read again."""
        held = {
            (one.table, one.name, one.is_amount) for one in self.rules.wanted_columns if one.rule != "match"
        }
        lacking = [
            one
            for one in rules.wanted_columns
            if not (one[:3] in held or (is_built_in(one) and one.name in ("id", "demand")))
            and not (one.rule == "match" and rules.transport.match == self.transport.match)
        ]
        if not lacking or (self._origin is None and all(map(is_built_in, lacking))):
            return {}
        keys = {key: getattr(rules, key) for key in ("objective", "facilities", "limits")}
        again = self._read_again(
            lacking[0].rule,
            lambda own: _without_limits(own) | keys | {"transport": _with_reading(rules.transport, own)},
        )
        if again.sites.ids != self.sites.ids:
            raise InputError("instance: the sites have changed since the instance was read")
        return {
            name: dataclasses.replace(getattr(self, name), columns=getattr(again, name).columns)
            for name in ("customers", "sites")
        }

    def _read_again(self, purpose: str, change: Callable[[dict[str, Any]], dict[str, Any]]) -> InstanceData:
        """The instance from its tables once more, with some of the keys changed that it was made from."""
        if self._origin is None:
            raise InputError(f"{purpose}: this copy of the instance no longer knows its table; read it again")
        keys, folder, place, _ = self._origin
        again = assemble(change(keys), Reading(folder), place)
        if again.customers.ids != self.customers.ids:
            raise InputError(f"{place}: the customers have changed since the instance was read")
        return again


def _without_limits(keys: dict[str, Any]) -> dict[str, Any]:
    sheets = keys.get("sheet")
    if isinstance(sheets, Mapping):
        sheets = {name: title for name, title in sheets.items() if name != "limits"}
    return keys | {"added_limits": (), "sheet": sheets}


def _with_reading(transport: Transport, keys: dict[str, Any]) -> dict[str, Any]:
    """These rules of transport, with the keys that told how the distances are read."""
    given = keys.get("transport", {})
    return transport.model_dump() | {
        key: given[key] for key in ("direction", "measure", "profile") if key in given
    }


def instance_of(keys: dict[str, Any], reading: Reading, place: str) -> Instance:
    """The instance with these keys. The reading keeps what was read, even if there is an error."""
    return Instance.__new__(Instance)._read(keys, reading, place)


def with_demand(instance: Instance, column: str) -> Instance:
    """A copy whose demand is another column of the customers' table, or of the order lines, which is read again."""

    def chosen(keys: dict[str, Any]) -> dict[str, Any]:
        columns = {
            k: v for k, v in keys.get("columns", {}).items() if k.rpartition(".")[2] not in _DEMAND_ROLES
        }
        return {**keys, "columns": columns | {"demand": column}}

    demand = instance._read_again("demand", chosen).customers.demand
    return copy.copy(instance)._take(
        instance, customers=dataclasses.replace(instance.customers, demand=demand)
    )


def read(path: str | os.PathLike[str], format: str | None = None, **overrides: Any) -> Instance:
    """Reads an instance.

    Args:
        path: An instance file or its folder, a table of customers, a workbook, a matrix or a benchmark file.
        format: "instance", "table", "matrix" or a benchmark format's name, for a file whose content does not tell.
        **overrides: Keys as for `Instance`, which replace the file's. Paths among them are relative to the
            current folder.
    """
    path = Path(path)
    if path.is_dir() and (path / "instance.toml").exists():
        path = path / "instance.toml"
    if format is not None and format not in FORMATS:
        raise InputError(f"unknown format {format!r}; {suggestion(format, FORMATS)}")
    reading = Reading(path.parent, overrides.get("encoding"))
    document = document_of(path, format, reading, overrides)
    is_bare = format is None and document == {"customers": path.name}
    document.setdefault("name", path.name.split(".")[0])
    if path.parent != Path():
        overrides = {key: resolved(key, value, Path()) for key, value in overrides.items()}
    data = Instance.__new__(Instance)
    try:
        data._read(overridden(document, overrides), reading, str(path))
    except InputError:
        reading = Reading(path.parent, overrides.get("encoding"))
        if (
            not is_bare
            or {"matrix", "customers", "sheet"} & set(overrides)
            or not holds_matrix(path, reading)
        ):
            raise
        demand = "" if "demand" in overrides else ", with a demand of 1 for each customer"
        reading.notice(f"warning: {path} has no coordinates, so it is read as a matrix{demand}")
        data._read(overridden({"name": document["name"], "matrix": path.name}, overrides), reading, str(path))
    notices = [*data.notices, *_without_effect(data, overrides)]
    if document.get("customers") == path.name and "customers" in overrides and not is_among(path, overrides):
        notices.append(
            f"warning: the customers in {path} are not used, because other customers are given; "
            "to join two tables, name both with --customers"
        )
    return data._take(data, notices=tuple(notices))


def _without_effect(data: InstanceData, overrides: Mapping[str, Any]) -> Iterator[str]:
    """Warnings for the overrides that cannot change the answer."""
    sites, rules = data.sites, data.facilities
    own_limits = np.any(sites.min_load > 0) or not np.isnan(sites.capacity).all()
    limited = any(
        (
            rules.capacity is not None,
            rules.types,
            rules.min_load,
            own_limits,
            data.transport.service,
            data.suppliers,
            any(limit.is_over_assignments for limit in data.rules.limits),
        )
    )
    reasons = {
        "fixed_cost": not (data.free_siting or np.isnan(sites.fixed_cost).any()) and "every site has its own",
        "capacity": not (data.free_siting or np.isnan(sites.capacity).any()) and "every site has its own",
        "unit_cost": not (data.free_siting or np.isnan(sites.unit_cost).any()) and "every site has its own",
        "opening_cost": not data.opening_costs.any() and "every site has its own, or is open at the start",
        "inbound_rate": data.suppliers is None and "there are no suppliers",
        "unserved_cost": data.objective != "cost" and "the objective is not cost",
        "split": not limited and data.transport.cover_share == 1 and "no facility has a capacity",
    }
    for key, reason in reasons.items():
        if reason and overrides.get(key):
            yield f"warning: --{key.replace('_', '-')} has no effect, because {reason}"
