"""Each fault of the emulator, in virtual time, under the witness."""

import math

import pytest

from pinchloop.drivers.serial.protocol import Result
from pinchloop.sim.boards.faults import BYTE_FAULTS
from pinchloop.sim.boards.firmware import EmulatedFirmware
from tests.drivers.serial.bench import START, XS, Bench, spec_of
from tests.drivers.serial.witness import Witness

NOWHERE = (None, None, None)
FAR = (8, 0, 0)
both_kinds = pytest.mark.parametrize("kind", ["switched", "sliding"])


def in_motion(**changes):
    bench = Witness("sliding", **changes).online()
    bench.move(FAR)
    bench.run(0.2)
    assert XS[START[0]] < bench.xs[0] < XS[FAR[0]]
    return bench


def stands(bench, duration_s=3):
    travel_m = bench.board.travel_m
    bench.run(duration_s)
    return bench.board.travel_m == travel_m


@both_kinds
@pytest.mark.parametrize("fault", [*(f"{name}:0.02" for name in (*BYTE_FAULTS, "noise")), "lose-replies:0.6"])
def test_a_bad_line_costs_only_retries(kind, fault):
    bench = Witness(kind).online()
    bench.board.inject(fault)
    for turn in range(20):
        bench.reach([(turn + m) % 2 for m in range(3)] if turn else (3, 3, 3))
    assert bench.driver.link.retries > 0
    assert bench.board.moves == 60


@both_kinds
def test_with_every_reply_lost_the_move_happens_once_and_is_not_claimed(kind):
    bench = Witness(kind).online()
    bench.board.inject("lose-replies")
    bench.move((2, 3, 6))
    bench.run(2)
    assert bench.xs == [XS[2], XS[3], XS[6]]
    assert bench.status.actual == NOWHERE
    assert "does not answer" in bench.status.problem
    bench.board.inject("repair")
    bench.until(lambda status: status.actual == (2, 3, 6))
    assert bench.board.moves == 3


def test_a_slow_boot_with_chatter_is_waited_out_without_complaint():
    bench = Witness()
    bench.board.inject("slow-boot:2")
    bench.move(FAR)
    assert 2 < bench.until(lambda status: status.actual == FAR or status.problem) < 2.2
    assert bench.status.problem is None
    assert bench.board.outbound.bytes_sent > 200


def test_a_switched_board_that_reboots_gets_its_slots_back():
    bench = Witness().online()
    bench.reach(FAR)
    bench.board.inject("reboot")
    assert all(map(math.isnan, bench.xs))
    assert bench.until(lambda status: status.actual == NOWHERE) < 0.01
    assert "restarted" in bench.status.problem
    assert bench.until(lambda status: status.actual == FAR) < 0.05


def test_a_reboot_is_noticed_though_its_notice_is_lost():
    bench = Witness().online()
    bench.reach(FAR)
    for fault in ("lose-replies", "reboot", "repair@0.01"):
        bench.board.inject(fault)
    assert bench.until(lambda status: status.actual == NOWHERE) < 0.1
    bench.reach(FAR)


def test_after_a_reboot_in_motion_carriages_wait_for_the_order_to_home():
    bench = in_motion()
    bench.board.inject("reboot")
    assert stands(bench)
    assert (bench.status.actual, bench.status.usable) == (NOWHERE, (False,) * 3)
    assert "not homed" in bench.status.problem
    bench.home()
    bench.until(lambda status: status.actual == FAR)


def test_auto_home_mends_a_reboot_but_not_a_limit_switch():
    bench = in_motion(auto_home=True)
    bench.board.inject("reboot")
    bench.until(lambda status: status.actual == FAR)
    bench.board.inject("limit:0")
    assert stands(bench)
    assert bench.status.usable == (False, True, True)


@pytest.mark.parametrize("fault", ["unplug", "block-write", "silent-host"])
def test_a_cut_line_halts_carriages_within_half_a_second_and_they_go_on_when_it_returns(fault):
    bench = in_motion()
    bench.board.inject(fault)
    bench.run(0.5)
    assert stands(bench)
    assert bench.xs[0] < XS[FAR[0]]
    assert (bench.status.online, bench.status.actual) == (False, NOWHERE)
    assert "Check" in bench.status.problem
    bench.board.inject("repair")
    bench.until(lambda status: status.actual == FAR and not status.problem)


@both_kinds
@pytest.mark.parametrize(("board_id", "words"), [(7, "has board_id 6, but the rig file says 7"), (None, "but the rig")])
def test_the_wrong_board_gets_no_orders(kind, board_id, words):
    bench = Witness(kind, board_id=board_id).online()
    bench.board.inject("wrong-board")
    bench.move(FAR)
    bench.run(3)
    assert words in bench.status.problem
    assert bench.board.stranger.moves == bench.board.moves == 0
    bench.board.inject("repair")
    bench.until(lambda status: status.actual == FAR)


def test_the_wrong_boards_answer_to_a_stop_is_not_taken_for_positions():
    bench = Witness(board_id=7).online()
    bench.board.inject("wrong-board")
    bench.stop()
    bench.run(1)
    assert (bench.status.actual, bench.status.stopped) == (NOWHERE, False)


@pytest.mark.parametrize(("fault", "words"), [("jam:0", "is jammed"), ("limit:0", "hit a limit switch")])
def test_a_faulted_carriage_stays_until_homed_while_the_others_serve(fault, words):
    bench = in_motion()
    bench.board.inject(fault)
    stuck_m = bench.xs[0]
    bench.board.inject("repair")
    bench.move((2, 5, 5))
    bench.until(lambda status: status.actual == (None, 5, 5))
    assert (bench.xs[0], bench.status.usable) == (stuck_m, (False, True, True))
    assert f"waveguide 0 {words}" in bench.status.problem
    bench.home()
    bench.until(lambda status: status.actual == (2, 5, 5) and not status.problem)


def test_homing_a_carriage_that_is_still_jammed_fails_once():
    bench = in_motion(auto_home=True)
    bench.board.inject("jam:0")
    bench.home()
    bench.until(lambda status: status.actual == (None, 0, 0))
    assert "failed to home" in bench.status.problem
    assert stands(bench)


def test_a_broken_slot_is_reported_until_homing_tries_it_again():
    bench = Witness().online()
    bench.board.inject("fail-slot:0,8")
    bench.move(FAR)
    bench.until(lambda status: status.failed_slots == ((0, 8),))
    assert bench.status.actual == (None, 0, 0)
    bench.reach((7, 0, 0))
    assert "slot 8 of its waveguide 0 failed" in bench.status.problem
    bench.board.inject("repair")
    bench.home()
    bench.reach(FAR)
    assert (bench.status.failed_slots, bench.status.problem) == ((), None)


def test_a_board_that_takes_another_s_place_is_refused_though_the_rig_file_lists_no_id():
    bench = Witness().online()
    bench.board.stranger = EmulatedFirmware(spec_of(board_id=2), START)
    bench.move(FAR)
    bench.run(3)
    assert "had board_id 0, and now has 2" in bench.status.problem
    assert (bench.status.online, bench.board.stranger.moves) == (False, 0)
    bench.board.inject("repair")
    bench.until(lambda status: status.actual == FAR)


def test_a_board_that_stays_busy_becomes_a_problem():
    bench = Bench("sliding")
    bench.board.machine._open_session = lambda settings: Result.BUSY
    assert bench.until(lambda status: not status.reaching) < 4
    assert "stays BUSY" in bench.status.problem
