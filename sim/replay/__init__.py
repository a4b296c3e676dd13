"""The closed loop in virtual time, and its true score."""
