"""Seeded runs of orders and faults in any order, with what always holds checked at every poll."""

from random import Random

import pytest

from tests.drivers.grbl.bench import XS, Bench
from tests.drivers.grbl.dialects import DIALECTS

FAULTS = ["reboot", "slow-boot", "unplug", "lose-replies", "block-write", "silent-host", "wrong-board", "limit:1"]
FAULTS += ["feed-hold", "bootloader"]
STALE_S = 1.3  # a board that falls silent is believed for a second


class Story:
    def __init__(self, seed):
        self.random = Random(seed)
        settings = self.random.choice([{}, {}, {10: 0}, {13: 1}]) | {22: 5}  # homing, and a lock until homed
        self.auto_home = self.random.random() < 0.3
        self.bench = Bench(firmware=DIALECTS[seed % 3], settings=settings, seed=seed, auto_home=self.auto_home)
        self.stopped, self.may_home = False, self.auto_home
        self.true_s = {}
        """When each (waveguide, slot) last truly held a pinch."""
        self.halted_at = None

    def slots(self):
        return tuple(self.random.randrange(len(XS)) for _ in range(3))

    def step(self, faults):
        bench, driver = self.bench, self.bench.driver
        match self.random.choices(["move", "stop", "resume", "home", "fault", "repair"], [8, 1, 3, 1, 2, 4])[0]:
            case "move":
                driver.move(self.slots())
            case "stop":
                driver.stop()
                self.stopped = True
            case "resume":
                driver.resume()
                self.stopped, self.halted_at = False, None
            case "home":
                driver.home()
                self.may_home = True
            case "fault":
                bench.board.inject(self.random.choice(faults))
            case "repair":
                bench.board.inject("repair")
        bench.run(self.random.choice([0, 0.002, 0.05, 0.3, 1, 3, 6]))

    def check_claims(self):
        bench = self.bench
        for m, (x_m, slot) in enumerate(zip(bench.xs, bench.status.actual, strict=True)):
            if abs(x_m - XS[nearest := min(max(round(x_m / 0.25), 0), 8)]) < 1e-5:
                self.true_s[m, nearest] = bench.now_s
            assert slot is None or bench.now_s - self.true_s.get((m, slot), 0) < STALE_S

    def check_all(self):
        bench = self.bench
        self.check_claims()
        assert all(-1e-5 <= x_m <= XS[-1] + 1e-5 for x_m in bench.xs)
        assert self.may_home or bench.grbl.state != "Home"
        if self.halted_at or (self.stopped and bench.status.stopped):
            self.halted_at = self.halted_at or bench.xs
            assert bench.xs == pytest.approx(self.halted_at, abs=1e-9)

    def recover(self):
        """All that an operator ever has to do is what the status asks for."""
        bench = self.bench
        bench.board.inject("repair")
        self.stopped, self.halted_at = False, None
        bench.driver.resume()
        target = self.slots()
        for _ in range(3):
            bench.driver.move(target)
            bench.run(20)
            problem = bench.status.problem or ""
            if "ctl resume" in problem:
                bench.driver.resume()
            elif "ctl home" in problem:
                self.may_home = True
                bench.driver.home()
        bench.reach(*target)


@pytest.mark.parametrize("seed", [*range(20), 133])
def test_what_always_holds_while_bytes_arrive_whole_or_not_at_all(seed):
    story = Story(seed)
    story.bench.on_poll = story.check_all
    for _ in range(60):
        story.step(FAULTS)
    story.recover()


@pytest.mark.parametrize("seed", range(10))
def test_damaged_bytes_bring_no_false_claim_and_the_last_target_is_reached(seed):
    story = Story(seed)
    story.bench.on_poll = story.check_claims
    for _ in range(60):
        story.bench.board.inject("noise")
        story.step(["noise", "reboot", "lose-replies:0.3"])
    story.recover()
