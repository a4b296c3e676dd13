"""Small generated files in the layouts of real tools, with their right values."""

import json

import pytest

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import read_trace
from tests.sim.traces.support import INPUTS, assert_reads_back, summary
from tests.support import cli

EXPECTED = {entry["file"]: entry for entry in json.loads((INPUTS / "expected.json").read_text())}


def test_every_file_has_its_values():
    assert {path.name for path in INPUTS.iterdir()} == {*EXPECTED, "expected.json"}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_gives_its_values(name, tmp_path):
    entry = EXPECTED[name]
    found = summary(INPUTS / name, *entry["flags"], "--out", tmp_path / "out.csv")
    assert (found["users"], found["samples"]) == (entry["users"], entry["samples"])
    assert found["duration_s"] == pytest.approx(entry["duration_s"], abs=1e-9)
    clean = read_trace(tmp_path / "out.csv")
    assert clean.position_m[0, 0] == pytest.approx(entry["first_x_m"], abs=1e-9)
    assert_reads_back(clean, tmp_path)


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("csi_clock_b.npz", "--time-unit ms"),
        ("csi_large_positions.mat", "--unit mm"),
        ("dwm1001_lec.txt", "--fps"),
        ("ros1_poses.bag", r"/cart/pose .*, /helmet/pose .*--topic"),
    ],
)
def test_a_file_that_cannot_speak_for_itself_names_a_flag_that_works(name, cure):
    with pytest.raises(InputError, match=cure) as refused:
        read_trace(INPUTS / name)
    assert "--columns" not in str(refused.value)


def test_ids_print_on_a_terminal_that_lacks_their_letters(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = cli("trace", INPUTS / "non_ascii_ids.csv")
    assert (done.returncode, "Ger\\xe4t-1" in done.stdout) == (0, True)
