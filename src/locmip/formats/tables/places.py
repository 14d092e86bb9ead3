"""Customers and sites out of their tables."""

import numpy as np

from locmip.formats.tables.table import Table
from locmip.problem.arrays import Floats
from locmip.problem.errors import InputError, listing
from locmip.problem.instance import Customers, Sites


def coordinates(table: Table, needed: bool) -> tuple[Floats | None, bool]:
    """The points, longitude or x first, and whether they are degrees."""
    planar = ("x" in table.chosen or "y" in table.chosen) and "lat" not in table.chosen
    if not planar and (table.candidates("lat") or table.candidates("lon")):
        lat, lon = table.require("lat"), table.require("lon")
        latitudes = table.angles(lat, "lat")
        return np.column_stack([table.angles(lon, "lon"), latitudes]), True
    if table.candidates("x") or table.candidates("y"):
        points = np.column_stack([table.numbers(table.require(axis), low=-np.inf) for axis in "xy"])
        if needed and _looks_like_degrees(points):
            table.reading.notice(
                f"warning: {table.place}: x and y look like degrees, but are measured as on a plane; "
                "for km, give --column lon=x --column lat=y"
            )
        return points, False
    if needed:
        raise InputError(
            f"{table.place}: no columns for lat and lon, or x and y, among {listing(table.header, 12)}; "
            "name them with --column lat=NAME --column lon=NAME, or give a matrix"
        )
    return None, False


def _looks_like_degrees(points: Floats) -> bool:
    """In range, with decimals, and huddled far from the origin as places in one country are."""
    size = np.abs(points).max(axis=0)
    in_range = size.max() <= 180 and size.min() <= 90
    decimals = np.any(np.abs(points * 10 - np.rint(points * 10)) > 1e-6)
    return bool(in_range and decimals and np.any(np.ptp(points, axis=0) < 0.6 * size) and size.max() > 5)


def read_customers(table: Table, points: Floats | None) -> Customers:
    ids = table.ids(table.find("id"))
    column = table.find("demand")
    if column is None and (unused := table.unused_numeric()):
        table.reading.notice(
            f"warning: {table.place}: every demand is 1, but the numbers in {listing(map(repr, unused))} "
            "are unused; if one of these is the demand, give --column demand=NAME"
        )
    return Customers(ids, points, np.ones(len(ids)) if column is None else table.numbers(column))


def read_sites(table: Table, points: Floats | None, all_required: bool = False) -> Sites:
    ids = table.ids(table.find("id"))

    def own(role: str) -> Floats:
        column = table.find(role)
        return np.full(len(ids), np.nan) if column is None else table.numbers(column, blank=np.nan)

    column = None if all_required else table.find("required")
    required = np.full(len(ids), all_required) if column is None else table.flags(column)
    return Sites(ids, points, own("fixed_cost"), own("capacity"), required)


def plain_sites(ids: tuple[str, ...], points: Floats | None = None) -> Sites:
    """Sites with no cost or capacity of their own."""
    unset = np.full(len(ids), np.nan)
    return Sites(ids, points, unset, unset, np.zeros(len(ids), dtype=bool))
