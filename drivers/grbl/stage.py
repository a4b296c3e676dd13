"""A board's waveguides as Grbl axes: slots to machine coordinates and back. Lengths here are Grbl's millimetres."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence

from pinchloop.drivers.grbl import survey
from pinchloop.drivers.grbl.survey import Profile
from pinchloop.drivers.interface.board import BoardSpec


class Rails:
    """What the rig file says. Raises ValueError unless each waveguide has an axis to itself."""

    def __init__(self, spec: BoardSpec) -> None:
        count = len(spec.slot_x_m)
        self.spec = spec
        self.axes = spec.axes or tuple(survey.AXES[:count])
        self._offset_m = spec.offset_m or (0.0,) * count
        self._direction = spec.direction or (1,) * count
        if len(set(self.axes)) < count:
            raise ValueError(
                f"{spec.name} has the axes {', '.join(self.axes)} for {count} waveguides. "
                "Give each an axis of its own, on more boards if need be."
            )

    def slot_mm(self, waveguide: int, slot: int) -> float:
        """1000 · (offset_m + direction · x)"""
        return 1000 * (self._offset_m[waveguide] + self._direction[waveguide] * self.spec.slot_x_m[waveguide][slot])

    def x_m(self, waveguide: int, at_mm: float) -> float:
        return (at_mm / 1000 - self._offset_m[waveguide]) * self._direction[waveguide]


class Stage(Rails):
    """The rails, with what the board says of itself."""

    def __init__(self, spec: BoardSpec, profile: Profile) -> None:
        super().__init__(spec)
        self.profile = profile

    def refusals(self, announced: str | None) -> dict[int, str]:
        """Why each waveguide that must not move must not. `announced`: the axes that `$H` last said it had homed"""
        found = {}
        for m, axis in enumerate(self.axes):
            if why := self._never_homed(axis, announced) or self._too_short(m, axis):
                found[m] = f"{self.spec.name} will not move axis {axis}: {why}"
        return found

    def _never_homed(self, axis: str, announced: str | None) -> str | None:
        if axis not in self.profile.left_out and (announced is None or axis in announced):
            return None
        cure = f"set axes/{axis.lower()}/homing/cycle to 1 or more"
        if self.profile.firmware == "grblHAL":
            cure = f"add {1 << self.profile.axes.index(axis)} to one of the homing phases, $44 to $49"
        return f"`$H` does not home it, so its position is unknown. Fit it with a limit switch, and {cure}."

    def _too_short(self, waveguide: int, axis: str) -> str | None:
        needed_mm = abs(self.slot_mm(waveguide, -1) - self.slot_mm(waveguide, 0))
        if (travel_mm := self._setting(survey.TRAVEL_MM, waveguide)) is None or needed_mm <= travel_mm + 0.01:
            return None
        number = survey.TRAVEL_MM + self.profile.axes.index(axis)
        return (
            f"its slots span {needed_mm:g} mm, but its travel is {travel_mm:g} mm (${number}). "
            "Shorten the waveguide in the rig file, or correct that setting."
        )

    def misfit(self, axis_count: int) -> str | None:
        """What to say if the rig file's axes do not suit a board that reports this many."""
        name, present = self.spec.name, self.profile.axes[:axis_count]
        if missing := [axis for axis in self.axes if axis not in present]:
            return (
                f"{name} has no axis {missing[0]}, only {', '.join(present)}. "
                "Correct its axes in the rig file, or share the waveguides among more boards."
            )
        return None

    def carriages_mm(self, machine_mm: Sequence[float]) -> list[float] | None:
        """Each waveguide's coordinate, picked from all the board's axes."""
        if self.misfit(len(machine_mm)):
            return None
        return [machine_mm[self.profile.axes.index(axis)] for axis in self.axes]

    def tolerance_mm(self, waveguide: int, at_mm: float) -> float:
        """How far a report may lie from the coordinate asked for: a step, its last digit, and float32 rounding."""
        return 1 / (self._setting(survey.STEPS_PER_MM, waveguide) or 20) + 0.005 + 3e-7 * abs(at_mm)

    def is_at(self, waveguide: int, slot: int, at_mm: float) -> bool:
        return abs(self.slot_mm(waveguide, slot) - at_mm) <= self.tolerance_mm(waveguide, at_mm)

    def slot_at(self, waveguide: int, at_mm: float) -> int | None:
        xs = self.spec.slot_x_m[waveguide]
        x_m = self.x_m(waveguide, at_mm)
        above = bisect_left(xs, x_m)
        nearest = min(max(above - 1, 0), min(above, len(xs) - 1), key=lambda slot: abs(xs[slot] - x_m))
        return nearest if self.is_at(waveguide, nearest, at_mm) else None

    def jog(self, start_mm: Sequence[float], slots: Mapping[int, int]) -> tuple[str, float]:
        """The line that takes these waveguides to these slots, and the seconds that it should need.

        Grbl's feed is along the path through all axes, so F = speed · ‖d‖₂ / ‖d‖∞ gives the farthest carriage the
        rig's speed. F comes last because Grbl refuses a jog without it, and so a line that was cut short.
        """
        goal_mm = {m: self.slot_mm(m, slot) for m, slot in slots.items()}
        distance_mm = {m: abs(goal - start_mm[m]) for m, goal in goal_mm.items()}
        feed = 60_000 * self.spec.speed_m_s * math.hypot(*distance_mm.values()) / max(distance_mm.values())
        words = "".join(f"{self.axes[m]}{_number(goal)}" for m, goal in goal_mm.items())
        # In shares of the path per second, and per second².
        speed = min(self._speed_mm_s(m) / distance for m, distance in distance_mm.items())
        accel = min(self._accel_mm_s2(m) / distance for m, distance in distance_mm.items())
        peak = min(speed, math.sqrt(accel))
        return f"$J=G21G53{words}F{min(max(round(feed), 1), 10**7)}", 1 / peak + peak / accel

    @property
    def braking_s(self) -> float:
        return max(self._speed_mm_s(m) / self._accel_mm_s2(m) for m in range(len(self.axes)))

    @property
    def homing_s(self) -> float:
        """A generous bound: Grbl seeks along 1.5 times each axis's travel. FluidNC does not list its seek rate."""
        settings = self.profile.settings
        travel_mm = sum(abs(settings.get(survey.TRAVEL_MM + index, 0)) for index in range(len(survey.AXES)))
        seek_mm_s = (settings.get(survey.HOMING_SEEK_MM_MIN) or 200) / 60
        return 120 + 2 * travel_mm / min(seek_mm_s, *map(self._speed_mm_s, range(len(self.axes))))

    def _setting(self, first: int, waveguide: int) -> float | None:
        return self.profile.per_axis(first, self.axes[waveguide])

    def _speed_mm_s(self, waveguide: int) -> float:
        return min(1000 * self.spec.speed_m_s, (self._setting(survey.MAX_RATE_MM_MIN, waveguide) or math.inf) / 60)

    def _accel_mm_s2(self, waveguide: int) -> float:
        return self._setting(survey.ACCEL_MM_S2, waveguide) or 1000 * self.spec.accel_m_s2


def _number(value: float) -> str:
    """No needless zeros: losing the point from 1500.000 would send a carriage 1,000 times as far."""
    return f"{value:z.3f}".rstrip("0").rstrip(".")
