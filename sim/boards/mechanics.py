"""One waveguide's actuator, switched or sliding, apart from any wire protocol."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.serial.protocol import POSITIONS_PER_M, WATCHDOG_BRAKE_S, Settings, State
from pinchloop.sim.boards.trajectory import Trajectory


class Actuator(ABC):
    """`state` and `position` are what the board reports. The board calls `finish` when `due_s` comes."""

    def __init__(self, spec: BoardSpec, slot_x_m: Mapping[int, float], position: int) -> None:
        self._spec = spec
        self._slot_x_m = slot_x_m
        self.state = State.ARRIVED
        self.position: int | None = position
        self.due_s = math.inf

    def _become(self, state: State, position: int | None = None, due_s: float = math.inf) -> None:
        self.state, self.position, self.due_s = state, position, due_s

    @abstractmethod
    def configure(self, settings: Settings) -> None: ...

    @abstractmethod
    def go(self, position: int, now_s: float) -> None: ...

    @abstractmethod
    def finish(self) -> None: ...

    @abstractmethod
    def home(self, now_s: float) -> None: ...

    @abstractmethod
    def reboot(self, now_s: float) -> None: ...

    @abstractmethod
    def repair(self) -> None: ...

    @abstractmethod
    def x_m(self, now_s: float) -> float: ...

    @abstractmethod
    def travel_m(self, now_s: float) -> float: ...


class Switch(Actuator):
    """A pinch at every slot, one of them live. The waveguide is dark while a change settles."""

    def __init__(self, spec: BoardSpec, slot_x_m: Mapping[int, float], position: int) -> None:
        super().__init__(spec, slot_x_m, position)
        self._settle_s = spec.settle_s
        self._broken: set[int] = set()

    def configure(self, settings: Settings) -> None:
        self._settle_s = max(self._spec.settle_s, settings.settle_s)

    def go(self, position: int, now_s: float) -> None:
        self._become(State.MOVING, position, now_s + self._settle_s)

    def finish(self) -> None:
        self._become(State.SLOT_FAILED if self.position in self._broken else State.ARRIVED, self.position)

    def home(self, now_s: float) -> None:
        if self.state is State.SLOT_FAILED:
            self._become(State.IDLE)

    def reboot(self, now_s: float) -> None:
        self._become(State.IDLE)

    def fail(self, slot: int) -> None:
        self._broken.add(slot)
        if self.state is State.ARRIVED:
            self.finish()

    def repair(self) -> None:
        self._broken.clear()

    def x_m(self, now_s: float) -> float:
        return self._slot_x_m[self.position] if self.state is State.ARRIVED and self.position is not None else math.nan

    def travel_m(self, now_s: float) -> float:
        return 0.0


class Carriage(Actuator):
    """One pinch on a rail, whose home is its lowest slot."""

    def __init__(self, spec: BoardSpec, slot_x_m: Mapping[int, float], position: int) -> None:
        super().__init__(spec, slot_x_m, position)
        self._speed, self._accel = spec.speed_m_s, spec.accel_m_s2
        self._path = Trajectory(slot_x_m[position])
        self._home = min(slot_x_m)
        self._stuck = False

    def configure(self, settings: Settings) -> None:
        self._speed = min(self._spec.speed_m_s, settings.speed_m_s)
        self._accel = min(self._spec.accel_m_s2, settings.accel_m_s2)

    def go(self, position: int, now_s: float) -> None:
        if self._stuck:
            self._become(State.JAMMED)
        else:
            self._become(State.MOVING, position, self._drive(position, now_s))

    def home(self, now_s: float) -> None:
        if self._stuck:
            self._become(State.HOMING_FAILED)
        elif self.state is not State.HOMING:
            self._become(State.HOMING, None, self._drive(self._home, now_s))

    def _drive(self, position: int, now_s: float) -> float:
        # A slot's own x, where there is one: the wire's rounding would show as an error of phase.
        self._path.go(self._slot_x_m.get(position, position / POSITIONS_PER_M), now_s, self._speed, self._accel)
        return self._path.end_s

    def halt(self, now_s: float, *, hard: bool = False) -> None:
        """A carriage that brakes already never brakes more softly."""
        if self.due_s < math.inf and (hard or self.position is not None or self.state is State.HOMING):
            self._path.brake(now_s, max(self._accel, self._speed / WATCHDOG_BRAKE_S) if hard else self._accel)
            self._become(State.MOVING if self.state is State.MOVING else State.UNHOMED, None, self._path.end_s)

    def finish(self) -> None:
        if self.state is State.HOMING:
            self._become(State.ARRIVED, self._home)
        elif self.state is State.MOVING:
            self._become(State.IDLE if self.position is None else State.ARRIVED, self.position)
        else:
            self._become(self.state)

    def lose(self, state: State, now_s: float) -> None:
        """Stand at once, with the position lost."""
        self._path.freeze(now_s)
        self._become(state)

    def reboot(self, now_s: float) -> None:
        self.lose(State.UNHOMED, now_s)

    def jam(self, now_s: float) -> None:
        """A board notices a jam only when it drives the carriage."""
        self._stuck = True
        if self.due_s < math.inf:
            self.lose(State.HOMING_FAILED if self.state is State.HOMING else State.JAMMED, now_s)

    def repair(self) -> None:
        self._stuck = False

    def x_m(self, now_s: float) -> float:
        return math.nan if self._spec.dark_in_transit and now_s < self._path.end_s else self._path.at(now_s)[0]

    def travel_m(self, now_s: float) -> float:
        return self._path.travel_m(now_s)
