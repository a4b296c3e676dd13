import json
from pathlib import Path

from typer.testing import CliRunner

from pinchloop.cli import app
from pinchloop.sim.traces import read_trace
from pinchloop.sim.traces.write import write_trace

FIXTURES = Path(__file__).parent / "fixtures"
INPUTS = Path(__file__).parent / "inputs"


def summary(*args):
    """What `pinchloop trace --json` prints."""
    return json.loads(CliRunner().invoke(app, ["trace", *map(str, args), "--json"], catch_exceptions=False).stdout)


def read(folder, content, **options):
    """Read text or bytes as a file whose name says nothing of its format."""
    path = folder / "trace"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace(path, **options)


def rows(trace):
    """(t, user, x, y, z) for each sample."""
    samples = zip(trace.t_s.tolist(), trace.user, trace.position_m.tolist(), strict=True)
    return sorted((t, trace.users[user], *position) for t, user, position in samples)


def assert_reads_back(trace, folder):
    write_trace(trace, folder / "clean.csv")
    again = read_trace(folder / "clean.csv")
    assert (rows(again), again.start_ns, again.skipped) == (rows(trace), trace.start_ns, 0)
