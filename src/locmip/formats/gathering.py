"""Reads the tables of places that an instance names, and joins them to its matrix and its order lines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from locmip.formats.costs import set_cost_column_aside
from locmip.formats.crowding import asking_for_ranges
from locmip.formats.diagonals import fill_diagonal
from locmip.formats.document import Document
from locmip.formats.files import Reading
from locmip.formats.inputs import Inputs, follow_customers
from locmip.formats.tables import arrays, leftovers, matrices, own_rules
from locmip.formats.tables.coordinates import coordinates
from locmip.formats.tables.geocoding import Geocoder
from locmip.formats.tables.orders import add_demand
from locmip.formats.tables.places import plain_sites, read_customers, read_sites
from locmip.formats.tables.sources import load_table
from locmip.formats.tables.suppliers import read_suppliers
from locmip.formats.tables.table import Table
from locmip.problem.arrays import Floats
from locmip.problem.columns import Wanted
from locmip.problem.errors import InputError, listing
from locmip.problem.instance import Customers, Sites, Suppliers

_PLACED = ("customers", "sites", "existing", "suppliers")
Places = TypeVar("Places", Customers, Sites)


class Gathered(NamedTuple):
    customers: Customers
    sites: Sites | None
    """None under free siting."""
    existing: Sites | None
    matrix: Floats | None
    geographic: bool
    suppliers: Suppliers | None
    table: Table
    """The customers' table."""


def gather(inputs: Inputs, document: Document, wanted: list[Wanted]) -> Gathered:
    """`wanted` are the columns that the rules refer to."""
    _require_consistent(inputs, document)
    with asking_for_ranges(inputs.loaded):
        return _gather(inputs, document, wanted)


def _require_consistent(inputs: Inputs, document: Document) -> None:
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
    if document.transport.match and not (
        has_matrix or "sites" in inputs.sources or inputs.sites_are_customers
    ):
        raise InputError(
            f"{place}: free siting with match has no meaning, as a new facility has no columns; give sites"
        )
    if direction and not (has_matrix or {"roads", "costs"} & set(inputs.sources)):
        inputs.reading.notice(
            "warning: without a matrix or roads, distances are the same both ways, so direction has no effect"
        )


def _gather(inputs: Inputs, document: Document, wanted: list[Wanted]) -> Gathered:
    direction, has_matrix = document.transport.direction, "matrix" in inputs.sources
    needs_points = not (has_matrix or document.geocode)
    tables: dict[str, Table] = {
        name: inputs.table(name, needs_points and name in _PLACED)
        for name in ("demand", *_PLACED)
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
    of_sites = [table for table in (offered, tables.get("existing")) if table]
    own_rules.require_columns(wanted, {"customers": [own], "sites": of_sites}, inputs.place)
    if offered is own:
        sites = read_sites(own, points, by_ids)
    elif offered:
        site_points, in_degrees = _points_like(offered, own, points, geographic, not has_matrix)
        sites, geographic = read_sites(offered, site_points, by_ids), geographic or in_degrees
    elif matrix:
        sites = plain_sites(matrix.sites)
    if offered and sites:
        sites = _with_columns(sites, offered, "sites", wanted)
    customers = _with_columns(read_customers(own, points, by_ids), own, "customers", wanted)
    if matrix and sites and by_ids:
        place = tables["matrix"].place
        fill_diagonal(matrix, (points, sites.points), offered is own, place, inputs.reading)
        matrices.with_gaps_told(matrix, place, inputs.reading)
    if "existing" in tables:
        standing = _points_like(tables["existing"], own, points, geographic, True)[0]
        existing = read_sites(tables["existing"], standing, all_required=True)
        existing = _with_columns(existing, tables["existing"], "sites", wanted)
        if sites:
            existing = _told_apart(existing, sites, tables["existing"])
    suppliers = None
    if "suppliers" in tables:
        needed = "inbound" not in inputs.sources
        suppliers = read_suppliers(
            tables["suppliers"], _points_like(tables["suppliers"], own, points, geographic, needed)[0]
        )
    for table in tables.values():
        leftovers.tell_columns(table, tables, inputs.sites_are_customers)
    return Gathered(customers, sites, existing, matrix and matrix.lengths, geographic, suppliers, own)


def _with_columns(places: Places, table: Table, name: str, wanted: list[Wanted]) -> Places:
    """The places with those columns of their table that the rules want of the customers or the sites."""
    wanted = [one for one in wanted if one.table == name]
    if not wanted:
        return places
    columns = own_rules.named_columns(table, wanted)
    own_rules.tell_blanks(table, columns, wanted)
    return replace(places, columns=columns)


def _told_apart(existing: Sites, sites: Sites, table: Table) -> Sites:
    """Renames the existing facilities if one of them has the id of a site, and is not that site."""
    assert existing.points is not None and sites.points is not None
    shared = [name for name in existing.ids if name in sites.index]
    elsewhere = [
        name
        for name in shared
        if not np.allclose(existing.points[existing.index[name]], sites.points[sites.index[name]], rtol=1e-9)
    ]
    if "id" in table.used and elsewhere:
        table.reading.notice(
            f"{table.place}: sites in other places also have the ids {listing(elsewhere)}, "
            f"so these facilities are called {f'existing {elsewhere[0]}'!r} and so on"
        )
    elif "id" in table.used or not shared:
        return existing
    return replace(existing, ids=tuple(f"existing {name}" for name in existing.ids))


def _geocode(tables: Mapping[str, Table], document: Document, reading: Reading) -> None:
    if not document.geocode:
        if document.country:
            reading.notice("warning: without --geocode, the country has no effect")
        return
    geocoder = Geocoder(document.country)
    located = [geocoder.locate(table) for name, table in tables.items() if name in _PLACED]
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
        set_cost_column_aside(inputs, tables["matrix"])
        return matrices.read_matrix(tables["matrix"], customers, sites, direction), True
    down, across = (tuple(map(str, range(1, size + 1))) for size in lengths.shape)
    return matrices.Matrix(lengths, down, across), False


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
