import re

import matplotlib
import numpy as np
from typer.testing import CliRunner

from pinchloop import read_trace
from pinchloop.cli import app
from tests.sim.traces.support import FIXTURES, summary
from tests.support import cli


def test_json_and_the_clean_trace_of_a_selection(tmp_path):
    found = summary(FIXTURES / "euroc.csv", "--start", 0.1, "--end", 0.2, "--out", tmp_path / "clean.csv")
    expected = {"format": "euroc", "users": 1, "samples": 2, "skipped": 0, "duration_s": 0.1}
    assert expected.items() <= found.items()
    assert (tmp_path / "clean.csv").read_text().splitlines() == [
        "t,user,x,y,z",
        "1773069083.100000001,user,1.375,-2.4375,1.5",
        "1773069083.200000001,user,1.5,-2.375,1.5",
    ]


def test_it_reads_a_pipe_shows_ids_as_text_and_plots(tmp_path):
    text = 'time,id,x,y\n0,"[red]$\\x$,\x1b[2J",1,2\n0,b,1,2\n'
    done = cli("trace", "/dev/stdin", "--users", '"[red]$\\x$,\x1b[2J"', "--plot", tmp_path / "plan.png", input=text)
    assert "1, at most 1 at once: [red]$\\x$,\\x1b[2J" in done.stdout
    assert "read as metres" in done.stderr
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_it_never_overwrites_the_file_that_it_reads(tmp_path):
    path = tmp_path / "walk.csv"
    path.write_text("time,x,y\n0,1,2\n")
    for flags in ([], ["--force"]):
        done = cli("trace", path, "--out", path, *flags)
        assert (done.returncode, path.read_text()) == (2, "time,x,y\n0,1,2\n")
        assert "being read" in done.stderr


def test_too_many_users_at_once_are_refused():
    done = cli("trace", "/dev/stdin", "--json", input="t,user,x,y\n" + "".join(f"0,{k},1,2\n" for k in range(257)))
    assert (done.returncode, done.stdout) == (2, "")
    assert "the limit is 256" in done.stderr


def test_a_recording_is_a_trace(tmp_path):
    np.savez(tmp_path / "csi.npz", csi=np.full((3, 4, 31, 1), 300j), t=[0, 0.1, 0.2], noise_var=9, source="north")
    for name, trace in (("walk", FIXTURES / "wide.csv"), ("csi", tmp_path / "csi.npz")):
        words = ["replay", str(trace), "--policy", "parked", "--record", str(tmp_path / name)]
        CliRunner().invoke(app, words, catch_exceptions=False)
    found = summary(tmp_path / "walk")
    assert (found["format"], found["ids"]) == ("recording", ["Ann", "Bob"])
    _, update = read_trace(tmp_path / "csi").csi[0]
    assert (update.gain[0, 0, 0], update.noise_var.tolist(), update.source) == (300j, [9] * 4, "north")


def test_the_plot_numbers_sixteen_waveguides_apart_even_when_the_users_are_far_off(tmp_path, rig_file):
    (tmp_path / "far.csv").write_text("t,user,x,y\n0,a,1,90\n")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        summary(tmp_path / "far.csv", "--rig", rig_file(waveguides={"count": 16}), "--plot", tmp_path / "plan.svg")
    labels = re.findall(r'y="([\d.]+)"[^>]*>waveguide (\d+)<', (tmp_path / "plan.svg").read_text())
    assert [int(number) for _, number in labels] == list(range(16))
    assert (np.diff([-float(y) for y, _ in labels]) > 9).all()
