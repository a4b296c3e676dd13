"""Open-loop axes that start and stop together. Lengths are in mm."""

import math
from collections.abc import Sequence

from pinchloop.sim.boards.trajectory import Trajectory


class Gantry:
    """The steps that the board has counted, and where the carriages truly are. A jam or a reboot parts the two."""

    def __init__(self, start_mm: Sequence[float]) -> None:
        self.jammed: frozenset[int] = frozenset()
        self._path = Trajectory(0.0)
        self._origin_mm = list(start_mm)
        self._heading = [0.0] * len(start_mm)
        self._accel = 1.0
        self._marked_count_mm, self._marked_true_mm = list(start_mm), list(start_mm)
        self._marked_travel_mm = 0.0

    @property
    def end_s(self) -> float:
        return self._path.end_s

    def count_mm(self, now_s: float) -> list[float]:
        along = self._path.at(now_s)[0]
        return [origin + along * share for origin, share in zip(self._origin_mm, self._heading, strict=True)]

    def true_mm(self, now_s: float) -> list[float]:
        return [
            self._marked_true_mm[axis] + (0 if axis in self.jammed else count - self._marked_count_mm[axis])
            for axis, count in enumerate(self.count_mm(now_s))
        ]

    def speed_mm_s(self, now_s: float) -> float:
        return self._path.at(now_s)[1]

    def travel_mm(self, now_s: float) -> float:
        pairs = zip(self.true_mm(now_s), self._marked_true_mm, strict=True)
        return self._marked_travel_mm + sum(abs(now - marked) for now, marked in pairs)

    def go(
        self, goal_mm: Sequence[float], feed: float, speeds: Sequence[float], accels: Sequence[float], now_s: float
    ) -> int:
        """From rest along a straight line, within each axis's limits. Returns how many axes move."""
        self.freeze(now_s)
        length = math.dist(self._origin_mm, goal_mm)
        if length < 1e-6:
            return 0
        self._heading = [(goal - origin) / length for goal, origin in zip(goal_mm, self._origin_mm, strict=True)]
        shares = {axis: abs(share) for axis, share in enumerate(self._heading) if abs(share) * length > 1e-7}
        self._accel = min(accels[axis] / share for axis, share in shares.items())
        self._path.go(length, now_s, min(feed, *(speeds[axis] / share for axis, share in shares.items())), self._accel)
        return len(shares)

    def brake(self, now_s: float) -> None:
        self._path.brake(now_s, self._accel)

    def freeze(self, now_s: float, count_mm: Sequence[float] | None = None) -> None:
        """Stand at once, and count on from `count_mm` if it is given."""
        self._mark(now_s)
        self._origin_mm = self._marked_count_mm = list(count_mm or self._marked_count_mm)
        self._path = Trajectory(0.0)
        self._path.freeze(now_s)

    def jam(self, axes: frozenset[int], now_s: float) -> None:
        self._mark(now_s)
        self.jammed = axes

    def _mark(self, now_s: float) -> None:
        self._marked_travel_mm, self._marked_true_mm = self.travel_mm(now_s), self.true_mm(now_s)
        self._marked_count_mm = self.count_mm(now_s)
