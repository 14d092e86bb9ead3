"""Which table each key of an instance names, with the sheets, rows and columns that the user chose."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from locmip.formats import filters, joins, limits
from locmip.formats.document import Document
from locmip.formats.files import Reading
from locmip.formats.tables import headers
from locmip.formats.tables.arrays import is_array, router_answer
from locmip.formats.tables.keys import gone_ids
from locmip.formats.tables.ranges import split_range
from locmip.formats.tables.sources import load_table
from locmip.formats.tables.table import Table
from locmip.problem.errors import InputError, listing, suggestion

_PLACE_ROLES = ("id", "lat", "lon", "x", "y", "point", "xy", "town", "country", "state")
SITE_TERMS = ("fixed_cost", "capacity", "required", "min_load", "unit_cost", "opening_cost", "closing_cost")
ROLES = {
    "customers": (
        *_PLACE_ROLES,
        *SITE_TERMS,
        "demand",
        "max_distance",
        "assigned_to",
        "unserved_cost",
        "join",
    ),
    "sites": (*_PLACE_ROLES, *SITE_TERMS, "join"),
    "existing": (*_PLACE_ROLES, *SITE_TERMS, "join"),
    "matrix": ("customer", "site", "distance", "id"),
    "demand": ("customer", "amount", "join"),
    "suppliers": (*_PLACE_ROLES, "capacity", "unit_cost", "fixed_cost", "share", "join"),
    "inbound": ("customer", "site", "distance", "id"),
    "costs": ("customer", "site", "distance", "id"),
    "limits": (),
    "roads": ("length", "speed", "oneway", "class"),
}
JOINABLE = tuple(name for name, roles in ROLES.items() if "join" in roles)
_WITHOUT_SHEETS = (".csv", ".tsv", ".txt", ".json", ".geojson", ".shp")
_ZONES = ("allowed", "forbidden")
_SYNONYMS = {
    "demand.id": "demand.customer",
    "demand.demand": "demand.amount",
    "inbound.supplier": "inbound.customer",
    "costs.cost": "costs.distance",
}


def role_key(table: str, role: str) -> str:
    """The key under `columns` that chooses the column for a role."""
    role = "cost" if (table, role) == ("costs", "distance") else role
    return role if table == "customers" else f"{table}.{role}"


class Inputs:
    def __init__(self, document: Document, reading: Reading, place: str) -> None:
        self.reading, self.place = reading, place
        given = document.sheet if isinstance(document.sheet, Mapping) else {"customers": document.sheet}
        for name in set(given) - {*ROLES, *_ZONES}:
            raise InputError(f"{place}: sheet: unknown table {name!r}; {suggestion(name, [*ROLES, *_ZONES])}")
        self._titles = {
            name: [str(title) for title in (titles if isinstance(titles, list | tuple) else [titles])]
            for name, titles in given.items()
            if titles not in (None, "", [], ())
        }
        self.sheets = {name: titles[0] for name, titles in self._titles.items()}
        sources = {name: getattr(document, name) for name in ROLES} | {"inbound": document.inbound.matrix}
        sources["limits"] = document.limits if limits.is_table_source(document.limits) else None
        self.sources = {name: source for name, source in sources.items() if source is not None}
        for name in {*ROLES, *_ZONES} - set(JOINABLE):
            if len(self._titles.get(name, ())) > 1 or len(joins.listed_tables(sources.get(name))) > 1:
                raise InputError(
                    f"{place}: {name} takes one table and one sheet; only tables with ids are joined"
                )
        self.loaded: list[Table] = []
        """Every table that has been read so far, with those that were joined to another."""
        self.tables: dict[str, Table] = reading.tables
        self._read: dict[str, list[Table]] = {}
        conditions = filters.conditions(document.where, ROLES, place)
        offered = joins.listed_tables(sources["sites"])
        # Sites that start as the customers, and are then filtered or joined, are a table of their own.
        some_customers = (
            "customers" in self.sources
            and any(map(_means_customers, offered))
            and (len(offered) > 1 or any(name == "sites" for name, _, _ in conditions))
        )
        self.sites_are_customers = _means_customers(document.sites) and not some_customers
        if self.sites_are_customers:
            del self.sources["sites"]
        if some_customers:
            self._copy_customers_to_sites(offered)
        self._find_sheets()
        columns = self._with_cost_column(document.columns)
        self.chosen = self._columns(columns)
        if "demand" in self.sources and "demand" in self.chosen["customers"]:
            self.chosen["demand"] = {"amount": self.chosen["customers"].pop("demand")} | self.chosen["demand"]
        if some_customers:
            shared = {role: name for role, name in self.chosen["customers"].items() if role in ROLES["sites"]}
            self.chosen["sites"] = shared | self.chosen["sites"]
        self._filters = self._assigned(conditions)
        self._unaddressed = [(column, values) for name, column, values in conditions if not name]
        if self.costs_are_with_distances:
            self._filters["costs"] = self._filters["matrix"] | self._filters["costs"]
        if some_customers:
            self._filters["sites"] = self._filters["customers"] | self._filters["sites"]

    def _with_cost_column(self, columns: Mapping[str, Any]) -> Mapping[str, Any]:
        """Where `costs` names no file, it names a column of the matrix, whose table is then read for both."""
        source = self.sources.get("costs")
        if (
            not (is_column_name(source) and "matrix" in self.sources)
            or (self.reading.folder / str(source)).exists()
        ):
            return columns
        self.sources["costs"] = self.sources["matrix"]
        self._titles["costs"] = self._titles.get("matrix", [])
        return {"costs.cost": source, **columns}

    @property
    def costs_are_with_distances(self) -> bool:
        """Whether the costs and the distances are columns of one table."""
        costs, matrix = self.sources.get("costs"), self.sources.get("matrix")
        is_same = (
            costs is matrix if (path := self.path("costs")) is None else _is_same(path, self.path("matrix"))
        )
        titles = [[title.casefold() for title in self._titles.get(name, [])] for name in ("costs", "matrix")]
        is_by_title = self._has_sheets(costs) and not any(titles)
        return costs is not None and is_same and titles[0] == titles[1] and not is_by_title

    def gone_site_ids(self) -> frozenset[str]:
        return self.gone_ids("customers" if self.sites_are_customers else "sites", "existing")

    def _copy_customers_to_sites(self, offered: list[Any]) -> None:
        parts = self.parts("customers")
        self.sources["sites"] = [source for source in offered if not _means_customers(source)]
        parts += self.parts("sites") if self.sources["sites"] else []
        self.sources["sites"] = [source for source, _ in parts] if len(parts) > 1 else parts[0][0]
        self._titles["sites"] = [title or "" for _, title in parts]

    def path(self, name: str) -> Path | None:
        """The file of a table, or of the first of those that are joined into it."""
        return self._path_of(joins.listed_tables(self.sources.get(name))[0])

    def _path_of(self, source: Any) -> Path | None:
        return self.reading.folder / source if isinstance(source, str | os.PathLike) else None

    def _has_sheets(self, source: Any) -> bool:
        path = self._path_of(source)
        return path is not None and path.suffix.lower() not in _WITHOUT_SHEETS

    def parts(self, name: str) -> list[tuple[Any, str | None]]:
        """The source and the sheet of each table that is joined into this one. Sheets go to workbooks in order."""
        sources, titles = joins.listed_tables(self.sources[name]), self._titles.get(name, [])
        books = [k for k, source in enumerate(sources) if self._has_sheets(source)]
        if len(titles) in (0, len(sources)):
            sheets = {k: [title] for k, title in enumerate(titles)}
        elif len(books) == 1 or len(sources) == 1:
            sheets = {max(books, default=0): titles}
        elif len(titles) in (1, len(books)) and books:
            sheets = {book: [titles[k % len(titles)]] for k, book in enumerate(books)}
        else:
            raise InputError(
                f"{self.place}: {name} has {len(sources)} tables; give a sheet for each workbook"
            )
        return [(source, title or None) for k, source in enumerate(sources) for title in sheets.get(k, [""])]

    def table(self, name: str, needs_points: bool = False) -> Table:
        """Reads, filters and joins. With `needs_points`, a sheet that has the coordinates of its rows is joined too."""
        parts = self._unfiltered(name)
        filters.keep_rows(parts, self._filters[name])
        for column, values in self._unaddressed if name != "roads" else ():
            filters.tell_unfiltered(parts, column, values)
        titles = [title or part.sheet for (_, title), part in zip(self.parts(name), parts, strict=True)]
        path = self.path(name)
        if needs_points and path and len(parts) == 1 and (title := joins.sheet_of_points(parts[0], path)):
            parts.append(load_table(self.parts(name)[0][0], name, self.reading, title))
            titles.append(title)
        self.tables[name] = joins.joined(parts) if len(parts) > 1 else parts[0]
        if any(titles) and len(self._titles.get(name, ())) < len(titles):
            self.reading.settled.setdefault("sheet", {})[name] = titles if len(titles) > 1 else titles[0]
        return self.tables[name]

    def gone_ids(self, *names: str) -> frozenset[str]:
        """The ids that filters have left out of these tables."""
        tables = [self.tables[name] for name in names if name in self.tables]
        return frozenset(name for table in tables for name in gone_ids(table, table.used.get("id")))

    def note_columns(self, geographic: bool) -> None:
        """Notes, as settled, the columns that the user chose and those that the readers took."""
        columns = self.reading.settled.setdefault("columns", {})

        for name, table in self.tables.items():
            for role, k in table.used.items():
                is_end = (
                    name in ("matrix", "inbound", "costs") and role != "distance"
                )  # `read_matrix` notes those.
                if name != "roads" and not is_end and table.added.get(k) != []:
                    columns[role_key(name, "xy" if role == "point" and not geographic else role)] = (
                        table.label(k)
                    )
        for name, chosen in self.chosen.items():
            columns |= {role_key(name, role): header for role, header in chosen.items()}

    def _unfiltered(self, name: str) -> list[Table]:
        if name not in self._read:
            kind = "matrix" if name in ("inbound", "costs") else name
            if name == "costs" and self._has_sheets(self.sources[name]) and not self._titles.get(name):
                kind = name  # A sheet with that title holds them.
            self._read[name] = [
                load_table(source, kind, self.reading, title, self.chosen[name])
                for source, title in self.parts(name)
            ]
            for table in self._read[name]:
                table.name = name
                self.loaded.append(table)
        return self._read[name]

    def _assigned(self, conditions: list[tuple[str, str, list[str]]]) -> dict[str, dict[str, list[str]]]:
        """The conditions by table. One that names no table is for the first table that has its column."""
        assigned: dict[str, dict[str, list[str]]] = {name: {} for name in ROLES}
        names = [
            name
            for name, source in self.sources.items()
            if name in JOINABLE or not (name in ("roads", "limits") or is_array(source))
        ]
        if conditions and "matrix" in names and router_answer(self.sources["matrix"], self.reading):
            names.remove("matrix")
        for name, column, values in conditions:
            if not name:
                having = (n for n in names if any(part.named(column) for part in self._unfiltered(n)))
                name = next(having, names[0] if names else "customers")
            if name not in names:
                raise InputError(f"{self.place}: where: there is no table of {name} whose rows can be chosen")
            spellings = (
                p.header[k]
                for p in self._unfiltered(name)
                for k in p.named(column)
                if p.label(k) == p.header[k]
            )
            column = next(spellings, column)
            if assigned[name].get(column, values) != values:
                self.reading.notice(
                    f"warning: where names the column {column!r} of the {name} in two ways, so "
                    f"{listing(values)} replaces {listing(assigned[name][column])}"
                )
            assigned[name][column] = values
        return assigned

    def _find_sheets(self) -> None:
        """A table that has a sheet and no file is in the customers' workbook."""
        for name, titles in self._titles.items():
            if name in _ZONES:
                continue
            if name == "sites" and self.sites_are_customers:
                self.reading.notice(
                    f"warning: the customers are the sites, so the sheet {titles[0]!r} is not used"
                )
                continue
            if name not in self.sources:
                homes = joins.listed_tables(self.sources.get("customers"))
                home = next(filter(self._has_sheets, homes), homes[0])
                is_range = self._path_of(home) is not None and split_range(titles[0])[0] is None
                if not (self._has_sheets(home) or is_range):
                    self.reading.notice(
                        f"warning: no workbook holds the {name}, so the sheet {titles[0]!r} is not used"
                    )
                    continue
                self.sources[name] = home
            for source, title in self.parts(name):
                if (path := self._path_of(source)) and (title := split_range(title)[0]):
                    self.reading.parts_used.add((path, title.casefold().strip()))

    def _columns(self, columns: Mapping[str, Any]) -> dict[str, dict[str, str]]:
        chosen: dict[str, dict[str, str]] = {name: {} for name in ROLES}
        for key, value in columns.items():
            nested = (
                {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, Mapping) else {key: value}
            )
            for path, header in nested.items():
                name, _, role = _SYNONYMS.get(path, path).rpartition(".")
                name = self._owner(name, role)
                if name not in ROLES or role not in ROLES[name]:
                    known = [*ROLES["customers"], *(f"{t}.{r}" for t in list(ROLES)[1:] for r in ROLES[t])]
                    raise InputError(
                        f"{self.place}: columns: unknown role {path!r}; {suggestion(path, known)}"
                    )
                idle = name == "customers" and role in SITE_TERMS and not self.sites_are_customers
                idle = idle or (role == "join" and name in self.sources and len(self.parts(name)) == 1)
                if (
                    idle
                    or name not in self.sources
                    or (name == "existing" and role in ("required", "opening_cost"))
                ):
                    self.reading.notice(
                        f"warning: no table here has the role {path}, so choosing it has no effect"
                    )
                    continue
                if chosen[name].get(role, str(header)) != str(header):
                    self.reading.notice(
                        f"warning: {name}.{role} is given two columns, so {header!r} replaces {chosen[name][role]!r}"
                    )
                chosen[name][role] = str(header)
        return chosen

    def _owner(self, name: str, role: str) -> str:
        """The table that a role belongs to, where the user named none, or named the sites that are the customers."""
        if name == "sites" and self.sites_are_customers:
            return "customers"
        if name:
            return name
        if role in ROLES["roads"]:
            return "roads"
        if role == "share":
            return "suppliers"
        if role == "join":
            return next((n for n in JOINABLE if n in self.sources and len(self.parts(n)) > 1), "customers")
        if role in ROLES["matrix"] and role != "id":
            return "demand" if role == "customer" and "matrix" not in self.sources else "matrix"
        if role == "closing_cost" and "existing" in self.sources:
            return "existing"
        if role in SITE_TERMS and not self.sites_are_customers:
            return next((table for table in ("sites", "existing") if table in self.sources), "customers")
        return "demand" if role == "amount" else "customers"


def is_column_name(costs: Any) -> bool:
    """Whether the value of `costs` may be a header, since it does not end as the name of a file does."""
    return isinstance(costs, str) and not re.search(r"\.[A-Za-z]\w{1,7}$", costs)


def _is_same(path: Path, other: Path | None) -> bool:
    return other is not None and os.path.abspath(path) == os.path.abspath(other)


def _means_customers(source: Any) -> bool:
    return isinstance(source, str) and source == "customers"


def follow_customers(table: Table, customers: Table) -> None:
    """A table with the same headers takes the coordinate columns that the user chose for the customers."""
    axes = {role: name for role, name in customers.chosen.items() if role in _PLACE_ROLES[1:]}
    plain = set(map(headers.simplified, table.header))
    if not set(table.chosen) & set(_PLACE_ROLES[1:]) and plain.issuperset(
        map(headers.simplified, axes.values())
    ):
        table.chosen = {**table.chosen, **axes}
