"""What each file, sheet and column is used as: how the page shows that, and how a choice changes it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from locmip.app.project import names_in
from locmip.app.question import Question
from locmip.app.state import Setup
from locmip.formats.inputs import ROLES, SITE_TERMS, role_key
from locmip.formats.limits import listed
from locmip.formats.tables.cells import as_text
from locmip.formats.tables.layers import COMPANIONS
from locmip.formats.tables.table import Table
from locmip.formats.tables.workbooks import titled

USES = {
    "customers": "Customers",
    "sites": "Candidate sites",
    "existing": "Existing facilities",
    "demand": "Order lines",
    "matrix": "Distances",
    "costs": "Lane costs",
    "suppliers": "Suppliers",
    "inbound.matrix": "Distances from suppliers",
    "roads": "Roads",
    "limits": "Limits",
    "region.forbidden": "Forbidden zones",
    "region.allowed": "Allowed area",
}
"""By the key that names the file."""
_TABLES = {"inbound.matrix": "inbound", "region.forbidden": "forbidden", "region.allowed": "allowed"}
_ROLE_WORDS = {
    "id": "name or id",
    "lat": "latitude",
    "lon": "longitude",
    "point": "latitude and longitude",
    "xy": "x and y",
    "join": "id to join by",
    "max_distance": "own range",
}
_NO_TABLES = (*COMPANIONS, ".qmd", ".sbn", ".sbx", ".md", ".py", ".pdf", ".png", ".html", ".docx")
_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_LETTERS = 6, 60, 60


def table_name(use: str) -> str:
    """What `sheet` and `columns` call the table of a use."""
    return _TABLES.get(use, use)


def role_in_words(role: str) -> str:
    return _ROLE_WORDS.get(role, role.replace("_", " "))


def is_instance_file(path: Path) -> bool:
    if path.suffix.lower() != ".json":
        return path.suffix.lower() == ".toml"
    with path.open("rb") as stream:
        start = stream.read(2000)
    return bool(re.search(rb'"format"\s*:\s*\d', start)) and b'"status"' not in start


def with_new_files(setup: Setup, stated: Mapping[str, Any], folder: Path, names: list[str]) -> Setup:
    """The setup in which the files that have just arrived are used, as far as their names tell how."""
    if documents := [name for name in names if is_instance_file(folder / name)]:
        first = min(documents, key=lambda name: (name.count("/"), Path(name).stem != "instance", name))
        return setup if first == setup.input else Setup(files=setup.files, input=first)
    used = {setup.input, *(name for use in USES for name in _files_of(stated, use))}
    names = [name for name in names if name not in used and Path(name).suffix.lower() not in _NO_TABLES]
    uses = {name: _use_by_name(name) for name in names}
    if setup.input is None and not _files_of(stated, "customers"):
        unclaimed = [name for name in names if uses[name] == "customers"] or [n for n in names if not uses[n]]
        lone = names if len(names) == 1 and uses[names[0]] != "matrix" else []
        if len(unclaimed or lone) == 1:
            setup = setup.but(input=(unclaimed or lone)[0])
    for name, use in uses.items():
        is_alone = list(uses.values()).count(use) == 1
        if use and use != "customers" and is_alone and name != setup.input and not _files_of(stated, use):
            setup = setup.changed({use: name})
    return setup


def _use_by_name(name: str) -> str | None:
    if re.search(r"\.(pbf|osm)(\.|$)", name.lower()):
        return "roads"
    stem = Path(name).name.split(".")[0]
    return next((use for use in USES if use != "demand" and titled([stem], table_name(use))), None)


def _files_of(keys: Mapping[str, Any], use: str) -> list[str]:
    section, _, key = use.partition(".")
    value = keys.get(section)
    if key:
        value = value.get(key) if isinstance(value, Mapping) else None
    return [one for one in listed(value) if isinstance(one, str)]


def _uses_of(question: Question, file: str, sheet: str | None) -> list[str]:
    """What a file, or one of its sheets, is used as."""
    keys, tables, found = question.stated, question.reading.tables, []
    for use in USES:
        name = table_name(use)
        titles = [str(title).split("!")[0] for title in listed(keys.get("sheet", {}).get(name))]
        files = _files_of(keys, use) or _files_of(keys, "customers") * bool(titles)
        titles += [tables[name].sheet] if name in tables else []
        if file in files and (sheet is None or sheet.casefold() in map(str.casefold, titles)):
            found.append(use)
    return found


def with_use(question: Question, file: str, sheet: str | None, use: str | None) -> Setup:
    """The setup in which a file or a sheet has this use, or none. The choices that belonged to a table go with it."""
    setup, keys = question.setup, question.stated
    changes: dict[str, Any] = {}
    for own in filter(None, [*_uses_of(question, file, sheet), use]):
        name = table_name(own)
        columns = (key for key in keys.get("columns", {}) if (key.rpartition(".")[0] or "customers") == name)
        changes |= dict.fromkeys([f"sheet.{name}", *(f"columns.{key}" for key in columns)])
        if own != "customers" or sheet is None:
            others = [one for one in _files_of(keys, own) if one != file]
            changes[own] = (others if len(others) > 1 else others[0]) if others else None
    if use:
        zones = listed(changes[use]) if use == "region.forbidden" else []
        changes |= {use: [*zones, file] if zones else file, f"sheet.{table_name(use)}": sheet}
    if use == "customers" and (homes := _files_of(keys, use)):
        # A table that has only a sheet is in the customers' workbook, and stays in that one.
        sheeted = (own for own in USES if own != use and table_name(own) in keys.get("sheet", ()))
        changes = {own: homes[0] for own in sheeted if not _files_of(keys, own)} | changes
    lines = (line for line in files_view(question) if line["file"] == setup.input)
    if use == "customers" and not any(
        line.get("fixed") or (line["sheet"] and line["use"] not in (None, use)) for line in lines
    ):
        setup = setup.but(input=file)
    return setup.changed(changes)


def files_view(question: Question) -> list[dict[str, Any]]:
    """A line for each file, or for each sheet of a workbook that has several."""
    folder, lines = question.reading.folder, []
    for name in names_in(folder):
        uses = _uses_of(question, name, None)
        if name == question.setup.input and is_instance_file(folder / name):
            lines.append({"file": name, "sheet": None, "use": None, "fixed": "Instance file"})
        elif uses or Path(name).suffix.lower() not in _NO_TABLES:
            titles = list(question.reading.parts.get(folder / name, ()))
            for sheet in titles if len(titles) > 1 else [None]:
                use = next(iter(_uses_of(question, name, sheet)), None)
                is_read = (folder / name, (sheet or "").casefold().strip()) in question.reading.parts_used
                line = {"file": name, "sheet": sheet, "use": use}
                lines.append(line | ({"fixed": "Rules"} if is_read and not use else {}))
    return lines


def tables_view(question: Question) -> list[dict[str, Any]]:
    """The start of each table as it was read, with the role of each column."""
    tables = question.reading.tables
    shares_sites = question.stated.get("sites") == "customers"
    return [
        _table_view(tables[name], name, title, shares_sites) | {"place": tables[name].place}
        for use, title in USES.items()
        if (name := table_name(use)) in tables
    ]


def column_key(table: str, role: str) -> str:
    """The change that chooses the column for a role."""
    return f"columns.{role_key(table, role)}"


def _table_view(table: Table, name: str, title: str, shares_sites: bool) -> dict[str, Any]:
    roles = [r for r in ROLES[name] if name != "customers" or shares_sites or r not in SITE_TERMS]
    chosen = {
        column: role for role, header in table.chosen.items() if header for column in table.named(header)[:1]
    }
    played = {column: role for role, column in table.used.items() if role in roles} | chosen
    shown = [k for k in range(len(table.header)) if k not in table.added or k in played][:_SHOWN_COLUMNS]
    columns = [
        {
            "header": table.header[k] or table.letter(k),
            "label": table.label(k),
            "key": column_key(name, played[k]) if k in played else None,
            "cells": [as_text(cell)[:_SHOWN_LETTERS] for cell in table.cells(k, _SHOWN_ROWS)],
        }
        for k in shown
    ]
    return {
        "title": title,
        "rows": len(table),
        "columns": columns,
        "roles": [{"key": column_key(name, role), "label": role_in_words(role)} for role in roles],
    }
