"""pinchloop check"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from pinchloop.commands.common import RigArgument, RigOption, SetOption, err, load_rig, one_rig, out
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.drivers.interface.board import BoardSpec

_STYLES = {"ok": "green", "passed": "green", "warning": "yellow", "skipped": "dim", "fault": "red", "failed": "red"}


def check(
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    settings: SetOption = None,
    conformance: Annotated[
        bool, typer.Option("--conformance", help="Also test each board's firmware. This moves the pinches.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="With --conformance: move without asking first.")] = False,
    listen: Annotated[
        bool, typer.Option("--listen", help="Instead, listen to the running daemon and say what each source sends.")
    ] = False,
    seconds: Annotated[
        float, typer.Option("--seconds", metavar="S", min=0.5, max=3600, help="With --listen: for how long.")
    ] = 3,
) -> None:
    """Diagnose the rig file, its ports and its boards, and say what to do about each fault. Nothing moves."""
    rig_file = one_rig(rig_argument, rig_option)
    rig = load_rig(rig_file, settings)
    if listen:
        from pinchloop.commands.listen import report_sources

        if conformance:
            raise InputError("--listen needs the daemon, and --conformance needs its ports. Give one of them.")
        raise typer.Exit(report_sources(rig, seconds, _say, _heading))
    if conformance and not any(board.driver == "serial" for board in rig.boards):
        raise InputError('--conformance tests boards with driver = "serial", and the rig has none. Add [[boards]].')
    _check_rig(rig, printable(rig_file or "The default rig", 1000))
    hold = _check_hold(rig) if rig.boards else None
    faults = _check_boards(rig) if rig.boards else []
    out.print(f"\nFaults found: {len(faults) + (hold == 'stop') or 'none'}.")
    if conformance:
        from pinchloop.drivers.serial.problems import stop_latched

        if hold or any(spec and text == stop_latched(spec) for spec, text in faults):
            err.print("A hold is for the whole rig, so the conformance suite did not run.")
            raise typer.Exit(1)
        ours = [spec for _, spec in rig.wiring() if spec.driver == "serial"]
        _confirm(ours, yes)
        faults = [fault for fault in faults if fault[0] not in ours]  # the suite homes these, and judges them anew
        if sum(map(_conform, ours)):
            raise typer.Exit(1)
    if faults or hold == "stop":
        raise typer.Exit(1)


def _say(level: str, text: str) -> None:
    out.print(Text.assemble("  ", (f"{level:8}", _STYLES[level]), printable(text, 2000)), soft_wrap=True)


def _heading(text: str) -> None:
    out.print(Text(text, "bold"), soft_wrap=True)


def _check_rig(rig: "Rig", name: str) -> None:
    from pinchloop.controller.daemon.sockets import Sockets
    from pinchloop.controller.loop.loop import Loop

    Sockets(rig.network)  # these two refuse what the daemon would, and bind nothing
    Loop(rig)
    count, slots = rig.geometry.enabled.shape
    _heading(name)
    _say("ok", f"Waveguides: {count}. Slots: {slots}. Actuators: {rig.actuators.kind}. Policy: {rig.control.policy}.")
    if not rig.boards:
        _say("warning", "There are no [[boards]], so the daemon drives an embedded emulator and nothing real moves.")


def _check_hold(rig: "Rig") -> str | None:
    """The command, stop or move, that an earlier daemon has left in force."""
    from pinchloop.controller.daemon.holds import HoldFiles

    holds = HoldFiles(rig)
    if (hold := holds.news()) is None:
        return None
    level, what = ("fault", "stop") if hold["command"] == "stop" else ("warning", "manual move")
    cure = "When it is safe to move, start the daemon and run `pinchloop ctl resume`."
    _say(level, holds.problem or f"An operator's {what} holds the rig. {cure}")
    return hold["command"]


def _check_boards(rig: "Rig") -> list[tuple["BoardSpec | None", str]]:
    """Print every finding, and return the faults, each with its board."""
    from pinchloop.drivers.discovery.diagnosis import compare_ids, examine

    wiring, reported_ids = rig.wiring(), []
    faults: list[tuple[BoardSpec | None, str]] = []
    with ThreadPoolExecutor(len(wiring)) as examiners:  # a silent board takes seconds
        for (guides, spec), exam in zip(wiring, [examiners.submit(examine, spec) for _, spec in wiring], strict=True):
            try:
                findings, reported_id = exam.result()
            except ValueError as error:
                raise InputError(printable(error, 2000)) from None
            where = f" on {spec.port}" if spec.port else ""
            _heading(printable(f"{spec.name}: driver {spec.driver}{where}, waveguides {guides}", 2000))
            for finding in findings:
                _say(*finding)
            faults += [(spec, text) for level, text in findings if level == "fault"]
            reported_ids.append(reported_id)
    if findings := list(compare_ids([spec for _, spec in wiring], reported_ids)):
        _heading("The boards together")
        for finding in findings:
            _say(*finding)
        faults += [(None, text) for level, text in findings if level == "fault"]
    return faults


def _confirm(specs: list["BoardSpec"], yes: bool) -> None:
    from pinchloop.drivers.conformance import REACH_M

    motion = "switches every waveguide between its slots, disabled ones too"
    if specs[0].kind == "sliding":
        motion = f"drives every carriage to its first slot, homes it, and moves it within {1e3 * REACH_M:g} mm of there"
    err.print(Text(f"\nWarning: the conformance suite moves the pinches. It {motion}.", "bold yellow"), soft_wrap=True)
    try:
        agreed = yes or err.input(Text("Is the rig clear? [y/N] ")).strip().lower() in ("y", "yes")
    except EOFError:
        err.print()
        agreed = False
    if not agreed:
        raise InputError("Nothing was moved. Answer y, or pass --yes, to run the suite.")


def _conform(spec: "BoardSpec") -> int:
    """Print every verdict, and count the failures."""
    from pinchloop.drivers.conformance import RULES, RealPort, conform

    _heading(f"\n{spec.name}: conformance")
    outcomes: Counter[str] = Counter()
    try:
        with closing(RealPort(spec)) as port, closing(conform(port, spec)) as verdicts:
            for rule, outcome, detail in verdicts:
                _say(outcome, f"{rule.replace('_', ' ').capitalize()}. {detail}".strip())
                outcomes[outcome] += 1
    except OSError as error:
        _say("failed", str(error))
        return 1
    untried = 1 + len(RULES) - outcomes.total()
    tally = [f"{outcomes[outcome]} {outcome}" for outcome in ("passed", "failed", "skipped")]
    out.print(f"\n{spec.name}: {', '.join(tally)}{f', {untried} not tried' if untried else ''}.")
    return outcomes["failed"]
