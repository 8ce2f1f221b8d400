"""Results, and the folders that store them."""
