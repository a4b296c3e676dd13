"""pinchloop sweep"""

import logging
import signal
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pinchloop.commands import common, playing
from pinchloop.commands import trace_options as reading
from pinchloop.commands.common import check_output, figure
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.experiments.sheet import Row, Sheet
    from pinchloop.experiments.workers import Outcomes

log = logging.getLogger(__name__)


def sweep(
    paths: Annotated[list[Path], typer.Argument(metavar="TRACE... [RIG]", help="Traces or recordings.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV, one row per run. If it exists, the sweep resumes.")
    ] = Path("sweep.csv"),
    rig_option: playing.RigOption = None,
    settings: common.SetOption = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="A rig key and its values. Repeat it for a grid.")
    ] = None,
    policy: common.PolicyOption = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many emulator seeds, from the rig's. Policies share them.")
    ] = 1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf.  [default: the CSV's name, as .png]")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many runs at once.  [default: one per core]")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="URL", help="Run on this Dask scheduler instead.")] = None,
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
    force: Annotated[bool, typer.Option("--force", help="Start afresh, and overwrite files that exist.")] = False,
) -> None:
    """Replay a grid of traces, rig keys, policies and seeds, into one CSV and a plot."""
    from pinchloop.experiments import grid, workers
    from pinchloop.experiments.sheet import Sheet, failures_path

    rig_file, words = common.rig_among(paths, rig_option)
    if not words:
        raise InputError("There is no trace to sweep. Name one or more.")
    plot, inputs = plot or out.with_suffix(".png"), [rig_file, *map(Path, words)]
    common.check_picture(plot)
    if out.exists() and not out.is_file():
        raise InputError(f"{out} is no plain file, so a sweep could not resume from it. Name a file.")
    check_output(out, True, *inputs)
    for path in (plot, failures_path(out)):
        check_output(path, force or out.exists(), out, *inputs)
    names, keys, played = common.policy_names(policy), grid.varied(vary or ()), {}
    for path in map(Path, dict.fromkeys(words)):
        trace = reading.load_trace(path, columns, fps, unit, up, users, start, end, topic, time_unit)
        rig = playing.rig_of(path, trace, rig_file, settings, names)
        played[str(path)] = playing.placed(path, trace, rig, fit, positions_only), rig
    cases, traces = grid.cases(played, keys, names, seeds), {name: trace for name, (trace, _) in played.items()}
    sheet = Sheet(out, cases, afresh=force)
    if (left := sheet.left) != cases:
        log.info("%s has %d of the %d runs already.", out, len(cases) - len(left), len(cases))
    if scheduler and left:
        _collect(workers.on_dask(left, traces, scheduler), sheet, len(cases), out)
    else:
        _collect(workers.on_cores(left, traces, jobs or workers.cores()), sheet, len(cases), out)
    drawn = _conclude(sheet.rows, list(keys), len(traces), plot)
    print(f"{len(sheet.rows)} of {len(cases)} runs are in {out}" + (f", and their plot is {plot}." if drawn else "."))
    if failures := sheet.failures:
        first, listed = printable(failures[0]["error"], 1000), failures_path(out)
        log.error(
            "Failed runs: %d, listed in %s. The same command tries them again. The first: %s",
            len(failures),
            listed,
            first,
        )
        raise typer.Exit(1)


def _collect(outcomes: "Outcomes", sheet: "Sheet", total: int, out: Path) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a sweep that was cut short has not succeeded
    sheet.save()
    try:
        with closing(outcomes), playing.progress("sweep", total) as progress:
            progress(before := len(sheet.rows))
            for done, (case, outcome) in enumerate(outcomes, before + 1):
                sheet.add(case, outcome)
                progress(done)
    except KeyboardInterrupt:
        log.warning("Interrupted, with %d of %d runs in %s. The same command resumes.", len(sheet.rows), total, out)
        raise typer.Exit(130) from None
    finally:
        sheet.save()


def _conclude(rows: list["Row"], keys: list[str], traces: int, plot: Path) -> bool:
    """Print and draw the means, if there are any."""
    from rich.table import Column, Table

    from pinchloop.experiments import means, plots
    from pinchloop.sim.world.coverage import MOST_UNMEASURED

    supported = [row for row in rows if float(row["unmeasured_share"] or 0) <= MOST_UNMEASURED]
    if len(supported) < len(rows):
        log.warning(
            "%d runs are left out of the means: over %.0f%% of their scores rests on entries that the trace's CSI "
            "never measured (see unmeasured_share). Use whole tables, or --positions-only.",
            len(rows) - len(supported),
            100 * MOST_UNMEASURED,
        )
    if not (found := means.points(supported, keys, traces)):
        plot.unlink(missing_ok=True)  # it would be of an earlier sweep
        return False
    labels = (Column(heading, overflow="fold") for heading in (*keys, "policy"))
    table = Table(*labels, *(Column(heading, justify="right") for heading in ("true MSE", "interval")), box=None)
    for setting, each in found.items():
        for name, (mean, low, high, _) in each.items():
            span = "none" if low is None else f"{figure(low)} to {figure(high)}"
            table.add_row(*map(printable, setting), printable(name, 200), figure(mean), span)
    common.out.print(table)
    common.out.print(f"{means.caption(found, traces)}.", style="dim")
    plots.draw_sweep(found, keys, traces, plot)
    return True
