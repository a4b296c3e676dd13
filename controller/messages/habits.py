"""Brings messages, as MATLAB, Octave, LabVIEW and NumPy write them, to their plain form.

MATLAB's jsonencode writes a list of one as a scalar, [] for what is unset, null for NaN, and 1000000.0 for a whole
number. Nothing is checked here: whatever has no plain meaning is left as it came, for the forms to refuse.
"""

import math
from typing import Any

from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError

Message = dict[str, Any]

_UNSET: tuple[object, ...] = (None, [], "")
_ORDERS = {"C": "row-major", "F": "column-major"}
_USER_KEYS = ("id", "x", "y", "z", "sigma_m", "power_dbm")


def plain_update(message: Message) -> Message:
    plain = {key: value for key, value in message.items() if value not in _UNSET}
    if "seq" in plain:
        plain["seq"] = _whole(plain["seq"])
    source = _whole(_scalar(plain.pop("source", None)))
    if type(source) in (str, int):  # any other is a field of the sender's own
        plain["source"] = str(source)
    if message.get("type") == "positions":
        plain["gone"] = [_whole(name) for name in _listed(plain.get("gone", [])) if name not in _UNSET]
        if not plain["gone"]:
            del plain["gone"]
        if "users" in message:
            plain["users"] = _users(message["users"])
    elif message.get("type") == "csi":
        _tidy_csi(plain)
    elif isinstance(values := message.get("values"), dict):
        known = {name: value for name, value in values.items() if not _is_blank(value)}
        plain["values"] = {name: int(value) if isinstance(value, bool) else value for name, value in known.items()}
    return plain


def plain_command(message: Message) -> Message:
    plain = {key: value for key, value in message.items() if value not in _UNSET}
    for key, owner in (("label", "mark"), ("name", "policy")):
        if plain.get("command") != owner:
            plain.pop(key, None)  # a field of the sender's own must not stand in a stop's way
    if type(plain.get("label")) in (int, float):
        plain["label"] = str(_whole(plain["label"]))
    if "slots" in plain:
        plain["slots"] = _slots(plain["slots"])
    return plain


def place_users(message: Message, tracking: Tracking) -> list[int]:
    """Put each user in the rig's frame, and return the indices of those who have no fix."""
    users, lost = message.get("users"), []
    if not isinstance(users, list) or len(users) > limits.MAX_USERS:
        return []
    up = tracking.up[-1]
    floor = [axis for axis in "xyz" if axis != up]
    for index, user in enumerate(users):
        if not isinstance(user, dict):
            continue
        if any(_is_blank(user.get(axis, 0)) for axis in floor) or _is_nan(user.get(up)):
            lost.append(index)
        elif not tracking.is_rig_frame:
            if up != "z" and "z" not in user:
                raise InputError(f'users.{index}.z: missing. With [tracking] up = "{tracking.up}", z is on the floor.')
            _move(user, up, tracking)
    # JSON has no NaN, so an update that holds nothing else is taken for a fault, and not for lost fixes.
    if len(lost) == len(users) and "gone" not in message and any(_is_nan(u.get(a)) for u in users for a in "xyz"):
        return []
    for index in lost:
        users[index] = {"id": users[index].get("id"), "x": 0, "y": 0}
    return lost


def _move(user: Message, up: str, tracking: Tracking) -> None:
    has_height = user.get(up) is not None
    xyz = [user.get(axis) if has_height or axis != up else 0 for axis in "xyz"]
    if all(isinstance(value, float) or (type(value) is int and abs(value) < 2**63) for value in xyz):
        x, y, z = xyz
        for name, offset_m, of_x, of_y, of_z in zip("xyz", tracking.offset_m, *tracking.axes_m, strict=True):
            user[name] = x * of_x + y * of_y + z * of_z + offset_m
    elif not has_height:
        user[up] = 0  # so that the refusal names the axis that is wrong


def _users(users: Any) -> Any:
    if isinstance(users, dict):
        count = len(users["id"]) if isinstance(users.get("id"), list) else 1
        users = _columns_as_rows(users, count) if 1 < count <= limits.MAX_USERS else [users]
    if not isinstance(users, list) or len(users) > limits.MAX_USERS:
        return users
    if len(users) == 1 and isinstance(users[0], list):  # a struct array, inside a cell
        return _users(users[0])
    tidy = [_user(user) if isinstance(user, dict) else user for user in users]
    return [user for user in tidy if not isinstance(user, dict) or not _is_spare(user)]


def _columns_as_rows(columns: Message, count: int) -> list[Message]:
    """One struct of arrays: {"id": [1, 2], "x": [3.1, 8], …}. A number may serve for all, except on the floor."""
    rows: list[Message] = [{} for _ in range(count)]
    for key in filter(columns.__contains__, _USER_KEYS):
        values = columns[key]
        if values in _UNSET or (not isinstance(values, list) and key not in ("x", "y")):
            values = [values] * count
        if not isinstance(values, list) or len(values) != count:
            raise InputError(f"users.{key}: there are {count} ids. Give as many values, or one object for each user.")
        for row, value in zip(rows, values, strict=True):
            row[key] = value
    return rows


def _user(user: Message) -> Message:
    tidy = {key: None if user[key] == [] else _scalar(user[key]) for key in _USER_KEYS if key in user}
    if "id" in tidy:
        tidy["id"] = _whole(tidy["id"])
    for key in ("sigma_m", "power_dbm"):
        if _is_nan(tidy.get(key)):
            del tidy[key]
    return tidy


def _is_spare(user: Message) -> bool:
    """An element of a struct array that was never filled in."""
    return "id" in user and all(value is None for value in user.values())


def _tidy_csi(message: Message) -> None:
    if "users" in message:
        message["users"] = [_whole(name) for name in _listed(message["users"])]
    if "slots" in message:
        message["slots"] = _slots(message["slots"])
    if "dtype" not in message:
        message.pop("order", None)
    elif isinstance(order := message.get("order"), str):
        message["order"] = _ORDERS.get(order, order)
    slots, noise_var = message.get("slots"), message.get("noise_var")
    if slots and isinstance(noise_var, list) and len(noise_var) == len(slots):
        pairs = zip(slots, noise_var, strict=True)
        message["noise_var"] = [1 if slot is None and (_is_blank(each) or each == 0) else each for slot, each in pairs]


def _slots(slots: Any) -> list[Any]:
    return [None if _is_blank(slot) else _whole(slot) for slot in _listed(slots)]


def _listed(value: Any) -> list[Any]:
    value = _scalar(value)
    return value if isinstance(value, list) else [value]


def _scalar(value: Any) -> Any:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _is_blank(value: Any) -> bool:
    return value is None or value == [] or _is_nan(value)
