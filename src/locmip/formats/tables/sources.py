"""The one table reader: delimited text, workbooks, JSON, GeoJSON, records and data frames."""

import csv
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from locmip.formats.files import Reading, parse_document
from locmip.formats.tables import headers
from locmip.formats.tables.geojson import point_records
from locmip.formats.tables.table import Table, as_text, is_blank
from locmip.formats.tables.workbooks import Grid, is_workbook, read_sheets, trimmed
from locmip.problem import limits
from locmip.problem.errors import InputError, listing, suggestion

_SEPARATORS = ",;\t|"
_HEADER_DEPTH = 50
_UNIT = re.compile(r"-*|\[\D*\]|\(\D*\)|[°€$£%]|deg(rees)?|k?m|kg|t|pcs|units?|eur|usd|text")
_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|summe|gesamt|σύνολο|σύνολα|συνολο)\b\W*(demand)?")


def load_table(
    source: Any,
    name: str,
    reading: Reading,
    sheet: str | None = None,
    chosen: Mapping[str, str] | None = None,
) -> Table:
    """`name` is the table's key in the instance; `chosen` maps roles to the user's column names."""
    chosen = chosen or {}
    if isinstance(source, str | os.PathLike):
        table = _from_file(source, name, reading, sheet, chosen)
    else:
        table = _from_records(_records(source, name, reading), name, reading)
    if not table.rows:
        raise InputError(f"{table.place}: the table has no rows")
    table.chosen = chosen
    return table


def _from_file(
    source: Any, name: str, reading: Reading, sheet: str | None, chosen: Mapping[str, str]
) -> Table:
    path = reading.folder / source
    place, content = str(path), reading.content(path)
    most = limits.TABLE_CELLS if name == "matrix" else limits.ROWS
    if is_workbook(content):
        sheets = read_sheets(content, place, most)
        sheet = _choose_sheet(sheets, sheet, name, place, chosen)
        place = f"{place}, sheet {sheet!r}" if len(sheets) > 1 else place
        table = _from_grid(sheets[sheet], place, name, reading, chosen)
        table.workbook, table.usual_mark = True, None
        return table
    text = reading.text(content, place)
    if re.match(r'\s*(\{\s*"|\[\s*\{)', text):
        document = parse_document(text, place)
        if isinstance(document, dict) and "type" in document:
            document = point_records(document, place, reading)
        return _from_records(_records(document, place, reading), place, reading)
    if most is limits.ROWS:
        most.check(text.count("\n") - _HEADER_DEPTH, place)
    separator, skipped = _separator(text, place)
    grid = trimmed(islice(_split(text, separator, place), skipped, None), place, most)
    table = _from_grid(grid, place, name, reading, chosen)
    table.usual_mark = "." if separator == "," else None
    return table


def _split(text: str, separator: str, place: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    lines = (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t"), 1
    try:
        for row in reader:
            if strict and reader.line_num - line > 1 and any(cell.count(separator) > 3 for cell in row):
                raise csv.Error("a quote is opened and not closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{place}, row {line}: {error}") from None


def _separator(text: str, place: str) -> tuple[str, int]:
    """The separator, and how many lines at the top only serve to state it."""
    if stated := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.IGNORECASE):
        return stated[1], 1

    def score(separator: str) -> tuple[int, int, bool]:
        rows = [row for _, row in islice(_split(text[:1_000_000], separator, place, False), _HEADER_DEPTH)]
        known = max((sum(map(headers.is_known, row)) for row in rows if len(row) > 1), default=0)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return known, max(widths.values(), default=0), separator != ","

    best = max(_SEPARATORS, key=score)
    return (best if score(best)[1] else ","), 0


def _known_count(cells: Sequence[Any], chosen: Mapping[str, str]) -> int:
    return sum(headers.is_known(cell) or cell in chosen.values() for cell in cells)


def _choose_sheet(
    sheets: dict[str, Grid], sheet: str | None, name: str, place: str, chosen: Mapping[str, str]
) -> str:
    if not sheets:
        raise InputError(f"{place}: the workbook is empty")
    by_name = {title.casefold().strip(): title for title in sheets}
    if sheet is not None:
        if sheet.casefold().strip() not in by_name:
            raise InputError(f"{place}: no sheet {sheet!r} with cells in it; {suggestion(sheet, sheets)}")
        return by_name[sheet.casefold().strip()]
    if name in by_name:
        return by_name[name]
    likely = [
        title
        for title, grid in sheets.items()
        if len(sheets) == 1 or any(_known_count(cells, chosen) >= 2 for _, cells in grid[:_HEADER_DEPTH])
    ]
    if len(likely) != 1:
        flag = "--sheet NAME" if name == "customers" else f"--sheet {name}=NAME"
        titles = listing(map(repr, likely or sheets))
        raise InputError(f"{place}: the sheets {titles} could each hold the {name}; choose with {flag}")
    return likely[0]


def _from_grid(grid: Grid, place: str, name: str, reading: Reading, chosen: Mapping[str, str]) -> Table:
    if not grid:
        raise InputError(f"{place}: the file is empty")
    top = [cells for _, cells in grid[:_HEADER_DEPTH]]
    known = [_known_count(cells, chosen) for cells in top]
    filled = [sum(not is_blank(cell) for cell in cells) for cells in top]
    if max(known) >= (1 if name != "matrix" else 3):
        start = known.index(max(known))
    else:
        # A wide matrix has ids for a header: it is the first row that is about as full as the body.
        start = next(
            k for k, count in enumerate(filled) if count >= min(max(filled), max(2, max(filled) - 1))
        )
    header = [as_text(cell) for cell in top[start]]
    body = grid[start + 1 :]
    limits.TABLE_CELLS.check(len(header) * len(body), place)
    rows, lines = [], []
    for line, cells in body:
        if cells == top[start]:
            continue
        if len(cells) > len(header):
            raise InputError(
                f"{place}, row {line}: {len(cells)} cells under {len(header)} headers; give every column "
                "a header, and put quotes round a value that holds the separator"
            )
        rows.append(cells + [None] * (len(header) - len(cells)))
        lines.append(line)
    table = Table(place, header, rows, lines, reading, chosen=chosen)
    if len(rows) > 1 and all(_UNIT.fullmatch(as_text(cell).casefold()) for cell in rows[0]):
        reading.notice(f"{place}: row {lines[0]} holds units; left out")
        table.drop([0])
    _drop_totals(table)
    return table


def _drop_totals(table: Table) -> None:
    """Removes sums and footnotes. A row with coordinates is data, unless it is called a total and adds up."""
    axes = [k for role in ("lat", "lon", "x", "y") for k in table.candidates(role)]
    extra, trailing = [], True
    for position in reversed(range(len(table.rows))):
        row = table.rows[position]
        filled = [cell for cell in row if not is_blank(cell)]
        label = as_text(filled[0]).casefold()
        placed = [k for k in axes if not is_blank(row[k]) and as_text(row[k]).casefold() != label]
        is_total = _TOTAL.fullmatch(label) and (trailing or axes)
        is_note = (
            trailing and len(filled) == 1 and len(row) > 2 and (label[:1] in "#*" or label.count(" ") > 2)
        )
        unlabelled = len(filled) == 1 and axes and not placed
        is_sum = trailing and (is_total or unlabelled) and _sums_the_rest(table, position)
        if is_sum or (not placed and (is_total or is_note)):
            extra.append(position)
            table.reading.notice(f"{table.place}: row {table.lines[position]} is a total or a note; left out")
        elif is_total and trailing:
            raise table.fault(position, placed[0], "a row called Total has coordinates; remove or rename it")
        else:
            trailing = False
    table.drop(extra)


def _sums_the_rest(table: Table, position: int) -> bool:
    """Whether the row's demand is the sum of the demands above it."""
    columns = table.candidates("demand")
    try:
        demand = table.numbers(columns[0], blank=np.nan) if columns and position > 1 else None
    except InputError:
        return False
    return demand is not None and bool(np.isclose(demand[:position].sum(), demand[position]))


def _records(source: Any, place: str, reading: Reading) -> Sequence[Mapping[str, Any]]:
    if hasattr(source, "to_dict") and hasattr(source, "columns"):
        return _frame_records(source, place, reading)
    if isinstance(source, Mapping) and all(
        hasattr(c, "__len__") and not isinstance(c, str) for c in source.values()
    ):
        if len({len(column) for column in source.values()}) > 1:
            raise InputError(f"{place}: the columns differ in length")
        return [dict(zip(source, row, strict=True)) for row in zip(*source.values(), strict=True)]
    if isinstance(source, list | tuple) and all(isinstance(record, Mapping) for record in source):
        return source
    raise InputError(f"{place}: should be a path, a list of records or a data frame, not {source!r:.60}")


def _frame_records(frame: Any, place: str, reading: Reading) -> Sequence[Mapping[str, Any]]:
    limits.ROWS.check(len(frame), place)
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    elif frame.index.dtype.kind not in "iu" and not any(
        headers.simplified(name) in headers.NAMES["id"] for name in frame.columns
    ):
        frame = frame.reset_index(names="id")
    if getattr(frame, "active_geometry_name", None):
        geometry = frame.geometry
        axes = ("x", "y")
        if frame.crs is not None:
            axes, geometry = ("lon", "lat"), geometry.to_crs(4326)
            if not frame.crs.is_geographic:
                reading.notice(f"{place}: converted from {frame.crs.name} to degrees, so distances are in km")
        for row in np.flatnonzero(((geometry.geom_type != "Point") | geometry.is_empty).to_numpy())[:1]:
            raise InputError(f"{place}, row {row + 1}: the geometry is not a point; take its centroid first")
        kept = [
            c
            for c in frame.columns
            if c != geometry.name and headers.simplified(c) not in headers.COORDINATES
        ]
        frame = frame[kept].assign(**{axes[0]: geometry.x, axes[1]: geometry.y})
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def _from_records(records: Sequence[Mapping[str, Any]], place: str, reading: Reading) -> Table:
    limits.ROWS.check(len(records), place)
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.TABLE_CELLS.check(len(keys) * len(records), place)

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return value.strip()
        return value.item() if isinstance(value, np.generic) else value

    rows = [[cell(record.get(key)) for key in keys] for record in records]
    return Table(place, [as_text(key) for key in keys], rows, list(range(1, len(rows) + 1)), reading)
