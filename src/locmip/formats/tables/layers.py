"""Shapefiles and GeoPackages."""

import warnings
from pathlib import Path
from typing import Any

from locmip.formats.files import Reading
from locmip.formats.tables import headers, shapefiles
from locmip.formats.tables.table import Table
from locmip.problem.errors import InputError, listing, suggestion

_SHAPEFILE, _GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLite format 3\x00"
COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".gpkg-wal")
"""The endings of the files that hold further parts of a layer."""
_DBF_RESERVED = 14
"""The header of a .dbf file has a zero among so many of its first bytes."""
_KEY = "primary key"
_PLACES = ("customers", "sites", "existing", "suppliers")


def is_layer_file(path: Path, content: bytes) -> bool:
    return (
        content.startswith((_SHAPEFILE, _GEOPACKAGE))
        or path.suffix.lower() == ".dbf"
        or bool(shapefiles.zipped_shapefiles(content))
    )


def companions(path: Path, content: bytes) -> list[Path]:
    """The other files that hold part of a layer. An editor's saved changes to a GeoPackage may be in its log."""
    if content.startswith(_GEOPACKAGE):
        return [log for log in [Path(f"{path.resolve()}-wal")] if log.is_file()]
    parts = shapefiles.parts_beside(path) if content.startswith(_SHAPEFILE) else {}
    return [part for suffix, part in parts.items() if suffix in COMPANIONS]


def read_layer(path: Path, content: bytes, reading: Reading, name: str, wanted: str | None = None) -> Any:
    """A GeoDataFrame. Among several layers it takes the wanted one, or else the one called `name`."""
    try:
        import geopandas  # noqa: F401
        import pyogrio
    except ImportError:
        raise InputError(
            f"{path}: shapefiles and GeoPackages need geopandas; run pip install geopandas, "
            "or export the layer as GeoJSON or CSV"
        ) from None
    if content.startswith(_SHAPEFILE):
        parts = shapefiles.parts_beside(path)
        reading.sources += [str(part.resolve()) for part in parts.values()]
        for suffix in sorted({".shx", ".dbf"} - set(parts)):
            raise InputError(f"{path}: a shapefile is several files; put {path.stem}{suffix} beside it")
    try:
        _require_own_data(path, content)
        with warnings.catch_warnings(action="ignore"):
            members = {Path(member).stem: member for member in shapefiles.zipped_shapefiles(content)}
            layers = list(members) or [str(row[0]) for row in pyogrio.list_layers(path)]
            layer = _choose(
                [title for title in layers if title != "layer_styles"], wanted, name, path, reading
            )
            if content.startswith(_GEOPACKAGE):
                return _from_geopackage(pyogrio, path, layer)
            return _from_shapefile(pyogrio, path, content, members.get(layer), reading)
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise anything from inside its reader.
        raise InputError(f"{path}: not a readable layer ({' '.join(str(error).split())[:200]})") from None


def _require_own_data(path: Path, content: bytes) -> None:
    """GDAL tells a format by the content, and some of its text formats name other files and web addresses."""
    if content.startswith((_SHAPEFILE, _GEOPACKAGE)):
        return
    if path.suffix.lower() == ".dbf":
        is_binary = b"\x00" in content[:_DBF_RESERVED]
    else:
        is_binary = all(
            shapefiles.zipped_start(content, name).startswith(_SHAPEFILE)
            for name in shapefiles.zipped_shapefiles(content)
        )
    if not is_binary:
        raise InputError(f"{path}: not a readable layer (it does not start as a shapefile does)")


def _from_geopackage(pyogrio: Any, path: Path, layer: str) -> Any:
    """The layer, with its primary key kept aside for `with_primary_key`."""
    frame = pyogrio.read_dataframe(path, layer=layer, fid_as_index=True)
    values, frame = frame.index, frame.reset_index(drop=True)
    if key := pyogrio.read_info(path, layer=layer)["fid_column"]:
        frame.attrs[_KEY] = values.rename(key)
    return frame


def _from_shapefile(pyogrio: Any, path: Path, content: bytes, member: str | None, reading: Reading) -> Any:
    """`member` is the .shp file's name if the content is a zip archive."""
    source = f"/vsizip/{{{path.resolve()}}}/{member}" if member else str(path)
    stated, header_states_one = shapefiles.stated_encoding(path, content, member)
    if header_states_one and not (stated or reading.encoding):
        return pyogrio.read_dataframe(source)
    frame = pyogrio.read_dataframe(source, encoding=shapefiles.RAW)
    return shapefiles.decoded(frame, stated, str(path), reading)


def with_primary_key(table: Table, frame: Any) -> Table:
    """Adds a GeoPackage's primary key to the table that was made from the frame, as its last column.

    The key gives the ids of places that have no others. One that only counts the rows displaces no other ids.
    """
    if _KEY not in frame.attrs or table.name == "matrix":
        return table
    key, values = frame.attrs[_KEY].name, frame.attrs[_KEY].tolist()
    counts_rows, has_ids = values == list(range(1, len(values) + 1)), bool(table.candidates("id"))
    displaces = has_ids and headers.simplified(key) in headers.NAMES["id"]
    table.add(_KEY if counts_rows and displaces else key, values)
    if table.name in _PLACES and not counts_rows and not table.candidates("id"):
        table.add("id", list(values))
    return table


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
