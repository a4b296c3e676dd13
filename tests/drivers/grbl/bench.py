"""A Grbl link wired to an emulated stage, in virtual time."""

from dataclasses import replace

import pytest

from pinchloop.drivers.grbl import GrblLink
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.sim.boards.emulated import EmulatedBoard
from pinchloop.sim.boards.grbl import EmulatedGrbl
from pinchloop.sim.boards.wire import WiredDriver

XS = tuple(0.25 * slot for slot in range(9))
SPEC = BoardSpec(
    slot_x_m=(XS,) * 3,
    kind="sliding",
    speed_m_s=1,
    accel_m_s2=4,
    driver="grbl",
    port="/dev/stage",
    axes=("X", "Y", "Z"),
    offset_m=(-0.01,) * 3,
    direction=(-1,) * 3,
)


class Tapped(EmulatedBoard):
    """Keeps what the host sends, and lets a test spoil bytes in either direction."""

    def __init__(self, *args):
        super().__init__(*args)
        self.sent = bytearray()
        self.spoil_sent, self.spoil_said = [], []

    def receive(self, data, now_s):
        self.sent += data
        super().receive(_spoil(data, self.spoil_sent), now_s)

    def transmit(self, now_s):
        return _spoil(super().transmit(now_s), self.spoil_said)


def _spoil(data, edits):
    """Make the first of the (old, new) edits that wait, once."""
    if edits and edits[0][0] in data:
        return data.replace(*edits.pop(0), 1)
    return data


class Bench:
    def __init__(self, start=(1, 1, 1), firmware=EmulatedGrbl, settings=None, seed=0, **changes):
        self.spec = replace(SPEC, **changes)
        self.grbl = firmware(self.spec, start)
        self.grbl.settings |= settings or {}
        self.board = Tapped(self.spec, self.grbl, seed)
        self.now_s = 100.0
        self.on_poll = lambda: None
        self.new_host()

    def new_host(self, **changes):
        self.driver = WiredDriver(GrblLink(replace(self.spec, **changes)), self.board)

    @property
    def status(self):
        return self.driver.status

    @property
    def xs(self):
        return self.board.pinch_x_m(self.now_s)

    @property
    def jogs(self):
        return [line[line.index(b"$J") :].decode() for line in self.board.sent.split(b"\n") if b"$J" in line]

    def run(self, seconds, until=lambda: False):
        """Jump from one wake-up to the next, as a replay does, so that a missed one shows."""
        end_s, spins = self.now_s + seconds, 0
        while True:
            self.driver.poll(self.now_s)
            self.on_poll()
            if until() or self.now_s >= end_s:
                return until()
            next_s = min(max(self.driver.wake_s, self.now_s), end_s)
            spins = spins + 1 if next_s == self.now_s else 0
            assert spins < 20, "the link wakes without end"
            self.now_s = next_s

    def wait(self, until, seconds=30):
        assert self.run(seconds, until), self.status
        return self

    def ready(self):
        return self.wait(lambda: None not in self.status.actual)

    def reach(self, *slots, seconds=30):
        self.driver.move(slots)
        self.wait(lambda: self.status.actual == slots, seconds)
        assert self.xs == pytest.approx(
            [xs[slot] for xs, slot in zip(self.spec.slot_x_m, slots, strict=True)], abs=2e-6
        )

    def in_motion(self, slots=(8, 8, 8)):
        self.ready().driver.move(slots)
        self.run(0.5)
        assert self.grbl.state == "Jog"
        return self

    def type_in(self, text):
        """As another sender would, unseen by the link."""
        self.board.transmit(self.now_s)
        self.grbl.receive(text, self.now_s)
        self.now_s += 0.01
        return self.grbl.transmit(self.now_s)

    def stays_still(self, seconds=10):
        before = self.xs
        self.run(seconds)
        return self.xs == before
