"""The command line. It imports the library only inside commands, so that `--help` answers at once."""

from locmip.cli.commands import app


def main() -> None:
    app(prog_name="locmip")
