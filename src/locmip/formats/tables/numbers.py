"""Numbers and coordinates as people type them. A ValueError here says what is wrong with one cell."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np

from locmip.formats.tables.cells import NARROW
from locmip.problem.arrays import Floats

_SPACED = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_CURRENCY = re.compile(r"^[$€£]\s*|\s*[$€£]$")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d{1,3})?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART}(?: ?[°º˚D:])?(?: ?(?<![\d.,]){_PART}(?: ?['\u2032\u2019:])?"
    rf"(?: ?(?<![\d.,]){_PART} ?(?:[\"\u2033\u201d]|''|\u2032\u2032|\u2019\u2019)?)?)? ?([NSEW]?)"
)


def _bare(text: str) -> str:
    return _CURRENCY.sub("", _SPACED.sub("", text.translate(NARROW).removeprefix("'"))).replace("\u2212", "-")


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that the cells give away. "1,5" and "1.234.567" show a comma; "1,234" shows nothing."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in marks)):
            text = _bare(cell)
            fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks


def parse_number(text: str, mark: str | None) -> float:
    """Reads a number whose decimal mark is `mark`, or unknown."""
    bare = _bare(text)
    if mark is None and (either := _EITHER.fullmatch(bare)):
        whole, part = bare.split(either[1])
        raise ValueError(
            f"{text!r} could be {whole}{part} or {whole} and a fraction; give --decimal point or --decimal comma"
        )
    fitting = [candidate for candidate, form in _FORMS.items() if form.fullmatch(bare)]
    if not fitting:
        raise ValueError(f"{text[:40]!r} is not a number")
    if mark is not None and mark not in fitting:
        raise ValueError(f"{text!r} does not use the decimal mark {mark!r} that applies to this column")
    mark = mark or fitting[0]
    return float(bare.replace("," if mark == "." else ".", "").replace(",", "."))


def parse_plain(cells: np.ndarray, mark: str | None) -> Floats:
    """Many cells at once, as far as they are plain numbers. The rest are NaN, and left to `parse_number`."""
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    values, plain = np.full(len(cells), np.nan), (cells >= b"0") & (cells < b":")  # They start with a digit.
    for other in "_" + {".": ",", ",": ".", None: ".,"}[mark]:
        plain &= np.strings.find(cells, other.encode()) < 0
    with contextlib.suppress(ValueError):
        values[plain] = (np.strings.replace(cells, b",", b".") if mark == "," else cells)[plain].astype(float)
    return values


def parse_angle(text: str, hemispheres: str) -> float:
    """Reads degrees, with or without minutes and seconds. `hemispheres` is "NS" or "EW"."""
    tidy = " ".join(text.translate(NARROW).removeprefix("'").upper().replace("\u2212", "-").split())
    if _FORMS["."].fullmatch(plain := tidy.replace(",", ".")):
        return float(plain)
    found = _ANGLE.fullmatch(tidy)
    if not found or (found[1] and found[5]):
        raise ValueError(f"{text[:40]!r} is not a coordinate; write it as 39.67 or 39°40'12\"N")
    side = found[1] or found[5]
    if side.isalpha() and side not in hemispheres:
        raise ValueError(f"{text!r} is marked {side}, but this column takes {' or '.join(hemispheres)}")
    parts = [float(part.replace(",", ".")) for part in found.groups()[1:4] if part]
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError(f"{text!r} needs minutes and seconds below 60, with decimals on the last part only")
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if side in ("-", "S", "W") else degrees
