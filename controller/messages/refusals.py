"""Words what is wrong with a message: the field, what came, what was expected, and the cure."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import ValidationError

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.messages.forms import CommandName

_ID = f"a whole number, or text of 1 to {limits.MAX_ID_CHARACTERS} characters"
_AXIS = "Give a number, with no quotes, or null for a lost fix."
CURES = {
    "type": 'Give "positions", "csi" or "result".',
    "positions": f'Give a list of at most {limits.MAX_USERS} users, each like {{"id": "a", "x": 3.1, "y": -2}}.',
    "users": f"List 1 to {limits.MAX_USERS} ids, in the order of the gains' columns. Each is {_ID}.",
    "id": f"Give {_ID}.",
    "gone": f"List at most {16 * limits.MAX_USERS} ids. Each is {_ID}.",
    "x": _AXIS,
    "y": _AXIS,
    "z": "Give a number, with no quotes.",
    "sigma_m": "Give the error on each axis in metres, from 0 up, or leave it out.",
    "power_dbm": "Give a power in dBm, from -200 to 100, or leave it out.",
    "seq": "Give a whole number, or leave it out.",
    "t": "Give a number of seconds on the sender's clock, or leave it out.",
    "source": f"Give text of at most {limits.MAX_ID_CHARACTERS} characters.",
    "slots": "Give one slot per waveguide: a whole number, counted from 0, or null.",
    "noise_var": "Give a positive number, or one per waveguide, in the gains' units squared. "
    "Octave's jsonencode writes 0 for less than 1e-15: there, scale the gains up.",
    "dtype": 'Give "complex64" or "complex128", with the gains in a further frame.',
    "order": 'Give "row-major" or "column-major".',
    "values": f'Give at most {limits.MAX_RESULTS} names, each with one finite number, like {{"evm_db": -19.5}}.',
    "command": f"Give one of {', '.join(get_args(CommandName))}.",
    "label": f'Send {{"command": "mark", "label": "door open"}}, in at most {limits.MAX_LABEL_CHARACTERS} characters.',
    "name": 'Send {"command": "policy", "name": "parked"}.',
}


def of(error: ValidationError, kind: object) -> InputError:
    """The first fault, as `users.0.x: it is "3.1". Give a number…`. kind: the message's type, or "command"."""
    details = error.errors()
    if details[0]["type"].startswith("union_tag"):
        return InputError(f"type: {'missing' if kind is None else f'it is {shown(kind)}'}. {CURES['type']}")
    place = details[0]["loc"][: 1 if kind == "command" else 2]
    detail = max((each for each in details if each["loc"][: len(place)] == place), key=lambda each: len(each["loc"]))
    if kind == "positions":
        detail = details[0]
    path = [part for part in detail["loc"][kind != "command" :] if isinstance(part, int) or part in CURES]
    key = "values" if path[0] == "values" else next(part for part in reversed(path) if isinstance(part, str))
    cure = CURES["positions" if (kind, key) == ("positions", "users") else key]
    if key == "values":
        path = [key]
    if key in ("x", "y", "z") and detail["type"].endswith("_than_equal"):
        cure = (
            f"That is over {limits.MAX_COORDINATE_M / 1000:g} km away. If the tracker sends millimetres, "
            'set [tracking] unit = "mm". If its origin is far off, fit its frame with `pinchloop align`.'
        )
    fault = "missing" if detail["type"] == "missing" else f"it is {shown(detail['input'])}"
    return InputError(f"{'.'.join(map(str, path))}: {fault}. {cure}")


def not_json(body: bytes, why: str) -> InputError:
    cure = "Send one JSON object in each message, as UTF-8, with double quotes and decimal points."
    if re.search(rb'[{,]"users"[,}]', body[:4096]):
        cure = "Octave's jsonencode breaks on an empty struct array. Set users to [] when there are none."
    elif re.match(rb"[\w/.-]+\s*\{", body[:256]):
        cure = "Send the topic as a frame of its own, or leave it out."
    return InputError(f"message: it is not JSON ({printable(why, 200)}). {cure}")


def refuse_repeats(ids: Sequence[str | int]) -> None:
    names = list(map(str, ids))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f'users: "{printable(twice)}" is listed twice. List each user once.')


def shown(value: Any) -> str:
    """A JSON value in a few words, whatever its size."""
    if isinstance(value, list):
        return f"a list of {len(value):,}"
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, str):
        return f'"{printable(value, 40)}"'
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.9g}"
    return "a huge number" if isinstance(value, int) and abs(value) > 1e30 else json.dumps(value)
