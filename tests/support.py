"""Helpers that many tests share."""

import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import pytest

from pinchloop import InputError
from pinchloop.cli import app

ROOT = Path(__file__).parent.parent
PINCHLOOP = [sys.executable, "-m", "pinchloop"]


def shared(name):
    """A path in the optional folder of reference material beside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def tool(name):
    """The path of a program. Without it the test skips, but fails in CI."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")  # where Debian keeps mosquitto
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def cli(*args, **options):
    return subprocess.run([*PINCHLOOP, *map(str, args)], capture_output=True, text=True, **options)


class Ended(NamedTuple):
    status: int
    stdout: str
    stderr: str


def command(*args):
    """A command in this process, which is far quicker than in one of its own."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        patch.setattr(root := logging.getLogger(), "handlers", [])
        level = root.level
        try:
            status = app(list(map(str, args)), standalone_mode=False) or 0
        except InputError as error:
            status = 2
            err.write(str(error))
        finally:
            root.setLevel(level)
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return Ended(status, out.getvalue(), err.getvalue())


def wait_for(condition, timeout_s=30):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.002)
    return value


def cli_json(*args, **options):
    done = cli(*args, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
