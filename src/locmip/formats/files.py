"""Bytes and text from disk, and safe writes to it."""

import codecs
import contextlib
import gc
import gzip
import io
import itertools
import json
import os
import re
import secrets
import tomllib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from locmip.problem import maxima
from locmip.problem.errors import InputError

_LOCKED = "is open in another program, such as Excel"
_BACKSLASHES = (
    "between double quotes a backslash starts an escape, so write a Windows path with / in place of \\"
)
_UNMARKED = bytes(set(range(256)) - set(b'[]{}"\n'))
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Reading:
    """What the files of one instance share while they are read."""

    folder: Path = Path()
    encoding: str | None = None
    decimal: str | None = None
    notices: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    encoding_used: bool = False
    parts: dict[Path, dict[str, Any]] = field(default_factory=dict)
    """The sheets of each workbook with their rows, or the layers of a GIS file."""
    parts_used: set[tuple[Path, str]] = field(default_factory=set)
    copies: dict[tuple[str, str], set[tuple[int, int]]] = field(default_factory=dict)
    """By workbook and sheet, the line and column of each cell that has its value from a merged cell above it."""
    settled: dict[str, Any] = field(default_factory=dict)
    """Keys of an instance file that state what the readers have worked out for themselves."""
    tables: dict[str, Any] = field(default_factory=dict)
    """The instance's tables by their keys, as far as they have been read."""
    is_confined: bool = False
    """Whether only files within the folder may be read, because the keys come from somebody else."""

    def note_parts(self, path: Path, parts: dict[str, Any], *used: str) -> None:
        self.parts[path] = parts
        self.parts_used |= {(path, title.casefold().strip()) for title in used}

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def content(self, path: Path) -> bytes:
        """The content of a file, unpacked if it is gzipped."""
        try:
            if self.is_confined and not Path(os.path.realpath(path)).is_relative_to(self.folder.resolve()):
                raise InputError(f"{path}: is not among the files that were handed in, so it is not read")
            maxima.BYTES.check(path.stat().st_size, str(path))
            with path.open("rb") as stream:
                if stream.peek(2)[:2] == b"\x1f\x8b":
                    content = _unpacked(stream.read(), str(path))
                else:
                    content = _bounded(stream, str(path), keep=True)
        except InputError:
            raise
        except (OSError, EOFError, zlib.error, ValueError) as error:
            if re.search(r"[\b\t\n\f\r\x1b]", str(path)):
                raise InputError(f"{str(path)!r}: cannot be read; {_BACKSLASHES}") from None
            raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
        self.sources.append(str(path.resolve()))
        return content

    def text(self, content: bytes, place: str) -> str:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
        head = content[:200]
        if encoding is None and max(head[::2].count(0), head[1::2].count(0)) > len(head) // 4:
            encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
        try:
            try:
                text = content.decode(encoding or "utf-8")
            except UnicodeDecodeError:
                if encoding:
                    raise InputError(
                        f"{place}: starts as {encoding}, but is damaged; save it again"
                    ) from None
                self.encoding_used = True
                encoding = self.encoding or self._code_page(content, place)
                text = content.decode(encoding, "strict" if self.encoding else "replace")
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{place}: is not text in {encoding} ({error}); give --encoding") from None
        return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x00\x1a")

    def document(self, path: Path) -> Any:
        """The JSON or TOML in a file."""
        return parse_document(self.text(self.content(path), str(path)), str(path))

    def _code_page(self, content: bytes, place: str) -> str:
        lenient = content[:1_000_000].decode(errors="replace")
        damaged = lenient.count("\ufffd")
        if len(lenient) - len(lenient.encode("ascii", "ignore")) > 3 * damaged:
            line = lenient.count("\n", 0, lenient.find("\ufffd")) + 1
            self.notice(f"warning: {place}, line {line}: a byte is not UTF-8 like the rest, and was replaced")
            return "utf-8"
        # Lone accents mean a Western code page; whole words of high bytes mean another script.
        encoding = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
        if words := re.findall(rb"[\x80-\xff]{4,}", content[:1_000_000]):
            from charset_normalizer import from_bytes

            pages = ["cp1253", "cp1251", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]
            guess = from_bytes(b" ".join(words), cp_isolation=pages).best()
            encoding = guess.encoding if guess else encoding
        self.notice(f"{place}: not UTF-8, so read as {encoding}; if names look wrong, give --encoding")
        # One key cannot state two code pages.
        self.settled["encoding"] = encoding if self.settled.get("encoding", encoding) == encoding else None
        return encoding


def _bounded(stream: io.BufferedIOBase, place: str, keep: bool) -> bytes:
    blocks, size = [], 0
    while block := stream.read(1 << 22):
        maxima.BYTES.check(size := size + len(block), place)
        if keep:
            blocks.append(block)
    return b"".join(blocks)


def _unpacked(packed: bytes, place: str) -> bytes:
    # A gzip file does not state its size reliably, so it is measured before any of it is kept.
    _bounded(gzip.GzipFile(fileobj=io.BytesIO(packed)), place, keep=False)
    return gzip.decompress(packed)


def parse_document(text: str, place: str) -> Any:
    """JSON or TOML, told apart by content."""
    is_json = re.match(r"\s*(\{|\[\s*[{\[\]])", text) and not re.match(r"\s*\[\[\s*[A-Za-z]", text)
    is_json = is_json or place.lower().endswith(".json")
    maxima.NESTING.check(_depth(text), place)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = f"; {_BACKSLASHES}" if re.search(r"(?i)escape|hex value", str(error)) else ""
        raise InputError(f"{place}: not valid {'JSON' if is_json else 'TOML'}: {error}{hint}") from None


def _depth(text: str) -> int:
    """How deep the brackets go, outside strings."""
    marks = re.sub(rb"\\.", b"", text.encode(errors="replace")).translate(None, _UNMARKED)
    # Most strings hold no bracket, and go at once.
    brackets = np.frombuffer(re.sub(rb'"[^"\n]*"?|\n', b"", marks.replace(b'""', b"")), np.uint8)
    level = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1), dtype=np.int32)
    return int((level - np.minimum.accumulate(level).clip(None, 0)).max(initial=0))


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """While millions of lists are made that all stay in use, collecting garbage would take most of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key {next(key for key in keys if keys.count(key) > 1)!r} appears twice")
    return found


def require_format(document: Any, newest: int, place: str) -> None:
    """Checks the `format` key that every stored document starts with."""
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{place}: the key 'format' is missing; start the file with format = {newest}")
    stated = document["format"]
    if stated not in range(1, 1000) or stated is True:
        raise InputError(f"{place}: format should be the plain number {newest}, not {stated!r:.40}")
    if stated > newest:
        raise InputError(f"{place}: format = {stated!r}, but this locmip reads format {newest}; upgrade it")


class SavedBeside(InputError):
    """A file was locked, so what was meant for it stands in a new file beside it."""


def require_writable(path: Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuses a path that `write_atomically` cannot or must not write."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file")
        if path.exists() and any(os.path.exists(other) and path.samefile(other) for other in inputs):
            raise InputError(f"{path}: is an input file, which is never overwritten; choose another name")
        probe = _beside(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def require_unlocked(path: Path) -> None:
    """Windows cannot replace a file that Excel has open. Best to find that out before the work."""
    try:
        if path.is_file() and os.access(path, os.W_OK):
            path.open("r+b").close()
    except PermissionError:
        raise InputError(f"{path}: {_LOCKED}; close it there, or choose another name") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leaves either the old file or the whole new one, whatever happens midway."""
    draft = _beside(path)
    try:
        with draft.open("xb") as stream:
            stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        try:
            draft.replace(path.resolve())
        except PermissionError:
            names = (path.with_stem(f"{path.stem} ({number})") for number in itertools.count(2))
            spare = draft.rename(next(name for name in names if not name.exists()))
            raise SavedBeside(f"{path}: {_LOCKED}, so it was saved as {spare}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a folder: {error.strerror}") from None


def _beside(path: Path) -> Path:
    return path.resolve().with_name(f".locmip-{secrets.token_hex(6)}.part")
