"""From a setup to its instance, or else to the reason why it has none."""

import contextlib
import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from locmip.app.project import Project
from locmip.app.state import Marks, Setup
from locmip.formats import limits
from locmip.formats.documents import document_of
from locmip.formats.files import Reading
from locmip.formats.instances import Instance, instance_of
from locmip.formats.overrides import SECTIONS, overridden, with_paths
from locmip.problem.errors import InputError
from locmip.problem.rules import Level

KEPT, BARRED = "Sites kept open", "Barred sites"
"""The names of the limits that state those marks."""
_PLACE = "instance"
_READER = threading.Lock()
"""Requests that need the same question wait for one reading."""


@dataclass(frozen=True, eq=False)
class Question:
    setup: Setup
    stated: dict[str, Any]
    """The keys without the marks."""
    keys: dict[str, Any]
    reading: Reading
    instance: Instance | None
    error: str = ""

    def readable(self) -> Instance:
        if self.instance is None:
            raise InputError(self.error)
        return self.instance


def question_of(project: Project, setup: Setup) -> Question:
    with _READER:
        folder = project.files(setup.files).absolute()
        # A project can be deleted, and its name used again.
        return _read(folder, folder.stat().st_mtime_ns if folder.is_dir() else 0, setup.model_dump_json())


@lru_cache(maxsize=3)
def _read(folder: Path, made_at: int, stored: str) -> Question:
    setup = Setup.model_validate_json(stored)
    reading = Reading(folder, is_confined=True)
    reading.encoding = str(setup.changes.get("encoding") or "") or None
    stated = keys = dict[str, Any]()
    try:
        stated = keys = _with_changes(_tidied(_first_keys(setup, reading)), setup.changes)
        keys = _with_limits_merged(_with_marks(stated, setup.marks))
        require_inside(keys, folder)
        if not (keys.get("customers") is not None or keys.get("matrix") is not None):
            raise InputError("say which file holds the customers, in the list of files below")
        instance = instance_of(keys, reading, _PLACE)
    except InputError as error:
        return Question(setup, stated, keys, reading, None, without_folder(str(error), folder))
    notices = tuple(without_folder(notice, folder) for notice in instance.notices)
    return Question(setup, stated, keys, reading, instance._take(instance, notices=notices))


def differs_only_by_unused(new: Question, old: Question, arrived: list[str]) -> bool:
    """Whether two questions are the same, because the only change is that files have arrived which are not read."""
    if not (new.instance and old.instance) or new.setup.but(files=0) != old.setup.but(files=0):
        return False
    read = {Path(source).stem for source in (*new.instance.sources, *old.instance.sources)}
    return not any(Path(name).stem in read for name in arrived)


def without_folder(text: str, folder: Path) -> str:
    """A message as the user knows its files."""
    return text.replace(f"{folder}{os.sep}", "").removeprefix(f"{_PLACE}: ")


def require_inside(keys: Mapping[str, Any], folder: Path) -> None:
    """Refuses a path that leaves the folder, before anything looks at it. The reading refuses those within tables."""

    def checked(path: str | os.PathLike[str]) -> str:
        if not Path(os.path.normpath(folder / path)).is_relative_to(folder):
            raise InputError(f"{path}: is not among the files that were handed in, so it is not read")
        return str(path)

    for key, value in keys.items():
        with_paths("customers" if key == "costs" else key, value, checked)


def _first_keys(setup: Setup, reading: Reading) -> dict[str, Any]:
    if setup.input is None:
        return {}
    # With this, a benchmark file that leaves the capacity open takes the one from the form.
    given = {"capacity": None} if setup.changes.get("facilities.capacity") is not None else {}
    sheets = {
        key.removeprefix("sheet."): title for key, title in setup.changes.items() if key.startswith("sheet.")
    }
    keys = document_of(reading.folder / setup.input, None, reading, given | {"sheet": sheets})
    within = Path(setup.input).parent

    def copy_of(path: str | os.PathLike[str]) -> str:
        return setup.copies.get(str(path)) or (within / path).as_posix()

    keys = {key: with_paths(key, own, copy_of) for key, own in keys.items() if own is not None}
    return {"name": Path(setup.input).name.split(".")[0]} | keys


def _tidied(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys in the one spelling that the form and the lists of columns edit.

    All limits that are not in a table become `added_limits`, so that a table can come and go beside them.
    """
    keys = dict(keys)
    if keys.get("sheet") is not None and not isinstance(keys["sheet"], Mapping):
        keys["sheet"] = {"customers": keys["sheet"]}
    for key in (key for key in SECTIONS if not isinstance(keys.get(key, {}), Mapping)):
        raise InputError(f"{key}: should be a table of keys, not {keys[key]!r:.60}")
    if columns := keys.get("columns"):
        keys["columns"] = {
            ".".join(filter(None, (key, role))): header
            for key, own in columns.items()
            for role, header in (own.items() if isinstance(own, Mapping) else [("", own)])
        }
    if isinstance(transport := keys.get("transport"), Mapping) and "service" in transport:
        with contextlib.suppress(ValueError):  # The reading names the fault.
            levels = [Level.model_validate(one).model_dump() for one in limits.listed(transport["service"])]
            keys["transport"] = {**transport, "service": levels}
    own = None if limits.is_table_source(keys.get("limits")) else keys.pop("limits", None)
    own, added = (
        [limits.as_keys(one, "limits") for one in limits.listed(given)]
        for given in (own, keys.get("added_limits"))
    )
    return keys | {"added_limits": limits.merged(own, added)}


def _with_limits_merged(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys as an instance file would state them, with `added_limits` only beside a table of limits."""
    keys = dict(keys)
    if added := keys.pop("added_limits", None):
        has_table = "limits" in keys or "limits" in keys.get("sheet", ())
        keys["added_limits" if has_table else "limits"] = added
    return keys


def _with_changes(keys: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    for path, value in changes.items():
        section, _, key = path.partition(".")
        if not key:
            keys = {name: own for name, own in keys.items() if name != section}
        elif isinstance(keys.get(section), Mapping):
            keys = keys | {section: {name: own for name, own in keys[section].items() if name != key}}
        if value is not None:
            keys = overridden(keys, {section: {key: value} if key else value})
    return keys


def _with_marks(keys: dict[str, Any], marks: Marks) -> dict[str, Any]:
    added: list[dict[str, Any]] = []
    if marks.kept:
        added.append({"name": KEPT, "sum": dict.fromkeys(marks.kept, 1), "min": len(marks.kept)})
    if marks.barred:
        added.append({"name": BARRED, "sum": dict.fromkeys(marks.barred, 1), "max": 0})
    # The folder that an earlier project gave has limits of these names, which must stay in force.
    taken = [one.get("name") for one in keys.get("added_limits", ()) if isinstance(one, dict)]
    for one in added:
        while one["name"] in taken:
            one["name"] += " too"
    overrides: dict[str, Any] = {"limit": added} if added else {}
    if marks.placed:
        overrides["placed"] = [
            *(one for one in limits.listed(keys.get("placed")) if one not in marks.placed),
            *marks.placed,
        ]
    if marks.zones:
        region = keys.get("region")
        forbidden = limits.listed(region.get("forbidden") if isinstance(region, Mapping) else None)
        overrides["forbidden"] = [*forbidden, *marks.zones]
    return overridden(keys, overrides)


def with_marks(setup: Setup, **changed: Any) -> Setup:
    return setup.but(marks=setup.marks.but(**changed))
