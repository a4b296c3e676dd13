"""pinchloop replay"""

import json
import logging
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pinchloop.commands import common, playing
from pinchloop.commands import trace_options as reading
from pinchloop.commands.common import check_output, figure
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.sim.traces import Trace

log = logging.getLogger(__name__)

_SECTIONS = {
    "True error of the users' sum (mean MSE)": {
        "mse": "with this policy",
        "mse_parked": "with parked pinches{unweighted}",
        "mse_fixed_array": "with a fixed array{unweighted}",
        "mse_zero": "with no signal at all",
    },
    "For comparison": {
        "mse_predicted": "error that the controller expected",
        "mse_combiner": "error if the receiver used no pilots",
        "unmeasured_share": "share of the channel never measured",
    },
    "Effort": {
        "moves": "pinch moves",
        "travel_m": "travel (m)",
        "decisions": "decisions",
        "duration_s": "over (s)",
    },
}
_LEGEND = (
    "Emulated; lower is better. The true error is that of a receiver which works out its combiner from each packet's "
    "pilots. One with no pilots has to apply the combiner that the controller publishes."
)


def replay(
    paths: Annotated[
        list[Path], typer.Argument(metavar="TRACE [RIG]", help="A trace in any known format, or a recording.")
    ],
    rig_option: playing.RigOption = None,
    settings: common.SetOption = None,
    policy: common.PolicyOption = None,
    as_json: common.JsonOption = False,
    timeline: Annotated[
        Path | None, typer.Option("--timeline", metavar="FILE", help="Write each pinch's true x every 2 ms, as CSV.")
    ] = None,
    record: common.RecordOption = None,
    live: Annotated[bool, typer.Option("--live", help="Publish the trace to a running daemon instead.")] = False,
    fit: playing.Fit = False,
    positions_only: playing.PositionsOnly = False,
    columns: reading.Columns = None,
    fps: reading.Fps = None,
    unit: reading.Unit = None,
    up: reading.Up = None,
    topic: reading.Topic = None,
    time_unit: reading.TimeUnit = None,
    users: reading.Users = None,
    start: reading.Start = None,
    end: reading.End = None,
    force: common.ForceOption = False,
) -> None:
    """Run the closed loop on a trace, with emulated boards and sensors, in virtual time."""
    rig_file, words = common.rig_among(paths, rig_option)
    if len(words) != 1:
        raise InputError(f"replay takes one trace, not {len(words)}. `pinchloop sweep` takes several.")
    path, names = Path(words[0]), common.policy_names(policy)
    if live and (names or timeline or record):
        raise InputError("--live only publishes the trace. Give the policy and --record to `pinchloop run`.")
    if len(names) > 1 and (timeline or record):
        raise InputError("--timeline and --record follow one policy. Give one, or leave them out.")
    check_output(timeline, force, path, rig_file)
    check_output(record, force, path, rig_file, timeline)
    trace = reading.load_trace(path, columns, fps, unit, up, users, start, end, topic, time_unit)
    rig = common.load_rig(rig_file, settings) if live else playing.rig_of(path, trace, rig_file, settings, names)
    rigs = [rig.replace(control={"policy": name}) for name in names] or [rig]
    trace = playing.placed(path, trace, rig, fit, positions_only)
    if live:
        _publish(trace, rig, as_json)
        return
    summaries = {each.control.policy: _replay(each, trace, timeline, record) for each in rigs}
    _check_support(summaries, trace)
    if as_json:
        print(json.dumps(summaries if len(summaries) > 1 else next(iter(summaries.values()))))
    else:
        _show(summaries, rig)


def _publish(trace: "Trace", rig: "Rig", as_json: bool) -> None:
    from pinchloop.sim.lab.live import publish

    with playing.progress("live", trace.duration_s) as progress:
        sent = publish(trace, rig, progress)
    done = {"updates": sent, "duration_s": trace.duration_s}
    print(json.dumps(done) if as_json else f"Sent {sent:,} updates in {trace.duration_s:.1f} s.")


def _replay(rig: "Rig", trace: "Trace", timeline: Path | None, record: Path | None) -> dict[str, Any]:
    from pinchloop.controller.daemon.warm import warm
    from pinchloop.controller.recording import Recorder
    from pinchloop.sim.replay.engine import Replay

    warm(rig)
    if timeline or record:
        Replay(rig, trace)  # refuses a trace or policy that does not suit the rig, before any file is begun
    with ExitStack() as stack:
        recorder = stack.enter_context(closing(Recorder(record, rig, overwrite=True, live=False))) if record else None
        file = stack.enter_context(timeline.open("w", newline="")) if timeline else None
        with playing.progress(rig.control.policy, trace.duration_s) as progress:
            summary = Replay(rig, trace, file, recorder).run(progress)
    if recorder is not None and recorder.lost:
        raise typer.Exit(1)
    return {"policy": rig.control.policy, **asdict(summary)}


def _check_support(summaries: dict[str, dict[str, Any]], trace: "Trace") -> None:
    from pinchloop.sim.world.coverage import MOST_UNMEASURED, caveat

    shares = {name: summary["unmeasured_share"] or 0 for name, summary in summaries.items()}
    if len(shares) > 1 and max(shares.values()) > MOST_UNMEASURED:
        listed = ", ".join(f"{share:.0%} for {printable(name)}" for name, share in shares.items())
        model = "Rank them on the emulated room with --positions-only, record" if len(trace.t_s) else "Record"
        raise InputError(
            f"This trace cannot rank these policies: their scores rest on entries that its CSI never measured "
            f"({listed}; the limit is {MOST_UNMEASURED:.0%}). {model} whole tables, or compare them on the rig with "
            "`pinchloop trial`."
        )
    for words in filter(None, dict.fromkeys(map(caveat, summaries.values()))):
        log.warning("%s", words)


def _show(summaries: dict[str, dict[str, Any]], rig: "Rig") -> None:
    from rich.table import Column, Table
    from rich.text import Text

    unweighted = ", unweighted" if rig.radio.transmitters == "steered" else ""
    table = Table("", *(Column(printable(name), justify="right", overflow="fold") for name in summaries), box=None)
    for heading, labels in _SECTIONS.items():
        table.add_row(Text(heading, "bold"))
        for key, label in labels.items():
            values = [summary[key] for summary in summaries.values()]
            if any(value is not None for value in values):
                cells = (f"{value:.1%}" if key == "unmeasured_share" else figure(value) for value in values)
                table.add_row(f"  {label.format(unweighted=unweighted)}", *cells)
    common.out.print(table)
    common.out.print(_LEGEND, style="dim", width=min(common.out.width, 100))
