"""What the demo shows: the room from above on a terminal, plain lines elsewhere, and a summary."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self

from rich.console import Group
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from pinchloop.commands.common import out
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.state import Slots, State

if TYPE_CHECKING:
    from pinchloop.sim.replay.score import Means

FRAME_S = 0.13
"""Out of step with the tracker, so that drawing hides no one phase of the loop from the score."""
_WIDEST, _ROWS_BETWEEN = 100, 3
_PINCH, _TARGET, _USER, _FAINT = "bold green", "yellow", "bold magenta", "dim"


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Let through errors, and one notice of a compile. The view shows the daemon's problems and late decisions."""
    told = False

    def wanted(record: logging.LogRecord) -> bool:
        nonlocal told
        first = not told and record.getMessage().startswith("Compiling")
        told |= first
        return first or record.levelno >= logging.ERROR

    handlers = logging.getLogger().handlers
    for handler in handlers:
        handler.addFilter(wanted)
    yield
    for handler in handlers:
        handler.removeFilter(wanted)


def introduce(rig: Rig, users: int, speed_m_s: float) -> None:
    guides, lab = rig.waveguides, rig.emulator
    _say(
        f"Emulated lab: {guides.count} waveguides of {guides.slots} slots, and {users} users who walk at "
        f"{speed_m_s:g} m/s.\nTheir tracker errs by {100 * lab.tracker_noise_m:g} cm. "
        f"Starting the daemon, with the {rig.control.policy} policy."
    )


def announce(dashboard: str, stays: bool) -> None:
    _say(f"{dashboard} ({'up until Ctrl-C' if stays else 'add --stay to keep it up'})")


def summarise(t_s: float, state: State, means: "Means") -> None:
    if means.mse is None:
        return
    _say(f"\nTrue mean MSE of the users' sum over {t_s:.0f} s, emulated (lower is better):")
    for name, mse in _figures(state, means):
        _say(f"  {name:<12}{mse:.3f}")
    if means.mse_parked:
        _say(f"That is {means.mse / means.mse_parked:.2f} of the parked pinches' error. {_decisions(state)}.")
    _say("Next: `pinchloop init` writes a rig file for your own lab.")


class Screen:
    def __init__(self, rig: Rig, duration_s: float) -> None:
        self._geometry, self._duration_s = rig.geometry, duration_s
        self._live = (
            Live(console=out, auto_refresh=False) if out.is_interactive and not out.options.ascii_only else None
        )
        self._second = 0

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def draw(self, t_s: float, state: State, pinch_x_m: Sequence[float], means: "Means") -> None:
        figures = _figures(state, means)
        if self._live:
            width = max(min(out.width, _WIDEST), 20)
            clock = f"{t_s:.0f} s" + (f" of {self._duration_s:.0f}" if math.isfinite(self._duration_s) else "")
            key = Text.assemble(("●", _PINCH), " pinch  ", ("○", _TARGET), " target  ", ("A", _USER), " user")
            room = self._room(width - 4, state, pinch_x_m)
            status = f"{state['status']}, slots {_slots(state['actual'])}. {_decisions(state)}."
            lines = [*_bars(width, figures), Text(status, _FAINT), *(Text(line, "red") for line in state["problems"])]
            panel = Panel(room, title=f"The room from above, {clock}", subtitle=key, width=width, border_style=_FAINT)
            self._live.update(Group(panel, *lines), refresh=True)
        elif int(t_s) > self._second:
            self._second = int(t_s)
            scores = ", ".join(f"{name} {mse:.3f}" for name, mse in figures)
            _say(f"{self._second:3} s  slots {_slots(state['actual'])}  MSE {scores}", *state["problems"])

    def _room(self, width: int, state: State, pinch_x_m: Sequence[float]) -> Text:
        slot_x_m, y_m = self._geometry.slot_x_m, self._geometry.y_m
        height = _ROWS_BETWEEN * (len(y_m) - 1) + 1
        cells = [[(" ", "")] * width for _ in range(height)]

        def mark(x: float, y: float, symbol: str, style: str) -> None:
            column = round((x - slot_x_m.min()) / (slot_x_m.max() - slot_x_m.min()) * (width - 1))
            row = round((y_m.max() - y) / (y_m.max() - y_m.min()) * (height - 1))
            cells[min(max(row, 0), height - 1)][min(max(column, 0), width - 1)] = symbol, style

        for row in cells[::_ROWS_BETWEEN]:
            row[:] = [("─", _FAINT)] * width
        for letter, user in zip("ABCDEFGHIJKLMNOPQRSTUVWXYZ", state["users"], strict=False):
            if user["x"] is not None and user["y"] is not None:
                mark(user["x"], user["y"], letter, _USER)
        for xs, y, target, x in zip(slot_x_m, y_m, state["target"], pinch_x_m, strict=True):
            if target is not None:
                mark(xs[target], y, "○", _TARGET)
            if not math.isnan(x):
                mark(x, y, "●", _PINCH)
        return Text("\n").join(Text.assemble(*row) for row in cells)


def _figures(state: State, means: "Means") -> list[tuple[str, float]]:
    named = (state["policy"], means.mse), ("parked", means.mse_parked), ("fixed array", means.mse_fixed_array)
    return [(name, mse) for name, mse in named if mse is not None]


def _bars(width: int, figures: list[tuple[str, float]]) -> Iterator[Text]:
    yield Text("True mean MSE so far")
    worst = max((mse for _, mse in figures), default=1)
    for index, (name, mse) in enumerate(figures):
        bar = "■" * round(mse / worst * (width - 22))
        yield Text.assemble(f"  {name:<12}{mse:.3f} ", (bar, _FAINT if index else _PINCH))


def _slots(slots: Slots) -> str:
    return " ".join(f"{'_' if slot is None else slot:>2}" for slot in slots)


def _decisions(state: State) -> str:
    counters = state["counters"]
    return f"{counters['decisions']:,} decisions, {counters['missed_deadlines']:,} late"


def _say(*lines: str) -> None:
    print(*lines, sep="\n", flush=True)
