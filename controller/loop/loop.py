"""The control loop, without I/O or a clock: it takes events with their times, and decides."""

import math
from functools import partial
from typing import Any, NamedTuple

from pinchloop.controller.config.control import is_own_policy
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.loop.autopilot import Autopilot
from pinchloop.controller.messages.incoming import Command, Update
from pinchloop.controller.messages.state import Slots, Status
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.policies import PolicyMaker, built_in
from pinchloop.controller.policies.jobs import Job
from pinchloop.controller.policies.own import Own
from pinchloop.drivers.interface.board import BoardStatus


class Decision(NamedTuple):
    target: Slots
    method: str
    optimal: bool


class Loop:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.pinches = Pinches(rig)
        self.policy: str = rig.control.policy
        self.autopilot = Autopilot(rig, self.pinches, self._maker(self.policy))
        self.users = self.autopilot.users
        self.seq: int | None = None
        self.method: str | None = None
        self.optimal = False
        self.stopped = False
        self._manual = False
        self._news = self._changed = False

    @property
    def wake_s(self) -> float:
        """When `decide` is next due."""
        return -math.inf if self._news else self.autopilot.wake_s

    @property
    def job(self) -> Job | None:
        """Work for the worker, until `finished` is given its result."""
        return self.autopilot.jobs.current

    @property
    def hold(self) -> Command | None:
        """The operator's stop or move that is in force."""
        if self.stopped:
            return {"command": "stop"}
        return {"command": "move", "slots": self.pinches.target} if self._manual else None

    @property
    def status(self) -> Status:
        pinches = self.pinches
        if self.stopped:
            return "stopped"
        if not any(board.online for board in pinches.boards):
            return "waiting"
        if self._manual:
            return "manual"
        if self.autopilot.sounding.active:
            return "sounding"
        if pinches.failed_slots or not all(pinches.usable):
            return "degraded"
        return "running" if len(self.users) else "idle"

    def update(self, update: Update, now_s: float) -> None:
        """Raises `InputError`, and changes nothing, for an update that would bring too many users."""
        if (seq := self.autopilot.update(update, now_s)) is not None:
            self.seq = seq
        self._news = True

    def board(self, index: int, status: BoardStatus, now_s: float) -> None:
        """A stop that turns up on a board was an operator's, given before this loop began. It holds for all boards."""
        if status.stopped and not self.pinches.boards[index].stopped and not self.stopped:
            self._stop(now_s)
        self._changed |= self.pinches.confirm(index, status, now_s)
        self._news = True

    def finished(self, result: Any) -> None:
        self.autopilot.jobs.finish(result)
        self._news = True

    def answer(self, slots: Slots | None) -> None:
        """What the lab's own policy returned. Raises `InputError`, and changes nothing, if none runs."""
        if not isinstance(policy := self.autopilot.policy, Own):
            raise InputError(f"An answer came while the policy was {self.policy}.")
        if slots is not None:
            self._news |= policy.answered(slots)

    def restore(self, hold: Command, now_s: float) -> None:
        """Take up a hold that another loop left. No board need be there yet, and a move does not lift a stop."""
        if hold["command"] != "move":
            self._stop(now_s)
        elif not self.stopped:
            self._hold(list(hold.get("slots") or ()), "manual", now_s)
            self._manual = True
        self._news = True

    def command(self, command: Command, now_s: float) -> None:
        """Raises `InputError`, and changes nothing, for a command that cannot be obeyed."""
        name = command["command"]
        if name in ("home", "move", "sound"):
            self._require_boards(name)
        match name:
            case "stop":
                self._stop(now_s)
            case "resume":
                self.stopped = self._manual = False
                self._changed = True
            case "move":
                self._hold(self._checked_move(command.get("slots")), "manual", now_s)
                self._manual = True
            case "sound":
                if self._manual:
                    raise InputError("The pinches are held where `move` put them. Send resume first.")
                self.autopilot.sound(now_s)
            case "policy":
                self.autopilot.use(self._maker(command["name"]))
                self.policy = command["name"]
        self._news = True

    def decide(self, now_s: float, budget: int) -> Decision | None:
        """Choose a target within `budget` units of work. None if there was nothing to decide."""
        proposal = self.autopilot.decide(now_s, budget, self._changed, held=self.stopped or self._manual)
        self._news = self._changed = False
        if proposal is None:
            return None
        target = self.pinches.legal(proposal.slots)
        if target != self.pinches.target:
            self.pinches.aim(target, now_s)
        self.method, self.optimal = proposal.method, proposal.optimal
        return Decision(target, proposal.method, proposal.optimal)

    def _maker(self, name: str) -> PolicyMaker:
        source = self.rig.control.resolve(name)
        return partial(Own, source=source) if is_own_policy(source) else built_in(source)

    def _stop(self, now_s: float) -> None:
        self.stopped = True
        self._hold([None] * len(self.pinches.target), None, now_s)

    def _hold(self, target: Slots, method: str | None, now_s: float) -> None:
        self.pinches.aim(target, now_s)
        self.method, self.optimal = method, False
        self.autopilot.reset()

    def _require_boards(self, name: str) -> None:
        if self.stopped:
            raise InputError(f"The rig is stopped, so it will not {name}. Send resume first.")
        if self.status == "waiting":
            raise InputError(f"No board answers, so the rig cannot {name}. Run `pinchloop ctl status` to see why.")

    def _checked_move(self, slots: Slots | None) -> Slots:
        pinches, enabled = self.pinches, self.rig.geometry.enabled
        if slots is None or len(slots) != len(enabled):
            raise InputError(
                f"slots: give {len(enabled)}, one per waveguide. Null, or _ in ctl, leaves a pinch as it is."
            )
        for m, slot in enumerate(slots):
            if slot is None:
                continue
            if slot >= (count := len(self.rig.waveguides.xs[m])):
                raise InputError(f"slots: waveguide {m} has no slot {slot}. Choose from 0 to {count - 1}.")
            if not pinches.usable[m]:
                raise InputError(f"slots: waveguide {m} cannot move. Run `pinchloop ctl status` to see why.")
            if not pinches.allowed[m, slot]:
                raise InputError(f"slots: slot {slot} of waveguide {m} is disabled or has failed. Choose another.")
        return [old if new is None else new for new, old in zip(slots, pinches.target, strict=True)]
