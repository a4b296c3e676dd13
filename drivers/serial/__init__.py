"""The host's end of firmware_protocol.md."""
