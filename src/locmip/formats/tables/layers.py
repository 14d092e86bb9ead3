"""Shapefiles and GeoPackages, and the way from a layer's CRS to degrees."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from locmip.formats.files import Reading
from locmip.problem.errors import InputError, listing, suggestion

_SHAPEFILE, _GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLite format 3\x00"
_PIECES = 256
"""An edge that is straight in one CRS bends in another, so it is first cut into pieces: so many across a shape."""


def is_layer_file(path: Path, content: bytes) -> bool:
    return (
        content.startswith((_SHAPEFILE, _GEOPACKAGE))
        or path.suffix.lower() == ".dbf"
        or bool(_zipped(content))
    )


def _zipped(content: bytes) -> list[str]:
    if not content.startswith(b"PK") or not zipfile.is_zipfile(io.BytesIO(content)):
        return []
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return []
    return [name for name in names if name.lower().endswith(".shp") and not name.startswith("__MACOSX")]


def read_layer(path: Path, content: bytes, reading: Reading, name: str, wanted: str | None = None) -> Any:
    """A GeoDataFrame. Among several layers it takes the wanted one, or else the one called `name`."""
    try:
        import pyogrio
    except ImportError:
        raise InputError(
            f"{path}: shapefiles and GeoPackages need the extra geo; run pip install 'locmip[geo]', "
            "or export the layer as GeoJSON or CSV"
        ) from None
    if content.startswith(_SHAPEFILE):
        parts = [part for part in path.parent.iterdir() if part.stem == path.stem]
        reading.sources += [str(part.resolve()) for part in parts]
        for suffix in sorted({".shx", ".dbf"} - {part.suffix.lower() for part in parts}):
            raise InputError(f"{path}: a shapefile is several files; put {path.stem}{suffix} beside it")
    try:
        with warnings.catch_warnings(action="ignore"):
            if members := _zipped(content):
                sources = {Path(member).stem: f"/vsizip/{{{path.resolve()}}}/{member}" for member in members}
            else:
                sources = {
                    str(row[0]): str(path) for row in pyogrio.list_layers(path) if row[0] != "layer_styles"
                }
            layer = _choose(list(sources), wanted, name, path, reading)
            return pyogrio.read_dataframe(
                sources[layer], layer=layer, encoding=_encoding(path, content, reading)
            )
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise anything from inside its reader.
        raise InputError(f"{path}: not a readable layer ({' '.join(str(error).split())[:200]})") from None


def _encoding(path: Path, content: bytes, reading: Reading) -> str | None:
    """Only a shapefile that does not state its code page takes the user's."""
    unstated = content.startswith(_SHAPEFILE) and not path.with_suffix(".cpg").exists()
    reading.encoding_used |= unstated
    return reading.encoding if unstated else None


def _choose(layers: list[str], wanted: str | None, name: str, path: Path, reading: Reading) -> str:
    by_name = {layer.casefold(): layer for layer in layers}
    if wanted is not None and wanted.casefold() not in by_name:
        raise InputError(f"{path}: no layer {wanted!r}; {suggestion(wanted, layers)}")
    layer = by_name.get((wanted or name).casefold()) or (layers[0] if len(layers) == 1 else None)
    if layer is None:
        raise InputError(
            f"{path}: the layers {listing(map(repr, layers))} could each hold the {name}; "
            f"choose with --sheet {name}=NAME"
        )
    reading.note_parts(path, {title: [] for title in layers}, layer)
    return layer


def in_degrees(shapes: np.ndarray, crs: Any, place: str, reading: Reading) -> np.ndarray:
    """Geometries, of which some may be None, in longitude and latitude."""
    if re.search(r"(CRS:?84|\b4326)$", str(crs)):
        return shapes
    try:
        from pyproj import Transformer

        transformer = Transformer.from_crs(crs, 4326, always_xy=True)
    except (ImportError, RuntimeError):
        raise InputError(
            f"{place}: is in {str(crs)[:60]}; export it as WGS 84 (EPSG:4326), or install locmip[geo] to convert it"
        ) from None
    source = transformer.source_crs
    if source is not None and not source.is_geographic:
        reading.notice(f"{place}: converted from {source.name} to degrees, so distances are in km")
        west, south, east, north = shapely.bounds(shapes).T
        step = np.maximum(east - west, north - south) / _PIECES
        shapes = shapely.segmentize(shapes, np.where(np.isfinite(step) & (step > 0), step, 1e300))
    return shapely.transform(shapes, transformer.transform, interleaved=False)
