import csv
import json

import pytest

from pinchloop import Rig
from tests import reference
from tests.support import cli, shared

PLACES = {"a": (3.1, -2.0), "b": (11.7, 4.2), "c": (19.4, 0.3)}


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "trace.csv"
    rows = [f"{t},{name},{x},{y}\n" for t in (10, 10.5, 11) for name, (x, y) in PLACES.items()]
    path.write_text("t,user,x,y\n" + "".join(rows))
    return path


def test_policies_side_by_side_are_as_each_alone(trace, tmp_path):
    both = json.loads(cli("replay", trace, "--policy", "parked,tiered", "--json").stdout)
    alone = cli("replay", trace, "--policy", "tiered", "--json", "--timeline", timeline := tmp_path / "x.csv")
    assert json.loads(alone.stdout) == both["tiered"]
    parked = reference.mse_at(reference.channel_table(Rig(), list(PLACES.values())), [3, 11, 19, 27])
    assert both["parked"]["mse"] == both["tiered"]["mse_parked"] == pytest.approx(parked)
    header, *rows = csv.reader(timeline.read_text().splitlines())
    assert (header, len(rows), list(map(float, rows[0]))) == (["t", "x0", "x1", "x2", "x3"], 501, [0, 3, 11, 19, 27])


def test_users_outside_the_rig_are_warned_of_until_fitted(tmp_path):
    (path := tmp_path / "far.csv").write_text("t,user,x,y\n0,a,100,50\n0.5,a,100.2,50\n")
    assert "--fit" in cli("replay", path).stderr
    fitted = cli("replay", path, "--fit")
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
    ],
)
def test_mistakes_exit_with_2(trace, args, words):
    result = cli("replay", trace, *args, cwd=trace.parent)
    assert (result.returncode, words in result.stderr, result.stdout) == (2, True, "")


def test_live_publishes_to_a_daemon(trace, rig_file, start_daemon):
    daemon = start_daemon(path := rig_file(control={"policy": "beam"}, tracking={"user_timeout_s": 600}))
    assert json.loads(cli("replay", trace, "--live", "--rig", path, "--json").stdout)["updates"] == 3
    slots = reference.beam(reference.channel_table(daemon.rig, list(PLACES.values())))
    daemon.client.wait_for(lambda state: state["counters"]["updates"] == 3 and state["actual"] == slots)


def test_a_real_trace_runs_to_its_summary():
    trace, rig = shared("scenarios/thor_lab.csv"), shared("scenarios/thor_lab.toml")
    summary = json.loads(cli("replay", trace, "--rig", rig, "--policy", "tiered", "--end", 20, "--json").stdout)
    assert summary["mse"] > summary["mse_parked"] > 0
