"""Finds the driver that a rig file names, and how its board is."""
