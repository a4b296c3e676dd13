"""Puts one run into HTML."""

import json
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape

from pinchloop.controller.inputs.errors import printable
from pinchloop.report import plots
from pinchloop.report.digest import FIXED_ARRAY, MSE, PARKED, Run
from pinchloop.report.markup import document, note, number, picture, table, text

_LONG_KEYS = {"waveguides": {"slot_x_m", "disabled_slots"}}


def render(run: Run, title: str, sheets: Sequence[str], omissions: Sequence[str]) -> str:
    sections = {
        "MSE against the baselines": _errors(run),
        "Measured by the lab": _results(run),
        "By policy": _policies(run),
        "Marks": _marks(run),
        "Transmit weights": _weights(run),
        "Floor plan": _floor_plan(run),
        "Slots over time": _slots(run),
        "Latency": _latency(run),
        "Faults and other events": _events(run),
        "Data": _data(run, sheets, omissions),
    }
    return document(title, about(run), warnings(run), _figures(run), sections)


def about(run: Run) -> str:
    count, slots = run.dwell_s.shape
    if run.epoch_s is None:
        origin = "A run"
    elif run.replayed:
        origin = "A replay in virtual time"
    else:
        start = datetime.fromtimestamp(run.epoch_s + run.start_s, UTC)
        origin = f"A live run from {start:%Y-%m-%d %H:%M:%S} UTC{'' if run.rig.boards else ', on the emulator'}"
    rig = f"{count} × {slots} slots, {run.rig.actuators.kind} · {run.rig.radio.transmitters} transmitters"
    return f"{origin} · {run.duration_s:,.1f} s · {rig} · policy: {', '.join(run.policy_s or [run.policy])}"


def warnings(run: Run) -> Iterable[str]:
    if run.cut:
        yield "The recording ends early, as after a kill or a power cut. This is all that could be read."
    if (share := run.unmeasured.value) >= 0.005:
        yield f"{share:.0%} of the true MSE rests on entries that the trace's CSI never measured, so it may mislead."
    if run.events.totals["gap"]:
        yield "The recording has gaps, because its disk was full or slow. Every figure leaves them out."


def _figures(run: Run) -> Iterable[tuple[str, str]]:
    """What is known to be so goes before what the controller expected."""
    expected, true = run.errors.means(), run.truth.means()
    if run.truth:
        yield "True MSE", number(true[MSE])
        yield "Parked, true", number(true[PARKED])
        yield "Fixed array, true", number(true[FIXED_ARRAY])
    for name in run.results.leading()[:3]:
        yield f"Measured {printable(name, 24)}", number(run.results.means[name].value)
    yield "Expected MSE", number(expected[MSE])
    if not run.truth:
        yield "Parked, expected", number(expected[PARKED])
        yield "Fixed array, expected", number(expected[FIXED_ARRAY])
    if run.weights.followed.weight:
        yield "Users followed", f"{run.weights.followed.value:.1%}"
    yield "Moves ordered", f"{run.moves:,}"
    if not run.replayed:
        yield "Missed deadlines", f"{run.missed:,}" if run.methods else "–"
    yield "Faults", f"{run.events.totals['fault']:,}"


def _errors(run: Run) -> str:
    if (plot := plots.errors(run)) is None:
        return note("There were no users, so there is no MSE.")
    total_s = sum(run.source_s.values())
    shares = ", ".join(f"{name} {time_s / total_s:.0%}" for name, time_s in run.source_s.items())
    words = [f"Expected is what the controller published. Its sources, by time: {shares or 'none'}."]
    if run.truth:
        words.insert(0, "True is the emulator's own score, which the controller never sees.")
    elif "mse" not in run.results.means:
        cure = "a replay prints that" if run.replayed else "send your receiver's as a result named mse"
        words.append(f"It is not the true error: {cure}.")
    if run.weights.users:
        words.append("Both baselines are without weights, so the gain over them is not the pinches' alone.")
    words.append(f"Lines are means over {run.errors.width_s:.3g} s, and the band is the range.")
    return picture(plot) + note(" ".join(words))


def _results(run: Run) -> str:
    rows = [
        [name, *map(number, (mean.value, mean.least, mean.most)), f"{mean.weight:,.0f}"]
        for name, mean in run.results.means.items()
    ]
    summary = table("results", ["Name", "Mean", "Least", "Most", "Count"], rows) if rows else ""
    return summary + "".join(map(picture, plots.results(run)))


def _policies(run: Run) -> str:
    if len(run.policy_s) < 2:
        return ""
    names = run.results.leading()
    rows = (
        [
            policy,
            *(number(run.results.by_policy[policy, name].value) for name in names),
            number(run.policy_mse[policy].value),
            f"{time_s:,.1f}",
        ]
        for policy, time_s in run.policy_s.items()
    )
    header = ["Policy", *(f"Measured {name}" for name in names), "Expected MSE", "Time, s"]
    return table("policies", header, rows) + note(
        "These means include the settling after each change. A trial leaves that out, and gives intervals."
    )


def _marks(run: Run) -> str:
    rows = [[str(index), f"{t_s:,.3f}", label] for index, (t_s, label) in enumerate(run.events.marks, 1)]
    unlisted = run.events.totals["mark"] - len(rows)
    more = note(f"{unlisted:,} more are in the events CSV.") if unlisted else ""
    return table("marks", ["Mark", "Time, s", "Label"], rows) + more if rows else ""


def _weights(run: Run) -> str:
    if (plot := plots.weights(run)) is None:
        return ""
    rows = (
        [
            name,
            f"{user.followed.value:.1%}" if user.followed.weight else "–",
            number(user.size.value),
            number(user.offset_hz.value),
        ]
        for name, user in run.weights.users.items()
    )
    return (
        picture(plot)
        + table("weights", ["User", "Followed", "Mean size", "Offset, Hz"], rows)
        + note("A user is followed while its phase can be predicted well enough to weight it.")
    )


def _floor_plan(run: Run) -> str:
    users = "Users are where the controller believed them to be." if run.tracks.names else "No user had a position."
    return picture(plots.floor_plan(run)) + note(f"Waveguides are numbered on the right. {users}")


def _slots(run: Run) -> str:
    if (plot := plots.slots(run)) is None:
        return note("The recording holds no state.")
    return picture(plot) + note(
        f"Each lane runs from slot 0 at its foot to slot {run.dwell_s.shape[1] - 1}. "
        f"A block spans the slots visited within {run.actual.width_s:.3g} s."
    )


def _latency(run: Run) -> str:
    if not run.methods:
        return note("There were no decisions.")
    methods = ", ".join(f"{method} {count:,}" for method, count in run.methods.most_common())
    decisions = note(f"{run.methods.total():,} decisions, answered by: {methods}.")
    if (plot := plots.latency(run)) is None:
        return note("A replay runs in virtual time, so it measures no latency.") + decisions
    columns = run.stages.at(0.5), run.stages.at(0.99), run.stages.most
    rows = (
        [stage, *(f"{column[index]:,.3f}" for column in columns)]
        for index, stage in enumerate(("intake", "search", "command", "total"))
    )
    return picture(plot) + table("stages", ["Stage, ms", "Median", "99%", "Worst"], rows) + decisions


def _events(run: Run) -> str:
    groups, totals = run.events.groups, run.events.totals
    rows = (
        [
            f"{group.first_s:,.3f}",
            kind,
            words + (f" ({group.count:,} times, until {group.last_s:,.3f} s)" if group.count > 1 else ""),
        ]
        for (kind, words), group in groups.items()
    )
    unlisted = totals.total() - totals["mark"] - sum(group.count for group in groups.values())
    return (
        ("" if totals["fault"] else note("No fault was recorded."))
        + (table("events", ["Time, s", "Kind", "What"], rows) if groups else "")
        + (note(f"{unlisted:,} more are not listed here.") if unlisted else "")
    )


def _data(run: Run, sheets: Sequence[str], omissions: Sequence[str]) -> str:
    files = ", ".join(f"<code>{text(name)}</code>" for name in sheets)
    rig = escape(json.dumps(run.rig.model_dump(exclude_unset=True, exclude=_LONG_KEYS), indent=2))
    return (
        f"<p>Written beside this page: {files}.</p>"
        + note(thinning(omissions) if omissions else "They hold every row.")
        + "<p><code>pinchloop export</code> also gives CSI, combiners, weights and results.</p>"
        + f"<details><summary>The rig, without its lists of slots</summary><pre>{rig}</pre></details>"
    )


def thinning(omissions: Sequence[str]) -> str:
    return f"To stay small, the CSV files hold {', '.join(omissions)}. For every row, pass --all-rows."
