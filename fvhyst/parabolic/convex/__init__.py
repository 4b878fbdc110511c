"""Layer 1: the convex solve of `heat(T) + h K T = old + h load`, for a given K and load."""
