"""What is done at the machine: the feed-hold button, and a board that will not halt."""

import pytest

from pinchloop.sim.boards.grbl import EmulatedGrbl
from tests.drivers.grbl.bench import XS, Bench
from tests.drivers.grbl.dialects import FluidNc, GrblHal


def waits_for_resume(bench):
    bench.wait(lambda: bench.status.stopped, 3)
    bench.run(0.5)
    bench.driver.move((2, 2, 2))
    bench.driver.home()
    assert bench.stays_still()
    assert bench.status.stopped
    assert "pinchloop ctl resume" in bench.status.problem
    bench.driver.resume()
    assert bench.stays_still(2)
    bench.reach(2, 2, 2)
    return (bench.status.stopped, bench.status.problem) == (False, None)


@pytest.mark.parametrize("firmware", [EmulatedGrbl, FluidNc])
@pytest.mark.parametrize("after_s", [0.01, 0.1, 0.5, 1.5])
def test_a_feed_hold_in_a_jog_is_a_stop(firmware, after_s):
    bench = Bench(firmware=firmware).ready()
    bench.driver.move((8, 8, 8))
    bench.run(after_s)
    bench.board.inject("feed-hold")
    bench.run(1)
    assert (bench.grbl.state, len(bench.jogs)) == ("Idle", 1)
    assert waits_for_resume(bench)


@pytest.mark.parametrize("after_s", [0.04, 0.1, 0.2, 0.26, 0.3])
def test_a_new_target_does_not_mask_a_feed_hold(after_s):
    bench = Bench().in_motion()
    bench.board.inject("feed-hold")
    bench.run(after_s)
    bench.driver.move((0, 0, 0))
    bench.run(1)
    assert len(bench.jogs) == 1
    assert waits_for_resume(bench)


def test_a_new_target_at_any_moment_is_not_taken_for_a_feed_hold():
    bench = Bench().ready()
    for after_ms in range(0, 560, 7):
        bench.driver.move((2, 2, 1))
        bench.run(after_ms / 1000)
        bench.reach(1, 1, 0)
        bench.reach(1, 1, 1)


def test_a_feed_hold_while_the_cable_is_out_is_a_stop():
    bench = Bench().in_motion()
    for fault in "unplug", "feed-hold@0.1", "repair@1":
        bench.board.inject(fault)
    assert waits_for_resume(bench)


@pytest.mark.parametrize("connected", [True, False])
def test_a_feed_hold_at_rest_is_a_stop(connected):
    bench = Bench().ready() if connected else Bench()
    bench.board.inject("feed-hold")
    assert waits_for_resume(bench)


def test_a_report_that_the_reset_overtakes_is_no_new_hold():
    bench = Bench(firmware=FluidNc).ready()
    bench.board.inject("feed-hold")
    bench.board.spoil_said = [(b"\r\nRails", b"<Hold:0|MPos:-260.000,-260.000,-260.000>\r\n\r\nRails")]
    assert waits_for_resume(bench)
    assert not bench.board.spoil_said


@pytest.mark.parametrize("fault", ["reboot", "unplug"])
def test_a_feed_hold_outlasts_the_boards_memory_of_it(fault):
    bench = Bench(auto_home=True).ready()
    for step in "feed-hold", f"{fault}@1", "reboot@1.5", "repair@2":
        bench.board.inject(step)
    assert bench.stays_still()
    assert bench.status.stopped


def test_the_buttons_pin_is_a_stop_even_where_the_firmware_ignores_it():
    bench = Bench(firmware=GrblHal).in_motion()
    bench.board.inject("feed-hold")
    bench.board.spoil_said = [(b"|FS:", b"|Pn:XH|FS:")]
    bench.run(1)
    assert bench.xs[0] < 1
    assert waits_for_resume(bench)


def test_an_input_that_is_always_active_is_no_press():
    bench = Bench()
    report = bench.grbl._report
    bench.grbl._report = lambda: report().replace(">", "|Pn:H>")
    bench.reach(2, 2, 2)


def stick(bench):
    """As Grbl can be left when a cancel races with the start of a jog."""
    bench.grbl.state, bench.grbl._cancel_jog = "Jog", lambda: None


@pytest.mark.parametrize("connected", [True, False])
def test_a_board_stuck_in_jog_becomes_a_problem(connected):
    bench = Bench().ready() if connected else Bench()
    stick(bench)
    bench.wait(lambda: bench.status.problem, 5)
    assert "stuck in Jog" in bench.status.problem
    assert not any(bench.status.usable)
    bench.board.inject("reboot")
    bench.wait(lambda: "lost its position" in (bench.status.problem or ""))
    bench.driver.home()
    bench.reach(2, 2, 2)


def test_a_stop_resets_a_board_that_ignores_cancels():
    bench = Bench(speed_m_s=0.1).in_motion()
    stick(bench)
    bench.driver.stop()
    bench.wait(lambda: bench.status.stopped, 5)
    assert bench.stays_still()
    assert bench.xs[0] < XS[3]


def test_a_reset_whose_banner_is_lost_in_a_short_silence_heals():
    bench = Bench().ready()
    bench.board.inject("feed-hold")
    bench.wait(lambda: bench.status.stopped)
    for fault in "lose-replies", "repair@1.5":
        bench.board.inject(fault)
    bench.driver.resume()
    bench.reach(2, 2, 2)
