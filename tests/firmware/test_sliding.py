"""What the step and direction pins do. In simavr, every pulse's width and set-up time is checked too."""

from random import Random

import numpy as np
import pytest

from pinchloop.drivers.serial.protocol import Command, State, pack_move
from tests.firmware.bench import ALARM, HIGH_SWITCH, LOW_SWITCH, RAIL_M, STEPS_PER_M

ARRIVED = [State.ARRIVED] * 4
TOP_RATE = {"STEPS_PER_M": 20_000, "REVERSED": 5, "LOWEST_MM": -500, "HIGHEST_MM": 1500}


def speeds(board, waveguide, window_s):
    """Mean speeds in m/s over successive windows."""
    t_s, x = np.transpose(board.steps(waveguide))
    edges = np.arange(t_s[0], t_s[-1], window_s) + 1e-4
    return np.diff(x[np.searchsorted(t_s, edges[edges < t_s[-1]], "right") - 1]) / STEPS_PER_M / window_s


def test_nothing_steps_before_homing(boot, chip):
    board = boot(chip, "sliding")
    board.open()
    assert board.move(1, 1, 1, 1).states == [State.UNHOMED] * 4
    assert board.run(0.1)["pulses"] == [0] * 4


def test_homing_finds_the_same_step_from_anywhere(boot, chip):
    board = boot(chip, "sliding")
    for m, x in enumerate([-120, -51, 0, 777]):  # the low switch is tripped below -50
        board.tell("place", m, x)
    board.open()
    assert board.home() == ARRIVED
    assert board.pins["x"] == [0] * 4


def test_a_move_makes_exactly_its_steps_within_the_limits_and_on_time(homed, chip):
    board = homed(chip)
    board.move(1.5, 0.25, 0.00014, 0.00016)
    assert board.rest() == ARRIVED
    assert [len(board.steps(m)) for m in range(4)] == board.pins["x"] == [15_000, 2_500, 1, 2]
    for m, ideal_s in enumerate([1.5 / 2 + 2 / 4, 2 * (0.25 / 4) ** 0.5]):
        assert board.steps(m)[-1][0] - board.steps(m)[0][0] == pytest.approx(ideal_s, abs=0.02)
    v = speeds(board, 0, 0.06)
    assert v.max() == pytest.approx(2, rel=0.005)
    assert np.abs(np.diff(v)).max() / 0.06 == pytest.approx(4, rel=0.03)


def test_arrival_is_told_only_after_the_last_step(homed, chip):
    board = homed(chip)
    board.move(0.01, None, None, None)
    board.run(0.2)
    *_, notice_starts, _ = (event.t_s for event in board.events["byte"] if event.a == 0)
    assert 0 <= notice_starts - board.steps(0)[-1][0] < 0.008
    board.listen(0)
    assert board.status.states == ARRIVED


def test_four_carriages_hold_the_highest_step_rate_on_a_full_line(homed):
    board = homed("simavr", **TOP_RATE)
    board.open(accel_m_s2=10)
    board.move(1.5, 1.5, 1.5, 1.5)
    for nudge in range(300):  # back to back, unlike any host; each needs a conversion to steps and an answer
        board.send(Command.MOVE, pack_move("sliding", [149_999 - nudge % 2 * 77] * 4))
    board.listen(0.95)
    board.move(1.5, 1.5, 1.5, 1.5)
    assert board.rest() == ARRIVED
    assert board.pins["x"] == [40_000] * 4
    for m in range(4):
        gaps_s = np.diff([t_s for t_s, x in board.steps(m) if 5_000 < x < 35_000])
        assert 1 / gaps_s.mean() == pytest.approx(40_000, rel=1e-4)
        assert np.abs(gaps_s - 25e-6).max() < 8e-6  # the serial interrupts delay a step


@pytest.mark.parametrize(("chip", "orders"), [("host", 300), ("simavr", 25)])
def test_no_order_in_motion_loses_a_step_or_leaves_the_rail(homed, chip, orders):
    board, random = homed(chip), Random(2)
    for order in range(orders):
        if order % 50 == 0:
            board.rest()
            board.open(speed_m_s=random.uniform(0.5, 2), accel_m_s2=random.uniform(2, 10))
        if random.random() < 0.1:
            board.ask(Command.HALT)
        else:
            board.move(*[random.choice([None, 0, RAIL_M, random.uniform(0, RAIL_M)]) for _ in range(4)])
        board.listen(random.uniform(0, 0.1))
    board.move(0, 0.1, 0.2, 0.3)
    assert board.rest() == ARRIVED
    assert board.pins["x"] == [0, 1000, 2000, 3000]
    assert all(0 <= event.b <= RAIL_M * STEPS_PER_M for event in board.events["step"])


def test_no_move_overshoots(homed):
    board, random = homed("host"), Random(3)
    for _ in range(30):
        board.open(speed_m_s=2 * 10 ** random.uniform(-1, 0), accel_m_s2=10 ** random.uniform(-1, 1))
        before, goals = board.pins, [random.randrange(10 ** random.randint(1, 3)) for _ in range(4)]
        board.move(*[goal / STEPS_PER_M for goal in goals])
        assert board.rest() == ARRIVED
        assert board.pins["x"] == goals
        assert np.array_equal(np.subtract(board.pins["pulses"], before["pulses"]), abs(np.subtract(goals, before["x"])))


@pytest.mark.parametrize("last_command", [Command.POLL, Command.HALT])
def test_a_silent_host_stops_every_step_within_500_ms(homed, chip, last_command):
    board = homed(chip)
    board.move(*[RAIL_M] * 4)
    board.poll_for(0.5)
    silent_s = board.now_s()
    board.send(Command.POLL)
    board.send(last_command)
    board.listen(0.7)
    assert speeds(board, 0, 0.03).max() == pytest.approx(2, rel=0.01)
    assert 0.3 < board.events["step"][-1].t_s - silent_s < 0.46
    assert (board.status.timed_out, board.status.states) == (True, [State.IDLE] * 4)
    board.move(*[1.5] * 4)
    assert board.rest() == ARRIVED
    assert board.pins["x"] == [15_000] * 4


def test_a_stop_brakes_at_the_rig_s_acceleration(homed, chip):
    board = homed(chip)
    board.open(speed_m_s=0.8)
    board.move(*[RAIL_M] * 4)
    board.poll_for(0.25)
    before = board.pins["x"][0]
    board.ask(Command.STOP)
    assert board.rest() == [State.IDLE] * 4
    assert (board.pins["x"][0] - before) / STEPS_PER_M == pytest.approx(0.8**2 / 2 / 4, abs=0.006)


@pytest.mark.parametrize(
    ("tripped", "state"), [(LOW_SWITCH, State.LIMIT), (HIGH_SWITCH, State.LIMIT), (ALARM, State.JAMMED)]
)
def test_a_fault_stops_its_carriage_alone_until_it_is_homed(homed, chip, tripped, state):
    board = homed(chip)
    board.move(*[0.05] * 4)
    board.listen(0.05)
    tripped_s = board.tell("trip", 2, tripped)["now_ns"] / 1e9
    assert board.rest() == [State.ARRIVED, State.ARRIVED, state, State.ARRIVED]
    board.tell("trip", 2, 0)
    board.move(None, None, 0.01, None)
    assert board.rest()[2] is state
    assert 0 < board.steps(2)[-1][0] - tripped_s <= 0.012
    board.ask(Command.HOME, b"\0\0\1\0")
    assert board.rest() == ARRIVED
    assert board.pins["x"] == [500, 500, 0, 500]


def test_a_spike_on_a_switch_is_ignored(homed, chip):
    board = homed(chip)
    for _ in range(4):
        board.tell("trip", 0, LOW_SWITCH)
        board.run(0.001)
        board.tell("trip", 0, 0)
        board.run(0.007)
    assert board.rest() == ARRIVED


def test_homing_gives_up_on_bad_wiring(boot):
    board = boot("host", "sliding")
    board.tell("trip", 0, LOW_SWITCH | HIGH_SWITCH)  # no switches are wired
    board.tell("trip", 1, LOW_SWITCH)  # one wire is cut
    board.tell("gear", 2, 0)  # the motor has no power
    board.tell("gear", 3, -1)  # the motor runs backwards
    board.open()
    assert board.home() == [State.HOMING_FAILED] * 4
    assert board.pins["pulses"][:3] == [0, 200, 20_500]
    assert board.pins["x"][3] < 20_050 + 10


def test_homing_in_motion_brakes_first(homed):
    board = homed("host")
    board.move(*[RAIL_M] * 4)
    board.poll_for(0.3)
    assert board.home() == ARRIVED
    assert board.pins["x"] == [0] * 4
    assert np.abs(np.diff(speeds(board, 0, 0.06))).max() / 0.06 < 10


def test_a_reboot_in_motion_stops_the_steps(homed, chip):
    board = homed(chip)
    board.move(1, 1, 1, 1)
    board.listen(0.1)
    pulses = board.tell("reset")["pulses"]
    board.listen(0.01)
    assert board.open().states == [State.UNHOMED] * 4
    assert board.run(0.1)["pulses"] == pulses
