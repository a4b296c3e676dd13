import csv
import json
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest

import pinchloop
from pinchloop import Rig
from pinchloop.controller.recording import Recording
from tests import reference
from tests.pinchloop.experiments.support import PLACES, write_trace
from tests.support import command, shared

FRAME = {"unit": "mm", "up": "y", "yaw_deg": 30, "offset_m": [5, -1, 0.4]}


@pytest.fixture
def trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_trace(tmp_path / "trace.csv")


def summary(*args):
    ended = command("replay", *args, "--json")
    assert ended.status == 0, ended.stderr
    return json.loads(ended.stdout)


def write_csi(path, slots, **fields):
    """A second of CSI at these slots, as a receiver with a noise variance of 4 hears it."""
    gain = 2 * reference.channel_table(Rig(), list(PLACES.values()))[range(4), slots]
    csi = {"type": "csi", "users": list(PLACES), "slots": slots, "re": gain.real.tolist(), "im": gain.imag.tolist()}
    path.write_text("".join(json.dumps(csi | {"t": n / 50, "noise_var": 4} | fields) + "\n" for n in range(51)))
    return path


def test_policies_side_by_side_are_as_each_alone(trace, tmp_path):
    both = summary(trace, "--policy", "parked,tiered")
    timeline = tmp_path / "x.csv"
    assert summary(trace, "--policy", "tiered", "--timeline", timeline) == both["tiered"]
    parked = reference.mse_at(reference.channel_table(Rig(), list(PLACES.values())), [3, 11, 19, 27])
    assert both["parked"]["mse"] == both["tiered"]["mse_parked"] == pytest.approx(parked)
    header, *rows = csv.reader(timeline.read_text().splitlines())
    assert (header, len(rows), list(map(float, rows[0]))) == (["t", "x0", "x1", "x2", "x3"], 501, [0, 3, 11, 19, 27])


def test_the_rig_comes_either_way_and_set_changes_it(trace, rig_file):
    path = rig_file(control={"policy": "beam"})
    assert summary(trace, path) == summary(path, trace) == summary(trace, "--rig", path)
    narrow = summary(trace, path, "--set", "control.beam_width=1")
    assert narrow["mse"] == summary(trace, "--policy", "greedy")["mse"] != summary(trace, path)["mse"]


def test_the_function_gives_the_same_summary_and_the_truth_behind_it(trace, tmp_path):
    rig = Rig(emulator={"slot_error_m": 0.01})
    run = pinchloop.replay(trace, rig=rig, policy="tiered")
    assert run.summary == summary(trace, "--policy", "tiered", "--set", "emulator.slot_error_m=.01", "--timeline", "x")
    assert (run.mse.mean(), run.mse_parked.mean()) == pytest.approx((run.summary["mse"], run.summary["mse_parked"]))
    timeline = np.genfromtxt(tmp_path / "x", delimiter=",", skip_header=1)
    assert np.column_stack([run.t_s, run.pinch_x_m]) == pytest.approx(timeline, nan_ok=True)
    assert pinchloop.replay(pinchloop.read_trace(trace), rig, "tiered").summary == run.summary


def test_a_recording_holds_the_truth_and_is_the_same_every_time(trace, tmp_path):
    told = [summary(trace, "--policy", "tiered", "--record", name) for name in "ab"][-1]
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    truths = [event.body for event in Recording("a").events() if event.topic == "truth"]
    for name in ("mse", "mse_parked", "mse_fixed_array", "mse_combiner"):
        mean = np.average([each[name] for each in truths], weights=[each["span_s"] for each in truths])
        assert mean == pytest.approx(told[name])


def test_csi_of_the_visited_slots_alone_ranks_no_policies(tmp_path):
    path = write_csi(tmp_path / "csi.jsonl", [3, 11, 19, 5])
    alone = command("replay", path, "--policy", "parked", "--json")
    assert json.loads(alone.stdout)["unmeasured_share"] == 0.25
    assert "25% of the score" in alone.stderr
    both = command("replay", path, "--policy", "parked,beam")
    assert (both.status, both.stdout, "25% for parked" in both.stderr) == (2, "", True)
    with pytest.warns(UserWarning, match="never measured"):
        pinchloop.replay(path, policy="parked")
    whole = command("replay", write_csi(path, [3, 11, 19, 27]), "--policy", "parked", "--json")
    assert (json.loads(whole.stdout)["unmeasured_share"], "never measured" in whole.stderr) == (0, False)


def test_positions_alone_can_rank_them_on_the_model(trace):
    summary(trace, "--policy", "parked", "--set", "emulator.receiver=active", "--record", "run.mcap")
    assert "--positions-only" in command("replay", "run.mcap", "--policy", "parked,beam").stderr
    assert summary("run.mcap", "--policy", "parked,beam", "--positions-only")["beam"]["unmeasured_share"] is None


def test_users_outside_the_rig_are_warned_of_until_fitted(tmp_path):
    (path := tmp_path / "far.csv").write_text("t,user,x,y\n0,a,100,50\n0.5,a,100.2,50\n")
    assert "--fit" in command("replay", path).stderr
    fitted = command("replay", path, "--fit")
    assert ("outside" in fitted.stderr, "with parked pinches" in fitted.stdout) == (False, True)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--policy", "best"], "'adaptive'"),
        (["--policy", "cas,beam", "--timeline", "x.csv"], "one policy"),
        (["--timeline", "trace.csv", "--force"], "the file being read"),
        (["--record", "x", "--timeline", "x"], "another of this command's files"),
        (["--record", "nowhere/x.mcap"], "no folder"),
        (["--live", "--policy", "cas"], "only publishes"),
        (["a.toml", "--rig", "b.toml"], "both given as the rig"),
        (["other.csv"], "one trace"),
        (["--set", "control.beam_widht=2"], "beam_width"),
    ],
)
def test_mistakes_exit_with_2(trace, args, words):
    result = command("replay", trace, *args)
    assert (result.status, words in result.stderr, result.stdout) == (2, True, "")


def test_live_publishes_to_a_daemon_in_its_trackers_frame_and_its_receivers_units(trace, rig_file, start_daemon):
    daemon = start_daemon(path := rig_file(control={"policy": "beam"}, tracking=FRAME | {"user_timeout_s": 600}))
    assert summary(trace, "--live", "--rig", path)["updates"] == 3
    table = reference.channel_table(daemon.rig, list(PLACES.values()))
    slots = list(reference.beam(table))
    state = daemon.client.wait_for(lambda state: state["counters"]["updates"] == 3 and state["actual"] == slots)
    assert np.array([(user["x"], user["y"]) for user in state["users"]]) == pytest.approx(np.array([*PLACES.values()]))
    daemon.client.command("move", slots)
    summary(write_csi(trace.with_name("csi.jsonl"), slots), "--live", path, "--end", 0.1)
    state = daemon.client.wait_for(lambda state: state["counters"]["updates"] == 9)
    assert (state["counters"]["rejected"], state["mse"] < 2 * reference.mse_at(table, slots)) == (0, True)


def test_a_real_trace_runs_to_its_summary():
    trace, rig = shared("scenarios/thor_lab.csv"), shared("scenarios/thor_lab.toml")
    told = summary(trace, "--rig", rig, "--policy", "tiered", "--end", 20)
    assert told["mse"] > told["mse_parked"] > 0


def test_a_policy_of_ones_own_is_the_same_as_a_file_a_function_or_a_class(trace):
    Path("mine.py").write_text("def choose(view):\n    return abs(view.table[:, :, 0]).argmax(1)\n")

    class Loudest:
        def __call__(self, view):
            assert isinstance(view, pinchloop.View)
            return abs(view.table[:, :, 0]).argmax(1)

    told = summary(trace, "--policy", "mine.py:choose") | {"policy": ANY}
    assert told["moves"] > 0
    for policy in (Loudest, Loudest(), lambda view: Loudest()(view), "mine.py:choose"):
        assert pinchloop.replay(trace, policy=policy).summary == told


def test_code_that_a_recording_names_is_never_run(trace, rig_file):
    Path("mine.py").write_text("open('ran', 'w').close()\ndef choose(view): pass\n")
    summary(trace, rig_file(control={"policy": "mine", "policies": {"mine": "mine.py:choose"}}), "--record", "run.mcap")
    Path("ran").unlink()
    for name in ("replay", "sweep"):
        for args in ([], ["--policy", "mine"], ["--set", "control.policy=mine"]):
            assert command(name, "run.mcap", *args).status == 2
    with pytest.raises(pinchloop.InputError, match="never run"):
        pinchloop.replay("run.mcap")
    assert summary("run.mcap", "--policy", "parked") == pinchloop.replay("run.mcap", policy="parked").summary
    assert not Path("ran").exists()


def test_a_steered_recording_is_scored_on_the_phases_that_it_recorded(trace, rig_file):
    lab = {"receiver": "active", "offset_hz": 20, "receiver_gain_db": 120}
    path = rig_file(radio={"transmitters": "steered"}, control={"policy": "parked"}, emulator=lab)
    first, again = summary(trace, path, "--record", "run.mcap"), summary("run.mcap")
    assert again["mse"] == pytest.approx(first["mse"], rel=0.2)
    assert again["mse"] < again["mse_parked"] / 2
