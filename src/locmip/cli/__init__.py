"""The command line. It imports the library only inside commands, so that `--help` answers at once."""

import gc

from locmip.cli.commands import app

_YOUNG_OBJECTS = 200_000


def main() -> None:
    # Start-up makes many objects that live to the end. Collecting among them, then and at exit, is wasted.
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        app(prog_name="locmip")
    finally:
        gc.freeze()
