"""What `ros2 topic echo --csv` prints: a message's fields in order, with no header."""

import math
from contextlib import suppress

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import Fix
from pinchloop.sim.traces.ros.poses import Pose
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import cells_of, is_lost, is_number, number_in

_POINT, _POSE, _COVARIANCE, _TWIST = 3, 7, 36, 6
_TRANSFORM = 4 + _POSE


class RosCsv(Parser):
    """sec,nanosec,frame_id, perhaps child_frame_id, then numbers, whose count tells the type."""

    format = "ros-csv"
    noun = "the CSV of a ROS 2 topic"
    has_cells = True

    @staticmethod
    def recognises(line: str) -> bool:
        with suppress(InputError):
            cells = cells_of(line)
            # Another table may begin with two counts and a name. Only a quaternion or a Unix time tells them apart.
            return bool(_poses(cells)) and (len(cells) > 3 + _POINT or number_in(cells[0]) > 9e8)
        return False

    def feed(self, line: str) -> list[Fix]:
        cells = cells_of(line)
        if sum(map(is_number, cells[:8])) < 3 and not (cells and is_number(cells[0])):
            return []  # a title or a warning
        return self.frames.fixes(_poses(cells))


def _poses(cells: list[str]) -> list[Pose]:
    if len(cells) < 3 + _POINT or is_number(cells[2]):
        raise InputError("the cells are not sec, nanosec, frame_id and a position.")
    if is_number(cells[3]) or (cells[3] and is_lost(cells[3])):
        t_ns, values = _stamp(cells), [number_in(cell) for cell in cells[3:]]
        if len(values) == _POINT:
            return [Pose(t_ns, cells[2], "", values)]
        if len(values) in (_POSE, _POSE + _COVARIANCE):
            return [Pose(t_ns, cells[2], "", _checked(values)[:3])]
        if len(values) % _POSE == 0:
            items = range(0, len(values), _POSE)
            return [Pose(t_ns, cells[2], str(n), _checked(values[at:])[:3]) for n, at in enumerate(items)]
    elif len(cells) == _TRANSFORM + 2 * _COVARIANCE + _TWIST:
        return [_transform(cells)._replace(rotation=None)]  # odometry
    elif len(cells) % _TRANSFORM == 0:
        return [_transform(cells[at:]) for at in range(0, len(cells), _TRANSFORM)]
    raise InputError(f"{len(cells)} cells are no point, pose, odometry or transform.")


def _transform(cells: list[str]) -> Pose:
    values = _checked([number_in(cell) for cell in cells[4:_TRANSFORM]])
    return Pose(_stamp(cells), cells[2], cells[3], values[:3], values[3:])


def _stamp(cells: list[str]) -> int | None:
    sec, nanosec = number_in(cells[0]), number_in(cells[1])
    if not (0 <= sec < 2**32 and 0 <= nanosec < 1e9) or sec % 1 or nanosec % 1:
        raise InputError("the first two cells are not whole seconds and nanoseconds.")
    return int(sec) * 10**9 + int(nanosec) or None


def _checked(pose: list[float]) -> list[float]:
    """Senders with no orientation leave it 0."""
    length = math.hypot(*pose[3:_POSE])
    if length and abs(length - 1) > 0.05:
        raise InputError("no quaternion follows the position.")
    return pose
