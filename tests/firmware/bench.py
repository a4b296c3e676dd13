"""Builds firmware/ and drives its test bench: in simulated time, or in real time on a pty."""

import json
import os
import subprocess
from typing import NamedTuple

import pytest

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.serial.framing import Decoder, Frame, encode
from pinchloop.drivers.serial.protocol import (
    POSITIONS_PER_M,
    Command,
    Reply,
    Result,
    Settings,
    State,
    Status,
    pack_move,
)
from tests.support import ROOT, tool

RAIL_M = 2
STEPS_PER_M = 10_000
SETTINGS = {"switched": {}, "sliding": {"KIND": "sliding", "HIGHEST_MM": 1000 * RAIL_M}}
LOW_SWITCH, HIGH_SWITCH, ALARM = 1, 2, 4
# LeakSanitizer needs ptrace, which containers often refuse, and the firmware has no heap.
SANITIZED = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
MOVING = {State.MOVING, State.HOMING}


def spec_of(kind, **changes):
    """A rig file's board that the build with `SETTINGS[kind]` fits."""
    xs = tuple(RAIL_M * slot / 30 for slot in range(31))
    return BoardSpec(**{"slot_x_m": (xs,) * 4, "kind": kind} | changes)


def make(target, folder, **settings):
    """Run firmware/Makefile, with none of the settings of a make that runs these tests."""
    environment = {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "MAKELEVEL")}
    words = [f"{name}={value}" for name, value in settings.items() if value is not None]
    command = [tool("make"), "-s", "-C", ROOT / "firmware", target, f"BUILD={folder}", *words]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def need(folder, what, compiler, header, *flags):
    """Skip, or fail in CI, unless a program with this header builds."""
    source = f"#include <{header}>\nint main(void) {{ return 0; }}\n"
    command = [tool(compiler), "-x", "c", "-", *flags, "-o", folder / "probe"]
    if subprocess.run(command, input=source, capture_output=True, text=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def build(target, folder, **settings):
    if target == "simavr":
        need(folder, "avr-libc", "avr-gcc", "avr/io.h", "-mmcu=atmega2560", "-c")
        need(folder, "libsimavr-dev", "cc", "simavr/sim_avr.h", "-lsimavr")
    else:
        need(folder, "The C compiler's sanitizer library", "cc", "stdio.h", "-fsanitize=address,undefined")
    made = make(target, folder, **settings)
    assert made.returncode == 0, made.stderr
    if os.environ.get("CI"):  # elsewhere a newer compiler may have warnings of its own
        assert made.stderr == ""
    return folder / target


class Event(NamedTuple):
    t_s: float
    a: int
    b: int


class Process:
    """A bench. Leaving its `with` fails if a sanitizer or a check on the pins has ended it."""

    def __init__(self, *command):
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=SANITIZED)
        self.events = {"byte": [], "step": [], "outputs": []}
        self.pins = {"now_ns": 0}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
        assert self._process.returncode == 0

    def tell(self, *words):
        """Give the bench a command, and return the rig's state after it."""
        print(*words, file=self._process.stdin, flush=True)
        while not (line := self._process.stdout.readline()).startswith("{"):
            assert line, "the bench has ended: see its stderr"
            t_ns, name, a, b = line.split()
            self.events[name].append(Event(int(t_ns) / 1e9, int(a), int(b)))
        self.pins = json.loads(line)
        assert self.pins["ok"], words
        return self.pins


class PtyBench(Process):
    def __init__(self, program):
        super().__init__(program, "--pty")
        self.port = self._process.stdout.readline().split('"')[1]


class Bench(Process):
    """A board in simulated time. It is the conformance suite's `Port`, and a plain host besides."""

    def __init__(self, program, kind, waveguides=4):
        super().__init__(program)
        self.kind, self.waveguides = kind, waveguides
        self.seq = 0
        self.status = None
        self._decoder = Decoder()
        self.run(0.005)

    def now_s(self):
        return self.pins["now_ns"] / 1e9

    def run(self, duration_s):
        return self.tell("run", round(1000 * duration_s))

    def write(self, data):
        self.tell("send", data.hex())

    def take(self):
        heard = self.events["byte"]
        data = bytes(event.a for event in heard)
        heard.clear()
        return data

    def read(self, timeout_s):
        end_s = self.now_s() + timeout_s
        while not self.events["byte"] and self.now_s() < end_s:
            self.run(0.002)
        return self.take()

    def listen(self, duration_s):
        """Let time pass, and return the frames that come. `status` is the newest STATUS."""
        self.run(duration_s)
        frames = self._decoder.feed(self.take())
        assert all(isinstance(frame, Frame) for frame in frames), frames
        for frame in frames:
            if frame.type == Reply.STATUS:
                self.status = Status.unpack(self.kind, self.waveguides, frame.body)
        return frames

    def send(self, command, body=b""):
        self.seq += 1
        self.write(encode(Frame(command, self.seq, body)))

    def ask(self, command, body=b""):
        self.send(command, body)
        for _ in range(20):
            if any(frame.seq == self.seq for frame in self.listen(0.004)):
                assert self.status.result is Result.OK
                return self.status
        raise AssertionError(f"{command.name} got no answer")

    def open(self, settle_s=0.01, speed_m_s=2, accel_m_s2=4, board_id=0):
        return self.ask(Command.OPEN, Settings(board_id, settle_s, speed_m_s, accel_m_s2).pack())

    def move(self, *targets):
        """To slots, or to x in metres."""
        scale = POSITIONS_PER_M if self.kind == "sliding" else 1
        return self.ask(Command.MOVE, pack_move(self.kind, [t if t is None else round(t * scale) for t in targets]))

    def poll_for(self, duration_s):
        end_s = self.now_s() + duration_s
        while self.now_s() < end_s:
            self.listen(0.02)
            self.ask(Command.POLL)
        return self.status

    def rest(self, timeout_s=60):
        """Poll until nothing moves, and return the pinches' states."""
        end_s = self.now_s() + timeout_s
        while MOVING & set(self.poll_for(0.02).states):
            assert self.now_s() < end_s, self.status
        return self.status.states

    def home(self):
        self.ask(Command.HOME, b"\1" * self.waveguides)
        return self.rest()

    def steps(self, waveguide):
        """When each step came, and x after it."""
        return [(event.t_s, event.b) for event in self.events["step"] if event.a == waveguide]
