import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pinchloop import InputError
from pinchloop.controller.messages.incoming import parse_command, parse_update

SHAPE = (2, 3)
USER = {"id": "a", "x": 1, "y": 2}
ROWS = {"type": "csi", "users": ["a"], "slots": [0, 2], "re": [[1], [2]], "im": [[3], [4]]}


def parse(message, *binary):
    return parse_update([json.dumps(message).encode(), *binary], SHAPE)


def with_user(**keys):
    return {"type": "positions", "users": [USER | keys]}


@pytest.mark.parametrize("topic", [[], [b"positions"], [b""]])
def test_a_topic_frame_and_unknown_fields_are_passed_over(topic):
    assert parse_update([*topic, json.dumps(with_user(quality=3)).encode()], SHAPE) == with_user()


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_a_binary_table_is_row_major_and_little_endian(dtype):
    table = (np.arange(12) * (1 + 2j)).reshape(2, 3, 2)
    update = parse({"type": "csi", "users": ["a", 5], "dtype": dtype}, table.astype(dtype).tobytes())
    assert np.array_equal(update.gain, table)


def test_rows_are_re_plus_j_im():
    assert parse(ROWS).gain.tolist() == [[1 + 3j], [2 + 4j]]


@pytest.mark.parametrize(
    ("message", "field"),
    [
        (with_user(x=float("nan")), "users.0.x"),
        (with_user(y=float("inf")), "users.0.y"),
        (with_user(x=10_001), "users.0.x"),
        (with_user(x="1"), "users.0.x"),
        (with_user(x=True), "users.0.x"),
        (with_user(id=None), "users.0.id"),
        (with_user(id="n" * 129), "users.0.id"),
        (with_user(sigma_m=-1), "users.0.sigma_m"),
        ({"type": "positions", "users": [USER | {"id": 1}, USER | {"id": "1"}]}, "users"),
        ({"type": "positions", "users": [USER | {"id": k} for k in range(257)]}, "users"),
        ({"type": "positions"}, "users"),
        ({"type": "velocities"}, "type"),
        ([], "message"),
        (ROWS | {"slots": [0, 3]}, "slots"),
        pytest.param(ROWS | {"re": [[[0]]] * 30_000}, "message: it nests", id="thicket"),
        (ROWS | {"slots": [0]}, "slots"),
        (ROWS | {"slots": None}, "re"),
        (ROWS | {"im": [[1], [2, 3]]}, "im"),
        (ROWS | {"re": [[1], [float("nan")]]}, "re"),
        (ROWS | {"re": [[1], [1e7]]}, "re"),
    ],
)
def test_a_bad_update_names_its_field(message, field):
    with pytest.raises(InputError) as refusal:
        parse(message)
    assert str(refusal.value).startswith(field)


@pytest.mark.parametrize("gains", [np.zeros(3), np.array([1, np.nan]), np.array([1j, np.inf])])
def test_a_bad_binary_frame_is_refused(gains):
    with pytest.raises(InputError, match=r"has 24 bytes|not finite"):
        parse({"type": "csi", "users": ["a"], "slots": [0, 0], "dtype": "complex64"}, gains.astype("<c8").tobytes())


JSON = st.recursive(st.none() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=6)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from([*ROWS, "dtype", "t", "seq"]), JSON), st.lists(st.binary(), max_size=2))
def test_no_message_raises_anything_but_an_input_error(changes, more):
    frames = [json.dumps(ROWS | changes).encode(), *more]
    with suppress(InputError):
        assert np.isfinite(parse_update(frames, SHAPE).gain).all()
    with pytest.raises(InputError):
        parse_command(frames)


@pytest.mark.parametrize("users", [1, 3, 32, 33])
def test_few_gains_and_many_are_read_alike_however_they_come(users):
    gain = np.random.default_rng(0).integers(-99, 99, (2, users, 2)) @ [1, 1j]
    header = {"type": "csi", "users": list(range(users)), "slots": [0, 2]}
    for update in (
        parse(header | {"re": gain.real.tolist(), "im": gain.imag.tolist()}),
        parse(header | {"dtype": "complex64"}, gain.astype("<c8").tobytes()),
        parse(header | {"dtype": "complex128"}, gain.tobytes()),
        parse(header | {"dtype": "complex128", "order": "column-major"}, gain.tobytes("F")),
    ):
        assert np.array_equal(update.gain, gain) and update.gain.dtype == complex and update.gain.flags.carray
