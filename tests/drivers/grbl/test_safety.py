"""Stops, homing and faults on a Grbl board."""

import pytest

from tests.drivers.grbl.bench import XS, Bench
from tests.drivers.grbl.dialects import DIALECTS, GrblHal

BRAKING_M = 1**2 / (2 * 4)


def lost(bench):
    """The position is reported lost, and a target moves nothing."""
    bench.wait(lambda: "lost its position" in (bench.status.problem or ""))
    bench.driver.move((5, 5, 5))
    return bench.stays_still() and bench.status.actual == (None,) * 3 and not any(bench.status.usable)


def home(bench):
    bench.driver.home()
    bench.reach(5, 5, 5)
    assert bench.status.problem is None


@pytest.mark.parametrize("after_s", [0, 0.001, 0.003, 0.01, 0.5])
def test_a_stop_halts_a_jog_even_before_its_ok_and_keeps_the_position(after_s):
    bench = Bench().ready()
    bench.driver.move((8, 8, 8))
    bench.run(after_s)
    before = bench.xs[0]
    bench.driver.stop()
    bench.wait(lambda: bench.status.stopped, 1)
    assert bench.xs[0] - before < (BRAKING_M + 0.001 if after_s > 0.25 else 0.002)
    bench.driver.move((0, 0, 0))
    bench.driver.home()
    assert bench.stays_still()
    bench.driver.resume()
    assert bench.stays_still()
    bench.reach(2, 2, 2)


def test_a_lost_cancel_is_sent_again():
    bench = Bench().in_motion()
    bench.board.spoil_sent = [(b"\x85", b"")]
    bench.driver.stop()
    bench.wait(lambda: bench.status.stopped, 0.6)
    assert bench.xs[0] < 1


@pytest.mark.parametrize("fault", ["reboot", "unplug", "slow-boot"])
def test_a_stop_outlasts_a_fault_and_forbids_homing(fault):
    bench = Bench(auto_home=True).in_motion()
    bench.driver.stop()
    bench.wait(lambda: bench.status.stopped)
    bench.board.inject(fault)
    bench.board.inject("repair@1")
    bench.driver.move((0, 0, 0))
    assert bench.stays_still()
    assert bench.status.stopped


def test_a_stop_given_while_unplugged_acts_on_return():
    bench = Bench().in_motion()
    bench.board.inject("unplug")
    bench.run(0.1)
    bench.driver.stop()
    bench.board.inject("repair@0.1")
    bench.wait(lambda: bench.status.stopped)
    assert bench.xs[0] < 1.1


@pytest.mark.parametrize("firmware", DIALECTS)
def test_a_stop_ends_homing(firmware):
    bench = Bench((8, 8, 8), firmware).ready()
    bench.driver.home()
    bench.run(0.5)
    bench.driver.stop()
    bench.run(0.01)
    assert bench.stays_still()
    bench.driver.resume()
    assert lost(bench)


@pytest.mark.parametrize("firmware", DIALECTS)
@pytest.mark.parametrize("fault", ["reboot", "slow-boot", "limit:1"])
def test_a_lost_position_needs_homing(firmware, fault):
    bench = Bench(firmware=firmware).in_motion()
    bench.board.inject(fault)
    assert lost(bench)
    home(bench)
    assert b"$X" not in bench.board.sent


def test_unlocking_by_hand_does_not_restore_a_position():
    bench = Bench().in_motion()
    bench.board.inject("limit:0")
    assert lost(bench)
    assert b"Unlocked" in bench.type_in(b"$X\n")
    assert lost(bench)


def test_a_reboot_that_no_banner_or_alarm_shows_is_noticed():
    bench = Bench(settings={22: 0}).ready()
    for fault in "unplug", "reboot@0.5", "repair@1":
        bench.board.inject(fault)
    assert lost(bench)
    bench.driver.home()
    bench.run(1)
    assert "homing is switched off (error:5)" in bench.status.problem


def test_a_board_that_starts_unlocked_is_homed_all_the_same():
    bench = Bench(firmware=GrblHal)
    bench.grbl.reboot(0)
    assert bench.grbl.state == "Idle"
    assert lost(bench)
    home(bench)


def test_the_rig_file_can_opt_in_to_homing():
    bench = Bench(auto_home=True).in_motion()
    bench.board.inject("reboot")
    bench.wait(lambda: bench.status.actual == (8, 8, 8))
    assert bench.xs == pytest.approx([XS[8]] * 3)


@pytest.mark.parametrize("firmware", DIALECTS)
def test_failed_homing_is_not_taken_for_success_or_tried_for_ever(firmware):
    bench = Bench(firmware=firmware, auto_home=True).ready()
    bench.board.inject("jam:0")
    bench.driver.home()
    assert lost(bench)
    assert "ALARM:9" in bench.status.problem
    assert bench.board.sent.count(b"$H") == 1
    bench.board.inject("repair")
    home(bench)


def test_long_homing_is_not_taken_for_a_dead_board():
    bench = Bench((8, 8, 8), settings={25: 3000}).ready()
    bench.driver.home()
    assert not bench.run(50, lambda: not bench.status.online)
    bench.reach(1, 1, 1, seconds=60)


@pytest.mark.parametrize("fault", ["unplug", "lose-replies", "block-write", "silent-host", "wrong-board"])
@pytest.mark.parametrize("moving", [False, True])
def test_it_says_when_the_board_is_out_of_reach_and_recovers_unaided(fault, moving):
    bench = Bench().in_motion() if moving else Bench().ready()
    bench.board.inject(fault)
    bench.run(10)
    assert (bench.status.online, bench.status.actual) == (False, (None,) * 3)
    assert "Check" in bench.status.problem
    bench.driver.move((3, 3, 3))
    bench.board.inject("repair")
    bench.wait(lambda: bench.status.actual == (3, 3, 3))
    assert bench.status.problem is None


def test_without_a_watchdog_a_killed_daemons_jog_runs_to_its_slot():
    bench = Bench().in_motion()
    bench.now_s += 10
    assert bench.xs == pytest.approx([XS[8]] * 3)


def test_a_new_daemon_halts_a_jog_that_it_finds():
    bench = Bench().in_motion()
    bench.new_host()
    bench.run(3)
    assert bench.xs[0] < 1
    bench.reach(2, 2, 2)


@pytest.mark.parametrize("after_s", [0, 0.5])
def test_closing_halts_the_carriages(after_s):
    bench = Bench().ready()
    bench.driver.move((8, 8, 8))
    bench.run(after_s)
    bench.driver.close()
    bench.now_s += 10
    assert bench.xs[0] < 1
    bench.new_host()
    bench.reach(2, 2, 2)


@pytest.mark.parametrize(
    "damage",
    [
        (b"X-1010", b"X-1910"),
        (b"X-1010", b"X-10"),
        (b"X-1010", b"X1010"),
        (b"X-1010", b"Y-1010"),
        (b"X", b"\x18"),
        (b"$J=", b"$J=\n"),
        (b"$J", b"J"),
        (b"\n", b""),
        (b"F60000", b"F600"),
    ],
)
@pytest.mark.parametrize("firmware", DIALECTS)
def test_a_damaged_jog_is_halted_and_put_right(damage, firmware):
    bench = Bench((2, 2, 2), firmware).ready()
    bench.board.spoil_sent, seen = [damage], []
    bench.on_poll = lambda: seen.append(bench.xs)
    bench.reach(4, 2, 2)
    assert not bench.board.spoil_sent
    stray_m = 1 * 0.11 + BRAKING_M  # until the next poll's answer, then braking
    assert all(XS[2] - stray_m <= x <= XS[4] + stray_m and abs(y - XS[2]) <= stray_m for x, y, _ in seen)


def test_a_damaged_report_confirms_nothing():
    bench = Bench().ready()
    bench.board.spoil_said = [(b"MPos:-260", b"MPos:-760")]
    assert not bench.run(2, lambda: bench.status.actual[0] == 3)
    assert (bench.board.spoil_said, bench.status.actual) == ([], (1, 1, 1))


def test_a_damaged_setting_is_outvoted():
    bench = Bench()
    bench.board.spoil_said = [(b"$13=0", b"$13=1")]
    assert bench.ready().status.actual == (1, 1, 1)


def test_two_answers_that_lack_the_same_setting_do_not_agree():
    bench = Bench(settings={13: 1})
    bench.board.spoil_said = [(b"$13=1", b"$13=q"), (b"$13=1", b"%13=1")]
    assert bench.ready().status.actual == (1, 1, 1)


@pytest.mark.parametrize("damaged", [b"$X", b"$I", b"$", b";$H", b"H"])
def test_a_damaged_homing_command_is_not_taken_for_homing(damaged):
    bench = Bench().in_motion()
    bench.board.inject("reboot")
    assert lost(bench)
    bench.board.spoil_sent = [(b"$H", damaged)]
    bench.driver.home()
    assert lost(bench)
    home(bench)
