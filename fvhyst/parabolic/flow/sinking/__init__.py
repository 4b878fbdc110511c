"""Close-contact melting: a loose solid sinks or floats onto a wall, and melts on a thin film."""
