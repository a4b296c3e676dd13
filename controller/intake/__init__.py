"""Watches what comes in: what each source sends, and whether it can be what its sender meant."""
