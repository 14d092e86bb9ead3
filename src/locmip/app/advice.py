"""Messages for the page. Where one names a flag of the command line, the page gets a button or a list in its place."""

import re
import shlex
from collections.abc import Iterator
from typing import Any

from locmip.app.form import path_of_flag
from locmip.app.question import Question, without_folder
from locmip.app.roles import role_in_words

_VALUE = r"""(?:"[^"]*"|'[^']*')+|\S*[^\s;,)]"""
_CHOICE = rf"--(column|sheet|where|sites|decimal|direction|format) ({_VALUE})"
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
"""What a message quotes is the user's own text, and no advice."""
_FLAG = r"(?P<flag>--[a-z][a-z-]*|-p\b)(?: [A-Z]+\b)?"
_FLAGS = re.compile(rf"{_QUOTED}|(?<![\w-])(?:(?P<choices>{_CHOICE}(?: {_CHOICE})*)|{_FLAG})")
_OPEN = "NAME"
"""In a message, this stands for what only the user knows."""
_MOST_OPTIONS = 300
_WORDS = {
    "allow more time, or use --method auto": "allow more time",
    "The command `locmip explain` looks": "“What each rule costs” looks",
    " (facilities.count)": "",
    "a valid integer, unable to parse string as an integer": "a whole number",
    "a valid integer, got a number with a fractional part": "a whole number",
    "a valid number": "a plain number, such as 1200.5",
}

Part = str | dict[str, Any]
"""A text; a `field` of the form with its `label`; or `options`, each with a `label` and the `changes` that it makes."""


def message(text: str, question: Question) -> dict[str, Any]:
    text = without_folder(text, question.reading.folder)
    for old, new in _WORDS.items():
        text = text.replace(old, new)
    parts: list[Part] = []
    plain, start = text.removeprefix("warning: "), 0
    for found in _FLAGS.finditer(plain):
        own = list(_controls(found["choices"], question)) if found["choices"] else []
        if found["flag"] and (field := path_of_flag(found["flag"])):
            own = [{"field": field[0], "label": field[1]}]
        if own:
            verb = "see" if found["flag"] else "choose"
            parts += [re.sub(r"\b(give|choose with) $", f"{verb} ", plain[start : found.start()]), *own]
            start = found.end()
    return {"warns": plain != text, "parts": [*parts, plain[start:]]}


def _controls(flags: str, question: Question) -> Iterator[Part]:
    """One button for all the flags that have a value, and a list for each that leaves it open."""
    labels, changes = list[str](), dict[str, Any]()
    lists = []
    for flag, quoted in re.findall(_CHOICE, flags):
        value = shlex.split(quoted)[0] if quoted[0] in "\"'" and quoted[0] == quoted[-1] != quoted else quoted
        if flag in ("column", "sheet", "where"):
            name, sign, value = value.partition("=")
            name, value = (name, value) if sign else ("customers", name)
            key = f"{'columns' if flag == 'column' else flag}.{name}"
            if value == _OPEN and flag != "where":
                lists.append(_list(question, flag, name, key, changes.pop(key, None)))
                continue
            changes[key] = value
            labels.append(_in_words(flag, name, value))
        elif (flag, value) == ("format", "matrix"):
            changes |= {"customers": None, "matrix": question.setup.input}
            labels.append("read it as distances")
        elif (flag, value) == ("sites", "customers") or flag in ("decimal", "direction"):
            changes["transport.direction" if flag == "direction" else flag] = value
            labels.append(f"{flag}: {value}")
    if changes:
        yield {"options": [{"label": ", ".join(labels), "changes": changes}]}
    yield from lists


def _in_words(flag: str, name: str, value: str) -> str:
    if flag == "sheet":
        return f"“{value}” as the {name}"
    if flag == "where":
        return f"only rows with {name.rpartition('.')[2]} = {value}"
    role = role_in_words(name.rpartition(".")[2])
    return f"“{value}” as {role}" if value else f"no column for {role}"


def _list(question: Question, flag: str, name: str, key: str, joined: str | None) -> Part:
    """The columns or the sheets to choose from. A sheet may be `joined` to one that is chosen already."""
    reading = question.reading
    if flag == "sheet":
        label, values = "a sheet", [title for titles in reading.parts.values() for title in titles]
    else:
        owner, _, role = name.rpartition(".")
        # The table that was read last is the one that a message without a table's name is most likely about.
        usual = "matrix" if role in ("customer", "site", "distance") else "customers"
        table = reading.tables.get(owner or usual) or next(reversed(reading.tables.values()), None)
        label, values = role_in_words(role), list(map(table.label, range(len(table.header)))) if table else []
    options = [
        {"label": value, "changes": {key: [joined, value] if joined else value}}
        for value in values[:_MOST_OPTIONS]
        if value != joined
    ]
    return {"label": label, "options": options}
