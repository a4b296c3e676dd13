"""The Grbl link on a sound line."""

import pytest

from pinchloop.drivers.grbl import GrblLink
from tests.drivers.grbl.bench import XS, Bench
from tests.drivers.grbl.dialects import DIALECTS, GrblHal


@pytest.mark.parametrize("firmware", DIALECTS)
def test_one_absolute_jog_moves_the_carriages_that_must_move(firmware):
    bench = Bench(firmware=firmware).ready()
    bench.reach(4, 1, 5)
    assert bench.jogs == ["$J=G21G53X-1010Z-1260F75000"]
    assert b"\r" not in bench.board.sent
    assert bench.status.problem is None


def test_it_writes_no_setting_and_moves_nothing_unasked():
    bench = Bench()
    assert bench.stays_still()
    assert set(bytes(bench.board.sent).replace(b"?", b"").split()) == {b"$I", b"$$"}
    assert bench.status.actual == (1, 1, 1)


def test_each_waveguide_has_its_axis_offset_and_direction():
    bench = Bench(axes=("A", "X", "Y"), offset_m=(-2.5, -0.1, 0.3), direction=(1, -1, 1)).ready()
    bench.reach(2, 8, 0)
    assert bench.jogs[0].startswith("$J=G21G53A-2000X-2100Y300F")


def test_nine_axes_fit_the_receive_buffer():
    xs = (29.123456, 29.654321)
    bench = Bench((0,) * 9, slot_x_m=(xs,) * 9, axes=tuple("XYZABCUVW"), offset_m=(0,) * 9, direction=(-1,) * 9)
    bench.reach(*[1] * 9)
    assert len(bench.jogs) == 1


def test_an_ok_is_not_an_arrival():
    bench = Bench().in_motion((8, 1, 1))
    assert bench.status.actual == (None, 1, 1)
    bench.wait(lambda: bench.status.actual[0] is not None)
    assert (bench.status.actual[0], bench.xs[0]) == (8, pytest.approx(XS[8]))


def test_the_farthest_carriage_goes_at_the_rigs_speed_and_its_arrival_is_seen_soon():
    bench = Bench(settings={110: 1e6, 111: 1e6, 112: 1e6}).ready()
    began_s = bench.now_s
    bench.reach(8, 5, 0)
    assert bench.now_s - began_s == pytest.approx(1.75 / 1 + 1 / 4, abs=0.1)


def test_it_polls_at_5_hz_and_at_10_hz_in_motion():
    bench = Bench(speed_m_s=0.1).ready()
    for target, polls in ((1, 1, 1), 50), ((8, 1, 1), 100):
        bench.driver.move(target)
        bench.board.sent.clear()
        bench.run(10)
        assert bench.board.sent.count(b"?") == pytest.approx(polls, abs=2)


def test_the_newest_target_wins():
    bench = Bench().in_motion()
    for slot in range(8):
        bench.driver.move((slot, slot, slot))
    bench.reach(0, 2, 0)
    assert len(bench.jogs) == 2
    assert bench.board.travel_m < 4


def test_the_same_target_again_leaves_the_jog_alone():
    bench = Bench().in_motion()
    bench.reach(8, 8, 8)
    assert len(bench.jogs) == 1
    assert b"\x85" not in bench.board.sent


@pytest.mark.parametrize("slots", [(9, 1, 1), (-1, 1, 1), (2, 2)])
def test_a_target_out_of_range_is_not_sent(slots):
    bench = Bench().ready()
    bench.driver.move(slots)
    assert bench.stays_still()


@pytest.mark.parametrize("firmware", DIALECTS)
@pytest.mark.parametrize("settings", [{10: 0}, {10: 2, 13: 1}, {13: 1}])
def test_work_coordinates_and_inches(firmware, settings):
    bench = Bench(firmware=firmware, settings=settings)
    bench.type_in(b"G10L2P1X-250Z77.7\n")
    assert bench.ready().status.actual == (1, 1, 1)
    bench.reach(3, 0, 7)


@pytest.mark.parametrize("firmware", DIALECTS)
def test_a_slot_past_the_soft_limits_is_given_up_and_the_others_are_served(firmware):
    bench = Bench(firmware=firmware)
    bench.new_host(offset_m=(-0.26, -0.01, -0.01))
    bench.ready().driver.move((8, 3, 4))
    bench.wait(lambda: bench.status.failed_slots)
    assert (bench.status.failed_slots, bench.status.actual) == (((0, 8),), (0, 3, 4))
    assert "axis X to slot 8 at -2260.000 mm: it lies beyond the soft limits (error:15)" in bench.status.problem
    bench.driver.move((2, 2, 2))
    bench.wait(lambda: bench.status.actual == (2, 2, 2))


def test_an_error_left_by_another_sender_is_cleared():
    bench = Bench(firmware=GrblHal)
    assert bench.type_in(b"G99999\n") == b"error:20\r\n"
    bench.reach(2, 2, 2)


def test_half_a_line_left_by_another_sender_is_never_run():
    bench = Bench()
    bench.type_in(b"G53G0X-1500")
    assert bench.stays_still()
    bench.reach(2, 2, 2)


def test_an_axis_that_the_board_lacks_is_named():
    bench = Bench()
    bench.new_host(axes=("X", "Y", "A"))
    bench.driver.move((2, 2, 2))
    assert bench.stays_still()
    assert "has no axis A, only X, Y, Z" in bench.status.problem
    assert not any(bench.status.usable)


def test_check_learns_what_the_board_is_and_which_settings_will_hurt():
    link = Bench(board_id=7).ready().driver.link
    assert link.describe()[0] == 'Grbl 1.1h.20190830, labelled "7"'
    assert "Axis X has its slots from -10.000 to -2010.000 mm" in link.describe()
    assert "Warning" not in "".join(link.describe())
    assert 0 < link.round_trip_s < 0.02
    stock = Bench(settings={1: 25, 20: 0, 22: 0, 110: 500, 121: 10}).ready().driver.link
    warnings = "".join(line for line in stock.describe() if line.startswith("Warning: "))
    assert all(setting in warnings for setting in ("$1=25", "$20", "$22", "$110", "$121"))


def test_waveguides_may_not_share_an_axis():
    with pytest.raises(ValueError, match="an axis of its own"):
        GrblLink(Bench(axes=("X", "Y", "X")).spec)


def test_a_board_with_another_label_is_left_alone():
    bench = Bench(board_id=7)
    bench.reach(2, 2, 2)
    bench.new_host(board_id=8)
    bench.driver.move((3, 3, 3))
    assert bench.stays_still()
    assert not bench.status.online
    assert 'labelled "7"' in bench.status.problem
