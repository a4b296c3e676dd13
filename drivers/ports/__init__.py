"""Carries any link over a serial port or a socket."""
