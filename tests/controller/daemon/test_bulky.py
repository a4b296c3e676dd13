import json
import threading
from contextlib import closing

import numpy as np
import pytest

from pinchloop import InputError, Rig
from pinchloop.controller.daemon.bulky import BulkyParser, is_bulky

RIG = Rig(waveguides={"slots": 512}, tracking={"unit": "mm"})
TABLE = np.random.default_rng(0).normal(0, 1e-4, (4, 512, 40, 2)).view(complex)[..., 0]
HEADER = {"type": "csi", "users": list(range(40))}
AS_TEXT = [b"csi", json.dumps(HEADER | {"re": TABLE.real.tolist(), "im": TABLE.imag.tolist()}).encode()]
AS_BYTES = [json.dumps(HEADER | {"dtype": "complex128"}).encode(), TABLE.tobytes()]


def test_only_what_takes_milliseconds_is_bulky():
    assert is_bulky(AS_TEXT) and is_bulky(AS_BYTES)
    assert not is_bulky([b"{}"]) and not is_bulky([AS_BYTES[0], bytes(2**19)])
    assert not is_bulky([bytes(2**24 + 1)]), "that is refused unread"


def test_large_messages_are_parsed_and_refused_as_small_ones_are_and_a_dead_helper_is_replaced():
    rung = threading.Semaphore(0)
    with closing(BulkyParser(RIG, rung.release)) as parser:
        for frames in (AS_BYTES, AS_TEXT):
            assert np.array_equal(parser.submit(frames).result(60).gain, TABLE)
            assert rung.acquire(timeout=30)
        with pytest.raises(InputError, match="Send \\[4, 512, 39\\]"):
            parser.submit([AS_TEXT[1].replace(b"[0, 1, ", b"[1, ")]).result(60)
        parser._helper.kill()
        parser._helper.wait()
        padded = {"type": "positions", "users": {"id": 1, "x": 25_000, "y": 0}, "samples": [0] * 40_000}
        assert parser.submit([json.dumps(padded).encode()]).result(60)["users"][0]["x"] == 25
        helper = parser._helper
    assert helper.poll() is not None
