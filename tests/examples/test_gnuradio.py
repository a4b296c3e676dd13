"""The flowgraphs, in GNU Radio's own Python, against a real daemon. They share no code with our emulator."""

import os
import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.support import ROOT, tool

FOLDER = ROOT / "examples/gnuradio"


@pytest.fixture
def daemon(rig_file, start_daemon):
    tool("grcc")
    return start_daemon(rig_file(**tomllib.loads((FOLDER / "rig.toml").read_text()) | {"network": {}}))


def run(*words, home, **variables):
    """Run a script in the Python that GNU Radio was installed for."""
    python = Path(tool("grcc")).read_text().splitlines()[0].removeprefix("#!").split()
    env = {"PATH": os.defpath, "HOME": str(home), "PYTHONDONTWRITEBYTECODE": "1", **variables}
    done = subprocess.run([*python, *words], cwd=FOLDER, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def errors(output):
    """Each second's measured MSE, and state's; then those of the run outside soundings."""
    return [tuple(map(float, pair)) for pair in re.findall(r"MSE (\S+), state's ([\d.]+)", output)]


def test_the_error_of_the_sum_is_what_state_says_and_steering_makes_it_small(daemon, tmp_path):
    output = run("over_the_air.py", daemon.path, "--seconds", "4", home=tmp_path)
    *seconds, (measured, expected) = errors(output)
    assert measured == pytest.approx(expected, rel=0.25), output
    assert min(seconds)[0] < 0.2, output

    state = daemon.client.wait_for(lambda state: state["results"]["mse"]["count"] == 40)
    assert state["results"]["mse"]["sum"] == pytest.approx(10 * sum(mse for mse, _ in seconds), abs=0.01)
    assert state["counters"]["rejected"] == 0


def test_the_companions_flowgraph_compiles_and_runs(daemon, tmp_path):
    options = {"home": tmp_path, "PYTHONPATH": str(FOLDER)}
    run(tool("grcc"), "--output", tmp_path, "companion.grc", **options)
    (measured, _), _ = errors(run(tmp_path / "companion.py", "--rig", daemon.path, "--seconds", "1", **options))
    assert measured < 1  # estimating zero would give 4
