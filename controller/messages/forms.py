"""The plain form of each message that comes in. `habits` brings other spellings to it."""

from dataclasses import dataclass
from typing import Annotated, Literal, NotRequired

from pydantic import ConfigDict, Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from pinchloop.controller.config.section import Coordinate, Dbm, Index, Length
from pinchloop.controller.inputs import limits
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray

_STRICT = ConfigDict(strict=True, allow_inf_nan=False, use_attribute_docstrings=True)

Integer = Annotated[int, Field(ge=-(2**63), lt=2**64)]
Name = Annotated[str, Field(min_length=1, max_length=limits.MAX_ID_CHARACTERS)]
UserId = Name | Integer
CommandName = Literal["status", "stop", "resume", "home", "move", "sound", "mark", "policy"]
Stamp = Annotated[float, Field(ge=-1e19, le=1e19)]


@with_config(_STRICT)
class Position(TypedDict):
    id: UserId
    x: Coordinate
    y: Coordinate
    z: NotRequired[Coordinate | None]
    sigma_m: NotRequired[Length | None]
    """The error on each axis. The default is the rig's position_sigma_m."""
    power_dbm: NotRequired[Dbm | None]
    """Holds until an update gives another."""


@with_config(_STRICT)
class Positions(TypedDict):
    """Where users are. A user left out stays until `gone` or the timeout."""

    type: Literal["positions"]
    users: Annotated[list[Position], Field(max_length=limits.MAX_USERS, fail_fast=True)]
    seq: NotRequired[Integer | None]
    t: NotRequired[Stamp | None]
    """Seconds on the sender's clock."""
    source: NotRequired[Name | None]
    """Names the sender. Each has its own clock and seq."""
    gone: NotRequired[Annotated[list[UserId], Field(max_length=16 * limits.MAX_USERS, fail_fast=True)]]


class PartPositions(Positions):
    """A parsed update of which some users had no fix. They are not among `users`."""

    lost: list[str | int]


_Row = Annotated[list[float], Field(min_length=1, max_length=limits.MAX_USERS, fail_fast=True)]
_Rows = Annotated[list[_Row], Field(min_length=1, max_length=limits.MAX_SLOTS, fail_fast=True)]
_Table = Annotated[list[_Rows], Field(min_length=1, max_length=limits.MAX_WAVEGUIDES, fail_fast=True)]
_Variance = Annotated[float, Field(ge=1e-100, le=1e100)]
_Gains = Annotated[_Rows | _Table, Field(union_mode="left_to_right")]


@with_config(_STRICT)
class CsiMessage(TypedDict):
    """Measured gains g, before √P/σ: [M,K] at `slots`, or else the whole [M,L,K] table."""

    type: Literal["csi"]
    users: Annotated[list[UserId], Field(min_length=1, max_length=limits.MAX_USERS, fail_fast=True)]
    seq: NotRequired[Integer | None]
    t: NotRequired[Stamp | None]
    source: NotRequired[Name | None]
    noise_var: NotRequired[_Variance | Annotated[list[_Variance], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """The noise's variance per symbol, in the gains' units squared: one number, or one per waveguide.
    With it, the gains are as received, in any unit, power included."""
    slots: NotRequired[Annotated[list[Index | None], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """Where each pinch was; null for a waveguide that was not measured."""
    re: NotRequired[_Gains]
    im: NotRequired[_Gains]
    dtype: NotRequired[Literal["complex64", "complex128"]]
    """In place of re and im: a further frame holds the gains, little-endian, each re before its im."""
    order: NotRequired[Literal["row-major", "column-major"]]
    """Of the binary frame. The default is row-major, as in C and NumPy. MATLAB's is column-major."""


@with_config(_STRICT)
class Result(TypedDict):
    """What the lab itself measured, under any names. It is recorded and shown, and never steers."""

    type: Literal["result"]
    values: Annotated[dict[Name, Annotated[float, Field(ge=-1e100, le=1e100)]], Field(max_length=limits.MAX_RESULTS)]
    seq: NotRequired[Integer | None]
    t: NotRequired[Stamp | None]
    source: NotRequired[Name | None]


@with_config(_STRICT)
class Command(TypedDict):
    command: CommandName
    slots: NotRequired[Annotated[list[Index | None], Field(max_length=limits.MAX_WAVEGUIDES)] | None]
    """For move: one slot per waveguide, or null to leave one where it is."""
    label: NotRequired[Annotated[str, Field(min_length=1, max_length=limits.MAX_LABEL_CHARACTERS)]]
    """For mark: what happened just now."""
    name: NotRequired[Annotated[str, Field(min_length=1, max_length=limits.MAX_LABEL_CHARACTERS)]]
    """For policy: a built-in one, or one that the rig file lists."""


@dataclass(frozen=True, eq=False)
class Csi:
    """A checked CSI update."""

    users: list[str | int]
    gain: ComplexArray
    """[M, K] with slots, else [M, L, K]."""
    slots: list[int | None] | None = None
    seq: int | None = None
    t: float | None = None
    noise_var: FloatArray | None = None
    """[M]. With it, the gains are as received, and the table's entries are gain/√noise_var."""
    source: str | None = None


Update = Positions | Csi

MESSAGES: TypeAdapter[Positions | CsiMessage | Result] = TypeAdapter(
    Annotated[Positions | CsiMessage | Result, Field(discriminator="type")]
)
COMMANDS = TypeAdapter(Command)
