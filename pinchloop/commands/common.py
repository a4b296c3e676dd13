"""Arguments and output that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from pinchloop.controller.inputs.errors import InputError

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig

RigArgument = Annotated[Path | None, typer.Argument(metavar="RIG", help="The rig file, as with --rig.")]
RigOption = Annotated[Path | None, typer.Option("--rig", help="The rig file. Without one, the default rig.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a rig key, such as control.beam_width=16. Repeatable."),
]
PolicyOption = Annotated[
    list[str] | None,
    typer.Option("--policy", metavar="NAME", help="In place of the rig's. Repeat it, or use commas, to compare."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone on stdout.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
RecordOption = Annotated[
    Path | None,
    typer.Option("--record", metavar="FILE", help="Write a recording (MCAP) for verify, replay and report."),
]

# No markup or emoji codes: users' text stays text. Style with rich.text.Text.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def one_rig(*paths: Path | None) -> Path | None:
    """The rig file, whether it came as an argument or with --rig."""
    given = list(dict.fromkeys(filter(None, paths)))
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} are both given as the rig. Give one.")
    return given[0] if given else None


def rig_among(words: Iterable[str | Path] | None, option: Path | None) -> tuple[Path | None, list[str]]:
    """The rig file and the other words, for a command with arguments of its own. A rig among those ends in .toml."""
    texts = list(map(str, words or ()))
    rigs = [text for text in texts if text.lower().endswith(".toml")]
    return one_rig(*map(Path, rigs), option), [text for text in texts if text not in rigs]


def load_rig(path: Path | None, settings: list[str] | None = None) -> "Rig":
    from pinchloop.controller.config.overrides import overridden
    from pinchloop.controller.config.rig import Rig

    rig = Rig() if path is None else Rig.load(path)
    return overridden(rig, settings) if settings else rig


def policy_names(options: list[str] | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for option in options or () for name in option.split(",")))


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


def check_picture(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path} is no kind of picture that --plot draws. End it in .png, .svg or .pdf.")


def figure(value: float | None) -> str:
    """A number for a table."""
    if value is None:
        return "none"
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 1000 else f"{value:.4g}"
