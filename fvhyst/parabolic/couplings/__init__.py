"""Layer 2: the physics that makes K and the load, one small file for each kind."""
