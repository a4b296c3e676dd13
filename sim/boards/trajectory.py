"""A carriage's path as stretches of constant acceleration."""

import math
from typing import NamedTuple


class _Stretch(NamedTuple):
    start_s: float
    end_s: float
    x_m: float
    v_m_s: float
    a_m_s2: float

    def at(self, now_s: float) -> tuple[float, float]:
        t = now_s - self.start_s
        return self.x_m + (self.v_m_s + self.a_m_s2 * t / 2) * t, self.v_m_s + self.a_m_s2 * t


class Trajectory:
    """Where a carriage is at any time from its last order on. Every order starts from its present x and speed."""

    def __init__(self, x_m: float) -> None:
        self.end_s = -math.inf
        self._end_x_m = x_m
        self._stretches: list[_Stretch] = []
        self._earlier_m = 0.0

    def at(self, now_s: float) -> tuple[float, float]:
        """x and velocity."""
        for stretch in self._stretches:
            if now_s < stretch.end_s:
                return stretch.at(now_s)
        return self._end_x_m, 0.0

    def travel_m(self, now_s: float) -> float:
        """The distance covered so far. No stretch turns back, so each adds the distance between its ends."""
        begun = (s for s in self._stretches if s.start_s < now_s)
        return self._earlier_m + sum(abs(s.at(min(now_s, s.end_s))[0] - s.x_m) for s in begun)

    def freeze(self, now_s: float) -> float:
        """Stand at once. Returns the velocity that it had."""
        self._earlier_m = self.travel_m(now_s)
        self._end_x_m, v = self.at(now_s)
        self._stretches, self.end_s = [], now_s
        return v

    def brake(self, now_s: float, accel: float) -> None:
        self._ramp(self.freeze(now_s), 0.0, accel)

    def go(self, goal_m: float, now_s: float, speed: float, accel: float) -> None:
        """The quickest way to stand at the goal: over a distance d, v_peak = min(speed, √(accel·d + v²/2))."""
        v = self.freeze(now_s)
        ahead_m = goal_m - self._end_x_m
        if v * ahead_m < 0 or v * v / (2 * accel) > abs(ahead_m):
            self._ramp(v, 0.0, accel)
            v, ahead_m = 0.0, goal_m - self._end_x_m
        if peak := math.copysign(min(speed, math.sqrt(accel * abs(ahead_m) + v * v / 2)), ahead_m):
            self._ramp(v, peak, accel)
            self._extend((abs(goal_m - self._end_x_m) - peak * peak / (2 * accel)) / abs(peak), peak, 0.0)
            self._ramp(peak, 0.0, accel)
        self._end_x_m = goal_m

    def _ramp(self, v: float, to_v: float, accel: float) -> None:
        self._extend(abs(to_v - v) / accel, v, math.copysign(accel, to_v - v))

    def _extend(self, duration_s: float, v: float, a: float) -> None:
        if duration_s > 0:
            self._stretches.append(_Stretch(self.end_s, self.end_s + duration_s, self._end_x_m, v, a))
            self.end_s += duration_s
            self._end_x_m += (v + a * duration_s / 2) * duration_s
