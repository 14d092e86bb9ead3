"""Writes an instance file that states the keys, and the reading, with which an instance was made."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from locmip.formats.assembly import FORMAT, assemble
from locmip.formats.files import Reading, parse_document, require_writable, write_atomically
from locmip.formats.instances import Instance
from locmip.formats.limits import is_table_source, merged
from locmip.formats.overrides import overridden, with_paths
from locmip.problem.errors import InputError
from locmip.problem.instance import InstanceData


def save_instance(instance: Instance, path: Path, other_inputs: list[str]) -> list[str]:
    """Writes the file, which refers to the tables where they are, and returns any warnings."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: an instance is saved as TOML; give a name that ends in .toml")
    require_writable(path, [*instance.sources, *other_inputs])
    assert instance._origin is not None
    keys, folder, _, settled = instance._origin
    home = path.absolute().parent

    def moved(source: str | os.PathLike[str]) -> str:
        target = folder / source
        try:
            relative = Path(os.path.relpath(target.parent.resolve() / target.name, home.resolve())).as_posix()
        except ValueError:  # On Windows, the two may be on different drives.
            return target.as_posix()
        return "./customers" if relative == "customers" else relative

    given: dict[str, Any] = {"format": FORMAT} | {
        key: with_paths(key, value, moved) for key, value in keys.items()
    }
    sheets = given.get("sheet")
    has_table = is_table_source(given.get("limits")) or (isinstance(sheets, Mapping) and "limits" in sheets)
    if given.get("added_limits") and not has_table:
        given["limits"] = merged(given.get("limits", []), given.pop("added_limits"))
    stated = {key: value for key, value in settled.items() if value}
    # The settled columns include the user's, under one spelling.
    text = as_toml(overridden({key: v for key, v in given.items() if key != "columns"}, stated))
    if _reads_as(text, home, instance):
        write_atomically(path, text)
        return []
    write_atomically(path, as_toml(given))
    return [f"warning: keys cannot state all of this reading, so {path} holds only those that were given"]


def as_toml(keys: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_plain(keys))


def _plain(value: Any) -> Any:
    """The value in the types that TOML has. It has no null, so a key is left out and an entry becomes NaN."""
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [np.nan if inner is None else _plain(inner) for inner in value]
    return value


def _reads_as(text: str, folder: Path, instance: InstanceData) -> bool:
    """Whether the text gives the same places and distances again."""
    try:
        again = assemble(parse_document(text, "instance.toml"), Reading(folder), "instance.toml")
    except InputError:
        return False
    pairs: list[tuple[Any, Any]] = [(instance.matrix, again.matrix), (instance.costs, again.costs)]
    for name in ("customers", "sites", "suppliers"):
        if (own := getattr(instance, name)) is not None:
            pairs += [
                (getattr(own, f.name), getattr(getattr(again, name), f.name))
                for f in fields(own)
                if f.name != "columns"
            ]
    return all(
        np.array_equal(one, other, equal_nan=True)
        if isinstance(one, np.ndarray) and isinstance(other, np.ndarray)
        else type(one) is type(other) and one == other
        for one, other in pairs
    )
