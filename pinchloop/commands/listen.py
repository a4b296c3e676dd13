"""`pinchloop check --listen`: what each source sends to the running daemon, how often and how late."""

import time
from collections.abc import Callable, Iterator

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.sources import SourceState
from pinchloop.controller.messages.state import State
from pinchloop.controller.net.client import Client

_NAMES = {"positions": "Positions", "csi": "CSI", "result": "Results", "unknown": "Messages of no known type"}
_LATE_MS = 250
_FEW = 10


def report_sources(rig: Rig, seconds: float, say: Callable[[str, str], None], heading: Callable[[str], None]) -> int:
    """Listen, give each finding to `say` with its level, and return the exit status."""
    heading(f"Listening to {rig.network.state} for {seconds:g} s")
    problems: dict[str, None] = {}
    try:
        with Client(rig) as client:
            first = last = client.state(2)
            end_s = time.monotonic() + seconds
            while time.monotonic() < end_s:
                last = client.state(2)
                problems |= dict.fromkeys(last["problems"])
    except TimeoutError as error:
        say("fault", str(error))
        return 1
    found = [*findings(first, last, rig), *(("fault", problem) for problem in problems)]
    for level, text in found:
        say(level, text)
    return int(any(level == "fault" for level, _ in found))


def findings(first: State, last: State, rig: Rig) -> Iterator[tuple[str, str]]:
    """What came between two states."""
    if "sources" not in last:
        yield "fault", "This daemon does not list its sources. Restart it with this release of pinchloop."
        return
    earlier = {(source["source"], source["type"]): source for source in first["sources"]}
    is_silent = True
    for source in last["sources"]:
        updates, rejected, lost = _since(earlier.get((source["source"], source["type"])), source)
        name = _NAMES[source["type"]] + ("" if source["source"] is None else f' from "{source["source"]}"')
        if updates:
            yield "ok", f"{name}: {_described(source, updates)}"
        if rejected:
            yield "warning", f"{name}: {rejected:,} of {updates + rejected:,} rejected. {source['last_rejection']}"
        if lost:
            yield "warning", f"{name}: {lost:,} fixes were lost. Check that the tracker sees every user."
        if updates and abs(source["late_ms"] or 0) > _LATE_MS:
            yield "warning", f"{name}: t is far from the daemon's. Look for a queue on the way, or a clock that is off."
        if updates >= _FEW and (source["jitter_ms"] or 0) > _LATE_MS:
            yield "warning", f"{name}: t does not keep pace. Give it in seconds, and send each update as it is made."
        if not updates and not rejected:
            yield "warning", f"{name}: silent for {source['silent_s']:.0f} s. Check that its sender still runs."
        is_silent &= not updates and not rejected
    if is_silent:
        ways = " or ".join(filter(None, (rig.network.updates, rig.network.updates_udp)))
        keys = "" if rig.network.keys is None else ", with an allowed key"
        yield "fault", f"Nothing came. Start the tracker or the receiver, and have it send to {ways}{keys}."
    if (overflowed := last["counters"]["overflowed"] - first["counters"]["overflowed"]) > 0:
        yield "warning", f"{overflowed:,} updates were dropped unread. Send fewer or smaller ones."


def _since(before: SourceState | None, now: SourceState) -> tuple[int, ...]:
    counts = now["updates"], now["rejected"], now["lost_fixes"]
    if before is None or before["updates"] > now["updates"]:
        return counts
    return counts[0] - before["updates"], counts[1] - before["rejected"], counts[2] - before["lost_fixes"]


def _described(source: SourceState, updates: int) -> str:
    parts = [f"{updates:,} at {source['rate_hz']:,.1f} Hz"]
    if source["type"] != "result":
        parts.append(f"{source['users']} user{'s' * (source['users'] != 1)}")
    if source["jitter_ms"] is None:
        parts.append("with no t, so how late is unknown")
    elif source["late_ms"] is None:
        parts.append(f"on a clock of its own, up to {source['jitter_ms']:,.1f} ms later than its quickest")
    else:
        parts.append(f"{source['late_ms']:,.1f} ms late, with {source['jitter_ms']:,.1f} ms of jitter")
    return f"{', '.join(parts)}."
