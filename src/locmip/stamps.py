"""What a cached kernel was compiled from."""

import hashlib
import re
from functools import cache
from pathlib import Path

_IMPORT = re.compile(rb"^[ \t]*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


@cache
def source_stamp(module: str, path: Path) -> str:
    """A hash of the module's file and of every file of its package that it imports, at any remove.

    A kernel holds the code and the constants that it uses, and all of those come from these files.
    """
    root = path.parents[min(module.count("."), len(path.parents) - 1)]
    files = [path]
    for file in files:
        files.extend([found for found in _imported(file, root) if found not in files])
    return hashlib.sha256(b"".join(map(_digest, files))).hexdigest()


@cache
def _digest(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).digest()


@cache
def _imported(file: Path, root: Path) -> list[Path]:
    names = []
    for source, members, plain in _IMPORT.findall(file.read_bytes()):
        names += [source or plain, *(source + b"." + member for member in re.findall(rb"\w+", members))]
    paths = (root / (name.decode().strip(".").replace(".", "/") + ".py") for name in dict.fromkeys(names))
    return [path for path in paths if path.is_file()]
