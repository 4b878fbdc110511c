"""The discretisation in space: the table of faces, and the conductivity across them."""
