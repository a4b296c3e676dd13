"""Files that are not tables, not traces, or not whole."""

import gzip
import io
import json
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import read_trace
from tests.sim.traces.support import FIXTURES, INPUTS, read, rows


def message(t, x=1.0, **more):
    return json.dumps({"type": "positions", "t": t, "users": [{"id": 7, "x": x, "y": 2}], **more}) + "\n"


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "")
    return file.getvalue()


def test_json_lines_hold_positions_and_csi_on_one_clock(tmp_path):
    csi = {"type": "csi", "t": 5.25, "users": ["b"], "slots": [3, None], "re": [[1e-4], [0]], "im": [[2e-4], [0]]}
    trace = read(tmp_path, message(5.5) + json.dumps(csi) + "\n" + message(6, gone=["b"]))
    assert (trace.users, rows(trace)) == (("7", "b"), [(0.25, "7", 1, 2, 0), (0.75, "7", 1, 2, 0)])
    ((t_s, update),) = trace.csi
    assert (t_s, update.slots, update.gain[0, 0]) == (0, [3, None], 1e-4 + 2e-4j)


def test_json_lines_take_results_uncalibrated_csi_and_matlabs_spellings(tmp_path):
    lines = [
        '{"type":"result","values":{"mse":0.1}}',
        '{"type":"positions","t":1,"seq":1000000.0,"users":{"id":7.0,"x":1,"y":2,"z":[]}}',
        '{"type":"positions","t":1.5,"users":[{"id":7,"x":null,"y":null},{"id":8,"x":3,"y":4}]}',
        '{"type":"csi","t":2,"source":"north","noise_var":9,"users":7,"slots":[3,null],"re":[2e7,null],"im":[1,null]}',
    ]
    trace = read(tmp_path, "\n".join(lines))
    assert (rows(trace), trace.skipped) == ([(0, "7", 1, 2, 0), (0.5, "8", 3, 4, 0)], 1)
    ((_, update),) = trace.csi
    assert (update.gain.tolist(), update.noise_var.tolist(), update.source) == ([[2e7 + 1j], [0]], [9, 9], "north")


def test_a_source_with_a_clock_of_its_own_is_set_by_the_order_of_the_lines(tmp_path):
    other = {"source": "uwb", "users": [{"id": "b", "x": 3, "y": 4}]}
    trace = read(tmp_path, "".join(message(1773069083 + n / 2) + message(50 + n / 2, **other) for n in range(3)))
    assert (trace.t_s.tolist(), "uwb" in trace.notes[0]) == ([0, 0, 0.5, 0.5, 1, 1], True)
    joined = read(tmp_path, message(0) + message(0.5) + message(7, **other))
    assert joined.t_s.tolist() == [0, 0.5, 7]


def test_json_lines_in_other_units_name_the_flags_that_settle_them(tmp_path):
    text = "".join(message(n * 100, 4000) for n in range(3))
    with pytest.raises(InputError, match="--time-unit ms"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="--unit mm"):
        read(tmp_path, text, time_unit="ms")
    assert rows(read(tmp_path, text + message(300, 4100), time_unit="ms", unit="mm"))[1] == (0.1, "7", 4, 0.002, 0)


def test_json_lines_without_times_need_a_rate(tmp_path):
    with pytest.raises(InputError, match=r"Line 1 has no t.*--fps"):
        read(tmp_path, message(None) * 3)
    assert read(tmp_path, message(None) * 3, fps=20).t_s.tolist() == [0, 0.05, 0.1]


def test_json_lines_may_be_stamped_in_unix_milliseconds(tmp_path):
    assert read(tmp_path, message(1773069083001) + message(1773069083051)).t_s.tolist() == [0, 0.05]


def test_lost_fixes_and_a_cut_last_message_are_counted(tmp_path):
    trace = read(tmp_path, message(0) + message(0.1, float("nan")) + message(0.2) + message(0.3)[:30])
    assert (trace.t_s.tolist(), trace.skipped) == ([0, 0.2], 2)


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (message(1, "far"), "users.0.x"),
        (message(1)[:30] + "\n", "column"),
        (message(1).strip() + "," + message(2), "column"),
        (message(1, users=[{"id": "a", "x": 1, "y": 2}] * 2), "twice"),
        ('{"command": "stop"}\n', "type"),
        ("[" * 100_000 + "\n", "too deep"),
    ],
    ids=range(6),
)
def test_a_bad_message_is_named_by_its_line(line, fault, tmp_path):
    with pytest.raises(InputError, match=f"line 1001, .*{fault}"):
        read(tmp_path, "".join(message(n / 1000) for n in range(1000)) + line + message(3))


def test_a_table_may_have_json_for_a_title(tmp_path):
    assert read(tmp_path, '{"port": "COM3"}\nt,user,x,y\n0,a,1,2\n').users == ("a",)


@pytest.mark.parametrize(
    ("content", "cure"),
    [
        (b"MATLAB 7.3 MAT-file" + bytes(200), "damaged"),
        (b"#ROSBAG V2.0\n", "rosbag reindex"),
        (zipped("xl/workbook.xml"), "Save the sheet as CSV"),
        (zipped("walk.csv"), "Unpack it"),
        (bytes(range(256)) * 20, "binary file"),
        (gzip.compress(b"t,user,x,y\n0,a,1,2\n" * 100)[:-10], "cut short"),
        (b"\x89MCAP0\r\n", "--record"),
        (b'<?xml version="1.0"?>\n<gpx>\n<trkpt lat="1" lon="2"/>\n</gpx>\n', "XML"),
        (json.dumps([{"t": 0, "lat": 1, "lon": 2}] * 3, indent=2).encode(), "one fix a line"),
        (b"data: 1.5\n---\ndata: 2.5\n---\n", "YAML"),
        (gzip.compress(b"\x89MCAP0\r\n"), "gunzip"),
    ],
    ids=range(11),
)
def test_another_kind_of_file_is_told_what_to_become(content, cure, tmp_path):
    with pytest.raises(InputError, match=cure):
        read(tmp_path, content)


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Name a trace file"):
            read_trace(path)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.MAX_TRACE_BYTES + 1)
    with pytest.raises(InputError, match="1 GiB"):
        read_trace(tmp_path / "huge")


@pytest.mark.parametrize("last_member", [b"", gzip.compress(b"\n")], ids=["one member", "two"])
def test_the_size_limit_counts_unpacked_bytes_before_any_row_is_read(last_member, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRACE_BYTES", 10_000)
    with pytest.raises(InputError, match="Unpacked"):
        read(tmp_path, gzip.compress(b"t,user,x,y\n0,a,broken,2\n" + b"0,a,1,2\n" * 2000) + last_member)


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="16 MiB"):
        read(tmp_path, b"1," * limits.MAX_MESSAGE_BYTES)


TEXTS = (".csv", ".txt", ".trc", ".yaml", ".out", ".json", ".jsonl")
PIECES = [b"", b",", b";", b"\t", b" ", b"\n", b'"', b"#", b"\0", b"\xff", b"-", b"e999", b"9" * 30, b"nan", b"x", b":"]


@settings(max_examples=300, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(sorted([*FIXTURES.iterdir(), *(path for path in INPUTS.iterdir() if path.suffix in TEXTS)])),
    st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 60, 9999]), st.sampled_from(PIECES)), max_size=4),
)
def test_a_damaged_file_gives_a_sound_trace_or_an_input_error(tmp_path, fixture, edits):
    content = fixture.read_bytes()
    for place, length, piece in edits:
        at = int(place * len(content))
        content = content[:at] + piece + content[at + length :]
    try:
        trace = read(tmp_path, content, fps=10)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert (abs(trace.position_m) <= limits.MAX_COORDINATE_M).all()
        assert trace.t_s[0] == 0
        assert trace.t_s.tolist() == sorted(trace.t_s)
        assert set(trace.user) == set(range(len(trace.users)))
