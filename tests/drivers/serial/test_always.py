"""Operators, daemons and faults in any order: the witness checks every step, and in the end all must heal."""

from random import Random

import pytest

from pinchloop.drivers.serial.link import SerialLink
from pinchloop.drivers.serial.protocol import State
from pinchloop.drivers.serial.reported import Reported
from pinchloop.sim.boards import firmware, mechanics
from tests.drivers.serial.bench import START, XS
from tests.drivers.serial.witness import Witness

FAULTS = (
    *("flip:0.02", "drop:0.02", "repeat:0.02", "invent:0.02", "noise", "noise:0.03", "lose-replies"),
    *("lose-replies:0.5", "unplug", "block-write", "silent-host", "wrong-board", "reboot", "slow-boot:0.6"),
)
# Races need pauses within a frame's time on the line, and timeouts need long ones.
TEMPOS = ((0, 0, 0.0005, 0.002, 0.004, 0.012), (0, 0.002, 0.012, 0.04, 0.1, 0.3), (0, 0.004, 0.04, 0.3, 0.7, 1.5))


def act(bench, random):
    """One random action. Returns what it was."""
    m, slot = random.randrange(len(START)), random.randrange(len(XS))
    mishap = random.choice([f"jam:{m}", f"limit:{m}"]) if bench.spec.kind == "sliding" else f"fail-slot:{m},{slot}"
    actions = {
        (bench.move, tuple(random.choice([None, *range(len(XS))]) for _ in START)): 30,
        (bench.stop,): 6,
        (bench.resume,): 12,
        (bench.home,): 6,
        (bench.board.inject, random.choice(FAULTS)): 16,
        (bench.board.inject, mishap): 6,
        (bench.board.inject, "repair"): 16,
        (bench.new_host,): 4,
        (bench.restart_host,): 4,
    }
    [(action, *arguments)] = random.choices(list(actions), list(actions.values()))
    action(*arguments)
    return action.__name__, *arguments


def heal(bench):
    bench.board.inject("repair")
    bench.run(4.5)  # time to reconnect, home from the far end and go back
    status = bench.status
    assert status.online, "it did not reconnect"
    assert status.stopped == bench.stopped == bench.board.machine._stopped, "a stop was lost or invented"
    assert status.problem or all(status.usable), "nothing says what is wrong"
    for m, slot in enumerate(bench.target):
        if slot is not None and status.usable[m] and (m, slot) not in status.failed_slots:
            assert (status.actual[m], bench.xs[m]) == (slot, XS[slot]), "it did not recover unaided"
    bench.resume()
    bench.home()
    bench.reach((2, 0, 1))
    assert bench.status.problem is None


def live_through(seed):
    random = Random(seed)
    bench = Witness(random.choice(["switched", "sliding"]), seed, auto_home=random.random() < 0.3, board_id=7)
    bench.online()
    pauses = random.choice(TEMPOS)
    print(f"\nseed {seed}: {bench.spec.kind}, auto_home {bench.spec.auto_home}")
    for _ in range(random.choice([6, 15, 40])):
        pause_s = random.choice(pauses)
        print(*act(bench, random), f"then {pause_s} s")
        bench.run(pause_s)
    heal(bench)


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_what_always_holds(first):
    for seed in range(first, first + 50):
        live_through(seed)


def obey_retries(self, frame, handle=firmware.EmulatedFirmware._handle):
    self._seq -= self._seq == frame.seq
    handle(self, frame)


def aim_one_slot_off(self, slots, move=SerialLink.move):
    move(self, [slot and slot - 1 for slot in slots])


def claim_at_once(self, report, hear=Reported.hear):
    hear(self, report._replace(states=[State.ARRIVED if state is State.MOVING else state for state in report.states]))


def forget_a_stop(self, *arguments, greet=SerialLink._greet):
    self._stopped = self._stop_owed = False
    greet(self, *arguments)


def keep_the_position(self, state, now_s):
    self._become(State.IDLE)


@pytest.mark.parametrize(
    ("owner", "name", "bug", "verdict"),
    [
        (firmware.EmulatedFirmware, "_handle", obey_retries, "a retry acted twice"),
        (SerialLink, "move", aim_one_slot_off, "not commanded"),
        (Reported, "hear", claim_at_once, "has not confirmed"),
        (SerialLink, "_greet", forget_a_stop, "a stop was lost|an order followed a stop"),
        (firmware, "WATCHDOG_S", 0.6, "outlasts a silent host"),
        (mechanics.Carriage, "lose", keep_the_position, "a lost carriage moved"),
    ],
)
def test_the_witness_catches_a_planted_bug(monkeypatch, owner, name, bug, verdict):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(AssertionError, match=verdict):
        test_what_always_holds(0)
        test_what_always_holds(50)
