"""Finds the poses in a ROS message by its fields, so that a lab's own types work too."""

from collections.abc import Sequence
from typing import Any, NamedTuple

_HOLDERS = ("pose", "position", "point", "transform", "translation")
_NAMES = ("child_frame_id", "name", "rigid_body_name", "subject_name", "marker_name", "id", "track_id", "tag_id")


class Pose(NamedTuple):
    t_ns: int | None
    frame: str
    name: str
    position: Sequence[float]
    rotation: Sequence[float] | None = None
    """x, y, z and w. Only a transform has one: it is a link in the tree of frames."""


def poses_in(message: Any) -> list[Pose]:
    """message: any object with the fields as attributes. The items of an array are named, or else numbered."""
    t_ns, frame = _header(message)
    if pose := _pose(message, t_ns, frame, ""):
        return [pose]
    names = getattr(message, "name", None)  # Gazebo's ModelStates has names and poses side by side
    for items in vars(message).values():
        if isinstance(items, list) and items and _place(items[0]):
            if hasattr(items[0], "header") and not _name(items[0]):
                return []  # a path: one user's past or plan
            own = names if isinstance(names, list) and len(names) == len(items) else range(len(items))
            poses = (_pose(item, *_header(item, t_ns, frame), str(name)) for item, name in zip(items, own, strict=True))
            return list(filter(None, poses))
    return []


def _header(message: Any, t_ns: int | None = None, frame: str = "") -> tuple[int | None, str]:
    """A stamp of 0 was never set."""
    header = getattr(message, "header", None)
    if (stamp := getattr(header, "stamp", None)) is not None:
        sec, nanosec = (stamp.secs, stamp.nsecs) if hasattr(stamp, "secs") else (stamp.sec, stamp.nanosec)
        t_ns = int(sec) * 10**9 + int(nanosec) or t_ns
    return t_ns, getattr(header, "frame_id", "") or frame


def _pose(message: Any, t_ns: int | None, frame: str, name: str) -> Pose | None:
    if (place := _place(message)) is None:
        return None
    position = (
        (float(place.x), float(place.y), float(place.z)) if hasattr(place, "z") else (float(place.x), float(place.y))
    )
    turn = getattr(getattr(message, "transform", None), "rotation", None)
    rotation = turn and (float(turn.x), float(turn.y), float(turn.z), float(turn.w))
    return Pose(t_ns, frame, _name(message) or name, position, rotation)


def _place(message: Any) -> Any:
    """What holds x and y."""
    for field in _HOLDERS:
        if (inner := getattr(message, field, None)) is not None:
            return _place(inner)
    return message if hasattr(message, "x") and hasattr(message, "y") and not hasattr(message, "w") else None


def _name(message: Any) -> str:
    for field in _NAMES:
        if (name := getattr(message, field, "")) != "":
            return str(name)
    return ""
