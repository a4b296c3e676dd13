"""The stages of the adaptive policy's round, and what leads from one to the next.

    ┌─▶ RESTING ──plan begun──▶ PLANNING
    │      │                       │
    │   options                 options
    │      ▼                       │
    ├── CHOOSING ◀─────────────────┘
    │      │
    │   judge begun
    │      ▼
    │   JUDGING ──verdict──▶ JUDGED
    └──chosen──────────────────┘

PLANNING and JUDGING wait for a job of their own, and CHOOSING for someone else's if the judge does not fit the
deadline. Only the job's end wakes them, so no stage waits on a time that has passed. A reset leads to RESTING.
"""

from enum import Enum, auto


class Stage(Enum):
    RESTING = auto()
    PLANNING = auto()
    CHOOSING = auto()
    JUDGING = auto()
    JUDGED = auto()


class Event(Enum):
    PLAN_BEGUN = auto()
    OPTIONS = auto()
    JUDGE_BEGUN = auto()
    VERDICT = auto()
    CHOSEN = auto()


NEXT = {
    (Stage.RESTING, Event.PLAN_BEGUN): Stage.PLANNING,
    (Stage.RESTING, Event.OPTIONS): Stage.CHOOSING,
    (Stage.PLANNING, Event.OPTIONS): Stage.CHOOSING,
    (Stage.CHOOSING, Event.OPTIONS): Stage.CHOOSING,
    (Stage.CHOOSING, Event.CHOSEN): Stage.RESTING,
    (Stage.CHOOSING, Event.JUDGE_BEGUN): Stage.JUDGING,
    (Stage.JUDGING, Event.VERDICT): Stage.JUDGED,
    (Stage.JUDGED, Event.CHOSEN): Stage.RESTING,
}
