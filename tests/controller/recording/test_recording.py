import json
import os
import resource
import signal
import threading
from contextlib import closing

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader

from pinchloop import InputError, Rig
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording import Recorder, Recording, origin, parts, read_updates, writer
from pinchloop.controller.recording.layout import TOPICS, rig_sections
from pinchloop.controller.recording.schemas import schema
from pinchloop.controller.recording.verify import verify
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.walkers import walk
from tests.support import ROOT, cli, command, wait_for

USERS = np.array([(3.1, -2.0), (11.7, 4.2), (19.4, 0.3)])


def record(path, rig, speed_m_s=1.0, duration_s=2):
    with closing(Recorder(path, rig, overwrite=False, live=False)) as recorder:
        replay = Replay(rig, walk(rig, 3, duration_s, speed_m_s, 1), recorder=recorder)
        replay.advance(0.4)
        replay.boards[0].inject("reboot")
        replay.runner.command({"command": "stop"}, replay.now_s)
        replay.advance(0.6)
        replay.runner.command({"command": "resume"}, replay.now_s)
        replay.runner.reject("users: missing.", replay.now_s)
        return replay.run()


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "run.mcap"
    record(path, Rig(emulator={"receiver": "active", "receiver_hz": 20}), duration_s=1)
    return path


@pytest.mark.parametrize(
    ("sections", "speed_m_s"),
    [
        ({}, 1),
        ({"emulator": {"receiver": "active"}}, 0),
        ({"control": {"policy": "tiered", "deadline_ms": 0.001}, "waveguides": {"y_m": [-1, 2.5]}}, 1),
        ({"emulator": {"receiver": "full", "receiver_hz": 5}, "waveguides": {"slots": 400}}, 0),
        ({"actuators": {"kind": "sliding", "auto_home": True}}, 1),
    ],
)
def test_a_replay_verifies(tmp_path, sections, speed_m_s):
    summary = record(path := tmp_path / "run.mcap", Rig(**sections), speed_m_s)
    verdict = verify(Recording(path))
    assert (verdict.first, verdict.cut) == (None, False)
    assert verdict.decisions == summary.decisions > 0


def test_a_standard_reader_finds_an_index_and_messages_that_fit_their_schemas(recorded):
    with recorded.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().chunk_indexes
        firsts = {channel.topic: (stored, message) for stored, channel, message in reader.iter_messages()}
    assert {"/positions", "/csi", "/command", "/board", "/decision", "/state", "/rejected"} <= set(firsts)
    for stored, message in firsts.values():
        assert stored.encoding == "jsonschema"
        jsonschema.validate(json.loads(message.data), json.loads(stored.data))
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({"t_s": "soon"}, json.loads(stored.data))


def test_every_field_has_the_single_type_that_foxglove_demands():
    def check(node):
        assert node["type"] in ("object", "array", "string", "number", "integer", "boolean")
        if node["type"] == "array":
            assert node["items"]["type"] != "array"
            check(node["items"])
        for field in node["properties"].values() if node["type"] == "object" else ():
            check(field)

    for topic in TOPICS:
        check(schema(topic))
    assert schema("state")["properties"]["mse"] == {"type": "number"}


def forge(recorded, forged):
    """A copy with one slot of the second decision changed. Returns that decision, and the true slot."""
    source = Recording(recorded)
    events = list(source.events())
    decision = [event for event in events if event.topic == "decision" and "target" in event.body][1]
    decision.body["target"][2] += 1
    with closing(Recorder(forged, source.rig, overwrite=False, live=False)) as recorder:
        for event in events:
            recorder.note(*event)
    return decision, decision.body["target"][2] - 1


@pytest.mark.parametrize("key", ["code", "numba", "numpy", "cpu"])
def test_a_changed_decision_of_another_origin_is_counted_but_not_compared(recorded, tmp_path, monkeypatch, key):
    monkeypatch.setattr(parts, "origin", lambda: origin.origin() | {key: "other"})
    forge(recorded, forged := tmp_path / "forged.mcap")
    verdict, whole = verify(Recording(forged)), verify(Recording(recorded))
    assert (verdict.differences, verdict.comparable, verdict.compared) == (0, False, 1)
    assert verdict.decisions == whole.decisions == whole.compared
    assert verdict.why == [f"its {key} was other, and this is {origin.origin()[key]}"]
    if key == "code":
        result = command("verify", forged)
        assert (result.status, "cannot be compared: its code" in result.stderr) == (0, True)
        data = bytearray(forged.read_bytes())
        data[data.rindex(b"zstd", 0, len(data) // 2) + 100] ^= 0xFF
        forged.write_bytes(data)
        assert command("verify", forged).status == 1


@pytest.mark.parametrize("survey", [{}, {"y_m": [1, 2]}, {"slot_x_m": [1, 2]}, {"slot_x_m": [[1, 2], [3]]}])
def test_a_recording_stores_every_default_that_it_relied_on(survey):
    rig = Rig(waveguides=survey)
    stored = rig_sections(rig)
    assert set(type(rig.waveguides).model_fields) - set(stored["waveguides"]) <= {"count", "slots"}
    assert Rig(**stored).model_dump() == rig.model_dump()


def test_a_replay_records_the_same_bytes_every_time_and_no_trouble_with_its_disk(tmp_path):
    for name in "ab":
        record(tmp_path / name, Rig(control={"policy": "tiered"}), duration_s=4)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert "keep up" not in str(list(Recording(tmp_path / "a").events()))


@pytest.mark.parametrize("slots", [[0, None, 2, 3], None])
def test_csi_keeps_its_noise_and_its_source(tmp_path, slots):
    gain = np.random.default_rng(0).normal(size=(4, 2) if slots else (4, 31, 2)) * (1 + 2j)
    with closing(Recorder(path := tmp_path / "run.mcap", Rig(), overwrite=False, live=False)) as recorder:
        recorder.note("csi", 0.0, Csi(["a", 7], gain, slots, noise_var=np.arange(1.0, 5), source="north"))
    ((_, update),) = read_updates(path)
    assert (update.gain.tolist(), update.noise_var.tolist(), update.source) == (gain.tolist(), [1, 2, 3, 4], "north")


@pytest.mark.parametrize("policy", ["mine", "mine.py:choose"])
def test_the_rig_to_run_names_none_of_the_recordings_code(tmp_path, policy):
    rig = Rig(control={"policy": policy, "policies": {"mine": "mine.py:choose"}})
    Recorder(path := tmp_path / "run.mcap", rig, overwrite=False, live=False).close()
    for asked in (None, "mine"):
        with pytest.raises(InputError):
            Recording(path).rig_to_run(asked)
    assert "mine" not in Recording(path).rig_to_run("beam").model_dump_json()


def test_a_labs_own_policy_verifies_reports_and_exports_without_its_code(tmp_path):
    (code := tmp_path / "mine.py").write_text("def choose(view):\n    return abs(view.table[:, :, 0]).argmax(1)\n")
    path, trace = tmp_path / "run.mcap", ROOT / "tests/released/v1_0_0/clean.csv"
    assert command("replay", trace, "--policy", f"{code}:choose", "--record", path).status == 0
    code.write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    verdict = verify(Recording(path))
    assert (verdict.first, verdict.comparable) == (None, True) and verdict.compared > 5
    assert [command(name, path).status for name in ("report", "export", "replay")] == [0, 0, 2]
    assert not (tmp_path / "ran").exists()


def test_verify_names_the_first_field_that_differs(recorded, tmp_path):
    decision, slot = forge(recorded, forged := tmp_path / "forged.mcap")
    result = command("verify", forged, "--json")
    verdict = json.loads(result.stdout)
    assert (result.status, verdict["differences"]) == (1, 1)
    assert verdict["first"] == {
        "t_s": decision.t_s,
        "field": "decision.target.2",
        "recorded": slot + 1,
        "replayed": slot,
    }


def test_a_file_cut_or_damaged_anywhere_gives_its_beginning_or_a_clear_refusal(recorded, tmp_path):
    data, whole, path = recorded.read_bytes(), list(Recording(recorded).events()), tmp_path / "cut.mcap"
    for size in [0, 5, 8, 40, *range(len(data) - 1, 100, -len(data) // 25)]:
        for tail in (b"", b"\xff" * 64):
            path.write_bytes(data[:size] + tail)
            try:
                recording = Recording(path)
            except InputError:
                assert size < 2000
                continue
            events = list(recording.events())
            assert recording.cut
            assert events == whole[: len(events)]


def test_verify_passes_a_cut_file_but_not_a_damaged_one(recorded, tmp_path):
    data, path = recorded.read_bytes(), tmp_path / "bad.mcap"
    with recorded.open("rb") as file:
        chunk = make_reader(file).get_summary().chunk_indexes[-1]
    middle = chunk.chunk_start_offset + chunk.chunk_length // 2
    for spoilt, status in ((data[:middle], 0), (data[:middle] + bytes([~data[middle] & 255]) + data[middle + 1 :], 1)):
        path.write_bytes(spoilt)
        assert command("verify", path).status == status


def test_a_killed_daemon_leaves_a_recording_that_verifies_and_replays(rig_file, start_daemon, tmp_path):
    cli("keys", cwd=tmp_path)
    path, rig = tmp_path / "live.mcap", rig_file(network={"keys": "keys"}, control={"deadline_ms": 0.05})
    daemon = start_daemon(rig, "--record", path)

    def recorded_some_of_everything():
        seq = daemon.client.send_positions(dict(enumerate(USERS + 0.01 * daemon.client.state()["counters"]["updates"])))
        events = list(Recording(path).events()) if seq % 20 == 0 else []
        return sum(event.topic == "job" for event in events) >= 3 and sum(e.topic == "positions" for e in events)

    updates = wait_for(recorded_some_of_everything)
    daemon.end(signal.SIGKILL)
    verdict = json.loads(command("verify", path, "--json").stdout)
    assert (verdict["differences"], verdict["cut"], verdict["decisions"] > 0) == (0, True, True)
    assert len(list(read_updates(path))) >= updates
    assert Recording(path).rig.network.keys is None
    assert json.loads(command("replay", path, "--policy", "cas", "--json").stdout)["moves"] > 0
    kept = path.read_bytes()
    assert (cli("run", rig, "--record", path).returncode, path.read_bytes()) == (2, kept)


def test_a_full_disk_is_reported_and_control_goes_on_and_recording_resumes(rig_file, start_daemon, tmp_path):
    path = tmp_path / "full.mcap"
    daemon = start_daemon(rig_file(control={"policy": "tiered"}), "--record", path)
    client, unlimited = daemon.client, resource.RLIM_INFINITY
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (5000, unlimited))
    state = client.wait_for(lambda state: state["counters"]["recording_dropped"])
    assert "Cannot write" in state["problems"][-1]
    seq = client.send_positions({"a": (1, 2)})
    client.wait_for(lambda state: state["seq"] == seq and state["actual"] == state["target"])
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    dropped = client.wait_for(lambda state: not state["problems"])["counters"]["recording_dropped"]
    assert daemon.end() == 0
    verdict = verify(Recording(path))
    assert (verdict.dropped, verdict.cut, verdict.differences) == (dropped, False, 0)
    assert f"lacks {dropped} of" in daemon.log


def test_a_stuck_disk_never_holds_up_the_loop(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_QUEUE_BYTES", 2**20)
    monkeypatch.setattr(writer, "_CLOSE_S", 30)
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as far:
        recorder, rng, count = Recorder(pipe, Rig(), overwrite=False, live=True), np.random.default_rng(0), 500
        for n in range(count):
            recorder.note("csi", n, Csi(list("abcd"), rng.normal(size=(4, 31, 4)) + 0j))
        assert recorder.dropped > 0
        assert "cannot keep up" in recorder.problem
        os.set_blocking(far.fileno(), True)
        (reader := threading.Thread(target=lambda: (tmp_path / "copy").write_bytes(far.read()))).start()
        recorder.close()
        assert recorder.lost == recorder.dropped
        reader.join()
    events = list(Recording(tmp_path / "copy").events())
    assert sum(event.body.get("dropped", 1) for event in events) == count
