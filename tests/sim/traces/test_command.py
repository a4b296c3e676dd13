import json

from tests.sim.traces.support import FIXTURES
from tests.support import cli


def test_json_and_the_clean_trace_of_a_selection(tmp_path):
    done = cli("trace", FIXTURES / "euroc.csv", "--json", "--start", 0.1, "--end", 0.2, "--out", tmp_path / "clean.csv")
    expected = {"format": "euroc", "users": 1, "samples": 2, "skipped": 0, "duration_s": 0.1}
    assert expected.items() <= json.loads(done.stdout).items()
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
    cli("replay", FIXTURES / "wide.csv", "--policy", "parked", "--record", tmp_path / "run.mcap", check=True)
    summary = json.loads(cli("trace", tmp_path / "run.mcap", "--json").stdout)
    assert (summary["format"], summary["ids"]) == ("recording", ["Ann", "Bob"])
