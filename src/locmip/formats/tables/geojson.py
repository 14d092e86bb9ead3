"""The geometries in a GeoJSON document, in degrees."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from locmip.formats.files import Reading
from locmip.formats.tables import headers
from locmip.problem.errors import InputError


def features(
    document: Any, place: str, reading: Reading | None
) -> Iterator[tuple[BaseGeometry, dict[str, Any]]]:
    """Each geometry with its properties. Given a `reading`, a stated projection is converted to degrees."""
    number = 0
    try:
        crs = ((document.get("crs") or {}).get("properties") or {}).get("name") if reading else None
        collected = document["features"] if document["type"] == "FeatureCollection" else [document]
        for number, item in enumerate(collected, 1):  # noqa: B007 (the error below names the feature)
            geometry = item["geometry"] if item["type"] == "Feature" else item
            if geometry is None:
                raise ValueError("it has no geometry")
            properties = dict(item.get("properties") or {})
            if "id" in item:
                properties.setdefault("id", item["id"])
            with np.errstate(invalid="ignore"):
                flat = shapely.force_2d(shape(geometry))
            yield (in_degrees(flat, crs, place, reading) if reading and crs else flat), properties
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError) as error:
        where = f"{place}, feature {number}" if number else place
        raise InputError(f"{where}: not valid GeoJSON: {error}") from None


def in_degrees(geometry: BaseGeometry, crs: str, place: str, reading: Reading) -> BaseGeometry:
    if re.search(r"(CRS:?84|\b4326)$", crs):
        return geometry
    try:
        from pyproj import Transformer

        transformer = Transformer.from_crs(crs, 4326, always_xy=True)
    except (ImportError, RuntimeError):
        raise InputError(
            f"{place}: is in {crs}; export it as WGS 84 (EPSG:4326), or install locmip[geo] to convert it"
        ) from None
    reading.notice(f"{place}: converted from {crs} to degrees")
    return shapely.transform(geometry, transformer.transform, interleaved=False)


def point_records(document: Any, place: str, reading: Reading) -> list[dict[str, Any]]:
    """One record for each point. The geometry wins over coordinates among the properties."""
    records = []
    for number, (geometry, properties) in enumerate(features(document, place, reading), 1):
        parts = shapely.get_parts(geometry)
        if len(parts) != 1 or parts[0].geom_type != "Point" or parts[0].is_empty:
            raise InputError(f"{place}, feature {number}: a {geometry.geom_type}, where one point is needed")
        kept = {
            key: value
            for key, value in properties.items()
            if headers.simplified(key) not in headers.COORDINATES
        }
        records.append({**kept, "lon": parts[0].x, "lat": parts[0].y})
    return records
