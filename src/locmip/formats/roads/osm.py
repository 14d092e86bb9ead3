"""OpenStreetMap extracts, as PBF or XML."""

import math
import re
from array import array
from typing import Any

import numpy as np

from locmip.formats.roads import profiles
from locmip.formats.roads.lines import Lines, Terms, streets_of
from locmip.formats.roads.profiles import Profile
from locmip.problem import limits
from locmip.problem.arrays import Floats, Ints
from locmip.problem.distances import EARTH_RADIUS
from locmip.problem.errors import InputError
from locmip.problem.streets import Streets

CREDIT = "Roads © OpenStreetMap contributors, ODbL."
_STEPS_PER_DEGREE = 1e7


def osm_format(content: bytes) -> str | None:
    """The name by which osmium knows the content's format, if it is one of OpenStreetMap's."""
    if b"OSMHeader" in content[:32]:
        return "pbf"
    if content.startswith(b"BZh"):
        return "osm.bz2"
    return "osm" if re.match(rb"[^<{]{0,8}<.*?<?osm[\s>]", content[:2000], re.DOTALL) else None


def read_osm(content: bytes, place: str, profile: Profile) -> Streets:
    """The ways that the profile may use, with lengths in km."""
    try:
        import osmium
    except ImportError:
        raise InputError(
            f"{place}: OpenStreetMap files need the extra roads; run pip install 'locmip[roads]'"
        ) from None
    try:
        return _streets(osmium, osmium.io.FileBuffer(content, osm_format(content) or "osm"), place, profile)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{place}: is cut off or damaged ({cause}); download it again") from None


def _streets(osmium: Any, source: Any, place: str, profile: Profile) -> Streets:
    """Nodes are read in a pass of their own, because some exports list the ways first."""
    locator = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locator.ignore_errors()

    def reading(kind: Any, *keys: str) -> Any:
        processor = osmium.FileProcessor(source, kind)
        if kind == osmium.osm.NODE:
            return processor.with_filter(locator).with_filter(osmium.filter.KeyFilter(*keys))
        return processor.with_filter(osmium.filter.KeyFilter(*keys)).with_filter(locator)

    barriers = [n.id for n in reading(osmium.osm.NODE, "barrier") if profiles.blocks(dict(n.tags), profile)]
    corners, counts, rows = array("q"), [], []
    for way in reading(osmium.osm.WAY, "highway", "route"):
        tags = dict(way.tags)
        if any(speeds := profiles.speeds(tags, profile)):
            limits.ROAD_POINTS.check(len(corners) // 3 + len(way.nodes), place)
            for node in way.nodes:
                corners.extend((node.ref, node.x, node.y))
            afloat = profiles.is_ferry(tags)
            counts.append(len(way.nodes))
            rows.append(
                (*speeds, profiles.duration(tags.get("duration", "")) if afloat else math.nan, afloat)
            )

    table, ways = np.reshape(corners, (-1, 3)).astype(np.int64), np.reshape(rows, (-1, 4))
    keys, points = table[:, 0], table[:, 1:] / _STEPS_PER_DEGREE
    points[np.any(np.abs(points) > (180, 90), axis=1)] = np.nan
    if np.any(keys < 0):
        _locate_new_nodes(osmium.FileProcessor(source, osmium.osm.NODE), keys, points)
    lines = Lines(np.repeat(np.arange(len(ways)), counts), keys, points)
    terms = Terms(ways[:, :2], np.full(len(ways), np.nan), ways[:, 2], ways[:, 3] > 0)
    return streets_of(lines, terms, EARTH_RADIUS, np.array(barriers, np.int64))


def _locate_new_nodes(nodes: Any, keys: Ints, points: Floats) -> None:
    """An editor gives what has not been uploaded negative ids, which osmium's index does not hold."""
    found = {node.id: (node.lon, node.lat) for node in nodes if node.id < 0 and node.location.valid()}
    points[keys < 0] = [found.get(key, (np.nan, np.nan)) for key in keys[keys < 0].tolist()]
