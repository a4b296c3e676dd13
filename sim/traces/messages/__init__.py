"""The daemon's own messages, as JSON Lines or in a recording."""
