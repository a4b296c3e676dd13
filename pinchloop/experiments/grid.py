"""A sweep's runs: every trace under every setting of the varied keys, with every policy and seed."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pinchloop.controller.config.control import BUILT_IN_POLICIES
from pinchloop.controller.config.overrides import read_value, split, with_keys
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces import Trace

_MOST_RUNS = 100_000
_OWN_FLAGS = {"control.policy": "--policy", "emulator.seed": "--seeds"}

Figures = dict[str, Any]
"""A replay's summary."""


@dataclass(frozen=True, eq=False)
class Case:
    """One run."""

    labels: dict[str, str]
    """Its row's first cells: trace, each varied key, policy and seed."""
    rig: Rig
    digest: str
    """Of all that its figures follow from, so that a row is never taken up for another run."""


def varied(options: Sequence[str]) -> dict[str, list[Any]]:
    """The values that each KEY=a,b gives. A value may be a list, in brackets."""
    keys: dict[str, list[Any]] = {}
    for key, text in (split(option, "--vary") for option in options):
        if key in _OWN_FLAGS:
            raise InputError(f"--vary cannot take {key}. Use {_OWN_FLAGS[key]}.")
        if key in keys:
            raise InputError(f"--vary has {printable(key)} twice. Give all of its values at once, with commas.")
        values = read_value(f"[{text}]")
        if not isinstance(values, list):
            values = [read_value(part.strip()) for part in text.split(",")]
        keys[key] = [value for index, value in enumerate(values) if value not in values[:index]]
    return keys


def cases(
    traces: Mapping[str, tuple[Trace, Rig]], keys: Mapping[str, list[Any]], policies: Sequence[str], seeds: int
) -> list[Case]:
    """With no `policies`, each rig's own. Seeds count up from the rig's. A bad rig raises `InputError`."""
    found = list(itertools.islice(_cases(traces, keys, policies, seeds), _MOST_RUNS + 1))
    if len(found) > _MOST_RUNS:
        raise InputError(f"The grid has over {_MOST_RUNS:,} runs. Vary less, or use fewer seeds.")
    return found


def _cases(
    traces: Mapping[str, tuple[Trace, Rig]], keys: Mapping[str, list[Any]], policies: Sequence[str], seeds: int
) -> Iterator[Case]:
    release, code_digest = version("pinchloop"), cache(_code_digest)
    for name, (trace, base) in traces.items():
        content = _trace_digest(trace)
        for values in itertools.product(*keys.values()):
            setting = dict(zip(keys, values, strict=True))
            rig = with_keys(base, setting, "--vary")
            cells = {key: value if isinstance(value, str) else json.dumps(value) for key, value in setting.items()}
            first = rig.emulator.seed
            for seed, policy in itertools.product(range(first, first + seeds), policies or [rig.control.policy]):
                one = rig.replace(control={"policy": policy}, emulator={"seed": seed})
                code = code_digest(one.control.resolve(policy))
                sections = one.model_dump(exclude={"network": True, "control": {"policy", "policies"}})
                digest = hashlib.sha256(repr((release, content, code, sections)).encode()).hexdigest()[:12]
                one = one.replace(control=one.control.beside(Path.cwd()))  # a worker may be in another folder
                yield Case({"trace": name, **cells, "policy": policy, "seed": str(seed)}, one, digest)


def _trace_digest(trace: Trace) -> str:
    digest = hashlib.sha256(repr(trace.users).encode())
    for array in (trace.t_s, trace.user, trace.position_m):
        digest.update(array.tobytes())
    for t_s, csi in trace.csi:
        digest.update(repr((t_s, csi.users, csi.slots, csi.source)).encode() + csi.gain.tobytes())
        digest.update(b"" if csi.noise_var is None else csi.noise_var.tobytes())
    return digest.hexdigest()


def _code_digest(policy: str) -> str:
    """It reads the file that holds a lab's policy, and imports nothing."""
    if policy in BUILT_IN_POLICIES:
        return policy
    place, _, name = policy.rpartition(":")
    file = place if place.endswith(".py") else _module_file(place)
    try:
        return hashlib.sha256(Path(file).expanduser().read_bytes()).hexdigest() + name if file else policy
    except OSError as error:
        raise InputError(f"The policy's file {printable(file, 200)} cannot be read: {error.strerror}.") from None


def _module_file(module: str) -> str | None:
    file, folders = None, None
    for part in module.split("."):
        if (spec := PathFinder.find_spec(part, folders)) is None:
            return None
        file, folders = spec.origin, list(spec.submodule_search_locations or ())
    return file


def play(rig: Rig, trace: Trace) -> Figures | str:
    """What a worker does for one run: its figures, or else why it failed."""
    from pinchloop.sim.replay.engine import replay

    try:
        return asdict(replay(rig, trace))
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
