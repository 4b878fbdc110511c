"""The functions that make a `Mesh`, and the cell-centred geometries of those from numbers."""
