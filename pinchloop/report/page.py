"""Puts a run into HTML. Text from the recording passes through `_text`, and so stays text."""

import json
from base64 import b64encode
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from string import Template

import numpy as np

from pinchloop.controller.inputs.errors import printable
from pinchloop.report import plots
from pinchloop.report.digest import FIXED_ARRAY, MSE, PARKED, Run
from pinchloop.report.plots import AMBER, BLUE, GREY, RED, USER_COLOURS

_SOURCES = {"model": "predicted", "mixed": "partly measured", "csi": "measured"}
_LONG_KEYS = {"waveguides": {"slot_x_m", "disabled_slots"}}
_TROUBLE = (RED + "30", "stopped, or a fault")


def render(run: Run, title: str, sheets: Sequence[str]) -> str:
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        title=_text(title),
        about=_text(_about(run)),
        warnings="".join(f'<p class="warning">{_text(warning)}</p>' for warning in warnings(run)),
        figures="".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in _figures(run)),
        floor_plan=_floor_plan(run),
        errors=_errors(run),
        slots=_slots(run),
        latency=_latency(run),
        events=_events(run),
        sheets=", ".join(f"<code>{_text(name)}</code>" for name in sheets),
        rig=escape(json.dumps(run.rig.model_dump(exclude_unset=True, exclude=_LONG_KEYS), indent=2)),
    )


def _about(run: Run) -> str:
    count, slots = run.dwell_s.shape
    if run.last is None:
        origin = "A run"
    elif run.replayed:
        origin = "A replay in virtual time"
    else:
        start = datetime.fromtimestamp(run.epoch_s, UTC)
        origin = f"A live run from {start:%Y-%m-%d %H:%M:%S} UTC{'' if run.rig.boards else ', on the emulator'}"
    rig = f"{count} × {slots} slots, {run.rig.actuators.kind}"
    return f"{origin} · {run.duration_s:,.1f} s · {rig} · policy: {run.rig.control.policy}"


def warnings(run: Run) -> Iterable[str]:
    if run.cut:
        yield "The recording ends early, as after a kill or a power cut. This is all that could be read."
    if run.events.totals["gap"]:
        yield "The recording has gaps, because its disk was full or slow. Every figure leaves them out."


def _figures(run: Run) -> Iterable[tuple[str, str]]:
    means = run.errors.means()
    for name, column in (("Expected MSE", MSE), ("Parked", PARKED), ("Fixed array", FIXED_ARRAY)):
        yield name, "–" if np.isnan(means[column]) else f"{means[column]:#.3g}"
    yield "Moves ordered", f"{run.moves:,}"
    yield "Missed deadlines", f"{run.missed:,}" if run.stages.most.any() else "–"
    yield "Faults", f"{run.events.totals['fault']:,}"


def _floor_plan(run: Run) -> str:
    names = [printable(name, 32) for name in run.tracks.names]
    if (run.tracks.points()[:, 2] == run.tracks.NAMED).any():
        names.append("other users")
    keys = [(BLUE, "pinch: its area grows with the time in that slot"), *zip(USER_COLOURS, names, strict=False)]
    note = "Users are drawn where the controller believed them to be." if names else "No user had a position."
    return _plot(plots.floor_plan(run), "The room from above", keys) + _note(note)


def _errors(run: Run) -> str:
    total_s = sum(run.source_s.values())
    if not total_s:
        return _note("There were no users, so there is no MSE.")
    keys = [(BLUE, "these pinches"), (AMBER, "parked"), (GREY, "fixed array"), _TROUBLE]
    shares = ", ".join(f"{_SOURCES[name]} {time_s / total_s:.0%}" for name, time_s in run.source_s.items())
    return _plot(plots.errors(run), "MSE over time", keys) + _note(
        f"Share of the time: {shares}. All three are the controller's own expectations, given what it knew. "
        f"They are not the true error{', which `pinchloop replay` prints' if run.replayed else ''}. "
        f"Lines are means over {run.errors.width_s:.3g} s, and the band is the range."
    )


def _slots(run: Run) -> str:
    if run.last is None:
        return _note("The recording holds no state.")
    return _plot(plots.slots(run), "Slots over time", [(BLUE, "confirmed"), (GREY, "target"), _TROUBLE]) + _note(
        f"Each lane runs from slot 0 at its foot to slot {run.dwell_s.shape[1] - 1}. "
        f"A block spans the slots visited within {run.actual.width_s:.3g} s."
    )


def _latency(run: Run) -> str:
    if not run.methods:
        return _note("There were no decisions.")
    methods = ", ".join(f"{method} {count:,}" for method, count in run.methods.most_common())
    decisions = _note(f"{run.methods.total():,} decisions, answered by: {methods}.")
    if not run.stages.most.any():
        return _note("A replay runs in virtual time, so it measures no latency.") + decisions
    keys = [(BLUE, "mean, with a line up to the worst"), (AMBER, "deadline"), (RED, "missed"), _TROUBLE]
    columns = run.stages.at(0.5), run.stages.at(0.99), run.stages.most
    rows = (
        [stage, *(f"{column[index]:,.3f}" for column in columns)]
        for index, stage in enumerate(("intake", "search", "command", "total"))
    )
    table = _table("stages", ["Stage, ms", "Median", "99th percentile", "Worst"], rows)
    return _plot(plots.latency(run), "Latency over time", keys) + table + decisions


def _events(run: Run) -> str:
    groups = run.events.groups
    rows = (
        [f"{group.first_s:,.3f}", f"{group.last_s:,.3f}" if group.count > 1 else "", f"{group.count:,}", kind, text]
        for (kind, text), group in groups.items()
    )
    table = _table("events", ["First, s", "Last, s", "Times", "Kind", "What"], rows) if groups else ""
    unlisted = run.events.totals.total() - sum(group.count for group in groups.values())
    return (
        ("" if run.events.totals["fault"] else _note("No fault was recorded."))
        + table
        + (_note(f"{unlisted:,} more are in the events CSV.") if unlisted else "")
    )


def _plot(svg: bytes, description: str, keys: Iterable[tuple[str, str]]) -> str:
    legend = "".join(f'<li><i style="background: {colour}"></i>{_text(name)}</li>' for colour, name in keys)
    image = f'<img alt="{description}" src="data:image/svg+xml;base64,{b64encode(svg).decode()}">'
    return f'<ul class="legend">{legend}</ul><figure>{image}</figure>'


def _table(name: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in row)}</tr>\n" for row in rows)
    return f'<figure><table id="{name}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></figure>'


def _note(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _text(text: str) -> str:
    return escape(printable(text, 500))
