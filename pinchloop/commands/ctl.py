"""pinchloop ctl"""

import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pinchloop.commands.common import JsonOption, RigOption, rig_among
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.controller.messages.incoming import CommandName
    from pinchloop.controller.messages.state import Slots, State
    from pinchloop.controller.net.client import Client

log = logging.getLogger(__name__)


def ctl(
    command: Annotated[
        Literal["status", "stop", "resume", "home", "move", "sound", "mark", "policy"],
        typer.Argument(metavar="COMMAND", help="status, stop, resume, home, move, sound, mark or policy."),
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WORD]... [RIG]",
            help="For move: one slot per waveguide, or _ to leave a pinch as it is. For mark: its text. "
            "For policy: its name. Then the rig file, as with --rig.",
        ),
    ] = None,
    rig_option: RigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Send a command to the daemon, and show its state. stop and move hold until resume."""
    try:
        state = _send(command, arguments or [], rig_option)
    except (InputError, OSError):
        if command == "stop":
            log.error("The rig is NOT stopped. Cut the power to its motors and switches.")
        raise
    print(json.dumps(state) if as_json else "\n".join(f"{key:<10}{text}" for key, text in _summary(state)))


def _send(command: "CommandName", words: list[str], rig_file: Path | None) -> "State":
    from pinchloop.controller.config.rig import load_network
    from pinchloop.controller.net.client import Client

    if command != "mark":
        rig_file, words = rig_among(words, rig_file)
    elif len(words) > 1 and rig_file is None:  # a label may itself name a file
        rig_file, words[-1:] = rig_among(words[-1:], None)
    if command == "mark" and not words:
        raise InputError('mark needs a text, such as: mark "door open"')
    if command == "policy" and len(words) != 1:
        raise InputError("policy needs one name, such as: policy parked")
    if words and command not in ("move", "mark", "policy"):
        raise InputError(f"{command} takes no slots. To name a rig file, use --rig.")
    with Client(load_network(rig_file) if rig_file else None) as client:
        match command:
            case "stop":
                return _stop(client)
            case "move":
                return client.command("move", _slots(words))
            case "mark":
                return client.mark(" ".join(words))
            case "policy":
                return client.set_policy(words[0])
            case "home":
                client.command("home")
                return client.state()  # the reply dates from before the boards have answered
        return client.command(command)


def _stop(client: "Client") -> "State":
    state = client.command("stop")
    with suppress(TimeoutError):
        state = client.wait_for(
            lambda s: s["status"] == "stopped" and all(b["stopped"] or not b["online"] for b in s["boards"]), 1
        )
    for name in [board["name"] for board in state["boards"] if not board["stopped"]]:
        log.warning("%s has not confirmed the stop, and gets it when it answers. If it moves, cut its power.", name)
    return state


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
        ("policy", printable(state["policy"], 200) + (f", answered by {state['method']}" if state["method"] else "")),
        ("users", printable(", ".join(str(user["id"]) for user in state["users"]), 200) or "none"),
        ("target", row(state["target"])),
        ("actual", row(state["actual"])),
        ("mse", "none" if state["mse"] is None else f"{state['mse']:.3g}, expected from {state['mse_source']}"),
        ("updates", f"{counters['updates']:,} used, {counters['rejected']:,} rejected (commands included)"),
        ("decisions", f"{counters['decisions']:,} made, {counters['missed_deadlines']:,} late"),
    ]
    for name, tally in state.get("results", {}).items():  # a daemon of release 1.0.0 has none
        mean = tally["sum"] / tally["count"]
        lines.append(("result", f"{printable(name)} {tally['latest']:.4g}, mean {mean:.4g} of {tally['count']:,}"))
    if mark := state.get("mark"):
        lines.append(("mark", f"{printable(mark['label'], 200)} ({state['t'] - mark['t']:.0f} s ago)"))
    lines += [("board", f"{board['name']} is {'on' if board['online'] else 'off'}line") for board in state["boards"]]
    return lines + [("problem", printable(problem, 1000)) for problem in state["problems"]]
