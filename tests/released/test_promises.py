"""Programs written against a release keep working, and the files that it wrote open whole."""

import json
from pathlib import Path

import pytest

import pinchloop
from pinchloop.controller.recording import Recording, read_updates
from tests.released.surface import facts
from tests.support import command

V1 = Path(__file__).parent / "v1_0_0"
# Each recording's events, updates and decisions, as 1.0.0 counted them.
RECORDINGS = {"mixed": (150, 11, 22), "receiver": (648, 211, 178), "surveyed": (189, 50, 53), "grbl": (276, 71, 46)}


def answer_of(*args):
    ended = command(*args, "--json")
    assert ended.status == 0, ended.stderr
    return json.loads(ended.stdout)


def test_every_released_name_signature_flag_and_field_remains():
    assert sorted(set((V1 / "surface.txt").read_text().splitlines()) - facts()) == []


def test_the_rig_file_that_init_wrote_is_still_the_default_rig():
    assert pinchloop.Rig.load(V1 / "init.toml").model_dump() == pinchloop.Rig().model_dump()


@pytest.mark.parametrize(("name", "slots"), [("mixed", [4, 5]), ("surveyed", [4, 4, 3]), ("grbl", [5, 5])])
def test_rig_files_keep_their_slots(name, slots):
    assert pinchloop.Rig.load(V1 / f"{name}.toml").geometry.enabled.sum(axis=1).tolist() == slots


def test_a_clean_trace_opens_whole():
    trace = pinchloop.read_trace(V1 / "clean.csv")
    assert (set(trace.users), len(trace.t_s), trace.duration_s) == ({"a", "=b"}, 22, 2.5)
    assert trace.position_m[trace.user == trace.users.index("a")][1].tolist() == [8.175, -3.1, 0]


@pytest.mark.parametrize("name", RECORDINGS)
def test_recordings_open_whole_and_verify(name):
    path, (events, updates, decisions) = V1 / f"{name}.mcap", RECORDINGS[name]
    recording = Recording(path)
    assert recording.rig.model_dump() == pinchloop.Rig.load(V1 / f"{name}.toml").model_dump()
    assert (len(list(recording.events())), len(list(read_updates(path))), recording.cut) == (events, updates, False)
    assert answer_of("verify", path)["decisions"] == decisions


@pytest.mark.parametrize("name", RECORDINGS)
def test_recordings_replay_report_and_export(name, tmp_path):
    summary = answer_of("replay", V1 / f"{name}.mcap")
    assert 0 < summary["mse"] < summary["mse_zero"]
    assert command("report", V1 / f"{name}.mcap", "--out", tmp_path / "run.html").status == 0
    assert command("export", V1 / f"{name}.mcap", "--out", tmp_path / "run.npz").status == 0
