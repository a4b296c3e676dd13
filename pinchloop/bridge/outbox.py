"""Holds what is yet to be sent: only the newest of each user, and only while it is fresh."""

import json
from collections.abc import Callable, Hashable
from itertools import groupby

from pinchloop.bridge.translator import Message
from pinchloop.controller.inputs import limits
from pinchloop.sim.traces.reading.fixes import Fix

FRESH_S = 0.5
_DISORDER_NS = 10**9  # a longer step back is a new clock
_MOST_HELD = 4 * limits.MAX_USERS


class Outbox:
    def __init__(self, source: str) -> None:
        self._source = source
        self._held: dict[Hashable, tuple[float, Fix | Message]] = {}
        self._sent_ns: dict[str, int] = {}
        self._newest_ns: int | None = None
        self._seq = 0
        self.dropped = 0
        """How many were overtaken, or went stale."""

    def add(self, item: Fix | Message, now_s: float) -> None:
        key = item.user if isinstance(item, Fix) else _subject(item)
        held = self._held.get(key, (0, None))[1]
        if isinstance(item, Fix) and _is_behind(
            item.t_ns, held.t_ns if isinstance(held, Fix) else self._sent_ns.get(item.user)
        ):
            self.dropped += 1
            return
        if held is not None or len(self._held) >= _MOST_HELD:
            del self._held[next(iter(self._held)) if held is None else key]
            self.dropped += 1
        self._held[key] = now_s, item

    def expire(self, now_s: float) -> None:
        fresh = {key: held for key, held in self._held.items() if now_s - held[0] <= FRESH_S}
        self.dropped += len(self._held) - len(fresh)
        self._held = fresh

    def flush(self, send: Callable[[bytes], None]) -> bool:
        """Whether there was anything to send. What `send` raises on stays held."""
        held = bool(self._held)
        fixes = sorted(
            (item for _, item in self._held.values() if isinstance(item, Fix)), key=lambda fix: fix.t_ns or 0
        )
        for t_ns, together in groupby(fixes, key=lambda fix: fix.t_ns):
            group = list(together)
            for first in range(0, len(group), limits.MAX_USERS):
                self._send_fixes(send, t_ns, group[first : first + limits.MAX_USERS])
        for key, (_, message) in list(self._held.items()):
            if not isinstance(message, Fix):
                send(json.dumps(message | {"source": message.get("source") or self._source}).encode())
                del self._held[key]
        return held

    def _send_fixes(self, send: Callable[[bytes], None], t_ns: int | None, fixes: list[Fix]) -> None:
        users = [{"id": fix.user, **dict(zip("xyz", fix.position, strict=False))} for fix in fixes]
        message = {"type": "positions", "source": self._source, "seq": self._seq + 1, "users": users}
        # The daemon drops an update that is older than its source's last, and tags do not always report in order.
        stamp_ns = self._newest_ns if _is_behind(t_ns, self._newest_ns) else t_ns
        send(json.dumps(message if stamp_ns is None else message | {"t": stamp_ns / 10**9}).encode())
        self._seq, self._newest_ns = self._seq + 1, stamp_ns
        if len(self._sent_ns) > _MOST_HELD:
            self._sent_ns.clear()
        for fix in fixes:
            del self._held[fix.user]
            if t_ns is not None:
                self._sent_ns[fix.user] = t_ns


def _is_behind(t_ns: int | None, other_ns: int | None) -> bool:
    return t_ns is not None and other_ns is not None and 0 < other_ns - t_ns < _DISORDER_NS


def _subject(message: Message) -> Hashable:
    """Of two messages on one subject, the newer says it all. Every result counts."""
    if message["type"] == "result":
        return object()
    users = message["users"] if isinstance(message["users"], list) else [message["users"]]
    about = [
        (user.get("id"), sorted(user), user.get("x") is None) if isinstance(user, dict) else user for user in users
    ]
    return (repr([about, *map(message.get, ("type", "source", "slots", "gone"))]),)
