"""Rows as CSV or xlsx, in which text always stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Rows = Iterable[Sequence[Any]]
_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?\Z)[=+\-@\t\r]")
_XLSX_ROWS = 1_048_576


def csv_text(rows: Rows) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front.

    Excel reads UTF-8 only after a byte order mark, so there is one unless the text is plain ASCII.
    """
    out = io.StringIO()
    guarded = ([f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row] for row in rows)
    csv.writer(out, lineterminator="\n").writerows(guarded)
    text = out.getvalue()
    return text if text.isascii() else "\ufeff" + text


def continued_title(title: str, rows: int) -> str | None:
    """The sheet on which a table goes on, if so many rows have filled its sheets to the end."""
    return f"{title} {rows // _XLSX_ROWS + 1}" if rows and rows % _XLSX_ROWS == 0 else None


def xlsx_bytes(sheets: Mapping[str, Rows]) -> bytes:
    """Rows that do not fit on a sheet go on to a numbered one."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, out = Workbook(write_only=True), io.BytesIO()
    book.properties.creator = "locmip"

    def text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"
        return cell

    for title, rows in sheets.items():
        for number, row in enumerate(rows):
            if number % _XLSX_ROWS == 0:
                sheet = book.create_sheet(continued_title(title, number) or title)
                sheet.sheet_format.defaultColWidth = 18
            sheet.append([text(value) if isinstance(value, str) else value for value in row])
    book.save(out)
    return out.getvalue()
