"""The `pinchloop` command: its subcommands, global options and exit status."""

import io
import logging
import signal
import sys
from typing import Annotated

import typer

from pinchloop import logs
from pinchloop.commands import (
    align,
    bridge,
    check,
    ctl,
    demo,
    emulate,
    export,
    init,
    keys,
    replay,
    report,
    run,
    schema,
    study,
    sweep,
    trace,
    trial,
    verify,
    watch,
)
from pinchloop.controller.inputs.errors import InputError

log = logging.getLogger(__name__)
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

_LAB = demo, init, run, emulate, ctl, check, watch, keys, bridge, align
_RESULTS = replay, sweep, trial, trace, verify, report, export, study, schema

for _module in _LAB + _RESULTS:
    app.command()(getattr(_module, _module.__name__.rpartition(".")[2]))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pinchloop {version('pinchloop')}")
        raise typer.Exit


@app.callback()
def _options(
    json_logs: Annotated[bool, typer.Option("--json-logs", help="Write logs as JSON lines.")] = False,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Keep pinching antennas where an over-the-air sum has the least error. Start with `pinchloop demo`."""
    logs.configure(json_logs)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # users' ids may be in a script that the terminal's encoding lacks
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        app(prog_name="pinchloop")
    except InputError as error:
        log.error("%s", error)
        sys.exit(2)
    except OSError as error:
        log.error("%s", f"{error.filename}: {error.strerror}." if error.filename else error)
        sys.exit(1)
