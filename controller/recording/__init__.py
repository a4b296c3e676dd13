"""Recordings: every event of a run in an MCAP file, from which its decisions can be made again."""

from pinchloop.controller.recording.reader import Event, Recording, read_updates
from pinchloop.controller.recording.writer import Recorder

__all__ = ["Event", "Recorder", "Recording", "read_updates"]
