"""The terms of the heat equation, which make K and the load: one small file for each kind."""
