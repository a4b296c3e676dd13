"""The part of state that says what each source sends."""

from typing import Literal

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

Kind = Literal["positions", "csi", "result", "unknown"]


@with_config(ConfigDict(use_attribute_docstrings=True))
class SourceState(TypedDict):
    """One type of message from one source. It is listed until it has been silent for a minute."""

    source: str | None
    """Null for all the senders that give no name. Past 32 entries, further sources are pooled as "*"."""
    type: Kind
    """Unknown is for rejected messages that show no type."""
    updates: int
    """Accepted."""
    rejected: int
    lost_fixes: int
    """Users who were reported with no position."""
    users: int
    """Reported in the last second or so."""
    rate_hz: float
    """Of accepted updates, over the last few seconds."""
    silent_s: float
    """Since its latest message."""
    late_ms: float | None
    """From t to its arrival, at the median. Null with no t, or one that is over 10 s from state's t."""
    jitter_ms: float | None
    """How much later than its quickest recent update the slowest came, on any clock. Null with no t."""
    last_rejection: str | None
