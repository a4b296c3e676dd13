"""pinchloop ctl"""

import json
import logging
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pinchloop.commands.common import JsonOption, RigOption
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.controller.messages.state import Slots, State

log = logging.getLogger(__name__)


def ctl(
    command: Annotated[
        Literal["status", "stop", "resume", "home", "move", "sound"],
        typer.Argument(metavar="COMMAND", help="status, stop, resume, home, move or sound."),
    ],
    slots: Annotated[
        list[str] | None,
        typer.Argument(metavar="SLOT", help="For move: one slot per waveguide, or _ to leave a pinch as it is."),
    ] = None,
    rig_file: RigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Send a command to the daemon, and show its state. stop and move hold until resume."""
    from pinchloop.controller.config.rig import load_network
    from pinchloop.controller.net.client import Client

    if slots and command != "move":
        raise InputError(f"{command} takes no slots. To name a rig file, use --rig.")
    target = _slots(slots or []) if command == "move" else None
    with Client(load_network(rig_file) if rig_file else None) as client:
        state = client.command(command, target)
        if command == "home":  # the reply dates from before the boards have answered
            state = client.state()
        if command == "stop":
            with suppress(TimeoutError):
                state = client.wait_for(lambda s: all(b["stopped"] or not b["online"] for b in s["boards"]), 1)
            for name in [board["name"] for board in state["boards"] if not board["stopped"]]:
                log.warning(
                    "%s has not confirmed the stop, and gets it when it answers. If it moves, cut its power.", name
                )
    print(json.dumps(state) if as_json else "\n".join(f"{key:<10}{text}" for key, text in _summary(state)))


def _slots(words: list[str]) -> "Slots":
    words = " ".join(words).replace(",", " ").split()
    for word in words:
        if word != "_" and not (word.isdecimal() and len(word) < 10):
            raise InputError(f'"{printable(word)}" is no slot. Give whole numbers from 0, such as: move 3 11 _ 27')
    return [None if word == "_" else int(word) for word in words]


def _summary(state: "State") -> list[tuple[str, str]]:
    def row(slots: "Slots") -> str:
        return " ".join(f"{'_' if slot is None else slot:>2}" for slot in slots)

    counters = state["counters"]
    lines = [
        ("status", state["status"]),
        ("policy", state["policy"] + (f", answered by {state['method']}" if state["method"] else "")),
        ("users", printable(", ".join(str(user["id"]) for user in state["users"]), 200) or "none"),
        ("target", row(state["target"])),
        ("actual", row(state["actual"])),
        ("mse", "none" if state["mse"] is None else f"{state['mse']:.3g}, expected from {state['mse_source']}"),
        ("updates", f"{counters['updates']:,} used, {counters['rejected']:,} rejected"),
        ("decisions", f"{counters['decisions']:,} made, {counters['missed_deadlines']:,} late"),
    ]
    lines += [("board", f"{board['name']} is {'on' if board['online'] else 'off'}line") for board in state["boards"]]
    return lines + [("problem", printable(problem, 1000)) for problem in state["problems"]]
