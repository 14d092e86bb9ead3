"""The form of rules. It is made from the instance's schema, so a new key appears in it by itself."""

import contextlib
import copy
import json
import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from locmip.app.question import Question
from locmip.app.state import FieldPath, Setup
from locmip.formats.document import Document
from locmip.formats.limits import listed, typed_pairs
from locmip.formats.overrides import SECTIONS
from locmip.problem.errors import InputError, figure
from locmip.problem.limits import in_words, name_of
from locmip.problem.rules import Rules

_LEADING = {
    ("objective",): "Aim",
    ("facilities", "count"): "Number of facilities",
    ("facilities", "fixed_cost"): "Cost of a facility",
    ("facilities", "capacity"): "Capacity of a facility",
    ("transport", "max_distance"): "Longest trip",
    ("transport", "rate"): "Cost of transport",
}
"""The few fields that everybody needs, with their labels. The others are called by their keys, as in the manual."""
_LIMITS = "added_limits"
"""The key of the form's limits, which are added to those of any table."""
_FIRST_SECTIONS = ("Facilities", "Transport", "Limits", "Region")
_ELSEWHERE = ("format", "name", "columns", "placed")
"""The keys that other parts of the page set, besides those that name files."""


class Entry(NamedTuple):
    """A field of the form."""

    key: str
    kind: str
    """One of number, text, either (a number or a text), pairs, choice, flag, group, optional and list."""
    help: str
    default: Any
    choices: list[str]
    inner: tuple["Entry", ...]


def _entries(schema: Mapping[str, Any], definitions: Mapping[str, Any]) -> Iterator[Entry]:
    for key, own in schema["properties"].items():
        options = [
            definitions.get(one.get("$ref", "").rpartition("/")[2], one) for one in own.get("anyOf", [own])
        ]
        types, first = {one.get("type") for one in options} - {"null"}, options[0]
        item = definitions.get(first.get("items", {}).get("$ref", "").rpartition("/")[2])
        if types == {None}:
            continue
        if item or "properties" in first:
            kind = "list" if item else "optional" if "anyOf" in own else "group"
        elif "enum" in first:
            kind = "choice"
        elif "object" in types:
            kind = "pairs"
        elif types & {"number", "integer"}:
            kind = "either" if "string" in types else "number"
        else:
            kind = "flag" if types == {"boolean"} else "text"
        inner = tuple(_entries(item or first, definitions)) if kind in ("list", "optional", "group") else ()
        yield Entry(
            key,
            kind,
            own.get("description", ""),
            own.get("default"),
            first.get("enum", own.get("examples", [])),
            inner,
        )


@cache
def _schema() -> dict[str, Entry]:
    """A document leaves its limits open, since they may be a file. The rules say what one limit is."""
    schemas = (model.model_json_schema() for model in (Rules, Document))
    entries = (entry for schema in schemas for entry in _entries(schema, schema["$defs"]))
    entries = (entry._replace(key=_LIMITS) if entry.key == "limits" else entry for entry in entries)
    return {entry.key: entry for entry in entries if entry.key not in _ELSEWHERE}


def form_view(question: Question) -> list[dict[str, Any]]:
    """The sections of the form, each with its fields and their values."""
    keys, sections = question.stated, dict[str, list[dict[str, Any]]]()
    leading = {}
    for entry in _schema().values():
        field = _field(entry, (entry.key,), keys.get(entry.key))
        is_rule = entry.key in (*Rules.model_fields, _LIMITS)
        title = field["label"] if entry.inner else "Second aim" if is_rule else "Reading the files"
        for one in field["fields"] if entry.kind == "group" else [field]:
            if one["path"] in _LEADING:
                leading[one["path"]] = one | {"label": _LEADING[one["path"]]}
            else:
                sections.setdefault(title, []).append(one)
    if question.instance and question.instance.unit:
        leading["transport", "max_distance"]["label"] += f", in {question.instance.unit}"
    ordered = sorted(sections, key=lambda title: (*_FIRST_SECTIONS, title).index(title))
    first = {"title": "", "fields": [leading[path] for path in _LEADING]}
    return [first, *({"title": title, "fields": sections[title]} for title in ordered)]


def _field(entry: Entry, path: FieldPath, value: Any) -> dict[str, Any]:
    def fields(at: FieldPath, own: Any) -> list[dict[str, Any]]:
        own = own if isinstance(own, Mapping) else {}
        return [_field(one, (*at, one.key), own.get(one.key)) for one in entry.inner]

    field = {"path": path, "kind": entry.kind, "label": label_of(entry.key), "help": entry.help}
    if entry.kind == "list":
        return field | {
            "rows": [fields((*path, k), row) for k, row in enumerate(listed(value))],
            "value": bool(value),
        }
    if entry.inner:
        return field | {"fields": fields(path, value), "value": value is not None}
    if entry.kind == "flag":
        return field | {"value": bool(value)}
    return field | {"value": _as_text(value), "default": _as_text(entry.default), "choices": entry.choices}


def stated_values(question: Question) -> dict[str, str]:
    """What the form shows, as one text for each rule that is set."""

    def text_of(field: Mapping[str, Any]) -> str:
        rows = field.get("rows", [field["fields"]] if field["value"] and "fields" in field else None)
        if rows is None:
            return "yes" if field["value"] is True else field["value"] or ""
        lines = (
            ", ".join(f"{one['path'][-1]} {text_of(one)}" for one in row if one["value"]) for row in rows
        )
        return "; ".join(line or "yes" for line in lines)

    return {
        ": ".join(filter(None, dict.fromkeys([section["title"], field["label"]]))): text
        for section in form_view(question)
        for field in section["fields"]
        if (text := text_of(field))
    }


def label_of(key: str) -> str:
    return key.removeprefix("added_").replace("_", " ").capitalize()


def _as_text(value: Any) -> str:
    """A value as the user would type it."""
    if isinstance(value, Mapping):
        pairs = {str(key): [_as_text(one) for one in listed(own)] for key, own in value.items()}
        if any(set(text) & set(",;={[\"'") for key, texts in pairs.items() for text in (key, *texts)):
            quoted = (
                json.dumps(part, ensure_ascii=False, default=str) for pair in value.items() for part in pair
            )
            return ", ".join(f"{key} = {own}" for key, own in zip(quoted, quoted, strict=True))
        return "; ".join(f"{key} = {', '.join(texts)}" for key, texts in pairs.items())
    if isinstance(value, list | tuple):
        return ", ".join(":".join(map(_as_text, listed(point))) for point in value)
    return "" if value is None else figure(value) if isinstance(value, float) else str(value)


def _typed(entry: Entry, value: str | bool | None) -> Any:
    """The value for what was entered. A text that is no such value stays a text, and the reading says what is wrong."""
    if entry.inner:
        return {} if value else None
    if entry.kind == "flag":
        return bool(value)
    if not (text := str(value or "").strip()):
        return None
    if entry.kind in ("number", "either"):
        if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", text):
            raise InputError(
                f"{text} could be {figure(float(text))} or {text.replace('.', '')}; type one of those"
            )
        with contextlib.suppress(ValueError):
            if math.isfinite(number := float(text)):
                return int(number) if number.is_integer() and abs(number) < 1e15 else number
    if entry.kind == "pairs" and "=" in text:
        return json.loads(json.dumps(typed_pairs(entry.key, text), default=str), parse_constant=str)
    return text


def with_entry(question: Question, path: FieldPath, value: str | bool | None) -> Setup:
    """The setup with a field changed. True adds a row to a list, and None takes a row or a value away."""
    entries, entry = list(_schema().values()), None
    for key in (key for key in path if isinstance(key, str)):
        if (entry := next((one for one in entries if one.key == key), None)) is None:
            break
        entries = list(entry.inner)
    if entry is None or not isinstance(path[0], str):
        raise InputError(f"the form has no field {'.'.join(map(str, path))!r:.80}")
    depth = 2 if path[0] in SECTIONS and len(path) > 1 else 1
    keys = {path[0]: copy.deepcopy(question.stated.get(path[0]))}
    holder: Any = keys
    try:
        for part, following in pairwise(path):
            if isinstance(holder, dict) and not isinstance(holder.get(part), dict | list):
                holder[part] = {} if isinstance(following, str) else []
            holder = holder[part]
        if entry.kind == "list" and isinstance(path[-1], str):
            holder[path[-1]] = [*listed(holder.get(path[-1])), {}]
        elif (typed := _typed(entry, value)) is not None:
            holder[path[-1]] = typed
        elif isinstance(path[-1], int) or path[-1] in holder:
            del holder[path[-1]]
        whole = keys.get(path[0]) if depth == 1 else (keys[path[0]] or {}).get(path[1])
    except (LookupError, TypeError, AttributeError):
        raise InputError(f"the form has no field {'.'.join(map(str, path))!r:.80}") from None
    return question.setup.changed({".".join(map(str, path[:depth])): whole})


def field_at_fault(question: Question, edited: FieldPath) -> tuple[FieldPath, str]:
    """The field that the reading's error belongs beside, and the error without that field's name."""
    text, path = question.error, list[str | int]()
    for row, limit in enumerate(listed(question.stated.get(_LIMITS))):
        start = f"{in_words(name_of(limit.get('name'), row + 1))}: " if isinstance(limit, Mapping) else None
        if start and text.startswith(start):
            text, path = text.removeprefix(start), [_LIMITS, row]
    if found := re.match(r"the key '([\w.]+)' is (missing)$|([a-z_][\w.]*): (.*)", text, re.DOTALL):
        parts = [int(part) - 1 if part.isdigit() else part for part in (found[1] or found[3]).split(".")]
        is_section = not path and len(parts) == 1 and parts[0] in SECTIONS
        if path or parts[0] in _schema():
            cause = "this is needed" if found[2] else found[4]
            return (edited, cause) if is_section and edited[:1] == (parts[0],) else ((*path, *parts), cause)
    return (tuple(path) if path and tuple(path) != edited[:2] else edited), text


def path_of_flag(flag: str) -> tuple[FieldPath, str] | None:
    """The field that a flag of the command line stands for, with its label."""
    key = "count" if flag == "-p" else flag.removeprefix("--").replace("-", "_")
    for entry in _schema().values():
        for one in entry.inner if entry.kind == "group" else [entry]:
            path = (entry.key, key) if entry.kind == "group" else (key,)
            if one.key == key:
                return path, _LEADING.get(path, label_of(key))
    return None
