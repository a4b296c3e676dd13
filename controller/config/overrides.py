"""Changes a rig's keys from the command line: KEY=VALUE, such as control.beam_width=16."""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError, printable

_FORM = "Write TABLE.KEY=VALUE, such as control.beam_width=16 or boards.0.port=/dev/ttyUSB0."


def overridden(rig: Rig, settings: Iterable[str], flag: str = "--set") -> Rig:
    """The rig with each KEY=VALUE applied. Paths in them are relative to the current folder."""
    return with_keys(rig, {key: read_value(text) for key, text in (split(each, flag) for each in settings)}, flag)


def with_keys(rig: Rig, values: Mapping[str, Any], flag: str = "--set") -> Rig:
    """The rig with dotted keys changed. They are checked together, since one may only make sense with another."""
    sections = rig.model_dump(exclude_unset=True)
    for key, value in values.items():
        _assign(sections, key, value, flag)
    try:
        return Rig(**sections) if values else rig
    except InputError as error:
        raise InputError("\n".join(f"{flag}: {line}" for line in str(error).splitlines())) from None


def split(setting: str, flag: str = "--set") -> tuple[str, str]:
    """KEY=VALUE's key, and its value as text."""
    key, _, text = map(str.strip, setting.partition("="))
    if not key or not text:
        raise InputError(f'{flag} has "{printable(setting)}". {_FORM}')
    return key, text


def read_value(text: str) -> Any:
    """A value as the rig file would have it, except that text needs no quotes, and .5 and True will do."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text.lower() if text.lower() in ('true', 'false') else text}")["value"]
    with suppress(ValueError):
        return float(text)
    return text


def _assign(sections: dict[str, Any], key: str, value: Any, flag: str) -> None:
    holder: Any = sections
    parts = key.split(".")
    for depth, part in enumerate(parts, 1):
        place: str | int = part
        if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
            place = int(part)
        elif not isinstance(holder, dict) or part.isdecimal():
            raise InputError(f"{flag}: the rig file has no {printable('.'.join(parts[:depth]))}. {_FORM}")
        if depth == len(parts):
            holder[place] = value
        else:
            holder = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
