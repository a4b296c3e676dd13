"""Checks that whatever answers on a port keeps firmware_protocol.md. The suite moves pinches.

It sees only bytes, so it takes the board's word for where a pinch is.
"""

from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Literal, NamedTuple

from pinchloop.drivers.conformance import frames, motion, safety
from pinchloop.drivers.conformance.port import Port, RealPort
from pinchloop.drivers.conformance.probe import REACH_M, Failure, Inapplicable, Probe, Silence
from pinchloop.drivers.interface.board import BoardSpec

__all__ = ["REACH_M", "RULES", "Port", "RealPort", "Verdict", "conform"]

RULES: dict[str, Callable[[Probe], None]] = {
    rule.__name__: rule for rule in (*frames.RULES, *motion.RULES, *safety.RULES)
}
"""Each starts with an open board whose pinches stand at `probe.near`."""


class Verdict(NamedTuple):
    rule: str
    outcome: Literal["passed", "failed", "skipped"]
    detail: str = ""


def conform(
    port: Port, spec: BoardSpec, *, slowdown: float = 1, reboot: Callable[[], None] | None = None
) -> Generator[Verdict, None, None]:
    """Each rule's verdict as it comes, after one on "the_board_fits_the_rig". A failure there ends the run.

    `slowdown` stretches every time limit, for a simulator or a busy host. `reboot` restarts the board.
    """
    probe = Probe(port, spec, slowdown, reboot)
    try:
        probe.meet()
    except (Failure, OSError) as error:
        yield Verdict("the_board_fits_the_rig", "failed", str(error))
        return
    try:
        yield Verdict("the_board_fits_the_rig", "passed")
        for name, rule in RULES.items():
            ready = False
            try:
                probe.prepare()
                ready = True
                _try(rule, probe)
            except Inapplicable as reason:
                yield Verdict(name, "skipped", str(reason))
            except (Failure, OSError) as error:
                yield Verdict(name, "failed", str(error) if ready else f"Before this rule: {error}")
                if not ready or isinstance(error, Silence | OSError):
                    return  # more orders to a board in such a state would be unsafe, or only time out
            else:
                yield Verdict(name, "passed")
    finally:
        with suppress(Failure, OSError):
            probe.leave()


def _try(rule: Callable[[Probe], None], probe: Probe) -> None:
    """Tell a board that drops one frame from a board that is gone."""
    try:
        rule(probe)
    except Silence:
        seq = probe.seq
        if probe.is_alive():
            raise Failure(f"The frame with number {seq} got no answer, though the board answers others.") from None
        raise
