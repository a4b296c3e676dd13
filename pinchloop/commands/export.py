"""`pinchloop export`: a recording's data, for NumPy, pandas and MATLAB."""

from pathlib import Path
from typing import Annotated

import typer

from pinchloop.commands.common import ForceOption
from pinchloop.commands.drafts import drafted
from pinchloop.controller.inputs.errors import InputError, printable


def export(
    recording: Annotated[
        Path, typer.Argument(metavar="REC", help="A recording, from `run` or `replay` with --record.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Ends in .npz, .mat or .csv. Without it, REC's name with .npz.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Write a recording's times, slots, positions, CSI, combiners, weights, results and marks.

    CSV takes a file for each table. The last sounded table goes beside them, as a trace for `replay` and `solve`.
    """
    from pinchloop.controller.recording import Recording
    from pinchloop.export import write_export

    source, out = Recording(recording), out or recording.with_suffix(".npz")
    if out.is_dir():
        out /= recording.with_suffix(".csv").name
    if out.suffix.lower() not in (".npz", ".mat", ".csv"):
        raise InputError(f"--out is {printable(out)}. End it in .npz, .mat or .csv, or name a folder that exists.")
    with drafted(out, force, recording) as path:
        write_export(source, path)
