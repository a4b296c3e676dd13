"""A bench that fails at the moment when anything that must always hold does not.

It watches the motors and both ends of the line, and keeps its own account of what the operator has asked for.
"""

import math
from collections import deque

from pinchloop.drivers.serial.framing import Decoder, Frame
from pinchloop.drivers.serial.protocol import Command, Reply, State, Status
from tests.drivers.serial.bench import Bench

ORDERS = (Command.MOVE, Command.HOME, Command.RESUME)


def after(owner, name, observe):
    """Call `observe(result, *arguments)` after each call of a method."""
    method = getattr(owner, name)

    def observed(*arguments):
        result = method(*arguments)
        observe(result, *arguments)
        return result

    setattr(owner, name, observed)


def frames_in(data):
    return [frame for frame in Decoder().feed(data) if isinstance(frame, Frame)]


class Witness(Bench):
    def __init__(self, kind="switched", seed=0, **changes):
        self.pinches = ()
        super().__init__(kind, seed, **changes)
        machine = self.board.machine
        self.pinches = machine._pinches
        self.moves_obeyed = 0
        self._commanded = [deque() for _ in self.pinches]
        self._confirmed = [None] * len(self.pinches)
        self._lost_at_m = [None] * len(self.pinches)
        self._homes_asked = 0
        self._acted_on = None
        self._heard_s = self._online_s = 0.0
        after(machine, "_obey", self._saw_obeyed)
        after(machine, "receive", self._saw_heard)
        after(machine, "transmit", self._saw_said)
        for m, pinch in enumerate(self.pinches):
            after(pinch, "go", lambda _, position, now_s, m=m: self._saw_driven(m, position))
            if kind == "sliding":
                after(pinch, "home", lambda _, now_s, m=m: self._saw_homing(m))
                after(pinch, "lose", lambda _, state, now_s, m=m: self._saw_lost(m, now_s))

    def new_host(self):
        self.stopped, self.target, self._online_s = False, (None,) * len(self.spec.slot_x_m), self.now_s
        super().new_host()
        after(self.driver.link, "transmit", self._saw_sent)

    def restart_host(self):
        self.driver.close()
        self.new_host()

    def move(self, slots):
        super().move(slots)
        if not self.stopped:
            self.target = tuple(slots)
            for commanded, slot in zip(self._commanded, slots, strict=True):
                commanded.append(slot)

    def stop(self):
        self.stopped, self.target = True, (None,) * len(self.pinches)
        self.driver.stop()

    def resume(self):
        self.stopped = False
        self.driver.resume()

    def home(self):
        self._homes_asked += not self.stopped
        self.driver.home()

    def step(self, end_s=math.inf):
        super().step(end_s)
        status, now_s = self.status, self.now_s
        if status.stopped and not self.stopped:  # an earlier daemon's operator stopped it
            self.stopped, self.target = True, (None,) * len(self.pinches)
        for slot, confirmed in zip(status.actual, self._confirmed, strict=True):
            assert slot is None or slot == confirmed, "actual claims a slot that the board has not confirmed"
        if status.online:
            self._online_s = now_s
        assert status.problem or now_s < self._online_s + 10, "a board is offline, and nothing says why"
        if self.spec.kind == "sliding":
            self.board.pinch_x_m(now_s)
            for pinch, xs, lost_at_m in zip(self.pinches, self.spec.slot_x_m, self._lost_at_m, strict=True):
                x_m, velocity_m_s = pinch._path.at(now_s)
                assert xs[0] - 1e-9 <= x_m <= xs[-1] + 1e-9, "a carriage is out of range"
                assert not velocity_m_s or now_s < self._heard_s + 0.5, "a carriage outlasts a silent host"
                assert lost_at_m in (None, x_m), "a lost carriage moved"

    def _slot(self, m, position):
        """The slot at a position on the wire, worked out apart from the link."""
        if self.spec.kind == "switched":
            return position
        return next((s for s, x_m in enumerate(self.spec.slot_x_m[m]) if abs(x_m - position / 1e5) < 1e-5), None)

    def _saw_sent(self, data, _):
        if self.stopped:
            assert not any(frame.type in ORDERS for frame in frames_in(data)), "an order followed a stop"

    def _saw_heard(self, _, data, now_s):
        if self.board.machine._due:  # it owes an answer
            self._heard_s = now_s

    def _saw_obeyed(self, _, frame):
        if frame.type == Command.OPEN:
            self._acted_on = None
        elif frame.type in ORDERS:
            assert frame != self._acted_on, "a retry acted twice"
            self._acted_on = frame
            self.moves_obeyed += frame.type == Command.MOVE
        if frame.type == Command.HOME and not self.spec.auto_home:
            self._homes_asked -= 1
            assert self._homes_asked >= 0, "it homed without a command"

    def _saw_said(self, data, _):
        for frame in frames_in(data):
            if frame.type == Reply.STATUS:
                report = Status.unpack(self.spec.kind, len(self.pinches), frame.body)
                for m, (state, position) in enumerate(zip(report.states, report.positions, strict=True)):
                    if state is State.ARRIVED:
                        self._confirmed[m] = self._slot(m, position)

    def _saw_driven(self, m, position):
        commanded, slot = self._commanded[m], self._slot(m, position)
        while commanded and commanded[0] != slot:  # once a newer target is obeyed, the older ones are void
            commanded.popleft()
        assert commanded and slot is not None, "a pinch was driven to a slot that is not commanded"
        self._confirmed[m] = None

    def _saw_homing(self, m):
        self._confirmed[m] = self._lost_at_m[m] = None

    def _saw_lost(self, m, now_s):
        self._lost_at_m[m] = self.pinches[m]._path.at(now_s)[0]
