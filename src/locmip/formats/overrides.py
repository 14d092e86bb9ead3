"""Keys that replace those of an instance file, and the paths among them."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from locmip.formats import limits
from locmip.formats.document import Document
from locmip.formats.inputs import is_column_name
from locmip.formats.joins import listed_tables
from locmip.formats.zones import WKT
from locmip.problem.errors import InputError, suggestion
from locmip.problem.rules import Facilities, Transport

SECTIONS = ("transport", "facilities", "inbound", "region", "columns", "sheet", "where")
"""The keys whose own keys are replaced one by one."""
_SECTION_OF = {
    **dict.fromkeys(Transport.model_fields, "transport"),
    **dict.fromkeys(Facilities.model_fields, "facilities"),
    "allowed": "region",
    "forbidden": "region",
    "land": "region",
}
_PATH_KEYS = (
    "customers",
    "sites",
    "existing",
    "matrix",
    "costs",
    "limits",
    "limit",
    "added_limits",
    "zone",
    "demand",
    "roads",
    "suppliers",
    "inbound",
    "inbound_matrix",
    "allowed",
    "forbidden",
    "region",
)


def overridden(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The document with keys replaced. A section's keys are merged, and may be given without the section."""
    merged = dict(document)
    for key, value in overrides.items():
        key = "count" if key == "p" else key
        if key in ("inbound_rate", "inbound_matrix"):
            key, value = "inbound", {key.removeprefix("inbound_"): value}
        elif key in ("limit", "budget"):
            budget = [{"name": limits.BUDGET, "sum": "fixed_cost", "max": value}]
            added = limits.listed(value) if key == "limit" else budget
            earlier = [one for one in merged.get("added_limits", ()) if key == "limit" or not _is_budget(one)]
            key, value = "added_limits", [*earlier, *added]
        elif key in _SECTION_OF:
            key, value = _SECTION_OF[key], {key: value}
        elif key not in Document.model_fields:
            known = [*Document.model_fields, *_SECTION_OF, "limit", "budget"]
            raise InputError(f"unknown key {key!r}; {suggestion(key, known)}")
        old = merged.get(key)
        if key == "sheet" and isinstance(old, dict) != isinstance(value, dict):
            old, value = (one if isinstance(one, dict) else {"customers": one} for one in (old, value))
        if key in SECTIONS and isinstance(old, dict) and isinstance(value, dict):
            if key == "facilities" and "count" in value:
                old = {k: v for k, v in old.items() if k not in ("min", "max")}
            elif key == "facilities" and old.get("count") and {"min", "max"} & set(value):
                old = {**old, "min": old["count"], "max": old["count"], "count": None}
            # The new keys come last, so that they also replace old ones that are spelt in another way.
            value = {k: v for k, v in old.items() if k not in value} | value
        merged[key] = value
    return merged


def _is_budget(limit: Any) -> bool:
    return isinstance(limit, Mapping) and limit.get("name") == limits.BUDGET


def is_among(path: Path, overrides: Mapping[str, Any]) -> bool:
    """Whether the file is one of the tables that replace its own keys."""
    tables = [table for key in _PATH_KEYS for table in listed_tables(overrides.get(key))]
    return any(
        isinstance(t, str | os.PathLike) and os.path.abspath(t) == os.path.abspath(path) for t in tables
    )


def resolved(key: str, value: Any, folder: Path) -> Any:
    """The value of a key, with any path in it made absolute from the folder."""
    return with_paths(key, value, lambda path: os.path.abspath(folder / path))


def with_paths(key: str, value: Any, change: Callable[[str | os.PathLike[str]], str]) -> Any:
    """The value of a key, with every path in it changed."""
    if key not in _PATH_KEYS:
        return value
    if key in ("region", "inbound") and isinstance(value, dict):
        return {name: with_paths(name, inner, change) for name, inner in value.items()}
    if key in ("limits", "limit", "added_limits") and not limits.is_table_source(value):
        entries = (limits.as_keys(one, "limits") for one in limits.listed(value))
        return [
            keys | {"zone": with_paths("zone", keys["zone"], change)} if "zone" in keys else keys
            for keys in entries
        ]
    if key == "costs" and is_column_name(value):
        return value
    is_zones = key in ("allowed", "forbidden", "zone")
    if isinstance(value, list | tuple) and (is_zones or listed_tables(value)[0] is not value):
        return [with_paths(key, part, change) for part in value]
    if isinstance(value, str) and (value == "customers" or WKT.match(value)):
        return value
    return change(value) if isinstance(value, str | os.PathLike) else value
