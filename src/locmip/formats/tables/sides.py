"""The two sides of a matrix, long or wide, and which of them holds the customers."""

import re
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from locmip.formats.tables import headers, keys
from locmip.formats.tables.cells import Coded, as_text
from locmip.formats.tables.table import Table
from locmip.problem.arrays import Floats
from locmip.problem.errors import InputError

_GLANCE = 500
"""Rows that tell whether a column could hold ids."""
_FEW_COLUMNS = 12
_OF_PLACES = ("lat", "lon", "x", "y", "demand", "fixed_cost", "capacity")


class Side(NamedTuple):
    ids: Coded
    """Its codes have a shape that goes with the distances'."""
    header: str
    column: int | None
    """None for the header of a wide matrix."""


class Places:
    """The customers or the sites, whose table may be missing, as a matrix sees them."""

    def __init__(self, table: Table | None, role: str, noun: str) -> None:
        self.noun = noun
        self.table, self.role, self.keys = table, role, keys.keys_of(table) if table else []

    def best_key(self, side: Side) -> tuple[keys.Fit, list[keys.Key]]:
        if self.table is None:
            return keys.Fit(0.0, False, False, False, 0.0), []
        return keys.best_key(self.table, self.keys, side.ids.texts, side.header)

    def holds_any(self, texts: list[str], named_only: bool = False) -> bool:
        return any(not key.ids.isdisjoint(texts) for key in self.keys if key.named or not named_only)


def is_long(table: Table, places: tuple[Places, ...] = ()) -> bool:
    """A long matrix names its ends or its distances, or repeats its ids. The header of a wide one is mostly ids."""
    if table.chosen:
        return True
    if len(table.header) < 3 or any(side.holds_any(table.header[1:], named_only=True) for side in places):
        return False
    later = table.header[1:]
    if table.candidates("distance") or any(
        headers.end_of_trip(name) or headers.party(name) for name in later[:-1]
    ):
        return True
    glances = [list(map(as_text, table.cells(k, 100 * _GLANCE))) for k in range(2)]
    repeats = all(1.5 * len(set(glance)) <= len(glance) for glance in glances)
    return (
        len(table.header) <= _FEW_COLUMNS
        and repeats
        and len(set(zip(*glances, strict=True))) == len(glances[0])
    )


def long_pairs(table: Table, customers: Places, sites: Places) -> tuple[list[tuple[Side, Side]], Floats]:
    """Every way to take two columns as the customers and the sites, and the distances."""
    _split_names(table)
    valued = [
        k for k in table.unused() if table.holds_numbers(k) and not headers.is_bookkeeping(table.header[k])
    ]
    if (
        len(table.header) == 3
        and not table.candidates("distance")
        and valued[-1:] == [2]
        and not _is_end(table, 2)
    ):
        table.used["distance"] = 2
    lengths = table.numbers(table.require("distance"), blank=np.inf)
    named = [k for k in range(len(table.header)) if _is_end(table, k) and k != table.used["distance"]]
    spare = [k for k in [*table.unused(), *sorted(table.unasked)] if k not in named]
    if len(named) + len(spare) > 2:
        spare = [k for k in spare if not (headers.is_bookkeeping(table.header[k]) and table.holds_numbers(k))]
        spare = [k for k in spare if not (k in valued and _is_measure(table.header[k]))]

    def columns_for(places: Places) -> list[int]:
        if places.role in table.chosen:
            return table.candidates(places.role)[:1]
        fitting = [k for k in spare if places.holds_any(list(map(as_text, table.cells(k, _GLANCE))))]
        if len(named) >= 2 or (places.table and fitting):
            return named + fitting
        texts = [k for k in spare if not table.holds_numbers(k)]
        return named + (texts if len(texts) + len(named) >= 2 else spare)

    ends = [headers.end_of_trip(name) for name in table.header]
    pairs = [
        (Side(table.coded(a), table.header[a], a), Side(table.coded(b), table.header[b], b))
        for a in sorted(columns_for(customers))
        for b in sorted(columns_for(sites))
        if a != b and not (ends[a] and ends[a] == ends[b] and "site" not in table.chosen)
    ]
    if not pairs:
        raise InputError(
            f"{table.place}: name the columns of ids with {table.advice(customer='NAME', site='NAME')}"
        )
    return pairs, lengths


def _is_end(table: Table, column: int) -> bool:
    return bool(headers.end_of_trip(table.header[column]) or headers.party(table.header[column]))


def _is_measure(header: str) -> bool:
    return any(headers.hints_at(header, role) for role in ("distance", "demand", "capacity"))


def _split_names(table: Table) -> None:
    """ArcGIS numbers the ends for itself, and gives their names in one column, as "origin - destination"."""
    plain = list(map(headers.simplified, table.header))
    if {"name", "originid", "destinationid"} <= set(plain) and "originname" not in plain:
        column = plain.index("name")
        texts, codes = table.coded(column)
        if all(text.count(" - ") == 1 for text in texts):
            for end, names in zip(
                ("Origin", "Destination"), zip(*(t.split(" - ") for t in texts), strict=True), strict=True
            ):
                table.add(f"{end}Name", np.array([name.encode() for name in names])[codes])
            table.unasked.add(column)


def wide_pairs(table: Table, customers: Places, sites: Places) -> tuple[list[tuple[Side, Side]], Floats]:
    """The rows as the customers and the columns as the sites, the other way round, and the distances."""
    columns, both = range(len(table.header)), (customers, sites)
    strangers = [k for k in columns if not any(places.holds_any([table.header[k]]) for places in both)]
    named = [k for role in ("customer", "site", "id") for k in table.candidates(role) if k in strangers]
    texts = [k for k in strangers if table.is_prose(k)]

    def side(column: int) -> Side:
        return Side(
            table.coded(column)._replace(codes=table.coded(column).codes[:, None]),
            table.header[column],
            column,
        )

    ids = max((named or [0]) + texts, key=lambda k: max(places.best_key(side(k))[0].found for places in both))
    keys.ids_of(table, ids, referred_to=True)
    described = {k for role in _OF_PLACES for k in table.candidates(role) if len(table.header[k]) > 1}
    sums = {k for k in strangers if re.fullmatch(r"(?i)(grand )?total|", table.header[k])}
    kept = [k for k in columns if k not in {ids, *named, *texts, *sums, *described.intersection(strangers)}]
    across = [table.header[k] for k in kept]
    if len(set(across)) < len(across) or not across:
        raise InputError(f"{table.place}: the header should name each site or customer once, after the ids")
    table.unasked |= {ids, *kept}
    lengths = np.column_stack([table.numbers(k, blank=np.inf) for k in kept])
    sides = side(ids), Side(Coded(across, np.arange(len(across))[None]), "", None)
    return list(permutations(sides, 2)), lengths  # type: ignore[arg-type]


def evidence(pair: tuple[Side, Side], customers: Places, sites: Places) -> tuple[float, ...]:
    """How strongly the ids, and headers that leave no doubt, say that the pair is customers and sites."""
    fits = [places.best_key(side)[0] for side, places in zip(pair, (customers, sites), strict=True)]
    said = sum(_votes(pair))
    return (
        round(sum(fit.found for fit in fits), 9),
        said,
        sum(fit.real for fit in fits),
        round(sum(fit.overlap for fit in fits), 9),
        sum(
            fit.same_header and not headers.is_known(side.header)
            for fit, side in zip(fits, pair, strict=True)
        ),
    )


def _votes(pair: tuple[Side, Side]) -> Iterator[int]:
    for side, role in zip(pair, ("customer", "site"), strict=True):
        if party := headers.party(side.header):
            yield 1 if party == role else -1


def custom(pair: tuple[Side, Side]) -> tuple[int, ...]:
    """Where nothing else tells: sites are the origins if a header says "origin" or "from", and else come second."""
    usual = sum(
        headers.simplified(s.header) in headers.NAMES[r]
        for s, r in zip(pair, ("customer", "site"), strict=True)
    )
    own_ids = sum(headers.simplified(side.header).endswith(("oid", "name")) for side in pair)
    return bool(usual), own_ids, usual, _comes_first(*pair)


def starts_at_site(pair: tuple[Side, Side]) -> bool:
    customer, site = (headers.end_of_trip(side.header) for side in pair)
    if site or customer:
        return site == "origin" or customer == "destination"
    return not _comes_first(*pair)


def _comes_first(one: Side, other: Side) -> bool:
    return other.column is None or (one.column is not None and one.column < other.column)
