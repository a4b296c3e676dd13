"""What made a recording. The same events give the same decisions only where all of it is the same."""

import hashlib
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pinchloop import controller
from pinchloop.controller.inputs.errors import printable
from pinchloop.drivers import interface

_UNDECIDING = ("daemon", "net")  # all that these rooms tell the loop is in the recording


@cache
def origin() -> dict[str, str]:
    """Of this process."""
    import numba
    from llvmlite import binding

    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return {
        "code": _code(),
        "python": platform.python_version(),
        "numba": version("numba"),
        "numpy": version("numpy"),
        "cpu": f"{numba.config.CPU_NAME or binding.get_host_cpu_name()} {_digest(features.encode())[:8]}",
        "system": " ".join([platform.system(), *platform.libc_ver()]).strip(),  # its mathematics library rounds too
    }


def changes(recorded: Mapping[str, str]) -> list[str]:
    """How a recording's origin differs from this process's, in words."""
    if "code" not in recorded:
        return [f"pinchloop {printable(recorded.get('release'))} did not record its code or its CPU"]
    return [
        f"its {key} was {printable(recorded.get(key))}, and this is {ours}"
        for key, ours in origin().items()
        if recorded.get(key) != ours
    ]


def _code() -> str:
    """A digest of the source that decides. Two checkouts of one release may differ, so its number is not enough."""
    parts = []
    for package in (controller, interface):
        root = Path(package.__path__[0])
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("[!.]*.py")):
            if name.partition("/")[0] not in _UNDECIDING:
                parts += [name.encode(), (root / name).read_bytes().replace(b"\r\n", b"\n")]
    return _digest(b"\0".join(parts))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
