"""From the keys of an instance file to checked instance data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from locmip.formats.files import Reading
from locmip.formats.tables import headers, matrices, places
from locmip.formats.tables.sources import load_table
from locmip.formats.tables.table import Table
from locmip.formats.zones import read_region
from locmip.problem.arrays import Floats
from locmip.problem.errors import Checked, InputError, listing, suggestion, validated
from locmip.problem.instance import InstanceData, Sites
from locmip.problem.region import Region
from locmip.problem.rules import Rules

FORMAT = 1
_PLACE_ROLES = ("id", "lat", "lon", "x", "y")
_SITE_ROLES = (*_PLACE_ROLES, "fixed_cost", "capacity", "required")
_ROLES = {
    "customers": (*_SITE_ROLES, "demand"),
    "sites": _SITE_ROLES,
    "existing": _SITE_ROLES,
    "matrix": ("customer", "site", "distance"),
}


class _Zones(Checked):
    allowed: Any = None
    forbidden: Any = None


class Document(Rules):
    """Every key of an instance file."""

    format: Literal[1] = 1
    name: Annotated[str, Field(coerce_numbers_to_str=True)] = ""
    customers: Any
    sites: Any = None
    existing: Any = None
    matrix: Any = None
    region: _Zones = _Zones()
    columns: dict[str, Any] = Field(default_factory=dict)
    sheet: Any = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None


def assemble(keys: Mapping[str, Any], folder: Path, place: str) -> InstanceData:
    """Reads the tables and zones that the keys name. Paths are relative to `folder`."""
    document = validated(Document, keys, place)
    reading = Reading(folder, document.encoding, {"point": ".", "comma": ",", None: None}[document.decimal])
    tables = _tables(document, reading, place)
    has_matrix = document.matrix is not None
    if "matrix" in tables:
        for name in {"customers", "sites"} & set(tables):
            matrices.match_ids(tables[name], tables["matrix"])

    points, geographic = places.coordinates(tables["customers"], needed=not has_matrix)
    sites = None
    if _sites_are_customers(document):
        sites = places.read_sites(tables["customers"], points)
    elif "sites" in tables:
        sites = places.read_sites(
            tables["sites"], _points_like(tables["sites"], points, geographic, has_matrix)
        )
        geographic = geographic or "lat" in tables["sites"].used
    customers = places.read_customers(tables["customers"], points)

    matrix = None
    if has_matrix:
        given = sites.ids if sites else None
        if "matrix" in tables:
            matrix, site_ids = matrices.read_matrix(tables["matrix"], customers.ids, given)
        else:
            matrix, site_ids = matrices.from_array(document.matrix, len(customers), given)
        if sites is None and "existing" in tables:
            raise InputError(f"{place}: free siting with a matrix has no meaning; give sites, or no matrix")
        sites = sites or places.plain_sites(site_ids)

    free_siting = sites is None
    anchors = points if points is not None or sites is None else sites.points
    region = None
    zoned = document.region.allowed is not None or document.region.forbidden not in (None, [], ())
    if zoned and sites is not None and sites.points is None:
        raise InputError(f"{place}: zones need sites with coordinates")
    if anchors is not None:
        region = read_region(
            document.region.allowed, document.region.forbidden, anchors, geographic, free_siting, reading
        )
        if sites is not None:
            sites, matrix = _outside_zones(sites, matrix, region, reading)
        elif region.standing.is_empty:
            raise InputError(f"{place}: the region is wholly forbidden, so no facility can stand anywhere")
    sites = sites or places.plain_sites((), np.empty((0, 2)))
    if "existing" in tables:
        if has_matrix:
            raise InputError(
                f"{place}: with a matrix, list existing facilities as sites with required = true"
            )
        existing = tables["existing"]
        sites = _joined(
            sites, places.read_sites(existing, _points_like(existing, points, geographic, False), True)
        )

    for name, table in tables.items():
        if name != "matrix" and table.place != name:
            table.announce()
    if matrix is not None:
        matrix.setflags(write=False)
    rules = Rules(**{key: getattr(document, key) for key in Rules.model_fields})
    notices, sources = tuple(reading.notices), tuple(reading.sources)
    data = InstanceData(
        document.name, customers, sites, free_siting, geographic, matrix, region, rules, notices, sources
    )
    check_siting(data, place)
    return data


def check_siting(data: InstanceData, place: str) -> None:
    """Refuses rules that the instance's kind of siting gives no meaning to."""
    if data.free_siting and data.transport.round:
        raise InputError(f"{place}: round applies to distances to sites; give sites (--sites customers)")
    if data.facilities.separation and data.sites.points is None:
        raise InputError(f"{place}: separation needs sites with coordinates")


def _sites_are_customers(document: Document) -> bool:
    return isinstance(document.sites, str) and document.sites == "customers"


def _tables(document: Document, reading: Reading, place: str) -> dict[str, Table]:
    sheets = document.sheet if isinstance(document.sheet, Mapping) else {"customers": document.sheet}
    chosen: dict[str, dict[str, str]] = {name: {} for name in _ROLES}
    for key, value in document.columns.items():
        nested = {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, Mapping) else {key: value}
        for path, header in nested.items():
            name, _, role = path.rpartition(".")
            name = name or ("matrix" if role in _ROLES["matrix"] else "customers")
            if name not in _ROLES or role not in _ROLES[name]:
                known = [*_ROLES["customers"], *(f"{t}.{r}" for t in list(_ROLES)[1:] for r in _ROLES[t])]
                raise InputError(f"{place}: columns: unknown role {path!r}; {suggestion(path, known)}")
            chosen[name][role] = str(header)
    for name in set(sheets) - set(_ROLES):
        raise InputError(f"{place}: sheet: unknown table {name!r}; {suggestion(name, _ROLES)}")

    tables = {}
    for name in _ROLES:
        source = getattr(document, name)
        skip = (name == "sites" and _sites_are_customers(document)) or (
            name == "matrix" and _is_array(source)
        )
        if name == "matrix" and hasattr(source, "columns") and not skip:
            source = _with_ids(source)
        if (source is not None or name == "customers") and not skip:
            sheet = None if sheets.get(name) is None else str(sheets[name])
            tables[name] = load_table(source, name, reading, sheet, chosen[name])
    return tables


def _is_array(source: Any) -> bool:
    return isinstance(source, np.ndarray) or (
        isinstance(source, list | tuple) and bool(source) and not isinstance(source[0], Mapping)
    )


def _with_ids(frame: Any) -> Any:
    """A wide data frame keeps one side's ids in its index."""
    return frame if any(map(headers.is_known, frame.columns)) else frame.reset_index()


def _points_like(table: Table, customers: Floats | None, geographic: bool, has_matrix: bool) -> Floats | None:
    points, in_degrees = places.coordinates(table, needed=not has_matrix)
    if points is not None and customers is not None and in_degrees != geographic:
        theirs = "lat and lon" if geographic else "x and y"
        raise InputError(f"{table.place}: the customers have {theirs}, so this table needs them too")
    return points


def _outside_zones(
    sites: Sites, matrix: Floats | None, region: Region, reading: Reading
) -> tuple[Sites, Floats | None]:
    if sites.points is None or (region.forbidden.is_empty and not region.stated):
        return sites, matrix
    keep = ~region.forbids(sites.points) & (region.allows(sites.points) if region.stated else True)
    where = "in a forbidden zone or outside the allowed region"
    for site in np.flatnonzero(sites.required & ~keep)[:1]:
        raise InputError(f"site {sites.ids[site]} is required, but stands {where}")
    if not keep.any():
        raise InputError(f"every site stands {where}")
    if dropped := [sites.ids[site] for site in np.flatnonzero(~keep)]:
        reading.notice(f"dropped {len(dropped):,} of the sites, which stand {where}: {listing(dropped)}")
    ids = tuple(sites.ids[site] for site in np.flatnonzero(keep))
    kept = Sites(ids, sites.points[keep], sites.fixed_cost[keep], sites.capacity[keep], sites.required[keep])
    return kept, None if matrix is None else np.ascontiguousarray(matrix[:, keep])


def _joined(sites: Sites, existing: Sites) -> Sites:
    if shared := set(sites.ids) & set(existing.ids):
        raise InputError(
            f"existing: the ids {listing(sorted(shared))} are also sites; mark those as required"
        )
    names = ("points", "fixed_cost", "capacity", "required")
    columns = (np.concatenate([getattr(sites, name), getattr(existing, name)]) for name in names)
    return Sites(sites.ids + existing.ids, *columns)
