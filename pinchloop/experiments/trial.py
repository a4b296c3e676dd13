"""Alternates policies on a running daemon in randomised blocks, and sums up what the lab measured meanwhile."""

import itertools
import random
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.messages.state import State
from pinchloop.experiments.intervals import interval

_HOLDS = {"stopped": "The rig is stopped", "manual": "The pinches are held where `move` put them"}


class Daemon(Protocol):
    """As much of a `Client` as a trial needs. The trial's only clock is state's."""

    def state(self) -> State: ...

    def set_policy(self, name: str) -> State: ...


class Disturbed(Exception):
    """The trial cannot go on. Its finished blocks stand."""


@dataclass(frozen=True)
class Block:
    round: int
    policy: str
    start_t: float
    """Unix seconds, once it had settled."""
    end_t: float
    values: dict[str, float]
    """The mean of the results that came in between, by name."""
    problems: list[str]
    """The first few that state gave in between."""


def check_free(state: State) -> None:
    if state["status"] in _HOLDS:
        raise Disturbed(f"{_HOLDS[state['status']]}, and a trial never overrides that. Send resume when it is safe.")


class Trial:
    """Each round gives every policy one block, in a random order, so that a drifting room favours none."""

    def __init__(self, policies: Sequence[str], block_s: float, settle_s: float, rounds: int, seed: int) -> None:
        if not 0 < block_s < 1e6 or not 0 <= settle_s < block_s:
            raise InputError(
                f"A block of {block_s:g} s cannot leave out its first {settle_s:g} s. "
                "Give --block-s over 0, and --settle-s from 0 to less than that."
            )
        self._policies, self._block_s, self._settle_s = list(policies), block_s, settle_s
        self._rounds, self._seed = rounds, seed
        self.blocks: list[Block] = []

    def run(self, daemon: Daemon, progress: Callable[[int], None] = lambda _: None) -> None:
        """Raises `Disturbed`. It leaves the last block's policy in force."""
        rng = random.Random(self._seed)
        for index in range(self._rounds):
            for policy in rng.sample(self._policies, len(self._policies)):
                self.blocks.append(self._block(daemon, index, policy))
                progress(len(self.blocks))

    def _block(self, daemon: Daemon, index: int, policy: str) -> Block:
        begun = daemon.set_policy(policy)
        first, _ = _follow(daemon, begun, begun["t"] + self._settle_s)
        last, problems = _follow(daemon, first, begun["t"] + self._block_s)
        values = {}
        for name, after in last["results"].items():
            before = first["results"].get(name)
            if count := after["count"] - (before["count"] if before else 0):
                values[name] = (after["sum"] - (before["sum"] if before else 0)) / count
        return Block(index, policy, first["t"], last["t"], values, problems)

    def summary(self) -> dict[str, Any]:
        """What `trial --json` prints. A difference is over the rounds in which both policies had the value."""
        names = list(dict.fromkeys(name for block in self.blocks for name in block.values))

        def by_round(policy: str, name: str) -> dict[int, float]:
            return {b.round: b.values[name] for b in self.blocks if b.policy == policy and name in b.values}

        def paired(one: dict[int, float], other: dict[int, float]) -> list[float]:
            return [value - other[index] for index, value in one.items() if index in other]

        return {
            "policies": {
                policy: _estimates({name: list(by_round(policy, name).values()) for name in names})
                for policy in self._policies
            },
            "differences": {
                f"{later} - {earlier}": _estimates(
                    {name: paired(by_round(later, name), by_round(earlier, name)) for name in names}
                )
                for earlier, later in itertools.combinations(self._policies, 2)
            },
            "blocks": list(map(asdict, self.blocks)),
            "seed": self._seed,
        }


def _estimates(values: dict[str, list[float]]) -> dict[str, dict[str, float | None]]:
    keys = "mean", "low", "high", "blocks"
    return {name: dict(zip(keys, interval(each), strict=True)) for name, each in values.items() if each}


def _follow(daemon: Daemon, state: State, until_t: float) -> tuple[State, list[str]]:
    """The first state from `until_t` on, and the problems on the way to it."""
    problems: list[str] = []
    check_free(state)
    while state["t"] < until_t:
        newer = daemon.state()
        if newer["t"] <= state["t"]:  # it was on its way when the policy was set
            continue
        check_free(newer)
        if any(newer["counters"][key] < state["counters"][key] for key in ("updates", "decisions")):
            raise Disturbed("The daemon was started anew.")
        if newer["policy"] != state["policy"]:
            raise Disturbed(f'Someone else changed the policy to "{printable(newer["policy"])}".')
        problems = list(dict.fromkeys(problems + newer["problems"]))[:5]
        state = newer
    return state, problems
