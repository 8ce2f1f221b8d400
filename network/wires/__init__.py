"""Models of the wire."""
