"""Messages as MATLAB's and Octave's jsonencode write them, and as trackers with frames of their own do."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pinchloop import InputError, Rig
from pinchloop.controller.config.frame import METRES_PER, UP
from pinchloop.controller.messages.incoming import Csi, CsiMessage, Position, parse_command, parse_update

NAN = float("nan")
A, B = {"id": "a", "x": 1, "y": 2}, {"id": 7, "x": 3, "y": 4}


def parse(message, *binary, shape=(2, 3), **tracking):
    return parse_update([json.dumps(message).encode(), *binary], shape, Rig(tracking=tracking).tracking)


def positions(users, **keys):
    return {"type": "positions", "users": users, **keys}


def csi(users, slots, re, im=None, **keys):
    return {"type": "csi", "users": users, "slots": slots, "re": re, "im": re if im is None else im, **keys}


def without_nulls(value):
    if isinstance(value, dict):
        return {key: without_nulls(each) for key, each in value.items() if each is not None}
    return list(map(without_nulls, value)) if isinstance(value, list) else value


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (positions(A), positions([A])),
        (positions([[A, B]]), positions([A, B])),
        (positions({"id": ["a", 7], "x": [1, 3], "y": [2, 4], "z": []}), positions([A, B])),
        (positions([A, {"id": [], "x": [], "y": []}]), positions([A])),
        (positions(A | {"id": ["a"], "z": [], "sigma_m": [], "power_dbm": NAN}), positions([A])),
        (positions(B | {"id": 7.0}, seq=1000000.0), positions([B], seq=1_000_000)),
        (positions([], gone="a"), positions([], gone=["a"])),
        (positions([], gone=1000000.0), positions([], gone=[1_000_000])),
        (positions([A], gone=None, seq=[], t=[], source=""), positions([A])),
        (positions([A], source=2), positions([A], source="2")),
        (positions([A], source={"lab": 1}), positions([A])),
        (positions([A | {"x": None}, B]), positions([B], lost=["a"])),
        (positions([A, B | {"x": [], "y": [], "sigma_m": -1}]), positions([A], lost=[7])),
        (positions([A | {"y": NAN}, B]), positions([B], lost=["a"])),
        (positions(A | {"x": None, "y": None}), positions([], lost=["a"])),
        ({"type": "result", "values": {"a": None, "b": 2, "c": True}}, {"type": "result", "values": {"b": 2, "c": 1}}),
    ],
)
def test_an_update_is_taken_as_it_was_meant(written, meant):
    update = parse(written)
    assert without_nulls(update) == meant
    assert all(type(user["id"]) in (str, int) for user in update.get("users", ()))


@pytest.mark.parametrize(
    ("written", "shape", "users", "slots", "real"),
    [
        (csi("a", [0, 2], [1, 2]), (2, 3), ["a"], [0, 2], [[1], [2]]),
        (csi(5, 2.0, 1), (1, 3), [5], [2], [[1]]),
        (csi([1, 2], 2, [1, 2]), (1, 3), [1, 2], [2], [[1, 2]]),
        (csi("a", [], [[1, 2, 3], [4, 5, 6]]), (2, 3), ["a"], None, [[[1], [2], [3]], [[4], [5], [6]]]),
        (csi(["a"], [], [1, 2, 3]), (1, 3), ["a"], None, [[[1], [2], [3]]]),
        (csi("a", [None, 2], [None, 2]), (2, 3), ["a"], [None, 2], [[0], [2]]),
        (csi([1, 2], [None, 2], [[None, None], [1, 2]], [[0, 0], [1, 2]]), (2, 3), [1, 2], [None, 2], [[0, 0], [1, 2]]),
        (csi([1, 2], [NAN, 2], [[NAN, NAN], [1, 2]]), (2, 3), [1, 2], [None, 2], [[0, 0], [1, 2]]),
        (csi([1, 2], [[], 2], [[], [1, 2]]), (2, 3), [1, 2], [None, 2], [[0, 0], [1, 2]]),
        (csi([1, 2], [None, 2], [[], [1, 2]]), (2, 3), [1, 2], [None, 2], [[0, 0], [1, 2]]),
        (csi([1, 2], [None, None], [[None, None]] * 2), (2, 3), [1, 2], [None, None], [[0, 0], [0, 0]]),
        (csi([1, 2], [0, 2], [[None, 1], [None, 2]]), (2, 3), [2], [0, 2], [[1], [2]]),
        (csi("a", [0, 2], [1, 2], noise_var=[], dtype=[], order=3), None, ["a"], [0, 2], [[1], [2]]),
        (csi("a", None, [[1, 2]]), None, ["a"], None, [[[1], [2]]]),
    ],
)
def test_csi_is_taken_as_it_was_meant(written, shape, users, slots, real):
    update = parse(written, shape=shape)
    assert (update.users, update.slots, update.noise_var) == (users, slots, None)
    assert update.gain.tolist() == (np.array(real) * (1 + 1j)).tolist()


@pytest.mark.parametrize(("given", "meant"), [(4, [4, 4]), ([4], [4, 4]), ([3, 4], [3, 4]), ([None, 4], [1, 4])])
def test_raw_gains_come_with_one_noise_variance_or_one_for_each_waveguide(given, meant):
    update = parse(csi("a", [None, 1], [0, 2**31], noise_var=given, source="north"))
    assert (update.noise_var.tolist(), update.gain[1, 0].real, update.source) == (meant, 2**31, "north")


@pytest.mark.parametrize("order", ["column-major", "F"])
def test_binary_gains_may_be_column_major(order):
    table = (np.arange(12) * (1 + 2j)).reshape(2, 3, 2)
    header = {"type": "csi", "users": [1, 2], "dtype": "complex128", "order": order, "re": [], "im": [], "slots": []}
    gain = parse(header, table.tobytes("F")).gain
    assert np.array_equal(gain, table) and gain.flags.c_contiguous


def test_a_byte_order_mark_and_a_terminator_are_passed_over():
    assert parse_update([b"\xef\xbb\xbf" + json.dumps(positions([A])).encode() + b"\r\n\0"], None) == positions([A])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({"command": "move", "slots": 3.0}, {"command": "move", "slots": [3]}),
        ({"command": "move", "slots": [[], 1]}, {"command": "move", "slots": [None, 1]}),
        ({"command": "stop", "slots": [], "label": {}, "name": 3}, {"command": "stop"}),
        ({"command": "mark", "label": 3}, {"command": "mark", "label": "3"}),
    ],
)
def test_a_command_is_taken_as_it_was_meant(written, meant):
    assert parse_command([json.dumps(written).encode()]) == meant


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (positions([A | {"x": None}, B | {"y": "4"}]), 'users.1.y: it is "4". Give a number, with no quotes'),
        (positions(A | {"x": 12_000}), 'unit = "mm"'),
        (positions(A | {"id": 1.5}), "users.0.id: it is 1.5. Give a whole number"),
        (positions({"id": [1, 2], "x": [1, 2, 3], "y": [1, 2]}), "users.x: there are 2 ids"),
        (positions([[1, 2], [3, 4]]), 'each like {"id"'),
        (positions([A], t="noon"), "seconds"),
        ([positions(A), positions(B)], "struct()"),
        (json.dumps(positions(A)), "encoded twice"),
        ({"users": [A]}, "type: missing"),
        (csi([1, 2, 3], [0, 1], [[1, 2]] * 3), "Send [2, 3]: waveguides by users. Transpose it."),
        (csi([1, 2], [0, 1], [1, 2, 3, 4]), "Send [2, 2]"),
        (csi([1, 2], None, [[1, 2]] * 2), "add slots"),
        (csi("a", [1, 3], [1, 2]), "count from 0"),
        (csi("a", [1, 0.5], [1, 2]), "slots.1: it is 0.5"),
        (csi("a", [0, 1], [None, 2]), "set its slot to null"),
        (csi("a", [0, 1], ["1", "2"]), "no quotes"),
        (csi("a", [0, 1], [1e7, 2]), "add noise_var"),
        (csi("a", [0, 1], [1, 2], noise_var=0), "noise_var: it is 0"),
        (csi("a", [0, 1], [1, 2], noise_var=[1, -1]), "noise_var.1: it is -1"),
        (csi("a", [0, 1], [1, 2], noise_var=[1, 2, 3]), "one per waveguide"),
        (csi("a", [0, 1], [1, 2], noise_var=1e-30), "200 dB"),
        ({"type": "result", "values": {"x": [1, 2]}}, "values: it is a list of 2"),
        (b'{"type":"positions","users"}', "empty struct array"),
        (b'positions {"type":"positions"}', "a frame of its own"),
        (b'{"type":"positions","t":1,5}', "decimal points"),
    ],
)
def test_a_refusal_gives_the_cure(message, words):
    with pytest.raises(InputError) as refusal:
        parse_update([message], (2, 3)) if isinstance(message, bytes) else parse(message)
    assert words in str(refusal.value)


@pytest.mark.parametrize("command", [{"command": "mark"}, {"command": "policy", "name": ""}])
def test_mark_and_policy_need_their_words(command):
    with pytest.raises(InputError, match=r"missing\. Send"):
        parse_command([json.dumps(command).encode()])


def test_a_frame_scales_then_uprights_then_turns_then_shifts():
    fix = {"id": "a", "x": 20_000, "y": 1500, "z": 2000, "sigma_m": 0.1}
    (user,) = parse(positions([fix]), unit="mm", up="y", yaw_deg=90, offset_m=[1, -15, 0.25])["users"]
    assert user == pytest.approx({"id": "a", "x": 3, "y": 5, "z": 1.75, "sigma_m": 0.1})


def test_with_y_up_the_floor_is_x_and_z():
    update = parse(positions([{"id": "a", "x": 1, "z": 2}, B | {"z": None}]), up="y")
    assert update == positions([{"id": "a", "x": 1, "y": -2, "z": 0}], lost=[7])
    with pytest.raises(InputError, match=r"users\.0\.z: missing"):
        parse(positions([A]), up="y")


@pytest.mark.parametrize("up", UP)
def test_the_inverse_frame_brings_a_sender_back_to_the_rig(up):
    rng = np.random.default_rng(0)
    for unit in METRES_PER:
        frame = {"unit": unit, "up": up, "yaw_deg": rng.uniform(-360, 360), "offset_m": rng.normal(0, 9, 3).tolist()}
        tracking, xyz_m = Rig(tracking=frame).tracking, rng.uniform(-30, 30, 3)
        sent = tracking.from_rig(xyz_m)
        (user,) = parse(positions([dict(zip("xyz", sent, strict=True), id=1)]), **frame)["users"]
        assert [user[axis] for axis in "xyz"] == pytest.approx(xyz_m) == tracking.to_rig(sent)
        assert np.linalg.det(tracking.axes_m) > 0


KEYS = st.sampled_from([*Position.__annotations__, *CsiMessage.__annotations__, "gone", "values"])
LEAVES = st.sampled_from([None, True, 0, 1, -1, 2.0, 0.5, NAN, 1e308, 10**400, "", "a", "complex64"])
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=6)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.dictionaries(KEYS, VALUES, max_size=2), st.dictionaries(KEYS, VALUES, max_size=2))
def test_whatever_is_taken_is_finite_and_all_else_is_an_input_error(changes, of_user):
    for message in (positions([A | of_user, B]), csi("a", [None, 1], [1, 2]), {"type": "result", "values": of_user}):
        for options in ({}, {"shape": None, "unit": "mm", "up": "y"}):
            with suppress(InputError):
                update = parse(message | changes, **options)
                json.dumps(update.gain.view(float).tolist() if isinstance(update, Csi) else update, allow_nan=False)
