"""ROS's tree of frames (TF): where each frame is in the root's coordinates, and which frames are users."""

import math
import re
from collections.abc import Iterator, Sequence

from pinchloop.controller.inputs.errors import printable
from pinchloop.sim.traces.reading.fixes import Fix
from pinchloop.sim.traces.ros.poses import Pose

_PLACE = re.compile(r"(?:.*[/_])?(?:earth|world|map|odom)(?:_(?:combined|frame|ned|enu))?")  # REP 105
_BASE = re.compile(r"(?:.*[/_])?base(?:_link|_footprint)?")
_MAX_DEPTH = 64  # so that a loop of frames ends


class Frames:
    """Turns poses into fixes. A transform is carried up to the root through the latest of those above it."""

    def __init__(self) -> None:
        self._links: dict[str, Pose] = {}
        self._parents: set[str] = set()
        self._static: set[str] = set()
        self._moved: set[str] = set()
        self._roots: set[str] = set()

    def fixes(self, poses: Sequence[Pose], static: bool = False) -> list[Fix]:
        """poses: those of one message. static: they come from /tf_static."""
        for pose in poses:
            if pose.rotation is not None and not math.isnan(sum(pose.position) + sum(pose.rotation)):
                name = _plain(pose.name)
                if name in self._links and tuple(self._links[name].position) != tuple(pose.position):
                    self._moved.add(name)
                self._links[name] = pose
                self._parents.add(_plain(pose.frame))
                if static:
                    self._static.add(name)
        return [] if static else [self._in_root(pose) for pose in poses]

    def is_user(self, name: str, frame: str) -> bool:
        """Whether a fix is of a body, not of a place or a body's part, and is in what has turned out to be the root."""
        if name not in self._links:
            return True
        above = [_plain(link.frame) for link in self._chain(name)]
        return frame not in self._links and self._is_body(name) and not any(map(self._is_body, above[:-1]))

    def notes(self) -> list[str]:
        others = [name for name in self._links if name not in self._static and not self.is_user(name, "")]
        notes = {
            "These frames are places or parts of a body, and no users": others,
            "Fixes from before these frames were placed are left out": sorted(self._roots & self._links.keys()),
        }
        return [f"{what}: {printable(', '.join(names), 200)}" for what, names in notes.items() if names]

    def _is_body(self, name: str) -> bool:
        if name in self._static or _PLACE.fullmatch(name):
            return False
        # ROS 1 repeats fixed transforms on /tf, such as that from a room to its tracker.
        return name not in self._parents or name in self._moved or bool(_BASE.fullmatch(name))

    def _chain(self, name: str) -> Iterator[Pose]:
        for _ in range(_MAX_DEPTH):
            if name not in self._links:
                return
            yield self._links[name]
            name = _plain(self._links[name].frame)

    def _in_root(self, pose: Pose) -> Fix:
        position, frame = pose.position, _plain(pose.frame)
        if pose.rotation is None:
            return Fix(pose.t_ns, pose.name, position, frame)
        for link in self._chain(frame):
            turned = _turned(position, link.rotation or (0, 0, 0, 1))
            position, frame = [a + b for a, b in zip(turned, link.position, strict=True)], _plain(link.frame)
        self._roots.add(frame)
        return Fix(pose.t_ns, _plain(pose.name), position, frame)


def _plain(frame: str) -> str:
    """ROS 1 allows a slash in front."""
    return frame.lstrip("/")


def _turned(position: Sequence[float], rotation: Sequence[float]) -> tuple[float, float, float]:
    """p + 2·q × (q × p + w·p) / |q|², for the quaternion (q, w)."""
    (px, py, pz), (x, y, z, w) = position, rotation
    scale = 2 / (x * x + y * y + z * z + w * w or 1)
    a, b, c = y * pz - z * py + w * px, z * px - x * pz + w * py, x * py - y * px + w * pz
    return px + scale * (y * c - z * b), py + scale * (z * a - x * c), pz + scale * (x * b - y * a)
