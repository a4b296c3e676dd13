"""Arguments and output that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from pinchloop.controller.inputs.errors import InputError

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig

RigArgument = Annotated[Path | None, typer.Argument(metavar="RIG", help="The rig file. Without one, the default rig.")]
RigOption = Annotated[Path | None, typer.Option("--rig", help="The rig file. Without one, the default rig.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone on stdout.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
RecordOption = Annotated[
    Path | None,
    typer.Option("--record", metavar="FILE", help="Write a recording (MCAP) for verify, replay and report."),
]

# No markup or emoji codes: users' text stays text. Style with rich.text.Text.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def load_rig(path: Path | None) -> "Rig":
    from pinchloop.controller.config.rig import Rig

    return Rig() if path is None else Rig.load(path)


def check_output(path: Path | None, force: bool, *others: Path | None) -> None:
    """Refuse, before any work is done, an output file that cannot be made or would overwrite one.

    others: the command's other files, which not even --force may overwrite
    """
    if path is None:
        return
    for other in filter(None, others):
        if path.samefile(other) if path.exists() and other.exists() else path.resolve() == other.resolve():
            raise InputError(f"{path} is another of this command's files, or the file being read. Choose another name.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.is_file() and not force:
        raise InputError(f"{path} exists. Choose another name, or pass --force to overwrite it.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Make it first.")
