import csv
import logging
import signal
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from typing import NamedTuple

import pytest

from pinchloop import InputError
from pinchloop.cli import app

PLACES = {"a": (3.1, -2.0), "b": (11.7, 4.2), "c": (19.4, 0.3)}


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


def write_trace(path):
    rows = [f"{t},{name},{x},{y}\n" for t in (10, 10.5, 11) for name, (x, y) in PLACES.items()]
    path.write_text("t,user,x,y\n" + "".join(rows))
    return path


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))
