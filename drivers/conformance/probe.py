"""A host that says exactly what a rule tells it to, right or wrong."""

from collections import deque
from collections.abc import Callable, Sequence

from pinchloop.drivers.conformance.port import Port
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.interface.silence import StrayBytes
from pinchloop.drivers.serial import problems
from pinchloop.drivers.serial.exchange import HEARTBEAT_S
from pinchloop.drivers.serial.framing import VERSION, Decoder, Frame, encode, line_time_s
from pinchloop.drivers.serial.identity import misfit, slot_positions
from pinchloop.drivers.serial.link import BOOT_S, LEAVE_BOOTLOADER
from pinchloop.drivers.serial.protocol import (
    POSITIONS_PER_M,
    SEQ_MODULUS,
    Command,
    Identity,
    Reply,
    Result,
    Settings,
    State,
    Status,
    pack_move,
)

REACH_M = 0.05
"""But for homing, a carriage is sent no farther than this from its first slot."""
CRAWL_S = 2.0
"""How long a slow move takes: time enough to interrupt it."""
_ANSWER_S, _RETRY_S, _QUIET_S = 2.0, 0.15, 0.1
_HOMING_M_S = 0.005
"""Homing any slower than this counts as never ending."""


class Failure(Exception):
    """The board broke a rule."""


class Silence(Failure):
    """The board does not answer."""


class Inapplicable(Exception):
    """The rule cannot be tried on this board."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failure(otherwise)


def expect(status: Status, states: State | Sequence[State], positions: Sequence[int | None] | None, when: str) -> None:
    """Fail unless the pinches report these states, and these positions (None: no position for any)."""
    count = len(status.states)
    wanted = [states] * count if isinstance(states, State) else states, positions or [None] * count
    for m, (state, position) in enumerate(zip(*wanted, strict=True)):
        require(
            (status.states[m], status.positions[m]) == (state, position),
            f"{when}, waveguide {m} reports {status.states[m].name} with position {status.positions[m]}, "
            f"not {state.name} with {position}.",
        )


class Probe:
    identity: Identity
    """Set by `meet`."""

    def __init__(self, port: Port, spec: BoardSpec, slowdown: float, reboot: Callable[[], None] | None) -> None:
        self.port, self.spec, self.slowdown, self.reboot = port, spec, slowdown, reboot
        self.count = len(spec.slot_x_m)
        self.sliding = spec.kind == "sliding"
        rows = slot_positions(spec)
        reach = round(REACH_M * POSITIONS_PER_M) if self.sliding else len(max(rows, key=len))
        self.near = [row[0] for row in rows]
        self.far = [min(row[-1], row[0] + reach) for row in rows]
        self.seq = 0
        self._decoder = Decoder()
        self._heard: deque[Frame] = deque()
        self._stray = StrayBytes()
        self._line_s = line_time_s(100 + 20 * self.count, spec.baud)
        self.patience_s = (_ANSWER_S + self._line_s) * slowdown

    def frame(self, command: int, body: bytes = b"", version: int = VERSION) -> bytes:
        """A frame with the next sequence number."""
        self.seq = (self.seq + 1) % SEQ_MODULUS
        return encode(Frame(command, self.seq, body, version))

    def body(self, positions: Sequence[int | None]) -> bytes:
        return pack_move(self.spec.kind, positions)

    def hear(self, wanted: Callable[[Frame], bool], timeout_s: float) -> Frame | None:
        """The board's next frame that is `wanted`. Those before it are dropped."""
        end_s = self.port.now_s() + timeout_s
        while True:
            while self._heard:
                if wanted(frame := self._heard.popleft()):
                    return frame
            left_s = end_s - self.port.now_s()
            if data := self.port.read(max(left_s, 0)):
                self._stray.hear(data, self.port.now_s())
            verdicts = self._decoder.feed(data)
            self._heard += [frame for frame in verdicts if isinstance(frame, Frame) and frame.type >= Reply.IDENTITY]
            if self._heard:
                self._stray.clear()
            elif left_s <= 0:
                return None

    def answer(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame that bears the present sequence number."""
        timeout_s = self.patience_s if timeout_s is None else timeout_s
        return self.hear(lambda frame: frame.seq == self.seq and frame.type != Reply.BOOT, timeout_s)

    def is_alive(self) -> bool:
        """Whether it answers HALT, which needs no sequence number and no OPEN."""
        self.port.write(self.frame(Command.HALT))
        return self.answer() is not None

    def is_answered(self, data: bytes, seq: int) -> bool:
        """Whether bytes that deserve no answer get one."""
        self.port.write(data)
        return self.hear(lambda frame: frame.seq == seq, _QUIET_S + line_time_s(len(data), self.spec.baud)) is not None

    def exchange(self, data: bytes, patience_s: float = _ANSWER_S, nudge: bytes = b"") -> Frame:
        """Write `data` until it is answered, as a host does."""
        end_s = self.port.now_s() + (patience_s + self._line_s) * self.slowdown
        self.port.write(data)
        while (frame := self.answer(_RETRY_S + self._line_s)) is None:
            if self.port.now_s() > end_s:
                raise Silence(problems.no_answer(self.spec, self._stray.sample(self.port.now_s())))
            self.port.write(data + nudge)
        require(frame.version == VERSION, f"The board speaks protocol version {frame.version}, not {VERSION}.")
        return frame

    def status_in(self, frame: Frame) -> Status:
        require(frame.type == Reply.STATUS, f"A frame of type 0x{frame.type:02x} came in place of STATUS.")
        try:
            return Status.unpack(self.spec.kind, self.count, frame.body)
        except ValueError as error:
            raise Failure(f"A STATUS does not fit: {error}.") from None

    def ask(self, command: int, body: bytes = b"", result: Result = Result.OK, what: str = "") -> Status:
        """Send a command, and fail unless it gets this result."""
        status = self.status_in(self.exchange(self.frame(command, body)))
        what = what or Command(command).name
        require(status.result is result, f"{what} got {status.result.name}, not {result.name}.")
        return status

    def identify(self) -> Identity:
        frame = self.exchange(self.frame(Command.IDENTIFY), BOOT_S + 1, LEAVE_BOOTLOADER)
        if frame.type == Reply.STATUS:  # one that was still owed may go first
            frame = self.answer() or frame
        require(frame.type == Reply.IDENTITY, f"A frame of type 0x{frame.type:02x} came in place of IDENTITY.")
        try:
            return Identity.unpack(frame.body)
        except ValueError as error:
            raise Failure(f"IDENTITY does not fit: {error}.") from None

    @property
    def settings(self) -> Settings:
        return Settings(self.identity.board_id, self.spec.settle_s, self.spec.speed_m_s, self.spec.accel_m_s2)

    def open(self, settings: Settings | None = None) -> Status:
        """OPEN, once the board has halted whatever it was doing."""
        end_s = self.port.now_s() + _ANSWER_S * self.slowdown
        while True:
            status = self.status_in(self.exchange(self.frame(Command.OPEN, (settings or self.settings).pack())))
            if status.result is not Result.BUSY or self.port.now_s() > end_s:
                require(status.result is Result.OK, f"OPEN got {status.result.name}, not OK.")
                return status
            self.pause(HEARTBEAT_S)

    def slow_down(self) -> None:
        """From now on, a move from `near` to `far` lasts long enough to be seen and interrupted."""
        if any(near == far for near, far in zip(self.near, self.far, strict=True)):
            raise Inapplicable("A waveguide has only one slot.")
        shortest_m = min(far - near for near, far in zip(self.near, self.far, strict=True)) / POSITIONS_PER_M
        speed_m_s = min(self.spec.speed_m_s, shortest_m / CRAWL_S)
        self.open(self.settings._replace(settle_s=max(self.spec.settle_s, CRAWL_S / 4), speed_m_s=speed_m_s))

    def pause(self, duration_s: float) -> None:
        self.hear(lambda _: False, duration_s)

    def rest(self) -> Status:
        """Poll until nothing moves."""
        spec = self.spec
        rail_m = max(high - low for low, high in self.identity.ranges) / POSITIONS_PER_M * self.sliding
        limit_s = (10 + spec.settle_s + rail_m / min(spec.speed_m_s, _HOMING_M_S)) * self.slowdown
        end_s = self.port.now_s() + limit_s
        while {State.MOVING, State.HOMING} & set((status := self.ask(Command.POLL)).states):
            require(self.port.now_s() < end_s, f"A pinch still moves after {limit_s:.0f} s.")
            self.answer(HEARTBEAT_S)
        return status

    def carry_out(self, command: Command, body: bytes) -> Status:
        """See a MOVE or HOME to its end. A host that stalls trips the watchdog, so it gets more tries."""
        for _ in range(5):
            self.ask(command, body)
            if not (status := self.rest()).timed_out:
                break
        return status

    def go(self, positions: Sequence[int]) -> None:
        expect(self.carry_out(Command.MOVE, self.body(positions)), State.ARRIVED, positions, "After a MOVE")

    def meet(self) -> None:
        """Fail, with nothing moved, unless this is the rig file's board and no operator has stopped it."""
        self.identity = self.identify()
        if problem := misfit(self.spec, self.identity):
            raise Failure(problem)
        require(not self.open().stopped, problems.stop_latched(self.spec))

    def prepare(self) -> None:
        self.leave()
        lost = bytes(state >= State.SLOT_FAILED for state in self.ask(Command.POLL).states)
        if any(lost):
            self.carry_out(Command.HOME, lost)
        self.go(self.near)

    def leave(self) -> None:
        """Halt, and lift any stop: `meet` found none, so it is the suite's own."""
        self.ask(Command.HALT)
        self.open()
        self.ask(Command.RESUME)
