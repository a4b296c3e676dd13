"""The library's offline half, in a Python that has lost what Windows lacks. This is no run on Windows."""

import subprocess
import sys

from tests.support import ROOT

HIDE = """
import os, re, select, signal, socket, sys, time

# These choose by the platform's name, and have a Windows half of their own.
import asyncio, multiprocessing.connection, numba, platformdirs, serial, zmq

for name in "fcntl grp pty pwd readline resource syslog termios tty".split():
    sys.modules[name] = None
for module, names in {
    os: r"fork|forkpty|register_at_fork|sched_.*|SCHED_.*|gete?[ug]id|[gs]etpgid|setsid|killpg|nice|[gs]etpriority"
    r"|openpty|ttyname|mkfifo|pipe2|pread|pwrite|eventfd|pidfd_open|memfd_create|posix_.*|f?statvfs|sysconf|getloadavg"
    r"|uname|fdatasync|lockf|fchmod|f?chown|[gs]et_blocking|O_(NONBLOCK|NOCTTY|DIRECTORY|CLOEXEC|NOFOLLOW|SYNC)",
    signal: r"SIG(?!_|(ABRT|FPE|ILL|INT|SEGV|TERM)$).*|alarm|setitimer|pause|pthread_.*|sigwait|siginterrupt",
    select: r"poll|epoll|E?POLL.*|PIPE_BUF",
    socket: r"AF_UNIX|SO_REUSEPORT|MSG_DONTWAIT|SOCK_(NONBLOCK|CLOEXEC)",
    time: r"clock_.*|CLOCK_.*|tzset",
}.items():
    for name in dir(module):
        if re.fullmatch(names, name):
            delattr(module, name)
"""
USE = """
import pinchloop

walk, rig_file = sys.argv[1:]
rig = pinchloop.Rig.load(rig_file)
trace = pinchloop.read_trace(walk)
assert len(trace.users) == 4
assert pinchloop.solve(pinchloop.channel_table(rig, [(3, -2), (12, 4)]), method="exact").optimal

with pinchloop.Client(rig) as client:
    client.send_positions({"a": (3, -2)})
    client.wait_for(lambda state: state["counters"]["updates"])
    client.command("stop")
    client.wait_for(lambda state: state["status"] == "stopped")

sys.argv[1:] = ["replay", walk, "--json"]
from pinchloop.__main__ import main
main()
"""


def test_solve_replay_read_trace_and_the_client_need_nothing_that_windows_lacks(tmp_path, rig_file, start_daemon):
    walk = tmp_path / "walk.csv"
    walk.write_text("".join((ROOT / "examples/walk.csv").read_text().splitlines(keepends=True)[:50]))
    command = [sys.executable, "-c", HIDE + USE, walk, start_daemon(rig_file()).path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert '"mse"' in done.stdout
