"""From the keys of an instance file to checked instance data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from locmip.formats.files import Reading
from locmip.formats.inputs import Document, Inputs, follow_customers
from locmip.formats.roads.joining import Places, joined
from locmip.formats.roads.sources import read_streets
from locmip.formats.tables import arrays, leftovers, matrices, places
from locmip.formats.tables.coordinates import coordinates
from locmip.formats.tables.geocoding import Geocoder
from locmip.formats.tables.orders import add_demand
from locmip.formats.tables.sources import load_table
from locmip.formats.tables.table import Table
from locmip.formats.zones import on_land, read_region
from locmip.problem.arrays import Floats
from locmip.problem.errors import InputError, listing, validated
from locmip.problem.instance import Customers, InstanceData, Sites
from locmip.problem.region import Region
from locmip.problem.roads import Roads
from locmip.problem.rules import Rules

FORMAT = 1


class _Places(NamedTuple):
    customers: Customers
    sites: Sites | None
    """None under free siting."""
    existing: Sites | None
    matrix: Floats | None
    geographic: bool


def assemble(keys: Mapping[str, Any], reading: Reading, place: str) -> InstanceData:
    """Reads the tables and zones that the keys name. Paths are relative to the reading's folder."""
    document = validated(Document, keys, place)
    reading.encoding, reading.decimal = (
        document.encoding,
        {"point": ".", "comma": ",", None: None}[document.decimal],
    )
    inputs = Inputs(document, reading, place)
    customers, sites, existing, matrix, geographic = _read_places(inputs, document)

    free_siting, region, zones = sites is None, None, document.region
    anywhere = free_siting and "roads" not in inputs.sources
    anchors = customers.points if customers.points is not None or sites is None else sites.points
    zoned = zones.allowed is not None or not (zones.forbidden is None or _is_empty_list(zones.forbidden))
    if zoned and sites is not None and sites.points is None:
        raise InputError(f"{place}: zones need sites with coordinates")
    if anchors is not None:
        region = read_region(
            zones.allowed, zones.forbidden, anchors, geographic, free_siting, reading, inputs.sheets
        )
        if zones.land and not geographic:
            raise InputError(f"{place}: land needs places on the Earth, with lat and lon")
        if zones.land and anywhere:
            region = on_land(region, anchors)
        if sites is not None:
            sites, matrix = _outside_zones(sites, matrix, region, reading)
        elif anywhere and region.standing.is_empty:
            raise InputError(f"{place}: the region is wholly forbidden, so no facility can stand anywhere")
    sites = sites or places.plain_sites((), np.empty((0, 2)))
    sites = _joined(sites, existing) if existing else sites
    roads = _read_roads(inputs, document, customers, sites, region if free_siting else None, geographic)

    if zones.land and not anywhere:
        reading.notice("warning: sites and junctions are taken to be on land, so --land has no effect")
    if (matrix is not None or roads) and document.transport.circuity > 1:
        reading.notice("warning: a matrix and roads have their own detours, so circuity has no effect")
    present = {*inputs.sources, *["sites"] * inputs.sites_are_customers}
    leftovers.tell_sheets(reading, present, inputs.path("customers"))
    if document.encoding and not reading.encoding_used:
        reading.notice(
            f"warning: every file states its encoding or is UTF-8, so {document.encoding} has no effect"
        )
    if matrix is not None:
        matrix.setflags(write=False)
    rules = Rules(**{key: getattr(document, key) for key in Rules.model_fields})
    notices, sources = tuple(reading.notices), tuple(dict.fromkeys(reading.sources))
    data = InstanceData(
        document.name,
        customers,
        sites,
        free_siting,
        geographic,
        matrix,
        region,
        rules,
        notices,
        sources,
        roads,
    )
    check_siting(data, place)
    return data


def _read_roads(
    inputs: Inputs,
    document: Document,
    customers: Customers,
    sites: Sites,
    region: Region | None,
    geographic: bool,
) -> Roads | None:
    transport = document.transport
    if "roads" not in inputs.sources:
        for key in ("measure", "profile"):
            if getattr(transport, key):
                inputs.reading.notice(f"warning: without roads, {key} has no effect")
        return None
    assert customers.points is not None and sites.points is not None
    tables = {"customers": Places(customers.ids, customers.points), "sites": Places(sites.ids, sites.points)}
    return joined(read_streets(inputs, transport, geographic), tables, transport, region, inputs.reading)


def _is_empty_list(source: Any) -> bool:
    return isinstance(source, list | tuple) and not source


def _read_places(inputs: Inputs, document: Document) -> _Places:
    direction = document.transport.direction
    place, has_matrix = inputs.place, "matrix" in inputs.sources
    if not has_matrix and "customers" not in inputs.sources:
        raise InputError(f"{place}: the key 'customers' is missing")
    if has_matrix and "existing" in inputs.sources:
        if "sites" not in inputs.sources and not inputs.sites_are_customers:
            raise InputError(f"{place}: free siting with a matrix has no meaning; give sites, or no matrix")
        raise InputError(f"{place}: with a matrix, list existing facilities as sites with required = true")
    if has_matrix and "roads" in inputs.sources:
        raise InputError(f"{place}: a matrix and roads both give the distances; remove one of them")
    if direction and not (has_matrix or "roads" in inputs.sources):
        inputs.reading.notice(
            "warning: without a matrix or roads, distances are the same both ways, so direction has no effect"
        )
    tables: dict[str, Table] = {
        name: inputs.table(name)
        for name in ("demand", "customers", "sites", "existing")
        if name in inputs.sources
    }
    own, offered = tables.get("customers"), tables.get("customers" if inputs.sites_are_customers else "sites")
    matrix, by_ids = _read_matrix(inputs, tables, offered, direction) if has_matrix else (None, False)
    if own is None:
        assert matrix is not None
        own = tables["customers"] = load_table({"id": matrix.customers}, "customers", inputs.reading)
        own.require("id")
    if "demand" in tables:
        add_demand(own, tables["demand"])

    _geocode(tables, document, inputs.reading)
    points, geographic = coordinates(own, needed=not has_matrix)
    sites = existing = None
    if offered is own:
        sites = places.read_sites(own, points, by_ids)
    elif offered:
        site_points, in_degrees = _points_like(offered, own, points, geographic, not has_matrix)
        sites, geographic = places.read_sites(offered, site_points, by_ids), geographic or in_degrees
    elif matrix:
        sites = places.plain_sites(matrix.sites)
    customers = places.read_customers(own, points, by_ids)
    if "existing" in tables:
        standing = _points_like(tables["existing"], own, points, geographic, True)[0]
        existing = places.read_sites(tables["existing"], standing, all_required=True)
        if sites and "id" not in tables["existing"].used and not set(sites.ids).isdisjoint(existing.ids):
            existing = replace(existing, ids=tuple(f"existing {number}" for number in existing.ids))
    for table in tables.values():
        leftovers.tell_columns(table, tables, inputs.sites_are_customers)
    return _Places(customers, sites, existing, matrix and matrix.lengths, geographic)


def _geocode(tables: Mapping[str, Table], document: Document, reading: Reading) -> None:
    if not document.geocode:
        if document.country:
            reading.notice("warning: without --geocode, the country has no effect")
        return
    geocoder = Geocoder(document.country)
    located = [
        geocoder.locate(table) for name, table in tables.items() if name in ("customers", "sites", "existing")
    ]
    if not any(located):
        reading.notice("warning: every place has coordinates already, so --geocode has no effect")


def _read_matrix(
    inputs: Inputs, tables: dict[str, Table], sites: Table | None, direction: str | None
) -> tuple[matrices.Matrix, bool]:
    """The matrix, and whether it is joined to the places by their ids. Its own table joins the `tables`."""
    source, customers, reading = inputs.sources["matrix"], tables.get("customers"), inputs.reading
    counts = len(customers) if customers else None, len(sites) if sites else None
    place = str(inputs.path("matrix") or "matrix")
    if arrays.is_array(source):
        lengths = arrays.from_array(source)
        arrays.require_shape(lengths, *counts)
        if direction or inputs.chosen["matrix"]:
            reading.notice("warning: an array is customers by sites, so direction and columns have no effect")
    elif answer := arrays.router_answer(source, reading):
        lengths = arrays.from_router(
            answer, place, inputs.chosen["matrix"].get("distance"), counts, direction, reading
        )
    else:
        tables["matrix"] = inputs.table("matrix")
        return matrices.read_matrix(tables["matrix"], customers, sites, direction), True
    return matrices.Matrix(lengths, *(tuple(map(str, range(1, size + 1))) for size in lengths.shape)), False


def check_siting(data: InstanceData, place: str) -> None:
    """Refuses rules that the instance's kind of siting gives no meaning to."""
    if data.anywhere and data.transport.round:
        raise InputError(f"{place}: round applies to distances to sites; give sites (--sites customers)")
    if data.facilities.separation and data.sites.points is None:
        raise InputError(f"{place}: separation needs sites with coordinates")


def _points_like(
    table: Table, customers: Table, theirs: Floats | None, geographic: bool, needed: bool
) -> tuple[Floats | None, bool]:
    """The points of sites, which must be of the same kind as the customers'."""
    follow_customers(table, customers)
    points, in_degrees = coordinates(table, needed, None if theirs is None else geographic)
    if points is not None and theirs is not None and in_degrees != geographic:
        kind, axes = (
            ("lat and lon", {"lon": "x", "lat": "y"}) if geographic else ("x and y", {"x": "lon", "y": "lat"})
        )
        remedy = ""
        if set(axes.values()) <= set(table.used):
            flags = table.advice(**{role: table.used[found] for role, found in axes.items()})
            remedy = f"; if its coordinates are of that kind, give {flags}"
        raise InputError(f"{table.place}: the customers have {kind}, so this table needs them too{remedy}")
    return points, in_degrees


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
