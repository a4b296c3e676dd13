"""What `replay` and `sweep` share: a trace with the rig that it is played on, and a progress bar."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pinchloop.commands.common import err, load_rig
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.sim.traces import Trace

log = logging.getLogger(__name__)

RigOption = Annotated[
    Path | None, typer.Option("--rig", help="The rig file. Without one, a recording's own rig, or the default.")
]
Fit = Annotated[bool, typer.Option("--fit", help="Shift and turn the trace onto the rig.")]
PositionsOnly = Annotated[
    bool, typer.Option("--positions-only", help="Leave the trace's CSI out, so that the emulated room is the truth.")
]


def rig_of(path: Path, trace: "Trace", rig_file: Path | None, settings: list[str] | None, names: list[str]) -> "Rig":
    """names: the policies that will take the place of the rig's"""
    if rig_file is not None or trace.format != "recording":
        return load_rig(rig_file, settings)
    from pinchloop.controller.config.overrides import overridden, split
    from pinchloop.controller.recording import Recording

    replaced = names or any(split(setting)[0] == "control.policy" for setting in settings or ())
    return overridden(Recording(path).rig_to_run("parked" if replaced else None), settings or ())


def placed(path: Path, trace: "Trace", rig: "Rig", fit: bool, positions_only: bool) -> "Trace":
    from pinchloop.sim import traces

    for note in trace.notes:
        log.info("%s", note)
    if positions_only:
        if not len(trace.t_s):
            raise InputError(f"{path} has CSI and no positions. Leave --positions-only out.")
        trace = replace(trace, csi=())
    if fit:
        trace = traces.fit(trace, rig)
    if share := traces.share_outside(trace, rig):
        cure = "The trace is larger than the rig." if fit else "Check --rig and --unit, or pass --fit to move them."
        some = f"{share:.0%}" if share > 0.01 else "Some"
        log.warning("%s of the samples lie outside the rig, in %s. %s", some, printable(path, 200), cure)
    return trace


@contextmanager
def progress(name: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much is done."""
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
        task = bar.add_task(escape(printable(name)), total=total)
        yield lambda done: bar.update(task, completed=done)
