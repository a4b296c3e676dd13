"""Reads a rig file's TOML, and words what is wrong with it."""

import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.inputs.text import unicode_encoding

_MAX_BYTES = 16 * 2**20
_TYPOGRAPHY = frozenset("\u00a0\u202f“”‘’–−")  # what pasting from a document brings along


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `pinchloop init` writes a rig file.") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over 16 MiB, too large for a rig file. Is it the right file?")
    # A legacy code page does no harm in a comment. In a value it would, and is refused below.
    text = data.decode(unicode_encoding(data[:1024]), errors="replace")
    try:
        sections = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cure = "`pinchloop init` writes an example."
        if _TYPOGRAPHY.intersection(text):
            cure = "It has curly quotes, long dashes or no-break spaces: type plain ones in their place."
        raise InputError(f"{path} is not valid TOML: {error}. {cure}") from None
    if "\ufffd" in repr(sections):
        raise InputError(f"{path} has a value in a legacy code page. Save the file as UTF-8.")
    return sections


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """One line for each key that is wrong."""
    deepest: dict[tuple[int | str, ...], ErrorDetails] = {}  # a union reports each of its forms
    for detail in error.errors():
        key = detail["loc"][: 3 if detail["loc"][:1] == ("boards",) else 2]
        if key not in deepest or _depth(detail) > _depth(deepest[key]):
            deepest[key] = detail
    return "\n".join(_sentence(key, detail, model) for key, detail in deepest.items())


def _depth(detail: ErrorDetails) -> tuple[int, bool]:
    return len(detail["loc"]), not detail["type"].endswith("_type")


def _sentence(key: tuple[int | str, ...], detail: ErrorDetails, model: type[BaseModel]) -> str:
    if detail["type"] == "extra_forbidden":
        return _unknown_key(key, model)
    if detail["type"] == "value_error":
        return f"{_table(key)} {detail['ctx']['error']}.".strip()
    if key == ("version",):
        return f"version is {printable(detail['input'])}, and this release reads 1. Upgrade pinchloop."
    if len(key) == 1:
        return f"Write {key[0]} as a table, under the heading {_table(key)}."
    demand = detail["msg"].replace("Input should", "It should")
    return f"{_table(key[:-1])} {key[-1]} has {printable(repr(detail['input']))}. {demand}."


def _table(key: tuple[int | str, ...]) -> str:
    if not key:
        return ""
    return " ".join(["[[boards]]", *map(str, key[1:])]) if key[0] == "boards" else f"[{key[0]}]"


def _unknown_key(key: tuple[int | str, ...], model: type[BaseModel]) -> str:
    tables = {
        name: list(section.model_fields)
        for name, field in model.model_fields.items()
        for section in (field.annotation, *get_args(field.annotation))
        if section is not None and hasattr(section, "model_fields")
    }
    name = str(key[-1])
    known = tables[str(key[0])] if len(key) > 1 else list(model.model_fields)
    fault = f'{_table(key[:-1]) or "The rig"} has no key "{printable(name)}".'
    if homes := [table for table, keys in tables.items() if name in keys]:
        return f"{fault} It belongs under {_table((homes[0],))}."
    if nearest := get_close_matches(name.lower(), known, n=1, cutoff=0.5):
        return f'{fault} Did you mean "{nearest[0]}"?'
    return f"{fault} Its keys are {', '.join(known)}."
