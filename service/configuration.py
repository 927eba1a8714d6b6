"""Reads the configuration file as people really save it, and says what is wrong with it by key."""

import codecs
import difflib
import logging
import re
import tomllib
import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from drivetrain.description.source import SOURCE_KINDS
from drivetrain.errors import InputError
from service.settings import Settings

log = logging.getLogger(__name__)
MOST_BYTES = 8 * 2**20
MOST_ERRORS_SHOWN = 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_settings(path: Path) -> Settings:
    text = _read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None
    _anchor_files(document, path.parent)
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        lines = dict.fromkeys(_explain(each) for each in error.errors()[:MOST_ERRORS_SHOWN])
        raise InputError("\n  ".join([f"{path} cannot be used:", *lines])) from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the configuration {path}: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_BYTES // 2**20} MB for a configuration")
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8"
    try:
        text = data.decode(next((name for mark, name in _MARKS if data.startswith(mark)), unmarked))
    except UnicodeError:
        # Western text has its accents one by one. A run of such bytes is another script, or UTF-8 with a flaw.
        if re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]", data):
            raise InputError(f"{path} is in an encoding that cannot be told: save it as UTF-8") from None
        log.warning("%s is not UTF-8, and is read as Windows-1252", path)
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _hint(text: str, message: str) -> str:
    """Never the line itself, where someone may have put a password."""
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1].partition("#")[0] if found else ""
    if re.search("[“”‘’]", line):
        return '. The line has typographic quotes: write plain ones (")'
    if re.search(r"=\s*-?\d+,\d", line):
        return ". Write numbers with a decimal point"
    return ". The line has a no-break space: write a plain one" if "\xa0" in line else ""


def _anchor_files(document: dict[str, Any], folder: Path) -> None:
    """A file that the configuration names is found from the configuration's own folder."""
    for table in document.values():
        for key, value in table.items() if isinstance(table, dict) else ():
            if key.endswith("_file") and isinstance(value, str):
                table[key] = str(folder / value)
    for source in _sources_in(document):
        for key, value in source.items():
            if (key == "path" or key.endswith("_file")) and isinstance(value, str):
                source[key] = str(folder / value)
    if isinstance(webhooks := document.get("webhooks"), dict):
        _anchor_files({name: table for name, table in webhooks.items() if name != "webhooks"}, folder)


def _sources_in(document: dict[str, Any]) -> list[dict[str, Any]]:
    """The document has not been checked yet."""
    mills = document["mills"].values() if isinstance(document.get("mills"), dict) else ()
    lists = (mill["sources"] for mill in mills if isinstance(mill, dict) and isinstance(mill.get("sources"), list))
    return [source for sources in lists for source in sources if isinstance(source, dict)]


def _explain(error: ErrorDetails) -> str:
    place = [step for step in error["loc"] if step != "[key]"]
    # pydantic puts a source's kind after its number.
    shown = [step for at, step in enumerate(place) if not (at == 4 and place[2] == "sources")]
    path, given = ".".join(map(str, shown)), error["input"]
    if error["type"] in ("union_tag_invalid", "union_tag_not_found"):
        return f"{path}.kind: expected one of {', '.join(SOURCE_KINDS)}"
    if error["type"] == "value_error":
        return ".".join(filter(None, (path, str(error["ctx"]["error"]))))
    if error["type"] == "missing":
        return f"{path}: this key is required"
    if error["type"] == "extra_forbidden":
        if "password" in str(place[-1]) or "secret" in str(place[-1]):
            return f"{path}: unknown key. Secrets come from the environment or a secret file, never from here"
        keys = _keys_of(place[:-1])
        close = difflib.get_close_matches(str(place[-1]), keys, 1)
        return f"{path}: unknown key. " + (
            f"Did you mean {close[0]}?" if close else f"Expected one of {', '.join(keys)}"
        )
    if error["type"] == "string_pattern_mismatch" and "[key]" in error["loc"]:
        return f"{path}: expected a name of up to 40 letters, digits, _ and -"
    expected = re.sub(r"^\w+ should (be|have|match) ", "expected ", error["msg"])
    expected = re.sub(r"a valid dictionary( or instance of \w+)?", "a table", expected).replace(" after validation", "")
    return f"{path}: {expected}" + ("" if isinstance(given, dict | list) else f", got {repr(given)[:60]}")


def _keys_of(place: list[str | int]) -> list[str]:
    table: type[BaseModel] = Settings
    steps = iter(place)
    for step in steps:
        if step == "sources":
            next(steps)
            table = SOURCE_KINDS[str(next(steps))]
            continue
        kinds = [table.model_fields[str(step)].annotation]
        while not (isinstance(kind := kinds.pop(), type) and issubclass(kind, BaseModel)):
            if typing.get_origin(kind) in (dict, list):
                next(steps)
            kinds += typing.get_args(kind)
        table = kind
    return list(table.model_fields)
