"""From the elements of a `Source` to checked, repaired control volumes around their nodes."""
