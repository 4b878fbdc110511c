"""File formats: each turns a file into a `Source`, unchecked."""
