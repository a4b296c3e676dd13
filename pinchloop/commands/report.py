"""`pinchloop report`: a recording as a page and as CSV."""

from pathlib import Path
from typing import Annotated

import typer

from pinchloop.commands.common import ForceOption, check_output


def report(
    recording: Annotated[
        Path, typer.Argument(metavar="REC", help="A recording, from `run` or `replay` with --record.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="The page to write. Without it, REC's name with .html.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Draw a recording on one HTML page, and write its data beside the page as CSV."""
    from pinchloop.controller.inputs.errors import InputError, printable
    from pinchloop.controller.recording import Recording
    from pinchloop.report import outputs, write_report

    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out names the page, so end it in .html: {out / 'report.html'}, say.")
    source = Recording(recording)
    page = out or recording.with_suffix(".html")
    for path in outputs(page):
        check_output(path, force, recording)
    write_report(source, recording.name, page)
    for path in outputs(page):
        print(printable(path, 4096))
