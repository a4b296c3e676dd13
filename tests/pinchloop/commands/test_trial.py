import json
import signal
import subprocess

import pytest

from pinchloop import Emulator, Rig
from pinchloop.commands import common
from pinchloop.commands.trial import _show
from tests import reference
from tests.pinchloop.experiments.support import PLACES
from tests.support import PINCHLOOP, command

RIG = Rig(
    control={"policy": "cas"},
    tracking={"unit": "cm", "up": "-x", "yaw_deg": 70, "offset_m": [1, 2, 3]},
    emulator={"tracker_noise_m": 0, "result_hz": 50},
)
TABLE = reference.channel_table(RIG, list(PLACES.values()))


@pytest.fixture(scope="module")
def running():
    with Emulator(RIG) as lab:
        yield lab, lab.start_daemon()


@pytest.fixture
def lab(running):
    lab, client = running
    lab.stand(PLACES)
    count = client.command("resume")["results"].get("mse", {"count": 0})["count"]
    client.wait_for(lambda state: state["results"] and state["results"]["mse"]["count"] > count, 200)
    return running


def trial(lab, *args):
    return command("trial", "--rig", lab.rig_file, "--policy", "parked,beam", "--rounds", 2, *args)


def test_it_measures_each_policys_true_error_and_puts_the_first_policy_back(lab):
    lab, client = lab
    ended = trial(lab, "--block-s", 0.6, "--settle-s", 0.4, "--json")
    policies = json.loads(ended.stdout)["policies"]
    for name, slots in (("parked", [3, 11, 19, 27]), ("beam", reference.beam(TABLE))):
        assert policies[name]["mse"]["mean"] == pytest.approx(reference.mse_at(TABLE, slots), rel=0.2)
    assert (ended.status, client.command("status")["policy"]) == (0, "cas")


def test_it_neither_starts_under_a_hold_nor_with_an_unknown_policy(lab):
    lab, client = lab
    assert "no policy" in trial(lab, "--policy", "mine").stderr
    client.command("stop")
    ended = trial(lab)
    assert (ended.status, "stopped" in ended.stderr) == (2, True)
    assert [client.command("status")[key] for key in ("status", "policy")] == ["stopped", "cas"]


@pytest.mark.parametrize(("how", "status", "after"), [("signal", 130, "running"), ("move", 1, "manual")])
def test_an_interruption_puts_the_policy_back_and_lifts_no_hold(lab, how, status, after):
    lab, client = lab
    with subprocess.Popen([*PINCHLOOP, "trial", lab.rig_file, "--policy", "parked", "--block-s", "100"]) as process:
        client.wait_for(lambda state: state["policy"] == "parked")
        process.send_signal(signal.SIGTERM) if how == "signal" else client.command("move", [1, 2, 3, 4])
    state = client.command("status")
    assert (process.returncode, state["policy"], state["status"]) == (status, "cas", after)


def test_it_says_when_no_results_came(lab):
    lab, client = lab
    lab.stand({})
    client.wait_for(lambda state: not state["users"])
    ended = trial(lab, "--block-s", 0.2, "--settle-s", 0.1)
    assert (ended.status, ended.stdout, "No results came" in ended.stderr) == (1, "", True)


def test_each_row_of_the_table_fits_on_a_line_of_80_columns(monkeypatch, capsys):
    def values(mean, low, high):
        return {name: {"mean": mean, "low": low, "high": high, "blocks": 10} for name in ("mse", "evm_db")}

    monkeypatch.setattr(common.out, "_width", 80)
    policies = {"adaptive": values(0.02266, 0.01673, 0.02858), "parked": values(0.02069, 0.01397, 0.02741)}
    _show({"policies": policies, "differences": {"parked - adaptive": values(-0.001967, -0.006884, 0.002951)}})
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[3:6] == [
        "parked - adaptive -0.001967 -0.006884 to 0.002951 10 unclear",
        "",
        "measured evm_db mean 95% interval blocks",
    ]
