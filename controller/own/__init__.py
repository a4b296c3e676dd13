"""A lab's own policy: what it is shown, and how its code is loaded and called. Nothing here loads numba."""
