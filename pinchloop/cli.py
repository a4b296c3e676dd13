"""The `pinchloop` command: its subcommands, global options and exit status."""

import logging
import signal
import sys
from typing import Annotated

import typer

from pinchloop import logs
from pinchloop.commands import (
    check,
    ctl,
    demo,
    emulate,
    init,
    keys,
    replay,
    report,
    run,
    schema,
    study,
    trace,
    verify,
    watch,
)
from pinchloop.controller.inputs.errors import InputError

log = logging.getLogger(__name__)
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for _module in (demo, init, run, emulate, ctl, check, watch, keys, replay, trace, verify, report, study, schema):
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
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        app(prog_name="pinchloop")
    except InputError as error:
        log.error("%s", error)
        sys.exit(2)
    except OSError as error:
        log.error("%s", f"{error.filename}: {error.strerror}." if error.filename else error)
        sys.exit(1)
