"""What the demo shows: the room from above on a terminal, plain lines elsewhere, and a summary."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, Self

from rich.console import Group
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from pinchloop.commands.common import out
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.state import Slots, State
from pinchloop.demo.room import FAINT, KEY, PINCH, room

if TYPE_CHECKING:
    from pinchloop.sim.replay.score import Means

FRAME_S = 0.13
"""Out of step with the tracker, so that drawing hides no one phase of the loop from the score."""
_WIDEST = 100


class Comparison(NamedTuple):
    """Replays of one walk, all with the same feedback to the users."""

    span_s: float
    moving: "Means"
    parked: "Means"
    fixed_array: "Means"


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Let through errors alone. The view shows the daemon's problems and late decisions."""
    logging.disable(logging.WARNING)
    yield
    logging.disable(logging.NOTSET)


def introduce(rig: Rig, users: int, speed_m_s: float) -> None:
    guides, lab = rig.waveguides, rig.emulator
    _say(
        f"Emulated lab: {guides.count} waveguides of {guides.slots} slots, and {users} users who walk at "
        f"{speed_m_s:g} m/s.",
        f"Their tracker errs by {100 * lab.tracker_noise_m:g} cm, and their carriers by {lab.offset_hz:g} Hz.",
        f"The daemon moves the pinches, and steers the users' radios {lab.receiver_hz:g} times a second.",
    )


def announce(dashboard: str, stays: bool) -> None:
    _say(f"{dashboard} ({'up until Ctrl-C' if stays else 'add --stay to keep it up'})")


def summarise(t_s: float, state: State, means: "Means", comparison: Comparison) -> None:
    span_s, moving, parked, array = comparison
    if not (means.mse and means.mse_parked and moving.mse and parked.mse and parked.mse_parked):
        return
    _say(
        f"\nTrue mean MSE of the users' sum over {t_s:.0f} s, emulated (lower is better): {means.mse:.3f}",
        f"That is {means.mse / means.mse_parked:.2f} of unweighted, parked pinches' error. {_decisions(state)}.",
        f"\nWhere does the gain come from? The same walk's first {span_s:g} s, replayed:",
        f"  {'':<16}{'unweighted':>10}{'steered':>10}",
        f"  {'fixed array':<16}{moving.mse_fixed_array:10.3f}{array.mse:10.3f}",
        f"  {'parked pinches':<16}{parked.mse_parked:10.3f}{parked.mse:10.3f}",
        f"  {'moving pinches':<16}{'':10}{moving.mse:10.3f}",
        f"Steering alone leaves {parked.mse / parked.mse_parked:.2f} of the error. "
        f"Moving the pinches leaves {moving.mse / parked.mse:.2f} of that.",
    )
    if means.mse > 1.5 * moving.mse:
        _say("The live run did worse than its replay. That happens on a busy machine, where the weights come late.")
    _say("\nNext: `pinchloop init` writes a rig file for your own lab.")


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
        figures = _figures(means)
        if self._live:
            width = max(min(out.width, _WIDEST), 20)
            clock = f"{t_s:.0f} s" + (f" of {self._duration_s:.0f}" if math.isfinite(self._duration_s) else "")
            plan = room(self._geometry, width - 4, state, pinch_x_m)
            status = f"{state['status']}, slots {_slots(state['actual'])}, {_followed(state)}. {_decisions(state)}."
            lines = [*_bars(width, figures), Text(status, FAINT), *(Text(line, "red") for line in state["problems"])]
            panel = Panel(plan, title=f"The room from above, {clock}", subtitle=KEY, width=width, border_style=FAINT)
            self._live.update(Group(panel, *lines), refresh=True)
        elif int(t_s) > self._second:
            self._second = int(t_s)
            scores = ", unweighted and parked ".join(f"{mse:.3f}" for _, mse in figures)
            _say(
                f"{self._second:3} s  slots {_slots(state['actual'])}  {_followed(state)}  MSE {scores}",
                *state["problems"],
            )


def _figures(means: "Means") -> list[tuple[str, float]]:
    named = ("steered, pinches moving", means.mse), ("unweighted, parked", means.mse_parked)
    return [(name, mse) for name, mse in named if mse is not None]


def _bars(width: int, figures: list[tuple[str, float]]) -> Iterator[Text]:
    yield Text("True mean MSE so far")
    worst = max((mse for _, mse in figures), default=1)
    for index, (name, mse) in enumerate(figures):
        bar = "■" * round(mse / worst * max(width - 35, 0))
        yield Text.assemble(f"  {name:<25}{mse:.3f} ", (bar, FAINT if index else PINCH))


def _slots(slots: Slots) -> str:
    return " ".join(f"{'_' if slot is None else slot:>2}" for slot in slots)


def _followed(state: State) -> str:
    return f"{sum(bool(user['followed']) for user in state['users'])} of {len(state['users'])} followed"


def _decisions(state: State) -> str:
    counters = state["counters"]
    return f"{counters['decisions']:,} decisions, {counters['missed_deadlines']:,} late"


def _say(*lines: str) -> None:
    print(*lines, sep="\n", flush=True)
