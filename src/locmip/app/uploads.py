"""Brings files into a project: from the browser, out of archives, and from the command line. Only copies are kept."""

import contextlib
import hashlib
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from locmip.app.project import names_in
from locmip.formats.documents import document_of
from locmip.formats.files import Reading, make_folder
from locmip.formats.instances import instance_of
from locmip.formats.overrides import with_paths
from locmip.formats.tables.layers import COMPANIONS
from locmip.problem import maxima
from locmip.problem.errors import InputError

_UNSAFE = re.compile(r'[\\:*?"<>|\x00-\x1f\ud800-\udfff]|[. ]$|^$|(?i:^(con|prn|aux|nul|com\d|lpt\d)(\.|$))')
"""What some system does not allow in one part of a path, or reads as something else."""
_LONGEST_NAME, _DEEPEST = 200, 8
_LITTER = ("__MACOSX", ".DS_Store", "Thumbs.db")


@contextlib.contextmanager
def arrivals(home: Path) -> Iterator[Path]:
    """An empty folder, of which nothing is left unless it is moved into a project."""
    folder = home / f".arriving-{secrets.token_hex(6)}"
    make_folder(folder)
    try:
        yield folder
    except OSError as error:
        raise InputError(f"the files cannot be stored in {home}: {error.strerror}") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def place_for(folder: Path, name: str) -> Path:
    """Where a file of this name goes. It is always within the folder."""
    parts = name.split("/")
    if len(parts) > _DEEPEST or any(
        _UNSAFE.search(part) or len(part.encode()) > _LONGEST_NAME for part in parts
    ):
        raise InputError(f"{name!r:.80} cannot be used as the name of a file; give it a plain, short name")
    path = folder.joinpath(*parts)
    if path.exists():
        raise InputError(f"two files are called {name}; rename one of them")
    make_folder(path.parent)
    return path


def unpack_archives(folder: Path) -> None:
    """Puts the content of each .zip file in its place, but for a zipped shapefile, which is read as it is."""
    for name in (name for name in names_in(folder) if name.lower().endswith(".zip")):
        try:
            with zipfile.ZipFile(folder / name) as archive:
                is_unpacked = _unpack(archive, name, folder)
        except InputError:
            raise
        except Exception as error:  # A damaged archive can raise anything from inside its reader.
            raise InputError(f"{name}: not a readable archive ({error}); pack it again") from None
        if is_unpacked:
            (folder / name).unlink()


def _unpack(archive: zipfile.ZipFile, name: str, folder: Path) -> bool:
    members = [
        one for one in archive.infolist() if not one.is_dir() and not any(w in one.filename for w in _LITTER)
    ]
    suffixes = {PurePosixPath(one.filename).suffix.lower() for one in members}
    if ".shp" in suffixes and not suffixes & {".toml", ".csv", ".xlsx"}:
        return False
    held = names_in(folder)
    maxima.UPLOADS.check(len(held) - 1 + len(members), name)
    # The reader gives no more than the size that a member states.
    others = sum((folder / own).stat().st_size for own in held if own != name)
    maxima.BYTES.check(others + sum(one.file_size for one in members), name)
    tops = {one.filename.rpartition("/")[0].partition("/")[0] for one in members}
    top = f"{min(tops)}/" if len(tops) == 1 and not _UNSAFE.search(min(tops)) else ""
    for member in members:
        try:
            target = place_for(folder, member.filename.removeprefix(top))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        with archive.open(member) as source, target.open("xb") as copy:
            shutil.copyfileobj(source, copy)
    return True


def copy_input(path: Path, folder: Path) -> dict[str, str]:
    """Copies an input with the files that it names. Returns the new name for each path that no longer fits."""
    home, reading, elsewhere = path.parent, Reading(path.parent), list[Path]()
    keys, copies = document_of(path, None, reading, {"capacity": None}), {}

    def copied(named: str | os.PathLike[str]) -> str:
        source = Path(os.path.normpath(home / named))
        if source.is_relative_to(home):
            name = source.relative_to(home).as_posix()
        else:
            elsewhere.append(source.parent)
            name = f"elsewhere/{elsewhere.index(source.parent) + 1}/{source.name}"
        if name != Path(named).as_posix():
            copies[str(named)] = name
        for part in _with_companions(source):
            make_folder((folder / name).parent)
            shutil.copyfile(part, (folder / name).with_name(part.name))
        return name

    copied(path.name)
    for key, value in keys.items():
        with_paths(key, value, copied)
    if "limits" in keys or "limits" in str(keys.get("sheet")):
        # A table of limits can name files of zones.
        with contextlib.suppress(InputError):
            instance_of(keys, reading, str(path))
        for source in (Path(source) for source in reading.sources if Path(source).is_relative_to(home)):
            copied(source.relative_to(home))
    return copies


def _with_companions(path: Path) -> list[Path]:
    if not path.is_file():
        return []
    maxima.BYTES.check(path.stat().st_size, str(path))
    beside = path.parent.iterdir() if path.suffix.lower() in (".shp", ".gpkg") else ()
    return [path, *(one for one in beside if one.stem == path.stem and one.suffix.lower() in COMPANIONS)]


def digest_of(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in names_in(folder):
        with (folder / name).open("rb") as stream:
            digest.update(os.fsencode(name) + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()[:16]
