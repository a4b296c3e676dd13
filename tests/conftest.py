import itertools
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack

import pytest
import tomli_w

import pinchloop
from tests.support import PINCHLOOP, wait_for

_STATE_ROOT = pytest.StashKey[str]()
_numbers = itertools.count()


def pytest_configure(config):
    # A run in the background, or under nohup, ignores these, and so would the commands that tests send them to.
    for number, handler in ((signal.SIGINT, signal.default_int_handler), (signal.SIGHUP, signal.SIG_DFL)):
        if not hasattr(config, "workerinput") and signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, handler)
    folder = tempfile.TemporaryDirectory(prefix="pinchloop-state-", ignore_cleanup_errors=True)
    config.add_cleanup(folder.cleanup)
    config.stash[_STATE_ROOT] = folder.name


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Keep holds out of the user's own state folder, and from the next test, which may get the same pty.

    A fixture would come too late for daemons that a whole module shares.
    """
    os.environ["XDG_STATE_HOME"] = f"{item.config.stash[_STATE_ROOT]}/{next(_numbers)}"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile the kernels before the workers start, or each of them and each daemon would."""
    subprocess.run([sys.executable, "-c", "from pinchloop.controller.daemon.warm import warm; warm()"], check=False)


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command that runs in this process sets up logging, to a stream that closes with its test."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield
    root.handlers[:] = handlers
    root.setLevel(level)


@pytest.fixture
def free_port():
    """free_port() reserves a loopback TCP port until the test ends.

    Linux lets a server with SO_REUSEADDR bind a port that we hold without listening, and gives it to nobody else.
    """
    with ExitStack() as stack:

        def reserve():
            holder = stack.enter_context(socket.socket())
            holder.bind(("127.0.0.1", 0))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            return holder.getsockname()[1]

        yield reserve


@pytest.fixture
def rig_file(tmp_path, free_port):
    """rig_file(control={"policy": "cas"}, boards=[{...}]) writes a rig file on free loopback ports."""

    def write(name="rig.toml", **sections):
        network = {key: f"tcp://127.0.0.1:{free_port()}" for key in ("updates", "state", "commands")}
        path = tmp_path / name
        path.write_text(tomli_w.dumps(sections | {"network": network | sections.get("network", {})}))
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
