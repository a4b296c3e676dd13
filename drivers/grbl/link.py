"""A `Link` for Grbl. It believes status reports alone: whatever was sent, it halts any motion that it does not want."""

import math
from collections.abc import Sequence

from pinchloop.drivers.grbl import wire
from pinchloop.drivers.grbl.advice import describe
from pinchloop.drivers.grbl.homing import Homing, Phase
from pinchloop.drivers.grbl.jog import Jog, Setbacks
from pinchloop.drivers.grbl.position import Position, is_origin
from pinchloop.drivers.grbl.session import ANSWER_S, Alarm, Answer, Banner, Session
from pinchloop.drivers.grbl.stage import Rails, Stage
from pinchloop.drivers.grbl.survey import Survey, work_offset_mm
from pinchloop.drivers.grbl.wire import Report
from pinchloop.drivers.interface.board import BoardSpec, BoardStatus

POLL_AT_REST_S, POLL_IN_MOTION_S, POLL_AGAIN_S = 0.2, 0.1, 0.02
BOOT_S = 3.0
BOOTLOADER_S = 1.5
"""Opening a port restarts many boards, and bytes can keep one in its bootloader: ask once, then wait this long."""
_HELD = ("Hold", "Door", "Check", "Sleep", "Tool")


def no_answer(spec: BoardSpec) -> str:
    return (
        f"{spec.name} does not answer as Grbl 1.1 on {spec.port or 'its port'}. "
        f"Check its power, the cable and the baud rate ({spec.baud})."
    )


class GrblLink:
    """Raises ValueError for a board whose waveguides share an axis."""

    def __init__(self, spec: BoardSpec) -> None:
        self._spec = spec
        self._count = len(Rails(spec).axes)
        self._target: dict[int, int] = {}
        self._stopped = False
        self._homing = Homing(spec)
        self._now_s = self._heard_s = self._poll_s = self._reset_s = 0.0
        self._braking_s = spec.speed_m_s / spec.accel_m_s2
        self._ordered = False
        self._session: Session | None = None
        self._jog: Jog | None = None
        self._go_offline(None)

    @property
    def status(self) -> BoardStatus:
        stage, state = self._stage, self._state
        online = stage is not None and not stage.impostor
        usable = online and not (self._misfit or self._homing.lost or state in _HELD)
        still = not (self._jog or self._homing.running or state in ("Run", "Jog", "Home", None) or self._braking)
        return BoardStatus(
            actual=self._actual() if usable else (None,) * self._count,
            usable=(usable,) * self._count,
            online=online,
            stopped=self._stopped and online and still,
            failed_slots=tuple(sorted(self._setbacks.failed)),
            problem=self._problem(),
        )

    @property
    def wake_s(self) -> float:
        if self._session is None:
            return math.inf
        return self._now_s if self._ordered else self._poll_s

    @property
    def round_trip_s(self) -> float | None:
        return self._session.round_trip_s if self._session else None

    def describe(self) -> list[str]:
        """What the board is and how its settings suit the rig, for `pinchloop check`."""
        return describe(self._stage) if self._stage else []

    def move(self, slots: Sequence[int | None]) -> None:
        target = {m: slot for m, slot in enumerate(slots) if slot is not None}
        xs = self._spec.slot_x_m
        if self._stopped or len(slots) != len(xs) or not all(0 <= slot < len(xs[m]) for m, slot in target.items()):
            return
        self._target = target
        if jog := self._jog:
            actual = self._actual()
            if any(slot not in (jog.target.get(m), actual[m]) for m, slot in self._target.items()):
                self._withdraw()
        self._ordered = True

    def stop(self) -> None:
        self._stopped, self._target, self._homing.wanted = True, {}, False
        self._withdraw()

    def resume(self) -> None:
        self._stopped, self._ordered = False, True
        self._release |= self._state in _HELD

    def home(self) -> None:
        if self.status.online and not self._stopped and not self._homing.running:
            self._homing.wanted, self._setbacks = True, Setbacks()
            self._release |= self._state in _HELD
            self._withdraw()

    def permit_auto_home(self, permitted: bool) -> None:
        self._homing.permitted = permitted

    def opened(self, now_s: float) -> None:
        self._go_offline(self._absence)
        self._session = Session()
        self._now_s = self._heard_s = self._poll_s = self._reset_s = now_s

    def closed(self, reason: str) -> None:
        self._go_offline(reason)
        self._session = None

    def receive(self, data: bytes, now_s: float) -> None:
        self._now_s = now_s
        self._poll_s = min(self._poll_s, now_s + POLL_AT_REST_S)
        for event in self._session.receive(data, now_s) if self._session else ():
            self._ordered = True
            match event:
                case Report():
                    self._on_report(event)
                case Answer():
                    self._on_answer(event)
                case Alarm(line):
                    self._homing.hear_alarm(line)
                    self._jog = None
                case Banner():
                    self._on_banner()

    def transmit(self, now_s: float) -> bytes:
        if (session := self._session) is None:
            return b""
        self._now_s, self._ordered = now_s, False
        if answer := session.expire(now_s):
            self._on_answer(answer)
        if self._homing.phase is Phase.SEEKING:
            self._heard_s = now_s  # Grbl ignores `?` while it homes
        if self._silent:
            waiting = self._state is None and now_s < self._heard_s + BOOT_S
            self._go_offline(self._absence if waiting else no_answer(self._spec))
        if self._needs_reset(session) and not session.is_resetting(now_s):
            self._reset(session)
        elif session.is_free(now_s):
            self._speak(session)
        if now_s >= self._poll_s:
            self._poll(session)
        return session.drain()

    def farewell(self) -> bytes:
        """A cancel keeps the position. Only a reset ends homing, or is sure to catch a jog that has not begun."""
        unsure = self._jog is not None and self._jog.answered_s is None and not self._jog.seen_moving
        return wire.RESET if unsure or self._homing.running or self._state in ("Run", "Home") else wire.CANCEL

    @property
    def _silent(self) -> bool:
        return self._now_s > self._heard_s + ANSWER_S

    @property
    def _rest_mm(self) -> list[float] | None:
        """The carriages' coordinates, if the board stands idle at them."""
        steady = self._position.steady
        return self._stage.carriages_mm(steady) if self._stage and steady and self._state == "Idle" else None

    def _go_offline(self, reason: str | None) -> None:
        self._homing.lose_touch(moving=self._jog is not None)
        self._absence: str | None = reason
        self._stage: Stage | None = None
        self._survey: Survey | None = Survey()
        self._misfit: str | None = None
        self._modes: list[str] = []
        self._setbacks = Setbacks()
        self._forget_motion()

    def _forget_motion(self) -> None:
        self._state: str | None = None
        self._position, self._jog = Position(), None
        self._braking = False
        self._release = False  # whether a hold may be cleared: it is ours, or the operator has said so

    def _on_banner(self) -> None:
        self._homing.hear_banner(moving=self._jog is not None or self._state in ("Run", "Jog"))
        self._forget_motion()
        self._survey = Survey()
        self._heard_s = self._poll_s = self._now_s

    def _on_report(self, report: Report) -> None:
        self._heard_s, self._state, self._braking = self._now_s, report.state, report.braking
        if report.state in ("Alarm", *_HELD):
            self._jog = None
        if (stage := self._stage) is None or self._survey or stage.impostor:
            return
        self._homing.hear_state(report.state)
        self._position.hear(report, stage.profile)
        latest, steady = self._position.latest, self._position.steady
        if steady:
            self._misfit = stage.misfit(len(steady))
        if steady and report.state == "Idle" and not (self._jog and self._rest_mm == self._jog.start_mm):
            self._homing.hear_rest(steady)
        if jog := self._jog:
            self._watch(jog, stage.carriages_mm(latest) if latest else None)
        if report.state == "Idle" and not steady:
            self._poll_s = min(self._poll_s, self._now_s + (0 if latest and jog else POLL_AGAIN_S))

    def _watch(self, jog: Jog, at_mm: list[float] | None) -> None:
        jog.seen_moving |= self._state == "Jog"
        if self._state == "Jog" and at_mm != jog.start_mm:
            self._homing.zero_expected = is_origin(jog.goal_mm)
        if (rest_mm := self._rest_mm) and jog.is_over(rest_mm, self._now_s):
            self._setbacks.judge(jog, rest_mm)
            if not self._wanted(rest_mm):
                self._homing.slot_reached()
            self._jog = None
        elif at_mm and not jog.cancelled and jog.astray(at_mm, self._now_s):
            jog.cancelled, self._poll_s = True, self._now_s

    def _on_answer(self, answer: Answer) -> None:
        lines = answer.lines if answer.verdict == "ok" else []
        if answer.question == "$H":
            self._homing.hear_answer(answer, self._now_s)
            self._heard_s = self._poll_s = self._now_s
        elif (jog := self._jog) and answer.question == jog.line:
            jog.answered_s = self._now_s
            jog.refusal = wire.explain(answer.verdict) if answer.verdict and answer.verdict != "ok" else None
            if jog.cancelled or jog.refusal:
                self._poll_s = self._now_s
        elif self._survey and answer.question == self._survey.question:
            if profile := self._survey.hear(lines):
                self._stage, self._survey, self._poll_s = Stage(self._spec, profile), None, self._now_s
                self._homing.zero_expected &= not profile.starts_unlocked
        elif answer.question == "$G":
            self._modes = lines
        elif answer.question == "$#" and self._stage:
            if offset := work_offset_mm(self._stage.profile, self._modes + lines):
                self._position.hear_offset(offset)
            self._modes = []

    def _needs_reset(self, session: Session) -> bool:
        """A reset loses the position of a board in motion, so it comes last, or where that is lost already."""
        if self._homing.running:
            return self._homing.phase is Phase.ABORTING or (self._stopped and self._homing.phase is Phase.SEEKING)
        if self._silent:  # frozen by an alarm that we missed, or homing; any jog has had time to obey our cancels
            return self._now_s > max(self._heard_s, self._reset_s) + BOOT_S + self._braking_s
        deaf = session.unanswered >= 2 and self._state in ("Idle", "Alarm") and not self._jog
        released = self._release and self._state in _HELD and not self._braking
        return session.frozen or deaf or released or self._state == "Home"

    def _reset(self, session: Session) -> None:
        session.reset(self._now_s)
        self._homing.abort()
        self._reset_s = self._now_s
        self._forget_motion()

    def _speak(self, session: Session) -> None:
        """Send the next line, if the board is ready for one."""
        now_s, stage = self._now_s, self._stage
        if self._state not in ("Idle", "Alarm") or self._jog or self._homing.running:
            return
        if self._survey:
            session.ask(self._survey.question, now_s)
        elif stage is None or stage.impostor or self._misfit:
            return
        elif self._homing.is_due and not self._stopped:
            self._homing.begin(self._state, now_s)
            session.ask("$H", now_s, stage.homing_s)
            self._position.forget()
        elif self._position.lacks_offset:
            session.ask("$#" if self._modes else "$G", now_s)
        elif not self._homing.lost and (rest_mm := self._rest_mm):
            self._begin_jog(session, stage, rest_mm)

    def _begin_jog(self, session: Session, stage: Stage, rest_mm: list[float]) -> None:
        if slots := self._setbacks.choose(self._wanted(rest_mm)):
            jog = self._jog = Jog(stage, rest_mm, slots, self._target, self._now_s)
            self._homing.zero_expected |= is_origin(jog.goal_mm)
            self._braking_s, self._release = stage.braking_s, False
            self._poll_s = min(self._now_s + POLL_IN_MOTION_S, jog.due_s + POLL_AGAIN_S)
            session.ask(jog.line, self._now_s)

    def _poll(self, session: Session) -> None:
        """Ask for the status. Any halt goes with it every time: Grbl ignores some, and the line may lose others."""
        jog, now_s = self._jog, self._now_s
        unseen = self._silent or (self._stopped and self._state is None)
        if jog.cancelled if jog else self._state == "Jog" or unseen:
            session.signal(wire.CANCEL)
        if self._state == "Run":  # G-code, which we never send: half of a damaged line, or another sender's
            session.signal(wire.HOLD)
            self._release = True
        session.poll(now_s)
        self._poll_s = now_s + (POLL_IN_MOTION_S if jog or self._state in ("Jog", "Run") else POLL_AT_REST_S)
        if not (session.has_heard or self._stopped) and now_s < self._heard_s + BOOTLOADER_S:
            self._poll_s = self._heard_s + BOOTLOADER_S
        if jog and now_s < jog.due_s:
            self._poll_s = min(self._poll_s, jog.due_s + POLL_AGAIN_S)

    def _withdraw(self) -> None:
        self._ordered = True
        jog = self._jog
        if jog is None or (not jog.cancelled and jog.answered_s is not None):  # Grbl ignores a cancel before its `ok`
            self._poll_s = self._now_s
        if jog:
            jog.cancelled = jog.withdrawn = True

    def _wanted(self, rest_mm: Sequence[float]) -> dict[int, int]:
        stage = self._stage
        return {m: slot for m, slot in self._target.items() if stage and not stage.is_at(m, slot, rest_mm[m])}

    def _actual(self) -> tuple[int | None, ...]:
        stage, jog, position = self._stage, self._jog, self._position
        if (
            stage
            and position.latest
            and position.previous
            and (self._state == "Idle" or (jog and self._state == "Jog"))
        ):
            now, before = stage.carriages_mm(position.latest), stage.carriages_mm(position.previous)
            if now and before:
                return tuple(
                    stage.slot_at(m, at) if at == before[m] and not (jog and m in jog.slots) else None
                    for m, at in enumerate(now)
                )
        return (None,) * self._count

    def _problem(self) -> str | None:
        name, stage = self._spec.name, self._stage
        if self._state in _HELD and not self._release:
            return f"{name} is held ({self._state}). When it is safe to move, run `pinchloop ctl resume`."
        if stage is None:
            return self._absence
        if trouble := stage.impostor or self._misfit or self._homing.problem(stage.profile):
            return trouble
        return self._setbacks.problem(stage)
