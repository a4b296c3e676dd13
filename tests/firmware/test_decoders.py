"""The C core and the Python code, given the same bytes."""

import subprocess
from collections import Counter
from random import Random
from zlib import crc32

import pytest

from pinchloop.drivers.serial.framing import MAX_ENCODED, Damage, Decoder, Frame, encode
from pinchloop.drivers.serial.protocol import SEQ_MODULUS, Command, Identity, Reply, Settings, pack_move
from pinchloop.sim.boards.firmware import EmulatedFirmware
from tests.firmware.bench import SANITIZED, spec_of

LONGEST_BODY = MAX_ENCODED - 11
EDGES = [*range(240, 260), *range(494, 514), *range(585, 597)]
"""Body lengths at which COBS blocks fill up, and frames grow too long."""


def random_frame(random):
    length = random.choice(EDGES) if random.random() < 0.2 else random.randrange(24)
    body = random.randbytes(length)
    body = random.choice([body, body.replace(b"\0", b"\1"), bytes(length), b"\xff" * length])
    return encode(Frame(random.randrange(256), random.randrange(SEQ_MODULUS), body, random.choice([1, 1, 1, 0, 255])))


def damaged(random, data):
    at, byte = random.randrange(len(data)), random.randbytes(1)
    flipped = bytes([data[at] ^ 1 << random.randrange(8)])
    return data[:at] + random.choice([flipped, b"", data[at : at + 1] * 2, byte + data[at : at + 1]]) + data[at + 1 :]


def fuzz(random):
    match random.randrange(8):
        case 0:
            return random.randbytes(random.randrange(40))
        case 1:  # short codes, which often make valid COBS
            return bytes(random.randrange(4) for _ in range(random.randrange(30)))
        case 2:  # a right CRC, with or without a whole header
            plain = random.randbytes(random.randrange(6))
            runs = (plain + crc32(plain).to_bytes(4, "little")).split(b"\0")
            return b"\0" + b"".join(bytes([len(run) + 1]) + run for run in runs) + b"\0"
        case 3 | 4:
            return damaged(random, random_frame(random))
    return random_frame(random)


def in_words(verdict):
    if isinstance(verdict, Damage):
        return f"damage {verdict.value}"
    words = f"frame {verdict.version} {verdict.type} {verdict.seq} {verdict.body.hex()}"
    return f"{words} {encode(verdict._replace(version=1)).hex()}" if len(verdict.body) <= LONGEST_BODY else words


def test_both_decoders_give_the_same_verdicts_and_both_encoders_the_same_bytes(built):
    random = Random(4)
    stream = b"".join(fuzz(random) for _ in range(20_000)) + b"\x55" * 70_000 + random_frame(random)
    decoder, verdicts, at = Decoder(), [], 0
    while at < len(stream):
        size = random.choice([1, 7, 100, 4096])
        verdicts += decoder.feed(stream[at : at + size])
        at += size
    printed = subprocess.run([built("verdicts")], input=stream, stdout=subprocess.PIPE, env=SANITIZED, check=True)
    for theirs, ours in zip(printed.stdout.decode().splitlines(), verdicts, strict=True):
        assert theirs == in_words(ours)
    kinds = Counter(verdict if isinstance(verdict, Damage) else Frame for verdict in verdicts)
    assert all(kinds[kind] > 100 for kind in (Frame, *Damage)), kinds


def random_command(random, seq):
    command = random.choice([*Command, *[Command.OPEN, Command.MOVE, Command.MOVE, Command.RESUME] * 2, 0, 9, 0x82])
    body = {
        Command.OPEN: Settings(
            int(random.random() < 0.1), random.choice([0] * 9 + [-1, 61, float("nan")]), 0, 0
        ).pack(),
        Command.MOVE: pack_move("switched", [random.choice([None, None, -1, *range(32)]) for _ in range(4)]),
        Command.HOME: random.randbytes(4),
    }.get(command, b"")
    if random.random() < 0.05:
        body = random.choice([body[:-1], body + b"\1", bytes(300)])
    data = encode(Frame(command, seq, body, 2 if random.random() < 0.03 else 1))
    return damaged(random, data) + b"\0" if random.random() < 0.15 else data


@pytest.mark.parametrize(("chip", "commands"), [("host", 1500), ("simavr", 500)])
def test_the_firmware_and_the_emulated_board_give_the_same_answers(boot, chip, commands):
    board, twin = boot(chip, "switched"), EmulatedFirmware(spec_of("switched", settle_s=0), [0] * 4)
    twin.reboot(0)
    assert board.listen(0) == Decoder().feed(twin.transmit(0)) == [Frame(Reply.BOOT, 0)]
    random, seq, results = Random(5), 0, set()
    for second in range(commands):
        seq = (seq + random.choice([1] * 10 + [0, 0, -1, 0x7FFF, 0x8000])) % SEQ_MODULUS
        data = random_command(random, seq)
        board.write(data)
        twin.receive(data, second)
        ours = Decoder().feed(twin.transmit(second) + twin.transmit(second + 0.5))
        theirs = board.listen(0.012 + len(data) / 10_000)
        assert theirs[-1:] == ours[-1:], data.hex()
        results |= {Identity if frame.type == Reply.IDENTITY else frame.body[0] for frame in theirs}
    assert len(results) == 8  # IDENTITY, and every result but BUSY
