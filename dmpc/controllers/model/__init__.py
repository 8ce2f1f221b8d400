"""Controllers of a user's own model."""
