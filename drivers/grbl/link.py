"""A `Link` for Grbl. It believes status reports alone: whatever was sent, it halts any motion that it does not want."""

import math
from collections.abc import Sequence

from pinchloop.drivers.grbl import wire
from pinchloop.drivers.grbl.advice import describe
from pinchloop.drivers.grbl.carriages import Carriages
from pinchloop.drivers.grbl.contact import BOOT_S, Contact
from pinchloop.drivers.grbl.hold import Hold
from pinchloop.drivers.grbl.homing import Homing, Phase
from pinchloop.drivers.grbl.session import Alarm, Answer, Banner, Session
from pinchloop.drivers.grbl.status import summarise
from pinchloop.drivers.grbl.wire import HELD, MOVING, Report
from pinchloop.drivers.interface.board import BoardSpec, BoardStatus

POLL_AT_REST_S, POLL_IN_MOTION_S, POLL_AGAIN_S = 0.2, 0.1, 0.02
BOOTLOADER_S = 1.5
"""Opening a port restarts many boards, and bytes can keep one in its bootloader: ask once, then wait this long."""


class GrblLink:
    """Raises ValueError for a board whose waveguides share an axis."""

    def __init__(self, spec: BoardSpec) -> None:
        self._spec = spec
        self._contact, self._hold, self._homing = Contact(spec), Hold(spec.name), Homing(spec)
        self._carriages = Carriages(len(spec.slot_x_m), self._homing)
        self._now_s = self._poll_s = self._reset_s = 0.0
        self._braking_s = spec.speed_m_s / spec.accel_m_s2
        self._ordered = False
        self._session: Session | None = None
        self._go_offline()

    @property
    def status(self) -> BoardStatus:
        return summarise(self._contact, self._hold, self._homing, self._carriages, self._now_s)

    @property
    def wake_s(self) -> float:
        if self._session is None:
            return math.inf
        return self._now_s if self._ordered else self._poll_s

    @property
    def unanswered(self) -> bool:
        return self._contact.unanswered

    def may_be_moving(self, now_s: float) -> bool:
        return now_s < self._carriages.moving_until_s

    @property
    def round_trip_s(self) -> float | None:
        return self._session.round_trip_s if self._session else None

    @property
    def reported_id(self) -> str | None:
        return (self._carriages.stage.profile.label or None) if self._carriages.stage else None

    def describe(self) -> list[str]:
        """What the board is and how its settings suit the rig, for `pinchloop check`."""
        return describe(self._carriages.stage) if self._carriages.stage else []

    def move(self, slots: Sequence[int | None]) -> None:
        target = {m: slot for m, slot in enumerate(slots) if slot is not None}
        xs = self._spec.slot_x_m
        if self._hold.stopped or len(slots) != len(xs) or not all(0 <= s < len(xs[m]) for m, s in target.items()):
            return
        self._carriages.target, self._ordered = target, True
        if self._carriages.outdates_jog():
            self._withdraw()

    def stop(self) -> None:
        self._hold.stopped, self._carriages.target, self._homing.wanted = True, {}, False
        self._withdraw()

    def resume(self) -> None:
        self._hold.resume(self._carriages.state)
        self._ordered = True

    def home(self) -> None:
        if self._carriages.stage and not self._hold.stopped and not self._homing.running:
            self._homing.wanted = True
            self._carriages.setbacks.clear()
            self._withdraw()

    def permit_auto_home(self, permitted: bool) -> None:
        self._homing.permitted = permitted

    def opened(self, now_s: float) -> None:
        self.closed(self._contact.absence)
        self._session = Session()
        self._now_s = self._contact.heard_s = self._poll_s = self._reset_s = now_s

    def closed(self, reason: str | None) -> None:
        self._contact.lose(reason)
        self._go_offline()
        self._session = None

    def receive(self, data: bytes, now_s: float) -> None:
        if (session := self._session) is None:
            return
        self._now_s, was_stopped = now_s, self._hold.stopped
        self._poll_s = min(self._poll_s, now_s + POLL_AT_REST_S)
        self._contact.stray.hear(data, now_s)
        for event in session.receive(data, now_s):
            self._ordered = True
            match event:
                case Report():
                    self._on_report(event)
                case Answer():
                    self._on_answer(event)
                case Alarm(line):
                    self._homing.hear_alarm(line)
                    self._carriages.drop_jog()
                case Banner():
                    self._on_banner()
        if self._hold.stopped and not was_stopped:
            self.stop()

    def transmit(self, now_s: float) -> bytes:
        if (session := self._session) is None:
            return b""
        self._now_s, self._ordered = now_s, False
        if answer := session.expire(now_s):
            self._on_answer(answer)
        if self._homing.phase is Phase.SEEKING:
            self._contact.heard_s = now_s  # Grbl ignores `?` while it homes
        if self._contact.is_silent(now_s):
            self._contact.note_silence(self._carriages.state is not None, now_s)
            self._go_offline()
        if self._needs_reset(session) and not session.is_resetting(now_s):
            session.reset(now_s)
            self._homing.abort()
            self._reset_s = now_s
            self._forget_motion()
        elif session.is_free(now_s):
            self._speak(session)
        if now_s >= self._poll_s:
            self._poll(session)
        return session.drain()

    def farewell(self) -> bytes:
        """A cancel keeps the position. Only a reset ends homing, or is sure to catch a jog that has not begun."""
        jog = self._carriages.jog
        unsure = jog is not None and jog.answered_s is None and not jog.seen_moving
        return wire.RESET if unsure or self._homing.running or self._carriages.state in ("Run", "Home") else wire.CANCEL

    def _go_offline(self) -> None:
        self._homing.lose_touch(moving=self._carriages.jog is not None)
        self._carriages.mount(None)
        self._carriages.setbacks.clear()
        self._forget_motion()

    def _forget_motion(self) -> None:
        self._carriages.forget()
        self._hold.forget()

    def _on_banner(self) -> None:
        self._homing.hear_banner(moving=self._carriages.jog is not None or self._carriages.state in MOVING)
        self._forget_motion()
        self._carriages.drop_jog()
        self._contact.survey_again()
        self._contact.hear(self._now_s)
        self._poll_s = self._now_s

    def _on_report(self, report: Report) -> None:
        carriages, now_s = self._carriages, self._now_s
        self._contact.hear(now_s)
        self._hold.hear(report)
        carriages.state, carriages.braking = report.state, report.braking
        if report.state in ("Alarm", *HELD):
            carriages.drop_jog()
        jog = carriages.jog
        unwanted = (report.state in MOVING or report.braking) and (jog is None or jog.cancelled)
        self._hold.watch_halting(report.state if unwanted else None, self._braking_s, now_s)
        if (stage := carriages.stage) is None or self._contact.survey:
            return
        self._homing.hear_state(report.state)
        if carriages.hear(report, stage, now_s):
            self._hold.latch("ended a move early, as after a feed hold or at a soft limit")
        latest, steady = carriages.position.latest, carriages.position.steady
        if report.state == "Idle" and not steady:
            self._poll_s = min(self._poll_s, now_s + (0 if latest and jog else POLL_AGAIN_S))
        if (jog := carriages.jog) and jog.cancelled and not jog.cancel_sent and jog.answered_s is not None:
            jog.looked, self._poll_s = True, now_s

    def _on_answer(self, answer: Answer) -> None:
        carriages, contact = self._carriages, self._contact
        if answer.question == "$H":
            self._homing.hear_answer(answer, self._now_s)
            carriages.mount(carriages.stage)
            contact.heard_s = self._poll_s = self._now_s
        elif (jog := carriages.jog) and answer.question == jog.line:
            jog.answered_s = self._now_s
            jog.refusal = wire.explain(answer.verdict) if answer.verdict and answer.verdict != "ok" else None
            if jog.cancelled or jog.refusal:
                self._poll_s = self._now_s
        elif contact.survey:
            stage = contact.hear_answer(answer)
            if not contact.survey:
                carriages.mount(stage)
                self._poll_s = self._now_s
            if stage:
                self._homing.hear_profile(stage.profile, stage.axes)
        elif carriages.stage:
            carriages.position.hear_answer(answer, carriages.stage.profile)

    def _needs_reset(self, session: Session) -> bool:
        """A reset loses the position of a board in motion, so it comes last, or where that is lost already."""
        hold, phase, state = self._hold, self._homing.phase, self._carriages.state
        if self._homing.running:
            return phase is Phase.ABORTING or (hold.stopped and phase is Phase.SEEKING)
        if self._contact.is_silent(self._now_s):  # frozen by an alarm, or homing; a jog has had time to obey a cancel
            return self._now_s > max(self._contact.heard_s, self._reset_s) + BOOT_S + self._braking_s
        deaf = session.unanswered >= 2 and state in ("Idle", "Alarm") and not self._carriages.jog
        released = hold.release and state in HELD and not self._carriages.braking
        runaway = hold.stuck is not None and (hold.stopped or self._homing.wanted)
        return session.frozen or deaf or released or runaway or state == "Home"

    def _speak(self, session: Session) -> None:
        """Send the next line, if the board is ready for one."""
        now_s, carriages, stage = self._now_s, self._carriages, self._carriages.stage
        if carriages.state not in ("Idle", "Alarm") or carriages.jog or self._homing.running:
            return
        if self._contact.survey:
            session.ask(self._contact.survey.question, now_s)
        elif stage is None or carriages.misfit:
            return
        elif self._homing.is_due and not self._hold.stopped:
            self._homing.begin(carriages.state, now_s)
            session.ask("$H", now_s, stage.homing_s)
            carriages.position.forget()
            carriages.drop_jog()
        elif question := carriages.position.question:
            session.ask(question, now_s)
        elif not self._homing.lost and (jog := carriages.begin_jog(now_s)):
            self._braking_s, self._hold.release = stage.braking_s, False
            self._poll_s = min(now_s + POLL_IN_MOTION_S, jog.due_s + POLL_AGAIN_S)
            session.ask(jog.line, now_s)

    def _poll(self, session: Session) -> None:
        """Ask for the status. Any halt goes with it every time: Grbl ignores some, and the line may lose others."""
        jog, state, now_s, stopped = self._carriages.jog, self._carriages.state, self._now_s, self._hold.stopped
        unseen = self._contact.is_silent(now_s) or (stopped and state is None)
        if jog.wants_cancel(at_once=stopped) if jog else state == "Jog" or unseen:
            session.signal(wire.CANCEL)
            if last := self._carriages.last_jog:
                last.cancel_sent = True
        if state == "Run":  # G-code, which we never send: half of a damaged line, or another sender's
            session.signal(wire.HOLD)
            self._hold.release = True
        session.poll(now_s)
        self._poll_s = now_s + (POLL_IN_MOTION_S if jog or state in MOVING else POLL_AT_REST_S)
        if not (session.has_heard or stopped) and now_s < self._contact.heard_s + BOOTLOADER_S:
            self._poll_s = self._contact.heard_s + BOOTLOADER_S
        if jog and now_s < jog.due_s:
            self._poll_s = min(self._poll_s, jog.due_s + POLL_AGAIN_S)

    def _withdraw(self) -> None:
        self._ordered = True
        jog = self._carriages.jog
        if jog is None or (not jog.cancel_sent and jog.answered_s is not None):  # Grbl ignores a cancel before its `ok`
            self._poll_s = self._now_s
        if jog:
            jog.cancelled = jog.withdrawn = True
