"""Logs go to stderr, as plain lines or JSON."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import QueueHandler
from queue import Full, Queue


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        return json.dumps({"time": stamp, "level": record.levelname.lower(), "message": super().format(record)})


class PlainFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return level + super().format(record)


def configure(as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if as_json else PlainFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("pinchloop").setLevel(logging.INFO)


class _Handover(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(Full):
            super().enqueue(record)


@contextmanager
def off_this_thread() -> Iterator[None]:
    """Write logs from another thread, so that a stuck terminal or pipe loses lines but holds nothing up."""
    root = logging.getLogger()
    handlers, records = root.handlers, Queue[logging.LogRecord | None](1000)

    def write() -> None:
        for record in iter(records.get, None):
            for handler in handlers:
                handler.emit(record)

    writer = threading.Thread(target=write, name="logs", daemon=True)
    writer.start()
    root.handlers = [_Handover(records)]
    try:
        yield
    finally:
        root.handlers = handlers
        with suppress(Full):
            records.put_nowait(None)
        writer.join(0.1)
