import io
import re
import struct
import subprocess

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from tests.sim.traces.support import read, rows
from tests.support import tool

T = np.array([10, 10.5, 11])
TABLES = (np.arange(3 * 4 * 5 * 2) * (1e-6 - 2e-6j)).reshape(3, 4, 5, 2)
SLOTS = np.array([[0, 1, 2, 3], [4, -1, 2, 3], [0, 1, 2, 4]])


def saved(kind, **arrays):
    file = io.BytesIO()
    if kind == "npz":
        np.savez_compressed(file, **arrays)
    elif kind == "hdf5":
        with h5py.File(file, "w") as root:
            for name, value in arrays.items():
                array = np.asarray(value)
                root[name] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array
    else:
        savemat(file, arrays, do_compression=True, oned_as="column")
    return file.getvalue()


@pytest.fixture(params=["npz", "mat", "hdf5"])
def kind(request):
    return request.param


def test_whole_tables_keep_their_axes(kind, tmp_path):
    trace = read(tmp_path, saved(kind, csi=TABLES, t=T, users=["Ann", "b"]))
    assert (trace.format, trace.users, trace.duration_s, trace.start_ns) == (kind, ("Ann", "b"), 1, 10**10)
    assert [t for t, _ in trace.csi] == [0, 0.5, 1]
    assert np.array_equal([update.gain for _, update in trace.csi], TABLES)
    assert (len(trace.t_s), trace.skipped, trace.notes) == (0, 0, ())


def test_gains_at_slots_with_positions_and_a_rate(kind, tmp_path):
    gain = TABLES[:, :, 0].copy()
    gain[1, 1] = np.nan  # not measured, so not lost
    trace = read(tmp_path, saved(kind, CSI=gain, slots=SLOTS * 1.0, positions=[[1, 2], [3, 4]], users=[7.0, 9]), fps=10)
    assert [update.slots for _, update in trace.csi] == [[0, 1, 2, 3], [4, None, 2, 3], [0, 1, 2, 4]]
    assert np.array_equal(trace.csi[2][1].gain, gain[2])
    assert rows(trace)[-2:] == [(0.2, "7", 1, 2, 0), (0.2, "9", 3, 4, 0)]
    assert trace.skipped == 0


def test_a_lost_measurement_leaves_its_user_out(kind, tmp_path):
    gain = TABLES.copy()
    gain[1, 2, 3, 0] = gain[2] = np.nan
    trace = read(tmp_path, saved(kind, re=gain.real, im=gain.imag, t=T))
    assert ([update.users for _, update in trace.csi], trace.skipped) == ([["0", "1"], ["1"]], 3)
    assert np.array_equal(trace.csi[1][1].gain, TABLES[1, ..., 1:])


def test_selecting_a_user_selects_their_gains(tmp_path):
    trace = read(tmp_path, saved("npz", csi=TABLES, t=T)).select(["1"], start_s=0.5)
    assert (trace.users, [t for t, _ in trace.csi]) == (("1",), [0, 0.5])
    assert np.array_equal(trace.csi[0][1].gain, TABLES[1, ..., 1:])


def test_matlab_drops_the_axis_of_a_single_user(tmp_path):
    trace = read(tmp_path, saved("mat", csi=TABLES[..., 0], t=T, users=np.array(["Ann"], object)))
    assert trace.users == ("Ann",)
    assert np.array_equal(trace.csi[0][1].gain, TABLES[0, ..., :1])


def test_slots_that_may_count_from_one_get_a_note(tmp_path):
    assert "slots - 1" in read(tmp_path, saved("mat", csi=TABLES[:, :, 0], t=T, slots=[[1, 2, 3, 4]])).notes[0]


@pytest.mark.parametrize(
    ("arrays", "fault"),
    [
        ({"H": TABLES, "t": T}, "no variable csi, only H, t"),
        ({"csi": TABLES}, "--fps"),
        ({"csi": TABLES.T, "t": T}, "t has 3 times, and the first axis of csi has 2"),
        ({"csi": TABLES[:, :, 0], "t": T}, "without slots"),
        ({"csi": TABLES, "t": T, "slots": SLOTS}, "with slots"),
        ({"csi": TABLES[:, :, 0], "t": T, "slots": SLOTS.T}, "slots is [4, 3]"),
        ({"csi": TABLES[:, :, 0], "t": T, "slots": SLOTS / 2}, "whole numbers"),
        ({"csi": TABLES, "t": [0, 1, 1]}, "a time twice"),
        ({"csi": TABLES, "t": [0, np.nan, 1]}, "t[1]"),
        ({"csi": TABLES, "t": T, "users": ["a"]}, "users has 1 ids"),
        ({"csi": TABLES, "t": T, "users": ["a", "a"]}, "distinct"),
        ({"csi": TABLES * 1e12, "t": T}, "csi[0]"),
        ({"csi": TABLES, "t": T, "positions": np.zeros((2, 3, 2))}, "positions is [2, 3, 2]"),
        ({"csi": np.zeros((3, 65, 2, 2)), "t": T}, "limit of 64 waveguides"),
        ({"csi": TABLES, "t": T, "noise_var": [1, 2]}, "noise_var is [2"),
        ({"csi": TABLES, "t": T, "noise_var": -90}, "not in dB"),
        ({"csi": TABLES, "t": T * 500}, "--time-unit ms"),
        ({"csi": TABLES, "t": T / 86_400}, "--time-unit ms, us, ns or days"),
        ({"csi": TABLES, "t": T, "positions": [[1800, 500], [4000, 900]]}, "--unit mm"),
        ({"csi": TABLES, "t": T, "positions": [[18000, 500], [4000, 900]]}, "--unit mm"),
        ({"csi": "gains", "t": T}, "plain array"),
    ],
)
def test_a_fault_is_named(kind, arrays, fault, tmp_path):
    with pytest.raises(InputError, match=re.escape(fault)):
        read(tmp_path, saved(kind, **arrays))


def test_pickles_are_never_loaded(tmp_path):
    with pytest.raises(InputError, match="Python objects"):
        read(tmp_path, saved("npz", csi=TABLES, t=T, users=np.array(["a", None])))


def matlab_string(name):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags = element(6, struct.pack("<II", 17, 0))  # class 17 is opaque: it has names where others have a shape
    return element(14, flags + element(1, name) + element(1, b"MCOS") + element(1, b"string") + element(14, b""))


def test_a_matlab_string_matters_only_where_it_would_be_read(tmp_path):
    with pytest.raises(InputError, match="cellstr"):
        read(tmp_path, saved("mat", csi=TABLES, t=T) + matlab_string(b"users"))
    trace = read(tmp_path, saved("mat", csi=TABLES, t=T) + matlab_string(b"folder"))
    assert (len(trace.csi), trace.notes) == (3, ("The variable folder is not read.",))


@pytest.mark.parametrize("positions", [{}, {"positions": [[1, 2], [3, 4]]}])
@pytest.mark.parametrize(
    ("noise_var", "expected"),
    [
        (9, [[9] * 4] * 3),
        ([1, 2, 3, 4], [[1, 2, 3, 4]] * 3),
        ([5, 6, 7], [[5] * 4, [6] * 4, [7] * 4]),
        (SLOTS + 2, (SLOTS + 2).tolist()),
    ],
)
def test_gains_as_received_keep_their_noise_and_source(kind, noise_var, expected, positions, tmp_path):
    trace = read(tmp_path, saved(kind, csi=TABLES * 1e12, t=T, noise_var=noise_var, source="north", **positions))
    assert [update.noise_var.tolist() for _, update in trace.select(["1"]).csi] == expected
    assert {update.source for _, update in trace.csi} == {"north"}
    assert np.array_equal(trace.csi[0][1].gain, TABLES[0] * 1e12)


@pytest.mark.parametrize(
    ("t", "options"),
    [
        (T * 1000, {"time_unit": "ms"}),
        (740_116.4 + T / 86_400, {}),
        (46_000.5 + T / 86_400, {}),
        (T * 1e3 + 1.7e12, {}),
    ],
)
def test_other_clocks_and_units(kind, t, options, tmp_path):
    trace = read(tmp_path, saved(kind, csi=TABLES, t=t, positions=[[18000, 500], [0, 900]]), unit="mm", **options)
    assert ([t for t, _ in trace.csi], trace.position_m[0].tolist()) == ([0, 0.5, 1], [18, 0.5, 0])


def test_numpys_own_dates(tmp_path):
    t = np.datetime64("2026-03-09T15:11:23") + np.array([0, 500, 1000], "timedelta64[ms]")
    trace = read(tmp_path, saved("npz", csi=TABLES, t=t))
    assert (trace.start_ns, trace.duration_s) == (1773069083 * 10**9, 1)


@pytest.mark.parametrize(
    ("arrays", "flag"),
    [
        ({"t": [0, 1, 2]}, "--time-unit ms"),
        ({"t": [0, 30, 60]}, "--time-unit ms"),
        ({"t": T, "positions": [[185, 50], [240, 90]]}, "--unit cm"),
    ],
)
def test_units_that_are_unlikely_but_possible_get_a_note(arrays, flag, tmp_path):
    assert flag in read(tmp_path, saved("npz", csi=TABLES, **arrays)).notes[0]


def test_files_that_octave_itself_saves(tmp_path):
    script = """
        csi = reshape(1:24, 3, 4, 2) * (1 - 2i); t = 0:0.5:1; slots = (0:3)'; users = {'Ann', 'Zoë'};
        positions = [1 2; 3 4]; noise_var = 9; source = 'north'; T = 3; settings.gain = 1;
        save -v6 6; save -v7 7; save -hdf5 h
    """
    subprocess.run([tool("octave-cli"), "--norc", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    for name in "67h":
        trace = read(tmp_path, (tmp_path / name).read_bytes())
        assert rows(trace)[-2:] == [(1, "Ann", 1, 2, 0), (1, "Zoë", 3, 4, 0)]
        update = trace.csi[1][1]
        assert (update.slots, update.noise_var.tolist(), update.source) == ([0, 1, 2, 3], [9] * 4, "north")
        assert update.gain.real.tolist() == [[2, 14], [5, 17], [8, 20], [11, 23]] == (update.gain.imag / -2).tolist()


def test_hdf5_may_keep_its_variables_in_a_group_but_not_in_another_file(tmp_path):
    (tmp_path / "other.h5").write_bytes(content := saved("hdf5", **{"run/csi": TABLES, "run/t": T}))
    assert len(read(tmp_path, content).csi) == 3
    with h5py.File(file := io.BytesIO(), "w") as root:
        root["csi"], root["t"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "run/csi"), T
    with pytest.raises(InputError, match="no variable csi"):
        read(tmp_path, file.getvalue())


def test_a_cut_file_is_bad_input(kind, tmp_path):
    with pytest.raises(InputError, match="cut short or damaged"):
        read(tmp_path, saved(kind, t=T, csi=TABLES)[:-200])


def test_the_size_limit_counts_unpacked_arrays(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRACE_BYTES", 10_000)
    with pytest.raises(InputError, match="Unpacked"):
        read(tmp_path, saved(kind, csi=np.zeros((3, 4, 31, 20), complex), t=T))
