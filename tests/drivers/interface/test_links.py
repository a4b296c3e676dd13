"""What both built-in links promise alike, in virtual time."""

import pytest

from pinchloop.drivers.discovery.registry import make_link
from pinchloop.drivers.interface.board import permit_auto_home
from pinchloop.drivers.interface.silence import QUIET_FROM_S, QUIET_TO_S, ROUND_S
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.wire import WiredDriver
from tests.drivers.serial.bench import START, Bench, spec_of


class Either(Bench):
    def new_host(self):
        self.driver = WiredDriver(make_link(self.spec), self.board)


@pytest.fixture(params=["serial", "grbl"])
def bench(request):
    return Either("sliding", driver=request.param, auto_home=True, offset_m=(0.1,) * 3)


def test_a_stop_before_the_first_poll_forbids_moves_and_homing(bench):
    bench.board.inject("reboot")
    bench.driver.stop()
    bench.move((2, 2, 2))
    bench.run(10)
    assert (bench.board.travel_m, bench.status.stopped) == (0, True)
    bench.driver.resume()
    bench.until(lambda status: all(status.usable))


@pytest.mark.parametrize("asked", [True, False])
def test_auto_home_waits_for_permission_but_a_command_does_not(bench, asked):
    bench.board.inject("reboot")
    permit_auto_home(bench.driver, False)
    bench.run(10)
    assert (bench.board.travel_m, bench.status.usable) == (0, (False,) * 3)
    bench.driver.home() if asked else permit_auto_home(bench.driver, True)
    bench.until(lambda status: all(status.usable))


def test_a_driver_of_1_0_0_need_not_know_of_permission():
    assert permit_auto_home(object(), False) is None


@pytest.mark.parametrize("fault", ["repair", "silent-host", "unplug", "wrong-board", "bootloader", "slow-boot:100"])
def test_a_board_is_soon_either_heard_or_known_to_be_out_of_reach(bench, fault):
    bench.board.inject(fault)
    assert bench.status.reaching
    assert bench.until(lambda status: not status.reaching) < 4
    assert bench.status.online == (fault == "repair")


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("was_online", [False, True])
def test_a_bootloader_is_given_the_silence_that_it_wants(bench, was_online, stopped):
    if was_online:
        bench.online()
    if stopped:
        bench.driver.stop()
    bench.board.inject("bootloader")
    bench.until(lambda status: "does not answer" in (status.problem or ""))
    assert bench.until(lambda status: status.online) < QUIET_TO_S


def test_a_silent_board_is_asked_again_and_a_stop_does_not_wait_for_that(bench):
    bench.online().board.inject("lose-replies")
    bench.until(lambda status: not status.online)
    sent = []
    for duration_s in (ROUND_S + QUIET_FROM_S + 1, 2):
        bench.run(duration_s)
        sent.append(bench.board.inbound.bytes_sent)
    assert sent[0] == sent[1]
    bench.driver.stop()
    bench.run(0.001)
    assert bench.board.inbound.bytes_sent > sent[1]


def test_cancels_keep_coming_for_as_long_as_a_jog_could_run():
    bench = Either("sliding", driver="grbl", speed_m_s=0.05).online()
    bench.move((8, 8, 8))
    bench.run(1)
    bench.board.inject("silent-host")
    bench.driver.stop()
    bench.run(QUIET_FROM_S + 3)
    bench.board.inject("repair")
    assert bench.until(lambda status: status.stopped) < 1


def test_bytes_that_make_no_sense_are_shown_for_as_long_as_they_come(bench):
    bench.board.inject("slow-boot:100")
    bench.until(lambda status: status.problem)
    problem = bench.status.problem
    assert r"'boot: checking flash... ok\r\n\xff\x00\xf8b'" in problem
    assert "power" not in problem
    bench.run(2 * ROUND_S)
    assert bench.status.problem == problem
    bench.board.inject("lose-replies")
    bench.until(lambda status: "Check its power" in status.problem)


def test_grbl_on_a_port_of_our_own_protocol_is_recognised():
    bench = Either("sliding")
    bench.board = emulated_board(spec_of("sliding", driver="grbl"), START)
    bench.board.inject("reboot")
    bench.new_host()
    bench.until(lambda status: status.problem)
    assert 'set driver = "grbl"' in bench.status.problem
