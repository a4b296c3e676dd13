"""Axes that must not move, and boards that are not the one they were."""

from dataclasses import replace

import pytest

from pinchloop.sim.boards.grbl import EmulatedGrbl
from pinchloop.sim.boards.grbl.gcode import Refusal
from tests.drivers.grbl.bench import XS, Bench
from tests.drivers.grbl.dialects import FluidNc, GrblHal


class TerseFluidNc(FluidNc):
    def _show(self, axis, key):
        raise Refusal(3)


def serves_only_the_first_two(bench):
    bench.driver.move((3, 3, 3))
    bench.wait(lambda: bench.status.actual == (3, 3, None))
    return bench.stays_still() and bench.xs[2] == XS[1] and bench.status.usable == (True, True, False)


@pytest.mark.parametrize(("firmware", "cure"), [(GrblHal, "add 8 to"), (FluidNc, "axes/a/homing/cycle")])
def test_an_axis_that_homing_leaves_out_is_refused_by_name(firmware, cure):
    bench = Bench(firmware=firmware, axes=("X", "Y", "A"))
    bench.grbl.homing_axes = "XYZ"
    assert serves_only_the_first_two(bench)
    bench.board.inject("reboot")
    bench.wait(lambda: "lost its position" in (bench.status.problem or ""))
    bench.driver.home()
    assert serves_only_the_first_two(bench)
    assert "will not move axis A: `$H` does not home it" in bench.status.problem
    assert cure in bench.status.problem


def test_fluidncs_own_word_on_what_it_homed_is_enough():
    bench = Bench(firmware=TerseFluidNc).ready()
    bench.grbl.homing_axes = "XY"
    bench.driver.home()
    assert serves_only_the_first_two(bench)


def test_a_grblhal_board_that_was_unlocked_before_we_came_is_not_trusted():
    bench = Bench(firmware=GrblHal, settings={22: 5})
    bench.grbl.homed = False
    bench.driver.move((3, 3, 3))
    assert bench.stays_still()
    assert "X, Y, Z must be homed" in bench.status.problem
    bench.driver.home()
    bench.reach(3, 3, 3)


def test_an_axis_that_is_shorter_than_its_waveguide_is_refused_by_name():
    bench = Bench(settings={20: 0, 132: 1999})
    assert serves_only_the_first_two(bench)
    assert "axis Z: its slots span 2000 mm, but its travel is 1999 mm ($132)" in bench.status.problem


@pytest.mark.parametrize(("firmware", "cure"), [(EmulatedGrbl, "HOMING_CYCLE_0"), (GrblHal, "$44 to $49")])
def test_a_machine_without_z_is_told_why_it_cannot_home(firmware, cure):
    changes = {"slot_x_m": (XS,) * 2, "axes": ("X", "Y"), "offset_m": (-0.01,) * 2, "direction": (-1,) * 2}
    bench = Bench((1, 1), firmware, **changes).ready()
    assert cure in "".join(bench.driver.link.describe())
    bench.grbl._gantry.jam(frozenset({2}), bench.now_s)  # no motor, so no switch is ever reached
    bench.driver.home()
    bench.wait(lambda: "ALARM:9" in (bench.status.problem or ""))
    assert "also homes Z" in bench.status.problem
    assert cure in bench.status.problem


def test_a_board_that_takes_anothers_place_is_refused_though_the_rig_file_lists_no_id():
    bench = Bench(board_id=7)
    bench.new_host(board_id=None)
    bench.ready().board.inject("unplug")
    bench.run(1)
    bench.board.inject("repair")
    bench.board.stranger = EmulatedGrbl(replace(bench.spec, board_id=8), (1, 1, 1))
    bench.driver.move((3, 3, 3))
    bench.run(5)
    assert 'was labelled "7", and is now labelled "8"' in bench.status.problem
    assert (bench.status.online, bench.board.stranger.moves) == (False, 0)
    for fault in "unplug", "repair@1":
        bench.board.inject(fault)
    bench.reach(3, 3, 3)


def test_a_board_that_never_lists_its_settings_becomes_a_problem():
    bench = Bench()
    bench.grbl._command = lambda name: None
    bench.wait(lambda: not bench.status.reaching, 9)
    assert "does not list its settings" in bench.status.problem


def test_a_board_that_keeps_restarting_becomes_a_problem():
    bench = Bench()
    bench.grbl.receive = lambda data, now_s: None
    for at_s in range(0, 12, 2):
        bench.board.inject(f"reboot@{at_s}")
    bench.wait(lambda: not bench.status.reaching, 10)
    assert "keep restarting" in bench.status.problem
