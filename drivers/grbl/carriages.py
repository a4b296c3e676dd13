"""Where a Grbl board's carriages are, where they should be, and the jog in between."""

import math
from collections.abc import Sequence

from pinchloop.drivers.grbl.homing import Homing
from pinchloop.drivers.grbl.jog import Jog, Setbacks
from pinchloop.drivers.grbl.position import Position, is_origin
from pinchloop.drivers.grbl.stage import Stage
from pinchloop.drivers.grbl.wire import Report


class Carriages:
    def __init__(self, count: int, homing: Homing) -> None:
        self.target: dict[int, int] = {}
        self.stage: Stage | None = None
        self.refused: dict[int, str] = {}
        """Why each of these waveguides takes no moves."""
        self.misfit: str | None = None
        """Why none does: the board lacks one of the rig file's axes."""
        self.setbacks = Setbacks()
        self.state: str | None = None
        self.braking = False
        self.position = Position()
        self.jog: Jog | None = None
        self.last_jog: Jog | None = None
        """The jog in hand, or one whose end went unseen because the line was cut."""
        self.moving_until_s = -math.inf
        """When the newest jog must be over, even if no cancel has reached the board."""
        self.nowhere = (None,) * count
        self._homing = homing

    @property
    def rest_mm(self) -> list[float] | None:
        """The carriages' coordinates, if the board stands idle at them."""
        steady = self.position.steady
        return self.stage.carriages_mm(steady) if self.stage and steady and self.state == "Idle" else None

    @property
    def actual(self) -> tuple[int | None, ...]:
        stage, jog, position = self.stage, self.jog, self.position
        if stage and position.latest and position.previous and (self.state == "Idle" or (jog and self.state == "Jog")):
            now, before = stage.carriages_mm(position.latest), stage.carriages_mm(position.previous)
            if now and before:
                unknown = {*self.refused, *(jog.slots if jog else ())}
                return tuple(
                    stage.slot_at(m, at) if at == before[m] and m not in unknown else None for m, at in enumerate(now)
                )
        return self.nowhere

    def mount(self, stage: Stage | None) -> None:
        self.stage, self.refused = stage, stage.refusals(self._homing.announced) if stage else {}
        self.misfit = None

    def forget(self) -> None:
        self.state, self.braking, self.position, self.jog = None, False, Position(), None

    def drop_jog(self) -> None:
        """The board has thrown it away."""
        self.jog = self.last_jog = None

    def outdates_jog(self) -> bool:
        """Whether the target has a slot that the jog in hand does not serve."""
        jog, actual = self.jog, self.actual
        return jog is not None and any(slot not in (jog.target.get(m), actual[m]) for m, slot in self.target.items())

    def begin_jog(self, now_s: float) -> Jog | None:
        """A jog toward the target, if the board stands somewhere else."""
        if self.stage and (rest_mm := self.rest_mm) and (slots := self.setbacks.choose(self._wanted(rest_mm))):
            self.jog = self.last_jog = Jog(self.stage, rest_mm, slots, self.target, now_s)
            self.moving_until_s = self.jog.overdue_s
            self._homing.zero_expected |= is_origin(self.jog.goal_mm)
        return self.jog

    def hear(self, report: Report, stage: Stage, now_s: float) -> bool:
        """Whether the report shows that somebody else has halted our jog."""
        self.position.hear(report, stage.profile)
        latest, steady, rest_mm = self.position.latest, self.position.steady, self.rest_mm
        if steady:
            self.misfit = stage.misfit(len(steady))
        if steady and report.state == "Idle" and not (self.jog and rest_mm == self.jog.start_mm):
            self._homing.hear_rest(steady)
        if jog := self.jog:
            self._watch(jog, report, stage.carriages_mm(latest) if latest else None, now_s)
        if self.jog is None and rest_mm and (jog := self.last_jog):
            self.last_jog = None
            return jog.was_halted(rest_mm) and not self._homing.lost
        return False

    def _watch(self, jog: Jog, report: Report, at_mm: list[float] | None, now_s: float) -> None:
        jog.hear(report, at_mm)
        if report.state == "Jog" and at_mm != jog.start_mm:
            self._homing.zero_expected = is_origin(jog.goal_mm)
        if (rest_mm := self.rest_mm) and jog.is_over(rest_mm, now_s):
            self.setbacks.judge(jog, rest_mm)
            if not self._wanted(rest_mm):
                self._homing.slot_reached()
            self.jog = None
        elif at_mm and not jog.cancelled and jog.astray(at_mm, now_s):
            jog.cancelled = True

    def _wanted(self, rest_mm: Sequence[float]) -> dict[int, int]:
        stage = self.stage
        pairs = (pair for pair in self.target.items() if pair[0] not in self.refused)
        return {m: slot for m, slot in pairs if stage and not stage.is_at(m, slot, rest_mm[m])}
