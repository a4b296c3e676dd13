"""[control]: the policy and the loop's timing. A lab's own policy is only text here, and is never imported."""

import re
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import Field, model_validator

from pinchloop.controller.config.section import Index, Section
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable

PolicyName = Literal["adaptive", "tiered", "cas", "greedy", "beam", "exact", "parked"]
BUILT_IN_POLICIES: tuple[str, ...] = get_args(PolicyName)
_OWN_FORMS = '"file.py:name" or "package.module:name"'


def is_own_policy(text: str) -> bool:
    """Whether it has the form file.py:name or package.module:name."""
    place, _, name = text.rpartition(":")
    is_place = place.endswith(".py") or all(part.isidentifier() for part in place.split("."))
    return is_place and name.isidentifier() and text.isprintable()


class Control(Section):
    policy: PolicyName | str = "adaptive"
    """A built-in name, a name from `policies`, file.py:name (relative to the rig file) or package.module:name."""
    policies: dict[str, str] = Field(default={})
    """The lab's own policies, as name = "file.py:name". A `policy` command may choose among them."""
    auto_sound: bool | None = None
    """Whether to sound unasked when it should pay. By default adaptive and a lab's own policy do, the paper's
    searches only for users with no position, and parked never."""
    deadline_ms: float = Field(default=2, gt=0, le=60_000)
    beam_width: int = Field(default=8, ge=1, le=limits.MAX_BEAM_WIDTH)
    cpu: Index | None = None
    """Pin the loop to this core."""
    realtime_priority: int | None = Field(default=None, ge=1, le=99)
    """Run the loop at this SCHED_FIFO priority."""
    busy_wait: bool = True
    """Stay awake between updates that come under 3 ms apart, at the cost of a core. Never at real-time priority."""

    def resolve(self, name: str) -> str:
        """What a `policy` command's name stands for: a built-in name, file.py:name or package.module:name.

        It only chooses among what the rig file holds. Raises `InputError` for anything else.
        """
        known = {built_in: built_in for built_in in BUILT_IN_POLICIES} | self.policies
        first = known.get(self.policy, self.policy)
        known.setdefault(self.policy.rpartition(":")[2], first)
        if name != self.policy and name not in known:
            raise InputError(
                f'name: there is no policy "{printable(name)}". Choose from {", ".join(known)}, '
                "or list your own in the rig file, under [control] policies."
            )
        return known.get(name, first)

    def beside(self, folder: Path) -> dict[str, Any]:
        """The keys that change when policies' files are looked for in `folder`."""

        def placed(text: str) -> str:
            place, _, name = text.rpartition(":")
            return f"{folder / Path(place).expanduser()}:{name}" if place.endswith(".py") else text

        keys = {"policy": placed(self.policy), "policies": {name: placed(own) for name, own in self.policies.items()}}
        return {key: value for key, value in keys.items() if value != getattr(self, key)}

    @model_validator(mode="after")
    def _check_policies(self) -> Self:
        for name, own in self.policies.items():
            if name in BUILT_IN_POLICIES or not re.fullmatch(r"\w[\w-]{0,63}", name):
                raise ValueError(
                    f'policies cannot have one named "{printable(name)}". '
                    "Use letters, digits, - and _, and no built-in policy's name"
                )
            if not is_own_policy(own):
                raise ValueError(f'policies has {name} = "{printable(own)}". Write {_OWN_FORMS}')
        names = [*BUILT_IN_POLICIES, *self.policies]
        if self.policy not in names and not is_own_policy(self.policy):
            raise ValueError(
                f"policy has {printable(repr(self.policy))}. "
                f"It should be {', '.join(map(repr, names))}, or your own, as {_OWN_FORMS}"
            )
        return self
