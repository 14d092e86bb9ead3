import shlex

import openpyxl
import pytest
from typer.testing import CliRunner

from locmip.cli.commands import app


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes files into the current folder: text with / between its lines, or a workbook as a dict of such."""
    monkeypatch.chdir(tmp_path)

    def write(named):
        for name, content in named.items():
            if isinstance(content, bytes):
                (tmp_path / name).write_bytes(content)
            elif isinstance(content, str):
                (tmp_path / name).write_text(content.replace(" / ", "\n") + "\n")
            else:
                book = openpyxl.Workbook(write_only=True)
                for title, text in content.items():
                    sheet = book.create_sheet(title)
                    for line in text.split(" / "):
                        sheet.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
                book.save(tmp_path / name)

    return write


@pytest.fixture
def run():
    def running(line):
        done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        return done.exit_code, done.stdout, done.stderr

    return running
