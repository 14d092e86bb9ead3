import openpyxl
import pytest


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
def saved(tmp_path):
    """Writes one file just as it is given, and returns its path."""

    def save(content, name="input"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
