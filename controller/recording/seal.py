"""Proof that a stored condition is this user's own.

A condition holds no code. But compiled kernels trust the sizes and indices in it, so a forged one could corrupt memory.
"""

import hmac
import os
import secrets
from contextlib import suppress

from platformdirs import user_state_path

_KEY_BYTES = 32


def key(create: bool = False) -> bytes | None:
    """None where it cannot be kept or read."""
    path = user_state_path("pinchloop") / "recording.key"
    if create:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(secrets.token_bytes(_KEY_BYTES))
    with suppress(OSError):
        if len(secret := path.read_bytes()) == _KEY_BYTES:
            return secret
    return None


def sign(secret: bytes | None, data: bytes | memoryview) -> str:
    return hmac.new(secret, data, "sha256").hexdigest() if secret else ""


def is_ours(data: bytes, signature: str) -> bool:
    return bool(signature) and hmac.compare_digest(sign(key(), data).encode(), signature.encode())
