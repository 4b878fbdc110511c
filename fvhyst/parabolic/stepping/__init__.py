"""Layer 3: the time scheme, which chooses `old` and h and keeps the books."""
