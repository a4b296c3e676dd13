"""pinchloop verify"""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from pinchloop.commands.common import JsonOption, err
from pinchloop.controller.inputs.errors import printable

log = logging.getLogger(__name__)


def verify(
    path: Annotated[Path, typer.Argument(metavar="REC", help="The recording.")],
    as_json: JsonOption = False,
    trust: Annotated[
        bool, typer.Option("--trust", help="Compare a rolled-over file that another user or machine recorded.")
    ] = False,
) -> None:
    """Make a recording's decisions again. Exits with 1 if any differs, or if a gap or damage hides some.

    Where other code or another CPU made the file and decided otherwise, it checks only that the file is whole.
    """
    from pinchloop.controller.recording import Recording
    from pinchloop.controller.recording.verify import verify as decide_again

    recording = Recording(path)
    with err.status("Deciding again"):
        verdict = decide_again(recording, trust)
    if verdict.cut:
        fault = "is damaged" if verdict.damaged else "ends early"
        log.warning("%s %s. It was checked up to %.2f s.", path, fault, verdict.checked_s)
    if verdict.dropped:
        log.error(
            "%s lacks %d events, so nothing after %.2f s can be checked.", path, verdict.dropped, verdict.checked_s
        )
    if not verdict.comparable:
        log.warning("The decisions in %s cannot be compared: %s.", path, "; ".join(verdict.why))
    if as_json:
        print(json.dumps(asdict(verdict)))
    elif first := verdict.first:
        print(f"{verdict.decisions:,} decisions; {verdict.differences:,} events differ.")
        print(f"The first is {printable(first.field)} at {first.t_s:.6f} s:")
        print(f"  recorded {printable(first.recorded, 300)}\n  replayed {printable(first.replayed, 300)}")
    elif not verdict.comparable:
        print(f"{verdict.decisions:,} decisions up to {verdict.checked_s:.1f} s, and every event was read.")
        print(f"{verdict.compared:,} were made again with no difference. The rest cannot be compared here.")
    else:
        print(f"{verdict.decisions:,} decisions up to {verdict.checked_s:.1f} s, and no difference.")
    if verdict.differences or verdict.dropped or verdict.damaged:
        raise typer.Exit(1)
