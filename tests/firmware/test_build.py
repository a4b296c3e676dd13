"""The Makefile refuses settings that would be flashed wrong."""

import subprocess

import pytest

from pinchloop import Rig
from pinchloop.drivers.serial.identity import misfit
from pinchloop.drivers.serial.protocol import Command, Identity
from tests.firmware.bench import make
from tests.support import tool


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"WAVEGUIDE": 2}, "There is no setting WAVEGUIDE"),
        ({"KIND": "slide"}, "KIND must be switched or sliding"),
        ({"SLOTS": "031"}, "SLOTS must be a whole number"),
        ({"SLOTS": ""}, "SLOTS must be a whole number"),
        ({"SLOTS": 2000}, "at most 4096"),
        ({"BOARD_ID": -1}, "BOARD_ID must be"),
        ({"BAUD": 230_400}, "cannot make this BAUD"),
        ({"BAUD": 1_000_000}, "BAUD must be"),
        ({"KIND": "sliding", "STEPS_PER_M": 12.5}, "STEPS_PER_M must be a whole number"),
        ({"KIND": "sliding", "STEPS_PER_M": 20_001}, "more than 40,000 steps a second"),
        ({"KIND": "sliding", "ACCEL_MM_S2": 4000}, "at least 5 * SPEED_MM_S"),
        ({"KIND": "sliding", "HIGHEST_MM": 0}, "LOWEST_MM must be below"),
        ({"KIND": "sliding", "WAVEGUIDES": 5}, "at most 4 carriages"),
        ({"KIND": "sliding", "REVERSED": 16}, "REVERSED has a bit"),
    ],
)
def test_a_bad_setting_is_refused(tmp_path, settings, words):
    tool("avr-gcc")
    made = make("mega2560", tmp_path, **settings)
    assert made.returncode
    assert words in made.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["switched", "sliding"])
def test_the_default_build_fits_the_default_rig(boot, kind):
    board = boot("simavr", kind, **{"HIGHEST_MM": None} if kind == "sliding" else {})
    board.send(Command.IDENTIFY)
    [(_, spec)] = Rig(actuators={"kind": kind}).wiring()
    assert misfit(spec, Identity.unpack(board.listen(0.02)[-1].body)) is None


def test_the_image_has_no_heap(built):
    image = built("simavr", "sliding").with_name("mega2560.elf")
    symbols = subprocess.run([tool("avr-nm"), image], capture_output=True, text=True, check=True).stdout.split()
    assert "main" in symbols
    assert "malloc" not in symbols
