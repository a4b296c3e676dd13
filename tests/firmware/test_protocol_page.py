"""firmware_protocol.md, read as it stands."""

import re
from zlib import crc32

import pytest

from pinchloop.drivers.serial.framing import Damage, Decoder, Frame, encode
from pinchloop.drivers.serial.link import LEAVE_BOOTLOADER
from pinchloop.drivers.serial.protocol import Command, Reply, Result, State
from pinchloop.sim.boards.firmware import EmulatedFirmware
from tests.firmware.bench import spec_of
from tests.support import ROOT

PAGE = (ROOT / "firmware_protocol.md").read_text(encoding="utf-8")
WAVEGUIDES = {"switched": 2, "sliding": 1}


def worked_frames(kind):
    """Each frame's direction, name, plain bytes and bytes on the line."""
    block = PAGE.split(f"### A {kind} board")[1].split("```")[1]
    found = re.findall(r"^([<>]) (\w+).*\n  plain (.*)\n  line  (.*)$", block, re.MULTILINE)
    assert len(found) == block.count("plain") > 10
    return [(way, name, bytes.fromhex(plain.replace("|", "")), bytes.fromhex(line)) for way, name, plain, line in found]


def exchanges(kind):
    """What the host sends, each with all that the board says before the host's next frame."""
    pairs = [[b"", b""]]
    for way, _, _, line in worked_frames(kind):
        if way == ">":
            pairs.append([line, b""])
        else:
            pairs[-1][1] += line
    return pairs


def test_the_tables_give_the_codes_that_the_host_uses():
    rows = {(name, int(code, 0)) for code, name in re.findall(r"^\| (0x\w\w|\d) \| `(\w+)` \|", PAGE, re.MULTILINE)}
    assert rows == {(code.name, code.value) for codes in (Command, Reply, Result, State) for code in codes}
    assert re.findall(r"^\| `([A-Z_]+)` \|", PAGE, re.MULTILINE) == [damage.name for damage in Damage]
    assert f"0x{crc32(b'123456789'):X}" in PAGE
    assert LEAVE_BOOTLOADER.hex(" ") in PAGE


@pytest.mark.parametrize("kind", WAVEGUIDES)
def test_each_worked_frame_is_what_the_codec_makes(kind):
    for way, name, plain, line in worked_frames(kind):
        code = (Command if way == ">" else Reply)[name]
        frame = Frame(code, int.from_bytes(plain[2:4], "little"), plain[4:-4])
        assert plain[:2] == bytes([1, code])
        assert plain[-4:] == crc32(plain[:-4]).to_bytes(4, "little")
        assert encode(frame) == line
        assert Decoder().feed(line) == [frame]


@pytest.mark.parametrize("kind", WAVEGUIDES)
def test_the_emulated_board_answers_as_the_page_says(kind):
    rails = spec_of(kind).slot_x_m[: WAVEGUIDES[kind]]
    board = EmulatedFirmware(spec_of(kind, slot_x_m=rails, board_id=7, accel_m_s2=10), [0] * len(rails))
    if kind == "switched":
        board.reboot(0)
    for second, (command, replies) in enumerate(exchanges(kind)):
        board.receive(command, second)
        assert b"".join(board.transmit(second + tick / 200) for tick in range(100)) == replies


@pytest.mark.parametrize("kind", WAVEGUIDES)
def test_the_reference_firmware_answers_as_the_page_says(boot, chip, kind):
    board = boot(chip, kind, WAVEGUIDES=WAVEGUIDES[kind], BOARD_ID=7)
    if kind == "sliding":
        board.open(board_id=7)
        board.home()
    for command, replies in exchanges(kind):
        board.write(command)
        board.run(0.5)
        assert board.take() == replies
