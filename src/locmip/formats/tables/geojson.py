"""The features of a GeoJSON document."""

from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from locmip.formats.files import Reading
from locmip.formats.tables.layers import in_degrees
from locmip.problem.errors import InputError


def features(document: Any, place: str, reading: Reading | None) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """The geometries, None where there is none, and their properties.

    Given a `reading`, a stated projection is converted to degrees.
    """
    shapes, records, where = [], [], place
    try:
        crs = ((document.get("crs") or {}).get("properties") or {}).get("name")
        collected = document["features"] if document["type"] == "FeatureCollection" else [document]
        for number, item in enumerate(collected, 1):
            where = f"{place}, feature {number}"
            geometry = item["geometry"] if item["type"] == "Feature" else item
            records.append(dict(item.get("properties") or {}))
            if "id" in item:
                records[-1].setdefault("id", item["id"])
            with np.errstate(invalid="ignore"):
                shapes.append(None if geometry is None else shapely.force_2d(shape(geometry)))
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError) as error:
        raise InputError(f"{where}: not valid GeoJSON: {error}") from None
    found = np.array(shapes, dtype=object)
    return (in_degrees(found, crs, place, reading) if reading and crs else found), records
