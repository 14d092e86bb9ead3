"""The files that make up a shapefile, and the encoding of its text."""

import codecs
import contextlib
import io
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from locmip.formats.files import Reading

RAW = "ISO-8859-1"
"""Read in this encoding, each byte is one character, so the text can be decoded afterwards."""
_START_BYTES, _LANGUAGE_BYTE = 64, 29
_NO_LANGUAGE = (b"", b"\x00", b"\x57")
"""The last of these means "the writer's own code page", and programs write it whatever the text is."""
_BETWEEN_TEXTS = "\x1f"


def zipped_shapefiles(content: bytes) -> list[str]:
    """The names of the .shp files in a zip archive; none if the content is something else."""
    if not content.startswith(b"PK") or not zipfile.is_zipfile(io.BytesIO(content)):
        return []
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return []
    return [name for name in names if name.lower().endswith(".shp") and not name.startswith("__MACOSX")]


def zipped_start(content: bytes, member: str) -> bytes:
    """The first bytes of a file in a zip archive."""
    return zipfile.ZipFile(io.BytesIO(content)).open(member).read(_START_BYTES)


def parts_beside(path: Path) -> dict[str, Path]:
    """The files that share the path's stem, by their suffix in lower case."""
    return {part.suffix.lower(): part for part in sorted(path.parent.iterdir()) if part.stem == path.stem}


def stated_encoding(path: Path, content: bytes, member: str | None) -> tuple[str | None, bool]:
    """The encoding that the .cpg file names, and whether the header of the .dbf file names a code page.

    `member` is the .shp file's name if the content is a zip archive.
    """
    page, header = (_start_of(suffix, path, content, member) for suffix in (".cpg", ".dbf"))
    name = page.decode("utf-8-sig", "replace").strip()
    if numbered := re.fullmatch(r"(?i)(?:ansi|oem|iso)?\s*(8859)?[-_]?(\d+)", name):
        name = f"iso8859-{numbered[2]}" if numbered[1] else f"cp{numbered[2]}"
    try:
        encoding = codecs.lookup(name).name
    except (LookupError, ValueError):
        encoding = None
    return encoding, header[_LANGUAGE_BYTE : _LANGUAGE_BYTE + 1] not in _NO_LANGUAGE


def _start_of(suffix: str, path: Path, content: bytes, member: str | None) -> bytes:
    """The first bytes of one of a shapefile's files; none if that file is missing."""
    if member:
        archive = zipfile.ZipFile(io.BytesIO(content))
        wanted = str(PurePosixPath(member).with_suffix(suffix)).lower()
        name = next((name for name in archive.namelist() if name.lower() == wanted), None)
        return zipped_start(content, name) if name else b""
    if part := parts_beside(path).get(suffix):
        with part.open("rb") as stream:
            return stream.read(_START_BYTES)
    return b""


def decoded(frame: Any, stated: str | None, place: str, reading: Reading) -> Any:
    """A frame that was read as `RAW`, with its true text.

    Where no encoding is stated, or the text cannot be in that one, it is decoded as a CSV file would be.
    """
    columns = [name for name, kind in frame.dtypes.items() if kind.kind == "O" and kind.name != "geometry"]
    cells = (cell for name in columns for cell in frame[name].unique())
    raw = list(dict.fromkeys(c for c in (*frame.columns, *cells) if isinstance(c, str) and not c.isascii()))
    raw = [cell for cell in raw if _BETWEEN_TEXTS not in cell]
    if not raw:
        return frame
    content, text = _BETWEEN_TEXTS.join(["", *raw, ""]).encode(RAW), None
    with contextlib.suppress(UnicodeError, LookupError):
        text = content.decode(stated or "utf-8")
    true = dict(zip(raw, (text or reading.text(content, place)).split(_BETWEEN_TEXTS)[1:-1], strict=True))
    for name in columns:
        frame[name] = frame[name].map(lambda cell: true.get(cell, cell))
    return frame.rename(columns=true)
