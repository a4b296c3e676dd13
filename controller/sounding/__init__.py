"""Measures the table of gains, slot by slot, under any policy."""
