"""Makes the CURVE keys of a daemon and its clients, as ZeroMQ certificates."""

import os
import re
from pathlib import Path

import zmq

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.net.endpoints import ALLOWED, CLIENT_SECRET, DAEMON_PUBLIC, DAEMON_SECRET, read_key


def make_keys(folder: Path) -> bool:
    """The daemon's keys, and those of the clients on its own machine. False if they are there already."""
    if (folder / DAEMON_SECRET).exists():
        return False
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} holds something else. Name a new folder for the keys.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / ALLOWED).mkdir()
    _write_pair(folder / ALLOWED / "local.key", folder / CLIENT_SECRET)
    _write_pair(folder / DAEMON_PUBLIC, folder / DAEMON_SECRET)
    return True


def add_client(folder: Path, name: str) -> Path:
    """Allow a new key, and return the folder to copy to that client's machine."""
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        raise InputError(f'"{printable(name)}" cannot name a client. Use letters, digits, - and _.')
    allowed, own = folder / ALLOWED / f"{name}.key", folder / name
    if allowed.exists() or own.exists():
        raise InputError(f"{allowed if allowed.exists() else own} exists. Choose another name, or remove it first.")
    daemon, _ = read_key(folder / DAEMON_PUBLIC, secret=False)
    own.mkdir(mode=0o700)
    _write(own / DAEMON_PUBLIC, daemon)
    _write_pair(allowed, own / CLIENT_SECRET)
    return own


def _write_pair(public_path: Path, secret_path: Path) -> None:
    public, secret = zmq.curve_keypair()
    _write(secret_path, public, secret)
    _write(public_path, public)


def _write(path: Path, public: bytes, secret: bytes = b"") -> None:
    """pyzmq's own writer would leave a secret readable until its mode was changed."""
    lines = [b"metadata", b"curve", b'    public-key = "%s"' % public]
    if secret:
        lines.append(b'    secret-key = "%s"' % secret)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o644), "wb") as file:
        file.write(b"\n".join(lines) + b"\n")
