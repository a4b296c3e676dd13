import signal
import socket
import subprocess
from contextlib import ExitStack

import pytest
import tomli_w

import pinchloop
from tests.support import PINCHLOOP, wait_for


@pytest.fixture
def rig_file(tmp_path):
    """rig_file(control={"policy": "cas"}, boards=[{...}]) writes a rig file on free loopback ports."""

    def write(name="rig.toml", **sections):
        with ExitStack() as stack:
            listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
            ports = [f"tcp://127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
        network = dict(zip(("updates", "state", "commands"), ports, strict=True)) | sections.get("network", {})
        path = tmp_path / name
        path.write_text(tomli_w.dumps(sections | {"network": network}))
        return path

    return write


class RunningDaemon:
    """`pinchloop run` in a process of its own, with a client."""

    def __init__(self, path, args, log_path, **options):
        self.path, self.rig, self._log_path = path, pinchloop.Rig.load(path), log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen([*PINCHLOOP, "run", path, *map(str, args)], stderr=log, **options)
        self.client = pinchloop.Client(self.rig)

    @property
    def log(self):
        return self._log_path.read_text()

    def end(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)


@pytest.fixture
def start_daemon(tmp_path):
    """start_daemon(path, *args) returns a RunningDaemon that is ready. It is killed when the test ends."""
    started = []

    def start(path, *args, **options):
        daemon = RunningDaemon(path, args, tmp_path / f"daemon{len(started)}.log", **options)
        started.append(daemon)
        wait_for(lambda: "Ready" in daemon.log or daemon.process.poll() is not None, timeout_s=280)
        assert daemon.process.poll() is None, daemon.log
        return daemon

    yield start
    for daemon in started:
        daemon.end(signal.SIGKILL)
        daemon.client.close()
        assert "Traceback" not in daemon.log, daemon.log
