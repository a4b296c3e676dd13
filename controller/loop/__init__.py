"""The control loop, with no clock and no I/O, and what joins it to boards."""
