"""The two one-dimensional hyperbolic problems: `play` and `two_phase`."""
