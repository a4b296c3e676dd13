"""The rig: its keys, its file and its geometry."""
