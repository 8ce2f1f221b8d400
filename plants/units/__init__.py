"""Linear plants that are made of like units. All their parameters are made up."""
