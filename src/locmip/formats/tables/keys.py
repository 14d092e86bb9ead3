"""The ids of a table's rows, and the joins that other tables make on them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from locmip.formats.tables import headers
from locmip.formats.tables.cells import NARROW, Coded, Formula
from locmip.formats.tables.table import NUMERIC_ROLES, Table
from locmip.problem.arrays import Ints
from locmip.problem.errors import InputError, listing

_CONVINCING = 0.5
"""A column whose header does not say "id" is a key only if it holds more than this share of the ids sought."""


class Key(NamedTuple):
    column: int | None
    """None stands for the rows' numbers."""
    ids: frozenset[str]
    named: bool
    """Whether its header, or the user, says that it holds ids."""


class Fit(NamedTuple):
    """How well some ids fit a key. Better fits compare as greater."""

    found: float
    """The share of the ids that the key holds."""
    real: bool
    unique: bool
    same_header: bool
    overlap: float


def keys_of(table: Table) -> list[Key]:
    """Every column that another table could refer to, those that are called ids first."""
    named = [k for k in table.candidates("id") if not _has_formulas(table, k)]
    others = []
    if "id" not in table.chosen:
        valued = {k for role in NUMERIC_ROLES if role != "distance" for k in table.candidates(role)}
        others = [k for k in range(len(table.header)) if k not in valued and k not in named]
        others = [k for k in others if len(table.coded(k).texts) > _CONVINCING * len(table)]
    keys = [Key(k, _narrow(table.coded(k).texts), k in named) for k in named + others]
    return keys if named else [Key(None, frozenset(_numbers(table)), True), *keys]


def best_key(table: Table, keys: list[Key], wanted: Collection[str], header: str) -> tuple[Fit, list[Key]]:
    """The keys that fit the wanted ids best, which stand under `header` in the other table."""
    ids = _narrow(wanted)

    def fit(key: Key) -> Fit:
        shared, real = len(ids & key.ids), key.column is not None
        same = key.column is not None and headers.simplified(table.header[key.column]) == headers.simplified(
            header
        )
        if not shared or not (key.named or same or shared > _CONVINCING * len(ids)):
            return Fit(0.0, False, False, False, 0.0)
        return Fit(shared / len(ids), real, len(key.ids) == len(table), same, shared / len(ids | key.ids))

    fits = list(map(fit, keys))
    return max(fits), [key for key, own in zip(keys, fits, strict=True) if own == max(fits)]


def joined(table: Table, best: list[Key], other: Table) -> int | None:
    """The column that the other table refers to, among those that fit it equally well."""
    first = best[0]
    rivals = [key.column for key in best if key.column is not None]
    if not first.named and any(table.cells(k) != table.cells(rivals[0]) for k in rivals):
        raise InputError(
            f"{table.place}: {table.names(rivals)} could each hold the ids that {other.place} uses; choose with "
            + " or ".join(table.advice(id=k) for k in rivals[:4])
        )
    return first.column


def ids_of(table: Table, column: int | None, referred_to: bool = False) -> tuple[str, ...]:
    """Without a column, rows are numbered from 1. Names that nothing refers to may be repeated or blank."""
    if column is not None and _has_formulas(table, column):
        table.reading.notice(
            f"{table.place}: the ids in column {table.header[column]!r} are formulas with no saved "
            "values, so the rows are numbered from 1"
        )
        column = None
    if column is None:
        return _numbers(table)
    texts, codes = table.coded(column)
    if len(texts) == len(table) and all(texts):
        return tuple(texts)
    names = [texts[code] for code in codes]
    if not referred_to and not headers.is_code(table.header[column]):
        table.reading.notice(
            f"{table.place}: repeated or blank names in {table.header[column]!r} get a number"
        )
        return _made_distinct(names)
    first: dict[str, int] = {}
    row = next(row for row, name in enumerate(names) if not name or first.setdefault(name, row) != row)
    cause, remedy = "the id is blank", "fill it in"
    if names[row]:
        cause, remedy = (
            f"duplicate id {names[row]!r}, also in row {table.lines[first[names[row]]]}",
            "make it unique",
        )
    remedy += "" if referred_to else f", or give {table.advice(id='')} to number the rows"
    raise table.fault(row, column, f"{cause}; {remedy}")


def positions(wanted: Coded, ids: Sequence[str]) -> Ints:
    """Where each distinct text stands among the ids; -1 if it does not."""
    index = {name.translate(NARROW): position for position, name in enumerate(ids)}
    index |= {name: position for position, name in enumerate(ids)}
    return np.array(
        [index.get(name, index.get(name.translate(NARROW), -1)) for name in wanted.texts], np.int32
    )


def stranger(name: str, wanted: Coded, ids: Sequence[str], places: Table, side: str) -> str:
    """Why a join fails, and what would mend it."""
    if not name:
        return "the id is blank"
    cause = f"{name!r} is not among the {side} ({listing(ids, 3)}); ids are compared as text"
    if set(wanted.texts) <= set(_numbers(places)):
        return f"{cause}; if these are row numbers, give {places.advice(id='')}"
    return cause


def _narrow(ids: Collection[str]) -> frozenset[str]:
    return frozenset(name.translate(NARROW) for name in ids)


def _numbers(table: Table) -> tuple[str, ...]:
    return tuple(map(str, range(1, len(table) + 1)))


def _has_formulas(table: Table, column: int) -> bool:
    return table.workbook and any(isinstance(cell, Formula) for cell in table.cells(column))


def _made_distinct(names: list[str]) -> tuple[str, ...]:
    taken, counts, ids = set(names), dict.fromkeys(names, 0), []
    for row, name in enumerate(names, 1):
        counts[name] += 1
        label = name
        if not name or counts[name] > 1:
            label = f"{name} ({counts[name]})" if name else str(row)
            while label in taken:
                label += "+"
            taken.add(label)
        ids.append(label)
    return tuple(ids)
