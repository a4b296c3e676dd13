"""Follows each steered user's phases, and gives them the weights that make the sum come out right."""
