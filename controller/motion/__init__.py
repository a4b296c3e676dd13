"""Where the pinches are, and where they were told to go."""
