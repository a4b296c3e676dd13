import re
import signal
import subprocess

import pytest

import pinchloop
from pinchloop.experiments import grid, means, plots, workers
from tests.pinchloop.experiments.support import rows_of, write_trace
from tests.support import PINCHLOOP, command, wait_for

GRID = "=walk.csv", "--vary", "radio.user_power_dbm=-2.5,10", "--policy", "tiered,parked", "--seeds", 2
MOODY = """
import os, time

def choose(view):
    if os.path.exists("mended"):
        return [1, 2, 3, 4]
    if view.rig.emulator.seed == 1:
        {}
    if view.rig.emulator.seed == 2:
        raise RuntimeError("=no good")
"""


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """A finished sweep's CSV."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("sweep"))
        write_trace(folder / "=walk.csv")
        ended = command("sweep", *GRID, "--jobs", 2, "--plot", "plot.svg")
    assert ended.status == 0, ended.stderr
    return folder / "sweep.csv"


@pytest.fixture
def played(tmp_path, monkeypatch):
    """The labels of the runs that were played. They are played in this process, and nothing is drawn."""
    played = []

    def on_cores(cases, traces, jobs):
        played.extend(case.labels for case in cases)
        yield from ((case, grid.play(case.rig, traces[case.labels["trace"]])) for case in reversed(cases))

    monkeypatch.setattr(workers, "on_cores", on_cores)
    return played


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plots, "draw_sweep", lambda *_: None)
    write_trace(tmp_path / "=walk.csv")


def test_each_row_is_the_replay_that_its_labels_name(swept):
    rows = rows_of(swept)
    assert len(rows) == 8 and {row["trace"] for row in rows} == {"'=walk.csv"}
    for row in rows:
        power_dbm, seed = float(row["radio.user_power_dbm"]), int(row["seed"])
        rig = pinchloop.Rig(radio={"user_power_dbm": power_dbm}, emulator={"seed": seed})
        summary = pinchloop.replay("=walk.csv", rig, row["policy"]).summary
        assert {key: row[key] for key in summary} == {k: "" if v is None else str(v) for k, v in summary.items()}
    words = re.findall(r">([^<]+)</text>", swept.with_name("plot.svg").read_text())
    assert {"tiered", "parked", "radio.user_power_dbm", "Emulated; 95% intervals over 2 seeds"} <= set(words)


def test_it_resumes_from_a_row_cut_short(swept, played, tmp_path):
    text = swept.read_text()
    (tmp_path / "sweep.csv").write_text(text[: text.rindex("parked", 0, text.rindex("tiered")) + 30])
    assert command("sweep", *GRID).status == 0
    assert (len(played), (tmp_path / "sweep.csv").read_text()) == (3, text)


def test_it_keeps_a_file_that_is_not_its_own_until_forced(swept, played, tmp_path):
    (out := tmp_path / "sweep.csv").write_text(swept.read_text())
    assert "has changed" in command("sweep", *GRID, "--set", "actuators.settle_s=0.02").stderr
    assert "columns" in command("sweep", "=walk.csv").stderr
    assert (out.read_text(), played) == (swept.read_text(), [])
    out.write_text(swept.read_text().replace(",3.0,", ",three,", 1))
    assert "Row 1" in command("sweep", *GRID).stderr
    assert (command("sweep", "=walk.csv", "--force").status, len(rows_of(out))) == (0, 1)


def test_dask_gives_the_same_rows(swept, tmp_path):
    distributed = pytest.importorskip("distributed")
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **quiet) as cluster:
        assert command("sweep", *GRID, "--scheduler", cluster.scheduler_address).status == 0
    assert (tmp_path / "sweep.csv").read_text() == swept.read_text()


def test_a_run_that_raises_or_dies_loses_no_other_and_is_tried_again(tmp_path):
    (tmp_path / "moody.py").write_text(MOODY.format("os._exit(7)"))
    arguments = "sweep", "=walk.csv", "--policy", "moody.py:choose", "--seeds", 4, "--jobs", 1
    assert command(*arguments).status == 1
    assert [row["seed"] for row in rows_of(tmp_path / "sweep.csv")] == ["0", "3"]
    died, raised = (row["error"] for row in rows_of(tmp_path / "sweep.failures.csv"))
    assert "status 7" in died and "no good" in raised
    (tmp_path / "mended").touch()
    assert (command(*arguments).status, len(rows_of(tmp_path / "sweep.csv"))) == (0, 4)
    assert not (tmp_path / "sweep.failures.csv").exists()
    (tmp_path / "moody.py").write_text(MOODY.format("pass"))
    assert "has changed" in command(*arguments).stderr


def test_an_interruption_ends_a_run_that_hangs_and_keeps_the_rest(tmp_path):
    (tmp_path / "moody.py").write_text(MOODY.format("time.sleep(1000)"))
    arguments = "sweep", "=walk.csv", "--policy", "moody.py:choose", "--seeds", "2", "--jobs", "1"
    with subprocess.Popen([*PINCHLOOP, *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: (tmp_path / "sweep.csv").exists() and rows_of(tmp_path / "sweep.csv"), 200)
            process.send_signal(signal.SIGINT)
            assert "1 of 2 runs" in process.communicate(timeout=60)[1]  # a worker that lived on would hold the pipe
        finally:
            process.kill()
    assert process.returncode == 130


def test_a_seed_counts_only_with_all_of_its_traces():
    runs = [("0", "1"), ("0", "3"), ("1", "3"), ("1", "5"), ("2", "100")]
    point = means.points([{"policy": "p", "seed": seed, "mse": mse} for seed, mse in runs], [], 2)[()]["p"]
    assert point == pytest.approx((3, 3 - 12.706, 3 + 12.706, 2), abs=1e-3)


def test_values_may_be_lists_or_bare_words():
    keys = grid.varied(["waveguides.y_m=[0, 1],[0,2]", "actuators.kind=sliding, switched", "a.b=.5,0.5,1e3"])
    assert list(keys.values()) == [[[0, 1], [0, 2]], ["sliding", "switched"], [0.5, 1000]]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--vary", "control.beam_width=4,0"], "--vary: [control] beam_width"),
        (["--vary", "emulator.seed=1,2"], "--seeds"),
        (["--policy", "missing.py:choose"], "missing.py"),
        (["--out", "=walk.csv", "--force"], "the file being read"),
        (["--plot", "x.doc"], ".svg"),
    ],
)
def test_mistakes_are_found_before_any_run(args, words, tmp_path):
    ended = command("sweep", "=walk.csv", *args)
    assert (ended.status, words in ended.stderr, len(list(tmp_path.iterdir()))) == (2, True, 1)
