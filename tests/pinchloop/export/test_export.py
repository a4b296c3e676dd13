import csv
import subprocess
import time
from contextlib import closing

import numpy as np
import pytest
from scipy.io import loadmat

import pinchloop
from pinchloop import InputError, Rig
from pinchloop.commands.export import export
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording import Recorder, Recording, writer
from tests.pinchloop.dashboard.scripted import healthy_state, user
from tests.support import ROOT, tool

RIG = Rig(waveguides={"count": 2, "slots": 3})
LABEL = '=door, "open" é 名 '
TABLE = np.random.default_rng(0).normal(size=(2, 3, 2)) * (3 + 4j)


def record(path, events, live=False):
    with closing(Recorder(path, RIG, overwrite=False, live=live)) as recorder:
        for event in events:
            recorder.note(*event)
    return path


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    state = healthy_state(
        RIG,
        users=[user("🙂a", 3) | {"followed": True}, user(2**64 - 1, 5) | {"followed": False}],
        actual=[2, None],
        combiner={"re": [0.5, 0], "im": [-0.25, 0], "mse": 0.1},
        transmit={"t": 7.5, "users": ["a"], "re": [0.6], "im": [0.8], "offset_hz": [-41.5]},
    )
    events = [
        ("positions", 0.1, {"type": "positions", "t": 99.0, "users": [{"id": "a", "x": 3.0, "y": 1.0}]}),
        ("csi", 0.2, Csi(["a"], np.array([[1 + 2j], [0]]), [2, None], noise_var=np.array([4.0, 9]), source="north")),
        ("state", 0.3, state),
        ("result", 0.4, {"type": "result", "values": {"mse": 0.07, "@evm": -19.5}}),
        ("command", 0.5, {"command": "mark", "label": LABEL}),
        ("table", 0.6, Csi(["a", 2**64 - 1], 2 * TABLE, noise_var=np.full(2, 4.0))),
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "_CLOSE_S", 30)
        return record(tmp_path_factory.mktemp("export") / "run.mcap", events, live=True)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_arrays_hold_what_was_recorded(recorded, tmp_path, suffix):
    export(recorded, path := tmp_path / f"run{suffix}")
    arrays = dict(np.load(path)) if suffix == ".npz" else loadmat(path, squeeze_me=True)
    expected = {
        "states_t": 0.3,
        "states_actual": [2, np.nan],
        "states_combiner": [0.5 - 0.25j, 0],
        "users_user": ["🙂a", str(2**64 - 1)],
        "users_followed": [1, 0],
        "weights_weight": 0.6 + 0.8j,
        "weights_csi_t": 7.5,
        "positions_sender_t": 99,
        "csi_gain": [1 + 2j, complex(np.nan, np.nan)],
        "csi_noise_var": [4, 9],
        "csi_source": "north",
        "results_name": ["mse", "@evm"],
        "results_value": [0.07, -19.5],
        "marks_label": LABEL,
    }
    np.testing.assert_equal({name: np.squeeze(arrays[name]).tolist() for name in expected}, expected)
    assert arrays["marks_unix_s"] == pytest.approx(time.time(), abs=600)


def test_csv_has_a_file_for_each_table_and_text_stays_text(recorded, tmp_path):
    def first(name):
        with (tmp_path / name).open(encoding="utf-8", newline="") as file:
            return next(csv.DictReader(file), None)

    export(recorded, tmp_path / "run.csv")
    assert [first("run.csv")[key] for key in ("t", "actual0", "actual1", "combiner_im0")] == ["0.3", "2", "", "-0.25"]
    assert (first("run.marks.csv")["label"], first("run.truth.csv")) == ("'" + LABEL, None)
    with pytest.raises(InputError, match="--force"):
        export(recorded, tmp_path)
    with pytest.raises(InputError, match=r"\.npz, \.mat or \.csv"):
        export(recorded, tmp_path / "run.xlsx")


def test_octave_reads_the_mat_file(recorded, tmp_path):
    export(recorded, tmp_path / "run.mat")
    script = 'load run.mat; printf("%s|%g|%s", marks_label{1}, imag(csi_gain(1, 1)), users_user{1})'
    done = subprocess.run([tool("octave-cli"), "-qf", "--eval", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == f"{LABEL}|2|🙂a"


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_sounded_table_is_a_trace_on_which_replay_reaches_what_solve_finds(recorded, tmp_path, suffix):
    export(recorded, tmp_path / f"run{suffix}")
    path = tmp_path / f"run.table{suffix}"
    table = (np.load if suffix == ".npz" else loadmat)(path)["table"]
    assert table == pytest.approx(TABLE)
    assert pinchloop.read_trace(path).notes == ()
    rig = RIG.replace(emulator={"tracker_hz": 0})
    assert pinchloop.replay(path, rig=rig, policy="exact").mse[-1] == pytest.approx(pinchloop.solve(table).mse)


def test_a_whole_table_of_physical_gains_is_scaled_by_each_users_power(tmp_path):
    loud = {"type": "positions", "users": [{"id": "b", "x": 1, "y": 0, "power_dbm": 20}]}
    export(record(tmp_path / "run.mcap", [("positions", 0, loud), ("csi", 1, Csi(["a", "b"], TABLE * 1e-6))]))
    with np.load(tmp_path / "run.table.npz") as trace, np.load(tmp_path / "run.npz") as arrays:
        assert trace["table"] == pytest.approx(TABLE * 1e-6 * 10 ** (np.array([90, 110]) / 20))
        assert arrays["csi_gain"].shape == (6, 2) and np.isnan(arrays["csi_unix_s"]).all()


def test_a_sounding_of_release_1_0_0_is_put_together(tmp_path):
    export(path := ROOT / "tests/released/v1_0_0/receiver.mcap", tmp_path / "run.npz")
    last = [event.body for event in Recording(path).events() if event.topic == "state"][-1]
    with np.load(tmp_path / "run.table.npz") as trace:
        assert pinchloop.solve(trace["table"]).mse == pytest.approx(last["mse"], rel=0.1)
