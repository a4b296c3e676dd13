import json
import os
import shutil
import threading
import time
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from mcap.reader import make_reader

from pinchloop import InputError, Rig
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording import Recorder, Recording, condition, read_updates, writer
from pinchloop.controller.recording.verify import verify
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.walkers import walk
from tests.pinchloop.dashboard.scripted import healthy_state, user


def roll(folder, rig, speed_m_s=1.0):
    with closing(Recorder(folder / "run.mcap", rig, overwrite=False, live=False, roll_s=0.35)) as recorder:
        summary = Replay(rig, walk(rig, 3, 1.5, speed_m_s, 1), recorder=recorder).run()
    return summary, [folder / "run.mcap", *sorted(folder.glob("run.0*.mcap"))]


@pytest.mark.parametrize(
    ("sections", "speed_m_s"),
    [
        ({"emulator": {"receiver": "active"}}, 0),
        ({"emulator": {"receiver": "active", "offset_hz": 20}, "radio": {"transmitters": "steered"}}, 1),
        ({"tracking": {"position_sigma_m": 0}, "emulator": {"tracker_noise_m": 0}, "control": {"deadline_ms": 0.2}}, 0),
        ({"control": {"policy": "tiered"}, "actuators": {"kind": "sliding", "auto_home": True}}, 1),
    ],
)
def test_each_file_of_a_run_that_rolls_over_verifies_by_itself(tmp_path, sections, speed_m_s):
    summary, paths = roll(tmp_path, Rig(**sections), speed_m_s)
    verdicts = [verify(Recording(path)) for path in paths]
    assert [(verdict.why, verdict.first, verdict.cut) for verdict in verdicts] == [([], None, False)] * 5
    assert sum(verdict.compared for verdict in verdicts) == summary.decisions
    with pytest.raises(InputError, match="rolled over"):
        Recorder(paths[0], Rig(), overwrite=True, live=False, roll_s=1)


def test_a_strangers_condition_is_run_only_on_trust(tmp_path):
    _, paths = roll(tmp_path, Rig())
    shutil.rmtree(os.environ["XDG_STATE_HOME"])
    wary, trusting = verify(Recording(paths[2])), verify(Recording(paths[2]), trust=True)
    assert (wary.compared, "--trust" in wary.why[0]) == (0, True)
    assert wary.decisions == trusting.compared > 0 == trusting.differences


def test_a_loop_too_large_to_copy_still_rolls_over(tmp_path, monkeypatch):
    monkeypatch.setattr(condition, "_MOST_BYTES", 1000)
    verdict = verify(Recording(roll(tmp_path, Rig())[1][1]))
    assert (verdict.comparable, verdict.differences, "too large" in verdict.why[0]) == (False, 0, True)


@pytest.mark.parametrize(
    "node",
    [["object", "subprocess:Popen"], ["object", "pinchloop.controller.config.rig:Path"], ["eval", ["1"]]],
)
def test_a_condition_makes_nothing_but_the_controllers_own_data(node):
    with pytest.raises((TypeError, LookupError), match=r"no class|eval"):
        condition.restore(json.dumps([node]).encode(), Rig())


def test_a_large_table_comes_back_whole_and_mcaps_own_reader_seeks_to_it(tmp_path):
    rig = Rig(waveguides={"slots": 4096})
    gain = np.random.default_rng(0).normal(size=(4, 4096, 11)) * (1 + 2j)
    with closing(Recorder(path := tmp_path / "run.mcap", rig, overwrite=False, live=False)) as recorder:
        for t_s in (0, 1, 2):
            recorder.note("csi", t_s, Csi(list(range(11)), gain * t_s))
    assert np.array_equal(list(read_updates(path))[1][1].gain, gain)
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().statistics.message_count == 3
        assert [message.log_time for *_, message in reader.iter_messages("/csi", reverse=True)] == [2e9, 1e9, 0]


def test_wall_times_follow_a_step_of_the_system_clock(tmp_path, monkeypatch):
    true_ns = time.time_ns
    with closing(Recorder(path := tmp_path / "run.mcap", Rig(), overwrite=False, live=True)) as recorder:
        for t_s, step_s in enumerate((0, 0, -3600, -3600)):
            monkeypatch.setattr(time, "time_ns", lambda step_s=step_s: true_ns() + step_s * 10**9)
            recorder.note("job", t_s, {})
        monkeypatch.setattr(writer, "_CLOSE_S", 30)
    assert np.diff([unix_s for _, unix_s in Recording(path).stamped_events()]) == pytest.approx([1, -3599, 1], abs=0.01)


def test_with_256_users_and_a_stuck_disk_the_queue_keeps_its_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_QUEUE_BYTES", bound := 2**23)
    monkeypatch.setattr(writer, "_CLOSE_S", 30)
    disk, idle = threading.Event(), healthy_state(Rig())
    monkeypatch.setattr(Recorder, "_flush", lambda self: (disk.wait(), setattr(self, "_flushed_s", 0)))
    with closing(Recorder(tmp_path / "run.mcap", Rig(), overwrite=False, live=True)) as recorder:
        tracemalloc.start()
        for n in range(100):
            users = [user(f"{k:0128}", n + 0.5, k + 0.5, k / 7) for k in range(256)]
            recorder.note("state", n, idle | {"users": users})
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        disk.set()
    assert recorder.dropped > 0 and bound / 4 < held < bound
