import http.client
import json
import subprocess
from contextlib import ExitStack, closing

import pytest

from pinchloop import Rig
from tests.pinchloop.dashboard.scripted import ScriptedDaemon
from tests.support import PINCHLOOP


class Watch:
    """`pinchloop watch` in a process of its own."""

    def __init__(self, path, port):
        command = [*PINCHLOOP, "watch", path, "--port", str(port)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().split()[-1]
        self.host = self.url.split("/")[2]
        self.port = int(self.host.split(":")[1])

    def ask(self, method, path, **headers):
        with closing(http.client.HTTPConnection(self.host, timeout=30)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers

    def news(self, seen=0):
        return json.loads(self.ask("GET", f"/news?seen={seen}")[1])

    def press(self, name, seen=None):
        seen = self.news()["now"] if seen is None else seen
        return self.ask("POST", f"/command/{name}?seen={seen}", Origin=f"http://{self.host}")[:2]

    def close(self):
        self.process.kill()
        assert "Traceback" not in self.process.communicate()[1]


@pytest.fixture
def start_watch():
    with ExitStack() as stack:
        yield lambda path, port=0: stack.enter_context(closing(Watch(path, port)))


@pytest.fixture
def stage(rig_file, start_watch):
    """stage(**sections) returns a scripted daemon with that rig, and a dashboard of it."""

    def start(**sections):
        path = rig_file(**sections)
        return stack.enter_context(closing(ScriptedDaemon(Rig.load(path)))), start_watch(path)

    with ExitStack() as stack:
        yield start
