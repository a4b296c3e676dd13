import json
from dataclasses import asdict

import numpy as np
import pytest

from pinchloop import InputError, Rig, channel_table, combiner, solve
from pinchloop.controller.radio import channel, mse
from pinchloop.controller.search import kernel, search, warm
from tests.controller.search.cases import METHODS, gaussian

TABLE = np.round(8 * gaussian((3, 6, 4)))


def read_only(table):
    return np.broadcast_to(table, table.shape)


def unaligned(table):
    return np.frombuffer(bytearray(b"\0" + table.tobytes()), table.dtype, offset=1).reshape(table.shape)


FORMS = [
    np.ndarray.tolist,
    np.asfortranarray,
    np.complex64,
    np.clongdouble,
    read_only,
    unaligned,
    lambda table: table.astype(">c16"),
    lambda table: table.astype(object),
    lambda table: np.repeat(table, 2, axis=1)[:, ::2],
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", METHODS)
def test_a_table_comes_in_any_form(form, method):
    assert solve(form(TABLE), method) == solve(TABLE, method)


def test_real_tables_and_numpy_numbers():
    assert solve(TABLE.real.astype(int), "beam", np.int32(3), np.float32(1)) == solve(TABLE.real + 0j, "beam", 3)


def test_the_table_is_left_alone_and_the_answer_is_plain():
    table = TABLE.copy()
    best = solve(table, "exact")
    assert (table == TABLE).all()
    assert json.loads(json.dumps(asdict(best))) == {"slots": best.slots, "mse": best.mse, "optimal": True}


def test_nothing_compiles_after_warming():
    warm()
    for form in FORMS:
        for method in METHODS:
            solve(form(TABLE), method, np.int8(2), 1)
        combiner(form(TABLE[:1, :1, :1])[0])
    search(read_only(TABLE), "anytime", np.int32(4), 1e4)
    search(TABLE, "beam", np.int32(4))
    channel_table(Rig(waveguides={"count": 1, "slots": 1}), read_only(np.ones((1, 3), np.float32)), 3)
    kernels = [kernel.run_beam, kernel.run_climb, channel._fill_table, channel._fill_rows, mse._combine, mse._min_mses]
    assert [len(each.signatures) for each in kernels] == [1] * len(kernels)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1j * np.inf, 1e13, 1e200])
@pytest.mark.parametrize("method", METHODS)
def test_a_bad_entry_is_named(value, method):
    table = TABLE.copy()
    table[2, 5, 1] = value
    with pytest.raises(InputError, match=r"table\[2, 5, 1\]"):
        solve(table, method)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"table": np.ones((3, 4))}, "shape"),
        ({"table": np.ones((3, 0, 4))}, "one or more"),
        ({"table": None}, "numbers"),
        ({"table": [[[1]], [[1, 2]]]}, "ragged"),
        ({"table": np.ones((65, 1, 1))}, "64 waveguides"),
        ({"table": np.ones((1, 4097, 1))}, "4,096 slots"),
        ({"table": np.ones((1, 1, 257))}, "256 users"),
        ({"table": np.broadcast_to(1j, (64, 4096, 256))}, "16,777,216"),
        ({"method": "BeS"}, "cas, greedy, beam, exact, anytime"),
        *[({"transmitters": kind}, "locked, free, steered") for kind in ("Free", None, np.ones(2))],
        ({"method": ["beam"]}, "no method"),
        *[({"beam_width": width}, "beam_width") for width in (0, -1, 2.5, "8", None, True, 2**20 + 1)],
        *[({"method": "anytime", "time_limit_s": limit}, "time_limit_s") for limit in (-1, np.nan, "1", True)],
        ({"table": np.ones((7, 31, 4)), "method": "exact"}, "10,000,000,000"),
        ({"table": np.ones((7, 31, 4)), "method": "anytime", "time_limit_s": np.inf}, "time_limit_s"),
        ({"table": np.ones((32, 31, 32)), "beam_width": 2**20}, "1 GiB"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        solve(**{"table": TABLE, **arguments})


def test_the_largest_counts_are_served():
    assert len(solve(gaussian((64, 2, 256))).slots) == 64
    assert solve(np.zeros((64, 3, 2)), "anytime", time_limit_s=0.01).slots == [0] * 64
    assert solve(gaussian((2, 4096, 2)), "beam", 2**20).optimal
