"""From the keys of an instance file to checked instance data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from locmip.formats import limits
from locmip.formats.costs import read_costs
from locmip.formats.document import Document
from locmip.formats.doubts import doubts_about
from locmip.formats.files import Reading
from locmip.formats.gathering import Gathered, gather
from locmip.formats.inputs import Inputs
from locmip.formats.roads.joining import Places, joined
from locmip.formats.roads.sources import read_streets
from locmip.formats.tables import arrays, leftovers
from locmip.formats.tables.own_rules import pins_of
from locmip.formats.tables.places import plain_sites
from locmip.formats.tables.suppliers import with_matrix
from locmip.formats.zones import on_land, read_region
from locmip.problem.arrays import Floats
from locmip.problem.errors import InputError, listing, validated
from locmip.problem.instance import InstanceData, Sites, Suppliers
from locmip.problem.pairs import require_possible_pins
from locmip.problem.region import Region
from locmip.problem.roads import Roads
from locmip.problem.rules import Inbound, Rules
from locmip.problem.sums import require_affordable, require_usable_zones, sums_of

FORMAT = 1


def assemble(keys: Mapping[str, Any], reading: Reading, place: str) -> InstanceData:
    """Reads the tables and zones that the keys name. Paths are relative to the reading's folder."""
    document = validated(Document, keys, place)
    reading.encoding, reading.decimal = (
        document.encoding,
        {"point": ".", "comma": ",", None: None}[document.decimal],
    )
    inputs = Inputs(document, reading, place)
    stated: dict[str, Any] = {key: getattr(document, key) for key in Rules.model_fields}
    stated["inbound"] = Inbound(rate=document.inbound.rate)
    limit_keys = _limit_keys(inputs, document)
    # Zones are read once it is known whether the places are in degrees.
    without_zones = limits.checked([keys | {"zone": None} for keys in limit_keys], False, reading, place)
    places = gather(
        inputs, document, validated(Rules, stated | {"limits": without_zones}, place).wanted_columns
    )
    stated["limits"] = limits.checked(limit_keys, places.geographic, reading, place)
    free_siting, geographic, zones = places.sites is None, places.geographic, document.region
    anywhere = free_siting and "roads" not in inputs.sources
    region = _read_region(inputs, document, places)
    sites, matrix, costs, suppliers = _usable_sites(inputs, document, places, region)
    dropped = {*inputs.gone_site_ids(), *(places.sites.ids if places.sites else ())} - set(sites.ids)
    customers = replace(places.customers, assigned_to=pins_of(places.table, sites, dropped))
    tables = {"customers": customers, "sites": sites} | ({"suppliers": suppliers} if suppliers else {})
    roads = _read_roads(inputs, document, tables, region if free_siting else None, geographic)

    if suppliers is None and document.inbound.matrix is not None:
        raise InputError(f"{place}: inbound.matrix needs suppliers")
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
    inputs.note_columns(geographic)
    for table in (matrix, costs):
        if table is not None:
            table.setflags(write=False)
    data = InstanceData(
        name=document.name,
        customers=customers,
        sites=sites,
        free_siting=free_siting,
        geographic=geographic,
        matrix=matrix,
        region=region,
        rules=Rules(**stated),
        notices=tuple(reading.notices),
        sources=tuple(dict.fromkeys(reading.sources)),
        roads=roads,
        suppliers=suppliers,
        costs=costs,
    )
    check_rules(data, place)
    for doubt in doubts_about(data):
        reading.notice(f"warning: {doubt}")
    return replace(data, notices=tuple(reading.notices))


def _limit_keys(inputs: Inputs, document: Document) -> list[dict[str, Any]]:
    """The keys of each limit: those of the file or its table, and then those that flags add."""
    place = f"{inputs.place}: limits"
    own = [] if limits.is_table_source(document.limits) else limits.listed(document.limits)
    if "limits" in inputs.sources and (not own or "limits" in inputs.sheets):
        own = limits.from_table(inputs.table("limits"), hasattr(document.limits, "iloc")) + own
    own, added = ([limits.as_keys(one, place) for one in given] for given in (own, document.added_limits))
    merged = limits.merged(own, added)
    for old, new in zip(own, merged, strict=False):
        if old.get("sum") != new.get("sum"):
            inputs.reading.notice(
                f"warning: the limit {new['name']!r} now sums {new.get('sum')}, in place of {old.get('sum')}"
            )
    return merged


def _read_region(inputs: Inputs, document: Document, places: Gathered) -> Region | None:
    zones, sites, suppliers, place = document.region, places.sites, places.suppliers, inputs.place
    anywhere = sites is None and "roads" not in inputs.sources
    anchors = (
        places.customers.points if places.customers.points is not None or sites is None else sites.points
    )
    zoned = zones.allowed is not None or not (zones.forbidden is None or _is_empty_list(zones.forbidden))
    if zoned and sites is not None and sites.points is None:
        raise InputError(f"{place}: zones need sites with coordinates")
    if anchors is None:
        return None
    if suppliers and suppliers.points is not None:
        anchors = np.vstack([anchors, suppliers.points])
    region = read_region(
        zones.allowed,
        zones.forbidden,
        anchors,
        places.geographic,
        sites is None,
        inputs.reading,
        inputs.sheets,
    )
    if zones.land and not places.geographic:
        raise InputError(f"{place}: land needs places on the Earth, with lat and lon")
    if zones.land and anywhere:
        region = on_land(region, anchors)
    if anywhere and region.standing.is_empty:
        raise InputError(f"{place}: the region is wholly forbidden, so no facility can stand anywhere")
    return region


def _usable_sites(
    inputs: Inputs, document: Document, places: Gathered, region: Region | None
) -> tuple[Sites, Floats | None, Floats | None, Suppliers | None]:
    """The sites and the existing facilities, less those at which none can work, and what has a column for each."""
    matrix, suppliers, reading = places.matrix, places.suppliers, inputs.reading
    sites = places.sites or plain_sites((), np.empty((0, 2)))
    given, sites = len(sites), _joined(sites, places.existing) if places.existing else sites
    if document.placed:
        sites = sites.followed_by(_placed_sites(inputs.place, document, places, region, sites))
    costs = None
    if "costs" in inputs.sources:
        if places.sites is None:
            raise InputError(f"{inputs.place}: free siting with a table of costs has no meaning; give sites")
        costs = read_costs(inputs, places.customers, sites, document.transport.direction)
    reasons = {}
    if region and given and sites.points is not None:
        outside = region.forbids(sites.points) | (region.stated and ~region.allows(sites.points))
        reasons["in a forbidden zone or outside the allowed region"] = outside & ~sites.existing
    if suppliers and "inbound" in inputs.sources:
        if places.sites is None:
            raise InputError(f"{inputs.place}: free siting with inbound.matrix has no meaning; give sites")
        source = inputs.sources["inbound"]
        gone = [inputs.gone_ids("suppliers"), inputs.gone_site_ids()]
        table = source if arrays.is_array(source) else inputs.table("inbound")
        suppliers = with_matrix(suppliers, table, sites.ids, gone)
        linked = np.isfinite(suppliers.matrix)  # type: ignore[arg-type]
        is_served = linked.any(axis=0) if suppliers.share is None else linked[suppliers.share > 0].all(axis=0)
        reasons["out of the suppliers' reach"] = ~np.asarray(is_served)
    elif suppliers and (suppliers.points is None or sites.points is None):
        raise InputError(f"{inputs.place}: suppliers and sites need coordinates, or else give inbound.matrix")
    elif suppliers and matrix is not None:
        reading.notice("warning: without inbound.matrix, goods come from the suppliers in straight lines")

    kept = np.ones(len(sites), bool)
    for where, dropped in reasons.items():
        for site in np.flatnonzero((sites.required | sites.existing) & dropped)[:1]:
            state = "required" if sites.required[site] else "open at the start"
            raise InputError(f"site {sites.ids[site]} is {state}, but stands {where}")
        if dropped.any() and not (kept & ~dropped)[:given].any():
            raise InputError(f"every site stands {where}")
        if names := [sites.ids[site] for site in np.flatnonzero(dropped & kept)]:
            reading.notice(f"dropped {len(names):,} of the sites, which stand {where}: {listing(names)}")
        kept &= ~dropped
    if kept.all():
        return sites, matrix, costs, suppliers
    if suppliers and suppliers.matrix is not None:
        suppliers = replace(suppliers, matrix=suppliers.matrix[:, kept])
    matrix, costs = (None if own is None else np.ascontiguousarray(own[:, kept]) for own in (matrix, costs))
    return sites.where(kept), matrix, costs, suppliers


def _placed_sites(
    place: str, document: Document, places: Gathered, region: Region | None, others: Sites
) -> Sites:
    """The facilities of the key `placed`, as required sites on the terms of any new facility."""
    if places.sites is not None or region is None:
        raise InputError(f"{place}: placed is for free siting; among given sites, mark one as required")
    ids, axes = tuple(one.id for one in document.placed), ("lon", "lat") if places.geographic else ("x", "y")
    for one in document.placed:
        if set(one.model_dump(exclude_none=True)) != {"id", *axes}:
            raise InputError(
                f"{place}: placed: {one.id} needs {' and '.join(sorted(axes))}, as the customers have"
            )
        if ids.count(one.id) > 1 or one.id in others.index:
            raise InputError(f"{place}: placed: two facilities have the id {one.id!r}")
    points = np.array([[getattr(one, axis) for axis in axes] for one in document.placed])
    for k in np.flatnonzero(region.forbids(points) | (region.stated and ~region.allows(points)))[:1]:
        raise InputError(
            f"{place}: placed: {ids[k]} stands in a forbidden zone, in the water or outside the region"
        )
    return replace(plain_sites(ids, points), required=np.ones(len(ids), bool))


def _read_roads(
    inputs: Inputs, document: Document, tables: Mapping[str, Any], region: Region | None, geographic: bool
) -> Roads | None:
    transport = document.transport
    if "roads" not in inputs.sources:
        for key in ("measure", "profile"):
            if getattr(transport, key):
                inputs.reading.notice(f"warning: without roads, {key} has no effect")
        return None
    placed = {name: Places(own.ids, own.points) for name, own in tables.items() if own.points is not None}
    return joined(read_streets(inputs, transport, geographic), placed, transport, region, inputs.reading)


def _is_empty_list(source: Any) -> bool:
    return isinstance(source, list | tuple) and not source


def check_rules(data: InstanceData, place: str) -> None:
    """Refuses rules to which the instance's tables, or its kind of siting, give no meaning."""
    if data.costs is not None and data.transport.is_curved:
        raise InputError(
            f"{place}: a table of costs cannot be combined with curve or power; remove one of them"
        )
    try:
        sums = sums_of(data)
        require_affordable(data, sums)
        require_usable_zones(data, sums)
        require_possible_pins(data)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if data.anywhere and data.transport.round:
        raise InputError(f"{place}: round applies to distances to sites; give sites (--sites customers)")
    if data.facilities.separation and data.sites.points is None:
        raise InputError(f"{place}: separation needs sites with coordinates")


def _joined(sites: Sites, existing: Sites) -> Sites:
    if shared := set(sites.ids) & set(existing.ids):
        raise InputError(
            f"existing: the ids {listing(sorted(shared))} are also sites; mark those as required"
        )
    return sites.followed_by(existing)
