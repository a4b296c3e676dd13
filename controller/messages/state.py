"""What the daemon publishes. Later releases may add fields; none is removed or changes its meaning."""

from typing import Literal, NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from pinchloop.controller.messages.sources import SourceState

Slots = list[int | None]
Status = Literal["stopped", "waiting", "manual", "sounding", "degraded", "idle", "running"]
Source = Literal["csi", "model", "mixed"]
Stage = Literal["intake", "search", "command"]

_documented = with_config(ConfigDict(use_attribute_docstrings=True))


@_documented
class UserState(TypedDict):
    """Where a user is believed to be. The position is null for one known from CSI alone."""

    id: str | int
    x: float | None
    y: float | None
    z: float | None
    sigma_m: float | None
    followed: bool | None
    """Whether a steered user's phase is predicted well enough to weight it. Null unless transmitters are steered."""


@_documented
class Transmit(TypedDict):
    """At time τ, a user multiplies its value by (re + j·im)·exp(j·2π·offset_hz·(τ − t)). Others send unweighted."""

    t: float
    """On the clock of the CSI's t, as τ is."""
    users: list[str | int]
    re: list[float]
    im: list[float]
    offset_hz: list[float]


@_documented
class Combiner(TypedDict):
    """The weights w, one per waveguide. The estimate of the users' sum is wᴴ·y/σ."""

    re: list[float]
    im: list[float]
    slots: Slots
    """The confirmed slots that it is for. A waveguide with null has weight zero."""
    users: list[str | int]
    source: Source
    """Fresh CSI, the model averaged over its uncertainty, or some of each."""
    mse: float
    """The MSE to expect from these weights."""


@_documented
class Tally(TypedDict):
    """One of the lab's measured values, since the daemon began. Two states give its mean over the time between."""

    latest: float
    count: int
    sum: float


@_documented
class Mark(TypedDict):
    t: float
    """When it came, on the clock of state's t."""
    label: str
    count: int
    """How many marks there have been."""


@_documented
class BoardState(TypedDict):
    name: str
    waveguides: list[int]
    online: bool
    stopped: bool
    """The board confirms a latched stop."""
    problem: str | None
    """What is wrong, and what to do about it."""


@_documented
class Timings(TypedDict):
    """Of the latest decision, from when its oldest update was read. All are zero in a replay."""

    intake_ms: float
    search_ms: float
    command_ms: float
    total_ms: float
    deadline_ms: float
    late_stage: Stage | None
    """The longest stage of the latest decision that missed its deadline; null if none has."""


@_documented
class Counters(TypedDict):
    updates: int
    """Accepted."""
    rejected: int
    """Bad updates and bad commands."""
    overflowed: int
    """Updates dropped unread, because more came than could be read."""
    decisions: int
    missed_deadlines: int
    wild_fixes: int
    """Positions too far off their user's track to believe."""
    recording_dropped: int


@_documented
class State(TypedDict):
    """Sent after every decision and board change, and at least ten times a second."""

    version: Literal[1]
    t: float
    """Unix seconds; in a replay, seconds from the trace's first sample."""
    seq: int | None
    """Of the newest update used."""
    status: Status
    """The first that holds: stopped; waiting (no board answers); manual (after move, until resume); sounding;
    degraded (a board, waveguide or slot has failed); idle (no users); running."""
    problems: list[str]
    """Everything that is wrong just now, each with its cure."""
    policy: str
    """The one in use, by a name that the policy command takes."""
    method: str | None
    """What chose the target: a search's name, or planned, parked, own, manual or sounding."""
    optimal: bool
    """The target is the proven optimum of the channel that was searched."""
    users: list[UserState]
    target: Slots
    """Null for a pinch that has no orders."""
    actual: Slots
    """The slots that the boards confirm; null for a pinch that moves or is unknown."""
    pinch_x_m: list[float | None]
    """Where each pinch is believed to be, in transit too: an estimate, unlike actual. Null if there is none."""
    mse: float | None
    """The minimum MSE to expect, over what is uncertain. Null with no users."""
    mse_source: Source | None
    """Whether mse is measured (csi), predicted (model) or some of each."""
    mse_parked: float | None
    """The same expectation for parked pinches, refreshed ten times a second."""
    mse_fixed_array: float | None
    """The same for a fixed half-wavelength array. Null while some user has no position."""
    combiner: Combiner | None
    transmit: Transmit | None
    """The weights for the users to apply. Null unless transmitters are steered."""
    sources: list[SourceState]
    """Each sender of updates that was heard in the last minute."""
    results: dict[str, Tally]
    """What result messages have brought, by name."""
    mark: Mark | None
    """The latest."""
    boards: list[BoardState]
    failed_waveguides: list[int]
    """Those that would not obey a move: offline, faulted, unhomed or homing."""
    failed_slots: list[tuple[int, int]]
    """Each [waveguide, slot]."""
    timings: Timings
    counters: Counters


@_documented
class Reply(TypedDict):
    """The answer to a command."""

    ok: bool
    state: NotRequired[State]
    """If ok: the state just after the command."""
    error: NotRequired[str]
    """If not: the cause and the cure."""
