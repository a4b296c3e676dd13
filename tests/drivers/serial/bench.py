"""A link and an emulated board in virtual time."""

import math
from itertools import cycle, islice

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.serial.link import SerialLink
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.wire import WiredDriver

XS = tuple(0.25 * slot for slot in range(9))
START = (1, 4, 7)


def spec_of(kind="switched", **changes):
    return BoardSpec(**{"slot_x_m": (XS,) * len(START), "kind": kind} | changes)


class Bench:
    def __init__(self, kind="switched", seed=0, **changes):
        self.spec = spec_of(kind, **changes)
        self.board = emulated_board(self.spec, list(islice(cycle(START), len(self.spec.slot_x_m))), seed)
        self.now_s = 0.0
        self.new_host()

    def new_host(self):
        """A daemon that knows nothing of the one before it."""
        self.driver = WiredDriver(SerialLink(self.spec), self.board)
        self.driver.poll(self.now_s)

    @property
    def status(self):
        return self.driver.status

    @property
    def xs(self):
        return self.board.pinch_x_m(self.now_s)

    def step(self, end_s=math.inf):
        self.now_s = min(max(self.now_s, self.driver.wake_s), end_s)
        self.driver.poll(self.now_s)

    def run(self, duration_s):
        end_s = self.now_s + duration_s
        while self.now_s < end_s:
            self.step(end_s)

    def until(self, condition, timeout_s=30):
        """Run until `condition(status)` holds, and return how long that took."""
        start_s = self.now_s
        while not condition(self.status):
            assert self.now_s < start_s + timeout_s, self.status
            self.step(start_s + timeout_s)
        return self.now_s - start_s

    def online(self):
        self.until(lambda status: status.online)
        return self

    def move(self, slots):
        self.driver.move(slots)

    def reach(self, slots):
        self.move(slots)
        self.until(lambda status: status.actual == tuple(slots))
        assert self.xs == [xs[slot] for xs, slot in zip(self.spec.slot_x_m, slots, strict=True)]
