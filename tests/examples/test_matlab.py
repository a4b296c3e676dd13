"""The MATLAB client, and what jsonencode really writes, under Octave."""

import re
import subprocess

import numpy as np

from pinchloop.controller.messages.incoming import Csi, parse_update
from pinchloop.controller.recording import read_updates
from tests.support import ROOT, tool

SESSION = """
rig.timeout_s = 30;
rig.send_positions([7 8], [3 1 1.5; NaN NaN NaN]);
rig.send_positions('solo', [9 2]);
rig.send_csi({'a', 'b'}, reshape(1:248, 4, 31, 2) * (1 - 2i), [], 1369);
rig.send_csi(7, [1; NaN; 3i; 4] * 1e-4, [0 NaN 2 30]);
walk(rig, 0.5);
rig.send_result(struct(rig.source, -19.5));
while ~isfield(rig.status().results, rig.source), pause(0.01); end
try, disp(rig.command('move', 'slots', [3 NaN 5 6]).status); catch refusal, disp(refusal.message); end
"""


def octave(code):
    command = [tool("octave"), "--quiet", "--norc", "--no-history", "--eval", code]
    done = subprocess.run(command, cwd=ROOT / "examples" / "matlab", capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_all_that_the_client_sends_arrives_as_it_was_meant(rig_file, start_daemon, tmp_path):
    tool("octave"), tool("java")
    daemon = start_daemon(rig_file(network={"updates_udp": "udp://127.0.0.1:0"}), "--record", tmp_path / "run.mcap")
    network, (udp,) = daemon.rig.network, re.findall(r"udp://[\d.]+:\d+", daemon.log)
    daemon.client.wait_for(lambda state: state["status"] == "idle")
    _, refusal, _, status = octave(
        f"rig = Pinchloop('{udp}'); rig.source = 'udp'; {SESSION}"
        f"rig = Pinchloop('{network.updates}', '{network.commands}'); rig.source = 'zeromq'; {SESSION}"
    )
    assert (refusal[:16], status) == ("Nothing was done", "manual")
    state = daemon.client.command("status")
    assert (state["counters"]["rejected"], state["results"]["udp"]["latest"]) == (0, -19.5)
    assert daemon.end() == 0
    updates = [update for _, update in read_updates(tmp_path / "run.mcap")]
    for source in ("udp", "zeromq"):
        table, rows = [each for each in updates if isinstance(each, Csi) and each.source == source]
        lost, solo, *_ = [each for each in updates if not isinstance(each, Csi) and each["source"] == source]
        assert np.array_equal(table.gain, np.arange(1, 249).reshape(4, 31, 2, order="F") * (1 - 2j))
        assert (table.users, table.noise_var.tolist()) == (["a", "b"], [1369] * 4)
        assert (rows.users, rows.slots) == ([7], [0, None, 2, 30])
        assert np.allclose(1e4 * rows.gain[:, 0], [1, 0, 3j, 4])
        assert lost["users"] + solo["users"] == [{"id": 7, "x": 3, "y": 1, "z": 1.5}, {"id": "solo", "x": 9, "y": 2}]


def test_what_jsonencode_writes_is_taken():
    lines = octave(
        """
        say = @(varargin) disp(jsonencode(struct(varargin{:})));
        csi = @(users, slots, g) say('type', 'csi', 'users', users, 'slots', slots, 're', real(g), 'im', imag(g));
        say('type', 'positions', 'seq', 1e6, 'gone', 3, 'users', struct('id', 2e6, 'x', 1, 'y', 2, 'z', []));
        say('type', 'positions', 't', [], 'users', struct('id', {'a', 'b'}, 'x', {NaN, 1}, 'y', {NaN, 2}));
        csi('a', [0 2], [1; 2i]);
        csi([1 2], [NaN 2], [NaN NaN; 1 2i]);
        csi(5, [], reshape(1:6, 2, 3, 1));
        csi([5 6], [], reshape(1:12, 2, 3, 2));
        """
    )
    one, lost, flat, dark, thin, table = [parse_update([line.encode()], (2, 3)) for line in lines]
    assert (one["seq"], one["gone"], one["users"]) == (10**6, [3], [{"id": 2_000_000, "x": 1, "y": 2, "z": None}])
    assert (lost["users"], lost["lost"]) == ([{"id": "b", "x": 1, "y": 2}], ["a"])
    assert (flat.gain.tolist(), dark.gain.tolist(), dark.slots) == ([[1], [2j]], [[0, 0], [1, 2j]], [None, 2])
    assert np.array_equal(table.gain, np.arange(1, 13).reshape(2, 3, 2, order="F"))
    assert np.array_equal(thin.gain, table.gain[..., :1])
