"""Distance matrices, long or wide. Which side holds the customers is told from the ids."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from locmip.formats.tables import headers
from locmip.formats.tables.table import Table, as_text
from locmip.problem import limits
from locmip.problem.arrays import Floats
from locmip.problem.errors import InputError, listing


def _share_in(cells: Iterable[Any], ids: Iterable[str]) -> float:
    found = set(map(as_text, cells))
    return len(found.intersection(ids)) / max(1, len(found))


def match_ids(places: Table, matrix: Table) -> None:
    """Among several columns that could be the id, uses the one whose values the matrix uses."""
    columns = places.candidates("id")
    if len(columns) > 1:
        named = set(matrix.header) | {as_text(cell) for row in matrix.rows for cell in row[:6]}
        places.used["id"] = max(columns, key=lambda column: _share_in(places.cells(column), named))


def read_matrix(
    table: Table, customers: Sequence[str], sites: Sequence[str] | None
) -> tuple[Floats, tuple[str, ...]]:
    """Distances, customers by sites, and the sites' ids, which come from the matrix if none are given."""
    known = {*customers, *(sites or ())}
    # A long matrix names its distance column; the header of a wide one is mostly ids.
    is_long = bool(table.chosen) or (
        len(table.header) >= 3
        and not known.intersection(table.header[1:])
        and (any(map(headers.is_known, table.header[1:-1])) or bool(table.candidates("distance")))
    )
    matrix, sites = (_long if is_long else _wide)(table, customers, sites)
    reached = np.isfinite(matrix)
    for side, ids, axis in (("customers", customers, 1), ("sites", sites, 0)):
        if absent := [ids[k] for k in np.flatnonzero(~reached.any(axis=axis)).tolist()]:
            table.reading.notice(f"warning: {table.place} has no distance for the {side} {listing(absent)}")
    if is_long:
        table.announce()
    if missing := reached.size - np.count_nonzero(reached):
        table.reading.notice(
            f"{table.place}: {missing:,} of {reached.size:,} pairs are missing, so cannot be served"
        )
    return matrix, tuple(sites)


def _positions(table: Table, column: int | None, ids: Sequence[str], side: str) -> list[int]:
    """Where the ids in a column, or else in the header, stand among `ids`."""
    index = {name: position for position, name in enumerate(ids)}
    found = table.header[1:] if column is None else table.ids(column, unique=False)
    for row, name in enumerate(found):
        if name not in index:
            cause = f"{name!r} is not among the {side} ({listing(ids, 3)}); ids are compared as text"
            if column is None:
                raise InputError(f"{table.place}, header, column {row + 2}: {cause}")
            raise table.fault(row, column, cause)
    return [index[name] for name in found]


def _long(
    table: Table, customers: Sequence[str], sites: Sequence[str] | None
) -> tuple[Floats, Sequence[str]]:
    def side(role: str, ids: Sequence[str] | None) -> int:
        free = [k for k in range(len(table.header)) if k not in table.used.values()]
        named = [k for k in table.candidates(role) if k in free]
        if role not in table.chosen and ids is not None:
            # Content decides; among columns that fit equally, the header does.
            column = max(named + free, key=lambda k: _share_in(table.cells(k), ids))
            if _share_in(table.cells(column), ids) > 0:
                table.used[role] = column
        elif not named and len(free) == 1:
            table.used[role] = free[0]
        return table.require(role)

    lengths = table.numbers(table.require("distance"), blank=np.inf)
    by_customer, by_site = side("customer", customers), side("site", sites)
    sites = sites or tuple(dict.fromkeys(table.ids(by_site, unique=False)))
    limits.MATRIX_CELLS.check(len(customers) * len(sites), table.place)
    rows = np.array(_positions(table, by_customer, customers, "customers"))
    columns = np.array(_positions(table, by_site, sites, "sites"))
    matrix = np.full((len(customers), len(sites)), np.inf)
    matrix[rows, columns] = lengths
    for row in np.flatnonzero(matrix[rows, columns] != lengths)[:1]:
        pair = f"{sites[columns[row]]} and {customers[rows[row]]}"
        raise table.fault(row, table.used["distance"], f"the pair {pair} comes again with another distance")
    return matrix, sites


def _wide(
    table: Table, customers: Sequence[str], sites: Sequence[str] | None
) -> tuple[Floats, Sequence[str]]:
    _keep_ids_and_numbers(table, {*customers, *(sites or ())})
    down, across = table.ids(0), table.header[1:]
    if len(set(across)) < len(across) or not across:
        raise InputError(f"{table.place}: the header should name each site or customer once, after the ids")
    values = np.column_stack([table.numbers(k, blank=np.inf) for k in range(1, len(table.header))])

    def fit(as_customers: Sequence[str], as_sites: Sequence[str]) -> float:
        shared = len(set(as_customers).intersection(customers)) / len({*as_customers, *customers})
        return shared + (len(set(as_sites).intersection(sites)) / len({*as_sites, *sites}) if sites else 0)

    customers_down = fit(down, across) >= fit(across, down)
    if fit(down, across) == fit(across, down) and not np.array_equal(values, values.T):
        customers_down = headers.simplified(table.header[0]) not in headers.NAMES["site"]
        table.reading.notice(
            f"{table.place}: rows are read as {'customers' if customers_down else 'sites'}; "
            "to choose, write 'customer' or 'site' in the top left cell"
        )
    sites = sites or (across if customers_down else down)
    limits.MATRIX_CELLS.check(len(customers) * len(sites), table.place)
    rows = _positions(table, 0 if customers_down else None, customers, "customers")
    columns = _positions(table, None if customers_down else 0, sites, "sites")
    matrix = np.full((len(customers), len(sites)), np.inf)
    matrix[np.ix_(rows, columns)] = values if customers_down else values.T
    return matrix, sites


def _keep_ids_and_numbers(table: Table, known: set[str]) -> None:
    """Moves a wide matrix's column of ids to the front, and drops columns of remarks."""
    columns = range(len(table.header))
    named = [
        k
        for role in ("customer", "site", "id")
        for k in table.candidates(role)
        if table.header[k] not in known
    ]
    ids = named[0] if named else 0
    remarks = [k for k in columns if k != ids and table.header[k] not in known and table.is_prose(k)]
    if remarks:
        table.reading.notice(
            f"{table.place}: {listing(repr(table.header[k]) for k in remarks)} holds text; left out"
        )
    if remarks or ids:
        kept = [ids, *(k for k in columns if k != ids and k not in remarks)]
        table.header, table.rows = (
            [table.header[k] for k in kept],
            [[row[k] for k in kept] for row in table.rows],
        )
        table.workbook = False  # The columns no longer have their letters.


def from_array(source: Any, customers: int, sites: Sequence[str] | None) -> tuple[Floats, tuple[str, ...]]:
    """A numpy matrix, customers by sites, in which NaN and infinity are missing pairs."""
    limits.MATRIX_CELLS.check(np.size(source) if isinstance(source, np.ndarray) else 0, "matrix")
    try:
        matrix = np.array(source, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("matrix: should hold numbers, in rows of equal length") from None
    if (
        matrix.ndim != 2
        or not matrix.size
        or matrix.shape != (customers, len(sites) if sites else len(matrix.T))
    ):
        wanted = f"{customers} customers by {len(sites) if sites else 'any number of'} sites"
        raise InputError(f"matrix: has the shape {matrix.shape}, but should be {wanted}")
    matrix[np.isnan(matrix)] = np.inf
    for row, column in np.argwhere((matrix < 0) | (np.isfinite(matrix) & (matrix > limits.MAGNITUDE.most)))[
        :1
    ]:
        raise InputError(
            f"matrix, row {row + 1}, column {column + 1}: {matrix[row, column]} is not a distance"
        )
    return matrix, tuple(sites or map(str, range(1, matrix.shape[1] + 1)))
