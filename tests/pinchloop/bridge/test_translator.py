"""A live tracker's lines give the fixes that its file does."""

import json
import math

import numpy as np
import pytest

from pinchloop import InputError, Rig, read_trace
from pinchloop.bridge.outbox import Outbox
from pinchloop.bridge.sources import Line, lines_of
from pinchloop.bridge.translator import Translator
from pinchloop.sim.traces.reading.fixes import Fix
from pinchloop.sim.traces.reading.interface import Options
from tests.sim.traces.support import FIXTURES, INPUTS, rows


def fixes_of(text, options=None, **tracking):
    translator = Translator(Rig(tracking=tracking), options or Options(), "user")
    fixes = [fix for line in lines_of(text.encode()) for fix in translator.feed(line)]
    return [fix for fix in [*fixes, *translator.end()] if not math.isnan(fix.position[0])]


LIVE = "pozyx_mqtt.json ros2_echo_odom.yaml ros2_echo_pose.csv marvelmind_dashboard.csv sumo_fcd.out rostopic_tf.csv"
LIVE += " ros2_tf_columns.csv groups_with_own_ids.csv sumo_fcd.csv"


@pytest.mark.parametrize(
    "path",
    [INPUTS / name for name in LIVE.split()] + [FIXTURES / name for name in ("long.csv", "wide.csv", "rostopic.csv")],
    ids=lambda path: path.name,
)
def test_a_stream_gives_what_its_file_gives(path):
    trace = read_trace(path)
    live = sorted(((f.t_ns - trace.start_ns) / 1e9, f.user, *f.position, 0)[:5] for f in fixes_of(path.read_text()))
    assert live == rows(trace)


def test_a_tag_with_no_clock_needs_no_rate():
    path = INPUTS / "dwm1001_lec.txt"
    fixes = fixes_of(path.read_text())
    assert {fix.t_ns for fix in fixes} == {None}
    assert [fix.position for fix in fixes] == read_trace(path, fps=10).position_m.tolist()


@pytest.mark.parametrize("unit", ["m", "mm", "ft"])
def test_a_formats_own_unit_comes_out_right_under_any_frame(unit):
    first = fixes_of((INPUTS / "pozyx_mqtt.json").read_text(), unit=unit)[0]
    assert Rig(tracking={"unit": unit}).tracking.to_rig(first.position) == pytest.approx([5.214, 2.87, 1.1])


def test_rows_with_no_unit_are_in_the_rig_files_and_keep_their_lack_of_a_height():
    assert fixes_of("id,x,y\na,1500,200", unit="mm") == [Fix(None, "a", [1500, 200])]
    assert fixes_of("a 150 20", Options(columns="user,x,y", unit="cm")) == [Fix(None, "a", [1.5, 0.2])]
    assert fixes_of("id,x,z\na,1,2", up="y") == [Fix(None, "a", [1, 0, 2])]


def test_a_sender_that_starts_again_may_change_its_header():
    assert [fix.position for fix in fixes_of("id,x,y\na,1,2\ny,x,id\n2,1,a")] == [[1, 2]] * 2


def test_a_packet_may_spread_its_json_over_lines():
    assert fixes_of(json.dumps({"id": 7, "position": {"x": 1, "y": 2}}, indent=2)) == [Fix(None, "7", [1, 2])]


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("POS,1.5,2.5,1,50", "POS,1.5,2"),
        ("POS,1.5,2.5,1,50", "POS,1e9,2,1,50"),
        ('{"x": 1.5, "y": 2.5}', '{"x": 1.5, "y'),
        ('{"x": 1.5, "y": 2.5}', '{"type": "positions", "users": [{"id": "a"}]}'),
        ("id,x,y\na,1.5,2.5", "a,1,5,2,5"),
    ],
)
def test_a_bad_line_costs_only_itself(good, bad):
    translator = Translator(Rig(), Options(), "user")
    for line in good.splitlines():
        translator.feed(Line(line))
    with pytest.raises(InputError):
        translator.feed(Line(bad))
    assert translator.feed(Line(line))[0].position[:2] == [1.5, 2.5]


def test_garbled_lines_give_sound_fixes_or_an_input_error():
    random = np.random.default_rng(0)
    pieces = ["", ",", ";", '"', "{", "}", "[", "-", "e999", "9" * 30, "nan", "x", ":", " ", "\0", "- ", "null"]
    for name in [*LIVE.split(), "dwm1001_lec.txt", "updates_null_time.jsonl"]:
        translator, outbox, sent = Translator(Rig(), Options(), "user"), Outbox("test"), []
        lines = (INPUTS / name).read_text().splitlines()
        for n, line in enumerate(lines * (1 + 150 // len(lines))):
            at = random.integers(len(line) + 1)
            if n > len(lines) and random.random() < 0.5:
                line = line[:at] + pieces[random.integers(len(pieces))] + line[at + random.integers(6) :]
            try:
                items = translator.feed(Line(line))
            except InputError:
                continue
            for item in items:
                if isinstance(item, dict) or not math.isnan(item.position[0]):
                    outbox.add(item, 0)
            outbox.flush(sent.append)
        assert sent
        assert not any(b"NaN" in body or b"Infinity" in body for body in sent)


def flushed(outbox):
    sent = []
    outbox.flush(sent.append)
    return [json.loads(body) for body in sent]


def test_only_each_users_newest_fix_is_sent():
    outbox = Outbox("uwb")
    for n in range(1000):
        outbox.add(Fix(n * 10**6, "ab"[n % 2], [n, 0]), 0)
    assert flushed(outbox) == [
        {"type": "positions", "source": "uwb", "seq": 1, "t": 0.998, "users": [{"id": "a", "x": 998, "y": 0}]},
        {"type": "positions", "source": "uwb", "seq": 2, "t": 0.999, "users": [{"id": "b", "x": 999, "y": 0}]},
    ]
    assert (outbox.dropped, flushed(outbox)) == (998, [])


def test_a_fix_that_waited_for_the_daemon_too_long_is_never_sent():
    outbox = Outbox("uwb")
    outbox.add(Fix(None, "old", [1, 2]), 0)
    outbox.add(Fix(None, "new", [1, 2]), 0.9)
    outbox.expire(1)
    assert [user["id"] for user in flushed(outbox)[0]["users"]] == ["new"]


def test_a_slower_tag_is_not_made_to_look_overtaken_but_an_overtaken_fix_is_dropped():
    outbox, sent = Outbox("uwb"), []
    for t_ms, user in [(100, "a"), (90, "b"), (80, "b"), (-5000, "b")]:
        outbox.add(Fix(t_ms * 10**6, user, [1, 2]), 0)
        sent += flushed(outbox)
    assert [(each["t"], each["users"][0]["id"]) for each in sent] == [(0.1, "a"), (0.1, "b"), (-5, "b")]


def test_messages_keep_their_own_fields_and_no_result_or_departure_is_merged_away():
    outbox = Outbox("udp")
    result, gone = {"type": "result", "values": {"mse": 1}}, {"type": "positions", "users": [], "gone": ["b"]}
    walk = [{"type": "positions", "source": "own", "users": [{"id": "a", "x": x, "y": 0}]} for x in (1, 2)]
    for message in (result, result, walk[0], gone, walk[1]):
        outbox.add(message, 0)
    assert flushed(outbox) == [{"source": "udp"} | message for message in (result, result, gone, walk[1])]
