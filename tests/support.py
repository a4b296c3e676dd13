"""Helpers that many tests share."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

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
