"""The convex solve of `heat(T) = old_heat + dt (load - K T)`, for a given K and load."""
