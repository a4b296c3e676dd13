"""What the daemon takes in and what it publishes."""
