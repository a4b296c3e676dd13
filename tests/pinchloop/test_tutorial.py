"""Follows docs/first-steps/tutorial.md block by block, with fewer seeds, shorter blocks and ports of its own."""

import re
import runpy
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.pinchloop.experiments.support import rows_of
from tests.support import PINCHLOOP, ROOT, command

BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/first-steps/tutorial.md").read_text(), re.S)
QUICKER = {"replay": "--end 5", "sweep": "--end 2 --seeds 2", "trial": "--block-s 0.4 --rounds 2"}


def test_the_tutorial_leads_to_its_figures(tmp_path, monkeypatch, rig_file, start_daemon):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    subprocess.run(BLOCKS[0][1], shell=True, check=True, cwd=tmp_path)
    monkeypatch.chdir(tmp_path / "mylab")
    monkeypatch.syspath_prepend(".")
    printed = {}
    with ExitStack() as terminals:
        for language, text in BLOCKS[1:]:
            if name := re.match(r"# (\S+)\n", text):
                Path(name[1]).write_text(text + (rig_file().read_text() if language == "toml" else ""))
            elif language == "python":
                terminals.callback(sys.modules.pop, "mine", None)
                Path("script.py").write_text(text)
                summary = runpy.run_path("script.py")["run"].summary
            elif (words := shlex.split(text)[1:])[0] == "emulate":
                emulator = terminals.enter_context(subprocess.Popen([*PINCHLOOP, *words]))
                terminals.callback(emulator.terminate)
            elif words[0] == "run":
                daemon = start_daemon(*words[1:])
                terminals.callback(daemon.end)
                daemon.client.wait_for(lambda state: state["results"] and state["status"] == "running", 200)
            else:
                if words[0] == "report":
                    terminals.close()
                status, printed[words[0]], errors = command(*words, *QUICKER.get(words[0], "").split())
                assert status == 0, errors
    assert summary["mse"] < 0.7 * summary["mse_parked"]
    rows = rows_of(Path("power.csv"))
    mine = next(row for row in rows if (row["policy"], row["radio.user_power_dbm"]) == ("mine", "0"))
    assert (len(rows), int(mine["moves"]) > 0) == (18, True)
    assert "parked - mine" in printed["trial"]
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("power.png", "trial.png"))
