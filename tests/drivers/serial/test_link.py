"""The link's promises, apart from faults."""

from dataclasses import replace

import pytest

from pinchloop.drivers.serial.framing import Frame, encode
from pinchloop.drivers.serial.identity import identity_of, misfit
from pinchloop.drivers.serial.link import SerialLink
from pinchloop.drivers.serial.protocol import Command, Reply
from tests.drivers.serial.bench import START, XS, Bench, spec_of
from tests.drivers.serial.test_faults import FAR, NOWHERE, both_kinds, in_motion, stands
from tests.drivers.serial.witness import Witness, frames_in


def test_accepted_is_not_arrived():
    bench = Witness(settle_s=0.2).online()
    bench.move((2, *START[1:]))
    bench.run(0.19)
    assert bench.status.actual == (None, *START[1:])
    assert bench.until(lambda status: status.actual[0] == 2) < 0.02


def test_a_carriage_takes_the_time_that_its_speed_and_acceleration_allow():
    bench = Witness("sliding").online()
    bench.move((8, None, None))
    assert bench.until(lambda status: status.actual[0] == 8) == pytest.approx(1.75 / 2 + 2 / 4, abs=0.01)
    assert bench.board.travel_m == pytest.approx(1.75)


def test_the_newest_target_replaces_those_that_wait():
    bench = Witness().online()
    for slot in range(9):
        bench.move((slot, slot, slot))
        bench.run(0.0001)
    bench.until(lambda status: status.actual == (8, 8, 8))
    assert bench.moves_obeyed == 2


@pytest.mark.parametrize("slots", [(0, 0), (0, 0, 9), (0, 0, -1)])
def test_a_move_to_no_slot_is_dropped_and_said(slots):
    bench = Bench().online()
    bench.move(slots)
    bench.run(1)
    assert (bench.board.moves, bench.status.actual) == (0, START)
    assert "was dropped" in bench.status.problem


def test_a_stop_does_not_wait_for_the_command_in_flight():
    bench = Witness().online()
    link = bench.driver.link
    bench.move(FAR)
    assert [frame.type for frame in frames_in(link.transmit(bench.now_s))] == [Command.MOVE]
    bench.stop()
    assert [frame.type for frame in frames_in(link.transmit(bench.now_s))] == [Command.STOP]


@pytest.mark.parametrize("fault", ["reboot", "slow-boot", "unplug", "wrong-board", "block-write", "lose-replies"])
def test_a_stop_survives(fault):
    bench = in_motion(auto_home=True)
    bench.stop()
    bench.run(0.3)
    bench.board.inject(fault)
    bench.board.inject("repair@2")
    bench.move(FAR)
    bench.home()
    assert stands(bench, 5)
    assert bench.status.stopped
    bench.resume()
    bench.reach(FAR)


def test_a_stop_reaches_a_board_that_cannot_be_heard():
    bench = Witness().online()
    bench.board.inject("lose-replies")
    bench.until(lambda status: not status.online)
    bench.stop()
    bench.run(0.005)
    assert bench.board.machine._stopped


@both_kinds
def test_a_new_host_inherits_a_stop_and_keeps_it_through_a_reboot(kind):
    bench = Witness(kind).online()
    bench.stop()
    bench.restart_host()
    bench.move(FAR)
    bench.until(lambda status: status.stopped)
    bench.board.inject("reboot")
    bench.run(1)
    assert bench.status.stopped
    bench.resume()
    bench.run(1)
    assert (bench.status.stopped, bench.board.moves) == (False, 0)


def test_closing_halts_motion_and_latches_nothing():
    bench = in_motion()
    bench.restart_host()
    bench.online()
    assert (bench.status.stopped, bench.status.actual) == (False, NOWHERE)
    bench.reach(FAR)


def test_a_stall_of_the_host_is_not_blamed_on_the_board():
    bench = in_motion()
    bench.now_s += 5
    bench.until(lambda status: status.actual == FAR or not status.online)
    assert bench.status.actual == FAR


def test_sequence_numbers_wrap():
    bench = Witness().online()
    bench.driver.link._exchange.seq = bench.board.machine._seq = 65_530
    for turn in range(12):
        bench.reach((turn % 9,) * 3)
    assert bench.driver.link._exchange.seq < 20


@both_kinds
@pytest.mark.parametrize("baud", [115_200, 1_000_000])
def test_the_largest_board(kind, baud):
    bench = Witness(kind, slot_x_m=(tuple(slot / 4096 for slot in range(4096)),) * 64, baud=baud)
    bench.reach(range(4032, 4096))
    assert bench.driver.link.retries == 0


@pytest.mark.parametrize(("kind", "baud"), [("switched", 300), ("sliding", 9600)])
def test_a_slow_line(kind, baud):
    bench = Witness(kind, baud=baud)
    bench.reach(FAR)
    assert (bench.driver.link.retries, bench.board.moves) == (0, 3)


@pytest.mark.parametrize(
    ("changes", "words"), [({"baud": 1200}, "Raise baud"), ({"slot_x_m": ((0, 1e-6),)}, "within 10 µm")]
)
def test_a_board_that_the_protocol_cannot_serve_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        SerialLink(spec_of("sliding", **changes))


@pytest.mark.parametrize(
    ("kind", "board", "words"),
    [
        ("switched", {"slot_x_m": (XS,) * 2}, "drives 2 waveguides, but the rig file gives it 3"),
        ("switched", {"slot_x_m": (XS, XS, XS[:5])}, "5 slots on its waveguide 2, but the rig file says 9"),
        ("sliding", {"slot_x_m": (XS[:5],) * 3}, "reaches x = 0 to 1 m"),
        ("sliding", {"speed_m_s": 0.5}, "speed_m_s up to 0.5, but the rig file says 2"),
        ("sliding", {"accel_m_s2": 1}, "accel_m_s2 up to 1"),
    ],
)
def test_a_board_unlike_the_rig_file_is_named(kind, board, words):
    spec = spec_of(kind)
    assert misfit(spec, identity_of(spec)) is None
    assert words in misfit(spec, identity_of(replace(spec, **board)))


@pytest.mark.parametrize(
    ("answer", "words"),
    [(Frame(Reply.STATUS, 1, version=2), "version 2"), (Frame(Reply.IDENTITY, 1, b"\1"), "does not fit")],
)
def test_strange_firmware_is_turned_away(answer, words):
    link = SerialLink(spec_of())
    link.opened(0)
    link.transmit(0)
    link.receive(encode(answer), 0.01)
    assert not link.status.online
    assert words in link.status.problem
