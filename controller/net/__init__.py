"""Who may reach the daemon, and a client that does."""
