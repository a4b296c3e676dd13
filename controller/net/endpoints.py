"""Who may reach the daemon: loopback by default, and elsewhere only those with an allowed CURVE key."""

import ipaddress
import re
from pathlib import Path

import zmq

from pinchloop.controller.config.rig import Network
from pinchloop.controller.inputs.errors import InputError, printable

DAEMON_PUBLIC, DAEMON_SECRET, CLIENT_SECRET, ALLOWED = "daemon.key", "daemon.key_secret", "client.key_secret", "allowed"
_TCP = re.compile(r"tcp://(?P<host>[^;]+):(?P<port>\*|\d{1,5})")
_UDP = re.compile(r"udp://(?P<host>[^;/]*):(?P<port>\d{1,5})")
PATIENCE_MS = 3000
"""A peer that is silent for this long is dialled again."""


def split(endpoint: str) -> tuple[str | None, str]:
    """A TCP endpoint's host and port; for an IPC endpoint, None and its path."""
    if endpoint.startswith("ipc://") and endpoint.isprintable():
        return None, endpoint.removeprefix("ipc://")
    match = _TCP.fullmatch(endpoint)
    if not match or not endpoint.isprintable() or int(match["port"].replace("*", "0")) > 65535:
        raise InputError(f'[network] has the endpoint "{printable(endpoint)}". Write tcp://HOST:PORT or ipc://PATH.')
    return "127.0.0.1" if match["host"] == "localhost" else match["host"], match["port"]


def split_udp(endpoint: str) -> tuple[str, int]:
    """Its host and port. With no host, it is on loopback."""
    match = _UDP.fullmatch(endpoint)
    if not match or not endpoint.isprintable() or int(match["port"]) > 65535:
        raise InputError(f'[network] updates_udp is "{printable(endpoint)}". Write udp://127.0.0.1:PORT.')
    host = match["host"].strip("[]")
    return {"": "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), int(match["port"])


def bind_address(endpoint: str) -> str:
    host, port = split(endpoint)
    return endpoint if host is None else f"tcp://{host}:{port}"


def dial_address(endpoint: str) -> str:
    """Where a client on the daemon's own machine finds an endpoint that it binds."""
    host, port = split(endpoint)
    if host is None:
        return endpoint
    if port in ("*", "0"):
        raise InputError(f"[network] leaves the port of {endpoint} to chance. Give the port that the daemon printed.")
    return f"tcp://{'127.0.0.1' if host in ('*', '0.0.0.0', '[::]', 'lo') else host}:{port}"


def check_exposure(network: Network) -> None:
    """Refuse to let just anyone on the network move the rig."""
    for endpoint in network.updates_connect:
        dial_address(endpoint)
    for key in ("updates", "state", "commands"):
        endpoint = getattr(network, key)
        if not _is_local(split(endpoint)[0]) and network.keys is None and not network.allow_insecure:
            raise InputError(
                f"[network] {key} = {endpoint} is open to other machines, and there are no keys. "
                'Run `pinchloop keys` and set [network] keys = "keys", or bind to 127.0.0.1. '
                "On a network that you trust, allow_insecure = true does without."
            )
    if network.updates_udp is not None:
        is_local = _is_local(split_udp(network.updates_udp)[0])
        if (not is_local or network.keys is not None) and not network.allow_insecure:
            fault = "would let senders past the keys" if is_local else "is open to other machines"
            raise InputError(
                f"[network] updates_udp = {network.updates_udp} {fault}, and UDP has no keys. "
                f"{'Leave it out' if is_local else 'Bind to 127.0.0.1'}, or on a network that you trust, "
                "set allow_insecure = true."
            )


def _is_local(host: str | None) -> bool:
    try:
        return host in (None, "lo") or ipaddress.ip_address(str(host).strip("[]")).is_loopback
    except ValueError:
        return False


def new_socket(context: zmq.Context[zmq.Socket[bytes]], kind: int, *endpoints: str) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    socket.linger = 0
    socket.connect_timeout = socket.handshake_ivl = PATIENCE_MS  # or a dead peer would hold up the next try
    socket.ipv6 = any("[" in endpoint for endpoint in endpoints)
    return socket


def keep_alive(socket: zmq.Socket[bytes]) -> None:
    """Dial again when the peer stops answering. One that loses power closes nothing.

    Only for a socket that receives next to nothing: with heartbeats, libzmq 4.3 aborts the process after a socket's
    receive queue has been full.
    """
    socket.heartbeat_ivl, socket.heartbeat_timeout = PATIENCE_MS // 3, PATIENCE_MS


def read_key(path: Path, *, secret: bool) -> tuple[bytes, bytes]:
    """The public and the secret key of a ZeroMQ certificate. The second is empty unless `secret`."""
    from zmq.auth import load_certificate
    from zmq.utils import z85

    cure = "`pinchloop keys` makes the folder that [network] keys names."
    try:
        public, private = load_certificate(path)
        keys = (public, private or b"") if secret else (public,)
        if any(len(key) != 40 or len(z85.decode(key)) != 32 for key in keys):
            raise ValueError
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or 'no such file'}. {cure}") from None
    except Exception:  # pyzmq's parser and decoder raise all sorts
        raise InputError(f"{path} holds no {'secret ' * secret}key. {cure}") from None
    if secret and path.stat().st_mode & 0o077:
        raise InputError(f"{path} is secret, but others may read it. Run `chmod 600 {path}`.")
    return public, keys[-1] if secret else b""
