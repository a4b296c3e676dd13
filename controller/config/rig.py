"""The rig: every key of the rig file, with its default and its range."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, JsonValue, ValidationError, model_validator

from pinchloop.controller.config.control import Control as Control
from pinchloop.controller.config.geometry import SPEED_OF_LIGHT_M_S, Geometry
from pinchloop.controller.config.rig_file import explain, read_toml
from pinchloop.controller.config.section import Coordinate, Dbm, Index, Section
from pinchloop.controller.config.tracking import Tracking as Tracking
from pinchloop.controller.config.waveguides import Waveguides
from pinchloop.controller.inputs.errors import InputError
from pinchloop.drivers.interface.board import BoardSpec, Kind

Transmitters = Literal["locked", "free", "steered"]


class Radio(Section):
    carrier_hz: float = Field(default=28e9, ge=1e6, le=1e13)
    noise_dbm: Dbm = -90
    user_power_dbm: Dbm = 0
    transmitters: Transmitters = "locked"
    """locked: the users share one phase. free: each has its own oscillator. steered: and applies our weight."""
    feedback_delay_s: float = Field(default=0.005, ge=0, le=10)
    """Steered: from a CSI's t until the users apply the weights that follow from it."""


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


class Network(Section):
    updates: str = "tcp://127.0.0.1:5555"
    state: str = "tcp://127.0.0.1:5556"
    commands: str = "tcp://127.0.0.1:5557"
    updates_connect: list[str] = Field(default=[])
    """Sources that bind, for the daemon to dial."""
    updates_udp: str | None = None
    """Also take updates as datagrams here, such as udp://127.0.0.1:5558. UDP has no keys."""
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
    options: dict[str, JsonValue] = Field(default={})
    """Settings for a third-party driver."""


class Emulator(Section):
    tracker_hz: float = Field(default=20, ge=0, le=100_000)
    """0 for no tracker."""
    tracker_noise_m: float = Field(default=0.05, ge=0, le=100)
    tracker_delay_s: float = Field(default=0.02, ge=0, le=60)
    receiver: Literal["none", "active", "full"] = "none"
    receiver_hz: float = Field(default=200, gt=0, le=100_000)
    pilot_symbols: int = Field(default=64, ge=1)
    result_hz: float = Field(default=0, ge=0, le=100)
    """How often the live emulated lab sends its true MSE as a result message. 0 for never."""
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
    boards: list[Board] = Field(default=[])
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
        folder, changes = Path(path).parent, {}
        if control := rig.control.beside(folder):
            changes["control"] = control
        if rig.network.keys is not None:
            changes["network"] = {"keys": str(folder / Path(rig.network.keys).expanduser())}
        return rig.replace(**changes) if changes else rig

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
