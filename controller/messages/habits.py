"""Brings messages, as MATLAB, Octave, LabVIEW and NumPy write them, to their plain form.

MATLAB's jsonencode writes a list of one as a scalar, [] for what is unset, null for NaN, and 1000000.0 for a whole
number. Nothing is checked here: whatever has no plain meaning is left as it came, for the forms to refuse.
"""

from typing import Any, TypeGuard

from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError

Message = dict[str, Any]

_UNSET: tuple[object, ...] = (None, [], "")
_SPARE = object()  # an element of a struct array that was never filled in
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
        if "gone" in plain:
            plain["gone"] = [_whole(name) for name in _listed(plain["gone"]) if name not in _UNSET]
        if "users" in message:
            plain["users"] = _users(message["users"])
    elif message.get("type") == "csi":
        _tidy_csi(plain)
    elif isinstance(values := message.get("values"), dict):
        if len(values) > limits.MAX_RESULTS:
            raise InputError(f"values: there are {len(values):,}. Send at most {limits.MAX_RESULTS} in one result.")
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
    one, other = [axis for axis in "xyz" if axis != up]
    for index, user in enumerate(users):
        if not isinstance(user, dict):
            continue
        if _is_blank(user.get(one, 0)) or _is_blank(user.get(other, 0)) or _is_nan(user.get(up)):
            lost.append(index)
        elif not tracking.is_rig_frame:
            if up != "z" and "z" not in user:
                raise InputError(f'users.{index}.z: missing. With [tracking] up = "{tracking.up}", z is on the floor.')
            if user.get(up) is None:
                user[up] = 0
            _move(user, tracking)
    # JSON has no NaN, so an update that holds nothing else is taken for a fault, and not for lost fixes.
    if len(lost) == len(users) and "gone" not in message and any(_is_nan(u.get(a)) for u in users for a in "xyz"):
        return []
    for index in lost:
        users[index] = {"id": users[index].get("id"), "x": 0, "y": 0}
    return lost


def _move(user: Message, tracking: Tracking) -> None:
    """As `Tracking.to_rig`, which NumPy makes too slow for a few users."""
    x, y, z = user.get("x"), user.get("y"), user.get("z")
    if _is_number(x) and _is_number(y) and _is_number(z):
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = tracking.axes_m
        x_m, y_m, z_m = tracking.offset_m
        user["x"] = x * xx + y * yx + z * zx + x_m
        user["y"] = x * xy + y * yy + z * zy + y_m
        user["z"] = x * xz + y * yz + z * zz + z_m


def _users(users: Any) -> Any:
    if isinstance(users, dict):
        count = len(users["id"]) if isinstance(users.get("id"), list) else 1
        users = _columns_as_rows(users, count) if 1 < count <= limits.MAX_USERS else [users]
    if not isinstance(users, list) or len(users) > limits.MAX_USERS:
        return users
    if len(users) == 1 and isinstance(users[0], list):  # a struct array, inside a cell
        return _users(users[0])
    tidy = [_user(user) if isinstance(user, dict) else user for user in users]
    return [user for user in tidy if user is not _SPARE]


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


def _user(user: Message) -> object:
    for key, value in user.items():
        if isinstance(value, list):
            user[key] = _scalar(value) if value else None
        elif key in ("sigma_m", "power_dbm") and _is_nan(value):
            user[key] = None
    if "id" in user:
        user["id"] = _whole(user["id"])
    return _SPARE if user.get("id", 0) is None and all(value is None for value in user.values()) else user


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


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _is_nan(value: Any) -> bool:
    return bool(value != value)


def _is_blank(value: Any) -> bool:
    return value is None or value == [] or value != value
