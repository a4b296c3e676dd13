"""pinchloop replay"""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pinchloop.commands import trace_options as reading
from pinchloop.commands.common import ForceOption, JsonOption, RecordOption, check_output, err, load_rig, out
from pinchloop.controller.inputs.errors import InputError

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.sim.replay.engine import Summary
    from pinchloop.sim.traces import Trace

log = logging.getLogger(__name__)

_ROWS = {
    "mse": "MSE",
    "mse_parked": "  with parked pinches",
    "mse_fixed_array": "  with a fixed array",
    "mse_predicted": "  as the loop predicted",
    "mse_combiner": "MSE of the published combiner",
    "mse_zero": "  of estimating zero",
    "moves": "Moves",
    "travel_m": "Travel (m)",
    "decisions": "Decisions",
    "duration_s": "Duration (s)",
}


def replay(
    path: Annotated[Path, typer.Argument(metavar="TRACE", help="A trace in any known format, or a recording.")],
    rig_file: Annotated[
        Path | None, typer.Option("--rig", help="The rig file. Without one, a recording's own rig, or the default.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="NAME", help="In place of the rig's. Repeat it, or use commas, to compare."),
    ] = None,
    as_json: JsonOption = False,
    timeline: Annotated[
        Path | None, typer.Option("--timeline", metavar="FILE", help="Write each pinch's true x every 2 ms, as CSV.")
    ] = None,
    record: RecordOption = None,
    live: Annotated[bool, typer.Option("--live", help="Publish the trace to a running daemon instead.")] = False,
    fit: Annotated[bool, typer.Option("--fit", help="Shift and turn the trace onto the rig.")] = False,
    columns: reading.Columns = None,
    fps: reading.Fps = None,
    unit: reading.Unit = None,
    up: reading.Up = None,
    users: reading.Users = None,
    start: reading.Start = None,
    end: reading.End = None,
    force: ForceOption = False,
) -> None:
    """Run the closed loop on a trace, with emulated boards and sensors, in virtual time."""
    names = list(dict.fromkeys(name.strip() for option in policy or () for name in option.split(",")))
    if live and (names or timeline or record):
        raise InputError("--live only publishes the trace. Give the policy and --record to `pinchloop run`.")
    if len(names) > 1 and (timeline or record):
        raise InputError("--timeline and --record follow one policy. Give one, or leave them out.")
    check_output(timeline, force, path, rig_file)
    check_output(record, force, path, rig_file, timeline)
    rig = load_rig(rig_file)
    trace = reading.load_trace(path, columns, fps, unit, up, users, start, end)
    if rig_file is None and trace.format == "recording" and not live:
        from pinchloop.controller.recording import Recording

        rig = Recording(path).rig
    rigs = {name: rig.replace(control={"policy": name}) for name in names or [rig.control.policy]}
    trace = _placed(trace, rig, fit)
    if live:
        _publish(trace, rig, as_json)
    else:
        _show({name: _replay(each, trace, timeline, record) for name, each in rigs.items()}, as_json)


def _placed(trace: "Trace", rig: "Rig", fit: bool) -> "Trace":
    from pinchloop.sim import traces

    for note in trace.notes:
        log.info("%s", note)
    if fit:
        trace = traces.fit(trace, rig)
    if share := traces.share_outside(trace, rig):
        cure = "The trace is larger than the rig." if fit else "Check --rig and --unit, or pass --fit to move them."
        log.warning("%s of the samples lie outside the rig. %s", f"{share:.0%}" if share > 0.01 else "Some", cure)
    return trace


def _publish(trace: "Trace", rig: "Rig", as_json: bool) -> None:
    from pinchloop.controller.net.client import Client
    from pinchloop.sim.lab.live import publish

    with Client(rig) as client, _progress("live", trace) as progress:
        sent = publish(trace, client, progress)
    done = {"updates": sent, "duration_s": trace.duration_s}
    print(json.dumps(done) if as_json else f"Sent {sent:,} updates in {trace.duration_s:.1f} s.")


def _replay(rig: "Rig", trace: "Trace", timeline: Path | None, record: Path | None) -> "Summary":
    from pinchloop.controller.recording import Recorder
    from pinchloop.sim.replay.engine import Replay

    Replay(rig, trace)  # refuses a trace or policy that does not suit the rig, before any file is begun
    with ExitStack() as stack:
        recorder = stack.enter_context(closing(Recorder(record, rig, overwrite=True, live=False))) if record else None
        file = stack.enter_context(timeline.open("w", newline="")) if timeline else None
        with _progress(rig.control.policy, trace) as progress:
            summary = Replay(rig, trace, file, recorder).run(progress)
    if recorder is not None and recorder.lost:
        raise typer.Exit(1)
    return summary


@contextmanager
def _progress(name: str, trace: "Trace") -> Iterator[Callable[[float], None]]:
    from rich.progress import Progress

    with Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
        task = bar.add_task(name, total=trace.duration_s)
        yield lambda done_s: bar.update(task, completed=done_s)


def _show(summaries: dict[str, "Summary"], as_json: bool) -> None:
    from rich.table import Column, Table

    results = {name: {"policy": name, **asdict(summary)} for name, summary in summaries.items()}
    if as_json:
        print(json.dumps(results if len(results) > 1 else next(iter(results.values()))))
        return
    table = Table("Emulated", *(Column(name, justify="right", overflow="fold") for name in results), box=None)
    for key, label in _ROWS.items():
        table.add_row(label, *(_figure(result[key]) for result in results.values()))
    out.print(table)


def _figure(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if isinstance(value, int) or value >= 1000 else f"{value:.4g}"
