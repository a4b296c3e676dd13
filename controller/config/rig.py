"""The rig: every key of the rig file, with its default and its range."""

from functools import cached_property
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator

from pinchloop.controller.config.geometry import SPEED_OF_LIGHT_M_S, Geometry
from pinchloop.controller.config.rig_file import explain, read_toml
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.drivers.interface.board import BoardSpec, Kind

PolicyName = Literal["adaptive", "tiered", "cas", "greedy", "beam", "exact", "parked"]
Transmitters = Literal["locked", "free", "steered"]
Coordinate = Annotated[float, Field(ge=-limits.MAX_COORDINATE_M, le=limits.MAX_COORDINATE_M)]
Length = Annotated[float, Field(ge=0, le=limits.MAX_COORDINATE_M)]
Dbm = Annotated[float, Field(ge=-200, le=100)]
Index = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Radio(Section):
    carrier_hz: float = Field(default=28e9, ge=1e6, le=1e13)
    noise_dbm: Dbm = -90
    user_power_dbm: Dbm = 0
    transmitters: Transmitters = "locked"
    """locked: the users share one phase. free: each has its own oscillator. steered: and applies our weight."""
    feedback_delay_s: float = Field(default=0.005, ge=0, le=10)
    """Steered: from a CSI's t until the users apply the weights that follow from it."""


class Waveguides(Section):
    count: int = Field(default=4, ge=1, le=limits.MAX_WAVEGUIDES)
    length_m: Length = Field(default=30, gt=0)
    """Slots spread evenly over x in [0, length_m]."""
    span_m: Length = 10
    """Waveguides spread evenly over y in [-span_m/2, span_m/2]."""
    height_m: float = Field(default=3, ge=0.001, le=limits.MAX_COORDINATE_M)
    slots: int = Field(default=31, ge=1, le=limits.MAX_SLOTS)
    effective_index: float = Field(default=1.4, gt=0, le=100)
    loss_db_per_m: float = Field(default=0.08, ge=0, le=100)
    y_m: list[Coordinate] | None = None
    """Surveyed, in place of count and span_m."""
    slot_x_m: list[Coordinate] | list[list[Coordinate]] | None = None
    """Surveyed, in place of slots and length_m: one ascending list, or one per waveguide."""
    feed_x_m: Coordinate | list[Coordinate] = 0.0
    """One number, or one per waveguide."""
    disabled_slots: list[Index] | list[list[Index]] = []
    """Slots never to use: one list, or one per waveguide."""

    @cached_property
    def ys(self) -> list[float]:
        if self.y_m is not None:
            return self.y_m
        nested = self.slot_x_m and isinstance(self.slot_x_m[0], list) and "count" not in self.model_fields_set
        count = len(self.slot_x_m or ()) if nested else self.count
        return [0.0] if count == 1 else np.linspace(-self.span_m / 2, self.span_m / 2, count).tolist()

    @cached_property
    def xs(self) -> list[list[float]]:
        even = np.linspace(0, self.length_m, self.slots).tolist()
        return self.each("slot_x_m", even if self.slot_x_m is None else self.slot_x_m)

    def each(self, key: str, lists: list[Any]) -> list[list[Any]]:
        """One list per waveguide, from a key that gives either that or one for all."""
        if not lists or not isinstance(lists[0], list):
            return [lists] * len(self.ys)
        if len(lists) != len(self.ys):
            raise ValueError(f"{key} has {len(lists)} lists for {len(self.ys)} waveguides. Give one each")
        return lists

    @model_validator(mode="after")
    def _check_survey(self) -> Self:
        count = len(self.ys)
        if not 1 <= count <= limits.MAX_WAVEGUIDES:
            raise ValueError(f"has {count} waveguides. A rig has 1 to {limits.MAX_WAVEGUIDES}")
        if "count" in self.model_fields_set and self.count != count:
            raise ValueError(f"count is {self.count}, but y_m lists {count} waveguides. Leave count out")
        if isinstance(self.feed_x_m, list) and len(self.feed_x_m) != count:
            raise ValueError(f"feed_x_m has {len(self.feed_x_m)} values for {count} waveguides. Give one each")
        disabled = self.each("disabled_slots", self.disabled_slots)
        for m, (xs, off) in enumerate(zip(self.xs, disabled, strict=True)):
            if not 1 <= len(xs) <= limits.MAX_SLOTS:
                raise ValueError(f"slot_x_m lists {len(xs)} slots. A waveguide has 1 to {limits.MAX_SLOTS}")
            if any(a >= b for a, b in pairwise(xs)):
                raise ValueError(f"slot_x_m does not ascend on waveguide {m}. List each slot once, by x")
            if off and max(off) >= len(xs):
                raise ValueError(f"disabled_slots names slot {max(off)}. Waveguide {m} has 0 to {len(xs) - 1}")
            if len(set(off)) == len(xs):
                raise ValueError(f"disabled_slots leaves waveguide {m} no slot. Remove the waveguide instead")
        if "slots" in self.model_fields_set and self.slots != max(map(len, self.xs)):
            raise ValueError(f"slots is {self.slots}, but slot_x_m lists another number. Leave slots out")
        return self


class Actuators(Section):
    kind: Kind = "switched"
    settle_s: float = Field(default=0.01, ge=0, le=60)
    """Switched: how long a waveguide is dark after a move."""
    speed_m_s: float = Field(default=2, gt=0, le=1e6)
    accel_m_s2: float = Field(default=4, gt=0, le=1e9)
    dark_in_transit: bool = False
    """Sliding: true if the pinch lifts off to travel."""
    auto_home: bool = False
    """Sliding: true lets a carriage whose position is lost home without a command."""


class Control(Section):
    policy: PolicyName = "adaptive"
    deadline_ms: float = Field(default=2, gt=0, le=60_000)
    beam_width: int = Field(default=8, ge=1, le=limits.MAX_BEAM_WIDTH)
    cpu: Index | None = None
    """Pin the loop to this core."""
    realtime_priority: int | None = Field(default=None, ge=1, le=99)
    """Run the loop at this SCHED_FIFO priority."""
    busy_wait: bool = True
    """Stay awake between updates that come under 3 ms apart, at the cost of a core. Never at real-time priority."""


class Tracking(Section):
    position_sigma_m: Length = 0.05
    """The tracker's error on each axis, unless an update says otherwise."""
    user_timeout_s: float = Field(default=1, gt=0)


class Network(Section):
    updates: str = "tcp://127.0.0.1:5555"
    state: str = "tcp://127.0.0.1:5556"
    commands: str = "tcp://127.0.0.1:5557"
    updates_connect: list[str] = []
    """Sources that bind, for the daemon to dial."""
    keys: str | None = None
    """The folder that `pinchloop keys` made, relative to the rig file."""
    allow_insecure: bool = False
    """True lets the daemon bind beyond loopback without keys."""


class Board(Section):
    driver: str = "serial"
    port: str = ""
    waveguides: list[Index] | None = Field(default=None, min_length=1)
    """The waveguides that it drives, in its own order. A rig's only board drives them all."""
    baud: int = Field(default=115_200, ge=300, le=100_000_000)
    board_id: int | None = Field(default=None, ge=0, lt=2**32)
    """The identity that the board must report."""
    axes: list[Literal["X", "Y", "Z", "A", "B", "C", "U", "V", "W"]] | None = None
    """Grbl: each waveguide's axis. The default is X, Y, Z and so on."""
    offset_m: Coordinate | list[Coordinate] = 0.0
    """Grbl: the machine coordinate of x = 0. One number, or one per waveguide."""
    direction: Literal[1, -1] | list[Literal[1, -1]] = 1
    """Grbl: -1 where the machine coordinate falls as x grows. One number, or one per waveguide."""
    options: dict[str, JsonValue] = {}
    """Settings for a third-party driver."""


class Emulator(Section):
    tracker_hz: float = Field(default=20, ge=0, le=100_000)
    """0 for no tracker."""
    tracker_noise_m: float = Field(default=0.05, ge=0, le=100)
    tracker_delay_s: float = Field(default=0.02, ge=0, le=60)
    receiver: Literal["none", "active", "full"] = "none"
    receiver_hz: float = Field(default=200, gt=0, le=100_000)
    pilot_symbols: int = Field(default=64, ge=1)
    seed: Index = 0
    slot_error_m: float = Field(default=0, ge=0, le=100)
    """Standard deviation of each slot's true x about the rig file's."""
    effective_index: float | None = Field(default=None, gt=0, le=100)
    """The waveguides' true index, where it is not the rig file's."""
    scattered_paths: int = Field(default=0, ge=0, le=64)
    """Point scatterers placed in the room."""
    scattered_db: float = Field(default=-10, ge=-100, le=20)
    """Their summed strength, against a free path of the same length."""
    blocked_share: float = Field(default=0, ge=0, le=1)
    """The share of each waveguide that has no line of sight to the users."""
    offset_hz: float = Field(default=0, ge=0, le=1e6)
    """Standard deviation of each user's carrier offset against the receiver."""
    common_offset_hz: float = Field(default=0, ge=-1e6, le=1e6)
    """A carrier offset that all users share."""
    phase_drift: float = Field(default=0, ge=0, le=1e4)
    """Each user's random walk in phase, in rad/√s."""
    receiver_gain_db: float = Field(default=0, ge=-200, le=200)
    """Unknown to the controller. If it is not 0, the emulated CSI carries noise_var."""


class Rig(Section):
    """A lab's rig. `Rig()` is the default; `Rig(waveguides={"count": 8})` changes keys; `Rig.load` reads a file."""

    version: Literal[1] = 1
    """The rig file's format."""
    radio: Radio = Radio()
    waveguides: Waveguides = Waveguides()
    actuators: Actuators = Actuators()
    control: Control = Control()
    tracking: Tracking = Tracking()
    network: Network = Network()
    boards: list[Board] = []
    emulator: Emulator = Emulator()

    def __init__(self, /, **sections: Any) -> None:
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise InputError(explain(error, Rig)) from None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a rig file. Raises `InputError` with every mistake in it."""
        return cls._of_file(path, read_toml(Path(path)))

    @classmethod
    def _of_file(cls, path: str | PathLike[str], sections: dict[str, Any]) -> Self:
        try:
            rig = cls(**sections)
        except InputError as error:
            raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None
        if rig.network.keys is None:
            return rig
        return rig.replace(network={"keys": str(Path(path).parent / Path(rig.network.keys).expanduser())})

    def replace(self, **sections: Any) -> Self:
        """A checked copy with some keys changed: `rig.replace(control={"policy": "cas"})`."""
        merged = self.model_dump(exclude_unset=True)
        for name, keys in sections.items():
            merged[name] = merged.get(name, {}) | keys if isinstance(keys, dict) else keys
        return type(self)(**merged)

    @cached_property
    def geometry(self) -> Geometry:
        guides = self.waveguides
        slots = max(map(len, guides.xs))
        enabled = np.arange(slots) < np.array([[len(xs)] for xs in guides.xs])
        for row, off in zip(enabled, guides.each("disabled_slots", guides.disabled_slots), strict=True):
            row[off] = False
        return Geometry(
            slot_x_m=np.array([xs + xs[-1:] * (slots - len(xs)) for xs in guides.xs], dtype=float),
            enabled=enabled,
            y_m=np.array(guides.ys, dtype=float),
            feed_x_m=np.full(len(guides.ys), guides.feed_x_m, dtype=float),
            height_m=float(guides.height_m),
            wavelength_m=SPEED_OF_LIGHT_M_S / self.radio.carrier_hz,
            effective_index=float(guides.effective_index),
            loss_db_per_m=float(guides.loss_db_per_m),
        )

    def wiring(self) -> list[tuple[list[int], BoardSpec]]:
        """Each board's waveguides and description. A rig that lists no boards has one that drives them all."""
        return [self._wire(index, board) for index, board in enumerate(self.boards or [Board()])]

    def _wire(self, index: int, board: Board) -> tuple[list[int], BoardSpec]:
        name, xs = f"Board {index}", self.waveguides.xs
        guides = board.waveguides or list(range(len(xs)))
        if max(guides) >= len(xs):
            raise ValueError(f"{name} drives waveguide {max(guides)}. The rig has 0 to {len(xs) - 1}")

        def each(key: str, value: Any) -> tuple[Any, ...]:
            if isinstance(value, list) and len(value) != len(guides):
                raise ValueError(f"{name} has {len(value)} {key} for {len(guides)} waveguides. Give one each")
            return tuple(value) if isinstance(value, list) else (value,) * len(guides)

        return guides, BoardSpec(
            slot_x_m=tuple(tuple(xs[m]) for m in guides),
            name=name,
            axes=each("axes", board.axes) if board.axes else tuple("XYZABCUVW"[: len(guides)]),
            offset_m=each("offset_m", board.offset_m),
            direction=each("direction", board.direction),
            **board.model_dump(include={"driver", "port", "baud", "board_id", "options"}),
            **self.actuators.model_dump(),
        )

    @model_validator(mode="after")
    def _check_boards(self) -> Self:
        driven = [m for guides, _ in self.wiring() for m in guides]
        for m in range(len(self.waveguides.ys)):
            if driven.count(m) != 1:
                raise ValueError(f"[[boards]] name waveguide {m} {driven.count(m)} times. Give it to one board")
        ports = [board.port for board in self.boards if board.port]
        if len(set(ports)) < len(ports):
            raise ValueError("Two [[boards]] share a port. Give each its own")
        for index, board in enumerate(self.boards):
            if board.driver in ("serial", "grbl") and not board.port:
                raise ValueError(f'Board {index} has no port. Add port = "/dev/serial/by-id/..."')
            if board.driver == "grbl" and self.actuators.kind != "sliding":
                raise ValueError(f'Board {index} is a Grbl stage, which slides. Set [actuators] kind = "sliding"')
        return self


def load_network(path: Path) -> Rig:
    """A rig file's [network] on the default rig, so that no mistake elsewhere in the file stands in a stop's way."""
    return Rig._of_file(path, {"network": read_toml(path).get("network", {})})
