"""Limits from an instance's keys, from flags, or from a table with a row for each."""

import math
import os
import tomllib
from collections.abc import Mapping
from typing import Any

import shapely

from locmip.formats.files import Reading, parse_document
from locmip.formats.tables.cells import Formula, Percentage, as_text, is_blank, is_numeric
from locmip.formats.tables.grids import HEADER_DEPTH
from locmip.formats.tables.headers import simplified
from locmip.formats.tables.ranges import Grid
from locmip.formats.tables.table import Table
from locmip.formats.zones import read_zone
from locmip.problem import maxima
from locmip.problem.errors import InputError, figure, suggestion, validated
from locmip.problem.limits import OVER_ASSIGNMENTS, OVER_FACILITIES, Limit, in_words, name_of

BUDGET = "Budget"
"""The name of the limit that `budget` stands for."""
_NOTES = ("note", "notes")
_NUMBERS = ("min", "max", "within", "penalty")


def typed_value(text: str) -> Any:
    """The value that a text has in TOML, such as a number, a list or a table; else the text itself."""
    try:
        document = tomllib.loads(f"value = {text}") if "\n" not in text and text.count("[") < 500 else {}
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
    return document.get("value", text)


def as_keys(limit: Any, place: str) -> dict[str, Any]:
    """The keys of one limit, which may be given as the text of a table in TOML or JSON."""
    if isinstance(limit, Limit):
        return limit.model_dump(exclude_defaults=True)
    keys = limit
    if isinstance(limit, str):
        text = limit.strip()
        is_json = text.startswith("{") and text[1:].lstrip().startswith('"') and '":' in text
        keys = (
            parse_document(text, place)
            if is_json
            else typed_value(text if text[:1] == "{" else f"{{{text}}}")
        )
    if not isinstance(keys, Mapping):
        example = '{sum="facilities", each="sites.state", max=2}'
        raise InputError(
            f"{place}: should be keys such as {example}, with words in quotes, not {limit!r:.80}"
        )
    # The records of a data frame have NaN for a blank.
    return {key: value for key, value in keys.items() if not (isinstance(value, float) and math.isnan(value))}


def listed(limits: Any) -> list[Any]:
    """The entries of the key `limits`. One limit may stand for the list."""
    return list(limits) if isinstance(limits, list | tuple) else [] if limits is None else [limits]


def merged(limits: list[dict[str, Any]], added: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The limits with further ones, each of which replaces any that has its name."""
    by_name = {keys["name"]: keys for keys in added if isinstance(keys.get("name"), str)}
    kept = [by_name.pop(name_of(keys.get("name"), number), keys) for number, keys in enumerate(limits, 1)]
    return kept + [keys for keys in added if not any(keys is other for other in kept)]


def checked(
    limits: list[dict[str, Any]], geographic: bool, reading: Reading, place: str
) -> tuple[Limit, ...]:
    """The limits, with their zones read."""
    maxima.LIMITS.check(len(limits), f"{place}: limits")
    found = []
    for number, keys in enumerate(limits, 1):
        where = f"{place}: {in_words(name_of(keys.get('name'), number))}"
        if keys.get("zone") is not None:
            zone = read_zone(keys["zone"], f"{where}: zone", geographic, reading)
            keys = keys | {"zone": shapely.to_wkt(zone, rounding_precision=-1)}
        found.append(validated(Limit, keys, where))
    return tuple(found)


def is_table_source(limits: Any) -> bool:
    """Whether the key `limits` names a file, or is a data frame."""
    is_path = isinstance(limits, str | os.PathLike) and "=" not in str(limits) and "{" not in str(limits)
    return is_path or hasattr(limits, "iloc")


def count_on_sheet(grid: Grid) -> int | None:
    """How many limits a sheet called Limits states; None if the sheet is about something else.

    It is a table of limits if all its headers are keys, or if its column `sum` holds a sum that a limit can have.
    """
    for start, (_, cells) in enumerate(grid[:HEADER_DEPTH]):
        names = [simplified(as_text(cell)) for cell in cells]
        if "sum" not in names:
            continue
        column = names.index("sum")
        sums = [as_text(row[column]) for _, row in grid[start + 1 :] if column < len(row)]
        has_only_keys = {"min", "max"} & {*names} and {*names} <= {*Limit.model_fields, *_NOTES, ""}
        if has_only_keys or any(map(_is_sum, sums)):
            return len(grid) - start - 1
    return None


def _is_sum(text: str) -> bool:
    return text in (*OVER_FACILITIES, *OVER_ASSIGNMENTS) or text.startswith(("sites.", "customers."))


def from_table(table: Table, is_frame: bool) -> list[dict[str, Any]]:
    """A limit for each row of a table whose headers are the keys. A data frame's index is left out."""
    limits: list[dict[str, Any]] = [{} for _ in range(len(table))]
    seen = set()
    for column, header in enumerate(table.header):
        key, cells = simplified(header), table.cells(column)
        if key in _NOTES or (is_frame and key in ("index", "id")):
            continue
        for row, cell in enumerate(cells):
            if isinstance(cell, Formula):
                raise table.fault(row, column, f"the formula {cell.text} has no saved value")
        if all(map(is_blank, cells)):
            continue
        if key not in Limit.model_fields:
            hint = suggestion(key, [*Limit.model_fields, "note"])
            raise InputError(f"{table.place}: a limit has no key {header!r}; {hint}")
        if key in seen:
            raise InputError(f"{table.place}: two columns are called {header!r}")
        seen.add(key)
        values = _numbers(table, column, key) if key in _NUMBERS else _words(table, column, key)
        for keys, cell, value in zip(limits, cells, values, strict=True):
            keys |= {} if is_blank(cell) else {key: value}
    return limits


def _numbers(table: Table, column: int, key: str) -> list[Any]:
    """The column's numbers. A share such as "80%", or the name of a column, stays text."""
    cells = table.cells(column)
    if key in ("min", "max"):
        cells = [f"{figure(100 * cell)}%" if isinstance(cell, Percentage) else cell for cell in cells]
    words = [
        None if is_numeric(cell) and not as_text(cell).endswith("%") else as_text(cell) for cell in cells
    ]
    table.columns[column] = [cell if word is None else None for cell, word in zip(cells, words, strict=True)]
    numbers = table.numbers(column, blank=0.0, low=-math.inf).tolist()
    return [number if word is None else word for word, number in zip(words, numbers, strict=True)]


def _words(table: Table, column: int, key: str) -> list[Any]:
    values = []
    for row, text in enumerate(map(as_text, table.cells(column))):
        try:
            values.append(
                typed_pairs(key, text) if key in ("sum", "sites", "customers") and "=" in text else text
            )
        except InputError as error:
            raise table.fault(row, column, str(error)) from None
    return values


def typed_pairs(key: str, text: str) -> Mapping[str, Any]:
    """A filter or numbers by site, in TOML or else without braces and quotes, as in "state = TX; class = rural"."""
    if key == "sum" or set(text) & set("{[\"'"):
        value = typed_value(text if text[:1] == "{" else f"{{{text}}}")
        if isinstance(value, Mapping):
            return value
    found: dict[str, Any] = {}
    for part in filter(str.strip, text.split(";")):
        name, value = (side.strip() for side in part.partition("=")[::2])
        if key != "sum":
            found.setdefault(name, []).extend(one.strip() for one in value.split(","))
        elif name in found:
            raise InputError(f"{name!r} has two numbers")
        else:
            found[name] = typed_value(value)
    return found
