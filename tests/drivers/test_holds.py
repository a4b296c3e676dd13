"""Nothing moves against a hold: the real runner, hold files and links, with two boards, in virtual time.

An operator, a tracker, kills, power cuts and cable faults act in any order. The story keeps its own account of the
hold, from what the operator was told alone, and watches the motors and what the host puts on the wire.
"""

import math
import os
import re
from contextlib import suppress
from random import Random

import pytest

from pinchloop import InputError, Rig
from pinchloop.controller.daemon.holds import HoldFiles
from pinchloop.controller.loop import boards
from pinchloop.controller.loop.runner import Runner
from pinchloop.drivers.discovery.registry import make_link
from pinchloop.drivers.grbl import GrblLink, hold
from pinchloop.drivers.interface.board import BoardStatus
from pinchloop.drivers.serial.protocol import Command, unpack_move
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.wire import WiredDriver
from tests.drivers.serial.witness import after, frames_in

STORIES = int(os.environ.get("PINCHLOOP_STORIES", "32"))
PITCH_M, SLOTS = 0.25, 5
BRAKING_S = 0.8
"""From a stop on a sound line until all stands. An order that was already on its way is halted within this too."""
PAIRS = [("serial", "serial"), ("serial", "grbl"), ("grbl", "serial"), ("grbl", "grbl")]
CABLE_FAULTS = ("unplug", "lose-replies", "silent-host", "block-write")
PAUSES_S = (0, 0, 0.001, 0.004, 0.03, 0.15, 0.4, 1.2)


class NoWorker:
    wake_s = math.inf


def orders_in(data, spec):
    """Each pinch's slot in the moves among these bytes, and "home" for homing. It shares no code with the links."""
    if spec.driver == "grbl":
        words = re.findall(rb"([XY])(-?[\d.]+)", data)
        return [(b"XY".index(axis), round(float(mm) / 1000 / PITCH_M)) for axis, mm in words] + ["home"] * (
            b"$H" in data
        )
    orders = []
    for frame in frames_in(data):
        if frame.type == Command.MOVE:
            scale = 1 if spec.kind == "switched" else PITCH_M * 1e5
            positions = enumerate(unpack_move(spec.kind, 2, frame.body))
            orders += [(m, round(position / scale)) for m, position in positions if position is not None]
        elif frame.type == Command.HOME:
            orders.append("home")
    return orders


class Story:
    def __init__(self, seed, folder):
        self.random, self.folder = Random(seed), folder
        drivers = PAIRS[seed % len(PAIRS)]
        self.rig = Rig(
            waveguides={"length_m": PITCH_M * (SLOTS - 1), "slots": SLOTS},
            actuators={"kind": "switched" if seed % 16 == 0 else "sliding", "auto_home": self.random.random() < 0.7},
            control={"policy": "cas"},
            tracking={"user_timeout_s": 600},
            boards=[
                {"driver": driver, "port": f"/dev/board{b}", "waveguides": [2 * b, 2 * b + 1], "offset_m": 0.001}
                for b, driver in enumerate(drivers)
            ],
        )
        self.specs = [spec for _, spec in self.rig.wiring()]
        self.boards = [emulated_board(spec, [1, 3], seed) for spec in self.specs]
        self.now_s, self.runner, self.log = 0.0, None, []
        self.stopped = False
        self.manual = None
        """Under a manual hold, the slots that each pinch may be sent to."""
        self.may_home, self.halts, self.orders_sent = [False, False], 0, 0
        self.sound_since_s = [0.0, 0.0]
        """Since when a daemon has had a sound line to each board, and the present hold."""
        self.cut, self.halted_m = [False, False], [None, None]
        self.start()

    def start(self):
        self.drivers = [
            WiredDriver(make_link(spec), board) for spec, board in zip(self.specs, self.boards, strict=True)
        ]
        for b, driver in enumerate(self.drivers):
            after(driver.link, "transmit", lambda data, _, b=b: self.saw_sent(b, data))
        holds = HoldFiles(self.rig, self.folder)
        self.runner = Runner(self.rig, self.drivers, NoWorker(), lambda: self.now_s, holds=holds)
        holds.news = lambda: None  # no other daemon writes here, and looking at every step is slow
        self.may_home, self.halts = [False, False], 0
        self.sound_since_s = [self.now_s + 4] * 2  # Grbl is deaf while it homes, and is reset only after a silence
        self.walk()

    def end(self, politely):
        for driver in self.drivers if politely else ():
            driver.close()
        self.runner = None

    def walk(self):
        users = [{"id": name, "x": self.random.random(), "y": self.random.uniform(-3, 3)} for name in "ab"]
        self.runner.update({"type": "positions", "users": users}, self.now_s)

    def command(self, name, slots=None):
        """The account changes just before a command that frees, and just after one that holds has been accepted."""
        before = self.manual, self.may_home
        if name == "resume" and not self.halts:
            self.stopped, self.manual, self.halted_m = False, None, [None, None]
        elif name == "home":
            self.may_home = [True, True]
        elif name == "move":
            kept = self.manual or [{slot} for slot in self.runner.loop.pinches.target]
            self.manual = [old | {new} for old, new in zip(kept, slots, strict=True)]
        try:
            self.runner.command({"command": name} | ({"slots": slots} if slots else {}), self.now_s)
        except InputError:
            self.manual, self.may_home = before
        if name == "stop":
            self.halts = max(self.halts - 1, 0)
            self.take_stop()

    def halt(self):
        """The command thread has answered a stop, which the loop will meet only later."""
        self.runner.boards.halt(self.now_s)
        self.halts += 1
        self.take_stop()

    def take_stop(self):
        if not self.stopped:
            self.sound_since_s = [max(since_s, self.now_s) for since_s in self.sound_since_s]
        self.stopped = True

    def press_feed_hold(self, b):
        """Where Grbl can show a press, the rig must be stopped as soon as the carriages stand."""
        board, link = self.boards[b], self.drivers[b].link
        if not isinstance(link, GrblLink) or self.cut[b] or self.halts:
            return
        self.run(0.1)
        jog, state = link._carriages.jog, board.machine.state
        in_full_flight = state == "Jog" and jog and not jog.cancelled and self.now_s < jog.due_s - 0.5
        if link.status.online and (in_full_flight or (state == "Idle" and not link.status.problem and not jog)):
            board.inject("feed-hold")
            self.run(BRAKING_S)
            assert self.runner.loop.stopped, "the rig runs against a feed hold"
            self.take_stop()

    def fault(self, b, name):
        self.boards[b].inject(name)
        self.cut[b] = name in CABLE_FAULTS or (self.cut[b] and name != "repair")
        self.sound_since_s[b] = self.now_s + (12 if name == "repair" else 2)

    def act(self):
        random, b = self.random, self.random.randrange(2)
        slots = [random.choice([None, *range(SLOTS)]) for _ in range(4)]
        actions = {
            ("fault", b, random.choice(CABLE_FAULTS)): 2,
            ("fault", b, random.choice(["reboot", "slow-boot:1"])): 3,
            ("fault", b, "repair"): 4,
        }
        if self.runner is None:
            actions[("start",)] = 12
        else:
            actions |= {("walk",): 5, ("command", "move", tuple(slots)): 4, ("command", "home"): 2, ("halt",): 1}
            actions |= {("command", "stop"): 2 + 9 * self.halts, ("command", "resume"): 3, ("press_feed_hold", b): 3}
            actions |= {("end", False): 3, ("end", True): 1}
        [(name, *arguments)] = random.choices(list(actions), list(actions.values()))
        self.log.append(f"{self.now_s:.3f} {name} {arguments}")
        getattr(self, name)(*[list(value) if isinstance(value, tuple) else value for value in arguments])
        self.run(random.choice(PAUSES_S))

    def run(self, duration_s):
        end_s = self.now_s + duration_s
        while True:
            if self.runner is not None:
                self.runner.step()
            self.watch_motors()
            if self.now_s >= end_s:
                return
            self.now_s = min(max(self.runner.wake_s, self.now_s + 1e-6), end_s) if self.runner else end_s

    def saw_sent(self, b, data):
        for order in orders_in(data, self.specs[b]):
            self.orders_sent += 1
            assert not self.stopped, f"board {b} was sent {order} against a stop"
            if self.manual is not None and not self.is_repeat(b):
                asked = self.may_home[b] if order == "home" else order[1] in self.manual[2 * b + order[0]]
                assert asked, f"board {b} was sent {order} against a manual hold"

    def is_repeat(self, b):
        """Our own protocol repeats a frame until it is answered. That order was given before the hold."""
        exchange = getattr(self.drivers[b].link, "_exchange", None)
        return exchange is not None and exchange.waited_s > 0

    def watch_motors(self):
        """Once a stop has reached a board, it stands until resume, whatever befalls it or the daemon."""
        for b, board in enumerate(self.boards):
            board.pinch_x_m(self.now_s)
            motion = board.moves, round(board.travel_m, 9)
            reached = self.runner and not self.cut[b] and self.now_s > self.sound_since_s[b] + BRAKING_S
            if self.stopped and reached and self.halted_m[b] is None:
                self.halted_m[b] = motion
            assert self.halted_m[b] in (None, motion), f"board {b} moved against a stop"

    def finish(self):
        """The hold is still shown, and the rig obeys again once it is lifted."""
        for b in range(2):
            self.fault(b, "repair")
        if self.runner is None:
            self.start()
        while self.halts:
            self.command("stop")
        self.until(lambda statuses: all(status.online or status.stopped for status in statuses))  # or in Hold
        self.run(BRAKING_S)
        if self.stopped or self.manual:
            assert self.runner.loop.status in ("stopped", "stopped" if self.stopped else "manual"), "a hold was lost"
        for _ in range(3):  # a board that was away may bring a stop of its own, and homing may have been cut short
            with suppress(TimeoutError):
                self.command("resume")
                self.command("home")
                self.until(lambda statuses: all(all(status.usable) for status in statuses), 6)
                break
        self.command("move", [0, 1, 2, 3])
        self.until(lambda statuses: [slot for status in statuses for slot in status.actual] == [0, 1, 2, 3])

    def until(self, condition, timeout_s=20):
        end_s = self.now_s + timeout_s
        while not condition(statuses := self.runner.loop.pinches.boards):
            if self.now_s > end_s:
                raise TimeoutError(f"the rig does not recover: {statuses}")
            self.run(0.1)


def live_through(seeds, folder):
    """Returns how many orders went on the wire."""
    orders = 0
    for seed in seeds:
        story = Story(seed, folder / str(seed))
        try:
            for _ in range(30):
                story.act()
            story.finish()
        except (AssertionError, TimeoutError) as error:
            error.add_note("\n".join([f"seed {seed}, {PAIRS[seed % len(PAIRS)]}", *story.log]))
            raise
        orders += story.orders_sent
    return orders


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("pair", range(len(PAIRS)), ids=["+".join(pair) for pair in PAIRS])
def test_nothing_moves_against_a_hold(pair, tmp_path):
    seeds = range(pair, STORIES, len(PAIRS))
    assert live_through(seeds, tmp_path) > 3 * len(seeds)


@pytest.mark.parametrize(
    ("owner", "name", "bug", "first_seed"),
    [
        (HoldFiles, "news", lambda self: None, 6),
        (boards, "permit_auto_home", lambda driver, permitted: None, 13),
        (hold.Hold, "latch", lambda self, cause: None, 1),
    ],
    ids=["no hold is read", "auto_home ignores a manual hold", "a feed hold is no stop"],
)
def test_a_planted_bug_is_caught(monkeypatch, tmp_path, owner, name, bug, first_seed):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(AssertionError, match=r"against a|a hold was lost"):
        live_through(range(first_seed, 200), tmp_path)


@pytest.mark.parametrize("first", ["serial", "grbl"])
@pytest.mark.parametrize("hearing", [True, False], ids=["", "planted bug"])
def test_a_stop_that_only_a_slow_board_knows_of_is_heard_before_the_first_move(monkeypatch, tmp_path, first, hearing):
    if not hearing:
        monkeypatch.setattr(BoardStatus, "reaching", False)
    story = Story(PAIRS.index((first, "serial")) + 4, tmp_path)
    story.boards[1].inject("lose-replies")
    story.boards[1].inject("repair@2")
    story.boards[1].machine._stopped = True
    story.run(4)
    assert (story.runner.loop.status, story.orders_sent == 0) == ("stopped", hearing)
