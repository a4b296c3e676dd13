from random import Random

import pytest

from pinchloop.drivers.serial.framing import MAX_ENCODED, Damage, Decoder, Frame, encode


@pytest.mark.parametrize("fill", [b"\0", b"\xff", b"\1\0\2"])
def test_every_length_comes_back(fill):
    for length in range(590):
        frame = Frame(4, 257 * length % 65_536, (fill * length)[:length])
        line = encode(frame)
        assert 0 not in line[1:-1]
        assert Decoder().feed(line) == [frame]


def test_the_cut_of_a_stream_does_not_matter():
    random = Random(0)
    frames = [Frame(3, seq, random.randbytes(random.randrange(40))) for seq in range(200)]
    stream = b"".join(random.randbytes(random.choice([0, 5, 700])) + encode(frame) for frame in frames)
    whole, decoder = Decoder().feed(stream), Decoder()
    assert [verdict for byte in stream for verdict in decoder.feed(bytes([byte]))] == whole
    assert [verdict for verdict in whole if isinstance(verdict, Frame)] == frames


def test_no_single_damage_makes_another_frame():
    frame = Frame(4, 1, b"\3\0\21\0")
    line = encode(frame)
    for at in range(len(line)):
        for byte in range(256):
            for spoilt in (b"", bytes([byte]), bytes([byte, line[at]])):
                verdicts = Decoder().feed(line[:at] + spoilt + line[at + 1 :] + b"\0")
                assert all(verdict == frame or isinstance(verdict, Damage) for verdict in verdicts)


def test_each_damage_is_named():
    runs = b"\1" * (MAX_ENCODED + 1), b"\5ab", b"\3ab", b"\11abcdefgh"
    assert Decoder().feed(b"\0".join(runs) + b"\0") == list(Damage)
